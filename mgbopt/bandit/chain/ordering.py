"""One elimination order and one pattern of factors that serve every policy of a sparse model."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from mgbopt.support.compilation import lazy_kernel, shared
from mgbopt.support.parallel import interruptibly
from mgbopt.support.types import Array

_TREE_DEPTH = 24


class Analysis(NamedTuple):
    """What eliminating the union of all gears' patterns would cost. States are numbered by their rank.

    Attributes:
        order: the state of each rank.
        union: the transitions that any gear has.
        parent: the elimination tree; changing a row changes the factors in its ancestors' rows alone.
        counts: for each rank, the later ranks that it touches when eliminated.
    """

    order: Array
    union: sp.csr_array
    parent: Array
    counts: Array


class Rows(NamedTuple):
    """The rows of a sparse matrix. Indices are unsigned, which spares kernels the test for negative ones."""

    start: Array
    column: Array


def analyse(union: sp.csr_array, reorder: bool = True) -> Analysis:
    """Order the states to keep the factors sparse, and count their entries without storing any."""
    if not reorder:
        return _analysed(union, np.arange(union.shape[0]))
    links, is_hub = _links(union)
    if is_hub.any():
        inward = _analysed(union, _order_towards_hubs(union, is_hub), most=links.nnz)
        if inward.counts.sum() <= links.nnz:  # no order could fill in much less
            return inward
    return _analysed(union, interruptibly(lambda: _minimum_degree_order(links, is_hub)))


def _analysed(union: sp.csr_array, order: Array, most: int = 2**62) -> Analysis:
    """Analyse one order of elimination. The count of its entries stops past `most`."""
    union = sp.csr_array(union[order][:, order])
    union.sort_indices()
    count = len(order)
    parent, counts, mark = np.full(count, -1), np.zeros(count, dtype=np.int64), np.full(count, -1)
    below = rows_of(sp.tril(union + union.T, -1, format="csr"))
    _grow_tree(below, parent, counts, mark, np.empty(0, dtype=np.uint32), most)
    return Analysis(order, union, parent, counts)


def factor_patterns(analysis: Analysis) -> tuple[Rows, Rows]:
    """Return the strictly lower and upper factors' entries that some policy can make nonzero."""
    union, count = analysis.union, len(analysis.order)
    start = np.concatenate([[0], np.cumsum(analysis.counts)])
    later, cursor = np.empty(start[-1], dtype=np.uint32), start[:-1].copy()
    below = rows_of(sp.tril(union + union.T, -1, format="csr"))
    _grow_tree(below, np.full(count, -1), cursor, np.full(count, -1), later, 2**62)
    upper = sp.csr_array((np.ones(len(later), dtype=bool), later, start), (count, count))
    lower = sp.csr_array(upper.T, copy=True)
    _strike_zeros(rows_of(union), rows_of(lower), lower.data, rows_of(upper), upper.data, np.full(count, -1))
    for factor in (lower, upper):
        factor.eliminate_zeros()
    return rows_of(lower), rows_of(upper)


def on_union(analysis: Analysis, matrices: Any) -> Array:
    """Return the matrices' values on their joint pattern, as `[matrix][entry of the union]`."""
    entries = analysis.union.tocoo()
    places = analysis.order[entries.row], analysis.order[entries.col]
    return np.array([matrix[places] for matrix in matrices])


def rows_of(matrix: sp.csr_array) -> Rows:
    """Return the pattern of a matrix."""
    return Rows(matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32))


def widest_front(union: sp.csr_array) -> int:
    """Return a quick guess at the densest block of any factorisation: the widest level of a breadth-first search.

    Hubs and hanging trees are left out of that search, as they would widen its levels. The hubs join every block.
    """
    from scipy.sparse.csgraph import dijkstra

    links, is_hub = _links(union)
    links, kept = (links - sp.diags_array(links.diagonal()) > 0).astype(float), ~is_hub
    for _ in range(_TREE_DEPTH):
        kept &= links @ kept > 1
    core = links[kept][:, kept]
    if not core.nnz:
        return int(is_hub.sum())
    levels = dijkstra(core, indices=int(np.diff(core.indptr).argmax()), unweighted=True)
    return int(np.bincount(levels[np.isfinite(levels)].astype(int)).max() + is_hub.sum())


