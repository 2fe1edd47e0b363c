"""Giving each member of some groups one option, for the highest total score within limits: an integer program.

Its LP leaves few counts fractional, so a *core* of the least certain counts is solved first. Any better choice
loses less than that one does against the LP, so it can differ from the LP only where the reduced cost is smaller
than this gap. Those counts are then reopened, which makes the answer the best.
"""

import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from mgbopt.errors import SolverError
from mgbopt.fleet.bounds.staged_program import usual_size, usual_use
from mgbopt.fleet.policies.interface import Choice
from mgbopt.support.clock import seconds_left
from mgbopt.support.highs import InfeasibleProgramError, Program
from mgbopt.support.types import Array

SECONDS = 10.0  # for one choice
_CORE = 150  # counts
_WHOLE = 1e-7
_GAP = 1e-9  # of the total loss: a smaller gain is a tie
_WIDEST = 1e9  # times the unit: the largest loss that HiGHS is given


class SearchError(SolverError):
    """The time ran out before any feasible choice was found, or ruled out."""


class Assignment(NamedTuple):
    """`Assignment` is the task of giving each member of some groups one option, within limits.

    Attributes:
        scores: `[group][option]`; -inf for one that the group lacks.
        counts: each group's members.
        uses: `[constraint][group][option]`.
        low: each constraint's least total; `high` is its most.
    """

    scores: Array
    counts: Array
    uses: Array
    low: Array
    high: Array


def keeps(uses: Array, chosen: Array, limits: tuple[Array, Array]) -> bool:
    """Return whether these `[group][option]` counts are within the limits."""
    totals, rounding = np.tensordot(uses, chosen, 2), 1e-15 * np.tensordot(np.abs(uses), chosen, 2)
    return bool(((limits[0] - rounding <= totals) & (totals <= limits[1] + rounding)).all())


def best_assignment(task: Assignment, least: Array | None = None) -> Choice | None:
    """Return the best `[group][option]` counts, at `least` these; None if none keep the limits.

    Raises `SearchError` if its time finds none, but do not rule them out.
    """
    task = task._replace(scores=np.where(_may_fit(task), task.scores, -np.inf))
    if (task.scores == -np.inf).all(axis=1).any():
        return None
    shrink = 2.0**-64 if np.abs(task.scores[task.scores > -np.inf]).max() > 1e280 else 1.0  # or sums would overflow
    losses = shrink * task.scores.max(axis=1, keepdims=True) - shrink * task.scores
    if least is not None and (least[losses == np.inf] > 0).any():
        return None
    if least is None:
        least, greedy = np.zeros((2, *losses.shape), dtype=np.int64)
        greedy[np.arange(len(greedy)), losses.argmin(axis=1)] = task.counts
        if keeps(task.uses, greedy, (task.low, task.high)):
            return Choice(greedy)
    end, unit = time.monotonic() + min(SECONDS, 0.7 * seconds_left()), usual_size(losses[losses < np.inf]) / 1024
    best, best_loss, bound = None, np.inf, 0.0
    # HiGHS's tolerances are absolute, so the unit must suit the answer, which a first solve shows.
    for _ in range(4):
        if (found := _kept_counts(task, np.where(losses <= best_loss, losses, np.inf), unit, least, end)) is None:
            break
        loss = float(losses[found[0] > 0] @ found[0][found[0] > 0])
        best, best_loss = (found[0], loss) if loss < best_loss else (best, best_loss)
        bound = found[1] - 1e-10 * unit
        if not best_loss or 0.2 <= best_loss / unit <= _WIDEST or time.monotonic() > end:
            break
        unit = best_loss / 1024
    if best is None:
        return None
    gap = best_loss - max(bound, 0)
    return Choice(best, gap / shrink if gap > _GAP * best_loss else 0.0)


