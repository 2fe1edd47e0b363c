"""A log of units, periods, states and actions, as columns of codes. Logs are long, so pandas splits the text."""

import io
import re
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError, ignoring
from mgbopt.io.files import LineError, Source, is_frame, read_as_utf8, warn
from mgbopt.io.tables.cells import cell_text, label_key
from mgbopt.io.tables.grids import Grid, grids_of, is_workbook, text_grids, with_index_as_columns
from mgbopt.io.tables.headers import ClashError, Dialect, how_to_state, stated_places
from mgbopt.io.tables.sheet import Header, find_headers, only_header, sheet_below
from mgbopt.support.display import listing, quoted
from mgbopt.support.parallel import thread_count
from mgbopt.support.types import Array

LOG_COLUMNS = {
    "project": ("unit", "unitid", "id", "arm", "projectid", "patient", "patientid", "machine", "machineid"),
    "period": ("time", "t", "date", "day", "week", "month", "year", "step", "timestamp"),
    "state": ("status", "condition"),
    "gear": ("action", "treatment", "intervention"),
    "group": (),
}
_STRETCH = 2**17  # bytes, which stay in the cache
_HEAD = 2**17  # bytes, within which the header is looked for
_SAMPLED_ROWS = 200_000
_WORTH_THREADS = 2**22  # bytes
_MISSING = ("", "NA", "N/A", "#N/A", "NaN", "nan", "NULL")


class Column(NamedTuple):
    """Each row's code, or -1 where it is empty; what each code stands for; and an ordered Categorical's `order`."""

    codes: Array
    keys: Sequence[Any]
    title: str
    order: Sequence[str] = ()


class Log(NamedTuple):
    """The columns by role, and each row's line. `unit_advice` says which other column could name the units."""

    columns: dict[str, Column]
    lines: Sequence[int] | Array
    unit_advice: Callable[[], str]


def read_log(source: Source, dialect: Dialect) -> Log:
    """Read a log.

    Its keys are text; but units that are integers, and a DataFrame's units and dates, stay as they are.
    """
    import pandas as pd

    if is_frame(source):
        frame = with_index_as_columns(source)
        header = _header(source, grids_of(frame.iloc[:0], None), dialect)
        series, lines = {role: frame.iloc[:, k] for role, k in header.roles.items()}, range(2, len(frame) + 2)
    elif is_workbook(source):
        header = _header(source, grids_of(source, None), dialect)
        sheet = sheet_below(header, dialect)
        series = {role: pd.Series(sheet.sound(role), dtype=object) for role in header.roles}
        columns = {role: _coded(values, role, sheet.titles[role], False) for role, values in series.items()}
        return Log(columns, sheet.lines, partial(_unit_advice, source, dialect))
    else:
        data = read_as_utf8(source, dialect.encoding)
        header = _header(source, text_grids(data[:_HEAD].decode(errors="ignore")), dialect)
        frame = _split(data, header, None if dialect.encoding else source)
        series = {role: frame[k] for role, k in header.roles.items()}
        lines = range(header.line + 1, header.line + 1 + len(frame))
    if not len(frame):
        raise ModelError("It has a header but no rows.")
    with ThreadPoolExecutor(thread_count(None)) as pool:
        coded = {
            role: pool.submit(_coded, values, role, header.titles[header.roles[role]], is_frame(source))
            for role, values in series.items()
        }
    return Log({role: future.result() for role, future in coded.items()}, lines, partial(_unit_advice, source, dialect))


def _found_header(grids: list[Grid], dialect: Dialect, with_unit: bool) -> Header:
    synonyms = {role: titles for role, titles in LOG_COLUMNS.items() if with_unit or role != "project"}
    return only_header(find_headers(grids, dialect, synonyms, ("period", "state", "gear")))


def _other_places(header: Header, dialect: Dialect) -> list[int]:
    taken = {*header.roles.values(), *(place for role, _, place in stated_places(header.titles, dialect))}
    untitled = re.compile(r"\s*(Unnamed.*)?")
    return [k for k, title in enumerate(header.titles) if k not in taken and not untitled.fullmatch(title)]


def _unit_advice(source: Source, dialect: Dialect) -> str:
    """Say which other column could name the units. A unit's name repeats, though seldom with the same period."""
    grids = grids_of(source if isinstance(source, Path) else source.iloc[:_SAMPLED_ROWS], dialect.encoding)
    header = _found_header(grids, dialect, False)
    rows = [row for _, row in islice(header.rows, _SAMPLED_ROWS) if len(row) >= len(header.titles)]
    period, fits = header.roles["period"], {}
    for k in _other_places(header, dialect):
        names, pairs = len({row[k] for row in rows}), len({(row[k], row[period]) for row in rows})
        if names < len(rows) * 0.9 < pairs:
            fits[header.titles[k]] = pairs, -names
    if not fits:
        return f"To choose the column that names the units, {how_to_state('unit', 'TITLE')}."
    title = max(fits, key=fits.__getitem__)
    return f"The column {quoted(title)} repeats, as a unit's name would. To choose it, {how_to_state('unit', title)}."


def _header(source: Source, grids: list[Grid], dialect: Dialect) -> Header:
    try:
        header = _found_header(grids, dialect, True)
    except ClashError as error:
        if error.role != "project":
            raise
        message = f"The columns {listing(error.titles)} could each name the units. {_unit_advice(source, dialect)}"
        raise LineError(message, error.line) from None
    dialect.found.update(title for _, title, _ in stated_places(header.titles, dialect))
    if "project" not in header.roles:
        if len(others := _other_places(header, dialect)) != 1:
            message = f"No column names the units. It has {listing(header.titles)}. {_unit_advice(source, dialect)}"
            raise LineError(message, header.line)
        remedy = how_to_state("unit", header.titles[others[0]])
        warn(
            source,
            header.line,
            f"The column {quoted(header.titles[others[0]])} was taken as the units' names. To settle it, {remedy}.",
        )
        header.roles["project"] = others[0]
    return header


