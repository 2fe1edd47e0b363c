"""The distinct projects of a fleet, given as Bandits or as stacked arrays, behind one interface.

Their states are laid end to end, so that one array serves the whole fleet: state j of kind k is *row*
`offsets[k] + j`. As in a `Bandit`, a gear that a row lacks has copies of its lowest gear's entries.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.gears import gears_below, lowest_gears, with_lowest_for_missing
from mgbopt.bandit.model import Bandit, transition_count
from mgbopt.bandit.rules import admit_stack
from mgbopt.bandit.stack import Stack, bandit_at, sliced
from mgbopt.bandit.validation import Labels, falls_out_of_order
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array


class Kinds(ABC):
    """K distinct projects with one discount.

    Attributes:
        offsets: (K + 1,) each kind's first row, and the number of rows.
        cost: `[row][gear]`.
        resource: `[row][gear]`.
        available: `[row][gear]` booleans.
        shapes: (K, 2) each kind's numbers of states and gears.
    """

    discount: float
    offsets: Array
    cost: Array
    resource: Array
    available: Array
    shapes: Array

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @abstractmethod
    def bandit(self, kind: int) -> Bandit:
        """Return one kind as a model."""

    @abstractmethod
    def labels(self, kind: int) -> Labels:
        """Return the names of one kind's states and gears."""

    @abstractmethod
    def distinct_states(self) -> set[Sequence[Hashable]]:
        """Return the lists of state labels that occur."""

    @abstractmethod
    def select(self, kinds: Array) -> "Kinds":
        """Return these kinds, in this order, which may repeat some."""

    @abstractmethod
    def transition_count(self) -> int:
        """Return the number of positive probabilities."""

    @abstractmethod
    def _listed(self) -> tuple[Array, Array, Array, Array]:
        """Return the positive transitions as rows, gears, next rows and probabilities."""

    @cached_property
    def sizes(self) -> Array:
        """Each kind's number of states."""
        return np.diff(self.offsets)

    @cached_property
    def lowest(self) -> Array:
        """Each row's lowest gear."""
        return lowest_gears(self.available)

    @cached_property
    def nearest(self) -> Array:
        """`[row][gear]`: that gear if the row has it; else the nearest below it, or the row's lowest."""
        below = np.maximum(gears_below(self.available), self.lowest[:, None])
        return np.where(self.available, np.arange(self.available.shape[1]), below)

    @cached_property
    def transitions(self) -> sp.csr_array:
        """The next row's distribution after (row, gear), at row·gears + gear; empty for a gear that it lacks."""
        row, gear, to, probability = self._listed()
        rows, gears = self.cost.shape
        is_present = self.available[row, gear]
        places = row[is_present] * gears + gear[is_present], to[is_present]
        return sp.csr_array((probability[is_present], places), (rows * gears, rows))

    @cached_property
    def is_regular(self) -> bool:
        """Whether each row has all the gears up to its highest, with rising resources."""
        higher = self.available[:, 1:]
        return not (higher & ~(self.available[:, :-1] & (self.resource[:, 1:] > self.resource[:, :-1]))).any()

    @cached_property
    def is_unordered(self) -> Array:
        """For each kind, whether some gear uses no more resource than a lower one."""
        faulty_rows = falls_out_of_order(self.resource, self.available).any(axis=1)
        return np.logical_or.reduceat(faulty_rows, self.offsets[:-1])

    def expected_next(self, values: Array) -> Array:
        """Return, as `[row][gear]`, the expectation of one value a row, after one period."""
        expected = (self.transitions @ values).reshape(self.cost.shape)
        return with_lowest_for_missing(expected, self.available)

    def worst_next(self, values: Array) -> Array:
        """Return, as `[row][gear]`, the greatest of one value a row that may follow; inf for a gear that the
        row lacks.
        """
        moves, pairs = self.transitions, np.flatnonzero(self.available)
        table = np.full(self.cost.shape, np.inf)
        table.flat[pairs] = np.maximum.reduceat(values[moves.indices], moves.indptr[pairs])
        return table

    def chain(self, policy: Array) -> sp.csr_array:
        """Return the transitions among all rows under one gear a row."""
        return self.transitions[np.arange(len(policy)) * self.cost.shape[1] + policy]

    def by_row(self, values: Array) -> Array:
        """Return one value a kind, repeated for its rows."""
        return np.repeat(values, self.sizes, axis=0)


