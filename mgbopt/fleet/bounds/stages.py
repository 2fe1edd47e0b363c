"""A fleet over so many periods, with its constraints in each: and each kind's best policy at given prices."""

from contextlib import closing
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.description import Limits, period_weights
from mgbopt.fleet.problem import Problem
from mgbopt.support.compilation import lazy_kernel, shared
from mgbopt.support.memory import require_memory
from mgbopt.support.parallel import Workers, run_chunks
from mgbopt.support.types import Array

_WORTH_THREADS = 2_000_000  # transitions times periods


class Stages(NamedTuple):
    """`Stages` holds some periods of a fleet. `limits` has a line for each, and after the last each row costs
    `terminal`.

    The last period repeats with the chance `tail`, and its limits then hold on average. Only an LP can plan for that.
    """

    problem: Problem
    limits: Limits
    terminal: Array
    tail: float = 0.0

    @property
    def weights(self) -> Array:
        """Each period's discount."""
        weights = period_weights(self.problem.discount, len(self.limits.low))
        return np.append(weights[:-1], weights[-1] / (1 - self.problem.discount * self.tail))

    def with_tail(self, tail: float) -> "Stages":
        """Return these periods of a fleet without a horizon, of which the last repeats with this chance."""
        stages = self._replace(tail=tail)
        return stages._replace(limits=self.problem.limits.over(stages.weights))


def stages_of(problem: Problem, first: int, count: int, terminal: Array) -> Stages:
    """Return `count` of a problem's periods, from the first given. With a pooled limit, they must reach its end."""
    require_memory(40 * count * problem.kinds.cost.size, f"A plan for {count:,} periods", "Use fewer.")
    if not problem.criterion.axes:
        return Stages(problem, problem.limits.over(problem.discount ** np.arange(count)), terminal)
    limits = problem.limits.from_line(first)._replace(first_period=problem.limits.first_period)
    return Stages(problem, limits._replace(low=limits.low[:count], high=limits.high[:count]), terminal)


class _Part(NamedTuple):
    """Some whole kinds, with their rows counted from 0. A gear that a row lacks has no transitions."""

    offsets: Array
    start: Array
    next_row: Array
    probability: Array
    cost: Array
    uses: Array
    terminal: Array
    discount: float


