"""What value iteration needs of a joint problem, however its states are held."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from mgbopt.fleet.optimum.counts import Blocks
from mgbopt.fleet.problem import Problem
from mgbopt.support.types import Array


def narrowest(count: int) -> Any:
    """The least signed type that holds so many positions."""
    return np.min_scalar_type(-count - 1)


class Sweeps(ABC):
    """A joint problem with `count` joint states.

    Attributes:
        on_counts: whether identical projects are only counted. Their states then ascend.
        blocks: how the counts are numbered, if `states` is not in ascending order.
        earliest: over a horizon, the first period in which each state can be met; None if all can be at once.
    """

    problem: Problem
    count: int
    on_counts = False
    blocks: Blocks | None = None
    earliest: Array | None = None

    @property
    @abstractmethod
    def states(self) -> Array:
        """`[joint state][project]`."""

    @abstractmethod
    def position(self, states: Array) -> int:
        """The joint state of one state a project."""

    @abstractmethod
    def follow(self, gears: Array) -> None:
        """From now on allow only these `[joint state][project]` gears; none where they are negative."""

    @abstractmethod
    def sweep(self, values: Array, period: int = 0, gears: Array | None = None) -> Array:
        """The least cost now plus discounted value next; infinite where no gears fit. Fills in the best `gears`."""

    def summed(self, by_row: Array) -> Array:
        """For each joint state, the sum of a number for each project's row."""
        return by_row[self.problem.first_row + self.states].sum(axis=1)

    def new_gears(self, periods: int = 1) -> Array:
        """A `[period][joint state][project]` table."""
        return np.zeros((periods, self.count, len(self.problem)), dtype=narrowest(self.problem.kinds.cost.shape[1]))
