"""Reading is linear in the size of the file."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mgbopt as mg
from benchmarks.measure import Row, at_most, require, seconds, versus


def write(model: mg.Bandit, path: Path) -> None:
    if path.suffix != ".xlsx":
        mg.save(model, path)
        return
    import openpyxl

    mg.save(model, path.with_suffix(".csv"))
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for line in path.with_suffix(".csv").read_text().splitlines():
        sheet.append([float(cell) if cell[0].isdigit() else cell for cell in line.split(",")])
    book.save(path)


def rows() -> Iterator[Row]:
    models = [mg.models.age_of_information(count // 6) for count in (10**5, 10**6)]  # six transitions a state
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".csv", ".json", ".npz", ".xlsx"):
            times, path = [], Path(folder, f"model{suffix}")
            for model in models:
                write(model, path)
                times.append(seconds(partial(check, path, model), 1 if suffix == ".xlsx" else 3))
            work = f"reading {suffix}, a million over a hundred thousand rows: time"
            yield at_most(work, times[1] / times[0], 15, versus(times[1], times[0]))


def check(path: Path, model: mg.Bandit) -> None:
    require(mg.load(path) == model, f"{path.name} was misread")
