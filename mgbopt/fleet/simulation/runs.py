"""`simulate` and `compare`."""

import math
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np

from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.fleet.bounds.path import path_bound
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies.allocation import checked_rule, read_fleet_policy
from mgbopt.fleet.policies.builtin import POLICIES
from mgbopt.fleet.policies.interface import PolicyLike, Rule
from mgbopt.fleet.policies.rules import TableRule, warn_of_inexact_knapsacks
from mgbopt.fleet.simulation import stepping
from mgbopt.fleet.simulation.result import Comparison, Simulation
from mgbopt.fleet.simulation.stepping import SUMS, Dynamics, Runs
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import read_whole_number, require_share
from mgbopt.support.parallel import Workers, run_chunks, thread_count
from mgbopt.support.types import Array, Progress, States

AVERAGE_HORIZON = 10_000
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
        horizon: the periods measured. By default 10,000, or under discounting as many as `truncation` needs.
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
    chosen, rows, discount = read_fleet_policy(policy), fleet.problem.start_rows(start), fleet.discount
    horizon = _default_horizon(discount, truncation) if horizon is None else read_whole_number(horizon, "horizon")
    burn_in, runs = read_whole_number(burn_in, "burn_in", 0), read_whole_number(runs, "runs")
    seeds = np.random.SeedSequence(read_whole_number(seed, "seed", 0))
    work = runs * (burn_in + horizon) * len(fleet)
    if work > MOST_PROJECT_PERIODS:
        raise TooLargeError(
            f"That is {work:,} project-periods, and the limit is {MOST_PROJECT_PERIODS:,}. Shorten the horizon."
        )
    require_memory(runs * (24 * len(fleet) + 200), f"{runs:,} runs of {len(fleet):,} projects", "Use fewer runs.")

    rule = checked_rule(fleet, chosen, rows)
    bound, price, losses = math.nan, 0.0, None
    if Verdict.UNDECIDED not in fleet.solved.verdicts():
        dual = path_bound(fleet.solved, rows)
        bound, price, losses = dual.value, dual.price, fleet.solved.losses(dual.price)
    state = Runs(seeds.generate_state(runs, np.uint64), np.tile(rows, (runs, 1)), np.zeros(runs, SUMS))
    state.sums["weight"] = 1 / horizon if discount == 1 else 1
    dynamics = stepping.dynamics_of(fleet.problem, losses, price, burn_in, horizon)
    _run(dynamics, rule, fleet.problem.first_row, state, burn_in + horizon, workers)

    sums, tail = state.sums, 0.0 if discount == 1 else discount**horizon / (1 - discount)
    if sums["inexact"].any():
        warn_of_inexact_knapsacks(int(sums["inexact"].sum()))
    dearest = np.maximum.reduceat(np.abs(fleet.problem.kinds.cost).max(axis=1), fleet.problem.kinds.offsets[:-1])
    error, resource = tail * float(fleet.problem.copies @ dearest), float(sums["resource"].mean())
    return Simulation(chosen.name, sums["cost"].copy(), sums["gap"].copy(), resource, bound, horizon, burn_in, error)


def compare(
    fleet: Fleet, policies: Iterable[PolicyLike] | Mapping[str, PolicyLike] | None = None, **options: Any
) -> Comparison:
    """Simulate several policies under common random numbers, for paired intervals.

    Args:
        fleet: the projects and their budget.
        policies: a list, or a mapping from your own names; by default every built-in policy that applies.
        **options: as in `simulate`.
    """
    require_fleet(fleet)
    if policies is None:
        verdicts = fleet.solved.verdicts()
        policies = [name for name, policy in POLICIES.items() if not verdicts & policy.ruled_out_by]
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


def _default_horizon(discount: float, truncation: float) -> int:
    require_share(truncation, "truncation", "1e-6")
    return AVERAGE_HORIZON if discount == 1 else math.ceil(math.log(truncation) / math.log(discount))


def _run(dynamics: Dynamics, rule: Rule, first_row: Array, state: Runs, periods: int, workers: Workers) -> None:
    """Advance all runs in place: here in short stretches of time, on an executor each run at one go."""
    runs, threads = len(state.keys), workers.threads if isinstance(rule, TableRule) else 1
    pieces = min(runs, threads if workers.executor is None else _MOST_CHUNKS)
    parts = [slice(runs * k // pieces, runs * (k + 1) // pieces) for k in range(pieces)]
    stretch = periods
    if workers.executor is None:
        effort = len(first_row) + (4 if isinstance(rule, TableRule) else 2000)
        stretch = max(1, _STRETCH * pieces // (runs * effort))
    done = 0
    for first in range(0, periods, stretch):
        last = min(first + stretch, periods)
        chunks = ((dynamics, rule, first_row, Runs(*(array[part] for array in state)), first, last) for part in parts)
        with closing(run_chunks(_advance, chunks, threads, workers.executor)) as results:
            for part, advanced in zip(parts, results, strict=True):
                state.rows[part], state.sums[part] = advanced.rows, advanced.sums
                done += len(advanced.keys) * (last - first)
                if workers.progress is not None:
                    workers.progress(done, runs * periods)


def _advance(dynamics: Dynamics, rule: Rule, first_row: Array, given: Runs, first: int, last: int) -> Runs:
    runs = Runs(*(array.copy() for array in given))  # so that a chunk which is lost can be run again
    if isinstance(rule, TableRule):
        gears = np.empty(len(first_row), dtype=np.int64)
        stepping.follow_tables(dynamics, runs, first, last, rule.tables, rule.scratch(), gears)
        return runs
    for run in range(len(runs.keys)):
        for period in range(first, last):
            stepping.step(dynamics, runs, run, period, rule(runs.rows[run] - first_row))
    return runs
