"""Running the walk on each engine, in stretches short enough for progress reports and Ctrl-C."""

import copy
import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mgbopt import accelerators
from mgbopt.accelerators import keep_loops_whole
from mgbopt.bandit.stack import Stack
from mgbopt.bandit.time.periods import takes_limit
from mgbopt.engines.dense import kernels as dense_kernels
from mgbopt.engines.dense.engine import DenseEngine
from mgbopt.engines.extended import engine as extended
from mgbopt.engines.extended.engine import ExtendedEngine
from mgbopt.engines.extended.kernels import Tableau
from mgbopt.engines.extended.series import ExtendedSeriesEngine
from mgbopt.engines.moves import SHIFTED, Engine, Moves, Twins
from mgbopt.engines.series.engine import SeriesEngine
from mgbopt.engines.sparse import kernels as sparse_kernels
from mgbopt.engines.sparse.engine import ChainEngine, SparseEngine
from mgbopt.index.path import path_from_record
from mgbopt.index.walk.continuation import Carried, allocate_carried, next_carried_move
from mgbopt.index.walk.limit import advance_limit
from mgbopt.index.walk.needs_limit import rests_on_bias_ties
from mgbopt.index.walk.records import Records
from mgbopt.index.walk.start import unichain_start
from mgbopt.index.walk.state import FINISHED, STARTING, UNDECIDED, Walk, allocate_walk, verdict_of
from mgbopt.index.walk.steps import next_move
from mgbopt.support.compilation import interpreted, kernel, lazy_kernel
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Price

if accelerators.ENABLED:
    from mgbopt.index.walk import simd

_ENDED = -1
_STRETCH_SECONDS = 0.05
_FIRST_STEPS = 16  # stretches grow from here, so that an early witness ends the walk soon
_FEW_TRANSITIONS = 2500
_MOST_RESTARTS = 50
_MOST_SECOND_LOOKS = 48


class Scope(NamedTuple):
    """What is wanted of a walk.

    Attributes:
        lowest_price: where it starts.
        whole_path: whether it goes on after a clear witness.
        guess: a policy that is about optimal at the lowest price, if one is known.
        minds_ties: whether it gives up at a tie that only the limit of the discounted paths can break.
        most_coarse: how often it may pass a price that the caller must then refine.
    """

    lowest_price: Price = -math.inf
    whole_path: bool = True
    guess: Array | None = None
    minds_ties: bool = True
    most_coarse: int = 0


WHOLE = Scope()


def suits_simd_walk(states: int, gears: int) -> bool:
    """Return whether the SIMD engine can run here, and projects of this shape are small enough for it."""
    return accelerators.ENABLED and simd.is_small(states, gears)


def is_not_worth_compiling(transitions: int) -> bool:
    """Return whether the SIMD engine has yet to be compiled, and plain Python solves so few transitions sooner."""
    return transitions <= _FEW_TRANSITIONS and accelerators.ENABLED and simd.is_uncompiled()


def walk_simd(stack: Stack, records: Records) -> None:
    """Record the projects whose paths are nondegenerate. The arrays are contiguous; one of length 1 serves all."""
    simd.walk(stack, records)


def walk_path(engine: Engine, scope: Scope = WHOLE, meter: Meter | None = None) -> Walk:
    """Walk until the path ends or the engine cannot go on."""
    bandit, lowest_price = engine.bandit, scope.lowest_price
    policy = bandit.top_policy if scope.guess is None or isinstance(engine, ChainEngine) else scope.guess
    room, may_need_limit = 2 * int(bandit.top_policy.sum()) + 8, scope.minds_ties and takes_limit(bandit)
    if isinstance(engine, DenseEngine):  # a gear that rises in a retired state costs a second factorisation
        engine.deferred.counters.may_retire = scope.whole_path and scope.minds_ties
    for _ in range(_MOST_RESTARTS):
        walk = allocate_walk(bandit.cost, bandit.resource, room, lowest_price, engine.moves.cost.dtype == float)
        walk.status.most_coarse, advance = scope.most_coarse, _stepper(engine)
        with engine.arithmetic():
            going = engine.reset(policy)
            while going:
                if meter is not None:
                    meter.reach(meter.total - int(engine.moves.policy.sum()))
                going = advance(walk, engine) and not (may_need_limit and rests_on_bias_ties(walk.status))
                going = going and (scope.whole_path or not _stops_at_witness(walk))
        if walk.status.overflows:
            room *= 4
        elif walk.status.phase == STARTING and (routed := unichain_start(bandit, engine.moves.policy)) is not None:
            policy = routed
        else:
            break
    if verdict_of(walk.status) != UNDECIDED:
        engine.audit()
        walk.status.unresolved |= not engine.reliable
    return walk


