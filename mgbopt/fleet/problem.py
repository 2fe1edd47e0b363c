"""A fleet's problem as plain data: its projects, laid out in rows, and their budget. Nothing here solves."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mgbopt.bandit.arguments import read_state
from mgbopt.bandit.description import Block, Description
from mgbopt.bandit.model import Bandit
from mgbopt.errors import ModelError
from mgbopt.fleet.kinds import Kinds
from mgbopt.support.display import listing, quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import as_array, read_numbers
from mgbopt.support.types import Array

BUDGET_SLACK = 1e-12  # relative: 0.1 + 0.2 is within a budget of 0.3


@dataclass(frozen=True, eq=False)
class Problem:
    """L projects of K kinds. An *entry* is one of the models as the user listed them, with its count.

    Attributes:
        kinds: the distinct projects, whose states are the rows of all tables.
        kind: (L,) each project's kind.
        ends: for each entry, the number of projects up to its last.
        names: the entries' labels, if any.
        budget: the most resource a period.
    """

    kinds: Kinds
    kind: Array
    ends: Array
    names: Sequence[Hashable] | None
    budget: float

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def discount(self) -> float:
        """The projects' common discount."""
        return self.kinds.discount

    @property
    def allowance(self) -> float:
        """The budget as a total: its discounted sum, or its amount a period."""
        return self.budget if self.discount == 1 else self.budget / (1 - self.discount)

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
        """One project's model."""
        return self.kinds.bandit(int(self.kind[project]))

    def name(self, project: int | np.integer) -> Hashable:
        """A project's position; or its entry's name, with #1, #2, ... for repeats."""
        if self.names is None:
            return int(project)
        entry = int(np.searchsorted(self.ends, project, "right"))
        first = int(self.ends[entry - 1]) if entry else 0
        return self.names[entry] if self.ends[entry] == first + 1 else f"{self.names[entry]}#{project - first + 1}"

    def start_rows(self, start: Any) -> Array:
        """The row of each project's first state; state 0 by default."""
        return self.first_row if start is None else self.rows(start, "start")

    def rows(self, states: Any, name: str = "states") -> Array:
        """The row of each project's state, from positions or labels."""
        listed = isinstance(states, list | tuple) and any(isinstance(state, tuple) for state in states[:1])
        given = np.fromiter(states, object) if listed else as_array(states, name)
        if given.shape != (len(self),):
            found = f"{len(given):,} entries" if given.ndim == 1 else f"shape {given.shape}"
            raise ModelError(f"{name} has {found}, but the fleet has {len(self):,} projects. Give one state for each.")
        if given.dtype.kind == "f" and np.isfinite(given).all() and (given == given.round()).all():
            given = given.astype(np.int64)
        if given.dtype.kind not in "iu":
            given = np.array([self._position(project, state) for project, state in enumerate(given.tolist())])
        outside = (given < 0) | (given >= self.sizes)
        if outside.any():
            first = int(outside.argmax())
            self._position(first, given[first])  # raises
        return self.first_row + given.astype(np.int64, copy=False)

    def read_gears(self, rows: Array, gears: Any) -> Array:
        """One gear for each project, which its state must have."""
        given, available = as_array(gears, "gears"), self.kinds.available
        if given.shape != rows.shape or given.dtype.kind not in "biu":
            raise ModelError(f"The gears must be {len(self):,} integers, one for each project.")
        given = given.astype(np.int64)
        within = given.clip(0, available.shape[1] - 1)
        missing = (given != within) | ~available[rows, within]
        if missing.any():
            first = int(missing.argmax())
            raise ModelError(
                f"Project {quoted(self.name(first))} has no gear {given[first]} in its state: "
                f"the gears there are {listing(np.flatnonzero(available[rows[first]]).tolist())}."
            )
        return given

    def start_shares(self, rows: Array) -> Array:
        """For each row, the share of its kind's projects that start there. A kind with none starts in state 0."""
        offsets = self.kinds.offsets
        starts = np.bincount(np.concatenate([rows, offsets[:-1][self.copies == 0]]), minlength=offsets[-1])
        return starts / self.kinds.by_row(np.maximum(self.copies, 1))

    def describe(self, rows: Array) -> Description:
        """The relaxation from these rows."""
        shares, offsets = self.start_shares(rows), self.kinds.offsets
        blocks = [
            Block(kind, self.kinds.bandit(kind), int(self.copies[kind]), shares[offsets[kind] : offsets[kind + 1]])
            for kind in np.flatnonzero(self.copies).tolist()
        ]
        return Description(blocks, self.budget, self.discount)

    def _position(self, project: int, state: Any) -> int:
        try:
            return read_state(self.bandit(project), state)
        except ModelError as error:
            raise ModelError(f"Project {quoted(self.name(project))}: {error}") from None


def pose(kinds: Kinds, kind_of_entry: Array, counts: Any, names: Sequence[Hashable] | None, budget: Any) -> Problem:
    """Check the counts and the budget."""
    repeats = np.ones(len(kind_of_entry)) if counts is None else read_numbers(counts, "counts")[0]
    whole = np.isfinite(repeats) & (repeats >= 0) & (repeats == repeats.round())
    if repeats.shape != kind_of_entry.shape or not whole.all() or not repeats.any():
        raise ModelError(f"counts must be {len(kind_of_entry)} whole numbers, one for each model, not all zero.")
    require_memory(200 * repeats.sum(), f"A fleet of {repeats.sum():,.0f} projects", "Use smaller counts.")
    amount = read_numbers(budget, "budget")[0]
    if amount.ndim or not np.isfinite(amount):
        raise ModelError(f"The budget is {quoted(budget)}. Give one finite number.")
    copies = repeats.astype(int)
    problem = Problem(kinds, np.repeat(kind_of_entry, copies), np.cumsum(copies), names, float(amount))
    least = kinds.resource[:, 0] if kinds.is_regular else kinds.resource.min(axis=1)
    need = float(problem.copies @ np.maximum.reduceat(least, kinds.offsets[:-1]))
    if need > problem.budget * (1 + BUDGET_SLACK):
        thriftiest = "gear 0 alone" if (least == kinds.resource[:, 0]).all() else "even the thriftiest gear"
        raise ModelError(
            f"The budget is {problem.budget:.10g}, but {thriftiest} can need {need:.10g}, "
            "so some states would have no feasible gears. Raise the budget."
        )
    return problem
