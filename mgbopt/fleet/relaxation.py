"""Whittle's relaxation, read off the projects' paths.

The dual function is Σ V*(λ) - λ·budget: concave and piecewise linear, with the fleet's resource use less the
budget as its slope. Merging the paths' breakpoints gives all of it, so its maximum needs no LP or step size.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.display import Tabular, quoted
from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet
from mgbopt.index.batch_result import BatchResult
from mgbopt.index.result import VERDICTS
from mgbopt.types import Array
from mgbopt.verdicts import Verdict

_LEVEL = 1e-12  # a slope below this share of the resource in use is a rounding of zero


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


def path_bound(fleet: Fleet, rows: Array) -> DualBound:
    """The bound for a fleet that starts in these rows."""
    return fleet._remember(("bound", fleet._start_key(rows)), lambda: _maximise(fleet, fleet._paths(rows)))


def bellman_slack(fleet: Fleet, price: float) -> Array:
    """`[row][gear]`: what one period in a gear loses against the best, for a project alone at this price."""
    return fleet._remember(("slack", price), lambda: _slack(fleet, price))


def refuse_verdicts(fleet: Fleet, paths: BatchResult, verdicts: Iterable[Verdict], remedy: str) -> None:
    """Name the first project that has one of these verdicts."""
    refused = np.isin(paths._codes, [VERDICTS.index(verdict) for verdict in verdicts])
    for project in np.flatnonzero(refused[fleet._kind])[:1]:
        result = paths[fleet._kind[project]]
        raise ModelError(f'Project {quoted(fleet.name(project))} is "{result.verdict}". {result.reason} {remedy}')


def _maximise(fleet: Fleet, paths: BatchResult) -> DualBound:
    remedy = 'Without its path, only the LP gives a bound (method="lp"), and only the "myopic" policy runs.'
    refuse_verdicts(fleet, paths, [Verdict.UNDECIDED], remedy)
    changes, allowance = paths._changes(), fleet._allowance
    order = np.argsort(changes.prices, kind="stable")
    prices, copies = changes.prices[order], fleet._copies[changes.projects[order]]
    # Summed from the end, where resource use is least, so that a scarce budget is not a small difference.
    cost, resource = (
        last - np.concatenate([np.cumsum((copies * step[order])[::-1])[::-1], [0]])
        for last, step in zip(fleet._copies @ changes.last_totals, changes.steps.T, strict=True)
    )
    corners = np.unique(np.concatenate([[0.0], prices[prices > 0]]))
    piece = np.searchsorted(prices, corners, "right")
    slopes = resource[piece] - allowance
    function = DualFunction(corners, cost[piece] + corners * slopes, slopes)
    best = min(int(np.sum(slopes > _LEVEL * resource[piece])), len(corners) - 1)
    used = allowance if best else min(allowance, float(resource[piece[0]]))
    return DualBound(float(function.values[best]), float(corners[best]), used, allowance, "path", function)


def _slack(fleet: Fleet, price: float) -> Array:
    from scipy.sparse.linalg import splu

    kinds = fleet._kinds
    rows, gears = kinds.cost.shape
    policy, charge = fleet._default_paths._policies(price, kinds.offsets), kinds.cost + price * kinds.resource
    # One block for each kind. Its first state's value is fixed at 0, and that column carries the cost a period.
    anchors, sizes = kinds.offsets[:-1], np.diff(kinds.offsets)
    unknown = np.ones(rows)
    unknown[anchors] = 0
    present = sp.diags_array(np.repeat(fleet._copies > 0, sizes) * kinds.discount)
    system = sp.eye_array(rows) - present @ kinds.transitions[np.arange(rows) * gears + policy]
    ones = sp.csr_array((np.ones(rows), (np.arange(rows), np.repeat(anchors, sizes))), (rows, rows))
    values = splu(sp.csc_array(system @ sp.diags_array(unknown) + ones)).solve(charge[np.arange(rows), policy])
    ahead = charge + kinds.discount * kinds.expected_next(values * unknown)
    return ahead - ahead.min(axis=1, keepdims=True)
