"""The dense engine: one factorisation, then rank-one updates, deferred and applied in blocks by BLAS."""

import numpy as np
from scipy.linalg import blas

from mgbopt.bandit.chain.structure import expected_next, policy_rows
from mgbopt.bandit.model import Bandit, dense_if_small, stacked_rows
from mgbopt.bandit.tolerances import (
    DRIFT_TO_DISTRUST,
    DRIFT_TO_REFACTOR,
    SINGULAR_PIVOT,
    origins,
    own_error,
    relative_error,
)
from mgbopt.engines.dense import kernels as dense_kernels
from mgbopt.engines.dense.factors import Factors
from mgbopt.engines.dense.kernels import COUNTERS, Deferred
from mgbopt.engines.moves import NEEDS_FLUSH, NEEDS_REFACTOR, SINGULAR, Engine, drift, twins_of
from mgbopt.engines.tableau import allocate_tableau
from mgbopt.support.compilation import new_record
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array

_REFINEMENTS = 4
_WORTH_REFERENCE = 0.99  # the discount from which a reference state saves digits; here it costs little time


def dense_bytes(bandit: Bandit) -> int:
    """Return the memory of the tableau and one factorisation."""
    moves = int(bandit.top_policy.sum())
    return 8 * bandit.n_states * (moves + bandit.n_states)


def dense_seconds(bandit: Bandit) -> float:
    """Return a rough estimate of a walk's time: BLAS at 60 Gflop/s, and each step's vector work."""
    count, moves = bandit.n_states, int(bandit.top_policy.sum())
    flops = 2 / 3 * count**3 + 2 * moves * count**2 + 1.4 * moves**2 * count
    return flops / 6e10 + 2.5e-8 * moves * (moves + count)


