"""What a fleet policy is."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeAlias

from mgbopt.bandit.verdicts import Verdict
from mgbopt.fleet.model import Fleet
from mgbopt.support.types import Array

Rule: TypeAlias = Callable[[Array], Any]


class FleetPolicy(ABC):
    """A way to run a fleet. Subclass it, or pass a plain function `(fleet, states) -> gears` in its place."""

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
        states alone, and keep within the budget; each of its answers is checked.
        """


PolicyLike: TypeAlias = str | FleetPolicy | Callable[[Fleet, Array], Any]
