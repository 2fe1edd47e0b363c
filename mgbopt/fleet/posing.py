"""From a fleet's arguments to its `Problem`: reading them, and refusing constraints that nothing can keep."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.description import Limits, Pooled
from mgbopt.bandit.gears import with_lowest_for_missing
from mgbopt.errors import InfeasibleError, ModelError, warn
from mgbopt.fleet.criterion import WITH_HORIZON, Criterion, criterion_of
from mgbopt.fleet.kinds import Kinds
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.quotas import AddedQuota, Quota, read_amounts, read_tables
from mgbopt.support.display import listing, quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import first_true, read_numbers, read_whole_number
from mgbopt.support.types import Array

_MOST_EXPONENT = math.log10(np.finfo(float).max)


class Terms(NamedTuple):
    """What the projects share, as the user gave it. `clock` and `unit` are those of `Clocked`."""

    budget: Any
    exactly: bool
    quotas: Any
    horizon: Any
    terminal_cost: Any
    clock: float = 0.0
    unit: float = 1.0
    groups: Mapping[str, Array] | None = None


class Given(NamedTuple):
    """A fleet's arguments, with its distinct models as kinds."""

    kinds: Kinds
    kind_of_entry: Array
    counts: Any
    names: Sequence[Hashable] | None
    terms: Terms


def pose(given: Given) -> Problem:
    """Return the fleet's problem.

    Projects are of one kind only if the quotas and the terminal cost also treat them alike.
    """
    kinds, kind_of_entry, counts, names, terms = given
    copies = _read_counts(counts, len(kind_of_entry))
    entry, ends = np.repeat(np.arange(len(copies)), copies), np.cumsum(copies)
    horizon = None if terms.horizon is None else read_whole_number(terms.horizon, "horizon")
    quotas = terms.quotas
    if not all(isinstance(quota, Quota) for quota in quotas):
        raise ModelError("quotas must be a list of mgbopt.Quota.")
    criterion = criterion_of(kinds.discount, horizon, terms.clock, terms.unit, len(entry))
    work = f"A horizon of {criterion.lines:,} periods"
    require_memory(sum(criterion.axes) * (32 * len(quotas) + 32 + 48 * kinds.cost.size), work, "Shorten it.")
    limits = _read_limits(terms, criterion, 2 * len(entry) * float(kinds.resource.max()) + 1)
    kind = kind_of_entry[entry]
    uses, terminal = [kinds.resource], None
    if quotas or terms.terminal_cost is not None:
        shapes, labels = kinds.shapes[kind_of_entry], limits.names[1:]
        tables = [_read_use(quota, label, shapes) for quota, label in zip(quotas, labels, strict=True)]
        at_end = terms.terminal_cost
        tables.append(None if at_end is None else read_tables(at_end, "terminal_cost", shapes, False))
        places = [*(getattr(quota, "places", entry) for quota in quotas), entry]
        members = [
            members_of(q.projects, label, ends, names, terms.groups) for q, label in zip(quotas, labels, strict=True)
        ]
        variants = (
            _variants(listed)[place] for listed, place in zip(tables, places, strict=True) if listed is not None
        )
        traits = np.stack([kind, *members, *variants], axis=1)
        _, example, kind = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        kinds, kind = kinds.select(kind_of_entry[entry[example]]), kind.ravel()
        uses = [kinds.resource]
        for listed, place, member, label in zip(tables, places, members, labels, strict=False):
            name = f"The use of {label}"
            use = kinds.resource if listed is None else terms.unit * _by_row(kinds, listed, place[example], name)
            uses.append(use * kinds.by_row(member[example])[:, None])
        if tables[-1] is not None:
            terminal = np.concatenate([tables[-1][k][:, 0] for k in entry[example].tolist()])
            if not np.isfinite(terminal).all():
                raise ModelError("terminal_cost must hold finite numbers.")
    problem = Problem(kinds, kind, ends, names, limits, uses, criterion, terminal, terms.groups)
    if terminal is not None:
        problem.require(WITH_HORIZON, "A terminal cost", "Give horizon=.")
    _require_prices_in_range(problem)
    _require_room(problem)
    return problem


