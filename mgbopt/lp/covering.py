"""Covering a range of prices with the intervals on which the LP's bases are optimal.

A solve at one price gives an optimal basis, and its reduced costs give the whole interval on which it stays
optimal. Gaps between known intervals are probed until none is left.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.chain.second_classes import allows_second_class, is_surely_unichain
from mgbopt.bandit.model import stacked_rows
from mgbopt.bandit.time.periods import takes_limit
from mgbopt.lp.bases.doubles import Basis, NeedsDigitsError
from mgbopt.lp.optimiser import Optimiser, own_prices
from mgbopt.support.types import Array

_PROBE = 0.4812  # not a half: round prices are where hand-made models have their ties
_MOST_PROBES_A_GEAR = 40
_ACCURACY, _RESOLUTION = 1e-8, 1e-6  # of a breakpoint itself; of its state's own price
_SURELY = 2**40  # in wide floats, a number is within its error of zero, or this many times beyond it
_BEYOND_HIGHS = 1e-9  # a gap narrower than this share of its prices


class End(NamedTuple):
    """One end of a piece.

    Attributes:
        price: where it is; `price_error` bounds the error.
        tied: `[state][gear]` booleans: optimal there.
        nearly: optimal there in the limit, or at a price within the cover's tolerance.
    """

    price: Any
    price_error: Any
    tied: Array
    nearly: Array


class Piece(NamedTuple):
    """An interval of prices, the gears that are optimal throughout, and its basis.

    Under the average criterion as a limit, the interval may be a single price.
    """

    low: End
    high: End
    inside: Array
    basis: Basis


class Cover:
    """The pieces of one model, in the optimiser's present arithmetic. Its methods raise `NeedsDigitsError`.

    Args:
        optimiser: the model's.
        guide: ascending prices that are probably inside pieces.
        tolerance: the share of a price within which a gear counts as `nearly` optimal.
    """

    def __init__(self, optimiser: Optimiser, guide: Sequence[float] | Array = (), tolerance: float = 0) -> None:
        self._optimiser, self._guide, self._tolerance = optimiser, np.asarray(guide), tolerance
        self._available, self._vanishing = optimiser.available, optimiser.arithmetic.vanishing
        self._own_prices = own_prices(optimiser.bandit)

    def pieces(self, low: float = -math.inf, high: float = math.inf) -> Iterator[Piece]:
        """Yield the pieces that meet this range, in ascending order."""
        number, probes = self._optimiser.arithmetic.number, _MOST_PROBES_A_GEAR * self._available.size
        edge = 1 / self._vanishing if self._vanishing else math.inf
        waiting: list[Any] = [(number(max(low, -edge)), number(min(high, edge)))]
        while waiting:
            if isinstance(task := waiting.pop(), Piece):
                yield self._in_the_limit(task) if self._vanishing else task
                continue
            (first, last), probes = task, probes - 1
            if probes < 0:
                raise NeedsDigitsError
            price = self._probe(first, last)
            is_visible = last - first > _BEYOND_HIGHS * abs(price) and self._vanishing < abs(price) < edge / 1e9
            piece = self._piece(self._optimiser.optimum(price, ask_highs=is_visible))
            bottom = min(price, piece.low.price - 2 * piece.low.price_error)
            top = max(price, piece.high.price + 2 * piece.high.price_error)
            waiting += [(top, last)] if top < last else []
            if piece.high.price - piece.low.price > piece.low.price_error + piece.high.price_error:
                waiting.append(piece)
            waiting += [(first, bottom)] if first < bottom else []

    def _probe(self, low: Any, high: Any) -> Any:
        following = np.searchsorted(self._guide, float(low), "right")
        if following < len(self._guide) and low < self._guide[following] < high:
            return self._optimiser.arithmetic.number(self._guide[following])
        unit = float(self._own_prices.min())
        if low < _PROBE * unit < high:
            return self._optimiser.arithmetic.number(_PROBE * unit)
        if abs(low) <= abs(high):
            return low + _PROBE * min(high - low, 2 * abs(low) + unit)
        return high - _PROBE * min(high - low, 2 * abs(high) + unit)

    def _piece(self, basis: Basis) -> Piece:
        is_zero = np.abs(basis.reduced) <= basis.error
        if self._optimiser.is_wide and (~is_zero & (np.abs(basis.reduced) <= _SURELY * basis.error)).any():
            raise NeedsDigitsError
        inside = self._available & is_zero.all(axis=2)
        if not self._optimiser.arithmetic.takes_ties and (self._available & is_zero[..., 1]).sum() > len(inside):
            raise NeedsDigitsError
        if inside.sum() > len(inside):
            self._optimiser.meet_tie(needs_limit=takes_limit(self._optimiser.bandit))
            self._meet_tie(basis, inside)
        return Piece(self._end(basis, inside, -1), self._end(basis, inside, 1), inside, basis)

    def _end(self, basis: Basis, inside: Array, side: int) -> End:
        """Return where the first reduced cost reaches zero, as the price goes up (1) or down (-1)."""
        slope, slope_error = basis.reduced[..., 1], basis.error[..., 1]
        falls = self._available & (side * slope < -slope_error)
        level = self._available & ~inside & (np.abs(slope) <= slope_error)
        if not falls.any():
            if level.any():
                self._meet_tie(basis, level)
            return End(side * math.inf, 0, inside, inside)
        places = np.flatnonzero(falls.T)
        lines, errors = (table.T.reshape(2, -1).take(places, axis=1).T for table in (basis.reduced, basis.error))
        crossings = -lines[:, 0] / lines[:, 1]
        price_errors = (errors[:, 0] + np.abs(crossings) * errors[:, 1]) / (np.abs(lines[:, 1]) - errors[:, 1])
        first, earliest = (side * crossings).argmin(), (side * crossings - price_errors).argmin()
        price = crossings[first]
        price_error = max(price_errors[first], side * (price - crossings[earliest]) + price_errors[earliest])
        if not self._optimiser.is_wide and price_error > _ACCURACY * abs(price):
            own_price = self._own_prices[places[earliest] % len(falls)]
            if price_error > max(10 * _ACCURACY * abs(price), _RESOLUTION * own_price):
                raise NeedsDigitsError
            self._optimiser.meet_tie()
        loss, error = basis.losses(price)
        error = error + np.abs(slope) * price_error
        tied = self._available & (loss <= error)
        if self._optimiser.is_wide and (self._available & ~tied & (loss <= _SURELY * error)).any():
            raise NeedsDigitsError
        if (tied & level).any():
            self._meet_tie(basis, tied & level)
        if tied.sum() > len(tied) + 1 and self._may_hide_second_class(tied):
            self._optimiser.meet_tie()
        nearly = tied | (loss <= self._tolerance * np.abs(slope * price))
        if self._vanishing:
            nearly |= loss <= self._vanishing * np.minimum(1, np.abs(basis.reduced).sum(axis=2))
        return End(0 * price if abs(price) <= price_error else price, price_error, tied, self._available & nearly)

    def _may_hide_second_class(self, tied: Array) -> bool:
        """Return whether a tie may hide a second closed class. Wide floats would show it, as they take a limit."""
        if not self._optimiser.arithmetic.takes_ties:
            raise NeedsDigitsError
        if self._optimiser.is_wide or self._optimiser.took_ties or self._splittable_rows is None:
            return False
        return allows_second_class(self._splittable_rows, tied, tied)

    @cached_property
    def _splittable_rows(self) -> Any:
        bandit = self._optimiser.bandit
        return None if not takes_limit(bandit) or is_surely_unichain(bandit) else stacked_rows(bandit)

    def _meet_tie(self, basis: Basis, pairs: Array) -> None:
        """Judge a line that doubles take as level. It must at least be known well beside its state's own numbers."""
        if self._optimiser.is_wide:
            return
        added = np.ptp(self._optimiser.bandit.resource, axis=1)
        is_coarse = basis.error[..., 1] > _RESOLUTION * added[:, None]
        is_free = np.abs(basis.reduced[..., 0]) <= basis.error[..., 0]
        is_coarse |= is_free & (basis.error[..., 0] > _RESOLUTION * (self._own_prices * added)[:, None])
        if (is_coarse & pairs).any():
            raise NeedsDigitsError
        self._optimiser.meet_tie()

    def _in_the_limit(self, piece: Piece) -> Piece:
        low, high = (end._replace(price=self._limit_of(end.price)) for end in (piece.low, piece.high))
        size = max(abs(low.price), abs(high.price))
        if 0 < size < math.inf and self._limit_of((high.price - low.price) / size) == 0:
            high = high._replace(price=low.price)
        price_error = self._vanishing * min(size, abs(low.price), abs(high.price), 1 / self._vanishing)
        return piece._replace(low=low._replace(price_error=price_error), high=high._replace(price_error=price_error))

    def _limit_of(self, value: Any) -> Any:
        size = min(abs(value), 1 / abs(value)) if value else 0
        if size**3 > self._vanishing**2:
            return value
        if size**3 > self._vanishing**4:
            raise NeedsDigitsError
        return 0 * self._vanishing if abs(value) < 1 else math.copysign(math.inf, value)
