"""`solve_exact`: a small fleet's optimum, or any policy's exact cost."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import gmpy2
import numpy as np

from mgbopt.bandit.rationals import span_of
from mgbopt.bandit.tolerances import ACCURACY, FULL_ACCURACY, finest
from mgbopt.errors import (
    InexactWarning,
    InfeasibleError,
    ModelError,
    ModelWarning,
    SolverError,
    TooLargeError,
    our_fault,
)
from mgbopt.fleet.bounds.relaxation import rounding_of, unwarned_bound
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.optimum.counts import Blocks, Size, lay_out, partition, position_of, size_of
from mgbopt.fleet.optimum.joint import Joint, Solution
from mgbopt.fleet.policies.allocation import CheckedRule, read_fleet_policy
from mgbopt.fleet.policies.choice import best_counts
from mgbopt.fleet.policies.interface import PolicyLike, warn_of_shortfall
from mgbopt.fleet.problem import Problem
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import require_finite
from mgbopt.support.precision import Attempt, Escalation, Need
from mgbopt.support.types import Array, States

MOST_JOINT_STATES = 5000
MOST_JOINT_PAIRS = 20_000_000  # joint states times joint gears, where projects are told apart
MOST_OPERATIONS = 5e11  # over all sweeps
_USUAL_SWEEPS = 10
_MOST_WIDE_STATES, _MOST_WIDE_OPERATIONS = 150, 3e7
_ROUNDING = 1e-9  # of a total, by which the gears of a user's own policy may pass a limit
_RARE = 1e-7  # doubles may miss what a transition this rare is worth in the long run


@dataclass(frozen=True, eq=False, repr=False)
class ExactSolution:
    """A small fleet's exact cost.

    Attributes:
        value: the total cost from the start.
        states: (S, L), every joint state, ascending; or `on_counts`, one for each count of identical projects.
        gears: (S, L), the gears used in each; with a horizon, (periods, S, L).
        values: (S,), the total cost from each; infinite where it may lead to a period that has no feasible gears.
        on_counts: whether identical projects were only counted, as they are when there are too many to tell apart.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> best = mg.solve_exact(fleet)
        >>> print(best.policy(fleet, [0, 1, 3]))
        [0 0 2]
    """

    value: float
    states: Array
    gears: Array
    values: Array
    on_counts: bool = False
    _blocks: Blocks | None = None

    def policy(self, fleet: Fleet, states: Array, period: int = 0) -> Array:
        """The gears in one joint state. This method is itself a policy, for `simulate` and `compare`.

        Example:
            >>> import mgbopt as mg
            >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
            >>> print(mg.solve_exact(fleet).policy(fleet, [0, 1, 3]))
            [0 0 2]
        """
        problem = fleet.problem
        blocks, states = self._blocks, problem.rows(states) - problem.first_row
        table = self.gears if self.gears.ndim == 2 else self.gears[period]
        if blocks is None:
            gears = table[(self.states == states).all(axis=1).argmax()].copy()
        else:
            listed, gears = table[position_of(blocks, states)], np.empty(len(states), dtype=np.int64)
            gears[blocks.members[np.lexsort((states[blocks.members], blocks.block))]] = listed[blocks.members]
        if (fault := problem.fault_of(problem.first_row + states, gears, period, _ROUNDING)) is not None:
            raise InfeasibleError(f"The solution has no feasible gears here: it {fault}")
        return gears

    policy.is_steady = True  # type: ignore[attr-defined]  # it takes the period only for a horizon

    def __repr__(self) -> str:
        return (
            f"ExactSolution(value={self.value:.12g}, {len(self.states):,} joint states{' on counts' * self.on_counts})"
        )


def solve_exact(fleet: Fleet, start: States | None = None, policy: PolicyLike | None = None) -> ExactSolution:
    """The optimum of a small fleet, or of a few kinds of identical projects; or, given a `policy`, its exact cost.

    Raises `TooLargeError` at once past 5,000 joint states, which count identical projects only by state.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        policy: as in `allocate`; by default the optimal one is found.

    Returns:
        An `ExactSolution`, with the total cost as `value`, and `policy(states)`.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(f"{mg.solve_exact(fleet).value:.2f}")
        67.07
    """
    require_fleet(fleet)
    problem, rows = fleet.problem, fleet.problem.start_rows(start)
    on_counts, size = _plan(problem)
    blocks = lay_out(problem, partition(problem, on_counts))
    joint, given = Joint(problem, blocks), None
    if policy is not None:
        given = _follow(joint, CheckedRule(fleet, read_fleet_policy(policy), rows), on_counts)
    with np.errstate(over="ignore"):
        require_finite(len(problem) * problem.weights.sum() * np.abs(problem.kinds.cost).max())
    solution, need = Escalation().best(_attempts(joint, given, size))
    if need == Need.ANSWER:
        message = "Rounding may hide a better policy, and the fleet is too large for more digits. See dual_bound."
        warnings.warn(message, InexactWarning, stacklevel=2)
    values = np.where(np.abs(solution.values) <= solution.error, 0, solution.values).astype(float)
    values[solution.infeasible[0]] = np.inf
    value, gears = float(values[position_of(blocks, rows - problem.first_row)]), joint.gears_of(solution.groups)
    if value == np.inf:
        raise _why_infeasible(joint, policy is None)
    if policy is None:
        _require_kept(joint, gears, solution.infeasible)
    _require_above_bound(fleet, rows, value)
    order = slice(None) if on_counts else np.lexsort(joint.states.T[::-1])
    gears = gears[:, order] if problem.horizon else gears[0, order]
    return ExactSolution(value, joint.states[order], gears, values[order], on_counts, blocks if on_counts else None)


def exact_seconds(problem: Problem) -> float:
    """A rough estimate of the time of `solve_exact`; infinite if it would be refused."""
    try:
        size = _plan(problem)[1]
    except TooLargeError:
        return math.inf
    return _sweeps(problem) * (1e-9 * 10**size.work + 2e-11 * 1000**size.states + 2e-3)


def _sweeps(problem: Problem) -> int:
    return problem.horizon or _USUAL_SWEEPS


def _plan(problem: Problem) -> tuple[bool, Size]:
    """Whether to count identical projects, and the size then."""
    most_states = math.log10(MOST_JOINT_STATES + 0.5)
    for on_counts in (False, True):
        size = size_of(problem, on_counts, most_states)
        is_quick = size.work + math.log10(_sweeps(problem)) <= math.log10(MOST_OPERATIONS)
        if is_quick and (on_counts or size.pairs <= math.log10(MOST_JOINT_PAIRS)):
            needed = 24 * (problem.horizon or 1) * len(problem) * 10**size.states
            require_memory(needed, "The exact policy", "Use dual_bound and simulate instead.")
            return on_counts, size
    states = f"{10**size.states:,.0f}" if size.states < 12 else f"10^{size.states:.0f}"
    fault = f"the limit is {MOST_JOINT_STATES:,}" if size.states > most_states else "too many joint gears in them"
    raise TooLargeError(
        f"The fleet has {states} joint states, even with identical projects only counted, and {fault}. "
        "Use bracket, or dual_bound and simulate, instead."
    )


def _follow(joint: Joint, rule: CheckedRule, on_counts: bool) -> tuple[Array, Array]:
    """A policy's groups in each period and joint state, and where it finds no feasible gears."""
    problem, count = joint.problem, len(joint.states)
    if "seed" in rule.takes or not (rule.is_steady or problem.horizon):
        raise ModelError("This policy changes with chance, or with time in a fleet that never ends. Use simulate.")
    gears = np.zeros((len(problem.weights), *joint.states.shape), dtype=np.int64)
    stuck, mirror, is_symmetric = np.zeros(gears.shape[:2], dtype=bool), np.arange(len(problem)), True
    for own in partition(problem, on_counts):
        mirror[own] = own[::-1]
    shortfalls = []

    def gears_in(states: Array, period: int) -> Array:
        choice = rule.choose(states, period)
        shortfalls.append(choice.shortfall)
        return choice.gears

    for period, position in np.ndindex(len(gears), count):
        states = joint.states[position]
        try:
            chosen = gears[period, position] = gears_in(states.copy(), period)
        except InfeasibleError:
            stuck[period, position] = True
            continue
        if on_counts and is_symmetric:
            placed = partial(_placing, problem, states)
            is_symmetric = placed(chosen) == placed(gears_in(states[mirror], period)[mirror])
    warn_of_shortfall(max(shortfalls, default=0), int(np.count_nonzero(shortfalls)))
    if not is_symmetric:
        message = "The policy depends on the order of identical projects. This is its cost with them sorted by state."
        warnings.warn(message, ModelWarning, stacklevel=3)
    return np.array([joint.groups_of(own) for own in gears]), stuck


