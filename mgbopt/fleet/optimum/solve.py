"""`solve_exact`: a fleet's optimum, or any policy's exact cost."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from mgbopt.bandit.description import widened
from mgbopt.errors import InexactWarning, InfeasibleError, ModelError, SolverError, our_fault, warn
from mgbopt.fleet.bounds.advice import read_start
from mgbopt.fleet.bounds.relaxation import rounding_of, unwarned_bound
from mgbopt.fleet.check import TOLERATED_EXCESS, first_unkept
from mgbopt.fleet.criterion import USUAL
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.optimum.following import Follower
from mgbopt.fleet.optimum.found import Found
from mgbopt.fleet.optimum.narrowing import Narrowing, is_small
from mgbopt.fleet.optimum.result import ExactSolution
from mgbopt.fleet.optimum.routes import Request, joint_chain
from mgbopt.fleet.policies.allocation import CheckedRule, read_fleet_policy
from mgbopt.fleet.policies.choice import best_counts
from mgbopt.fleet.policies.interface import PolicyLike
from mgbopt.fleet.problem import Problem
from mgbopt.support.numbers import require_finite, require_share
from mgbopt.support.parallel import thread_count
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Progress, States

_IN_CHUNK = 2**16  # joint states


def solve_exact(
    fleet: Fleet,
    start: States | None = None,
    policy: PolicyLike | None = None,
    *,
    tolerance: float = 1e-6,
    threads: int | None = None,
    progress: Progress | None = None,
) -> ExactSolution:
    """Return the optimum of a fleet; or, given a `policy`, its exact cost.

    Up to 5,000 joint states it is found to nine digits, and up to 30 million by value iteration. Identical projects
    may be only counted, and only the states that can be reached. Past that it raises `TooLargeError`.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        policy: as in `allocate`; by default the optimal one is found.
        tolerance: the share by which `lower` and `upper` may differ. It warns if they cannot be brought so close.
        threads: how many to use; one a core by default.
        progress: called with (done, total).

    Returns:
        An `ExactSolution`, with the total cost as `value`, between `lower` and `upper`; and `policy(fleet, states)`.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(f"{mg.solve_exact(fleet).value:.2f}")
        67.07
    """
    require_fleet(fleet)
    fleet.problem.require(USUAL, "solve_exact", "Use bracket.")
    require_share(tolerance, "tolerance", "1e-6")
    problem, rows, meter = fleet.problem, read_start(fleet.solved, start), Meter(progress)
    require_finite_totals(problem)
    chain = joint_chain(Request(problem if policy is None else _loosened(problem), rows, thread_count(threads)))
    follower = None if policy is None else Follower(problem, CheckedRule(fleet, read_fleet_policy(policy), rows))

    narrowing, first_width = Narrowing(fleet.solved, rows, tolerance, follower, meter.reach_share), math.nan
    for found in narrowing.on(chain):
        if not narrowing.is_close(found) and 0 < (width := found.upper - found.lower) < math.inf:
            first_width, size = width if math.isnan(first_width) else first_width, max(-found.lower, found.upper)
            meter.reach_share(math.log(first_width / width) / max(math.log(first_width / tolerance / size), 1))
    solution = checked_solution(fleet, rows, found, follower is None)
    if not narrowing.is_close(found):
        warn(why_wide(found, tolerance), InexactWarning)
    if follower is not None:
        follower.warn()
    meter.finish()
    return solution


def require_finite_totals(problem: Problem) -> None:
    """Refuse a fleet whose joint costs could overflow."""
    with np.errstate(over="ignore"):
        require_finite(len(problem) * problem.weights.sum() * np.abs(problem.kinds.cost).max())


def checked_solution(fleet: Fleet, rows: Array, found: Found, is_optimal: bool) -> ExactSolution:
    """Return a finding as a solution, once its gears have kept the limits and its cost is not below the bound."""
    problem, chain = fleet.problem, found.chain
    if found.lower == math.inf:
        raise why_infeasible(problem, chain.states, is_optimal)
    (values, gears), states = found.finish(), chain.states
    if is_optimal:
        _require_kept(problem, states, gears)
    _require_above_bound(fleet, rows, found.upper)
    value = float(np.clip(values[chain.start_of(rows)], found.lower, found.upper))
    if chain.blocks is not None and not chain.on_counts:
        order = np.lexsort(states.T[::-1])
        states, gears, values = states[order], gears[:, order], values[order]
    if is_small(chain):
        states, gears = states.astype(np.int64), gears.astype(np.int64)
    blocks, ends = chain.blocks if chain.on_counts else None, (float(found.lower), float(found.upper))
    gears = gears.reshape(*problem.criterion.axes, *gears.shape[1:])
    return ExactSolution(value, states, gears, values, chain.on_counts, blocks, *ends)


def why_wide(found: Found, tolerance: float) -> str:
    """Say that a finding's ends are not within the tolerance, and why."""
    ends = f"from {found.lower:.10g} to {found.upper:.10g}"
    if not is_small(found.chain):
        cause = "it is too slow to settle for the digits of doubles, or in the long run may depend on its luck"
        return f"The cost is only known to lie {ends}: {cause}."
    cause = "rounding may hide a better policy, and the fleet is too large for more digits"
    if found._replace(ends=None).is_within(tolerance):
        return f"The cost from the start is confirmed, but not that from every other joint state: {cause}."
    return f"The cost is only known to lie {ends}: {cause}."


def _loosened(problem: Problem) -> Problem:
    """Return the problem with limits that a policy's gears keep if they pass their check."""
    low, high = widened(problem.limits.low, problem.limits.high, TOLERATED_EXCESS)
    return replace(problem, limits=problem.limits._replace(low=low, high=high))


def _require_kept(problem: Problem, states: Array, by_period: Array) -> None:
    for period, table in enumerate(by_period):
        for first in range(0, len(table), _IN_CHUNK):
            chunk = slice(first, first + _IN_CHUNK)
            rows, gears = problem.first_row + states[chunk], table[chunk].astype(np.int64)
            if (line := first_unkept(problem.check(period), rows, gears, True)) >= 0:
                raise our_fault(f"The optimal policy {problem.fault_of(rows[line], gears[line], period)}")


def _require_above_bound(fleet: Fleet, rows: Array, value: float) -> None:
    try:
        bound = unwarned_bound(fleet.solved, rows)
    except (SolverError, ModelError):
        return  # the exact answer does not rest on it
    if not bound.caveat and value < bound.value - rounding_of(fleet.problem, bound):
        raise our_fault(f"The exact cost came out as {value:.10g}, below the bound of {bound.value:.10g}.")


def why_infeasible(problem: Problem, states: Array, is_optimal: bool) -> InfeasibleError:
    """Name a constraint that some joint state cannot keep."""
    subject = "Every policy" if is_optimal else "The policy"
    some = states[:: 1 + len(states) // 10_000]
    scores, ones = np.zeros((len(problem), problem.kinds.cost.shape[1])), np.ones(len(problem), dtype=np.int64)
    for period, position in np.ndindex(len(problem.weights), len(some)):
        try:
            best_counts(problem, problem.first_row + some[position], ones, scores, period)
        except InfeasibleError as error:
            return InfeasibleError(f"{subject} risks states that have no feasible gears. For some: {error}")
    return InfeasibleError(f"{subject} risks states that have no feasible gears.")
