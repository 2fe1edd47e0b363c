"""Finding a table among rows of cells, and reading its columns as labels or as numbers."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError, TooLargeError
from mgbopt.io.files import LineError, Source
from mgbopt.io.tables.cells import FaultyCell, cell_text, decimal_mark, label_key, parse_infinity, parse_number
from mgbopt.io.tables.grids import Grid, Rows, grids_of
from mgbopt.io.tables.headers import Dialect, Synonyms, find_roles, how_to_state, stated_places
from mgbopt.support.display import listing, quoted
from mgbopt.support.memory import without_collection
from mgbopt.support.types import Array

MOST_ROWS = 20_000_000
_HEADER_WITHIN = 100  # rows


class Keys(list[str]):
    """A column that has been read as labels already."""


class Header(NamedTuple):
    """A row of titles, the place of each role in it, and the rows below."""

    line: int
    titles: list[str]
    roles: dict[str, int]
    rows: Rows
    grid: Grid


class NoHeaderError(LineError):
    """No row names the columns that are needed."""


@dataclass
class Sheet:
    """The cells below a header.

    Attributes:
        columns: by role.
        titles: what the table calls each role's column.
        others: by title, the columns that have no role.
        lines: each row's.
        header_line: the header's.
        grid: where it was found.
    """

    columns: dict[str, Sequence[Any]]
    lines: Array
    header_line: int
    grid: Grid
    dialect: Dialect
    titles: dict[str, str] = field(default_factory=dict)
    others: dict[str, Sequence[Any]] = field(default_factory=dict)

    def claim(self, role: str, title: str) -> None:
        """Give a role to one of the other columns."""
        self.columns[role], self.titles[role] = self.others.pop(title), title

    def take(self, rows: Array) -> None:
        """Keep these rows, in this order, which may repeat some."""
        self.lines, places = self.lines[rows], rows.tolist()
        for table in (self.columns, self.others):
            table.update({key: [cells[row] for row in places] for key, cells in table.items()})

    def texts(self, role: str) -> list[str]:
        """Return a column as text."""
        return texts_of(self.sound(role))

    def keys(self, role: str, fill_down: bool = False) -> list[str]:
        """Return a column of labels. An empty cell is an error, or else repeats the one above."""
        keys = Keys(cells if isinstance(cells := self.columns[role], Keys) else keys_of(self.sound(role)))
        for row in range(keys.index(""), len(keys)) if "" in keys else ():
            if not keys[row] and not (fill_down and row):
                raise LineError(f"The {role} is empty. Fill it in on every row.", self.lines[row])
            keys[row] = keys[row] or keys[row - 1]
        return keys

    def numbers(self, roles: Sequence[str], may_be_infinite: Sequence[str] = ()) -> dict[str, Array]:
        """Return columns of numbers, NaN where empty, under one decimal mark. Exact fractions make an object array."""
        cells = {role: self.columns[role] for role in roles if role in self.columns}
        of_floats = [role for role, column in cells.items() if set(map(type, column)) == {float}]
        result = {role: np.fromiter(cells[role], float, len(cells[role])) for role in of_floats}
        result = {role: values for role, values in result.items() if np.isfinite(values).all()}
        cells = {role: _with_texts(self.sound(role)) for role in cells if role not in result}
        distinct = {role: dict.fromkeys(column) for role, column in cells.items()}
        written = {role: [cell for cell in column if type(cell) is str] for role, column in distinct.items()}
        mark = self.dialect.decimal or decimal_mark(chain(*written.values()), self.grid.usual_mark)
        is_settled = bool(self.dialect.decimal or (mark and decimal_mark(written.get("probability", ()), None)))
        for role, parsed in distinct.items():
            parsed.update({cell: cell for cell in parsed})
            for text in written[role]:
                try:
                    infinity = parse_infinity(text) if role in may_be_infinite else None
                    parsed[text] = infinity or parse_number(text, mark, is_settled)
                except ValueError as error:
                    raise LineError(
                        f"The {role} {quoted(text)} {error}.", self.lines[cells[role].index(text)]
                    ) from None
            exact = not all(type(value) is float for value in parsed.values())
            result[role] = np.array(list(map(parsed.__getitem__, cells[role])), object if exact else float)
        return result

    def others_with_numbers(self) -> list[str]:
        """Return the titles of the columns without a role that hold numbers."""
        return [title for title, cells in self.others.items() if holds_numbers(cells)]

    def sound(self, role: str) -> Sequence[Any]:
        """Return a column's cells, none of which is a formula without a value."""
        cells = self.columns[role]
        if FaultyCell in set(map(type, cells)):
            row = list(map(type, cells)).index(FaultyCell)
            raise LineError(cells[row], self.lines[row])
        return cells


def texts_of(cells: Sequence[Any]) -> list[str]:
    """Return cells as a text file would hold them."""
    return _mapped(cell_text, cells)


def keys_of(cells: Sequence[Any]) -> Keys:
    """Return cells as labels; some may be empty."""
    return Keys(_mapped(_key_of, cells))


def holds_numbers(cells: Sequence[Any]) -> bool:
    """Return whether most of the first filled cells are numbers."""
    filled, count = list(islice((text for text in map(cell_text, cells) if text.strip()), 50)), 0
    for text in filled:
        with suppress(ValueError):
            count += parse_number(text, ".", True) is not None
    return 2 * count > len(filled)


