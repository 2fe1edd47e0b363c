"""Warnings for a fleet's totals that are right by definition, but may not be what its owner asked."""

from contextlib import suppress

import numpy as np
import scipy.sparse as sp

from mgbopt.errors import ModelError, SolverError, warn
from mgbopt.fleet.bounds.relaxation import unwarned_bound
from mgbopt.fleet.kinds import Kinds
from mgbopt.fleet.solved import Solved
from mgbopt.support.display import quoted
from mgbopt.support.types import Array, States


def read_start(solved: Solved, start: States | None) -> Array:
    """Return the rows from which totals are wanted. Warn if those totals would mislead."""
    problem, rows = solved.problem, solved.problem.start_rows(start)
    is_unset = start is None and problem.start is None
    if is_unset and solved.logged is not None and solved.start_key(solved.logged.today, may_solve=True):
        first = problem.labels(0).states[0]
        message = (
            f"No start was given, so every unit starts in the state {quoted(first)}, and not as the log leaves it."
        )
        warn(f"{message} To start from today, pass start=fit.today.")
    if problem.criterion.is_long_run and _can_all_end(problem.kinds) and _is_free_in_the_long_run(solved, rows):
        warn(
            "Every project ends in a state that costs nothing, so the long-run average is 0, however long that takes. "
            "For the total cost until then, give the fleet a long horizon=."
        )
    return rows


def _can_all_end(kinds: Kinds) -> bool:
    """Return whether every row leads to one that is free and never left, and some row is not free."""
    from scipy.sparse.csgraph import dijkstra

    is_free, (rows, gears) = kinds.cost[:, 0] == 0, kinds.cost.shape
    if not kinds.cost.any() or not np.logical_or.reduceat(is_free, kinds.offsets[:-1]).all():
        return False
    moves = kinds.transitions
    graph = sp.csr_array((moves.data, moves.indices, moves.indptr[::gears]), (rows, rows))
    owner = np.repeat(np.arange(rows), np.diff(graph.indptr))
    is_free[owner[graph.indices != owner]] = False
    if not is_free.any() or is_free.all():
        return False
    return bool(np.isfinite(dijkstra(graph.T, indices=np.flatnonzero(is_free), unweighted=True, min_only=True)).all())


def _is_free_in_the_long_run(solved: Solved, rows: Array) -> bool:
    with suppress(ModelError, SolverError):  # the call itself will say so, if it needs the bound
        return abs(unwarned_bound(solved, rows).value) <= 1e-12 * np.abs(solved.problem.kinds.cost).max()
    return False
