"""A log's periods as people write them: numbers, dates, weeks, quarters, durations, and dates such as 202406.

A column gets one reading, which must fit every row. Where two fit and differ, the user is told of both.
"""

import re
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.estimation.dates.calendars import Reading, readings_of
from mgbopt.support.display import quoted
from mgbopt.support.types import Array

_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d\d?)?")
_DURATION = re.compile(r"(-?\d+ days?,?)? ?\+?(\d+:\d\d(:\d\d(\.\d+)?)?)?|P\d+DT.*")
_CLOCK = re.compile(
    r"(?:(?<=\d)T|(?<![\d:]))(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?=\s?[AP]M\b))"
    r"\s?(?P<half>[AP]M\b)?\s?(?:Z\b|(?-i:[A-Z]{2,4}T|UTC)\b)?\s?(?:(?P<sign>[+-])(?P<hours>\d\d)(?::?(?P<minutes>\d\d))?\b)?",
    re.IGNORECASE,
)
_PACKED_CLOCK = re.compile(r"^(\d{8})[T _-]?(\d\d)(\d\d)(\d\d)?(?=Z|[+-]|$)")
_FAR_SHORTER = 10  # times: a reading that spreads a log over so much longer than another does is not meant
_USE_ISO = "To settle it, write dates like 2024-03-31, or give a DataFrame with a column from pandas.to_datetime."


class Times(NamedTuple):
    """For each distinct period its number, which for a date counts the days that have passed since 1970.

    Attributes:
        wall: for dates, the same by the clock on the wall, on which a day always has 24 hours.
        unit: for dates that were written as numbers, the calendar period that they count.
        doubt: a sentence on another reading that fits too; else empty.
    """

    numbers: Array
    wall: Array | None = None
    unit: str | None = None
    doubt: str = ""

    def at(self, places: Array) -> "Times":
        """Return the times at these places."""
        return self._replace(numbers=self.numbers[places], wall=None if self.wall is None else self.wall[places])


def read_times(keys: Any) -> Times:
    """Read a list of texts, or a pandas index of dates or durations."""
    if not isinstance(keys, list):
        if getattr(keys, "tz", None) is None:
            return Times(_days(keys), _days(keys))
        return Times(_days(keys.tz_convert(None)), _days(keys.tz_localize(None)))
    if all(map(_NUMBER.fullmatch, keys)):
        return _of_numbers(keys)
    if all(map(_DURATION.fullmatch, keys)):
        import pandas as pd

        with_seconds = [key.replace(",", "") + (":00" if key.count(":") == 1 else "") for key in keys]
        return read_times(pd.to_timedelta(with_seconds))
    return _of_dates(keys)


def _days(times: Any) -> Array:
    array = times.to_numpy()
    return array.astype(f"{array.dtype.kind}8[ms]").astype(float) / 86_400_000


def _of_numbers(keys: list[str]) -> Times:
    """Read numbers: as dates, if they all are dates of one form, such as 20240630, 30062024 or 06.2024."""
    numbers = np.array([float(key.replace(",", ".")) for key in keys])
    is_whole = not (numbers % 1).any()
    texts = [key.replace(",", ".") for key in keys]
    texts = [text if text.isdecimal() else f"{float(text):.0f}" for text in texts] if is_whole else texts
    if is_whole and max(map(len, texts), default=0) in (5, 6):  # the year 00 loses three zeros, as in 991229, 105
        texts = [text.zfill(6) if len(text) in (3, 4) else text for text in texts]
    if len(keys) and is_whole and all(len(text) in (12, 14) for text in texts):
        fitting = readings_of([text[:8] for text in texts])
        return _of_dates(texts) if any(candidate.fits for candidate in fitting) else Times(numbers)
    readings = readings_of(texts, are_numbers=True) if len(keys) and numbers.min() > 1 else []
    fitting = [candidate for candidate in readings if candidate.fits]
    is_even = len(np.unique(np.diff(np.unique(numbers)).round(9))) < 2
    if not fitting or (is_even and not any(candidate.has_whole_year for candidate in fitting)):
        return Times(numbers)
    reading, doubt = _chosen(fitting, keys)
    return Times(reading.days, reading.days, reading.unit, doubt)