def walk_limit(engine: SeriesEngine | ExtendedSeriesEngine, scope: Scope = WHOLE, meter: Meter | None = None) -> Walk:
    """Walk along the limit of the discounted paths, until it ends or the engine cannot go on."""
    bandit, top = engine.bandit, engine.bandit.top_policy
    room = 2 * int(top.sum()) + 8
    advance: Any = advance_limit if engine.is_compiled else interpreted(advance_limit)
    longest = 1 + engine.is_compiled * int(_STRETCH_SECONDS / engine.step_seconds)
    while True:
        walk = allocate_walk(bandit.cost, bandit.resource, room, scope.lowest_price, engine.is_compiled)
        series = engine.series
        series.policy[:], marks = top.tolist(), np.zeros(bandit.cost.size, dtype=np.int64)
        status, going, lacks_terms = walk.status, True, False
        with engine.arithmetic():
            while going and not lacks_terms:
                going = advance(walk, series, marks, min(longest, 1 + int(status.steps)))
                lacks_terms = status.degenerate and not engine.has_all_terms
                going = going and (scope.whole_path or lacks_terms or not _stops_at_witness(walk))
                if meter is not None:
                    meter.reach(meter.total - int(sum(series.policy)))
        if lacks_terms and isinstance(engine, ExtendedSeriesEngine):
            engine.add_terms()
        elif status.overflows:
            room *= 4
        else:
            status.unresolved |= not engine.is_sound()
            return walk


def _stops_at_witness(walk: Walk) -> bool:
    """End a walk in which a gear has clearly risen, below the price that it has reached. Return whether it did."""
    status = walk.status
    if status.rises:
        path = path_from_record(walk.first, walk.events[: status.events], walk.points[: status.events + 1], 1)
        if path.witness(float(status.price), must_be_clear=True):
            status.phase, status.stopped = FINISHED, True
    return bool(status.stopped)


def _stretch(walk: Walk, engine: SparseEngine) -> int:
    """Return how many steps to take before Python looks again."""
    return 1 + min(int(_STRETCH_SECONDS / engine.step_seconds), _FIRST_STEPS + int(walk.status.steps) // 2)


def _stepper(engine: Engine) -> Callable[[Walk, Any], bool]:
    if isinstance(engine, ChainEngine):
        return partial(_advance_chain, allocate_carried(engine.moves))
    return _CarefulSteps() if isinstance(engine, DenseEngine) and engine.careful else _advance


def _advance_chain(carried: Carried, walk: Walk, engine: ChainEngine) -> bool:
    steps = _stretch(walk, engine)
    return _advance_carried(walk, engine.moves, engine.factors, carried, steps, engine.midway) and engine.turn_if_due()


def _advance(walk: Walk, engine: Engine) -> bool:
    """Take some steps. Return False when the walk has ended, is unresolved, or has met a singular policy."""
    if isinstance(engine, DenseEngine):
        status, move = _advance_dense(walk, engine.moves, engine.deferred)
        going = status != _ENDED and engine.attend(status, move)
        walk.status.unresolved |= not engine.reliable
        return going and engine.reliable
    if isinstance(engine, ExtendedEngine):
        status = _advance_extended(walk, engine.moves, engine.tableau.current, engine.twins, engine.scales)
        return status != _ENDED and engine.attend(status)
    if isinstance(engine, SparseEngine):
        return _advance_sparse(walk, engine.moves, engine.factors, _stretch(walk, engine) * engine.bandit.n_states)
    move = interpreted(next_move)(walk, engine.moves)
    return move >= 0 and engine.shift(move)


class _CarefulSteps:
    """One step at a time. A step that lacks digits is taken again afresh, free of the error of the earlier ones."""

    def __init__(self) -> None:
        self._second_looks = 0

    def __call__(self, walk: Walk, engine: Engine) -> bool:
        status, tables = copy.copy(walk.status), (walk.lowest, walk.clear_from, walk.values)
        saved = [table.copy() for table in tables]
        move = next_move(walk, engine.moves)
        lacks_digits = walk.status.unresolved or walk.status.imprecise > status.imprecise
        if lacks_digits and self._second_looks < _MOST_SECOND_LOOKS and engine.factor():
            self._second_looks += 1
            for name in status.dtype.names:
                walk.status[name] = status[name]
            for table, old in zip(tables, saved, strict=True):
                table[:] = old
            move = next_move(walk, engine.moves)
        going = move >= 0 and engine.shift(move)
        walk.status.unresolved |= not engine.reliable
        return going and engine.reliable


@lazy_kernel
def _advance_dense(walk: Walk, moves: Moves, deferred: dense_kernels.Deferred) -> tuple[int, int]:
    while True:
        move = next_move(walk, moves)
        status = _ENDED if move < 0 else dense_kernels.shift(deferred, moves, move)
        if status != SHIFTED:
            return status, move


@kernel
def _advance_extended(walk: Walk, moves: Moves, tableau: Tableau, twins: Twins, scales: Array) -> int:
    while True:
        move = next_move(walk, moves)
        status = _ENDED if move < 0 else extended.shift(tableau, moves, twins, scales, move)
        if status != SHIFTED:
            return status


@kernel
def _advance_sparse(walk: Walk, moves: Moves, factors: sparse_kernels.Factors, rows: int) -> bool:
    """Go on until so many rows have been computed again."""
    keep_loops_whole()
    factors.settings.rows_done = 0
    while factors.settings.rows_done <= rows:
        move = next_move(walk, moves)
        if move < 0 or not sparse_kernels.shift(factors, moves, move):
            return False
    return True


@kernel
def _advance_carried(
    walk: Walk, moves: Moves, factors: sparse_kernels.Factors, carried: Carried, steps: int, midway: float
) -> bool:
    """Take so many steps, or fewer if the engine should measure resources from their other end."""
    for _ in range(steps):
        move = next_carried_move(walk, moves, carried)
        if move < 0 or not sparse_kernels.shift(factors, moves, move):
            return False
        if factors.settings.resource_sign < 0 and moves.resource[-1] < midway:
            break
    return True
