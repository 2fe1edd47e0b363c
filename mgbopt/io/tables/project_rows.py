"""A table with one row a project, and a column for each probability: `p_STATE_GEAR_NEXT`."""

import re
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from mgbopt.io.files import LineError, Source, warn
from mgbopt.io.tables.headers import how_to_state
from mgbopt.io.tables.sheet import Sheet, holds_numbers, keys_of
from mgbopt.support.display import listing, quoted

_SEPARATORS = re.compile(r"\s*(?:->|[_|,:>→()\[\]])+\s*")
_PROBABILITY = ("p", "pr", "prob", "probability")
# Where a title has its state, its gear and its next state. The first that fits the labels is taken.
_ORDERS = (0, 1, 2), (0, 2, 1), (1, 0, 2)


def has_a_row_a_project(titles: Sequence[str]) -> bool:
    """Return whether a header has several columns of single probabilities."""
    return sum(_transition(title) is not None for title in titles) >= 4


def unfold_projects(source: Source, sheet: Sheet) -> Sheet:
    """Return a table of one row a project as one of one row a transition."""
    named = {title: parts for title in sheet.others if (parts := _transition(title))}
    order = _order_of(source, sheet, list(named.values()))
    cells = {tuple(parts[k] for k in order): sheet.others.pop(title) for title, parts in named.items()}
    if len(cells) < len(named):
        raise LineError("Two columns give the same transition. Keep one.", sheet.header_line)
    states = list(dict.fromkeys(key[k] for k in (0, 2) for key in cells))
    gears = list(dict.fromkeys(gear for _, gear, _ in cells))
    _add_remainders(source, sheet, cells, states)
    keys, count = sorted(cells, key=lambda key: (states.index(key[0]), gears.index(key[1]))), len(sheet.lines)
    columns = {role: _by_pair(sheet, role, keys, states, gears) for role in ("cost", "reward", "resource")}
    if (columns["cost"] is None) == (columns["reward"] is None):
        example = quoted(f"cost_{states[0]}")
        raise LineError(f"It must have either costs or rewards, in columns such as {example}.", sheet.header_line)
    if columns["resource"] is None and not all(gear.isdecimal() for gear in gears):
        remedy = f"To say otherwise, add columns such as {quoted(f'resource_{gears[-1]}')}."
        warn(
            source,
            sheet.header_line,
            f"The gears {listing(gears)} were taken to use 0, 1, ... of the resource. {remedy}",
        )
        columns["resource"] = [[float(gears.index(gear))] * count for _, gear, _ in keys]
    _name_projects(source, sheet)
    columns["probability"] = [cells[key] for key in keys]
    sheet.take(np.repeat(np.arange(count), len(keys)))
    for role, table in columns.items():
        if table is not None:
            sheet.columns[role] = [cell for row in zip(*table, strict=True) for cell in row]
    sheet.titles["probability"] = "probability (%)" if all("%" in title for title in named) else "probability"
    sheet.columns |= {role: [key[k] for key in keys] * count for k, role in enumerate(("state", "gear", "next_state"))}
    return sheet


def _words(title: str) -> list[str]:
    text = re.sub(r"^(p|prob)(?=\d)", r"\1_", title.replace("(%)", "").strip(), flags=re.I)
    return [word for word in (_SEPARATORS.split(text) if _SEPARATORS.search(text) else text.split()) if word]


def _transition(title: str) -> list[str] | None:
    prefix, *parts = _words(title) or [""]
    if 0 < len(parts) < 3 and parts[0].isdecimal():  # p011, p01_call
        parts = [*parts[0], *parts[1:]]
    return parts if prefix.lower() in _PROBABILITY and len(parts) == 3 else None


def _order_of(source: Source, sheet: Sheet, titles: list[list[str]]) -> tuple[int, int, int]:
    labels = [{parts[k] for parts in titles} for k in range(3)]
    fitting = [order for order in _ORDERS if labels[order[2]] <= labels[order[0]] and len(labels[order[1]]) > 1]
    if not fitting:
        raise LineError("The titles of the probabilities must read p_STATE_GEAR_NEXT.", sheet.header_line)
    fitting = [order for order in fitting if not labels[order[1]] & labels[order[0]]] or fitting
    if len(fitting) > 1:
        message = "The titles of the probabilities were read as state, gear, next state."
        warn(source, sheet.header_line, f"{message} Gears whose names differ from the states' would leave no doubt.")
    return fitting[0]


