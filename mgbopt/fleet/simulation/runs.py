"""`simulate` and `compare`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import suppress
from typing import Any

import numpy as np

from mgbopt.errors import InfeasibleError, ModelError, SolverError, TooLargeError, warn
from mgbopt.fleet.bounds.advice import read_start
from mgbopt.fleet.bounds.relaxation import unwarned_bound
from mgbopt.fleet.criterion import IN_PERIODS_WITH_AVERAGES
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies.allocation import read_fleet_policy
from mgbopt.fleet.policies.builtin import USUAL_POLICIES, Lagrangian, Plan, may_mislead
from mgbopt.fleet.policies.interface import FleetPolicy, PolicyLike, warn_of_shortfall
from mgbopt.fleet.policies.today import is_far_worse, warn_of_index
from mgbopt.fleet.problem import UnsuitedError
from mgbopt.fleet.simulation.record import Record
from mgbopt.fleet.simulation.result import Comparison, Simulation
from mgbopt.fleet.simulation.simulator import Simulator
from mgbopt.fleet.simulation.stepping import Ledger, Window
from mgbopt.fleet.simulation.tally import tally_of
from mgbopt.support.display import quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import read_whole_number, require_finite, require_share
from mgbopt.support.parallel import Workers, thread_count
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Progress, States

AVERAGE_HORIZON, HORIZON_WITH_QUOTAS = 10_000, 500  # quotas need an integer program in each period
MOST_PROJECT_PERIODS = 10**13  # about a day
_RIVAL_RUNS = 8


def simulate(
    fleet: Fleet,
    policy: PolicyLike = "downshift",
    start: States | None = None,
    horizon: float | None = None,
    burn_in: float = 0,
    runs: int = 32,
    seed: int = 0,
    *,
    record: bool = False,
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
            needs; or 10,000, but 500 with quotas. In continuous time, it and `burn_in` are lengths of time.
        burn_in: the periods before those; discounting starts after them.
        runs: independent repetitions.
        seed: the same seed gives every policy the same random numbers, whatever `threads` and `executor`.
        record: keep what happens in each period, as the result's `limits`, `history` and `census`.
        truncation: the share of the discounted weight that the default horizon may leave out.
        threads: how many to use; one a core by default.
        executor: any `concurrent.futures.Executor`, to which runs are sent instead.
        progress: called with (done, total).

    Returns:
        A `Simulation`, with the `cost`, and the `gap` to the bound with its interval.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(f"{mg.simulate(fleet, 'lagrangian').cost:.0f}")
        66
    """
    require_fleet(fleet)
    chosen, rows = read_fleet_policy(policy), read_start(fleet.solved, start)
    found = _simulate(
        fleet, chosen, rows, horizon, burn_in, runs, seed, truncation, threads, executor, progress, record
    )
    if may_mislead(chosen, fleet):
        _judge_by_prices(fleet, rows, found, seed, threads)
    return found


def _judge_by_prices(fleet: Fleet, rows: Array, found: Simulation, seed: int, threads: int | None) -> None:
    """Warn if an index policy's runs over a horizon have lost far more than a few of "lagrangian" do."""
    problem, bound = fleet.problem, unwarned_bound(fleet.solved, rows)
    worth = float((problem.weights @ np.abs(problem.limits.worth(bound.prices))).sum())
    if is_far_worse(found.gap, 0, worth, bound):
        with suppress(InfeasibleError, SolverError):
            rival = _simulate(
                fleet, Lagrangian(), rows, found.horizon, 0, min(len(found.gaps), _RIVAL_RUNS), seed, threads=threads
            )
            if is_far_worse(found.gap, rival.gap, worth, bound):
                warn_of_index(found.policy, found.gap, rival.gap, "in all")


