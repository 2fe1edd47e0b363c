"""Runs of a fleet that take one period's gears at a time, from whoever has them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mgbopt.accelerators import element, quad
from mgbopt.errors import ModelError, our_fault
from mgbopt.fleet.check import KEPT, TOLERATED_EXCESS, Check, first_broken, first_unkept
from mgbopt.fleet.learning.safe_gears import SafeGears
from mgbopt.fleet.policies.choice import best_counts, require_budget
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.simulation.stepping import Dynamics, dynamics_of, move
from mgbopt.fleet.simulation.ticks import tick_once
from mgbopt.support.compilation import kernel
from mgbopt.support.counter_random import STRIDE, draw_after
from mgbopt.support.numbers import as_array, exponent_of, read_numbers
from mgbopt.support.types import Array

_FOR_INFINITE = 1e3  # times the largest finite score


class _Ends(NamedTuple):
    """Where a step writes each run's next rows, the same counted from each project's `first_row`, and its cost."""

    rows: Array
    states: Array
    first_row: Array
    costs: Array


class Episodes:
    """`Episodes` holds several runs of a fleet from the same rows, all in the same `period`.

    Attributes:
        rows: `[run][project]`.
    """

    def __init__(self, problem: Problem, start: Array, runs: int) -> None:
        self.problem, self.start, self.rows, self.period = problem, start, np.tile(start, (runs, 1)), 0
        self._dynamics, self._keys = dynamics_of(problem), np.zeros(runs, dtype=np.uint64)
        self._check = problem.check(0, TOLERATED_EXCESS)
        self._dynamics.charges[:, 1] = self._check.uses[0].ravel()
        self._spare = np.empty_like(self.rows)

    @property
    def is_over(self) -> bool:
        """Whether the runs have reached the fleet's horizon."""
        return self.period == self.problem.criterion.periods

    @cached_property
    def safe(self) -> SafeGears:
        """The gears that are accepted in any states."""
        return SafeGears(self.problem)

    def restart(self, rngs: Sequence[np.random.Generator]) -> Array:
        """Start again, with random numbers from one generator, or from one for each run. Return the states."""
        self.rows[:], self.period = self.start, 0
        runs_each = len(self.rows) // len(rngs)
        self._keys = np.concatenate([rng.integers(2**64, size=runs_each, dtype=np.uint64) for rng in rngs])
        return self.rows - self.problem.first_row

    def step(self, gears: Array) -> tuple[Array, Array, Array]:
        """Return the next states, each run's cost, and the gears that were used. If any are refused, no run moves."""
        problem, costs, states = self.problem, np.empty(len(self.rows)), np.empty_like(self.rows)
        line = problem.criterion.line(self.period)
        check = problem.check(line, TOLERATED_EXCESS) if line else self._check
        ends = _Ends(self._spare, states, problem.first_row, costs)
        rest = self._keys, self.period, problem.criterion.is_continuous, ends
        if _step(self._dynamics, check, self.rows, gears, *rest) >= 0:
            gears = self._fitted(gears, check)
            if _step(self._dynamics, check, self.rows, gears, *rest) >= 0:
                raise our_fault("The gears that replaced the action failed their check.")
        self.rows, self._spare, self.period = self._spare, self.rows, self.period + 1
        if self.is_over:
            costs += problem.discount * problem.terminal_costs()[self.rows].sum(axis=1)
        return states, costs * problem.criterion.tick()[0], gears

    def _fitted(self, asked: Array, check: Check) -> Array:
        """Return the nearest gears that the states have. If those break a limit, only a safe action is mended."""
        problem, is_known = self.problem, ((asked >= 0) & (asked < self.safe.gear_counts)).all(axis=1)
        gears, run = asked.copy(), 0
        gears[is_known] = problem.kinds.nearest[self.rows[is_known], asked[is_known]]
        while (later := first_unkept(check, self.rows[run:], gears[run:], False)) >= 0:
            run += later
            if not (is_known[run] and self.safe.contains(asked[run])):
                which = f" of run {run}" if len(gears) > 1 else ""
                fault = problem.fault_of(self.rows[run], gears[run], self.period)
                raise ModelError(
                    f'The action{which} {fault} Use the action space\'s sample(), or actions="priorities".'
                )
            closeness = -np.abs(np.arange(problem.kinds.cost.shape[1]) - gears[run, :, None]) * 1.0
            gears[run] = self._best_gears(self.rows[run], closeness, self.period)
            run += 1
        return gears

    def _best_gears(self, rows: Array, scores: Array, period: int) -> Array:
        """Return the gears within the limits that have the highest total of these `[project][gear]` scores."""
        require_budget(self.problem, rows, period)
        return best_counts(self.problem, rows, np.ones_like(rows), scores, period).gears.argmax(axis=1)

    def read_gears(self, action: Any, shape: tuple[int, ...]) -> Array:
        """Return an action of this shape, as `[run][project]`."""
        gears = as_array(action, "The action")
        if gears.shape != shape or gears.dtype.kind not in "biu":
            raise ModelError(f"The action must be integers of shape {shape}: a gear for each project.")
        return np.ascontiguousarray(gears, dtype=np.int64).reshape(self.rows.shape)

    def read_priorities(self, action: Any, shape: tuple[int, ...]) -> Array:
        """Return the gears for an action of this shape."""
        is_read = isinstance(action, np.ndarray) and action.dtype.kind == "f"
        scores = action if is_read else read_numbers(action, "The action")[0]
        if scores.shape != shape:
            raise ModelError(f"The action has shape {scores.shape}, but must have {shape}.")
        return self.by_priority(self.rows, self.period, scores.reshape(*self.rows.shape, -1))

    def by_priority(self, rows: Array, period: int, scores: Array) -> Array:
        """Step up in gear by falling score, while that is positive and the step fits: the paper's Algorithm 2.

        A step scores no more than the one below it. Where those gears break a limit, the others with the highest total
        of added resource times score are taken.
        """
        problem, kinds = self.problem, self.problem.kinds
        has, levels = kinds.available[rows], np.maximum.accumulate(kinds.resource, axis=1)[rows]
        is_step = has[..., 1:] & (np.arange(scores.shape[2]) >= kinds.lowest[rows, None])
        if (np.isnan(scores) & is_step).any():
            raise ModelError("The action has NaN for a gear that a project has.")
        scores = np.minimum.accumulate(np.where(is_step, scores, np.inf), axis=2)
        flat, added = scores.reshape(len(rows), -1), np.diff(levels)
        order = np.argsort(-flat, axis=1, kind="stable")
        room = problem.limits.at(period)[1][0] - levels[..., 0].sum(axis=1, keepdims=True)
        is_taken = np.empty(flat.shape, dtype=bool)
        np.put_along_axis(is_taken, order, np.take_along_axis(added.reshape(flat.shape), order, 1).cumsum(1) <= room, 1)
        steps = (is_taken & ((flat > 0) | problem.is_exact)).reshape(scores.shape).sum(axis=2)
        gears, check, run = kinds.nearest[rows, steps], problem.check(period), 0
        while (later := first_unkept(check, rows[run:], gears[run:], False)) >= 0:
            run += later
            shares = np.ldexp(scores[run].astype(float), -exponent_of(scores[run])).clip(-_FOR_INFINITE, _FOR_INFINITE)
            by_gear = np.pad((shares * added[run]).cumsum(axis=1), ((0, 0), (1, 0)))
            gears[run] = self._best_gears(rows[run], by_gear, period)
            run += 1
        return gears


