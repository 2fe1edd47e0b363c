"""Stacks of projects of one shape: reading them, and solving one chunk, here or on a worker."""

from typing import Any

import numpy as np

from mgbopt.bandit import Bandit
from mgbopt.engines.batched import MOST_STATES, Stack, allocate_bench
from mgbopt.errors import ModelError
from mgbopt.index.batch_kernels import NEEDS_CARE, Records, allocate_records, walk_stack
from mgbopt.index.compute import compute_index
from mgbopt.index.result import VERDICTS, IndexResult
from mgbopt.index.walk_state import allocate_walk
from mgbopt.inputs import as_array, discount_as_float, read_numbers
from mgbopt.types import Array

_CHUNK_SECONDS = 0.03
_CHUNK_BYTES = 8_000_000


def read_stack(transitions: Any, cost: Any, resource: Any, controllable: Any, discount: Any, normalize: bool) -> Stack:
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
    if flags.shape not in (shape[:2], shape[1:2]) or (flags.dtype != bool and not np.isin(flags, (0, 1)).all()):
        raise ModelError(f"controllable must be booleans of shape {shape[:2]}, or {shape[1:2]} for all projects.")
    free, start = np.broadcast_to(flags, shape[:2]), np.broadcast_to(1 / states, shape[:2])
    return Stack(transitions, tables["cost"], tables["resource"], free, start, discount, bool(normalize))


def stack_of(bandits: list[Bandit], starts: list[Array]) -> Stack:
    """Bandits of one shape and discount as a stack."""
    transitions = [[m.toarray() for m in b.transitions] if b.is_sparse else b.transitions for b in bandits]
    cost, resource, free = (
        np.array([getattr(b, name) for b in bandits]) for name in ("cost", "resource", "controllable")
    )
    return Stack(np.array(transitions), cost, resource, free, np.array(starts), bandits[0].discount, False)


def bandit_at(stack: Stack, project: int, position: int) -> Bandit:
    """One project as a `Bandit`. If it is invalid, the error gives its `position`."""
    try:
        return Bandit(
            *(array[project] for array in stack[:3]),
            discount=stack.discount,
            controllable=stack.controllable[project],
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
        arrays[name] = np.ascontiguousarray(getattr(stack, name), bool if name == "controllable" else float).view()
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
        walk_stack(stack, bench, allocate_walk(cost, resource, 0), records)
    else:
        records.codes[:] = NEEDS_CARE
    careful = {}
    for project in np.flatnonzero(records.codes == NEEDS_CARE).tolist():
        result = careful[project] = compute_index(
            bandit_at(stack, project, positions[project]), start=stack.start[project]
        )
        records.codes[project], records.values[project] = VERDICTS.index(result.verdict), result.values
    return records, careful


def _numeric(value: Any, name: str) -> Array:
    array = as_array(value, name)
    return array if array.dtype.kind in "biuf" else read_numbers(array, name)[0]
