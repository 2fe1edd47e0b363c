"""The relaxation over some periods as one LP, which suits a fleet of a few kinds."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.fleet.bounds.stages import Stages
from mgbopt.fleet.problem import Problem
from mgbopt.support.highs import Program
from mgbopt.support.types import Array

_LARGEST = 1e12
_SHIFT_FINE = 1e6  # for breaking a limit, where to move another by as much costs 1
_UNDER, _OVER = (0.94, 0.84, 0.75, 0.67), (1.06, 1.19, 1.33, 1.5, 2.2, 5, 15)  # a soft limit's prices, over the bound's
_STEP, _STEP_WITH_TAIL = 0.6, 0.15  # of a count's scatter, of which a mean over many periods has less
_FEW = 0.1  # projects: so that a limit of 0 has steps too


def usual_size(table: Array) -> float:
    """Return the median size of the entries that are not zero."""
    return float(np.median(np.abs(table[table != 0]))) if table.any() else 1.0


def usual_use(uses: Array, low: Any, high: Any) -> float:
    """Return the size of one project's use of a constraint: its usual size, unless the limits admit only less."""
    limits = np.abs([low, high])
    least_use = np.abs(uses[uses != 0]).min(initial=np.inf)
    return float(min(usual_size(uses), max(limits[limits > 0].min(initial=np.inf), least_use)))


def usual_sizes(problem: Problem) -> tuple[Array, float]:
    """Return the usual size of one project's use of each constraint, and of its cost less the part that all costs
    share.
    """
    cost, limits = problem.kinds.cost, problem.limits
    uses = [usual_use(*limit) for limit in zip(problem.uses, limits.low.T, limits.high.T, strict=True)]
    return np.array(uses), usual_size(cost - np.clip(0, cost.min(), cost.max()))


def pooled_prices(stages: Stages, prices: Array) -> Array:
    """Return the prices of the limits' `sides` that come nearest to these discounted ones, by period and constraint."""
    table = prices.reshape(stages.limits.low.shape).copy()
    for k, (weights, _, _) in stages.limits.pooled.items():
        table[0, k], table[1:, k] = weights @ table[:, k] / (weights @ weights), 0
    return table.ravel()


def side_scales(stages: Stages, scales: Array) -> Array:
    """Return the size of the discounted price of each of the limits' `sides`, from one size for each constraint."""
    table = np.outer(stages.weights, scales)
    for k, pooled in stages.limits.pooled.items():
        table[0, k] = table[pooled.weights != 0, k].max() / np.abs(pooled.weights).max()
    return table.ravel()


