"""The paper's metrics of one policy, as SymPy expressions in a model's parameters."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from mgbopt.bandit.arguments import read_policy, read_start
from mgbopt.bandit.metrics import Metrics
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.proofs.algebra.polynomials import ExplosionError, Ratio
from mgbopt.proofs.formulas.compact import Compact
from mgbopt.proofs.model.entries import Entries
from mgbopt.proofs.model.equations import COST, RESOURCE, Equations, Policy
from mgbopt.support.rational import intended_fraction


def metrics_in_symbols(entries: Entries, policy: Any, start: Any) -> Metrics:
    """Return what `evaluate` does, with an expression for every number."""
    weights, first = read_policy(typical := entries.typical(), policy), read_start(typical, start)
    if (weights.max(axis=1) < 1).any():
        raise ModelError("With parameters, a policy must have one gear a state. For a random one, use model.at(...).")
    shares = [entries.region.ring.number(intended_fraction(share)) for share in first.tolist()]
    try:
        return _metrics(entries, tuple(weights.argmax(axis=1).tolist()), shares)
    except ExplosionError as error:
        raise TooLargeError(f"The metrics are too large: {error}. Fix some parameters, by model.at(...).") from None


def _solved(equations: Equations, policy: Policy, table: int) -> tuple[list[Ratio], list[Ratio]]:
    """Return the totals from each state, and values that differ from the biases by a constant."""
    if equations.solution(policy) is None:
        raise ModelError("The policy has several closed classes. Make the discount a parameter below 1.")
    (bottom, gain, tops), entries = equations.values(policy, table), equations.entries
    values = [Ratio(top, bottom) for top in tops]
    if entries.is_average:
        return [Ratio(gain, bottom)] * len(values), values
    totals = [value + Ratio(gain, bottom) / (equations.ring.number(1) - entries.discount) for value in values]
    return totals, totals


def _metrics(entries: Entries, policy: Policy, shares: list[Ratio]) -> Metrics:
    equations, ring, written = Equations(entries), entries.region.ring, Compact(entries.region).expression
    one, states, gears = ring.number(1), len(policy), len(entries.labels.gears)
    period = one if entries.clock is None or entries.is_average else entries.clock / entries.discount

    def mean(weights: list[Ratio], values: list[Ratio]) -> Ratio:
        return ring.total(weight * value for weight, value in zip(weights, values, strict=True))

    def column(values: list[Ratio]) -> Any:
        return np.array(list(map(written, values)), dtype=object)

    visits = []
    for state in range(states):  # a state's share of the time is the total of a cost of 1 in it
        rows = [
            {policy[k]: row[policy[k]]._replace(cost=ring.number(k == state) / period)}
            for k, row in enumerate(entries.rows)
        ]
        visits.append(mean(shares, _solved(Equations(replace(entries, rows=rows)), policy, COST)[0]))
    (cost, cost_values), (resource, resource_values) = (_solved(equations, policy, x) for x in (COST, RESOURCE))
    biases = [cost_values, resource_values]
    if entries.is_average:
        biases = [
            [(value - level) / (entries.clock or one) for value in values]
            for values in biases
            for level in [mean(visits, values)]
        ]
    marginals = np.full((3, states, gears - 1), written(np.nan), object)
    occupancy = np.full((states, gears), written(0.0), object)
    occupancy[range(states), policy] = column(visits)
    for state, by_gear in enumerate(entries.rows):
        for lower, upper in pairwise(by_gear):
            saved, removed = (
                Ratio(equations.line(policy, (state, upper, lower), table), equations.values(policy, table).denominator)
                * period
                / Ratio(equations.multipliers[state], ring.one)
                for table in (COST, RESOURCE)
            )
            productivity = -saved / removed if removed else np.nan
            marginals[:, state, upper - 1] = written(saved), written(-removed), written(productivity)
    totals = (written(mean(shares, values)) for values in (cost, resource))
    fields: list[Any] = [*map(column, (cost, resource, *biases)), *marginals, occupancy, *totals]
    return Metrics(*fields)
