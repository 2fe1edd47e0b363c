"""A fleet's relaxation and its dual (D) as Pyomo models.

Identical projects share one block, `project[k]`, in the order in which the fleet first lists them. Its
variables describe the average of its `copies` projects.
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from mgbopt.bandit.description import Block, Describable, Description
from mgbopt.errors import ModelError, SolverError
from mgbopt.lp.bellman import add_bellman, add_staged_bellman
from mgbopt.lp.dual_refinement import confirm, refine
from mgbopt.lp.highs import Solver
from mgbopt.lp.occupancy import (
    add_occupancy,
    add_staged_occupancy,
    linear,
    require_coefficients,
)
from mgbopt.lp.proposer import scale_of
from mgbopt.support.highs import InfeasibleProgramError
from mgbopt.support.types import Array, States

_MANY_BLOCKS = 200  # from here the interior-point method is the faster
_MAGNIFY = 2**12  # so that the thin tail of an occupancy measure stays above HiGHS's tolerance


class _Units(NamedTuple):
    """What costs, and each constraint's uses, are divided by."""

    cost: float
    uses: Array


@dataclass(frozen=True, eq=False)
class Origin:
    """What a relaxation was built from. A clone of the model shares it."""

    fleet: Describable
    start: Any
    merge: bool
    description: Description

    def __deepcopy__(self, memo: Any) -> Origin:
        return self


class _Side(NamedTuple):
    """One side of one constraint in one period. `sign` is that of its price: 1 for a cap, -1 a floor, 0 for both."""

    period: int
    constraint: int
    sign: int
    amount: float


def relaxation_model(fleet: Describable, start: States | None = None, *, merge: bool = True) -> pyo.ConcreteModel:
    """Return the relaxed problem, in which the constraints need hold only in expectation.

    Each block `project[k]` has `x`, `balance`, `cost` and `resource` as in `occupancy_model`, `copies`, and the
    `names` of its bandits. The model has the totals `cost` and `resource`, the constraint `budget`, and `objective`.
    Quota n, from 1, is `quota[n, sign]`, with the sign 1 for a cap, -1 for a floor, and 0 if they are equal. With a
    horizon, `x`, `balance`, `budget` and `quota` have a first index for the period. You may add limits, with `count`,
    and then run them, with `fleet_of`.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        merge: False gives each of the fleet's bandits its own block, even where two are alike.

    Returns:
        A Pyomo `ConcreteModel`, not yet solved.

    Example:
        >>> from pyomo.environ import SolverFactory
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> model = mg.lp.relaxation_model(fleet)
        >>> outcome = SolverFactory("appsi_highs").solve(model)
        >>> print(f"{model.objective():.2f}")
        51.08
    """
    description = _described(fleet, start, merge)
    model = _relaxation(description, _Units(1.0, np.ones(len(description.limits.names))))
    model.origin = Origin(fleet, copy.copy(start), merge, description)
    return model


def dual_model(fleet: Describable, start: States | None = None) -> pyo.ConcreteModel:
    """Return the dual (D): the highest total value less the constraints' worth, over `price` and `quota_price`.

    Each block `project[k]` has variables `state_value[state]`, under the average criterion also `gain`, and the
    inequalities `bellman[state, gear]`. Where the gain can depend on the start, it is `gain[state]`, and the
    inequalities `lasting[state, gear]` keep it from falling. Prices are indexed as the relaxation's constraints
    are. With a horizon, values and inequalities have a first index for the period.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.

    Returns:
        A Pyomo `ConcreteModel`, not yet solved.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> mg.lp.dual_model(fleet).price.bounds
        (0, None)
    """
    description = _described(fleet, start)
    return _dual(description, _Units(1.0, np.ones(len(description.limits.names))))


