"""What `dual_bound` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet
from mgbopt.support.display import Tabular
from mgbopt.support.parallel import Workers
from mgbopt.support.types import Array, when_read


@dataclass(frozen=True, eq=False, repr=False)
class DualFunction(Tabular):
    """The bound that each price gives. Call it with prices, or plot `values` against `prices`.

    Attributes:
        prices: 0 and the breakpoints above it; for an exact budget, a price below all breakpoints, and then those.
        values: the function there.
        slopes: its slope just above each.
    """

    prices: Array
    values: Array
    slopes: Array

    def __call__(self, price: Any) -> Any:
        """Return the bound at a price, or at each of an array of prices."""
        if not (np.asarray(price) >= (-np.inf if self.prices[0] else 0)).all():
            raise ModelError("The dual function gives a bound only at prices from 0 up.")
        piece = np.maximum(np.searchsorted(self.prices, price, "right") - 1, 0)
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
        price: the optimal multiplier λ* of the budget; of the first period's, if each has its own.
        resource: the total resource that the relaxed optimum uses.
        allowance: the budget as such a total; `resource` equals it if every price of it is positive.
        method: how it was computed.
        function: the whole dual function, where it has one price. It needs every project's path, so reading it can take
            far longer than the bound did.
        prices: every multiplier: `[constraint]`, with the budget first, or `[period][constraint]`. Each is in its own
            period's money: positive where a cap binds, and negative where a floor does.
        stderr: the sampling error of `value`; 0 unless the method is "hindsight".
        scenarios: how many it sampled.
        is_long_run: whether totals are amounts a period.
        caveat: the text of its warning, if rounding leaves it in doubt; else empty.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> bound = mg.dual_bound(fleet)
        >>> print(f"{bound.value:.2f} at the price {bound.price:.2f}")
        51.08 at the price 1.07
    """

    value: float
    price: float
    resource: float
    allowance: float
    method: str
    function: DualFunction | None = when_read()
    prices: Array = field(default_factory=lambda: np.empty(0))
    stderr: float = 0.0
    scenarios: int = 0
    is_long_run: bool = False
    caveat: str = ""

    def __post_init__(self) -> None:
        if not self.prices.size:
            object.__setattr__(self, "prices", np.array([self.price]))

    def __repr__(self) -> str:
        value = f"{self.value:.6g} ± {self.stderr:.2g}" if self.stderr else f"{self.value:.12g}"
        return f"DualBound(value={value}, price={self.price:.10g}, method={self.method!r})"

    def _table(self) -> tuple[str, dict[str, Any]]:
        fields = "method", "value", "price", "resource", "allowance"
        return "Dual bound", {key: [getattr(self, key)] for key in fields}


class Query(NamedTuple):
    """What a bound is asked for: a fleet from its first rows; and, if it samples, how."""

    fleet: Fleet
    rows: Array
    workers: Workers
    seed: int = 0
    scenarios: int | None = None
    periods: int | None = None


class End(NamedTuple):
    """A cost on one side of the optimum, and the bound or policy that gave it. `stderr` is 0 if it is certain."""

    cost: float
    source: str
    stderr: float = 0.0
