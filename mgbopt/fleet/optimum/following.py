"""A given policy's gears in every joint state."""

import numpy as np

from mgbopt.errors import InfeasibleError, ModelError, warn
from mgbopt.fleet.check import KEPT, Check, first_broken
from mgbopt.fleet.criterion import WITH_HORIZON
from mgbopt.fleet.optimum.forms.chain import narrowest
from mgbopt.fleet.optimum.forms.counts import partition
from mgbopt.fleet.policies.allocation import CheckedRule
from mgbopt.fleet.policies.interface import warn_of_shortfall
from mgbopt.fleet.policies.rules import Scratch, Tables
from mgbopt.fleet.policies.search.knapsack import Outcome
from mgbopt.fleet.policies.search.repair import Changes, Lists
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.simulation.stepping import choose
from mgbopt.support.clock import check_time
from mgbopt.support.compilation import kernel
from mgbopt.support.types import Array

_IN_CHUNK = 2**16  # joint states


class Follower:
    """A follower asks a rule for its gears, and keeps what the rule's user must be told of."""

    def __init__(self, problem: Problem, rule: CheckedRule) -> None:
        if "seed" in rule.takes:
            raise ModelError("This policy changes with chance. Use simulate.")
        if not rule.is_steady:
            problem.require(WITH_HORIZON, "The exact cost of a policy that changes with time", "Use simulate.")
        self._problem, self._rule, self._is_symmetric = problem, rule, True
        self._shortfalls: list[float] = []

    def gears(self, states: Array, period: int, on_counts: bool) -> Array:
        """Return the rule's gears as `[joint state][project]`; -1 where it finds none that are feasible."""
        problem, width = self._problem, self._problem.kinds.cost.shape[1]
        gears, mirror = np.empty(states.shape, dtype=narrowest(width)), np.arange(len(problem))
        for block in partition(problem, on_counts):
            mirror[block] = block[::-1]
        for first in range(0, len(states), _IN_CHUNK):
            rows = problem.first_row + states[first : first + _IN_CHUNK]
            block = gears[first : first + _IN_CHUNK] = self._asked(rows, period)
            if on_counts and self._is_symmetric:
                mirrored = self._asked(np.ascontiguousarray(rows[:, mirror]), period)[:, mirror]
                self._is_symmetric = np.array_equal(np.sort(rows * width + block), np.sort(rows * width + mirrored))
        return gears

    def warn(self) -> None:
        """Warn of anything in the rule's answers that changes what its cost means."""
        warn_of_shortfall(max(self._shortfalls, default=0), len(self._shortfalls))
        if not self._is_symmetric:
            warn("The policy depends on the order of identical projects. This is its cost with them sorted by state.")

    def _asked(self, rows: Array, period: int) -> Array:
        problem, rule = self._problem, self._rule
        gears, is_done = np.full(rows.shape, -1), np.zeros(len(rows), dtype=bool)
        if rule.tables is not None:
            check_time()
            tables, scratch = rule.tables.tables(period), rule.tables.scratch()
            _choose_all(tables, period, problem.check(period), scratch, rows, gears, is_done)
        for line in np.flatnonzero(~is_done).tolist():
            check_time()
            try:
                gears[line], shortfall = rule.choose(rows[line] - problem.first_row, period)
                self._shortfalls += [shortfall] * (shortfall > 0)
            except InfeasibleError:
                gears[line] = -1
        return gears


@kernel
def _choose_all(
    tables: Tables | Changes,
    period: int,
    check: Check,
    scratch: Scratch | Lists,
    rows: Array,
    gears: Array,
    done: Array,
) -> None:
    """Fill in the rule's gears for many joint states. A line is not `done` if there is anything to report."""
    for line in range(len(rows)):
        outcome = choose(tables, period, check, rows[line], gears[line], scratch)
        if outcome == Outcome.UNFILLED:
            gears[line] = -1
        is_kept = outcome == Outcome.BEST and first_broken(check, rows[line], gears[line]) == KEPT
        done[line] = is_kept or outcome == Outcome.UNFILLED
