"""The parts from which policies are built: ours, and yours. It is public as `mgbopt.policies`.

The states of a fleet's distinct projects are laid end to end as *rows*, and every table here has a line for each
row. If the projects are all alike, the rows are their states. A rule by priority or by knapsack runs without Python in
`simulate`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from mgbopt.bandit.gears import with_lowest_for_missing
from mgbopt.bandit.tolerances import finest
from mgbopt.errors import ModelError, warn
from mgbopt.fleet.bounds.duals import scales_of
from mgbopt.fleet.bounds.relaxation import losses_at, relaxation_bound
from mgbopt.fleet.criterion import IN_PERIODS, USUAL, WITH_HORIZON
from mgbopt.fleet.horizon import savings_by_step
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies import rules
from mgbopt.fleet.policies.choice import ByScores, CountsRule
from mgbopt.fleet.policies.fixed import any_fixed_rule, fixed_choice
from mgbopt.fleet.policies.interface import Rule
from mgbopt.fleet.policies.lookahead import Planner
from mgbopt.fleet.policies.search.repair import RepairRule, changes_of
from mgbopt.fleet.policies.turns import turns_of
from mgbopt.fleet.problem import UnsuitedError
from mgbopt.support.numbers import read_numbers, read_whole_number
from mgbopt.support.types import Array, States

__all__ = [
    "Rows",
    "fixed_rule",
    "greedy_rule",
    "indices",
    "indices_by_period",
    "knapsack_rule",
    "lookahead_rule",
    "priority_rule",
    "remember",
    "rows",
    "turns_rule",
    "values_at",
]

Value = TypeVar("Value")

_FOR_EVER = 1e6  # periods: what a lasting loss counts for
_TIE_BREAK = 1e-9  # a share of a gear's own price
_UNPRICED = 0.1  # of a usual price: what the breach of a limit without one counts for
_NO_FIXED_GEARS = 'No fixed gears keep the constraints in all states. Use the policy "lagrangian".'


class Rows(NamedTuple):
    """A fleet's data by row. The arrays are read-only.

    Attributes:
        cost: `[row][gear]`. A gear that a row lacks has its lowest gear's entries.
        resource: `[row][gear]`. In continuous time with a discount, it and the cost are for one step of the clock.
        available: `[row][gear]` booleans.
        first: for each project, the row of its state 0.
        expected_next: from one value a row, its `[row][gear]` expectation after one period.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> mg.policies.rows(fleet).cost.shape
        (4, 3)
    """

    cost: Array
    resource: Array
    available: Array
    first: Array
    expected_next: Callable[[Array], Array]


def rows(fleet: Fleet) -> Rows:
    """Return the fleet's data.

    Args:
        fleet: the projects and what they share.

    Returns:
        The `Rows`: one for each state of each distinct project.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.policies.rows(fleet).cost[:, 0])
        [0. 1. 4. 9.]
    """
    require_fleet(fleet)
    kinds = fleet.problem.kinds
    cost, resource, available = map(_read_only, (kinds.cost, kinds.resource, kinds.available))
    first = _read_only(fleet.problem.first_row)
    return Rows(cost, resource, available, first, kinds.expected_next)


def indices(fleet: Fleet) -> Array:
    """Return, as `[row][gear - 1]`, the index, NaN above a row's highest gear.

    Raises `ModelError` if a project has none.

    It is that of an endless life, and warns if the fleet has a horizon. Unless the budget must be used exactly, a
    project that has no index over all prices gets that from the price 0 up.

    Args:
        fleet: the projects and what they share.

    Returns:
        The table.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.policies.indices(fleet)[1].round(2))
        [1.69 1.07]
    """
    require_fleet(fleet)
    fleet.solved.require_indices('It has no index, so use the policy "lagrangian" or "lookahead", which need none.')
    if fleet.horizon is not None:
        warn("This is the index of an endless life, but the fleet has a horizon. See policies.indices_by_period.")
    return _read_only(fleet.solved.indices().values)


def indices_by_period(fleet: Fleet, start: States | None = None) -> Array:
    """Return, as `[period][row][gear - 1]`, for a fleet with a horizon, the index of the periods that remain.

    If a project has none, it warns, and gives instead what each step up saves at the bound's prices, for each unit of
    resource.

    Args:
        fleet: the projects and what they share.
        start: one state a project, which sets those prices; state 0 by default.

    Returns:
        The table.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3], horizon=3)
        >>> print(mg.policies.indices_by_period(fleet)[:, 3, 0].round(2))
        [3.12 1.71 0.  ]
    """
    require_fleet(fleet)
    fleet.problem.require(WITH_HORIZON, "An index by period", "It is the same in every period: use policies.indices.")
    fleet.solved.require_order()
    if not (found := fleet.solved.by_period()).fault:
        return _read_only(found.values)
    warn(f"{found.fault} So the projects are ranked by the bound's prices.")
    prices = relaxation_bound(fleet.solved, fleet.problem.start_rows(start)).prices
    return savings_by_step(fleet.problem.kinds, values_at(fleet, prices))


def values_at(fleet: Fleet, price: ArrayLike) -> Array:
    """Return, as `[row][gear]`, the cost now plus the expected value of the next state, up to a constant in each row.

    A state's value is its least total for a project alone, which pays for what it uses from the next period on:
    `price` for the resource, or all of a `DualBound`'s `prices`. At discount 1, a gear may lead to states whose
    average cost is higher for ever, as scrapping a machine does. It is charged a million periods of the difference.
    With a horizon, the table has a first axis for the period.

    Args:
        fleet: the projects and what they share.
        price: a number, or a `DualBound`'s `prices`.

    Returns:
        The table; lower is better.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> values = mg.policies.values_at(fleet, price=5)
        >>> print((values[3] - values[3, 0]).round(2))
        [  0.    -6.28 -10.98]
    """
    require_fleet(fleet)
    problem, kinds, given = fleet.problem, fleet.problem.kinds, read_numbers(price, "price")[0]
    prices = np.zeros((*problem.criterion.axes, len(problem.uses)))
    if given.shape not in ((), prices.shape) or not np.isfinite(given).all():
        raise ModelError(f"price must be one finite number, or have the shape {prices.shape} of a DualBound's prices.")
    prices[..., : None if given.ndim else 1] = given
    losses, paid = losses_at(fleet.solved, prices), np.tensordot(prices, problem.use_table, 1)
    values = losses.slack + _FOR_EVER * losses.gain - paid
    if paths := fleet.solved.paths_for_values(prices.flat[0]):  # where their limit broke a tie, its choice must win
        is_passed_over = kinds.by_row(paths.by_limit)[:, None] & ~losses.is_chosen
        values += _TIE_BREAK * (np.abs(paid) + finest(kinds.cost)) * is_passed_over
    return values


def knapsack_rule(fleet: Fleet, scores: ArrayLike) -> Rule:
    """Return the rule that takes the highest total of these `[row][gear]` scores within every constraint.

    With a horizon, `scores` may have a first axis for the period. A fleet with quotas needs an integer program in
    each period, which is not compiled.

    Args:
        fleet: the projects and what they share.
        scores: what each gear is worth; higher is better.

    Returns:
        A function from the projects' states, as positions, to one period's gears.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.policies.knapsack_rule(fleet, -mg.policies.values_at(fleet, price=0))([0, 1, 3]))
        [0 0 2]
    """
    available, problem = rows(fleet).available, fleet.problem
    table = _read_table(fleet, scores, "scores", available)
    if (np.isinf(table) & available).any():
        raise ModelError("scores must be finite. For a gear that must come first, use a large number.")
    table = with_lowest_for_missing(table, available)
    if rules.suits_tables(fleet.solved):
        return rules.knapsack_rule(fleet.solved, table)
    return CountsRule(problem, ByScores(fleet.solved, table))


def priority_rule(fleet: Fleet, priorities: ArrayLike) -> Rule:
    """Return the paper's Algorithm 2 as a rule: step up gears by falling priority, while that is positive and fits.

    `priorities` is `[row][gear - 1]`, and must not rise with the gear. Under an exact budget their sign is ignored.
    With a horizon, it may have a first axis for the period.

    Args:
        fleet: the projects and what they share.
        priorities: how urgent each step up is.

    Returns:
        A function from the projects' states, as positions, to one period's gears.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.policies.priority_rule(fleet, mg.policies.indices(fleet))([0, 1, 3]))
        [0 0 2]
    """
    available = rows(fleet).available[:, 1:]
    table = _read_table(fleet, priorities, "priorities", available)
    if (available[:, 1:] & available[:, :-1] & (table[..., 1:] > table[..., :-1])).any():
        raise ModelError("A row's priorities must not rise with the gear. For any others, use knapsack_rule.")
    rule = rules.priority_rule(fleet.solved, table)
    if rule is None:
        raise UnsuitedError(
            "Taking gears by priority cannot keep quotas, nor an exact budget with steps of different sizes. Use the "
            'policy "lagrangian", "lookahead", "knapsack" or "myopic", which can.'
        )
    return rule


def greedy_rule(fleet: Fleet, start: States | None = None) -> Rule:
    """Return the rule of the policy "greedy": the scores of "lagrangian", but a quicker search.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.

    Returns:
        A function from the projects' states, as positions, to one period's gears.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.policies.greedy_rule(fleet)([0, 1, 3]))
        [0 0 2]
    """
    require_fleet(fleet)
    problem = fleet.problem
    problem.require(USUAL, "A greedy search", 'Use the policy "plan".')
    if (fallback := any_fixed_rule(problem)) is None:
        raise UnsuitedError(_NO_FIXED_GEARS)
    prices = relaxation_bound(fleet.solved, problem.start_rows(start)).prices
    scores, by_period = -values_at(fleet, prices).reshape(-1, *problem.kinds.cost.shape), np.atleast_2d(prices)
    weights = np.abs(by_period) + _UNPRICED * scales_of(problem)[1]
    tables = [changes_of(problem, *of_period, fallback) for of_period in zip(scores, by_period, weights, strict=True)]
    return RepairRule(tables, problem)


def lookahead_rule(fleet: Fleet, start: States | None = None, depth: int | None = None) -> Rule:
    """Return the rule of `mgbopt.Lookahead`.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        depth: the periods that each plan covers.

    Returns:
        A function from the projects' states, as positions, to one period's gears.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.policies.lookahead_rule(fleet, depth=5)([0, 1, 3]))
        [0 0 2]
    """
    require_fleet(fleet)
    fleet.problem.require(IN_PERIODS, "Looking ahead", 'Try "lagrangian".')
    depth = None if depth is None else read_whole_number(depth, "depth")
    return CountsRule(fleet.problem, Planner(fleet.solved, fleet.problem.start_rows(start), depth))


def fixed_rule(fleet: Fleet, start: States | None = None) -> Rule:
    """Return the rule of the policy "fixed", which keeps each project in one gear, as far as its states have it.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.

    Returns:
        A function from the projects' states, as positions, to one period's gears.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.policies.fixed_rule(fleet)([0, 1, 3]))
        [0 1 1]
    """
    require_fleet(fleet)
    if (rule := fixed_choice(fleet.problem).best(fleet.problem.start_rows(start))) is None:
        raise UnsuitedError(_NO_FIXED_GEARS)
    return rule


def turns_rule(fleet: Fleet, at_random: bool = False) -> Rule:
    """Return the rule that gives each project in turn a step up in gear while that fits: in rotation, or at random.

    Args:
        fleet: the projects and what they share.
        at_random: take the projects in a random order.

    Returns:
        A function from the projects' states, as positions, to one period's gears.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.policies.turns_rule(fleet)([1, 1, 1]))
        [1 1 0]
    """
    require_fleet(fleet)
    fleet.problem.require(IN_PERIODS, "Taking turns", 'Try "lagrangian".')
    turns = turns_of(fleet.problem)
    return turns.at_random if at_random else turns.in_rotation


def remember(fleet: Fleet, key: Hashable, compute: Callable[[], Value]) -> Value:
    """Return `compute()`, or what it lately gave for this fleet and key, so that `allocate` need not build its rule
    again.

    Args:
        fleet: the projects and what they share.
        key: any hashable name for what is computed.
        compute: a function of no arguments.

    Returns:
        What `compute` gave.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> mg.policies.remember(fleet, "mine", lambda: 1), mg.policies.remember(fleet, "mine", lambda: 2)
        (1, 1)
    """
    require_fleet(fleet)
    return fleet.solved.remember(("policy", key), compute)


def _read_table(fleet: Fleet, given: ArrayLike, name: str, needed: Array) -> Array:
    """Return a user's table with a first axis for the period, which has length 1 if none was given."""
    table = given if isinstance(given, np.ndarray) and given.dtype == float else read_numbers(given, name)[0]
    shape = (*fleet.problem.criterion.axes, *needed.shape) if table.ndim == 3 else needed.shape
    if table.shape != shape:
        raise ModelError(f"{name} has shape {table.shape}, but must be {shape}: a line for each of the fleet's rows.")
    if (np.isnan(table) & needed).any():
        raise ModelError(f"{name} has NaN for a gear that row {np.argwhere(np.isnan(table) & needed)[0, -2]} has.")
    return table if table.ndim == 3 else table[None]


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view
