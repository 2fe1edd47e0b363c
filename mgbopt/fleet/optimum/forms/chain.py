"""A fleet as one Markov decision process: what the solvers need of it, in whichever form its states are held."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.policy_iteration import Screen
from mgbopt.bandit.chain.solver import Chain
from mgbopt.bandit.chain.structure import expectation
from mgbopt.bandit.rationals import exact_discount
from mgbopt.bandit.tolerances import EPSILON, relative_error
from mgbopt.fleet.optimum.forms.counts import Blocks
from mgbopt.fleet.problem import Problem
from mgbopt.support.types import Array


def narrowest(count: int) -> Any:
    """Return the least signed integer type that holds so many positions."""
    return np.min_scalar_type(-count - 1)


class Step(NamedTuple):
    """One joint move, exactly: the weight of a period's costs in it, and its discount."""

    weight: Any
    discount: Any


def exact_step(problem: Problem) -> Step:
    """Return the criterion's `tick` in rationals."""
    return Step(*problem.criterion.tick(exact_discount(problem.bandit(0))))


class JointChain(ABC):
    """The joint problem, with `count` joint states.

    Attributes:
        on_counts: whether identical projects are only counted. Their states then ascend.
        blocks: how the joint states are numbered, if `states` is not in ascending order.
        earliest: over a horizon, the first period in which each state can be met; None if all can be at once.
        dtype: the type of its values: float, or object for wide floats.
    """

    problem: Problem
    count: int
    on_counts = False
    blocks: Blocks | None = None
    earliest: Array | None = None
    dtype: type = float

    @property
    @abstractmethod
    def states(self) -> Array:
        """The `[joint state][project]` table of states."""

    @abstractmethod
    def position(self, states: Array) -> int:
        """Return the joint state that has these states, one for each project."""

    def start_of(self, rows: Array) -> int:
        """Return the joint state in which the projects are in these rows."""
        return self.position(rows - self.problem.first_row)

    @abstractmethod
    def follow(self, gears: Array) -> None:
        """From now on allow only these `[joint state][project]` gears, and none where they are negative."""

    @abstractmethod
    def sweep(self, values: Array, period: int = 0, gears: Array | None = None) -> Array:
        """Return the least cost now plus discounted value next, infinite where no gears fit; and fill in `gears`."""

    @cached_property
    def unit(self) -> Any:
        """The relative error of one sweep: a rounding for each term of each project's expectation."""
        kinds = self.problem.kinds
        terms = np.maximum.reduceat(np.diff(kinds.transitions.indptr), kinds.offsets[:-1] * kinds.cost.shape[1])
        return float(EPSILON * (self.problem.copies @ (terms + 4)))

    @cached_property
    def discount(self) -> Any:
        """The discount of one joint move."""
        return self.problem.criterion.tick()[1]

    @cached_property
    def cancelling(self) -> Array:
        """For each joint state, the most by which the sizes of its projects' costs exceed the size of their sum."""
        cost = self.problem.kinds.cost
        gains, losses = (self.summed(np.maximum(sign * cost, 0).max(axis=1)) for sign in (-1, 1))
        return 2 * self.problem.criterion.tick()[0] * np.minimum(gains, losses)

    def summed(self, by_row: Array) -> Array:
        """Return, for each joint state, the sum of a number for each project's row."""
        return by_row[self.problem.first_row + self.states].sum(axis=1)

    def new_gears(self, periods: int = 1) -> Array:
        """Return a blank `[period][joint state][project]` table."""
        return np.zeros((periods, self.count, len(self.problem)), dtype=narrowest(self.problem.kinds.cost.shape[1]))


class Moves(NamedTuple):
    """Distributions of the next joint state. In wide floats, `matrix` holds each entry's place in `wide`, from 1."""

    matrix: Any
    wide: Array | None = None

    def expect(self, values: Array) -> Array:
        """Return each line's expectation of the values, which may be infinite."""
        if self.wide is not None:
            products = self.wide[self.matrix.data - 1] * values[self.matrix.indices]
            return np.add.reduceat(products, self.matrix.indptr[:-1]) if len(products) else products
        return self.matrix @ values if sp.issparse(self.matrix) else expectation(self.matrix, values)

    def among(self, kept: Array) -> "Moves":
        """Return the lines and columns of the joint states that a mask keeps."""
        return self if kept.all() else self._replace(matrix=self.matrix[kept][:, kept])

    def factorised(self, discount: Any) -> Chain:
        """Return the Markov chain that has these lines."""
        return Chain(self.matrix, discount, None if self.wide is None else self.wide[self.matrix.data - 1])


class ExplicitChain(JointChain):
    """A form that can write out a policy's transitions, as policy iteration needs. A *choice* numbers an action."""

    @abstractmethod
    def best(
        self, values: Array, is_charged: bool = True, screen: Screen | None = None, period: int = 0
    ) -> tuple[Array, Array]:
        """Return `sweep`'s totals, perhaps without the costs or with a screen; and the choice that gives each."""

    @abstractmethod
    def gears_of(self, choice: Array, period: int = 0) -> Array:
        """Return the `[joint state][project]` gears of these choices."""

    @abstractmethod
    def moves_of(self, choice: Array) -> tuple[Moves, Array]:
        """Return the transitions and the costs of these choices."""

    @cached_property
    def unit(self) -> Any:
        """The relative error of one sweep, or of one sum over all joint states."""
        return super().unit + relative_error(self.count)

    def sweep(self, values: Array, period: int = 0, gears: Array | None = None) -> Array:
        """Return the least totals, and fill in the `gears` that give them."""
        totals, choice = self.best(values, period=period)
        if gears is not None:
            gears[:] = self.gears_of(choice, period)
        return totals


def sums_onward(uses: Array) -> Array:
    """Return, for `[...][project][constraint]` uses, their sums from each project on; and zeros after the last."""
    padded = np.concatenate([uses, np.zeros((*uses.shape[:-2], 1, uses.shape[-1]))], axis=-2)
    return padded[..., ::-1, :].cumsum(axis=-2)[..., ::-1, :].copy()
