"""Which engine runs first, and which take over when it is left in doubt.

Times here are estimated from operation counts and never measured, so every machine makes the same choices.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from mgbopt.bandit import Bandit
from mgbopt.display import quoted
from mgbopt.engines.dense import DenseEngine, dense_bytes, dense_seconds
from mgbopt.engines.exact import ExactEngine, exact_seconds
from mgbopt.engines.moves import Engine
from mgbopt.engines.sparse import SparseEngine, sparse_bytes, sparse_step_seconds
from mgbopt.engines.symbolic import Analysis, analyse, widest_front
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.memory import usable_bytes
from mgbopt.types import Array

_SECONDS_TO_CONFIRM = 0.25  # spent on a tie that floats have taken as exact
_SECONDS_TO_SETTLE = 20.0  # spent on an answer that floats could not give
_SECONDS_WORTH_ANALYSIS = 0.005
_MOSTLY_ZERO = 0.1
_MOST_OPERATIONS = 1e16


class Ladder:
    """The engines to try in turn, from the fastest to the surest, for one walk and so many `extra_steps`."""

    def __init__(self, bandit: Bandit, start: Array, first: str, exact: bool, extra_steps: int = 0) -> None:
        if first not in ("auto", "dense", "sparse"):
            raise ModelError(f"The engine is {quoted(first)}. Choose 'auto', 'dense' or 'sparse'.")
        self._bandit, self._start, self._first = bandit, start, first
        self._exact_next, self._walks = exact, 1 + extra_steps / max(1, int(bandit.top_policy.sum()))

    def skip_to_exact(self) -> bool:
        """Make the exact engine the next, if it costs almost nothing."""
        if self._exact_next:
            return False
        self._exact_next = self._exact_takes_under(_SECONDS_TO_CONFIRM)
        return self._exact_next

    def __iter__(self) -> Iterator[Engine]:
        if not self._exact_next:
            yield from self._float_engines()
        if self._exact_next or self._exact_takes_under(_SECONDS_TO_SETTLE):
            self._exact_next = True
            yield ExactEngine(self._bandit, self._start)

    def _float_engines(self) -> Iterator[Engine]:
        bandit, start = self._bandit, self._start
        if not self._starts_sparse():
            yield DenseEngine(bandit, start)
            if self._exact_next:  # the caller asked to skip ahead
                return
            if self._sparse_seconds() > max(_SECONDS_TO_SETTLE, 5 * dense_seconds(bandit)):
                yield DenseEngine(bandit, start, careful=True)
                return
        yield SparseEngine(bandit, start, self._analysis)

    @cached_property
    def _analysis(self) -> Analysis:
        return analyse(self._bandit)

    def _exact_takes_under(self, seconds: float) -> bool:
        return exact_seconds(self._bandit, seconds) * self._walks <= seconds

    def _starts_sparse(self) -> bool:
        if self._first != "auto":
            return self._first == "sparse"
        if dense_bytes(self._bandit) > usable_bytes():
            if sparse := self._is_mostly_zero():
                self._require_little_fill()
            return sparse
        dense = dense_seconds(self._bandit)
        return dense > _SECONDS_WORTH_ANALYSIS and self._is_mostly_zero() and self._sparse_seconds() < dense

    def _require_little_fill(self) -> None:
        """Refuse a hopeless model at once: even ordering its states would take minutes."""
        bandit, front = self._bandit, widest_front(self._bandit)
        if int(bandit.top_policy.sum()) * front**3 / 3 > _MOST_OPERATIONS:
            raise TooLargeError(
                f"The dense engine would need {dense_bytes(bandit) / 2**30:,.0f} GiB for {bandit.n_states:,} states, "
                f"and they are so intertwined that sparse factors would fill a block of about {front:,}, which "
                'would take months. Use fewer states, or insist with engine="sparse".'
            )

    def _is_mostly_zero(self) -> bool:
        bandit = self._bandit
        if isinstance(bandit.transitions, tuple):
            return max(matrix.nnz for matrix in bandit.transitions) < _MOSTLY_ZERO * bandit.n_states**2
        sample = bandit.transitions[:, :: max(1, bandit.n_states // 32)]
        return bool(np.count_nonzero(sample) < _MOSTLY_ZERO * sample.size)

    def _sparse_seconds(self) -> float:
        bandit = self._bandit
        if bandit.n_states > 500 and not self._is_mostly_zero():
            return math.inf
        if sparse_bytes(bandit, self._analysis) > usable_bytes():
            return math.inf
        return int(bandit.top_policy.sum()) * sparse_step_seconds(bandit, self._analysis)
