"""The optimal policy at every price, as a list of changes."""

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from mgbopt.display import quoted
from mgbopt.errors import ModelError
from mgbopt.rational import to_fraction
from mgbopt.types import Array
from mgbopt.verdicts import Witness


@dataclass(frozen=True, eq=False, repr=False)
class Path:
    """The optimal path. Change k happens at `prices[k]`, in ascending order, and concerns `states[k]`.

    Attributes:
        first: the lowest optimal gears as the price goes to -inf.
        prices: where each change happens.
        states: the state that changes.
        gears_at: its lowest optimal gear at that very price.
        gears_after: its lowest optimal gear just above it.
        cost: F from the start, for `first` and then for the policy just above each price.
        resource: G, likewise.
        price_noise: how far rounding may have moved each price.
        exact_prices: the prices as Fractions, after an exact walk.
    """

    first: Array
    prices: Array
    states: Array
    gears_at: Array
    gears_after: Array
    cost: Array
    resource: Array
    price_noise: Array
    exact_prices: Array | None = None

    def policy(self, price: Any) -> Array:
        """The lowest optimal gears at a price. A float within rounding of a breakpoint counts as it."""
        try:
            value = price if isinstance(price, float) and math.isinf(price) else to_fraction(price)
        except ValueError:
            raise ModelError(f"The price is {quoted(price)}. Give one number.") from None
        if self.exact_prices is not None and not isinstance(price, float):
            passed, reached = self.exact_prices < value, self.exact_prices <= value
        else:
            value = price if isinstance(price, float) else float(value)
            passed, reached = self.prices + self.price_noise < value, self.prices - self.price_noise <= value
        gears = np.where(passed, self.gears_after, self.gears_at)[reached]
        states, latest = np.unique(self.states[reached][::-1], return_index=True)
        policy = self.first.astype(np.int64)
        policy[states] = gears[::-1][latest]
        return policy

    def witness(self) -> Witness | None:
        """The clearest rise of a gear: the one with the most room on both sides."""
        finite = self.prices if len(self.prices) else np.zeros(1)
        reach = float(np.abs(finite).max()) or 1.0
        best, best_room = None, -1.0
        for k in np.flatnonzero(self.gears_at < self.gears_after)[:1000]:
            own = np.flatnonzero(self.states == self.states[k])
            earlier, later, price = own[own < k], own[own > k], self.prices[k]
            before = self.gears_after[earlier[-1]] if len(earlier) else self.first[self.states[k]]
            below = price - self.prices[earlier[-1]] if len(earlier) else reach
            above = self.prices[later[0]] - price if len(later) else reach
            if before != self.gears_at[k]:
                below = 0.0  # the lower gear is optimal at this price alone
            if min(below, above) > best_room:
                prices = float(price - below / 2), float(price + above / 2)
                gears = int(self.gears_at[k]), int(self.gears_after[k])
                best, best_room = Witness(int(self.states[k]), prices, gears), min(below, above)
        return best

    def __repr__(self) -> str:
        return f"Path({len(self.prices)} changes)"


def path_from_record(first: Array, events: Array, points: Array, discount: float) -> Path:
    """The path in a walk's record, trimmed to its events."""
    floats = to_floats(points)
    periods = 1 if discount == 1 else 1 / (1 - discount)
    return Path(
        first=np.array(first),
        prices=floats[1:, 0],
        states=np.array(events[:, 0]),
        gears_at=np.array(events[:, 1]),
        gears_after=np.array(events[:, 2]),
        cost=floats[:, 2] * periods,
        resource=floats[:, 3] * periods,
        price_noise=floats[1:, 1],
        exact_prices=points[1:, 0] if points.dtype == object else None,
    )


def to_floats(numbers: Array) -> Array:
    """A copy in floats; a Fraction past their range becomes infinite."""
    if numbers.dtype != object:
        return numbers.copy()
    return np.array([_to_float(number) for number in numbers.flat]).reshape(numbers.shape)


def _to_float(number: Fraction | float) -> float:
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
