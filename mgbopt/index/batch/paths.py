"""The paths of many projects, as they are stored, and read all at once.

Where the projects' states are laid end to end, project l's are the *rows* from `offsets[l]` on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.validation import Labels
from mgbopt.index.result import VERDICTS, IndexResult, Record, decided
from mgbopt.index.walk.records import Records
from mgbopt.index.walk.state import OUTCOME, POINT
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array

TOTALS = ("cost", "resource", "cost_error", "resource_error")


class Group(NamedTuple):
    """The records of projects of one shape, and the ascending positions that they have in the batch."""

    positions: Array
    records: Records
    discount: float


class Pieces(NamedTuple):
    """The pieces of all decided paths. A project's are consecutive and ascending, from the one at -inf.

    Attributes:
        projects: whose each is.
        prices: where each starts.
        totals: (pieces, 4): its `TOTALS`.
    """

    projects: Array
    prices: Array
    totals: Array


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths of `count` projects. Those in `singles` were solved alone, and have no use for their records."""

    count: int
    groups: list[Group]
    singles: dict[int, IndexResult]
    labels: Sequence[Labels] | None

    def __setstate__(self, fields: dict[str, Any]) -> None:
        """Open the pickles of earlier releases too, whose records have other names for their fields."""
        groups = []
        for positions, old, discount in fields["groups"]:
            records = old._replace(outcomes=old.outcomes.view(OUTCOME), points=old.points.view(POINT))
            groups.append(Group(positions, records, discount))
        self.__dict__.update(fields, groups=groups)

    @cached_property
    def codes(self) -> Array:
        """Each project's verdict, as its place in `VERDICTS`."""
        codes = np.zeros(self.count, dtype=np.int8)
        for group in self.groups:
            codes[group.positions] = group.records.codes
        for position, result in self.singles.items():
            codes[position] = VERDICTS.index(result.verdict)
        return codes

    @cached_property
    def by_limit(self) -> Array:
        """Which paths are limits of discounted ones, so that their totals may depend on the start."""
        flags = np.zeros(self.count, dtype=bool)
        for group in self.groups:
            flags[group.positions] = group.records.outcomes["by_limit"]
        for position, result in self.singles.items():
            flags[position] = result.path is not None and result.path.by_limit
        return flags

    @cached_property
    def values(self) -> Array:
        """(L, N, A) indices, padded with NaN to the largest shape."""
        parts = [(group.positions, group.records.values) for group in self.groups]
        if self._is_one_stack():
            values = parts.pop()[1]
        else:
            shapes = [part.shape[1:] for _, part in parts] + [r.values.shape for r in self.singles.values()]
            states, gears = np.max([(0, 0), *shapes], axis=0).tolist()
            require_memory(8 * self.count * states * gears, "Padding all indices to one shape", "Use result[l].values.")
            values = np.full((self.count, states, gears), np.nan)
        for positions, part in parts:
            values[positions, : part.shape[1], : part.shape[2]] = part
        for position, result in self.singles.items():
            values[position, : len(result.states), : len(result.gears) - 1] = result.values
        return values

    def result(self, position: int) -> IndexResult:
        """Return one project's result."""
        if position in self.singles:
            return self.singles[position]
        for group in self.groups:
            row = np.searchsorted(group.positions, position)
            if row < len(group.positions) and group.positions[row] == position:
                break
        code, *parts = (array[row] for array in group.records)
        record = Record(*parts)
        states, gears = record.values.shape
        labels = Labels(tuple(range(states)), tuple(range(gears + 1))) if self.labels is None else self.labels[position]
        return decided(record, code, labels, group.discount, "batched")

    def pieces(self) -> Pieces:
        """Return every path's totals between its changes."""
        parts = []
        for group in self.groups:
            points, periods = group.records.points, 1 if group.discount == 1 else 1 / (1 - group.discount)
            row, k = np.nonzero(np.arange(points.shape[1]) < self._event_counts(group)[:, None] + 1)
            totals = np.stack([points[name][row, k] for name in TOTALS], axis=1)
            parts.append((group.positions[row], points["price"][row, k], periods * totals))
        for position, result in self.singles.items():
            if (path := result.path) is not None:
                totals = np.array([path.cost, path.resource, path.cost_noise, path.resource_noise]).T
                parts.append((np.full(len(totals), position), np.append(-np.inf, path.prices), totals))
        return Pieces(*map(np.concatenate, zip(*parts, strict=True)))

    def policies(self, price: float, offsets: Array) -> Array:
        """Return each row's optimal gear just above a price; 0 in an undecided project."""
        policy = np.zeros(offsets[-1], dtype=int)
        for group in self.groups:
            first, events, firsts = group.records.first, group.records.events, offsets[group.positions, None]
            policy[firsts + np.arange(first.shape[1])] = first
            passed = np.arange(events.shape[1]) < self._event_counts(group)[:, None]
            passed &= group.records.points["price"][:, 1:] <= price
            policy[(firsts + events["state"])[passed]] = events["after"][passed]  # the last one wins
        for position, result in self.singles.items():
            of_project = policy[offsets[position] : offsets[position + 1]]
            of_project[:] = 0 if result.path is None else result.path.first
            if (path := result.path) is not None:
                of_project[path.states[path.prices <= price]] = path.gears_after[path.prices <= price]
        return policy

    def values_by_row(self, offsets: Array, width: int) -> Array:
        """All indices as `[row][gear - 1]`, padded with NaN."""
        if self._is_one_stack() and self.values.shape[2] == width:
            return self.values.reshape(-1, width)
        table = np.full((offsets[-1], width), np.nan)
        for group in self.groups:
            _, states, gears = group.records.values.shape
            table[offsets[group.positions, None] + np.arange(states), :gears] = group.records.values
        for position, result in self.singles.items():
            table[offsets[position] : offsets[position + 1], : result.values.shape[1]] = result.values
        return table

    def _is_one_stack(self) -> bool:
        return len(self.groups) == 1 and len(self.groups[0].positions) == self.count

    def _event_counts(self, group: Group) -> Array:
        """Return each project's number of events; -1 for one that was solved alone."""
        return np.where(np.isin(group.positions, list(self.singles)), -1, group.records.outcomes["events"])
