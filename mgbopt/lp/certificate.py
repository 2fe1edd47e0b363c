"""Confirming a claimed path from its residuals, many policies at a time.

Each policy's values may come from anywhere: here, from one factorisation for a run of neighbouring policies, by
Woodbury's identity. One product with the true matrix then gives their residuals and every reduced cost.

Values are measured from a reference state's, beside a cost a period. If no residual exceeds r, a state's value is
wrong by at most 2r times its expected time to that state. This does not grow as the discount nears 1.

A certificate only confirms. It passes over whatever is wrong, tied or within its error bounds.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from mgbopt.bandit.model import Bandit, stacked_rows
from mgbopt.bandit.verdicts import ClaimedPath
from mgbopt.lp.bases.systems import ROUNDING
from mgbopt.support.types import Array

_MOST_CHANGES, _MOST_ENTRIES = 64, 200_000  # in one run: changes of gear; policies times pairs
_NEARLY_ONE = 1 - 1e-9


def middles_of(prices: Array) -> Array:
    """Return the ends of the ranges that ascending breakpoints stand for: -inf, their midpoints, and +inf."""
    return np.concatenate([[-np.inf], prices[:-1] / 2 + prices[1:] / 2, [np.inf]])


def confirmed_prices(bandit: Bandit, path: ClaimedPath, margins: Array) -> Iterator[Array]:
    """Yield, run after run, whether the path is surely the LP's between the midpoints around each of the run's prices.

    That is: one state changes gear there, to within the price's margin; and no other gear is ever optimal.
    """
    lines, count = _Lines(bandit), len(path.prices)
    middles = middles_of(path.prices)
    starts, policy, first = np.searchsorted(path.steps, np.arange(count + 1)), path.first, 0
    longest = max(8, min(_MOST_CHANGES, _MOST_ENTRIES // bandit.cost.size))
    while first < count:
        end = min(first + longest, int(np.searchsorted(starts, starts[first] + _MOST_CHANGES, "right")) - 1)
        policies = np.tile(policy, (max(end - first, 1) + 1, 1))
        for change in range(starts[first], starts[max(end, first + 1)]):
            policies[path.steps[change] - first + 1 :, path.states[change]] = path.gears[change]
        if end == first:  # too many changes at one price
            yield np.zeros(1, dtype=bool)
        else:
            with np.errstate(all="ignore"):
                found = _confirm(lines, policies, path.prices[first:end], margins[first:end], middles[first : end + 1])
            yield found
        policy, first = policies[-1], max(end, first + 1)


def _confirm(lines: "_Lines", policies: Array, prices: Array, margins: Array, middles: Array) -> Array:
    """Return whether the path is confirmed at each price between these policies."""
    (reduced, error), steps = lines.of(policies), np.arange(len(prices))
    is_other = lines.available & (np.arange(len(lines.available))[:, None] != policies[:, None])

    def all_lose(count: int, cost_weight: Array, price: Array, price_error: Array) -> Array:
        weight, price, price_error = (numbers[:, None, None] for numbers in (cost_weight, price, price_error))
        least = weight * (reduced[0, :count] - error[0, :count]) + price * reduced[1, :count]
        least -= (np.abs(price) + price_error) * error[1, :count] + price_error * np.abs(reduced[1, :count])
        return ((least > 0) | ~is_other[:count]).all(axis=(1, 2))

    is_end = np.isinf(middles)  # there only the resource counts
    holds = all_lose(len(policies), 1.0 * ~is_end, np.where(is_end, np.sign(middles), middles), np.zeros(len(middles)))
    changed = policies[1:] != policies[:-1]
    state = changed.argmax(axis=1)
    move = steps, policies[steps + 1, state], state
    (cost, slope), (cost_error, slope_error) = reduced[:, *move], error[:, *move]
    crossing = -cost / slope
    price_error = (cost_error + np.abs(crossing) * slope_error) / (-slope - slope_error)
    is_other[move] = False
    is_alone = all_lose(len(prices), np.ones(len(prices)), crossing, price_error) & (changed.sum(axis=1) == 1)
    is_placed = (price_error >= 0) & (np.abs(crossing - prices) + price_error <= margins)
    is_placed &= (middles[:-1] < crossing - price_error) & (crossing + price_error < middles[1:])
    return holds[:-1] & holds[1:] & is_alone & is_placed


class _Lines:
    """Reduced costs as lines in the price. Tables here are `[cost or resource][policy][gear][state]`."""

    def __init__(self, bandit: Bandit) -> None:
        count, self._discount, self.available = bandit.n_states, bandit.discount, bandit.available.T
        self._rows = stacked_rows(bandit) if bandit.is_sparse else np.reshape(bandit.transitions, (-1, count))
        tables = np.array([bandit.cost.T, bandit.resource.T])
        offsets = np.clip(0, tables.min(axis=(1, 2)), tables.max(axis=(1, 2)))[:, None, None]
        self._tables, self._own_error = (tables - offsets)[:, None], ROUNDING * np.abs(tables)[:, None]
        self._states, self._reference, self._usual_time = np.arange(count), 0, 0.0

    def of(self, policies: Array) -> tuple[Array, Array]:
        """Return the reduced costs under policies that differ in few states, and bounds on their errors; NaN
        for none.
        """
        values = self._candidates(policies)
        if not 0 < values[2, 0].max() <= 4 * self._usual_time:  # the reference state has become rare
            self._reference = self._most_visited(policies[0])
            values = self._candidates(policies)
            self._usual_time = np.nan_to_num(values[2, 0].max(), nan=0, posinf=0)
        rates, values[..., self._reference] = values[:2, :, self._reference].copy(), 0
        onward, first_pair = self._onward(values), np.arange(len(policies))[:, None] * self.available.size
        first_pair = first_pair + policies * len(self._states) + self._states

        def chosen(table: Array) -> Array:
            return table.reshape(len(table), -1).take(first_pair, axis=1)

        # The times prove themselves: if t ≥ 0 and t - βPt ≥ 1/2, the true times are at most 2t.
        times, gaps = values[2], values[2] - chosen(onward[2:])[0] - ROUNDING * values[2]
        gaps[:, self._reference] = 1
        is_sound = ((gaps >= 0.5) & (times >= 0)).all(axis=1)
        merits, error = self._tables + onward[:2], self._own_error + ROUNDING * self._onward(np.abs(values[:2]))
        own_merit, own_error = chosen(merits), chosen(error)
        residuals = np.abs(own_merit - values[:2] - rates[..., None]) + own_error + ROUNDING * np.abs(values[:2])
        largest = np.where(is_sound, residuals.max(axis=2) + ROUNDING * np.abs(rates), np.nan)
        error += own_error[:, :, None] + 4 * largest[..., None, None] * (onward[2] + chosen(onward[2:])[0, :, None])
        return merits - own_merit[:, :, None], error

    def _onward(self, values: Array) -> Array:
        """Return the discounted expectation after each gear."""
        flat = self._discount * values.reshape(-1, values.shape[-1])
        rows = self._rows
        product = np.array([rows @ of_policy for of_policy in flat]) if sp.issparse(rows) else flat @ rows.T
        return product.reshape(*values.shape[:-1], *self.available.shape)

    def _candidates(self, policies: Array) -> Array:
        """Return, as `[3][policy][state]`, the values of cost and of resource, and the times to the reference state.

        In that state's place, a value holds the amount a period.
        """
        try:
            return self._by_woodbury(policies)
        except (np.linalg.LinAlgError, RuntimeError):  # exactly singular
            return np.full((3, *policies.shape), np.nan)

    def _by_woodbury(self, policies: Array) -> Array:
        count, reference, base = len(self._states), self._reference, policies[0]
        changing = np.flatnonzero((policies != base).any(axis=0))
        units = np.zeros((count, 1 + len(changing)))
        units[[reference, *changing], np.arange(units.shape[1])] = 1
        charges = self._tables[:, 0, base, self._states]
        solved = self._solve(base, np.hstack([charges.T, units]))
        known, responses = solved[:, :3], solved[:, 3:]
        relative = np.where(self._states[:, None] == reference, 0, solved)
        pairs = np.arange(len(self.available))[:, None] * count + changing
        onward = (self._discount * (self._rows[pairs.ravel()] @ relative)).reshape(*pairs.shape, solved.shape[1])
        onward[..., :2] += self._tables[:, 0][..., changing].transpose(1, 2, 0)
        places = np.arange(len(changing))
        steps = onward[policies[:, changing], places] - onward[base[changing], places]
        weights = np.linalg.solve(np.eye(len(changing)) - steps[..., 3:], steps[..., :3])
        values = weights.transpose(2, 0, 1).reshape(3 * len(policies), -1) @ responses.T
        values = values.reshape(3, *policies.shape) + known.T[:, None]
        values[2] /= -values[2, :, reference, None]
        return values

    def _solve(self, policy: Array, charges: Array) -> Array:
        """Solve the equations I - βP, with ones in the reference state's column."""
        count, is_reference = len(policy), self._states == self._reference
        matrix = self._rows[policy * count + self._states]
        if not sp.issparse(matrix):
            return np.linalg.solve(np.where(is_reference, 1, np.eye(count) - self._discount * matrix), charges)
        ones = sp.csc_array((np.ones(count), (self._states, np.full(count, self._reference))), (count, count))
        system = (sp.eye_array(count) - self._discount * matrix) @ sp.diags_array(1.0 * ~is_reference) + ones
        return splu(sp.csc_array(system)).solve(charges)

    def _most_visited(self, policy: Array) -> int:
        count = len(policy)
        matrix = min(self._discount, _NEARLY_ONE) * self._rows[policy * count + self._states]
        if sp.issparse(matrix):
            return int(splu(sp.csc_array(sp.eye_array(count) - matrix)).solve(np.ones(count), "T").argmax())
        return int(np.linalg.solve(np.eye(count) - matrix.T, np.ones(count)).argmax())
