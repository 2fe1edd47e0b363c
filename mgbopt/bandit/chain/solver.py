"""The totals, long-run averages and visits of any Markov chain, each accurate on its own scale."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain import elimination
from mgbopt.bandit.chain.ordering import analyse
from mgbopt.bandit.chain.structure import class_labels
from mgbopt.errors import SolverError
from mgbopt.support.clock import check_time
from mgbopt.support.compilation import lazy_kernel
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array

_PANEL = 96
_WORTH_ORDERING = 32  # states
_WELL_VISITED = 16  # a reference state may be visited so many times less often than the most visited state
_MOST_REFERENCES = 64
_LEAST_PIVOT = 1e-290


class Totals(NamedTuple):
    """`Totals` holds a chain's totals by state and column.

    A `size` adds up the sizes of the terms, and so bounds the rounding.

    Under discounting `gain` and `bias` are both the discounted total.
    """

    gain: Array
    bias: Array
    gain_size: Array
    bias_size: Array


class Layout(NamedTuple):
    """An order of elimination for a sparse matrix, room for its factors, and where its entries go in those."""

    order: Array
    rank: Array
    factors: elimination.Elimination
    sources: Array


class Chain:
    """A chain with any number of closed classes, factorised once.

    Args:
        matrix: the probabilities, dense or sparse.
        discount: 1 for the long-run average.
        wide: to compute in wide floats, the entries of a CSR `matrix` and the discount as such.
        reorder: False if the states' own order causes little fill.
        layout: that of an earlier chain with the same stored entries, which this one then replaces.
    """

    def __init__(
        self, matrix: Any, discount: Any, wide: Array | None = None, reorder: bool = True, layout: Layout | None = None
    ) -> None:
        self._count, self._is_average = matrix.shape[0], discount == 1
        self._dtype = float if wide is None else object
        self.layout = layout
        if sp.issparse(matrix) and (wide is not None or matrix.nnz < 0.2 * self._count**2):
            self.layout = layout or _lay_out(sp.csr_array(matrix), reorder, wide is None)
            self._factors: _Dense | _Sparse = _Sparse(sp.csr_array(matrix), discount, wide, self.layout)
        else:
            self._factors = _Dense(matrix.toarray() if sp.issparse(matrix) else matrix, discount)
        self.labels = class_labels(matrix) if self._is_average else np.full(self._count, -1)
        self._recurrent = np.flatnonzero(self.labels >= 0)
        self._references = self._recurrent[np.unique(self.labels[self._recurrent], return_index=True)[1]]
        with np.errstate(over="ignore", invalid="ignore"):
            self._settle_references()

    def totals(self, charges: Array) -> Totals:
        """Return the totals of `[state][column]` charges."""
        width, both = charges.shape[1], np.hstack([charges, np.abs(charges)])
        with np.errstate(over="ignore", invalid="ignore"):
            if self._is_average:
                sign = np.repeat([-1, 1], width)
                gain = self._long_run(both)
                excess = both + sign * gain
                excess[self._references] = 0
                bias = self._factors.solve(excess)
                bias += sign * self._long_run(bias)
            else:
                gain = bias = self._factors.solve(both)
        return Totals(gain[:, :width], bias[:, :width], gain[:, width:], bias[:, width:])

    def visits(self, start: Array) -> Array:
        """Return the discounted number of periods in each state, or their long-run share."""
        if not self._is_average:
            return self._factors.solve_transposed(start)
        if len(self._references) == 1:
            return self._shares
        return self._shares * self._factors.solve_transposed(start)[self._references][self.labels]

    def _settle_references(self) -> None:
        """Take well-visited reference states: a rare one would make each bias a difference of huge totals."""
        recurrent, labels = self._recurrent, self.labels[self._recurrent]
        for _ in range(_MOST_REFERENCES):
            trapped = self._factors.factor(self._references)
            if len(trapped):
                if (self.labels[trapped] < 0).any():
                    break
                self._references[self.labels[trapped]] = trapped
                continue
            if not self._is_average:
                return
            visits = self._factors.solve_transposed(self._factors.after(self._references))
            rough = np.nan_to_num(visits[recurrent].astype(float), nan=0)
            order = np.lexsort((-rough, labels))
            best = order[np.unique(labels[order], return_index=True)[1]]
            better = rough[best] > _WELL_VISITED
            if not better.any() and (visits == visits).all():
                self._shares = np.zeros(self._count, dtype=self._dtype)
                self._shares[recurrent] = visits[recurrent] / self._by_class(visits[recurrent])[labels]
                return
            self._references[better] = recurrent[best[better]]
        raise SolverError("The chain takes so long to leave some states that its totals are beyond doubles.")

    def _by_class(self, values: Array) -> Array:
        sums = np.zeros((len(self._references), *values.shape[1:]), dtype=self._dtype)
        np.add.at(sums, self.labels[self._recurrent], values)
        return sums

    def _long_run(self, values: Array) -> Array:
        recurrent = self._recurrent
        means = self._by_class(self._shares[recurrent, None] * values[recurrent])
        if len(means) == 1:
            return np.repeat(means, self._count, axis=0)
        result = np.zeros(values.shape, dtype=self._dtype)
        result[self._references] = means
        result = self._factors.solve(result)
        result[recurrent] = means[self.labels[recurrent]]
        return result


def _lay_out(matrix: sp.csr_array, reorder: bool, compiled: bool) -> Layout:
    places = sp.csr_array((np.arange(1.0, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
    analysis = analyse(places, reorder and matrix.shape[0] > _WORTH_ORDERING)
    work = f"Solving a chain of {matrix.shape[0]:,} states"
    require_memory(48 * analysis.counts.sum(), work, "Its factors fill in; use fewer states.")
    factors = elimination.allocate_elimination(analysis, compiled)
    return Layout(analysis.order, np.argsort(analysis.order), factors, analysis.union.data.astype(int) - 1)


class _Sparse:
    def __init__(self, matrix: sp.csr_array, discount: Any, wide: Array | None, layout: Layout) -> None:
        self._matrix, self._is_wide, self._discounted = matrix, wide is not None, 1 - discount
        self._entries = matrix.data if wide is None else wide
        self._order, self._rank, self._factors, sources = layout
        self._factors.weight[:] = discount * self._entries[sources]

    def factor(self, references: Array) -> Array:
        """Factorise, and return the other states that, as far as the arithmetic can tell, are never left."""
        is_reference = np.zeros(len(self._order), dtype=bool)
        is_reference[self._rank[references]] = True
        self._factors.is_reference[:] = is_reference.tolist() if self._is_wide else is_reference
        self._run(elimination.eliminate)(self._factors, self._discounted if self._is_wide else float(self._discounted))
        return self._order[np.array(self._factors.is_reference) & ~is_reference]

    def after(self, states: Array) -> Array:
        """Return the sum of these states' rows."""
        chosen = np.zeros(len(self._order), dtype=bool)
        chosen[states] = True
        is_entry = np.repeat(chosen, np.diff(self._matrix.indptr))
        total = np.zeros(len(self._order), dtype=self._entries.dtype)
        np.add.at(total, self._matrix.indices[is_entry], self._entries[is_entry])
        return total

    def solve(self, charges: Array) -> Array:
        return np.stack([self._apply(elimination.solve, column) for column in charges.T], axis=1)

    def solve_transposed(self, start: Array) -> Array:
        return self._apply(elimination.solve_transposed, start)

    def _apply(self, function: Any, vector: Array) -> Array:
        ranked = vector[self._order].tolist() if self._is_wide else vector[self._order].astype(float)
        self._run(function)(self._factors, ranked)
        return np.asarray(ranked, dtype=self._entries.dtype)[self._rank]

    def _run(self, function: Any) -> Any:
        return function if self._is_wide else _compiled(function)


