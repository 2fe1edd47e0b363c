"""`allocate`, and the checks of what any policy answers."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from mgbopt.bandit.arguments import as_positions
from mgbopt.errors import InfeasibleError, ModelError, our_fault, warn
from mgbopt.fleet.check import TOLERATED_EXCESS
from mgbopt.fleet.criterion import IN_PERIODS_WITH_AVERAGES
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies.builtin import POLICIES, BuiltIn, may_mislead
from mgbopt.fleet.policies.interface import (
    Choice,
    FleetPolicy,
    PlanRule,
    PolicyLike,
    Rule,
    SearchRule,
    warn_of_shortfall,
)
from mgbopt.fleet.policies.rules import TableRule
from mgbopt.fleet.policies.search.repair import RepairRule
from mgbopt.fleet.policies.today import Outlook, judge_by_prices, outlook_of, warn_of_past_states
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import read_whole_number
from mgbopt.support.types import Array, States


@dataclass(frozen=True)
class _FunctionPolicy(FleetPolicy):
    function: Callable[..., Any]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        return partial(self.function, fleet)


def read_fleet_policy(policy: Any) -> FleetPolicy:
    """Return a policy from a built-in's name, an object or a function."""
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
        takes: which of "period", "seed" and "used" it is given.
        is_ours: whether it is built in, and so has no memory of a run.
        is_steady: whether, in a fleet that runs for ever, it depends on the states alone.
        tolerance: the share by which its totals may pass a limit, beyond rounding.
    """

    def __init__(self, fleet: Fleet, policy: FleetPolicy, start_rows: Array) -> None:
        self._problem, self._name = fleet.problem, policy.name
        if isinstance(policy, BuiltIn) and not fleet.problem.suits(policy.accepts):
            others = ", ".join(f'"{name}"' for name, other in POLICIES.items() if fleet.problem.suits(other.accepts))
            remedy = f"These can: {others}." if others else "No built-in policy can run this fleet, but it has a bound."
            fleet.problem.require(policy.accepts, f'The policy "{policy.name}"', remedy)
        self._rule = policy.prepare(fleet, fleet.problem.positions(start_rows))
        self.tables = self._rule if isinstance(self._rule, TableRule | RepairRule) else None
        try:
            self.takes = inspect.signature(self._rule).parameters.keys() & {"period", "seed", "used"}
        except ValueError:  # some built-in functions have no signature
            self.takes = set()
        is_marked = getattr(getattr(policy, "function", None), "is_steady", False)
        self.is_steady = not self.takes or isinstance(self._rule, SearchRule) or is_marked
        if not self.is_steady:
            self._problem.require(
                IN_PERIODS_WITH_AVERAGES, "A policy that takes a period or a seed", 'Try "lagrangian".'
            )
        self.is_ours = isinstance(self._rule, SearchRule) or policy in POLICIES.values()
        self.tolerance = 0.0 if self.is_ours else TOLERATED_EXCESS
        if isinstance(self._rule, SearchRule) and not self._rule.serves(self._problem):
            raise ModelError(f"The policy {quoted(self._name)} gave a rule that was built for another fleet.")

    def choose(self, states: Array, period: int = 0, seed: int = 0, used: Array | None = None) -> Choice:
        """Return one period's gears. `used` has each constraint's total so far, if some limits are on average."""
        rows, limits = self._problem.first_row + states, self._problem.limits
        if isinstance(self._rule, PlanRule):
            choice = self._rule.choose(states, period, used)
        elif isinstance(self._rule, SearchRule):
            choice = self._rule.choose(states, period)
        else:
            totals = {} if used is None else {limits.keys[k]: float(used[k]) for k in limits.on_average}
            given = {"period": period, "seed": seed, "used": totals}
            answer = self._rule(as_positions(states), **{key: given[key] for key in self.takes})
            try:
                choice = Choice(self._problem.read_gears(rows, answer))
            except ModelError as error:
                raise self._blame(f"gave a wrong answer. {error}") from None
        self.require_kept(rows, choice.gears, period)
        return choice

    def require_kept(self, rows: Array, gears: Array, period: int) -> None:
        """Refuse gears that fail the check."""
        if (fault := self._problem.fault_of(rows, gears, period, self.tolerance)) is not None:
            raise self._blame(fault)

    def _blame(self, fault: str) -> Exception:
        message = f"The policy {quoted(self._name)} {fault}"
        return our_fault(message) if self.is_ours else ModelError(message)


def allocate(
    fleet: Fleet,
    states: States,
    policy: PolicyLike = "downshift",
    *,
    start: States | None = None,
    period: int = 0,
    seed: int = 0,
    used: Mapping[str, float] | None = None,
) -> Array:
    """Return one period's gears, which never break a constraint. Raises `InfeasibleError` if no gears keep them all.

    Args:
        fleet: the projects and what they share.
        states: each project's current state, by position or label.
        policy: "downshift", "knapsack", "lagrangian", "myopic", "lookahead", "plan" or "greedy"; the baselines "idle",
            "fixed", "round_robin" or "random"; or your own `FleetPolicy`.
        start: where the fleet began, which sets the dual prices. With a horizon, the default is to plan anew from
            `states`, for the periods that remain. Without one it is state 0, as in `simulate`; or, for a fleet from a
            log, `fit.today`.
        period: the periods that have passed.
        seed: for a policy that draws random numbers.
        used: for limits on average over time, each one's total so far, by name. Without a horizon, period t counts for
            the discount to the power t. A limit from `lp.fleet_of` weighs the periods, with 1 for its heaviest.

    Returns:
        One gear for each project, as an array of positions.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> print(mg.allocate(fleet, states=[0, 1, 3]))
        [0 0 2]
    """
    require_fleet(fleet)
    chosen, rows, period = read_fleet_policy(policy), fleet.problem.rows(states), fleet.problem.read_period(period)
    warn_of_past_states(fleet, rows)
    plans_anew = isinstance(chosen, BuiltIn) and not chosen.counts_periods
    totals = fleet.problem.read_used(used, period)
    outlook, seed = outlook_of(fleet, rows, start, period, plans_anew, totals), read_whole_number(seed, "seed", 0)
    try:
        rule = CheckedRule(outlook.fleet, chosen, outlook.start_rows)
    except InfeasibleError as error:
        if not outlook.is_from_today or (fleet.problem.limits.on_average and not period):
            raise
        outlook = Outlook(fleet, fleet.problem.start_rows(None), period)
        rule = CheckedRule(fleet, chosen, outlook.start_rows)
        warn(f"From these states, the later limits cannot all be kept. {error} So the prices are from state 0.")
    totals = totals if outlook.period == period else None
    gears, shortfall = rule.choose(rows - fleet.problem.first_row, outlook.period, seed, totals)
    warn_of_shortfall(shortfall)
    if may_mislead(chosen, fleet):
        judge_by_prices(outlook, chosen.name, rows, gears)
    return gears
