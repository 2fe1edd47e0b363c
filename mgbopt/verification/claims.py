"""What an index claims: which gears are optimal at which prices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit import Bandit
from mgbopt.errors import ModelError
from mgbopt.index.path import Path
from mgbopt.index.result import IndexResult, require_path
from mgbopt.inputs import as_array, read_numbers
from mgbopt.types import Array
from mgbopt.validation import Labels
from mgbopt.verdicts import Verdict, Witness


class Fault(NamedTuple):
    """A wrong claim."""

    reason: str
    state: int
    gear: int
    price: float | None


class Claims(NamedTuple):
    """`optimal(price)` gives `[state][gear]` booleans: the gears claimed at, just below and just above it."""

    prices: Array
    optimal: Callable[[float], Array]
    witness: Witness | None = None


def claims_of_table(bandit: Bandit, values: Any, every_gear: bool = False) -> Claims | Fault:
    """A table claims gear a between its entries a+1 and a. With `every_gear`, also where those are equal."""
    table = _read_table(bandit, values)
    labels, free = Labels(bandit.states, bandit.gears), bandit.controllable[:, None]
    for state, column in np.argwhere(np.isnan(table) & free)[:1].tolist():
        return Fault(f"The table has no value for {labels.place(state, column + 1)}.", state, column + 1, None)
    table = np.where(free, table, -math.inf)
    lower, upper = table[:, :-1], table[:, 1:]
    crossed = (upper > lower) & ~np.isclose(upper, lower, 1e-9, 0)  # equal entries may cross by a rounding
    for state, column in np.argwhere(crossed)[:1].tolist():
        price = float(table[state, column + 1])
        reason = f"The value of {labels.place(state, column + 2)}, price {price:.10g}, is above the gear's below it."
        return Fault(reason, state, column + 2, price)
    gears = np.arange(bandit.n_gears)

    def optimal(price: float) -> Array:
        price = float(np.clip(price, -np.finfo(float).max, np.finfo(float).max))
        lowest, highest = (table > price).sum(axis=1)[:, None], (table >= price).sum(axis=1)[:, None]
        return (gears >= lowest) & (gears <= highest) if every_gear else (gears == lowest) | (gears == highest)

    return Claims(_at_least_one(table[np.isfinite(table)]), optimal)


def claims_of_result(bandit: Bandit, result: IndexResult) -> Claims | Fault:
    """A result claims its table; if it is "not_indexable", its path and its witness too."""
    if result.verdict != Verdict.NOT_INDEXABLE:
        return claims_of_table(bandit, result.values, result.verdict == Verdict.INDEXABLE)
    table, path = _read_table(bandit, result.values), require_path(result)
    gears, tabled = np.arange(bandit.n_gears), np.logical_not(np.isnan(table).any(axis=1, keepdims=True))

    def optimal(price: float) -> Array:
        claimed = np.zeros(bandit.cost.shape, dtype=bool)
        for policy in _policies_around(path, price):
            claimed |= gears == policy[:, None]
        if math.isfinite(price):
            for policy in ((table > price).sum(axis=1), (table >= price).sum(axis=1)):
                claimed |= (gears == policy[:, None]) & tabled
        return claimed

    return Claims(_at_least_one(np.concatenate([path.prices, table[np.isfinite(table)]])), optimal, result.witness)


def _policies_around(path: Path, price: float) -> tuple[Array, Array, Array]:
    before, after = path.first.copy(), path.first.copy()
    for policy, reached in ((before, path.prices < price), (after, path.prices <= price)):
        policy[path.states[reached]] = path.gears_after[reached]  # the last of repeated states wins
    return before, path.policy(price), after


def _at_least_one(prices: Array) -> Array:
    """The distinct prices. With none, the ends alone would leave the costs unchecked."""
    return np.unique(prices) if len(prices) else np.zeros(1)


def _read_table(bandit: Bandit, values: Any) -> Array:
    array, shape = as_array(values, "values"), (bandit.n_states, bandit.n_gears - 1)
    if array.dtype == object:
        spelled = {"inf": math.inf, "+inf": math.inf, "-inf": -math.inf, "nan": math.nan}
        entries = [spelled.get(entry, entry) if isinstance(entry, str) else entry for entry in array.flat]
        array = np.array(entries, dtype=object).reshape(array.shape)
    table = read_numbers(array, "values")[0]
    if table.shape == shape[:1] and shape[1] == 1:
        table = table[:, None]
    if table.shape != shape:
        raise ModelError(
            f"values has shape {table.shape}, but must be {shape}: a row for each state, "
            "and a column for each gear from 1 up."
        )
    return table
