"""Looking for a fault in an index's claims: by a certificate first, and then by the LP's own bases where needed."""

import numpy as np

from mgbopt.bandit.model import Bandit
from mgbopt.lp.certificate import confirmed_prices, middles_of
from mgbopt.lp.optimiser import Optimiser, highs_solves, own_prices
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Progress
from mgbopt.verification.checker import USUAL_TOLERANCE, Checker, margins_of
from mgbopt.verification.claims import Claims, Fault, claimed_path


class FaultSearch:
    """`FaultSearch` searches an index's claims for a fault.

    Each breakpoint stands for the prices between the midpoints around it.

    Attributes:
        meter: how many of the breakpoints, and of the two ends, have been reached.
    """

    def __init__(
        self, bandit: Bandit, claims: Claims, tolerance: float, sample: int | None, progress: Progress | None
    ) -> None:
        self._bandit, self._claims, self._tolerance = bandit, claims, tolerance
        self._prices = prices = claims.prices
        self._middles = middles_of(prices).clip(claims.lowest_price)
        self._is_wanted = _spread(len(prices), sample or len(prices))
        self._is_confirmed = np.zeros(len(prices), dtype=bool)
        self._optimiser: Optimiser | None = None
        self.meter, self._is_sample = Meter(progress, int(self._is_wanted.sum()) + 2), sample is not None

    @property
    def solves(self) -> int:
        """The prices at which HiGHS has solved the LP."""
        return 0 if self._optimiser is None else self._optimiser.proposer.solves

    @property
    def took_ties(self) -> bool:
        """Whether differences at the level of rounding were taken for ties."""
        return self._optimiser is not None and self._optimiser.took_ties and not self._optimiser.is_wide

    def first_fault(self) -> Fault | None:
        """Return the first wrong claim, if there is one. Raises `SolverError` if the LP cannot tell."""
        witness, is_open = self._claims.witness, self._is_wanted.copy()
        if not self._is_sample:
            is_open = ~self._by_certificate() | _spread(len(is_open), highs_solves(self._bandit), inside=True)
        is_open[[0, -1]] |= self._is_sample
        if witness is not None:  # a price on a midpoint belongs to both sides
            for side in ("left", "right"):
                is_open[(np.searchsorted(self._middles, witness.prices, side) - 1).clip(0, len(is_open) - 1)] = True
        edges = np.flatnonzero(np.diff(is_open, prepend=False, append=False))
        ranges = self._middles[edges].reshape(-1, 2).tolist()
        if witness is not None and (self._claims.low == self._claims.high).all():
            sizes = [USUAL_TOLERANCE * (abs(price) or abs(sum(witness.prices)) or 1) for price in witness.prices]
            ranges = [[price - near, price + near] for price, near in zip(witness.prices, sizes, strict=True)]
        self._is_confirmed = self._is_wanted & ~is_open
        self._optimiser = optimiser = Optimiser(self._bandit, is_open.sum() + len(ranges), only_gears=True)

        def search() -> Fault | None:
            checker = Checker(optimiser, self._claims, self._tolerance)
            for outcome in (outcome for low, high in ranges for outcome in checker.check(low, high)):
                if isinstance(outcome, Fault):
                    return outcome
                self.meter.reach(1 + int((self._is_confirmed | (self._is_wanted & (self._prices <= outcome))).sum()))
            self.meter.finish()
            return None

        return optimiser.with_enough_digits(search)

    def _by_certificate(self) -> Array:
        """Return which breakpoints the certificate confirms."""
        found = [np.zeros(0, dtype=bool)]
        claimed = claimed_path(self._claims, self._bandit.n_states)
        if claimed is None or not self._bandit.available[self._claims.states, self._claims.gears].all():
            return np.zeros(len(self._prices), dtype=bool)
        (path, other_claims), scales = claimed, np.zeros(len(self._prices))
        scales[path.steps] = own_prices(self._bandit)[path.states]
        for run in confirmed_prices(self._bandit, path, margins_of(self._prices, scales, self._tolerance)):
            found.append(run)
            self.meter.reach(int(sum(map(np.count_nonzero, found))) // 2)  # HiGHS is still to come
        return np.concatenate(found) & ~np.isin(self._prices, other_claims)


def _spread(count: int, size: int, inside: bool = False) -> Array:
    """Return so many of `count` places, evenly spread: from the first to the last, or `inside` those."""
    places = (np.arange(size) + 0.5) * count / size - 0.5 if inside else np.linspace(0, count - 1, size)
    return np.isin(np.arange(count), places.round())
