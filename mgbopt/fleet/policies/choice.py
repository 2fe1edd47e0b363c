"""One period's best gears under any constraints, from the numbers of projects in each row."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mgbopt.fleet.policies import rules
from mgbopt.fleet.policies.interface import Choice, SearchRule
from mgbopt.fleet.policies.search.integer_program import Assignment, best_assignment, keeps
from mgbopt.fleet.policies.search.rounding import rounded
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.solved import Solved
from mgbopt.support.types import Array

_MOST_REMEMBERED = 2_000_000  # numbers


@dataclass(eq=False)
class CountsRule(SearchRule):
    """A rule that depends only on how many projects are in each row, and remembers its answers.

    `choose_counts(rows, counts, period)` gives `[group][gear]` counts, for the rows that hold any projects.
    """

    problem: Problem
    choose_counts: Callable[[Array, Array, int], Choice]
    _answers: dict[tuple[int, bytes, bytes], Choice] = field(default_factory=dict)

    def choose(self, states: Array, period: int) -> Choice:
        """Return one period's gears. Among projects in one row, the last get the higher gears."""
        everyone = self.problem.first_row + states
        rows, counts = np.unique(everyone, return_counts=True)
        asked, period = period, self.problem.criterion.line(period)
        key = period, rows.tobytes(), counts.tobytes()
        chosen = self._answers.get(key)
        if chosen is None:
            if self.problem.may_overrun:
                require_budget(self.problem, everyone, asked)
            chosen = self.choose_counts(rows, counts, period)
            if len(self._answers) * (chosen.gears.size + 50) < _MOST_REMEMBERED:
                self._answers[key] = chosen
        return chosen._replace(gears=handed_out(chosen.gears, everyone))


def require_budget(problem: Problem, rows: Array, period: int) -> None:
    """Name the projects whose compulsory gears break the budget, if they do."""
    if problem.kinds.resource[rows].min(axis=1).sum() > problem.limits.at(period)[1][0]:
        raise problem.unkept(0, period, rows)


def handed_out(counts: Array, groups: Array) -> Array:
    """Return each project's column, from `[group][column]` counts for the distinct `groups` in ascending order."""
    columns = np.empty(len(groups), dtype=np.int64)
    columns[np.argsort(groups, kind="stable")] = np.repeat(np.arange(counts.size) % counts.shape[1], counts.ravel())
    return columns


class ByScores:
    """`ByScores` is a `choose_counts` that takes the highest total of `[period or 0][row][gear]` scores.

    The best gears within the budget alone are far quicker to find, and stand if they keep the quotas too.
    """

    def __init__(self, solved: Solved, scores: Array) -> None:
        self._problem, self._scores = solved.problem, scores
        self._by_budget = rules.knapsack_rule(solved, scores) if rules.budget_suits_tables(solved) else None

    def __call__(self, rows: Array, counts: Array, period: int) -> Choice:
        """Return, as `[group][gear]`, how many of these projects get each gear."""
        problem, scores = self._problem, self._scores[min(period, len(self._scores) - 1)][rows]
        if self._by_budget is not None:
            groups, chosen = np.repeat(np.arange(len(rows)), counts), np.zeros(scores.shape, dtype=np.int64)
            gears, shortfall = self._by_budget.choose(rows[groups] - problem.first_row, period)
            np.add.at(chosen, (groups, gears), 1)
            if not problem.has_quotas or keeps(problem.use_table[:, rows], chosen, problem.limits.at(period)):
                return Choice(chosen, shortfall)
        return best_counts(problem, rows, counts, scores, period)


def best_counts(
    problem: Problem, rows: Array, counts: Array, scores: Array, period: int, least: Array | None = None
) -> Choice:
    """Return, as `[group][gear]`, the counts with the highest total score; or good ones near the `least`.

    Raises `InfeasibleError`.
    """
    scores = np.where(problem.kinds.available[rows], scores, -np.inf)
    task = Assignment(scores, counts, problem.use_table[:, rows], *problem.limits.at(period))
    if least is not None and (near := rounded(task, least)) is not None:
        return Choice(near)
    found = None if least is None else best_assignment(task, least)
    if (found := found or best_assignment(task)) is not None:
        return found
    level = task._replace(scores=np.where(scores > -np.inf, 0, -np.inf))
    first_ones = (
        level._replace(uses=task.uses[:k], low=task.low[:k], high=task.high[:k]) for k in range(1, len(task.uses))
    )
    broken = next((k for k, part in enumerate(first_ones) if best_assignment(part) is None), len(task.uses) - 1)
    raise problem.unkept(broken, period)
