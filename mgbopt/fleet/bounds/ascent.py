"""The best prices for several constraints at once, from the kinds' responses to prices alone.

The dual function is the kinds' least priced cost, less the limits' worth. With many kinds it is nearly smooth, so
a quasi-Newton ascent comes close. Dantzig and Wolfe's columns then finish exactly. Their master LP keeps the prices
in a box, and has a row only for a kind whose response changes within it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.description import SLACK
from mgbopt.errors import SolverError
from mgbopt.support.highs import Program
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Progress

_GAP = 1e-11  # of the costs' size
_MOST_ROUNDS = 2000
_HOPELESS = 1e40  # times its usual size: a price that must rise further belongs to a limit that cannot be kept
_FAR_BEYOND = 1e3
_LARGEST = 1e15  # that HiGHS is given

Listener: TypeAlias = Callable[[float], object]


class Dual(NamedTuple):
    """A dual function of m prices.

    Attributes:
        respond: from prices, each kind's total cost and m uses.
        low: (m,) the limits, which may be infinite; `high` likewise.
        use_scale: (m,) the size of one project's use.
        price_scale: (m,) the size of a price.
    """

    respond: Callable[[Array], Array]
    low: Array
    high: Array
    use_scale: Array
    price_scale: Array

    def value(self, prices: Array, totals: Array) -> float:
        """Return the bound that these prices give."""
        limit = np.where(prices > 0, self.high, np.where(prices < 0, self.low, 0))
        return float(totals[0] + prices @ (totals[1:] - limit))

    def heard_by(self, listener: Listener) -> "Dual":
        """Return the dual function, made to tell the listener each bound that it meets."""

        def respond(prices: Array) -> Array:
            totals = self.respond(prices)
            listener(self.value(prices, totals.sum(axis=0)))
            return totals

        return self._replace(respond=respond)

    def allowed(self, prices: Array) -> Array:
        """Return the nearest prices of the right signs."""
        return prices.clip(np.where(np.isfinite(self.low), -np.inf, 0), np.where(np.isfinite(self.high), np.inf, 0))


class Maximum(NamedTuple):
    """The best prices found, their bound, the m uses of a relaxed policy, and that policy's cost above the bound."""

    prices: Array
    value: float
    uses: Array
    gap: float


class UnkeptLimitError(Exception):
    """No mixture of policies keeps the limit at this position."""


def approach(
    dual: Dual, prices: Array, steps: int, progress: Progress | None = None, ceilings: Array | float = np.inf
) -> Array:
    """Return better prices, by up to so many steps of L-BFGS. Their sizes stay within the `ceilings`.

    A limit with two different sides has a variable for each.
    """
    from scipy.optimize import minimize

    is_equality = dual.low == dual.high
    caps, floors = np.flatnonzero(np.isfinite(dual.high)), np.flatnonzero(np.isfinite(dual.low) & ~is_equality)
    which, sign = np.append(caps, floors), np.repeat([1.0, -1.0], [len(caps), len(floors)])
    limit, worth = np.append(dual.high[caps], dual.low[floors]), dual.price_scale * dual.use_scale
    # The function's curvature falls with a period's discount, so each variable is scaled by the root of that.
    unit, size = sign * (dual.price_scale * np.sqrt(worth.max() / worth))[which], worth.max()
    best, meter = (-np.inf, prices), Meter(progress, steps)

    def falling(point: Array) -> tuple[float, Array]:
        nonlocal best
        trial = np.bincount(which, unit * point, len(prices))
        totals = dual.respond(trial).sum(axis=0)
        best = max(best, (dual.value(trial, totals), trial), key=lambda pair: pair[0])
        meter.add(1)
        slopes = unit * (totals[1:][which] - limit)
        return -(totals[0] + slopes @ point) / size, -slopes / size

    highest = np.broadcast_to(ceilings, len(prices))[which] / np.abs(unit)
    lowest = np.where(is_equality[which], -highest, 0)
    bounds = np.c_[lowest, highest]
    options = {"maxfun": steps, "maxcor": 30, "maxls": 8, "ftol": 1e-12}
    with np.errstate(all="ignore"):
        minimize(
            falling,
            (prices[which] / unit).clip(lowest, highest),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options=options,
        )
    return best[1]