def _split(data: bytes, header: Header, path: Path | None) -> Any:
    """Split a log's text into columns.

    Plain integers are read as such, which is several times faster; all else as text.
    """
    data = data.replace(b"\r\r\n", b"\n") if b"\r\r\n" in data[:_HEAD] else data
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise LineError("It holds a NUL character, so it is damaged, or is not text.", line)
    unit, places, first = header.roles["project"], range(len(header.titles)), next(header.rows, (0, []))[1]
    types = {k: object if k == unit else "category" for k in places}
    integers = {k for k, cell in zip(places, first, strict=False) if cell.isdecimal()}
    period = header.roles["period"]
    keeps_zeros = unit in integers or (period in integers and len(first[period]) == len("000106"))  # as a date may
    with ThreadPoolExecutor(1) as pool:
        loses_zeros = pool.submit(lambda: keeps_zeros and _has_leading_zeros(data))
        frame = _parsed(data, path, header, {k: kind for k, kind in types.items() if k not in integers})
    if loses_zeros.result() or any(frame[k].dtype.kind != "i" for k in integers & set(header.roles.values())):
        frame = _parsed(data, path, header, types)
    if not frame.index.is_unique:  # rows longer than the header, and not by R's row names
        raise LineError("The rows have more cells than the header. Look for a stray separator.", header.line + 1)
    return frame


def _parsed(data: bytes, path: Path | None, header: Header, types: dict[int, Any]) -> Any:
    import pandas as pd

    options = {
        "sep": header.grid.delimiter,
        "skiprows": header.line,
        "names": range(len(header.titles)),
        "dtype": types,
    }
    options |= {"header": None, "na_filter": False, "skip_blank_lines": False, "skipinitialspace": b" " in data}
    try:
        with ignoring(pd.errors.DtypeWarning):
            # pandas shares a file among threads, but not a buffer. The file must be these bytes, and not be growing.
            if path and _WORTH_THREADS < len(data) == path.stat().st_size and data.isascii():
                frame = pd.read_csv(path.absolute(), compression=None, **options)
                if path.stat().st_size == len(data):
                    return frame
            return pd.read_csv(io.BytesIO(data), **options)
    except ValueError as error:
        cause = quoted(str(error).rpartition("error: ")[2].strip())
        raise ModelError(f"Its rows cannot be read ({cause}). Look for a stray separator or quotation mark.") from None


def _has_leading_zeros(data: bytes) -> bool:
    """Return whether a cell may be like 007, which is not the unit 7."""
    for start in range(0, len(data), _STRETCH):
        signs = np.frombuffer(data[start : start + _STRETCH + 2], np.uint8)
        values = signs - np.uint8(ord("0"))
        is_inside = (values[:-2] < 10) | (signs[:-2] == ord("-")) | (signs[:-2] == ord("."))
        if ((values[1:-1] == 0) & (values[2:] < 10) & ~is_inside).any():
            return True
    return False


def _coded(series: Any, role: str, title: str, keeps_types: bool) -> Column:
    """Return a column as codes. A repeat of its title counts as empty, as where several logs were joined."""
    values: Any
    codes, values = series.factorize() if role == "project" or series.dtype.kind != "i" else _ranked(series)
    if role == "period" and (times := _as_times(values)) is not None:
        return Column(codes, times, title)
    if (role, values.dtype.kind) == ("project", "i"):
        return Column(codes, values.tolist(), title)
    keys: list[Hashable] = values.tolist()
    if role == "period":
        keys = [getattr(key, "start_time", key) for key in keys]
        keys = [key.isoformat() if hasattr(key, "isoformat") else key for key in keys]
    if not (keeps_types and role in ("project", "group")):
        keys = [label_key(cell_text(key)) for key in keys]
    missing = {"", title, *(_MISSING if role != "project" else ())}
    kept = {key: code for code, key in enumerate(dict.fromkeys(key for key in keys if key not in missing))}
    if len(kept) < len(keys):
        codes = np.fromiter(chain((kept.get(key, -1) for key in keys), [-1]), np.int64)[codes]
    order = series.dtype.categories.tolist() if getattr(series.dtype, "ordered", False) else []
    return Column(codes, list(kept), title, [label_key(cell_text(label)) for label in order])


def _as_times(values: Any) -> Any:
    """Return pandas' dates, periods or durations, with any storage, as an index of dates or durations; else None."""
    import pandas as pd

    if isinstance(values.dtype, pd.PeriodDtype):
        return values.to_timestamp()
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind in "Mm":
        values = values.tolist()
        return pd.to_timedelta(values) if hasattr(values[0], "total_seconds") else pd.to_datetime(values)
    return values if values.dtype.kind in "Mm" else None


def _ranked(series: Any) -> tuple[Array, Any]:
    """Return what `factorize` does for a column of integers, which needs no hashing if they are small."""
    numbers = series.to_numpy()
    if numbers.dtype != np.int64 or numbers.view(np.uint64).max() >= 2**15:  # a negative one counts as huge
        return series.factorize()
    occurs = np.zeros(2**15, dtype=bool)
    occurs[numbers] = True
    return (np.cumsum(occurs) - 1).astype(np.int16).take(numbers), np.flatnonzero(occurs)
