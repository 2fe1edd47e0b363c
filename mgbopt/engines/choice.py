"""Which engine runs first, and which take over when rounding leaves its answer unresolved.

Times here are estimated from operation counts and never measured, so every machine makes the same choices.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from mgbopt.bandit.chain.ordering import Analysis, analyse, union_of, widest_front
from mgbopt.bandit.model import Bandit, holds_long_fractions
from mgbopt.bandit.rationals import ExactModel, exact_model, span_of
from mgbopt.bandit.tolerances import WIDE_SPAN
from mgbopt.engines.dense.engine import DenseEngine, dense_bytes, dense_seconds
from mgbopt.engines.exact import ExactEngine, exact_bits, exact_seconds, least_exact_seconds, require_exact_time
from mgbopt.engines.extended.engine import ExtendedEngine, extended_seconds
from mgbopt.engines.extended.series import ExtendedSeriesEngine, extended_series_seconds
from mgbopt.engines.extended.tableau import extended_bytes
from mgbopt.engines.moves import Engine
from mgbopt.engines.series.engine import SeriesEngine, series_seconds
from mgbopt.engines.sparse.engine import ChainEngine, SparseEngine, sparse_bytes, sparse_step_seconds
from mgbopt.engines.wide import WideEngine, wide_seconds
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.support.display import quoted
from mgbopt.support.memory import require_memory, usable_bytes
from mgbopt.support.precision import Escalation, Need
from mgbopt.support.types import Array

EngineName: TypeAlias = Literal["auto", "dense", "sparse"]

_SECONDS_FOR_EXACT = 0.25  # so little that no other engine is tried before it
_SECONDS_TO_CONFIRM = 1.0  # spent on a tie that doubles have taken as exact
_SECONDS_TO_REFINE = 5.0  # on an answer with few digits, or on such a tie in a model of wide span
_SECONDS_TO_SETTLE = 900.0  # on one engine, when there is no answer yet
_SECONDS_FOR_SPARSE = 20.0  # or five times the dense engine's, before that one is tried again with care
_SECONDS_WORTH_ANALYSIS = 0.005
_SECONDS_FOR_SERIES = 3600.0
_FIRST_BITS, _MOST_BITS = 256, 2**16
_TIMES_DENSE = 12  # of the dense engine's time: always allowed to the extended one
_TIMES_FOR_TIES = 10  # of the extended series' time, in a structured model, whose ties need every term
_SOLVES_TO_READ = 10  # in wide floats: as long as reading the model's fractions takes
_FEW_STATES = 100
_MOSTLY_ZERO = 0.1
_MOST_OPERATIONS = 1e16


class PrecisionLevels:
    """The engines to try in turn, from the fastest to the surest, for one walk and so many `extra_steps`.

    How long the next may take depends on what its `escalation` still needs. A walk along the optimal path, and no
    other, may set `carries_reduced_costs`.
    """

    def __init__(self, bandit: Bandit, start: Array, first: str, exact: bool, extra_steps: int = 0) -> None:
        if first not in ("auto", "dense", "sparse"):
            raise ModelError(f"The engine is {quoted(first)}. Choose 'auto', 'dense' or 'sparse'.")
        self._bandit, self._start, self._first, self._exact = bandit, start, first, exact
        self.escalation = Escalation(_SECONDS_TO_CONFIRM, _SECONDS_TO_REFINE, _SECONDS_TO_SETTLE)
        self._extra_steps, self.skips_doubles, self.carries_reduced_costs = extra_steps, False, False

    @cached_property
    def is_wide(self) -> bool:
        """Whether the model's numbers span so much that a tie in doubles may hide a difference."""
        return span_of(self._bandit) > WIDE_SPAN

    def need_of(self, rests_on_tie: bool, imprecise: bool) -> Need:
        """What an answer leaves open. In a model of wide span, a tie may well be a lack of digits."""
        if imprecise or (rests_on_tie and self.is_wide):
            return Need.DIGITS
        return Need.CONFIRMATION if rests_on_tie else Need.NOTHING

    @property
    def _seconds_allowed(self) -> float:
        return self.escalation.seconds_allowed

    def __iter__(self) -> Iterator[Engine]:
        bandit, start = self._bandit, self._start
        if self._exact:
            require_exact_time(bandit, least_exact_seconds(bandit))
            require_exact_time(bandit, exact_seconds(bandit, self._model))
        elif not self.skips_doubles:
            yield from self._compiled_engines()
            if self.escalation.need < Need.ANSWER and self._is_large_and_dense():
                return  # interpreted numbers would take too long, and so would finding that out
        bits = _FIRST_BITS
        while not self._exact:
            allowed = self._seconds_allowed / self._walks
            exact = self._exact_seconds(allowed)
            wide = math.inf if exact <= _SECONDS_FOR_EXACT else self._wide_seconds(bits)
            if exact <= min(allowed, 3 * wide):
                break
            if wide > allowed or bits > _MOST_BITS:
                return
            yield WideEngine(bandit, start, self._model, self._analysis, bits)
            bits *= 2
        yield ExactEngine(bandit, start, self._model)

    def series_engines(self) -> Iterator[SeriesEngine | ExtendedSeriesEngine]:
        """The same levels for the average criterion as a limit."""
        bandit, start, bits = self._bandit, self._start, _FIRST_BITS
        if not (self._exact or self.skips_doubles):
            for engine in self._compiled_series_engines():
                answers = self.escalation.answers
                yield engine
                if engine.name == "extended" and self.escalation.answers > answers:
                    return  # it has the digits that the first wide floats would add
        analysis = self._series_analysis
        if self._exact:
            require_exact_time(bandit, self._exact_series_seconds(math.inf))
        while not self._exact:
            allowed = self._seconds_allowed
            if self.escalation.need == Need.CONFIRMATION:  # every series has ties, most of them true ones
                allowed = min(allowed, _SECONDS_FOR_EXACT / 5)
            exact, wide = self._exact_series_seconds(allowed), series_seconds(bandit, analysis, bits)
            if exact <= min(allowed, max(3 * wide, _SECONDS_FOR_EXACT)):
                break
            if wide > allowed or bits > _MOST_BITS:
                return
            yield SeriesEngine(bandit, start, analysis, self._model, bits)
            bits *= 2
        yield SeriesEngine(bandit, start, analysis, self._model)

    def _compiled_series_engines(self) -> Iterator[SeriesEngine | ExtendedSeriesEngine]:
        bandit, start, is_dense = self._bandit, self._start, self._is_large_and_dense()
        extended = extended_series_seconds(bandit) * (1 if is_dense else _TIMES_FOR_TIES)
        is_first = is_dense or extended < series_seconds(bandit, self._analysis, None)
        if is_first and self._allows_extended(extended, _SECONDS_FOR_SERIES):
            yield ExtendedSeriesEngine(bandit, start)
        if series_seconds(bandit, self._series_analysis, None) <= _SECONDS_FOR_SERIES:
            yield SeriesEngine(bandit, start, self._analysis)
        is_quicker = max(extended, _SECONDS_FOR_EXACT) < series_seconds(bandit, self._analysis, _FIRST_BITS)
        is_wanted = not is_first and is_quicker and self.escalation.need > Need.CONFIRMATION
        if is_wanted and self._allows_extended(extended, self._seconds_allowed):
            yield ExtendedSeriesEngine(bandit, start)

    @cached_property
    def _series_analysis(self) -> Analysis:
        needed = sparse_bytes(self._bandit, self._analysis)
        require_memory(needed, "The limit of the discounted paths", "Use a discount below 1.")
        return self._analysis

    def _compiled_engines(self) -> Iterator[Engine]:
        bandit, start, has_sparse = self._bandit, self._start, self._starts_sparse()
        yield SparseEngine(bandit, start, self._analysis) if has_sparse else DenseEngine(bandit, start)
        if self._first == "dense" and self.escalation.need > Need.CONFIRMATION and self._is_sparse_quicker():
            has_sparse = True
            yield SparseEngine(bandit, start, self._analysis)
        if self.escalation.need == Need.CONFIRMATION:
            return  # a tie is a tie in any doubles
        if self._exact_seconds(min(self._seconds_allowed, _SECONDS_FOR_EXACT / 25)) < math.inf:
            return
        extended, answers = extended_seconds(bandit), self.escalation.answers
        if self.carries_reduced_costs and self.escalation.need == Need.ANSWER and self._is_long_chain(extended):
            yield ChainEngine(bandit, start, self._analysis)
        allowed = max(self._seconds_allowed, _TIMES_DENSE * dense_seconds(bandit) * (not has_sparse))
        if self._allows_extended(extended, allowed) and not (has_sparse and self._wide_seconds(_FIRST_BITS) < extended):
            yield ExtendedEngine(bandit, start)
        if has_sparse or self.escalation.answers > answers:
            return
        # These two have fewer digits, but keep them in each state, however costly the others are.
        allowed = self._seconds_allowed if self.escalation.need < Need.ANSWER else math.inf
        if self._sparse_seconds() <= min(allowed, max(_SECONDS_FOR_SPARSE, 5 * dense_seconds(bandit))):
            yield SparseEngine(bandit, start, self._analysis)
        elif 20 * dense_seconds(bandit) <= allowed:
            yield DenseEngine(bandit, start, careful=True)

    def _is_long_chain(self, extended: float) -> bool:
        return self._is_mostly_zero() and self._sparse_seconds() < min(extended, self._seconds_allowed / 4)

    def wide_solvers(self, policies: int) -> Iterator[WideEngine]:
        """Engines with more and more digits for so many policies, while that is quicker than another whole walk."""
        bandit, bits = self._bandit, _FIRST_BITS
        allowed = min(_SECONDS_TO_REFINE, _SECONDS_TO_SETTLE, max(extended_seconds(bandit), _SECONDS_FOR_EXACT))
        share = (policies + _SOLVES_TO_READ) / (1 + int(bandit.top_policy.sum()))
        while bits <= _MOST_BITS and share * wide_seconds(bandit, self._analysis, bits) <= allowed:
            yield WideEngine(bandit, self._start, self._model, self._analysis, bits)
            bits *= 2

    def _allows_extended(self, seconds: float, allowed: float) -> bool:
        fits = _SECONDS_TO_SETTLE > 0 and seconds <= allowed and extended_bytes(self._bandit) <= usable_bytes()
        return fits and not holds_long_fractions(self._bandit)

    @cached_property
    def _analysis(self) -> Analysis:
        return analyse(union_of(self._bandit.transitions))

    @cached_property
    def _model(self) -> ExactModel:
        return exact_model(self._bandit)

    @property
    def _walks(self) -> float:
        return 1 + self._extra_steps / max(1, int(self._bandit.top_policy.sum()))

    def _exact_seconds(self, limit: float) -> float:
        """Infinite past the limit. The model is not even read if its size alone rules it out."""
        if least_exact_seconds(self._bandit) > limit:
            return math.inf
        seconds = exact_seconds(self._bandit, self._model)
        return seconds if seconds <= limit else math.inf

    def _exact_series_seconds(self, limit: float) -> float:
        if series_seconds(self._bandit, self._analysis, 0, exact=True) > limit:
            return math.inf
        return series_seconds(self._bandit, self._analysis, 3 * exact_bits(self._model), exact=True)

    def _wide_seconds(self, bits: int) -> float:
        if self._seconds_allowed <= 0 or self._sparse_seconds() == math.inf:
            return math.inf
        return wide_seconds(self._bandit, self._analysis, bits)

    def _starts_sparse(self) -> bool:
        if self._first != "auto":
            return self._first == "sparse"
        if dense_bytes(self._bandit) > usable_bytes():
            if sparse := self._is_mostly_zero():
                self._require_little_fill()
            return sparse
        return self._is_sparse_quicker()

    def _is_sparse_quicker(self) -> bool:
        dense = dense_seconds(self._bandit)
        return dense > _SECONDS_WORTH_ANALYSIS and self._is_mostly_zero() and self._sparse_seconds() < dense

    def _require_little_fill(self) -> None:
        """Refuse a hopeless model at once: even ordering its states would take minutes."""
        bandit, front = self._bandit, widest_front(union_of(self._bandit.transitions))
        if int(bandit.top_policy.sum()) * front**3 / 3 > _MOST_OPERATIONS:
            raise TooLargeError(
                f"The dense engine would need {dense_bytes(bandit) / 2**30:,.0f} GiB for {bandit.n_states:,} states, "
                f"and they are so intertwined that sparse factors would fill a block of about {front:,}, which "
                'would take months. Use fewer states, or insist with engine="sparse".'
            )

    def _is_large_and_dense(self) -> bool:
        return self._bandit.n_states > _FEW_STATES and not self._is_mostly_zero()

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
