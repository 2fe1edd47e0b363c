"""Compiled periods of a simulation.

The random number of (run, period, project) is a hash of those three, and the next state is found from it by
inversion. So every policy meets the same random numbers, and no result depends on how the runs are shared out.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mgbopt.accelerators import load, plus, quad, store
from mgbopt.fleet.check import KEPT, Check, first_broken
from mgbopt.fleet.losses import Losses
from mgbopt.fleet.policies.rules import Scratch, Tables, choose_gears
from mgbopt.fleet.policies.search.knapsack import Outcome
from mgbopt.fleet.policies.search.repair import Changes, Lists, repair_gears
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.simulation.tally import NoTally, Tally, count_period
from mgbopt.support.compilation import by_type, kernel, record_type, shared
from mgbopt.support.counter_random import STRIDE, cumulative_probabilities, draw_after
from mgbopt.support.types import Array

_CACHED_PAIRS, _GROUP, _TILE = 16_000, 16, 512  # pairs, runs and projects

SUMS = record_type(cost=float, resource=float, gap=float, weight=float, inexact=np.int64, shortfall=float)
"""A run's totals; its next period's weight; the periods whose search stopped short, and the most that one did."""


class Halt(IntEnum):
    """Why compiled runs stopped."""

    DONE = 0
    UNFILLED = 1
    BROKEN = 2


class Window(NamedTuple):
    """A window is a run's burn-in, and then the periods that are measured."""

    burn_in: int
    horizon: int


class Dynamics(NamedTuple):
    """A fleet for sampling. A *pair* is row·gears + gear.

    Attributes:
        charges: `[pair]`: cost, resource, Bellman slack less the quotas' prices for what it uses, and the loss of gain.
        forks: four numbers a pair: its first cumulative probability, its first and last next rows, and how many it has.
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


def dynamics_of(problem: Problem) -> Dynamics:
    """Return a fleet's dynamics, with no charge but the cost, and no prices."""
    kinds, matrix = problem.kinds, problem.kinds.transitions
    start, cumulative = matrix.indptr.astype(np.uint64), cumulative_probabilities(matrix.indptr, matrix.data)
    next_row = matrix.indices.astype(np.uint32)
    first, last = np.minimum(matrix.indptr[:-1], matrix.nnz - 1), matrix.indptr[1:] - 1
    forks = np.stack([cumulative[first], next_row[first], next_row[last], np.diff(start)], axis=1).ravel()
    charges = np.pad(kinds.cost.reshape(-1, 1), ((0, 0), (0, 3)))
    discount = problem.criterion.tick()[1]
    return Dynamics(charges, forks, start, cumulative, next_row, kinds.cost.shape[1], discount, 0.0, 0.0, 0.0)


class Runs(NamedTuple):
    """Some runs in progress: each one's random key, its projects' rows, its sums, and its totals of each use."""

    keys: Array
    rows: Array
    sums: Array
    used: Array


@dataclass(frozen=True, eq=False)
class Ledger:
    """A fleet's `Dynamics` in each period, from the relaxation's `[period or 0][constraint]` prices and its losses."""

    problem: Problem
    prices: Array
    losses: Losses

    def at(self, period: int) -> Dynamics:
        """Return the dynamics of one period."""
        line = self.problem.criterion.line(period)
        return self._priced(self._first, line) if line else self._first

    @cached_property
    def _first(self) -> Dynamics:
        return self._priced(dynamics_of(self.problem), 0)

    @cached_property
    def _worth(self) -> Array:
        return self.problem.limits.worth(self.prices)

    def _priced(self, dynamics: Dynamics, period: int) -> Dynamics:
        problem, prices = self.problem, self.prices[period]
        slack, gain = (problem.criterion.at(table, period) for table in self.losses[:2])
        slack = slack - sum(price * use for price, use in zip(prices[1:], problem.uses[1:], strict=True))
        return dynamics._replace(
            charges=np.stack([problem.kinds.cost, problem.kinds.resource, slack, gain], axis=2).reshape(-1, 4),
            budget=float(problem.limits.high[period, 0]),
            price=float(prices[0]),
            quota_worth=float(self._worth[period, 1:].sum()),
        )


class Group(NamedTuple):
    """Scratch space for runs that take a period together, so that a large fleet's tables are read once for all.

    Attributes:
        gears: `[run][project]`.
        totals: `[run]`: the period's `charges` so far.
        draws: a tile's random numbers.
        tally: where the periods are recorded.
    """

    gears: Array
    totals: Array
    draws: Array
    tally: Tally | NoTally