def _of_dates(keys: list[str]) -> Times:
    days, hours, offsets = zip(*map(_without_clock, keys), strict=True)
    distinct, first, place = np.unique(days, return_index=True, return_inverse=True)
    order = np.argsort(first)
    examples, readings = [keys[k] for k in first[order].tolist()], readings_of(distinct[order].tolist())
    if not (fitting := [candidate for candidate in readings if candidate.fits]):
        nearest = min(readings, key=lambda candidate: np.isnan(candidate.days).sum())
        raise ModelError(
            f"The period {quoted(examples[np.isnan(nearest.days).argmax()])} does not fit. "
            "Give all as numbers, or all as dates like 2024-03-31, 2024-W13 or 2024-Q1."
        )
    reading, doubt = _chosen(fitting, examples)
    wall = reading.days[np.argsort(order)][place] + np.array(hours) / 24
    return Times(wall - np.array(offsets) / 24, wall, None, doubt)


def _without_clock(key: str) -> tuple[str, float, float]:
    """Split a text into its date, its hours since midnight, and the hours by which its zone is ahead."""
    key = _PACKED_CLOCK.sub(lambda packed: f"{packed[1]} {packed[2]}:{packed[3]}:{packed[4] or '00'}", key)
    if (clock := _CLOCK.search(key)) is None:
        return key, 0.0, 0.0
    hour, minute, second = (float((clock[part] or "0").replace(",", ".")) for part in ("hour", "minute", "second"))
    if hour > (12 if clock["half"] else 24) or max(minute, second - 1) >= 60:
        raise ModelError(f"The period {quoted(key)} has no valid time of day.")
    hour = hour % 12 + 12 * (clock["half"].upper() == "PM") if clock["half"] else hour
    offset = int(f"{clock['sign']}1") * (int(clock["hours"]) + int(clock["minutes"] or 0) / 60) if clock["sign"] else 0
    return f"{key[: clock.start()]} {key[clock.end() :]}", hour + minute / 60 + second / 3600, offset


def _chosen(fitting: list[Reading], keys: Sequence[str]) -> tuple[Reading, str]:
    """Return one of the readings that fit, which come with the most usual first; and a sentence on any doubt."""
    spans = [np.ptp(candidate.days) + 1 for candidate in fitting]
    best = fitting[0]
    if not best.has_whole_year:  # the year is the part that changes least
        longest = _FAR_SHORTER * min(spans)
        best = next(candidate for candidate, span in zip(fitting, spans, strict=True) if span < longest)
    if not best.has_year:
        rival = f", or could be {_in_words(fitting[0], 0)}" if fitting[0].has_year else ""
        raise ModelError(f"The date {quoted(keys[0])} has no year{rival}. Write dates like 2024-03-31.")
    span, doubt = np.ptp(best.days) + 1, ""
    for other in fitting:
        is_stretched = np.ptp(other.days) + 1 >= _FAR_SHORTER * span and other.year_place != best.year_place
        if np.array_equal(other.days, best.days) or not other.has_year or (is_stretched and best is fitting[0]):
            continue
        if best.has_whole_year and best.unit != other.unit and _regularity(other) <= _regularity(best):
            continue
        first = int((best.days != other.days).argmax())
        both = f"The date {quoted(keys[first])} could be {_in_words(best, first)} or {_in_words(other, first)}"
        if best.year_place == other.year_place and best.unit == other.unit and not best.is_customary:
            raise ModelError(f"{both}: it could have its day or its month first, and so could all others. {_USE_ISO}")
        doubt = doubt or f"{both}, and so for the whole column. It was read the first way. {_USE_ISO}"
    return best, doubt


def _regularity(reading: Reading) -> float:
    """Return the share of the gaps between a reading's distinct dates that are about as long as the usual one."""
    gaps = np.diff(np.unique(reading.days))
    return float((np.abs(gaps / np.median(gaps) - 1) < 0.15).mean()) if len(gaps) else 1.0


def _in_words(reading: Reading, place: int) -> str:
    day = date.fromordinal(date(1970, 1, 1).toordinal() + int(reading.days[place]))
    return f"{day.day} {day:%B %Y}"
