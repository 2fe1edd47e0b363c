"""What the user knows beside the log, and the rows of probabilities that follow from both."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.arguments import by_label
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError
from mgbopt.estimation.pairing import UNKNOWN
from mgbopt.io.tables import cell_text
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import as_list, read_numbers
from mgbopt.support.types import Array

SEEN = 0.5  # observations: over gaps they are expected numbers, and fewer count as none


class Structure(NamedTuple):
    """`Structure` is what the user states. Tables are `[gear][state]`, and rows add an axis for the next state.

    Attributes:
        blank: the gear that an empty cell means, or `UNKNOWN`; `between` is that of a period without a row.
        given: the rows that are not estimated; zero elsewhere.
        is_tied: the rows of an action that resets, which are all the same.
        is_dated: whether the log records each entry into an absorbing state in the period in which it happens.
    """

    blank: int
    between: int
    is_absorbing: Array
    given: Array
    is_tied: Array
    is_dated: bool = False

    @property
    def is_given(self) -> Array:
        """The rows that are known, or of an absorbing state."""
        return np.asarray(self.given.any(axis=2))

    def over_spans(self, rows: Array) -> Array:
        """Return the rows by which unseen periods pass. If absorption is dated, none passes in an absorbing state."""
        return rows * ~self.is_absorbing[:, None] if self.is_dated else rows

    def shared(self, counts: Array) -> Array:
        """Return the counts that bear on each row: none if it is given, and all of its action's if that resets."""
        if not (self.is_given.any() or self.is_tied.any()):
            return counts
        together = (counts * self.is_tied[..., None]).sum(axis=-2, keepdims=True)
        return np.where(self.is_tied[..., None], together, counts * ~self.is_given[..., None])

    def is_unknown(self, counts: Array) -> Array:
        """Return the rows on which nothing bears."""
        return ~self.is_given & (self.shared(counts).sum(axis=-1) < SEEN)

    def settled(self, rows: Array) -> Array:
        """Return these rows, changed in place so that the given ones are as given, and the tied ones alike."""
        for gear in np.flatnonzero(self.is_tied.any(axis=1)):
            tied = np.flatnonzero(self.is_tied[gear])
            rows[..., gear, tied, :] = rows[..., gear, tied[:1], :]
        rows[..., self.is_given, :] = self.given[self.is_given]
        return rows

    def completed(self, rows: Array, counts: Array) -> Array:
        """Complete the rows in place: an unknown one acts like its state's others, by their pooled counts, or else
        stays.
        """
        is_unknown, rows = self.is_unknown(counts), self.settled(rows)
        weights = np.where(is_unknown, 0, np.maximum(counts.sum(axis=2), 1e-9))
        weights = np.where((weights * ~self.is_tied).any(axis=0), weights * ~self.is_tied, 0)
        for gear, state in np.argwhere(is_unknown).tolist():
            if (by_gear := weights[:, state]).any():
                rows[..., gear, state, :] = np.einsum("g,...gk->...k", by_gear / by_gear.sum(), rows[..., state, :])
            else:
                rows[..., gear, state, :] = np.arange(len(self.is_absorbing)) == state
        return rows

    def frequencies(self, counts: Array) -> Array:
        """Return the rows under which these pooled counts are likeliest."""
        shared = self.shared(counts)
        return self.completed(shared / np.maximum(shared.sum(axis=2, keepdims=True), 1e-300), counts)


def read_structure(labels: Labels, blank: Any, between: Any, resets: Any, absorbing: Any, known: Any) -> Structure:
    """Return the stated structure, from the arguments of `estimate`."""
    states, gears = len(labels.states), len(labels.gears)
    is_absorbing = np.zeros(states, dtype=bool)
    is_reset = np.zeros(gears, dtype=bool)
    given = np.zeros((gears, states, states))
    is_absorbing[[_place(label, labels.states, "state", "absorbing") for label in as_list(absorbing)]] = True
    is_reset[[_place(label, labels.gears, "action", "resets") for label in as_list(resets)]] = True
    given[:, is_absorbing] = np.eye(states)[is_absorbing]
    is_by_pair = isinstance(known, Mapping) and all(isinstance(k, tuple) and len(k) == 2 for k in known)
    if known is not None and not is_by_pair:
        raise ModelError('known must be a dict of rows by state and action, as in {("crisis", "none"): {"crisis": 1}}.')
    for (state, action), row in (known or {}).items():
        place = _place(action, labels.gears, "action", "known"), _place(state, labels.states, "state", "known")
        if is_absorbing[place[1]]:
            raise ModelError(f"The state {quoted(state)} is absorbing, so it takes no known row.")
        given[place] = _read_row(row, labels.states, f"The known row of state {quoted(state)}, action {quoted(action)}")
    usual = (
        UNKNOWN if label is None else _place(label, labels.gears, "action", option)
        for label, option in ((blank, "blank"), (between, "between"))
    )
    return Structure(next(usual), next(usual), is_absorbing, given, is_reset[:, None] & ~given.any(axis=2))


def _place(label: Any, labels: Sequence[Hashable], noun: str, option: str) -> int:
    texts = [cell_text(label) for label in labels]
    if cell_text(label) not in texts:
        raise ModelError(f"{option} names the {noun} {quoted(label)}, which is not among {listing(labels)}.")
    return texts.index(cell_text(label))


def _read_row(row: Any, states: Sequence[Hashable], name: str) -> Array:
    if (entries := by_label(row)) is None:
        chances = read_numbers(row, name)[0]
    else:
        places = np.array([_place(label, states, "state", "known") for label in entries], dtype=int)
        chances = np.bincount(places, read_numbers(list(entries.values()), name)[0], len(states))
    if chances.shape != (len(states),) or not (chances >= 0).all() or abs(chances.sum() - 1) > 1e-6:
        raise ModelError(f"{name} must give the next states probabilities that sum to 1.")
    return chances / chances.sum()
