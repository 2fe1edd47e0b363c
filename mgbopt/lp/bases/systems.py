"""A policy's equations (I - Q)x = b in doubles, by LAPACK, SuperLU or GMRES, with a bound on each error.

Pivots stay on the diagonal, which keeps the inverse positive and each of its entries accurate.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import gmres, splu

from mgbopt.bandit.chain.ordering import union_of, widest_front
from mgbopt.bandit.model import Bandit
from mgbopt.support.types import Array

ROUNDING = 4 * np.finfo(float).eps
_WIDE_FRONT = 500  # states


class System(NamedTuple):
    """Q, and the solvers for I - Q and for its transpose. They give NaN if it is singular."""

    matrix: Any
    solve: Callable[[Array], Array]
    transposed: Callable[[Array], Array]

    def solve_transposed(self, start: Array) -> Array:
        """Return the visits to each state."""
        return np.maximum(self.transposed(start.astype(float)), 0)

    def solve_with_errors(self, charges: Array) -> tuple[Array, Array]:
        """Return the totals of each column, and their errors, from the residuals."""
        values = self.solve(charges)
        sizes = np.abs(values)
        residual = np.abs(charges + product(self.matrix, values) - values)
        residual += ROUNDING * (np.abs(charges) + sizes + product(self.matrix, sizes))
        return values, np.abs(self.solve(2 * residual)) + residual


def product(matrix: Any, columns: Array) -> Array:
    """Return `matrix @ columns`, with each column contiguous."""
    if isinstance(matrix, np.ndarray):
        return scipy.linalg.blas.dgemm(1.0, matrix.T, columns, trans_a=True)  # on the same threads as the factors
    return np.array([matrix @ column for column in columns.T]).T


def dense_system(matrix: Array) -> System:
    """Return a dense system, factorised by LAPACK."""
    factors = scipy.linalg.lapack.dgetrf((np.eye(len(matrix)) - matrix).T, overwrite_a=True)[:2]
    solve = partial(scipy.linalg.lu_solve, factors, check_finite=False)
    return System(matrix, partial(solve, trans=1), solve)


def fills_in(bandit: Bandit) -> bool:
    """Return whether a sparse model's factors would hold so large a dense block that products are far quicker."""
    if not bandit.is_sparse or bandit.n_states < _WIDE_FRONT:
        return False
    return widest_front(union_of(bandit.transitions)) > max(_WIDE_FRONT, bandit.n_states / 3)


def iterative_system(matrix: sp.csr_array) -> System:
    """Return a system that GMRES solves. Where that does not settle, it gives NaN."""
    system = sp.csr_array(sp.eye_array(matrix.shape[0]) - matrix)

    def solve(operator: Any, charges: Array) -> Array:
        if charges.ndim > 1:
            return np.array([solve(operator, column) for column in charges.T]).T
        values = np.zeros(len(charges))
        for _ in range(2):  # the second round corrects the first, down to the rounding of the residuals
            step, failure = gmres(operator, charges - operator @ values, rtol=1e-8, restart=60, maxiter=50)
            values += np.nan if failure else step
        return values

    return System(matrix, partial(solve, system), partial(solve, system.T))


class Pattern:
    """The entries that any policy of a sparse model can have, and one order of elimination for all of them."""

    def __init__(self, bandit: Bandit) -> None:
        count = bandit.n_states
        self._union = sp.csr_array(sum(bandit.transitions) + sp.eye_array(count))
        self._union.sort_indices()
        self._row, self._column = self._union.tocoo().coords
        self._probability = np.concatenate([matrix[self._row, self._column] for matrix in bandit.transitions])
        dominant = sp.csc_array(2.0 * bandit.n_gears * sp.eye_array(count) - self._union)
        self._rank = splu(dominant, diag_pivot_thresh=0).perm_c.astype(np.intp)
        self._order, self._entries = np.argsort(self._rank), np.arange(len(self._row))
        places = self._rank[self._row], self._rank[self._column]
        self._system = sp.csc_array((self._entries + 1.0, places), (count, count))
        self._source, self._identity = self._system.data.astype(np.intp) - 1, 1.0 * (self._row == self._column)

    def system(self, policy: Array, weights: Array) -> System:
        """Return the system for the policy's transitions, each weighed by the state that it leads to."""
        chances = self._probability.take(policy.take(self._row) * len(self._row) + self._entries)
        chosen = chances * weights.take(self._column)
        matrix, self._system.data = copy.copy(self._union), (self._identity - chosen).take(self._source)
        matrix.data, is_thin = chosen, len(chosen) < 6 * len(policy)
        try:
            factors = splu(self._system, "NATURAL", 0, **({"relax": 1, "panel_size": 1} if is_thin else {}))
        except RuntimeError:  # exactly singular
            return System(matrix, partial(np.multiply, np.nan), partial(np.multiply, np.nan))

        def solve(charges: Array, trans: str = "N") -> Array:
            return factors.solve(charges.T.take(self._order, axis=-1).T, trans).T.take(self._rank, axis=-1).T

        return System(matrix, solve, partial(solve, trans="T"))
