"""Every way to read a column of dates without their times, such as with the day first or with the month first."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from mgbopt.support.types import Array

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_WEEKDAYS = "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"
_FILLERS = "st", "nd", "rd", "th", "of", "at", "t"
_SPAN_OF_DATES = re.compile(r"^(\d{4}-\d\d-\d\d)/\d{4}-\d\d-\d\d$")  # as pandas writes a week
_LAST_YEAR = 68  # of two digits, that is taken to be in this century, as by POSIX
_LEAP_YEAR = 2000  # for dates without a year

# A form has a letter for each part: Y or y for the year in four digits or two, q for the quarter, m for the month,
# w for the week, d for the day of the month, j for that of the year, and u for that of the week. The usual come first.
_FORMS = (
    "Ymd",
    "dmY",
    "mdY",
    "dmy",
    "mdy",
    "ymd",
    "Yq",
    "qY",
    "Ym",
    "mY",
    "Yw",
    "Ywu",
    "wY",
    "Yj",
    "my",
    "ym",
    "dm",
    "md",
)
_FORMS_OF_NUMBERS = "Yq", "Ym", "Yw", "Ymd", "dmY", "mdY", "mY", "Yj", "dmy", "mdy", "ymd"
_DIGITS = {"Y": 4, "y": 2, "q": 1, "m": 2, "w": 2, "d": 2, "j": 3, "u": 1}
_UNITS = {"d": "day", "j": "day", "u": "day", "w": "week", "m": "month", "q": "quarter"}


class Reading(NamedTuple):
    """A column in one form.

    Attributes:
        form: its parts, as in "dmY".
        days: each date's days since 1970; NaN where it does not fit.
        is_customary: whether custom prefers it to its rivals, as it does the day first between full stops.
    """

    form: str
    days: Array
    is_customary: bool

    @property
    def fits(self) -> bool:
        """Whether every date has this form."""
        return not np.isnan(self.days).any()

    @property
    def has_year(self) -> bool:
        """Whether the form has a year."""
        return self.year_place >= 0

    @property
    def has_whole_year(self) -> bool:
        """Whether the form has a year of four digits."""
        return "Y" in self.form

    @property
    def year_place(self) -> int:
        """The position of the year among the form's parts, or -1."""
        return self.form.lower().find("y")

    @property
    def unit(self) -> str:
        """The calendar period that the form counts."""
        return next(unit for letter, unit in _UNITS.items() if letter in self.form)


class _Words(NamedTuple):
    """One date's parts, each with the letter that its spelling fixes, if any; and its day of the week, or -1."""

    parts: list[tuple[str, str]]
    weekday: int


def readings_of(texts: Sequence[str], are_numbers: bool = False) -> list[Reading]:
    """Return the column in each form, with the most usual first. Numbers may have lost a leading or a trailing zero."""
    words, has_stops = list(map(_words_of, texts)), all("." in text for text in texts)
    forms = _FORMS_OF_NUMBERS if are_numbers else _FORMS
    return [Reading(form, _days_in(form, words, are_numbers), has_stops and form[0] == "d") for form in forms]


def _words_of(text: str) -> _Words:
    parts, weekday, mark = [], -1, ""
    for word in re.findall(r"\d+|[^\W\d_]+", _SPAN_OF_DATES.sub(r"\1", text.strip()).lower()):
        months = [k for k, name in enumerate(_MONTHS) if name.startswith(word)]
        weekdays = [k for k, name in enumerate(_WEEKDAYS) if name.startswith(word)]
        if word.isdecimal():
            parts.append((word, mark))
        elif len(word) > 2 and months:
            parts.append((str(months[0] + 1), "m"))
        elif len(word) > 2 and weekdays:
            weekday = weekdays[0]
        elif word not in (*_FILLERS, "w", "q"):
            parts.append(("", "?"))
        mark = word if word in ("w", "q") else ""
    return _Words(parts, weekday)


def _days_in(form: str, column: list[_Words], are_numbers: bool) -> Array:
    """Return each date's days since 1970 in this form. Past a few misfits, the rest are not tried."""
    days, rows, misfits = np.full(len(column), np.nan), [], 0
    for words in column:
        rows.append(_fields(form, words.parts, are_numbers) or _plain_fields(form, words.parts))
        if (misfits := misfits + (rows[-1] is None)) > 20:
            break
    years = _centuries({fields["y"] for fields in rows if fields and "y" in fields})
    for place, fields in enumerate(rows):
        try:
            day = fields and _date(fields, fields.get("Y") or years.get(fields.get("y", -1), _LEAP_YEAR))
        except (ValueError, OverflowError):
            continue
        if day and column[place].weekday in (-1, day.weekday()):
            days[place] = (day - date(1970, 1, 1)).days
    return days


def _plain_fields(form: str, parts: list[tuple[str, str]]) -> dict[str, int] | None:
    """Read a date that leaves no doubt, such as 2024-03-31 or 31 March 2024, in a column of any form with days."""
    if len(parts) != 3 or sorted(form.lower()) != ["d", "m", "y"]:
        return None
    has_name = any(mark == "m" for _, mark in parts)
    found = (_fields(layout, parts, False) for layout in (("Ymd", "dmY", "mdY") if has_name else ("Ymd",)))
    return next(filter(None, found), None)


def _fields(form: str, parts: list[tuple[str, str]], are_numbers: bool) -> dict[str, int] | None:
    """Return one date's numbers by letter; None if its parts do not have this form."""
    widths = [_DIGITS[letter] for letter in form]
    is_packed = len(parts) == 1 and not parts[0][1]
    if is_packed:
        digits = parts[0][0].zfill(sum(widths)) if len(parts[0][0]) == sum(widths) - 1 else parts[0][0]
        ends = np.cumsum(widths).tolist()
        parts = [(digits[end - width : end], "") for width, end in zip(widths, ends, strict=True)]
        parts = parts if len(digits) == ends[-1] > 4 else []
    elif are_numbers and len(parts) == len(form):
        parts = [parts[0], (parts[1][0].ljust(widths[1], "0"), "")]
    if len(parts) != len(form):
        return None
    for letter, width, (digits, mark) in zip(form, widths, parts, strict=True):
        is_short = len(digits) < width and letter in "Yyj"
        if mark not in ("", letter) or len(digits) > width or is_short or (letter == "q" and not (mark or are_numbers)):
            return None
    fields = {letter: int(digits) for letter, (digits, _) in zip(form, parts, strict=True)}
    return fields if not (is_packed or are_numbers) or 1900 <= fields.get("Y", 2000) <= 2100 else None


def _centuries(years: set[int]) -> dict[int, int]:
    """Return the whole year for each of two digits, so that they lie as close together as they can."""
    ordered = sorted(years)
    if not ordered:
        return {}
    last = ordered[int(np.diff(ordered, append=ordered[0] + 100).argmax())]
    whole = last + (2000 if last <= _LAST_YEAR else 1900)
    return {year: whole - (last - year) % 100 for year in ordered}


def _date(fields: dict[str, int], year: int) -> date | None:
    """Return the first day of the period. Raises `ValueError` if there is no such."""
    if "w" in fields:
        return date.fromisocalendar(year, fields["w"], fields.get("u", 1))
    if "j" in fields:
        day = date(year, 1, 1) + timedelta(fields["j"] - 1)
        return day if day.year == year else None
    return date(year, 3 * fields["q"] if "q" in fields else fields["m"], fields.get("d", 1))
