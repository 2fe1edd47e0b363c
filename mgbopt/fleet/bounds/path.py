"""Whittle's relaxation, read off the projects' paths.

The dual function is Σ V*(λ) - λ·budget: concave and piecewise linear, with the fleet's resource use less the
budget as its slope. Merging the paths' breakpoints gives all of it, so its maximum needs no LP or step size.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from mgbopt.bandit.rationals import exact_amount, exact_discount
from mgbopt.bandit.tolerances import ACCURACY, EPSILON, FULL_ACCURACY, finest
from mgbopt.bandit.verdicts import Verdict
from mgbopt.engines.choice import Ladder
from mgbopt.errors import InexactWarning, ModelError
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.solved import Solved
from mgbopt.index.batch.paths import TOTALS, Pieces
from mgbopt.index.compute import climb
from mgbopt.index.path import to_floats
from mgbopt.support.display import Tabular
from mgbopt.support.types import Array

_SECONDS_FOR_DIGITS = 30.0
_COST, _RESOURCE, _COST_NOISE, _RESOURCE_NOISE = range(len(TOTALS))


@dataclass(frozen=True, eq=False, repr=False)
class DualFunction(Tabular):
    """The bound that each price λ ≥ 0 gives. Call it with prices, or plot `values` against `prices`.

    Attributes:
        prices: 0 and the breakpoints above it.
        values: the function there.
        slopes: its slope just above each.
    """

    prices: Array
    values: Array
    slopes: Array

    def __call__(self, price: Any) -> Any:
        """The bound at a price, or at each of an array of prices."""
        if not (np.asarray(price) >= 0).all():
            raise ModelError("The dual function gives a bound only at prices from 0 up.")
        piece = np.searchsorted(self.prices, price, "right") - 1
        return self.values[piece] + self.slopes[piece] * (price - self.prices[piece])

    def __repr__(self) -> str:
        return f"DualFunction({len(self.prices):,} pieces)"

    def _table(self) -> tuple[str, dict[str, Any]]:
        return repr(self), {"price": self.prices, "value": self.values, "slope": self.slopes}


@dataclass(frozen=True, eq=False, repr=False)
class DualBound(Tabular):
    """A cost that no policy can beat. Totals are discounted sums, or amounts a period if the discount is 1.

    Attributes:
        value: the bound.
        price: the optimal multiplier λ* of the budget.
        resource: the total resource that the relaxed optimum uses.
        allowance: the budget as such a total; `resource` equals it if `price` is positive.
        method: how it was computed.
        function: the whole dual function, from `method="path"`.
    """

    value: float
    price: float
    resource: float
    allowance: float
    method: str
    function: DualFunction | None = None

    def __repr__(self) -> str:
        return f"DualBound(value={self.value:.12g}, price={self.price:.10g}, method={self.method!r})"

    def _table(self) -> tuple[str, dict[str, Any]]:
        return "Dual bound", {
            key: [getattr(self, key)] for key in ("method", "value", "price", "resource", "allowance")
        }


def path_bound(solved: Solved, rows: Array) -> DualBound:
    """The bound for a fleet that starts in these rows."""
    return solved.remember(("bound", solved.start_key(rows)), lambda: _bound(solved, rows))


def _bound(solved: Solved, rows: Array) -> DualBound:
    problem, paths = solved.problem, solved.paths_from(rows)
    solved.refuse([Verdict.UNDECIDED], 'Without its path, only the LP gives a bound (method="lp").', paths)
    bound, error = _maximise(paths.pieces(), problem.copies, problem.allowance, 8 * EPSILON)
    if error <= FULL_ACCURACY * abs(bound.value):
        return bound
    is_harmless = error <= ACCURACY * (abs(bound.value) + finest(problem.kinds.cost))
    pieces = _pieces_with_more_digits(problem, rows, 1.0 if is_harmless else _SECONDS_FOR_DIGITS)
    if pieces is not None:
        bandits = [problem.kinds.bandit(kind) for kind in np.flatnonzero(problem.copies).tolist()]
        allowance = exact_amount(problem.budget, bandits) * _periods(problem)
        return _maximise(pieces, problem.copies.astype(object), allowance, 0)[0]
    if not is_harmless:
        message = f"Rounding may have moved the bound by {error:.2g}, and the fleet is too large for more digits."
        warnings.warn(message, InexactWarning, stacklevel=2)
    return bound


def _maximise(pieces: Pieces, copies: Array, allowance: Any, rounding: float) -> tuple[DualBound, float]:
    """The bound, and how far the noise of the pieces may have moved it."""
    totals = pieces.totals * copies[pieces.projects, None]
    is_last = np.append(pieces.projects[1:] != pieces.projects[:-1], True)
    ends = np.where(is_last, np.inf, np.roll(pieces.prices, -1))

    def totals_above(price: Any) -> Array:
        return totals[(pieces.prices <= price) & (price < ends)]

    paid = np.flatnonzero(pieces.prices > 0)
    paid = paid[np.argsort(pieces.prices[paid], kind="stable")]
    prices, steps = pieces.prices[paid], totals[paid] - totals[paid - 1]
    resource = totals[is_last, _RESOURCE].sum() - np.append(np.cumsum(steps[::-1, _RESOURCE])[::-1], 0)
    corners = np.unique(np.append(0 * allowance, prices))
    piece = np.searchsorted(prices, corners, "right")
    slopes = resource[piece] - allowance

    guess = corners[min(int(np.sum(slopes > 0)), len(corners) - 1)]
    level = totals_above(guess)[:, _RESOURCE_NOISE].sum() + rounding * allowance
    best, reach = (min(int(np.sum(slopes > limit)), len(corners) - 1) for limit in (level, -level))
    # Costs are summed outwards from the piece below the best price, so that a costly piece elsewhere cannot swamp it.
    near, middle = totals_above(corners[max(best - 1, 0)]), piece[max(best - 1, 0)]
    below, above = np.cumsum(steps[:middle, _COST][::-1])[::-1], np.cumsum(steps[middle:, _COST])
    cost = (near[:, _COST].sum() + np.concatenate([-below, [0], above]))[piece]
    values = cost + corners * np.where(np.abs(slopes) <= level, 0, slopes)
    values[1 : best + 1] = cost[:best] + corners[1 : best + 1] * slopes[:best]  # from below, no slope is negative
    error = near[:, _COST_NOISE].sum() + rounding * np.abs(near[:, _COST]).sum()
    error += corners[reach] * level + corners[best] * near[:, _RESOURCE_NOISE].sum()

    function = DualFunction(*map(to_floats, (corners, values, slopes)))
    used = allowance if best else min(allowance, resource[piece[0]])
    bound = DualBound(float(values[best]), float(corners[best]), float(used), float(allowance), "path", function)
    return bound, float(error)


def _pieces_with_more_digits(problem: Problem, rows: Array, seconds: float) -> Pieces | None:
    """The paths from the wide or the exact engine, as rationals; None if that would take too long."""
    kinds = problem.kinds
    if 3e-3 * len(kinds) + 5e-6 * kinds.transition_count() * kinds.sizes.max() > seconds:
        return None
    parts = []
    for block in problem.describe(rows).blocks:
        ladder = Ladder(block.bandit, block.start, "auto", exact=False)
        ladder.skips_doubles = True
        answer = climb(block.bandit, ladder)
        if isinstance(answer, str):
            return None
        points = answer.walk.points[: answer.walk.status.events + 1]
        prices = np.array([-np.inf, *map(mpq, points["price"][1:])], dtype=object)
        totals = np.array([[mpq(point[name]) for name in TOTALS] for point in points], dtype=object)
        parts.append((np.full(len(points), block.kind), prices, totals * _periods(problem)))
    return Pieces(*map(np.concatenate, zip(*parts, strict=True)))


def _periods(problem: Problem) -> Any:
    return 1 if problem.discount == 1 else 1 / (1 - exact_discount(problem.kinds.bandit(0)))
