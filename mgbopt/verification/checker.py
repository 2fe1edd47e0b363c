"""The LP's check of an index's claims, one price at a time."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from mgbopt.bandit import Bandit
from mgbopt.display import quoted
from mgbopt.errors import ModelError, SolverError
from mgbopt.lp.pricing import Duals, Pricer
from mgbopt.types import Array
from mgbopt.validation import Labels
from mgbopt.verdicts import Witness
from mgbopt.verification.claims import Claims, Fault

_UNBOUNDED_TIE = 1e-9  # at an unbounded end any slope wins in the end, so the user's tolerance does not apply


class Checker:
    """Sets an index's claims against the LP's reduced costs."""

    def __init__(self, bandit: Bandit, claims: Claims, tolerance: float) -> None:
        self._pricer, self._claims, self._tolerance = Pricer(bandit), claims, tolerance
        self._labels = Labels(bandit.states, bandit.gears)

    def check_all(self, prices: Array) -> Iterator[Fault | None]:
        """One outcome for each solve."""
        for price in prices.tolist():
            yield self._check_at(price, self._claims.optimal(price), (1.0, price), self._tolerance)
        for price in (math.inf, -math.inf):
            yield self._check_at(price, self._claims.optimal(price), (0.0, math.copysign(1, price)), _UNBOUNDED_TIE)
        if self._claims.witness is not None:
            yield from self._check_witness(self._claims.witness)

    def _check_at(self, price: float, claimed: Array, weights: tuple[float, float], share: float) -> Fault | None:
        """Where an optimal policy is multichain the LP has many duals, and the claim needs only one of them."""
        try:
            fault = self._check(self._pricer.duals(*weights), claimed, price, share)
        except (ModelError, SolverError):
            if self._is_certified_by_own_duals(price, claimed, weights, share):
                return None
            raise
        return None if fault is None or self._is_certified_by_own_duals(price, claimed, weights, share) else fault

    def _is_certified_by_own_duals(
        self, price: float, claimed: Array, weights: tuple[float, float], share: float
    ) -> bool:
        extremes = claimed.argmax(axis=1), claimed.shape[1] - 1 - claimed[:, ::-1].argmax(axis=1)
        for policy in extremes if self._pricer.bandit.discount == 1 else ():
            with suppress(ModelError, SolverError):
                duals = self._pricer.duals(*weights, policy)
                if not (duals.reduced_costs < -duals.tolerance(share)).any() and not self._check(
                    duals, claimed, price, share
                ):
                    return True
        return False

    def _check(self, duals: Duals, claimed: Array, price: float, share: float) -> Fault | None:
        excess = np.where(claimed, duals.reduced_costs / duals.tolerance(share), 0)
        if excess.max() <= 1:
            return None
        state, gear = map(int, np.unravel_index(excess.argmax(), excess.shape))
        better = quoted(self._labels.gears[int(np.nanargmin(duals.reduced_costs[state]))])
        where = f"As the price goes to {price:+}" if math.isinf(price) else f"At price {price:.10g}"
        margin = "" if math.isinf(price) else f" by {duals.reduced_costs[state, gear]:.3g}"
        claim = f"the index makes {self._labels.place(state, gear)} optimal"
        return Fault(f"{where} {claim}, but the LP finds gear {better} better{margin}.", state, gear, price)

    def _check_witness(self, witness: Witness) -> Iterator[Fault | None]:
        """The low gear is optimal at the low price; at the high price the high gear is, and the low one is not."""
        state, (low, high) = witness.state, witness.gears
        for price, gear in zip(witness.prices, witness.gears, strict=True):
            duals = self._pricer.duals(1.0, price)
            claimed = np.zeros(duals.reduced_costs.shape, dtype=bool)
            claimed[state, gear] = True
            fault = self._check(duals, claimed, price, self._tolerance)
            still_optimal = duals.reduced_costs[state, low] <= duals.tolerance(0.0)[state, 0]
            ordered = low < high and witness.prices[0] < witness.prices[1]
            if fault is None and gear == high and (still_optimal or not ordered):
                place = self._labels.place(state, low)
                fault = Fault(f"At price {price:.10g} the LP finds no rise from {place}.", state, low, price)
            yield fault
