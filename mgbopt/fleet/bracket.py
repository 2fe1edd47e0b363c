"""`bracket`: where a fleet's optimum lies, from the best bound and the best policy within some effort."""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgbopt.errors import InfeasibleError, ModelError
from mgbopt.fleet.bounds.hindsight import hindsight_bound, hindsight_seconds
from mgbopt.fleet.bounds.relaxation import periods_bound, periods_seconds, relaxation_bound
from mgbopt.fleet.bounds.result import DualBound
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.optimum.solve import exact_seconds, solve_exact
from mgbopt.fleet.policies.builtin import Lookahead
from mgbopt.fleet.policies.interface import FleetPolicy
from mgbopt.fleet.policies.lookahead import Planner
from mgbopt.fleet.policies.rules import suits_tables
from mgbopt.fleet.simulation.result import Simulation
from mgbopt.fleet.simulation.runs import simulate, usual_policies
from mgbopt.support.display import Tabular, quoted
from mgbopt.support.parallel import Workers, thread_count
from mgbopt.support.types import Array, Progress, States

_CONFIDENCE = 0.999  # of each end
_FEWEST_RUNS, _MOST_RUNS = 12, 20_000
_LONG_RUN, _SHORT_LONG_RUN = 4000, 200  # periods measured; a quarter as many come before them
_TAIL = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Bracket(Tabular):
    """`lower` ≤ the optimum ≤ `upper`. A sampled end includes a margin, for 99.9% confidence.

    Attributes:
        lower: no policy costs less.
        upper: `policy` costs no more.
        method: what gave `lower`: "exact", or a method of `dual_bound`.
        policy: what gave `upper`: "optimal", or a built-in policy's name.
        lower_stderr: the sampling error of the estimate behind `lower`; 0 if there is none.
        upper_stderr: likewise.
        relaxation: the plain `dual_bound`, for comparison.
    """

    lower: float
    upper: float
    method: str
    policy: str
    lower_stderr: float
    upper_stderr: float
    relaxation: float

    def __str__(self) -> str:
        ends = (self.lower, self.method, self.lower_stderr), (self.upper, self.policy, self.upper_stderr)
        lower, upper = (
            f"{end:.6g} ({name}{f', standard error {error:.2g}' * (error > 0)})" for end, name, error in ends
        )
        return f"The optimum lies between {lower} and {upper}."

    def __repr__(self) -> str:
        return (
            f"Bracket(lower={self.lower:.6g}, upper={self.upper:.6g}, method={self.method!r}, policy={self.policy!r})"
        )

    def _table(self) -> tuple[str, dict[str, Any]]:
        errors = [self.lower_stderr, self.upper_stderr]
        return str(self), {
            "end": ["lower", "upper"],
            "cost": [self.lower, self.upper],
            "from": [self.method, self.policy],
            "stderr": errors,
        }


def bracket(
    fleet: Fleet,
    start: States | None = None,
    *,
    effort: float = 10.0,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Bracket:
    """Where the least total cost of any policy lies: exactly if that is affordable, and else between two ends.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        effort: about how many seconds to spend, beyond the relaxation and a dozen runs of each quick policy. They
            are estimated from the fleet's size, so every machine gives the same answer.
        seed: for the sampled ends.
        threads: how many to use; one a core by default.
        executor: any `concurrent.futures.Executor`, to which scenarios and runs are sent instead.
        progress: called with (done, total).
    """
    require_fleet(fleet)
    if isinstance(effort, str) or not 0 < effort < math.inf:
        raise ModelError(f"The effort is {quoted(effort)}. Give a number of seconds above 0.")
    rows, report = fleet.problem.start_rows(start), progress or (lambda done, total: None)
    plain = relaxation_bound(fleet.solved, rows).value
    if exact_seconds(fleet.problem) <= effort:
        value = solve_exact(fleet, start).value
        report(1, 1)
        return Bracket(value, value, "exact", "optimal", 0.0, 0.0, plain)
    workers = Workers(thread_count(threads), executor, lambda done, total: report(50 * done // total, 100))
    lower, bound = _best_bound(fleet, rows, effort / 2, seed, workers)
    options = {
        "threads": threads,
        "executor": executor,
        "progress": lambda done, total: report(50 + 50 * done // total, 100),
    }
    run = _best_policy(fleet, rows, effort / 2, seed, options)
    upper = run.bound + run.gap + _margin(len(run.gaps)) * run.gap_stderr
    return Bracket(min(lower, upper), upper, bound.method, run.policy, bound.stderr, run.gap_stderr, plain)


def _margin(samples: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(samples - 1, _CONFIDENCE))


def _best_bound(fleet: Fleet, rows: Array, seconds: float, seed: int, workers: Workers) -> tuple[float, DualBound]:
    solved = fleet.solved
    best = relaxation_bound(solved, rows)
    if periods_seconds(fleet.problem) <= seconds / 2:
        tighter = periods_bound(solved, rows, Workers(workers.threads))
        best = tighter if tighter.value > best.value + 1e-9 * abs(best.value) else best
    if hindsight_seconds(fleet.problem) <= seconds:
        sampled = hindsight_bound(solved, rows, None, None, seed, workers, seconds)
        if (lower := sampled.value - _margin(sampled.scenarios) * sampled.stderr) > best.value:
            return lower, sampled
    return best.value, best


def _best_policy(fleet: Fleet, rows: Array, seconds: float, seed: int, options: dict[str, Any]) -> Simulation:
    """The winner of a short contest is run again on other random numbers, so that its luck does not count."""
    problem, start = fleet.problem, fleet.problem.positions(rows)
    quick = (
        2e-8 * (len(problem) + 10)
        if suits_tables(fleet.solved)
        else 1e-3 + 5e-6 * min(len(problem), len(problem.kinds.cost))
    )
    entrants: dict[FleetPolicy, float] = dict.fromkeys(usual_policies(fleet, start), quick)
    periods = problem.horizon or (
        _SHORT_LONG_RUN if problem.is_long_run else math.ceil(math.log(_TAIL) / math.log(problem.discount))
    )
    planning = Planner(fleet.solved, rows, None).seconds()
    if 3 * _FEWEST_RUNS * periods * planning <= seconds:
        entrants[Lookahead()] = planning

    def run(policy: FleetPolicy, allowed: float, own_seed: int, **more: Any) -> Simulation:
        steps, length = allowed / entrants[policy], periods
        if problem.is_long_run:
            length = int(np.clip(steps / _FEWEST_RUNS / 1.25, _SHORT_LONG_RUN, _LONG_RUN))
        runs = int(np.clip(steps / length, _FEWEST_RUNS, _MOST_RUNS))
        return simulate(
            fleet, policy, start, length, length // 4 * problem.is_long_run, runs, own_seed, **options | more
        )

    gaps, failure = {}, None
    for policy in entrants:
        try:
            gaps[policy] = run(policy, seconds / 3 / len(entrants), 2 * seed + 1, progress=None).gap
        except InfeasibleError as error:
            failure = error
    if failure is not None and not gaps:
        raise failure
    return run(min(gaps, key=gaps.__getitem__), 2 * seconds / 3, 2 * seed + 2)
