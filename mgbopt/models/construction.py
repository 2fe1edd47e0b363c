"""Building a model from a function of (state, gear), or from continuous-time rates."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.reading import Entries, read_labels
from mgbopt.bandit.time.rates import marked_as_uniformised, read_rates
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import as_array
from mgbopt.support.rational import to_fraction
from mgbopt.support.types import Matrices, Number, Numbers


def from_function(
    states: int | Iterable[Hashable],
    gears: int | Iterable[Hashable],
    outcome: Callable[[Any, Any], Any],
    *,
    discount: Number,
    normalize: bool = False,
    ordered: bool = True,
) -> Bandit:
    """Return a sparse model from its description, one state and gear at a time.

    Args:
        states: their labels, or their number.
        gears: likewise, from the least resource up.
        outcome: `outcome(state, gear)` gets labels, and returns `(next_states, cost, resource)`. `next_states`
            is a dict from labels to probabilities, or a list of such pairs, in which repeats add up. For a gear
            that the state lacks, it returns None.
        discount: as in `Bandit`.
        normalize: as in `Bandit`.
        ordered: as in `Bandit`.

    Returns:
        A `Bandit`.

    Example:
        >>> import mgbopt as mg
        >>> def outcome(age, gear):
        ...     return {0 if gear else min(age + 1, 9): 1}, age, gear
        >>> ages = mg.models.from_function(10, 2, outcome, discount=1)
        >>> print(mg.compute_index(ages).values[:4, 0].round(2))
        [ 1.  3.  6. 10.]
    """
    labels = Labels(labels_of(states, "states"), labels_of(gears, "gears"))
    listed: dict[tuple[int, int, int], Any] = {}
    tables = np.zeros((2, len(labels.states), len(labels.gears)), dtype=object)
    available = np.zeros(tables.shape[1:], dtype=bool)
    for j, a, chances, cost, resource in outcomes_of(labels, outcome):
        available[j, a], tables[0, j, a], tables[1, j, a] = True, cost, resource
        for to, probability in chances:
            key = a, j, to
            listed[key] = _added(listed[key], probability, labels.place(j, a)) if key in listed else probability
    gear, row, column = np.array(list(listed), dtype=int).reshape(-1, 3).T
    probabilities = as_array(list(listed.values()), "probability")
    entries = Entries(len(labels.gears), len(labels.states), gear, row, column, probabilities)
    cost, resource = tables.tolist()
    options: dict[str, Any] = {"available": available, "normalize": normalize, "ordered": ordered} | labels._asdict()
    return Bandit(entries, cost, resource, discount=discount, **options)


def from_rates(
    rates: Matrices,
    cost: Numbers,
    resource: Numbers | None = None,
    *,
    discount_rate: float,
    clock_rate: float | None = None,
    controllable: ArrayLike | None = None,
    states: Iterable[Hashable] | None = None,
    gears: Iterable[Hashable] | None = None,
    available: ArrayLike | None = None,
    ordered: bool = True,
) -> Bandit:
    """Return a continuous-time model, by uniformisation.

    The index is in your own units: cost per unit of time, over resource per unit of time. So are `evaluate`'s
    totals. Under discounting that needs each period's cost and resource to be divided by
    `clock_rate + discount_rate`. For a fleet, use `Fleet.from_rates`.

    Args:
        rates: `[gear][state][next]` transition rates, dense or sparse. The diagonal is zero, or minus the rest.
        cost: `[state][gear]`, per unit of time.
        resource: `[state][gear]` or `[gear]`, per unit of time.
        discount_rate: α in exp(-αt); 0 for the long-run average.
        clock_rate: the uniformisation rate; by default the fastest total rate.
        controllable: as in `Bandit`.
        states: as in `Bandit`.
        gears: as in `Bandit`.
        available: as in `Bandit`.
        ordered: as in `Bandit`.

    Returns:
        A `Bandit`.

    Example:
        >>> import mgbopt as mg
        >>> slow, fast = [[0, 1], [2, 0]], [[0, 1], [5, 0]]
        >>> server = mg.models.from_rates([slow, fast], cost=[[0, 0], [1, 1]], discount_rate=0)
        >>> print(mg.compute_index(server).values[1].round(2))
        [1.]
    """
    labels: dict[str, Any] = {"states": states, "gears": gears}
    given = read_rates(rates, cost, resource, controllable=controllable, available=available, ordered=ordered, **labels)
    fastest = given.fastest
    clock = (fastest or 1.0) if clock_rate is None else clock_rate
    if not (0 <= discount_rate < np.inf and fastest <= clock < np.inf and clock > 0):
        raise ModelError(f"discount_rate must be 0 or more, and clock_rate at least the fastest rate, {fastest:.10g}.")
    period = 1 / (clock + discount_rate) if discount_rate else 1
    return marked_as_uniformised(given.uniformised(clock, clock / (clock + discount_rate), period))


def labels_of(given: int | Iterable[Hashable], name: str) -> Any:
    """Return the states or the gears, from their labels or their number."""
    labels = list(given) if isinstance(given, Iterable) else list(range(given))
    return read_labels(labels, len(labels), name)


def outcomes_of(labels: Labels, outcome: Callable[[Any, Any], Any]) -> Iterator[tuple[int, int, Any, Any, Any]]:
    """Yield, for each gear that exists, its state, itself, its (next state, chance) pairs, its cost and its
    resource.
    """
    position = {state: k for k, state in enumerate(labels.states)}
    for j, state in enumerate(labels.states):
        for a, answer in enumerate(outcome(state, gear) for gear in labels.gears):
            if answer is None:
                continue
            try:
                next_states, cost, resource = answer
                outcomes = next_states.items() if isinstance(next_states, Mapping) else next_states
                pairs = [(to, p) for to, p in outcomes if p]
                unknown = [to for to, _ in pairs if to not in position]
            except (TypeError, ValueError):
                raise ModelError(
                    f"For {labels.place(j, a)} the function returned {quoted(answer)}. It must return "
                    "(next states, cost, resource), or None for a gear that the state lacks."
                ) from None
            if unknown:
                raise ModelError(
                    f"From {labels.place(j, a)} the next state {quoted(unknown[0])} is not among the states."
                )
            yield j, a, [(position[to], p) for to, p in pairs], cost, resource


def _added(first: Any, second: Any, place: str) -> Any:
    """Return the sum of two chances of one next state, either of which may be text such as "1/3"."""
    try:
        return to_fraction(first) + to_fraction(second) if str in (type(first), type(second)) else first + second
    except (TypeError, ValueError):
        raise ModelError(f"From {place}, the probabilities {listing([first, second])} cannot be added.") from None
