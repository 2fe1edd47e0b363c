"""The rules that a model must keep. Each failure names the state and the gear."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mgbopt.display import quoted
from mgbopt.errors import ModelError
from mgbopt.inputs import Fractions, Transitions, as_array, read_numbers
from mgbopt.types import Array

ROW_SUM_TOLERANCE = 1e-6
ROW_SUM_ROUNDING = 2e-15  # sums this close to 1 are left alone, so that saving and loading changes no bit


class Labels(NamedTuple):
    """The names that messages use."""

    states: Sequence[Hashable]
    gears: Sequence[Hashable]

    def place(self, state: int, gear: int) -> str:
        """Words such as "state 'worn', gear 2"."""
        return f"state {quoted(self.states[state])}, gear {quoted(self.gears[gear])}"


class RowError(ModelError):
    """A fault in one (state, gear), whose positions let a file reader add the line."""

    def __init__(self, message: str, state: int = 0, gear: int = 0) -> None:
        super().__init__(message)
        self.state, self.gear = int(state), int(gear)


def read_table(value: Any, name: str, labels: Labels) -> tuple[Array, Fractions]:
    """A [state][gear] table. Resources may also be given as [gear] alone."""
    table, fractions = read_numbers(value, name)
    shape = (len(labels.states), len(labels.gears))
    if name == "resource" and table.shape == shape[1:]:
        spread = {(state, *gear): f for gear, f in fractions.items() for state in range(shape[0])}
        return np.tile(table, (shape[0], 1)), dict(spread)
    if table.shape != shape:
        hint = ""
        if table.shape == shape[::-1]:
            hint = f" It looks transposed: pass {name}.T."
        elif table.shape == shape[:1]:
            hint = f" For one value a state, pass np.repeat({name}[:, None], {shape[1]}, axis=1)."
        raise ModelError(f"{name} has shape {table.shape}, but must be [state][gear], {shape}.{hint}")
    return table, fractions


def read_controllable(value: Any, count: int) -> Array:
    """One boolean a state."""
    if value is None:
        return np.ones(count, dtype=bool)
    flags = as_array(value, "controllable")
    if flags.shape != (count,) or flags.dtype.kind not in "biuf" or not np.isin(flags, (0, 1)).all():
        raise ModelError(f"controllable must be a list of {count} booleans, one for each state.")
    return flags.astype(bool)


def copy_gear_zero(transitions: Transitions, fixed: Array) -> Transitions:
    """Give every gear of the `fixed` states gear 0's transitions."""
    if isinstance(transitions, np.ndarray):
        transitions[1:, fixed] = transitions[0, fixed]
        return transitions
    if not fixed.any():
        return transitions
    rows = np.arange(len(fixed)) + len(fixed) * fixed
    others = (sp.vstack([matrix, transitions[0]], format="csr")[rows] for matrix in transitions[1:])
    return (transitions[0], *others)


def check_finite(table: Array, name: str, labels: Labels) -> None:
    """Refuse NaN and infinity."""
    for state, gear in np.argwhere(~np.isfinite(table))[:1]:
        message = f"The {name} of {labels.place(state, gear)} is {table[state, gear]}. Give a finite number."
        raise RowError(message, state, gear)


def make_stochastic(transitions: Transitions, labels: Labels, normalize: bool) -> None:
    """Check each row of probabilities, and rescale it in place to sum to 1."""
    for gear, matrix in enumerate(transitions):
        dense = isinstance(matrix, np.ndarray)
        with np.errstate(invalid="ignore", over="ignore"):
            sums = matrix.sum(axis=1) if dense else matrix.astype(np.longdouble).sum(axis=1).astype(float)
            broken = ~np.isfinite(sums)
            if not (matrix if dense else matrix.data).min(initial=0) >= 0:
                broken |= (matrix < 0).sum(axis=1) > 0
        for state in np.flatnonzero(broken)[:1]:
            row = matrix[state] if dense else matrix[[state]].toarray()[0]
            to = int(np.argmax(~np.isfinite(row) | (row < 0)))
            raise RowError(
                f"The probability from {labels.place(state, gear)} to state {quoted(labels.states[to])} "
                f"is {row[to]:.10g}. Give a number from 0 to 1.",
                state,
                gear,
            )
        excess = np.abs(sums - 1)
        for state in np.flatnonzero(sums == 0 if normalize else excess > ROW_SUM_TOLERANCE * (1 + 1e-9))[:1]:
            remedy = "Correct them, or pass normalize=True to rescale every row."
            if sums[state] == 0:
                remedy = "Give at least one next state."
            elif np.allclose(matrix.sum(axis=0), 1):
                remedy = "The columns sum to 1, so the matrix looks transposed: rows must be [state][next]."
            message = f"The probabilities of {labels.place(state, gear)} sum to {sums[state]:.10g}, not 1."
            raise RowError(f"{message} {remedy}", state, gear)
        divisor = np.where(excess > ROW_SUM_ROUNDING, sums, 1.0)
        if not dense:
            matrix.data /= np.repeat(divisor, np.diff(matrix.indptr))
        elif (divisor != 1).any():
            matrix /= divisor[:, None]


def alike_in_all_gears(transitions: Transitions, cost: Array, resource: Array) -> Array:
    """Which states offer no choice, because their gears are identical in all three respects."""
    alike = np.all((cost == cost[:, :1]) & (resource == resource[:, :1]), axis=1)
    suspects = np.flatnonzero(alike)
    for matrix in transitions[1:] if len(suspects) else ():
        alike[suspects] &= (matrix[suspects] != transitions[0][suspects]).sum(axis=1) == 0
    return alike


def check_resource(resource: Array, controllable: Array, labels: Labels) -> None:
    """Resources are not negative, and rise strictly with the gear."""
    for state, gear in np.argwhere(resource < 0)[:1]:
        message = f"The resource of {labels.place(state, gear)} is {resource[state, gear]:.10g}."
        raise RowError(f"{message} It must not be negative.", state, gear)
    for state, lower in np.argwhere((np.diff(resource) <= 0) & controllable[:, None])[:1]:
        raise RowError(
            f"The resource of {labels.place(state, lower + 1)} is {resource[state, lower + 1]:.10g}, and "
            f"gear {quoted(labels.gears[lower])} uses {resource[state, lower]:.10g}. It must increase with "
            "the gear: reorder the gears, or mark the state as not controllable.",
            state,
            lower + 1,
        )
