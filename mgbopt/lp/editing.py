"""This module lets a user add limits to a fleet's Pyomo model, and turns the edited model back into a fleet."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from mgbopt.bandit.description import Added, Description
from mgbopt.errors import ModelError
from mgbopt.lp.occupancy import linear
from mgbopt.lp.relaxation import Origin, relaxation_model
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import as_list
from mgbopt.support.types import Array

_PLAIN = (
    pyo.Block,
    pyo.Var,
    pyo.Constraint,
    pyo.Objective,
    pyo.Expression,
    pyo.Param,
    pyo.Set,
    pyo.RangeSet,
    pyo.Suffix,
)


def count(
    model: Any,
    *,
    projects: Iterable[Hashable] | None = None,
    states: Iterable[Hashable] | None = None,
    gears: Iterable[Hashable] | None = None,
    periods: Iterable[int] | int | None = None,
) -> Any:
    """Return how many of these projects are in these states and gears, in an average one of these periods.

    Args:
        model: from `relaxation_model`.
        projects: names or positions, as in a `Quota`; all by default.
        states: labels, or positions; all by default.
        gears: likewise.
        periods: some of a horizon's; all by default. Without a horizon, the mean is the long-run or the discounted one.

    Returns:
        A linear Pyomo expression.

    Example:
        >>> import pyomo.environ as pyo
        >>> import mgbopt as mg
        >>> model = mg.lp.relaxation_model(mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3]))
        >>> outcome = pyo.SolverFactory("appsi_highs").solve(model)
        >>> print(f"{pyo.value(mg.lp.count(model)):.1f}")
        3.0
    """
    origin = _origin_of(model)
    description, is_counted = origin.description, origin.fleet._members(projects)
    blocks = [block for block in description.blocks if is_counted[block.projects].any()]
    for block in (block for block in blocks if not is_counted[block.projects].all()):
        remedy = "Build the model with merge=False" if len(block.names) > 1 else "List those copies as a bandit apart"
        raise ModelError(f"The projects {listing(block.names)} share a block, and only some of them count. {remedy}.")
    in_state = _chosen(states, [block.bandit.states for block in blocks], "state")
    in_gear = _chosen(gears, [block.bandit.gears for block in blocks], "gear")
    weights, coefficients, variables = _period_weights(description, periods), list[float](), list[Any]()
    for block, of_state, of_gear in zip(blocks, in_state, in_gear, strict=True):
        table = np.outer(weights, block.copies * np.outer(of_state, of_gear)[block.bandit.available]).ravel()
        coefficients += table[table != 0].tolist()
        variables += np.fromiter(model.project[block.kind].x.values(), object)[table != 0].tolist()
    return linear(np.array(coefficients or [0.0]), variables or [next(iter(model.component_data_objects(pyo.Var)))])


def fleet_of(model: Any) -> Any:
    """Return the fleet of an edited relaxation, with each added linear constraint as a limit on average.

    Each limit has its Pyomo name. Any other edit raises `ModelError`, with the name of the part that cannot be carried.

    Args:
        model: from `relaxation_model`.

    Returns:
        A `Fleet` whose bound is the model's optimum. It starts where the model does, unless it is given another start.

    Example:
        >>> import pyomo.environ as pyo
        >>> import mgbopt as mg
        >>> model = mg.lp.relaxation_model(mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3]))
        >>> model.few = pyo.Constraint(expr=mg.lp.count(model, gears=[2]) <= 0.1)
        >>> mg.lp.fleet_of(model)
        Fleet(3 projects of 1 kind, budget 2, 1 quota, discount 0.95)
    """
    origin = _origin_of(model)
    description, fresh = origin.description, relaxation_model(origin.fleet, origin.start, merge=origin.merge)
    columns = _require_same_variables(model, fresh)
    by_parent: dict[tuple[str, bytes], list[Added]] = defaultdict(list)
    for constraint in _added_constraints(model, fresh):
        if (added := _as_limit(constraint, columns, description)) is not None:
            name = added.name if np.ndim(added.low) == 0 else constraint.parent_component().name
            by_parent[name, b"".join(table.tobytes() for table in added.uses)].append(added)
    limits = [_joined(name, parts) for (name, _), parts in by_parent.items()]
    return origin.fleet._with_limits(limits, description.blocks, origin.start)


def _origin_of(model: Any) -> Origin:
    if not isinstance(origin := getattr(model, "origin", None), Origin):
        raise ModelError(f"Expected a model from lp.relaxation_model, not another {type(model).__name__}.")
    return origin


def _chosen(given: Any, labels: Sequence[Sequence[Hashable]], noun: str) -> list[Array]:
    """Return, for each block, which of its labels are given. An integer is a position, and text may spell a label."""
    chosen = [np.full(len(of_block), given is None) for of_block in labels]
    for item in as_list(given):
        if isinstance(item, Integral):
            found = [[k == item for k in range(len(of_block))] for of_block in labels]
        else:
            found = [[item in (label, str(label)) for label in of_block] for of_block in labels]
        if labels and not any(map(any, found)):
            raise ModelError(
                f"None of these projects has the {noun} {quoted(item)}. The first has {listing(labels[0])}."
            )
        if isinstance(item, Integral) and any(item in of_block and of_block.index(item) != item for of_block in labels):
            raise ModelError(f"The {noun} {item} is a position, and another's label. Give labels as text.")
        chosen = [mask | hits for mask, hits in zip(chosen, found, strict=True)]
    return chosen


def _period_weights(description: Description, periods: Any) -> Array:
    if (horizon := description.horizon) is None:
        if periods is not None:
            raise ModelError("periods is for a fleet with a horizon, and this one has none.")
        return 1 / description.weights
    listed = range(horizon) if periods is None else list(periods) if isinstance(periods, Iterable) else [periods]
    if not listed or not all(isinstance(period, Integral) and 0 <= int(period) < horizon for period in listed):
        raise ModelError(f"periods is {quoted(periods)}. Give some of the periods 0 to {horizon - 1}.")
    return np.isin(np.arange(horizon), listed) / len(set(listed))


def _refusal(name: str, fault: str) -> ModelError:
    return ModelError(
        f"A fleet cannot carry {quoted(name)}, which {fault}. It can carry added linear constraints on x."
    )


def _terms(expression: Any, name: str) -> tuple[dict[str, float], float]:
    """Return a linear expression's coefficients by the names of their variables, and its constant."""
    form = generate_standard_repn(expression, quadratic=False)
    if not form.is_linear():
        raise _refusal(name, "is not linear")
    terms = zip(form.linear_vars, form.linear_coefs, strict=True)
    return {variable.name: float(coefficient) for variable, coefficient in terms if coefficient}, float(form.constant)


