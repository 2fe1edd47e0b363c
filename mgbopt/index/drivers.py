"""Running the walk on each engine, in stretches short enough for progress reports and Ctrl-C."""

from mgbopt.compilation import kernel
from mgbopt.engines import dense_kernels
from mgbopt.engines.dense import DenseEngine
from mgbopt.engines.moves import SHIFTED, Engine, Moves
from mgbopt.index.walk import Walk, next_move

_ENDED = -1


def advance(walk: Walk, engine: Engine) -> bool:
    """Take some steps. False when the walk has ended, is in doubt, or has met a singular policy."""
    if isinstance(engine, DenseEngine):
        status, move = _advance_dense(walk, engine.moves, engine.deferred)
        return status != _ENDED and engine.attend(status, move) and engine.reliable
    move = next_move(walk, engine.moves)
    return move >= 0 and engine.shift(move)


@kernel
def _advance_dense(walk: Walk, moves: Moves, deferred: dense_kernels.Deferred) -> tuple[int, int]:
    while True:
        move = next_move(walk, moves)
        status = _ENDED if move < 0 else dense_kernels.shift(deferred, moves, move)
        if status != SHIFTED:
            return status, move