def solve_relaxation(fleet: Describable, start: States | None, dual: bool) -> tuple[float, Array, float]:
    """Return the bound, the prices and the resource use: from one of the two models, confirmed on the true matrices."""
    description = _described(fleet, start)
    blocks, limits = description.blocks, description.limits
    uses = np.concatenate([block.uses.reshape(len(limits.names), -1) for block in blocks], axis=1)
    units = _Units(scale_of(np.concatenate([b.bandit.cost.ravel() for b in blocks])), np.array([*map(scale_of, uses)]))
    has_one_cap = description.horizon is None and np.isfinite([limits.low, limits.high]).sum() == 1
    try:
        value, prices, flows = _solve(description, units, dual)
    except SolverError:
        if not has_one_cap:
            raise
        prices, flows = np.zeros((1, 1)), [np.zeros((1, *block.bandit.cost.shape)) for block in blocks]
    policies = [
        np.where(x[0].max(axis=1) > 0, x[0].argmax(axis=1), b.bandit.top_policy)
        for b, x in zip(blocks, flows, strict=True)
    ]
    if has_one_cap:
        value, price, used = refine(description, float(prices[0, 0]), policies)
        return value, np.array([price]), used
    used = sum(float((flow * block.uses[0]).sum()) for block, flow in zip(blocks, flows, strict=True))
    return confirm(description, value, prices, policies), prices if description.horizon else prices[0], used


def _solve(description: Description, units: _Units, dual: bool) -> tuple[float, Array, list[Array]]:
    """Return HiGHS's bound, its `[period][constraint]` prices, and each kind's discounted `[period][state][gear]`
    counts.
    """
    model, sides = (_dual if dual else _relaxation)(description, units), _sides(description)
    blocks, weight, weights = list(model.project.values()), _MAGNIFY if dual else 1, description.weights
    try:
        solver = Solver(model, 1 if dual else _MAGNIFY, "ipm" if len(blocks) > _MANY_BLOCKS else "simplex")
        value = solver.solve([weight]) / weight
    except SolverError:
        solver, weight = Solver(model), 1
        try:
            value = solver.solve()
        except SolverError as error:
            raise InfeasibleProgramError(str(error)) if dual else error from None  # an unbounded dual
    if dual:
        found = np.concatenate([solver.primal(solver.columns(prices)) for prices in (model.price, model.quota_price)])
        flat = -solver.dual(row for block in blocks for row in block.bellman.values()) / weight
    else:
        found = -solver.dual([*model.budget.values(), *model.quota.values()])
        found /= weights[[side.period for side in sides]] if description.horizon else 1
        flat = np.concatenate([block.copies * solver.primal(solver.columns(block.x)) for block in blocks])
    prices, flows = np.zeros(description.limits.low.shape), []
    for side, price in zip(sides, found.tolist(), strict=True):
        prices[side.period, side.constraint] += price if price * side.sign >= 0 else 0
    for bandit in (block.bandit for block in description.blocks):
        flow, count = np.zeros((len(weights), *bandit.cost.shape)), len(weights) * bandit.available.sum()
        flow[:, bandit.available], flat = flat[:count].reshape(len(weights), -1), flat[count:]
        flows.append(flow * weights[:, None, None] if description.horizon and not dual else flow)
    return (-value if dual else value) * units.cost, prices * units.cost / units.uses, flows


def _described(fleet: Describable, start: States | None, merge: bool = True) -> Description:
    if not isinstance(fleet, Describable):
        raise ModelError(f"Expected a Fleet, not a {type(fleet).__name__}. For one project, use occupancy_model.")
    require_coefficients(fleet.transition_count() * (fleet.horizon or 1))
    return fleet.describe(start, merge)


def _sides(description: Description) -> list[_Side]:
    """Return the sides of the budget, by period, and then those of the quotas."""
    sides = []
    for constraint, period in np.ndindex(description.limits.low.T.shape):
        low, high = description.limits.low[period, constraint], description.limits.high[period, constraint]
        of_limit = [(0, high)] if low == high else [(1, high), (-1, low)]
        sides += [_Side(period, constraint, sign, float(amount)) for sign, amount in of_limit if np.isfinite(amount)]
    return sides