@kernel
def _step(
    dynamics: Dynamics, check: Check, rows: Array, gears: Array, keys: Array, period: int, is_tick: bool, ends: _Ends
) -> int:
    """Step every run. Return the first whose gears fail the check, or -1.

    The budget's use is summed with the cost, as the second charge, which spares most runs a pass of the check.
    """
    projects = rows.shape[1]
    for run in range(len(rows)):
        now, chosen, later, states, highest = rows[run], gears[run], ends.rows[run], ends.states[run], np.uint64(0)
        for project in range(projects):
            highest = max(highest, np.uint64(chosen[project]))  # a negative gear becomes huge
        if highest >= np.uint64(dynamics.gears):
            return run
        draw_after(keys[run] + np.uint64(period * projects) * STRIDE, states)
        total = move(dynamics, now, chosen, states, quad(0.0, 0.0, 0.0, 0.0), later)
        is_kept = len(check.uses) == 1 and check.low[0] <= element(total, 1) <= check.high[0]
        if not is_kept and first_broken(check, now, chosen) != KEPT:
            return run
        if is_tick:  # every project is charged, but only one moves
            for project in range(projects):
                later[project] = now[project]
            tick_once(dynamics, later, chosen, keys[run], period)
        for project in range(projects):
            states[project] = later[project] - ends.first_row[project]
        ends.costs[run] = element(total, 0)
    return -1
