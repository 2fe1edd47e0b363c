"""The wide engine: the sparse elimination over floats of any length, between doubles and fractions.

Digits are cheap here, so every move has the same error: a rounding of the largest total there can be.
"""

from contextlib import AbstractContextManager
from typing import Any

import gmpy2
import numpy as np

from mgbopt.bandit.chain import elimination
from mgbopt.bandit.chain.ordering import Analysis
from mgbopt.bandit.model import Bandit
from mgbopt.bandit.rationals import ExactModel, exact_distribution
from mgbopt.engines.moves import Engine, swap_gear
from mgbopt.support.types import Array


def operation_seconds(bits: float) -> float:
    """Return a rough estimate of one multiplication and addition in Python, on numbers of this length."""
    return 2.5e-7 + 1.2e-7 * (bits / 1024) ** 1.6


def wide_seconds(bandit: Bandit, analysis: Analysis, bits: int) -> float:
    """Return a rough estimate of a walk's time."""
    moves, counts = int(bandit.top_policy.sum()), analysis.counts.astype(float)
    operations = counts @ (counts + 8) + bandit.n_gears * analysis.union.nnz + 8 * (len(counts) + moves)
    return (moves + 1) * operations * operation_seconds(bits)


def probabilities_on(analysis: Analysis, model: ExactModel) -> Array:
    """Return, as `[gear][entry of the union]`, the model's exact probabilities."""
    entries = analysis.union.tocoo()
    pairs = list(zip(analysis.order[entries.row].tolist(), analysis.order[entries.col].tolist(), strict=True))
    by_gear = [[model.row(state, gear).get(to, 0) for state, to in pairs] for gear in range(model.cost.shape[1])]
    return np.array(by_gear, dtype=object)


class WideEngine(Engine):
    """This engine serves a sparse model whose answer needs more digits than doubles have."""

    def __init__(self, bandit: Bandit, start: Array, model: ExactModel, analysis: Analysis, bits: int) -> None:
        super().__init__(bandit, start, dtype=object)
        self._bits, self._order, self._union, self._discount = bits, analysis.order, analysis.union, model.discount
        self._factors = elimination.allocate_elimination(analysis, compiled=False)
        self._start = np.array(exact_distribution(start), dtype=object)[self._order]
        self._row = np.repeat(np.arange(bandit.n_states), np.diff(self._union.indptr))
        self._rank = np.argsort(self._order)[np.repeat(self.moves.states, self.moves.width)]
        self._tables = model.cost[self._order], model.resource[self._order]
        self._sizes = [np.abs(table).max() for table in self._tables]
        probability = model.discount * probabilities_on(analysis, model)
        # Short rationals multiply wide floats quickly, and many of the gears' differences are zero.
        gear, entry = np.nonzero(probability != probability[0])
        self._differing = (self._row[entry], gear), self._union.indices[entry]
        self._difference = probability[gear, entry] - probability[0, entry]
        with self.arithmetic():
            self._probability = probability * gmpy2.mpfr(1)

    def arithmetic(self) -> AbstractContextManager[object]:
        """Return the context for floats of this engine's length."""
        return gmpy2.context(precision=self._bits)

    def factor(self) -> bool:
        """Eliminate every row, and solve."""
        moves, factors, count = self.moves, self._factors, self.bandit.n_states
        gears = moves.policy[self._order]
        factors.weight[:] = self._probability[gears[self._row], np.arange(len(self._row))].tolist()
        factors.is_reference[:] = [False] * count
        elimination.eliminate(factors, gmpy2.mpfr(1 - self._discount))
        references = np.flatnonzero(factors.is_reference)
        if len(references) > 1:
            return False
        time, cycle = self._totals(np.ones(count, dtype=object), references) if len(references) else (None, None)
        longest = 1 / (1 - self._discount) if time is None else time.max() + 1
        outputs = (moves.cost, moves.cost_error), (moves.resource, moves.resource_error)
        for table, size, (change, error) in zip(self._tables, self._sizes, outputs, strict=True):
            values, total = self._totals(table[np.arange(count), gears], references)
            if time is None:
                change[-1] = (1 - self._discount) * (self._start @ values)
            else:
                change[-1] = total / cycle
                values -= change[-1] * time
            expected, (pairs, to) = table.copy(), self._differing
            np.add.at(expected, pairs, self._difference * values[to])
            change[:-1] = expected[self._rank, moves.target] - expected[self._rank, gears[self._rank]] + gmpy2.mpfr(0)
            error[:] = gmpy2.mpfr(64 * count * size * longest * gmpy2.exp2(-self._bits), 53)
        return True

    def shift(self, move: int) -> bool:
        """Adopt a move, and solve again."""
        swap_gear(self.moves, move)
        return self.factor()

    def _totals(self, charges: Array, references: Array) -> tuple[Array, Any]:
        """Return the totals from each state until the reference state, and over one return to it."""
        factors, values, total = self._factors, charges.tolist(), 0
        for reference in references:
            values[reference] = 0
        elimination.solve(factors, values)
        for reference in references:
            entries = range(self._union.indptr[reference], self._union.indptr[reference + 1])
            total = charges[reference] + sum(factors.weight[k] * values[factors.union.column[k]] for k in entries)
        return np.array(values, dtype=object), total
