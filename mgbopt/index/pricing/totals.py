"""This module totals the charges of one policy after another: without factors where that is quicker."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.ordering import analyse, widest_front
from mgbopt.bandit.chain.solver import Chain, Layout, Totals
from mgbopt.bandit.chain.structure import class_labels
from mgbopt.index.pricing.krylov import Krylov
from mgbopt.support.types import Array

_FEW_STATES, _FEW_DENSE_STATES = 128, 400  # up to which factors are always the quicker
_FIRST_STEPS, _MOST_STEPS = 40, 20_000
_SECONDS_A_STEP, _SECONDS_A_STATE = 5e-5, 3e-7  # beside those for each entry: without factors, and with
_HOPELESS_FRONT = 3000  # states: even finding an order of elimination would take longer than many steps


class PolicyTotals:
    """`PolicyTotals` solves the policies of some projects that stand side by side.

    Args:
        rows: the chances of the next states, dense or sparse.
        place: `[state][gear]`, the line of those rows.
        discount: 1 for the long-run average.
        sizes: each project's number of states.

    Attributes:
        matrix: the chances under the policy that was last adopted.
    """

    def __init__(self, rows: Any, place: Array, discount: float, sizes: Array) -> None:
        self._rows, self._place, self._discount = rows, place, discount
        self._projects, self._largest = len(sizes), int(sizes.max())
        self._states, self._guesses = np.arange(len(place)), dict[int, Array]()
        self._steps = _FIRST_STEPS if sp.issparse(rows) else len(place) // 16 * (len(place) > _FEW_DENSE_STATES)
        self._steps *= len(sizes) == 1 and len(place) > _FEW_STATES
        self._layout: Layout | None = None
        self._chain: Chain | None = None

    def adopt(self, policy: Array) -> None:
        """Take the policy whose totals are wanted next."""
        self._policy, self._chain = policy, None
        self.matrix = self._rows[self._place[self._states, policy]] if self._steps else self._on_one_pattern()

    @property
    def is_multichain(self) -> bool:
        """Whether, under the average criterion, some project has several closed classes."""
        return self._discount == 1 and class_labels(self.matrix).max() >= self._projects

    def totals(self, charges: Array, unit: float) -> Totals:
        """Return the totals of `[state][column]` charges. Their errors are within `unit` times their sizes."""
        while self._steps:
            with np.errstate(all="ignore"):
                if (found := self._without_factors(charges, unit)) is not None:
                    return found
            self._steps = self._affordable_steps if self._affordable_steps > self._steps else 0
            self.adopt(self._policy)
        if self._chain is None:
            self._chain = Chain(self.matrix, self._discount, reorder=self._largest > _FEW_STATES, layout=self._layout)
            self._layout = self._chain.layout
        return self._chain.totals(charges)

    def _without_factors(self, charges: Array, unit: float) -> Totals | None:
        solver, totals = Krylov(self.matrix, self._discount), Totals(*np.empty((4, *charges.shape)))
        for column, charge in enumerate(np.ascontiguousarray(charges.T)):
            if (found := solver.solve(charge, self._guesses.get(column, charge), self._steps)) is None:
                return None
            values, rate, error = found
            self._guesses[column], size = values, np.abs(values).max() + np.abs(charge).max() + error / unit
            signed = (rate, values) if self._discount == 1 else (values + rate / (1 - self._discount),) * 2
            for table, entries in zip(totals, (*signed, *[size / (1 - self._discount or 1)] * 2), strict=True):
                table[:, column] = entries
        return totals

    @cached_property
    def _affordable_steps(self) -> int:
        """The number of steps that take as long as sparse factors do."""
        if not sp.issparse(self._rows):
            return 0
        union = sp.csr_array((np.ones(len(self._union[0])), *self._union[:2]), (len(self._place),) * 2)
        if len(self._place) > _HOPELESS_FRONT and widest_front(union) > _HOPELESS_FRONT:
            return _MOST_STEPS
        factors = 1e-9 * np.square(analyse(union).counts, dtype=float).sum() + _SECONDS_A_STATE * len(self._place)
        return min(int(factors / (_SECONDS_A_STEP + 4e-9 * self.matrix.nnz + 3e-8 * len(self._place))), _MOST_STEPS)

    @cached_property
    def _union(self) -> tuple[Array, Array, Array, Array]:
        """One sparse pattern for all gears: its columns, its rows' starts, each entry's row, and its chances."""
        count, gears = self._place.shape
        listed = self._rows[self._place.ravel()].tocoo()
        codes, entry = np.unique(listed.row.astype(np.int64) // gears * count + listed.col, return_inverse=True)
        row, column = np.divmod(codes, count)
        chances = np.zeros((len(codes), gears))
        chances[entry, listed.row % gears] = listed.data
        return column, np.searchsorted(row, np.arange(count + 1)), row, chances

    def _on_one_pattern(self) -> Any:
        """Return the policy's chances in a form whose factors are laid out as every other policy's are."""
        if not sp.issparse(self._rows):
            return self._rows[self._place[self._states, self._policy]]
        column, starts, row, chances = self._union
        return sp.csr_array((chances[np.arange(len(row)), self._policy[row]], column, starts), (len(self._place),) * 2)