def least_room(problem: Problem) -> float:
    """Return the most that the thriftiest gears can need, in states where none is compulsory. No budget may be less."""
    kinds, starts = problem.kinds, problem.kinds.offsets[:-1]
    least = kinds.resource[:, 0] if kinds.is_regular else kinds.resource.min(axis=1)
    thrifty = np.where(kinds.available[:, 0], least, kinds.by_row(np.minimum.reduceat(least, starts)))
    return problem.most(thrifty)


def _read_counts(counts: Any, entries: int) -> Array:
    repeats = np.ones(entries) if counts is None else read_numbers(counts, "counts")[0]
    whole = np.isfinite(repeats) & (repeats >= 0) & (repeats == repeats.round())
    if repeats.shape != (entries,) or not whole.all() or not repeats.any():
        raise ModelError(f"counts must be {entries} whole numbers, one for each model, not all zero.")
    require_memory(200 * repeats.sum(), f"A fleet of {repeats.sum():,.0f} projects", "Use smaller counts.")
    return repeats.astype(int)


def _read_limits(terms: Terms, criterion: Criterion, ample: float) -> Limits:
    quotas, keys, pooled = terms.quotas, ["cost", "budget"], {}
    names = ["the budget", *(f"quota {k if q.name is None else quoted(q.name)}" for k, q in enumerate(quotas, 1))]
    low, high = (np.full((criterion.lines, len(names)), side) for side in (-np.inf, np.inf))
    budget = read_amounts(terms.budget, "The budget", criterion.axes)
    if (budget == -np.inf).any() or (terms.exactly and np.isinf(budget).any()):
        raise ModelError(f"The budget is {quoted(terms.budget)}. Give a finite number; or inf, if it need not be used.")
    high[:, 0] = np.where(np.isinf(budget), ample, budget * terms.unit)
    low[:, 0] = high[:, 0] if terms.exactly else -np.inf
    for k, quota in enumerate(quotas, 1):
        for side, word in ((low, "at_least"), (high, "at_most")):
            if getattr(quota, word) is not None:
                amounts = read_amounts(getattr(quota, word), f"{word} of {names[k]}", criterion.axes)
                side[:, k] = np.where(np.isinf(amounts), side[:, k], amounts * terms.unit)
        if isinstance(quota, AddedQuota) and quota.weights is not None:
            if len(quota.weights) != criterion.lines:
                raise ModelError(f"The horizon cannot change, as {names[k]} weighs {len(quota.weights):,} periods.")
            pooled[k] = Pooled(quota.weights, low[0, k], high[0, k])
            low[:, k], high[:, k] = pooled[k].by_period()
        key = f"quota {k}" if quota.name is None else str(quota.name)
        keys.append(f"{key} (quota {k})" if key in keys else key)
    on_average = tuple(k for k, quota in enumerate(quotas, 1) if quota.on_average)
    ample = ample if np.isinf(budget).any() else np.inf
    return Limits(names, low, high, terms.unit, 0, keys[1:], on_average, pooled, ample)


def _read_use(quota: Quota, label: str, shapes: Array) -> Any:
    if isinstance(quota.use, str):
        raise ModelError(f"The use of {label} is {quoted(quota.use)}. Only load_fleet takes the name of a column.")
    is_read = quota.use is None or isinstance(quota, AddedQuota)
    return quota.use if is_read else read_tables(quota.use, f"The use of {label}", shapes, True)


