"""One persistent HiGHS problem. It drops tiny coefficients, so callers confirm its answers on their own data."""

import threading
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.errors import SolverError
from mgbopt.support.clock import check_time
from mgbopt.support.parallel import interruptibly
from mgbopt.support.types import Array

_QUICK_INTEGERS, _QUICK_COLD, _QUICK_WARM = 100, 2_000, 200_000  # coefficients
# The tightest tolerances that HiGHS allows. They are absolute, so callers scale their data to about 1 first.
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "mip_feasibility_tolerance": 1e-10,
    "mip_rel_gap": 0.0,
    "mip_abs_gap": 1e-10,
    "mip_heuristic_run_feasibility_jump": False,  # it takes longer than a small program does
    "small_matrix_value": 1e-12,
    "solver": "simplex",
    "simplex_strategy": 0,  # primal or dual, as suits the basis at hand
    "presolve": "choose",
    "threads": 1,
    "ipm_iteration_limit": 1000,
}
# Tried in turn: a warm start or tight tolerances can stall a solve that is easy from scratch.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"solver": "simplex", "presolve": "off", "simplex_strategy": 1},
    {"solver": "simplex", "presolve": "off", "simplex_strategy": 4},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    {"solver": "simplex", "presolve": "on"},
)


class InfeasibleProgramError(SolverError):
    """HiGHS finds no feasible point."""


