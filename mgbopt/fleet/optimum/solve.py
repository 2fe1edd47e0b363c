"""`solve_exact`: a fleet's optimum, or any policy's exact cost."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator

import gmpy2
import numpy as np

from mgbopt.bandit.rationals import span_of
from mgbopt.bandit.tolerances import ACCURACY, FULL_ACCURACY, finest, relative_error
from mgbopt.errors import (
    InexactWarning,
    InfeasibleError,
    ModelError,
    SolverError,
    our_fault,
)
from mgbopt.fleet.bounds.relaxation import rounding_of, unwarned_bound
from mgbopt.fleet.check import TOLERATED_EXCESS, first_unkept
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.optimum.counts import Size, lay_out, partition, position_of, size_of
from mgbopt.fleet.optimum.following import Follower
from mgbopt.fleet.optimum.joint import Joint, Solution
from mgbopt.fleet.optimum.large import loosened, narrowing, sweeps_for
from mgbopt.fleet.optimum.result import ExactSolution
from mgbopt.fleet.optimum.sweeps import Sweeps
from mgbopt.fleet.policies.allocation import CheckedRule, read_fleet_policy
from mgbopt.fleet.policies.choice import best_counts
from mgbopt.fleet.policies.interface import PolicyLike
from mgbopt.fleet.problem import Problem
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import require_finite, require_share
from mgbopt.support.parallel import thread_count
from mgbopt.support.precision import Attempt, Escalation, Need
from mgbopt.support.types import Array, Progress, States

MOST_JOINT_STATES = 5000
MOST_JOINT_PAIRS = 20_000_000  # joint states times joint gears, where projects are told apart
MOST_OPERATIONS = 5e11  # over all sweeps
_USUAL_SWEEPS = 10
_MOST_WIDE_STATES, _MOST_WIDE_OPERATIONS = 150, 3e7
_STEPS = 1000  # in a report of progress
_IN_CHUNK = 2**16  # joint states
_RARE = 1e-7  # doubles may miss what a transition this rare is worth in the long run


def solve_exact(
    fleet: Fleet,
    start: States | None = None,
    policy: PolicyLike | None = None,
    *,
    tolerance: float = 1e-6,
    threads: int | None = None,
    progress: Progress | None = None,
) -> ExactSolution:
    """The optimum of a fleet; or, given a `policy`, its exact cost.

    Up to 5,000 joint states it is found to full accuracy, and up to 30 million by value iteration. Identical projects
    may be only counted, and only the states that can be reached. Past that it raises `TooLargeError`.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        policy: as in `allocate`; by default the optimal one is found.
        tolerance: value iteration stops once `lower` and `upper` are within this share, and warns if they cannot be.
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
    require_share(tolerance, "tolerance", "1e-6")
    problem, rows, threads = fleet.problem, fleet.problem.start_rows(start), thread_count(threads)
    with np.errstate(over="ignore"):
        require_finite(len(problem) * problem.weights.sum() * np.abs(problem.kinds.cost).max())
    allowed = problem if policy is None else loosened(problem, TOLERATED_EXCESS)
    held = _plan(problem) or sweeps_for(allowed, rows, threads)
    follower = None if policy is None else Follower(problem, CheckedRule(fleet, read_fleet_policy(policy), rows))
    report = progress or (lambda done, total: None)
    if isinstance(held, Sweeps):
        solution = _by_sweeps(fleet, rows, held, follower, tolerance, report)
    else:
        solution = _to_full_accuracy(problem, rows, *held, follower)
    if follower is not None:
        follower.warn()
    _require_above_bound(fleet, rows, solution.upper)
    report(_STEPS, _STEPS)
    return solution


def _by_sweeps(
    fleet: Fleet, rows: Array, sweeps: Sweeps, follower: Follower | None, tolerance: float, progress: Progress
) -> ExactSolution:
    problem, done, first_width = fleet.problem, 0, math.nan

    def report(share: float) -> None:
        nonlocal done
        progress(done := max(done, int(min(share, 0.999) * _STEPS)), _STEPS)

    floor = 1e-3 * tolerance * finest(problem.kinds.cost)  # for a cost of 0
    for found in narrowing(fleet.solved, rows, sweeps, follower, report):
        width, size = found.upper - found.lower, max(abs(found.lower), abs(found.upper))
        if is_close := found.is_within(tolerance) or width <= floor:
            break
        first_width = width if math.isnan(first_width) else first_width
        report(math.log(first_width / width) / max(math.log(first_width / tolerance / size), 1))
    if found.lower == math.inf:
        raise _why_infeasible(problem, sweeps.states, follower is None)
    if not is_close:
        cause = "its long-run average may depend on its luck, or " * problem.is_long_run
        message = f"The cost is only known to lie from {found.lower:.10g} to {found.upper:.10g}: {cause}it is too slow"
        warnings.warn(f"{message} to settle for the digits of doubles.", InexactWarning, stacklevel=3)
    values, gears = found.finish()
    if follower is None:
        _require_kept(problem, sweeps.states, gears)
    lower, upper = float(found.lower), float(found.upper)
    value = float(np.clip(values[sweeps.position(rows - problem.first_row)], lower, upper))
    tables = sweeps.states, gears if problem.horizon else gears[0], values
    return ExactSolution(value, *tables, sweeps.on_counts, sweeps.blocks, lower, upper)


