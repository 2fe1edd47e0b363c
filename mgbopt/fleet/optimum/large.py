"""A fleet past the exact route: choosing how to hold its joint states, and iterating on them."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mgbopt.bandit.description import widened
from mgbopt.errors import ModelError, SolverError, TooLargeError
from mgbopt.fleet.bounds.relaxation import losses_at, unwarned_bound
from mgbopt.fleet.optimum.counted import Counted
from mgbopt.fleet.optimum.counts import size_of
from mgbopt.fleet.optimum.following import Follower
from mgbopt.fleet.optimum.iteration import Found, by_induction, by_policy_iteration, by_value_iteration
from mgbopt.fleet.optimum.listed import Listed, TooManyError, fewest_reached
from mgbopt.fleet.optimum.sweeps import Sweeps
from mgbopt.fleet.optimum.tensor import Tensor, tensor_work
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.solved import Solved
from mgbopt.support.memory import require_memory, usable_bytes
from mgbopt.support.types import Array

MOST_STATES, MOST_COUNTS = 30_000_000, 1_000_000
MOST_SECONDS = 7200.0  # by estimate, for the usual number of sweeps on one thread
MOST_FOR_POLICY_ITERATION = 3000  # listed states
USUAL_SWEEPS = 100
_MOST_LISTED = 6e7  # numbers: the next states of all pairs, times the projects
_SECONDS_TO_LIST, _SECONDS_ON_TENSOR, _SECONDS_ON_COUNTS = 4e-8, 2e-10, 1e-9  # for a number, or an operation
_FAR_FEWER = 1.3  # powers of ten
_MOST_PROJECTS = 5000


def sweeps_for(
    problem: Problem, rows: Array, threads: int, seconds: float = MOST_SECONDS, to_list: float = 60
) -> Sweeps:
    """The quickest way to hold the states. Raises `TooLargeError` if none would do within about so many seconds.

    A list is tried for the seconds `to_list`, unless it is sure to be too long.
    """
    counted, apart = size_of(problem, True, math.log10(MOST_COUNTS)), float(np.log10(problem.sizes).sum())
    sweeps = problem.horizon or USUAL_SWEEPS
    on_tensor = on_counts = math.inf
    if apart <= math.log10(MOST_STATES + 0.5) and len(problem) <= _MOST_PROJECTS:
        on_tensor = sweeps * _SECONDS_ON_TENSOR * tensor_work(problem)
    if not problem.clock and counted.states < apart - 1e-9:
        on_counts = sweeps * _SECONDS_ON_COUNTS * 10 ** min(counted.work, 99)
    quickest, states = min((on_tensor, apart), (on_counts, counted.states))
    if problem.clock and apart <= math.log10(MOST_FOR_POLICY_ITERATION + 0.5) and on_tensor < math.inf:
        with suppress(TooManyError):
            every = Tensor(problem, 1).states + problem.first_row
            return Listed(problem, every, False, min(_MOST_LISTED, to_list / _SECONDS_TO_LIST))
    room = min(_MOST_LISTED, usable_bytes() / 40, min(quickest / 2, to_list) / _SECONDS_TO_LIST)
    most = math.log10(max(room / (len(problem) + 3), 1))
    most = min(most, states - _FAR_FEWER) if quickest <= seconds else most
    if len(problem) <= _MOST_PROJECTS and fewest_reached(problem, rows) <= most:
        with suppress(TooManyError):
            return Listed(problem, rows[None], bool(problem.copies.max() > 1), room)
    if quickest > seconds:
        raise _too_large(counted.states)
    each = 130 + len(problem) * (2 + (problem.horizon or 1) + 60 * (on_counts < on_tensor))
    require_memory(each * 10**states, f"The optimum over {10**states:,.0f} joint states", "Use bracket instead.")
    return Counted(problem) if on_counts < on_tensor else Tensor(problem, threads)


def _too_large(states: float) -> TooLargeError:
    count = f"{10**states:,.0f}" if states < 12 else f"10^{states:.0f}"
    fault = f"The limit is {MOST_STATES:,} told apart, or {MOST_COUNTS:,} counted"
    fault = fault if states > math.log10(MOST_COUNTS) else "They have too many joint gears"
    return TooLargeError(
        f"The fleet has {count} joint states, even with identical projects only counted, and too many can be reached. "
        f"{fault}. Use bracket, or dual_bound and simulate, instead."
    )


def loosened(problem: Problem, share: float) -> Problem:
    """With limits that a policy's gears keep if they pass their check."""
    low, high = widened(problem.limits.low, problem.limits.high, share)
    return replace(problem, limits=problem.limits._replace(low=low, high=high))


def narrowing(
    solved: Solved, rows: Array, sweeps: Sweeps, follower: Follower | None, report: Callable[[float], None]
) -> Iterator[Found]:
    """Bounds on the cost from these rows, for as long as they narrow. `report` hears of a horizon's share done."""
    problem = sweeps.problem
    start = sweeps.position(rows - problem.first_row)

    def before(period: int) -> None:
        report(1 - (period + 1) / len(problem.weights))
        if follower is not None:
            sweeps.follow(follower.gears(sweeps.states, period, sweeps.on_counts))

    if problem.horizon is not None:
        yield by_induction(sweeps, start, before)
        return
    before(0)
    if isinstance(sweeps, Listed) and sweeps.count <= MOST_FOR_POLICY_ITERATION:
        yield by_policy_iteration(sweeps, start)
        return
    values, scale = np.zeros(len(problem.kinds.cost)), len(problem) if problem.clock and problem.is_long_run else 1
    with suppress(SolverError, ModelError):  # any first values will do
        values = losses_at(solved, unwarned_bound(solved, rows).prices).value * scale
    first = sweeps.summed(values - problem.kinds.by_row(values[problem.kinds.offsets[:-1]]))
    patience = 300 + 4 * int(problem.sizes.sum() if problem.clock else problem.sizes.max())
    yield from by_value_iteration(sweeps, start, first, patience)
