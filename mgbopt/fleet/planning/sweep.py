"""This module has `sweep`, which brackets the optimum for each of some budgets, targets or other values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgbopt.errors import InfeasibleError, ModelError
from mgbopt.fleet.bounds.relaxation import unwarned_bound
from mgbopt.fleet.bracket import bracket
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.support.display import Tabular, counted
from mgbopt.support.parallel import run_chunks
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Progress, States


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Tabular):
    """Where the least cost lies, for each of some values. Every field but the last has an entry for each.

    Attributes:
        values: as they were given.
        lower: no policy costs less; NaN where the value is infeasible.
        upper: `policy` costs no more; infinite if no policy was confirmed in the time.
        price: the budget's in the bound; with a horizon, its discounted mean over the periods.
        policy: what gave `upper`; "infeasible" where no policy keeps the limits.
        notes: why a value is infeasible, or its ends are wide; else empty.
        is_long_run: whether totals are amounts a period.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> mg.sweep(lambda budget: fleet.replace(budget=budget), [-1, 2]).policy
        ('infeasible', 'optimal')
    """

    values: tuple[Any, ...]
    lower: Array
    upper: Array
    price: Array
    policy: tuple[str, ...]
    notes: tuple[str, ...]
    is_long_run: bool = False

    def __repr__(self) -> str:
        return f"Sweep({counted(len(self.values), 'value')}, {self.policy.count('infeasible')} infeasible)"

    def _table(self) -> tuple[str, dict[str, Any]]:
        columns = {"value": list(self.values), "lower": self.lower, "upper": self.upper, "price": self.price}
        return repr(self), columns | {"policy": list(self.policy), "note": list(self.notes)}


def sweep(
    make: Callable[[Any], Fleet],
    values: Iterable[Any],
    start: States | None = None,
    *,
    effort: float = 10.0,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Return the `bracket` of the fleet `make(value)`, for each value. One that is infeasible is marked, not raised.

    Args:
        make: a function from a value to a `Fleet`, such as `lambda budget: fleet.replace(budget=budget)`.
        values: the budgets, or whatever `make` takes.
        start: one state a project; state 0 by default.
        effort: the seconds to spend on each value, as in `bracket`.
        seed: for the sampled ends.
        threads: how many each value uses in its turn; one a core by default.
        executor: any `concurrent.futures.Executor`, to which the fleets are sent instead, to be solved side by side.
        progress: called with (values done, values in all).

    Returns:
        A `Sweep`, with `lower`, `upper`, `price` and `policy` by value.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.sweep(lambda budget: fleet.replace(budget=budget), [2, 6]).lower.round(1))
        [67.1 45.9]
    """
    if not callable(make) or not isinstance(values, Iterable) or not (listed := tuple(values)):
        raise ModelError("sweep takes a function from a value to a Fleet, and a list of one or more values.")
    lines, is_long_run, meter = [], False, Meter(progress, len(listed))
    chunks = ((_made(make, value), start, effort, seed, 1 if executor else threads) for value in listed)
    with closing(run_chunks(_line, chunks, 1, executor)) as results:
        for *line, is_average in results:
            lines.append(line)
            is_long_run |= is_average
            meter.add(1)
    lower, upper, price, policy, notes = zip(*lines, strict=True)
    return Sweep(listed, np.array(lower), np.array(upper), np.array(price), policy, notes, is_long_run)


def _made(make: Callable[[Any], Fleet], value: Any) -> Fleet | str:
    """Return the value's fleet, or the reason why it is infeasible."""
    try:
        fleet = make(value)
    except InfeasibleError as error:
        return str(error)
    require_fleet(fleet)
    return fleet


def _line(fleet: Fleet | str, start: States | None, effort: float, seed: int, threads: int | None) -> tuple[Any, ...]:
    try:
        if isinstance(fleet, str):
            raise InfeasibleError(fleet)
        ends, problem = bracket(fleet, start, effort=effort, seed=seed, threads=threads), fleet.problem
    except InfeasibleError as error:
        return math.nan, math.nan, math.nan, "infeasible", str(error), False
    prices = np.atleast_2d(unwarned_bound(fleet.solved, problem.start_rows(start)).prices)[:, 0]
    price = float(np.average(prices, weights=problem.weights))
    return ends.lower, ends.upper, price, ends.policy, ends.note, problem.discount == 1 and not problem.criterion.axes
