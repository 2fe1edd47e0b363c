"""Value iteration with certain bounds, backward induction, and policy iteration on a short list.

Whatever the values are, the least and the greatest change that one sweep makes to them bound the optimum (MacQueen
1966; Odoni 1969). So the values may be guessed and extrapolated freely: only the sweep is trusted.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.chain.solver import Chain
from mgbopt.bandit.tolerances import EPSILON, relative_error
from mgbopt.errors import SolverError
from mgbopt.fleet.optimum.extrapolation import Extrapolation
from mgbopt.fleet.optimum.listed import Listed
from mgbopt.fleet.optimum.sweeps import Sweeps
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.compilation import kernel
from mgbopt.support.types import Array

_STAYING = 0.1  # at discount 1: the chance of staying that breaks up cycles
_FAILURES = 30  # sweeps without a gain, after which extrapolation rests
_MOST_ITERATIONS = 500


class Found(NamedTuple):
    """The cost from the start lies from `lower` to `upper`. `finish` gives each joint state's cost and its gears."""

    lower: float
    upper: float
    finish: Callable[[], tuple[Array, Array]]

    def is_within(self, tolerance: float) -> bool:
        """Whether the ends are so close, for their size."""
        return self.lower == self.upper or self.upper - self.lower <= tolerance * min(abs(self.lower), abs(self.upper))


def _unit(problem: Problem) -> float:
    """The relative error of one sweep: a rounding for each term of each project's expectation."""
    kinds = problem.kinds
    terms = np.maximum.reduceat(np.diff(kinds.transitions.indptr), kinds.offsets[:-1] * kinds.cost.shape[1])
    return float(EPSILON * (problem.copies @ (terms + 4)))


def _largest_cost(problem: Problem) -> float:
    return float(
        problem.copies @ np.maximum.reduceat(np.abs(problem.kinds.cost).max(axis=1), problem.kinds.offsets[:-1])
    )


def _size(values: Array) -> float:
    return float(np.abs(values).max(where=values < math.inf, initial=0))


def by_induction(sweeps: Sweeps, start: int, before: Callable[[int], None]) -> Found:
    """Over the horizon. `before` is called with each period, from the last."""
    problem = sweeps.problem
    values, gears, error = sweeps.summed(problem.terminal_costs()), sweeps.new_gears(len(problem.weights)), 0.0
    for period in reversed(range(len(gears))):
        before(period)
        error = problem.discount * error + _unit(problem) * (_size(values) + _largest_cost(problem))
        values = sweeps.sweep(values, period, gears[period])
        gears[period, values == math.inf] = -1
    if sweeps.earliest is not None:
        values[sweeps.earliest > 0] = np.nan
        gears[np.arange(len(gears))[:, None] < sweeps.earliest] = -1
    return Found(values[start] - error, values[start] + error, lambda: (values, gears))


def by_value_iteration(sweeps: Sweeps, start: int, values: Array, patience: int) -> Iterator[Found]:
    """Each sweep's bounds, from these first values, until so many sweeps have not narrowed them."""
    problem, discount = sweeps.problem, sweeps.problem.tick[1]
    unit, cost, pace = _unit(problem), _largest_cost(problem), 1 - _STAYING * (discount == 1)
    mixer, infinite = Extrapolation(sweeps.count), 0
    kept, least, mark, waited, failures, rest = values, math.inf, math.inf, 0, 0, _FAILURES
    while waited < patience:
        check_time()
        after = sweeps.sweep(values)
        if after[start] == math.inf:
            yield Found(math.inf, math.inf, lambda: (np.zeros(0), sweeps.new_gears()))
            return
        low, high, size, now_infinite = _changes(values, after)
        if now_infinite > infinite:  # the states that have no way out may not all be known yet
            values, infinite = np.where(after == math.inf, math.inf, values), now_infinite
            continue
        change, error = after[start] - values[start], unit * (2 * size + cost)
        yield _bounds(sweeps, values, start, change, low - error, high + error)
        if not 2 * error < high - low < math.inf:
            return
        waited, mark = (0, high - low) if high - low < 0.99 * mark else (waited + 1, mark)
        kept, least, failures = (values, high - low, 0) if high - low < least else (kept, least, failures + 1)
        if failures >= _FAILURES and not mixer.resting:
            values, mixer.resting, rest, failures = kept, rest, 2 * rest, 0
            continue
        values = mixer.next(values, after, change, pace, high - low)