class Program:
    """A program minimises cost · x, within `columns` on x and `rows` on matrix · x.

    Each solve starts from the last basis.
    """

    def __init__(
        self, matrix: Any, cost: Array, columns: tuple[Any, Any], rows: tuple[Any, Any], **options: Any
    ) -> None:
        import highspy

        self._highspy, self._instance, self._is_warm = highspy, highspy.Highs(), False
        self._cancelled: threading.Event | None = None  # set once a cancelled solve has ended
        steps = min(100_000 + 50 * sum(matrix.shape), 2**31 - 1)  # badly scaled data can make it cycle
        self._options = _OPTIONS | {"simplex_iteration_limit": steps} | options
        self._configure(self._options)
        self._size = 0
        self.add_rows(*(np.broadcast_to(side, matrix.shape[0]) for side in rows))
        self.add_columns(matrix, cost, *columns)

    @property
    def _highs(self) -> Any:
        """The HiGHS solver. A cancelled one refuses all later solves, so its model then moves to a new one."""
        if self._cancelled is not None:
            self._cancelled.wait()
            model, self._instance, self._cancelled = self._instance.getModel(), self._highspy.Highs(), None
            self._configure(self._options)
            self._instance.passModel(model)
        return self._instance

    def add_rows(self, low: Array, high: Array) -> None:
        """Add rows that only later columns have entries in."""
        nothing = np.empty(0, dtype=np.int32)
        starts = np.zeros(len(low), np.int32)
        self._highs.addRows(len(low), _floats(low), _floats(high), 0, starts, nothing, np.empty(0))

    def add_columns(self, matrix: Any, cost: Array, low: Any, high: Any) -> None:
        """Add columns, from a matrix with a line for every row."""
        matrix, count = sp.csc_array(matrix), matrix.shape[1]
        bounds = (_floats(np.broadcast_to(side, count)) for side in (low, high))
        starts, rows = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._size += matrix.nnz
        status = self._highs.addCols(count, _floats(cost), *bounds, matrix.nnz, starts, rows, _floats(matrix.data))
        if status == self._highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: its coefficients are too far apart in size.")

    def set_costs(self, columns: Array, cost: Array) -> None:
        """Change some columns' costs."""
        self._highs.changeColsCost(len(columns), columns.astype(np.int32), _floats(cost))

    def bound_columns(self, columns: Array, low: Any, high: Any) -> None:
        """Change some columns' bounds."""
        bounds = (_floats(np.broadcast_to(side, len(columns))) for side in (low, high))
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), *bounds)

    def bound_rows(self, rows: Array, low: Array, high: Array) -> None:
        """Change some rows' bounds."""
        for row, least, most in zip(rows.tolist(), low.tolist(), high.tolist(), strict=True):
            self._highs.changeRowBounds(row, least, most)

    def solve_in_integers(self, seconds: float, known: Array | None = None) -> tuple[Array | None, float]:
        """Return the best whole numbers that so many seconds find, if any; and a cost that none can beat.

        That cost is infinite if there are none. `known` is a feasible point to start from.
        """
        count, statuses = self._highs.getNumCol(), self._highspy.HighsModelStatus
        columns = np.arange(count, dtype=np.int32)
        self._highs.changeColsIntegrality(count, columns, np.ones(count, dtype=np.uint8))
        self._options |= {"solver": "choose", "presolve": "choose", "time_limit": max(seconds, 1e-3)}
        self._configure(self._options)
        if known is not None:
            self._highs.setSolution(count, columns, _floats(known))
        self._run(self._size <= _QUICK_INTEGERS)
        status, info = self._highs.getModelStatus(), self._highs.getInfo()
        if status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible):
            return None, np.inf
        is_feasible = info.primal_solution_status == int(self._highspy.kSolutionStatusFeasible)
        is_bound = status in (statuses.kOptimal, statuses.kTimeLimit)
        return self.primal().round() if is_feasible else None, info.mip_dual_bound if is_bound else -np.inf

    def basis(self) -> Any:
        """Return the last solve's basis, for `start_from`."""
        return self._highs.getBasis()

    def start_from(self, basis: Any) -> None:
        """Forget all earlier solves, so that the next one's answer does not depend on them."""
        self._highs.clearSolver()
        self._highs.setBasis(basis)

    def start_with(self, columns: Array, rows: Array) -> None:
        """Make these columns basic, and the slacks of these rows. HiGHS completes a basis that is singular."""
        statuses, basis = self._highspy.HighsBasisStatus, self._highspy.HighsBasis()
        sizes = self._highs.getNumCol(), self._highs.getNumRow()
        basis.col_status, basis.row_status = (
            [statuses.kBasic if is_basic else statuses.kLower for is_basic in np.isin(np.arange(size), basic).tolist()]
            for size, basic in zip(sizes, (columns, rows), strict=True)
        )
        basis.valid, basis.alien = True, len(columns) + len(rows) != sizes[1]
        self._highs.setBasis(basis)

    def solve(self, retries: int = len(_RETRIES)) -> float:
        """Return the least cost. Raises `SolverError`."""
        statuses = self._highspy.HighsModelStatus
        self._run(self._size <= (_QUICK_WARM if self._is_warm else _QUICK_COLD))
        self._is_warm = True
        for changes in _RETRIES[:retries]:
            if self._highs.getModelStatus() in (statuses.kOptimal, statuses.kModelEmpty):
                break
            self._highs.clearSolver()
            self._configure(changes)
            try:
                self._run(self._size <= _QUICK_COLD)
            finally:
                self._configure(self._options)
        status = self._highs.getModelStatus()
        if status not in (statuses.kOptimal, statuses.kModelEmpty):
            is_infeasible = status in (statuses.kInfeasible, statuses.kUnboundedOrInfeasible)
            kind = InfeasibleProgramError if is_infeasible else SolverError
            raise kind(f'HiGHS ended with the status "{self._highs.modelStatusToString(status)}".')
        return float(self._highs.getObjectiveValue())

    def primal(self) -> Array:
        """Return the columns' values."""
        return np.array(self._highs.getSolution().col_value)

    def dual(self) -> Array:
        """Return the rise in the least cost for each further unit of a row's bound."""
        return np.array(self._highs.getSolution().row_dual)

    def reduced_costs(self) -> Array:
        """Return the rise in the least cost for each further unit of a column's bound."""
        return np.array(self._highs.getSolution().col_dual)

    def _run(self, is_quick: bool) -> None:
        """Run HiGHS. A solve that may be long gets a thread of its own, so that Ctrl-C is heard."""
        check_time()
        highs, ended = self._highs, threading.Event()
        release = getattr(highs, "resetThreadScheduler", None) or highs.resetGlobalScheduler

        def run() -> None:
            # HiGHS fixes its number of threads at a first solve, which would bind the user's own later ones.
            try:
                release(False)
                highs.run()
                release(False)
            finally:
                ended.set()

        def cancel() -> None:
            self._cancelled = ended
            highs.cancelSolve()

        if highs.HandleUserInterrupt == is_quick:  # highspy 1.11 adds a callback each time that it is set
            highs.HandleUserInterrupt = not is_quick
        if is_quick:
            run()
        else:
            interruptibly(run, cancel)

    def _configure(self, options: dict[str, Any]) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)


def _floats(values: Any) -> Array:
    return np.ascontiguousarray(values, dtype=float)
