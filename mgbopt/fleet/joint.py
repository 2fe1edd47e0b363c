"""The whole fleet as one Markov decision process: its optimum, and any policy's exact cost."""

import math
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg

from mgbopt.chains import closed_classes
from mgbopt.errors import SolverError, TooLargeError
from mgbopt.fleet.model import BUDGET_SLACK, Fleet, require_fleet
from mgbopt.fleet.policies import PolicyLike, checked_rule, read_fleet_policy
from mgbopt.metrics import solve_chain
from mgbopt.types import Array

MOST_JOINT_STATES = 5000
MOST_JOINT_PAIRS = 20_000_000  # joint states times joint gears
_IMPROVEMENT = 1e-12  # of the values' size
_MOST_ITERATIONS = 500


@dataclass(frozen=True, eq=False, repr=False)
class ExactSolution:
    """A small fleet's exact cost.

    Attributes:
        value: the total cost from the start.
        states: (S, L), every joint state.
        gears: (S, L), the gears used in each.
        values: (S,), the total cost from each.
    """

    value: float
    states: Array
    gears: Array
    values: Array

    def policy(self, fleet: Fleet, states: Array) -> Array:
        """The gears in one joint state. This method is itself a policy, for `simulate` and `compare`."""
        return self.gears[np.ravel_multi_index(tuple(states), fleet._sizes)]

    def __repr__(self) -> str:
        return f"ExactSolution(value={self.value:.12g}, {len(self.states):,} joint states)"


def solve_exact(fleet: Fleet, start: Any = None, policy: PolicyLike | None = None) -> ExactSolution:
    """The optimum of a small fleet by policy iteration; or, given a `policy`, that policy's exact cost.

    Raises `TooLargeError` past 5,000 joint states, or 20 million joint states times joint gears.
    """
    require_fleet(fleet)
    joint, rows = _Joint(fleet), fleet._rows(start, "start")
    if policy is None:
        gears, values = joint.optimise()
    else:
        rule = checked_rule(fleet, read_fleet_policy(policy), rows)
        gears = np.array([rule(states.copy()) for states in joint.states])
        values = joint.evaluate(gears)[0]
    first = np.ravel_multi_index(tuple(rows - fleet._first_row), fleet._sizes)
    return ExactSolution(float(values[first]), joint.states, gears, values)


