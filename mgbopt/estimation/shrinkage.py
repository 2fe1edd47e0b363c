"""Empirical Bayes for rows of probabilities.

The units' true rows for one state and gear are taken to be Dirichlet, with their parent's row as the mean. Its
concentration is then the number of observations that the parent counts for, and is fitted by the marginal likelihood.
"""

import numpy as np

from mgbopt.support.types import Array

_WEIGHTS = np.geomspace(0.25, 4096, 57)
_SPREAD = 1.0  # of the logarithm of one row's weight, around that of all rows


def pooled_rows(counts: Array) -> Array:
    """`[gear][state][next]` frequencies. An unseen gear acts like its state's others; a state never left stays."""
    by_state = counts.sum(axis=0)
    fallback = np.where(by_state.any(axis=1, keepdims=True), by_state, np.eye(len(by_state)))
    filled = np.where(counts.any(axis=2, keepdims=True), counts, fallback)
    return filled / filled.sum(axis=2, keepdims=True)


def shrunk_rows(counts: Array, parents: Array, parent_of: Array) -> tuple[Array, Array]:
    """Each member's posterior mean, from `[member][gear][state][next]` counts; and the `[gear][state]` weights."""
    totals = counts.sum(axis=3)
    likelihoods = np.array(
        [
            _likelihoods(counts[:, gear, state], totals[:, gear, state], parents[:, gear, state], parent_of)
            for gear, state in np.ndindex(totals.shape[1:])
        ]
    )
    logs = np.log(_WEIGHTS)
    common = logs[(likelihoods.sum(axis=0) + 1e-9 * logs).argmax()]  # where nothing tells members apart, they are alike
    weights = _WEIGHTS[(likelihoods - ((logs - common) / _SPREAD) ** 2 / 2).argmax(axis=1)].reshape(totals.shape[1:])
    return (counts + (weights[..., None] * parents)[parent_of]) / (totals + weights)[..., None], weights


def _likelihoods(counts: Array, totals: Array, parents: Array, parent_of: Array) -> Array:
    """For each weight, the log-likelihood of one row's `[member][next]` counts. Equal counts are evaluated once."""
    from scipy.special import gammaln

    def rising(keys: Array, size: int, shares: Array) -> Array:
        distinct, repeats = np.unique(keys, return_counts=True)
        place, steps = divmod(distinct, size)
        starts = _WEIGHTS[:, None] * shares[place]
        return (gammaln(starts + steps) - gammaln(starts)) @ repeats

    size, (member, to) = int(totals.max()) + 1, np.nonzero(counts)
    cells = (parent_of[member] * counts.shape[1] + to) * size + counts[member, to]
    return rising(cells, size, parents.ravel()) - rising(totals, size, np.ones(1))
