"""The walk over a stack of projects, in one compiled pass."""

import numpy as np

from mgbopt.bandit.stack import Stack
from mgbopt.engines import batched
from mgbopt.engines.batched import Workspace
from mgbopt.engines.moves import swap_gear
from mgbopt.engines.series.kernels import Series
from mgbopt.index.walk.limit import advance_limit
from mgbopt.index.walk.needs_limit import rests_on_bias_ties
from mgbopt.index.walk.recording import keep_totals
from mgbopt.index.walk.records import NEEDS_CARE, NEEDS_LIMIT, Records
from mgbopt.index.walk.state import STARTING, UNDECIDED, Walk, restart, verdict_of
from mgbopt.index.walk.steps import next_move
from mgbopt.support.compilation import inlined, kernel, shared
from mgbopt.support.types import Array


@kernel
def walk_stack(stack: Stack, workspace: Workspace, scratch: Walk, records: Records, is_rough: bool) -> None:
    """Validate, walk and judge every project. `scratch` reads the workspace's cost and resource.

    If only `is_rough` paths are wanted, for their totals, a walk that passes its audit is kept as far as it got.
    """
    for project in range(len(records.codes)):
        records.codes[project] = NEEDS_CARE
        controllable = batched.take(workspace, stack, project)
        if controllable < 0:
            continue
        moves = batched.trimmed(workspace.moves, workspace.moves.states[:controllable], workspace.moves.policy)
        walk = _walk_into(scratch, records, project)
        going, move = batched.factor(workspace, moves, stack.discount, stack.start[project]), -1
        while going:
            move = next_move(walk, moves)
            going = move >= 0 and batched.shift(workspace, moves, move)
        if is_rough and walk.status.phase != STARTING:
            if move >= 0:
                swap_gear(moves, move)  # back from the singular policy
            keep_totals(walk, moves)
        is_stuck = verdict_of(walk.status) == UNDECIDED
        has_bias_ties = rests_on_bias_ties(walk.status)
        if stack.discount == 1 and not walk.status.unresolved and (is_stuck or has_bias_ties):
            records.codes[project] = NEEDS_LIMIT
        elif not is_stuck and batched.passes_audit(workspace, moves, stack.discount, stack.start[project]):
            _conclude(walk, records, project, stack.discount)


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
            _conclude(walk, records, project, stack.discount)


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
def _conclude(walk: Walk, records: Records, project: int, discount: float) -> None:
    status, outcome = walk.status, records.outcomes[project]
    # As in `need_of`; a project that needs more is solved alone. Ties at discount 1 are screened later.
    if verdict_of(status) != UNDECIDED and not status.imprecise and (discount == 1 or not status.rests_on_tie):
        records.codes[project] = verdict_of(status)
        outcome.events, outcome.rests_on_tie, outcome.by_limit = status.events, status.rests_on_tie, status.by_limit
        outcome.degenerate = status.degenerate
        outcome.odd_state, outcome.odd_gear, outcome.odd_is_skip = status.odd_state, status.odd_gear, status.odd_is_skip