class _Joint:
    def __init__(self, fleet: Fleet) -> None:
        kinds, sizes = fleet._kinds, fleet._sizes
        gear_counts = np.maximum(np.maximum.reduceat(kinds.top, kinds.offsets[:-1])[fleet._kind] + 1, 2)
        states, gears = np.log10(sizes).sum(), np.log10(gear_counts).sum()
        if states > math.log10(MOST_JOINT_STATES + 0.5) or states + gears > math.log10(MOST_JOINT_PAIRS + 0.5):
            counts = [f"{10**size:,.0f}" if size < 12 else f"10^{size:.0f}" for size in (states, states + gears)]
            raise TooLargeError(
                f"The fleet has {counts[0]} joint states and {counts[1]} pairs of state and gears; the limits are "
                f"{MOST_JOINT_STATES:,} and {MOST_JOINT_PAIRS:,}. Use dual_bound and simulate instead."
            )
        self._fleet, self._gear_counts = fleet, gear_counts
        self.states = np.indices(sizes).reshape(len(sizes), -1).T.copy()
        self._rows = [slice(first, first + size) for first, size in zip(fleet._first_row, sizes, strict=True)]
        width = kinds.cost.shape[1]
        self._transitions = [
            kinds.transitions[rows.start * width : rows.stop * width, rows]
            .toarray()
            .reshape(size, width, size)[:, :count]
            for rows, size, count in zip(self._rows, sizes, gear_counts, strict=True)
        ]

    def evaluate(self, gears: Array) -> tuple[Array, Array]:
        """The total cost from each joint state, and the bias."""
        fleet, count = self._fleet, len(self.states)
        matrix = np.ones((count, 1))
        for transitions, state, gear in zip(self._transitions, self.states.T, gears.T, strict=True):
            matrix = (matrix[:, :, None] * transitions[state, gear][:, None, :]).reshape(count, -1)
        cost = fleet._kinds.cost[fleet._first_row + self.states, gears].sum(axis=1)
        if fleet.discount == 1:
            return _gain_and_bias(matrix, cost)
        values = solve_chain(matrix, cost, fleet.discount, np.zeros(count))[0]
        return values, values

    def optimise(self) -> tuple[Array, Array]:
        """Howard's policy iteration, in the form that allows several closed classes."""
        fleet, kinds, everywhere = self._fleet, self._fleet._kinds, np.arange(len(self.states))
        lacking = np.arange(kinds.cost.shape[1]) > kinds.top[:, None]
        feasible = self._summed(np.where(lacking, np.inf, kinds.resource)) <= fleet.budget * (1 + BUDGET_SLACK)
        cost, choice = np.where(feasible, self._summed(kinds.cost), np.inf), np.zeros(len(everywhere), dtype=int)
        for _ in range(_MOST_ITERATIONS):
            gears = np.stack(np.unravel_index(choice, self._gear_counts), axis=1)
            totals, bias = self.evaluate(gears)
            merit = cost + fleet.discount * self._expected(bias)
            tolerance = _IMPROVEMENT * (np.abs(bias).max() + np.abs(totals).max())
            if fleet.discount == 1:  # the gain comes first, and the bias decides among gears that keep it least
                gain = np.where(feasible, self._expected(totals), np.inf)
                merit[gain > gain.min(axis=1, keepdims=True) + tolerance] = np.inf
            better = merit.min(axis=1) < merit[everywhere, choice] - tolerance
            if not better.any():
                return gears, totals
            choice[better] = merit[better].argmin(axis=1)
        raise SolverError("Policy iteration on the joint problem did not settle.")

    def _summed(self, table: Array) -> Array:
        """`[joint state][joint gear]`: the sum of the projects' entries."""

        def add(total: Array, own: Array) -> Array:
            return (total[:, None, :, None] + own[None, :, None, :]).reshape(len(total) * len(own), -1)

        return reduce(add, (table[rows, :count] for rows, count in zip(self._rows, self._gear_counts, strict=True)))

    def _expected(self, values: Array) -> Array:
        """`[joint state][joint gear]`: the next state's expected value, taken over one project at a time."""
        result = values.reshape(1, 1, -1)
        for transitions in self._transitions:
            (states, gears, _), (own_states, own_gears, _) = result.shape, transitions.shape
            result = np.einsum(
                "sakr,jbk->sjabr", result.reshape(states, gears, own_states, -1), transitions, optimize=True
            )
            result = result.reshape(states * own_states, gears * own_gears, -1)
        return result[:, :, 0]


def _gain_and_bias(matrix: Array, cost: Array) -> tuple[Array, Array]:
    """The long-run average and the bias from each state, of a chain with any number of closed classes."""
    gain, bias, transient = np.zeros(len(cost)), np.zeros(len(cost)), np.ones(len(cost), dtype=bool)
    for states in closed_classes(matrix):
        gains, biases, _ = solve_chain(matrix[np.ix_(states, states)], cost[states, None], 1, np.empty(0))
        gain[states], bias[states], transient[states] = gains[:, 0], biases[:, 0], False
    if transient.any():
        leaving = matrix[transient]
        factor = scipy.linalg.lu_factor(np.eye(len(leaving)) - leaving[:, transient])
        gain[transient] = scipy.linalg.lu_solve(factor, leaving @ gain)
        bias[transient] = scipy.linalg.lu_solve(factor, cost[transient] - gain[transient] + leaving @ bias)
    return gain, bias
