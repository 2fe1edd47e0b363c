"""Confirming a fleet's LP bound on the true matrices, and correcting it where HiGHS lost something.

Each choice of bases is a line above the concave dual function, and the optimal bases at a price give the line
that touches it there. A rising line and a falling one that meet on the function prove its maximum.
"""

from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from mgbopt.bandit.description import SLACK, Block, Description
from mgbopt.bandit.rationals import exact_amount, exact_discount, exact_distribution
from mgbopt.errors import SolverError
from mgbopt.lp.bases.doubles import NeedsDigitsError
from mgbopt.lp.optimiser import Optimiser
from mgbopt.support.highs import InfeasibleProgramError
from mgbopt.support.types import Array

_NEAR = mpq(1, 10**7)  # HiGHS's price is first tried this much lower and higher
_ACCURACY, _RESOLUTION = 1e-9, 1e-7
_MOST_CUTS = 500


class _Line(NamedTuple):
    cost: Any
    slope: Any
    cost_error: Any
    slope_error: Any
    can_save: Any  # whether some state could use less resource

    def at(self, price: Any) -> Any:
        return self.cost + price * self.slope

    def error_at(self, price: Any) -> Any:
        return self.cost_error + price * self.slope_error

    def rises(self) -> bool:
        return self.slope > self.slope_error


def refine(description: Description, price: float, policies: list[Array]) -> tuple[float, float, float]:
    """Return the bound, the price and the resource use, starting from HiGHS's price and bases. Raises `SolverError`."""
    dual = _DualFunction(description, policies)
    while True:
        with suppress(NeedsDigitsError):
            return dual.maximum(mpq(price))
        for optimiser in dual.optimisers:
            optimiser.escalate()


def confirm(description: Description, value: float, prices: Array, policies: list[Array]) -> float:
    """Return the bound that several prices give on the true matrices, which must be HiGHS's. Raises `SolverError`."""
    total = -(description.weights @ description.limits.worth(prices)).sum()
    for block, policy in zip(description.blocks, policies, strict=True):
        bandit, charges = block.bandit, block.bandit.cost + np.tensordot(prices, block.uses, 1)
        if description.horizon is None:
            optimiser = Optimiser(bandit.replace(cost=charges[0]), len(policies), policy)
            least = float(optimiser.with_enough_digits(partial(_totals, optimiser, block, 0, 1))[0])
        else:
            values = block.terminal
            for charge in charges[::-1]:
                onward = np.array([rows @ values for rows in bandit.transitions]).T
                values = (charge + bandit.discount * onward).min(axis=1)
            least = float(block.start @ values)
        total += block.copies * least
    if not abs(total - value) <= _RESOLUTION * abs(value) + _ACCURACY * _finest(description):
        raise SolverError(
            f"The check on the true matrices is incomplete: HiGHS finds {value:.10g}, but its prices give "
            f"{total:.10g}. The model's numbers are too far apart in size for it."
        )
    return float(total)


def _finest(description: Description) -> float:
    costs = (block.bandit.cost for block in description.blocks)
    return min((np.abs(cost[cost != 0]).min() for cost in costs if cost.any()), default=1.0)


class _DualFunction:
    def __init__(self, description: Description, policies: list[Array]) -> None:
        self._blocks, bandits = description.blocks, [block.bandit for block in description.blocks]
        self.optimisers = [Optimiser(b, len(bandits), policy) for b, policy in zip(bandits, policies, strict=True)]
        periods = 1 if description.discount == 1 else 1 / (1 - exact_discount(bandits[0]))
        self._allowance = exact_amount(description.limits.high[0, 0], bandits) * periods
        self._finest = _finest(description)
        most_needed = sum(block.copies * block.uses[0].min(axis=1).max() for block in self._blocks)
        self._may_overrun = most_needed > description.limits.high[0, 0] * (1 + SLACK)

    def maximum(self, guess: Any) -> tuple[float, float, float]:
        self._is_wide = all(optimiser.is_wide for optimiser in self.optimisers)  # from the first line on
        rising = falling = None
        for price in (guess * (1 + _NEAR), guess * (1 - _NEAR), mpq(0)):
            line = self._touching(price)
            if line.rises():
                rising = line
                break
            falling = line
        if rising is None:
            return self._confirmed(line, mpq(0), line, line.slope + self._allowance)
        falling = falling or self._touching(1, cost_weight=0)
        if self._may_overrun and falling.slope > falling.slope_error + SLACK * self._allowance:
            raise InfeasibleProgramError("Even the thriftiest policies use more than the budget.")
        for _ in range(_MOST_CUTS):
            price = max(mpq(0), (falling.cost - rising.cost) / (rising.slope - min(falling.slope, 0)))
            line = self._touching(price)
            if rising.at(price) - line.at(price) <= sum(each.error_at(price) for each in (line, rising, falling)):
                return self._confirmed(rising, price, falling, self._allowance, line.error_at(price))
            rising, falling = (line, falling) if line.rises() else (rising, line)
        raise NeedsDigitsError

    def _confirmed(
        self, line: _Line, price: Any, falling: _Line, used: Any, error: Any = 0
    ) -> tuple[float, float, float]:
        value, error = line.at(price), error + line.error_at(price) + falling.error_at(price)
        if not self._is_wide:
            allowed = _RESOLUTION * (abs(value) + self._finest)
            is_level = falling.slope > -falling.slope_error
            if error > allowed or (is_level and self._may_rise_far(falling, price, allowed)):
                raise NeedsDigitsError
            if error > _ACCURACY * abs(value):
                min(self.optimisers, key=lambda optimiser: optimiser.is_wide).meet_tie()
        return 0.0 if abs(value) <= error else float(value), float(price), float(min(used, self._allowance))

    def _may_rise_far(self, level: _Line, price: Any, allowed: Any) -> bool:
        """Return whether a slope that is zero within its error lasts to so huge a price that it could matter."""
        if level.slope_error == 0 or not level.can_save:
            return False
        far = self._touching(price + mpq(allowed) / (10 * level.slope_error))
        return far.slope > -far.slope_error

    def _touching(self, price: Any, cost_weight: int = 1) -> _Line:
        """Return the line of the optimal bases at a price."""
        sums = np.array([0, -self._allowance, 0, 0, 0], dtype=object)
        for block, optimiser in zip(self._blocks, self.optimisers, strict=True):
            totals = optimiser.with_enough_digits(partial(_totals, optimiser, block, price, cost_weight))
            sums += [block.copies * mpq(total) for total in totals]
        return _Line(*sums)


def _totals(optimiser: Optimiser, block: Block, price: Any, cost_weight: int) -> Array:
    price = optimiser.price(price)
    basis = optimiser.optimum(price, cost_weight, ask_highs=False)
    start = np.array(exact_distribution(block.start), dtype=object) if optimiser.is_wide else block.start
    totals = start @ np.hstack([basis.totals, basis.totals_error])
    totals[2] += cost_weight * optimiser.shortfall(basis, price)
    resource = block.bandit.resource
    return np.append(totals, float((resource[np.arange(len(resource)), basis.policy] > resource.min(axis=1)).any()))
