"""What a walk along the optimal path keeps and records, and the verdict that follows from it."""

from typing import NamedTuple

import numpy as np

from mgbopt.compilation import shared
from mgbopt.types import Array

INDEXABLE, MONOTONE, NOT_INDEXABLE, UNDECIDED = range(4)

# Flags: what the walk has found.
SKIPS = 1  # a gear is never optimal in some state
TIES = 2  # two gears tie over an interval, or a higher gear is optimal again at one price
RISES = 4  # some state's lowest optimal gear rises
DELICATE = 8  # the answer rests on a tie taken as exact, or on fewer digits than usual
DOUBTFUL = 16  # rounding hides the answer
FULL = 32  # the path has more events than there is room for

# Entries of `Walk.counters` and `Walk.levels`, and the phases.
PHASE, FLAGS, EVENTS, STEPS, LAGGING, ODD_STATE, ODD_GEAR = range(7)
COUNTERS = 7
PRICE, BLUR, COST_SCALE = range(3)
STARTING, BETWEEN_GROUPS, IN_GROUP, FINISHED = range(4)


class Walk(NamedTuple):
    """A walk in progress, and its record.

    An *event* is a change in one state's lowest optimal gear. `events[k]` is (state, gear at the price, gear
    after it), and `points[k + 1]` is (price, its noise, cost, resource), with the totals a period of the
    policy that follows. `points[0]` belongs to `first`, the policy at -inf. Between groups, the engine's
    policy is `lowest`, the lowest optimal gears.
    """

    cost: Array
    resource: Array
    counters: Array
    levels: Array
    lowest: Array
    clear_from: Array
    first: Array
    events: Array
    points: Array
    values: Array


def allocate_walk(cost: Array, resource: Array, room: int, dtype: type = float) -> Walk:
    """A walk with room for so many events."""
    count, gears = cost.shape
    return Walk(
        cost=cost,
        resource=resource,
        counters=np.zeros(COUNTERS, dtype=np.int64),
        levels=np.zeros(3, dtype=dtype),
        lowest=np.zeros(count, dtype=np.int64),
        clear_from=np.zeros(count, dtype=dtype),
        first=np.zeros(count, dtype=np.int32),
        events=np.zeros((room, 3), dtype=np.int32),
        points=np.zeros((room + 1, 4), dtype=dtype),
        values=np.zeros((count, gears - 1), dtype=dtype),
    )


@shared
def verdict_of(walk: Walk) -> int:
    """The verdict that a walk has reached."""
    flags = walk.counters[FLAGS]
    if walk.counters[PHASE] != FINISHED or flags & (DOUBTFUL | FULL):
        return UNDECIDED
    if flags & RISES:
        return NOT_INDEXABLE
    return MONOTONE if flags & (SKIPS | TIES) else INDEXABLE
