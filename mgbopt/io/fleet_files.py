"""Fleets and their current states, from files."""

from __future__ import annotations

import math
import os
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from mgbopt.bandit.arguments import as_positions
from mgbopt.bandit.time.service import service_counts
from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet, reposed, require_fleet
from mgbopt.fleet.quotas import Quota
from mgbopt.io.files import LineError, Source, Table, as_source, is_frame, reading, warn
from mgbopt.io.formats import load_projects
from mgbopt.io.tables import (
    IGNORE,
    MODEL_COLUMNS,
    Columns,
    Dialect,
    Project,
    Sheet,
    how_to_state,
    keys_of,
    label_spellings,
    read_sheet,
    use_role,
)
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import as_list, read_whole_number
from mgbopt.support.types import Array, Number, Numbers

_SERVED_AGO = ("periodsago", "periodssinceserved", "sinceserved", "lastserved")
STATE_COLUMNS = {"state": ("currentstate",), "project": MODEL_COLUMNS["project"], "served_ago": _SERVED_AGO}


def load_fleet(
    paths: Table | Sequence[Table],
    budget: Number | Numbers,
    discount: Number | None = None,
    counts: Sequence[int] | None = None,
    *,
    exactly: bool = False,
    quotas: Iterable[Quota] = (),
    horizon: int | None = None,
    terminal_cost: Numbers | None = None,
    normalize: bool = False,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Columns | None = None,
) -> Fleet:
    """Read a fleet from one table of several projects, or from several models.

    Args:
        paths: one file or DataFrame, or several. A project takes its name from its column, or else from its file.
        budget: the most resource a period.
        discount: as in `load`.
        counts: how many there are of each project; by default the column `copies` or `count`, or one.
        quotas: as in `Fleet`; but a quota's `use` may also be the title of a column.
        exactly: as in `Fleet`.
        horizon: as in `Fleet`.
        terminal_cost: as in `Fleet`.
        normalize: as in `load`.
        encoding: as in `load`.
        decimal: as in `load`.
        columns: as in `load`.

    Returns:
        A `Fleet`.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> mg.save(machine, "pump.csv")
        >>> mg.load_fleet("pump.csv", budget=2, counts=[3]).name(1)
        'pump#2'
    """
    listed = as_list(quotas)
    dialect = Dialect(encoding, decimal, columns, titles_of(listed))
    is_one = isinstance(paths, str | os.PathLike) or is_frame(paths) or not isinstance(paths, Iterable)
    projects = named_projects(list(map(as_source, [paths] if is_one else paths)), discount, normalize, dialect)  # type: ignore[arg-type]
    dialect.require_found()
    projects = with_counts(projects, counts)
    return fleet_of(projects, budget, listed, exactly=exactly, horizon=horizon, terminal_cost=terminal_cost)


def load_states(
    path: Table,
    fleet: Fleet,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: Columns | None = None,
) -> Array:
    """Return each project's state, as a position, from a table with a row for each project and a column `state`.

    Rows are matched by whichever column holds the projects' names: `pump#2`, or `pump` for each copy in turn. They
    are taken in the fleet's order only if there is no other column. For models from `with_cooldown` and
    `served_every`, a column `served_ago` says how many periods ago each was served: 1 for the last, or empty for never.

    Args:
        path: the file, or a DataFrame.
        fleet: the projects and what they share.
        encoding: as in `load`.
        decimal: as in `load`.
        columns: as in `load`.

    Returns:
        One position for each project, in the fleet's order.

    Example:
        >>> import pandas as pd
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.load_states(pd.DataFrame({"state": [0, 1, 3]}), fleet))
        [0 1 3]
    """
    require_fleet(fleet)
    dialect = Dialect(encoding, decimal, columns)
    states = read_states(as_source(path), fleet, dialect)[0]
    dialect.require_found()
    return states


def titles_of(quotas: Sequence[Any]) -> list[str]:
    """Return the columns that these quotas name."""
    return [quota.use for quota in quotas if isinstance(getattr(quota, "use", None), str)]


def named_projects(sources: Sequence[Source], discount: Any, normalize: bool, dialect: Dialect) -> list[Project]:
    """Return the projects of all sources, each with a name of its own."""
    projects: dict[Hashable, Project] = {}
    for position, source in enumerate(sources):
        for project in load_projects(source, discount, normalize, dialect):
            name = project.name if project.name is not None else position if is_frame(source) else source.stem
            if name in projects:
                raise ModelError(f"Two projects are named {quoted(name)}. Rename one, or list it once with a count.")
            projects[name] = project._replace(name=name)
    return list(projects.values())


def with_counts(projects: list[Project], counts: Sequence[int] | None) -> list[Project]:
    """Return the projects with so many copies each; or with their own, if no counts are given."""
    if counts is None:
        return projects
    if len(counts) != len(projects):
        names = [project.name for project in projects]
        raise ModelError(f"There are {len(counts)} counts for the {len(projects)} projects {listing(names)}.")
    return [p._replace(copies=read_whole_number(n, "A count", 0)) for p, n in zip(projects, counts, strict=True)]


def with_columns(quotas: Sequence[Any], projects: list[Project]) -> list[Any]:
    """Return the quotas, with tables in place of the titles of columns."""
    return [_with_tables(quota, projects) if titles_of([quota]) else quota for quota in quotas]


