"""A model over finitely many periods, as one `Bandit` whose states are (period, state), and then a free last one.

Every policy ends there, so at discount 1 gears are compared by their plain totals, and no limit is needed. Such a
model is known by its labels and its pattern, which a file keeps.
"""

from collections.abc import Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.model import Bandit, as_given, given_transitions, listed_transitions, transition_count
from mgbopt.bandit.reading import Entries
from mgbopt.errors import ModelError
from mgbopt.support.display import quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import first_true
from mgbopt.support.types import Array

END = "end"


class _Period(NamedTuple):
    """One period's part of the model. Its next states are positions in the period after it."""

    labels: Sequence[Any]
    gear: Array
    state: Array
    next_state: Array
    probability: Array
    cost: Array
    resource: Array
    available: Array


def expanded(bandits: Sequence[Bandit], terminal: Array | None) -> Bandit:
    """Return the model over periods, from one bandit a period and the cost of each state after the last."""
    distinct = {id(bandit): bandit for bandit in bandits}
    counts = {key: transition_count(bandit) for key, bandit in distinct.items()}
    size = sum(counts[id(bandit)] for bandit in bandits)
    require_memory(200 * size, f"A model over {len(bandits):,} periods", "Use fewer.")
    gears = max((bandit.gears for bandit in distinct.values()), key=len)
    known: dict[tuple[int, int], _Period] = {}
    periods = []
    for period, (bandit, following) in enumerate(zip(bandits, [*bandits[1:], bandits[-1]], strict=True)):
        if (key := (id(bandit), id(following))) not in known:
            known[key] = _period_of(bandit, following, len(gears), period)
        periods.append(known[key])
    if terminal is None:
        periods[-1] = _closing(periods[-1].labels, *periods[-1][-3:])
    else:
        periods.append(_uncontrolled(bandits[-1].states, terminal, len(gears)))
    periods.append(_uncontrolled([END], np.zeros(1), len(gears)))
    firsts = np.cumsum([0, *(len(period.labels) for period in periods)])
    _, *columns = zip(*periods, strict=True)
    gear, state, next_state, probability, cost, resource, available = map(np.concatenate, columns)
    period_of = np.repeat(np.arange(len(periods)), [len(period.gear) for period in periods])
    state, next_state = state + firsts[period_of], next_state + firsts[np.minimum(period_of + 1, len(periods) - 1)]
    return Bandit(
        Entries(len(gears), int(firsts[-1]), gear, state, next_state, probability),
        cost,
        resource,
        discount=as_given(bandits[0], "discount"),
        states=[(number, label) for number, period in enumerate(periods) for label in period.labels],
        gears=gears,
        available=available,
        ordered=all(bandit.ordered for bandit in distinct.values()),
    )


def period_starts(bandit: Bandit) -> Array | None:
    """Return the first state of each period, and the number of states; None unless the model is one over periods."""
    if not str(bandit.states[-1]).endswith(f", {END!r})"):
        return None
    if "_period_starts" not in bandit.__dict__:
        sizes = [len(list(run)) for _, run in groupby(str(label).partition(",")[0] for label in bandit.states)]
        period_of, moves = np.repeat(np.arange(len(sizes)), sizes), listed_transitions(bandit)
        goes_on = period_of[moves.next_state] == np.minimum(period_of[moves.state] + 1, len(sizes) - 1)
        is_free = sizes[-1] == 1 and not bandit.cost[-1].any() and not bandit.resource[-1].any()
        bandit.__dict__["_period_starts"] = np.cumsum([0, *sizes]) if is_free and goes_on.all() else None
    return bandit.__dict__["_period_starts"]


def takes_limit(bandit: Bandit) -> bool:
    """Return whether the model's criterion is the limit as the discount rises to 1."""
    return bandit.discount == 1 and period_starts(bandit) is None


def _period_of(bandit: Bandit, following: Bandit, gears: int, period: int) -> _Period:
    moves, place = given_transitions(bandit), {label: k for k, label in enumerate(following.states)}
    next_state = np.array([place.get(label, -1) for label in bandit.states])[moves.next_state]
    if (k := first_true(next_state < 0)) is not None:
        raise ModelError(
            f"Period {period} can lead to the state {quoted(bandit.states[moves.next_state[k]])}, which the model of "
            f"period {period + 1} lacks. States are matched by their labels."
        )
    tables = as_given(bandit, "cost"), as_given(bandit, "resource"), bandit.available
    widened = (np.pad(table, ((0, 0), (0, gears - bandit.n_gears))) for table in tables)
    return _Period(bandit.states, moves.gear, moves.state, next_state, moves.probability, *widened)


def _closing(labels: Sequence[Any], cost: Array, resource: Array, available: Array) -> _Period:
    """Return a period in which every gear leads to the end."""
    state, gear = np.nonzero(available)
    return _Period(labels, gear, state, 0 * state, np.ones(len(state)), cost, resource, available)


def _uncontrolled(labels: Sequence[Any], cost: Array, gears: int) -> _Period:
    available = np.tile(np.arange(gears) == 0, (len(labels), 1))
    return _closing(labels, np.repeat(cost[:, None], gears, axis=1), np.zeros(available.shape), available)
