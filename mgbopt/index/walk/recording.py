"""Writing a walk's record: its first policy, its events, and its failures of Definition 1."""

import math
from typing import Any

from mgbopt.bandit.rules import lowest_gear
from mgbopt.bandit.tolerances import CERTAIN, FULL_ACCURACY, finest
from mgbopt.engines.moves import Moves
from mgbopt.index.walk.state import FINISHED, Walk
from mgbopt.support.compilation import shared


@shared
def measure_scales(walk: Walk) -> None:
    """Find the finest cost and resource, against which small numbers are judged."""
    walk.status.finest_cost, walk.status.finest_resource = finest(walk.cost), finest(walk.resource)


@shared
def note(walk: Walk, is_skip: bool, state: int, gear: int) -> None:
    """Record that a gear is skipped or ties, and the place of the first such failure."""
    status = walk.status
    if not (status.skips or status.ties):
        status.odd_state, status.odd_gear, status.odd_is_skip = state, gear, is_skip
    status.skips |= is_skip
    status.ties |= not is_skip


@shared
def record_first(walk: Walk, available: Any, state: int, lowest: int) -> None:
    """Record a state's lowest optimal gear just above the lowest price."""
    top, lowest_price = len(available[state]) - 1, walk.status.lowest_price
    while not available[state][top]:
        top -= 1
    if lowest < top and lowest_price == -math.inf:
        note(walk, True, state, top)
    walk.lowest[state] = walk.first[state] = lowest
    walk.clear_from[state] = -math.inf
    for column in range(walk.values.shape[1]):
        walk.values[state, column] = math.inf if column < lowest else lowest_price if column < top else math.nan


@shared
def record_point(walk: Walk, cost: Any, resource: Any, cost_error: Any, resource_error: Any) -> None:
    """Record the price of the last event, or the lowest price if there is none yet, and the totals that follow it."""
    status, point = walk.status, walk.points[walk.status.events]
    point["price"] = status.price if status.events else status.lowest_price
    point["price_error"] = status.price_error if status.events else 0.0
    point["cost"], point["cost_error"] = cost, cost_error
    point["resource"], point["resource_error"] = resource, resource_error
    status.imprecise |= has_few_digits(cost, cost_error, status.finest_cost)
    status.imprecise |= has_few_digits(resource, resource_error, status.finest_resource)


@shared
def has_few_digits(total: Any, error: Any, finest: float) -> Any:
    """Return whether a policy's total is worth a surer engine."""
    return error > FULL_ACCURACY * (abs(total) + finest)


@shared
def record_event(walk: Walk, state: int, at: int, after: int) -> bool:
    """Record a change of one state's lowest optimal gear at the walk's price. Return False if there is no room."""
    status, margin = walk.status, CERTAIN * walk.status.price_error
    if not status.price - margin > walk.clear_from[state]:
        status.unresolved = True  # two changes of one state, too close to tell apart
    if status.events == len(walk.events):
        status.overflows = True
        return False
    status.rises |= at < after
    status.touches |= at < min(after, walk.lowest[state])
    for column in range(after, walk.lowest[state]):
        walk.values[state, column] = status.price
    walk.lowest[state], walk.clear_from[state] = after, status.price + margin
    event = walk.events[status.events]
    event["state"], event["at"], event["after"] = state, at, after
    status.events += 1
    return True


@shared
def record_end(walk: Walk, available: Any) -> None:
    """Judge the gears that are optimal as the price goes to +inf, and blank the states whose gear rose."""
    walk.status.phase = FINISHED
    for state in range(len(walk.lowest)):
        if walk.lowest[state] > lowest_gear(available[state]):
            note(walk, True, state, lowest_gear(available[state]))
    for k in range(walk.status.events):
        event = walk.events[k]
        if event["at"] < event["after"]:
            for column in range(walk.values.shape[1]):
                walk.values[event["state"], column] = math.nan


@shared
def keep_totals(walk: Walk, moves: Moves) -> None:
    """Make a walk's record good for its totals, and for nothing else, with no second look at any doubt.

    Each total's error gains the most that a tie, or a rough price, can hide in a period. A walk that could not go on
    ends in a piece whose error is infinite.
    """
    status, cost_error, resource_error = walk.status, 0.0, 0.0
    for move in range(len(moves.target) * (status.rests_on_tie or status.imprecise)):
        cost_error = max(cost_error, moves.cost_error[move])
        resource_error = max(resource_error, moves.resource_error[move])
    is_cut = status.phase != FINISHED or status.unresolved or status.overflows
    if is_cut and status.events:
        last = status.events
        while last > 1 and walk.points[last - 1]["price"] == walk.points[last]["price"]:
            last -= 1
        status.events, walk.points[last]["cost_error"], walk.points[last]["resource_error"] = last, math.inf, math.inf
    for k in range(status.events + 1):
        walk.points[k]["cost_error"] += cost_error
        walk.points[k]["resource_error"] += resource_error
    if status.events or not is_cut:
        status.phase, status.unresolved, status.overflows = FINISHED, False, False
        status.rests_on_tie = status.imprecise = status.ties = status.touches = False
