"""The verdict and the index from LP solves alone.

A solve at one price gives an optimal policy. Two more, restricted to that policy, give every reduced cost as a
line in the price, and so the whole interval on which the policy is optimal. Gaps between known intervals are
probed until none is left. The verdict then follows from the sets of optimal gears, by its definition.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mgbopt.bandit import Bandit, require_bandit
from mgbopt.chains import closed_classes, multichain_policy_message, policy_rows
from mgbopt.display import quoted
from mgbopt.errors import ModelError, SolverError, TooLargeError
from mgbopt.lp.pricing import TIE, Pricer, scale_of
from mgbopt.types import Array, Progress
from mgbopt.verdicts import Verdict

_PROBE = 0.4812  # not a half: round prices are where hand-made models have their ties
_MOST_PROBES_A_GEAR = 20


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The LP's own `verdict`, `values` and `breakpoints`, as in `IndexResult`, and the number of `solves`."""

    verdict: Verdict
    values: Array
    breakpoints: Array
    reason: str
    solves: int

    def __repr__(self) -> str:
        return f"Trace({self.verdict}, {len(self.breakpoints)} breakpoints, {self.solves} solves)"


class _Piece(NamedTuple):
    """An interval of prices, and `[state][gear]` booleans: optimal at its low end, inside, at its high end."""

    low: float
    high: float
    at_low: Array
    inside: Array
    at_high: Array


def trace(bandit: Bandit, *, progress: Progress | None = None) -> Trace:
    """Find every breakpoint with HiGHS, and from them the verdict and the index."""
    require_bandit(bandit)
    pricer = None
    try:
        pricer = Pricer(bandit)
        pieces = _cover(pricer, progress)
        _require_common_classes(bandit, pieces)
    except TooLargeError:
        raise
    except (ModelError, SolverError) as error:
        values = np.full((bandit.n_states, bandit.n_gears - 1), np.nan)
        return Trace(Verdict.UNDECIDED, values, np.empty(0), str(error), pricer.solves if pricer else 0)
    return _read_off(bandit, pieces, pricer.solves)


def _cover(pricer: Pricer, progress: Progress | None) -> list[_Piece]:
    bandit = pricer.bandit
    unit, expected = scale_of(bandit.cost) / scale_of(bandit.resource), int(bandit.top_policy.sum()) + 1
    pieces, gaps = [], [(-math.inf, math.inf)]
    for _ in range(_MOST_PROBES_A_GEAR * expected):
        low, high = gaps.pop()
        piece = _piece_at(pricer, _probe(low, high, unit))
        piece = piece._replace(low=max(piece.low, low), high=min(piece.high, high))
        if _is_interval(piece.low, piece.high, unit):
            pieces.append(piece)
        gaps += [gap for gap in ((piece.high, high), (low, piece.low)) if _is_interval(*gap, unit)]
        if progress is not None:
            progress(min(len(pieces), expected) if gaps else expected, expected)
        if not gaps:
            return sorted(pieces, key=lambda piece: piece.low)
    raise SolverError("The breakpoints are too close together for HiGHS to tell apart.")


def _is_interval(low: float, high: float, unit: float) -> bool:
    return low < high and high - low > TIE * (min(abs(low), abs(high), 1e300) + 1e-3 * unit)


def _probe(low: float, high: float, unit: float) -> float:
    if math.isinf(low):
        return _PROBE * unit if math.isinf(high) else high - _PROBE * (abs(high) + unit)
    return low + _PROBE * (abs(low) + unit if math.isinf(high) else high - low)


def _require_unichain(bandit: Bandit, policy: Array) -> None:
    if message := multichain_policy_message(bandit, policy, "An optimal policy"):
        raise ModelError(message)


def _require_common_classes(bandit: Bandit, pieces: list[_Piece]) -> None:
    """If the closed class jumps at a breakpoint, a policy that keeps both is optimal there, and multichain."""
    policies = (piece.inside.argmax(axis=1) for piece in pieces)
    for before, after in itertools.pairwise(policies) if bandit.discount == 1 else ():
        [kept], both = closed_classes(policy_rows(bandit, before)), after.copy()
        both[kept] = before[kept]
        _require_unichain(bandit, both)


def _piece_at(pricer: Pricer, price: float) -> _Piece:
    policy = np.nanargmin(pricer.duals(1.0, price).reduced_costs, axis=1)
    _require_unichain(pricer.bandit, policy)
    cost, resource = pricer.duals(1.0, 0.0, policy), pricer.duals(0.0, 1.0, policy)
    intercept, slope = cost.reduced_costs, resource.reduced_costs
    level = np.abs(slope) <= resource.tolerance(TIE)
    inside = level & (np.abs(intercept) <= cost.tolerance(TIE))
    _require_unichain(pricer.bandit, inside.argmax(axis=1))
    crossing = np.divide(-intercept, slope, out=np.full(slope.shape, np.nan), where=~level)
    low = float(crossing[~level & (slope > 0)].max(initial=-math.inf))
    high = float(crossing[~level & (slope < 0)].min(initial=math.inf))

    def optimal_at(end: float) -> Array:
        if math.isinf(end):
            return inside
        return inside | (intercept + end * slope <= cost.tolerance(TIE) + abs(end) * resource.tolerance(TIE))

    return _Piece(min(low, price), max(high, price), optimal_at(low), inside, optimal_at(high))


def _read_off(bandit: Bandit, pieces: list[_Piece], solves: int) -> Trace:
    gears, free = np.arange(bandit.n_gears), bandit.controllable
    before = pieces[0].inside.argmax(axis=1)
    values = np.where(gears[1:] > before[:, None], -math.inf, math.inf)
    rises, breakpoints = np.zeros(bandit.n_states, dtype=bool), []
    irregular = pieces[0].inside.sum(axis=1) > 1
    for previous, piece in itertools.pairwise(pieces):
        tied, after = previous.at_high | piece.at_low, piece.inside.argmax(axis=1)
        at = tied.argmax(axis=1)
        passed = (gears >= after[:, None]) & (gears <= before[:, None])
        rises |= at < after
        irregular |= (tied != passed).any(axis=1) | (piece.inside.sum(axis=1) > 1)
        values[passed[:, 1:] & passed[:, :-1]] = piece.low
        if (at != before).any() or (after != before).any():
            breakpoints.append(piece.low)
        before = after
    irregular = free & (irregular | np.isinf(values).any(axis=1))
    values[rises | ~free] = np.nan
    verdict, reason = Verdict.INDEXABLE, "The LP's optimal gears meet Definition 1 at every price."
    if rises.any():
        verdict = Verdict.NOT_INDEXABLE
        reason = f"In state {quoted(bandit.states[int(rises.argmax())])} the LP's optimal gear rises with the price."
    elif irregular.any():
        verdict = Verdict.MONOTONE
        reason = (
            f"No optimal gear rises, but Definition 1 fails in state {quoted(bandit.states[int(irregular.argmax())])}."
        )
    return Trace(verdict, values, np.array(breakpoints), reason, solves)
