"""The Markov chain that a policy makes of a model, and its closed classes."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from mgbopt.bandit import Bandit, stacked_rows
from mgbopt.display import listing
from mgbopt.types import Array


def policy_rows(bandit: Bandit, policy: Array) -> Any:
    """The transition matrix of a deterministic policy, sparse if the model is."""
    states = np.arange(bandit.n_states)
    if isinstance(bandit.transitions, tuple):
        return stacked_rows(bandit)[policy * bandit.n_states + states]
    return bandit.transitions[policy, states]


def expected_next(bandit: Bandit, values: Array) -> Array:
    """`[state][gear][column]`: the expectation of each column of `values` at the next state."""
    if isinstance(bandit.transitions, tuple):
        return np.stack([matrix @ values for matrix in bandit.transitions], axis=1)
    # SciPy's BLAS, like the dense engine: waking NumPy's own threads would slow both.
    rows = bandit.transitions.reshape(-1, bandit.n_states)
    product = blas.dgemm(1.0, values, rows.T, trans_a=True).T
    return product.reshape(bandit.n_gears, bandit.n_states, -1).swapaxes(0, 1)


def policy_matrix(bandit: Bandit, weights: Array) -> Any:
    """The transition matrix of a randomised policy, sparse if the model is."""
    if not isinstance(bandit.transitions, tuple):
        return np.einsum("ja,ajk->jk", weights, bandit.transitions)
    return sp.hstack([sp.diags_array(column) for column in weights.T], format="csr") @ stacked_rows(bandit)


def closed_classes(matrix: Any) -> list[Array]:
    """The recurrent classes of a Markov chain, each as its states."""
    from scipy.sparse.csgraph import connected_components

    graph = sp.coo_array(matrix > 0)
    count, component = connected_components(graph, connection="strong")
    source, target = component[graph.row], component[graph.col]
    members = np.split(np.argsort(component, kind="stable"), np.cumsum(np.bincount(component))[:-1])
    closed = np.setdiff1d(np.arange(count), source[source != target])
    return sorted((members[k] for k in closed), key=lambda states: states[0])


def multichain_message(bandit: Bandit, matrix: Any, subject: str) -> str | None:
    """Why the average criterion does not apply to this chain, or None if it does."""
    classes = closed_classes(matrix) if bandit.discount == 1 else []
    return closed_classes_message(classes, bandit.states, subject) if len(classes) > 1 else None


def closed_classes_message(classes: list[Array], labels: Sequence[Hashable], subject: str) -> str:
    """One sentence that names the closed classes, and the remedy."""
    named = ", ".join("{" + listing([labels[k] for k in states], 6) + "}" for states in classes[:4])
    return (
        f"{subject} is multichain, with {len(classes):,} closed classes: {named}{', ...' * (len(classes) > 4)}; "
        "its average cost depends on the start, so use a discount below 1, such as 0.9999, or connect them."
    )


def multichain_policy_message(bandit: Bandit, policy: Array, subject: str) -> str | None:
    """`multichain_message` for a deterministic policy."""
    return multichain_message(bandit, policy_rows(bandit, policy), subject) if bandit.discount == 1 else None
