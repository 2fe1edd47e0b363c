"""The ways in which people lay out a model, each turned into a table with one row a transition."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby, islice
from typing import Any

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.io.files import LineError, Source, line_name, warn
from mgbopt.io.tables.cells import cell_text
from mgbopt.io.tables.grids import Grid, grids_of
from mgbopt.io.tables.headers import MODEL_COLUMNS, Dialect, bracketed, find_roles, how_to_state, plain_title
from mgbopt.io.tables.project_rows import has_a_row_a_project, unfold_projects
from mgbopt.io.tables.sheet import (
    Header,
    NoHeaderError,
    Sheet,
    find_headers,
    holds_numbers,
    keys_of,
    only_header,
    sheet_below,
)
from mgbopt.support.display import listing, quoted

LAYOUTS = (
    "A model's table has a row for each transition (state, gear, next_state, probability, cost); or a row for each "
    "state and gear, with a column for each next state; or a matrix for each gear, on a sheet or in a block of its "
    "own, and one more with the costs; or a row for each project, with columns such as p_good_leave_worn."
)
_LONG = ("state", "next_state", "probability")
_VALUES = ("cost", "reward", "resource")
_LABELS = ("project", "state", "gear")
_BEFORE_A_STATE = re.compile(r"^(to\b|next\b|state|s'|[\s_=:])+", re.I)  # as in Pr(next state = 2)
_TOTAL = re.compile(r"\s*((grand|sub)\W?)?(totals?|sums?|summe|gesamt)\W*", re.I)


def read_transitions(source: Source, dialect: Dialect) -> Sheet:
    """Return a model's table in any layout, as one row a transition, with every label filled in."""
    grids, headers, failure = grids_of(source, dialect.encoding), [], ModelError(LAYOUTS)
    is_text = any(grid.delimiter for grid in grids)
    needed = (*_LONG, "gear") if is_text or len(grids) < 2 else _LONG  # else each sheet's name may be its gear
    try:
        headers = find_headers(grids, dialect, MODEL_COLUMNS, needed)
    except NoHeaderError as error:
        failure = LineError(f"{error} {LAYOUTS}", error.line)
    if headers and all({"cost", "reward"} & header.roles.keys() for header in headers):
        return _row_a_transition(source, headers, [] if is_text else grids, dialect)

    blocks = list(_blocks([max(grids, key=_width)] if is_text else grids, dialect))
    if by_project := [block for block in blocks if has_a_row_a_project(block.titles)]:
        return _row_a_project(source, only_header(by_project), dialect)

    try:
        sheets = [sheet_below(block, dialect) for block in blocks]
    except ModelError:
        if headers or any(block.roles.keys() >= {"state", "gear"} for block in blocks):
            raise  # it is a model's table, with a fault of its own
        raise failure from None
    transitions, others = _sort_blocks(sheets)
    if not transitions:
        raise failure
    return _joined(source, transitions, others)


def _row_a_transition(source: Source, headers: list[Header], grids: Sequence[Grid], dialect: Dialect) -> Sheet:
    """Return the rows of tables that have their own costs. A workbook's other sheets may add the resources."""
    used = [header.grid for header in headers]
    rest = [] if "resource" in headers[0].roles else [grid for grid in grids if grid not in used]
    parts = [_labelled(sheet_below(header, dialect)) for header in headers]
    return _joined(source, parts, [sheet_below(block, dialect) for block in _blocks(rest, dialect)])


def _row_a_project(source: Source, header: Header, dialect: Dialect) -> Sheet:
    below = (row for row in header.grid.rows() if row[0] > header.line)  # past blank rows too
    return unfold_projects(source, refuse_stray_rows(sheet_below(header._replace(rows=below), dialect)))


def _sort_blocks(sheets: list[Sheet]) -> tuple[list[Sheet], list[Sheet]]:
    """Return the blocks that hold transitions, each with a row for every one; and the other blocks."""
    states = {key for sheet in sheets for key in _state_keys(sheet)}
    transitions, others = [], []
    for sheet in sheets:
        if long := (_labelled(sheet) if sheet.columns.keys() >= set(_LONG) else _unfolded(sheet, states)):
            transitions.append(long)
        else:
            others.append(sheet)
    return transitions, others


def _width(grid: Grid) -> int:
    try:
        return sum(len(row) > 1 for _, row in islice(grid.rows(), 50))
    except ModelError:
        return 0


