"""The built-in policies. They use only what a user's own can: `mgbopt.policies`, and `dual_bound`."""

import numpy as np

from mgbopt.bandit.verdicts import Verdict
from mgbopt.fleet.bounds.dual import dual_bound
from mgbopt.fleet.model import Fleet
from mgbopt.fleet.policies.interface import FleetPolicy, Rule
from mgbopt.fleet.policies.toolkit import indices, knapsack_rule, priority_rule, remember, rows, values_at
from mgbopt.support.types import Array

_WITHOUT_INDEX = frozenset({Verdict.NOT_INDEXABLE, Verdict.UNDECIDED})
_FOR_INFINITE = 1e6  # times the largest finite index: what an infinite one counts for in a score


class Downshift(FleetPolicy):
    """The paper's Algorithm 2: from the top gears, downshift the least index until the rest fit and are positive."""

    ruled_out_by = _WITHOUT_INDEX

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Look up every project's index."""
        return remember(fleet, type(self), lambda: priority_rule(fleet, indices(fleet)))


class Knapsack(FleetPolicy):
    """The highest total of Σ (added resource × index) over the gears up to each project's, within the budget."""

    ruled_out_by = _WITHOUT_INDEX

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Score the gears by their indices."""

        def build() -> Rule:
            table, data = indices(fleet), rows(fleet)
            ceiling = _FOR_INFINITE * (np.abs(table[np.isfinite(table)]).max(initial=0) or 1)
            added = np.diff(np.maximum.accumulate(data.resource, axis=1))  # nothing, for a gear that is missing
            gains = np.nan_to_num(table, nan=0, posinf=ceiling, neginf=-ceiling) * added
            return knapsack_rule(fleet, np.cumsum(np.pad(gains, ((0, 0), (1, 0))), axis=1))

        return remember(fleet, type(self), build)


class Lagrangian(FleetPolicy):
    """The least cost now plus expected value next, at the dual price, within the budget. It needs no index."""

    ruled_out_by = frozenset({Verdict.UNDECIDED})

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Score the gears by the projects' values at the dual price for this start."""
        price = dual_bound(fleet, start).price
        return remember(fleet, (type(self), price), lambda: knapsack_rule(fleet, -values_at(fleet, price)))


class Myopic(FleetPolicy):
    """The least cost now plus expected cost of the next state in gear 0, within the budget: the baseline."""

    def prepare(self, fleet: Fleet, start: Array) -> Rule:
        """Score the gears by one period's look-ahead."""

        def build() -> Rule:
            data = rows(fleet)
            return knapsack_rule(fleet, -data.cost - fleet.discount * data.expected_next(data.cost[:, 0]))

        return remember(fleet, type(self), build)


POLICIES = {policy.name: policy for policy in (Downshift(), Knapsack(), Lagrangian(), Myopic())}
