"""What a fleet policy is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mgbopt.bandit.description import Limits
from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import InexactWarning, warn
from mgbopt.fleet.model import Fleet
from mgbopt.fleet.problem import Problem
from mgbopt.support.display import counted
from mgbopt.support.types import Array

Rule: TypeAlias = Callable[..., ArrayLike]


class Choice(NamedTuple):
    """One period's gears, or counts by gear; and the most by which their total score may be short of the best."""

    gears: Array
    shortfall: float = 0.0


def warn_of_shortfall(shortfall: float, periods: int = 1) -> None:
    """Say that a search stopped at its limit, if it did."""
    if shortfall > 0:
        warn(
            f"The search for the best gears reached its limit in {counted(periods, 'period')}. The gears keep every "
            f"constraint, and a period's total score is short of the best by at most {shortfall:.3g}.",
            InexactWarning,
        )


class SearchRule(ABC):
    """A rule that searches for the best gears, and knows when it may have stopped short of them."""

    problem: Problem

    def serves(self, problem: Problem) -> bool:
        """Return whether the rule's tables have this problem's layout.

        Compiled code would read past the end of any others.
        """
        built_for = self.problem
        is_alike = built_for.kinds.cost.shape == problem.kinds.cost.shape
        return built_for is problem or (is_alike and np.array_equal(built_for.first_row, problem.first_row))

    @abstractmethod
    def choose(self, states: Array, period: int) -> Choice:
        """Return one period's gears, for valid positions. Raises `InfeasibleError`."""

    def __call__(self, states: Array, period: int = 0) -> Array:
        """Return one period's gears, with a warning if they may not be the best."""
        gears, shortfall = self.choose(states, period)
        warn_of_shortfall(shortfall)
        return gears


class PlanRule(SearchRule):
    """A rule that follows limits on average.

    Attributes:
        aim: the limits that it steers to, which may be tighter than the fleet's.
        seconds: a rough estimate of one period's time.
    """

    aim: Limits
    seconds: float

    @abstractmethod
    def choose(self, states: Array, period: int, used: Array | None = None) -> Choice:
        """Return one period's gears, given each constraint's total so far."""


class FleetPolicy(ABC):
    """A way to run a fleet. Subclass it, or pass a plain function `(fleet, states) -> gears` in its place.

    Such a function may also have the arguments `period` and `seed`; and `used`, as in `allocate`.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> class Turns(mg.FleetPolicy):
        ...     def prepare(self, fleet, start):
        ...         return mg.policies.turns_rule(fleet)
        >>> print(mg.allocate(fleet, [1, 1, 1], Turns()))
        [1 1 0]
    """

    ruled_out_by: frozenset[Verdict] = frozenset()
    """The verdicts of projects that it cannot run."""

    @property
    def name(self) -> str:
        """The label in results and figures."""
        return type(self).__name__.lower()

    @abstractmethod
    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Do the work that is needed once, and return the rule: a function from states to gears.

        States, gears and `start` are integer arrays with one position a project. The rule must depend on the
        states alone, unless it has an argument named `period`, from 0, or `seed`, for its own random numbers. It
        must keep every constraint; each of its answers is checked.
        """


PolicyLike: TypeAlias = str | FleetPolicy | Callable[..., ArrayLike]
