"""Finding a table in a CSV, TSV or xlsx file, and reading its columns."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias

import numpy as np

from mgbopt.errors import ModelError, TooLargeError
from mgbopt.io.cells import decimal_mark, label_key, parse_infinity, parse_number
from mgbopt.io.files import LineError, read_text, writing
from mgbopt.support.display import listing, quoted
from mgbopt.support.types import Array

MOST_ROWS = 20_000_000
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_HEADER_WITHIN = 100  # rows

Rows: TypeAlias = Iterator[tuple[int, list[str]]]
Synonyms: TypeAlias = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Dialect:
    """What the user states about a file; None is detected."""

    encoding: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ModelError(f"The decimal mark is {quoted(self.decimal)}. Give '.' or ','.")


class Sheet:
    """The cells below a header, by the role of their column, with the line of each row."""

    def __init__(self, header: Mapping[str, int], titles: list[str], rows: Rows, dialect: Dialect, usual: str | None):
        self._dialect, self._usual_mark = dialect, usual
        self.columns: dict[str, list[str]] = {role: [] for role in header}
        sinks = [(self.columns[role].append, place) for role, place in header.items()]
        width, lines, short_lines = len(titles), [], []
        named = max(place for place, title in enumerate(titles) if title.strip()) + 1
        needed = max(header.values()) + 1
        for line, row in rows:
            if row == titles or not "".join(row).strip():
                continue
            if row[0].startswith("#") and not "".join(row[1:]).strip():
                continue
            if len(row) > width and "".join(row[width:]).strip():
                raise LineError(
                    f"The row has {len(row)} cells, and the header {named}. Put quotes around any cell that "
                    "holds the separator, such as a decimal comma.",
                    line,
                )
            if len(row) < needed:
                row += [""] * (needed - len(row))
                short_lines.append(line)
            lines.append(line)
            if len(lines) > MOST_ROWS:
                raise TooLargeError(f"It has more than {MOST_ROWS:,} rows, the limit. Use a sparse .npz file.")
            for append, place in sinks:
                append(row[place])
        if not lines:
            raise ModelError("It has a header but no rows.")
        if short_lines == lines[-1:]:
            raise LineError("The last row has fewer cells than the others; the file looks cut off.", lines[-1])
        self.lines = np.array(lines)

    def keys(self, role: str) -> list[str]:
        """A column of labels, none of them empty."""
        cells = self.columns[role]
        trimmed = {cell: label_key(cell) for cell in dict.fromkeys(cells)}
        for cell, key in trimmed.items():
            if not key:
                raise LineError(f"The {role} is empty. Fill it in on every row.", self.lines[cells.index(cell)])
        return list(map(trimmed.__getitem__, cells))

    def numbers(self, roles: Sequence[str], may_be_infinite: Sequence[str] = ()) -> dict[str, Array]:
        """Columns of numbers, NaN where empty, under one decimal mark. Exact fractions make an object array."""
        distinct = {role: dict.fromkeys(self.columns[role]) for role in roles if role in self.columns}
        stated = self._dialect.decimal
        mark = stated or decimal_mark(chain(*distinct.values()), self._usual_mark)
        result = {}
        for role, parsed in distinct.items():
            for text in parsed:
                try:
                    infinity = parse_infinity(text) if role in may_be_infinite else None
                    parsed[text] = infinity or parse_number(text, mark, stated is not None)
                except ValueError as error:
                    line = self.lines[self.columns[role].index(text)]
                    raise LineError(f"The {role} {quoted(text)} {error}.", line) from None
            exact = not all(type(value) is float for value in parsed.values())
            result[role] = np.array(list(map(parsed.__getitem__, self.columns[role])), object if exact else float)
        return result


def plain_title(title: str) -> str:
    """A column's title without case, spacing, punctuation or a bracketed unit."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", title[:200].casefold())


