"""Bytes in and out: size limits, decoding, and writing that never leaves half a file."""

import codecs
import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeAlias

from mgbopt import errors
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.support.display import counted, printable, quoted

if TYPE_CHECKING:
    from pandas import DataFrame

Source: TypeAlias = "Path | DataFrame"
Table: TypeAlias = "str | os.PathLike[str] | DataFrame"

MOST_BYTES = 2**30
MOST_BINARY_BYTES = 8 * 2**30
LINES_A_SHEET = 2**32  # where a workbook has several sheets, a line's number also says which

_MARKS = (  # UTF-32 first: its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class LineError(ModelError):
    """A fault at one line of the file being read."""

    def __init__(self, message: str, line: int = 0) -> None:
        super().__init__(message)
        self.line = int(line)


def line_name(line: int) -> str:
    """Return words such as "line 7" and "sheet 2, line 7"."""
    sheet, row = divmod(int(line), LINES_A_SHEET)
    return (f"sheet {sheet}, " if sheet > 0 else "") + f"line {row}"


def is_frame(source: object) -> bool:
    """Return whether this is a pandas DataFrame, without importing pandas."""
    return hasattr(source, "columns") and hasattr(source, "iloc")


def as_source(given: Any) -> Source:
    """Return a path, or the DataFrame itself."""
    if not is_frame(given) and not isinstance(given, str | os.PathLike):
        raise ModelError(f"Expected a file's path or a pandas DataFrame, not a {type(given).__name__}.")
    return given if is_frame(given) else Path(given)


def name_of(source: Source) -> str:
    """Return what messages call a source. A DataFrame's lines are counted as in its CSV file, with the header first."""
    return "The DataFrame" if is_frame(source) else printable(source)


@contextmanager
def reading(source: Source) -> Iterator[None]:
    """Put the file's name, and the line where it is known, in front of every error."""
    name = name_of(source)
    try:
        yield
    except LineError as error:
        raise ModelError(f"{name}, {line_name(error.line)}: {error}") from None
    except ModelError as error:
        kind = TooLargeError if isinstance(error, TooLargeError) else ModelError
        raise kind(f"{name}: {error}") from None
    except OSError as error:
        raise ModelError(f"{name}: It cannot be read: {error.strerror or error}.") from None


ON_WRITTEN: ContextVar[Callable[[Path], None]] = ContextVar("on_written", default=lambda path: None)
"""Hears the real path of each file that `writing` has finished."""


_HELD: ContextVar[dict[str, list[str]] | None] = ContextVar("held", default=None)


def warn(source: Source, line: int, message: str) -> None:
    """Warn about one line of a file."""
    text, held = f"{name_of(source)}, {line_name(line)}: {message}", _HELD.get()
    if held is None:
        errors.warn(text)
    else:
        held.setdefault(re.sub(r"'[^']*'|[\d.,e+-]*\d|, as were.*| and [\d,]+ more", "", message), []).append(text)


@contextmanager
def warning_once() -> Iterator[None]:
    """Give warnings that differ only in their labels and numbers as one, as many projects would repeat them."""
    held: dict[str, list[str]] = {}
    token = _HELD.set(held)
    try:
        yield
    finally:
        _HELD.reset(token)
        for first, *others in held.values():
            more = f" The same holds in {counted(len(others), 'more place')}." if others else ""
            errors.warn(first + more)


def require_size(size: int, limit: int = MOST_BYTES) -> None:
    """Refuse a file, or its unpacked contents, past the limit."""
    if size > limit:
        raise TooLargeError(
            f"It holds {size / 2**20:,.0f} MiB, and the limit for this format is {limit // 2**20:,} MiB. "
            "Use a sparse .npz file, or build the model in Python."
        )


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a file's text, in the encoding that it marks, or else the one given, UTF-8, or Windows-1252."""
    require_size(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(path.stat().st_size or MOST_BYTES // 16)  # a pipe or a device tells no size
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ModelError("It is a spreadsheet or an archive, not text. Give it its own extension, or unpack it.")
    known = next((name for mark, name in _MARKS if data.startswith(mark)), encoding or _unmarked_utf16(data))
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise ModelError(f"The encoding {quoted(encoding)} is unknown. Use a name such as cp1251.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if known or error.reason == "unexpected end of data":
            raise LineError(f"The text is not valid {known or 'UTF-8'}; the file may be cut off.", line) from None
        warn(
            path,
            line,
            "The text is not UTF-8, and was read as Windows-1252. If labels look wrong, give the encoding.",
        )
        # Latin-1 fills the five gaps of Windows-1252, so that labels which differ still do.
        table = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
        text = data.decode("latin-1").translate(table)
    return text.lstrip("\ufeff").rstrip("\x1a")


def read_as_utf8(path: Path, encoding: str | None = None) -> bytes:
    """Return a file's text as UTF-8 bytes. A long file in ASCII needs no decoding."""
    require_size(path.stat().st_size)
    if encoding is None and path.stat().st_size > 2**20:
        data = path.read_bytes()
        if data.isascii() and b"\0" not in data[:400]:
            return data.rstrip(b"\x1a")
    return read_text(path, encoding).encode(errors="replace")


def is_read_only(path: Path) -> bool:
    """Return whether an existing file is protected. Renaming another onto it would succeed all the same."""
    return path.exists() and not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222)


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Open a file that takes the place of `path` only once it is whole."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        if is_read_only(target):
            raise OSError("it is read-only")
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
        ON_WRITTEN.get()(target)
    except OSError as error:
        raise ModelError(f"{printable(path)} cannot be written: {error.strerror or error}.") from None
    finally:
        if draft.exists():
            draft.unlink()


def _unmarked_utf16(data: bytes) -> str | None:
    head = data[:400]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    return None if max(even, odd) <= len(head) // 8 else "utf-16-le" if odd > even else "utf-16-be"
