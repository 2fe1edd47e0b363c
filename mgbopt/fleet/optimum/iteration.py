"""Value iteration with certain bounds, and backward induction.

Whatever the values are, the least and the greatest change that one sweep makes to them bound the optimum (MacQueen
1966; Odoni 1969). So the values may be guessed and extrapolated freely: only the sweep is trusted.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mgbopt.bandit.chain.check import Check, lowered
from mgbopt.bandit.tolerances import EPSILON
from mgbopt.fleet.optimum.extrapolation import Extrapolation
from mgbopt.fleet.optimum.forms.chain import JointChain, exact_step
from mgbopt.fleet.optimum.found import Found, between, infeasible
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.compilation import kernel
from mgbopt.support.types import Array

_STAYING = 0.1  # at discount 1: the chance of staying that breaks up cycles
_FAILURES = 30  # sweeps without a gain, after which extrapolation rests


def _largest_cost(problem: Problem) -> float:
    return problem.most(np.abs(problem.kinds.cost).max(axis=1))


def by_induction(chain: JointChain, start: int, before: Callable[[int], None]) -> Found:
    """Solve a horizon in one pass, with the worst rounding of any state for all. `before` hears of each period."""
    problem = chain.problem
    values, gears, error = chain.summed(problem.terminal_costs()), chain.new_gears(len(problem.weights)), 0.0
    for period in reversed(range(len(gears))):
        before(period)
        size = np.abs(values).max(where=values < math.inf, initial=0) + _largest_cost(problem)
        values, error = chain.sweep(values, period, gears[period]), problem.discount * error + chain.unit * size
        gears[period, values == math.inf] = -1
    return between(chain, start, (values - error, values + error), values, gears)._replace(ends=None)


def by_careful_induction(chain: JointChain, start: int, before: Callable[[int], None]) -> Found:
    """Solve a horizon twice, rounding down and then up, so that each state has only its own rounding."""

    def swept(values: Array, period: int, unit: Any, best_gears: Array | None) -> Array:
        return Check(lambda rounded, _: chain.sweep(rounded, period, best_gears), unit, chain.cancelling).step(values)

    terminal: Array = chain.problem.terminal_costs().astype(chain.dtype)
    gears = chain.new_gears(len(chain.problem.weights))
    lower, upper = (chain.summed(lowered(terminal, share)) for share in (chain.unit, -chain.unit))
    for period in reversed(range(len(gears))):
        before(period)
        lower, upper = swept(lower, period, chain.unit, None), swept(upper, period, -chain.unit, gears[period])
        gears[period, upper == math.inf] = -1
    return between(chain, start, (lower, upper), lower / 2 + upper / 2, gears)


def by_value_iteration(chain: JointChain, start: int, values: Array, patience: int) -> Iterator[Found]:
    """Yield each sweep's bounds, from these first values, until so many sweeps have not narrowed them."""
    cost, pace = _largest_cost(chain.problem), 1 - _STAYING * (chain.discount == 1)
    leak = float(1 - exact_step(chain.problem).discount)
    later = chain.discount / leak if leak else 0.0
    mixer, infinite = Extrapolation(chain.count), 0
    kept, least, mark, waited, failures, rest = values, math.inf, math.inf, 0, 0, _FAILURES
    while waited < patience:
        check_time()
        after = chain.sweep(values)
        if after[start] == math.inf:
            yield infeasible(chain)
            return
        low, high, size, now_infinite = _changes(values, after)
        if now_infinite > infinite:  # the states that have no way out may not all be known yet
            values, infinite = np.where(after == math.inf, math.inf, values), now_infinite
            continue
        change, error = after[start] - values[start], chain.unit * (2 * size + cost)
        yield _bounds(chain, values, values[start] + change, (low - error, high + error), later)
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
    """Return the least and the greatest change, the size of the largest value, and how many are infinite."""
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


def _bounds(chain: JointChain, values: Array, swept: float, changes: tuple[float, float], later: float) -> Found:
    """Return the ends from the start's `swept` value. `later` is the weight of all later periods; 0 in the long run."""
    low, high = changes

    def finish() -> tuple[Array, Array]:
        gears = chain.new_gears()
        after = chain.sweep(values, 0, gears[0])
        gears[0, after == math.inf] = -1
        return after + later * (low + high) / 2 if later else after - np.where(values < math.inf, values, 0), gears

    if not later:
        return Found(low, high, chain, finish)
    margin = (high - low) * EPSILON + 4 * EPSILON * (abs(swept) + (2 + later) * max(-low, high))
    return Found(swept + later * low - margin, swept + later * high + margin, chain, finish)
