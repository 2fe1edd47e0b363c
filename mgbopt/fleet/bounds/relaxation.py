"""The relaxation of any fleet, in which each constraint need hold only in expectation; and its projects' values."""

import math
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial

import numpy as np

from mgbopt.bandit.description import Limits
from mgbopt.bandit.tolerances import ACCURACY, FULL_ACCURACY, finest
from mgbopt.errors import InexactWarning, InfeasibleError, SolverError, TooLargeError, warn
from mgbopt.fleet.bounds.ascent import Dual, Listener, Maximum, UnkeptLimitError, approach, maximise, maximise_one
from mgbopt.fleet.bounds.attainable import missed_target
from mgbopt.fleet.bounds.duals import (
    MANY_KINDS,
    first_radius,
    staged_dual,
    stationary_dual,
    suits_one_program,
    whole_stages,
)
from mgbopt.fleet.bounds.path import path_bound, quick_bound
from mgbopt.fleet.bounds.responses import FleetResponses
from mgbopt.fleet.bounds.result import DualBound
from mgbopt.fleet.bounds.staged_program import StagedProgram, pooled_prices
from mgbopt.fleet.bounds.stages import StagedResponses, Stages
from mgbopt.fleet.chains import SMALL
from mgbopt.fleet.losses import Losses, losses_against
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.solved import Solved
from mgbopt.support.numbers import require_finite
from mgbopt.support.parallel import Workers, thread_count
from mgbopt.support.reporting import Meter, log_route
from mgbopt.support.types import Array

_EARLY_STEPS = 60
_PENALTY = 1e7  # times the usual cost, for breaking a limit by one project's use


def relaxation_bound(solved: Solved, rows: Array, workers: Workers | None = None) -> DualBound:
    """Return the bound for a fleet that starts in these rows."""
    return warned(unwarned_bound(solved, rows, workers))


def warned(bound: DualBound) -> DualBound:
    """Return the bound, after a warning of its caveat."""
    if bound.caveat:
        warn(bound.caveat, InexactWarning)
    return bound


def unwarned_bound(solved: Solved, rows: Array, workers: Workers | None = None) -> DualBound:
    """Return `relaxation_bound` without its warning, for a caller that reads the caveat itself."""

    def compute() -> DualBound:
        problem = solved.problem
        if (stages := whole_stages(problem)) is not None:
            return staged_bound(stages, rows, workers)
        if problem.has_one_price:
            if solved.knows_paths(rows) and (found := path_bound(solved, rows)):
                return found
            found = quick_bound(problem, paths) if (paths := solved.quick_paths(rows)) else None
            if found := found or searched_bound(solved, rows) or path_bound(solved, rows):
                return found
        return _stationary_bound(problem, rows, Meter(workers.progress if workers else None))

    with np.errstate(over="ignore", invalid="ignore"):
        require_finite(solved.problem.allowance)
        try:
            bound = solved.remember(("bound", solved.start_key(rows)), compute)
        except InfeasibleError as error:
            raise (
                missed_target(solved.problem, rows, "For the budget that it needs, see least_budget.") or error
            ) from None
    require_finite(bound.value, bound.prices)
    return bound


def rounding_of(problem: Problem, bound: DualBound) -> float:
    """Return the margin below the bound, past which a cost is clearly wrong."""
    worth = problem.weights @ np.abs(problem.limits.worth(np.atleast_2d(bound.prices))).sum(axis=1)
    usual = len(problem) * problem.weights.sum() * finest(problem.kinds.cost)
    return float(10 * ACCURACY * (abs(bound.value) + worth + usual))


def staged_bound(
    stages: Stages, rows: Array, workers: Workers | None, guess: Array | float = 0.0, heard: Listener | None = None
) -> DualBound:
    """Return the bound over these periods. HiGHS only proposes prices: their bound is computed on the true matrices."""
    problem, weights, mass = stages.problem, stages.weights[:, None], stages.problem.mass(rows)
    workers = workers or Workers(thread_count(None))
    dual, meter = staged_dual(stages, StagedResponses(stages, mass, workers)), Meter(workers.progress)
    prices, found, radius = pooled_prices(stages, guess * weights * np.ones(stages.limits.low.shape)), None, 0.5
    if heard is not None:
        dual = dual.heard_by(heard)
        if len(problem.kinds) < MANY_KINDS:  # the methods below would give nothing until their end
            approach(dual, prices, _EARLY_STEPS)
    free = dual.respond(0 * prices).sum(axis=0)
    if ((dual.low <= free[1:]) & (free[1:] <= dual.high)).all():  # no limit binds
        found = Maximum(0 * prices, float(free[0]), free[1:], 0.0)
    elif suits_one_program(stages):
        with suppress(SolverError):
            program = StagedProgram(stages, _PENALTY)
            cost, breaches = program.solve(mass), program.breaches().ravel()
            prices, radius = dual.allowed(pooled_prices(stages, program.prices() * weights)), 1e-3
            value = dual.value(prices, dual.respond(prices).sum(axis=0))
            if breaches.max() < 1e-7 and abs(cost - value) <= FULL_ACCURACY * abs(value):
                found = Maximum(prices, value, program.uses(stages).ravel(), 0.0)
    elif len(problem.kinds) >= MANY_KINDS:
        prices, radius = approach(dual, prices, 40 + len(prices), meter.part(0, 2)), first_radius(problem)
    found = found or _maximum(dual, prices, radius, stages.limits, meter, partial(problem.compelled, rows))
    table = (found.prices @ stages.limits.pooling()).reshape(len(weights), -1) / weights
    allowance = stages.weights @ stages.limits.high[:, 0]
    resource = stages.weights @ found.uses.reshape(table.shape)[:, 0]
    meter.finish()
    totals, caveat = (float(resource), float(allowance)), _caveat(problem, found.value, found.gap)
    return DualBound(found.value, float(table[0, 0]), *totals, "path", prices=table + 0.0, caveat=caveat)


