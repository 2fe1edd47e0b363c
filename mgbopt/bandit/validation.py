"""Reading a model's tables, and applying its rules. Each failure names the state and the gear."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit import rules
from mgbopt.bandit.gears import lowest_gears
from mgbopt.bandit.reading import Transitions, read_labels
from mgbopt.bandit.rules import Broken
from mgbopt.errors import ModelError
from mgbopt.support.display import quoted
from mgbopt.support.numbers import Fractions, as_array, read_numbers
from mgbopt.support.types import Array


class Labels(NamedTuple):
    """`Labels` holds the names of a model's states and gears, as messages use them."""

    states: Sequence[Hashable]
    gears: Sequence[Hashable]

    @classmethod
    def read(cls, states: Any, gears: Any, shape: tuple[int, ...]) -> "Labels":
        """Return a user's labels for tables of this `[state][gear]` shape."""
        return cls(read_labels(states, shape[0], "states"), read_labels(gears, shape[1], "gears"))

    def place(self, state: int, gear: int) -> str:
        """Return words such as "state 'worn', gear 2"."""
        return f"state {quoted(self.states[state])}, gear {quoted(self.gears[gear])}"


class RowError(ModelError):
    """A fault in one (state, gear), whose positions let a file reader add the line."""

    def __init__(self, message: str, state: int = 0, gear: int = 0) -> None:
        super().__init__(message)
        self.state, self.gear = int(state), int(gear)


def read_table(value: Any, name: str, labels: Labels) -> tuple[Array, Fractions]:
    """Return a [state][gear] table. Resources may also be given as [gear] alone."""
    table, fractions = read_numbers(value, name)
    shape = (len(labels.states), len(labels.gears))
    if name == "resource" and table.shape == shape[1:]:
        spread = {(state, *gear): f for gear, f in fractions.items() for state in range(shape[0])}
        return table[None].repeat(shape[0], axis=0), dict(spread)
    if table.shape != shape:
        hint = ""
        if table.shape == shape[::-1]:
            hint = f" It looks transposed: pass {name}.T."
        elif table.shape == shape[:1]:
            hint = f" For one value a state, pass np.repeat({name}[:, None], {shape[1]}, axis=1)."
        raise ModelError(f"{name} has shape {table.shape}, but must be [state][gear], {shape}.{hint}")
    return table, fractions


def _read_controllable(value: Any, count: int) -> Array:
    """Return one boolean a state."""
    flags = as_array(value, "controllable")
    if flags.shape != (count,) or not holds_booleans(flags):
        raise ModelError(f"controllable must be a list of {count} booleans, one for each state.")
    return flags.astype(bool)


def read_available(available: Any, controllable: Any, shape: tuple[int, ...]) -> Array:
    """Return a new `[state][gear]` table of the gears that the user allows."""
    if available is None:
        table = np.ones(shape, dtype=bool)
    else:
        given = as_array(available, "available")
        if given.shape != shape or not holds_booleans(given):
            raise ModelError(f"available must be booleans of shape {shape}: [state][gear].")
        table = np.array(given, dtype=bool, order="C")
    if controllable is not None:
        table[~_read_controllable(controllable, shape[0]), 1:] = False
    return table


def holds_booleans(array: Array) -> bool:
    """Return whether every entry is True, False, 1 or 0."""
    return array.dtype == bool or (array.dtype.kind in "iuf" and bool(np.isin(array, (0, 1)).all()))


def admit(
    transitions: Transitions,
    cost: Array,
    resource: Array,
    available: Array,
    labels: Labels,
    normalize: bool,
    ordered: bool,
) -> Transitions:
    """Apply the model's rules in place, and return its transitions. A broken rule raises `RowError`."""
    if isinstance(transitions, np.ndarray):
        broken, state, gear = rules.admit_dense(transitions, cost, resource, available, normalize, ordered)
    else:
        rules.settle_gears(cost, resource, available)
        transitions = _with_copies_of_lowest(transitions, available)
        broken, state, gear = _admit_sparse_rows(transitions, normalize)
        if not broken:
            same_rows = _have_same_rows(transitions, np.flatnonzero((resource == resource[:, :1]).all(axis=1)))
            broken, state, gear = rules.admit_states(cost, resource, available, same_rows, ordered)
    if not broken:
        return transitions
    if broken in (Broken.PROBABILITY, Broken.ROW_SUM) and not available[state, gear]:  # a copy of the lowest
        broken, gear = (broken, available[state].argmax()) if available[state].any() else (Broken.NO_GEAR, 0)
    if broken in (Broken.PROBABILITY, Broken.ROW_SUM):
        raise RowError(_explain_row(transitions[gear], state, labels.place(state, gear), labels), state, gear)
    raise RowError(_explain_tables(broken, cost, resource, available, labels, state, gear), state, gear)


