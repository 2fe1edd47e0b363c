"""Solving one chunk of a stack, here or on a worker."""

import math
import sys
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.ordering import Analysis, analyse
from mgbopt.bandit.chain.second_classes import are_surely_unichain
from mgbopt.bandit.rationals import spans
from mgbopt.bandit.rules import admit_stack
from mgbopt.bandit.stack import Stack, bandit_at, contiguous, sliced
from mgbopt.bandit.tolerances import WIDE_SPAN, relative_error
from mgbopt.engines.batched import MOST_STATES, allocate_workspace
from mgbopt.engines.series.engine import allocate_series, term_count
from mgbopt.index.batch.kernels import walk_limits, walk_stack
from mgbopt.index.compute import optimal_path
from mgbopt.index.result import VERDICTS, IndexResult
from mgbopt.index.walk.drivers import is_not_worth_compiling, suits_simd_walk, walk_simd
from mgbopt.index.walk.records import NEEDS_CARE, NEEDS_LIMIT, Records, allocate_records
from mgbopt.index.walk.state import INDEXABLE, allocate_walk
from mgbopt.support.types import Array, Price

_MOST_STATES_FOR_LIMITS = 32  # beyond this, a project's own sparse pattern is worth finding
_CHUNK_SECONDS = 0.03
_CHUNK_BYTES = 8_000_000


class NotQuickError(Exception):
    """More projects would have to be solved alone than the caller has time for."""


def chunk_size(projects: int, gears: int, states: int) -> int:
    """Return the projects in a chunk: few enough to send cheaply, to share among threads, and to stop promptly."""
    seconds = 1e-6 + 3e-7 * gears * states + 3e-10 * gears**2 * states**3
    most = min(_CHUNK_SECONDS / seconds, _CHUNK_BYTES / (8 * gears * states * (states + 3)))
    return max(1, int(min(most, max(projects / 8, 0.05 * most))))


def solve_chunk(
    stack: Stack,
    positions: Any,
    lowest_price: Price,
    records: Records | None,
    seen: dict[bytes, IndexResult],
    most: float,
) -> tuple[Records, dict[int, IndexResult]]:
    """Return a chunk's records, and by place in it the results of the projects that were solved alone.

    Those results are also kept in `seen`, so that a project that comes again is solved once. Raises `NotQuickError`
    rather than solve more than `most` alone. With such a limit, only the paths' totals are settled, and not their ties.
    """
    projects, gears, states, _ = stack.transitions.shape
    records = records or allocate_records(projects, states, gears)
    is_tiny = is_not_worth_compiling(stack.transitions.size)
    if suits_simd_walk(states, gears) and (lowest_price == -math.inf or most < math.inf) and not is_tiny:
        walk_simd(contiguous(stack, share=True), records)
    else:
        records.codes[:] = NEEDS_CARE
    rest = np.flatnonzero(records.codes == NEEDS_CARE)
    if len(rest) and states <= MOST_STATES and not is_tiny:
        rest_records = allocate_records(len(rest), states, gears)
        rest_stack = contiguous(stack if len(rest) == projects else sliced(stack, rest))
        _walk_with_care(rest_stack, lowest_price, rest_records, most < math.inf)
        for whole, piece in zip(records, rest_records, strict=True):
            whole[rest] = piece
    careful = {}
    for project in rest[records.codes[rest] < 0].tolist():
        key = b"".join(array[project].tobytes() for array in stack[:5])
        if key not in seen:
            if len(seen) >= most and not is_tiny:
                raise NotQuickError
            bandit = bandit_at(stack, project, positions[project])
            seen[key] = optimal_path(bandit, stack.start[project], lowest_price=lowest_price)
        result = careful[project] = seen[key]
        records.codes[project], records.values[project] = VERDICTS.index(result.verdict), result.values
    return records, careful


def _walk_with_care(stack: Stack, lowest_price: Price, records: Records, is_rough: bool) -> None:
    """Walk one project at a time, with the judging of ties and the limit of the discounted paths."""
    _, gears, states, _ = stack.transitions.shape
    workspace = allocate_workspace(states, gears)
    cost, resource = workspace.cost.view(), workspace.resource.view()
    cost.flags.writeable = resource.flags.writeable = False  # as a Bandit's are, to share the compiled walk
    scratch = allocate_walk(cost, resource, 0, lowest_price)
    scratch.status.most_coarse = sys.maxsize * is_rough
    walk_stack(stack, workspace, scratch, records, is_rough)
    if stack.discount == 1 and not is_rough and len(degenerate := np.flatnonzero(records.outcomes["degenerate"])):
        is_safe = are_surely_unichain(stack.transitions[degenerate], stack.available[degenerate])
        records.codes[degenerate[~is_safe]] = NEEDS_LIMIT
    if states <= _MOST_STATES_FOR_LIMITS and (records.codes == NEEDS_LIMIT).any():
        series = allocate_series(_full_pattern(states), gears, term_count(states), relative_error(states))
        walk_limits(stack, workspace, scratch, series, np.zeros(states * gears, dtype=np.int64), records)
    if len(tied := np.flatnonzero(records.outcomes["rests_on_tie"] & (records.codes >= 0))):
        is_doubtful = _may_turn_on_tie(sliced(stack, tied), Records(*(part[tied] for part in records)))
        records.codes[tied[is_doubtful]] = NEEDS_CARE


def _may_turn_on_tie(stack: Stack, records: Records) -> Array:
    """Return which projects at discount 1 show a tie between gears, or have numbers too far apart to trust a tie."""
    transitions, cost, resource, available = stack[:4]
    admit_stack(transitions, cost, resource, available, stack.normalize, stack.ordered)
    rarest = np.where(transitions > 0, transitions, 1).min(axis=(1, 2, 3))
    lower, upper = records.values[..., :-1], records.values[..., 1:]
    has_equal_indices = ((lower == upper) & available[..., 1:-1] & np.isfinite(lower)).any(axis=(1, 2))
    is_tied = np.where(records.codes == INDEXABLE, has_equal_indices, ~records.outcomes["odd_is_skip"])
    return is_tied | (spans(rarest, cost, resource, 1) > WIDE_SPAN)


@lru_cache
def _full_pattern(states: int) -> Analysis:
    return analyse(sp.csr_array(np.ones((states, states))), reorder=False)