def _require_same_variables(model: Any, fresh: Any) -> dict[str, tuple[int, int]]:
    """Return the block and the place of each x, by name."""
    for component in (part for part in model.component_objects(active=True) if part.ctype not in _PLAIN):
        raise _refusal(component.name, f"is a {component.ctype.__name__}")
    usual = {variable.name: variable for variable in fresh.component_data_objects(pyo.Var)}
    for variable in model.component_data_objects(pyo.Var):
        if (name := variable.name) not in usual:
            raise _refusal(name, "is a new variable")
        if variable.fixed or variable.bounds != usual[name].bounds or not variable.is_continuous():
            raise _refusal(name, "has been fixed, bounded or made whole")
    blocks = enumerate(fresh.project.values())
    return {x.name: (block, place) for block, data in blocks for place, x in enumerate(data.x.values())}


def _added_constraints(model: Any, fresh: Any) -> list[Any]:
    """Return the user's constraints, once the objective and ours are seen to be as they were built."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    for objective in objectives:
        if not objective.is_minimizing() or _terms(objective.expr, objective.name) != _terms(fresh.objective.expr, ""):
            raise _refusal(objective.name, "is another objective")
    if not objectives:
        raise _refusal("objective", "has been removed")
    edited = {constraint.name: constraint for constraint in model.component_data_objects(pyo.Constraint, active=True)}
    for usual in fresh.component_data_objects(pyo.Constraint):
        if (found := edited.pop(usual.name, None)) is None:
            raise _refusal(usual.name, "has been removed; for other limits use fleet.replace")
        if (found.lb, found.ub, _terms(found.body, usual.name)) != (usual.lb, usual.ub, _terms(usual.body, "")):
            raise _refusal(usual.name, "has been changed; for other limits use fleet.replace")
    return list(edited.values())


def _as_limit(constraint: Any, columns: dict[str, tuple[int, int]], description: Description) -> Added | None:
    """Return a constraint as one use table times a weight for each period; None if it limits nothing."""
    terms, constant = _terms(constraint.body, constraint.name)
    blocks, lines = description.blocks, len(description.weights)
    low = -np.inf if constraint.lb is None else constraint.lb - constant
    high = np.inf if constraint.ub is None else constraint.ub - constant
    if not terms and low <= 0 <= high:
        return None
    tables = [np.zeros(lines * block.bandit.available.sum()) for block in blocks]
    for name, coefficient in terms.items():
        if name not in columns:
            raise _refusal(constraint.name, f"uses the variable {quoted(name)}")
        tables[columns[name][0]][columns[name][1]] = coefficient / blocks[columns[name][0]].copies
    matrix = np.hstack([table.reshape(lines, -1) for table in tables])
    use = matrix[np.abs(matrix).sum(axis=1).argmax()]
    weights = matrix @ use / (use @ use) if terms else np.ones(lines)
    if np.abs(matrix - np.outer(weights, use)).max() > 1e-12 * np.abs(use).max():
        raise _refusal(constraint.name, "counts different things in different periods")
    share = np.abs(weights).sum() * (1 if description.horizon else description.weights[0])
    uses = [np.zeros(block.bandit.cost.shape) for block in blocks]
    parts = np.split(use, np.cumsum([len(table) // lines for table in tables]))
    for table, block, part in zip(uses, blocks, parts, strict=False):
        table[block.bandit.available] = share * part
    if description.horizon and np.count_nonzero(weights) == 1:
        return Added(constraint.name, uses, np.where(weights, low, -np.inf), np.where(weights, high, np.inf))
    return Added(constraint.name, uses, low, high, weights / share if description.horizon else None)


def _joined(name: str, parts: list[Added]) -> Added:
    """Return constraints on one use, each in its own period, as one limit under the name that they share."""
    if len(parts) == 1:
        return parts[0]
    return Added(name, parts[0].uses, np.max([part.low for part in parts], 0), np.min([part.high for part in parts], 0))