def union_of(matrices: Any) -> sp.csr_array:
    """Return the transitions that any of these matrices has."""
    if isinstance(matrices, np.ndarray):  # several times as fast as SciPy's conversion
        count = matrices.shape[-1]
        rows, columns = np.divmod(np.flatnonzero((matrices != 0).any(axis=0)), count)
        return sp.csr_array((np.ones(len(rows)), columns, np.searchsorted(rows, np.arange(count + 1))), (count, count))
    return sp.csr_array(sum(matrix != 0 for matrix in matrices), dtype=float)


def _links(union: sp.csr_array) -> tuple[sp.csr_array, Array]:
    """Return the pattern without directions, and which states are hubs."""
    links = sp.csr_array(union + union.T)
    return links, np.diff(links.indptr) > 16 + 4 * np.sqrt(links.shape[0])


def _order_towards_hubs(union: sp.csr_array, is_hub: Array) -> Array:
    """Return an order that starts with the states farthest from a hub. A hub's row then reads few others."""
    from scipy.sparse.csgraph import dijkstra

    return np.argsort(-dijkstra(union, indices=np.flatnonzero(is_hub), unweighted=True, min_only=True), kind="stable")


def _minimum_degree_order(links: sp.csr_array, is_hub: Array) -> Array:
    """Return SuperLU's minimum-degree order.

    Hubs, such as a state of renewal, would make it quadratic; they go last.
    """
    from scipy.sparse.linalg import spilu

    rest = np.flatnonzero(~is_hub)
    if len(rest) > 1:
        links = links[rest][:, rest]
        # An incomplete factorisation that drops everything yields the order without paying for the fill.
        dominant = sp.csc_array(links + 1e9 * sp.eye_array(len(rest)))
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        rest = rest[np.argsort(spilu(dominant, drop_tol=1, fill_factor=1, **options).perm_c)]
    return np.concatenate([rest, np.flatnonzero(is_hub)])


@lazy_kernel
def _grow_tree(below: Rows, parent: Array, cursor: Array, mark: Array, later: Array, most: int) -> None:
    """Build the elimination tree, and count each column's entries in `cursor`; list them if `later` has room."""
    for row in range(len(parent)):
        if most < 0:
            return
        mark[row] = row
        for entry in range(below.start[row], below.start[row + 1]):
            node = np.int64(below.column[entry])
            while mark[node] != row:
                mark[node] = row
                if len(later):
                    later[cursor[node]] = row
                cursor[node], most = cursor[node] + 1, most - 1
                if parent[node] < 0:
                    parent[node] = row
                node = parent[node]


@lazy_kernel
def _strike_zeros(union: Rows, lower: Rows, in_lower: Array, upper: Rows, in_upper: Array, mark: Array) -> None:
    """Eliminate in booleans: the symmetric pattern has entries that one-way transitions never fill."""
    for row in range(len(mark)):
        for entry in span(union, row):
            mark[union.column[entry]] = row
        for entry in span(lower, row):
            earlier = lower.column[entry]
            in_lower[entry] = mark[earlier] == row
            if in_lower[entry]:
                for other in span(upper, earlier):
                    if in_upper[other]:
                        mark[upper.column[other]] = row
        for entry in span(upper, row):
            in_upper[entry] = mark[upper.column[entry]] == row


@shared
def span(rows: Rows, row: int | np.uint64) -> range:
    """Return the entries of one row."""
    return range(np.uint64(rows.start[np.uint64(row)]), np.uint64(rows.start[np.uint64(row) + np.uint64(1)]))
