"""A project's optimal basis at any price: found by HiGHS, then confirmed or improved on the true matrix."""

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from mgbopt.bandit.model import Bandit, transition_count
from mgbopt.errors import SolverError
from mgbopt.lp.basis import Arithmetic, Basis, Doubles, NeedsDigitsError
from mgbopt.lp.occupancy import require_coefficients
from mgbopt.lp.proposer import Proposer
from mgbopt.lp.wide_basis import Plan, WideFloats
from mgbopt.support.types import Array

Result = TypeVar("Result")

_SECONDS_TO_CONFIRM = 20.0  # spent on wide floats where doubles have met a tie
_SECONDS_TO_SETTLE = 900.0  # and where they have no answer
_MOST_DEPTH = 2**15
_MOST_PROPOSALS = 128


class Optimiser:
    """Optimal bases for one model, in doubles until it is told to `sharpen`.

    Args:
        bandit: the model.
        bases: about how many will be asked for, to judge what more digits would cost.
        policy: a basis to start from.
    """

    def __init__(self, bandit: Bandit, bases: float = 1, policy: Array | None = None) -> None:
        require_coefficients(transition_count(bandit))
        self.bandit, self._bases, self._plan = bandit, 3 * bases, Plan(bandit)
        self.available = np.asfortranarray(bandit.available)  # laid out as a basis is
        self.arithmetic: Arithmetic = Doubles(bandit)
        self._policy = bandit.top_policy if policy is None else policy
        self._basis: Basis | None = None
        self.took_ties = False
        # Neighbouring bases differ by a pivot, for which starting HiGHS on a large LP takes longer than the check.
        self._stride = self._since_highs = math.ceil(bases / _MOST_PROPOSALS)

    @cached_property
    def proposer(self) -> Proposer:
        """HiGHS."""
        return Proposer(self.bandit)

    @property
    def is_wide(self) -> bool:
        """Whether it has gone beyond doubles."""
        return isinstance(self.arithmetic, WideFloats)

    def with_enough_digits(self, work: Callable[[], Result]) -> Result:
        """Do the work, again with more digits each time that it asks for them. Raises `SolverError`."""
        while True:
            with suppress(NeedsDigitsError), self.arithmetic.context():
                return work()
            self.sharpen()

    def sharpen(self) -> None:
        """Go on to wide floats, or to wider ones."""
        depth = 2 * self.arithmetic.depth if isinstance(self.arithmetic, WideFloats) else self._plan.first_depth
        if depth > _MOST_DEPTH or self._bases * self._plan.seconds(depth) > _SECONDS_TO_SETTLE:
            raise SolverError(
                "The check on the true matrix is incomplete: doubles have too few digits for this model, and it "
                "is too large for more."
            )
        self.arithmetic, self._basis = WideFloats(self._plan, depth), None

    def meet_tie(self) -> None:
        """Doubles have met a tie, or a number with few digits. Ask for more if they are cheap."""
        if not (self.is_wide or self.took_ties):
            if self._bases * self._plan.seconds(self._plan.first_depth) <= _SECONDS_TO_CONFIRM:
                raise NeedsDigitsError
            self.took_ties = True

    def optimum(self, price: Any, cost_weight: int = 1, ask_highs: bool = True) -> Basis:
        """A basis under which no reduced cost of `cost_weight · cost + price · resource` is certainly negative."""
        self._since_highs += 1
        if not ask_highs or self._since_highs < self._stride:
            with suppress(NeedsDigitsError):
                return self._improved(self._policy, price, cost_weight)
        hint, self._since_highs = None, 0
        if isinstance(self.arithmetic, Doubles) and self._basis is not None:
            hint = self.arithmetic.sink, self._basis.totals[0]
            with suppress(NeedsDigitsError):
                return self._improved(self._proposal(price, cost_weight, hint), price, cost_weight)
        return self._improved(self._proposal(price, cost_weight, None), price, cost_weight)

    def price(self, value: Any) -> Any:
        """A price in the present arithmetic, in whose limit it must neither vanish nor run off."""
        price, vanishing = self.arithmetic.number(value), self.arithmetic.vanishing
        if price and min(abs(price), 1 / abs(price)) ** 3 < vanishing**2:
            raise NeedsDigitsError
        return price

    def shortfall(self, basis: Basis, price: Any) -> Any:
        """The most that the totals of an `optimum` can lose by improvements that its noise hides."""
        loss, noise = basis.losses(price)
        periods = 1 if self.bandit.discount == 1 else 1 / (1 - self.bandit.discount)
        return periods * np.where(self.bandit.available, noise - loss, 0).max()

    def _proposal(self, price: Any, cost_weight: int, hint: tuple[int, Array] | None) -> Array:
        flow = self.proposer.propose(np.array([cost_weight, float(np.clip(price, -1e150, 1e150))]), hint)
        return self._policy if flow is None else np.where(flow.max(axis=1) > 0, flow.argmax(axis=1), self._policy)

    def _improved(self, policy: Array, price: Any, cost_weight: int) -> Basis:
        """Simplex steps on the true matrix, in all states at once."""
        for _ in range(50 + 4 * self.bandit.cost.size):
            if self._basis is None or not np.array_equal(policy, self._basis.policy):
                self._basis, self._policy = self.arithmetic.basis(policy), policy
            loss, noise = self._basis.losses(price, cost_weight)
            most = np.where(self.available, loss + noise, 0)
            is_better = most.min(axis=1) < 0
            if not is_better.any():
                return self._basis
            policy = np.where(is_better, most.argmin(axis=1), policy)
        raise NeedsDigitsError


def own_prices(bandit: Bandit) -> Array:
    """For each state, the price at which its gears' own costs and resources are alike in size.

    It is at least that of the model's finest cost, and never depends on how costly other states are.
    """
    excess = np.abs(bandit.cost - np.clip(0, bandit.cost.min(), bandit.cost.max()))
    finest = excess[excess > 0].min() if excess.any() else np.abs(bandit.cost).max() or 1.0
    added = np.ptp(bandit.resource, axis=1)
    return np.maximum(np.ptp(bandit.cost, axis=1), finest) / np.where(added > 0, added, added.max() or 1.0)
