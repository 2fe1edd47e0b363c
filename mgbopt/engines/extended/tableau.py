"""Laying out the extended tableau, factorising it, and checking it against the model."""

from collections.abc import Iterable
from contextlib import closing
from itertools import pairwise

import numpy as np

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.tolerances import DRIFT_TO_DISTRUST
from mgbopt.engines.extended import kernels
from mgbopt.engines.extended.kernels import COUNTERS, START, STOP, TIME, Tableau
from mgbopt.engines.extended.reading import long_table, write_rows
from mgbopt.support.compilation import new_record
from mgbopt.support.memory import require_memory
from mgbopt.support.parallel import run_chunks, thread_count
from mgbopt.support.types import Array

_BLOCK = 16  # pending updates
_WORTH_MEASURING = 1e5  # visits
_WORTH_THREADS = 500_000  # entries


def extended_bytes(bandit: Bandit) -> int:
    """Return the memory of the tableau, and of the model in the same form."""
    return (32 * bandit.n_gears + 8) * bandit.n_states**2


def update_seconds(bandit: Bandit) -> float:
    """Return a rough estimate of one rank-one update's time."""
    return 1e-5 + 1.7e-10 * bandit.n_gears * bandit.n_states**2


class ExtendedTableau:
    """`ExtendedTableau` holds a model's tableaus: `model`, in which every state stops, and `current`, that of some
    policy.
    """

    def __init__(self, bandit: Bandit, start: Array) -> None:
        require_memory(extended_bytes(bandit), "The extended engine", "Use fewer states.")
        count, width = bandit.n_states, bandit.cost.size + 2
        entries, totals = np.zeros((2, count, width)), np.zeros((2, 3, width))
        write_rows(bandit, entries)
        entries[0, :, START], totals[0, TIME, :START] = start, 1
        for line, table in enumerate((bandit.cost, bandit.resource)):
            totals[:, line, : table.size] = long_table(table).reshape(2, -1)
        pending = np.zeros((2, _BLOCK, width)), np.zeros((2, _BLOCK, count)), np.zeros(_BLOCK)
        self.model = Tableau(entries, totals, *pending, np.full(count, STOP), new_record(COUNTERS))
        stopped = np.full(count, STOP)
        self.current = Tableau(np.empty_like(entries), totals.copy(), *pending, stopped, new_record(COUNTERS))
        self.sizes = np.abs(totals[0, :TIME]).max(axis=1)
        self._threads = min(thread_count(None), 1 + entries[0].size // _WORTH_THREADS)

    def factor(self, policy: Array, states: Iterable[int]) -> bool:
        """Adopt the policy in these states, in this order, while the others stop. Return False if that is singular."""
        current = self.current
        current.entries[:], current.totals[:], current.column_of[:] = self.model.entries, self.model.totals, STOP
        current.counters.pending, current.counters.growth, current.counters.recent = 0, 1.0, 1.0
        for state in states:
            if not kernels.switch(current, state, int(policy[state]) * len(policy) + state):
                return False
            self.make_room()
        return True

    def make_room(self) -> None:
        """Apply the pending updates, if no more fit."""
        if self.current.counters.pending == _BLOCK:
            cuts = [len(self.current.column_of) * k // self._threads for k in range(self._threads + 1)]
            chunks = ((self.current, *ends) for ends in pairwise(cuts))
            with closing(run_chunks(kernels.flush, chunks, self._threads, None)) as done:
                list(done)
            self.current.counters.pending = 0

    def measure_visits(self) -> None:
        """Let the error estimate fall, once the policies with the most visits are past."""
        counters = self.current.counters
        if counters.pending == 0 and counters.recent > _WORTH_MEASURING:
            counters.recent = min(counters.recent, 1 + 2 * np.abs(self.current.entries[0]).sum(axis=0).max())

    def is_sound(self) -> bool:
        """Return whether the totals solve the model's own equations, to within their error."""
        current, fresh = self.current, self.model.totals.copy()
        kernels.add_totals(self.model, np.ascontiguousarray(current.totals[..., current.column_of]), fresh)
        with np.errstate(all="ignore"):
            errors = np.abs((fresh - current.totals)[:, :TIME].sum(axis=0)).max(axis=1)
            return bool((errors <= DRIFT_TO_DISTRUST * kernels.error_share(current) * self.sizes).all())
