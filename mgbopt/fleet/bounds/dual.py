"""This module has `dual_bound`, which chooses among the methods and the two roads; and `least_budget`."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mgbopt.errors import InexactWarning, InfeasibleError, ModelError, warn
from mgbopt.fleet.bounds.advice import read_start
from mgbopt.fleet.bounds.attainable import least_shift, missed_target, without_budget
from mgbopt.fleet.bounds.methods import BOUNDS, plain_bound
from mgbopt.fleet.bounds.path import dual_function
from mgbopt.fleet.bounds.result import DualBound, Query
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.posing import least_room
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import read_whole_number
from mgbopt.support.parallel import Workers, thread_count
from mgbopt.support.types import Progress, States


def dual_bound(
    fleet: Fleet,
    start: States | None = None,
    method: str = "path",
    *,
    scenarios: int | None = None,
    horizon: int | None = None,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> DualBound:
    """Return a total cost that no policy can beat, and the prices of the constraints. No project needs a verdict.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        method: "path" is the relaxation, in which the constraints hold only in expectation: on average over an
            infinite horizon, and in each period of a finite one. "lp" and "dual_lp" are the same, from
            `lp.relaxation_model` and `lp.dual_model`. "periods" keeps them in expectation in each period, and
            "hindsight" in each period of sampled scenarios; these two are tighter, and slower.
        scenarios: how many "hindsight" samples; by default, what takes a few seconds.
        horizon: the periods in each scenario of a fleet that runs for ever.
        seed: for the scenarios. The result does not depend on `threads` or `executor`.
        threads: how many to use; one a core by default.
        executor: any `concurrent.futures.Executor`, to which scenarios, or kinds of project, are sent instead.
        progress: called with (done, total).

    Returns:
        A `DualBound`, with the bound as `value` and the resource's `price`.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(f"{mg.dual_bound(fleet).value:.2f}")
        51.08
    """
    require_fleet(fleet)
    if not isinstance(method, str) or (bound := BOUNDS.get(method)) is None:
        raise ModelError(f"The method is {quoted(method)}. Choose from {listing(list(BOUNDS))}.")
    fleet.problem.require(bound.accepts, f'The method "{method}"', 'Use "path".')
    if not bound.is_sampled and (scenarios is not None or horizon is not None):
        raise ModelError(
            'scenarios and horizon belong to the method "hindsight". A finite horizon belongs to the Fleet.'
        )
    scenarios = None if scenarios is None else read_whole_number(scenarios, "scenarios", 2)
    horizon = None if horizon is None else read_whole_number(horizon, "horizon")
    workers = Workers(thread_count(threads), executor, progress)
    query = Query(fleet, read_start(fleet.solved, start), workers, seed, scenarios, horizon)
    found = bound.compute(query) if fleet.problem.suits(bound.computes) else replace(plain_bound(query), function=None)
    function: Any = found.function
    allowance = math.inf if np.isinf(fleet.budget).any() else found.allowance
    if function is None and method == "path" and fleet.problem.has_one_price:
        function = partial(dual_function, fleet.solved, query.rows)
    is_long_run = fleet.problem.criterion.is_long_run
    return replace(found, method=method, function=function, allowance=allowance, is_long_run=is_long_run)


def least_budget(fleet: Fleet, start: States | None = None) -> float:
    """Return the budget a period below which no policy keeps the fleet's quotas. The fleet's own budget is ignored.

    It is a bound, at which they hold only in the relaxation. A real fleet needs some room for chance; `sweep` shows how
    much.

    Args:
        fleet: the projects and their quotas.
        start: one state a project; state 0 by default.

    Returns:
        That budget. Raises `InfeasibleError`, with the nearest target that can be met, if no budget is enough.

    Example:
        >>> import mgbopt as mg
        >>> worn = mg.Quota([[0] * 3, [0] * 3, [1] * 3, [1] * 3], at_most=15, on_average=True)
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3, discount=1)], float("inf"), [100], quotas=[worn])
        >>> print(f"{mg.least_budget(fleet):.1f}")
        60.3
    """
    require_fleet(fleet)
    problem, rows = fleet.problem, read_start(fleet.solved, start)
    with np.errstate(over="ignore", invalid="ignore"):
        found = least_shift(without_budget(problem, 0.0), rows, 0, 1)
        if found is None:
            unlimited = without_budget(problem, 2 * len(problem) * problem.kinds.resource.max() + 1)
            error = missed_target(unlimited, rows, "No budget is enough.")
            raise error or InfeasibleError(
                "No budget is enough, as no policy keeps the quotas together, even on average."
            )
    if not abs(found.gap) <= 1e-6 * (found.value + problem.kinds.resource.max()):
        message = f"No policy keeps the quotas on less, but the least budget may be {abs(found.gap):.2g} higher."
        warn(message, InexactWarning)
    return max(found.value, least_room(problem)) / problem.limits.unit + 0.0
