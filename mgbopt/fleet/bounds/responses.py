"""Each kind's best policy for ever, when it pays prices for what it uses. It needs no path, and so no verdict."""

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.solver import Chain, Layout, Totals
from mgbopt.bandit.tolerances import relative_error
from mgbopt.errors import SolverError
from mgbopt.fleet.chains import SMALL
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

_MOST_ITERATIONS = 1000


class Responses:
    """Policy iteration on all kinds at once, from the last prices' policy. `mass` is the projects in each row.

    Attributes:
        policy: the last best one.
        hidden: the most that it may lose by improvements which rounding hides.
    """

    def __init__(self, problem: Problem, mass: Array) -> None:
        self._kinds, self._mass = problem.kinds, mass
        kinds, (rows, gears) = problem.kinds, problem.kinds.cost.shape
        self._tables = np.stack([kinds.cost, *problem.uses], axis=2)
        # One pattern serves every policy: each row's entries are those of all its gears.
        listed = kinds.transitions.tocoo()
        codes, entry = np.unique(listed.row.astype(np.int64) // gears * rows + listed.col, return_inverse=True)
        self._row, self._column = np.divmod(codes, rows)
        self._starts = np.searchsorted(self._row, np.arange(rows + 1))
        self._probability = np.zeros((len(codes), gears))
        self._probability[entry, listed.row % gears] = listed.data
        self._unit, self._rows = relative_error(int(kinds.sizes.max())), np.arange(rows)
        self._layout: Layout | None = None
        self.policy, self.hidden = kinds.lowest.copy(), 0.0
        self._totals = self._evaluate()

    def __call__(self, prices: Array) -> Array:
        """`[kind]`: the totals of cost, and then of each constraint's use."""
        kinds, weights, own = self._kinds, np.append(1, prices), self._rows
        charge, size = self._tables @ weights, np.abs(self._tables) @ np.abs(weights)
        for _ in range(_MOST_ITERATIONS):
            check_time()
            totals, allowed = self._totals, kinds.available
            if kinds.discount == 1:  # the gain comes first, and the bias decides among gears that keep it least
                gain, error = (
                    kinds.expected_next(totals.gain @ weights),
                    self._unit * kinds.expected_next(totals.gain_size @ np.abs(weights)),
                )
                allowed = allowed & (gain - error <= (gain + error).min(axis=1, keepdims=True))
            merit = np.where(allowed, charge + kinds.discount * kinds.expected_next(totals.bias @ weights), np.inf)
            error = self._unit * (size + kinds.expected_next(totals.bias_size @ np.abs(weights)))
            best = (merit + error).argmin(axis=1)
            better = (merit + error)[own, best] < (merit - error)[own, self.policy]
            if not better.any():
                self.hidden = self._hidden(merit, error, charge, totals.gain @ weights)
                return np.add.reduceat(self._mass[:, None] * totals.gain, kinds.offsets[:-1])
            self.policy = np.where(better, best, self.policy)
            self._totals = self._evaluate()
        raise SolverError("Policy iteration on the projects did not settle.")

    def _evaluate(self) -> Totals:
        entries = self._probability[np.arange(len(self._row)), self.policy[self._row]]
        matrix = sp.csr_array((entries, self._column, self._starts), (len(self._rows),) * 2)
        chain = Chain(matrix, self._kinds.discount, reorder=self._kinds.sizes.max() > SMALL, layout=self._layout)
        self._layout = chain.layout
        return chain.totals(self._tables[self._rows, self.policy])

    def _hidden(self, merit: Array, error: Array, charge: Array, totals: Array) -> float:
        kinds, starts = self._kinds, self._kinds.offsets[:-1]
        doubt = np.maximum((merit + error)[self._rows, self.policy, None] - (merit - error), 0)
        doubt[self._rows, self.policy] = 0
        if doubt.max() <= 0:
            return 0.0
        periods = 1 if kinds.discount == 1 else 1 / (1 - kinds.discount)
        least = kinds.by_row(np.minimum.reduceat(charge.min(axis=1), starts))
        projects = np.add.reduceat(self._mass, starts)
        mean = kinds.by_row(np.add.reduceat(self._mass * totals, starts) / np.maximum(projects, 1)) / periods
        return periods * float(
            projects
            @ np.maximum.reduceat(
                (doubt * rarity(charge - least[:, None], (mean - least)[:, None])).max(axis=1), starts
            )
        )


def rarity(excess: Array, mean_excess: Array) -> Array:
    """The most often that a policy can pay a charge so far above the least, and still have no more than this mean."""
    room = np.maximum(mean_excess, 0)
    return np.where(excess > room, room / np.where(excess > room, excess, 1), 1)