def _blocks(grids: Sequence[Grid], dialect: Dialect) -> Iterator[Header]:
    """Yield the tables that blank rows set apart. Each is named by the title above it, its corner or its sheet."""
    for grid in grids:
        found: list[tuple[str, list[tuple[int, list[Any]]]]] = []
        for is_filled, group in groupby(grid.rows(), lambda row: bool("".join(map(str, row[1])).strip())):
            rows, name = list(group) if is_filled else [], ""
            while rows and len(filled := [text for text in map(cell_text, rows[0][1]) if text.strip()]) < 2:
                name, rows = filled[0].strip(), rows[1:]
            goes_on = found and rows and holds_numbers(rows[0][1][2:]) and _has_gear_column(found[-1][1][0], dialect)
            if goes_on and not name and not _has_gear_column(rows[0], dialect):
                found[-1][1].extend(rows)
            elif len(rows) > 1:
                found.append((name, rows))
        for name, ((line, cells), *rows) in found:
            titles = list(map(cell_text, cells))
            roles = find_roles(titles, MODEL_COLUMNS, line, dialect)
            # In the corner, it is a name.
            roles = {role: k for role, k in roles.items() if k or role not in _VALUES or "state" in roles}
            corner = "" if 0 in roles.values() else titles[0].strip()
            if "state" not in roles and 0 not in roles.values() and not has_a_row_a_project(titles):
                roles["state"] = 0
            block_name = (grid.name if len(found) == 1 < len(grids) and not grid.delimiter else "") or name or corner
            yield Header(line, titles, roles, iter(rows), grid._replace(name=block_name))


def _has_gear_column(row: tuple[int, list[Any]], dialect: Dialect) -> bool:
    return "gear" in find_roles(list(map(cell_text, row[1])), {"gear": MODEL_COLUMNS["gear"]}, row[0], dialect)


def _state_keys(sheet: Sheet) -> list[str]:
    return keys_of(sheet.columns.get("state", ()))


def refuse_stray_rows(sheet: Sheet) -> Sheet:
    """Refuse the rows that spreadsheets have beside their data."""
    keyed = {role: keys_of(sheet.sound(role)) for role in (*_LABELS, "next_state") if role in sheet.columns}
    sheet.columns |= keyed
    labels = list(keyed.values())
    labels = labels or [keys_of(cells) for cells in islice(sheet.others.values(), 1)]
    first = [cell_text(cells[0]).strip() for cells in (*sheet.columns.values(), *sheet.others.values())]
    is_unlabelled = any(re.fullmatch(r"-?|[(\[].*[)\]]", keys[0]) for keys in labels)
    if is_unlabelled and not any(holds_numbers([text]) for text in first if re.search(r"\d", text)):
        raise LineError("This looks like a row of units. Delete it, or put each unit in its title.", sheet.lines[0])
    for keys in labels:
        for key in filter(_TOTAL.fullmatch, set(keys)):
            row = keys.index(key)
            if len(labels) == 1 or not all(column[row] for column in labels):
                raise LineError(f"This looks like a row of totals ({quoted(key)}). Delete it.", sheet.lines[row])
    if len(labels) > 2 and not any(keys[-1] for keys in labels):
        raise LineError("The row has numbers but no labels, like a row of totals. Delete it.", sheet.lines[-1])
    return sheet


def _labelled(sheet: Sheet) -> Sheet:
    refuse_stray_rows(sheet)
    sheet.columns |= {role: sheet.keys(role, fill_down=True) for role in _LABELS if role in sheet.columns}
    return sheet


def _unfolded(sheet: Sheet, states: set[str]) -> Sheet | None:
    """Return a table with a column for each next state, as one with a row for each; None if it is no such table."""
    prefixes = "to", "p", "pto", "next", "prob", ""
    spelt = {plain_title(prefix + state): state for prefix in prefixes for state in states}

    def state_of(title: str) -> str | None:
        inner = bracketed(title) if plain_title(title) in ("probability", *MODEL_COLUMNS["probability"]) else ""
        names = (inner, _BEFORE_A_STATE.sub("", inner)) if inner else (title,)
        meant = (title if title in states else spelt.get(plain_title(title) or " ") for title in names)
        return next(filter(None, meant), None)

    named = {title: state_of(title) for title in sheet.others}
    targets = {title: state for title, state in named.items() if state}
    is_long = sheet.columns.keys() & {"next_state", "probability"}
    if "state" not in sheet.columns or not targets or _role_of(sheet) or is_long:
        return None
    _labelled(sheet)
    cells = list(chain.from_iterable(zip(*(sheet.others.pop(title) for title in targets), strict=True)))
    kept = np.flatnonzero([text != "" for text in keys_of(cells)])
    rows, columns = divmod(kept, len(targets))
    if len(empty := np.setdiff1d(np.arange(len(sheet.lines)), rows)):
        raise LineError("The row has no probabilities. Fill them in, or delete it.", sheet.lines[empty[0]])
    sheet.take(rows)
    sheet.columns["probability"] = [cells[k] for k in kept]
    sheet.columns["next_state"] = np.array(list(targets.values()), dtype=object)[columns].tolist()
    sheet.titles["probability"] = "probability (%)" if all("%" in title for title in targets) else "probability"
    return sheet


