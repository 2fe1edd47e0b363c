"""Turning what users pass into arrays of floats, and keeping the fractions that floats would lose."""

import math
from collections.abc import Iterable
from fractions import Fraction
from numbers import Integral
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from mgbopt.errors import ModelError
from mgbopt.support.display import quoted
from mgbopt.support.rational import to_fraction
from mgbopt.support.types import Array

_INFINITIES = ("inf", "+inf", "-inf")
_ROOMY_EXPONENT = 256


Fractions: TypeAlias = dict[tuple[int, ...], Fraction]


def as_array(value: Any, name: str) -> Array:
    """Return `value` as a rectangular array of any type, without a copy where it is one already."""
    if type(value) is np.ndarray and value.dtype.kind not in "US":
        return value
    if sp.issparse(value):
        value = value.toarray()
    try:
        array = np.asarray(value)
        # NumPy would turn the floats of a list that also holds text into text.
        return np.asarray(value, dtype=object) if array.dtype.kind in "US" else array
    except ValueError:
        raise ModelError(f"The rows of {name} differ in length. Give a rectangular array.") from None


def read_numbers(value: Any, name: str) -> tuple[Array, Fractions]:
    """Return a new array of floats, and by position the nonzero entries that were given exactly."""
    array = as_array(value, name)
    if array.dtype.kind not in "biufO":
        raise ModelError(f"{name} must hold real numbers, not {array.dtype}.")
    if array.dtype.kind != "O":
        return np.array(array, dtype=float, order="C"), {}
    floats, fractions = np.empty(array.shape), {}
    for position, entry in np.ndenumerate(array):
        if entry is None or isinstance(entry, float):
            floats[position] = math.nan if entry is None else entry
            continue
        if isinstance(entry, str) and entry in _INFINITIES:  # as strict JSON has to spell them
            floats[position] = float(entry)
            continue
        try:
            fraction = to_fraction(entry)
            floats[position] = float(fraction)
        except (ValueError, OverflowError):
            place = "".join(f"[{k}]" for k in position)
            raise ModelError(
                f"{name}{place} is {quoted(entry)}, which is not a finite number. Write it like 0.25 or 1/4."
            ) from None
        if fraction:
            fractions[position] = fraction
    return floats, fractions


def as_list(given: Any) -> list[Any]:
    """Return one item, or several, as a list. A text is one item, and None is none."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def read_whole_number(value: Any, name: str, least: int = 1) -> int:
    """Return a count, checked as a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{name} is {quoted(value)}. Give a whole number from {least} up.")
    return int(value)


def require_share(value: float, name: str, example: str) -> None:
    """Refuse a tolerance, or the like, that is not between 0 and 1."""
    if not 0 < value < 1:
        raise ModelError(f"{name} is {quoted(value)}. Give a number above 0 and below 1, such as {example}.")


def first_true(mask: Array) -> int | None:
    """Return the position of the first true entry, if there is one."""
    return int(mask.argmax()) if mask.any() else None


def exponent_of(table: Array) -> int:
    """Return the power of two that all finite entries are below in size."""
    return math.frexp(np.abs(table).max(initial=0, where=np.isfinite(table)))[1]


def rescaled(table: Array) -> Array:
    """Return the numbers exactly in proportion, at a size at which sums cannot overflow, nor small entries
    underflow.
    """
    return np.ldexp(table, _ROOMY_EXPONENT - exponent_of(table))


def require_finite(*totals: Any) -> None:
    """Refuse an answer that has overflowed."""
    if not all(np.isfinite(total).all() for total in totals):
        raise ModelError(
            "The totals are beyond the range of floats. Use larger units; or, to forbid a gear, give it the cost inf."
        )
