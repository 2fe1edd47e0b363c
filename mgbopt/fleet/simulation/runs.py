"""`simulate` and `compare`."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing, suppress
from itertools import pairwise
from typing import Any

import numpy as np

from mgbopt.errors import ModelError, TooLargeError
from mgbopt.fleet.bounds.relaxation import losses_at, relaxation_bound
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies.allocation import CheckedRule, read_fleet_policy
from mgbopt.fleet.policies.builtin import USUAL_POLICIES
from mgbopt.fleet.policies.interface import FleetPolicy, PolicyLike, UnsuitedError
from mgbopt.fleet.policies.rules import unkept, warn_of_inexact_knapsacks
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.simulation import stepping
from mgbopt.fleet.simulation.result import Comparison, Simulation
from mgbopt.fleet.simulation.stepping import SUMS, Ledger, Runs
from mgbopt.support.luck import keys_for
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import read_whole_number, require_share
from mgbopt.support.parallel import Workers, run_chunks, thread_count
from mgbopt.support.types import Array, Progress, States

AVERAGE_HORIZON, HORIZON_WITH_QUOTAS = 10_000, 500  # quotas need an integer program in each period
MOST_PROJECT_PERIODS = 10**13  # about a day
_STRETCH = 4_000_000  # project-periods between two chances to report progress or to stop
_MOST_CHUNKS = 64


def simulate(
    fleet: Fleet,
    policy: PolicyLike = "downshift",
    start: States | None = None,
    horizon: int | None = None,
    burn_in: int = 0,
    runs: int = 32,
    seed: int = 0,
    *,
    truncation: float = 1e-6,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Estimate a policy's cost, and its gap to the dual bound.

    Args:
        fleet: the projects and their budget.
        policy: as in `allocate`.
        start: one state a project; state 0 by default.
        horizon: the periods measured. By default the fleet's own; or under discounting as many as `truncation`
            needs; or 10,000, but 500 with quotas.
        burn_in: the periods before those; discounting starts after them.
        runs: independent repetitions.
        seed: the same seed gives every policy the same random numbers, whatever `threads` and `executor`.
        truncation: the share of the discounted weight that the default horizon may leave out.
        threads: how many to use; one a core by default.
        executor: any `concurrent.futures.Executor`, to which runs are sent instead.
        progress: called with (done, total).
    """
    require_fleet(fleet)
    workers = Workers(thread_count(threads), executor, progress)
    problem, chosen, rows = fleet.problem, read_fleet_policy(policy), fleet.problem.start_rows(start)
    horizon = _default_horizon(problem, truncation) if horizon is None else read_whole_number(horizon, "horizon")
    burn_in, runs = read_whole_number(burn_in, "burn_in", 0), read_whole_number(runs, "runs")
    if problem.horizon is not None and (burn_in or horizon > problem.horizon):
        raise ModelError(
            f"The fleet ends after {problem.horizon:,} periods, so a run can have no more, and no burn_in."
        )
    work = runs * (burn_in + horizon) * len(fleet)
    if work > MOST_PROJECT_PERIODS:
        raise TooLargeError(
            f"That is {work:,} project-periods, and the limit is {MOST_PROJECT_PERIODS:,}. Shorten the horizon."
        )
    require_memory(runs * (24 * len(fleet) + 200), f"{runs:,} runs of {len(fleet):,} projects", "Use fewer runs.")

    state = Runs(keys_for(seed, runs), np.tile(rows, (runs, 1)), np.zeros(runs, SUMS))
    rule, bound = CheckedRule(fleet, chosen, rows), relaxation_bound(fleet.solved, rows)
    ledger = Ledger(problem, np.atleast_2d(bound.prices), losses_at(fleet.solved, bound.prices), burn_in, horizon)
    state.sums["weight"] = 1 / horizon if problem.is_long_run else 1
    _run(ledger, rule, state, workers)

    sums, weight = state.sums, problem.discount**horizon
    if sums["inexact"].any():
        warn_of_inexact_knapsacks(int(sums["inexact"].sum()))
    costs = sums["cost"] + weight * problem.terminal_costs()[state.rows].sum(axis=1) * (horizon == problem.horizon)
    resource, (tail, error) = float(sums["resource"].mean()), _left_out(ledger, state.rows)
    return Simulation(
        chosen.name,
        costs,
        sums["gap"].copy(),
        resource,
        bound.value,
        horizon,
        burn_in,
        error,
        tail,
        problem.is_long_run,
    )


