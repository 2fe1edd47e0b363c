"""Setting an index's claims against the pieces of the LP's own path."""

import math
from collections.abc import Iterator

import numpy as np

from mgbopt.bandit.time.periods import takes_limit
from mgbopt.bandit.validation import Labels
from mgbopt.lp.bases.doubles import NeedsDigitsError
from mgbopt.lp.covering import Cover, Piece
from mgbopt.lp.optimiser import Optimiser, own_prices
from mgbopt.support.display import quoted
from mgbopt.support.types import Array
from mgbopt.verification.claims import Claims, Fault

USUAL_TOLERANCE = 1e-7


def margins_of(prices: Array, own_prices: Array, tolerance: float) -> Array:
    """Return by how much claims may be wrong that end at these prices, in states with these own prices."""
    sizes = np.abs(np.where(np.isfinite(prices), prices, 0))
    return tolerance * sizes + max(0, tolerance - USUAL_TOLERANCE) * own_prices


class Checker:
    """One pass over some ranges of prices, in the optimiser's present arithmetic.

    Each end of a claim has a *margin*, by which it may be wrong: the tolerance times its own size. Whatever the
    user adds to the usual tolerance also applies to the state's own price, as for a table rounded to decimals.
    """

    def __init__(self, optimiser: Optimiser, claims: Claims, tolerance: float) -> None:
        self._optimiser, self._tolerance, bandit = optimiser, tolerance, optimiser.bandit
        self._labels, self._own_prices = Labels(bandit.states, bandit.gears), own_prices(bandit)
        prices, witness = claims.prices, claims.witness
        self._cover = Cover(optimiser, prices[:-1] / 2 + prices[1:] / 2, tolerance)
        if witness is not None:
            extra = [witness.state] * 2, witness.gears, witness.prices, witness.prices
            states, gears, low, high = map(np.append, claims[:4], extra)
            claims = Claims(states, gears, low, high, witness, claims.lowest_price)
        self._claims, self._pairs = claims, (claims.states, claims.gears)
        self._margins = [self._margin(claims.low), self._margin(claims.high)]
        self._is_point = claims.low == claims.high
        self._is_met = np.zeros(len(claims.low), dtype=bool)
        self._is_resolved = np.full(len(claims.low), optimiser.is_wide)  # whether a claim's low end lies in a piece
        self._has_risen = False

    def check(self, low: float, high: float) -> Iterator[float | Fault]:
        """Yield the price reached after each piece of this range, or a fault."""
        for piece in self._cover.pieces(low, high):
            yield self._check_piece(piece) or min(high, float(piece.high.price))
        claims = self._claims
        unmet = self._is_point & ~self._is_met & (low < claims.low) & (claims.low < high)
        if unmet.any():
            first = int((unmet & self._is_resolved).argmax())
            if not (unmet & self._is_resolved).any():
                raise NeedsDigitsError  # the gear may be optimal on a piece too narrow for doubles
            state, gear, price = int(claims.states[first]), int(claims.gears[first]), float(claims.low[first])
            claim = f"the index makes {self._labels.place(state, gear)} optimal"
            yield Fault(f"At price {price:.10g} {claim}, but the LP finds that it is not.", state, gear, price)
        witness = claims.witness
        if witness is not None and low < witness.prices[1] < high:
            (lower, higher), (cheap, dear) = witness.gears, witness.prices
            if not (self._has_risen and lower < higher and cheap < dear):
                if lower < higher and cheap < dear and not self._is_resolved[-1]:
                    raise NeedsDigitsError
                place = self._labels.place(witness.state, lower)
                yield Fault(f"At price {dear:.10g} the LP finds no rise from {place}.", witness.state, lower, dear)

    def _margin(self, ends: Array) -> Array:
        return margins_of(ends, self._own_prices[self._claims.states], self._tolerance)

    def _check_piece(self, piece: Piece) -> Fault | None:
        claims, (low, high) = self._claims, (float(piece.low.price), float(piece.high.price))
        bottom, top = claims.low + self._margins[0], claims.high - self._margins[1]
        # No entry can be within a share of an index of zero, so its state's own price stands in.
        if high == 0:
            least = -self._tolerance * self._own_prices[claims.states]
            is_nearly_zero = piece.high.tied[self._pairs] & (claims.low >= least)
            bottom = np.where(is_nearly_zero, np.maximum(bottom, 0), bottom)
        if low == 0:
            most = self._tolerance * self._own_prices[claims.states]
            is_nearly_zero = piece.low.tied[self._pairs] & (claims.high <= most)
            top = np.where(is_nearly_zero, np.minimum(top, 0), top)
        inner_low, inner_high = low + float(piece.low.price_error), high - float(piece.high.price_error)
        wrong = ~piece.inside[self._pairs] & (np.maximum(bottom, inner_low) < np.minimum(top, inner_high))
        if wrong.any():
            is_open = takes_limit(self._optimiser.bandit) and not self._optimiser.arithmetic.by_limit
            if is_open and piece.inside.sum() > len(piece.inside):
                raise NeedsDigitsError  # among gears with one bias, only the limit tells which are optimal
            return self._fault(piece, int(wrong.argmax()))
        if self._is_point.any():
            self._is_resolved |= (inner_low < claims.low) & (claims.low < inner_high)
            for end, price in ((piece.low, low), (piece.high, high)):
                if math.isfinite(price):
                    is_near = np.abs(claims.low - price) <= self._margins[0] + float(end.price_error)
                    self._is_met |= end.nearly[self._pairs] & is_near
            self._is_met |= piece.inside[self._pairs] & (low <= claims.low) & (claims.low <= high)
        if (witness := claims.witness) is not None and low <= witness.prices[1] <= high:
            self._has_risen |= not piece.inside[witness.state, witness.gears[0]]
        return None

    def _fault(self, piece: Piece, claim: int) -> Fault:
        """Return the fault at the end of the overlap where the claimed gear loses most."""
        claims, basis = self._claims, piece.basis
        state, gear = int(claims.states[claim]), int(claims.gears[claim])
        intercept, slope = basis.reduced[state, gear]
        low, high = max(claims.low[claim], float(piece.low.price)), min(claims.high[claim], float(piece.high.price))
        price = float(high if slope > 0 else low)
        where = f"As the price goes to {price:+}" if math.isinf(price) else f"At price {price:.10g}"
        claimed = f"{where} the index makes {self._labels.place(state, gear)} optimal"
        if not self._optimiser.bandit.available[state, gear]:
            return Fault(f"{claimed}, but that state does not have that gear.", state, gear, price)
        is_plain = math.isfinite(price) and not self._optimiser.arithmetic.by_limit
        margin = f" by {float(intercept + slope * price):.3g}" if is_plain else ""
        better = quoted(self._labels.gears[basis.policy[state]])
        return Fault(f"{claimed}, but the LP finds gear {better} better{margin}.", state, gear, price)
