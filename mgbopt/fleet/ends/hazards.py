"""What a simulation can miss, read off the projects' own models: rare events, and slow change.

A run measures a policy's *gap*, which each project adds to in each period. What a project adds after an event
depends on the policy, so it is taken as the most under any of the project's fixed settings.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.chain.solver import Chain
from mgbopt.fleet.chains import chains_of, earliest_periods, largest_rises
from mgbopt.fleet.losses import Losses
from mgbopt.fleet.policies.fixed import settings_of
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

_POWER_STEPS = 4
_NEGLIGIBLE = 1e-9  # of a vector's size: what is left of it is rounding


class Hazards(NamedTuple):
    """`Hazards` holds what runs of a fleet can miss, from a given start.

    Attributes:
        worst_period: the largest gap of one period.
        rare_event: what one unlucky turn can add to a run's total gap. Projects move independently, so the tail
            of their sum has the scale of the root of the sum of their squares, as in Hoeffding's inequality.
        memory: in the long run, the periods in which the slowest project forgets its state by a factor e.
        worst_start: in the long run, each project's costliest row of those that it can reach.
    """

    worst_period: float
    rare_event: float
    memory: float
    worst_start: Array


def hazards_of(problem: Problem, start_rows: Array, prices: Array, losses: Losses) -> Hazards:
    """Return a fleet's hazards, from the relaxation's prices and its losses there."""
    kinds, settings = problem.kinds, settings_of(problem)
    earliest = earliest_periods(kinds, start_rows)
    is_reached = earliest < problem.criterion.periods

    def by_kind(values: Array, pick: np.ufunc = np.maximum, other: float = 0.0) -> Array:
        return pick.reduceat(np.where(is_reached, values, other), kinds.offsets[:-1], axis=-1)

    uses = problem.use_table
    spans = by_kind(uses.max(axis=2), other=-np.inf) - by_kind(uses.min(axis=2), np.minimum, np.inf)
    unused = np.abs(np.atleast_2d(prices)).max(axis=0) @ np.where(problem.copies > 0, spans, 0)
    one_period = losses.slack.reshape(-1, *kinds.cost.shape).max(axis=(0, 2)) + kinds.by_row(unused)
    memory, worst_start = 0.0, start_rows
    if problem.criterion.horizon:
        rises = np.max([_rises_over_horizon(problem, losses.slack, setting) for setting in settings], axis=0)
    else:
        with_relaxed = np.vstack([settings, losses.is_chosen.argmax(axis=1)])
        found = [_endless_totals(problem, losses.slack, setting, is_reached) for setting in with_relaxed]
        memory = max(periods for *_, periods in found)
        rises = np.max([largest_rises(kinds, bias + memory * gain) for gain, bias, _ in found], axis=0)
        if memory:
            order = np.lexsort((losses.value, *found[0][1::-1], losses.average, is_reached, _kind_of_row(problem)))
            worst_start = order[kinds.offsets[1:] - 1][problem.kind]
    event = by_kind(np.maximum(one_period, rises) * problem.discount ** np.where(is_reached, earliest, 0))
    rare_event = float(np.hypot.reduce(np.sqrt(problem.copies) * event))
    return Hazards(float(problem.copies @ by_kind(one_period)), rare_event, memory, worst_start)


def _kind_of_row(problem: Problem) -> Array:
    return problem.kinds.by_row(np.arange(len(problem.kinds)))


def _rises_over_horizon(problem: Problem, slack: Array, setting: Array) -> Array:
    matrix, every_row = problem.kinds.chain(setting), np.arange(len(setting))
    values, rises = np.zeros((2, len(setting)))
    for period in range(len(slack) - 1, 0, -1):
        check_time()
        values = slack[period, every_row, setting] + problem.discount * (matrix @ values)
        rises = np.maximum(rises, largest_rises(problem.kinds, values))
    return rises


def _endless_totals(problem: Problem, slack: Array, setting: Array, is_reached: Array) -> tuple[Array, Array, float]:
    """Return the gain and the bias of a setting's slack, and its memory; which is 0 under discounting."""
    charges, (gain, bias), memory = slack[np.arange(len(setting)), setting], np.zeros((2, len(setting))), 0.0
    for span, chain in chains_of(problem.kinds, problem.kinds.chain(setting), problem.discount):
        totals = chain.totals(charges[span, None])
        gain[span], bias[span] = totals.gain[:, 0], totals.bias[:, 0]
        if problem.criterion.is_long_run:
            starts = problem.kinds.offsets[(span.start <= problem.kinds.offsets) & (problem.kinds.offsets < span.stop)]
            memory = max(memory, 1.0, *_growths(chain, is_reached[span], starts - span.start))
    return gain, bias, memory


def _growths(chain: Chain, is_reached: Array, kind_starts: Array) -> Iterator[float]:
    """Yield the steps of power iteration on the map from charges to bias, whose largest eigenvalue is the relaxation
    time.
    """
    vector = np.random.default_rng(0).normal(size=(len(is_reached), 2)) * is_reached[:, None]
    lengths = np.diff(kind_starts, append=len(is_reached))
    for _ in range(_POWER_STEPS):
        size = np.maximum.reduceat(np.abs(vector), kind_starts)
        vector = vector / np.repeat(np.where(size > _NEGLIGIBLE, size, math.inf), lengths, axis=0)
        vector = np.where(is_reached[:, None], chain.totals(vector).bias, 0)
        yield float(np.nan_to_num(np.abs(vector), nan=math.inf).max())