class DenseEngine(Engine):
    """This engine updates a dense tableau, and serves any model whose tableau fits in memory.

    A `careful` engine audits often, and refactors at every audit. It then refines the values, so that each move's
    error comes from the states near it alone, however costly the others are.
    """

    def __init__(self, bandit: Bandit, start: Array, careful: bool = False) -> None:
        work = f"The dense engine for {bandit.n_states:,} states and {bandit.n_gears} gears"
        require_memory(dense_bytes(bandit), work, "Use fewer states, or a sparse model.")
        super().__init__(bandit, start)
        count, moves = bandit.n_states, len(self.moves.target)
        block = 52 if count < 150 else 32 if count < 500 else 48 if count < 1500 else 64 if count < 3000 else 96
        self.deferred = Deferred(
            allocate_tableau(count, moves),
            np.empty((block, moves + 1)),
            np.empty((block, count)),
            np.arange(count),
            np.arange(count),
            new_record(COUNTERS),
            twins_of(bandit, self.moves),
        )
        self.deferred.counters.may_retire = True
        self._system, self._transitions = np.empty((count, count)), dense_if_small(bandit)
        self.careful, self._audit_period = careful, max(block, moves // 16) if careful else max(4 * block, moves // 2)
        is_far_sighted = bandit.discount > _WORTH_REFERENCE
        self._reference, *self._offsets = origins(bandit.cost, bandit.resource, float(is_far_sighted))
        self._tables = np.dstack([bandit.cost, bandit.resource]) - self._offsets

    def factor(self) -> bool:
        """Factorise the policy's equations, and solve for the whole tableau."""
        self._base = self.moves.policy.copy()
        counters = self.deferred.counters
        counters.pending, counters.active, counters.shifts = 0, len(self._base), 0
        self.deferred.place[:] = self.deferred.state_in[:] = np.arange(len(self._base))
        self._fill_system()
        self._factors = Factors(self._system, is_dominant=self._reference < 0)
        if not self._factors.least_pivot > SINGULAR_PIVOT:
            return False
        self._fill_differences(self._factors.order)
        self._factors.solve_rows(self.deferred.tableau.entries.T)
        solution = self._factors.solve(self._charges())
        if self.careful:
            self._price_locally(solution)
        for k, table in enumerate(() if self.careful else (self.bandit.cost, self.bandit.resource)):
            charges = table, self._offsets[k], solution[:, k]
            dense_kernels.price_table(self.deferred.tableau, self.moves, *charges, self._reference, k == 0)
        if len(self.deferred.twins.slots):
            dense_kernels.price_twins(self.deferred.twins, self.moves)
        return True

    def shift(self, move: int) -> bool:
        """Adopt a move by a rank-one update."""
        return self.attend(dense_kernels.shift(self.deferred, self.moves, move), move)

    def attend(self, status: int, move: int) -> bool:
        """Do what the compiled shift of `move` asked for. Return False if the policy is singular."""
        if status == NEEDS_REFACTOR:
            self.deferred.counters.may_retire = False  # a gear rose, and more may
            self.audit()
            return self.factor() and self.shift(move)
        if status == NEEDS_FLUSH:
            self._flush()
            if self.deferred.counters.shifts >= self._audit_period:
                self.deferred.counters.shifts = 0
                if self._measure_drift() > DRIFT_TO_REFACTOR or self.careful:
                    return self.factor()
        return status != SINGULAR

    def audit(self) -> None:
        """Check the residuals of the current moves against the model."""
        self._measure_drift()

    def _flush(self) -> None:
        deferred = self.deferred
        pending, active = deferred.counters.pending, deferred.counters.active
        if active:
            columns, rows = deferred.columns[:pending].T, deferred.rows[:pending, :active].T
            blas.dgemm(1.0, columns, rows, 1.0, deferred.tableau.entries[:active].T, trans_b=1, overwrite_c=1)
        deferred.counters.pending = 0

    def _measure_drift(self) -> float:
        """Recover the policy's values from the old factorisation, and recompute the moves from them.

        By the paper's Lemma 1, they are the base policy's values when each state is refunded its move back.
        """
        moves, bandit = self.moves, self.bandit
        state = np.repeat(moves.states, moves.width)
        old, new = moves.policy[state], moves.target
        back = np.flatnonzero(new == self._base[state])
        charges = self._charges()
        charges[state[back]] -= np.stack([moves.cost[back], moves.resource[back]], axis=1)
        values = self._factors.solve(charges)
        if self._reference >= 0:
            values[self._reference] = 0
        expected = bandit.discount * expected_next(bandit, np.hstack([values, np.abs(values)]))
        fresh = []
        for k, table in enumerate((bandit.cost, bandit.resource)):
            change = table[state, new] - table[state, old] + (expected[state, new, k] - expected[state, old, k])
            error = relative_error(bandit.n_states) * (expected[state, new, k + 2] + expected[state, old, k + 2])
            fresh += [change, error]
        afresh = moves._replace(cost=fresh[0], cost_error=fresh[1], resource=fresh[2], resource_error=fresh[3])
        amount = drift(moves, afresh)
        self.reliable &= amount <= DRIFT_TO_DISTRUST
        return amount

    def _price_locally(self, solution: Array) -> None:
        bandit, moves, tableau = self.bandit, self.moves, self.deferred.tableau
        charges, chosen, unit = self._charges(), (np.arange(len(solution)), self._base), relative_error(len(solution))
        for refinements_left in reversed(range(_REFINEMENTS)):
            values, gain = solution.copy(), np.zeros(2)
            if self._reference >= 0:
                values[self._reference], gain = 0, solution[self._reference]
            onward = bandit.discount * expected_next(bandit, np.hstack([values, np.abs(values)]))
            expected, size = np.split(onward, 2, 2)
            residual = charges - gain + expected[chosen] - values
            if refinements_left:
                solution = solution + self._factors.solve(residual)
        errors = unit * (np.abs(charges) + np.abs(gain) + np.abs(values) + size[chosen]) + np.abs(residual)
        state, start = np.repeat(moves.states, moves.width), (1 - bandit.discount) * self.start
        new, old = (state, moves.target), (state, moves.policy[state])
        cost = bandit.cost, moves.cost, moves.cost_error, tableau.cost_floor
        resource = bandit.resource, moves.resource, moves.resource_error, tableau.resource_floor
        for k, (table, change, error, floor) in enumerate((cost, resource)):
            change[:-1] = table[new] - table[old] + (expected[new][:, k] - expected[old][:, k])
            error[:-1] = own_error(table[new], table[old], unit) + unit * (size[new][:, k] + size[old][:, k])
            change[-1], error[-1] = self._offsets[k] + gain[k] + start @ values[:, k], 0
            dense_kernels.spread_errors(tableau, errors[:, k].copy(), error)
            floor[:] = error

    def _charges(self) -> Array:
        return self._tables[np.arange(len(self._base)), self._base]

    def _fill_system(self) -> None:
        bandit, system = self.bandit, self._system
        if isinstance(self._transitions, tuple):
            (-bandit.discount * policy_rows(bandit, self._base)).toarray(out=system)
        else:
            dense_kernels.fill_system(system, self._transitions, self._base, bandit.discount)
        system.ravel()[:: len(system) + 1] += 1
        if self._reference >= 0:
            system[:, self._reference] = 1

    def _fill_differences(self, order: Array) -> None:
        bandit, moves, entries = self.bandit, self.moves, self.deferred.tableau.entries
        if isinstance(self._transitions, tuple):
            rows, state = stacked_rows(bandit), np.repeat(moves.states, moves.width)
            new, old = (rows[gear * bandit.n_states + state] for gear in (moves.target, moves.policy[state]))
            differences = (new - old)[:, order].tocoo()
            entries.fill(0)
            entries[differences.col, differences.row] = bandit.discount * differences.data
        else:
            dense_kernels.fill_differences(self.deferred, self._transitions, moves, bandit.discount, order)
        entries[:, -1] = (1 - bandit.discount) * self.start[order]
        if self._reference >= 0:
            entries[order == self._reference] = np.eye(1, entries.shape[1], entries.shape[1] - 1)
