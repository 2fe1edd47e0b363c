"""Solving one project's LP at price after price, with duals that are right in every state."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mgbopt.arguments import read_price, read_start
from mgbopt.bandit import Bandit, require_bandit, transition_count
from mgbopt.chains import multichain_message, multichain_policy_message
from mgbopt.errors import ModelError, SolverError
from mgbopt.lp.highs import Solver
from mgbopt.lp.occupancy import add_flow, add_occupancy, flow_matrix, linear, require_coefficients
from mgbopt.types import Array

TIE = 1e-9  # reduced costs below this share of their scale count as zero
_SOLVER_NOISE = 1e-12  # as a share of the values that a reduced cost is the difference of


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The optimum of L_λ.

    Attributes:
        value: the least total of cost + price · resource from the start.
        policy: the lowest optimal gear of every state, visited or not.
        occupancy: an optimal x, `[state][gear]`.
        duals: the multipliers of the balance constraints: each state's optimal value, or its bias.
        reduced_costs: `[state][gear]`, what one period in a gear loses; NaN for gears that a state lacks.
    """

    value: float
    policy: Array
    occupancy: Array
    duals: Array
    reduced_costs: Array

    def __repr__(self) -> str:
        return f"Solution(value={self.value:.10g})"


def solve(bandit: Bandit, price: float, start: Any = None) -> Solution:
    """Solve L_λ with HiGHS, from a state or a distribution; uniform by default."""
    require_bandit(bandit)
    first, pricer = read_start(bandit, start), Pricer(bandit)
    duals = pricer.duals(1.0, read_price(price))
    policy = np.argmax(duals.reduced_costs <= duals.tolerance(TIE), axis=1)
    if bandit.discount == 1:
        return Solution(duals.gain, policy, pricer.occupancy(), duals.values, duals.reduced_costs)
    value = float(first @ duals.values)
    return Solution(value, policy, pricer.occupancy(first), duals.values, duals.reduced_costs)


class Duals(NamedTuple):
    """One solve's duals. For each state, `scale` is the size of what its gears differ by, and `bulk` its value's."""

    gain: float
    values: Array
    reduced_costs: Array
    scale: Array
    bulk: Array

    def tolerance(self, share: float) -> Array:
        """For each state, as a column: the reduced cost that counts as zero."""
        return (share * self.scale + _SOLVER_NOISE * self.bulk)[:, None]


def scale_of(table: Array) -> float:
    """The median distance of a table's entries from their least, where there is any."""
    excess = table - table.min()
    return float(np.median(excess[excess > 0])) if excess.any() else float(np.abs(table).max()) or 1.0


