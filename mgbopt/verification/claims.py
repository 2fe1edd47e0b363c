"""What an index claims: which gears are optimal at which prices."""

import math
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.arguments import Positions, read_state
from mgbopt.bandit.model import Bandit
from mgbopt.bandit.validation import Labels
from mgbopt.bandit.verdicts import ClaimedPath, Verdict, Witness
from mgbopt.errors import ModelError
from mgbopt.index.result import IndexResult
from mgbopt.support.numbers import as_array, as_list, read_numbers
from mgbopt.support.types import Array


class Fault(NamedTuple):
    """A wrong claim."""

    reason: str
    state: int
    gear: int
    price: float | None


class Claims(NamedTuple):
    """Claim k says that in `states[k]`, `gears[k]` is optimal at every price from `low[k]` to `high[k]`."""

    states: Array
    gears: Array
    low: Array
    high: Array
    witness: Witness | None = None
    lowest_price: float = -math.inf

    @property
    def prices(self) -> Array:
        """The distinct finite ends. With none, the infinite ones alone would leave the costs unchecked."""
        ends = np.unique([self.low, self.high])
        return ends[np.isfinite(ends)] if np.isfinite(ends).any() else np.zeros(1)

    def above(self, price: float) -> "Claims":
        """Return the claims about the prices above this one."""
        if price == -math.inf:
            return self
        kept, witness = self.high > price, self.witness
        witness = witness if witness is not None and witness.prices[0] >= price else None
        return Claims(self.states[kept], self.gears[kept], self.low[kept].clip(price), self.high[kept], witness, price)


def claims_of_table(bandit: Bandit, table: Array, chosen: Array, every_gear: bool = False) -> Claims | Fault:
    """Return a table's claims: gear a between its entries a+1 and a. With `every_gear`, also where those are equal."""
    table, labels = np.where(chosen[:, None], table, np.nan), Labels(bandit.states, bandit.gears)
    empty = np.isnan(table) & chosen[:, None]
    if empty.any():
        state, column = np.argwhere(empty)[0].tolist()
        return Fault(f"The table has no value for {labels.place(state, column + 1)}.", state, column + 1, None)
    lower, upper = table[:, :-1], table[:, 1:]
    crossed = (upper > lower) & ~np.isclose(upper, lower, 1e-9, 0)  # equal entries may cross by a rounding
    if crossed.any():
        state, column = np.argwhere(crossed)[0].tolist()
        price = float(table[state, column + 1])
        reason = f"The value of {labels.place(state, column + 2)}, price {price:.10g}, is above the gear's below it."
        return Fault(reason, state, column + 2, price)
    return _between_entries(table, bandit.available & every_gear)


def claims_of_result(bandit: Bandit, result: IndexResult, chosen: Array) -> Claims | Fault:
    """Return a result's claims: its table; and if it is "not_indexable", its path and its witness too."""
    table = read_table(bandit, result.values, chosen)
    if result.verdict != Verdict.NOT_INDEXABLE:
        return claims_of_table(bandit, table, chosen, result.verdict == Verdict.INDEXABLE)
    if (path := result.path) is None:  # it stopped at its witness, which is then all that it claims
        assert result.witness is not None
        prices, state = np.array(result.witness.prices), result.witness.state
        return Claims(np.full(2, state), np.array(result.witness.gears), prices, prices, result.witness)
    states, gears, low, high = path.stretches()
    between = _between_entries(table, np.zeros(bandit.cost.shape, dtype=bool))[:4]
    parts = between, (states, gears, low, high), (path.states, path.gears_at, path.prices, path.prices)
    states, gears, low, high = map(np.concatenate, zip(*parts, strict=True))
    kept = chosen[states]
    return Claims(states[kept], gears[kept], low[kept], high[kept], result.witness)


def _between_entries(table: Array, at_one_price: Array) -> Claims:
    ends = np.pad(table, ((0, 0), (1, 1)), constant_values=(math.inf, -math.inf))
    low, high = ends[:, 1:], ends[:, :-1]
    states, gears = np.nonzero((low < high) | (at_one_price & np.isfinite(low) & np.isfinite(high)))
    return Claims(states, gears, np.minimum(low, high)[states, gears], high[states, gears])


def claimed_path(claims: Claims, state_count: int) -> tuple[ClaimedPath, Array] | None:
    """Return the one path that the claims describe, if they do; and the prices at which they claim something more."""
    is_point, prices = claims.low == claims.high, claims.prices
    intervals = np.c_[claims.states, claims.low, claims.high, claims.gears][~is_point]
    states, low, high, gears = np.unique(intervals, axis=0).T
    states, gears = states.astype(np.int64), gears.astype(np.int64)
    is_first, is_last = np.diff(states, prepend=-1) > 0, np.diff(states, append=state_count) > 0
    follows = np.where(is_first, low == claims.lowest_price, low == np.roll(high, 1)) & ((high == np.inf) == is_last)
    if is_first.sum() != state_count or not follows.all():
        return None
    changes = np.flatnonzero(~is_first)[np.argsort(low[~is_first], kind="stable")]
    path = ClaimedPath(gears[is_first], prices, np.searchsorted(prices, low[changes]), states[changes], gears[changes])
    ends = {*zip(states, gears, low, strict=True), *zip(states, gears, high, strict=True)}
    points = zip(claims.states[is_point], claims.gears[is_point], claims.low[is_point], strict=True)
    return path, np.array([point[2] for point in points if point not in ends])


def read_chosen(bandit: Bandit, states: Any) -> Array:
    """Return which states are to be checked."""
    chosen = np.full(bandit.n_states, states is None)
    if isinstance(states, Positions) and len(states):
        chosen[states] = True
    elif states is not None:
        listed = as_list(states)
        if not listed or any(isinstance(state, bool | np.bool_) for state in listed):
            raise ModelError("states must list one or more positions or labels.")
        chosen[[read_state(bandit, state) for state in listed]] = True
    return chosen


def read_table(bandit: Bandit, values: Any, chosen: Array) -> Array:
    """Return an index from a table, or a function in the chosen states.

    Entries above a state's highest gear become -inf.
    """
    if callable(values):
        tops = (bandit.top_policy * chosen).tolist()
        values = [
            [values(state, gear) if k < top else math.nan for k, gear in enumerate(bandit.gears[1:])]
            for state, top in zip(bandit.states, tops, strict=True)
        ]
    array, shape = as_array(values, "values"), (bandit.n_states, bandit.n_gears - 1)
    if array.dtype == object:
        entries = [math.nan if isinstance(entry, str) and entry == "nan" else entry for entry in array.flat]
        array = np.array(entries, dtype=object).reshape(array.shape)
    table = read_numbers(array, "values")[0]
    if table.shape == shape[:1] and shape[1] == 1:
        table = table[:, None]
    if table.shape != shape:
        raise ModelError(
            f"values has shape {table.shape}, but must be {shape}: a row for each state, "
            "and a column for each gear from 1 up."
        )
    return np.where(np.arange(shape[1]) < bandit.top_policy[:, None], table, -math.inf)
