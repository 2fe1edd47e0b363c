"""A log of units, periods, states and actions, as columns of codes. Logs are long, so pandas splits the text."""

import io
import re
from collections.abc import Hashable, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.io.cells import cell_text, label_key
from mgbopt.io.files import LineError, Source, is_frame, read_text, warn
from mgbopt.io.grids import Grid, grids_of, is_workbook, text_grids, with_index_as_columns
from mgbopt.io.headers import Dialect, how_to_state, stated_places
from mgbopt.io.sheet import Header, find_headers, only_header, sheet_below
from mgbopt.support.display import listing, quoted
from mgbopt.support.types import Array

LOG_COLUMNS = {
    "project": ("unit", "unitid", "id", "arm", "projectid", "patient", "patientid", "machine", "machineid"),
    "period": ("time", "t", "date", "day", "week", "month", "year", "step", "timestamp"),
    "state": ("status", "condition"),
    "gear": ("action", "treatment", "intervention"),
    "group": (),
}
_HEAD = 2**17  # characters, within which the header is looked for
_MISSING = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NULL")


class Column(NamedTuple):
    """Each row's code, or -1 where it is empty; and what each code stands for."""

    codes: Array
    keys: Sequence[Any]
    title: str


class Log(NamedTuple):
    """The columns by role, and each row's line."""

    columns: dict[str, Column]
    lines: Sequence[int] | Array


def read_log(source: Source, dialect: Dialect) -> Log:
    """The columns of a log. Keys are text; but a DataFrame's units and dates stay as they are."""
    import pandas as pd

    if is_frame(source):
        frame = with_index_as_columns(source)
        header = _header(source, grids_of(frame.iloc[:0], None), dialect)
        series, lines = {role: frame.iloc[:, k] for role, k in header.roles.items()}, range(2, len(frame) + 2)
    elif is_workbook(source):
        header = _header(source, grids_of(source, None), dialect)
        sheet = sheet_below(header, dialect)
        series = {role: pd.Series(sheet.sound(role), dtype=object) for role in header.roles}
        return Log({role: _coded(own, role, sheet.titles[role], False) for role, own in series.items()}, sheet.lines)
    else:
        text = read_text(source, dialect.encoding)
        header = _header(source, text_grids(text[:_HEAD]), dialect)
        frame = _split(text, header)
        series = {role: frame[k] for role, k in header.roles.items()}
        lines = range(header.line + 1, header.line + 1 + len(frame))
    if not len(frame):
        raise ModelError("It has a header but no rows.")
    titles = {role: header.titles[k] for role, k in header.roles.items()}
    return Log({role: _coded(own, role, titles[role], is_frame(source)) for role, own in series.items()}, lines)


def _header(source: Source, grids: list[Grid], dialect: Dialect) -> Header:
    header = only_header(find_headers(grids, dialect, LOG_COLUMNS, ("period", "state", "gear")))
    stated = stated_places(header.titles, dialect)
    dialect.found.update(title for _, title, _ in stated)
    taken = {*header.roles.values(), *(place for *_, place in stated)}
    others = [
        k for k, title in enumerate(header.titles) if k not in taken and not re.fullmatch(r"\s*(Unnamed.*)?", title)
    ]
    if "project" not in header.roles:
        remedy = how_to_state("unit", header.titles[others[0]] if others else "TITLE")
        if len(others) != 1:
            raise LineError(
                f"No column names the units. It has {listing(header.titles)}. To choose one, {remedy}.", header.line
            )
        warn(
            source,
            header.line,
            f"The column {quoted(header.titles[others[0]])} was taken as the units' names. To settle it, {remedy}.",
        )
        header.roles["project"] = others[0]
    return header


def _split(text: str, header: Header) -> Any:
    """The header is read as a row, so that a longer row is an error."""
    import pandas as pd

    options = {"header": None, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    types = {k: object if k == header.roles["project"] else "category" for k in range(len(header.titles))}
    data = text.encode()
    data = data.replace(b"\r\r\n", b"\n") if b"\r\r\n" in data[:_HEAD] else data
    if b"\0" in data:
        raise LineError(
            "It holds a NUL character, so it is damaged, or is not text.", data.count(b"\n", 0, data.index(b"\0")) + 1
        )
    try:
        frame = pd.read_csv(
            io.BytesIO(data), sep=header.grid.delimiter, skiprows=header.line - 1, dtype=types, **options
        )
    except ValueError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise ModelError(
            f"Its rows cannot be read ({quoted(cause)}). Look for a stray separator or quotation mark."
        ) from None
    return frame.iloc[1:]


def _coded(series: Any, role: str, title: str, keeps_types: bool) -> Column:
    """A repeat of the title counts as empty, as where several logs were joined."""
    codes, values = series.factorize()
    if role == "period" and values.dtype.kind == "M":
        return Column(codes, values, title)
    keys: list[Hashable] = values.tolist()
    if role == "period":
        keys = [key.isoformat() if hasattr(key, "isoformat") else getattr(key, "ordinal", key) for key in keys]
    if not (keeps_types and role in ("project", "group")):
        keys = [label_key(cell_text(key)) for key in keys]
    missing = {"", title, *(_MISSING if role != "project" else ())}
    kept = {key: code for code, key in enumerate(dict.fromkeys(key for key in keys if key not in missing))}
    if len(kept) < len(keys):
        codes = np.fromiter(chain((kept.get(key, -1) for key in keys), [-1]), np.int64)[codes]
    return Column(codes, list(kept), title)
