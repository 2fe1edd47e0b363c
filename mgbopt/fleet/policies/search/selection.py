"""Compiled allocation by priority: Algorithm 2, and the greedy start of the knapsack.

An *item* is one step up in a project's gear, with a key and a weight. Taking items by falling key until one
does not fit needs no sort: a histogram of the keys' bits finds the bucket in which the budget runs out, and the
search repeats within that bucket.
"""

from typing import NamedTuple

import numpy as np

from mgbopt.support.compilation import shared
from mgbopt.support.types import Array

_PARTIAL_SUMS = 4  # each bucket has several sums, so that one addition need not wait for the last


class Steps(NamedTuple):
    """Each row's items, from its lowest gear up.

    Attributes:
        keys: `[step][row]`, the bits of positive, falling priorities, which order as the floats do; 0 for none.
        weights: `[step][row]`, the resource that each adds.
        least: the smallest positive key; `most` is the largest.
    """

    keys: Array
    weights: Array
    least: int
    most: int


class Items(NamedTuple):
    """Scratch space for the items that are still in question, and for the histogram."""

    keys: Array
    weights: Array
    owners: Array
    buckets: Array
    suspects: Array


def steps_of(priorities: Array, weights: Array) -> Steps:
    """Return an item for each positive priority, from `[row][step]` tables."""
    priorities, weights = np.ascontiguousarray(priorities.T), np.ascontiguousarray(weights.T)
    positive = priorities > 0
    keys = np.where(positive, priorities, 0.0).view(np.int64)
    most = int(keys.max(initial=0))
    return Steps(keys, weights * positive, int(np.where(positive, keys, most).min()), most)


def allocate_items(projects: int, steps: int) -> Items:
    """Return scratch space for a fleet."""
    count = projects * steps + 1
    buckets = 2 ** int(np.clip(np.log2(count) - 1, 3, 12))
    keys, owners, suspects = (np.empty(size, np.int64) for size in (count, count, projects + 1))
    return Items(keys, np.empty(count), owners, np.zeros((buckets, _PARTIAL_SUMS)), suspects)


@shared
def take_by_priority(steps: Steps, rows: Array, room: float, items: Items, taken: Array) -> tuple[int, float]:
    """Count in `taken` each project's items in the longest run, by falling key, that fits the room.

    Among equal keys the last projects are served first, as Algorithm 2 downshifts the first. Returns the key
    of the item that did not fit, or 0, and the room that is left.
    """
    buckets, low = items.buckets, steps.least
    shift = _shift_for(steps.most - low, len(buckets))
    for step in range(len(steps.keys)):
        keys, weights = steps.keys[step], steps.weights[step]
        for project in range(len(rows)):
            row = np.uint64(rows[project])
            buckets[np.uint64(max(keys[row] - low, 0) >> shift), project & (_PARTIAL_SUMS - 1)] += weights[row]
    bucket, room = _drain(buckets, ((steps.most - low) >> shift) + 1, room)
    floor, ceiling = 1, 0
    if bucket >= 0:  # the last bucket is cut short: past an infinite priority, its end would overflow
        floor = low + (bucket << shift)
        ceiling = floor + min((1 << shift) - 1, steps.most - floor)
    count = _split(steps, rows, floor, ceiling, items, taken)
    while count:
        low = high = items.keys[0]
        for k in range(count):
            low, high = min(low, items.keys[k]), max(high, items.keys[k])
        if low == high:
            return _serve_ties(items, count, room, taken)
        shift = _shift_for(high - low, min(len(buckets), 2 * count))
        for k in range(count):
            buckets[np.uint64((items.keys[k] - low) >> shift), k & (_PARTIAL_SUMS - 1)] += items.weights[k]
        bucket, room = _drain(buckets, ((high - low) >> shift) + 1, room)
        kept = 0
        for k in range(count):
            place, slot = (items.keys[k] - low) >> shift, np.uint64(kept)
            taken[np.uint64(items.owners[k])] += place > bucket
            items.keys[slot], items.weights[slot], items.owners[slot] = items.keys[k], items.weights[k], items.owners[k]
            kept += place == bucket
        count = kept
    return 0, room


@shared
def _split(steps: Steps, rows: Array, floor: int, ceiling: int, items: Items, taken: Array) -> int:
    """Take the items above the ceiling, and list those from the floor up to it. No loop branches on the keys."""
    for project in range(len(rows)):
        taken[project] = 0
    for step in range(len(steps.keys)):
        keys = steps.keys[step]
        for project in range(len(rows)):
            key = keys[np.uint64(rows[project])]
            taken[project] += (key > ceiling) + ((key >= floor) << 32)  # two counts in one integer
    suspects = count = 0
    for project in range(len(rows)):
        items.suspects[np.uint64(suspects)] = project
        suspects += taken[project] >> 32 != taken[project] & 0xFFFFFFFF
        taken[project] &= 0xFFFFFFFF
    for project in items.suspects[:suspects]:
        row, step = rows[project], taken[project]
        while step < len(steps.keys) and steps.keys[step, row] >= floor:
            items.keys[count], items.weights[count] = steps.keys[step, row], steps.weights[step, row]
            items.owners[count] = project
            count, step = count + 1, step + 1
    return count


@shared
def _shift_for(span: int, buckets: int) -> int:
    shift = 0
    for bit in range(5, -1, -1):
        shift += (1 << bit) * (span >> (shift + (1 << bit) - 1) >= buckets)
    return shift


@shared
def _drain(buckets: Array, used: int, room: float) -> tuple[int, float]:
    """Take whole buckets from the top while they fit, and clear all. Return the first that did not, or -1."""
    bucket = used - 1
    while bucket >= 0:
        sums = buckets[np.uint64(bucket)]
        weight = (sums[0] + sums[1]) + (sums[2] + sums[3])
        if weight > room:
            break
        room, bucket = room - weight, bucket - 1
    for k in range(used):
        for part in range(_PARTIAL_SUMS):
            buckets[k, part] = 0.0
    return bucket, room


@shared
def _serve_ties(items: Items, count: int, room: float, taken: Array) -> tuple[int, float]:
    end = count
    while end:
        first = end - 1
        while first and items.owners[first - 1] == items.owners[first]:
            first -= 1
        for k in range(first, end):
            if items.weights[k] > room:
                return items.keys[k], room
            room -= items.weights[k]
            taken[items.owners[k]] += 1
        end = first
    return 0, room