def _by_side(
    model: Any, description: Description, names: tuple[str, str], kind: Any
) -> Iterator[tuple[_Side, Any, Any]]:
    """Add a Pyomo component for the budget and one for the quotas; yield each side with its component and index."""
    sides, is_staged = _sides(description), description.horizon is not None
    keys = [(side.period,) * is_staged + (side.constraint, side.sign) for side in sides if side.constraint]
    model.add_component(names[0], kind(range(len(description.weights))) if is_staged else kind())
    model.add_component(names[1], kind(keys))
    budgets = [(model.component(names[0]), side.period if is_staged else None) for side in sides if not side.constraint]
    for side, (component, key) in zip(sides, budgets + [(model.component(names[1]), key) for key in keys], strict=True):
        yield side, component, key


def _blocks(model: Any, description: Description) -> list[tuple[Any, Block]]:
    """Add a Pyomo block for each kind of project."""
    model.project = pyo.Block([kind.kind for kind in description.blocks])
    for kind in description.blocks:
        model.project[kind.kind].copies, model.project[kind.kind].names = kind.copies, kind.names
    return list(zip(model.project.values(), description.blocks, strict=True))


def _relaxation(description: Description, units: _Units) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name="relaxation")
    blocks, weights = _blocks(model, description), description.weights
    for block, kind in blocks:
        tables = kind.bandit.cost / units.cost, kind.bandit.resource / units.uses[0]
        if description.horizon is None:
            add_occupancy(block, kind.bandit, kind.start, *tables)
        else:
            terminal = kind.terminal / units.cost
            add_staged_occupancy(block, kind.bandit, kind.start, *tables, terminal, description.horizon)
    model.cost = pyo.Expression(expr=sum(block.copies * block.cost for block, _ in blocks))
    model.resource = pyo.Expression(expr=sum(block.copies * block.resource for block, _ in blocks))
    by_period = np.hstack([np.fromiter(block.x.values(), object).reshape(len(weights), -1) for block, _ in blocks])
    uses = np.hstack([kind.copies * kind.uses[:, kind.bandit.available] for _, kind in blocks]) / units.uses[:, None]
    if pooled := description.limits.pooled:  # such a limit is one for each period, with a trade among them
        model.traded, model.trade = pyo.Var(list(pooled), range(len(weights))), pyo.Constraint(list(pooled))
        for k, limit in pooled.items():
            model.trade[k] = linear(limit.weights, [model.traded[k, period] for period in range(len(weights))]) == 0
    for side, constraints, key in _by_side(model, description, ("budget", "quota"), pyo.Constraint):
        total = linear(uses[side.constraint], by_period[side.period].tolist())
        total = total - model.traded[side.constraint, side.period] if side.constraint in pooled else total
        amount = side.amount * float(1 if description.horizon else weights[0]) / float(units.uses[side.constraint])
        constraints[key] = total == amount if side.sign == 0 else total <= amount if side.sign > 0 else total >= amount
    model.objective = pyo.Objective(expr=model.cost)
    return model


def _dual(description: Description, units: _Units) -> pyo.ConcreteModel:
    model, weights = pyo.ConcreteModel(name="dual"), description.weights.tolist()
    worth, charged = [], [[] for _ in weights]  # type: ignore[var-annotated]
    for side, prices, key in _by_side(model, description, ("price", "quota_price"), pyo.Var):
        prices[key].domain = (pyo.Reals, pyo.NonNegativeReals, pyo.NonPositiveReals)[side.sign]
        worth.append(-weights[side.period] * side.amount / float(units.uses[side.constraint]) * prices[key])
        charged[side.period].append((side.constraint, prices[key]))
    if pooled := description.limits.pooled:  # such a limit has one price, which each period bears by its weight
        model.pooled_price, model.borne = pyo.Var(list(pooled)), pyo.ConstraintList()
        for k, limit in pooled.items():
            for period in np.flatnonzero(limit.weights).tolist():
                price = sum(variable for constraint, variable in charged[period] if constraint == k)
                model.borne.add(weights[period] * price == float(limit.weights[period]) * model.pooled_price[k])
    for block, kind in _blocks(model, description):
        scaled = kind._replace(uses=kind.uses / units.uses[:, None, None], terminal=kind.terminal / units.cost)
        add = add_bellman if description.horizon is None else add_staged_bellman
        worth.append(kind.copies * add(block, scaled, kind.bandit.cost / units.cost, charged))
    model.objective = pyo.Objective(expr=sum(worth), sense=pyo.maximize)
    return model
