"""One sweep over a tensor of values, which has an axis for each project.

The last few projects together are the *lanes*: the innermost axis, along which every loop runs in vector registers.
Their expectation is taken first, for one joint gear of theirs at a time. A depth-first search then gives each of the
other projects a state and a gear, and takes the expectation along its axis, which leaves a smaller table.

Tables are `[quad][4]`, with each line of lanes filled up to whole quads, and places in them are counted in quads.
In continuous time the expectations along the axes add up, and are not taken one after another.
"""

from typing import Any, NamedTuple

import numpy as np

from mgbopt.accelerators import element, lesser, load, plus, quad, scaled, store
from mgbopt.support.compilation import kernel, shared
from mgbopt.support.types import Array

_NO_LANE, _SOME_LANES, _ALL_LANES = range(3)


class Axes(NamedTuple):
    """The projects before the lanes. A *pair* is one of a project's states and gears, numbered from `first_pair`.

    Attributes:
        stride: `[depth]`: the size of the table that is left after that project.
        first_triple: `[pair]`: where its next states begin, three to a line of `offsets` and `weights`.
        uses: `[pair][constraint]`.
        least_after: `[depth][constraint]`: the least that the later ones of these projects use; `most_after` the most.
        is_alike: `[pair]`: whether the state before has that gear too, or lacks it too, and with the same uses.
        code: `[pair]`: what its gear adds to the number of a joint gear.
    """

    first_pair: Array
    stride: Array
    gears: int
    first_triple: Array
    offsets: Array
    weights: Array
    cost: Array
    uses: Array
    least_after: Array
    most_after: Array
    is_alike: Array
    code: Array
    is_sum: bool


class Lanes(NamedTuple):
    """One joint gear of the last projects. Its cost is infinite in a lane whose states lack it, or that only fills up.

    Attributes:
        uses: `[constraint][lane]`; `least` and `most` are its extremes over the lanes that have it.
    """

    start: Array
    next_lane: Array
    weight: Array
    cost: Array
    uses: Array
    least: Array
    most: Array
    code: int


class Task(NamedTuple):
    """`Task` is one sweep's task. `ahead` has the lanes' cost and expectation, and `best` the least merit so far.

    Attributes:
        values: `[line][lane]`; `quads` has them as a table, in continuous time.
        given: the number of the only joint gear allowed in each joint state; or empty.
        choice: gets the number of the best one; or empty.
    """

    low: Array
    high: Array
    values: Array
    quads: Array
    ahead: Array
    best: Array
    given: Array
    choice: Array


class Path(NamedTuple):
    """One thread's search, by depth: its `pair`, the totals before it, and where `tables` has what is left after it."""

    pair: Array
    position: Array
    code: Array
    cost: Array
    used: Array
    first_table: Array
    tables: Array


@kernel
def look_ahead(lanes: Lanes, task: Task, first: int, end: int) -> None:
    """Fill in this range of the lines of `ahead`, four at a time."""
    width = len(lanes.cost) // 4
    for line in range(first, end, 4):
        lines = line, min(line + 1, end - 1), min(line + 2, end - 1), min(line + 3, end - 1)
        w, x, y, z = task.values[lines[0]], task.values[lines[1]], task.values[lines[2]], task.values[lines[3]]
        for lane in range(len(lanes.cost)):
            cost, place = lanes.cost[lane], np.uint64(lane & 3)
            total = quad(cost, cost, cost, cost)
            for entry in range(lanes.start[lane], lanes.start[lane + 1]):
                to = lanes.next_lane[entry]
                total = plus(total, scaled(lanes.weight[entry], quad(w[to], x[to], y[to], z[to])))
            for k in range(4):
                task.ahead[np.uint64(lines[k] * width + (lane >> 2)), place] = element(total, k)


@kernel
def descend(axes: Axes, lanes: Lanes, task: Task, path: Path, first: int, end: int) -> None:
    """Try every joint gear that ends in the lanes' own, for this range of the first project's states."""
    last, depth = len(axes.stride) - 1, 0
    path.pair[0] = first * axes.gears
    while depth >= 0:
        final = end * axes.gears if depth == 0 else axes.first_pair[depth + 1]
        table = task.ahead if depth == 0 else path.tables[path.first_table[depth - 1] :]
        if depth == last:
            _finish(axes, lanes, task, path, table, final)
        if depth == last or path.pair[depth] == final:
            depth -= 1
            continue
        pair = path.pair[depth]
        path.pair[depth] += 1
        if _fit(axes, lanes, task, path, depth, pair) != _NO_LANE:
            state = (pair - axes.first_pair[depth]) // axes.gears
            _expect(axes, task, path, table, depth, pair, state)
            path.position[depth + 1] = path.position[depth] + state * axes.stride[depth]
            path.cost[depth + 1] = path.cost[depth] + axes.cost[pair]
            path.code[depth + 1] = path.code[depth] + axes.code[pair]
            depth += 1
            path.pair[depth] = axes.first_pair[depth]


