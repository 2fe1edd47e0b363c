"""The plain engine's fresh solve of one policy, against which its updated moves are checked."""

from typing import Any

from mgbopt.engines.plain.banks import COST, NOISE, OFFSET, RESOURCE, SCALES, Banks
from mgbopt.engines.plain.elimination import eliminate
from mgbopt.support.compilation import routine, shared
from mgbopt.support.lanes import get, pick, put, put_run, same, size, where

_MOST_DRIFT = 4.0  # multiples of the noise


@shared
def passes_audit(banks: Banks) -> Any:
    """Whether every state has reached gear 0, and the moves agree with a fresh computation."""
    states, gears, system, is_sound = banks.states, banks.gears, banks.system, solve(banks)
    for state in range(states):
        is_idle = get(banks.top, state) == 0
        is_sound &= get(banks.policy, state) == 0
        for gear in range(1, gears):
            move = cost = resource = same(system, 0)
            for other in range(state * (gears - 1), (state + 1) * (gears - 1)):
                move = where(get(banks.target, other) == gear, other, move)
            upper, lower = (gear * states + state) * states, state * states
            for to in range(int(banks.has_anchor), states):
                weight = get(banks.transitions, upper + to) - get(banks.transitions, lower + to)
                cost += weight * get(system, to * banks.breadth + COST)
                resource += weight * get(system, to * banks.breadth + RESOURCE)
            for part in range(2):
                table, later = (part * states + state) * gears, banks.discount * where(part == COST, cost, resource)
                change = get(banks.tables, table + gear) - get(banks.tables, table) + later
                drift = size(change - pick(banks.changes, part * banks.height, move))
                is_sound &= is_idle | (drift <= _MOST_DRIFT * get(banks.scales, part * SCALES + NOISE))
    return is_sound


@routine
def solve(banks: Banks) -> Any:
    """The values of a policy that has each state's gear 0 or top gear, in the first two places of `system`'s lines."""
    states, system, breadth, highest = banks.states, banks.system, banks.breadth, banks.gears - 1
    for state in range(states):
        is_low, line, lowest = get(banks.policy, state) == 0, state * breadth, state * states
        put_run(system, line + breadth - banks.run, 0)
        for part in range(2):
            place = (part * states + state) * banks.gears
            charge = where(is_low, get(banks.tables, place), get(banks.tables, place + highest))
            put(system, line + part, charge - get(banks.scales, part * SCALES + OFFSET))
        for to in range(states):
            top = get(banks.transitions, highest * states * states + lowest + to)
            put(system, line + 2 + to, -banks.discount * where(is_low, get(banks.transitions, lowest + to), top))
        put(system, line + 2 + state, 1 + get(system, line + 2 + state))
        if banks.has_anchor:
            put(system, line + 2, 1)
    return eliminate(system, states, 2, breadth)
