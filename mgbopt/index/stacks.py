"""Stacks of projects of one shape: reading them, and solving one chunk, here or on a worker."""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit import Bandit
from mgbopt.engines.batched import MOST_STATES, Stack, allocate_bench
from mgbopt.engines.series import allocate_series, term_count
from mgbopt.errors import ModelError
from mgbopt.exact_model import spans
from mgbopt.index.batch_kernels import NEEDS_CARE, NEEDS_LIMIT, Records, allocate_records, walk_limits, walk_stack
from mgbopt.index.compute import optimal_path
from mgbopt.index.result import VERDICTS, IndexResult
from mgbopt.index.walk_state import allocate_walk
from mgbopt.inputs import as_array, discount_as_float, read_numbers
from mgbopt.ordering import Analysis, analyse
from mgbopt.rules import admit_stack
from mgbopt.tolerances import WIDE_SPAN, noise_unit
from mgbopt.types import Array
from mgbopt.validation import holds_booleans

_MOST_STATES_FOR_LIMITS = 32  # beyond this, a project's own sparse pattern is worth finding
_CHUNK_SECONDS = 0.03
_CHUNK_BYTES = 8_000_000


def read_stack(
    transitions: Any,
    cost: Any,
    resource: Any,
    discount: Any,
    *,
    controllable: Any,
    available: Any,
    normalize: bool,
    ordered: bool = True,
) -> Stack:
    """Check the shapes of stacked arrays, without copying them. The numbers are checked project by project."""
    discount = discount_as_float(discount)
    transitions = _numeric(transitions, "transitions")
    if transitions.ndim != 4 or transitions.shape[2] != transitions.shape[3] or transitions.shape[2] == 0:
        swapped = transitions.ndim == 4 and transitions.shape[1] == transitions.shape[3]
        hint = " This looks like [project][state][gear][next]: pass transitions.swapaxes(1, 2)." * swapped
        raise ModelError(f"transitions has shape {transitions.shape}, but must be [project][gear][state][next].{hint}")
    projects, gears, states, _ = transitions.shape
    if gears < 2:
        raise ModelError(f"transitions has {gears} gear, but a bandit needs at least two.")
    tables = {"cost": cost, "resource": np.arange(gears) if resource is None else resource}
    shape = (projects, states, gears)
    for name, given in tables.items():
        table = _numeric(given, name)
        if table.shape not in (shape, shape[1:], shape[2:] if name == "resource" else None):
            raise ModelError(
                f"{name} has shape {table.shape}, but must be [project][state][gear], {shape}, or one table for all."
            )
        tables[name] = np.broadcast_to(table, shape)
    flags = _numeric(np.ones(states, dtype=bool) if controllable is None else controllable, "controllable")
    if flags.shape not in (shape[:2], shape[1:2]) or not holds_booleans(flags):
        raise ModelError(f"controllable must be booleans of shape {shape[:2]}, or {shape[1:2]} for all projects.")
    has = _numeric(np.ones(shape[1:], dtype=bool) if available is None else available, "available")
    if has.shape not in (shape, shape[1:]) or not holds_booleans(has):
        raise ModelError(f"available must be booleans of shape {shape}, or {shape[1:]} for all projects.")
    has = np.broadcast_to(has.astype(bool) & (flags.astype(bool)[..., None] | (np.arange(gears) == 0)), shape)
    start = np.broadcast_to(1 / states, shape[:2])
    return Stack(transitions, tables["cost"], tables["resource"], has, start, discount, bool(normalize), bool(ordered))


def stack_of(bandits: list[Bandit], starts: list[Array]) -> Stack:
    """Bandits of one shape and discount as a stack."""
    transitions = [[m.toarray() for m in b.transitions] if b.is_sparse else b.transitions for b in bandits]
    cost, resource, has = (np.array([getattr(b, name) for b in bandits]) for name in ("cost", "resource", "available"))
    return Stack(np.array(transitions), cost, resource, has, np.array(starts), bandits[0].discount, False, False)