def members_of(
    projects: Any, label: str, ends: Array, names: Sequence[Hashable] | None, groups: Mapping[str, Array] | None
) -> Array:
    """Return which projects a list means. A name stands for all of its entry's copies, and "name#2" for one."""
    counts, groups = np.full(ends[-1], projects is None), groups or {}
    starts = np.append(0, ends[:-1]).tolist()
    spans = {str(name): range(*span) for name, *span in zip(names or (), starts, ends.tolist(), strict=False)}
    for project in projects or ():
        stem, _, copy = str(project).rpartition("#")
        is_position = isinstance(project, Integral) and 0 <= int(project) < len(counts)
        if isinstance(project, bool | np.bool_):
            raise ModelError(
                f"The projects of {label} must be positions or names. For a mask, pass np.flatnonzero(mask)."
            )
        if str(project) in groups and (is_position or str(project) in spans):
            warn(f"In {label}, {quoted(project)} was taken as one project, though a group has that name too.")
        if is_position:
            if str(project) in spans and int(project) not in spans[str(project)]:
                raise ModelError(
                    f"In {label}, {project} is a position, and another project's name. Give names as text."
                )
            counts[int(project)] = True
        elif str(project) in spans or str(project) in groups:
            counts[spans[str(project)] if str(project) in spans else groups[str(project)]] = True
        elif stem in spans and copy.isdecimal() and 1 <= int(copy) <= len(spans[stem]):
            counts[spans[stem][int(copy) - 1]] = True
        else:
            known = f"positions 0 to {len(counts) - 1}" + (f", and {listing([*groups, *names])}" if names else "")
            raise ModelError(f"The fleet has no project {quoted(project)}, which {label} lists. It has {known}.")
    return counts


def _variants(tables: list[Array] | Array) -> Array:
    """Return a number for each entry, equal where their tables are."""
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(table.tobytes(), len(seen)) for table in tables])


def _by_row(kinds: Kinds, tables: list[Array] | Array, entries: Array, name: str) -> Array:
    """Return a `[row][gear]` table, from those of one entry of each kind. A missing gear gets the lowest's number."""
    result = np.zeros(kinds.cost.shape)
    for entry, first, end in zip(entries.tolist(), kinds.offsets.tolist(), kinds.offsets[1:].tolist(), strict=False):
        result[first:end, : tables[entry].shape[1]] = tables[entry]
    result = with_lowest_for_missing(result, kinds.available)
    if not np.isfinite(result).all():
        raise ModelError(f"{name} must hold finite numbers.")
    return result


def _require_prices_in_range(problem: Problem) -> None:
    """Refuse costs and uses whose ratios, the prices, would all underflow or all overflow."""
    cheapest, dearest = _exponents(problem.kinds.cost)
    for name, (least, most) in zip(problem.limits.names, map(_exponents, problem.uses), strict=True):
        if cheapest - most > _MOST_EXPONENT or dearest - least < -_MOST_EXPONENT:
            raise ModelError(
                f"Costs are about 1e{dearest:.0f}, and the uses of {name} about 1e{most:.0f}, so its price is beyond "
                "the range of floats. Use other units."
            )


def _exponents(table: Array) -> tuple[float, float]:
    """Return the powers of ten of the least and the largest entry that is not zero; NaN if there is none."""
    sizes = np.abs(table)
    largest = sizes.max()
    least = sizes.min(where=sizes > 0, initial=largest)
    return (math.log10(least), math.log10(largest)) if largest else (math.nan, math.nan)


def _require_room(problem: Problem) -> None:
    """Refuse a budget that some states would break though none must act, and a limit that no states can keep."""
    kinds, limits = problem.kinds, problem.limits
    low, high = limits.by_period()
    if (period := first_true((need := least_room(problem)) > high[:, 0])) is not None:
        is_gear_zero = (kinds.resource.min(axis=1) == kinds.resource[:, 0]).all() and not kinds.lowest.any()
        thriftiest = "gear 0 alone" if is_gear_zero else "even the thriftiest gear"
        when = f" in period {period}" if len(high) > 1 else ""
        raise InfeasibleError(
            f"The budget is {limits.high[period, 0] / limits.unit:.10g}{when}, "
            f"but {thriftiest} can need {need / limits.unit:.10g}, so some states would have no feasible gears. "
            "Raise the budget."
        )
    for k in limits.on_average:
        if (period := first_true(limits.low[:, k] > limits.high[:, k])) is not None:
            raise InfeasibleError(f"No policy can keep {limits.describe(k, period)}.")
    for k in range(not problem.is_exact, len(problem.uses)):
        lowest, highest = 0 - problem.most(-problem.uses[k].min(axis=1)), problem.most(problem.uses[k].max(axis=1))
        if (period := first_true(np.maximum(lowest, low[:, k]) > np.minimum(highest, high[:, k]))) is not None:
            raise InfeasibleError(
                f"No gears can keep {limits.describe(k, period)}: the projects' total runs from "
                f"{lowest / limits.unit:.10g} to {highest / limits.unit:.10g}."
            )
