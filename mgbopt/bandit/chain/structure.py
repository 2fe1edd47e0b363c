"""The Markov chain that a policy makes of a model, and its closed classes."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from mgbopt.bandit.model import Bandit, stacked_rows
from mgbopt.support.display import listing
from mgbopt.support.types import Array


def policy_rows(bandit: Bandit, policy: Array) -> Any:
    """Return the transition matrix of a deterministic policy, sparse if the model is."""
    states = np.arange(bandit.n_states)
    if isinstance(bandit.transitions, tuple):
        return stacked_rows(bandit)[policy * bandit.n_states + states]
    return bandit.transitions[policy, states]


def expected_next(bandit: Bandit, values: Array) -> Array:
    """Return, as `[state][gear][column]`, the expectation of each column of `values` at the next state."""
    if isinstance(bandit.transitions, tuple):
        return np.stack([matrix @ values for matrix in bandit.transitions], axis=1)
    # SciPy's BLAS, like the dense engine: waking NumPy's own threads would slow both.
    rows = bandit.transitions.reshape(-1, bandit.n_states)
    product = blas.dgemm(1.0, rows.T, values, trans_a=True)
    return product.reshape(bandit.n_gears, bandit.n_states, -1).swapaxes(0, 1)


def policy_matrix(bandit: Bandit, weights: Array) -> Any:
    """Return the transition matrix of a randomised policy, sparse if the model is."""
    if not isinstance(bandit.transitions, tuple):
        return np.einsum("ja,ajk->jk", weights, bandit.transitions)
    return sp.hstack([sp.diags_array(column) for column in weights.T], format="csr") @ stacked_rows(bandit)


def class_labels(matrix: Any) -> Array:
    """Return, for each state, the number of its closed class, or -1 if it is transient."""
    from scipy.sparse.csgraph import connected_components

    graph = sp.csr_array(matrix, dtype=float, copy=True) if sp.issparse(matrix) else sp.csr_array(matrix > 0)
    graph.eliminate_zeros()
    count, component = connected_components(graph, connection="strong")
    source, target = np.repeat(component, np.diff(graph.indptr)), component[graph.indices]
    is_closed = np.ones(count, dtype=bool)
    is_closed[source[source != target]] = False
    return np.where(is_closed, np.cumsum(is_closed) - 1, -1)[component]


def closed_classes(matrix: Any) -> list[Array]:
    """Return the recurrent classes of a Markov chain, each as its states."""
    labels = class_labels(matrix)
    members = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels + 1))[:-1])[1:]
    return sorted(members, key=lambda states: states[0])


def is_multichain(bandit: Bandit, policy: Array) -> bool:
    """Return whether the criterion is the average, and a deterministic policy has several closed classes."""
    return bandit.discount == 1 and class_labels(policy_rows(bandit, policy)).max() > 0


def multichain_message(bandit: Bandit, policy: Array, subject: str) -> str | None:
    """Return why DS(F) does not apply to this policy under the average criterion, or None if it does."""
    if not is_multichain(bandit, policy):
        return None
    classes = closed_classes(policy_rows(bandit, policy))
    named = ", ".join("{" + listing([bandit.states[k] for k in states], 6) + "}" for states in classes[:4])
    return (
        f"{subject} is multichain, with {len(classes):,} closed classes: {named}{', ...' if len(classes) > 4 else ''}. "
        "DS(F) needs one: use a discount below 1, such as 0.9999, or compute_index, which has no such need."
    )


def differences(new: Any, old: Any, values: Array, sizes: Array) -> tuple[Array, Array]:
    """Return how much higher the next state's expected values are by the rows `new` than by `old`; and the terms'
    sizes.

    Values are measured from the likeliest next state's, whose probability has lost the digits of tiny ones.
    """
    change, both = new - old, new + old
    if sp.issparse(change):
        both.sort_indices()
        lengths = np.diff(both.indptr)
        is_most = both.data == np.repeat(np.maximum.reduceat(both.data, both.indptr[:-1]), lengths)
        likeliest = np.maximum.reduceat(both.indices * is_most, both.indptr[:-1])
        change.data[change.indices == np.repeat(likeliest, np.diff(change.indptr))] = 0
    else:
        likeliest = both.argmax(axis=1)
        change[np.arange(len(change)), likeliest] = 0
    weight = both * (change != 0)
    higher = change @ values - change.sum(axis=1)[:, None] * values[likeliest]
    return higher, weight @ sizes + weight.sum(axis=1)[:, None] * sizes[likeliest]


def expectation(matrix: Any, values: Array) -> Array:
    """Return `matrix @ values`, in which only a positive chance of an infinite value counts."""
    if not (is_infinite := values == np.inf).any():
        return matrix @ values
    return np.where(matrix @ (1.0 * is_infinite) > 0, np.inf, matrix @ np.where(is_infinite, 0, values))
