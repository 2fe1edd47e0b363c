"""Sweeps over the counts of identical projects, by the search that small fleets use."""

import numpy as np

from mgbopt.fleet.optimum.counts import lay_out, partition, position_of
from mgbopt.fleet.optimum.joint import Joint
from mgbopt.fleet.optimum.sweeps import Sweeps
from mgbopt.fleet.problem import Problem
from mgbopt.support.types import Array


class Counted(Sweeps):
    """In discrete time, on one thread."""

    on_counts = True

    def __init__(self, problem: Problem) -> None:
        self._joint = Joint(problem, lay_out(problem, partition(problem, True)))
        self.problem, self.blocks, self.count = problem, self._joint.blocks, len(self._joint.states)
        self._only: Array | None = None

    @property
    def states(self) -> Array:
        """In the order of the blocks."""
        return self._joint.states

    def position(self, states: Array) -> int:
        """By the blocks."""
        return position_of(self._joint.blocks, states)

    def follow(self, gears: Array) -> None:
        """As groups, ascending."""
        self._only = np.where(gears < 0, -1, np.sort(self._joint.groups_of(gears), axis=1))

    def sweep(self, values: Array, period: int = 0, gears: Array | None = None) -> Array:
        """An infinite value is screened out, as it would turn into NaN at a weight of 0."""
        is_infinite, zero = np.isinf(values), np.zeros(len(values))
        columns = [np.where(is_infinite, 0, values), zero, zero + is_infinite, zero][: 2 + 2 * is_infinite.any()]
        best, choice = self._joint.sweep(period, columns, only=self._only, is_strict=True)
        if gears is not None:
            gears[:] = self._joint.gears_of(self._joint.recover(period, choice))
        return best
