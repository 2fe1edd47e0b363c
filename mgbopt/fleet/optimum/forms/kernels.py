"""Sweeps over every joint state and joint gear, without a table of them.

A depth-first search gives the projects their groups, in ascending order within a block. Each choice takes the
expectation over that one project's next state, which leaves a table over the counts of the others; so joint gears
that begin alike share that work. The projects that are left for a block's last group are taken all at once.
"""

from functools import partial
from typing import NamedTuple

from mgbopt.fleet.optimum.forms.counts import Blocks
from mgbopt.support.compilation import lazy_kernel, shared
from mgbopt.support.types import Array

VALUE, SCREEN = range(2)  # the columns of the values, of which the second may be missing

_few_states = partial(lazy_kernel, most_entries=3000)  # the work grows with the joint gears too


class Numbers(NamedTuple):
    """The model by group.

    Attributes:
        start: where each group's next states begin in `next_state` and `probability`.
        uses: `[group][constraint]`.
        least_after: `[depth][constraint]`: the least that the projects from there on can use; `most_after` the most.
        first_rest: `[depth]`: where `rest` has the distribution of the counts after all projects of its block from
            there on have taken the last group.
    """

    start: Array
    next_state: Array
    probability: Array
    cost: Array
    uses: Array
    least_after: Array
    most_after: Array
    first_rest: Array
    rest: Array


class SearchPath(NamedTuple):
    """The path of the search, by depth: its `group`, the totals before it, and where `tables` has what is left."""

    group: Array
    previous: Array
    position: Array
    number: Array
    cost: Array
    used: Array
    first_table: Array
    tables: Array


class Sweep(NamedTuple):
    """What a sweep is given, and what it finds for each joint state.

    A joint gear is allowed if its expected `SCREEN` column is at most `ceiling`. Its merit is
    `cost_weight` times its cost, plus `discount` times its expected `VALUE`. `best` is the least merit,
    and `choice` the ordinal of the joint gear that has it. A sweep with no columns only fills in `groups` from those.
    Any other allows only the `groups` that it is given, if there are any.
    """

    low: Array
    high: Array
    columns: int
    cost_weight: int
    discount: float
    ceiling: Array
    best: Array
    choice: Array
    groups: Array


@_few_states
def sweep(blocks: Blocks, numbers: Numbers, search: SearchPath, task: Sweep) -> None:
    """Visit every feasible joint gear once. The first table holds the values, as `[joint state][column]`."""
    projects, depth, ordinal = len(blocks.block), 0, 0
    search.group[0], search.previous[0] = -1, -1
    while depth >= 0:
        block, group = blocks.block[depth], search.group[depth] + 1
        last = blocks.first_group[block + 1] - 1
        if group > last:
            depth = search.previous[depth]
            continue
        search.group[depth] = group
        count = blocks.left[depth] + 1 if group == last else 1
        after = depth + count
        if not _fits(numbers, search, task, depth, group, count):
            continue
        search.cost[after] = search.cost[depth] + count * numbers.cost[group]
        number = blocks.up[blocks.first_up[block] + search.number[depth] * blocks.states[block] + blocks.state[group]]
        is_whole = count == blocks.left[depth] + 1
        search.number[after] = 0 if is_whole else number
        search.position[after] = search.position[depth] + is_whole * number * blocks.stride[block]
        if task.columns:
            _expect(blocks, numbers, search, depth, group, count, task.columns)
        search.previous[after] = depth
        if after < projects:
            search.group[after] = (blocks.first_group[block + 1] if is_whole else group) - 1
            depth = after
            continue
        ordinal += 1
        if task.columns:
            _judge(search, task, ordinal)
        elif task.choice[search.position[after]] == ordinal:
            while after > 0:
                for place in range(search.previous[after], after):
                    task.groups[search.position[projects], place] = search.group[search.previous[after]]
                after = search.previous[after]


@shared
def _fits(numbers: Numbers, search: SearchPath, task: Sweep, depth: int, group: int, count: int) -> bool:
    after, fits = depth + count, True
    for k in range(len(task.low)):
        used = search.used[after, k] = search.used[depth, k] + count * numbers.uses[group, k]
        least, most = used + numbers.least_after[after, k], used + numbers.most_after[after, k]
        fits &= least <= task.high[k] and most >= task.low[k]
    return fits


@shared
def _expect(
    blocks: Blocks, numbers: Numbers, search: SearchPath, depth: int, group: int, count: int, columns: int
) -> None:
    block, tables = blocks.block[depth], search.tables
    width, left = blocks.stride[block] * columns, blocks.left[depth] + 1 - count
    source, target = search.first_table[depth] * columns, search.first_table[depth + count] * columns
    size = blocks.sizes[blocks.first_size[block] + left]
    for place in range(size * width):
        tables[target + place] = 0
    if count > 1:
        for number in range(blocks.sizes[blocks.first_size[block] + count]):
            chance = numbers.rest[numbers.first_rest[depth] + number]
            if chance > 0:  # or an infinite value would turn into NaN
                _add(tables, target, chance, source + number * width, width)
        return
    for entry in range(numbers.start[group], numbers.start[group + 1]):
        up, chance = blocks.first_up[block] + numbers.next_state[entry], numbers.probability[entry]
        for number in range(size):
            larger = blocks.up[up + number * blocks.states[block]]
            _add(tables, target + number * width, chance, source + larger * width, width)


@shared
def _add(tables: Array, target: int, weight: float, source: int, width: int) -> None:
    if width == 1:  # the commonest case, which a loop would slow down threefold
        tables[target] += weight * tables[source]
    else:
        for k in range(width):
            tables[target + k] += weight * tables[source + k]


@shared
def _judge(search: SearchPath, task: Sweep, ordinal: int) -> None:
    position = search.position[-1]
    cost = task.cost_weight * search.cost[-1]
    first = search.first_table[-1] * task.columns
    tables, after = search.tables, len(search.group) - 1
    while len(task.groups) and after > 0:
        before = search.previous[after]
        if not task.groups[position, before] == task.groups[position, after - 1] == search.group[before]:
            return
        after = before
    if task.columns > SCREEN and tables[first + SCREEN] > task.ceiling[position]:
        return
    merit = cost + task.discount * tables[first + VALUE]
    if merit < task.best[position]:
        task.best[position], task.choice[position] = merit, ordinal


@lazy_kernel
def fill_rows(blocks: Blocks, numbers: Numbers, groups: Array, rows: Array, scratch: Array) -> None:
    """Fill in the distribution of the next joint state after each line of `groups`, built up from the last project."""
    for line in range(len(groups)):
        old, new, length = scratch[0], scratch[1], 1
        old[0] = 1
        for depth in range(len(blocks.block) - 1, -1, -1):
            block, group = blocks.block[depth], groups[line, depth]
            width, first_size = blocks.stride[block], blocks.first_size[block] + blocks.left[depth]
            length = blocks.sizes[first_size + 1] * width
            for place in range(length):
                new[place] = 0
            for entry in range(numbers.start[group], numbers.start[group + 1]):
                up, chance = blocks.first_up[block] + numbers.next_state[entry], numbers.probability[entry]
                for number in range(blocks.sizes[first_size]):
                    target = blocks.up[up + number * blocks.states[block]] * width
                    for k in range(width):
                        new[target + k] += chance * old[number * width + k]
            old, new = new, old
        for place in range(length):
            rows[line, place] = old[place]
