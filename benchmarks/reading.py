"""Reading models and logs."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import mgbopt as mg
from benchmarks.common.measure import Row, at_least, at_most, peak_bytes, require, seconds, versus


def workbook(folder: str) -> Row:
    model, path = mg.models.age_of_information(10**5 // 6), Path(folder, "model.xlsx")
    mg.save(model, path)
    ours = seconds(partial(check, path, model), 2)
    theirs = seconds(partial(pd.read_excel, path, engine="openpyxl"), 1)
    work = "a workbook of 100,000 rows, to a model: speed against `pandas.read_excel` with openpyxl"
    return at_least(work, theirs / ours, 3, versus(ours, theirs))


def write_log(path: Path, units: int, periods: int = 50) -> None:
    rng, count = np.random.default_rng(0), units * periods
    chances, states, parts = rng.beta(4, 4, (units, 2, 2)) * [[0.7], [1]], np.zeros(units, dtype=int), []
    for _ in range(periods):
        actions = 1 * (rng.random(units) < 0.3)
        parts.append(np.c_[states, actions])
        states = 1 * (rng.random(units) > chances[np.arange(units), actions, states])
    log = pd.DataFrame(np.vstack(parts), columns=["state", "action"])
    log.assign(unit=np.arange(count) % units, period=np.arange(count) // units).to_csv(path, index=False)


def to_list(path: Path) -> None:
    fit = mg.estimate(path, [0, 1])
    fleet, states = fit.fleet(len(fit.units) // 10), fit.states
    require(len(mg.ranking(fleet, states, mg.allocate(fleet, states)).served()) == fleet.budget, "the list is short")


def logs(folder: str) -> Iterator[Row]:
    small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
    write_log(small, 10_000)
    write_log(large, 100_000)
    tenth, ours = (seconds(partial(to_list, path)) for path in (small, large))
    theirs = seconds(partial(pd.read_csv, large))
    work = "a log of 5 million rows and 100,000 units, to a list: time"
    yield at_most(f"{work} over `pandas.read_csv`", ours / theirs, 5, versus(ours, theirs))
    yield at_most("the same, over a tenth of the rows: time", ours / tenth, 15)
    memory = [peak_bytes(partial(to_list, path)) for path in (large, small)]
    yield at_most(
        "the same, over a tenth of the rows: memory", memory[0] / memory[1], 15, f" ({memory[0] / 1e6:.0f} MB)"
    )


def gaps() -> Iterator[Row]:
    """Ten states, of which 70% are unseen. Over long gaps few spans are alike, so they cannot be merged."""
    rng, times = np.random.default_rng(0), []
    truth = rng.dirichlet(np.ones(10), (2, 10)) * 0.3 + 0.7 * np.array([np.eye(10), np.roll(np.eye(10), 1, axis=0)])
    for units in (2_000, 20_000):
        actions, states = 1 * (rng.random((50, units)) < 0.3), np.tile(rng.integers(10, size=units), (50, 1))
        for period in range(49):
            ahead = truth[actions[period], states[period]].cumsum(axis=1)[:, :-1]
            states[period + 1] = (rng.random((units, 1)) > ahead).sum(axis=1)
        when, unit = np.indices(states.shape).reshape(2, -1)
        seen = pd.Series(states.ravel(), dtype="Int64").mask(rng.random(states.size) < 0.7)
        log = pd.DataFrame({"unit": unit, "period": when, "state": seen, "action": actions.ravel()})
        with warnings.catch_warnings(action="ignore", category=mg.ModelWarning):
            fit = partial(mg.estimate, log, range(10), states=range(10), step=1)
            require(np.abs(fit().bandit.transitions - truth).max() < 3 / units**0.5, "the estimate is far off")
            times.append(seconds(fit, 2))
    work = "a log with 70% of its states unseen, a million over a hundred thousand rows: time"
    yield at_most(work, times[1] / times[0], 15, versus(times[1], times[0]))


def rows() -> Iterator[Row]:
    models = [mg.models.age_of_information(count // 6) for count in (10**5, 10**6)]  # six transitions a state
    with tempfile.TemporaryDirectory() as folder:
        yield workbook(folder)
        yield from logs(folder)
        yield from gaps()
        for suffix in (".csv", ".json", ".npz"):
            times, path = [], Path(folder, f"model{suffix}")
            for model in models:
                mg.save(model, path)
                times.append(seconds(partial(check, path, model), 2))
            work = f"reading {suffix}, a million over a hundred thousand rows: time"
            yield at_most(work, times[1] / times[0], 15, versus(times[1], times[0]))


def check(path: Path, model: mg.Bandit) -> None:
    require(mg.load(path) == model, f"{path.name} was misread")
