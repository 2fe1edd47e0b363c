"""Which moves tie at the walk's price, which certainly do not, and when rounding leaves that in doubt."""

from typing import Any

from mgbopt.bandit.tolerances import ACCURACY, DOUBT, FULL_ACCURACY, RESOLUTION
from mgbopt.engines.moves import Moves, exists
from mgbopt.engines.tournament import LEAF, next_leaf_near
from mgbopt.index.walk.state import Walk
from mgbopt.support.compilation import is_compiled, shared

BLOCK = 128  # moves that a scan screens at once, without branches, so that it compiles to vector code


@shared
def slack_of(walk: Walk, moves: Moves, move: int) -> Any:
    """What a move loses at the walk's price."""
    return moves.cost[move] + walk.status.price * moves.resource[move]


@shared
def slack_noise_of(walk: Walk, moves: Moves, move: int) -> Any:
    """The noise of that, with the price's own."""
    noise = moves.cost_noise[move] + abs(walk.status.price) * moves.resource_noise[move]
    return noise + walk.status.blur * abs(moves.resource[move])


@shared
def next_near(walk: Walk, moves: Moves, begin: int) -> int:
    """The first move, from `begin` on, that is not certainly worse than the policy at this price; or -1."""
    count, price, size, blur = len(moves.target), walk.status.price, abs(walk.status.price), walk.status.blur
    end = begin
    while end < count:
        first, end = end, min(end + BLOCK, count)
        if len(moves.tournament):
            leaf = next_leaf_near(moves.tournament, first // LEAF, price, blur)
            first, end = max(first, leaf * LEAF), min((leaf + 1) * LEAF, count)
        block = slice(first, end)
        cost, resource = moves.cost[block], moves.resource[block]
        cost_noise, resource_noise = moves.cost_noise[block], moves.resource_noise[block]
        if is_compiled() and first > begin:
            clear = 0
            for k in range(len(cost)):
                noise = cost_noise[k] + size * resource_noise[k] + blur * abs(resource[k])
                clear += cost[k] + price * resource[k] > DOUBT * noise
            if clear == len(cost):
                continue
        for k in range(len(cost)):
            noise = cost_noise[k] + size * resource_noise[k] + blur * abs(resource[k])
            if not cost[k] + price * resource[k] > DOUBT * noise and exists(moves, first + k):
                return first + k
    return -1


@shared
def is_zero(walk: Walk, value: Any, noise: Any) -> bool:
    """Whether a number on which the verdict rests is a tie. One that is neither that nor certain is a doubt."""
    if abs(value) <= noise:
        return True
    if not abs(value) > DOUBT * noise:
        walk.status.doubtful = True
    return False


@shared
def own_steps(walk: Walk, state: int, new: int, old: int) -> tuple[float, float]:
    """The sizes of a change of gear's own cost and resource, and at least the model's finest."""
    cost = max(abs(walk.cost[state, new] - walk.cost[state, old]), walk.status.finest_cost)
    resource = abs(walk.resource[state, new] - walk.resource[state, old])
    return cost, resource if resource else walk.status.finest_resource


@shared
def check_digits(walk: Walk, price: Any, blur: Any, own_price: float) -> None:
    """A price must be known to enough digits of its own, or else be small beside its state's own costs."""
    if blur <= FULL_ACCURACY * abs(price):
        return
    if not (blur <= ACCURACY * abs(price) or blur <= RESOLUTION * own_price):
        walk.status.doubtful = True
    elif price == 0:
        walk.status.delicate = True
    else:
        walk.status.imprecise = True


@shared
def check_resolution(walk: Walk, moves: Moves, move: int) -> None:
    """A move that is taken as tied must be known to enough digits, and must not be overdue."""
    price = walk.status.price
    noise = moves.cost_noise[move] + abs(price) * moves.resource_noise[move]
    if noise == 0:
        return
    if slack_of(walk, moves, move) < -DOUBT * slack_noise_of(walk, moves, move):
        walk.status.doubtful = True
    state, slope = moves.states[move // moves.width], abs(moves.resource[move])
    own_cost, own_resource = own_steps(walk, state, moves.target[move], moves.policy[state])
    lever = slope if slope > moves.resource_noise[move] else own_resource
    check_digits(walk, price, noise / lever, own_cost / own_resource)
