"""The paper's decomposition identities and partial conservation laws, evaluated for any stationary policy.

`policy` is π: one gear a state, or `[state][gear]` probabilities. A `reference` is a deterministic policy S.
`start` is a state or a distribution, uniform by default. Both criteria are allowed.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.arguments import read_policy, read_price
from mgbopt.bandit.metrics import Metrics, evaluate
from mgbopt.bandit.model import Bandit, require_bandit
from mgbopt.errors import ModelError
from mgbopt.families.connectedness import Policy
from mgbopt.families.family import Family
from mgbopt.index.downshift.result import DownshiftResult
from mgbopt.support.types import Array, Numbers, Start

__all__ = ["Decomposition", "Identity", "Law", "decompose", "modified_costs", "partial_laws", "rebuilt_cost"]

_ROUNDING = 1e-9  # of the resource totals


class Identity(NamedTuple):
    """One metric of π, from S's: `policy` = `reference` + `lower` + `higher`.

    `lower` is what π's use of gears below S's adds, weighed by S's marginal metrics; `higher`, of gears above.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> cost = mg.conservation.decompose(machine, [0, 1, 1, 2], [0, 0, 2, 2]).cost
        >>> print(f"{cost.policy:.2f} = {cost.reference:.2f} {cost.lower:+.2f} {cost.higher:+.2f}")
        30.88 = 33.12 +3.97 -6.21
    """

    policy: float
    reference: float
    lower: float
    higher: float

    @property
    def residual(self) -> float:
        """The left side less the right: zero but for rounding."""
        return self.policy - self.reference - self.lower - self.higher


class Decomposition(NamedTuple):
    """The paper's performance metrics decomposition, for `cost` (F) and `resource` (G).

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> parts = mg.conservation.decompose(machine, [0, 1, 1, 2], [0, 0, 2, 2])
        >>> print(f"{parts.cost.policy:.2f} {parts.resource.policy:.2f}")
        30.88 11.65
    """

    cost: Identity
    resource: Identity


@dataclass(frozen=True)
class Law:
    """The partial conservation law of one reference policy S: `left` ≥ `right`, and `forgone` ≥ 0.

    Attributes:
        reference: S.
        left: G(π) + `forgone`.
        right: G(S).
        forgone: Σ g·x over the gears that π uses below S's.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> [law] = mg.conservation.partial_laws(machine, [0, 1, 1, 2], [(0, 0, 2, 2)])
        >>> law.holds
        True
    """

    reference: Policy
    left: float
    right: float
    forgone: float

    @property
    def slack(self) -> float:
        """`left` less `right`. Under PCLI1 it is zero if π never uses a gear above S's, and never negative."""
        return self.left - self.right

    @property
    def holds(self) -> bool:
        """Whether both inequalities hold, but for rounding."""
        return min(self.slack, self.forgone) >= -_ROUNDING * (abs(self.left) + abs(self.right) + abs(self.forgone))


def modified_costs(bandit: Bandit) -> Array:
    """Return ĥ, `[state][gear]`: costs that are zero in the top gear, and differ from h by a constant in every policy.

    Args:
        bandit: the model.

    Returns:
        The table.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> print(mg.conservation.modified_costs(machine)[1, :2].round(2))
        [1.56 0.67]
    """
    require_bandit(bandit)
    return _over_reference(-evaluate(bandit, bandit.top_policy).marginal_cost, bandit.top_policy)


def decompose(bandit: Bandit, policy: Numbers, reference: Sequence[int], start: Start | None = None) -> Decomposition:
    """Write a policy's cost and resource in terms of a reference policy's marginal metrics.

    Args:
        bandit: the model.
        policy: one gear a state, or `[state][gear]` probabilities.
        reference: one gear a state.
        start: a state or a distribution; uniform by default.

    Returns:
        A `Decomposition`.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> parts = mg.conservation.decompose(machine, [0, 1, 1, 2], reference=[0, 0, 2, 2])
        >>> abs(parts.cost.residual) < 1e-9
        True
    """
    return _decompose(bandit, evaluate(bandit, policy, start), reference, start)


def partial_laws(
    bandit: Bandit, policy: Numbers, references: Family | Iterable[Sequence[int]], start: Start | None = None
) -> list[Law]:
    """Return the law of each policy in a family or a list, with its slack. PCLI1 makes all of them hold.

    Args:
        bandit: the model.
        policy: one gear a state, or `[state][gear]` probabilities.
        references: a `Family`, or a list of policies.
        start: a state or a distribution; uniform by default.

    Returns:
        A `Law` for each reference policy.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> laws = mg.conservation.partial_laws(machine, [0, 1, 1, 2], mg.families.thresholds())
        >>> len(laws), all(law.holds for law in laws)
        (10, True)
    """
    metrics, laws = evaluate(bandit, policy, start), []
    for reference in references.poset(bandit) if isinstance(references, Family) else references:
        terms = _decompose(bandit, metrics, reference, start).resource
        laws.append(Law(tuple(map(int, reference)), terms.policy - terms.lower, terms.reference, 0.0 - terms.lower))
    return laws


def rebuilt_cost(
    bandit: Bandit, policy: Numbers, result: DownshiftResult, start: Start | None = None, price: float = 0.0
) -> float:
    """Return a policy's total of cost + price · resource, from DS(F)'s output and the laws along its chain.

    It is the top policy's total, plus each rise of the MPI, from `price` on, times that step's `Law.forgone`.
    The costs enter only through the top policy and the MPI.

    Args:
        bandit: the model.
        policy: one gear a state, or `[state][gear]` probabilities.
        result: what `downshift` gave for this model.
        start: a state or a distribution; uniform by default.
        price: the charge λ for each unit of resource.

    Returns:
        The total.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> policy = [0, 1, 1, 2]
        >>> rebuilt = mg.conservation.rebuilt_cost(machine, policy, mg.downshift(machine))
        >>> print(f"{rebuilt:.2f} {mg.evaluate(machine, policy).total_cost:.2f}")
        30.88 30.88
    """
    rises = np.diff([read_price(price), *(step.mpi for step in result.steps)])
    if np.isnan(rises).any():
        raise ModelError(f"Some step of DS(F) has no MPI, so the cost cannot be rebuilt. {result.reason}")
    top, laws = evaluate(bandit, result.top, start), partial_laws(bandit, policy, result.chain(), start)
    return float(top.total_cost + price * top.total_resource + rises @ [law.forgone for law in laws[:-1]])


def _over_reference(steps: Array, reference: Array) -> Array:
    """Return, as `[state][gear]`, a metric's change from the reference gear, given its change at each step up."""
    levels = np.cumsum(np.pad(np.nan_to_num(steps), ((0, 0), (1, 0))), axis=1)
    return levels - levels[np.arange(len(levels)), reference][:, None]


def _decompose(bandit: Bandit, metrics: Metrics, reference: Sequence[int], start: Any) -> Decomposition:
    weights = read_policy(bandit, reference)
    if (weights.max(axis=1) < 1).any():
        raise ModelError("The reference policy must be deterministic: one gear a state.")
    gears, base = weights.argmax(axis=1), evaluate(bandit, weights, start)
    lower = np.arange(bandit.n_gears) < gears[:, None]

    def identity(of_policy: float, theirs: float, steps: Array) -> Identity:
        terms = _over_reference(steps, gears) * metrics.occupancy
        return Identity(of_policy, theirs, float(terms[lower].sum()), float(terms[~lower].sum()))

    of_cost = identity(metrics.total_cost, base.total_cost, -base.marginal_cost)
    return Decomposition(of_cost, identity(metrics.total_resource, base.total_resource, base.marginal_resource))
