"""Running the walk on each engine, in stretches short enough for progress reports and Ctrl-C."""

from mgbopt.compilation import interpreted, kernel
from mgbopt.engines import dense_kernels, sparse_kernels
from mgbopt.engines.dense import DenseEngine
from mgbopt.engines.moves import SHIFTED, Engine, Moves
from mgbopt.engines.sparse import SparseEngine
from mgbopt.index.walk import next_move
from mgbopt.index.walk_state import Walk

_ENDED = -1
_STRETCH_SECONDS = 0.05


def advance(walk: Walk, engine: Engine) -> bool:
    """Take some steps. False when the walk has ended, is in doubt, or has met a singular policy."""
    if isinstance(engine, DenseEngine):
        status, move = _advance_dense(walk, engine.moves, engine.deferred)
        return status != _ENDED and engine.attend(status, move) and engine.reliable
    if isinstance(engine, SparseEngine):
        return _advance_sparse(walk, engine.moves, engine.factors, 1 + int(_STRETCH_SECONDS / engine.step_seconds))
    move = interpreted(next_move)(walk, engine.moves)
    return move >= 0 and engine.shift(move)


@kernel
def _advance_dense(walk: Walk, moves: Moves, deferred: dense_kernels.Deferred) -> tuple[int, int]:
    while True:
        move = next_move(walk, moves)
        status = _ENDED if move < 0 else dense_kernels.shift(deferred, moves, move)
        if status != SHIFTED:
            return status, move


@kernel
def _advance_sparse(walk: Walk, moves: Moves, factors: sparse_kernels.Factors, steps: int) -> bool:
    for _ in range(steps):
        move = next_move(walk, moves)
        if move < 0 or not sparse_kernels.shift(factors, moves, move):
            return False
    return True
