"""The sparse engine: a step solves again what it has changed, in memory proportional to the factors."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.ordering import Analysis, Rows, factor_patterns, on_union, rows_of
from mgbopt.bandit.model import Bandit
from mgbopt.bandit.tolerances import DRIFT_TO_DISTRUST, finest, origins, relative_error
from mgbopt.engines.extended.reading import long_discount
from mgbopt.engines.moves import Engine, drift
from mgbopt.engines.sparse import kernels as sparse_kernels
from mgbopt.engines.sparse.agenda import SHIFT, allocate_agenda
from mgbopt.engines.tournament import LEAF, allocate_tournament
from mgbopt.support.compilation import new_record
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array

_LEAST_REACH = 256
_NUMBERS = "cost", "resource", "cost_error", "resource_error"


def sparse_bytes(bandit: Bandit, analysis: Analysis) -> int:
    """Return the memory of the factors at its peak, while their pattern is built, and of the model's copies."""
    return 56 * int(analysis.counts.sum()) + 40 * bandit.n_gears * analysis.union.nnz


def sparse_step_seconds(bandit: Bandit, analysis: Analysis) -> float:
    """Return a rough estimate of one step's time, from the counts of its operations."""
    counts = analysis.counts.astype(float)
    below = [1] * (len(counts) + 1)  # the rows whose change makes each row be eliminated again; the last is for roots
    for row, parent in enumerate(analysis.parent.tolist()):
        below[parent] += below[row]
    below.pop()
    # A column's work is spread over its ancestors' rows; its parent's share of the steps stands for theirs.
    again = np.sqrt(np.array(below)[analysis.parent] / len(counts))
    operations = 0.8 * (counts * (counts + 4)) @ again + 1.5 * counts.sum()
    return 1e-9 * (operations + 10 * len(counts) + 1.5 * (bandit.n_gears - 1) * analysis.union.nnz)


class SparseEngine(Engine):
    """This engine serves any sparsity pattern.

    On a small dense model it is slow, but keeps more digits than the tableau.
    """

    def __init__(self, bandit: Bandit, start: Array, analysis: Analysis) -> None:
        work = f"The sparse engine for these {bandit.n_states:,} states"
        require_memory(sparse_bytes(bandit, analysis), work, "Their factors fill in; use fewer states.")
        super().__init__(bandit, start)
        self.step_seconds = sparse_step_seconds(bandit, analysis)
        order, union, count = analysis.order, analysis.union, bandit.n_states
        lower, upper = factor_patterns(analysis)
        reference, *offsets = origins(bandit.cost, bandit.resource, bandit.discount)
        rank = np.argsort(order)
        successors = rows_of(union[np.repeat(rank[self.moves.states], self.moves.width)])
        settings = new_record(sparse_kernels.SETTINGS)
        settings.reference, settings.discount = rank[reference] if reference >= 0 else -1, bandit.discount
        high, low = long_discount(bandit)
        settings.fading = (1 - high) - low
        settings.cost_offset, settings.resource_offset, settings.resource_sign = *offsets, 1
        # A rounding fades with the discount, so a long chain adds up only those of the states within reach.
        reach = (2 + int(analysis.counts.max())) / (1 - bandit.discount) if reference < 0 else count
        unit, move_count = relative_error(int(min(count, max(reach, _LEAST_REACH)))), len(self.moves.target)
        settings.droppable = unit / 2 * (count > sparse_kernels.LOCAL_FROM)
        settings.unit = unit + settings.droppable
        if settings.droppable:
            settings.cost_floor, settings.resource_floor = finest(bandit.cost) / 4, finest(bandit.resource) / 4
        self.moves = self.moves._replace(tournament=allocate_tournament(move_count))
        slot_count, leaf_count = len(self.moves.states), move_count // LEAF + 1
        self.factors = sparse_kernels.Factors(
            rank=rank,
            parent=analysis.parent,
            union=rows_of(union),
            lower=lower,
            upper=upper,
            probability=bandit.discount * on_union(analysis, bandit.transitions),
            chosen=np.zeros(union.nnz),
            charges=np.zeros((count, 4)),
            successors=successors,
            difference=np.zeros((len(successors.column), 2)),
            cost=bandit.cost,
            resource=bandit.resource,
            start=start[order],
            own=np.zeros((len(self.moves.target), 4)),
            lower_value=np.zeros(len(lower.column)),
            upper_value=np.zeros(len(upper.column)),
            pivot=np.zeros(count),
            leak=np.zeros(count),
            partial=np.zeros((count, 4)),
            totals=np.zeros((count, 4)),
            values=np.zeros((count, 4)),
            work=np.zeros(count),
            forward_readers=_readers(lower),
            backward_readers=_readers(upper),
            move_readers=rows_of(sp.csr_array(union[rank[self.moves.states]].T)),
            forward=allocate_agenda(count),
            backward=allocate_agenda(count),
            changed=np.zeros(count, dtype=np.int64),
            slots=np.zeros(slot_count + 1, dtype=np.int64),
            leaves=np.zeros(leaf_count, dtype=np.int64),
            is_listed=np.zeros(slot_count + leaf_count, dtype=bool),
            is_real=np.zeros(move_count, dtype=bool),
            starts=np.zeros(((count >> SHIFT) + 1, 4)),
            settings=settings,
        )

    def factor(self) -> bool:
        """Eliminate every row."""
        return self.shift(-1)

    def shift(self, move: int) -> bool:
        """Adopt a move, and solve again."""
        return sparse_kernels.shift(self.factors, self.moves, move)

    def audit(self) -> None:
        """Compare the local steps' moves with a sweep over all rows."""
        if self.factors.settings.droppable:
            numbers: dict[str, Any] = {name: getattr(self.moves, name).copy() for name in _NUMBERS}
            self.reliable = self.factor() and drift(self.moves._replace(**numbers), self.moves) <= DRIFT_TO_DISTRUST


class ChainEngine(SparseEngine):
    """The sparse engine for `walk/continuation.py`, which needs marginal resources with all their digits.

    It drops no change, and measures resources from the nearer end of their range, so that a region in which every
    state uses that much adds no error, however long a policy stays there.
    """

    def __init__(self, bandit: Bandit, start: Array, analysis: Analysis) -> None:
        super().__init__(bandit, start, analysis)
        settings = self.factors.settings
        settings.droppable = settings.cost_floor = settings.resource_floor = 0
        self.midway = float(bandit.resource.max() + bandit.resource.min()) / 2

    def reset(self, policy: Array) -> bool:
        """Compute everything afresh for a policy, with resources measured from the top."""
        self.factors.settings.resource_offset, self.factors.settings.resource_sign = self.bandit.resource.max(), -1
        return super().reset(policy)

    def turn_if_due(self) -> bool:
        """Measure from the bottom once the policy's use is nearer to it. Return False if the equations are singular."""
        settings = self.factors.settings
        if settings.resource_sign > 0 or self.moves.resource[-1] >= self.midway:
            return True
        settings.resource_offset, settings.resource_sign = self.bandit.resource.min(), 1
        return self.factor()


def _readers(factor: Rows) -> Rows:
    """Return, for each row, the rows of this factor that have it as a column."""
    count, columns = len(factor.start) - 1, factor.column.astype(np.int64)
    matrix = sp.csr_array((np.ones(len(columns), dtype=bool), columns, factor.start.astype(np.int64)), (count, count))
    return rows_of(sp.csr_array(matrix.T))
