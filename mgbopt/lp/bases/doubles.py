"""A basis of a project's LP, solved again on the true matrix, with a bound on every error.

A basis is a policy, and under it each gear's reduced cost is a line in the price. HiGHS drops small coefficients
and has absolute tolerances, so nothing that it finds is believed before it is confirmed here: by LAPACK or SuperLU
and their residuals, or where doubles have too few digits, by `wide.py`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.structure import class_labels
from mgbopt.bandit.model import Bandit, stacked_rows
from mgbopt.lp.bases.systems import ROUNDING, Pattern, System, dense_system, iterative_system, product
from mgbopt.support.types import Array

_TRUSTED = 1e-4  # the relative error of the times to the sink, up to which their factors bound other errors
_NEARLY_ONE = 1 - 1e-9


class NeedsDigitsError(Exception):
    """This arithmetic cannot settle the question."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The last axis of every array is (cost, resource).

    Attributes:
        policy: one gear a state.
        reduced: `[state][gear]`: each reduced cost's intercept and slope; `error` bounds their errors.
        totals: from each state, the discounted totals or the long-run averages; `totals_error` likewise.
        duals: computes the discounted totals, or the biases.
        visits: computes the discounted number of periods in each state from a start, or their long-run share.
    """

    policy: Array
    reduced: Array
    error: Array
    totals: Array
    totals_error: Array
    duals: Callable[[], Array]
    visits: Callable[[Array], Array]

    def losses(self, price: Any, cost_weight: int = 1) -> tuple[Array, Array]:
        """Return, as `[state][gear]`, the reduced costs at a price, and their error."""
        loss, error = self.reduced[..., 1] * price, self.error[..., 1] * abs(price)
        return (loss + self.reduced[..., 0], error + self.error[..., 0]) if cost_weight else (loss, error)


class Arithmetic(ABC):
    """A way to solve the bases of one model.

    Attributes:
        vanishing: if the average criterion is taken as a limit, the relative size below which a number vanishes
            in that limit, and whose inverse is infinite; else 0.
        by_limit: whether it tells apart gears that the average criterion alone finds equal.
        is_iterative: whether it does without factors, which would fill in.
        takes_ties: whether it can settle a tie, or must leave that to the next.
        sink: a state that the last basis visits often, if it has one closed class; else -1.
    """

    vanishing: Any = 0
    by_limit = is_iterative = False
    takes_ties = True
    sink = -1

    @abstractmethod
    def basis(self, policy: Array) -> Basis:
        """Solve one basis. Raises `NeedsDigitsError`."""

    def context(self) -> AbstractContextManager[object]:
        """Return the context in which to compute with these numbers."""
        return nullcontext()

    def number(self, value: Any) -> Any:
        """Return a number in this arithmetic."""
        return float(value)


class Doubles(Arithmetic):
    """These solve a basis in doubles.

    At discount 1, totals run until a well-visited `sink`, which needs one closed class.
    """

    def __init__(self, bandit: Bandit, is_iterative: bool = False) -> None:
        self._bandit, self._states = bandit, np.arange(bandit.n_states)
        self._rows = stacked_rows(bandit) if bandit.is_sparse else bandit.transitions.reshape(-1, bandit.n_states)  # type: ignore[union-attr]
        # With the state as the fastest axis, NumPy's inner loops are long.
        tables = np.asfortranarray(np.stack([bandit.cost, bandit.resource], axis=2))
        self._pattern = Pattern(bandit) if bandit.is_sparse and not is_iterative else None
        self.is_iterative = is_iterative
        self._offsets = np.clip(0, tables.min(axis=(0, 1)), tables.max(axis=(0, 1)))
        self._tables, self._own_error = tables - self._offsets, ROUNDING * np.abs(tables)
        self.sink, self._usual_return = 0, 0.0

    def basis(self, policy: Array) -> Basis:
        """Solve one basis, and bound its errors by its residuals."""
        bandit, chosen = self._bandit, (self._states, policy)
        charges = _chosen(self._tables, policy)
        with np.errstate(all="ignore"):
            if bandit.discount < 1:
                system = self._system(policy, bandit.discount)
                values, errors = system.solve_with_errors(charges)
                totals, totals_error = values + self._offsets / (1 - bandit.discount), errors
                duals = totals
                visits: Callable[[Array], Array] = system.solve_transposed
            else:
                system, sums, errors = self._until_sink(policy, charges)
                (time, time_error), sink = (sums[:, 2:], errors[:, 2:]), self.sink
                gain = sums[sink, :2] / time[sink]
                gain_error = (errors[sink, :2] + np.abs(gain) * time_error[sink]) / time[sink]
                values = sums[:, :2] - gain * time
                errors = errors[:, :2] + np.abs(gain) * time_error + gain_error * time
                values[sink] = errors[sink] = 0
                totals, totals_error = (np.broadcast_to(x, values.shape) for x in (gain + self._offsets, gain_error))
                duals, visits = values, lambda _: system.solve_transposed(self._states == sink) / time[sink]
            columns = bandit.discount * np.hstack([values, errors + ROUNDING * np.abs(values)])
            expected = product(self._rows, columns).reshape(bandit.n_states, bandit.n_gears, 4, order="F")
            steps, own_expected = self._tables - charges[:, None], _chosen(expected, policy)[:, None]
            reduced = steps + (expected[..., :2] - own_expected[..., :2])
            own_errors = (self._own_error + _chosen(self._own_error, policy)[:, None]) * (steps != 0)
            error = expected[..., 2:] + own_expected[..., 2:] + own_errors
        if not np.isfinite(error).all():
            raise NeedsDigitsError
        error[chosen] = 0
        return Basis(policy, reduced, error, totals, totals_error + ROUNDING * np.abs(totals), lambda: duals, visits)

    def _matrix(self, policy: Array) -> Any:
        return self._rows[policy * len(policy) + self._states]

    def _system(self, policy: Array, weights: Array | float) -> System:
        """Return the system for the policy's transitions, each weighed by the state that it leads to."""
        if self.is_iterative:
            return iterative_system(sp.csr_array(self._matrix(policy) * np.broadcast_to(weights, len(policy))))
        if self._pattern is None:
            return dense_system(self._matrix(policy) * weights)
        return self._pattern.system(policy, np.broadcast_to(weights, len(policy)))

    def _until_sink(self, policy: Array, charges: Array) -> tuple[System, Array, Array]:
        """Return the totals of the charges and of time, with their errors. The sink moves when it becomes rare."""
        charges = np.vstack([charges.T, np.ones(len(charges))]).T
        for is_last in (False, True):
            if is_last:
                labels = class_labels(self._matrix(policy))
                if labels.max() > 0:
                    break
                visits = self._system(policy, _NEARLY_ONE).solve_transposed(labels == 0)
                self.sink = int(np.where(labels == 0, visits, -1).argmax())
            system = self._system(policy, self._states != self.sink)
            sums, errors = system.solve_with_errors(charges)
            is_visited = is_last or sums[self.sink, 2] <= 4 * self._usual_return
            if is_visited and (errors[:, 2] < _TRUSTED * sums[:, 2]).all():
                self._usual_return = sums[self.sink, 2] if is_last else self._usual_return
                return system, sums, errors
        raise NeedsDigitsError


def _chosen(table: Array, policy: Array) -> Array:
    """Return, as `[state][column]`, the policy's entries of a `[state][gear][column]` table."""
    return table.T.reshape(table.shape[2], -1).take(policy * len(policy) + np.arange(len(policy)), axis=1).T
