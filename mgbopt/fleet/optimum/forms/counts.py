"""A fleet's joint states, as the numbers of interchangeable projects in each state.

A *block* is some identical projects that are counted together; with one block for each project, the joint states
are the usual ones. A block's counts are numbered so that those of fewer projects come first, whatever is in the
last state: adding a project there changes no number. A *group* is a (row, gear) of a block.
"""

import math
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from mgbopt.fleet.problem import Problem
from mgbopt.support.types import Array

MOST_PROJECTS = 5000
_OPERATIONS_A_NODE = 30


class Blocks(NamedTuple):
    """The blocks, and their projects one after another. A *depth* is a place in that order.

    Attributes:
        members: `[depth]`, which project it is; `block` is its block, and `left` how many of those come after it.
        first_group: `[block]`, and the number of groups; `states`, `first_size` and `first_up` are by block too.
        row: `[group]`; `state` and `gear` likewise. A block's last group is in its last state.
        sizes: for each block from `first_size`: the number of counts of 0, 1, ... projects.
        up: for each block from `first_up`: `[counts][state]`, the counts with one more project in that state.
        stride: `[block]`: the product of the later blocks' numbers of counts.
    """

    members: Array
    block: Array
    left: Array
    first_group: Array
    states: Array
    row: Array
    state: Array
    gear: Array
    first_size: Array
    sizes: Array
    first_up: Array
    up: Array
    stride: Array


class Size(NamedTuple):
    """`Size` holds logarithms to base 10: of the joint states, of their pairs with joint gears, and of a sweep's
    operations.
    """

    states: float
    pairs: float
    work: float


def partition(problem: Problem, by_counts: bool) -> list[Array]:
    """Return the projects of each block."""
    if not by_counts:
        return list(np.arange(len(problem))[:, None])
    order = np.argsort(problem.kind, kind="stable")
    return [block for block in np.split(order, np.cumsum(problem.copies)[:-1]) if len(block)]


def size_of(problem: Problem, by_counts: bool, most_states: float) -> Size:
    """Return how large the problem is, from formulas alone. Past `most_states`, the other two are not worked out."""
    kinds = problem.kinds
    present = np.flatnonzero(problem.copies)
    kind, copies = (present, problem.copies[present]) if by_counts else (problem.kind, 1)
    kind, copies = np.broadcast_arrays(kind, copies)
    own_states = log_ways(copies, kinds.sizes[kind])
    states = float(own_states.sum())
    if states > most_states:
        return Size(states, math.inf, math.inf)
    pairs, work, later = 0.0, -math.inf, states
    for block_kind, count, log_states in zip(kind.tolist(), copies.tolist(), own_states.tolist(), strict=True):
        rows, later = slice(kinds.offsets[block_kind], kinds.offsets[block_kind + 1]), later - log_states
        used = kinds.resource[rows][kinds.available[rows]]
        paid, placed = used[used > 0], np.arange(count + 1)
        most_paid = int(min(count, problem.limits.high[:, 0].max() / paid.min() + 1e-9)) if len(paid) else 0
        # The ways to place so many projects in all groups but the last, with no more in costly ones than can be paid.
        costly = 10 ** log_ways(placed[: most_paid + 1], len(paid))
        ways = np.convolve(costly, 10 ** log_ways(placed, max(len(used) - len(paid) - 1, 0)))[: count + 1]
        size = kinds.sizes[block_kind]
        each = (size + 1) * 10 ** (log_ways(count - placed, size) + later) + _OPERATIONS_A_NODE
        with np.errstate(over="ignore"):
            work = np.logaddexp(work, pairs * math.log(10) + np.log(ways @ each))
            pairs += math.log10(ways.sum())
    return Size(states, pairs, float(work / math.log(10)))


def lay_out(problem: Problem, members: list[Array]) -> Blocks:
    """Number the counts and the groups of these blocks."""
    kinds, groups, sizes, ups = problem.kinds, [], [], []
    for block in members:
        first, count = int(problem.first_row[block[0]]), int(problem.sizes[block[0]])
        state, gear = np.nonzero(kinds.available[first : first + count])
        # Costly groups first, where the limits prune early; and the last state's first gear last.
        is_last = (state == count - 1) & (gear == kinds.lowest[first + state])
        order = np.lexsort((-kinds.resource[first + state, gear], is_last))
        groups.append(np.stack([first + state, state, gear])[:, order])
        sizes.append([math.comb(projects + count - 1, projects) for projects in range(len(block) + 1)])
        ups.append(_up_table(count, len(block)).ravel())
    lengths, whole = np.array([len(block) for block in members]), np.array([block_sizes[-1] for block_sizes in sizes])
    row, state, gear = np.concatenate(groups, axis=1)
    return Blocks(
        members=np.concatenate(members),
        block=np.repeat(np.arange(len(members)), lengths),
        left=np.concatenate([np.arange(length)[::-1] for length in lengths]),
        first_group=_starts([block_groups[0] for block_groups in groups]),
        states=np.array([problem.sizes[block[0]] for block in members]),
        row=row.copy(),
        state=state.copy(),
        gear=gear.copy(),
        first_size=_starts(sizes),
        sizes=np.concatenate(sizes),
        first_up=_starts(ups),
        up=np.concatenate(ups),
        stride=np.append(np.cumprod(whole[::-1])[::-1][1:], 1),
    )


def joint_states(blocks: Blocks) -> Array:
    """Return one placing of the projects for each joint state, as `[joint state][project]`, ascending within
    a block.
    """
    count = int(blocks.stride[0] * blocks.sizes[blocks.first_size[1] - 1])
    states = np.empty((count, len(blocks.members)), dtype=np.int64)
    for block, own_states in enumerate(blocks.states.tolist()):
        members = blocks.members[blocks.block == block]
        listed, last = _counts(own_states, len(members)), (own_states - 1,)
        placings = np.array([placing + last * (len(members) - len(placing)) for placing in listed])
        states[:, members] = placings[np.arange(count) // blocks.stride[block] % len(placings)]
    return states


def position_of(blocks: Blocks, states: Array) -> int:
    """Return the joint state of one state a project."""
    numbers = [0] * len(blocks.states)
    for block, state in zip(blocks.block.tolist(), states[blocks.members].tolist(), strict=True):
        numbers[block] = blocks.up[blocks.first_up[block] + numbers[block] * blocks.states[block] + state]
    return int(blocks.stride @ numbers)


def _counts(states: int, projects: int) -> list[tuple[int, ...]]:
    """Return the counts in the order of their numbers, each as the ascending states of its projects not in the last
    state.
    """
    earlier = range(states - 1)
    return [placing for count in range(projects + 1) for placing in combinations_with_replacement(earlier, count)]


def _up_table(states: int, projects: int) -> Array:
    number = {placing: k for k, placing in enumerate(_counts(states, projects))}
    fewer = _counts(states, projects - 1)
    larger = ([*(tuple(sorted((*placing, state))) for state in range(states - 1)), placing] for placing in fewer)
    return np.array([[number[placing] for placing in line] for line in larger])


def _starts(parts: list[Any]) -> Array:
    return np.cumsum([0, *map(len, parts)])


def log_ways(projects: Any, places: Any) -> Array:
    """Return the logarithm of the ways to put so many identical projects in so many places."""
    from scipy.special import gammaln

    projects, places = np.broadcast_arrays(projects, places)
    with np.errstate(invalid="ignore"):
        ways = (gammaln(projects + places) - gammaln(projects + 1) - gammaln(places)) / math.log(10)
    return np.where(places > 0, ways, np.where(projects > 0, -np.inf, 0))
