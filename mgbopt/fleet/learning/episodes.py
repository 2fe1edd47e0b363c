"""Runs of a fleet that take one period's gears at a time, from whoever has them."""

from typing import Any, NamedTuple

import numpy as np

from mgbopt.accelerators import element, quad
from mgbopt.errors import ModelError
from mgbopt.fleet.check import KEPT, TOLERATED_EXCESS, Check, first_broken, first_unkept
from mgbopt.fleet.policies.choice import best_counts, require_budget
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.simulation.stepping import Dynamics, dynamics_of, move
from mgbopt.fleet.simulation.ticks import tick_once
from mgbopt.support.compilation import kernel
from mgbopt.support.counter_random import STRIDE, draw_after
from mgbopt.support.numbers import as_array, read_numbers
from mgbopt.support.types import Array


class _Ends(NamedTuple):
    """Where a step writes each run's next rows, the same counted from each project's `first_row`, and its cost."""

    rows: Array
    states: Array
    first_row: Array
    costs: Array


class Episodes:
    """So many runs from these rows, all in the same `period`.

    Attributes:
        rows: `[run][project]`.
        is_reseeded: whether an action space has been given a seed since the last step.
    """

    def __init__(self, problem: Problem, start: Array, runs: int) -> None:
        self.problem, self.start, self.rows, self.period = problem, start, np.tile(start, (runs, 1)), 0
        self._dynamics, self._keys = dynamics_of(problem), np.zeros(runs, dtype=np.uint64)
        self._check, self.is_reseeded = problem.check(0, TOLERATED_EXCESS), False
        self._dynamics.charges[:, 1] = self._check.uses[0].ravel()
        self._spare = np.empty_like(self.rows)

    def restart(self, rng: np.random.Generator) -> Array:
        """Returns the states."""
        self.rows[:], self.period = self.start, 0
        self._keys = rng.integers(2**64, size=len(self.rows), dtype=np.uint64)
        return self.rows - self.problem.first_row

    def step(self, gears: Array) -> tuple[Array, Array]:
        """The next states, and each run's cost. If any run's gears fail their check, none moves."""
        problem, costs, states = self.problem, np.empty(len(self.rows)), np.empty_like(self.rows)
        check = self._check if problem.horizon is None else problem.check(self.period, TOLERATED_EXCESS)
        ends = _Ends(self._spare, states, problem.first_row, costs)
        run = _step(self._dynamics, check, self.rows, gears, self._keys, self.period, bool(problem.clock), ends)
        if run >= 0:
            which, fault = (
                f" of run {run}" * (len(costs) > 1),
                problem.fault_of(self.rows[run], gears[run], self.period),
            )
            raise ModelError(f'The action{which} {fault} Use the action space\'s sample(), or actions="priorities".')
        self.rows, self._spare, self.period = self._spare, self.rows, self.period + 1
        if self.period == problem.horizon:
            costs += problem.discount * problem.terminal_costs()[self.rows].sum(axis=1)
        return states, costs * problem.tick[0]

    def read_gears(self, action: Any, shape: tuple[int, ...]) -> Array:
        """An action of this shape, as `[run][project]`."""
        gears = as_array(action, "The action")
        if gears.shape != shape or gears.dtype.kind not in "biu":
            raise ModelError(f"The action must be integers of shape {shape}: a gear for each project.")
        return np.ascontiguousarray(gears, dtype=np.int64).reshape(self.rows.shape)

    def read_priorities(self, action: Any, shape: tuple[int, ...]) -> Array:
        """The gears for an action of this shape."""
        scores = (
            action
            if isinstance(action, np.ndarray) and action.dtype.kind == "f"
            else read_numbers(action, "The action")[0]
        )
        if scores.shape != shape:
            raise ModelError(f"The action has shape {scores.shape}, but must have {shape}.")
        return self.by_priority(self.rows, self.period, scores.reshape(*self.rows.shape, -1))

    def by_priority(self, rows: Array, period: int, scores: Array) -> Array:
        """Steps up in gear by falling score, while that is positive and the step fits: the paper's Algorithm 2.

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
            require_budget(problem, rows[run], period)
            largest = 1e3 * np.abs(scores[run]).max(where=np.isfinite(scores[run]), initial=0) or 1
            totals = np.pad((scores[run].clip(-largest, largest) * added[run]).cumsum(axis=1), ((0, 0), (1, 0)))
            gears[run] = best_counts(problem, rows[run], np.ones_like(rows[run]), totals, period).gears.argmax(axis=1)
            run += 1
        return gears


@kernel
def _step(
    dynamics: Dynamics, check: Check, rows: Array, gears: Array, keys: Array, period: int, is_tick: bool, ends: _Ends
) -> int:
    """Returns the first run whose gears fail the check; or -1.

    The budget's use is summed with the cost, as the second charge, which spares most runs a pass of the check.
    """
    projects = rows.shape[1]
    for run in range(len(rows)):
        now, own, later, states, highest = rows[run], gears[run], ends.rows[run], ends.states[run], np.uint64(0)
        for project in range(projects):
            highest = max(highest, np.uint64(own[project]))  # a negative gear becomes huge
        if highest >= np.uint64(dynamics.gears):
            return run
        draw_after(keys[run] + np.uint64(period * projects) * STRIDE, states)
        total = move(dynamics, now, own, states, quad(0.0, 0.0, 0.0, 0.0), later)
        is_kept = len(check.uses) == 1 and check.low[0] <= element(total, 1) <= check.high[0]
        if not is_kept and first_broken(check, now, own) != KEPT:
            return run
        if is_tick:  # every project is charged, but only one moves
            for project in range(projects):
                later[project] = now[project]
            tick_once(dynamics, later, own, keys[run], period)
        for project in range(projects):
            states[project] = later[project] - ends.first_row[project]
        ends.costs[run] = element(total, 0)
    return -1
