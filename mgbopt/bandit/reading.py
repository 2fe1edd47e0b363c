"""Reading a model's transitions, labels and discount."""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from mgbopt.errors import ModelError, warn
from mgbopt.support.display import listing, quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import Fractions, as_array, read_numbers
from mgbopt.support.rational import to_fraction
from mgbopt.support.types import Array

Transitions: TypeAlias = Array | tuple[sp.csr_array, ...]

_GAP_ACCURACY = 1e-7  # the relative error in 1 - discount that is worth a warning


class Entries(NamedTuple):
    """Transitions listed one by one, as files hold them. Probabilities may be fractions.

    `dense` asks for the model to hold them as an array.
    """

    gear_count: int
    state_count: int
    gear: Array
    state: Array
    next_state: Array
    probability: Array
    dense: bool = False


def read_transitions(value: Any) -> tuple[Transitions, Fractions]:
    """Return the model's own copy of its transitions: one dense array, or one sparse matrix a gear."""
    if isinstance(value, Entries):
        return _from_entries(value)
    if type(value) is not np.ndarray and sp.issparse(value):
        raise ModelError("transitions is one sparse matrix. Give a list with one matrix for each gear.")
    listed = value.ndim == 1 if isinstance(value, np.ndarray) else isinstance(value, Sequence)
    if listed and any(sp.issparse(matrix) for matrix in value):
        return _from_matrices(value), {}
    array = as_array(value, "transitions")
    _check_shape(array.shape)
    require_memory(8 * array.size, f"A dense model of {array.shape[1]:,} states", "Give sparse matrices.")
    return read_numbers(array, "transitions")


def read_labels(labels: Any, count: int, name: str) -> Sequence[Hashable]:
    """Return `count` distinct labels; the positions, if none are given."""
    if labels is None:
        return tuple(range(count))
    if isinstance(labels, str) or not hasattr(labels, "__iter__"):
        raise ModelError(f"{name} must be a list of {count} labels, not {quoted(labels)}.")
    result = tuple(labels)
    if not set(map(type, result)) <= {str, int}:
        result = tuple(_hashable(label, name) for label in result)
    if len(result) != count:
        raise ModelError(f"{name} has {len(result)} labels, but transitions has {count} {name}.")
    seen = set()
    for label in result if len(set(result)) < count else ():
        if label in seen:
            raise ModelError(f"{name} names {quoted(label)} twice. Labels must differ.")
        seen.add(label)
    return result


def read_discount(discount: Any) -> Fraction:
    """Return the discount as a fraction in (0, 1]."""
    return _discount_of_float(discount) if isinstance(discount, float) else _discount_of(discount)


@lru_cache
def _discount_of_float(discount: float) -> Fraction:
    """Return the fraction that a float discount stands for.

    It is cached, as a loop over small models would repeat it.
    """
    return _discount_of(discount)


def _discount_of(discount: Any) -> Fraction:
    try:
        fraction = None if isinstance(discount, bool) else to_fraction(discount)
    except ValueError:
        fraction = None
    if isinstance(discount, float) and 0 < discount < 1 and fraction == 1:
        fraction = Fraction(discount)  # just below 1 is still the discounted criterion
    if isinstance(discount, float) and 2.0**-46 <= 1 - discount < 1 and math.frexp(1 - discount)[0] == 0.5:
        fraction = Fraction(discount)  # 1 - 2**-29 is no decimal
    if fraction is None or not 0 < fraction <= 1:
        raise ModelError(
            f"The discount is {quoted(discount)}. Give a number above 0 and below 1, such as 0.95, "
            "or 1 for the long-run average criterion."
        )
    return fraction


def discount_as_float(discount: Any) -> float:
    """Return a valid discount as a float. One that was given as a float keeps every bit."""
    fraction = read_discount(discount)
    rounded = float(discount if isinstance(discount, float) else fraction)
    if 1 - rounded < _GAP_ACCURACY and abs(Fraction(rounded) - fraction) > _GAP_ACCURACY * (1 - fraction):
        warn(
            f"The discount is so near 1 that a float holds 1 - discount as {1 - rounded:.9g}, not "
            f"{float(1 - fraction):.9g}. Totals, and indices that grow with them, can be as far off. "
            "For the long-run average, give 1."
        )
    return rounded


def _hashable(label: Any, name: str) -> Hashable:
    if isinstance(label, np.generic | np.ndarray):
        label = label.tolist()
    if isinstance(label, list | tuple):
        return tuple(_hashable(part, name) for part in label)
    if not isinstance(label, Hashable):
        raise ModelError(f"{name} has the label {quoted(label)}. Use text, numbers or tuples of them.")
    return label


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 3 or shape[1] != shape[2] or shape[1] == 0:
        hint = ""
        if len(shape) == 3 and shape[0] == shape[2] != 0:
            hint = " This looks like [state][gear][next]: pass transitions.transpose(1, 0, 2)."
        elif len(shape) == 3 and shape[0] == shape[1] != 0:
            hint = " This looks like [state][next][gear]: pass transitions.transpose(2, 0, 1)."
        raise ModelError(
            f"transitions has shape {shape}, but must be [gear][state][next]: one square matrix a gear.{hint}"
        )
    if shape[0] < 2:
        raise ModelError(f"transitions has {shape[0]} gear, but a bandit needs at least two.")


def _from_matrices(matrices: Sequence[Any]) -> tuple[sp.csr_array, ...]:
    result: list[sp.csr_array] = []
    for gear, given in enumerate(matrices):
        if not sp.issparse(given):
            given = read_numbers(given, f"transitions[{gear}]")[0]
        _check_shape((len(matrices), *given.shape))
        if given.dtype.kind not in "biuf":
            raise ModelError(f"transitions[{gear}] must hold real numbers, not {given.dtype}.")
        if result and given.shape != result[0].shape:
            raise ModelError(f"transitions[{gear}] has shape {given.shape}, but gear 0 has {result[0].shape}.")
        matrix = sp.csr_array(given, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        result.append(matrix)
    return tuple(result)


def _from_entries(entries: Entries) -> tuple[Transitions, Fractions]:
    floats, fractions = read_numbers(entries.probability, "probability")
    positions = np.stack([entries.gear, entries.state, entries.next_state], axis=1)
    exact = {tuple(positions[k].tolist()): fraction for k, fraction in fractions.items()}
    shape = (entries.state_count, entries.state_count)
    if entries.dense:
        array = np.zeros((entries.gear_count, *shape))
        array[entries.gear, entries.state, entries.next_state] = floats
        return array, exact
    matrices = []
    for gear in range(entries.gear_count):
        is_of_gear = entries.gear == gear
        places = entries.state[is_of_gear], entries.next_state[is_of_gear]
        matrices.append(sp.coo_array((floats[is_of_gear], places), shape))
    return _from_matrices(matrices), exact


def position_of(label: Any, labels: Sequence[Hashable], noun: str) -> int:
    """Return where a label stands. Text such as "1" also names an integer label."""
    if label in labels:
        return labels.index(label)
    if isinstance(label, str) and label in (texts := list(map(str, labels))):
        return texts.index(label)
    raise ModelError(f"There is no {noun} {quoted(label)}. The {noun}s are {listing(labels)}.")