def maximise(dual: Dual, prices: Array, radius: float, progress: Progress | None = None) -> Maximum:
    """Return the maximum, from prices that are probably within `radius` times their size of it.

    Raises `UnkeptLimitError`.
    """
    base = dual.respond(prices)
    best = Maximum(prices, dual.value(prices, base.sum(axis=0)), base[:, 1:].sum(axis=0), np.inf)
    master, reach = _Master(dual, base), radius * (np.abs(prices) + dual.price_scale)
    master.confine(prices, reach)
    with suppress(SolverError):
        for done in range(_MOST_ROUNDS):
            if progress is not None:
                progress(done, done + 10)
            prices, is_pressed, mixed = master.solve()
            totals = dual.respond(prices)
            value = dual.value(prices, totals.sum(axis=0))
            if value > best.value:
                best = best._replace(prices=prices, value=value)
            tolerance = _GAP * (np.abs(totals[:, 0]).sum() + np.abs(totals[:, 1:]).sum(axis=0) @ np.abs(prices))
            if not is_pressed.any():
                best = best._replace(uses=mixed[1:], gap=mixed[0] - best.value)
                if best.gap <= tolerance:
                    break
            if not master.add(totals, prices, tolerance / len(totals)):
                if not is_pressed.any():
                    break
                reach = np.where(is_pressed, 4 * reach, reach)
                if (reach > _HOPELESS * dual.price_scale).any():
                    break
                master.confine(prices, reach)
    if best.gap == np.inf:
        _require_feasible(dual, best.prices)
    return best


def maximise_one(dual: Dual, errors: Callable[[], Array]) -> Maximum | None:
    """Return the least best price of a single limit; None if it is hopeless. `errors` are those of the last totals.

    Each response is a line above the dual function. The next trial is where a rising and a falling one meet, so the
    search ends exactly. `gap` allows for rounding too.
    """

    def line(price: float) -> tuple[float, float, float]:
        """Return the response's cost, its use beyond the limit, and the error of that."""
        cost, use = dual.respond(np.array([price])).sum(axis=0)
        return cost, use - limit, errors()[1] + SLACK / 100 * abs(limit)

    limit, price = dual.high[0], 0.0
    near = far = latest = line(price)
    sign = -1 if np.isfinite(dual.low[0]) and near[1] < -near[2] else 1
    while sign * far[1] > far[2]:
        near, price = far, 8 * price or sign * dual.price_scale[0]
        if abs(price) > _HOPELESS * dual.price_scale[0]:
            return None
        far = line(price)
    reach, gap = abs(price), 0.0
    if abs(far[1]) <= far[2] > 0:  # a slope that passes for 0 may rise as far as it lasts
        reach = _FAR_BEYOND * (reach + dual.price_scale[0])
        reach = reach if sign * (beyond := line(sign * reach))[1] < -beyond[2] else np.inf
        latest = line(price)
    for _ in range(_MOST_ROUNDS * (near is not far)):
        price = sign * max(sign * (far[0] - near[0]) / (near[1] - far[1]), 0)
        latest = line(price)
        gap = near[0] - latest[0] + price * (near[1] - latest[1])
        if gap <= errors()[0] + abs(price) * latest[2]:
            break
        near, far = (latest, far) if sign * latest[1] > latest[2] else (near, latest)
    used = limit if price or np.isfinite(dual.low[0]) else limit + min(far[1], 0)
    gap = max(gap, 0) + errors()[0] + (reach * far[2] if far[2] else 0) + abs(price) * latest[2]
    return Maximum(np.array([price]), float(latest[0] + price * latest[1]), np.array([used]), float(gap))


