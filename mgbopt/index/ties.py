"""Which moves tie at the walk's price, which certainly do not, and when rounding leaves that in doubt."""

from typing import Any

from mgbopt.compilation import shared
from mgbopt.engines.moves import Moves
from mgbopt.engines.tolerances import DOUBT, FULL_ACCURACY, RESOLUTION
from mgbopt.index.walk_state import (
    BLUR,
    COST_SCALE,
    DELICATE,
    DOUBTFUL,
    FLAGS,
    PRICE,
    Walk,
)

BLOCK = 128  # moves that a scan screens at once, without branches, so that it compiles to vector code


@shared
def slack_of(walk: Walk, moves: Moves, move: int) -> Any:
    """What a move loses at the walk's price."""
    return moves.cost[move] + walk.levels[PRICE] * moves.resource[move]


@shared
def slack_noise_of(walk: Walk, moves: Moves, move: int) -> Any:
    """The noise of that, with the price's own."""
    noise = moves.cost_noise[move] + abs(walk.levels[PRICE]) * moves.resource_noise[move]
    return noise + walk.levels[BLUR] * abs(moves.resource[move])


@shared
def _is_near(price: Any, blur: Any, cost: Any, resource: Any, cost_noise: Any, resource_noise: Any) -> bool:
    return not cost + price * resource > DOUBT * (cost_noise + abs(price) * resource_noise + blur * abs(resource))


@shared
def next_near(walk: Walk, moves: Moves, begin: int) -> int:
    """The first move, from `begin` on, that is not certainly worse than the policy at this price; or -1."""
    count, price, blur = len(moves.target), walk.levels[PRICE], walk.levels[BLUR]
    for first in range(begin, count, BLOCK):
        block = slice(first, min(first + BLOCK, count))
        cost, resource = moves.cost[block], moves.resource[block]
        cost_noise, resource_noise = moves.cost_noise[block], moves.resource_noise[block]
        hits = 0
        for k in range(0 if first == begin else len(cost)):
            hits += _is_near(price, blur, cost[k], resource[k], cost_noise[k], resource_noise[k])
        for k in range(len(cost) if first == begin or hits else 0):
            if _is_near(price, blur, cost[k], resource[k], cost_noise[k], resource_noise[k]):
                return first + k
    return -1


@shared
def is_zero(walk: Walk, value: Any, noise: Any) -> bool:
    """Whether a number on which the verdict rests is a tie. One that is neither that nor certain is a doubt."""
    if abs(value) <= noise:
        return True
    if not abs(value) > DOUBT * noise:
        walk.counters[FLAGS] |= DOUBTFUL
    return False


@shared
def check_resolution(walk: Walk, moves: Moves, move: int) -> None:
    """A move that is taken as tied must be known to enough digits, and must not be overdue."""
    noise = moves.cost_noise[move] + abs(walk.levels[PRICE]) * moves.resource_noise[move]
    if noise == 0:
        return
    state = moves.states[move // moves.width]
    new, old = moves.target[move], moves.policy[state]
    step = abs(walk.resource[state, new] - walk.resource[state, old])
    scale = walk.levels[COST_SCALE] + abs(walk.cost[state, new] - walk.cost[state, old])
    scale += abs(walk.levels[PRICE]) * step
    slope = abs(moves.resource[move])
    if moves.resource_noise[move] < slope < step:
        scale *= slope / step  # the price is the slack over the slope, so a gentle slope costs digits
    if not noise <= RESOLUTION * scale or slack_of(walk, moves, move) < -DOUBT * slack_noise_of(walk, moves, move):
        walk.counters[FLAGS] |= DOUBTFUL
    elif noise > FULL_ACCURACY * scale:
        walk.counters[FLAGS] |= DELICATE
