"""Reading the arguments that refer to one model: a price, a state, a start, a policy."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.reading import position_of
from mgbopt.bandit.rules import ROW_SUM_TOLERANCE
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, warn
from mgbopt.support.display import listing, printable, quoted
from mgbopt.support.numbers import first_true, read_numbers
from mgbopt.support.rational import to_fraction
from mgbopt.support.types import Array, Price


class Positions(np.ndarray):
    """States that are known to be positions, because the library gave them."""


def as_positions(states: Array) -> Array:
    """Return these states marked as positions, so that they are never taken for labels."""
    return states.view(Positions)


def by_label(given: Any) -> dict[Any, Any] | None:
    """Return a dict or a pandas Series as a dict; else None."""
    if not hasattr(given, "items") or getattr(given, "ndim", 1) != 1:
        return None
    entries = dict(given if isinstance(given, Mapping) else zip(given.index.tolist(), given.tolist(), strict=True))
    if len(entries) < len(given):
        raise ModelError("A label is listed twice in the Series' index. Keep one entry for each.")
    return entries


def has_other_integers(labels: Sequence[Hashable]) -> bool:
    """Return whether an integer could be meant as a label that stands at another position."""
    return any(isinstance(label, Integral) and label != k for k, label in enumerate(labels))


def warn_of_positions(labels: Sequence[Hashable]) -> None:
    """Say how integers were read, where the labels are other integers."""
    message = (
        f"Integers were read as positions from 0, but the states are labelled {listing(labels, 4)}. "
        f'To go by label, give text such as "{printable(labels[-1])}", a dict or a Series.'
    )
    warn(message)


def read_price(price: Any) -> float:
    """Return a finite price."""
    value = read_numbers(price, "price")[0]
    if value.ndim or not np.isfinite(value):
        raise ModelError(f"The price is {quoted(price)}. Give one finite number.")
    return float(value)


def read_state(bandit: Bandit, state: Any) -> int:
    """Return a state's position. An integer is a position already; anything else is a label."""
    if not isinstance(state, Integral):
        return bandit.position(state)
    if not 0 <= int(state) < bandit.n_states:
        raise ModelError(f"There is no state at position {state}: they run from 0 to {bandit.n_states - 1}.")
    if bandit.states[int(state)] != state and has_other_integers(bandit.states):
        warn_of_positions(bandit.states)
    return int(state)


def read_start(bandit: Bandit, start: Any) -> Array:
    """Return the distribution of the first state, from a position, a label, a distribution, or None for uniform."""
    count = bandit.n_states
    if start is None:
        return np.full(count, 1 / count)
    if isinstance(start, Integral | str) or (isinstance(start, Hashable) and start in bandit.states):
        return np.eye(1, count, read_state(bandit, start))[0]
    weights = read_numbers(_in_order_of_states(bandit, start, 0), "start")[0]
    if weights.shape != (count,) or not (weights >= 0).all() or abs(weights.sum() - 1) > ROW_SUM_TOLERANCE:
        raise ModelError(f"start must be a state, or {count} probabilities that sum to 1.")
    return weights / weights.sum()


def read_policy(bandit: Bandit, policy: Any) -> Array:
    """Return `[state][gear]` probabilities, from one gear a state or from such a table."""
    if by_label(policy) is not None:
        listed = _in_order_of_states(bandit, policy, None)
        policy = [position_or_label(gear, bandit.gears, "gear") for gear in listed]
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


def position_or_label(value: Any, labels: Sequence[Hashable], noun: str) -> int:
    """Return the position of a state that is given by its label; or by its position, where no label is an integer."""
    if isinstance(value, Integral) and 0 <= int(value) < len(labels) and not has_other_integers(labels):
        return int(value)
    return position_of(value, labels, noun)


def _in_order_of_states(bandit: Bandit, given: Any, default: Any) -> Any:
    entries = by_label(given)
    if entries is None:
        return given
    is_numbered = not isinstance(given, Mapping) and list(entries) == list(range(bandit.n_states))
    if is_numbered and not all(key in bandit.states for key in entries):
        return list(entries.values())
    values = {position_or_label(state, bandit.states, "state"): value for state, value in entries.items()}
    if default is None and len(values) < bandit.n_states:
        raise ModelError(
            f"State {quoted(next(s for k, s in enumerate(bandit.states) if k not in values))} is not listed."
        )
    return [values.get(state, default) for state in range(bandit.n_states)]


def read_lowest_price(given: Any) -> Price:
    """Return the lowest price that counts, exactly; -inf for None."""
    if given is None or (isinstance(given, Real | str) and given in (-math.inf, "-inf")):
        return -math.inf
    try:
        if not isinstance(given, bool) and math.isfinite(price := to_fraction(given)):
            return price
    except (ValueError, OverflowError):
        pass
    raise ModelError(f"lowest_price is {quoted(given)}. Give one finite number, such as 0.")
