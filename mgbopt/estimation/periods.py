"""A log's periods as numbers on one scale, and the step from one period to the next."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.support.display import quoted
from mgbopt.support.types import Array

_DAY = 86_400
_SHORTEST_MONTH = 28
_DAY_AND_MONTH = re.compile(r"(\d\d?)[./-](\d\d?)[./-](\d{4}|\d\d)(?!\d)")


class Times(NamedTuple):
    """For each distinct period its number, which for a date counts days; and for a date also its month's."""

    numbers: Array
    months: Array | None = None


class Step(NamedTuple):
    """Which gaps between a unit's rows are one period; how many are no whole number of them; its length in words."""

    is_one: Array
    irregular: int
    words: str


def read_times(keys: Any) -> Times:
    """Numbers, or dates."""
    import pandas as pd

    if isinstance(keys, list):
        if all(re.fullmatch(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d\d?)?", key) for key in keys):
            return Times(np.array([float(key.replace(",", ".")) for key in keys]))
        keys = _dates(keys)
    dates = pd.DatetimeIndex(keys).tz_localize(None)  # by the clock on the wall, a day always has 24 hours
    return Times(
        dates.to_numpy().astype("datetime64[ms]").astype(float) / 1000 / _DAY,
        (12 * dates.year + dates.month).to_numpy(),
    )


def find_step(times: Times, earlier: Array, later: Array, counts: Array, stated: float | None) -> Step:
    """From the distinct pairs of periods that follow each other in some unit, and their counts.

    Unless it is stated, a period is the commonest gap; or a shorter one that is common too, and divides it.
    """
    gaps, unit = times.numbers[later] - times.numbers[earlier], "" if times.months is None else " day"
    step = stated or _usual(gaps, counts)
    if times.months is not None and not stated and step >= _SHORTEST_MONTH and not _is_multiple(gaps, step).all():
        months = (times.months[later] - times.months[earlier]).astype(float)
        if months.all() and counts[~_is_multiple(gaps, step)].sum() > 0.05 * counts.sum():
            gaps, step, unit = months, _usual(months, counts), " month"
    irregular = int(counts[~_is_multiple(gaps, step)].sum())
    return Step(np.abs(gaps - step) <= 1e-5 * step, irregular, f"{step:.6g}{unit}{'s' * (step != 1) if unit else ''}")


def _usual(gaps: Array, counts: Array) -> float:
    values, which = np.unique(gaps.round(9), return_inverse=True)
    totals = np.bincount(which, counts)
    fits = _is_multiple(values[totals.argmax()], values) & (totals >= 0.05 * totals.max())
    return float(values[fits.argmax()])


def _is_multiple(gaps: Any, step: Any) -> Array:
    return (np.abs(gaps / step - np.round(gaps / step)) <= 1e-4) & (gaps / step > 0.5)


def _dates(keys: Sequence[str]) -> Any:
    import pandas as pd

    texts = [re.sub(r"(?<=\d:\d\d)(Z|[+-]\d\d:?\d\d)$", "", key) for key in keys]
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
            f"The period {fault} does not fit. Give all as numbers, or all as dates like 2024-03-31 or 2024-W13."
        )
    if len(whole) > 1 and not whole[0].equals(whole[1]):
        fault = quoted(keys[int((whole[0] != whole[1]).argmax())])
        raise ModelError(f"The date {fault} could have its day or its month first. Write dates like 2024-03-31.")
    return whole[0]


def _as_iso(text: str, template: str) -> str:
    if not (match := _DAY_AND_MONTH.match(text)):
        return text
    return "20" * (len(match[3]) == 2) + match.expand(template) + text[match.end() :]
