"""A fleet's problem as plain data: its projects, laid out in rows, and what they share. Nothing here solves."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from itertools import count
from numbers import Integral
from operator import or_
from typing import Any

import numpy as np

from mgbopt.bandit.arguments import (
    Positions,
    as_positions,
    has_other_integers,
    position_or_label,
    read_state,
    warn_of_positions,
)
from mgbopt.bandit.description import SLACK, Block, Description, Limits
from mgbopt.bandit.model import Bandit
from mgbopt.bandit.tolerances import EPSILON
from mgbopt.bandit.validation import Labels
from mgbopt.errors import InfeasibleError, ModelError, warn
from mgbopt.fleet.check import KEPT, MISSING_GEAR, Check, run_check
from mgbopt.fleet.criterion import USUAL, Criterion, Feature, criterion_of
from mgbopt.fleet.kinds import Kinds
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import as_array, first_true, read_numbers, read_whole_number
from mgbopt.support.types import Array

_REFUSALS = {
    Feature.DISCOUNTED: "is for a fleet with a horizon, and this one has none",
    Feature.LONG_RUN: "is for a fleet with a horizon, and this one has none",
    Feature.CONTINUOUS_TIME: "works in periods, and this fleet runs in continuous time",
    Feature.QUOTAS: "cannot keep quotas",
    Feature.ON_AVERAGE: "cannot honour a limit that holds on average",
}


class UnsuitedError(ModelError):
    """A method cannot serve this kind of fleet."""


@dataclass(frozen=True, eq=False)
class Problem:
    """L projects of K kinds. An *entry* is one of the models as the user listed them, with its count.

    Attributes:
        kinds: the distinct projects, whose states are the rows of all tables.
        kind: (L,) each project's kind.
        ends: for each entry, the number of projects up to its last.
        names: the entries' labels, if any.
        limits: the budget and the quotas.
        uses: for each of those, a `[row][gear]` table; the first is the resource.
        criterion: how costs are totalled over time.
        terminal: each row's cost after the last period; None for none.
        groups: for names that stand for several projects, their positions.
        start: the rows in which the projects start if no others are given; None for state 0.
    """

    kinds: Kinds
    kind: Array
    ends: Array
    names: Sequence[Hashable] | None
    limits: Limits
    uses: Sequence[Array]
    criterion: Criterion
    terminal: Array | None
    groups: Mapping[str, Array] | None = None
    start: Array | None = None

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Open the pickles of earlier releases too, which have a horizon and a clock for the criterion."""
        self.__dict__.update(fields)
        if "criterion" not in fields:
            terms = self.discount, fields["horizon"], fields.get("clock", 0.0), self.limits.unit, len(self)
            self.__dict__["criterion"] = criterion_of(*terms)

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def discount(self) -> float:
        """The projects' common discount."""
        return self.kinds.discount

    @cached_property
    def features(self) -> Feature:
        """The fleet's criterion, its kind of time, and its kinds of limit."""
        limits = [(Feature.QUOTAS, self.has_quotas), (Feature.EXACT_BUDGET, self.is_exact)]
        limits += [(Feature.ON_AVERAGE, bool(self.limits.on_average))]
        return reduce(or_, (kind for kind, has in limits if has), self.criterion.feature | self.criterion.time.feature)

    def suits(self, accepts: Feature) -> bool:
        """Return whether a method that accepts these features can serve the fleet."""
        return self.features in accepts

    def require(self, accepts: Feature, method: str, remedy: str) -> None:
        """Refuse a method, by the first feature that it does not accept."""
        for feature in self.features & ~accepts:
            fault = _REFUSALS.get(feature, f"does not accept {str(feature.name).lower().replace('_', ' ')}")
            raise UnsuitedError(f"{method} {fault}. {remedy}")

    @property
    def allowance(self) -> float:
        """The budget as a total: its discounted sum, or its amount a period."""
        return float(self.weights @ self.limits.high[:, 0])

    @property
    def weights(self) -> Array:
        """What each line of the limits is multiplied by in a total."""
        return self.criterion.weights

    @property
    def is_exact(self) -> bool:
        """Whether the budget must be used in full."""
        return bool(np.isfinite(self.limits.low[0, 0]))

    @property
    def has_quotas(self) -> bool:
        """Whether the budget is not the only constraint on each period's gears."""
        return len(self.uses) > 1 + len(self.limits.on_average)

    @cached_property
    def is_by_state(self) -> Array:
        """For each constraint, whether its use depends on the states alone, so that no gear can change today's."""
        return (self.use_table == self.use_table[..., :1]).all(axis=(1, 2))

    @cached_property
    def entry(self) -> Array:
        """(L,) each project's entry."""
        return np.repeat(np.arange(len(self.ends)), np.diff(self.ends, prepend=0))

    @property
    def has_one_price(self) -> bool:
        """Whether the relaxation has a single multiplier, and can be read off the projects' paths."""
        return self.suits(USUAL & ~(Feature.QUOTAS | Feature.HORIZON))

    @cached_property
    def may_overrun(self) -> bool:
        """Whether some states would need more than the budget for their compulsory gears."""
        allowed = self.limits.high[:, 0].min() * (1 + SLACK)
        return bool(self.kinds.lowest.any() and self.most(self.kinds.resource.min(axis=1)) > allowed)

    @property
    def may_be_infeasible(self) -> bool:
        """Whether some states might have no gears that keep the limits."""
        return self.has_quotas or self.is_exact or self.may_overrun

    def remaining(self, limits: Limits, period: int, used: Array | None) -> Limits:
        """Return these limits from a period on, without that period's targets for states, which are past help."""
        later = limits.from_line(period, used)
        past_help = [k for k in later.on_average if self.is_by_state[k] and k not in later.pooled]
        later.low[0, past_help], later.high[0, past_help] = -np.inf, np.inf
        return later

    def from_period(self, period: int, used: Array | None = None) -> "Problem":
        """Return the problem of the periods that remain of a horizon, after these totals were `used`."""
        limits = self.remaining(self.limits, period, used)
        return replace(self, limits=limits, criterion=replace(self.criterion, periods=len(limits.low)))

    def read_used(self, used: Any, period: int) -> Array | None:
        """Return each constraint's total so far, from a dict by name. Warn if a limit that needs one has none."""
        limits = self.limits
        if used is not None and not (hasattr(used, "items") and set(used.keys()) <= set(limits.keys)):
            raise ModelError(f"used is {quoted(used)}. Give a dict of totals by the names {listing(limits.keys)}.")
        if not limits.on_average:
            return None
        given = read_numbers([dict(used if used is not None else {}).get(key) for key in limits.keys], "used")[0]
        if np.isinf(given).any():
            raise ModelError("used must hold finite numbers.")
        needs_total = limits.pooled if self.criterion.axes else limits.on_average
        if period and (missing := [limits.keys[k] for k in needs_total if np.isnan(given[k])]):
            warn(f"used has no total for {listing(missing)}, so the past was taken to be just at the limit.")
        level = np.nan_to_num(np.where(limits.high < np.inf, limits.high, limits.low), posinf=0, neginf=0)
        by_line = limits.tally_weights() * level
        past = by_line[:period].sum(axis=0) if self.criterion.axes else level[0] * self.elapsed(period)
        return np.where(np.isnan(given), past, given * limits.unit)

    def elapsed(self, period: int) -> float:
        """Return the periods before this one, each with its discount."""
        return period if self.discount == 1 else (1 - self.discount**period) / (1 - self.discount)

    def unkept(self, constraint: int, period: int, rows: Array | None = None) -> InfeasibleError:
        """Return the error for a period in which no gears keep a constraint, with those before it.

        `rows` are by project.
        """
        beside = " together with the other constraints" if constraint > 0 else ""
        when = self.criterion.time.when(self.limits.first_period + period)
        message = f"{when}, no gears keep {self.limits.describe(constraint, period)}{beside}."
        if rows is not None and len(due := np.flatnonzero(self.kinds.lowest[rows])):
            names = listing([self.name(k) for k in due.tolist()])
            need = self.kinds.resource[rows[due]].min(axis=1).sum() / self.limits.unit
            message += f" Acting is compulsory for the projects {names}, which need {need:.10g}."
        return InfeasibleError(message)

    def compelled(self, rows: Array, period: int) -> str:
        """Return a sentence that names the projects in these rows that must act by a period; empty if none must."""
        kinds, is_due = self.kinds, self.kinds.lowest > 0
        if not self.may_overrun:
            return ""
        for _ in range(period):
            is_due = (kinds.lowest > 0) | (kinds.expected_next(1.0 * is_due)[:, 0] > 0)
        names = listing([self.name(project) for project in np.flatnonzero(is_due[rows]).tolist()])
        return f" Acting becomes compulsory for the projects {names}." if names else ""

    @cached_property
    def use_table(self) -> Array:
        """Each constraint's use, as `[constraint][row][gear]`."""
        return np.stack(self.uses)

    def terminal_costs(self) -> Array:
        """Return each row's cost after the last period."""
        return np.zeros(len(self.kinds.cost)) if self.terminal is None else self.terminal

    def most(self, by_row: Array) -> float:
        """Return the most that the projects' total of one number a row can be, whatever their states."""
        return float(self.copies @ np.maximum.reduceat(by_row, self.kinds.offsets[:-1]))

    def mass(self, rows: Array) -> Array:
        """Return how many projects are in each row."""
        return np.bincount(rows, minlength=len(self.kinds.cost)).astype(float)

    def check(self, period: int, tolerance: float = 0) -> Check:
        """Return what a period's gears must keep, to within a share of their total, or the rounding of that sum."""
        (low, high), share = self.limits.at(period), tolerance + (len(self) + 4) * EPSILON
        margins = share * (np.abs([low, high]) + self._cancelling_uses)
        return Check(self._existing_uses, low - margins[0], high + margins[1])

    def fault_of(self, rows: Array, gears: Array, period: int, tolerance: float = 0) -> str | None:
        """Say what is wrong with one period's gears; None if they exist and keep every limit."""
        constraint = run_check(self.check(period, tolerance), rows, gears)
        if constraint == KEPT:
            return None
        if constraint == MISSING_GEAR:
            return f"gave a wrong answer. {self._missing_gear(rows, gears)}"
        total, budget = self.uses[constraint][rows, gears].sum(), self.limits.high[self.criterion.line(period), 0]
        total, budget = total / self.limits.unit, budget / self.limits.unit
        is_over_budget = constraint == 0 and total > budget
        what = f"a budget of {budget:.10g}" if is_over_budget else self.limits.describe(constraint, period)
        return f"used {total:.10g} of {what}, in states ({listing((rows - self.first_row).tolist())})."

    @cached_property
    def first_row(self) -> Array:
        """(L,) the row of each project's state 0."""
        return self.kinds.offsets[self.kind]

    @cached_property
    def sizes(self) -> Array:
        """(L,) each project's number of states."""
        return self.kinds.sizes[self.kind]

    @cached_property
    def copies(self) -> Array:
        """(K,) the number of projects of each kind."""
        return np.bincount(self.kind, minlength=len(self.kinds))

    def bandit(self, project: int | np.integer) -> Bandit:
        """Return one project's model."""
        return self.kinds.bandit(int(self.kind[project]))

    def labels(self, project: int | np.integer) -> Labels:
        """Return the names of one project's states and gears."""
        return self.kinds.labels(int(self.kind[project]))

    @cached_property
    def project_names(self) -> Sequence[Hashable]:
        """Every project's `name`."""
        if self.names is None or (len(self.names) == len(self) and (np.diff(self.ends) == 1).all()):
            return self.names or range(len(self))
        return [self.name(project) for project in range(len(self))]

    def positions(self, rows: Array) -> Array:
        """Return the states of these rows, one for each project."""
        return as_positions(rows - self.first_row)

    def name(self, project: int | np.integer) -> Hashable:
        """Return a project's position; or its entry's name, with #1, #2, ... for repeats."""
        if self.names is None:
            return int(project)
        entry = int(np.searchsorted(self.ends, project, "right"))
        first = int(self.ends[entry - 1]) if entry else 0
        return self.names[entry] if self.ends[entry] == first + 1 else f"{self.names[entry]}#{project - first + 1}"

    def start_rows(self, start: Any) -> Array:
        """Return the row of each project's first state; by default the fleet's own, or state 0."""
        usual = self.first_row if self.start is None else self.start
        return usual if start is None else self.rows(start, "start")

    def rows(self, states: Any, name: str = "states") -> Array:
        """Return the row of each project's state, from a list of positions or labels, or from labels by project."""
        if hasattr(states, "items") and getattr(states, "ndim", 1) == 1:
            states = self._labels_by_project(states, name)
        listed = isinstance(states, list | tuple) and any(isinstance(state, tuple) for state in states[:1])
        given = np.fromiter(states, object) if listed else as_array(states, name)
        if given.shape != (len(self),):
            found = f"{len(given):,} entries" if given.ndim == 1 else f"shape {given.shape}"
            raise ModelError(f"{name} has {found}, but the fleet has {len(self):,} projects. Give one state for each.")
        if given.dtype.kind == "f" and np.isfinite(given).all() and (given == given.round()).all():
            given = given.clip(-(2.0**62), 2.0**62).astype(np.int64)
        if given.dtype.kind not in "iu":
            given = np.array([self._position(project, state) for project, state in enumerate(given.tolist())])
        elif self._confusing_labels and not isinstance(states, Positions):
            warn_of_positions(self._confusing_labels)
        outside = (given < 0) | (given >= self.sizes)
        if outside.any():
            first = int(outside.argmax())
            self._position(first, given[first])  # raises
        return self.first_row + given.astype(np.int64, copy=False)

    def read_period(self, period: Any) -> int:
        """Return the number of periods that have passed, checked against the horizon."""
        period = read_whole_number(period, "period", 0)
        if period >= (periods := self.criterion.periods):
            raise ModelError(f"The period is {period}, but the fleet's run from 0 to {periods - 1}.")
        return period

    def read_gears(self, rows: Array, gears: Any) -> Array:
        """Return one gear for each project, which its state must have."""
        given = as_array(gears, "gears")
        if given.shape != rows.shape or given.dtype.kind not in "biu":
            raise ModelError(f"The gears must be {len(self):,} integers, one for each project.")
        given = given.astype(np.int64)
        if (fault := self._missing_gear(rows, given)) is not None:
            raise ModelError(fault)
        return given

    def start_shares(self, rows: Array) -> Array:
        """Return, for each row, the share of its kind's projects that start there.

        A kind with none starts in state 0.
        """
        offsets = self.kinds.offsets
        starts = np.bincount(np.concatenate([rows, offsets[:-1][self.copies == 0]]), minlength=offsets[-1])
        return starts / self.kinds.by_row(np.maximum(self.copies, 1))

    def describe(self, rows: Array, merge: bool = True) -> Description:
        """Return the relaxation from these rows. Without `merge`, each entry has blocks of its own."""
        offsets, terminal, blocks = self.kinds.offsets, self.terminal_costs(), list[Block]()
        keys = self.kind if merge else self.entry * len(self.kinds) + self.kind
        order = np.argsort(keys, kind="stable")
        for projects in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            kind = int(self.kind[projects[0]])
            bandit, span = self.kinds.bandit(kind), slice(offsets[kind], offsets[kind + 1])
            shares = np.bincount(rows[projects] - span.start, minlength=bandit.n_states) / len(projects)
            names = tuple(self.names[k] if self.names else k for k in np.unique(self.entry[projects]).tolist())
            tables = shares, self.use_table[:, span, : bandit.n_gears], terminal[span]
            blocks.append(Block(kind if merge else len(blocks), bandit, len(projects), *tables, projects, names))
        return Description(blocks, self.limits, self.discount, self.criterion.horizon)

    @cached_property
    def _existing_uses(self) -> Array:
        return np.where(self.kinds.available, self.uses, np.nan)

    @cached_property
    def _cancelling_uses(self) -> Array:
        """For each constraint, the most by which the sizes of a period's uses can exceed the size of their sum."""
        signed = (np.array([max(sign * use.max(), sign * use.min(), 0) for use in self.uses]) for sign in (1, -1))
        return 2 * len(self) * np.minimum(*signed)

    def _missing_gear(self, rows: Array, gears: Array) -> str | None:
        available = self.kinds.available
        within = gears.clip(0, available.shape[1] - 1)
        if (first := first_true((gears != within) | ~available[rows, within])) is None:
            return None
        return (
            f"Project {quoted(self.name(first))} has no gear {gears[first]} in its state: "
            f"the gears there are {listing(np.flatnonzero(available[rows[first]]).tolist())}."
        )

    @cached_property
    def _confusing_labels(self) -> Sequence[Hashable] | None:
        return next(filter(has_other_integers, self.kinds.distinct_states()), None)

    def _labels_by_project(self, states: Any, name: str) -> Array:
        is_dict, names = isinstance(states, Mapping), list(self.project_names)
        keys, values = (list(states), list(states.values())) if is_dict else (states.index.tolist(), states.tolist())
        if keys != names:
            entries = dict(zip(map(str, keys), values, strict=True))
            missing = [project for project in names if str(project) not in entries]
            if not missing and len(keys) == len(names):
                values = [entries[str(project)] for project in names]
            elif is_dict or len(keys) != len(names) or (len(missing) < len(names) and isinstance(keys[0], str)):
                fault = f"no state for the projects {listing(missing)}" if missing else "more states than projects"
                raise ModelError(f"{name} gives {fault}. Give one for each project's name.")
            elif keys != list(range(len(keys))):
                warn(f"The index of {name} does not hold the projects' names, so it was read in its order.")
        if len(self.kinds.distinct_states()) == 1:
            examples = dict(zip(values, count()))
            known = {value: self._position(project, value, True) for value, project in examples.items()}
            return as_positions(np.fromiter(map(known.__getitem__, values), np.int64))
        return as_positions(np.array([self._position(project, value, True) for project, value in enumerate(values)]))

    def _position(self, project: int, state: Any, by_label: bool = False) -> int:
        try:
            if by_label or not isinstance(state, Integral):
                return position_or_label(state, self.labels(project).states, "state")
            return read_state(self.bandit(project), state)
        except ModelError as error:
            raise ModelError(f"Project {quoted(self.name(project))}: {error}") from None