@kernel
def _changes(values: Array, after: Array) -> tuple[float, float, float, int]:
    """The least and the greatest change, the size of the largest value, and how many are infinite."""
    low, high, size, infinite = math.inf, -math.inf, 0.0, 0
    for state in range(len(values)):
        if after[state] == math.inf:
            infinite += 1
        else:
            change = after[state] - values[state]
            low, high, size = min(change, low), max(change, high), max(abs(values[state]), size)
            if not abs(change) < math.inf:  # no bound may pass over an overflow
                return -math.inf, math.inf, size, 0
    return low, high, size, infinite


def _bounds(sweeps: Sweeps, values: Array, start: int, change: float, low: float, high: float) -> Found:
    discount = sweeps.problem.tick[1]
    later = discount / (1 - discount) if discount < 1 else 0

    def finish() -> tuple[Array, Array]:
        gears = sweeps.new_gears()
        after = sweeps.sweep(values, 0, gears[0])
        gears[0, after == math.inf] = -1
        return after + later * (low + high) / 2 if later else after - np.where(values < math.inf, values, 0), gears

    if not later:
        return Found(low, high, finish)
    margin = (high - low) * EPSILON + 4 * EPSILON * (abs(values[start]) + (1 + later) * max(-low, high))
    return Found(values[start] + change + later * low - margin, values[start] + change + later * high + margin, finish)


def by_policy_iteration(listed: Listed, start: int) -> Found:
    """Howard's, in the form that allows several closed classes."""
    problem, matrix, owner, allowed = listed.problem, listed.matrix, listed.owner, listed.allowed()
    discount, unit, is_stuck = problem.tick[1], relative_error(listed.count), np.zeros(listed.count, dtype=bool)
    while ((now_stuck := listed.least(np.where(allowed, 0, np.inf)) > 0) != is_stuck).any():
        is_stuck, allowed = now_stuck, allowed & (matrix @ now_stuck == 0)
    if is_stuck[start]:
        return Found(math.inf, math.inf, lambda: (np.zeros(0), listed.new_gears()))
    choice, live = listed.first_with(allowed), np.flatnonzero(~is_stuck)
    totals = np.zeros((4, listed.count))
    for _ in range(_MOST_ITERATIONS):
        check_time()
        found = Chain(matrix[choice[live]][:, live], discount).totals(listed.cost[choice[live], None])
        totals[:, live] = np.array(found)[..., 0]
        gain, bias, gain_size, bias_size = (matrix @ totals.T).T
        keeps = allowed.copy()
        if discount == 1:  # the gain comes first, and the bias decides among gears that keep it least
            keeps &= gain - unit * gain_size <= listed.least(np.where(allowed, gain + unit * gain_size, np.inf))[owner]
        merits = np.where(keeps, listed.cost + discount * bias, np.inf)
        errors = unit * (np.abs(listed.cost) + bias_size)
        best = listed.least(merits + errors)
        if not (better := ~is_stuck & (best < (merits - errors)[choice])).any():
            break
        choice = np.where(better, listed.first_with(merits + errors == best[owner]), choice)
    else:
        raise SolverError("Policy iteration on the joint problem did not settle.")
    is_rival = keeps & (merits - errors < best[owner]) & (np.arange(len(owner)) != choice[owner])
    hidden = 4 * errors.max(where=is_rival, initial=0) / (1 - discount if discount < 1 else 1)
    value, error = totals[0, start], unit * totals[2, start]
    result = np.where(is_stuck, np.inf, totals[0]), np.where(is_stuck[:, None], -1, listed.gears[choice])[None]
    return Found(value - error - hidden, value + error, lambda: result)
