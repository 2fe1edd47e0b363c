"""More digits for the few prices near zero, on a path that is otherwise certain.

Such a price is a small difference of ordinary costs. Walking again with more digits would take many times as long as
the walk. One fresh solve, with residuals that are summed exactly, leaves only the rounding of the model's own numbers.
"""

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.structure import policy_rows
from mgbopt.bandit.model import Bandit
from mgbopt.bandit.tolerances import DOUBT, EPSILON, FULL_ACCURACY, noise_unit
from mgbopt.engines.dense.factors import Factors
from mgbopt.index.walk.recording import has_few_digits
from mgbopt.index.walk.state import Walk
from mgbopt.support.types import Array

_MOST_PRICES = 16
_ROWS_AT_ONCE = 64


def sharpen(bandit: Bandit, walk: Walk) -> None:
    """Compute the blurred prices of a finished walk again. If all then have their digits, it is no longer imprecise."""
    status, points = walk.status, walk.points[: walk.status.events + 1]
    prices, blurs = points["price"][1:], points["blur"][1:]
    blurred = np.flatnonzero(blurs > FULL_ACCURACY * np.abs(prices))
    totals = (("cost", status.finest_cost), ("resource", status.finest_resource))
    if status.delicate or not 0 < len(blurred) <= _MOST_PRICES:
        return
    if any(has_few_digits(points[name], points[f"{name}_noise"], finest).any() for name, finest in totals):
        return
    for k in blurred:
        if np.count_nonzero(np.abs(prices - prices[k]) <= DOUBT * (blurs + blurs[k])) > 1:
            return  # the order of two events, and so the policy, is not certain
        policy, event = walk.first.copy(), walk.events[k]
        policy[walk.events["state"][:k]] = walk.events["after"][:k]  # the last one wins
        price, blur = tie_price(bandit, policy, event["state"], event["after"])
        if not (blur <= FULL_ACCURACY * abs(price) and abs(price - prices[k]) <= DOUBT * blurs[k]):
            return
        values = walk.values[event["state"]]
        values[values == prices[k]] = price
        prices[k], blurs[k] = price, blur
    status.imprecise = False


def tie_price(bandit: Bandit, policy: Array, state: int, gear: int) -> tuple[float, float]:
    """The price at which a state's other gear ties with a unichain policy's, and its noise."""
    count, changed = len(policy), policy.copy()
    changed[state] = gear
    rows, other = policy_rows(bandit, policy), policy_rows(bandit, changed)[[state]]
    rows, other = (matrix.toarray() if sp.issparse(matrix) else matrix for matrix in (rows, other))
    # Values are measured from this state's, whose unknown becomes the cost a period.
    system, gap = -bandit.discount * rows, bandit.discount * (other[0] - rows[state])
    system.flat[:: count + 1] += 1
    system[:, state], gap[state] = 1, 0
    factors, found = Factors(system), []
    reach = np.abs(factors.solve_row(gap))
    with np.errstate(all="ignore"):
        for table in (bandit.cost, bandit.resource):
            charges = table[np.arange(count), policy]
            values = factors.solve(charges)
            gain, values[state] = values[state], 0
            own = np.c_[charges, np.full(count, -gain), -values]
            residuals, errors = _exact_sums(own, rows, values, bandit.discount)
            correction = factors.solve(residuals)
            errors += 3 * noise_unit(count) * np.abs(correction).max()
            advantage, error = _exact_sums(np.array([[table[state, gear], -gain]]), other, values, bandit.discount)
            found += [advantage[0] - residuals[state] + gap @ correction, error[0] + errors[state] + reach @ errors]
        cost, cost_noise, resource, resource_noise = found
        return -cost / resource, (cost_noise + abs(cost / resource) * resource_noise) / abs(resource)


def _exact_sums(own: Array, rows: Array, values: Array, discount: float) -> tuple[Array, Array]:
    """Each row's own terms, of which the first is the model's, plus its discounted next value; and their noise."""
    sums, errors, discounted = np.empty(len(rows)), EPSILON * np.abs(own[:, 0]), discount * values
    for first in range(0, len(rows), _ROWS_AT_ONCE):
        part = slice(first, first + _ROWS_AT_ONCE)
        terms = np.hstack([own[part], rows[part] * discounted])
        sizes = np.abs(terms)
        # Adding and removing a large power of two splits off the leading bits, whose sum has no rounding.
        large = np.ldexp(4.0, np.frexp(sizes.sum(axis=1, keepdims=True))[1])
        leading = (terms + large) - large
        sums[part] = leading.sum(axis=1) + (terms - leading).sum(axis=1)
        errors[part] += (2 * EPSILON + np.abs(rows[part].sum(axis=1) - 1)) * sizes[:, own.shape[1] :].sum(axis=1)
    return sums, errors + EPSILON * np.abs(sums)
