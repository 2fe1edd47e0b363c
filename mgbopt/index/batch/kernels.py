"""The walk over a stack of projects, in one compiled pass."""

from typing import NamedTuple

import numpy as np

from mgbopt.bandit.stack import Stack
from mgbopt.engines import batched
from mgbopt.engines.batched import Workspace
from mgbopt.engines.series.kernels import Series
from mgbopt.index.walk.limit import advance_limit
from mgbopt.index.walk.state import EVENT, OUTCOME, POINT, UNDECIDED, Walk, restart, rests_on_bias_ties, verdict_of
from mgbopt.index.walk.steps import next_move
from mgbopt.support.compilation import inlined, kernel, shared
from mgbopt.support.types import Array

# In place of a verdict: the project is invalid or in doubt, and Python must look at it; or it needs the limit.
NEEDS_CARE, NEEDS_LIMIT = -1, -2


class Records(NamedTuple):
    """What `Walk` records, with one more axis for the project."""

    codes: Array
    outcomes: Array
    first: Array
    events: Array
    points: Array
    values: Array


def room_for_events(states: int, gears: int) -> int:
    """A monotone path has at most one event a gear and state; this leaves some room for rises."""
    return states * (gears - 1) * 5 // 4 + 2 * (states > 2)


def record_bytes(states: int, gears: int) -> int:
    """The memory of one project's record."""
    return 100 + (EVENT.itemsize + POINT.itemsize) * room_for_events(states, gears) + 8 * states * gears


def allocate_records(projects: int, states: int, gears: int) -> Records:
    """Blank records."""
    room = room_for_events(states, gears)
    return Records(
        codes=np.zeros(projects, dtype=np.int8),
        outcomes=np.zeros(projects, dtype=OUTCOME),
        first=np.zeros((projects, states), dtype=np.int32),
        events=np.zeros((projects, room), dtype=EVENT),
        points=np.zeros((projects, room + 1), dtype=POINT),
        values=np.zeros((projects, states, gears - 1)),
    )


@kernel
def walk_stack(stack: Stack, workspace: Workspace, scratch: Walk, records: Records) -> None:
    """Validate, walk and judge every project. `scratch` reads the workspace's cost and resource."""
    for project in range(len(records.codes)):
        records.codes[project] = NEEDS_CARE
        controllable = batched.take(workspace, stack, project)
        if controllable < 0:
            continue
        moves = batched.trimmed(workspace.moves, workspace.moves.states[:controllable], workspace.moves.policy)
        walk = _walk_into(scratch, records, project)
        going = batched.factor(workspace, moves, stack.discount, stack.start[project])
        while going:
            move = next_move(walk, moves)
            going = move >= 0 and batched.shift(workspace, moves, move)
        is_stuck = verdict_of(walk.status) == UNDECIDED
        if stack.discount == 1 and not walk.status.doubtful and (is_stuck or rests_on_bias_ties(walk.status)):
            records.codes[project] = NEEDS_LIMIT
        elif not is_stuck and batched.passes_audit(workspace, moves, stack.discount, stack.start[project]):
            _conclude(walk, records, project)


@kernel
def walk_limits(
    stack: Stack, workspace: Workspace, scratch: Walk, series: Series, marks: Array, records: Records
) -> None:
    """Walk again, by the limit, the projects that need it."""
    for project in range(len(records.codes)):
        if records.codes[project] == NEEDS_LIMIT:
            records.codes[project] = NEEDS_CARE
            batched.take(workspace, stack, project)
            batched.load_series(series, workspace, stack.start[project])
            for pair in range(len(marks)):
                marks[pair] = 0
            walk = _walk_into(scratch, records, project)
            advance_limit(walk, series, marks, np.iinfo(np.int64).max)
            _conclude(walk, records, project)


@inlined
def _walk_into(scratch: Walk, records: Records, project: int) -> Walk:
    restart(scratch.status)
    return Walk(
        scratch.cost,
        scratch.resource,
        scratch.status,
        scratch.lowest,
        scratch.clear_from,
        records.first[project],
        records.events[project],
        records.points[project],
        records.values[project],
    )


@shared
def _conclude(walk: Walk, records: Records, project: int) -> None:
    status, outcome = walk.status, records.outcomes[project]
    if verdict_of(status) != UNDECIDED and not status.imprecise:
        records.codes[project] = verdict_of(status)
        outcome.events, outcome.delicate, outcome.by_limit = status.events, status.delicate, status.by_limit
        outcome.odd_state, outcome.odd_gear, outcome.odd_is_skip = status.odd_state, status.odd_gear, status.odd_is_skip