def allocate_group(problem: Problem, runs: int, tally: Tally | NoTally) -> Group:
    """Return scratch space for a group of runs. It has one run alone while the tables fit in the processor's cache."""
    size = min(_GROUP, runs) if problem.kinds.cost.size > _CACHED_PAIRS else 1
    return Group(np.empty((size, len(problem)), dtype=np.int64), np.zeros((size, 4)), np.empty(_TILE, np.int64), tally)


@kernel
def step(dynamics: Dynamics, window: Window, runs: Runs, first: int, end: int, period: int, group: Group) -> None:
    """Charge this range of runs for one period in the group's gears, and move their projects on."""
    projects = runs.rows.shape[1]
    for run in range(first, end):
        weight = runs.sums[run].weight * (period >= window.burn_in)
        count_period(group.tally, period, weight, runs.rows[run], group.gears[run - first], runs.used[run])
    for tile in range(0, projects, _TILE):
        for run in range(first, end):
            rows, gears = runs.rows[run][tile : tile + _TILE], group.gears[run - first][tile:]
            draw_after(runs.keys[run] + np.uint64(period * projects + tile) * STRIDE, group.draws[: len(rows)])
            total = load(group.totals, run - first) if tile else quad(0.0, 0.0, 0.0, 0.0)
            store(group.totals, run - first, move(dynamics, rows, gears, group.draws, total, rows))
    for run in range(first, end):
        sums, (cost, resource, slack, lost_gain) = runs.sums[run], group.totals[run - first]
        # A loss of gain is paid in every measured period after this one.
        sums.gap += lost_gain * min(1.0, (window.burn_in + window.horizon - 1 - period) / window.horizon)
        if period >= window.burn_in:
            sums.cost += sums.weight * cost
            sums.resource += sums.weight * resource
            sums.gap += sums.weight * (slack + dynamics.quota_worth + dynamics.price * (dynamics.budget - resource))
            sums.weight *= dynamics.discount


@shared
def move(dynamics: Dynamics, rows: Array, gears: Array, draws: Any, total: Any, later: Array) -> Any:
    """Write the drawn rows in `later`, which may be `rows`. Return the total with these projects' charges added."""
    charges, cumulative, forks, one = dynamics.charges, dynamics.cumulative, dynamics.forks, np.uint64(1)
    for project in range(len(rows)):
        pair = np.uint64(rows[project] * dynamics.gears + gears[project])
        total = plus(total, load(charges, pair))
        draw, fork = np.uint64(draws[project]), np.uint64(4) * pair
        left = forks[fork + np.uint64(3)]
        if left <= 2:
            later[project] = forks[fork + one + np.uint64(draw >= forks[fork])]
            continue
        entry = dynamics.start[pair]
        while left > one:  # a binary search without a branch on the draw, which could never be predicted
            half = left >> one
            entry += half * np.uint64(draw >= cumulative[entry + half - one])
            left -= half
        later[project] = dynamics.next_row[entry]
    return total


@kernel
def follow(
    dynamics: Dynamics,
    window: Window,
    runs: Runs,
    periods: tuple[int, int],
    tables: Tables | Changes,
    check: Check,
    scratch: Scratch | Lists,
    group: Group,
) -> tuple[Halt, int, int]:
    """Take every run through this range of periods under a compiled rule. Return why it stopped, and where."""
    for first in range(0, len(runs.keys), len(group.gears)):
        end = min(first + len(group.gears), len(runs.keys))
        for period in range(*periods):
            for run in range(first, end):
                halt = choose_and_check(runs, run, period, tables, check, scratch, group.gears[run - first])
                if halt != Halt.DONE:
                    return halt, run, period
            step(dynamics, window, runs, first, end, period, group)
    return Halt.DONE, 0, 0


@shared
def choose_and_check(runs: Runs, run: int, period: int, tables: Any, check: Check, scratch: Any, gears: Array) -> Halt:
    """Fill in one run's gears, and count a search that stopped short. Return DONE if they may be used."""
    outcome = choose(tables, period, check, runs.rows[run], gears, scratch)
    runs.sums[run].inexact += outcome == Outcome.FEASIBLE
    if outcome == Outcome.UNFILLED:
        return Halt.UNFILLED
    return Halt.DONE if first_broken(check, runs.rows[run], gears) == KEPT else Halt.BROKEN


def _by_tables(tables: Any, period: int, check: Check, rows: Array, gears: Array, scratch: Any) -> Outcome:
    return choose_gears(tables, period, rows, gears, scratch)


def _by_repair(tables: Any, period: int, check: Check, rows: Array, gears: Array, scratch: Any) -> Outcome:
    repair_gears(tables, check, rows, gears, scratch)
    return Outcome.BEST


choose = by_type({Tables: _by_tables, Changes: _by_repair})