def _role_of(sheet: Sheet) -> str | None:
    """Return what a block holds, if its name says that it is not a gear's matrix."""
    name = plain_title(sheet.grid.name)
    return next((role for role in _VALUES if name in (role, *MODEL_COLUMNS[role])), None)


def _joined(source: Source, parts: list[Sheet], rest: list[Sheet]) -> Sheet:
    """Return the transitions of all parts, with the numbers that the other blocks give for their states and gears."""
    is_by_name = all("gear" not in part.columns for part in parts)
    for part in parts:
        if "gear" not in part.columns:
            if not part.grid.name or len(parts) == 1:
                raise LineError(
                    f"The table has no gear column, and is not one of several named gears. {LAYOUTS}", part.header_line
                )
            part.columns["gear"] = [part.grid.name] * len(part.lines)
    whole = parts[0] if len(parts) == 1 else _concatenated(parts)
    for block in rest:
        if not _add_values(whole, block) and (block.others_with_numbers() or len(block.columns) > 1):
            warn(source, block.header_line, "The table here was ignored: it adds no transitions, costs or resources.")
    if ("cost" in whole.columns) == ("reward" in whole.columns):
        if "cost" not in whole.columns and is_by_name:
            raise ModelError(
                f"It has the matrices of the gears {listing([part.grid.name for part in parts])}, but their costs are "
                "missing. Add a sheet, or a block after a blank line, with the columns state and cost."
            )
        found = listing([*whole.titles.values(), *whole.others], 12)
        remedy = how_to_state("cost", (whole.others_with_numbers() or ["TITLE"])[0])
        raise LineError(
            f"The header must have either a cost or a reward column. It has {found}. To choose one, {remedy}.",
            whole.header_line,
        )
    gears = [part.grid.name for part in parts]
    if is_by_name and "resource" not in whole.columns and not all(name.isdecimal() for name in gears):
        remedy = "To say otherwise, add a table with the columns gear and resource."
        warn(
            source,
            whole.header_line,
            f"The gears {listing(gears)} were taken to use 0, 1, ... of the resource. {remedy}",
        )
        whole.columns["resource"] = [float(gears.index(gear)) for gear in whole.columns["gear"]]
    return whole


def _concatenated(parts: list[Sheet]) -> Sheet:
    owners: dict[tuple[str, ...], Sheet] = {}
    for part in parts:
        for key in set(zip(*(part.columns[role] for role in ("project", "gear") if role in part.columns), strict=True)):
            if owners.setdefault(key, part) is not part:
                raise ModelError(
                    f"{len(parts)} of its sheets or blocks hold such a table, and two of them the gear "
                    f"{quoted(key[-1])}. Keep one, or use a project column."
                )

    def stacked(tables: list[dict[str, Sequence[Any]]]) -> dict[str, Sequence[Any]]:
        blanks = [[""] * len(part.lines) for part in parts]
        return {
            key: [cell for table, blank in zip(tables, blanks, strict=True) for cell in table.get(key, blank)]
            for key in dict.fromkeys(chain(*tables))
        }

    columns, others = stacked([part.columns for part in parts]), stacked([part.others for part in parts])
    return replace(parts[0], columns=columns, others=others, lines=np.concatenate([part.lines for part in parts]))


def _add_values(whole: Sheet, block: Sheet) -> bool:
    """Look up a block's numbers by its state, gear or project. Return whether it had any that the table lacks."""
    gears, labels = set(whole.columns["gear"]), [role for role in _LABELS if role in block.columns]
    if (role := _role_of(block)) and role not in block.columns and gears & block.others.keys() and "gear" not in labels:
        titles, count = [title for title in block.others if title in gears], len(block.lines)
        block.take(np.tile(np.arange(count), len(titles)))
        block.columns[role] = [cell for title in titles for cell in block.others.pop(title)[:count]]
        block.columns["gear"], labels = [title for title in titles for _ in range(count)], [*labels, "gear"]
    roles = [role for role in block.columns if role not in (*_LABELS, *_LONG, *whole.columns)]
    if not roles or not labels or not whole.columns.keys() >= set(labels):
        return False
    rows: dict[tuple[str, ...], int] = {}
    for row, key in enumerate(zip(*map(_labelled(block).columns.__getitem__, labels), strict=True)):
        if rows.setdefault(key, row) != row:
            raise LineError(f"It repeats {line_name(block.lines[rows[key]])}. Keep one row.", block.lines[row])
    places = [rows.get(key) for key in zip(*map(whole.columns.__getitem__, labels), strict=True)]
    whole.columns |= {role: ["" if k is None else block.columns[role][k] for k in places] for role in roles}
    whole.others |= {title: ["" if k is None else column[k] for k in places] for title, column in block.others.items()}
    whole.titles |= {role: block.titles.get(role, block.grid.name) for role in roles}
    return True
