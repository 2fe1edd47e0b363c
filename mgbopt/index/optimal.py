"""`optimal_policy`: one model at one price, without its path."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from gmpy2 import mpq

from mgbopt.bandit.arguments import read_lowest_price, read_price, read_start
from mgbopt.bandit.chain.guesses import checked_ends
from mgbopt.bandit.metrics import evaluate
from mgbopt.bandit.model import Bandit, require_bandit
from mgbopt.bandit.rationals import exact_discount
from mgbopt.bandit.tolerances import ACCURACY, FULL_ACCURACY, finest
from mgbopt.errors import InexactWarning, SolverError, TooLargeError, warn
from mgbopt.index.compute import optimal_path
from mgbopt.index.pricing.responses import Responses
from mgbopt.index.routes.facts import Facts
from mgbopt.support.display import Tabular
from mgbopt.support.numbers import require_finite
from mgbopt.support.reporting import log_route
from mgbopt.support.types import Array, Number

_SECONDS_FOR_PATH = 30.0  # by estimate, for one walk in doubles


@dataclass(frozen=True, eq=False, repr=False)
class OptimalPolicy(Tabular):
    """The best policy of one model at one price, with what it costs.

    Attributes:
        policy: one gear a state.
        values: from each state, the least discounted total of cost + price · resource, or its long-run average.
        error: the most by which any of the values differs from the optimum, or from this policy's own.
        bias: at discount 1, what each state adds in all to that average; up to a constant. Else the values again.
        states: the model's state labels.
        gears: its gear labels.

    Example:
        >>> import mgbopt as mg
        >>> print(mg.optimal_policy(mg.models.machine_maintenance(worst=3), price=5).policy)
        [0 0 1 1]
    """

    policy: Array
    values: Array
    error: float
    bias: Array
    states: Sequence[Hashable]
    gears: Sequence[Hashable]

    def __repr__(self) -> str:
        return f"OptimalPolicy({len(self.policy):,} states, error {self.error:.2g})"

    def _table(self) -> tuple[str, dict[str, Any]]:
        gears = [self.gears[gear] for gear in self.policy.tolist()]
        return repr(self), {"state": list(self.states), "gear": gears, "value": self.values}


def optimal_policy(bandit: Bandit, price: Number = 0) -> OptimalPolicy:
    """Solve a model as a Markov decision process, at one price. It need not be indexable, nor have ordered gears.

    It warns if the error is over 1e-7 of the largest value.

    Args:
        bandit: the model.
        price: the charge for each unit of resource.

    Returns:
        An `OptimalPolicy`, with the `policy`, the `values` from each state, and a bound on their `error`.

    Example:
        >>> import mgbopt as mg
        >>> found = mg.optimal_policy(mg.models.machine_maintenance(worst=3), price=5)
        >>> print(found.policy, found.values.round(2), found.error < 1e-9)
        [0 0 1 1] [58.72 69.02 82.39 91.75] True
    """
    require_bandit(bandit)
    with np.errstate(over="ignore", invalid="ignore"):
        paid = read_price(price) * bandit.resource
        require_finite(np.abs(bandit.cost + paid).max() / (1 - bandit.discount or 1))
        found = None
        with suppress(SolverError):
            found = _by_policy_iteration(bandit, paid)
    if found is not None and found.error <= ACCURACY * (np.abs(found.values).max() + 1e-3 * finest(bandit.cost)):
        return found
    log_route("price", "policy iteration", "left, as the check could not confirm it")
    if (by_path := _by_path(bandit, price)) is not None:
        return by_path
    if found is None:
        raise SolverError("Policy iteration did not settle, and the model is too large for its path. Use fewer states.")
    message = f"The values are only known to within {found.error:.3g}, and the model is too large for more digits."
    warn(message, InexactWarning)
    return found


def _by_policy_iteration(bandit: Bandit, paid: Array) -> OptimalPolicy:
    responses = Responses.of_bandit(bandit, (bandit.cost + paid)[..., None])
    policy = responses.solve()
    found = OptimalPolicy(policy.choice, policy.totals.gain, np.inf, policy.totals.bias, bandit.states, bandit.gears)
    cancelling = (np.abs(bandit.cost) + np.abs(paid) - np.abs(bandit.cost + paid)).max(axis=1)
    misread = abs(float(exact_discount(bandit) - mpq(bandit.discount))) / (1 - bandit.discount or 1)  # as a float
    for lower, upper in checked_ends(responses, policy, cancelling):
        error = np.maximum(upper - found.values, found.values - lower).max() + 2 * misread * np.abs(found.values).max()
        found = replace(found, error=float(np.nan_to_num(error, nan=np.inf, posinf=np.inf)))
        if found.error <= FULL_ACCURACY / 100 * np.abs(found.values).max():
            break
    return found


def _by_path(bandit: Bandit, price: Number) -> OptimalPolicy | None:
    """Return the first policy of the path from this price, which takes as many digits as it needs; if there is time."""
    facts = Facts(bandit, read_start(bandit, None))
    with suppress(TooLargeError, SolverError):
        if facts.dense_seconds <= _SECONDS_FOR_PATH or facts.sparse_seconds <= _SECONDS_FOR_PATH:
            path = optimal_path(bandit, facts.start, lowest_price=read_lowest_price(price)).path
            if path is not None:
                metrics, paid = evaluate(bandit, path.first), read_price(price)
                error = float(ACCURACY * (np.abs(metrics.cost) + np.abs(paid * metrics.resource)).max())
                values, bias = metrics.cost + paid * metrics.resource, metrics.cost_bias + paid * metrics.resource_bias
                return OptimalPolicy(path.first.astype(np.int64), values, error, bias, bandit.states, bandit.gears)
    return None
