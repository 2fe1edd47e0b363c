"""Reading the arguments that refer to one model: a price, a state, a start, a policy."""

from collections.abc import Hashable
from numbers import Integral
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.rules import ROW_SUM_TOLERANCE
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError
from mgbopt.support.display import quoted
from mgbopt.support.numbers import first_true, read_numbers
from mgbopt.support.types import Array


def read_price(price: Any) -> float:
    """A finite price."""
    value = read_numbers(price, "price")[0]
    if value.ndim or not np.isfinite(value):
        raise ModelError(f"The price is {quoted(price)}. Give one finite number.")
    return float(value)


def read_state(bandit: Bandit, state: Any) -> int:
    """A state's position. An integer is a position already; anything else is a label."""
    if not isinstance(state, Integral):
        return bandit.position(state)
    if not 0 <= int(state) < bandit.n_states:
        raise ModelError(f"There is no state at position {state}: they run from 0 to {bandit.n_states - 1}.")
    return int(state)


def read_start(bandit: Bandit, start: Any) -> Array:
    """The distribution of the first state, from a position, a label, a distribution, or None for uniform."""
    count = bandit.n_states
    if start is None:
        return np.full(count, 1 / count)
    if isinstance(start, Integral | str) or (isinstance(start, Hashable) and start in bandit.states):
        return np.eye(1, count, read_state(bandit, start))[0]
    weights = read_numbers(start, "start")[0]
    if weights.shape != (count,) or not (weights >= 0).all() or abs(weights.sum() - 1) > ROW_SUM_TOLERANCE:
        raise ModelError(f"start must be a state, or {count} probabilities that sum to 1.")
    return weights / weights.sum()


def read_policy(bandit: Bandit, policy: Any) -> Array:
    """`[state][gear]` probabilities, from one gear a state or from such a table."""
    given = read_numbers(policy, "policy")[0]
    if given.shape == (bandit.n_states,):
        if (state := first_true(~np.isin(given, np.arange(bandit.n_gears)))) is not None:
            raise ModelError(
                f"The policy gives state {quoted(bandit.states[state])} gear {given[state]:g}, "
                f"but gears run from 0 to {bandit.n_gears - 1}."
            )
        given = np.eye(bandit.n_gears)[given.astype(int)]
    if given.shape != bandit.cost.shape:
        raise ModelError(
            f"The policy has shape {given.shape}. Give one gear for each of the {bandit.n_states} states, "
            f"or probabilities of shape {bandit.cost.shape}."
        )
    proper = (given >= 0).all(axis=1) & (np.abs(given.sum(axis=1) - 1) <= ROW_SUM_TOLERANCE)
    if (state := first_true(~proper)) is not None:
        raise ModelError(
            f"The policy's probabilities in state {quoted(bandit.states[state])} are {given[state]}. "
            "They must not be negative, and must sum to 1."
        )
    given[~bandit.controllable] = np.eye(1, bandit.n_gears)  # whatever is asked, gear 0 is all there is
    missing = (given > 0) & ~bandit.available
    if missing.any():
        place = Labels(bandit.states, bandit.gears).place(*np.argwhere(missing)[0])
        raise ModelError(f"The policy uses {place}, but that state does not have that gear.")
    return given / given.sum(axis=1, keepdims=True)
