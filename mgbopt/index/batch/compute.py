"""`compute_indices`: many projects at once, on threads or on a cluster."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgbopt.bandit.arguments import read_lowest_price
from mgbopt.bandit.model import Bandit, holds_long_fractions, require_order
from mgbopt.bandit.reading import read_labels
from mgbopt.bandit.stack import Stack, read_stack, sliced, stack_of
from mgbopt.bandit.time.periods import takes_limit
from mgbopt.bandit.validation import Labels
from mgbopt.engines.batched import MOST_STATES
from mgbopt.errors import ModelError
from mgbopt.index.batch.paths import Group, Paths
from mgbopt.index.batch.result import BatchResult
from mgbopt.index.batch.stacks import NotQuickError, chunk_size, solve_chunk
from mgbopt.index.compute import optimal_path, rough_path
from mgbopt.index.result import IndexResult
from mgbopt.index.walk.records import Records, allocate_records, record_bytes
from mgbopt.support.memory import require_memory
from mgbopt.support.parallel import Workers, run_chunks, thread_count
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Number, Numbers, Price, Progress


def compute_indices(
    transitions: Numbers | Sequence[Bandit] | Mapping[Any, Bandit],
    cost: Numbers | None = None,
    resource: Numbers | None = None,
    *,
    discount: Number | None = None,
    controllable: ArrayLike | None = None,
    available: ArrayLike | None = None,
    names: Iterable[Hashable] | None = None,
    normalize: bool = False,
    lowest_price: Number | None = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> BatchResult:
    """Return the verdict and index of many projects, in one compiled pass.

    Args:
        transitions: `[project][gear][state][next]`; or bandits of any shapes, in a list, a dict by name or a `Fleet`.
        cost: `[project][state][gear]`, or one table for all.
        resource: likewise, or `[gear]`. By default gear a uses a.
        discount: one for all projects.
        controllable: `[project][state]` booleans, or `[state]`.
        available: `[project][state][gear]` booleans, or one table for all, as in `Bandit`.
        names: a label for each project.
        normalize: rescale every row of probabilities.
        lowest_price: judge only the prices above this one, as in `compute_index`.
        threads: how many to use; one a core by default.
        executor: any `concurrent.futures.Executor`, to which the work is sent in chunks instead.
        progress: called with (projects done, projects in all).

    An invalid project raises `ModelError` with its position. The results do not depend on `threads` or `executor`.

    Returns:
        A `BatchResult`, with `verdicts` and `values` by project.

    Example:
        >>> import mgbopt as mg
        >>> batch = mg.compute_indices([mg.models.machine_maintenance(wear=wear) for wear in (0.1, 0.3)])
        >>> print(batch.values[:, 1, 0].round(2))
        [1.43 1.87]
    """
    workers, lowest = Workers(thread_count(threads), executor, progress), read_lowest_price(lowest_price)
    if isinstance(transitions, Bandit):
        raise ModelError("compute_indices takes a list of Bandits. For one, use compute_index.")
    if isinstance(transitions, Mapping):
        transitions, names = list(transitions.values()), list(transitions) if names is None else names
    elif hasattr(transitions, "problem"):  # a Fleet, whose class stands above this layer
        fleet: Any = transitions
        transitions, names = list(fleet), fleet.problem.project_names if names is None else names
    if isinstance(transitions, Sequence) and (not transitions or any(isinstance(b, Bandit) for b in transitions)):
        if any(given is not None for given in (cost, resource, discount, controllable, available)):
            raise ModelError("A list of Bandits has its own costs, resources and discounts. Pass nothing else.")
        bandits = [_with_index(entry, position) for position, entry in enumerate(transitions)]
        starts = [np.full(bandit.n_states, 1 / bandit.n_states) for bandit in bandits]
        return BatchResult(solve_bandits(bandits, starts, workers, lowest), _names(names, len(bandits)))
    if cost is None or discount is None:
        raise ModelError("Stacked transitions need their cost, and discount=.")
    stack = read_stack(
        transitions, cost, resource, discount, controllable=controllable, available=available, normalize=normalize
    )
    return BatchResult(solve_stack(stack, workers, lowest), _names(names, len(stack.cost)))


def _names(given: Iterable[Hashable] | None, count: int) -> Sequence[Hashable]:
    return range(count) if given is None else read_labels(given, count, "names")


def _with_index(entry: object, position: int) -> Bandit:
    if not isinstance(entry, Bandit):
        raise ModelError(f"Project {position} is a {type(entry).__name__}, not a Bandit.")
    try:
        require_order(entry)
    except ModelError as error:
        raise ModelError(f"Project {position}: {error}") from None
    return entry


def solve_stack(stack: Stack, workers: Workers, lowest_price: Price = -math.inf, most_alone: float = math.inf) -> Paths:
    """Solve stacked arrays. For a limit on the projects that are solved alone, see `solve_chunk`."""
    count = len(stack.transitions)
    batch = _Batch(count, workers, lowest_price, most_alone)
    batch.add_group(np.arange(count), stack.transitions.shape[1:3], stack.discount, lambda part: sliced(stack, part))
    return Paths(count, batch.groups, batch.singles, None)


def solve_bandits(
    bandits: Sequence[Bandit],
    starts: Sequence[Array],
    workers: Workers,
    lowest_price: Price = -math.inf,
    most_alone: float = math.inf,
) -> Paths:
    """Solve the small models in stacks of one shape, and the others one by one; as in `solve_stack`."""
    batch, alone = _Batch(len(bandits), workers, lowest_price, most_alone), []
    rough: dict[int, IndexResult] = {}
    by_shape: dict[tuple[int, int, float], list[int]] = defaultdict(list)
    for position, bandit in enumerate(bandits):
        if _is_solved_alone(bandit):
            alone.append(position)
        else:
            by_shape[bandit.n_gears, bandit.n_states, bandit.discount].append(position)
    if most_alone < math.inf:
        rough = {position: _rough_path(bandits[position], starts[position], lowest_price) for position in alone}
        alone = []
    for (gears, states, discount), members in by_shape.items():

        def chunk_of(part: slice, members: list[int] = members) -> Stack:
            return stack_of([bandits[k] for k in members[part]], [starts[k] for k in members[part]])

        group = batch.add_group(np.array(members), (gears, states), discount, chunk_of)
        # A stack holds floats, in which a difference between long fractions would pass for a tie.
        has_tie = group.records.outcomes["rests_on_tie"] | (group.records.values == 0).any(axis=(1, 2))
        alone += [position for position in group.positions[has_tie].tolist() if holds_long_fractions(bandits[position])]
    alone = sorted({*alone, *batch.singles})  # again with their labels and exact numbers
    chunks = ((bandits[position], starts[position], lowest_price) for position in alone)
    # One at a time when here: the dense engine has threads of its own, and Ctrl-C reaches only this one.
    with closing(run_chunks(_solve_alone, chunks, 1, workers.executor)) as results:
        for position, result in zip(alone, results, strict=True):
            batch.singles[position] = result
            batch.meter.add(_is_solved_alone(bandits[position]))
    return Paths(len(bandits), batch.groups, batch.singles | rough, [Labels(b.states, b.gears) for b in bandits])


def _is_solved_alone(bandit: Bandit) -> bool:
    """Return whether a model is too large for a stack, or is one over periods, which a stack has no labels to know."""
    return bandit.n_states > MOST_STATES or (bandit.discount == 1 and not takes_limit(bandit))


def _rough_path(bandit: Bandit, start: Array, lowest_price: Price) -> IndexResult:
    if (found := rough_path(bandit, start, lowest_price)) is None:
        raise NotQuickError
    return found


def _solve_alone(bandit: Bandit, start: Array, lowest_price: Price) -> IndexResult:
    return optimal_path(bandit, start, lowest_price=lowest_price)


class _Batch:
    """Results as they come in."""

    def __init__(self, count: int, workers: Workers, lowest_price: Price, most_alone: float) -> None:
        self.groups: list[Group] = []
        self.singles: dict[int, IndexResult] = {}
        self._workers, self._lowest_price, self._most_alone = workers, lowest_price, most_alone
        self.meter = Meter(workers.progress, count)

    def add_group(self, positions: Array, shape: tuple[int, ...], discount: float, chunk_of: Any) -> Group:
        (gears, states), count, workers = shape, len(positions), self._workers
        needed = count * record_bytes(states, gears)
        require_memory(needed, f"The paths of {count:,} projects", "Solve them in several batches.")
        group = Group(positions, allocate_records(count, states, gears), discount)
        size = chunk_size(count, gears, states)
        parts = [slice(first, first + size) for first in range(0, count, size)]
        # Threads write in place; an executor's workers may be on other machines.
        rooms = (None if workers.executor else Records(*(whole[part] for whole in group.records)) for part in parts)
        seen: dict[bytes, IndexResult] = {}
        chunks = (
            (
                chunk_of(part),
                positions[part],
                self._lowest_price,
                room,
                {} if workers.executor else seen,
                self._most_alone,
            )
            for part, room in zip(parts, rooms, strict=True)
        )
        threads = workers.threads if states <= MOST_STATES and len(parts) > 1 else 1
        with closing(run_chunks(solve_chunk, chunks, threads, workers.executor)) as results:
            for part, (records, careful) in zip(parts, results, strict=True):
                for whole, piece in zip(group.records, records, strict=True) if workers.executor else ():
                    whole[part] = piece
                self.singles |= {int(positions[part][row]): result for row, result in careful.items()}
                self.meter.add(len(records.codes))
        self.groups.append(group)
        return group
