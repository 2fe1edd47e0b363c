"""A fleet's relaxation in plain terms: all that the LP road is told of a fleet."""

from typing import Any, NamedTuple, Protocol, runtime_checkable

from mgbopt.bandit.model import Bandit
from mgbopt.support.types import Array


class Block(NamedTuple):
    """So many `copies` of one project, and the share of them that starts in each state."""

    kind: int
    bandit: Bandit
    copies: int
    start: Array


class Description(NamedTuple):
    """The kinds of project that a fleet has, and their budget a period."""

    blocks: list[Block]
    budget: float
    discount: float

    @property
    def periods(self) -> float:
        """What an amount a period is multiplied by to make a total."""
        return 1 if self.discount == 1 else 1 / (1 - self.discount)


@runtime_checkable
class Describable(Protocol):
    """A fleet, as the LP road sees it."""

    def transition_count(self) -> int:
        """The number of positive probabilities in all kinds."""

    def describe(self, start: Any = None) -> Description:
        """The relaxation from these first states."""
