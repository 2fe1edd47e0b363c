"""A fleet: the paper's multi-armed multi-gear bandit problem."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from mgbopt.arguments import read_state
from mgbopt.bandit import Bandit
from mgbopt.display import counted, quoted
from mgbopt.errors import ModelError
from mgbopt.fleet.kinds import Kinds, ListedKinds, StackedKinds
from mgbopt.index.batch import Workers, solve_stack
from mgbopt.index.batch_result import BatchResult
from mgbopt.index.stacks import read_stack
from mgbopt.inputs import as_array, read_labels, read_numbers
from mgbopt.memory import require_memory
from mgbopt.parallel import thread_count
from mgbopt.types import Array, Progress

Value = TypeVar("Value")

BUDGET_SLACK = 1e-12  # relative: 0.1 + 0.2 is within a budget of 0.3
_REMEMBERED = 12


class Fleet:
    """Projects that together may use at most `budget` of the resource in each period.

    Args:
        bandits: the projects, in order. They share a discount, but may differ in states, gears and verdict.
        budget: at least what gear 0 can need.
        counts: how often each bandit is repeated; once by default.
        names: a label for each bandit, for messages and tables.

    Identical projects are solved once, and what is computed for a fleet is remembered with it.
    """

    def __init__(self, bandits: Sequence[Bandit], budget: float, counts: Any = None, *, names: Any = None) -> None:
        given = list(bandits) if hasattr(bandits, "__iter__") else []
        if not given or not all(isinstance(bandit, Bandit) for bandit in given):
            raise ModelError("A fleet needs a list of one or more Bandits. For stacked arrays, use Fleet.from_arrays.")
        self._names = None if names is None else read_labels(names, len(given), "names")
        for position, bandit in enumerate(given):
            if bandit.discount != given[0].discount:
                first, other = (quoted(k if self._names is None else self._names[k]) for k in (0, position))
                raise ModelError(
                    f"Project {first} has discount {given[0].discount:.10g}, but project {other} has "
                    f"{bandit.discount:.10g}. All projects must share one: use bandit.replace(discount=...)."
                )
        distinct: dict[Bandit, int] = {}
        kind_of_object = {key: distinct.setdefault(b, len(distinct)) for key, b in {id(b): b for b in given}.items()}
        self._arrange(ListedKinds(list(distinct)), np.array([kind_of_object[id(b)] for b in given]), counts, budget)

    @classmethod
    def from_arrays(
        cls,
        transitions: Any,
        cost: Any,
        resource: Any = None,
        *,
        budget: float,
        discount: Any,
        controllable: Any = None,
        counts: Any = None,
        normalize: bool = False,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """A fleet from the stacked arrays of `compute_indices`, which validates and solves them at once."""
        stack = read_stack(transitions, cost, resource, controllable, discount, normalize)
        count, _, states, _ = stack.transitions.shape
        if not count:
            raise ModelError("A fleet needs at least one project.")
        stack = stack._replace(start=np.broadcast_to(np.eye(1, states), (count, states)))
        solved = solve_stack(stack, Workers(thread_count(threads), executor, progress))
        fleet = cls.__new__(cls)
        fleet._names = None
        fleet._arrange(StackedKinds(stack), np.arange(count), counts, budget)
        fleet._default_paths = solved
        return fleet

    @property
    def budget(self) -> float:
        """The most resource a period; q̄ in the paper."""
        return self._budget

    @property
    def discount(self) -> float:
        """The projects' common discount."""
        return self._kinds.discount

    def __len__(self) -> int:
        return len(self._kind)

    def __iter__(self) -> Iterator[Bandit]:
        return map(self._kinds.bandit, self._kind.tolist())

    def __getitem__(self, project: int | np.integer) -> Bandit:
        return self._kinds.bandit(int(self._kind[project]))

    def name(self, project: int) -> Hashable:
        """A project's position; or its bandit's name, with #1, #2, ... for repeats."""
        if self._names is None:
            return int(project)
        entry = int(np.searchsorted(self._ends, project, "right"))
        first = int(self._ends[entry - 1]) if entry else 0
        return self._names[entry] if self._ends[entry] == first + 1 else f"{self._names[entry]}#{project - first + 1}"

    def resource_used(self, states: Any, gears: Any) -> float:
        """The total resource of one period's gears."""
        rows = self._rows(states, "states")
        return float(self._kinds.resource[rows, self._read_gears(rows, gears)].sum())

    def __repr__(self) -> str:
        size = f"{counted(len(self), 'project')} of {counted(len(self._kinds), 'kind')}"
        criterion = "average cost" if self.discount == 1 else f"discount {self.discount:.10g}"
        return f"Fleet({size}, budget {self.budget:.10g}, {criterion})"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_memory": {}}

    # What follows serves the rest of the package.

    @property
    def _allowance(self) -> float:
        """The budget as a total: its discounted sum, or its amount a period."""
        return self.budget if self.discount == 1 else self.budget / (1 - self.discount)

    def _arrange(self, kinds: Kinds, kind_of_entry: Array, counts: Any, budget: Any) -> None:
        repeats = np.ones(len(kind_of_entry)) if counts is None else read_numbers(counts, "counts")[0]
        whole = np.isfinite(repeats) & (repeats >= 0) & (repeats == repeats.round())
        if repeats.shape != kind_of_entry.shape or not whole.all() or not repeats.any():
            raise ModelError(f"counts must be {len(kind_of_entry)} whole numbers, one for each model, not all zero.")
        require_memory(200 * repeats.sum(), f"A fleet of {repeats.sum():,.0f} projects", "Use smaller counts.")
        self._kinds, self._kind = kinds, np.repeat(kind_of_entry, repeats.astype(int))
        self._ends, self._first_row = np.cumsum(repeats.astype(int)), kinds.offsets[self._kind]
        self._copies = np.bincount(self._kind, minlength=len(kinds))
        self._sizes = np.diff(kinds.offsets)[self._kind]
        self._memory: dict[Hashable, Any] = {}

        amount = read_numbers(budget, "budget")[0]
        if amount.ndim or not np.isfinite(amount):
            raise ModelError(f"The budget is {quoted(budget)}. Give one finite number.")
        self._budget = float(amount)
        need = float(self._copies @ np.maximum.reduceat(kinds.resource[:, 0], kinds.offsets[:-1]))
        if need > self._budget * (1 + BUDGET_SLACK):
            raise ModelError(
                f"The budget is {self._budget:.10g}, but gear 0 alone can need {need:.10g}, "
                "so some states would have no feasible gears. Raise the budget."
            )

    def _rows(self, states: Any, name: str) -> Array:
        """The row of each project's state, from positions or labels; state 0 for a start of None."""
        if states is None and name == "start":
            return self._first_row
        listed = isinstance(states, list | tuple) and any(isinstance(state, tuple) for state in states[:1])
        given = np.fromiter(states, object) if listed else as_array(states, name)
        if given.shape != (len(self),):
            found = f"{len(given):,} entries" if given.ndim == 1 else f"shape {given.shape}"
            raise ModelError(f"{name} has {found}, but the fleet has {len(self):,} projects. Give one state for each.")
        if given.dtype.kind == "f" and np.isfinite(given).all() and (given == given.round()).all():
            given = given.astype(np.int64)
        if given.dtype.kind not in "iu":
            given = np.array([self._position(project, state) for project, state in enumerate(given.tolist())])
        for project in np.flatnonzero((given < 0) | (given >= self._sizes))[:1]:
            self._position(project, given[project])
        return self._first_row + given.astype(np.int64, copy=False)

    def _position(self, project: int, state: Any) -> int:
        try:
            return read_state(self[project], state)
        except ModelError as error:
            raise ModelError(f"Project {quoted(self.name(project))}: {error}") from None

    def _read_gears(self, rows: Array, gears: Any) -> Array:
        given = as_array(gears, "gears")
        if given.shape != rows.shape or given.dtype.kind not in "biu":
            raise ModelError(f"The gears must be {len(self):,} integers, one for each project.")
        for project in np.flatnonzero((given < 0) | (given > self._kinds.top[rows]))[:1]:
            raise ModelError(
                f"Project {quoted(self.name(project))} has no gear {given[project]} in its state: "
                f"the highest there is {self._kinds.top[rows[project]]}."
            )
        return given.astype(np.int64)

    def _start_shares(self, rows: Array) -> Array:
        """For each row, the share of its kind's projects that start there. A kind with none starts in state 0."""
        offsets = self._kinds.offsets
        starts = np.bincount(np.concatenate([rows, offsets[:-1][self._copies == 0]]), minlength=offsets[-1])
        return starts / np.repeat(np.maximum(self._copies, 1), np.diff(offsets))

    @cached_property
    def _default_paths(self) -> BatchResult:
        return self._kinds.solve(self._start_shares(self._first_row), Workers(thread_count(None)))

    def _paths(self, rows: Array) -> BatchResult:
        """Every kind's path, with costs and resources from these starts."""
        if self._start_key(rows) is None:
            return self._default_paths
        return self._kinds.solve(self._start_shares(rows), Workers(thread_count(None)))

    def _start_key(self, rows: Array) -> bytes | None:
        """Tells starts apart where they matter; None for the default."""
        return None if self.discount == 1 or np.array_equal(rows, self._first_row) else rows.tobytes()

    def _remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        value = self._memory.pop(key) if key in self._memory else compute()
        self._memory[key] = value
        for oldest in list(self._memory)[:-_REMEMBERED]:
            self._memory.pop(oldest, None)
        return value


def require_fleet(value: object) -> None:
    """Explain what a function that takes a fleet wants."""
    if not isinstance(value, Fleet):
        raise ModelError(
            f"Expected a Fleet, not a {type(value).__name__}. Build one with mgbopt.Fleet(bandits, budget)."
        )