def _add_remainders(
    source: Source, sheet: Sheet, cells: dict[tuple[str, ...], Sequence[Any]], states: list[str]
) -> None:
    """Add the one next state of every state and gear that a table may leave out, whose probability is the rest."""
    pairs = list(dict.fromkeys(key[:2] for key in cells))
    missing = [(*pair, to) for pair, to in product(pairs, states) if (*pair, to) not in cells]
    if [key[:2] for key in missing] != pairs:
        return
    given = Sheet({str(key): column for key, column in cells.items()}, sheet.lines, 0, sheet.grid, sheet.dialect)
    numbers = given.numbers(list(given.columns))
    sums = [sum(numbers[str(key)].astype(float) for key in cells if key[:2] == pair) for pair in pairs]
    if not np.allclose(np.array(sums), 1, atol=0.02):
        cells |= {key: np.round(1 - total, 15).tolist() for key, total in zip(missing, sums, strict=True)}
        warn(
            source,
            sheet.header_line,
            "Each state and gear lacks one next state, which was given the remaining probability.",
        )


def _by_pair(
    sheet: Sheet, role: str, keys: list[tuple[str, ...]], states: list[str], gears: list[str]
) -> list[Sequence[Any]] | None:
    """Return, for each transition, the column that holds its cost, reward or resource."""
    columns: dict[tuple[str, str], Sequence[Any]] = {}
    for title in list(sheet.others):
        prefix, *parts = _words(title) or [""]
        readings = [(parts[:1], parts[1:]), (parts[1:], parts[:1])]
        if (role, len(parts)) == ("resource", 1):
            readings.reverse()
        fitting = [pair for pair in readings if set(pair[0]) <= set(states) and set(pair[1]) <= set(gears)]
        if prefix.lower() == role and 0 < len(parts) < 3 and fitting:
            pairs = list(product(fitting[0][0] or states, fitting[0][1] or gears))
            if role in sheet.columns or any(pair in columns for pair in pairs):
                raise LineError(
                    f"{quoted(title)} and another column give the same {role}. Keep one.", sheet.header_line
                )
            columns |= dict.fromkeys(pairs, sheet.others.pop(title))
            sheet.titles[role] = f"{role}_..."
    if role in sheet.columns:  # one resource for the project is that of its only gear above the first
        if role != "resource" or len(gears) > 2:
            raise LineError(
                f"Give the {role} by state or by gear, in columns such as '{role}_NAME'.", sheet.header_line
            )
        idle = min(gears, key=int) if all(map(str.isdecimal, gears)) else gears[0]
        sheet.titles[role] += f", for the gear other than {idle}"
        return [[0.0] * len(sheet.lines) if gear == idle else sheet.columns[role] for _, gear, _ in keys]
    return [columns.get((state, gear), [""] * len(sheet.lines)) for state, gear, _ in keys] if columns else None


def _name_projects(source: Source, sheet: Sheet) -> None:
    if "project" in sheet.columns:
        return
    distinct = [title for title, cells in sheet.others.items() if len(set(keys_of(cells))) == len(cells)]
    leftmost = next(iter(sheet.others), None)
    distinct = [title for title in distinct if not holds_numbers(sheet.others[title]) or title == leftmost]
    if distinct:
        message = f"The column {quoted(distinct[0])} was taken as the projects' names."
        warn(source, sheet.header_line, f"{message} To settle it, {how_to_state('project', distinct[0])}.")
        sheet.claim("project", distinct[0])
    else:
        warn(
            source,
            sheet.header_line,
            "No column has a different name on every row, so the projects are numbered from 1.",
        )
        sheet.columns["project"] = [str(row) for row in range(1, len(sheet.lines) + 1)]