class StagedProgram:
    """The variables of this LP are the expected numbers of projects in each (period, row, gear).

    A limit may be broken at a high price, so that there is always a plan. The first period's counts are fixed
    columns, which change cheaply. `ceilings` are lower such prices for some constraints, each in its period's money.
    """

    def __init__(
        self, stages: Stages, penalty: float, prices: Array | float = 0.0, ceilings: Array | float = np.inf
    ) -> None:
        problem, kinds, weights = stages.problem, stages.problem.kinds, stages.weights
        (rows, gears), periods = kinds.cost.shape, len(weights)
        self._pairs = pairs = np.flatnonzero(kinds.available)
        self._shape, self._weights = kinds.cost.shape, weights
        self._use_scale, self._money = usual_sizes(problem)
        leaving, arriving = sp.eye_array(rows, format="csr")[pairs // gears].T, kinds.transitions[pairs].T
        staying = np.append(np.zeros(periods - 1), problem.discount * stages.tail)
        sources = sp.eye_array(periods, k=-1, format="csr").multiply(1 - staying[:, None]) + sp.diags_array(staying)
        flow = sp.kron(sp.eye_array(periods), leaving) - sp.kron(sources, arriving)
        uses = sp.csr_array(problem.use_table.reshape(len(problem.uses), -1)[:, pairs] / self._use_scale[:, None])
        slack = sp.eye_array(periods * len(problem.uses))
        self._pooling = stages.limits.pooling()
        balance = [flow, -sp.eye_array(periods * rows, rows), None, None]
        matrix = sp.block_array([balance, [self._pooling @ sp.kron(sp.eye_array(periods), uses), None, -slack, slack]])
        cost = np.outer(weights, kinds.cost.ravel()[pairs])
        cost[-1] += weights[-1] * problem.discount * (1 - stages.tail) * (stages.terminal @ arriving)
        # Most costs may be next to nothing, so a fine is also measured by the large ones, and by the usual prices.
        large_cost = np.quantile(np.abs(kinds.cost - kinds.cost.min()), 0.9, method="lower")
        worth = max(large_cost, np.abs(prices * self._use_scale).max())
        fine = min(penalty * max(1, worth / self._money), _LARGEST)
        fines = np.minimum(fine, ceilings * self._use_scale / self._money)
        fines = np.tile(side_scales(stages, fines), 2)
        costs = np.concatenate([(cost.ravel() / self._money).clip(-_LARGEST, _LARGEST), np.zeros(rows), fines])
        sides = stages.limits.sides()
        low, high = (np.append(np.zeros(periods * rows), side / self._use_scale) for side in sides)
        self._counts = periods * len(pairs) + np.arange(rows)
        self.program = Program(matrix, costs, (0, np.inf), (low, high))

    def soften(self, prices: Array, stages: Stages) -> None:
        """Let the sides that have these discounted prices be passed, or fallen short of, at prices that move in steps.

        A limit on average need not hold in every future. A plan that kept it in each would pay dearly for bad luck,
        and gain nothing by good luck.
        """
        priced, count = np.flatnonzero(prices), len(self._weights) * self._shape[0]
        scale = np.tile(self._use_scale, len(self._weights))[priced]
        amounts = np.where(prices > 0, *(side.ravel() for side in stages.limits.sides()[::-1]))[priced]
        counts = np.abs(amounts) / scale + _FEW
        widths = np.minimum(np.sqrt(counts), counts / 5) * (_STEP_WITH_TAIL if stages.tail else _STEP)
        steps = np.append(np.negative(_UNDER), _OVER)
        signs = np.outer(np.sign(prices[priced]), -np.sign(steps)).ravel()
        entries = signs, (np.repeat(count + priced, len(steps)), np.arange(len(signs)))
        costs = np.outer(np.abs(prices[priced]) * scale / self._money, steps).ravel()
        matrix = sp.csc_array(entries, (count + len(prices), len(signs)))
        self.program.add_columns(matrix, costs, 0, np.repeat(widths, len(steps)))

    def least_shift(self, mass: Array, shift: Array) -> tuple[float, Array]:
        """Return the least multiple of `shift` by which the sides must rise for a plan to keep them; and its prices.

        This spoils the program for other uses.
        """
        count, scale = len(self._weights) * self._shape[0], np.tile(self._use_scale, len(self._weights))
        unit = float(scale[shift != 0].max())
        self.program.set_costs(np.arange(self._counts[0]), np.zeros(self._counts[0]))
        self.program.set_costs(self._counts[-1] + 1 + np.arange(2 * len(shift)), np.full(2 * len(shift), _SHIFT_FINE))
        self.program.add_columns(np.append(np.zeros(count), -shift * unit / scale)[:, None], np.ones(1), 0, np.inf)
        return self.solve(mass) * unit / self._money, -self.program.dual()[count:] * unit / scale

    def aim_at(self, low: Array, high: Array) -> None:
        """Change the `sides` of the limits."""
        places = len(self._weights) * self._shape[0] + np.arange(low.size)
        self.program.bound_rows(places, (low / self._use_scale).ravel(), (high / self._use_scale).ravel())

    def solve(self, mass: Array) -> float:
        """Return the least cost from these counts."""
        self.program.bound_columns(self._counts, mass, mass)
        return self.program.solve() * self._money

    def first_period(self) -> Array:
        """Return, as `[row][gear]`, the planned counts."""
        counts = np.zeros(self._shape)
        counts.flat[self._pairs] = self.program.primal()[: len(self._pairs)]
        return counts

    def planned_mass(self, period: int) -> Array:
        """Return the planned number of projects in each row."""
        counts = self.program.primal()[period * len(self._pairs) :][: len(self._pairs)]
        return np.bincount(self._pairs // self._shape[1], counts, self._shape[0]).clip(min=0)

    def prices(self) -> Array:
        """Return the prices as `[period][constraint]`, each in its own period's money."""
        of_sides = self.program.dual()[len(self._weights) * self._shape[0] :]
        duals = (of_sides @ self._pooling).reshape(len(self._weights), -1)
        return -duals * self._money / self._use_scale / self._weights[:, None]

    def uses(self, stages: Stages) -> Array:
        """Return, as `[period][constraint]`, the plan's totals."""
        plan = self.program.primal()[: self._counts[0]].reshape(len(self._weights), -1)
        return plan @ stages.problem.use_table.reshape(len(self._use_scale), -1)[:, self._pairs].T

    def breaches(self) -> Array:
        """Return, as `[period][constraint]`, by how many projects' use the plan breaks each limit."""
        slack = self.program.primal()[self._counts[-1] + 1 :][: 2 * self._pooling.shape[0]]
        return slack.reshape(2, len(self._weights), -1).sum(axis=0)
