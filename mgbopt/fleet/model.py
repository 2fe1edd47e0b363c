"""A fleet: the paper's multi-armed multi-gear bandit problem."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mgbopt.bandit.description import Added, Block, Description
from mgbopt.bandit.model import Bandit, ModelClass, require_bandit
from mgbopt.bandit.reading import read_labels
from mgbopt.bandit.stack import read_stack
from mgbopt.bandit.time.rates import was_uniformised
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, warn
from mgbopt.fleet.continuous import on_one_clock
from mgbopt.fleet.kinds import ListedKinds, StackedKinds
from mgbopt.fleet.posing import Given, Terms, members_of, pose
from mgbopt.fleet.quotas import AddedQuota, Quota
from mgbopt.fleet.solved import Solved
from mgbopt.support.display import counted, listing, quoted
from mgbopt.support.numbers import as_list
from mgbopt.support.parallel import Workers, thread_count
from mgbopt.support.types import Array, Matrices, Number, Numbers, Progress, States

_NOT_CONTINUOUS = (
    "These models come from rates, but in this fleet they all move at once, in periods, and its budget is for a "
    "period. For the fleet in continuous time, use Fleet.from_rates."
)


class Fleet:
    """Projects that together may use at most `budget` of the resource in each period.

    Args:
        bandits: the projects, in order. They share a discount, but may differ in states, gears and verdict.
        budget: at least what gear 0 can need. Compulsory gears come first. It may be inf; with a horizon, a list.
        counts: how often each bandit is repeated; once by default.
        names: a label for each bandit, for messages and tables.
        exactly: the budget must be used in full.
        quotas: further constraints, in every period or on average.
        horizon: the number of periods, if the fleet does not run for ever. Discount 1 then means the plain total.
        terminal_cost: `[state]`, or one such table for each bandit: the cost after the last period.

    Identical projects are solved once, and what is computed for a fleet is remembered with it.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> fleet = mg.Fleet([machine], budget=2, counts=[3])
        >>> print(mg.allocate(fleet, [0, 1, 3]))
        [0 0 2]
    """

    _given: Given | None = None

    def __init__(
        self,
        bandits: Sequence[Bandit],
        budget: Number | Numbers,
        counts: ArrayLike | None = None,
        *,
        names: Iterable[Hashable] | None = None,
        exactly: bool = False,
        quotas: Iterable[Quota] = (),
        horizon: int | None = None,
        terminal_cost: Numbers | None = None,
    ) -> None:
        given = list(bandits) if hasattr(bandits, "__iter__") else []
        if not given or not all(isinstance(bandit, Bandit) for bandit in given):
            for model in (model for model in given if isinstance(model, ModelClass)):
                require_bandit(model)
            raise ModelError("A fleet needs a list of one or more Bandits. For stacked arrays, use Fleet.from_arrays.")
        names = None if names is None else read_labels(names, len(given), "names")
        for position, bandit in enumerate(given):
            if bandit.discount != given[0].discount:
                first, other = (quoted(k if names is None else names[k]) for k in (0, position))
                raise ModelError(
                    f"Project {first} has discount {given[0].discount:.10g}, but project {other} has "
                    f"{bandit.discount:.10g}. All projects must share one: use bandit.replace(discount=...)."
                )
        if any(map(was_uniformised, given)):
            warn(_NOT_CONTINUOUS)
        self._adopt(Given(*_kinds_of(given), counts, names, Terms(budget, exactly, quotas, horizon, terminal_cost)))

    @classmethod
    def from_rates(
        cls,
        projects: Iterable[Any],
        budget: Number,
        counts: ArrayLike | None = None,
        *,
        discount_rate: float,
        names: Iterable[Hashable] | None = None,
        exactly: bool = False,
        quotas: Iterable[Quota] = (),
    ) -> Self:
        """Return a fleet in continuous time: one project moves at a time, and the gears are chosen anew after each
        move.

        Args:
            projects: for each, `(rates, cost, resource)` as in `models.from_rates`; or a dict of those and of its
                `states`, `gears`, `controllable`, `available` and `ordered`.
            budget: the most resource in use at any time, in your own units.
            counts: as in `Fleet`.
            discount_rate: α in exp(-αt); 0 for the long-run average.
            names: as in `Fleet`.
            exactly: as in `Fleet`.
            quotas: as in `Fleet`.

        Returns:
            A `Fleet`. Its totals are integrals over time, or at discount rate 0 amounts per unit of time.

        Example:
            >>> import mgbopt as mg
            >>> wait, repair = [[0, 1], [0, 0]], [[0, 1], [4, 0]]
            >>> machine = [wait, repair], [[0, 0], [1, 1]], [0, 1]
            >>> fleet = mg.Fleet.from_rates([machine], budget=1, counts=[2], discount_rate=0)
            >>> print(f"{mg.solve_exact(fleet).value:.4f}")
            0.4615
        """
        if not isinstance(projects, Iterable) or not (given := list(projects)):
            raise ModelError("A fleet needs a list of one or more projects, each as (rates, cost, resource).")
        fleet, names = cls.__new__(cls), None if names is None else read_labels(names, len(given), "names")
        bandits, clock, unit = on_one_clock(given, discount_rate, names)
        fleet._adopt(Given(*_kinds_of(bandits), counts, names, Terms(budget, exactly, quotas, None, None, clock, unit)))
        return fleet

    @classmethod
    def from_arrays(
        cls,
        transitions: Matrices,
        cost: Numbers,
        resource: Numbers | None = None,
        *,
        budget: Number | Numbers,
        discount: Number,
        controllable: ArrayLike | None = None,
        available: ArrayLike | None = None,
        ordered: bool = True,
        counts: ArrayLike | None = None,
        names: Iterable[Hashable] | None = None,
        states: Iterable[Hashable] | None = None,
        gears: Iterable[Hashable] | None = None,
        exactly: bool = False,
        quotas: Iterable[Quota] = (),
        horizon: int | None = None,
        terminal_cost: Numbers | None = None,
        normalize: bool = False,
        threads: int | None = None,
        executor: Executor | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Return a fleet from the stacked arrays of `compute_indices`, which validates and solves them at once.

        Returns:
            A `Fleet`. Each argument is as in `compute_indices`, `Bandit` or `Fleet`.

        Example:
            >>> import mgbopt as mg
            >>> leave, repair = [[0.7, 0.3], [0, 1]], [[1, 0], [0.8, 0.2]]
            >>> costs = [[[0, 0], [1, 1]], [[0, 0], [5, 5]]]
            >>> fleet = mg.Fleet.from_arrays([[leave, repair]] * 2, costs, budget=1, discount=0.9)
            >>> print(mg.allocate(fleet, [1, 1]))
            [0 1]
        """
        stack = read_stack(
            transitions,
            cost,
            resource,
            discount,
            controllable=controllable,
            available=available,
            normalize=normalize,
            ordered=ordered,
        )
        if not len(stack.cost):
            raise ModelError("A fleet needs at least one project.")
        fleet, terms = cls.__new__(cls), Terms(budget, exactly, quotas, horizon, terminal_cost)
        names = None if names is None else read_labels(names, len(stack.cost), "names")
        labels = Labels.read(states, gears, stack.cost.shape[1:])
        fleet._adopt(Given(StackedKinds(stack, labels), np.arange(len(stack.cost)), counts, names, terms))
        if fleet.problem.has_one_price:
            fleet.solved.paths(Workers(thread_count(threads), executor, progress))
        return fleet

    @property
    def budget(self) -> Any:
        """The most resource a period, q̄ in the paper: a float, or an array if it differs by period."""
        amounts = self.problem.limits.budgets
        return float(amounts[0]) if (amounts == amounts[0]).all() else amounts.copy()

    @property
    def horizon(self) -> int | None:
        """The number of periods; None for ever."""
        return self.problem.criterion.horizon

    @property
    def discount(self) -> float:
        """The projects' common discount."""
        return self.problem.discount

    def __len__(self) -> int:
        return len(self.problem)

    def __iter__(self) -> Iterator[Bandit]:
        return map(self.problem.bandit, range(len(self)))

    def __getitem__(self, project: int | np.integer) -> Bandit:
        return self.problem.bandit(project)

    def name(self, project: int) -> Hashable:
        """Return a project's position; or its bandit's name, with #1, #2, ... for repeats."""
        return self.problem.name(project)

    def resource_used(self, states: States, gears: ArrayLike) -> float:
        """Return the total resource of one period's gears.

        Example:
            >>> import mgbopt as mg
            >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
            >>> fleet.resource_used(states=[0, 1, 3], gears=[0, 0, 2])
            2.0
        """
        rows = self.problem.rows(states)
        used = self.problem.kinds.resource[rows, self.problem.read_gears(rows, gears)]
        return float(used.sum() / self.problem.limits.unit)

    def transition_count(self) -> int:
        """Return the number of positive probabilities in all kinds, which is about the size of the fleet's LP."""
        return self.problem.kinds.transition_count()

    def describe(self, start: States | None = None, merge: bool = True) -> Description:
        """Return the relaxation in plain terms, as the Pyomo models read it."""
        return self.problem.describe(self.problem.start_rows(start), merge)

    def replace(self, **changes: Any) -> Fleet:
        """Return the same projects with another `budget`, `exactly`, `quotas`, `horizon` or `terminal_cost`.

        Example:
            >>> import mgbopt as mg
            >>> mg.Fleet([mg.models.machine_maintenance()], budget=2, counts=[3]).replace(budget=4).budget
            4.0
        """
        if unknown := set(changes) - set(Terms._fields[:5]):
            raise ModelError(
                f"A fleet cannot replace {listing(sorted(unknown))}. Choose from {listing(Terms._fields[:5])}."
            )
        return reposed(self, **changes)

    def __repr__(self) -> str:
        size = f"{counted(len(self), 'project')} of {counted(len(self.problem.kinds), 'kind')}"
        budget = f"{self.budget:.10g}" if np.ndim(self.budget) == 0 else "by period"
        parts = [size, f"budget {'exactly ' if self.problem.is_exact else ''}{budget}"]
        parts += [counted(len(self.problem.uses) - 1, "quota")] if len(self.problem.uses) > 1 else []
        return f"Fleet({', '.join(parts + self.problem.criterion.words())})"

    def _adopt(self, given: Given) -> None:
        self._given = given._replace(terms=given.terms._replace(quotas=as_list(given.terms.quotas)))
        self.problem = pose(self._given)
        self.solved = Solved(self.problem)

    def _members(self, projects: Any) -> Array:
        problem, listed = self.problem, Quota(at_most=0, projects=projects).projects
        return members_of(listed, "the count", problem.ends, problem.names, problem.groups)

    def _with_limits(self, added: Sequence[Added], blocks: Sequence[Block], start: Any) -> Fleet:
        places = np.zeros(len(self), dtype=int)
        for place, block in enumerate(blocks):
            places[block.projects] = place
        quotas = [
            AddedQuota(uses, at_least=low, at_most=high, name=name, on_average=True, places=places, weights=weights)
            for name, uses, low, high, weights in added
        ]
        return reposed(self, start, quotas=[*(self._given.terms.quotas if self._given else ()), *quotas])


