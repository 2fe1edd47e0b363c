"""Fleet policies: the interface, the built-in ones, and `allocate`."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from mgbopt.bandit import gears_below
from mgbopt.display import listing, quoted
from mgbopt.errors import ModelError
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.relaxation import path_bound
from mgbopt.fleet.rules import TableRule, knapsack_rule, priority_rule
from mgbopt.tolerances import finest
from mgbopt.types import Array
from mgbopt.verdicts import Verdict

Rule: TypeAlias = Callable[[Array], Any]

_TOLERATED_EXCESS = 1e-9  # relative, for the rounding in a user's own sums
_WITHOUT_INDEX = frozenset({Verdict.NOT_INDEXABLE, Verdict.UNDECIDED})
_FOR_INFINITE = 1e6  # times the largest finite index: what an infinite one counts for in a score
_FOR_EVER = 1e6  # periods: what a lasting loss counts for in a score
_TIE_BREAK = 1e-9  # a share of a gear's own price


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


class Downshift(FleetPolicy):
    """The paper's Algorithm 2: from the top gears, downshift the least index until the rest fit and are positive."""

    ruled_out_by = _WITHOUT_INDEX

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Look up every project's index."""
        return fleet.solved.remember(self.name, lambda: priority_rule(fleet, _indices(fleet)))


class Knapsack(FleetPolicy):
    """The highest total of Σ (added resource × index) over the gears up to each project's, within the budget."""

    ruled_out_by = _WITHOUT_INDEX

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Score the gears by their indices."""

        def build() -> TableRule:
            indices, kinds = _indices(fleet), fleet.problem.kinds
            added = kinds.resource - np.take_along_axis(kinds.resource, gears_below(kinds.available), axis=1)
            ceiling = _FOR_INFINITE * (np.abs(indices[np.isfinite(indices)]).max(initial=0) or 1)
            gains = np.nan_to_num(indices, nan=0, posinf=ceiling, neginf=-ceiling) * (added * kinds.available)[:, 1:]
            return knapsack_rule(fleet, np.cumsum(np.pad(gains, ((0, 0), (1, 0))), axis=1))

        return fleet.solved.remember(self.name, build)


class Lagrangian(FleetPolicy):
    """The least cost now plus expected value next, at the dual price, within the budget. It needs no index."""

    ruled_out_by = frozenset({Verdict.UNDECIDED})

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Score the gears by the projects' values at the dual price for this start."""
        price = path_bound(fleet.solved, fleet.problem.first_row + start).price

        def build() -> TableRule:
            kinds, losses = fleet.problem.kinds, fleet.solved.losses(price)
            # Where the limit of the discounted paths broke a tie, its choice must win here too.
            is_passed_over = kinds.by_row(fleet.solved.paths().by_limit)[:, None] & ~losses.is_chosen
            tie_break = _TIE_BREAK * (price * kinds.resource + finest(kinds.cost)) * is_passed_over
            return knapsack_rule(fleet, price * kinds.resource - losses.slack - _FOR_EVER * losses.gain - tie_break)

        return fleet.solved.remember((self.name, price), build)


class Myopic(FleetPolicy):
    """The least cost now plus expected cost of the next state in gear 0, within the budget: the baseline."""

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Score the gears by one period's look-ahead."""
        kinds = fleet.problem.kinds
        return fleet.solved.remember(
            self.name,
            lambda: knapsack_rule(fleet, -kinds.cost - kinds.discount * kinds.expected_next(kinds.cost[:, 0])),
        )


@dataclass(frozen=True)
class _FunctionPolicy(FleetPolicy):
    function: Callable[[Fleet, Array], Any]

    @property
    def name(self) -> str:
        return getattr(self.function, "__name__", type(self.function).__name__)

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        return partial(self.function, fleet)


POLICIES = {policy.name: policy for policy in (Downshift(), Knapsack(), Lagrangian(), Myopic())}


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


def allocate(fleet: Fleet, states: Any, policy: PolicyLike = "downshift", *, start: Any = None) -> Array:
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


def _indices(fleet: Fleet) -> Array:
    """`[row][gear - 1]`, NaN where there is no such gear."""
    kinds = fleet.problem.kinds
    remedy = 'It has no index, so use the policy "lagrangian", which needs none.'
    fleet.solved.refuse(_WITHOUT_INDEX, remedy)
    return fleet.solved.paths().values_by_row(kinds.offsets, kinds.cost.shape[1] - 1)