def fleet_of(projects: list[Project], budget: Any, quotas: Sequence[Any], groups: Any = None, **terms: Any) -> Fleet:
    """Return the fleet, with the columns that its quotas name. `groups` has some projects' positions, by name."""
    names, copies = [project.name for project in projects], [project.copies for project in projects]
    quotas = with_columns(quotas, projects)
    bandits = [project.bandit for project in projects]
    fleet = Fleet(bandits, budget, copies, names=names, quotas=() if groups else quotas, **terms)
    return reposed(fleet, groups=groups, quotas=quotas) if groups else fleet


def _with_tables(quota: Quota, projects: list[Project]) -> Quota:
    title = str(quota.use)
    if lacking := [project.name for project in projects if use_role(title) not in project.uses]:
        raise ModelError(f"A quota uses the column {quoted(title)}, which the table of {listing(lacking)} lacks.")
    return replace(quota, use=[project.uses[use_role(title)] for project in projects], name=quota.name or title)


def read_states(source: Source, fleet: Fleet, dialect: Dialect) -> tuple[Array, str]:
    """Return the states as `load_states` does, and in words how the rows were matched."""
    with reading(source):
        sheet, states = read_sheet(source, dialect, STATE_COLUMNS, ("state",)), np.full(len(fleet), -1)
        names = [fleet.name(project) for project in range(len(fleet))]
        if "project" not in sheet.columns and sheet.others:
            sheet.claim("project", _column_of_names(sheet, names))
        if "project" in sheet.columns:
            projects = _projects_named(names, sheet.keys("project"), sheet.lines)
        elif len(sheet.lines) == len(fleet):
            projects = list(range(len(fleet)))
        else:
            raise ModelError(f"It has {len(sheet.lines):,} rows, but the fleet has {len(fleet):,} projects.")
        spellings = cache(label_spellings)
        for project, key, line in zip(projects, sheet.keys("state"), sheet.lines, strict=True):
            labels = fleet.problem.labels(project).states
            if key not in spellings(labels):
                name = quoted(names[project])
                raise LineError(f"Project {name} has no state {quoted(key)}. It has {listing(labels)}.", line)
            states[project] = spellings(labels)[key]
        _count_periods_since_service(source, sheet, fleet, projects, states)
        if (states < 0).any():
            missing = [names[project] for project in np.flatnonzero(states < 0).tolist()]
            raise ModelError(f"It gives no state for the projects {listing(missing)}.")
        matching = f"by the column {quoted(sheet.titles['project'])}" if "project" in sheet.columns else "by row order"
        return as_positions(states), matching


def _count_periods_since_service(
    source: Source, sheet: Sheet, fleet: Fleet, projects: list[int], states: Array
) -> None:
    """Move each project whose model counts them to the state that has its count."""
    counts = cache(service_counts)
    timed = {row: service for row, k in enumerate(projects) if (service := counts(fleet.problem.labels(k).states))}
    if "served_ago" not in sheet.columns:
        if timed and all(states[projects[row]] < service.plain for row, service in timed.items()):
            taken = "So every project was taken as free to be served, or as just served."
            warn(source, sheet.header_line, f"No column 'served_ago' says how long ago each was served. {taken}")
        return
    keys, overdue = keys_of(sheet.sound("served_ago")), []
    if not timed:
        warn(source, sheet.header_line, "No project counts the periods since its service, so that column was ignored.")
    for row, service in timed.items():
        project, key = projects[row], keys[row].removesuffix(".0")
        if key and not (key.isascii() and key.isdecimal() and len(key) < 19 and int(key) > 0):
            message = (
                f"served_ago is {quoted(key)}. Give a number of periods, from 1 for the last; or nothing for never."
            )
            raise LineError(message, sheet.lines[row])
        ago = int(key) if key else math.inf
        try:
            states[project] = service.position(states[project], ago)
        except ModelError as error:
            raise LineError(f"Project {quoted(fleet.name(project))}: {error}", sheet.lines[row]) from None
        overdue += [row] * service.is_overdue(ago)
    if overdue:
        names = listing([fleet.name(projects[row]) for row in overdue])
        warn(source, sheet.lines[overdue[0]], f"The projects {names} are overdue, and were taken as due now.")


def _column_of_names(sheet: Sheet, names: list[Hashable]) -> str:
    """Return the column that has most of the projects' names; its other cells are then reported one by one."""
    known = label_spellings(names).keys() | {str(name).rpartition("#")[0] for name in names} - {""}
    keys = {title: keys_of(cells) for title, cells in sheet.others.items()}
    counts = {title: len(known.intersection(column)) for title, column in keys.items()}
    best = max(counts, key=counts.__getitem__)
    if 2 * sum(key in known for key in keys[best]) <= len(sheet.lines):
        raise LineError(
            f"No column holds the projects' names, {listing(names, 4)}. Beside the state it has {listing(list(keys))}. "
            f"Add the names; or, to take the rows in the fleet's order, {how_to_state(IGNORE, best)}.",
            sheet.header_line,
        )
    if rivals := [title for title in keys if counts[title] == counts[best] and keys[title] != keys[best]]:
        message = f"The columns {listing([best, *rivals])} could all hold the projects' names."
        raise LineError(f"{message} To choose, {how_to_state('project', best)}.", sheet.header_line)
    return best


def _projects_named(names: list[Hashable], keys: list[str], lines: Array) -> list[int]:
    exact, copies, seen = label_spellings(names), defaultdict[str, deque[int]](deque), set()
    for project, name in enumerate(names):
        copies[str(name).rpartition("#")[0]].append(project)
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
