"""The paper's metrics for one stationary policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from mgbopt.arguments import read_policy, read_start
from mgbopt.bandit import Bandit, require_bandit
from mgbopt.chains import expected_next, multichain_message, policy_matrix
from mgbopt.display import Tabular, gear_columns
from mgbopt.errors import ModelError
from mgbopt.types import Array


@dataclass(frozen=True, eq=False, repr=False)
class Metrics(Tabular):
    """What `evaluate` returns. In the (N, A) tables, column a-1 compares gear a-1 with gear a.

    Attributes:
        cost: F, from each state: the discounted total, or the long-run average.
        resource: G, likewise.
        cost_bias: φ, the cost of starting in each state, relative to the stationary distribution; F itself
            under discounting.
        resource_bias: γ, likewise.
        marginal_cost: f, the cost saved by one period in the higher gear; NaN in uncontrollable states.
        marginal_resource: g, the resource added by it.
        marginal_productivity: m = f / g, where g is positive; else NaN.
        occupancy: x, `[state][gear]`: the discounted number of periods from `start`, or their long-run share.
        total_cost: F from `start`.
        total_resource: G from `start`.
    """

    cost: Array
    resource: Array
    cost_bias: Array
    resource_bias: Array
    marginal_cost: Array
    marginal_resource: Array
    marginal_productivity: Array
    occupancy: Array
    total_cost: float
    total_resource: float

    F = property(lambda self: self.cost, doc="The paper's name for `cost`.")
    G = property(lambda self: self.resource, doc="The paper's name for `resource`.")
    f = property(lambda self: self.marginal_cost, doc="The paper's name for `marginal_cost`.")
    g = property(lambda self: self.marginal_resource, doc="The paper's name for `marginal_resource`.")
    m = property(lambda self: self.marginal_productivity, doc="The paper's name for `marginal_productivity`.")

    def __repr__(self) -> str:
        return f"Metrics(total_cost={self.total_cost:.8g}, total_resource={self.total_resource:.8g})"

    def _table(self) -> tuple[str, dict[str, Any]]:
        gears = range(self.occupancy.shape[1])
        columns = {"position": range(len(self.cost)), "F": self.F, "G": self.G, "occupancy": self.occupancy.sum(axis=1)}
        for symbol in "fgm":
            columns |= gear_columns(gears, getattr(self, symbol), symbol)
        return repr(self), columns


def evaluate(bandit: Bandit, policy: Any, start: Any = None) -> Metrics:
    """The cost, resource, marginal metrics and occupancy measure of a stationary policy.

    Args:
        bandit: the model.
        policy: one gear a state, or `[state][gear]` probabilities.
        start: a state or a distribution; uniform by default.
    """
    require_bandit(bandit)
    weights, first = read_policy(bandit, policy), read_start(bandit, start)
    matrix = policy_matrix(bandit, weights)
    if message := multichain_message(bandit, matrix, "The policy"):
        raise ModelError(message)
    tables = np.stack([bandit.cost, bandit.resource], axis=2)
    totals, bias, visits = solve_chain(matrix, np.einsum("ja,jak->jk", weights, tables), bandit.discount, first)

    marginals = np.diff(tables, axis=1) + bandit.discount * np.diff(expected_next(bandit, bias), axis=1)
    marginals[~bandit.controllable] = np.nan
    saved, added = -marginals[..., 0], marginals[..., 1]
    productivity = np.divide(saved, added, out=np.full_like(saved, np.nan), where=added > 0)
    return Metrics(
        cost=totals[:, 0],
        resource=totals[:, 1],
        cost_bias=bias[:, 0],
        resource_bias=bias[:, 1],
        marginal_cost=saved,
        marginal_resource=added,
        marginal_productivity=productivity,
        occupancy=visits[:, None] * weights,
        total_cost=float(first @ totals[:, 0]),
        total_resource=float(first @ totals[:, 1]),
    )


def solve_chain(matrix: Any, charges: Array, discount: float, start: Array) -> tuple[Array, Array, Array]:
    """Totals and biases of each column of `charges` along a unichain or discounted chain, and its visits."""
    count = len(charges)
    average = discount == 1
    # Under the average criterion the first state's bias is fixed at 0, and its column carries the gain.
    source = np.eye(1, count)[0] if average else start
    if sp.issparse(matrix):
        from scipy.sparse.linalg import splu

        system = sp.csc_array(sp.eye_array(count) - discount * matrix)
        factor = splu(sp.hstack([np.ones((count, 1)), system[:, 1:]], format="csc") if average else system)
        values, visits = factor.solve(charges), factor.solve(source, trans="T")
    else:
        system = np.eye(count) - discount * matrix
        if average:
            system[:, 0] = 1
        factor = scipy.linalg.lu_factor(system, overwrite_a=True)
        values, visits = (
            scipy.linalg.lu_solve(factor, charges),
            scipy.linalg.lu_solve(factor, source, trans=1),
        )
    visits = np.maximum(visits, 0)
    if not average:
        return values, values, visits
    gains = np.tile(values[0], (count, 1))
    values[0] = 0
    return gains, values - visits @ values, visits
