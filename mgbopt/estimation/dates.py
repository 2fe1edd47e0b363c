"""A log's periods as people write them: numbers, dates, weeks, quarters, and dates such as 202406."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.support.display import quoted
from mgbopt.support.types import Array

_DAY_AND_MONTH = re.compile(r"(\d\d?)[./-](\d\d?)[./-](\d{4}|\d\d)(?!\d)")
_ZONE = re.compile(r"(?<=\d:\d\d)(\.\d+)?\s?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)$")
_QUARTER = re.compile(r"(?P<year>\d{4})[-/ ]?Q(?P<part>[1-4])|Q(?P<first>[1-4])[-/ ]?(?P<last>\d{4})", re.IGNORECASE)


class Times(NamedTuple):
    """For each distinct period its number, which for a date counts the days that have passed since 1970.

    Attributes:
        wall: for dates, the same by the clock on the wall, on which a day always has 24 hours.
        unit: for dates that were written as numbers, the calendar period that they count.
    """

    numbers: Array
    wall: Array | None = None
    unit: str | None = None

    def at(self, places: Array) -> "Times":
        """Some of them."""
        return Times(self.numbers[places], None if self.wall is None else self.wall[places], self.unit)


def read_times(keys: Any) -> Times:
    """From text, or from a DataFrame's dates."""
    if not isinstance(keys, list):
        return Times(_days(keys if keys.tz is None else keys.tz_convert(None)), _days(keys.tz_localize(None)))
    if all(re.fullmatch(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d\d?)?", key) for key in keys):
        numbers = np.array([float(key.replace(",", ".")) for key in keys])
        return _coded_dates(numbers) or Times(numbers)
    zones = [_ZONE.search(key) for key in keys]
    wall = _days(_dates([key[: zone.start()] if zone else key for key, zone in zip(keys, zones, strict=True)], keys))
    hours = [
        float(f"{zone[2]}1") * (int(zone[3]) + int(zone[4] or 0) / 60) if zone and zone[2] else 0 for zone in zones
    ]
    return Times(wall - np.array(hours) / 24, wall)


def _days(dates: Any) -> Array:
    return dates.to_numpy().astype("datetime64[ms]").astype(float) / 86_400_000


def _coded_dates(numbers: Array) -> Times | None:
    """20240630, 202406, the week 202445 or the quarter 20242, if every number is one of a kind."""
    import pandas as pd

    if not len(numbers) or (numbers % 1).any():
        return None
    for unit, size, most in (("quarter", 10, 4), ("month", 100, 12), ("week", 100, 53), ("day", 10_000, 1231)):
        year, part = np.divmod(numbers, size)
        if not ((year >= 1900) & (year <= 2100) & (part >= 1) & (part <= most)).all():
            continue
        pairs = zip(year.astype(int).tolist(), part.astype(int).tolist(), strict=True)
        form = {"week": "%G %V %u", "day": "%Y %m%d"}.get(unit, "%Y %m %d")
        texts = [f"{y} {p:04}" if unit == "day" else f"{y} {3 * p if size == 10 else p} 1" for y, p in pairs]
        if not (dates := pd.to_datetime(texts, format=form, errors="coerce")).hasnans:
            return Times(_days(dates), _days(dates), unit)
    return None


def _dates(texts: list[str], keys: Sequence[str]) -> Any:
    import pandas as pd

    if all(quarters := [_QUARTER.fullmatch(text) for text in texts]):
        texts = [f"{own['year'] or own['last']}-{3 * int(own['part'] or own['first']):02}" for own in quarters if own]
    if all(re.fullmatch(r"\d{4}-?W\d\d", text) for text in texts):
        readings = [pd.to_datetime([text.replace("-", "") + "1" for text in texts], format="%GW%V%u", errors="coerce")]
    elif all(re.search(r"[A-Za-z]{3}", text) and re.search(r"\d{4}", text) for text in texts):  # 6 Jan 2025
        readings = [pd.to_datetime(texts, format="mixed", errors="coerce")]
    else:
        templates = [r"\3-\2-\1", r"\3-\1-\2"][
            : 1 + any(_DAY_AND_MONTH.match(text) and "." not in text for text in texts)
        ]
        readings = [
            pd.to_datetime([_as_iso(text, own) for text in texts], format="ISO8601", errors="coerce")
            for own in templates
        ]
    whole = [reading for reading in readings if not reading.hasnans]
    if not whole:
        fault = quoted(keys[int(min(readings, key=lambda own: own.isna().sum()).isna().argmax())])
        raise ModelError(
            f"The period {fault} does not fit. "
            "Give all as numbers, or all as dates like 2024-03-31, 2024-W13 or 2024-Q1."
        )
    if len(whole) > 1 and not whole[0].equals(whole[1]):
        fault = quoted(keys[int((whole[0] != whole[1]).argmax())])
        raise ModelError(f"The date {fault} could have its day or its month first. Write dates like 2024-03-31.")
    return whole[0]


def _as_iso(text: str, template: str) -> str:
    if not (match := _DAY_AND_MONTH.match(text)):
        return text
    return "20" * (len(match[3]) == 2) + match.expand(template) + text[match.end() :]
