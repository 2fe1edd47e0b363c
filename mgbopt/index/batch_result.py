"""What `compute_indices` returns."""

import operator
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mgbopt.display import html_table
from mgbopt.index.batch_kernels import Records
from mgbopt.index.result import VERDICTS, IndexResult, Record, decided, undecided
from mgbopt.index.walk import UNDECIDED
from mgbopt.memory import require_memory
from mgbopt.policies import closed_classes_message
from mgbopt.types import Array
from mgbopt.validation import Labels


class Group(NamedTuple):
    """The records of projects of one shape, and the ascending positions that they have in the batch."""

    positions: Array
    records: Records
    discount: float


@dataclass(frozen=True, eq=False, repr=False)
class BatchResult:
    """The verdicts and indices of L projects. `result[l]` is project l's `IndexResult`."""

    _count: int
    _groups: list[Group]
    _singles: dict[int, IndexResult]  # these take the place of their records
    _labels: Sequence[Labels] | None

    @cached_property
    def verdicts(self) -> Array:
        """(L,) `Verdict`s, which compare equal to their names."""
        codes = np.zeros(self._count, dtype=np.int8)
        for group in self._groups:
            codes[group.positions] = group.records.codes
        for position, result in self._singles.items():
            codes[position] = VERDICTS.index(result.verdict)
        return np.array(VERDICTS, dtype=object)[codes]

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

    def _repr_html_(self) -> str:
        return html_table(repr(self), ["project", "verdict"], enumerate(self.verdicts), self._count)
