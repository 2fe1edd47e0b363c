"""The walk over a stack of projects, in one compiled pass."""

import math
from typing import NamedTuple

import numpy as np

from mgbopt.compilation import kernel
from mgbopt.engines import batched
from mgbopt.engines.batched import Bench, Stack
from mgbopt.index.walk import next_move
from mgbopt.index.walk_state import COUNTERS, DOUBTFUL, FLAGS, FULL, PHASE, STARTING, UNDECIDED, Walk, verdict_of
from mgbopt.types import Array

NEEDS_CARE = -1  # in place of a verdict: the project is invalid, or in doubt, and Python must look at it


class Records(NamedTuple):
    """What `Walk` records, with one more axis for the project.

    For a multichain project, `first` labels the closed classes instead.
    """

    codes: Array
    counters: Array
    first: Array
    events: Array
    points: Array
    values: Array


def room_for_events(states: int, gears: int) -> int:
    """A monotone path has at most one event a gear and state; this leaves some room for rises."""
    return states * (gears - 1) * 5 // 4 + 2


def allocate_records(projects: int, states: int, gears: int) -> Records:
    """Blank records."""
    room = room_for_events(states, gears)
    return Records(
        codes=np.zeros(projects, dtype=np.int8),
        counters=np.zeros((projects, COUNTERS), dtype=np.int64),
        first=np.zeros((projects, states), dtype=np.int32),
        events=np.zeros((projects, room, 3), dtype=np.int32),
        points=np.zeros((projects, room + 1, 4)),
        values=np.zeros((projects, states, gears - 1)),
    )


@kernel
def walk_stack(stack: Stack, bench: Bench, scratch: Walk, records: Records) -> None:
    """Validate, walk and judge every project. `scratch` reads the bench's cost and resource."""
    for project in range(len(records.codes)):
        records.codes[project] = NEEDS_CARE
        controllable = batched.take(bench, stack, project)
        if controllable < 0:
            continue
        moves = batched.trimmed(bench.moves, bench.moves.states[:controllable], bench.moves.policy)
        walk = Walk(
            scratch.cost,
            scratch.resource,
            records.counters[project],
            scratch.levels,
            scratch.lowest,
            scratch.clear_from,
            records.first[project],
            records.events[project],
            records.points[project],
            records.values[project],
        )
        going = batched.factor(bench, moves, stack.discount, stack.start[project])
        while going:
            move = next_move(walk, moves)
            going = move >= 0 and batched.shift(bench, moves, move)
        code = verdict_of(walk)
        if code != UNDECIDED:
            if batched.passes_audit(bench, moves, stack.discount, stack.start[project]):
                records.codes[project] = code
            continue
        singular = walk.counters[PHASE] != STARTING and not walk.counters[FLAGS] & (DOUBTFUL | FULL)
        if singular and stack.discount == 1 and batched.label_closed_classes(bench, moves.policy, walk.first) > 1:
            records.codes[project] = UNDECIDED
            for state in range(len(moves.policy)):
                for column in range(moves.width):
                    walk.values[state, column] = math.nan