def _simulate(
    fleet: Fleet,
    chosen: FleetPolicy,
    rows: Array,
    horizon: Any = None,
    burn_in: Any = 0,
    runs: int = 32,
    seed: int = 0,
    truncation: Any = 1e-6,
    threads: Any = None,
    executor: Any = None,
    progress: Any = None,
    record: bool = False,
) -> Simulation:
    problem, workers = fleet.problem, Workers(thread_count(threads), executor, progress)
    criterion = problem.criterion
    if horizon is None:
        require_share(truncation, "truncation", "1e-6")
        horizon = criterion.run_length(truncation, HORIZON_WITH_QUOTAS if len(problem.uses) > 1 else AVERAGE_HORIZON)
    else:
        horizon = criterion.time.read_length(horizon, "horizon", 1)
    burn_in, runs = criterion.time.read_length(burn_in, "burn_in", 0), read_whole_number(runs, "runs")
    criterion.require_run(burn_in, horizon)
    work = runs * (burn_in + horizon) * len(fleet)
    if work > MOST_PROJECT_PERIODS:
        raise TooLargeError(
            f"That is {work:,} project-periods, and the limit is {MOST_PROJECT_PERIODS:,}. Shorten the horizon."
        )
    require_memory(runs * (24 * len(fleet) + 200), f"{runs:,} runs of {len(fleet):,} projects", "Use fewer runs.")

    simulator, tally = Simulator(fleet, chosen, rows), None
    if record or problem.limits.on_average:
        problem.require(IN_PERIODS_WITH_AVERAGES, "A record, which a limit on average needs,", "Use dual_bound.")
        tally = tally_of(problem, burn_in + horizon, record)
    state = simulator.run(rows, Window(burn_in, horizon), runs, seed, workers, tally)
    recorded = tally and Record(problem, tally, state.used, burn_in)
    if recorded and (missed := "; and ".join(recorded.misses())):
        warn(f"The policy {quoted(chosen.name)} misses {missed}.")
    sums, costs, tail, error = state.sums, state.sums["cost"].copy(), 0.0, 0.0
    warn_of_shortfall(float(sums["shortfall"].max()), int(sums["inexact"].sum()))
    if horizon == criterion.periods:
        costs += criterion.after(horizon) * problem.terminal_costs()[state.rows].sum(axis=1)
    else:
        tail, error = _left_out(simulator.ledger, horizon, state.rows)
    require_finite(costs, sums["gap"])
    return Simulation(
        chosen.name,
        costs,
        sums["gap"].copy(),
        float(sums["resource"].mean()),
        simulator.bound.value,
        criterion.time.length(horizon),
        criterion.time.length(burn_in),
        error,
        tail,
        criterion.is_long_run,
        criterion.is_continuous,
        recorded,
    )


def compare(
    fleet: Fleet, policies: Iterable[PolicyLike] | Mapping[str, PolicyLike] | None = None, **options: Any
) -> Comparison:
    """Simulate several policies under common random numbers, for paired intervals.

    Args:
        fleet: the projects and their budget.
        policies: a list, or a mapping from your own names; by default those of "downshift", "knapsack",
            "lagrangian" and "myopic" that apply; or "plan", for limits on average.
        **options: as in `simulate`.

    Returns:
        A `Comparison`: each policy's `Simulation`, by name.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> mg.compare(fleet, ["downshift", "idle"]).best
        'downshift'
    """
    require_fleet(fleet)
    rows = read_start(fleet.solved, options.pop("start", None))
    if policies is None:
        policies = usual_policies(fleet, rows)
    if not isinstance(policies, Mapping):
        listed = [read_fleet_policy(policy) for policy in ([policies] if isinstance(policies, str) else policies)]
        policies = {policy.name: policy for policy in listed}
        if len(policies) < len(listed):
            raise ModelError("Two of the policies have the same name. Pass a dict from names to policies.")
    if not policies:
        raise ModelError("There are no policies to compare.")
    meter, results = Meter(options.pop("progress", None)), {}
    for k, (name, policy) in enumerate(policies.items()):
        results[name] = _simulate(
            fleet, read_fleet_policy(policy), rows, progress=meter.part(k, len(policies)), **options
        )
    return Comparison(results)


def usual_policies(fleet: Fleet, start_rows: Array) -> list[FleetPolicy]:
    """Return those of the quick built-in policies that can run this fleet."""
    if fleet.problem.limits.on_average:
        return [Plan()]
    verdicts, problem = fleet.solved.verdicts(), fleet.problem
    found: list[FleetPolicy] = []
    for policy in USUAL_POLICIES:
        if problem.suits(policy.accepts) and not verdicts & policy.ruled_out_by:
            with suppress(UnsuitedError):
                policy.prepare(fleet, problem.positions(start_rows))
                found.append(policy)
    return found


def _left_out(ledger: Ledger, horizon: int, last_rows: Array) -> tuple[float, float]:
    """Return the relaxation's bound on the cost after the runs' last period, and the most that this cost can be in
    size.
    """
    problem, kinds, criterion = ledger.problem, ledger.problem.kinds, ledger.problem.criterion
    weight, weights = criterion.after(horizon), criterion.weights_after(horizon)
    value = criterion.at(ledger.losses.value, horizon)
    worth = problem.limits.worth(ledger.prices).sum(axis=1)[-len(weights) :]
    at_end = criterion.after(criterion.lines) * np.abs(problem.terminal_costs())
    dearest = problem.most(weights.sum() * np.abs(kinds.cost).max(axis=1) + at_end)
    return float(weight * value[last_rows].sum(axis=1).mean() - weights @ worth) + 0.0, dearest
