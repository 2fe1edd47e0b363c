"""One project's LP at one price, with duals that are right in every state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from gmpy2 import mpq

from mgbopt.bandit.arguments import read_price, read_start
from mgbopt.bandit.model import Bandit, require_bandit
from mgbopt.lp.bases.doubles import NeedsDigitsError
from mgbopt.lp.optimiser import Optimiser, own_prices
from mgbopt.support.rational import intended_fraction
from mgbopt.support.types import Array, Start

_ACCURACY, _RESOLUTION = 1e-9, 1e-6
_AT_BREAKPOINT = 1e-12  # a price this near to one counts as it


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The optimum of L_λ.

    Attributes:
        value: the least total of cost + price · resource from the start.
        policy: the lowest optimal gear of every state, visited or not.
        occupancy: an optimal x, `[state][gear]`.
        duals: the multipliers of the balance constraints: each state's optimal value, or its bias.
        reduced_costs: `[state][gear]`, what one period in a gear loses; NaN for gears that a state lacks, and
            infinite for one that leads to a worse long-run average.
        solves: how often HiGHS solved the LP; 0 for a large model whose every basis has nearly dense factors.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> print(mg.lp.solve(machine, price=5).policy)
        [0 0 1 1]
    """

    value: float
    policy: Array
    occupancy: Array
    duals: Array
    reduced_costs: Array
    solves: int = 1

    def __repr__(self) -> str:
        return f"Solution(value={self.value:.10g})"


def solve(bandit: Bandit, price: float, start: Start | None = None) -> Solution:
    """Solve L_λ with HiGHS, from a state or a distribution; uniform by default.

    The answer is confirmed on the true matrix. Raises `SolverError` if that cannot be done.

    Args:
        bandit: the model.
        price: the charge λ for each unit of resource.
        start: a state or a distribution.

    Returns:
        A `Solution`, with the least total of cost + price · resource as `value`, and its `policy`.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> solution = mg.lp.solve(machine, price=5)
        >>> print(f"{solution.value:.2f}", solution.policy)
        75.47 [0 0 1 1]
    """
    require_bandit(bandit)
    first, price, optimiser = read_start(bandit, start), read_price(price), Optimiser(bandit)
    return optimiser.with_enough_digits(lambda: _solution(optimiser, price, first))


def _solution(optimiser: Optimiser, given: float, start: Array) -> Solution:
    bandit, vanishing = optimiser.bandit, optimiser.arithmetic.vanishing
    price = optimiser.price(mpq(intended_fraction(given)) if optimiser.is_wide else given)
    basis = optimiser.optimum(price)
    loss, uncertainty = basis.losses(price)
    is_other = bandit.available & (np.arange(bandit.n_gears) != basis.policy[:, None])
    totals = basis.totals @ [1, price]
    totals_error = basis.totals_error @ [1, abs(price)] + optimiser.shortfall(basis, price)
    own_cost = (own_prices(bandit) + abs(given)) * (np.ptp(bandit.resource, axis=1).max() or 1.0)
    reduced_costs = loss * is_other, uncertainty * is_other, own_cost[:, None]
    for size, error, floor in (reduced_costs, (totals, totals_error, own_cost)):
        if not optimiser.is_wide and (error > _ACCURACY * np.abs(size)).any():
            if (error > _RESOLUTION * (np.abs(size) + floor)).any():
                raise NeedsDigitsError
            optimiser.meet_tie()

    def limit(numbers: Array, uncertainty: Any = 0) -> Array:
        cleaned = np.where(np.abs(numbers) <= uncertainty + vanishing, 0, numbers)
        return np.where(np.abs(cleaned) * vanishing > 1, np.inf, cleaned).astype(float)

    is_optimal = bandit.available & (loss <= uncertainty + _AT_BREAKPOINT * np.abs(basis.reduced[..., 1] * price))
    occupancy = limit(basis.visits(start))[:, None] * (bandit.available & ~is_other)
    reduced = np.where(bandit.available, limit(loss, uncertainty), np.nan)
    value = float(start @ limit(totals, totals_error))
    duals = limit(basis.duals() @ [1, price])
    return Solution(value, is_optimal.argmax(axis=1), occupancy, duals, reduced, optimiser.proposer.solves)