def find_headers(grids: Iterable[Grid], dialect: Dialect, synonyms: Synonyms, required: Sequence[str]) -> list[Header]:
    """Find in each sheet the first row whose titles name the `required` roles; in a text file, the best such row."""
    nearest: tuple[list[str], int, list[str], dict[str, int]] | None = None
    found = []
    for grid in grids:
        rows = grid.rows()
        for line, cells in islice(rows, _HEADER_WITHIN):
            titles = list(map(cell_text, cells))
            roles = find_roles(titles, synonyms, line, dialect)
            missing = [role for role in required if role not in roles]
            if not missing:
                found.append(Header(line, titles, roles, rows, grid))
                break
            if roles and (nearest is None or len(missing) < len(nearest[0])):
                nearest = missing, line, titles, roles
    if found:
        fullest = max(found, key=lambda candidate: (len(candidate.roles), len(candidate.titles)))
        return [fullest] if found[0].grid.delimiter else found
    if nearest is None:
        raise NoHeaderError(
            f"No header was found in its first {_HEADER_WITHIN} rows. It must name {listing(required)}.", 1
        )
    missing, line, titles, _ = nearest
    remedy = f"If it has another title, {how_to_state(missing[0], 'TITLE')}."
    raise NoHeaderError(f"The header has no column for {listing(missing)}. It has {listing(titles)}. {remedy}", line)


def only_header(headers: list[Header]) -> Header:
    """Refuse a workbook in which several sheets could be meant."""
    if len(headers) > 1:
        names = listing([header.grid.name for header in headers])
        raise ModelError(f"{len(headers)} of its sheets hold such a table: {names}. Keep one, or use a project column.")
    return headers[0]


def read_sheet(source: Source, dialect: Dialect, synonyms: Synonyms, required: Sequence[str]) -> Sheet:
    """Return the one table of a source."""
    grids = grids_of(source, dialect.encoding)
    return sheet_below(only_header(find_headers(grids, dialect, synonyms, required)), dialect)


def sheet_below(header: Header, dialect: Dialect) -> Sheet:
    """Return the rows below a header, less blank ones, comments and repeats of the header."""
    titles, width = header.titles, len(header.titles)
    lines, rows = _filled_rows(header)
    has_row_names = all(len(row) == width + 1 for row in rows) and any(row[-1] != "" for row in rows)
    if has_row_names and header.grid.delimiter and len({row[0] for row in rows}) == len(rows) > 1:  # as R writes them
        rows = [row[1:] for row in rows]
    if set(map(len, rows)) != {width}:
        _make_even(header, lines, rows)
    with without_collection():
        cells = list(zip(*rows, strict=True))
    by_role: dict[str, Sequence[Any]] = {role: cells[k] for role, k in header.roles.items()}
    sheet = Sheet(by_role, np.array(lines), header.line, header.grid, dialect)
    sheet.titles = {role: titles[k] for role, k in header.roles.items()}
    stated = stated_places(titles, dialect)
    dialect.found.update(title for _, title, _ in stated)
    for k in sorted(set(range(width)) - {*header.roles.values(), *(place for *_, place in stated)}):
        is_untitled = re.fullmatch(r"\s*(Unnamed: \d+|0)?", titles[k])
        if not (is_untitled and (not any(keys_of(cells[k])) or (k == 0 and _numbers_the_rows(cells[k])))):
            is_plain = titles[k].strip() and titles[k].strip() not in sheet.others
            sheet.others[titles[k].strip() if is_plain else f"{titles[k]} (column {k + 1})".strip()] = cells[k]
    return sheet


def _filled_rows(header: Header) -> tuple[list[int], list[list[Any]]]:
    lines, rows = [], []
    with without_collection():
        for line, row in header.rows:
            first = row[0] if row else ""
            is_suspect = type(first) is str and (not first.strip() or first[0] == "#" or first == header.titles[0])
            if is_suspect and (row == header.titles or not "".join(map(str, row[first[:1] == "#" :])).strip()):
                continue
            lines.append(line)
            rows.append(row)
            if len(lines) > MOST_ROWS:
                raise TooLargeError(f"It has more than {MOST_ROWS:,} rows, the limit. Use a sparse .npz file.")
    if not lines:
        raise ModelError("It has a header but no rows.")
    return lines, rows


def _make_even(header: Header, lines: list[int], rows: list[list[Any]]) -> None:
    width, needed = len(header.titles), max(header.roles.values(), default=0) + 1
    for line, row in zip(lines, rows, strict=True):
        if header.grid.delimiter and "".join(row[width:]).strip():
            named = max(place for place, title in enumerate(header.titles) if title.strip()) + 1
            raise LineError(
                f"The row has {len(row)} cells, and the header {named}. Put quotes around any cell that "
                "holds the separator, such as a decimal comma.",
                line,
            )
    if [line for line, row in zip(lines, rows, strict=True) if len(row) < needed] == lines[-1:]:
        raise LineError("The last row has fewer cells than the others; the file looks cut off.", lines[-1])
    rows[:] = [row[:width] + [""] * (width - len(row)) for row in rows]


def _numbers_the_rows(cells: Sequence[Any]) -> bool:
    keys = keys_of(cells)
    return keys[0] in ("0", "1") and keys == list(map(str, range(int(keys[0]), int(keys[0]) + len(keys))))


def _key_of(cell: Any) -> str:
    return repr(cell).removesuffix(".0") if type(cell) is float and cell == cell else label_key(cell_text(cell))


def _with_texts(cells: Sequence[Any]) -> Sequence[Any]:
    """Return cells with finite floats as they are, and all else as text."""
    if set(map(type, cells)) == {str}:
        return cells
    return [cell if type(cell) is float and cell - cell == 0 else cell_text(cell) for cell in cells]


def _mapped(function: Callable[[Any], str], cells: Sequence[Any]) -> list[str]:
    if bool in set(map(type, cells)):  # as a key, True is 1.0
        return list(map(function, cells))
    return list(map({cell: function(cell) for cell in set(cells)}.__getitem__, cells))
