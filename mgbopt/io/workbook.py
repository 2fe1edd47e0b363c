"""The rows of an xlsx workbook, as text."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

from mgbopt.errors import ModelError, import_extra
from mgbopt.io.files import require_size


def worksheets(path: Path) -> Iterator[Iterator[tuple[int, list[str]]]]:
    """For each visible sheet, its rows with their numbers. Formulas give the values saved with them."""
    openpyxl = import_extra("openpyxl", "xlsx")
    require_size(path.stat().st_size)
    data = path.read_bytes()
    try:
        with zipfile.ZipFile(BytesIO(data)) as archive:
            require_size(sum(member.file_size for member in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, none of which are read
            book = openpyxl.load_workbook(BytesIO(data), read_only=True, data_only=True, keep_links=False)
    except ModelError:
        raise
    except Exception as error:  # zipfile, zlib and the XML parsers share no base class
        raise _damaged(error) from None
    return (_rows(sheet) for sheet in book.worksheets if sheet.sheet_state == "visible")


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would hide rows
    width = 0
    try:
        for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
            width = max(width, len(row))
            yield number, [_text(value) for value in row] + [""] * (width - len(row))
    except Exception as error:
        raise _damaged(error) from None


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d} (a date)"
    return str(value)


def _damaged(error: Exception) -> ModelError:
    return ModelError(f"It is not a whole xlsx workbook ({type(error).__name__}). Save it again, or as CSV.")