class ListedKinds(Kinds):
    """Bandits of any shapes."""

    def __init__(self, bandits: Sequence[Bandit]) -> None:
        self.bandits, self.discount = bandits, bandits[0].discount
        self.offsets = np.cumsum([0, *(bandit.n_states for bandit in bandits)])
        tables = np.zeros((3, self.offsets[-1], max(bandit.n_gears for bandit in bandits)))
        for bandit, first in zip(bandits, self.offsets.tolist(), strict=False):
            given = bandit.cost, bandit.resource, bandit.available
            tables[:, first : first + bandit.n_states, : bandit.n_gears] = given
        self.available, self.shapes = tables[2] > 0, np.array([bandit.cost.shape for bandit in bandits])
        self.cost, self.resource = np.where(self.available, tables[:2], tables[:2, :, :1])

    def bandit(self, kind: int) -> Bandit:
        """Return one kind, as it was given."""
        return self.bandits[kind]

    def labels(self, kind: int) -> Labels:
        """Return the labels of one bandit."""
        return Labels(self.bandits[kind].states, self.bandits[kind].gears)

    def distinct_states(self) -> set[Sequence[Hashable]]:
        """Return the distinct lists of state labels among the bandits."""
        return {bandit.states for bandit in self.bandits}

    def select(self, kinds: Array) -> Kinds:
        """Return these bandits as kinds of their own."""
        return ListedKinds([self.bandits[kind] for kind in kinds.tolist()])

    def transition_count(self) -> int:
        """Count the positive probabilities, model by model."""
        return sum(map(transition_count, self.bandits))

    def _listed(self) -> tuple[Array, Array, Array, Array]:
        parts = []
        for bandit, first in zip(self.bandits, self.offsets, strict=False):
            for gear, matrix in enumerate(bandit.transitions):
                state, to = (
                    matrix.tocoo().coords if bandit.is_sparse else np.divmod(np.flatnonzero(matrix > 0), len(matrix))
                )
                chances = matrix.data if bandit.is_sparse else matrix[state, to]
                parts.append((first + state, np.full(len(state), gear), first + to, chances))
        rows, gears, next_rows, probabilities = map(np.concatenate, zip(*parts, strict=True))
        return rows, gears, next_rows, probabilities


class StackedKinds(Kinds):
    """Stacked arrays, which are copied and checked as `Bandit` would copy and check each."""

    def __init__(self, given: Stack, labels: Labels) -> None:
        count, gears, states, _ = given.transitions.shape
        require_memory(8 * given.transitions.size, f"A fleet of {count:,} different projects", "Use fewer.")
        transitions, cost, resource = (np.array(array, dtype=float, order="C") for array in given[:3])
        available = np.array(given.available, order="C")
        invalid = admit_stack(transitions, cost, resource, available, given.normalize, given.ordered)
        if invalid >= 0:
            bandit_at(given, invalid, invalid)  # raises, in the user's words
        self.stack = Stack(transitions, cost, resource, available, given.start, given.discount, False, given.ordered)
        self.discount, self.offsets, self._labels = given.discount, np.arange(count + 1) * states, labels
        self.shapes = np.broadcast_to((states, gears), (count, 2))
        self.cost, self.resource, self.available = (table.reshape(-1, gears) for table in (cost, resource, available))

    def bandit(self, kind: int) -> Bandit:
        """Return one kind, built on request."""
        bandit = bandit_at(self.stack, kind, kind)
        return bandit if self._labels == (bandit.states, bandit.gears) else bandit.replace(**self._labels._asdict())

    def labels(self, kind: int) -> Labels:
        """Return the labels, which all kinds of a stack share."""
        return self._labels

    def distinct_states(self) -> set[Sequence[Hashable]]:
        """Return the one list of state labels that a stack has."""
        return {self._labels.states}

    def select(self, kinds: Array) -> Kinds:
        """Return these projects of the stack as kinds of their own."""
        is_all = np.array_equal(kinds, np.arange(len(self)))
        return self if is_all else StackedKinds(sliced(self.stack, kinds), self._labels)

    def transition_count(self) -> int:
        """Count the positive probabilities in the stack."""
        return int(np.count_nonzero(self.stack.transitions))

    def _listed(self) -> tuple[Array, Array, Array, Array]:
        transitions = self.stack.transitions
        require_memory(100 * self.transition_count(), "Listing the fleet's transitions", "Use fewer projects.")
        kind, gear, state, to = places = np.nonzero(transitions)
        return self.offsets[kind] + state, gear, self.offsets[kind] + to, transitions[places]
