"""Keeping room in the budget for the compulsory gears that may come, however the projects move.

A plan keeps the budget only on average. Here each project is taken to make its worst moves, and then its best
choices. What it must use in the k-th period from now, and over the next k in all, must then fit. These conditions are
necessary; they are not always enough.
"""

from collections.abc import Callable

import numpy as np

from mgbopt.fleet.policies.interface import Choice
from mgbopt.fleet.policies.search.integer_program import Assignment, best_assignment, keeps
from mgbopt.fleet.problem import Problem
from mgbopt.support.types import Array

_MOST_PERIODS = 24


class Reserves:
    """`Reserves` holds the needs of compulsory gears, for some periods ahead."""

    def __init__(self, problem: Problem, depth: int) -> None:
        self._problem, kinds = problem, problem.kinds
        resource = np.where(kinds.available, kinds.resource, np.inf)
        single, total, tables = resource.min(axis=1), resource.min(axis=1), []
        for _ in range(min(depth, _MOST_PERIODS)):
            tables.append([kinds.worst_next(single), kinds.worst_next(total)])
            single, total = tables[-1][0].min(axis=1), (resource + tables[-1][1]).min(axis=1)
        self._needs = np.where(kinds.available, tables, 0)  # [periods ahead][in that one, or in all][row][gear]

    def kept(self, rows: Array, counts: Array, period: int, choice: Choice, scores: Callable[[], Array]) -> Choice:
        """Return these gears, if they leave room for the compulsory ones; or else the best that do for as long as any
        can.
        """
        problem, (low, high) = self._problem, self._problem.limits.at(period)
        ahead = min(len(self._needs), problem.criterion.periods - 1 - period)
        budgets = np.array([problem.limits.at(period + 1 + k)[1][0] for k in range(ahead)])
        for count in range(ahead, 0, -1):
            needs = self._needs[:count, :, rows].reshape(2 * count, *choice.gears.shape)
            limits = np.full(2 * count, -np.inf), np.c_[budgets, budgets.cumsum()][:count].ravel()
            if keeps(needs, choice.gears, limits):
                break
            uses, allowed = np.vstack([problem.use_table[:, rows], needs]), problem.kinds.available[rows]
            sides = np.append(low, limits[0]), np.append(high, limits[1])
            if found := best_assignment(Assignment(np.where(allowed, scores(), -np.inf), counts, uses, *sides)):
                return found
        return choice