class StagedResponses:
    """Backward induction for every kind, and then its expected use in each period from `mass`."""

    def __init__(self, stages: Stages, mass: Array, workers: Workers | None = None) -> None:
        self.mass, self._weights, self._workers = mass, stages.weights, workers or Workers(1)
        problem, kinds, gears = stages.problem, stages.problem.kinds, stages.problem.kinds.cost.shape[1]
        is_large = kinds.transitions.nnz * len(self._weights) > _WORTH_THREADS
        pieces = min(len(kinds), 16 if self._workers.executor else self._workers.threads if is_large else 1)
        cuts = [len(kinds) * k // pieces for k in range(pieces + 1)]
        self._rows = [slice(kinds.offsets[first], kinds.offsets[end]) for first, end in pairwise(cuts)]
        self._parts = []
        for span, (first, end) in zip(self._rows, pairwise(cuts), strict=True):
            matrix = kinds.transitions[span.start * gears : span.stop * gears]
            pattern = matrix.indptr.astype(np.uint32), (matrix.indices - span.start).astype(np.uint32)
            tables = kinds.cost[span], problem.use_table[:, span].transpose(1, 2, 0), stages.terminal[span]
            offsets = kinds.offsets[first : end + 1] - span.start
            cost, uses, terminal = (np.array(table, order="C") for table in tables)
            self._parts.append(_Part(offsets, *pattern, matrix.data, cost, uses, terminal, problem.discount))

    def __call__(self, prices: Array) -> Array:
        """Return, as `[kind]`, the total cost, then the use by period and constraint.

        `prices` are likewise, and discounted.
        """
        own_money = prices.reshape(len(self._weights), -1) / self._weights[:, None]
        return np.concatenate([totals for totals, _ in self._run(own_money, keep_values=False)])

    def values(self, prices: Array) -> Array:
        """Return the least totals as `[period][row]`, up to the terminal costs, at `[period][constraint]` prices."""
        return np.concatenate([values for _, values in self._run(prices, keep_values=True)], axis=1)

    def _run(self, prices: Array, keep_values: bool) -> list[tuple[Array, Array]]:
        prices = np.array(prices, dtype=float, order="C")
        chunks = (
            (part, self.mass[span], prices, keep_values) for part, span in zip(self._parts, self._rows, strict=True)
        )
        threads = min(self._workers.threads, len(self._parts))
        with closing(run_chunks(_respond, chunks, threads, self._workers.executor)) as results:
            return list(results)


def _respond(part: _Part, mass: Array, prices: Array, keep_values: bool) -> tuple[Array, Array]:
    periods, largest = len(prices), int(np.diff(part.offsets).max())
    totals, kept = np.zeros((len(part.offsets) - 1, 1 + prices.size)), np.empty((periods + 1, len(mass) * keep_values))
    _induce(part, mass, prices, totals, kept, np.empty((periods, largest), dtype=np.int32), np.empty((2, len(mass))))
    return totals, kept


@lazy_kernel
def _induce(part: _Part, mass: Array, prices: Array, totals: Array, kept: Array, policy: Array, scratch: Array) -> None:
    for kind in range(len(totals)):
        _induce_backward(part, kind, prices, kept, policy, scratch)
        _follow_forward(part, kind, mass, policy, totals, scratch, prices.shape)


@shared
def _induce_backward(part: _Part, kind: int, prices: Array, kept: Array, policy: Array, scratch: Array) -> None:
    """Find one kind's best gears at these prices, from the last period to the first."""
    (periods, constraints), gears = prices.shape, part.cost.shape[1]
    start, next_row, probability = part.start, part.next_row, part.probability
    first, end = part.offsets[kind], part.offsets[kind + 1]
    for period in range(periods, -1, -1):
        now, later = scratch[period % 2], scratch[1 - period % 2]
        for row in range(first, end):
            now[row] = part.terminal[row] if period == periods else np.inf
            for gear in range(gears * (period < periods)):
                pair, total = np.uint64(row * gears + gear), 0.0
                for entry in range(np.uint64(start[pair]), np.uint64(start[pair + np.uint64(1)])):
                    total += probability[entry] * later[next_row[entry]]
                total = part.cost[row, gear] + part.discount * total
                for constraint in range(constraints):
                    total += prices[period, constraint] * part.uses[row, gear, constraint]
                if total < now[row] and start[pair] < start[pair + np.uint64(1)]:
                    now[row], policy[period, row - first] = total, gear
            if kept.shape[1]:
                kept[period, row] = now[row]


@shared
def _follow_forward(
    part: _Part, kind: int, mass: Array, policy: Array, totals: Array, scratch: Array, shape: tuple[int, ...]
) -> None:
    """Add up that policy's cost, and its use of each constraint in each period."""
    (periods, constraints), gears = shape, part.cost.shape[1]
    start, next_row, probability = part.start, part.next_row, part.probability
    first, end = part.offsets[kind], part.offsets[kind + 1]
    weight = 1.0
    for row in range(first, end):
        scratch[0, row] = mass[row]
    for period in range(periods):
        now, later = scratch[period % 2], scratch[1 - period % 2]
        for row in range(first, end):
            later[row] = 0.0
        for row in range(first, end):
            if now[row] > 0:
                gear, share = policy[period, row - first], now[row]
                totals[kind, 0] += weight * share * part.cost[row, gear]
                for constraint in range(constraints):
                    totals[kind, 1 + period * constraints + constraint] += share * part.uses[row, gear, constraint]
                for entry in range(np.uint64(start[row * gears + gear]), np.uint64(start[row * gears + gear + 1])):
                    later[next_row[entry]] += share * probability[entry]
        weight *= part.discount
    for row in range(first, end):
        totals[kind, 0] += weight * scratch[periods % 2, row] * part.terminal[row]
