"""Models that count the periods since a project was last served, and the labels that hold that count."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.model import Bandit, as_given, given_transitions, transition_count
from mgbopt.bandit.reading import Entries
from mgbopt.errors import ModelError
from mgbopt.support.display import counted, quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import first_true
from mgbopt.support.types import Array

_COUNT = re.compile(r".*, served (\d{1,18}) periods? ago", re.DOTALL)


def _label(state: Hashable, ago: float) -> str:
    return f"{state}, served {counted(int(ago), 'period')} ago"


class ServiceCounts(NamedTuple):
    """`ServiceCounts` holds a model's labels: some `plain` ones, and then others with a count from `least` to `most`.

    If that starts at 1, a plain state was served too long ago to matter. Else it was just served.
    """

    labels: Sequence[Hashable]
    plain: int
    least: int
    most: int

    def is_overdue(self, ago: float) -> bool:
        """Return whether a project that was served so many periods ago should have been served again."""
        return self.least > 1 and ago > self.most

    def position(self, state: int, ago: float) -> int:
        """Return the position of a plain state that was served so many periods ago."""
        if state >= self.plain:
            raise ModelError(f"The state {quoted(self.labels[state])} has a count already. Give it in one place.")
        if ago < self.least or (ago > self.most and self.least == 1):
            return state
        if (label := _label(self.labels[state], min(ago, self.most))) not in self.labels:
            raise ModelError(f"The model has no state {quoted(label)}, from which it would have to act too soon.")
        return self.labels.index(label)


def service_counts(labels: Sequence[Hashable]) -> ServiceCounts | None:
    """Return how a model's labels count the periods since its service; None if they do not."""
    if not _COUNT.fullmatch(str(labels[-1])):
        return None
    counts = [int(found[1]) for label in labels if (found := _COUNT.fullmatch(str(label)))]
    return ServiceCounts(labels, len(labels) - len(counts), min(counts), max(counts))


def spaced(bandit: Bandit, cooldown: int, every: int | None) -> Bandit:
    """Return the model in which a gear above 0 waits for over `cooldown` periods after the last, and at most
    `every`.
    """
    if service_counts(bandit.states) is not None:
        raise ModelError("The model counts the periods since its service already. Use served_every(..., cooldown=...).")
    count, longest = bandit.n_states, every or cooldown + 1
    require_memory(200 * longest * transition_count(bandit), f"Counting {longest:,} periods", "Use fewer.")
    ago = np.roll(np.arange(1, longest + 1), every is None)  # by block of states, with the plain ones first
    block_of, moves = np.argsort(ago), given_transitions(bandit)
    available = np.tile(bandit.available, (longest, 1, 1))
    available[ago <= cooldown, :, 1:] = False
    if every is not None:
        available[-1, bandit.controllable, 0] = False
    block, entry = np.nonzero(available[:, moves.state, moves.gear])
    gear, state = moves.gear[entry], block * count + moves.state[entry]
    next_state = block_of[np.where(gear > 0, 0, np.minimum(ago[block], longest - 1))] * count + moves.next_state[entry]
    labels = [*bandit.states, *(_label(label, periods) for periods in ago[1:] for label in bandit.states)]
    available = available.reshape(-1, bandit.n_gears)
    is_kept = _can_wait(labels, count, available, state, gear, next_state)
    place, is_entry = np.cumsum(is_kept) - 1, is_kept[state]
    listed = gear[is_entry], place[state[is_entry]], place[next_state[is_entry]], moves.probability[entry[is_entry]]
    cost, resource = (np.tile(as_given(bandit, name), (longest, 1))[is_kept] for name in ("cost", "resource"))
    return Bandit(
        Entries(bandit.n_gears, int(is_kept.sum()), *listed),
        cost,
        resource,
        discount=as_given(bandit, "discount"),
        states=[label for label, stays in zip(labels, is_kept, strict=True) if stays],
        gears=bandit.gears,
        available=available[is_kept],
        ordered=bandit.ordered,
    )


def _can_wait(labels: list[Hashable], plain: int, available: Array, state: Array, gear: Array, to: Array) -> Array:
    """Return the states that never meet a compulsory gear within a cooldown. Service must lead only to those."""
    is_stuck = available.sum(axis=1) == 0
    while (leads := is_stuck[to] & ~is_stuck[state] & (gear == 0)).any():
        is_stuck[state[leads]] = True
    stuck = first_true(is_stuck & (np.isin(np.arange(len(labels)), to[gear > 0]) | (np.arange(len(labels)) < plain)))
    if stuck is not None:
        raise ModelError(
            f"From the state {quoted(labels[stuck])}, acting may become compulsory before the cooldown is over. "
            "Shorten it, or allow gear 0 there."
        )
    return ~is_stuck
