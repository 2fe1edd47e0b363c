"""This module gives a model further states, in which an action that takes several periods is under way."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit, as_given, given_transitions
from mgbopt.bandit.reading import Entries
from mgbopt.errors import ModelError
from mgbopt.support.display import quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import read_numbers
from mgbopt.support.types import Array

_TIMED = re.compile(r"(.*?)(, busy with .* in period \d+ of \d+)?(, served \d+ periods? ago)?", re.DOTALL)


def plain_state(label: Hashable) -> str:
    """Return a state's label as text, without the periods that it counts of an action or since one."""
    return found[1] if (found := _TIMED.fullmatch(str(label))) else str(label)


def read_durations(bandit: Bandit, periods: Any) -> Array:
    """Return `[state][gear]` whole periods; 1 for a gear that a state lacks."""
    table = read_numbers(periods, "The durations")[0]
    if table.shape not in (bandit.cost.shape, bandit.cost.shape[1:]):
        raise ModelError(f"The durations have the shape {table.shape}. Give [gear], or [state][gear].")
    table = np.where(bandit.available, table, 1)
    for state, gear in np.argwhere(~((table >= 1) & (table == table.round()) & (table < np.inf)))[:1]:
        raise ModelError(
            f"The duration of state {quoted(bandit.states[state])}, gear {quoted(bandit.gears[gear])} is "
            f"{table[state, gear]:g}. Give a whole number of periods, from 1 up."
        )
    with np.errstate(over="ignore"):
        size = 400 * bandit.n_gears * min(table.sum(), 1e30)
    require_memory(size, f"Durations of up to {table.max():.6g} periods", "Use longer periods.")
    return table.astype(np.int64)


def lasting(bandit: Bandit, periods: Array) -> tuple[Bandit, Array]:
    """Return the model with these durations; and for each of its states, the given one that it stands for.

    The project moves in an action's last period. Until then it is in the action's own states, which have no other gear.
    """
    count, extra, moves = bandit.n_states, (periods - 1).ravel(), given_transitions(bandit)
    if not extra.any():
        return bandit, np.arange(count)
    pair, ends = np.repeat(np.arange(extra.size), extra), count + np.cumsum(extra)
    (state, gear), busy = np.divmod(pair, bandit.n_gears), count + np.arange(len(pair))
    step = busy - (ends - extra)[pair] + 2
    moved = moves.state * bandit.n_gears + moves.gear
    leaves = np.append(np.where(extra[moved] > 0, ends[moved] - 1, moves.state), np.where(step == 2, state, busy - 1))
    certain = np.ones(len(pair), dtype=moves.probability.dtype)
    arrives, chances = np.append(moves.next_state, busy), np.append(moves.probability, certain)
    listed = np.append(moves.gear, gear), leaves, arrives, chances
    origins, cost = np.append(np.arange(count), state), as_given(bandit, "cost")
    actions = [label if isinstance(label, str) else f"gear {label}" for label in bandit.gears]
    labels = [
        f"{bandit.states[j]}, busy with {actions[a]} in period {k} of {periods[j, a]}"
        for j, a, k in zip(state.tolist(), gear.tolist(), step.tolist(), strict=True)
    ]
    timed = Bandit(
        Entries(bandit.n_gears, len(origins), *listed),
        np.vstack([cost, np.zeros((len(pair), bandit.n_gears), cost.dtype)]),
        as_given(bandit, "resource")[origins],
        discount=as_given(bandit, "discount"),
        states=[*bandit.states, *labels],
        gears=bandit.gears,
        available=np.vstack([bandit.available, gear[:, None] == np.arange(bandit.n_gears)]),
        ordered=bandit.ordered,
    )
    return timed, origins
