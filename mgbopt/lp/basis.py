"""A basis of a project's LP, solved again on the true matrix, with a bound on every error.

A basis is a policy, and under it each gear's reduced cost is a line in the price. HiGHS drops small coefficients
and has absolute tolerances, so nothing that it finds is believed before it is confirmed here: by LAPACK or SuperLU
and their residuals, or where doubles have too few digits, by `wide_basis.py`.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from mgbopt.bandit.chain.structure import class_labels
from mgbopt.bandit.model import Bandit, stacked_rows
from mgbopt.support.types import Array

_ROUNDING = 4 * np.finfo(float).eps
_TRUSTED = 1e-4  # the relative error of the times to the sink, up to which their factors bound other errors
_NEARLY_ONE = 1 - 1e-9


class NeedsDigitsError(Exception):
    """This arithmetic cannot settle the question."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The last axis of every array is (cost, resource).

    Attributes:
        policy: one gear a state.
        reduced: `[state][gear]`: each reduced cost's intercept and slope; `noise` bounds their errors.
        totals: from each state, the discounted totals or the long-run averages; `totals_noise` likewise.
        duals: computes the discounted totals, or the biases.
        visits: computes the discounted number of periods in each state from a start, or their long-run share.
    """

    policy: Array
    reduced: Array
    noise: Array
    totals: Array
    totals_noise: Array
    duals: Callable[[], Array]
    visits: Callable[[Array], Array]

    def losses(self, price: Any, cost_weight: int = 1) -> tuple[Array, Array]:
        """`[state][gear]`: the reduced costs at a price, and their noise."""
        loss = cost_weight * self.reduced[..., 0] + self.reduced[..., 1] * price
        return loss, cost_weight * self.noise[..., 0] + self.noise[..., 1] * abs(price)


class Arithmetic(ABC):
    """A way to solve the bases of one model.

    Attributes:
        vanishing: if the average criterion is taken as a limit, the relative size below which a number vanishes
            in that limit, and whose inverse is infinite; else 0.
    """

    vanishing: Any = 0

    @abstractmethod
    def basis(self, policy: Array) -> Basis:
        """Solve one. Raises `NeedsDigitsError`."""

    def context(self) -> AbstractContextManager[object]:
        """The context in which to compute with these numbers."""
        return nullcontext()

    def number(self, value: Any) -> Any:
        """A number as one of these."""
        return float(value)


class Doubles(Arithmetic):
    """Under the average criterion, totals run until a well-visited `sink`, which needs one closed class."""

    def __init__(self, bandit: Bandit) -> None:
        self._bandit, self._states = bandit, np.arange(bandit.n_states)
        self._rows = stacked_rows(bandit) if bandit.is_sparse else bandit.transitions.reshape(-1, bandit.n_states)  # type: ignore[union-attr]
        tables = np.stack([bandit.cost, bandit.resource], axis=2)
        self._offsets = np.clip(0, tables.min(axis=(0, 1)), tables.max(axis=(0, 1)))
        self._tables, self._own_noise = tables - self._offsets, _ROUNDING * np.abs(tables)
        self.sink, self._usual_return = 0, 0.0

    def basis(self, policy: Array) -> Basis:
        """Solve one, and bound its errors by its residuals."""
        bandit, own = self._bandit, (self._states, policy)
        matrix, charges = self._rows[policy * bandit.n_states + self._states], self._tables[own]
        with np.errstate(all="ignore"):
            if bandit.discount < 1:
                system = _System(bandit.discount * matrix)
                values, errors = system.solve_with_errors(charges)
                totals, totals_noise = values + self._offsets / (1 - bandit.discount), errors
                duals = totals
                visits: Callable[[Array], Array] = system.solve_transposed
            else:
                system, sums, errors = self._until_sink(matrix, charges)
                (time, time_error), sink = (sums[:, 2:], errors[:, 2:]), self.sink
                gain = sums[sink, :2] / time[sink]
                gain_error = (errors[sink, :2] + np.abs(gain) * time_error[sink]) / time[sink]
                values, errors = (
                    sums[:, :2] - gain * time,
                    errors[:, :2] + np.abs(gain) * time_error + gain_error * time,
                )
                values[sink] = errors[sink] = 0
                totals, totals_noise = (np.broadcast_to(x, values.shape) for x in (gain + self._offsets, gain_error))
                duals, visits = values, lambda _: system.solve_transposed(self._states == sink) / time[sink]
            expected = bandit.discount * (self._rows @ np.hstack([values, errors + _ROUNDING * np.abs(values)]))
            expected = expected.reshape(bandit.n_gears, bandit.n_states, 4).swapaxes(0, 1)
            steps = self._tables - charges[:, None]
            reduced = steps + (expected[..., :2] - expected[own][:, None, :2])
            noise = (
                expected[..., 2:]
                + expected[own][:, None, 2:]
                + (self._own_noise + self._own_noise[own][:, None]) * (steps != 0)
            )
        if not np.isfinite(noise).all():
            raise NeedsDigitsError
        noise[own] = 0
        return Basis(policy, reduced, noise, totals, totals_noise + _ROUNDING * np.abs(totals), lambda: duals, visits)

    def _until_sink(self, matrix: Any, charges: Array) -> tuple["_System", Array, Array]:
        """The totals of the charges and of time, with their errors. The sink moves when it becomes rare."""
        charges = np.hstack([charges, np.ones((len(charges), 1))])
        for is_last in (False, True):
            if is_last:
                labels = class_labels(matrix)
                if labels.max() > 0:
                    break
                visits = _System(_NEARLY_ONE * matrix).solve_transposed(labels == 0)
                self.sink = int(np.where(labels == 0, visits, -1).argmax())
            system = _System(matrix * (self._states != self.sink))
            sums, errors = system.solve_with_errors(charges)
            if (errors[:, 2] < _TRUSTED * sums[:, 2]).all() and (
                is_last or sums[self.sink, 2] <= 4 * self._usual_return
            ):
                self._usual_return = sums[self.sink, 2] if is_last else self._usual_return
                return system, sums, errors
        raise NeedsDigitsError


class _System:
    """I - Q, factorised with pivots on the diagonal, which keeps its inverse positive and each entry accurate."""

    def __init__(self, matrix: Any) -> None:
        self._matrix, count = matrix, matrix.shape[0]
        if sp.issparse(matrix):
            try:
                factors = splu(sp.csc_array(sp.eye_array(count) - matrix), diag_pivot_thresh=0)
                self.solve, transposed = factors.solve, partial(factors.solve, trans="T")
            except RuntimeError:  # exactly singular
                self.solve = transposed = partial(np.multiply, np.nan)
        else:
            with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
                lu = scipy.linalg.lu_factor((np.eye(count) - matrix).T, overwrite_a=True, check_finite=False)
            self.solve = partial(scipy.linalg.lu_solve, lu, trans=1, check_finite=False)
            transposed = partial(scipy.linalg.lu_solve, lu, check_finite=False)
        self._transposed = transposed

    def solve_transposed(self, start: Array) -> Array:
        return np.maximum(self._transposed(start.astype(float)), 0)

    def solve_with_errors(self, charges: Array) -> tuple[Array, Array]:
        values = self.solve(charges)
        expected, size = np.split(self._matrix @ np.hstack([values, np.abs(values)]), 2, axis=1)
        residual = np.abs(charges + expected - values) + _ROUNDING * (np.abs(charges) + np.abs(values) + size)
        return values, np.abs(self.solve(2 * residual)) + residual