def reposed(fleet: Fleet, start: States | None = None, **terms: Any) -> Fleet:
    """Return the same projects under other `Terms`, with what is known of them; and from another usual start."""
    if (given := fleet._given) is None:
        raise ModelError("This fleet does not know its arguments, as it comes from an old pickle. Build it again.")
    if given.terms.clock and terms.get("horizon") is not None:
        raise ModelError("A fleet in continuous time cannot have a horizon.")
    changed, old = Fleet.__new__(Fleet), fleet.problem
    changed._adopt(given._replace(terms=given.terms._replace(**terms)))
    shift = changed.problem.first_row - old.first_row
    if start is not None or old.start is not None:
        changed.problem = replace(changed.problem, start=old.start_rows(start) + shift)
    changed.solved = fleet.solved.for_same_projects(changed.problem, shift)
    return changed


def from_period(fleet: Fleet, period: int, used: Array | None = None) -> Fleet:
    """Return the fleet of the periods that remain of a horizon."""
    remaining = Fleet.__new__(Fleet)
    remaining.solved = fleet.solved.from_period(period, used)
    remaining.problem = remaining.solved.problem
    return remaining


def _kinds_of(bandits: Sequence[Bandit]) -> tuple[ListedKinds, Array]:
    """Return the distinct bandits, and which of them each given one is."""
    distinct: dict[Bandit, int] = {}
    kind_of_object = {key: distinct.setdefault(b, len(distinct)) for key, b in {id(b): b for b in bandits}.items()}
    return ListedKinds(list(distinct)), np.array([kind_of_object[id(bandit)] for bandit in bandits])


def require_fleet(value: object) -> None:
    """Refuse anything but a `Fleet`, and say how to make one."""
    if not isinstance(value, Fleet):
        raise ModelError(
            f"Expected a Fleet, not a {type(value).__name__}. Build one with mgbopt.Fleet(bandits, budget)."
        )
