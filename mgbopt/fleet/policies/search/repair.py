"""Gears within any constraints without an integer program, for rules that must be quick rather than the best.

Each project starts in the gear that is best at the constraints' prices, which nearly keeps them. Changes of one
project's gear are then tried, from the least loss for each unit moved: first those that lessen the breach, and then
those that raise the score within the limits.

A floor's price can make a group's gears nearly free, and no single change then moves the budget from it to another.
So with floors there is a second attempt, which builds up from the thriftiest gears. The better of the two is taken.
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
    """`Changes` holds one period's tables of the changes of gear that `repair_gears` may make.

    Attributes:
        first_gears: `[attempt][row]`: where each attempt starts.
        rows: `[attempt][change]`: the row of each gear, in the order in which they are tried; `gears` has the gear.
        score: `[row][gear]`.
        weights: what a unit of each constraint's breach counts for.
        settings: `[setting][row]` gears, and each project's `setting`: these keep the limits when all else fails.
    """

    first_gears: Array
    rows: Array
    gears: Array
    score: Array
    weights: Array
    settings: Array
    setting: Array


class Lists(NamedTuple):
    """Scratch space: the `first` project in each row, the `following` one after each, each constraint's total, and
    the gears of a `trial`.
    """

    first: Array
    following: Array
    totals: Array
    trial: Array


@dataclass(frozen=True, eq=False)
class RepairRule(SearchRule):
    """A rule that `simulate` runs without calling Python."""

    by_period: list[Changes]
    problem: Problem

    def choose(self, states: Array, period: int) -> Choice:
        """Return one period's gears, from the compiled code."""
        rows, gears = self.problem.first_row + states, np.empty(len(states), dtype=np.int64)
        repair_gears(self.tables(period), self.problem.check(period), rows, gears, self.scratch())
        return Choice(gears)

    def tables(self, period: int) -> Changes:
        """Return the tables of one period."""
        return self.by_period[min(period, len(self.by_period) - 1)]

    def scratch(self) -> Lists:
        """Return new scratch space."""
        problem = self.problem
        following, trial = np.empty((2, len(problem)), np.int64)
        return Lists(np.full(len(problem.kinds.cost), _NOBODY), following, np.empty(len(problem.uses)), trial)


def changes_of(problem: Problem, score: Array, prices: Array, weights: Array, fallback: FixedRule) -> Changes:
    """Return the tables of changes for one period's scores and prices."""
    uses, available, every_row = problem.use_table, problem.kinds.available, np.arange(len(score))
    priced = np.where(available, np.tensordot(prices, uses, 1) - score, np.inf)
    preferred = priced.argmin(axis=1)
    moved = np.tensordot(weights, np.abs(uses - uses[:, every_row, preferred, None]), 1)
    rows, gears = np.nonzero(available & (available.sum(axis=1) > 1)[:, None])
    loss = priced[rows, gears] - priced[rows, preferred[rows]]
    with np.errstate(all="ignore"):  # the preferred gear moves nothing, and so comes last
        attempts = [(preferred, np.argsort(loss / moved[rows, gears], kind="stable"))]
    if np.isfinite(problem.limits.low).any():
        capped = np.where(available, np.tensordot(weights * np.isfinite(problem.limits.high[0]), uses, 1), np.inf)
        attempts.append((capped.argmin(axis=1), np.argsort(-_efficiencies(score, capped)[rows, gears], kind="stable")))
    first_gears, orders = map(np.array, zip(*attempts, strict=True))
    return Changes(first_gears, rows[orders], gears[orders], score.copy(), weights, fallback.settings, fallback.chosen)


def _efficiencies(score: Array, used: Array) -> Array:
    """Return `[row][gear]`: the least score that a gear adds to any thriftier one, for each unit that it adds."""
    with np.errstate(all="ignore"):
        added = used[:, :, None] - used[:, None]
        return np.where(added > 0, (score[:, :, None] - score[:, None]) / added, np.inf).min(axis=2)


@kernel
def repair_gears(changes: Changes, check: Check, rows: Array, gears: Array, lists: Lists) -> None:
    """Fill in one period's gears."""
    for project in range(len(rows)):
        gears[project] = changes.settings[changes.setting[project], rows[project]]
        lists.following[project], lists.first[rows[project]] = lists.first[rows[project]], project
    best, trial = -np.inf, lists.trial
    for attempt in range(len(changes.rows) + 1):
        is_last_resort = attempt == len(changes.rows)
        if is_last_resort and best > -np.inf:
            break
        for project in range(len(rows)):
            trial[project] = gears[project] if is_last_resort else changes.first_gears[attempt, rows[project]]
        breach = _improve(changes, attempt - is_last_resort, check, rows, lists)
        total = 0.0
        for project in range(len(rows)):
            total += changes.score[rows[project], trial[project]]
        if breach == 0 and total > best and first_broken(check, rows, trial) == KEPT:
            best = total
            for project in range(len(rows)):
                gears[project] = trial[project]
    for row in rows:
        lists.first[row] = _NOBODY


@routine
def _improve(changes: Changes, attempt: int, check: Check, rows: Array, lists: Lists) -> float:
    """Mend the breach of the trial's gears, then raise their score. Return the breach that is left."""
    gears = lists.trial
    for k in range(len(lists.totals)):
        lists.totals[k] = 0.0
        for project in range(len(rows)):
            lists.totals[k] += check.uses[k, rows[project], gears[project]]
    breach = _breach(changes, check, lists.totals, 0, 0, 0)
    for _ in range(_PASSES + attempt):
        was_kept = breach == 0
        for change in range(changes.rows.shape[1]):
            row, gear = changes.rows[attempt, change], changes.gears[attempt, change]
            project = lists.first[row]
            # In building up, the most efficient changes come first, so they get their turn as soon as the floors hold.
            while project != _NOBODY and (was_kept or breach > 0 or not attempt):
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
    """Return the weighted breach of all limits, after one project in this row changes gear."""
    breach = 0.0
    for k in range(len(totals)):
        total = totals[k] + (check.uses[k, row, new] - check.uses[k, row, old])
        breach += changes.weights[k] * max(total - check.high[k], check.low[k] - total, 0.0)
    return breach
