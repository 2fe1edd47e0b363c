"""The two scans of each step of DS(F). Their plain Python versions run on Fractions."""

import math
from typing import Any

from mgbopt.bandit.tolerances import DOUBT
from mgbopt.engines.moves import Moves, move_to
from mgbopt.support.compilation import kernel, shared
from mgbopt.support.types import Array


@kernel
def weakest_gear(moves: Moves) -> tuple[int, int, Any, Any]:
    """The (state, gear, g, noise) at which PCLI1 fails worst or is uncertain; state -1 if it surely holds."""
    state, gear, least, least_noise = -1, 0, moves.resource[0], moves.resource_noise[0]
    for slot in range(len(moves.states)):
        below, below_noise = _resource_of(moves, slot, 0)
        for upper in range(1, moves.width + 1):
            if not moves.available[moves.states[slot], upper]:
                continue
            above, above_noise = _resource_of(moves, slot, upper)
            added, noise = above - below, above_noise + below_noise
            if not added > DOUBT * noise and (state < 0 or added < least):
                state, gear, least, least_noise = moves.states[slot], upper, added, noise
            below, below_noise = above, above_noise
    return state, gear, least, least_noise


@kernel
def greedy_downshift(moves: Moves, allowed: Array) -> tuple[int, Any, Any]:
    """The allowed downshift of least marginal productivity, as (move, productivity, noise); -1 if none.

    The first state wins a tie, so that rounding does not choose the chain. A downshift that saves no
    resource has no productivity, and comes last.
    """
    best, least, least_noise = -1, math.nan, 0 * moves.cost_noise[0]
    for slot in range(len(moves.states)):
        state = moves.states[slot]
        if not allowed[state]:
            continue
        lower = moves.policy[state] - 1
        while not moves.available[state, lower]:
            lower -= 1
        move = move_to(moves, slot, lower)
        saved = -moves.resource[move]
        if saved > moves.resource_noise[move]:
            productivity = moves.cost[move] / saved
            noise = (moves.cost_noise[move] + abs(productivity) * moves.resource_noise[move]) / saved
            if least != least or productivity + noise < least - least_noise:
                best, least, least_noise = move, productivity, noise
        elif best < 0:
            best = move
    return best, least, least_noise


@shared
def _resource_of(moves: Moves, slot: int, gear: int) -> tuple[Any, Any]:
    move = move_to(moves, slot, gear)
    if move < 0:
        return 0 * moves.resource[move], 0 * moves.resource_noise[move]
    return moves.resource[move], moves.resource_noise[move]