def _require_feasible(dual: Dual, prices: Array) -> None:
    """Refuse a limit that is hopeless: one whose bound still grows with prices so high that costs do not count."""
    worth = np.abs(prices) * dual.use_scale
    if worth.max() > 0:
        far = prices * (_HOPELESS * (dual.price_scale * dual.use_scale).max() / worth.max())
        totals = dual.respond(far).sum(axis=0)
        if dual.value(far, totals) > 1e-10 * np.abs(far) @ np.abs(totals[1:]) + 2 * abs(totals[0]):
            excess = np.maximum(totals[1:] - dual.high, dual.low - totals[1:])
            raise UnkeptLimitError(int((np.abs(far) * excess).argmax()))


class _Master:
    """This LP mixes each kind's `base` response with later ones.

    It may break a limit, at the price of the box's edge.
    """

    def __init__(self, dual: Dual, base: Array) -> None:
        self._dual, self._base, count = dual, base, len(dual.low)
        self._money = float((dual.price_scale * dual.use_scale).max()) * 1e-3  # HiGHS's tolerances are absolute
        used, eye = base[:, 1:].sum(axis=0), sp.eye_array(count)
        rows = (dual.low - used) / dual.use_scale, (dual.high - used) / dual.use_scale
        self._program = Program(sp.hstack([-eye, eye]), np.zeros(2 * count), (0, np.inf), rows, presolve="off")
        self._row_of_kind, self._row_count = np.full(len(base), -1), count
        self._kinds, self._changes = np.empty(0, dtype=int), np.empty((0, 1 + count))
        self._box = np.zeros((2, count))

    def confine(self, centre: Array, reach: Array) -> None:
        self._box = np.array([self._dual.allowed(centre + reach), self._dual.allowed(centre - reach)])
        costs = (self._box * [[1], [-1]] * self._dual.use_scale / self._money).ravel()
        self._program.set_costs(np.arange(len(costs)), costs.clip(-_LARGEST, _LARGEST))

    def solve(self) -> tuple[Array, Array, Array]:
        """Return the prices, which of them press on the box, and the mixture's totals."""
        dual, count = self._dual, len(self._dual.low)
        self._program.solve()
        prices = (-self._program.dual()[:count] * self._money / dual.use_scale).clip(self._box[1], self._box[0])
        prices[np.abs(prices) < 1e-13 * np.abs(self._box).max(axis=0)] = 0  # the solver's rounding
        mixed = self._base.sum(axis=0) + self._program.primal()[2 * count :] @ self._changes
        margin = 1e-9 * dual.use_scale + 1e-12 * np.abs(mixed[1:])
        is_off = np.abs(mixed[1:] - np.where(prices > 0, dual.high, dual.low)) > margin
        is_broken = np.maximum(mixed[1:] - dual.high, dual.low - mixed[1:]) > margin
        return prices, np.where(prices == 0, is_broken, is_off), mixed

    def add(self, totals: Array, prices: Array, tolerance: float) -> bool:
        """Add the responses that beat all of their kind's earlier ones at these prices.

        Return whether there were any.
        """
        weights, known = np.append(1, prices), np.zeros(len(totals))
        np.minimum.at(known, self._kinds, self._changes @ weights)
        kinds = np.flatnonzero((totals - self._base) @ weights < known - tolerance)
        if not len(kinds):
            return False
        changes, fresh = (totals - self._base)[kinds], kinds[self._row_of_kind[kinds] < 0]
        self._row_of_kind[fresh] = self._row_count + np.arange(len(fresh))
        self._row_count += len(fresh)
        self._program.add_rows(np.full(len(fresh), -np.inf), np.ones(len(fresh)))
        entries = np.c_[changes[:, 1:] / self._dual.use_scale, np.ones(len(kinds))]
        rows = np.c_[np.tile(np.arange(len(prices)), (len(kinds), 1)), self._row_of_kind[kinds]]
        starts = entries.shape[1] * np.arange(len(kinds) + 1)
        matrix = sp.csc_array((entries.ravel(), rows.ravel(), starts), (self._row_count, len(kinds)))
        self._program.add_columns(matrix, (changes[:, 0] / self._money).clip(-_LARGEST, _LARGEST), 0, np.inf)
        self._kinds, self._changes = np.append(self._kinds, kinds), np.vstack([self._changes, changes])
        return True
