"""A fleet's problem as plain data: its projects, laid out in rows, and what they share. Nothing here solves."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mgbopt.bandit.arguments import read_state
from mgbopt.bandit.description import Block, Description, Limits, period_weights
from mgbopt.bandit.model import Bandit
from mgbopt.errors import ModelError
from mgbopt.fleet.kinds import Kinds
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import as_array
from mgbopt.support.types import Array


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
        horizon: the number of periods; None for ever.
        terminal: each row's cost after the last period; None for none.
    """

    kinds: Kinds
    kind: Array
    ends: Array
    names: Sequence[Hashable] | None
    limits: Limits
    uses: Sequence[Array]
    horizon: int | None
    terminal: Array | None

    def __len__(self) -> int:
        return len(self.kind)

    @property
    def discount(self) -> float:
        """The projects' common discount."""
        return self.kinds.discount

    @property
    def allowance(self) -> float:
        """The budget as a total: its discounted sum, or its amount a period."""
        return float(self.weights @ self.limits.high[:, 0])

    @property
    def weights(self) -> Array:
        """What each line of the limits is multiplied by in a total."""
        return period_weights(self.discount, self.horizon)

    @property
    def is_long_run(self) -> bool:
        """Whether the criterion is the long-run average."""
        return self.discount == 1 and self.horizon is None

    @property
    def is_exact(self) -> bool:
        """Whether the budget must be used in full."""
        return bool(np.isfinite(self.limits.low[0, 0]))

    @property
    def has_quotas(self) -> bool:
        """Whether the budget is not the only constraint."""
        return len(self.uses) > 1

    @property
    def has_one_price(self) -> bool:
        """Whether the relaxation has a single multiplier, and can be read off the projects' paths."""
        return not self.has_quotas and self.horizon is None

    @cached_property
    def use_table(self) -> Array:
        """`[constraint][row][gear]`."""
        return np.stack(self.uses)

    def terminal_costs(self) -> Array:
        """Each row's cost after the last period."""
        return np.zeros(len(self.kinds.cost)) if self.terminal is None else self.terminal

    def mass(self, rows: Array) -> Array:
        """How many projects are in each row."""
        return np.bincount(rows, minlength=len(self.kinds.cost)).astype(float)

    def broken_limit(self, rows: Array, gears: Array, period: int, tolerance: float = 0) -> tuple[int, float] | None:
        """The first constraint that these gears break by more than a share of its size, and their total in it."""
        low, high = self.limits.at(period)
        for constraint, use in enumerate(self.uses):
            amounts = use[rows, gears]
            total, margin = amounts.sum(), (tolerance + 1e-15) * np.abs(amounts).sum()
            if not low[constraint] - margin <= total <= high[constraint] + margin:
                return constraint, float(total)
        return None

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
        shares, offsets, terminal = self.start_shares(rows), self.kinds.offsets, self.terminal_costs()
        blocks = []
        for kind in np.flatnonzero(self.copies).tolist():
            bandit, own = self.kinds.bandit(kind), slice(offsets[kind], offsets[kind + 1])
            uses = self.use_table[:, own, : bandit.n_gears]
            blocks.append(Block(kind, bandit, int(self.copies[kind]), shares[own], uses, terminal[own]))
        return Description(blocks, self.limits, self.discount, self.horizon)

    def _position(self, project: int, state: Any) -> int:
        try:
            return read_state(self.bandit(project), state)
        except ModelError as error:
            raise ModelError(f"Project {quoted(self.name(project))}: {error}") from None
