"""Rules that are tables, which compiled code can follow: by priority, or by knapsack."""

import math
import warnings
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from mgbopt.errors import InexactWarning
from mgbopt.fleet.policies.knapsack import Search, allocate_search, fill_hulls, improve
from mgbopt.fleet.policies.selection import Items, Steps, allocate_items, steps_of, take_by_priority
from mgbopt.fleet.problem import BUDGET_SLACK
from mgbopt.fleet.solved import Solved
from mgbopt.support.compilation import kernel
from mgbopt.support.rational import intended_fraction
from mgbopt.support.types import Array

MOST_UNITS = 100_000  # in one gear, for resources to count as sharing a unit
_CHOICES_WITH_UNIT, _CHOICES_WITHOUT = 2**21, 2**14


class Tables(NamedTuple):
    """A rule. Weights are whole units where the resources share one, so that their sums are exact.

    Attributes:
        base: the weight of each row's gear 0; empty if all are zero.
        score: `[row][gear]` for a knapsack; empty for a rule by priority alone.
        corner: `[row][steps taken]`, the gear on the hull of the scores.
        menu: `[row][k]`, the true gear that the other tables call k; empty if that is k itself.
    """

    steps: Steps
    capacity: float
    base: Array
    weight: Array
    top: Array
    score: Array
    corner: Array
    menu: Array


class Scratch(NamedTuple):
    """One thread's space. `key` holds the bits of one float, which `price` reads."""

    items: Items
    search: Search
    key: Array
    price: Array


@dataclass(frozen=True, eq=False)
class TableRule:
    """A rule that `simulate` runs without calling Python."""

    tables: Tables
    first_row: Array
    most_choices: int = 1
    whole_weights: bool = False

    def __call__(self, states: Array) -> Array:
        """One period's gears, for valid positions."""
        gears = np.empty(len(states), dtype=np.int64)
        if not choose_gears(self.tables, self.first_row + states, gears, self.scratch()):
            warn_of_inexact_knapsacks(1)
        return gears

    def scratch(self) -> Scratch:
        """New scratch space."""
        projects, key = len(self.first_row), np.zeros(1, dtype=np.int64)
        items = allocate_items(projects, len(self.tables.steps.keys))
        counted = self.tables.score.shape if self.whole_weights else (0, 0)
        return Scratch(items, allocate_search(projects, self.most_choices, counted), key, key.view(float))


def priority_rule(solved: Solved, priorities: Array) -> TableRule:
    """Algorithm 2 for these `[row][gear - 1]` priorities, which must not rise with the gear."""
    weight, capacity, _ = _weights(solved)
    menu, top = _menu(solved, weight, np.zeros((1, weight.shape[1])))
    if len(menu):
        weight = np.take_along_axis(weight, menu, axis=1)
        priorities = np.take_along_axis(priorities, menu[:, 1:] - 1, axis=1)
    priorities = np.where(np.arange(priorities.shape[1]) < top[:, None], priorities, 0)
    steps, nothing = steps_of(priorities, np.diff(weight)), np.empty((0, 0))
    tables = Tables(steps, capacity, _base(weight), weight, top, nothing, nothing.astype(int), menu)
    return TableRule(tables, solved.problem.first_row)


def knapsack_rule(solved: Solved, score: Array) -> TableRule:
    """The highest total of these `[row][gear]` scores within the budget."""
    weight, capacity, whole = _weights(solved)
    menu, top = _menu(solved, weight, score)
    if len(menu):
        weight, score = (np.take_along_axis(table, menu, axis=1) for table in (weight, score))
    score = np.ascontiguousarray(score - score[:, :1], dtype=float)
    (efficiency, added), corner = np.zeros((2, len(top), score.shape[1] - 1)), np.zeros(score.shape, dtype=int)
    fill_hulls(score, weight, top, efficiency, added, corner)
    tables = Tables(steps_of(efficiency, added), capacity, _base(weight), weight, top, score, corner, menu)
    # Partial choices differ in weight, so with a unit there are no more of them than units in the fleet.
    choices = min(_CHOICES_WITH_UNIT, 2**14 + int(weight.max()) * len(solved.problem)) if whole else _CHOICES_WITHOUT
    return TableRule(tables, solved.problem.first_row, choices, whole)


def warn_of_inexact_knapsacks(count: int) -> None:
    """Say that the search stopped at its limit."""
    warnings.warn(
        f"The knapsack search reached its limit in {count:,} periods. Those allocations are feasible, and short of "
        "the best score by less than one project's step up in gear.",
        InexactWarning,
        stacklevel=3,
    )


@kernel
def choose_gears(tables: Tables, rows: Array, gears: Array, scratch: Scratch) -> bool:
    """Fill in one period's gears. False if a knapsack was not solved to the end."""
    room = tables.capacity
    if len(tables.base):
        for project in range(len(rows)):
            room -= tables.base[rows[project]]
    scratch.key[0], room = take_by_priority(tables.steps, rows, max(room, 0.0), scratch.items, gears)
    is_exact = True
    if len(tables.score):
        for project in range(len(rows)):
            gears[project] = tables.corner[rows[project], gears[project]]
        if scratch.key[0] != 0:
            price = scratch.price[0]
            is_exact = improve(tables.score, tables.weight, tables.top, rows, gears, price, room, scratch.search)
    if len(tables.menu):
        for project in range(len(rows)):
            gears[project] = tables.menu[rows[project], gears[project]]
    return is_exact


def _menu(solved: Solved, weight: Array, score: Array) -> tuple[Array, Array]:
    """Each row's gears by strictly rising weight, with the best score where weights tie; and the last one's place."""
    kinds = solved.problem.kinds
    if kinds.is_regular:
        return np.empty((0, 0), dtype=int), sum(kinds.available.T[1:], np.zeros(len(weight), dtype=int))
    weight = np.where(kinds.available, weight, np.inf)
    menu = np.lexsort((np.broadcast_to(-score, weight.shape), weight))
    weight = np.take_along_axis(weight, menu, axis=1)
    is_useless = np.isinf(weight) | np.pad(weight[:, 1:] == weight[:, :-1], ((0, 0), (1, 0)))
    return np.take_along_axis(menu, np.argsort(is_useless, kind="stable"), axis=1), (~is_useless).sum(axis=1) - 1


def _base(weight: Array) -> Array:
    return weight[:, 0].copy() if weight[:, 0].any() else np.empty(0)


def _weights(solved: Solved) -> tuple[Array, float, bool]:
    """The resources and the budget, and whether they are counted in a common unit."""

    def compute() -> tuple[Array, float, bool]:
        resource, budget = solved.problem.kinds.resource, solved.problem.budget * (1 + BUDGET_SLACK)
        largest, unit = float(resource.max()), Fraction(0)
        misfits = [largest, *resource[-1].tolist()]
        while largest:
            fractions = [unit, *map(intended_fraction, misfits)]
            finer = Fraction(math.gcd(*(f.numerator for f in fractions)), math.lcm(*(f.denominator for f in fractions)))
            if finer == unit or largest > MOST_UNITS * finer:
                break
            unit, error = finer, resource / float(finer)
            units = error.round()
            error -= units
            wrong = np.multiply(np.abs(error, out=error), 1e14, out=error) > units
            if not wrong.any():
                return units, float(np.floor(budget / float(unit))), True
            misfits = [float(resource.flat[wrong.argmax()])]
        return resource, budget, False

    return solved.remember("weights", compute)
