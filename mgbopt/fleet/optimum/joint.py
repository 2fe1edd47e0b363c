"""The whole fleet as one Markov decision process: its optimum, and any policy's exact cost."""

import math
import warnings
from dataclasses import dataclass
from functools import reduce
from typing import Any

import gmpy2
import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.solver import Chain, Totals
from mgbopt.bandit.rationals import exact_discount, exact_model, span_of
from mgbopt.bandit.tolerances import ACCURACY, FULL_ACCURACY, finest, noise_unit
from mgbopt.errors import InexactWarning, SolverError, TooLargeError
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies.allocation import checked_rule, read_fleet_policy
from mgbopt.fleet.policies.interface import PolicyLike
from mgbopt.fleet.problem import BUDGET_SLACK, Problem
from mgbopt.support.types import Array, States

MOST_JOINT_STATES = 5000
MOST_JOINT_PAIRS = 20_000_000  # joint states times joint gears
_MOST_WIDE_STATES, _MOST_WIDE_PAIRS = 150, 20_000
_RARE = 1e-7  # under the average criterion, doubles may miss what a transition this rare is worth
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
        return self.gears[np.ravel_multi_index(tuple(states), fleet.problem.sizes)]

    def __repr__(self) -> str:
        return f"ExactSolution(value={self.value:.12g}, {len(self.states):,} joint states)"


def solve_exact(fleet: Fleet, start: States | None = None, policy: PolicyLike | None = None) -> ExactSolution:
    """The optimum of a small fleet by policy iteration; or, given a `policy`, that policy's exact cost.

    Raises `TooLargeError` past 5,000 joint states, or 20 million joint states times joint gears.
    """
    require_fleet(fleet)
    problem = fleet.problem
    joint, rows, given = _Joint(problem), problem.start_rows(start), None
    if policy is not None:
        rule = checked_rule(fleet, read_fleet_policy(policy), rows)
        given = np.array([rule(states.copy()) for states in joint.states])
    gears, totals = joint.solve(given)
    noise, is_average = joint.unit * totals.gain_size, problem.discount == 1
    rarest = problem.kinds.transitions.data.min() * (1 if is_average else math.inf)
    is_slow = min(rarest, 1 - problem.discount or 1) < _RARE
    if is_slow or joint.is_unsure or (noise > FULL_ACCURACY * np.abs(totals.gain)).any():
        if len(joint.states) <= _MOST_WIDE_STATES and len(joint.states) * joint.gear_counts.prod() <= _MOST_WIDE_PAIRS:
            bits = 256 + 8 * int(sum(span_of(bandit) for bandit in fleet))
            with gmpy2.context(precision=bits):
                joint = _Joint(problem, bits)
                gears, totals = joint.solve(given)
                noise = joint.unit * totals.gain_size
        elif joint.is_unsure or (is_slow and joint.may_have_missed(totals)):
            message = "Rounding may hide a better policy, and the fleet is too large for more digits. See dual_bound."
            warnings.warn(message, InexactWarning, stacklevel=2)
    values = np.where(np.abs(totals.gain) <= noise, 0, totals.gain)[:, 0].astype(float)
    first = np.ravel_multi_index(tuple(rows - problem.first_row), problem.sizes)
    return ExactSolution(float(values[first]), joint.states, gears, values)


