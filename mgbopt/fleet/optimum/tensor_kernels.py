"""One sweep over a tensor of values, which has an axis for each project.

The last few projects together are the *lanes*: the innermost axis, along which every loop runs in vector registers.
Their expectation is taken first, for one joint gear of theirs at a time. A depth-first search then gives each of the
other projects a state and a gear, and takes the expectation along its axis, which leaves a smaller table.

In continuous time the expectations along the axes add up, and are not taken one after another.
"""

from typing import NamedTuple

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
    code: Array
    is_sum: bool


class Lanes(NamedTuple):
    """One joint gear of the last projects. Its cost is infinite in a lane whose states lack it.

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
    """`ahead` has the lanes' cost and expectation, and `best` the least merit so far.

    Attributes:
        given: the number of the only joint gear allowed in each joint state; or empty.
        choice: gets the number of the best one; or empty.
    """

    low: Array
    high: Array
    values: Array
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
    """Fill in this range of the lines of `ahead`."""
    width = len(lanes.cost)
    for line in range(first, end):
        values, ahead = task.values[line * width :], task.ahead[line * width :]
        for lane in range(width):
            total = lanes.cost[lane]
            for entry in range(lanes.start[lane], lanes.start[lane + 1]):
                total += lanes.weight[entry] * values[lanes.next_lane[entry]]
            ahead[lane] = total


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
        least, most = (
            used + axes.least_after[depth, k] + lanes.least[k],
            used + axes.most_after[depth, k] + lanes.most[k],
        )
        if least > task.high[k] or most < task.low[k]:
            return _NO_LANE
        if most > task.high[k] or least < task.low[k]:
            fit = _SOME_LANES
    return fit


@shared
def _expect(axes: Axes, task: Task, path: Path, table: Array, depth: int, pair: int, state: int) -> None:
    size, target = axes.stride[depth], path.tables[path.first_table[depth] :]
    source = task.values[path.position[depth] :] if axes.is_sum else table
    for triple in range(axes.first_triple[pair], axes.first_triple[pair + 1]):
        x, y, z = (
            source[axes.offsets[triple, 0] :],
            source[axes.offsets[triple, 1] :],
            source[axes.offsets[triple, 2] :],
        )
        a, b, c = axes.weights[triple, 0], axes.weights[triple, 1], axes.weights[triple, 2]
        if triple > axes.first_triple[pair]:
            for k in range(size):
                target[k] += a * x[k] + b * y[k] + c * z[k]
        elif axes.is_sum:
            own = table[state * size :]
            for k in range(size):
                target[k] = own[k] + a * x[k] + b * y[k] + c * z[k]
        else:
            for k in range(size):
                target[k] = a * x[k] + b * y[k] + c * z[k]


@shared
def _finish(axes: Axes, lanes: Lanes, task: Task, path: Path, table: Array, final: int) -> None:
    """The last project before the lanes, from its present pair on."""
    depth, width = len(axes.stride) - 1, len(lanes.cost)
    is_plain, merits = len(task.given) + len(task.choice) == 0, path.tables[path.first_table[depth] :]
    base = axes.first_pair[depth]
    for state in range((path.pair[depth] - base) // axes.gears, (final - base) // axes.gears):
        position = path.position[depth] + state * width
        best = task.best[position:]
        for pair in range(base + state * axes.gears, base + (state + 1) * axes.gears):
            fit, cost = _fit(axes, lanes, task, path, depth, pair), path.cost[depth] + axes.cost[pair]
            if fit == _NO_LANE:
                continue
            _expect(axes, task, path, table, depth, pair, state)
            if is_plain and fit == _ALL_LANES:
                for lane in range(width):
                    best[lane] = min(best[lane], cost + merits[lane])
                continue
            code = path.code[depth] + axes.code[pair] + lanes.code
            for lane in range(width):
                if cost + merits[lane] < best[lane] and _is_allowed(lanes, task, path, position, lane, code):
                    best[lane] = cost + merits[lane]
                    if len(task.choice):
                        task.choice[position + lane] = code


@shared
def _is_allowed(lanes: Lanes, task: Task, path: Path, position: int, lane: int, code: int) -> bool:
    is_allowed = len(task.given) == 0 or task.given[position + lane] == code
    for k in range(len(task.low)):
        is_allowed &= task.low[k] <= path.used[-1, k] + lanes.uses[k, lane] <= task.high[k]
    return is_allowed
