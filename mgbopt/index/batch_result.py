"""What `compute_indices` returns."""

import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mgbopt.chains import closed_classes_message
from mgbopt.display import Tabular, gear_columns
from mgbopt.index.batch_kernels import Records
from mgbopt.index.result import VERDICTS, IndexResult, Record, decided, undecided
from mgbopt.index.walk_state import EVENTS, UNDECIDED
from mgbopt.memory import require_memory
from mgbopt.types import Array
from mgbopt.validation import Labels


class Group(NamedTuple):
    """The records of projects of one shape, and the ascending positions that they have in the batch."""

    positions: Array
    records: Records
    discount: float


class Changes(NamedTuple):
    """The paths of all decided projects, end to end.

    Attributes:
        steps: (changes, 2): what each change adds to its project's cost and resource.
        last_totals: (L, 2): each project's cost and resource at the end of its path.
    """

    projects: Array
    prices: Array
    states: Array
    gears: Array
    steps: Array
    last_totals: Array


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult(Tabular):
    """The verdicts and indices of L projects. `result[l]` is project l's `IndexResult`."""

    _index_columns = 2

    _count: int
    _groups: list[Group]
    _singles: dict[int, IndexResult]  # these take the place of their records
    _labels: Sequence[Labels] | None

    @cached_property
    def verdicts(self) -> Array:
        """(L,) `Verdict`s, which compare equal to their names."""
        return np.array(VERDICTS, dtype=object)[self._codes]

    @cached_property
    def values(self) -> Array:
        """(L, N, A) indices. Projects of different shapes are padded with NaN to the largest."""
        parts = [(group.positions, group.records.values) for group in self._groups]
        if len(parts) == 1 and len(parts[0][0]) == self._count:
            values = parts.pop()[1]
        else:
            shapes = [part.shape[1:] for _, part in parts] + [r.values.shape for r in self._singles.values()]
            states, gears = np.max([(0, 0), *shapes], axis=0).tolist()
            require_memory(
                8 * self._count * states * gears, "Padding all indices to one shape", "Use result[l].values."
            )
            values = np.full((self._count, states, gears), np.nan)
        for positions, part in parts:
            values[positions, : part.shape[1], : part.shape[2]] = part
        for position, result in self._singles.items():
            values[position, : len(result.states), : len(result.gears) - 1] = result.values
        return values

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[IndexResult]:
        return map(self.__getitem__, range(self._count))

    def __getitem__(self, project: int) -> IndexResult:
        position = range(self._count)[operator.index(project)]
        labels = None if self._labels is None else self._labels[position]
        if position in self._singles:
            return self._singles[position]
        for group in self._groups:
            row = np.searchsorted(group.positions, position)
            if row < len(group.positions) and group.positions[row] == position:
                break
        code, *parts = (array[row] for array in group.records)
        record = Record(*parts)
        labels = labels or Labels(tuple(range(len(record.first))), tuple(range(record.values.shape[1] + 1)))
        if code != UNDECIDED:
            return decided(record, code, labels, group.discount, "batched")
        classes = [np.flatnonzero(record.first == first) for first in np.unique(record.first[record.first >= 0])]
        return undecided(labels, closed_classes_message(classes, labels.states, "A policy on the path"), "batched")

    def __repr__(self) -> str:
        counts = ", ".join(f"{count:,} {verdict}" for verdict, count in Counter(self.verdicts).most_common())
        return f"BatchResult({counts})"

    def _table(self) -> tuple[str, dict[str, Any]]:
        _, states, gears = self.values.shape
        sizes = np.full(self._count, states) if self._labels is None else [len(own.states) for own in self._labels]
        project, position = np.nonzero(np.arange(states) < np.reshape(sizes, (-1, 1)))
        columns = {"project": project, "position": position, "verdict": self.verdicts[project]}
        return repr(self), columns | gear_columns(range(gears + 1), self.values[project, position])

    # What follows lets a fleet read all projects at once. Their states are rows, from `offsets[l]` on.

    @cached_property
    def _codes(self) -> Array:
        codes = np.zeros(self._count, dtype=np.int8)
        for group in self._groups:
            codes[group.positions] = group.records.codes
        for position, result in self._singles.items():
            codes[position] = VERDICTS.index(result.verdict)
        return codes

    def _changes(self) -> Changes:
        parts, last_totals = [], np.zeros((self._count, 2))
        for group in self._groups:
            records, periods = group.records, 1 if group.discount == 1 else 1 / (1 - group.discount)
            own = (records.codes != UNDECIDED) & ~np.isin(group.positions, list(self._singles))
            counts, points = records.counters[:, EVENTS] * own, records.points
            row, k = np.nonzero(np.arange(records.events.shape[1]) < counts[:, None])
            steps = periods * (points[row, k + 1, 2:] - points[row, k, 2:])
            parts.append((group.positions[row], points[row, k + 1, 0], *records.events[row, k, ::2].T, steps))
            last_totals[group.positions] = periods * points[np.arange(len(counts)), counts, 2:] * own[:, None]
        for position, result in self._singles.items():
            if (path := result.path) is not None:
                totals, projects = np.stack([path.cost, path.resource], axis=1), np.full(len(path.prices), position)
                parts.append((projects, path.prices, path.states, path.gears_after, np.diff(totals, axis=0)))
                last_totals[position] = totals[-1]
        projects, prices, states, gears, steps = map(np.concatenate, zip(*parts, strict=True))
        return Changes(projects, prices, states, gears, steps, last_totals)

    def _policies(self, price: float, offsets: Array) -> Array:
        """Each row's optimal gear just above a price; 0 in an undecided project."""
        policy, changes = np.zeros(offsets[-1], dtype=int), self._changes()
        for positions, records, _ in self._groups:
            rows = offsets[positions, None] + np.arange(records.first.shape[1])
            policy[rows] = records.first * (records.codes != UNDECIDED)[:, None]
        for position, result in self._singles.items():
            policy[offsets[position] : offsets[position + 1]] = 0 if result.path is None else result.path.first
        passed = changes.prices <= price
        policy[(offsets[changes.projects] + changes.states)[passed]] = changes.gears[passed]  # the last one wins
        return policy

    def _by_row(self, offsets: Array, width: int) -> Array:
        """All indices as `[row][gear - 1]`, padded with NaN."""
        if len(self._groups) == 1 and len(self._groups[0].positions) == self._count:
            return self.values.reshape(-1, width)
        table = np.full((offsets[-1], width), np.nan)
        for positions, records, _ in self._groups:
            table[offsets[positions, None] + np.arange(records.values.shape[1]), : records.values.shape[2]] = (
                records.values
            )
        for position, result in self._singles.items():
            table[offsets[position] : offsets[position + 1], : result.values.shape[1]] = result.values
        return table
