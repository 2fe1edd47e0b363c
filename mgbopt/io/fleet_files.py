"""Fleets and their current states, from files."""

import os
from collections import defaultdict, deque
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet
from mgbopt.io.cells import label_spellings
from mgbopt.io.files import LineError, reading
from mgbopt.io.formats import load_projects
from mgbopt.io.sheet import Dialect, read_sheet
from mgbopt.io.table_reader import SYNONYMS
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import read_whole_number
from mgbopt.support.types import Array, Number

_STATE_COLUMNS = {"state": ("currentstate",), "project": SYNONYMS["project"]}


def load_fleet(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    budget: float,
    discount: Number | None = None,
    counts: Sequence[int] | None = None,
    *,
    normalize: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Fleet:
    """Read a fleet from one table with a `project` column, or from several model files.

    Args:
        paths: one file or several. A project takes its name from the column, or else from its file.
        budget: the most resource a period.
        discount: as in `load`.
        counts: how many there are of each project; by default the `copies` column, or one.
        normalize: as in `load`.
        encoding: as in `load`.
        decimal: as in `load`.
    """
    projects, names = [], []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        for project in load_projects(path, discount, normalize, Dialect(encoding, decimal)):
            projects.append(project)
            names.append(path.stem if project.name is None else project.name)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ModelError(f"Two projects are named {quoted(twice)}. Rename one, or list it once with a count.")
    if counts is not None and len(counts) != len(projects):
        raise ModelError(f"There are {len(counts)} counts for the {len(projects)} projects {listing(names)}.")
    copies = [p.copies for p in projects] if counts is None else [read_whole_number(n, "A count", 0) for n in counts]
    return Fleet([project.bandit for project in projects], budget, copies, names=names)


def read_states(path: Path, fleet: Fleet, dialect: Dialect) -> Array:
    """Each project's state, from a table of state labels with a row for each project.

    Rows are in the fleet's order, unless a `project` column names them: as `pump#2`, or as `pump` in turn.
    """
    with reading(path):
        sheet = read_sheet(path, dialect, _STATE_COLUMNS, ("state",))
        states = np.full(len(fleet), -1)
        if "project" in sheet.columns:
            projects = _projects_named(fleet, sheet.keys("project"), sheet.lines)
        elif len(sheet.lines) == len(fleet):
            projects = list(range(len(fleet)))
        else:
            raise ModelError(f"It has {len(sheet.lines):,} rows, but the fleet has {len(fleet):,} projects.")
        positions: dict[int, dict[str, int]] = {}
        for project, key, line in zip(projects, sheet.keys("state"), sheet.lines, strict=True):
            bandit = fleet[project]
            if id(bandit) not in positions:
                positions[id(bandit)] = label_spellings(bandit.states)
            if key not in positions[id(bandit)]:
                name = quoted(fleet.name(project))
                raise LineError(f"Project {name} has no state {quoted(key)}. It has {listing(bandit.states)}.", line)
            states[project] = positions[id(bandit)][key]
        if (states < 0).any():
            missing = [fleet.name(project) for project in np.flatnonzero(states < 0).tolist()]
            raise ModelError(f"It gives no state for the projects {listing(missing)}.")
        return states


def _projects_named(fleet: Fleet, keys: list[str], lines: Array) -> list[int]:
    names = [str(fleet.name(project)) for project in range(len(fleet))]
    exact, copies, seen = label_spellings(names), defaultdict[str, deque[int]](deque), set()
    for project, name in enumerate(names):
        copies[name.rpartition("#")[0]].append(project)
    projects = []
    for key, line in zip(keys, lines, strict=True):
        if key not in exact and key not in copies:
            raise LineError(f"There is no project {quoted(key)}. There are {listing(names)}.", line)
        found = exact[key] if key in exact else copies[key].popleft() if copies[key] else None
        if found is None or found in seen:
            raise LineError(f"Project {quoted(key)} is listed more often than the fleet has it.", line)
        seen.add(found)
        projects.append(found)
    return projects
