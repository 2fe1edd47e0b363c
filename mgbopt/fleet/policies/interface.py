"""What a fleet policy is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

from numpy.typing import ArrayLike

from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet
from mgbopt.support.types import Array

Rule: TypeAlias = Callable[..., ArrayLike]


class UnsuitedError(ModelError):
    """A policy cannot keep this fleet's kind of constraint."""


class FleetPolicy(ABC):
    """A way to run a fleet. Subclass it, or pass a plain function `(fleet, states) -> gears` in its place.

    Such a function may also have the arguments `period` and `seed`.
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
