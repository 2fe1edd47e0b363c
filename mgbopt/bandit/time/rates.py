"""A model in continuous time, and its uniformisation: a clock ticks at a steady rate, and some ticks move nothing."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.reading import read_transitions
from mgbopt.bandit.validation import Labels, read_available, read_table
from mgbopt.errors import ModelError
from mgbopt.support.numbers import first_true, read_numbers
from mgbopt.support.types import Array, Number


class Rates(NamedTuple):
    """Checked rates by gear, without their diagonals; and the charges per unit of time."""

    jumps: list[sp.csr_array]
    cost: Array
    resource: Array
    is_dense: bool
    options: dict[str, Any]

    @property
    def fastest(self) -> float:
        """The highest total rate out of a state."""
        return max(float(jump.sum(axis=1).max()) for jump in self.jumps)

    def uniformised(self, clock: float, discount: Number, period: float) -> Bandit:
        """Return the model from tick to tick, in which each tick is charged for the time `period`."""
        transitions: Any = [jump / clock + sp.diags_array(1 - jump.sum(axis=1) / clock) for jump in self.jumps]
        if self.is_dense:
            transitions = [matrix.toarray() for matrix in transitions]
        return Bandit(transitions, period * self.cost, period * self.resource, discount=discount, **self.options)


def read_rates(
    rates: Any,
    cost: Any,
    resource: Any = None,
    *,
    controllable: Any = None,
    states: Any = None,
    gears: Any = None,
    available: Any = None,
    ordered: bool = True,
) -> Rates:
    """Return checked rates, from the arguments of `models.from_rates`."""
    given = read_transitions(rates)[0]
    labels = Labels.read(states, gears, (given[0].shape[0], len(given)))
    cost = read_table(cost, "cost", labels)[0]
    has, jumps = read_available(available, controllable, cost.shape), []
    for gear, of_gear in enumerate(given):
        matrix = sp.coo_array(of_gear)
        used = (has[:, gear] & (cost[:, gear] != np.inf))[matrix.row]
        stays, moves = used & (matrix.row == matrix.col), used & (matrix.row != matrix.col)
        jump = sp.csr_array((matrix.data[moves], (matrix.row[moves], matrix.col[moves])), matrix.shape)
        if (k := first_true(moves & ~(np.isfinite(matrix.data) & (matrix.data >= 0)))) is not None:
            raise ModelError(
                f"A rate from {labels.place(matrix.row[k], gear)} is {matrix.data[k]}. Give one from 0 up."
            )
        if (k := first_true(stays & ~np.isclose(matrix.data, -jump.sum(axis=1)[matrix.row], 1e-6, 0))) is not None:
            raise ModelError(
                f"The diagonal rate of {labels.place(matrix.row[k], gear)} is {matrix.data[k]}. "
                "It must be 0, or minus the sum of the row's other rates."
            )
        jumps.append(jump)
    used_up = read_numbers(np.arange(len(given)) if resource is None else resource, "resource")[0]
    options = {"available": has, "ordered": ordered} | labels._asdict()
    return Rates(jumps, cost, used_up, isinstance(given, np.ndarray), options)


def marked_as_uniformised(bandit: Bandit) -> Bandit:
    """Remember that a new model was given by its rates."""
    bandit.__dict__["_has_rates"] = True
    return bandit


def was_uniformised(bandit: Bandit) -> bool:
    """Return whether the model's periods are the ticks of a clock."""
    return "_has_rates" in bandit.__dict__