def falls_out_of_order(resource: Array, available: Array) -> Array:
    """Return, as `[state][gear - 1]`, which gears use no more resource than a lower one."""
    most_below = np.maximum.accumulate(np.where(available, resource, -np.inf), axis=1)[:, :-1]
    return available[:, 1:] & (resource[:, 1:] <= most_below)


def out_of_order(resource: Array, available: Array, labels: Labels) -> str | None:
    """Return a sentence on the first gear that uses no more resource than a lower one; None if there is none."""
    faults = falls_out_of_order(resource, available)
    if not faults.any():
        return None
    state, column = np.argwhere(faults)[0]
    return _explain_order(resource, available, labels, state, column + 1)


def _with_copies_of_lowest(transitions: tuple[sp.csr_array, ...], available: Array) -> tuple[sp.csr_array, ...]:
    if available.all():
        return transitions
    count, stacked, lowest = len(available), sp.vstack(transitions, format="csr"), lowest_gears(available)
    return tuple(
        matrix if has.all() else stacked[np.where(has, gear, lowest) * count + np.arange(count)]
        for gear, (matrix, has) in enumerate(zip(transitions, available.T, strict=True))
    )


def _admit_sparse_rows(transitions: tuple[sp.csr_array, ...], normalize: bool) -> tuple[Broken, int, int]:
    for gear, matrix in enumerate(transitions):
        broken, state = rules.admit_sparse_rows(matrix.indptr.astype(np.int64), matrix.data, normalize)
        if broken:
            return broken, state, gear
        matrix.eliminate_zeros()
    return Broken.NONE, 0, 0


def _have_same_rows(transitions: tuple[sp.csr_array, ...], suspects: Array) -> Array:
    same = np.zeros(transitions[0].shape[0], dtype=bool)
    if len(suspects):
        first = transitions[0][suspects]
        same[suspects] = sum((matrix[suspects] != first).sum(axis=1) for matrix in transitions[1:]) == 0
    return same


def _explain_row(matrix: Any, state: int, place: str, labels: Labels) -> str:
    row = matrix[[state]].toarray()[0] if sp.issparse(matrix) else matrix[state]
    with np.errstate(invalid="ignore", over="ignore"):
        total, column_sums = row.sum(), matrix.sum(axis=0)
    if not np.isfinite(total) or (row < 0).any():
        to = int(np.argmax(~np.isfinite(row) | (row < 0) | (row > 1e300)))
        return (
            f"The probability from {place} to state {quoted(labels.states[to])} is {row[to]:.10g}. "
            "Give a number from 0 to 1."
        )
    remedy = "Correct them, or pass normalize=True to rescale every row."
    if total == 0:
        remedy = "Give at least one next state."
    elif np.allclose(column_sums, 1):
        remedy = "The columns sum to 1, so the matrix looks transposed: rows must be [state][next]."
    return f"The probabilities of {place} sum to {total:.10g}, not 1. {remedy}"


def _explain_tables(
    broken: Broken, cost: Array, resource: Array, available: Array, labels: Labels, state: int, gear: int
) -> str:
    place = labels.place(state, gear)
    if broken == Broken.NO_GEAR:
        name = quoted(labels.states[state])
        return f"State {name} has no gear: each is not available, or has an infinite cost. Keep one."
    if broken == Broken.COST:
        return f"The cost of {place} is {cost[state, gear]}. Give a finite number."
    if broken == Broken.RESOURCE:
        remedy = "It must not be negative." if np.isfinite(resource[state, gear]) else "Give a finite number."
        return f"The resource of {place} is {resource[state, gear]:.10g}. {remedy}"
    return (
        f"{_explain_order(resource, available, labels, state, gear)} It must increase with the gear: reorder the "
        "gears, mark the state as not controllable, or do without an index and give the model ordered=False."
    )


def _explain_order(resource: Array, available: Array, labels: Labels, state: int, gear: int) -> str:
    lower = np.flatnonzero(available[state, :gear])[-1]
    return (
        f"The resource of {labels.place(state, gear)} is {resource[state, gear]:.10g}, and "
        f"gear {quoted(labels.gears[lower])} uses {resource[state, lower]:.10g}."
    )