_compiled = cache(lazy_kernel)


class _Dense:
    """`_Dense` eliminates a dense chain by blocks, so that BLAS does the work.

    Each diagonal block is left as its inverse.
    """

    def __init__(self, matrix: Array, discount: float) -> None:
        self._matrix, self._discount, count = matrix, discount, len(matrix)
        self._panels = [(slice(k, k + _PANEL), slice(k + _PANEL, count)) for k in range(0, count, _PANEL)]

    def factor(self, references: Array) -> Array:
        blocks = self._blocks = self._discount * self._matrix
        leak = np.full(len(blocks), 1.0 - self._discount)
        blocks[references], leak[references] = 0, 1
        for panel, rest in self._panels:
            check_time()
            inverse = blocks[panel, panel].copy()
            trapped = _invert(inverse, leak[panel] + blocks[panel, rest].sum(axis=1))
            if trapped >= 0:
                return np.array([panel.start + trapped])
            blocks[panel, panel], blocks[panel, rest] = inverse, inverse @ blocks[panel, rest]
            leak[rest] += blocks[rest, panel] @ (inverse @ leak[panel])
            blocks[rest, rest] += blocks[rest, panel] @ blocks[panel, rest]
        return np.empty(0, dtype=int)

    def after(self, states: Array) -> Array:
        return self._matrix[states].sum(axis=0)

    def solve(self, charges: Array) -> Array:
        blocks, values = self._blocks, charges.astype(float)
        for panel, rest in self._panels:
            values[panel] = blocks[panel, panel] @ values[panel]
            values[rest] += blocks[rest, panel] @ values[panel]
        for panel, rest in reversed(self._panels):
            values[panel] += blocks[panel, rest] @ values[rest]
        return values

    def solve_transposed(self, start: Array) -> Array:
        blocks, visits = self._blocks, start.astype(float)
        for panel, rest in self._panels:
            visits[rest] += visits[panel] @ blocks[panel, rest]
        for panel, rest in reversed(self._panels):
            visits[panel] = (visits[panel] + visits[rest] @ blocks[rest, panel]) @ blocks[panel, panel]
        return visits


@lazy_kernel
def _invert(block: Array, leak: Array) -> int:
    """Replace a block B by (I - B)⁻¹, by Gauss-Jordan steps that only add. Return a state never left, or -1."""
    for k in range(len(block)):
        row, pivot = block[k], leak[k]
        for to in range(k + 1, len(row)):
            pivot += row[to]
        if not pivot > _LEAST_PIVOT:
            return k
        row[k] = 1
        for to in range(len(row)):
            row[to] /= pivot
        for other in range(len(block)):
            target, share = block[other], block[other, k]
            if other != k and share != 0:
                target[k] = 0
                leak[other] += share * (leak[k] / pivot)
                for to in range(len(row)):
                    target[to] += share * row[to]
    return -1