def _to_full_accuracy(
    problem: Problem, rows: Array, on_counts: bool, size: Size, follower: Follower | None
) -> ExactSolution:
    blocks = lay_out(problem, partition(problem, on_counts))
    joint, given, start = Joint(problem, blocks), None, position_of(blocks, rows - problem.first_row)
    if follower is not None:
        chosen = np.array([follower.gears(joint.states, period, on_counts) for period in range(len(problem.weights))])
        given = np.array([joint.groups_of(own) for own in chosen]), chosen[..., 0] < 0
    solution, need = Escalation().best(_attempts(joint, given, size))
    if need == Need.ANSWER:
        message = "Rounding may hide a better policy, and the fleet is too large for more digits. See dual_bound."
        warnings.warn(message, InexactWarning, stacklevel=3)
    values = np.where(np.abs(solution.values) <= solution.error, 0, solution.values).astype(float)
    values[solution.infeasible[0]] = np.inf
    value, gears = float(values[start]), joint.gears_of(solution.groups)
    if value == np.inf:
        raise _why_infeasible(problem, joint.states, follower is None)
    order = slice(None) if on_counts else np.lexsort(joint.states.T[::-1])
    if follower is None:
        _require_kept(problem, joint.states, np.where(solution.infeasible[..., None], -1, gears))
    gears = gears[:, order] if problem.horizon else gears[0, order]
    error = float(solution.error[start]) + relative_error(len(values)) * abs(value)
    ends = value - error - float(solution.hidden), value + error
    return ExactSolution(
        value, joint.states[order], gears, values[order], on_counts, blocks if on_counts else None, *ends
    )


def exact_seconds(problem: Problem) -> float:
    """A rough estimate of the time of `solve_exact`; infinite if it is not to full accuracy."""
    if (plan := _plan(problem)) is None:
        return math.inf
    size = plan[1]
    return _sweeps(problem) * (1e-9 * 10**size.work + 2e-11 * 1000**size.states + 2e-3)


def _sweeps(problem: Problem) -> int:
    return problem.horizon or _USUAL_SWEEPS


def _plan(problem: Problem) -> tuple[bool, Size] | None:
    """For a small fleet in discrete time: whether to count identical projects, and the size then."""
    most_states = math.log10(MOST_JOINT_STATES + 0.5)
    for on_counts in () if problem.clock else (False, True):
        size = size_of(problem, on_counts, most_states)
        is_quick = size.work + math.log10(_sweeps(problem)) <= math.log10(MOST_OPERATIONS)
        if is_quick and (on_counts or size.pairs <= math.log10(MOST_JOINT_PAIRS)):
            needed = 24 * (problem.horizon or 1) * len(problem) * 10**size.states
            require_memory(needed, "The exact policy", "Use dual_bound and simulate instead.")
            return on_counts, size
    return None


def _require_kept(problem: Problem, states: Array, by_period: Array) -> None:
    for period, table in enumerate(by_period):
        for first in range(0, len(table), _IN_CHUNK):
            own = slice(first, first + _IN_CHUNK)
            rows, gears = problem.first_row + states[own], table[own].astype(np.int64)
            if (line := first_unkept(problem.check(period), rows, gears, True)) >= 0:
                raise our_fault(f"The optimal policy {problem.fault_of(rows[line], gears[line], period)}")


def _require_above_bound(fleet: Fleet, rows: Array, value: float) -> None:
    try:
        bound = unwarned_bound(fleet.solved, rows)
    except (SolverError, ModelError):
        return  # the exact answer does not rest on it
    if not bound.caveat and value < bound.value - rounding_of(fleet.problem, bound):
        raise our_fault(f"The exact cost came out as {value:.10g}, below the bound of {bound.value:.10g}.")


def _attempts(joint: Joint, given: tuple[Array, Array] | None, size: Size) -> Iterator[Attempt]:
    """In doubles; and then in wide floats, if the fleet is small."""
    problem, solution, need = joint.problem, _solve(joint, given), Need.NOTHING
    if _lacks_digits(problem, solution):
        need = Need.ANSWER if _is_unresolved(problem, solution) else Need.DIGITS
    yield Attempt(solution, need)
    if len(joint.states) <= _MOST_WIDE_STATES and 10**size.work * _sweeps(problem) <= _MOST_WIDE_OPERATIONS:
        bits = 256 + 8 * int(sum(span_of(problem.bandit(project)) for project in range(len(problem))))
        with gmpy2.context(precision=bits):
            solution = _solve(Joint(problem, joint.blocks, bits), given)
        yield Attempt(solution, Need.NOTHING)


def _solve(joint: Joint, given: tuple[Array, Array] | None) -> Solution:
    if joint.problem.horizon is not None:
        return joint.over_horizon(*(given or (None, None)))
    return joint.optimise() if given is None else joint.evaluate(given[0][0], given[1][0])


def _is_slow(problem: Problem) -> bool:
    rarest = problem.kinds.transitions.data.min() if problem.discount == 1 else 1 - problem.discount
    return problem.horizon is None and rarest < _RARE


def _lacks_digits(problem: Problem, solution: Solution) -> bool:
    errors = (solution.error + solution.hidden)[~solution.infeasible[0]]
    return _is_slow(problem) or bool((errors > FULL_ACCURACY * np.abs(solution.values[~solution.infeasible[0]])).any())


def _is_unresolved(problem: Problem, solution: Solution) -> bool:
    if not len(values := solution.values[~solution.infeasible[0]]):
        return False
    varies = np.ptp(values) if _is_slow(problem) and problem.is_long_run else 0
    return bool(max(solution.hidden, varies) > ACCURACY * (np.abs(values).min() + finest(problem.kinds.cost)))


def _why_infeasible(problem: Problem, states: Array, is_optimal: bool) -> InfeasibleError:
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