def find_roles(titles: Sequence[str], synonyms: Synonyms, line: int) -> dict[str, int]:
    """The column of each role that the titles name. A role's own name wins over its synonyms."""
    plain, found = [plain_title(title) for title in titles], {}
    for role, others in synonyms.items():
        places = [k for k, title in enumerate(plain) if title == plain_title(role)]
        places = places or [k for k, title in enumerate(plain) if title in others]
        if len(places) > 1:
            raise LineError(f"The columns {listing([titles[k] for k in places])} all give the {role}. Keep one.", line)
        if places:
            found[role] = places[0]
    return found


def read_sheet(
    path: Path,
    dialect: Dialect,
    synonyms: Synonyms,
    required: Sequence[str],
    more_roles: Callable[[list[str], dict[str, int]], dict[str, int]] | None = None,
) -> Sheet:
    """The table under the first row whose titles name the `required` roles. `more_roles` may claim others."""
    nearest: tuple[int, int, list[str], list[str]] | None = None
    found = []
    for rows, usual_mark in _readings(path, dialect):
        for line, titles in islice(rows, _HEADER_WITHIN):
            roles = find_roles(titles, synonyms, line)
            missing = [role for role in required if role not in roles]
            if not missing:
                found.append((len(roles), len(titles), line, roles, titles, rows, usual_mark))
                break
            if roles and (nearest is None or len(missing) < nearest[0]):
                nearest = len(missing), line, missing, titles
    if len(found) > 1 and path.suffix.lower() == ".xlsx":
        raise ModelError(f"{len(found)} of its sheets hold such a table. Keep one, or use a project column.")
    if found:
        _, _, line, roles, titles, rows, usual_mark = max(found, key=lambda candidate: candidate[:2])
        try:
            roles |= more_roles(titles, roles) if more_roles else {}
        except ModelError as error:
            raise LineError(str(error), line) from None
        return Sheet(roles, titles, rows, dialect, usual_mark)
    if nearest is not None:
        _, line, missing, titles = nearest
        raise LineError(f"The header has no column for {listing(missing)}. It has {listing(titles)}.", line)
    raise ModelError(f"No header was found in its first {_HEADER_WITHIN} rows. It must name {listing(required)}.")


def write_sheet(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Write CSV, or TSV by the extension. The byte-order mark makes spreadsheets read UTF-8."""
    body = io.StringIO(newline="")
    writer = csv.writer(body, delimiter="\t" if path.suffix.lower() == ".tsv" else ",")
    writer.writerow(header)
    writer.writerows(rows)
    content = body.getvalue()
    with writing(path) as file:
        file.write(content.encode("ascii" if content.isascii() else "utf-8-sig", "backslashreplace"))


def _readings(path: Path, dialect: Dialect) -> Iterator[tuple[Rows, str | None]]:
    """Each way to split the file into rows, with the decimal mark that such files usually have."""
    if path.suffix.lower() == ".xlsx":
        from mgbopt.io.workbook import worksheets

        yield from ((rows, ".") for rows in worksheets(path))
        return
    text = read_text(path, dialect.encoding)
    if not text.strip():
        raise ModelError("It is empty.")
    for delimiter in ",;\t|":
        yield _split(text, delimiter), None if delimiter == ";" else "."


def _split(text: str, delimiter: str) -> Rows:
    lines = (match[0] for match in re.finditer(r"[^\r\n]*(?:\r{0,2}\n|\r)|[^\r\n]+", text))
    exhausted = False

    def watched() -> Iterator[str]:
        nonlocal exhausted
        yield from lines
        exhausted = True

    reader, line, header_seen = csv.reader(watched(), delimiter=delimiter, skipinitialspace=True), 1, False
    try:
        for row in reader:
            if exhausted and header_seen:
                raise LineError("A quotation mark is never closed; the file may be cut off.", line)
            header_seen |= len(row) > 1
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        if header_seen:
            raise LineError(f"The row cannot be read ({error}); look for a stray quotation mark.", line) from None
