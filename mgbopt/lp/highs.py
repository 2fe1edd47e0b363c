"""One persistent HiGHS solver for one Pyomo model.

Pyomo compiles the model to matrices once. Its own solver interface would walk every objective coefficient in
Python at each new price, which takes longer than HiGHS's warm solve.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import highspy
import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat

from mgbopt.errors import SolverError
from mgbopt.types import Array

# The tightest tolerances that HiGHS allows. They are absolute, so callers scale their data to about 1 first.
_OPTIONS = {
    "output_flag": False,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
    "small_matrix_value": 1e-12,
    "simplex_strategy": 0,  # primal or dual, as suits the basis at hand
    "presolve": "choose",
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
    absolute tolerances by as much.
    """

    def __init__(self, model: Any, magnify: float = 1.0, method: str = "simplex") -> None:
        self._magnify, self._options = magnify, _OPTIONS | {"solver": method}
        self._form = form = LinearStandardFormCompiler().write(model, format=StandardFormFormat.MIXED_STANDARD_FORM)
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
        self._highs = highspy.Highs()
        self._configure({})
        if self._highs.passModel(lp) == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the model: its coefficients are too far apart in size.")

    def solve(self, weights: Sequence[float] = (1.0,)) -> float:
        """The least value of the objectives, weighted in the order of their declaration."""
        costs = np.asarray(weights) @ self._form.c
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self._highs.run()
        for changes in _RETRIES:
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            self._highs.clearSolver()
            self._configure(changes)
            self._highs.run()
            self._configure({})
        status = self._highs.getModelStatus()
        if status != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f'HiGHS ended with the status "{self._highs.modelStatusToString(status)}".')
        return float(self._highs.getObjectiveValue() / self._magnify + np.asarray(weights) @ self._form.c_offset)

    def set_upper_bounds(self, variables: Iterable[Any], upper: Array) -> None:
        """Bound these nonnegative variables."""
        columns = self._columns_of(variables)
        known = columns >= 0
        self._highs.changeColsBounds(int(known.sum()), columns[known], np.zeros(known.sum()), upper[known])

    def primal(self, variables: Iterable[Any]) -> Array:
        """The values of these variables; zero for one that appears nowhere."""
        return np.append(self._highs.getSolution().col_value, 0.0)[self._columns_of(variables)] / self._magnify

    def dual(self, constraints: Iterable[Any]) -> Array:
        """The multipliers of these constraints; zero for one without variables."""
        rows = np.array([self._rows.get(id(constraint), -1) for constraint in constraints], dtype=int)
        return np.append(self._highs.getSolution().row_dual, 0.0)[rows]

    def _columns_of(self, variables: Iterable[Any]) -> Array:
        return np.array([self._columns.get(id(variable), -1) for variable in variables], dtype=np.int32)

    def _configure(self, changes: dict[str, Any]) -> None:
        for name, value in (self._options | changes).items():
            self._highs.setOptionValue(name, value)
