"""The files that commands write. Without --force, a flag replaces only a file that it could have written."""

import csv
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from mgbopt.errors import ModelError
from mgbopt.io.files import is_read_only
from mgbopt.io.tables import WRITTEN_SUFFIXES, grids_of
from mgbopt.support.display import printable

Force = Annotated[bool, typer.Option("--force", help="Replace files that this command could not have written.")]

_PEEK = 2**16  # bytes
_MODEL_TITLES = "state,gear,next_state,probability,cost,resource,(ordered,)?(controllable,)?discount"


class Output(NamedTuple):
    """A kind of file: a table's titles match `header`, and the ends of any other file hold a match of `mark`."""

    noun: str
    suffixes: Sequence[str]
    header: str = ""
    mark: bytes = b""


MODEL = Output("model", (*WRITTEN_SUFFIXES, ".json", ".npz"), _MODEL_TITLES, rb'\A\{\s+"format": "mgbopt\.bandit"')
FLEET = Output("table of models", WRITTEN_SUFFIXES, f"project,copies,{_MODEL_TITLES}")
INDEX = Output(
    "index",
    (*WRITTEN_SUFFIXES, ".json"),
    "(state|project,state,verdict)(,gear .*)",
    rb'\A\{\s+("verdict": "|"projects": \[\{"name")',
)
STATES = Output("table of states", WRITTEN_SUFFIXES, "project,state")
LIST = Output("list", WRITTEN_SUFFIXES, "project,state,gear,resource(,index,rank(,note)?)?")
CERTIFICATE = Output("certificate", (".json",), mark=rb'\A\{\s+"format": "mgbopt\.proof"')
FORMULAS = Output("formula", (".tex",), mark=rb"\A\\\[\n\\begin\{aligned\}(?s:.*)\\\]\n\Z")
FIGURE = Output("figure", (".png", ".svg", ".pdf"), mark=rb"Matplotlib v")


def check_output(path: Path | None, kind: Output, inputs: Sequence[Path], force: bool) -> None:
    """Before the work starts, refuse a file that could not be written, or whose contents would be lost."""
    if path is None:
        return
    if path.suffix.lower() not in kind.suffixes:
        raise ModelError(f"{printable(path)} cannot be written: use the extension {', '.join(kind.suffixes)}.")
    if not path.parent.is_dir():
        raise ModelError(f"{printable(path)} cannot be written: its folder does not exist.")
    if is_read_only(path):
        raise ModelError(f"{printable(path)} cannot be written: it is read-only.")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ModelError(f"{printable(path)} is an input, and would be lost. Write to another file.")
    if not force and path.is_file() and path.stat().st_size and not _is_of_kind(path, kind):
        raise refusal(path, kind)


def refusal(path: Path, kind: Output) -> ModelError:
    """The error for a file that is another's."""
    return ModelError(
        f"{printable(path)} is an output here, but it exists, and is no {kind.noun} that this command wrote. "
        "Write to another file, or replace it with --force."
    )


def written_rows(path: Path) -> list[list[str]]:
    """The first rows of a table, split as `write_sheet` joins them. No rows, if that did not write it."""
    try:
        if path.suffix.lower() == ".xlsx":
            grids = grids_of(path, None)
            is_ours = [grid.name for grid in grids] == ["mgbopt"]
            return [list(map(str, row)) for _, row in grids[0].rows()] if is_ours else []
        with path.open(encoding="utf-8-sig", newline="") as file:
            return list(csv.reader(file.readlines(_PEEK), delimiter="\t" if path.suffix.lower() == ".tsv" else ","))
    except (OSError, ValueError, csv.Error):
        return []


def _is_of_kind(path: Path, kind: Output) -> bool:
    if path.suffix.lower() in WRITTEN_SUFFIXES:
        return any(re.fullmatch(kind.header, ",".join(titles)) for titles in written_rows(path)[:1])
    try:
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(path) as archive, archive.open("header.npy") as member:
                return b'"mgbopt.bandit"' in member.read(_PEEK)
        with path.open("rb") as file:
            start = file.read(_PEEK)
            file.seek(max(len(start), path.stat().st_size - _PEEK))
            return bool(re.search(kind.mark, start + file.read()))
    except (OSError, KeyError, RuntimeError, zipfile.BadZipFile):
        return False
