"""The verdict and the index from LP solves alone, by their definitions."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mgbopt.bandit.gears import is_compulsory
from mgbopt.bandit.model import Bandit, require_bandit, require_order
from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import SolverError
from mgbopt.lp.covering import Cover, Piece
from mgbopt.lp.optimiser import Optimiser
from mgbopt.support.display import quoted
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Progress


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The LP's own `verdict`, `values` and `breakpoints`, as in `IndexResult`, and the number of `solves`.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> print(mg.lp.trace(machine).breakpoints.round(2))
        [1.07 1.69 2.96 4.57 5.05 7.49]
    """

    verdict: Verdict
    values: Array
    breakpoints: Array
    reason: str
    solves: int

    def __repr__(self) -> str:
        return f"Trace({self.verdict}, {len(self.breakpoints)} breakpoints, {self.solves} solves)"


def trace(bandit: Bandit, *, progress: Progress | None = None) -> Trace:
    """Find every breakpoint on the true matrix, with HiGHS at some, and read off the verdict and the index.

    Args:
        bandit: the model.
        progress: called with (done, total).

    Returns:
        A `Trace`.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> trace = mg.lp.trace(machine)
        >>> print(trace.verdict, trace.values[1].round(2))
        indexable [1.69 1.07]
    """
    require_bandit(bandit)
    require_order(bandit)
    meter = Meter(progress, int(bandit.top_policy.sum()) + 1)
    optimiser = Optimiser(bandit, meter.total, only_gears=True)

    def pieces() -> Iterator[Piece]:
        for count, piece in enumerate(Cover(optimiser).pieces()):
            meter.reach(count)
            yield piece

    try:
        result = optimiser.with_enough_digits(lambda: _read_off(optimiser, pieces()))
    except SolverError as error:
        values = np.full((bandit.n_states, bandit.n_gears - 1), np.nan)
        result = Trace(Verdict.UNDECIDED, values, np.empty(0), str(error), optimiser.proposer.solves)
    meter.finish()
    return result


def _read_off(optimiser: Optimiser, pieces: Iterator[Piece]) -> Trace:
    bandit, breakpoints = optimiser.bandit, []
    gears, previous = np.arange(bandit.n_gears), next(piece for piece in pieces if piece.high.price > -math.inf)
    before, tied, nearly = previous.inside.argmax(axis=1), previous.high.tied, previous.high.nearly
    values = np.where(gears[1:] > before[:, None], -math.inf, math.inf)
    rises, irregular = np.zeros(bandit.n_states, dtype=bool), previous.inside.sum(axis=1) > 1
    for piece in pieces:
        if piece.low.price == math.inf:
            break
        tied, nearly = tied | piece.low.tied, nearly | piece.low.nearly
        if piece.low.price == piece.high.price:
            tied, nearly = tied | piece.high.tied, nearly | piece.high.nearly
            continue
        at, after = tied.argmax(axis=1), piece.inside.argmax(axis=1)
        if (tied.sum(axis=1) > 1 + (before != after)).any():
            optimiser.meet_tie()
        passed = (gears >= after[:, None]) & (gears <= before[:, None])
        rises |= at < after
        irregular |= ((tied & ~passed) | (passed & bandit.available & ~nearly)).any(axis=1)
        irregular |= piece.inside.sum(axis=1) > 1
        values[passed[:, 1:] & passed[:, :-1]] = float(piece.low.price)
        if (at != before).any() or (after != before).any():
            breakpoints.append(float(piece.low.price))
        before, tied, nearly = after, piece.high.tied, piece.high.nearly
    values[gears[1:] > bandit.top_policy[:, None]] = np.nan
    irregular |= (np.isinf(values) & ~is_compulsory(bandit.available)).any(axis=1)
    values[rises] = np.nan
    verdict, reason = Verdict.INDEXABLE, "The LP's optimal gears meet Definition 1 at every price."
    if rises.any():
        verdict = Verdict.NOT_INDEXABLE
        reason = f"In state {quoted(bandit.states[int(rises.argmax())])} the LP's optimal gear rises with the price."
    elif irregular.any():
        verdict = Verdict.MONOTONE
        reason = (
            f"No optimal gear rises, but Definition 1 fails in state {quoted(bandit.states[int(irregular.argmax())])}."
        )
    if optimiser.took_ties and not optimiser.is_wide:
        reason += " Differences at the level of rounding were taken for ties, so the check of those is incomplete."
    return Trace(verdict, values, np.unique(breakpoints), reason, optimiser.proposer.solves)
