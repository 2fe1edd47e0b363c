"""`allocate`, and the checks of what any policy answers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies.builtin import POLICIES
from mgbopt.fleet.policies.interface import FleetPolicy, PolicyLike, Rule
from mgbopt.fleet.policies.rules import TableRule
from mgbopt.support.display import listing, quoted
from mgbopt.support.types import Array, States

_TOLERATED_EXCESS = 1e-9  # relative, for the rounding in a user's own sums


@dataclass(frozen=True)
class _FunctionPolicy(FleetPolicy):
    function: Callable[[Fleet, Array], Any]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        return partial(self.function, fleet)


def read_fleet_policy(policy: Any) -> FleetPolicy:
    """A policy from a built-in's name, an object or a function."""
    if isinstance(policy, FleetPolicy):
        return policy
    if isinstance(policy, str) and policy in POLICIES:
        return POLICIES[policy]
    if callable(policy) and not isinstance(policy, type):
        return _FunctionPolicy(policy)
    raise ModelError(
        f"The policy {quoted(policy)} is unknown. Choose from {listing(list(POLICIES))}, "
        "or pass an instance of FleetPolicy, or a function (fleet, states) -> gears."
    )


def checked_rule(fleet: Fleet, policy: FleetPolicy, start_rows: Array) -> Rule:
    """A policy's rule, made to refuse gears that do not exist or do not fit."""
    rule = policy.prepare(fleet, start_rows - fleet.problem.first_row)
    return rule if isinstance(rule, TableRule) else partial(_follow, fleet, policy.name, rule)


def allocate(fleet: Fleet, states: States, policy: PolicyLike = "downshift", *, start: States | None = None) -> Array:
    """One period's gears, which never exceed the budget.

    Args:
        fleet: the projects and their budget.
        states: each project's current state, by position or label.
        policy: "downshift", "knapsack", "lagrangian", "myopic", or your own `FleetPolicy`.
        start: where the fleet began, which sets a discounted dual price; state 0 by default, as in `simulate`.
    """
    require_fleet(fleet)
    rows = fleet.problem.rows(states)
    return checked_rule(fleet, read_fleet_policy(policy), fleet.problem.start_rows(start))(
        rows - fleet.problem.first_row
    )


def _follow(fleet: Fleet, name: str, rule: Rule, states: Array) -> Array:
    rows = fleet.problem.first_row + states
    answer = rule(states)
    try:
        gears = fleet.problem.read_gears(rows, answer)
    except ModelError as error:
        raise ModelError(f"The policy {quoted(name)} gave a wrong answer. {error}") from None
    used = fleet.problem.kinds.resource[rows, gears].sum()
    if used > fleet.budget * (1 + _TOLERATED_EXCESS):
        raise ModelError(
            f"The policy {quoted(name)} used {used:.10g} of a budget of {fleet.budget:.10g}, "
            f"in states ({listing((rows - fleet.problem.first_row).tolist())})."
        )
    return gears
