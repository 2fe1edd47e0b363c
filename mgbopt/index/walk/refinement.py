"""More digits for the few prices near zero, on a path that is otherwise certain.

Such a price is a small difference of ordinary costs. Walking again with more digits would take many times as long as
the walk. One rough solve, corrected by its measured residuals, leaves only the rounding of the model's numbers.
A sparse model's policy is solved in wide floats instead.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.linalg import blas

from mgbopt.bandit.model import Bandit, stacked_rows
from mgbopt.bandit.rationals import exact_discount
from mgbopt.bandit.tolerances import ACCURACY, CERTAIN, EPSILON
from mgbopt.engines.dense.factors import Factors
from mgbopt.engines.moves import move_to
from mgbopt.engines.wide import WideEngine
from mgbopt.index.walk.recording import has_few_digits
from mgbopt.index.walk.state import Walk
from mgbopt.support.compilation import lazy_kernel, summing, unfused
from mgbopt.support.types import Array

_MOST_PRICES = 256  # more would take longer than the extended engine
_MOST_CHANGES = 64  # of gear, from the policy that was factorised
_ROUGHLY = 1e-8  # the relative error of a solve; the answer has its square


def refine_small_prices(
    bandit: Bandit, walk: Walk, solvers: Callable[[int], Iterator[WideEngine]] | None = None
) -> None:
    """Compute the imprecise prices of a finished walk again: by wide floats, if `solvers` for those are given.

    If all then have their digits, it is no longer imprecise.
    """
    status, points = walk.status, walk.points[: walk.status.events + 1]
    prices, price_errors = points["price"][1:], points["price_error"][1:]
    imprecise = np.flatnonzero(price_errors > ACCURACY * np.abs(prices))
    totals = (("cost", status.finest_cost), ("resource", status.finest_resource))
    most = len(prices) if solvers else min(_MOST_PRICES, 8 + len(walk.first) // 5)
    if status.rests_on_tie or not 0 < len(imprecise) <= most:
        return
    if any(has_few_digits(points[name], points[f"{name}_error"], finest).any() for name, finest in totals):
        return
    solve = _WidePrices(solvers(len(imprecise))) if solvers else TiePrices(bandit)
    found = prices.copy(), price_errors.copy()
    for k in imprecise:
        near = np.abs(prices - prices[k]) <= CERTAIN * (price_errors + price_errors[k])
        if np.count_nonzero(near) > 1 and not status.in_certain_order:
            return  # the order of two events, and so the policy, is not certain
        policy, event = walk.first.copy(), walk.events[k]
        policy[walk.events["state"][:k]] = walk.events["after"][:k]  # the last one wins
        price, price_error = solve(policy, event["state"], event["after"])
        if not (price_error <= ACCURACY * abs(price) and abs(price - prices[k]) <= CERTAIN * price_errors[k]):
            return
        if price <= status.lowest_price:
            return
        found[0][k], found[1][k] = price, price_error
    _replace_prices(walk, *found)
    status.imprecise = False


def _replace_prices(walk: Walk, prices: Array, errors: Array) -> None:
    points, ascending = walk.points[1 : len(prices) + 1], np.maximum.accumulate(prices)
    for k in np.flatnonzero(ascending != points["price"]):
        values = walk.values[walk.events["state"][k]]
        values[values == points["price"][k]] = ascending[k]
    points["price"], points["price_error"] = ascending, errors + (ascending - prices)


class _WidePrices:
    """`_WidePrices` computes `TiePrices` for a sparse model, by the first of some engines that has the digits."""

    def __init__(self, engines: Iterator[WideEngine]) -> None:
        self._engines, self._engine = engines, next(engines, None)

    def __call__(self, policy: Array, state: int, gear: int) -> tuple[float, float]:
        while (engine := self._engine) is not None:
            with engine.arithmetic():
                if not engine.reset(policy):
                    break
                moves = engine.moves
                move = move_to(moves, int(np.searchsorted(moves.states, state)), gear)
                price = -moves.cost[move] / moves.resource[move]
                error = (moves.cost_error[move] + abs(price) * moves.resource_error[move]) / abs(moves.resource[move])
            if error <= EPSILON * abs(price):
                return float(price), 2 * EPSILON * abs(float(price))
            self._engine = next(self._engines, None) if abs(price) > error or error > EPSILON**2 else None
        return math.nan, math.inf


class TiePrices:
    """`TiePrices` finds the price at which a state's other gear ties with a unichain policy's, and its error.

    Values are measured from one state's, whose unknown becomes the cost a period. They need only be rough. A chain that
    mixes quickly is solved by a few products; any other by one policy's factors, which serve its neighbours too.
    """

    def __init__(self, bandit: Bandit) -> None:
        self._bandit, self._tables = bandit, np.array([bandit.cost, bandit.resource])
        self._states, self._fading = np.arange(bandit.n_states), float(1 - exact_discount(bandit))
        self._policy, self._rows = np.full(bandit.n_states, -1), np.empty((bandit.n_states,) * 2)
        self._base: Array | None = None

    def __call__(self, policy: Array, state: int, gear: int) -> tuple[float, float]:
        """Return that price, and its error."""
        changed = np.flatnonzero(policy != self._policy)
        self._rows[changed], self._policy = self._dense_rows(policy[changed], changed), policy
        other, charges = self._dense_rows(np.array([gear]), np.array([state])), self._tables[:, self._states, policy]
        gap = self._bandit.discount * (other[0] - self._rows[state])
        with np.errstate(all="ignore"):
            found = self._by_products(charges, gap, state) if self._base is None else None
            values, response, reference = found or self._by_factors(charges, gap, state)
            gains, values[:, reference] = values[:, [reference]], 0
            residuals, errors = self._residuals(charges - gains, values, self._rows, self._states)
            advantage, error = self._residuals(self._tables[:, state, [gear]] - gains, values, other, [state])
            errors += _ROUGHLY * np.abs(residuals) + 2 * EPSILON * np.abs(charges)
            cost, resource = advantage[:, 0] - residuals[:, state] + residuals @ response
            error = error[:, 0] + EPSILON * np.abs(self._tables[:, state, gear])
            cost_error, resource_error = error + errors[:, state] + errors @ np.abs(response)
            return -cost / resource, (cost_error + abs(cost / resource) * resource_error) / abs(resource)

    def _dense_rows(self, gears: Array, states: Array) -> Array:
        if isinstance(self._bandit.transitions, tuple):
            return stacked_rows(self._bandit)[gears * len(self._states) + states].toarray()
        return self._bandit.transitions[gears, states]

    def _residuals(self, charges: Array, values: Array, rows: Array, states: Any) -> tuple[Array, Array]:
        """Return, as `[table][row]`, by how much these states' equations fail, and the error of that.

        They are summed from differences of values, so what neighbouring states share, however large, causes no error.
        """
        (rises, sizes), here = np.empty((2, *charges.shape)), np.ascontiguousarray(values[:, states])
        _sum_rises(rows, np.ascontiguousarray(values), here, rises, sizes)
        faded = self._fading * here
        return charges - faded + self._bandit.discount * rises, 4 * EPSILON * (np.abs(charges) + np.abs(faded) + sizes)

    def _by_products(self, charges: Array, gap: Array, state: int) -> tuple[Array, Array, int] | None:
        """Return what `_by_factors` does; None as soon as the changes fall by less than two thirds a step."""
        is_free, discount = self._states != state, self._bandit.discount
        last, allowed = np.vstack([charges, 0 * gap]), 27.0
        while True:
            totals = charges + blas.dgemm(discount, self._rows.T, (last[:2] * is_free).T, trans_a=True).T
            onward = (gap + blas.dgemv(discount, self._rows.T, last[2])) * is_free
            onward[state] = -onward.sum()
            guess, allowed = np.vstack([totals - totals[:, [state]] * is_free, onward]), allowed / 3
            change, last = (np.abs(guess - last).max(axis=1) / (np.abs(guess).max(axis=1) + 1e-300)).max(), guess
            if change <= _ROUGHLY / 8:
                return guess[:2], guess[2], state
            if not change <= allowed:
                return None

    def _by_factors(self, charges: Array, gap: Array, state: int) -> tuple[Array, Array, int]:
        """Return the values, the change in `gap @ values` for a unit of each state's charge, and the reference state.

        Woodbury's identity allows for the few states whose gears differ from those that were factorised.
        """
        if self._base is None or np.count_nonzero(self._base != self._policy) > _MOST_CHANGES:
            system, self._base, self._reference = -self._bandit.discount * self._rows, self._policy, state
            system.flat[:: len(system) + 1] += 1
            system[:, state] = 1
            self._factors = Factors(system)
        changed, is_free = np.flatnonzero(self._base != self._policy), self._states != self._reference
        steps = self._bandit.discount * (self._rows[changed] - self._dense_rows(self._base[changed], changed)) * is_free
        values, spread = np.hsplit(self._factors.solve(np.c_[charges.T, self._states[:, None] == changed]), [2])
        feedback = np.linalg.pinv(np.eye(len(changed)) - np.einsum("ij,jk", steps, spread), 0)
        values = values + spread @ (feedback @ (steps @ values))
        row = gap * is_free + (gap * is_free) @ spread @ feedback @ steps
        return values.T, self._factors.solve_row(row), self._reference


@lazy_kernel
def _sum_rises(rows: Array, values: Array, here: Array, rises: Array, sizes: Array) -> None:
    for row in range(len(rows)):
        for table in range(len(values)):
            rises[table, row], sizes[table, row] = _rise(rows[row], values[table], here[table, row])


@summing
def _rise(chances: Array, values: Array, here: float) -> tuple[float, float]:
    """Return by how much the next state's value is expected to pass this one, and the size of those terms."""
    rise = size = 0.0
    for to in range(len(chances)):
        term = chances[to] * _difference(values[to], here)
        rise += term
        size += abs(term)
    return rise, size


@unfused
def _difference(value: float, other: float) -> float:
    """Return a difference that the compiler may not take apart when it reorders a sum."""
    return value - other