class _Joint:
    """The joint problem in doubles, or in floats of so many bits."""

    def __init__(self, problem: Problem, bits: int = 0) -> None:
        kinds, sizes = problem.kinds, problem.sizes
        tops = (kinds.available * np.arange(kinds.cost.shape[1])).max(axis=1)
        gear_counts = np.maximum(np.maximum.reduceat(tops, kinds.offsets[:-1])[problem.kind] + 1, 2)
        states, gears = np.log10(sizes).sum(), np.log10(gear_counts).sum()
        if states > math.log10(MOST_JOINT_STATES + 0.5) or states + gears > math.log10(MOST_JOINT_PAIRS + 0.5):
            counts = [f"{10**size:,.0f}" if size < 12 else f"10^{size:.0f}" for size in (states, states + gears)]
            raise TooLargeError(
                f"The fleet has {counts[0]} joint states and {counts[1]} pairs of state and gears; the limits are "
                f"{MOST_JOINT_STATES:,} and {MOST_JOINT_PAIRS:,}. Use dual_bound and simulate instead."
            )
        self._problem, self.gear_counts, self._is_wide = problem, gear_counts, bits > 0
        self.is_unsure = False
        self.states = np.indices(sizes.tolist()).reshape(len(sizes), -1).T.copy()
        self.unit = gmpy2.exp2(40 - bits) if bits else noise_unit(len(self.states))
        self._discount = exact_discount(problem.bandit(0)) if bits else problem.discount
        self._transitions, self._costs = zip(*map(self._numbers_of, range(len(problem))), strict=True)

    def solve(self, gears: Array | None) -> tuple[Array, Totals]:
        """These gears and their totals, or else the optimal ones."""
        return self._optimise() if gears is None else (gears, self._evaluate(gears))

    def may_have_missed(self, totals: Totals) -> bool:
        """Whether the gain varies, or the noise of a bias is large beside it."""
        floor = np.abs(totals.gain).min() + finest(self._problem.kinds.cost)
        return bool(max(np.ptp(totals.gain), self.unit * totals.bias_size.max()) > ACCURACY * floor)

    def _numbers_of(self, project: int) -> tuple[Array, Array]:
        """One project's `[state][gear][next]` probabilities, and its costs."""
        bandit, gears = self._problem.bandit(project), self.gear_counts[project]
        if not self._is_wide:
            matrices = [matrix.toarray() if sp.issparse(matrix) else matrix for matrix in bandit.transitions[:gears]]
            return np.stack(matrices, axis=1), bandit.cost[:, :gears]
        model, one = exact_model(bandit), gmpy2.mpfr(1)
        transitions = np.zeros((bandit.n_states, gears, bandit.n_states), dtype=object)
        for pair, row in model.rows.items():
            transitions[pair][list(row)] = list(row.values())
        return transitions * one, model.cost[:, :gears] * one

    def _evaluate(self, gears: Array) -> Totals:
        count = len(self.states)
        matrix, cost = np.ones((count, 1), dtype=int), np.zeros((count, 1), dtype=int)
        for transitions, costs, state, gear in zip(self._transitions, self._costs, self.states.T, gears.T, strict=True):
            matrix = (matrix[:, :, None] * transitions[state, gear][:, None, :]).reshape(count, -1)
            cost = cost + costs[state, gear, None]
        if self._is_wide:
            return Chain(sp.csr_array(matrix != 0), self._discount, matrix[matrix != 0]).totals(cost)
        return Chain(matrix, self._discount).totals(cost)

    def _optimise(self) -> tuple[Array, Totals]:
        """Howard's policy iteration, in the form that allows several closed classes."""
        problem, everywhere = self._problem, np.arange(len(self.states))
        bandits = map(problem.bandit, range(len(problem)))
        resources = (np.where(bandit.available, bandit.resource, np.inf) for bandit in bandits)
        used = _summed([table[:, :count] for table, count in zip(resources, self.gear_counts, strict=True)])
        feasible, choice, cost = used <= problem.budget * (1 + BUDGET_SLACK), used.argmin(axis=1), _summed(self._costs)
        for _ in range(_MOST_ITERATIONS):
            gears = np.stack(np.unravel_index(choice, self.gear_counts), axis=1)
            totals, allowed = self._evaluate(gears), feasible
            if problem.discount == 1:  # the gain comes first, and the bias decides among gears that keep it least
                gain, noise = self._expected(totals.gain), self.unit * self._expected(totals.gain_size)
                allowed = feasible & (gain - noise <= np.where(feasible, gain + noise, np.inf).min(axis=1)[:, None])
            merit = np.where(allowed, cost + self._discount * self._expected(totals.bias), np.inf)
            noise = self.unit * (np.abs(cost) + self._expected(totals.bias_size))
            best = (merit + noise).argmin(axis=1)
            better = (merit + noise)[everywhere, best] < (merit - noise)[everywhere, choice]
            if not better.any():
                if problem.discount == 1:
                    hidden = np.where(allowed, (merit + noise)[everywhere, choice, None] - (merit - noise), 0)
                    hidden[everywhere, choice] = 0
                    self.is_unsure = self._may_matter(hidden, cost, totals.gain)
                return gears, totals
            choice[better] = best[better]
        raise SolverError("Policy iteration on the joint problem did not settle.")

    def _may_matter(self, hidden: Array, cost: Array, gain: Array) -> bool:
        """Whether improvements that rounding may hide could lower the gain. A better policy rarely pays a high cost."""
        room = max(gain.max() - cost.min(), 0)
        frequency = room / np.maximum(cost - cost.min(), room or 1)
        return bool(
            (hidden * frequency).max() > FULL_ACCURACY * (np.abs(gain).min() or finest(self._problem.kinds.cost))
        )

    def _expected(self, values: Array) -> Array:
        """`[joint state][joint gear]`: the next state's expected value, taken over one project at a time."""
        result = values.reshape(1, 1, -1)
        for transitions in self._transitions:
            (states, gears, _), (own_states, own_gears, _) = result.shape, transitions.shape
            result = np.tensordot(result.reshape(states, gears, own_states, -1), transitions, (2, 2))
            result = result.transpose(0, 3, 1, 4, 2).reshape(states * own_states, gears * own_gears, -1)
        return result[:, :, 0]


def _summed(tables: Any) -> Array:
    """`[joint state][joint gear]`: the sum of the projects' entries."""

    def add(total: Array, own: Array) -> Array:
        return (total[:, None, :, None] + own[None, :, None, :]).reshape(len(total) * len(own), -1)

    return reduce(add, tables)
