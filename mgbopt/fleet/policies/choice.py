"""One period's best gears under any constraints, as an integer program on the numbers of projects in each row."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp

from mgbopt.fleet.bounds.staged_program import usual_size
from mgbopt.fleet.policies.rules import unkept
from mgbopt.fleet.problem import Problem
from mgbopt.support.highs import InfeasibleProgramError, Program
from mgbopt.support.types import Array

_CORE = 150  # in a larger program, only so many of the least certain choices are opened at first
_WHOLE = 1e-7
_MOST_REMEMBERED = 2_000_000  # numbers


@dataclass(eq=False)
class CountsRule:
    """A rule that depends only on how many projects are in each row, and remembers its answers.

    `choose(rows, counts, period)` gives `[group][gear]` counts, for the rows that hold any projects.
    """

    problem: Problem
    choose: Callable[[Array, Array, int], Array]
    _answers: dict[tuple[int, bytes, bytes], Array] = field(default_factory=dict)

    def __call__(self, states: Array, period: int = 0) -> Array:
        """Among projects in one row, the last get the higher gears."""
        everyone = self.problem.first_row + states
        rows, counts = np.unique(everyone, return_counts=True)
        period = period if self.problem.horizon else 0
        key = period, rows.tobytes(), counts.tobytes()
        chosen = self._answers.get(key)
        if chosen is None:
            chosen = self.choose(rows, counts, period)
            if len(self._answers) * (chosen.size + 50) < _MOST_REMEMBERED:
                self._answers[key] = chosen
        gears = np.empty(len(states), dtype=np.int64)
        gears[np.argsort(everyone, kind="stable")] = np.repeat(np.arange(chosen.size) % chosen.shape[1], chosen.ravel())
        return gears


def by_scores(problem: Problem, scores: Array, rows: Array, counts: Array, period: int) -> Array:
    """`choose` for `[period or 0][row][gear]` scores."""
    return best_counts(problem, rows, counts, scores[min(period, len(scores) - 1)][rows], period)


def best_counts(
    problem: Problem, rows: Array, counts: Array, scores: Array, period: int, least: Array | None = None
) -> Array:
    """`[group][gear]`: the counts with the highest total score, and at `least` these. Raises `InfeasibleError`."""
    available, limits = problem.kinds.available[rows], problem.limits.at(period)
    losses = np.where(available, np.where(available, scores, -np.inf).max(axis=1, keepdims=True) - scores, np.inf)
    uses, chosen = problem.use_table[:, rows], np.zeros(scores.shape, dtype=np.int64)
    chosen[np.arange(len(rows)), losses.argmin(axis=1)] = counts
    if least is None and keeps(uses, chosen, limits):
        return chosen
    found = _solve(uses, losses, counts, limits, 0 * chosen if least is None else least)
    if found is not None:
        return found
    if least is not None:
        return best_counts(problem, rows, counts, scores, period)
    kept = (_solve(uses[:k], losses, counts, (limits[0][:k], limits[1][:k]), 0 * chosen) for k in range(1, len(uses)))
    raise unkept(problem, next((k for k, found in enumerate(kept) if found is None), len(uses) - 1), period)


def keeps(uses: Array, chosen: Array, limits: tuple[Array, Array]) -> bool:
    """Whether these counts are within the limits."""
    totals, rounding = np.tensordot(uses, chosen, 2), 1e-15 * np.tensordot(np.abs(uses), chosen, 2)
    return bool(((limits[0] - rounding <= totals) & (totals <= limits[1] + rounding)).all())


def _solve(uses: Array, losses: Array, counts: Array, limits: tuple[Array, Array], least: Array) -> Array | None:
    """HiGHS may overstep a limit by its tolerance, so its answer is checked, and sought again within a margin."""
    scale = np.array([usual_size(use) for use in uses])
    for margin in (0, 1e-8):
        inset = np.minimum(margin * scale, (limits[1] - limits[0]) / 2)
        bounds = (limits[0] + inset) / scale, (limits[1] - inset) / scale
        chosen = _whole_counts(uses / scale[:, None, None], losses, counts, bounds, least)
        if chosen is None or keeps(uses, chosen, limits):
            return chosen
    return None


def _whole_counts(uses: Array, losses: Array, counts: Array, limits: tuple[Array, Array], least: Array) -> Array | None:
    group, gear = pairs = np.nonzero(np.isfinite(losses))
    columns, chosen = np.arange(len(group)), np.zeros(losses.shape, dtype=np.int64)
    entries = np.c_[np.ones(len(group)), uses[:, group, gear].T]
    places = np.c_[group, np.broadcast_to(len(counts) + np.arange(len(uses)), (len(group), len(uses)))]
    starts = np.arange(len(group) + 1) * entries.shape[1]
    matrix = sp.csc_array((entries.ravel(), places.ravel(), starts), (len(counts) + len(uses), len(group)))
    cost, rows = (losses[pairs] / usual_size(losses[pairs])).clip(max=1e9), [np.append(counts, side) for side in limits]
    program = Program(matrix, cost, (least[pairs], counts[group]), (rows[0], rows[1]), presolve="off")
    try:
        program.solve(retries=1)
        found = program.primal()
        if np.abs(found - found.round()).max() > _WHOLE:
            found = _branch(program, found, columns, (least[pairs], counts[group]), group)
    except InfeasibleProgramError:
        return None
    chosen[pairs] = found.round()
    return chosen


def _branch(program: Program, relaxed: Array, columns: Array, bounds: tuple[Array, Array], group: Array) -> Array:
    doubt = np.full(group[-1] + 1, np.inf)
    np.minimum.at(doubt, group, np.where(relaxed < bounds[1] - _WHOLE, np.abs(program.reduced_costs()), np.inf))
    settled = columns[np.isin(group, np.argsort(doubt, kind="stable")[_CORE:])]
    settled = settled[np.abs(relaxed - relaxed.round())[settled] <= _WHOLE]
    program.require_integers(len(columns))
    program.bound_columns(settled, relaxed[settled].round(), relaxed[settled].round())
    try:
        program.solve(retries=0)
    except InfeasibleProgramError:
        if not len(settled):
            raise
        program.bound_columns(columns, *bounds)
        program.solve(retries=0)
    return program.primal()