@shared
def _fit(axes: Axes, lanes: Lanes, task: Task, path: Path, depth: int, pair: int) -> int:
    if axes.first_triple[pair] == axes.first_triple[pair + 1]:
        return _NO_LANE
    fit = _ALL_LANES
    for k in range(len(task.low)):
        used = path.used[depth + 1, k] = path.used[depth, k] + axes.uses[pair, k]
        least = used + axes.least_after[depth, k] + lanes.least[k]
        most = used + axes.most_after[depth, k] + lanes.most[k]
        if least > task.high[k] or most < task.low[k]:
            return _NO_LANE
        if most > task.high[k] or least < task.low[k]:
            fit = _SOME_LANES
    return fit


@shared
def _mixed(source: Array, offsets: Any, weights: Any, k: int) -> Any:
    two = plus(scaled(weights[0], load(source, offsets[0] + k)), scaled(weights[1], load(source, offsets[1] + k)))
    return plus(two, scaled(weights[2], load(source, offsets[2] + k)))


@shared
def _triple(table: Array, line: int) -> tuple[Any, Any, Any]:
    unsigned_line = np.uint64(line)
    return table[unsigned_line, 0], table[unsigned_line, 1], table[unsigned_line, 2]


@shared
def _expect(axes: Axes, task: Task, path: Path, table: Array, depth: int, pair: int, state: int) -> None:
    size, target = axes.stride[depth], path.first_table[depth]
    source, shift = (task.quads, path.position[depth]) if axes.is_sum else (table, 0)
    for triple in range(axes.first_triple[pair], axes.first_triple[pair + 1]):
        offsets, weights = _triple(axes.offsets, triple), _triple(axes.weights, triple)
        is_first = triple == axes.first_triple[pair]
        for k in range(size):
            total = _mixed(source, offsets, weights, shift + k)
            if not is_first:
                total = plus(total, load(path.tables, target + k))
            elif axes.is_sum:
                total = plus(total, load(table, state * size + k))
            store(path.tables, target + k, total)


@shared
def _finish(axes: Axes, lanes: Lanes, task: Task, path: Path, table: Array, final: int) -> None:
    """Try the last project before the lanes, from its present pair on, a gear at a time, as its states mostly use
    alike.
    """
    depth, width, best = len(axes.stride) - 1, len(lanes.cost) // 4, task.best
    is_plain, base = len(task.given) + len(task.choice) == 0, axes.first_pair[depth]
    first_state = (path.pair[depth] - base) // axes.gears
    before = path.cost[depth]
    first_position = path.position[depth]
    for gear in range(axes.gears):
        fit, state = _NO_LANE, first_state - 1
        for pair in range(path.pair[depth] + gear, final, axes.gears):
            current, state = np.uint64(pair), state + 1
            if state == first_state or not axes.is_alike[current]:
                fit = _fit(axes, lanes, task, path, depth, pair)
            if fit == _NO_LANE:
                continue
            position = first_position + state * width
            cost = before + axes.cost[current]
            triple = axes.first_triple[current]
            if is_plain and fit == _ALL_LANES and not axes.is_sum and axes.first_triple[pair + 1] == triple + 1:
                offsets, weights = _triple(axes.offsets, triple), _triple(axes.weights, triple)
                for k in range(width):  # the commonest case, in one pass
                    merit = plus(_mixed(table, offsets, weights, k), quad(cost, cost, cost, cost))
                    store(best, position + k, lesser(merit, load(best, position + k)))
                continue
            _expect(axes, task, path, table, depth, pair, state)
            if is_plain and fit == _ALL_LANES:
                for k in range(width):
                    merit = plus(load(path.tables, path.first_table[depth] + k), quad(cost, cost, cost, cost))
                    store(best, position + k, lesser(merit, load(best, position + k)))
            else:
                _compare(lanes, task, path, position, cost, path.code[depth] + axes.code[current] + lanes.code, fit)


@shared
def _compare(lanes: Lanes, task: Task, path: Path, position: int, cost: float, code: int, fit: int) -> None:
    """Keep the lesser merit in each lane of the last table."""
    first = np.uint64(path.first_table[-1])
    for lane in range(np.uint64(len(lanes.cost))):
        k, place = lane >> np.uint64(2), lane & np.uint64(3)
        own = np.uint64(position) + k
        if len(task.given) and task.given[own, place] != code:
            continue
        merit = cost + path.tables[first + k, place]
        is_better = merit < task.best[own, place]
        for limit in range(len(task.low) if fit == _SOME_LANES else 0):
            is_better &= task.low[limit] <= path.used[-1, limit] + lanes.uses[limit, lane] <= task.high[limit]
        if is_better:
            task.best[own, place] = merit
            if len(task.choice):
                task.choice[own, place] = code
