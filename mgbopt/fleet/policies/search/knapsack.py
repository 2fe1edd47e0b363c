"""The multiple-choice knapsack: one gear a project, the highest total score, within the room.

Taking the steps of each project's concave hull by efficiency gives a choice that is optimal for the room it
uses, and the efficiency μ of the first step that does not fit. Against that choice, any other gear has a *loss*,
the score that it gives up when weight is charged at μ. Any other choice falls short of the LP bound by its
losses plus μ times its unused room: its *regret*. Dynamic programming then tries projects in the order of their
least loss, keeps only undominated partial choices that can still beat the best regret, and stops when no loss
can. That is exact, and usually touches few projects.

With whole weights up to w, some best choice changes fewer than 2w projects: more would hold a subset whose
weights cancel, and undoing it loses nothing. That bounds the search however many projects tie.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from mgbopt.support.compilation import lazy_kernel, record_type, shared
from mgbopt.support.types import Array

_CHOICE = record_type(weight=float, loss=float, trail=np.int64)
_CHANGE = record_type(parent=np.int32, project=np.int32, gear=np.int32)
_ROUNDING = 1e-13  # of μ times the weights: a smaller gain is no gain


class Outcome(IntEnum):
    """What a search ends with. It is only FEASIBLE if its space ran out."""

    BEST = 0
    FEASIBLE = 1
    UNFILLED = 2


class KnapsackSpace(NamedTuple):
    """`KnapsackSpace` is the scratch space of the search for a knapsack's best gears.

    Attributes:
        heap: the projects still to try, by `least_loss`.
        lists: three lists of partial choices by ascending weight. A choice's `trail` is its last change, or -1.
        changes: each gives a project another gear, after its `parent`.
        tried: `[row][gear]`, how many such projects have been tried; empty unless weights are whole.
    """

    heap: Array
    least_loss: Array
    lists: Array
    changes: Array
    tried: Array


class _Items(NamedTuple):
    score: Array
    weight: Array
    top: Array
    rows: Array
    gears: Array
    price: float


class _Goal(NamedTuple):
    price: float
    room: float
    fills: bool
    margin: float  # a smaller gain is rounding
    reach: float  # no best choice strays further from the greedy weight on its way


class _Found(NamedTuple):
    regret: float
    trail: int
    changes_used: int
    is_exact: bool


class _List(NamedTuple):
    place: int  # which of `KnapsackSpace.lists`
    length: int


class _Move(NamedTuple):
    project: int
    gear: int
    added: float
    loss: float
    onward: float  # the least that one more change loses


def allocate_search(projects: int, most_choices: int, counted: tuple[int, ...]) -> KnapsackSpace:
    """Return room for so many partial choices at once. Pages that stay untouched cost nothing."""
    lists, changes = np.empty((3, most_choices), _CHOICE), np.empty(16 * most_choices, _CHANGE)
    heap, tried = np.empty(projects, dtype=np.int64), np.zeros(counted, dtype=np.int32)
    return KnapsackSpace(heap, np.empty(projects), lists, changes, tried)


@lazy_kernel
def fill_hulls(
    score: Array, weight: Array, top: Array, efficiency: Array, added: Array, corner: Array, fills: bool
) -> None:
    """Fill in each row's concave hull, or only its rising part unless the room `fills`: its steps, and the gear after
    each.
    """
    for row in range(len(top)):
        gear, limit = 0, np.inf
        for step in range(efficiency.shape[1]):
            best, slope = gear, -np.inf if fills else 0.0
            for higher in range(gear + 1, top[row] + 1):
                rise = (score[row, higher] - score[row, gear]) / (weight[row, higher] - weight[row, gear])
                if rise > slope:
                    best, slope = higher, rise
            limit = min(limit, slope)  # rounding must not make a later step look better
            efficiency[row, step], added[row, step] = limit, weight[row, best] - weight[row, gear]
            gear = corner[row, step + 1] = best


@shared
def improve(
    score: Array,
    weight: Array,
    top: Array,
    rows: Array,
    gears: Array,
    price: float,
    room: float,
    search: KnapsackSpace,
    fills: bool,
) -> Outcome:
    """Turn the greedy `gears`, which leave `room` at efficiency `price`, into the best; if it `fills`, with no room."""
    items = _Items(score, weight, top, rows, gears, price)
    found = _Found(np.inf if fills and room else price * room, -1, 0, True)
    candidates, heaviest = _rank_projects(items, found.regret, search)
    reach = heaviest * (heaviest + 1) if len(search.tried) else np.inf
    goal = _Goal(price, room, fills, _ROUNDING * abs(price) * heaviest, reach)
    choices, left = _List(0, 1), candidates
    _write(search, 0, 0, 0.0, 0.0, -1)  # the greedy choice itself
    while left and choices.length and found.is_exact and _least_loss(search, left) < found.regret - goal.margin:
        project, left = _pop(search, left), left - 1
        if len(search.tried):
            search.tried[rows[project], gears[project]] += 1
            if search.tried[rows[project], gears[project]] >= 2 * heaviest:
                continue
        choices, found = _try_project(items, project, _least_loss(search, left), choices, goal, found, search)
    if len(search.tried):
        for project in search.heap[left:candidates]:
            search.tried[rows[project], gears[project]] = 0
    trail = found.trail
    while trail >= 0:
        gears[search.changes[trail].project] = search.changes[trail].gear
        trail = search.changes[trail].parent
    return Outcome.UNFILLED if found.regret == np.inf else Outcome.BEST if found.is_exact else Outcome.FEASIBLE


@shared
def _added_and_loss(items: _Items, project: int, other: int) -> tuple[float, float]:
    """Return the weight that another gear adds, and its loss."""
    row, gear = items.rows[project], items.gears[project]
    added = items.weight[row, other] - items.weight[row, gear]
    return added, items.score[row, gear] - items.score[row, other] + items.price * added


@shared
def _rank_projects(items: _Items, regret: float, search: KnapsackSpace) -> tuple[int, float]:
    """Heap the projects that have a loss below the regret. Return their number, and the greatest weight."""
    count, heaviest = 0, 0.0
    for project in range(len(items.rows)):
        row, least = items.rows[project], np.inf
        for other in range(items.top[row] + 1):
            least = min(least, np.inf if other == items.gears[project] else _added_and_loss(items, project, other)[1])
        heaviest = max(heaviest, items.weight[row, items.top[row]])
        search.heap[count], search.least_loss[project] = project, least
        count += least < regret
    for place in range(count // 2 - 1, -1, -1):
        _sift(search, place, count)
    return count, heaviest


@shared
def _try_project(
    items: _Items, project: int, onward: float, old: _List, goal: _Goal, found: _Found, search: KnapsackSpace
) -> tuple[_List, _Found]:
    """Take one stage of the dynamic program: the old choices, each with every gear of this project."""
    merged = old
    for other in range(items.top[items.rows[project]] + 1):
        added, loss = _added_and_loss(items, project, other)
        if other != items.gears[project] and loss < found.regret - goal.margin and found.is_exact:
            merged, found = _merge(merged, old, _Move(project, other, added, loss, onward), goal, found, search)
    return merged, found


@shared
def _merge(
    kept: _List, old: _List, move: _Move, goal: _Goal, found: _Found, search: KnapsackSpace
) -> tuple[_List, _Found]:
    """Merge the choices kept so far with the old ones after this move, dropping the dominated and the hopeless."""
    into = (old.place + 1) % 3 if kept.place == old.place else 3 - kept.place - old.place
    (regret, best, used, _), lists = found, search.lists
    stayed, moved, written, highest = 0, 0, 0, -np.inf
    while stayed < kept.length or moved < old.length:
        shifted = lists[old.place, moved].weight + move.added if moved < old.length else np.inf
        is_new = stayed == kept.length or shifted < lists[kept.place, stayed].weight
        total, lost, trail = _read(search, old.place, moved) if is_new else _read(search, kept.place, stayed)
        total, lost = (shifted, lost + move.loss) if is_new else (total, lost)
        stayed, moved = stayed + (not is_new), moved + is_new
        replaces = written > 0 and lists[into, written - 1].weight == total
        if goal.fills and not replaces:
            highest = -np.inf  # a lighter choice is then no better for being lighter
        if abs(total) > goal.reach or not goal.price * total - lost > highest + goal.margin:
            continue
        highest = goal.price * total - lost
        fits = total == goal.room if goal.fills else total <= goal.room
        wins = fits and goal.price * goal.room - highest < regret - goal.margin
        if not (wins or lost + move.onward < regret - goal.margin):
            continue
        written -= replaces
        if written == lists.shape[1] or used == len(search.changes):
            return _List(into, written), _Found(regret, best, used, False)
        if is_new:
            search.changes[used].parent, search.changes[used].project = trail, move.project
            search.changes[used].gear, trail, used = move.gear, used, used + 1
        if wins:
            regret, best = goal.price * goal.room - highest, trail
        _write(search, into, written, total, lost, trail)
        written += 1
    return _List(into, written), _Found(regret, best, used, True)


@shared
def _read(search: KnapsackSpace, place: int, k: int) -> tuple[float, float, int]:
    return search.lists[place, k].weight, search.lists[place, k].loss, search.lists[place, k].trail


@shared
def _write(search: KnapsackSpace, place: int, k: int, weight: float, loss: float, trail: int) -> None:
    search.lists[place, k].weight, search.lists[place, k].loss, search.lists[place, k].trail = weight, loss, trail


@shared
def _least_loss(search: KnapsackSpace, count: int) -> float:
    return search.least_loss[search.heap[0]] if count else np.inf


@shared
def _pop(search: KnapsackSpace, count: int) -> int:
    """Return the project with the least loss. It stays behind the heap's new end."""
    project = search.heap[0]
    search.heap[0], search.heap[count - 1] = search.heap[count - 1], project
    _sift(search, 0, count - 1)
    return project


@shared
def _sift(search: KnapsackSpace, place: int, count: int) -> None:
    heap, key = search.heap, search.least_loss
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += child + 1 < count and key[heap[child + 1]] < key[heap[child]]
        if key[heap[place]] <= key[heap[child]]:
            return
        heap[place], heap[child], place = heap[child], heap[place], child