def compare(
    fleet: Fleet, policies: Iterable[PolicyLike] | Mapping[str, PolicyLike] | None = None, **options: Any
) -> Comparison:
    """Simulate several policies under common random numbers, for paired intervals.

    Args:
        fleet: the projects and their budget.
        policies: a list, or a mapping from your own names; by default those of "downshift", "knapsack",
            "lagrangian" and "myopic" that apply.
        **options: as in `simulate`.
    """
    require_fleet(fleet)
    if policies is None:
        policies = usual_policies(fleet, options.get("start"))
    if not isinstance(policies, Mapping):
        listed = [read_fleet_policy(policy) for policy in ([policies] if isinstance(policies, str) else policies)]
        policies = {policy.name: policy for policy in listed}
        if len(policies) < len(listed):
            raise ModelError("Two of the policies have the same name. Pass a dict from names to policies.")
    if not policies:
        raise ModelError("There are no policies to compare.")
    progress, count, results = options.pop("progress", None), len(policies), {}
    for k, (name, policy) in enumerate(policies.items()):
        report = progress and (lambda done, total, k=k: progress(k * total + done, count * total))
        results[name] = simulate(fleet, policy, progress=report, **options)
    return Comparison(results)


def usual_policies(fleet: Fleet, start: States | None) -> list[FleetPolicy]:
    """Those of the quick built-in policies that can run this fleet."""
    verdicts, problem = fleet.solved.verdicts(), fleet.problem
    found: list[FleetPolicy] = []
    for policy in USUAL_POLICIES:
        if not verdicts & policy.ruled_out_by:
            with suppress(UnsuitedError):
                policy.prepare(fleet, problem.positions(problem.start_rows(start)))
                found.append(policy)
    return found


def _default_horizon(problem: Problem, truncation: float) -> int:
    require_share(truncation, "truncation", "1e-6")
    if problem.is_long_run:
        return HORIZON_WITH_QUOTAS if problem.has_quotas else AVERAGE_HORIZON
    return problem.horizon or math.ceil(math.log(truncation) / math.log(problem.discount))


def _left_out(ledger: Ledger, last_rows: Array) -> tuple[float, float]:
    """The relaxation's bound on the cost after the runs' last period, and the most that this cost can be in size."""
    problem, horizon, kinds = ledger.problem, ledger.horizon, ledger.problem.kinds
    if problem.is_long_run or horizon == problem.horizon:
        return 0.0, 0.0
    weight, worth, end = problem.discount**horizon, problem.limits.worth(ledger.prices).sum(axis=1), 0.0
    if problem.horizon is None:
        value, weights = ledger.losses.value, weight * problem.weights
    else:
        value, weights, worth = ledger.losses.value[horizon], problem.weights[horizon:], worth[horizon:]
        end = problem.discount**problem.horizon
    dearest = np.maximum.reduceat(
        weights.sum() * np.abs(kinds.cost).max(axis=1) + end * np.abs(problem.terminal_costs()), kinds.offsets[:-1]
    )
    return float(weight * value[last_rows].sum(axis=1).mean() - weights @ worth), float(problem.copies @ dearest)


def _run(ledger: Ledger, rule: CheckedRule, state: Runs, workers: Workers) -> None:
    """Advance all runs in place: here in short stretches of time, on an executor each run at one go."""
    runs, periods, is_compiled = len(state.keys), ledger.burn_in + ledger.horizon, rule.tables is not None
    threads = workers.threads if is_compiled else 1
    pieces = min(runs, threads if workers.executor is None else _MOST_CHUNKS)
    parts = [slice(runs * k // pieces, runs * (k + 1) // pieces) for k in range(pieces)]
    stretch, done = periods, 0
    if workers.executor is None:
        stretch = max(1, _STRETCH * pieces // (runs * (len(ledger.problem) + (4 if is_compiled else 20_000))))
    for first in range(0, periods, stretch):
        last = min(first + stretch, periods)
        chunks = ((ledger, rule, Runs(*(array[part] for array in state)), first, last) for part in parts)
        with closing(run_chunks(_advance, chunks, threads, workers.executor)) as results:
            for part, advanced in zip(parts, results, strict=True):
                state.rows[part], state.sums[part] = advanced.rows, advanced.sums
                done += len(advanced.keys) * (last - first)
                if workers.progress is not None:
                    workers.progress(done, runs * periods)


def _advance(ledger: Ledger, rule: CheckedRule, given: Runs, first: int, last: int) -> Runs:
    runs, problem = Runs(*(array.copy() for array in given)), ledger.problem  # so that a lost chunk can be run again
    if rule.tables is None:
        for period in range(first, last):
            dynamics = ledger.at(period)
            for run, key in enumerate(runs.keys.tolist()):
                stepping.step(dynamics, runs, run, period, rule(runs.rows[run] - problem.first_row, period, key))
        return runs
    gears, scratch = np.empty(len(problem), dtype=np.int64), rule.tables.scratch()
    for begin, end in pairwise((first, last) if problem.horizon is None else range(first, last + 1)):
        stepping.follow_tables(ledger.at(begin), runs, begin, end, rule.tables.tables(begin), scratch, gears)
        if runs.sums["unfilled"].any():
            raise unkept(problem, 0, int(runs.sums["unfilled"].max()) - 1)
    return runs
