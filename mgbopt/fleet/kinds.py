"""The distinct projects of a fleet, given as Bandits or as stacked arrays, behind one interface.

Their states are laid end to end, so that one array serves the whole fleet: state j of kind k is *row*
`offsets[k] + j`. Tables are padded to the most gears by repeating each row's top gear.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit import Bandit, transition_count
from mgbopt.engines.batched import Stack
from mgbopt.index.batch import Workers, solve_bandits, solve_stack
from mgbopt.index.batch_result import BatchResult
from mgbopt.index.stacks import bandit_at
from mgbopt.memory import require_memory
from mgbopt.types import Array
from mgbopt.validation import ROW_SUM_ROUNDING


class Kinds(ABC):
    """K distinct projects with one discount.

    Attributes:
        offsets: (K + 1,) each kind's first row, and the number of rows.
        top: each row's highest gear.
        cost: `[row][gear]`.
        resource: `[row][gear]`.
    """

    discount: float
    offsets: Array
    top: Array
    cost: Array
    resource: Array

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @abstractmethod
    def bandit(self, kind: int) -> Bandit:
        """One kind as a model."""

    @abstractmethod
    def solve(self, start: Array, workers: Workers) -> BatchResult:
        """Every kind's path. `start` has each kind's distribution in its rows."""

    @abstractmethod
    def transition_count(self) -> int:
        """The number of positive probabilities."""

    @abstractmethod
    def _listed(self) -> tuple[Array, Array, Array, Array]:
        """The positive transitions as rows, gears, next rows and probabilities."""

    @cached_property
    def transitions(self) -> sp.csr_array:
        """The next row's distribution after (row, gear), at row·gears + gear; empty for a gear that it lacks."""
        row, gear, to, probability = self._listed()
        rows, gears = self.cost.shape
        own = gear <= self.top[row]
        return sp.csr_array((probability[own], (row[own] * gears + gear[own], to[own])), (rows * gears, rows))

    def expected_next(self, values: Array) -> Array:
        """`[row][gear]`: the expectation of one value a row, after one period."""
        return self.padded((self.transitions @ values).reshape(self.cost.shape))

    def padded(self, table: Array) -> Array:
        """A `[row][gear]` table with each row's top gear repeated in the gears that it lacks."""
        gears = np.arange(table.shape[1])
        return np.where(gears > self.top[:, None], table[np.arange(len(table)), self.top][:, None], table)


class ListedKinds(Kinds):
    """Bandits of any shapes."""

    def __init__(self, bandits: Sequence[Bandit]) -> None:
        self._bandits, self.discount = bandits, bandits[0].discount
        self.offsets = np.cumsum([0, *(bandit.n_states for bandit in bandits)])
        self.top = np.concatenate([bandit.top_policy for bandit in bandits])
        tables = np.zeros((2, self.offsets[-1], max(bandit.n_gears for bandit in bandits)))
        for bandit, first in zip(bandits, self.offsets.tolist(), strict=False):
            tables[:, first : first + bandit.n_states, : bandit.n_gears] = bandit.cost, bandit.resource
        self.cost, self.resource = map(self.padded, tables)

    def bandit(self, kind: int) -> Bandit:
        """One kind, as it was given."""
        return self._bandits[kind]

    def solve(self, start: Array, workers: Workers) -> BatchResult:
        """Solve the list."""
        return solve_bandits(self._bandits, np.split(start, self.offsets[1:-1]), workers)

    def transition_count(self) -> int:
        """Count them model by model."""
        return sum(map(transition_count, self._bandits))

    def _listed(self) -> tuple[Array, Array, Array, Array]:
        parts = []
        for bandit, first in zip(self._bandits, self.offsets, strict=False):
            for gear, matrix in enumerate(bandit.transitions):
                state, to = matrix.nonzero()
                parts.append((first + state, np.full(len(state), gear), first + to, matrix[state, to]))
        rows, gears, next_rows, probabilities = map(np.concatenate, zip(*parts, strict=True))
        return rows, gears, next_rows, probabilities


class StackedKinds(Kinds):
    """Valid stacked arrays, which are copied as `Bandit` would copy them."""

    def __init__(self, stack: Stack) -> None:
        count, gears, states, _ = stack.transitions.shape
        require_memory(8 * stack.transitions.size, f"A fleet of {count:,} different projects", "Use fewer.")
        transitions, cost, resource = (np.array(array, dtype=float, order="C") for array in stack[:3])
        by_state, fixed = transitions.swapaxes(1, 2), ~stack.controllable.astype(bool)
        for table in (by_state, cost, resource):
            table[fixed] = table[fixed][:, :1]
        sums = transitions @ np.ones(states)
        inexact = np.abs(sums - 1) > ROW_SUM_ROUNDING
        transitions[inexact] /= sums[inexact, None]
        free = resource[..., 1] > resource[..., 0]  # in a valid project, only a state without choice is flat
        self._stack = Stack(transitions, cost, resource, free, stack.start, stack.discount, False)
        self.discount, self.offsets = stack.discount, np.arange(count + 1) * states
        self.top = free.ravel() * (gears - 1)
        self.cost, self.resource = cost.reshape(-1, gears), resource.reshape(-1, gears)

    def bandit(self, kind: int) -> Bandit:
        """One kind, built on request."""
        return bandit_at(self._stack, kind, kind)

    def solve(self, start: Array, workers: Workers) -> BatchResult:
        """Solve the stack."""
        return solve_stack(self._stack._replace(start=start.reshape(len(self), -1)), workers)

    def transition_count(self) -> int:
        """Count them in the stack."""
        return int(np.count_nonzero(self._stack.transitions))

    def _listed(self) -> tuple[Array, Array, Array, Array]:
        transitions = self._stack.transitions
        require_memory(100 * self.transition_count(), "Listing the fleet's transitions", "Use fewer projects.")
        kind, gear, state, to = places = np.nonzero(transitions)
        return self.offsets[kind] + state, gear, self.offsets[kind] + to, transitions[places]
