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

from mgbopt.support.compilation import kernel, record_type, shared
from mgbopt.support.types import Array

_CHOICE = record_type(weight=float, loss=float, trail=np.int64)
_CHANGE = record_type(parent=np.int32, project=np.int32, gear=np.int32)
_ROUNDING = 1e-13  # of μ times the weights: a smaller gain is no gain


class Outcome(IntEnum):
    """What a search ends with. It is only FEASIBLE if its space ran out."""

    BEST = 0
    FEASIBLE = 1
    UNFILLED = 2


class Search(NamedTuple):
    """Scratch space.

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


def allocate_search(projects: int, most_choices: int, counted: tuple[int, ...]) -> Search:
    """Room for so many partial choices at once. Pages that stay untouched cost nothing."""
    lists, changes = np.empty((3, most_choices), _CHOICE), np.empty(16 * most_choices, _CHANGE)
    heap, tried = np.empty(projects, dtype=np.int64), np.zeros(counted, dtype=np.int32)
    return Search(heap, np.empty(projects), lists, changes, tried)


@kernel
def fill_hulls(
    score: Array, weight: Array, top: Array, efficiency: Array, added: Array, corner: Array, fills: bool
) -> None:
    """Each row's concave hull, or unless the room `fills` its rising part: its steps, and the gear after so many."""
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
    search: Search,
    fills: bool,
) -> Outcome:
    """Turn the greedy `gears`, which leave `room` at efficiency `price`, into the best; if it `fills`, with no room."""
    regret, count, heaviest = np.inf if fills and room else price * room, 0, 0.0
    for project in range(len(rows)):
        row, gear, least = rows[project], gears[project], np.inf
        for other in range(top[row] + 1):
            loss = score[row, gear] - score[row, other] + price * (weight[row, other] - weight[row, gear])
            least = min(least, np.inf if other == gear else loss)
        heaviest = max(heaviest, weight[row, top[row]])
        search.heap[count], search.least_loss[project] = project, least
        count += least < regret
    for place in range(count // 2 - 1, -1, -1):
        _sift(search, place, count)

    margin, best, used, exact = _ROUNDING * abs(price) * heaviest, -1, 0, True
    old, merged, spare, size = 0, 1, 2, 1
    candidates, reach = count, heaviest * (heaviest + 1) if len(search.tried) else np.inf
    search.lists[old, 0].weight, search.lists[old, 0].loss, search.lists[old, 0].trail = 0.0, 0.0, -1
    while count and size and exact and search.least_loss[search.heap[0]] < regret - margin:
        project = search.heap[0]
        count -= 1
        search.heap[0], search.heap[count] = search.heap[count], project
        _sift(search, 0, count)
        onward = search.least_loss[search.heap[0]] if count else np.inf  # the least that another change costs
        row, gear, source, length = rows[project], gears[project], old, size
        if len(search.tried):
            search.tried[row, gear] += 1
            if search.tried[row, gear] >= 2 * heaviest:
                continue
        for other in range(top[row] + 1):
            added = weight[row, other] - weight[row, gear]
            loss = score[row, gear] - score[row, other] + price * added
            if other == gear or not loss < regret - margin:
                continue
            # Merge the list so far with the old list moved by this gear.
            into = spare if source == merged else merged
            kept, moved, written, highest = 0, 0, 0, -np.inf
            while (kept < length or moved < size) and exact:
                shifted = search.lists[old, moved].weight + added if moved < size else np.inf
                is_new = kept == length or shifted < search.lists[source, kept].weight
                if is_new:
                    total, lost, trail = shifted, search.lists[old, moved].loss + loss, search.lists[old, moved].trail
                    moved += 1
                else:
                    total, lost = search.lists[source, kept].weight, search.lists[source, kept].loss
                    trail = search.lists[source, kept].trail
                    kept += 1
                if fills and not (written and search.lists[into, written - 1].weight == total):
                    highest = -np.inf  # a lighter choice is then no better for being lighter
                if abs(total) > reach or not price * total - lost > highest + margin:
                    continue
                highest = price * total - lost
                wins = (total == room if fills else total <= room) and price * room - highest < regret - margin
                if not (wins or lost + onward < regret - margin):
                    continue
                if written and search.lists[into, written - 1].weight == total:
                    written -= 1
                exact = written < search.lists.shape[1] and used < len(search.changes)
                if not exact:
                    break
                if is_new:
                    search.changes[used].parent, search.changes[used].project = trail, project
                    search.changes[used].gear, trail = other, used
                    used += 1
                if wins:
                    regret, best = price * room - highest, trail
                search.lists[into, written].weight, search.lists[into, written].loss = total, lost
                search.lists[into, written].trail = trail
                written += 1
            source, length = into, written
        if source != old:
            old, merged, spare, size = source, old, 3 - source - old, length
    if len(search.tried):
        for project in search.heap[count:candidates]:
            search.tried[rows[project], gears[project]] = 0
    while best >= 0:
        gears[search.changes[best].project] = search.changes[best].gear
        best = search.changes[best].parent
    return Outcome.UNFILLED if regret == np.inf else Outcome.BEST if exact else Outcome.FEASIBLE


@shared
def _sift(search: Search, place: int, count: int) -> None:
    heap, key = search.heap, search.least_loss
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += child + 1 < count and key[heap[child + 1]] < key[heap[child]]
        if key[heap[place]] <= key[heap[child]]:
            return
        heap[place], heap[child], place = heap[child], heap[place], child
