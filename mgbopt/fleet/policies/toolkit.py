"""The parts from which policies are built: ours, and yours. It is public as `mgbopt.policies`.

The states of a fleet's distinct projects are laid end to end as *rows*, and every table here has a line for each
row. If the projects are all alike, the rows are their states. A rule made here runs without Python in `simulate`.
"""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mgbopt.bandit.arguments import read_price
from mgbopt.bandit.tolerances import finest
from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies import rules
from mgbopt.fleet.policies.interface import Rule
from mgbopt.support.numbers import read_numbers
from mgbopt.support.types import Array

__all__ = ["Rows", "indices", "knapsack_rule", "priority_rule", "remember", "rows", "values_at"]

Value = TypeVar("Value")

_FOR_EVER = 1e6  # periods: what a lasting loss counts for
_TIE_BREAK = 1e-9  # a share of a gear's own price


class Rows(NamedTuple):
    """A fleet's data by row. The arrays are read-only.

    Attributes:
        cost: `[row][gear]`. A gear that a row lacks has gear 0's entries.
        resource: `[row][gear]`.
        available: `[row][gear]` booleans.
        first: for each project, the row of its state 0.
        expected_next: from one value a row, its `[row][gear]` expectation after one period.
    """

    cost: Array
    resource: Array
    available: Array
    first: Array
    expected_next: Callable[[Array], Array]


def rows(fleet: Fleet) -> Rows:
    """The fleet's data."""
    require_fleet(fleet)
    kinds = fleet.problem.kinds
    cost, resource, available, first = map(
        _read_only, (kinds.cost, kinds.resource, kinds.available, fleet.problem.first_row)
    )
    return Rows(cost, resource, available, first, kinds.expected_next)


def indices(fleet: Fleet) -> Array:
    """`[row][gear - 1]`: the index, NaN above a row's highest gear. Raises `ModelError` if a project has none."""
    require_fleet(fleet)
    kinds, remedy = fleet.problem.kinds, 'It has no index, so use the policy "lagrangian", which needs none.'
    fleet.solved.refuse((Verdict.NOT_INDEXABLE, Verdict.UNDECIDED), remedy)
    return _read_only(fleet.solved.paths().values_by_row(kinds.offsets, kinds.cost.shape[1] - 1))


def values_at(fleet: Fleet, price: float) -> Array:
    """`[row][gear]`: the cost now plus the expected value of the next state, up to a constant in each row.

    A state's value is its least total for a project alone, which pays `price` for its resource from the next period
    on. A gear that gives up some long-run average for good is charged a million periods of that.
    """
    require_fleet(fleet)
    price, kinds = read_price(price), fleet.problem.kinds
    fleet.solved.refuse([Verdict.UNDECIDED], "So its values are not known.")
    losses = fleet.solved.losses(price)
    # Where the limit of the discounted paths broke a tie, its choice must win here too.
    is_passed_over = kinds.by_row(fleet.solved.paths().by_limit)[:, None] & ~losses.is_chosen
    tie_break = _TIE_BREAK * (abs(price) * kinds.resource + finest(kinds.cost)) * is_passed_over
    return losses.slack + _FOR_EVER * losses.gain + tie_break - price * kinds.resource


def knapsack_rule(fleet: Fleet, scores: ArrayLike) -> Rule:
    """The rule that takes the highest total of these `[row][gear]` scores within the budget."""
    available = rows(fleet).available
    table = _read_table(scores, "scores", available)
    if np.isinf(table[available]).any():
        raise ModelError("scores must be finite. For a gear that must come first, use a large number.")
    return rules.knapsack_rule(fleet.solved, np.where(available, table, table[:, :1]))


def priority_rule(fleet: Fleet, priorities: ArrayLike) -> Rule:
    """The paper's Algorithm 2: step up gears by falling priority, while that is positive and the step fits.

    `priorities` is `[row][gear - 1]`, and must not rise with the gear.
    """
    available = rows(fleet).available[:, 1:]
    table = _read_table(priorities, "priorities", available)
    if (available[:, 1:] & available[:, :-1] & (table[:, 1:] > table[:, :-1])).any():
        raise ModelError("A row's priorities must not rise with the gear. For any others, use knapsack_rule.")
    return rules.priority_rule(fleet.solved, table)


def remember(fleet: Fleet, key: Hashable, compute: Callable[[], Value]) -> Value:
    """`compute()`, or what it gave for this fleet and key lately: so that each `allocate` need not build its rule."""
    require_fleet(fleet)
    return fleet.solved.remember(("policy", key), compute)


def _read_table(given: ArrayLike, name: str, needed: Array) -> Array:
    table = given if isinstance(given, np.ndarray) and given.dtype == float else read_numbers(given, name)[0]
    if table.shape != needed.shape:
        raise ModelError(
            f"{name} has shape {table.shape}, but must be {needed.shape}: a line for each of the fleet's rows."
        )
    if (np.isnan(table) & needed).any():
        raise ModelError(f"{name} has NaN for a gear that row {np.argwhere(np.isnan(table) & needed)[0, 0]} has.")
    return table


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