def bandit_at(stack: Stack, project: int, position: int) -> Bandit:
    """One project as a `Bandit`. If it is invalid, the error gives its `position`."""
    try:
        return Bandit(
            *(array[project] for array in stack[:3]),
            discount=stack.discount,
            available=stack.available[project],
            ordered=stack.ordered,
            normalize=stack.normalize,
        )
    except ModelError as error:
        raise ModelError(f"Project {position}: {error}") from None


def chunk_size(projects: int, gears: int, states: int) -> int:
    """Projects a chunk: few enough to send cheaply, to share among threads, and to stop promptly."""
    seconds = 1e-6 + 3e-7 * gears * states + 3e-10 * gears**2 * states**3
    most = min(_CHUNK_SECONDS / seconds, _CHUNK_BYTES / (8 * gears * states * (states + 3)))
    return max(1, int(min(most, max(projects / 8, 0.05 * most))))


def sliced(stack: Stack, part: slice) -> Stack:
    """Some of the projects."""
    return stack._replace(**{name: getattr(stack, name)[part] for name in Stack._fields[:5]})


def contiguous(stack: Stack) -> Stack:
    """The stack in the one array type that kernels are compiled for."""
    arrays: dict[str, Any] = {}
    for name in Stack._fields[:5]:
        arrays[name] = np.ascontiguousarray(getattr(stack, name), bool if name == "available" else float).view()
        arrays[name].flags.writeable = False
    return stack._replace(**arrays)


def solve_chunk(stack: Stack, positions: Any) -> tuple[Records, dict[int, IndexResult]]:
    """The records of a chunk, and by place in it the full results of the few that needed more care."""
    stack = contiguous(stack)
    projects, gears, states, _ = stack.transitions.shape
    records = allocate_records(projects, states, gears)
    if states <= MOST_STATES:
        bench = allocate_bench(states, gears)
        cost, resource = bench.cost.view(), bench.resource.view()
        cost.flags.writeable = resource.flags.writeable = False  # as a Bandit's are, to share the compiled walk
        scratch = allocate_walk(cost, resource, 0)
        walk_stack(stack, bench, scratch, records)
        if states <= _MOST_STATES_FOR_LIMITS and (records.codes == NEEDS_LIMIT).any():
            series = allocate_series(_full_pattern(states), gears, term_count(states), noise_unit(states))
            walk_limits(stack, bench, scratch, series, np.zeros(states * gears, dtype=np.int64), records)
        records.codes[_may_hide_differences(stack, np.flatnonzero(records.outcomes["delicate"]))] = NEEDS_CARE
    else:
        records.codes[:] = NEEDS_CARE
    careful, seen = {}, {}
    for project in np.flatnonzero(records.codes < 0).tolist():
        key = b"".join(array[project].tobytes() for array in stack[:5])
        if key not in seen:
            seen[key] = optimal_path(bandit_at(stack, project, positions[project]), stack.start[project])
        result = careful[project] = seen[key]
        records.codes[project], records.values[project] = VERDICTS.index(result.verdict), result.values
    return records, careful


def _may_hide_differences(stack: Stack, tied: Array) -> Array:
    """Those of the `tied` projects whose numbers span too much for a tie in doubles to be trusted."""
    if not len(tied):
        return tied
    transitions, cost, resource, available = (array[tied] for array in stack[:4])
    admit_stack(transitions, cost, resource, available, stack.normalize, stack.ordered)
    rarest = np.where(transitions > 0, transitions, 1).reshape(len(tied), -1).min(axis=1)
    return tied[spans(rarest, cost, resource, stack.discount) > WIDE_SPAN]


@lru_cache
def _full_pattern(states: int) -> Analysis:
    return analyse(sp.csr_array(np.ones((states, states))), reorder=False)


def _numeric(value: Any, name: str) -> Array:
    array = as_array(value, name)
    return array if array.dtype.kind in "biuf" else read_numbers(array, name)[0]