def _may_fit(task: Assignment) -> Array:
    """Return which options do not by themselves break a limit. The others could be of any size, and upset HiGHS."""
    fits = task.scores > -np.inf
    for sign, limits in ((1, task.high), (-1, task.low)):
        uses = sign * task.uses
        least = np.where(task.scores > -np.inf, uses, np.inf).min(axis=2, keepdims=True)
        totals, rounding = least[..., 0] @ task.counts, 1e-9 * (np.abs(least[..., 0]) @ task.counts)
        fits = fits & ((uses - least) * (1 - 1e-9) <= (sign * limits - totals + rounding)[:, None, None]).all(axis=0)
    return fits


def _kept_counts(task: Assignment, losses: Array, unit: float, least: Array, end: float) -> tuple[Array, float] | None:
    """Return counts that keep the limits.

    HiGHS may overstep one by its tolerance, and is then asked again within a margin.
    """
    group, option = np.nonzero(losses < np.inf)
    limits = zip(task.uses[:, group, option], task.low, task.high, strict=True)
    scale = np.array([usual_use(*limit) for limit in limits])
    members = sp.csr_array((np.ones(len(group)), (group, np.arange(len(group)))), (len(losses), len(group)))
    matrix = sp.vstack([members, sp.csr_array(task.uses[:, group, option] / scale[:, None])], format="csc")
    cost, bound = np.minimum(losses[group, option], _WIDEST * unit) / unit, None
    for margin in (0, 1e-8):
        inset = np.minimum(margin * scale, (task.high - task.low) / 2)
        with np.errstate(over="ignore"):
            low, high = (np.append(task.counts, side / scale) for side in (task.low + inset, task.high - inset))
        found = _whole_counts(matrix, cost, (least[group, option], task.counts[group]), (low, high), end)
        if found is None:
            return None
        chosen, bound = np.zeros(losses.shape, dtype=np.int64), found[1] if bound is None else bound
        chosen[group, option] = found[0]
        if keeps(task.uses, chosen, (task.low, task.high)):
            return chosen, bound * unit
    return None


def _whole_counts(
    matrix: sp.csc_array, cost: Array, columns: tuple[Array, Array], rows: tuple[Array, Array], end: float
) -> tuple[Array, float] | None:
    """Return the best counts found by the `end`, and a cost that none can beat; None if there are none."""
    program = Program(matrix, cost, columns, rows, presolve="off")
    try:
        relaxed_cost = program.solve()
    except InfeasibleProgramError:
        return None
    relaxed, reduced = program.primal(), np.abs(program.reduced_costs())
    whole, everything = relaxed.round(), np.arange(len(cost))
    is_fractional = np.abs(relaxed - whole) > _WHOLE
    if not is_fractional.any():
        return whole, relaxed_cost

    def solve_among(is_open: Array, known: Array | None, seconds: float) -> tuple[Array | None, float]:
        program.bound_columns(everything, *(np.where(is_open, side, whole) for side in columns))
        found, bound = program.solve_in_integers(seconds, known)
        return found, max(relaxed_cost, min(bound, relaxed_cost + reduced[~is_open].min(initial=np.inf)))

    # A count that holds its whole group stays open: it falls only if another of the group rises.
    is_open = is_fractional | (whole > columns[0])
    is_open[np.argsort(np.where(is_open, np.inf, reduced), kind="stable")[:_CORE]] = True
    best, bound = solve_among(is_open, None, (end - time.monotonic()) / (1 if is_open.all() else 2))
    loss = np.inf if best is None else best @ cost
    if not is_open.all() and bound < loss * (1 - _GAP / 2):
        found, wider = solve_among(is_open | (reduced < loss - relaxed_cost), best, end - time.monotonic())
        best, bound = found if found is not None and found @ cost < loss else best, max(bound, wider)
    if best is None and bound < np.inf:
        raise SearchError("The search found no gears that keep the constraints in its time, though there may be some.")
    return None if best is None else (best, bound)
