"""What a walk along the optimal path keeps and records, and the verdict that follows from it."""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from gmpy2 import mpq

from mgbopt.bandit.tolerances import EPSILON
from mgbopt.support.compilation import new_record, record_type, shared
from mgbopt.support.types import Array, Price

INDEXABLE, MONOTONE, NOT_INDEXABLE, UNDECIDED = range(4)
STARTING, BETWEEN_GROUPS, IN_GROUP, FINISHED = range(4)

_OUTCOME_FIELDS = {
    "events": np.int32,
    "odd_state": np.int32,  # with `odd_gear`, the first place at which Definition 1 fails
    "odd_gear": np.int32,
    "odd_is_skip": bool,  # that gear is never optimal; else it ties
    "rests_on_tie": bool,  # the answer rests on a tie taken as exact
    "degenerate": bool,  # several moves tie at some price
    "by_limit": bool,  # the path is the limit of the discounted ones
}
OUTCOME = record_type(**_OUTCOME_FIELDS)
_STATUS = record_type(
    **_OUTCOME_FIELDS,
    skips=bool,  # a gear is never optimal in some state
    ties=bool,  # two gears tie over an interval, or a higher gear is optimal again at one price
    touches=bool,  # a gear is optimal at one price alone
    rises=bool,  # some state's lowest optimal gear rises
    imprecise=bool,  # some number has fewer digits than usual
    unresolved=bool,  # rounding hides the answer
    stopped=bool,  # at a witness; the path is known only below `price`
    overflows=bool,  # the path has more events than there is room for
    in_certain_order=bool,  # that of all events, even of those whose prices are within their errors
    coarse=np.int64,  # looks at a price that is too rough to stand, unless it is refined after the walk
    most_coarse=np.int64,
    phase=np.int64,
    steps=np.int64,
    lagging=np.int64,  # states that have yet to move to a lower gear that ties
    differing=np.int64,  # states whose gear is not their `lowest`
    lowest_price=float,  # the path starts just above it
    price=float,
    price_error=float,  # the error of the price
    finest_cost=float,
    finest_resource=float,
)
EVENT = np.dtype([("state", np.int32), ("at", np.int32), ("after", np.int32)])
_POINT_FIELDS = ("price", "price_error", "cost", "resource", "cost_error", "resource_error")
POINT = np.dtype([(name, float) for name in _POINT_FIELDS])


class Walk(NamedTuple):
    """A walk in progress, and its record.

    An *event* is a change in one state's lowest optimal gear, to `at` at its price and `after` above it.
    `points[k + 1]` has the price of `events[k]`, and the totals a period of the policy that follows. `points[0]`
    belongs to `first`, the policy just above the lowest price. Between groups, the engine's policy is `lowest`, the
    lowest optimal gears.
    """

    cost: Array
    resource: Array
    status: Any
    lowest: Array
    clear_from: Array
    first: Array
    events: Array
    points: Array
    values: Array


def allocate_walk(cost: Array, resource: Array, room: int, lowest_price: Price, compiled: bool = True) -> Walk:
    """Return a walk with room for so many events: over doubles, or else over any of Python's numbers."""
    (count, gears), dtype = cost.shape, float if compiled else object
    blank = new_record(_STATUS)
    status = blank if compiled else SimpleNamespace(**dict.fromkeys(blank.dtype.names, 0))
    is_rounded = compiled and lowest_price > -math.inf
    is_float = compiled or lowest_price == -math.inf
    status.price = status.lowest_price = float(lowest_price) if is_float else mpq(lowest_price)
    status.price_error = EPSILON * abs(status.price) if is_rounded else 0
    return Walk(
        cost=cost,
        resource=resource,
        status=status,
        lowest=np.zeros(count, dtype=np.int64),
        clear_from=np.zeros(count, dtype=dtype),
        first=np.zeros(count, dtype=np.int32),
        events=np.zeros(room, dtype=EVENT),
        points=np.zeros(room + 1, dtype=POINT if compiled else [(name, object) for name in _POINT_FIELDS]),
        values=np.zeros((count, gears - 1), dtype=dtype),
    )


@shared
def restart(status: Any) -> None:
    """Ready a status for another project."""
    status.events, status.steps, status.lagging, status.coarse, status.phase = 0, 0, 0, 0, STARTING
    status.price = status.lowest_price
    status.price_error = EPSILON * abs(status.price) if status.price > -math.inf else 0.0
    status.skips = status.ties = status.touches = status.rises = status.degenerate = status.by_limit = False
    status.rests_on_tie = status.imprecise = status.unresolved = status.overflows = False


@shared
def verdict_of(status: Any) -> int:
    """Return the verdict that a walk has reached."""
    if status.phase != FINISHED or status.unresolved or status.overflows:
        return UNDECIDED
    if status.rises:
        return NOT_INDEXABLE
    return MONOTONE if status.skips or status.ties else INDEXABLE
