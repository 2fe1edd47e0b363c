"""One persistent HiGHS solver for one Pyomo model.

Pyomo compiles the model to matrices once. Its own solver interface would walk every objective coefficient in
Python at each new price, which takes longer than HiGHS's warm solve.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins import standard_form

from mgbopt.errors import SolverError
from mgbopt.support.parallel import interruptibly
from mgbopt.support.types import Array

# Pyomo 6.11 renamed the option.
_FORMATS = getattr(standard_form, "StandardFormFormat", None)
_MIXED_FORM = {"mixed_form": True} if _FORMATS is None else {"format": _FORMATS.MIXED_STANDARD_FORM}
_release_scheduler = getattr(highspy.Highs, "resetThreadScheduler", None) or highspy.Highs.resetGlobalScheduler
_QUICK_COLD, _QUICK_WARM = 2_000, 200_000  # coefficients
# The tightest tolerances that HiGHS allows. They are absolute, so callers scale their data to about 1 first.
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "simplex_strategy": 0,  # primal or dual, as suits the basis at hand
    "presolve": "choose",
    "threads": 1,
}
# Tried in turn: a warm start or tight tolerances can stall a solve that is easy from scratch.
_RETRIES: tuple[dict[str, Any], ...] = (
    {"solver": "simplex", "presolve": "off", "simplex_strategy": 1},
    {"solver": "simplex", "presolve": "off", "simplex_strategy": 4},
    {"solver": "ipm", "primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
)


class Solver:
    """Minimises mixtures of a model's objectives, each solve starting from the last basis.

    An objective to be maximised is negated. HiGHS sees every variable times `magnify`, which tightens its
    absolute tolerances by as much. It drops tiny coefficients, so callers confirm its answers on the true matrix.
    """

    def __init__(self, model: Any, magnify: float = 1.0, method: str = "simplex") -> None:
        self._magnify, self._known = magnify, dict[int, Array]()
        self._form = form = standard_form.LinearStandardFormCompiler().write(model, **_MIXED_FORM)
        self._columns = {id(variable): k for k, variable in enumerate(form.columns)}
        self._rows = {id(row.constraint): k for k, row in enumerate(form.rows)}
        senses, right = np.array([row.bound_type for row in form.rows]), magnify * np.array(form.rhs, dtype=float)
        bounds = magnify * np.array([variable.bounds for variable in form.columns], dtype=float).reshape(-1, 2)
        matrix = form.A.tocsc()

        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = matrix.shape
        lp.col_cost_ = np.zeros(matrix.shape[1])
        lp.col_lower_ = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
        lp.col_upper_ = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
        lp.row_lower_, lp.row_upper_ = (
            np.where(senses > 0, -np.inf, right),
            np.where(senses < 0, np.inf, right),
        )
        lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
            matrix.indptr,
            matrix.indices,
            matrix.data,
        )
        steps = min(10_000 + 50 * sum(matrix.shape), 2**31 - 1)  # badly scaled data can make it cycle
        self._options = _OPTIONS | {"solver": method, "simplex_iteration_limit": steps, "ipm_iteration_limit": 1000}
        self._highs = highspy.Highs()
        self._size, self._is_warm = matrix.nnz, False
        self._configure({})
        if self._highs.passModel(lp) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: its coefficients are too far apart in size.")

    def solve(self, weights: Sequence[float] = (1.0,), retries: int = len(_RETRIES)) -> float:
        """The least value of the objectives, weighted in the order of their declaration."""
        costs = np.asarray(weights) @ self._form.c
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self._run(self._is_warm)
        self._is_warm = True
        for changes in _RETRIES[:retries]:
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            self._highs.clearSolver()
            self._configure(changes)
            self._run(is_warm=False)
            self._configure({})
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f'HiGHS ended with the status "{self._highs.modelStatusToString(status)}".')
        return float(self._highs.getObjectiveValue() / self._magnify + np.asarray(weights) @ self._form.c_offset)

    def columns(self, variables: Any) -> Array:
        """The columns of a Pyomo variable's entries; -1 for one that appears nowhere."""
        if id(variables) not in self._known:
            found = [self._columns.get(id(variable), -1) for variable in variables.values()]
            self._known[id(variables)] = np.array(found, dtype=np.int32)
        return self._known[id(variables)]

    def set_upper_bounds(self, columns: Array, upper: Array) -> None:
        """Bound these nonnegative variables."""
        known = columns >= 0
        self._highs.changeColsBounds(int(known.sum()), columns[known], np.zeros(known.sum()), upper[known])

    def primal(self, columns: Array) -> Array:
        """The values of these variables; zero for one that appears nowhere."""
        return np.append(self._highs.getSolution().col_value, 0.0)[columns] / self._magnify

    def dual(self, constraints: Iterable[Any]) -> Array:
        """The multipliers of these constraints; zero for one without variables."""
        rows = np.array([self._rows.get(id(constraint), -1) for constraint in constraints], dtype=int)
        return np.append(self._highs.getSolution().row_dual, 0.0)[rows]

    def _run(self, is_warm: bool) -> None:
        """A solve that may be long gets a thread of its own, so that Ctrl-C is heard."""

        def run() -> None:
            # HiGHS fixes its number of threads at a first solve, which would bind the user's own later ones.
            _release_scheduler(False)
            self._highs.run()
            _release_scheduler(False)

        self._highs.HandleUserInterrupt = self._size > (_QUICK_WARM if is_warm else _QUICK_COLD)
        if self._highs.HandleUserInterrupt:
            interruptibly(run, self._highs.cancelSolve)
        else:
            run()

    def _configure(self, changes: dict[str, Any]) -> None:
        for name, value in (self._options | changes).items():
            self._highs.setOptionValue(name, value)
