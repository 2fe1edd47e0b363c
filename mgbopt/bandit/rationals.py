"""A model's numbers as rationals: what its floats stand for. Every computation past doubles starts from these."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from gmpy2 import mpq
from scipy.linalg import blas

from mgbopt.bandit.gears import with_lowest_for_missing
from mgbopt.bandit.model import Bandit, dense_if_small, holds_long_fractions, listed_transitions
from mgbopt.support.rational import SAME_CHANCE, intended_fraction, intended_fractions, simple_ratio
from mgbopt.support.types import Array

NEARLY_CERTAIN = 0.99  # such a probability has lost the digits of the others in its row
_RARE_STEPS = 4  # so many of the rarest transitions in a row are taken to matter


class ExactModel(NamedTuple):
    """`ExactModel` is a model in rationals. `rows[state, gear]` maps next states to chances that sum to 1."""

    discount: Any
    rows: dict[tuple[int, int], dict[int, Any]]
    cost: Array
    resource: Array

    def row(self, state: int, gear: int) -> dict[int, Any]:
        """Return the chances of the next states. A missing gear has those of the lowest gear."""
        present = next(tried for tried in (gear, *range(self.cost.shape[1])) if (state, tried) in self.rows)
        return self.rows[state, present]


def exact_model(bandit: Bandit) -> ExactModel:
    """Read the model's floats, or take the fractions that it was given."""
    given = bandit._fractions["transitions"]
    rows: dict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
    for gear, state, to, probability in zip(*(part.tolist() for part in listed_transitions(bandit)[2:6]), strict=True):
        rows[state, gear][to] = mpq(given.get((gear, state, to)) or intended_fraction(probability))
    twins = twin_gears(bandit).tolist()
    for (state, gear), row in rows.items():
        twin = rows[state, twins[state][gear]]
        row.update(zip(list(row), _summing_to_one(list(row.values())), strict=True) if twin is row else twin)
    return ExactModel(exact_discount(bandit), dict(rows), exact_table(bandit, "cost"), exact_table(bandit, "resource"))


def twin_gears(bandit: Bandit) -> Array:
    """Return, as `[state][gear]`, the lowest gear with the same chances, or ones that differ only by rounding.

    So 0.7 p + 0.3 p counts as p. A model with fractions that its floats cannot hold has no such twins.
    """
    rows, has = dense_if_small(bandit), bandit.available
    twins = np.tile(np.arange(bandit.n_gears), (bandit.n_states, 1))
    probe = 2 + np.sin(np.arange(bandit.n_states))  # only rows that give it one mean need be compared
    means = [matrix @ probe if sp.issparse(matrix) else blas.dgemv(1, matrix.T, probe, trans=1) for matrix in rows]
    for lower, gear in reversed(list(combinations(range(bandit.n_gears), 2))):
        states = np.flatnonzero((np.abs(means[lower] - means[gear]) < 1e-12) & has[:, lower] & has[:, gear])
        if len(states) and not holds_long_fractions(bandit):
            first, second = rows[lower][states], rows[gear][states]
            twins[states[(abs(first - second) > SAME_CHANCE * second).sum(axis=1) == 0], gear] = lower
    return twins


def exact_discount(bandit: Bandit) -> Any:
    """Return the model's discount as a rational."""
    return mpq(bandit._fractions["discount"][()])


def exact_amount(amount: float, bandits: Sequence[Bandit]) -> Any:
    """Return an amount of resource, such as a budget, in the unit in which these models' resources are read."""
    for bandit in bandits:
        if amount > 0 and bandit.resource.any():
            least = np.where(bandit.resource > 0, bandit.resource, np.inf).argmin()
            if ratio := simple_ratio(amount, bandit.resource.flat[least]):
                return mpq(ratio) * exact_table(bandit, "resource").flat[least]
    return mpq(intended_fraction(amount))


def exact_table(bandit: Bandit, name: str) -> Array:
    """Return the model's cost or resource, as a table of rationals."""
    floats = getattr(bandit, name).ravel().tolist()
    read = {value: mpq(fraction) for value, fraction in intended_fractions(floats).items()}
    table = np.array([read[value] for value in floats], dtype=object).reshape(bandit.cost.shape)
    for pair, fraction in bandit._fractions[name].items():
        table[pair] = mpq(fraction)
    return with_lowest_for_missing(table, bandit.available)


def exact_distribution(weights: Array) -> list[Any]:
    """Return these probabilities as rationals that sum to 1."""
    return _summing_to_one([mpq(intended_fraction(weight)) for weight in weights.tolist()])


def span_of(bandit: Bandit) -> float:
    """Return the powers of ten between the model's largest effects and its finest."""
    positive = [matrix.data if sp.issparse(matrix) else matrix[matrix > 0] for matrix in bandit.transitions]
    rarest = np.array([min(part.min() for part in positive)])
    return float(spans(rarest, bandit.cost[None], bandit.resource[None], bandit.discount)[0])


def spans(rarest: Array, cost: Array, resource: Array, discount: float) -> Array:
    """Return `span_of` for each project of a stack, given its least positive probability."""
    digits = -min(cost.shape[1], _RARE_STEPS) * (np.log10(rarest) + np.log10(discount)) - np.log10(1 - discount or 1)
    for table in (cost, resource):
        entries = np.sort(np.pad(table.reshape(len(table), -1), ((0, 0), (0, 1))), axis=1)
        with np.errstate(over="ignore"):
            gaps = np.diff(entries, axis=1)
        largest = np.maximum(entries[:, -1], -entries[:, 0])
        largest[largest == 0] = 1
        digits += np.log10(largest) - np.log10(np.where(gaps > 0, gaps, largest[:, None]).min(axis=1))
    return digits


def _summing_to_one(probabilities: list[Any]) -> list[Any]:
    total, largest = sum(probabilities), max(probabilities)
    if total == 1:
        return probabilities
    if largest > NEARLY_CERTAIN:
        return [p + 1 - total if p == largest else p for p in probabilities]
    return [p / total for p in probabilities]
