"""A unichain policy from which to seek the start of the path, when the obvious one is multichain."""

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.solver import Chain
from mgbopt.bandit.chain.structure import closed_classes, policy_rows
from mgbopt.bandit.model import Bandit, stacked_rows
from mgbopt.errors import SolverError
from mgbopt.support.types import Array


def unichain_start(bandit: Bandit, policy: Array) -> Array | None:
    """Keep the closed class that is best at price -inf, and lead every other state to it by a shortest route.

    None if the policy has one closed class already, or if some state cannot reach that one.
    """
    from scipy.sparse.csgraph import breadth_first_order

    matrix = policy_rows(bandit, policy)
    classes = closed_classes(matrix) if bandit.discount == 1 else []
    if len(classes) < 2:
        return None

    charges = np.stack([table[np.arange(len(policy)), policy] for table in (bandit.resource, bandit.cost)], axis=1)
    try:
        gain = Chain(matrix, 1).totals(charges).gain
    except SolverError:
        return None

    def merit(states: Array) -> tuple[float, float]:
        resource, cost = gain[states[0]]
        return round(resource / (bandit.resource.max() or 1), 12), -cost

    best = max(classes, key=merit)
    links = sp.csr_array(sum(bandit.transitions))
    reached, toward = breadth_first_order(links.T, best[0])
    if len(reached) < bandit.n_states:
        return None
    outside, routed = np.setdiff1d(reached, best), policy.copy()
    rows = stacked_rows(bandit)
    for gear in range(bandit.n_gears):
        leads = rows[gear * bandit.n_states + outside, toward[outside]] > 0
        routed[outside[leads & bandit.available[outside, gear]]] = gear
    return routed
