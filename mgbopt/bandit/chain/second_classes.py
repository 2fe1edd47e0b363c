"""This module finds whether some choice of gears can close a second recurrent class, apart from the main one.

Among gears that are all optimal at discount 1, such a class has the same average cost, but a bias of its own. Any gear
that leads to it may then be optimal at that price alone, which only the limit of the discounted paths shows. Without
one, the bias is unique but for a constant.
"""

import operator
from functools import reduce
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.structure import class_labels
from mgbopt.bandit.model import Bandit, dense_if_small, stacked_rows
from mgbopt.support.compilation import lazy_kernel
from mgbopt.support.types import Array


def is_surely_unichain(bandit: Bandit) -> bool:
    """Return whether the transitions that all gears share leave one closed class, so that every policy has one."""
    common = reduce(operator.mul, (matrix > 0 for matrix in dense_if_small(bandit)))
    return bool(_has_one_closed_class(common, bandit.n_states).all())


def are_surely_unichain(transitions: Array, available: Array) -> Array:
    """Return, for each project of a stack, whether every policy surely has one closed class."""
    count, states, _ = available.shape
    project, state, to = np.nonzero(((transitions > 0) | ~available.swapaxes(1, 2)[..., None]).all(axis=1))
    entries = np.ones(len(to)), (project * states + state, project * states + to)
    return _has_one_closed_class(sp.csr_array(entries, (count * states, count * states)), states)


def _has_one_closed_class(chains: Any, states: int) -> Array:
    labels = class_labels(chains).reshape(-1, states)
    return ((labels < 0) | (labels == labels.max(axis=1, keepdims=True))).all(axis=1)


def is_weakly_communicating(bandit: Bandit) -> bool:
    """Return whether the best long-run average is the same from every state, whatever the costs."""
    return not allows_second_class(stacked_rows(bandit), bandit.available, bandit.available)


def allows_second_class(rows: sp.csr_array, used: Array, allowed: Array) -> bool:
    """Return whether the gears `allowed` can keep a chain for ever out of a closed class that the gears `used` make
    together.

    Those are `[state][gear]` booleans, the first among the second, for a model's `stacked_rows`.
    """
    (gear, state), count = np.nonzero(used.T), len(used)
    row_of_gear = rows[gear * count + state]
    moves = row_of_gear.tocoo()
    labels = class_labels(sp.csr_array((moves.data, (state[moves.row], moves.col)), (count, count)))
    if labels.max() > 0 or labels.min() == 0:
        return bool(labels.max() > 0)
    gear, state = np.nonzero(allowed.T)
    into, ways_to_stay = sp.csc_array(rows[gear * count + state]), np.where(labels < 0, allowed.sum(axis=1), 0)
    starts, pairs = into.indptr.astype(np.int64), into.indices.astype(np.int64)
    _close_ways(starts, pairs, state.copy(), ways_to_stay, np.argsort(-labels))
    return bool((ways_to_stay > 0).any())


@lazy_kernel
def _close_ways(starts: Array, pairs: Array, state_of: Array, ways_to_stay: Array, queue: Array) -> None:
    """Strike each pair that may lead to a state with no way to stay outside the class. `queue` starts with those."""
    done = length = 0
    for ways in ways_to_stay:
        length += ways == 0
    while done < length:
        for pair in pairs[starts[queue[done]] : starts[queue[done] + 1]]:
            state, state_of[pair] = state_of[pair], -1
            if state >= 0:
                ways_to_stay[state] -= 1
                if ways_to_stay[state] == 0:
                    queue[length], length = state, length + 1
        done += 1
