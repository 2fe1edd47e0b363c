"""A fleet's relaxation and its dual (D) as Pyomo models.

Identical projects share one block, `project[k]`, in the order in which the fleet first lists them. Its
variables describe the average of its `copies` projects.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mgbopt.bandit import Bandit
from mgbopt.errors import ModelError, SolverError
from mgbopt.lp.highs import Solver
from mgbopt.lp.occupancy import add_occupancy, flow_matrix, linear, require_coefficients, row_times
from mgbopt.lp.pricing import scale_of
from mgbopt.types import Array

if TYPE_CHECKING:
    from mgbopt.fleet.model import Fleet

_MANY_BLOCKS = 200  # from here the interior-point method is the faster
_MAGNIFY = 2**12  # so that the thin tail of an occupancy measure stays above HiGHS's tolerance


class _Units(NamedTuple):
    """What costs and resources are divided by."""

    cost: float = 1.0
    resource: float = 1.0


def relaxation_model(fleet: "Fleet", start: Any = None) -> pyo.ConcreteModel:
    """The relaxed problem, in which the budget need hold only in expectation.

    Each block `project[k]` has `x`, `balance`, `cost` and `resource` as in `occupancy_model`, and `copies`. The
    model has the totals `cost` and `resource`, the constraint `budget`, and `objective`.
    """
    return _relaxation(fleet, start, _Units())


def dual_model(fleet: "Fleet", start: Any = None) -> pyo.ConcreteModel:
    """The dual (D): the highest total value less the budget's worth, over `price` ≥ 0.

    Each block `project[k]` has variables `state_value[state]`, under the average criterion also `gain`, and the
    inequalities `bellman[state, gear]`.
    """
    return _dual(fleet, start, _Units())


def solve_relaxation(fleet: "Fleet", start: Any, dual: bool) -> tuple[float, float, float]:
    """The bound, the price and the resource use, from one of the two models in units that suit HiGHS."""
    units = _Units(scale_of(fleet._kinds.cost), scale_of(fleet._kinds.resource))
    model = (_dual if dual else _relaxation)(fleet, start, units)
    blocks = list(model.project.values())
    try:
        solver = Solver(model, 1 if dual else _MAGNIFY, "ipm" if len(blocks) > _MANY_BLOCKS else "simplex")
        weight = _MAGNIFY if dual else 1
        value = solver.solve([weight]) / weight
    except SolverError:
        solver, weight = Solver(model), 1
        value = solver.solve()
    if dual:
        value = -value
        price = solver.primal([model.price])[0]
        flows = -solver.dual(row for block in blocks for row in block.bellman.values()) / weight
    else:
        price = -solver.dual([model.budget])[0]
        copies = np.repeat([block.copies for block in blocks], [len(block.x) for block in blocks])
        flows = copies * solver.primal(x for block in blocks for x in block.x.values())
    kinds = fleet._kinds
    present = np.repeat(fleet._copies > 0, np.diff(kinds.offsets))[:, None]
    used = kinds.resource[present & (np.arange(kinds.resource.shape[1]) <= kinds.top[:, None])] @ flows
    return value * units.cost, max(0.0, float(price)) * units.cost / units.resource, float(used)


def _blocks(model: Any, fleet: "Fleet", start: Any) -> Iterator[tuple[Any, Bandit, Array]]:
    """Add a block for each kind of project, and yield it with its model and its start distribution."""
    if not hasattr(fleet, "_kinds"):
        raise ModelError(f"Expected a Fleet, not a {type(fleet).__name__}. For one project, use occupancy_model.")
    kinds, shares = fleet._kinds, fleet._start_shares(fleet._rows(start, "start"))
    require_coefficients(kinds.transition_count())
    model.project = pyo.Block(np.flatnonzero(fleet._copies).tolist())
    for kind, block in model.project.items():
        block.copies = int(fleet._copies[kind])
        yield block, kinds.bandit(kind), shares[kinds.offsets[kind] : kinds.offsets[kind + 1]]


def _relaxation(fleet: "Fleet", start: Any, units: _Units) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="relaxation")
    for block, bandit, first in _blocks(model, fleet, start):
        add_occupancy(block, bandit, first, bandit.cost / units.cost, bandit.resource / units.resource)
    model.cost = pyo.Expression(expr=sum(block.copies * block.cost for block in model.project.values()))
    model.resource = pyo.Expression(expr=sum(block.copies * block.resource for block in model.project.values()))
    model.budget = pyo.Constraint(expr=model.resource <= fleet._allowance / units.resource)
    model.objective = pyo.Objective(expr=model.cost)
    return model


def _dual(fleet: "Fleet", start: Any, units: _Units) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="dual")
    model.price = pyo.Var(within=pyo.NonNegativeReals)
    worth = []
    for block, bandit, first in _blocks(model, fleet, start):
        block.state_value = pyo.Var(range(bandit.n_states))
        values, flow, gain = list(block.state_value.values()), flow_matrix(bandit), 0
        if bandit.discount == 1:
            gain = block.gain = pyo.Var()
        pairs = list(map(tuple, np.argwhere(bandit.available).tolist()))
        block.bellman = pyo.Constraint(pairs)
        for row, pair in enumerate(pairs):
            charged = float(bandit.resource[pair] / units.resource) * model.price
            block.bellman[pair] = gain + row_times(flow, row, values) - charged <= float(bandit.cost[pair] / units.cost)
        worth.append(block.copies * (gain if bandit.discount == 1 else linear(first, values)))
    total = sum(worth) - fleet._allowance / units.resource * model.price
    model.objective = pyo.Objective(expr=total, sense=pyo.maximize)
    return model
