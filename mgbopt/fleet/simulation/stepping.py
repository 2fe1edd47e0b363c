"""Compiled periods of a simulation.

The random number of (run, period, project) is a hash of those three, and the next state is found from it by
inversion. So every policy meets the same luck, and no result depends on how the runs are shared out.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mgbopt.fleet.losses import Losses
from mgbopt.fleet.policies.knapsack import Outcome
from mgbopt.fleet.policies.rules import Scratch, Tables, choose_gears
from mgbopt.fleet.problem import Problem
from mgbopt.support.compilation import kernel, record_type
from mgbopt.support.luck import STRIDE, cumulative_probabilities, mix
from mgbopt.support.quads import element, load, plus, quad
from mgbopt.support.types import Array

SUMS = record_type(cost=float, resource=float, gap=float, weight=float, inexact=np.int64, unfilled=np.int64)
"""A run's totals; the weight of its next period; its inexact knapsacks; and 1 + the period that it could not fill."""


class Dynamics(NamedTuple):
    """A fleet for sampling. A *pair* is row·gears + gear.

    Attributes:
        charges: `[pair]`: cost, resource, Bellman slack less the quotas' prices for what it uses, and the loss of gain.
        forks: `[pair]`: its first cumulative probability, its first and last next rows, and how many it has.
        start: where each pair's transitions begin in `cumulative` and `next_row`.
        cumulative: their cumulative probabilities, in units of 2⁻⁶³.
        quota_worth: the quotas' limits times their prices.
    """

    charges: Array
    forks: Array
    start: Array
    cumulative: Array
    next_row: Array
    gears: int
    discount: float
    budget: float
    price: float
    quota_worth: float
    burn_in: int
    horizon: int


class Runs(NamedTuple):
    """Some runs in progress: each one's random key, its projects' rows, and its sums."""

    keys: Array
    rows: Array
    sums: Array


@dataclass(frozen=True, eq=False)
class Ledger:
    """A fleet's `Dynamics` in each period, from the relaxation's `[period or 0][constraint]` prices and its losses."""

    problem: Problem
    prices: Array
    losses: Losses
    burn_in: int
    horizon: int

    def at(self, period: int) -> Dynamics:
        """One period's."""
        return self._first if self.problem.horizon is None else self._priced(self._first, period)

    @cached_property
    def _first(self) -> Dynamics:
        kinds, matrix = self.problem.kinds, self.problem.kinds.transitions
        start, cumulative = matrix.indptr.astype(np.uint64), cumulative_probabilities(matrix.indptr, matrix.data)
        next_row = matrix.indices.astype(np.uint32)
        first, last = np.minimum(matrix.indptr[:-1], matrix.nnz - 1), matrix.indptr[1:] - 1
        forks = np.stack([cumulative[first], next_row[first], next_row[last], np.diff(start)], axis=1)
        sizes = kinds.cost.shape[1], kinds.discount, 0.0, 0.0, 0.0, self.burn_in, self.horizon
        return self._priced(Dynamics(np.empty(0), forks, start, cumulative, next_row, *sizes), 0)

    @cached_property
    def _worth(self) -> Array:
        return self.problem.limits.worth(self.prices)

    def _priced(self, dynamics: Dynamics, period: int) -> Dynamics:
        problem, prices = self.problem, self.prices[period]
        slack, gain = (table if problem.horizon is None else table[period] for table in self.losses[:2])
        slack = slack - sum(price * use for price, use in zip(prices[1:], problem.uses[1:], strict=True))
        return dynamics._replace(
            charges=np.stack([problem.kinds.cost, problem.kinds.resource, slack, gain], axis=2).reshape(-1, 4),
            budget=float(problem.limits.high[period, 0]),
            price=float(prices[0]),
            quota_worth=float(self._worth[period, 1:].sum()),
        )


@kernel
def step(dynamics: Dynamics, runs: Runs, run: int, period: int, gears: Array) -> None:
    """Charge one run for one period in these gears, and move its projects on."""
    rows, sums, charges, cumulative = runs.rows[run], runs.sums[run], dynamics.charges, dynamics.cumulative
    counter = runs.keys[run] + np.uint64(period * len(rows)) * STRIDE
    total, one, forks = quad(0.0, 0.0, 0.0, 0.0), np.uint64(1), dynamics.forks
    for project in range(len(rows)):
        pair = np.uint64(rows[project] * dynamics.gears + gears[project])
        total = plus(total, load(charges, pair))
        counter += STRIDE
        draw = mix(counter)
        left = forks[pair, 3]
        if left <= 2:
            rows[project] = forks[pair, one + np.uint64(draw >= forks[pair, 0])]
            continue
        entry = dynamics.start[pair]
        while left > one:  # a binary search without a branch on the draw, which could never be predicted
            half = left >> one
            entry += half * np.uint64(draw >= cumulative[entry + half - one])
            left -= half
        rows[project] = dynamics.next_row[entry]
    # A loss of gain is paid in every measured period after this one.
    sums.gap += element(total, 3) * min(1.0, (dynamics.burn_in + dynamics.horizon - 1 - period) / dynamics.horizon)
    if period >= dynamics.burn_in:
        cost, resource, slack = element(total, 0), element(total, 1), element(total, 2)
        sums.cost += sums.weight * cost
        sums.resource += sums.weight * resource
        sums.gap += sums.weight * (slack + dynamics.quota_worth + dynamics.price * (dynamics.budget - resource))
        sums.weight *= dynamics.discount


@kernel
def follow_tables(
    dynamics: Dynamics, runs: Runs, first: int, last: int, tables: Tables, scratch: Scratch, gears: Array
) -> None:
    """Take every run through these periods under a rule of tables."""
    for run in range(len(runs.keys)):
        for period in range(first, last):
            outcome, sums = choose_gears(tables, period, runs.rows[run], gears, scratch), runs.sums[run]
            sums.inexact += outcome == Outcome.FEASIBLE
            if outcome == Outcome.UNFILLED:
                sums.unfilled = period + 1
                return
            step(dynamics, runs, run, period, gears)
