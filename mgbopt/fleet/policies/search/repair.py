"""Gears within any constraints without an integer program, for rules that must be quick rather than the best.

Each project starts in the gear that is best at the constraints' prices, which nearly keeps them. Changes of one
project's gear are then tried, from the least loss for each unit moved: first those that lessen the breach, and then
those that raise the score within the limits.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgbopt.fleet.check import KEPT, Check, first_broken
from mgbopt.fleet.policies.fixed import FixedRule
from mgbopt.fleet.policies.interface import Choice, SearchRule
from mgbopt.fleet.problem import Problem
from mgbopt.support.compilation import kernel, routine, shared
from mgbopt.support.types import Array

_PASSES = 3  # mending one limit may break another
_NOBODY = -1


class Changes(NamedTuple):
    """One period's tables.

    Attributes:
        preferred: each row's best gear at the prices.
        rows: the row of each other gear, in the order in which they are tried; `gears` has the gear.
        score: `[row][gear]`.
        weights: what a unit of each constraint's breach counts for.
        settings: `[setting][row]` gears, and each project's `setting`: these keep the limits when all else fails.
    """

    preferred: Array
    rows: Array
    gears: Array
    score: Array
    weights: Array
    settings: Array
    setting: Array


class Lists(NamedTuple):
    """Scratch space: the `first` project in each row, the `following` one after each, and each constraint's total."""

    first: Array
    following: Array
    totals: Array


@dataclass(frozen=True, eq=False)
class RepairRule(SearchRule):
    """A rule that `simulate` runs without calling Python."""

    by_period: list[Changes]
    problem: Problem

    def choose(self, states: Array, period: int) -> Choice:
        """By the compiled code."""
        rows, gears = self.problem.first_row + states, np.empty(len(states), dtype=np.int64)
        repair_gears(self.tables(period), self.problem.check(period), rows, gears, self.scratch())
        return Choice(gears)

    def tables(self, period: int) -> Changes:
        """One period's."""
        return self.by_period[min(period, len(self.by_period) - 1)]

    def scratch(self) -> Lists:
        """New scratch space."""
        problem = self.problem
        return Lists(
            np.full(len(problem.kinds.cost), _NOBODY), np.empty(len(problem), np.int64), np.empty(len(problem.uses))
        )


def changes_of(problem: Problem, score: Array, prices: Array, weights: Array, fallback: FixedRule) -> Changes:
    """For one period's scores and prices."""
    uses, available, own = problem.use_table, problem.kinds.available, np.arange(len(score))
    priced = np.where(available, np.tensordot(prices, uses, 1) - score, np.inf)
    preferred = priced.argmin(axis=1)
    moved = np.tensordot(weights, np.abs(uses - uses[:, own, preferred, None]), 1)
    rows, gears = np.nonzero(available & (available.sum(axis=1) > 1)[:, None])
    loss = priced[rows, gears] - priced[rows, preferred[rows]]
    with np.errstate(all="ignore"):  # the preferred gear moves nothing, and so comes last
        order = np.argsort(loss / moved[rows, gears], kind="stable")
    return Changes(preferred, rows[order], gears[order], score.copy(), weights, fallback.settings, fallback.chosen)


@kernel
def repair_gears(changes: Changes, check: Check, rows: Array, gears: Array, lists: Lists) -> None:
    """Fill in one period's gears."""
    for project in range(len(rows)):
        gears[project] = changes.preferred[rows[project]]
        lists.following[project], lists.first[rows[project]] = lists.first[rows[project]], project
    if _improve(changes, check, rows, gears, lists) > 0 or first_broken(check, rows, gears) != KEPT:
        for project in range(len(rows)):
            gears[project] = changes.settings[changes.setting[project], rows[project]]
    for row in rows:
        lists.first[row] = _NOBODY


@routine
def _improve(changes: Changes, check: Check, rows: Array, gears: Array, lists: Lists) -> float:
    """Returns the breach that is left."""
    for k in range(len(lists.totals)):
        lists.totals[k] = 0.0
        for project in range(len(rows)):
            lists.totals[k] += check.uses[k, rows[project], gears[project]]
    breach = _breach(changes, check, lists.totals, 0, 0, 0)
    for _ in range(_PASSES):
        was_kept = breach == 0
        for change in range(len(changes.rows)):
            row, gear = changes.rows[change], changes.gears[change]
            project = lists.first[row]
            while project != _NOBODY:
                old = gears[project]
                if breach > 0 or changes.score[row, gear] > changes.score[row, old]:
                    after = _breach(changes, check, lists.totals, row, old, gear)
                    if after < breach * (1 - 1e-9) or after == 0:
                        for k in range(len(lists.totals)):
                            lists.totals[k] += check.uses[k, row, gear] - check.uses[k, row, old]
                        gears[project], breach = gear, after
                project = lists.following[project]
        if was_kept:
            break
    return breach


@shared
def _breach(changes: Changes, check: Check, totals: Array, row: int, old: int, new: int) -> float:
    """After one project in this row changes gear."""
    breach = 0.0
    for k in range(len(totals)):
        total = totals[k] + (check.uses[k, row, new] - check.uses[k, row, old])
        breach += changes.weights[k] * max(total - check.high[k], check.low[k] - total, 0.0)
    return breach
