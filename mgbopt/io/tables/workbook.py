"""Workbooks: .xlsx, .xls and .ods are read by python-calamine, and .xlsx is written by openpyxl."""

import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import Any

from mgbopt.errors import ModelError, TooLargeError, import_extra, warn
from mgbopt.io.files import require_size, writing
from mgbopt.io.tables.cells import FaultyCell, Numeral
from mgbopt.support.memory import require_memory, without_collection

_MOST_ROWS = 2**20
_WIDEST = 100  # characters, of a column
_CELL = re.compile(rb"""<(?:\w+:)?c\s([^>]*?)(?<!/)>(.*?)</(?:\w+:)?c>""", re.S)
_FORMULA_OR_ERROR = b"f>", b'"e"'
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^>]*)?>([^<]+)<")
_ERROR = "holds a formula's error. Correct it"
_UNCALCULATED = (
    "holds a formula that was never calculated. Open the workbook in a spreadsheet program, and save it again"
)


def worksheets(path: Path) -> dict[str, Callable[[], list[list[Any]]]]:
    """Return for each visible sheet a function that gives its rows. Formulas give the values saved with them."""
    calamine = import_extra("python_calamine", "xlsx")
    require_size(path.stat().st_size)
    data = path.read_bytes()
    with _parsing():
        archive = zipfile.ZipFile(BytesIO(data)) if data.startswith(b"PK") else None
        require_size(sum(member.file_size for member in archive.infolist()) if archive else 0)
        book = calamine.CalamineWorkbook.from_filelike(BytesIO(data))
        wanted = calamine.SheetVisibleEnum.Visible, calamine.SheetTypeEnum.WorkSheet
        names = [sheet.name for sheet in book.sheets_metadata if (sheet.visible, sheet.typ) == wanted]
    return {name: cache(partial(_rows, book, archive, name)) for name in names}


def write_workbook(path: Path, sheets: Mapping[str, Sequence[Sequence[str]]]) -> None:
    """Write the rows of some sheets, by name. Every cell is typed as a number or as text, so none is a formula."""
    openpyxl = import_extra("openpyxl", "xlsx")
    if (height := max(map(len, sheets.values()))) > _MOST_ROWS:
        raise TooLargeError(f"The table has {height:,} rows, and a workbook holds {_MOST_ROWS:,}. Write it as CSV.")
    book = openpyxl.Workbook(write_only=True)

    def cell(sheet: Any, text: str) -> Any:
        typed = openpyxl.cell.WriteOnlyCell(sheet, str(text))
        typed.data_type = "n" if isinstance(text, Numeral) else "s"  # as text, a number keeps all 17 digits
        return typed if text else None

    with writing(path) as file:
        for name, lines in sheets.items():
            sheet = book.create_sheet(name)
            for column, texts in enumerate(zip(*lines[:100], strict=False), 1):
                width = min(max(12 if isinstance(text, Numeral) else len(text) + 2 for text in texts), _WIDEST)
                sheet.column_dimensions[openpyxl.utils.get_column_letter(column)].width = width
            for line in lines:
                sheet.append([cell(sheet, text) for text in line])
        book.save(file)


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except (ModelError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # zipfile and the parsers share no base class, and Rust's panic is no Exception
        raise ModelError(f"It is not a whole workbook ({type(error).__name__}). Save it again, or as CSV.") from None


def _rows(book: Any, archive: zipfile.ZipFile | None, name: str) -> list[list[Any]]:
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return _rows_of_xls_or_ods(book, name)
    with _parsing(), without_collection():
        contents = archive.read("xl/workbook.xml")
        xml = archive.read(_part_of(archive, contents, name))
        _require_room(xml)
        faults = _faulty_cells(xml, bool(re.search(rb'fullCalcOnLoad="(1|true)"', contents)))
        rows = _cells(book, name)
    for (row, column), fault in faults.items():
        if row < len(rows):
            rows[row] += [""] * (column + 1 - len(rows[row]))
            rows[row][column] = fault
    return rows


def _rows_of_xls_or_ods(book: Any, name: str) -> list[list[Any]]:
    if (error_type := _error_type()) is None:
        warn("A formula's error in .xls or .ods is read as an empty cell. To detect it, upgrade python-calamine.")
    fault, options = FaultyCell(f"A cell {_ERROR}."), {"preserve_errors": True} if error_type else {}
    with _parsing(), without_collection():
        return [[fault if type(cell) is error_type else cell for cell in row] for row in _cells(book, name, **options)]


def _cells(book: Any, name: str, **options: bool) -> Any:
    unmerged = {"load_merged_cells": False} if _error_type() else {}  # or those versions warn
    return book.get_sheet_by_name(name, **unmerged).to_python(skip_empty_area=False, **options)


def _error_type() -> type | None:
    """Return python-calamine's class for a formula's error; None before its version 0.12."""
    return getattr(import_extra("python_calamine", "xlsx"), "CellError", None)


def _part_of(archive: zipfile.ZipFile, contents: bytes, name: str) -> str:
    """Return the member of the archive that holds a sheet."""
    parse = import_extra("defusedxml.ElementTree", "xlsx").fromstring
    sheet = next(node for node in parse(contents).iterfind(".//{*}sheet") if node.get("name") == name)
    key = next(value for attribute, value in sheet.items() if attribute.endswith("}id"))
    relations = parse(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(node.get("Target") for node in relations if node.get("Id") == key)
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _require_room(xml: bytes) -> None:
    """Refuse a sheet that is too large, as the reader fills the whole rectangle up to its farthest cell."""
    width = max((_column(letters) + 1 for letters in set(re.findall(rb'c r="([A-Z][A-Z]+)', xml))), default=26)
    last = re.match(rb'c r="[A-Z]+(\d+)', xml[xml.rfind(b'c r="') :][:40])
    height = int(last[1]) if last else 0
    require_memory(40 * width * height, f"A sheet of {height:,} rows and {width:,} columns", "Delete its stray cells.")


def _faulty_cells(xml: bytes, awaits_calculation: bool) -> dict[tuple[int, int], FaultyCell]:
    """Return the errors, and the formulas without a value of their own: the reader would give them as empty,
    or as 0.
    """
    faults = {}
    for attributes, body in _CELL.findall(xml) if any(sign in xml for sign in _FORMULA_OR_ERROR) else ():
        value, fault = _VALUE.search(body), ""
        if b't="e"' in attributes:
            fault = _ERROR
        elif re.search(rb"<(\w+:)?f[\s>/]", body):
            is_empty_text = b't="str"' in attributes and not awaits_calculation
            fault = _UNCALCULATED * (not is_empty_text if value is None else awaits_calculation and value[1] == b"0")
        if fault and (place := re.search(rb'\br="([A-Z]+)(\d+)"', attributes)):
            faults[int(place[2]) - 1, _column(place[1])] = FaultyCell(f"Cell {(place[1] + place[2]).decode()} {fault}.")
    return faults


def _column(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**power for power, letter in enumerate(letters[::-1])) - 1
