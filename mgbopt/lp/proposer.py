"""HiGHS's optimal basis for one project, at price after price."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo

from mgbopt.bandit.model import Bandit
from mgbopt.errors import SolverError
from mgbopt.lp.bases.doubles import Basis
from mgbopt.lp.highs import Solver
from mgbopt.lp.occupancy import add_flow, linear
from mgbopt.support.types import Array

_WIDEST = 1e9  # times the usual entry: HiGHS can do nothing with more


def scale_of(table: Array) -> float:
    """Return the median distance of a table's entries from their least, where there is any."""
    excess = table - table.min()
    return float(np.median(excess[excess > 0])) if excess.any() else float(np.abs(table).max()) or 1.0


class Proposer:
    """A persistent LP that starts one unit of flow in every state, so that even the rarest gets its best gear.

    Under the average criterion that LP subtracts the gain from the costs, and absorbs its flow in a well-visited
    state. The usual LP, which gives rare states no mass, only finds that gain and that state.
    """

    def __init__(self, bandit: Bandit) -> None:
        self.solves, self._bandit = 0, bandit
        tables = np.stack([bandit.cost, bandit.resource], axis=2)
        self._scales = np.array([scale_of(bandit.cost), scale_of(bandit.resource)])
        # Offsets change no decision, and would swamp HiGHS's absolute tolerances.
        self._offsets = np.clip(0, tables.min(axis=(0, 1)), tables.max(axis=(0, 1)))
        self._tables = ((tables - self._offsets) / self._scales).clip(-_WIDEST, _WIDEST)
        self._sink: int | None = None

    def propose(self, weights: Array, start: Basis | None = None, sink: int = -1) -> Array | None:
        """Return, as `[state][gear]`, the optimal flow for this mixture of cost and resource; None if HiGHS finds none.

        It starts from a basis that is nearly optimal, if there is one; `sink` is a state which that visits often.
        """
        scaled, policy = weights * self._scales, None if start is None else start.policy
        scaled /= np.abs(scaled).max()
        try:
            if self._bandit.discount < 1:
                if policy is not None:
                    self._from_everywhere[1].start_with(self._columns(self._from_everywhere, policy))
                return self._flow(self._from_everywhere, (*scaled, 0))
            if start is not None and sink >= 0:
                with suppress(SolverError):  # a better closed class makes it unbounded
                    gain = scaled @ ((start.totals[0] - self._offsets) / self._scales)
                    return self._flow_into(sink, (*scaled, -gain), policy)
            if policy is not None:
                model, solver = self._stationary
                solver.start_with(self._columns(self._stationary, policy), [model.balance[0]])
                return self._flow(self._stationary, (*scaled, 0))
            stationary = self._flow(self._stationary, (*scaled, 0))
            gain = float((stationary * (self._tables @ scaled)).sum())
            return self._flow_into(int(stationary.sum(axis=1).argmax()), (*scaled, -gain), None) + stationary
        except SolverError:
            return None

    def _columns(self, program: tuple[Any, Solver], policy: Array) -> Array:
        places = np.cumsum(self._bandit.available).reshape(self._bandit.cost.shape) - 1
        return program[1].columns(program[0].x)[places[np.arange(len(policy)), policy]]

    def _flow_into(self, sink: int, weights: tuple[float, ...], policy: Array | None) -> Array:
        model, solver = self._from_everywhere
        is_sink = np.arange(self._bandit.n_states) == sink
        if sink != self._sink:
            self._sink = sink
            solver.set_upper_bounds(solver.columns(model.absorbed), np.where(is_sink, np.inf, 0))
            leaves_sink = is_sink[self._bandit.available.nonzero()[0]]
            solver.set_upper_bounds(solver.columns(model.x), np.where(leaves_sink, 0, np.inf))
        if policy is not None:
            chosen = self._columns(self._from_everywhere, policy)
            solver.start_with(np.where(is_sink, solver.columns(model.absorbed), chosen))
        return self._flow(self._from_everywhere, weights)

    def _flow(self, program: tuple[Any, Solver], weights: tuple[float, ...]) -> Array:
        model, solver = program
        solver.solve(weights, retries=1)
        self.solves += 1
        flow = np.zeros(self._bandit.cost.shape)
        flow[self._bandit.available] = solver.primal(solver.columns(model.x))
        return flow

    @cached_property
    def _from_everywhere(self) -> tuple[Any, Solver]:
        model, count = pyo.ConcreteModel(), self._bandit.n_states
        if self._bandit.discount == 1:
            model.absorbed = pyo.Var(range(count), within=pyo.NonNegativeReals)
        absorbed = getattr(model, "absorbed", None)
        add_flow(model, self._bandit, np.ones(count), self._tables[..., 0], self._tables[..., 1], absorbed)
        return self._compiled(model)

    @cached_property
    def _stationary(self) -> tuple[Any, Solver]:
        model = pyo.ConcreteModel()
        add_flow(model, self._bandit, np.zeros(self._bandit.n_states), self._tables[..., 0], self._tables[..., 1])
        model.mass = pyo.Constraint(expr=sum(model.x.values()) == 1)
        return self._compiled(model)

    def _compiled(self, model: Any) -> tuple[Any, Solver]:
        model.objectives = pyo.ObjectiveList()
        for total in (model.cost, model.resource, linear(np.ones(len(model.x)), list(model.x.values()))):
            model.objectives.add(total)
        return model, Solver(model)