def losses_at(solved: Solved, prices: Array) -> Losses:
    """Return what each gear loses at these prices. With a horizon, each table has a first axis for the period."""

    def compute() -> Losses:
        problem, kinds = solved.problem, solved.problem.kinds
        if (stages := whole_stages(problem)) is not None:
            return staged_losses(stages, prices)
        charge = kinds.cost + np.tensordot(prices, problem.use_table, 1)
        if (paths := solved.paths_for_values(prices[0])) is None:
            with suppress(SolverError) if problem.has_one_price else nullcontext():
                responses = FleetResponses(problem, np.ones(len(charge)))
                responses(prices)
                # With several closed classes, only the limit of the discounted paths chooses among gears that tie.
                total = responses.totals.gain.sum()
                is_sure = not responses.is_multichain and _is_close(problem, total, responses.hidden)
                if is_sure or not solved.has_paths():
                    return losses_against(kinds, responses.policy, charge, responses.totals)
        return losses_against(kinds, (paths or solved.paths()).policies(prices[0], kinds.offsets), charge)

    def checked() -> Losses:
        with np.errstate(over="ignore", invalid="ignore"):
            losses = compute()
        require_finite(losses.slack, losses.value)
        return losses

    return solved.remember(("losses", prices.tobytes()), checked)


def staged_losses(stages: Stages, prices: Array) -> Losses:
    """Return `losses_at` for these periods. `value` has one more line, the terminal costs."""
    problem, kinds = stages.problem, stages.problem.kinds
    values = StagedResponses(stages, np.zeros(len(kinds.cost))).values(prices)
    merit = np.array([kinds.cost + problem.discount * kinds.expected_next(later) for later in values[1:]])
    merit += np.tensordot(prices, problem.use_table, 1)
    slack = merit - merit.min(axis=2, keepdims=True)
    return Losses(slack, np.broadcast_to(0.0, slack.shape), slack == 0, values, np.zeros(len(kinds.cost)))


def searched_bound(solved: Solved, rows: Array) -> DualBound | None:
    """Return the bound of a fleet with one price, by a search for it; None if that leaves it in doubt."""
    problem, found = solved.problem, None
    with suppress(SolverError, TooLargeError):
        responses = FleetResponses(problem, problem.mass(rows))
        found = maximise_one(stationary_dual(problem, responses), lambda: responses.errors)
    error = math.inf if found is None else found.gap + responses.hidden
    log_route("bound", "search over prices", f"it leaves an error of {error:.2g}")
    is_large = problem.kinds.sizes.max() > SMALL  # so that more digits would not be quick
    is_enough = found is not None and is_large and _is_close(problem, found.value, error)
    if found is None or not (is_enough or error <= FULL_ACCURACY * abs(found.value)):
        return None
    return DualBound(found.value + 0.0, float(found.prices[0]) + 0.0, float(found.uses[0]), problem.allowance, "path")


def _stationary_bound(problem: Problem, rows: Array, meter: Meter) -> DualBound:
    responses = FleetResponses(problem, problem.mass(rows))
    dual, prices, radius = stationary_dual(problem, responses), np.zeros(len(problem.uses)), 0.5
    if len(problem.kinds) >= MANY_KINDS:
        prices, radius = approach(dual, prices, 12, meter.part(0, 2)), first_radius(problem)
    ever = int(problem.kinds.sizes.max())  # periods in which a project can reach any of its states
    found = _maximum(dual, prices, radius, problem.limits, meter, lambda _: problem.compelled(rows, ever))
    responses(found.prices)
    caveat = _caveat(problem, found.value, max(found.gap, responses.hidden))
    meter.finish()
    totals = float(found.uses[0]), problem.allowance
    return DualBound(found.value, float(found.prices[0]), *totals, "path", prices=found.prices + 0.0, caveat=caveat)


def _maximum(
    dual: Dual, prices: Array, radius: float, limits: Limits, meter: Meter, compelled: Callable[[int], str]
) -> Maximum:
    """Maximise the dual function, or name a limit that cannot be kept. `compelled` says who must act by a period."""
    try:
        return maximise(dual, prices, radius, meter.part(1, 2))
    except UnkeptLimitError as error:
        period, constraint = divmod(error.args[0], len(limits.names))
        beside = " together with the other constraints" if len(limits.names) > 1 else ""
        message = f"No policy can keep {limits.describe(constraint, period)}{beside}, even on average."
        raise InfeasibleError(message + (compelled(period) if constraint == 0 else "")) from None


def _is_close(problem: Problem, value: float, error: float) -> bool:
    return abs(error) <= ACCURACY * (abs(value) + finest(problem.kinds.cost))


def _caveat(problem: Problem, value: float, error: float) -> str:
    if _is_close(problem, value, error):
        return ""
    amount = f"by up to {abs(error):.2g}" if math.isfinite(error) else "widely"
    cause = "the model's numbers are too far apart in size"
    return f"The bound may differ {amount} from the relaxation's optimum: {cause}."
