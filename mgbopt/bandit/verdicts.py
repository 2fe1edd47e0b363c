"""The answers to "is this model indexable?", which the path and the LP both give."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

from mgbopt.support.types import Array


class Verdict(StrEnum):
    """How a model's optimal gears move as the price rises.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> mg.compute_index(machine).verdict == mg.Verdict.INDEXABLE == "indexable"
        True
    """

    INDEXABLE = "indexable"
    """Each state passes through every gear, from the highest down: the paper's Definition 1."""
    MONOTONE = "monotone"
    """No state's lowest optimal gear ever rises, but a gear is never optimal, or two tie over an interval."""
    NOT_INDEXABLE = "not_indexable"
    """In some state the optimal gear rises with the price."""
    UNDECIDED = "undecided"
    """Rounding hides the answer, and the model is too large for more digits."""


@dataclass(frozen=True)
class Witness:
    """Proof that a model is not indexable: in `state`, the higher of `gears` is optimal at the higher price.

    Example:
        >>> import mgbopt as mg
        >>> witness = mg.compute_index(mg.models.verdict_example("not_indexable")).witness
        >>> witness.state, witness.gears
        (0, (0, 1))
    """

    state: int
    prices: tuple[float, float]
    gears: tuple[int, int]


class ClaimedPath(NamedTuple):
    """The policy `first`, and its changes: `states[c]` takes `gears[c]` at `prices[steps[c]]`. Both of those ascend."""

    first: Array
    prices: Array
    steps: Array
    states: Array
    gears: Array
