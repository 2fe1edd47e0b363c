"""A fleet's relaxation and its dual (D) as Pyomo models.

Identical projects share one block, `project[k]`, in the order in which the fleet first lists them. Its
variables describe the average of its `copies` projects.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mgbopt.bandit.chain.structure import is_weakly_communicating
from mgbopt.bandit.description import Block, Describable, Description
from mgbopt.errors import ModelError, SolverError
from mgbopt.lp.dual_refinement import refine
from mgbopt.lp.highs import Solver
from mgbopt.lp.occupancy import add_occupancy, flow_matrix, linear, require_coefficients, row_times
from mgbopt.lp.proposer import scale_of
from mgbopt.support.types import Array, States

_MANY_BLOCKS = 200  # from here the interior-point method is the faster
_MAGNIFY = 2**12  # so that the thin tail of an occupancy measure stays above HiGHS's tolerance


class _Units(NamedTuple):
    """What costs and resources are divided by."""

    cost: float = 1.0
    resource: float = 1.0


def relaxation_model(fleet: Describable, start: States | None = None) -> pyo.ConcreteModel:
    """The relaxed problem, in which the budget need hold only in expectation.

    Each block `project[k]` has `x`, `balance`, `cost` and `resource` as in `occupancy_model`, and `copies`. The
    model has the totals `cost` and `resource`, the constraint `budget`, and `objective`.
    """
    return _relaxation(_described(fleet, start), _Units())


def dual_model(fleet: Describable, start: States | None = None) -> pyo.ConcreteModel:
    """The dual (D): the highest total value less the budget's worth, over `price` ≥ 0.

    Each block `project[k]` has variables `state_value[state]`, under the average criterion also `gain`, and the
    inequalities `bellman[state, gear]`. Where the gain can depend on the start, it is `gain[state]`, and the
    inequalities `lasting[state, gear]` keep it from falling.
    """
    return _dual(_described(fleet, start), _Units())


def solve_relaxation(fleet: Describable, start: Any, dual: bool) -> tuple[float, float, float]:
    """The bound, the price and the resource use: from one of the two models, confirmed on the true matrices."""
    description = _described(fleet, start)
    bandits = [block.bandit for block in description.blocks]
    units = _Units(*(scale_of(np.concatenate([getattr(b, name).ravel() for b in bandits])) for name in _Units._fields))
    try:
        price, flows = _solve((_dual if dual else _relaxation)(description, units), dual)
    except SolverError:
        price, flows = 0.0, np.zeros(sum(bandit.available.sum() for bandit in bandits))
    policies, ends = [], np.cumsum([bandit.available.sum() for bandit in bandits])
    for bandit, flow in zip(bandits, np.split(flows, ends[:-1]), strict=True):
        table = np.zeros(bandit.cost.shape)
        table[bandit.available] = flow
        policies.append(np.where(table.max(axis=1) > 0, table.argmax(axis=1), bandit.top_policy))
    return refine(description, max(0.0, price) * units.cost / units.resource, policies)


def _solve(model: Any, dual: bool) -> tuple[float, Array]:
    """HiGHS's price, and its flows for one block after another."""
    blocks = list(model.project.values())
    try:
        solver = Solver(model, 1 if dual else _MAGNIFY, "ipm" if len(blocks) > _MANY_BLOCKS else "simplex")
        weight = _MAGNIFY if dual else 1
        solver.solve([weight])
    except SolverError:
        solver = Solver(model)
        solver.solve()
    if dual:
        price = solver.primal(solver.columns(model.price))[0]
        return float(price), -solver.dual(row for block in blocks for row in block.bellman.values())
    columns = np.concatenate([solver.columns(block.x) for block in blocks])
    return float(-solver.dual([model.budget])[0]), solver.primal(columns)


def _described(fleet: Describable, start: Any) -> Description:
    if not isinstance(fleet, Describable):
        raise ModelError(f"Expected a Fleet, not a {type(fleet).__name__}. For one project, use occupancy_model.")
    require_coefficients(fleet.transition_count())
    return fleet.describe(start)


def _blocks(model: Any, description: Description) -> Iterator[tuple[Any, Block]]:
    """Add a Pyomo block for each kind of project."""
    model.project = pyo.Block([kind.kind for kind in description.blocks])
    for kind in description.blocks:
        model.project[kind.kind].copies = kind.copies
        yield model.project[kind.kind], kind


def _relaxation(description: Description, units: _Units) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="relaxation")
    for block, (_, bandit, _, first) in _blocks(model, description):
        add_occupancy(block, bandit, first, bandit.cost / units.cost, bandit.resource / units.resource)
    model.cost = pyo.Expression(expr=sum(block.copies * block.cost for block in model.project.values()))
    model.resource = pyo.Expression(expr=sum(block.copies * block.resource for block in model.project.values()))
    model.budget = pyo.Constraint(expr=model.resource <= description.budget * description.periods / units.resource)
    model.objective = pyo.Objective(expr=model.cost)
    return model


def _dual(description: Description, units: _Units) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="dual")
    model.price = pyo.Var(within=pyo.NonNegativeReals)
    worth = []
    for block, (_, bandit, copies, first) in _blocks(model, description):
        block.state_value = pyo.Var(range(bandit.n_states))
        values, flow = list(block.state_value.values()), flow_matrix(bandit)
        pairs = list(map(tuple, np.argwhere(bandit.available).tolist()))
        gains: list[Any] = [0] * bandit.n_states
        if bandit.discount < 1:
            worth.append(copies * linear(first, values))
        elif is_weakly_communicating(bandit):
            block.gain = pyo.Var()
            gains = [block.gain] * bandit.n_states
            worth.append(copies * block.gain)
        else:
            block.gain, block.lasting = pyo.Var(range(bandit.n_states)), pyo.Constraint(pairs)
            gains = list(block.gain.values())
            for row, pair in enumerate(pairs):
                block.lasting[pair] = row_times(flow, row, gains) <= 0
            worth.append(copies * linear(first, gains))
        block.bellman = pyo.Constraint(pairs)
        for row, pair in enumerate(pairs):
            left = gains[pair[0]] + row_times(flow, row, values)
            charged = float(bandit.resource[pair] / units.resource) * model.price
            block.bellman[pair] = left - charged <= float(bandit.cost[pair] / units.cost)
    total = sum(worth) - description.budget * description.periods / units.resource * model.price
    model.objective = pyo.Objective(expr=total, sense=pyo.maximize)
    return model
