"""`allocate`, and the checks of what any policy answers."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from mgbopt.bandit.arguments import as_positions
from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies.builtin import POLICIES
from mgbopt.fleet.policies.choice import CountsRule
from mgbopt.fleet.policies.interface import FleetPolicy, PolicyLike, Rule
from mgbopt.fleet.policies.rules import TableRule
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import read_whole_number
from mgbopt.support.types import Array, States

_TOLERATED_EXCESS = 1e-9  # relative, for the rounding in a user's own sums


@dataclass(frozen=True)
class _FunctionPolicy(FleetPolicy):
    function: Callable[..., Any]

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


class CheckedRule:
    """A policy's rule for one fleet, made to refuse gears that do not exist or that break a constraint.

    Attributes:
        tables: the rule, if compiled code can follow it.
        takes: which of "period" and "seed" it is given.
        is_steady: whether, in a fleet that runs for ever, it depends on the states alone.
    """

    def __init__(self, fleet: Fleet, policy: FleetPolicy, start_rows: Array) -> None:
        self._problem, self._name = fleet.problem, policy.name
        self._rule = policy.prepare(fleet, fleet.problem.positions(start_rows))
        self.tables = self._rule if isinstance(self._rule, TableRule) else None
        try:
            self.takes = inspect.signature(self._rule).parameters.keys() & {"period", "seed"}
        except ValueError:  # some built-in functions have no signature
            self.takes = set()
        self.is_steady = (
            not self.takes
            or isinstance(self._rule, TableRule | CountsRule)
            or getattr(getattr(policy, "function", None), "is_steady", False)
        )

    def __call__(self, states: Array, period: int = 0, seed: int = 0) -> Array:
        """One period's gears."""
        if self.tables is not None:
            return self.tables(states, period)
        problem, rows, name = self._problem, self._problem.first_row + states, quoted(self._name)
        given = {"period": period, "seed": seed}
        answer = self._rule(as_positions(states), **{key: given[key] for key in self.takes})
        try:
            gears = problem.read_gears(rows, answer)
        except ModelError as error:
            raise ModelError(f"The policy {name} gave a wrong answer. {error}") from None
        if (broken := problem.broken_limit(rows, gears, period, _TOLERATED_EXCESS)) is not None:
            (constraint, total), budget = broken, problem.limits.high[min(period, len(problem.weights) - 1), 0]
            what = (
                f"a budget of {budget:.10g}"
                if constraint == 0 and total > budget
                else problem.limits.describe(constraint, period)
            )
            where = listing((rows - problem.first_row).tolist())
            raise ModelError(f"The policy {name} used {total:.10g} of {what}, in states ({where}).")
        return gears


def allocate(
    fleet: Fleet,
    states: States,
    policy: PolicyLike = "downshift",
    *,
    start: States | None = None,
    period: int = 0,
    seed: int = 0,
) -> Array:
    """One period's gears, which never break a constraint. Raises `InfeasibleError` if no gears keep them all.

    Args:
        fleet: the projects and what they share.
        states: each project's current state, by position or label.
        policy: "downshift", "knapsack", "lagrangian", "myopic" or "lookahead"; the baselines "idle", "round_robin"
            or "random"; or your own `FleetPolicy`.
        start: where the fleet began, which sets the dual prices; state 0 by default, as in `simulate`.
        period: the periods since then.
        seed: for a policy that draws random numbers.
    """
    require_fleet(fleet)
    problem, period = fleet.problem, read_whole_number(period, "period", 0)
    if problem.horizon is not None and period >= problem.horizon:
        raise ModelError(f"The period is {period}, but the fleet's run from 0 to {problem.horizon - 1}.")
    positions = problem.rows(states) - problem.first_row
    rule = CheckedRule(fleet, read_fleet_policy(policy), problem.start_rows(start))
    return rule(positions, period, read_whole_number(seed, "seed", 0))