class Pricer:
    """Persistent LPs for one model. The objective is any mixture of cost and resource.

    Under the average criterion the usual LP gives rare states no mass, and so says nothing of them. A second
    LP mends that: it subtracts the optimal gain from the costs, absorbs flow in a well-visited state, and
    starts one unit of flow in every other.
    """

    def __init__(self, bandit: Bandit) -> None:
        require_coefficients(transition_count(bandit))
        self.bandit, self.solves = bandit, 0
        self._available, self._flow = bandit.available, flow_matrix(bandit)
        self._reach = abs(self._flow)
        tables = bandit.cost, bandit.resource
        # Offsets change no decision, and would swamp HiGHS's absolute tolerances.
        self._offsets = np.array([np.clip(0, table.min(), table.max()) for table in tables])
        self._scales = np.array([scale_of(table) for table in tables])
        self._tables = np.stack(tables, axis=2) - self._offsets
        if bandit.discount == 1 and (message := multichain_message(bandit, sum(bandit.transitions), "Every policy")):
            raise ModelError(message)
        self._weights = np.zeros(2)
        self._main = self._build(np.ones(bandit.n_states))
        self._by_sink: dict[int, _Program] = {}
        self._sink = 0

    def duals(self, cost_weight: float, resource_weight: float, policy: Array | None = None) -> Duals:
        """The duals for this mixture; with `policy`, those of the LP that may use no other gears."""
        weights = np.array([cost_weight, resource_weight])
        size = float(np.abs(weights) @ self._scales)
        self._weights = weights * self._scales / size
        gain = self._run(self._main, 0.0, policy)
        offset = float(weights @ self._offsets)
        if self.bandit.discount == 1:
            gain, values = self._gain_and_bias(gain, policy)
            gain, values = size * gain, size * values
        else:
            gain, values = 0.0, size * self._main.solver.dual(self._main.balance)
        charges = self._tables @ weights
        reduced, bulk = np.full(charges.shape, np.nan), np.zeros(charges.shape)
        reduced[self._available] = charges[self._available] - gain - self._flow @ values
        bulk[self._available] = self._reach @ np.abs(values) + abs(gain)
        scale = np.ptp(self._tables, axis=1) @ np.abs(weights) + size
        if self.bandit.discount < 1:
            values = values + offset / (1 - self.bandit.discount)
        return Duals(gain + offset, values, reduced, scale, bulk.max(axis=1))

    def occupancy(self, start: Array | None = None) -> Array:
        """The optimal x for the last mixture; under discounting, from `start`."""
        program = self._main
        if start is not None:
            program = self._build(start)
            self._run(program, 0.0, None)
        occupancy = np.zeros(self._available.shape)
        occupancy[self._available] = np.maximum(program.solver.primal(program.variables), 0)
        return occupancy

    def _gain_and_bias(self, gain: float, policy: Array | None) -> tuple[float, Array]:
        occupancy = self.occupancy()
        mass = occupancy.sum(axis=1)
        if mass[self._sink] < mass.max() / 4:
            self._sink = int(mass.argmax())
        sink = self._sink
        if self.bandit.n_states == 1:
            return gain, np.zeros(1)
        if sink not in self._by_sink:
            self._by_sink = {sink: self._build(np.ones(len(mass)), sink)}
        program = self._by_sink[sink]
        try:
            # The first LP's gain ignores mass below HiGHS's tolerance. The sink's own Bellman equation
            # shows by how much it is off: one Newton step, as 1 / mass is the mean time between visits.
            for _ in range(3):
                self._run(program, gain, policy)
                bias = np.insert(program.solver.dual(program.balance), sink, 0.0)
                error = self._sink_residual(gain, bias, policy)
                if abs(error) <= _SOLVER_NOISE * (1 + abs(gain)):
                    break
                gain += error * mass[sink]
        except SolverError:
            chosen = occupancy.argmax(axis=1) if policy is None else policy
            if message := multichain_policy_message(self.bandit, chosen, "An optimal policy"):
                raise ModelError(message) from None
            raise
        return gain, bias

    def _sink_residual(self, gain: float, bias: Array, policy: Array | None) -> float:
        sink, gears = self._sink, int(self._available[self._sink].sum())
        first = int(self._available[:sink].sum())
        charges = self._tables[sink, :gears] / self._scales @ self._weights
        residuals = charges - gain - (self._flow @ bias)[first : first + gears]
        return float(residuals.min() if policy is None else residuals[policy[sink]])

    def _build(self, supply: Array, sink: int | None = None) -> "_Program":
        model = pyo.ConcreteModel()
        scaled = self._tables / self._scales
        if sink is None:
            add_occupancy(model, self.bandit, supply, scaled[..., 0], scaled[..., 1])
        else:
            add_flow(model, self.bandit, supply, scaled[..., 0], scaled[..., 1], sink)
        variables = list(model.x.values())
        terms = model.cost, model.resource, linear(np.ones(len(variables)), variables)
        model.objectives = pyo.Objective(range(3), rule=lambda _, k: terms[k])
        usable = self._available & (np.arange(len(supply)) != sink)[:, None]
        return _Program(Solver(model), variables, list(model.balance.values()), usable, self._available.copy())

    def _run(self, program: "_Program", gain: float, policy: Array | None) -> float:
        allowed = program.usable
        if policy is not None:
            allowed = allowed & (np.arange(self.bandit.n_gears) == policy[:, None])
        if (allowed != program.allowed).any():
            program.solver.set_upper_bounds(program.variables, np.where(allowed[self._available], np.inf, 0.0))
            program.allowed[:] = allowed
        self.solves += 1
        return program.solver.solve((*self._weights, -gain))


class _Program(NamedTuple):
    """A compiled LP. `usable` marks the (state, gear)s that can ever carry flow, `allowed` those that now may."""

    solver: Solver
    variables: list[Any]
    balance: list[Any]
    usable: Array
    allowed: Array