def _require_kept(joint: Joint, gears: Array, infeasible: Array) -> None:
    problem = joint.problem
    for period, position in np.argwhere(~infeasible).tolist():
        if fault := problem.fault_of(problem.first_row + joint.states[position], gears[period, position], period):
            raise our_fault(f"The optimal policy {fault}")


def _require_above_bound(fleet: Fleet, rows: Array, value: float) -> None:
    try:
        bound = unwarned_bound(fleet.solved, rows)
    except (SolverError, ModelError):
        return  # the exact answer does not rest on it
    if not bound.caveat and value < bound.value - rounding_of(fleet.problem, bound):
        raise our_fault(f"The exact cost came out as {value:.10g}, below the bound of {bound.value:.10g}.")


def _placing(problem: Problem, states: Array, gears: Array) -> list[int]:
    return sorted(((problem.first_row + states) * problem.kinds.cost.shape[1] + gears).tolist())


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


def _why_infeasible(joint: Joint, is_optimal: bool) -> InfeasibleError:
    """Name a constraint that some joint state cannot keep."""
    problem, subject = joint.problem, "Every policy" if is_optimal else "The policy"
    scores, ones = np.zeros((len(problem), problem.kinds.cost.shape[1])), np.ones(len(problem), dtype=np.int64)
    for period, position in np.ndindex(len(problem.weights), len(joint.states)):
        try:
            best_counts(problem, problem.first_row + joint.states[position], ones, scores, period)
        except InfeasibleError as error:
            return InfeasibleError(f"{subject} risks states that have no feasible gears. For some: {error}")
    return InfeasibleError(f"{subject} risks states that have no feasible gears.")
