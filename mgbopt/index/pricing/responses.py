"""The best policy for ever of projects that pay prices for what they use."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.policy_iteration import Evaluation, Screen, iterate_policies
from mgbopt.bandit.chain.solver import Totals
from mgbopt.bandit.chain.structure import expectation
from mgbopt.bandit.model import Bandit, is_mostly_zero, stacked_rows
from mgbopt.bandit.tolerances import relative_error
from mgbopt.index.pricing.totals import PolicyTotals
from mgbopt.support.types import Array

_FEW_STATES = 128  # up to which dense arrays are quicker than sparse ones
_ALONE = np.ones(1)


class Responses:
    """Policy iteration on projects that stand side by side, each time from the last prices' policy.

    Args:
        rows: the chances of the next states, dense or sparse.
        place: `[state][gear]`, the line of those rows.
        available: `[state][gear]` booleans.
        tables: `[state][gear][column]`: the charges, which prices will weigh.
        discount: 1 for the long-run average.
        sizes: each project's number of states.

    Attributes:
        policy: the last one that was evaluated; `columns` has its totals of each column.
    """

    def __init__(self, rows: Any, place: Array, available: Array, tables: Array, discount: float, sizes: Array) -> None:
        self._rows, self._place, self.available, self._tables = rows, place, available, tables
        self.discount, self.leak, self.unit = discount, 1 - discount, relative_error(int(sizes.max()))
        self.solver, self._states = PolicyTotals(rows, place, discount, sizes), np.arange(len(place))
        self.policy = np.full(len(place), -1)

    @classmethod
    def of_bandit(cls, bandit: Bandit, tables: Array) -> Responses:
        """Return the responses of one model, with these charges."""
        count, gears = bandit.cost.shape
        if count > _FEW_STATES and is_mostly_zero(bandit):
            rows = stacked_rows(bandit)
        else:
            rows = stacked_rows(bandit).toarray() if bandit.is_sparse else np.reshape(bandit.transitions, (-1, count))
        place = np.arange(count * gears).reshape(gears, count).T
        return cls(rows, place, bandit.available, tables, bandit.discount, np.array([count]))

    def solve(self, weights: Array = _ALONE) -> Evaluation:
        """Return the best policy for the columns with these weights. Raises `SolverError`."""
        self._weights = weights
        self.charge, self._size = self._tables @ weights, np.abs(self._tables) @ np.abs(weights)
        first = self.policy if self.policy[0] >= 0 else self.best(np.zeros(len(self._states)))[1]
        return iterate_policies(self, first)

    def expected_next(self, values: Array) -> Array:
        """Return, as `[state][gear]`, the expectation of the values after one period."""
        return expectation(self._rows, values)[self._place]

    def best(self, values: Array, is_charged: bool = True, screen: Screen | None = None) -> tuple[Array, Array]:
        """Return each state's least total at the present prices, and the gear that has it."""
        is_allowed = self.available
        if screen is not None:
            is_allowed = is_allowed & (self.expected_next(screen.values) <= screen.ceiling[:, None])
        merit = self.discount * self.expected_next(values) + (self.charge if is_charged else 0)
        gears = np.where(is_allowed, merit, np.inf).argmin(axis=1)
        return np.where(is_allowed[self._states, gears], merit[self._states, gears], np.inf), gears

    def evaluate(self, choice: Array) -> Evaluation:
        """Return the evaluation of these gears at the present prices. The last policy's equations stay solved."""
        if not np.array_equal(choice, self.policy):
            self.solver.adopt(choice)
            self.columns = self.solver.totals(self._tables[self._states, choice], self.unit)
            self.policy = choice
        signed, sizes = self.columns[:2], self.columns[2:]
        totals = Totals(*(t @ self._weights for t in signed), *(t @ np.abs(self._weights) for t in sizes))
        return Evaluation(choice, self.charge[self._states, choice], totals, partial(expectation, self.solver.matrix))

    def totals(self, charges: Array) -> Totals:
        """Return the totals of other charges under the last policy."""
        return Totals(*(table[:, 0] for table in self.solver.totals(charges[:, None], self.unit)))

    def doubts(self, totals: Totals) -> Array:
        """Return, as `[state][gear]`, the most by which rounding can hide that a gear beats the last policy's."""
        gain, bias, gain_size, bias_size = totals
        merit = np.where(self.available, self.charge + self.discount * self.expected_next(bias), np.inf)
        if self.discount == 1:  # a gear that clearly leads to a higher average hides nothing
            onward = np.where(self.available, self.expected_next(gain), np.inf)
            error = self.unit * self.expected_next(gain_size)
            merit[onward - error > (onward + error).min(axis=1, keepdims=True)] = np.inf
        error = self.unit * (self._size + self.expected_next(bias_size))
        doubt = np.maximum((merit + error)[self._states, self.policy, None] - (merit - error), 0)
        doubt[self._states, self.policy] = 0
        return doubt

    def lasting_doubts(self, totals: Totals) -> Array:
        """Return, for each state, the fall in its long-run average that rounding can hide.

        A gear may seem to keep the average, and yet give a chance, too small for doubles, of a better closed class.
        """
        from scipy.sparse.csgraph import dijkstra

        gain, error, count = totals.gain, self.unit * totals.gain_size, len(self._states)
        if not self.solver.is_multichain:
            return np.zeros(count)
        # The least average that the policy can lead to is a shortest route back, from one more node.
        levels, place = np.unique(gain, return_inverse=True)
        back = sp.csr_array(self.solver.matrix.T > 0) * (0.25 / count)
        graph = sp.hstack([sp.vstack([back, [place + 1.0]]), np.zeros((count + 1, 1))])
        least = levels[dijkstra(graph.tocsr(), indices=count)[:count].astype(int) - 1]
        moves = sp.coo_array(self._rows[self._place.ravel()])
        reached, is_move = np.full(self._place.size, np.inf), moves.col != moves.row // self._place.shape[1]
        np.minimum.at(reached, moves.row[is_move], least[moves.col[is_move]])
        is_open = self.available & (self.expected_next(gain - error) <= (gain + error)[:, None])
        is_open[self._states, self.policy] = False
        return np.where(is_open, (gain - 4 * error)[:, None] - reached.reshape(is_open.shape), 0).max(axis=1, initial=0)
