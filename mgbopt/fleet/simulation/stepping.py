"""Compiled periods of a simulation.

The random number of (run, period, project) is a hash of those three, and the next state is found from it by
inversion. So every policy meets the same luck, and no result depends on how the runs are shared out.
"""

from typing import NamedTuple

import numpy as np

from mgbopt.fleet.losses import Losses
from mgbopt.fleet.policies.rules import Scratch, Tables, choose_gears
from mgbopt.fleet.problem import Problem
from mgbopt.support.compilation import kernel, record_type
from mgbopt.support.quads import element, load, plus, quad
from mgbopt.support.types import Array

SUMS = record_type(cost=float, resource=float, gap=float, weight=float, inexact=np.int64)
# SplitMix64, by Steele, Lea and Flood (2014), with Stafford's constants.
_STRIDE, _MIX_1, _MIX_2 = np.uint64(0x9E3779B97F4A7C15), np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


class Dynamics(NamedTuple):
    """A fleet for sampling. A *pair* is row·gears + gear.

    Attributes:
        charges: `[pair]`: cost, resource, Bellman slack, and the loss of gain.
        forks: `[pair]`: its first cumulative probability, its first and last next rows, and how many it has.
        start: where each pair's transitions begin in `cumulative` and `next_row`.
        cumulative: their cumulative probabilities, in units of 2⁻⁶³.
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
    burn_in: int
    horizon: int


class Runs(NamedTuple):
    """Some runs in progress: each one's random key, its projects' rows, and its sums."""

    keys: Array
    rows: Array
    sums: Array


def dynamics_of(problem: Problem, losses: Losses | None, price: float, burn_in: int, horizon: int) -> Dynamics:
    """Lay a fleet out for sampling."""
    kinds, matrix = problem.kinds, problem.kinds.transitions
    start, cumulative = matrix.indptr.astype(np.uint64), np.empty(matrix.nnz, dtype=np.uint64)
    _accumulate(start, matrix.data, cumulative)
    slack, gain = np.full((2, *kinds.cost.shape), np.nan) if losses is None else losses[:2]
    charges = np.stack([kinds.cost, kinds.resource, slack, gain], axis=2).reshape(-1, 4)
    gears = kinds.cost.shape[1]
    next_row = matrix.indices.astype(np.uint32)
    first, last = np.minimum(matrix.indptr[:-1], matrix.nnz - 1), matrix.indptr[1:] - 1
    forks = np.stack([cumulative[first], next_row[first], next_row[last], np.diff(start)], axis=1)
    return Dynamics(
        charges, forks, start, cumulative, next_row, gears, problem.discount, problem.budget, price, burn_in, horizon
    )


@kernel
def step(dynamics: Dynamics, runs: Runs, run: int, period: int, gears: Array) -> None:
    """Charge one run for one period in these gears, and move its projects on."""
    rows, sums, charges, cumulative = runs.rows[run], runs.sums[run], dynamics.charges, dynamics.cumulative
    counter = runs.keys[run] + np.uint64(period * len(rows)) * _STRIDE
    total, one, forks = quad(0.0, 0.0, 0.0, 0.0), np.uint64(1), dynamics.forks
    for project in range(len(rows)):
        pair = np.uint64(rows[project] * dynamics.gears + gears[project])
        total = plus(total, load(charges, pair))
        counter += _STRIDE
        draw = (counter ^ (counter >> np.uint64(30))) * _MIX_1
        draw = (draw ^ (draw >> np.uint64(27))) * _MIX_2
        draw = (draw ^ (draw >> np.uint64(31))) >> one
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
        sums.gap += sums.weight * (slack + dynamics.price * (dynamics.budget - resource))
        sums.weight *= dynamics.discount


@kernel
def follow_tables(
    dynamics: Dynamics, runs: Runs, first: int, last: int, tables: Tables, scratch: Scratch, gears: Array
) -> None:
    """Take every run through these periods under a rule of tables."""
    for run in range(len(runs.keys)):
        for period in range(first, last):
            runs.sums[run].inexact += not choose_gears(tables, runs.rows[run], gears, scratch)
            step(dynamics, runs, run, period, gears)


@kernel
def _accumulate(start: Array, probability: Array, cumulative: Array) -> None:
    for pair in range(len(start) - 1):
        total = 0.0
        for entry in range(start[pair], start[pair + 1]):
            total += probability[entry]
            cumulative[entry] = np.uint64(total * 2.0**63)
