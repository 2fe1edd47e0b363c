"""`ranking`: one period's gears as a list that can be handed out."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mgbopt.errors import warn
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.policies.today import outlook_of
from mgbopt.fleet.policies.toolkit import indices_by_period
from mgbopt.support.display import Tabular, counted, listing
from mgbopt.support.types import Array, States

UNKNOWN_NOTE = "index unknown"


@dataclass(frozen=True, eq=False, repr=False)
class Ranking(Tabular):
    """A line for each project. Each attribute is a column.

    Attributes:
        projects: their names.
        states: labels.
        gears: labels.
        resources: what each uses.
        indices: of the gear that it gets; or, if it gets none, of its first. NaN where there is none.
        ranks: from 1 for the highest index. Among equals those that are served come first. 0 without an index.
        is_served: whether its gear is above 0.
        is_unknown: for an estimated fleet, whether an index of its state rests on an action that was never seen.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> lines = mg.ranking(fleet, [0, 1, 3], gears=[0, 0, 2])
        >>> print(lines.is_served)
        [False False  True]
    """

    projects: Array
    states: Array
    gears: Array
    resources: Array
    indices: Array
    ranks: Array
    is_served: Array
    is_unknown: Array = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def __post_init__(self) -> None:
        if not len(self.is_unknown):
            object.__setattr__(self, "is_unknown", np.zeros(len(self.ranks), dtype=bool))

    def in_order(self) -> Ranking:
        """Return the lines by rank, so that one sees who is next."""
        return self._lines(np.lexsort((self.ranks, self.ranks == 0)))

    def served(self) -> Ranking:
        """Return the lines of the projects that are served, by rank.

        Example:
            >>> import mgbopt as mg
            >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
            >>> print(mg.ranking(fleet, [0, 1, 3], [0, 0, 2]).served().is_served)
            [ True]
        """
        ordered = self.in_order()
        return ordered._lines(ordered.is_served)

    def __len__(self) -> int:
        return len(self.ranks)

    def __repr__(self) -> str:
        return f"Ranking({counted(len(self), 'project')}, {self.is_served.sum():,} served)"

    def _lines(self, chosen: Array) -> Ranking:
        return Ranking(*(column[chosen] for column in vars(self).values()))

    def _table(self) -> tuple[str, dict[str, Any]]:
        titles = "project", "state", "gear", "resource", "index", "rank"
        columns = dict(zip(titles, vars(self).values(), strict=False))
        if self.is_unknown.any():
            columns["note"] = np.where(self.is_unknown, UNKNOWN_NOTE, "")
        return repr(self), columns


def ranking(fleet: Fleet, states: States, gears: ArrayLike, *, start: States | None = None, period: int = 0) -> Ranking:
    """Return the gears that `allocate` gave, with each project's name, index and rank, in the fleet's order.

    Args:
        fleet: the projects and what they share.
        states: each project's state, by position or label.
        gears: each project's gear, as a position.
        start: as in `allocate`.
        period: as in `allocate`. With a horizon, the index is that of the periods that remain.

    Returns:
        A `Ranking`. Its `served()` is the list of those to act on.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> states = [0, 1, 3]
        >>> print(mg.ranking(fleet, states, mg.allocate(fleet, states)).is_served)
        [False False  True]
    """
    require_fleet(fleet)
    problem, rows = fleet.problem, fleet.problem.rows(states)
    chosen, kinds = problem.read_gears(rows, gears), problem.kinds
    period = problem.read_period(period)
    if fleet.horizon is None:
        table = fleet.solved.indices().values
    elif kinds.is_unordered.any():
        table = np.full(kinds.cost.shape, np.nan)
    else:
        outlook = outlook_of(fleet, rows, start, period)
        table = indices_by_period(outlook.fleet, problem.positions(outlook.start_rows))[outlook.period]
    values = np.where(kinds.is_unordered[problem.kind], np.nan, table[rows, np.maximum(chosen, 1) - 1])
    is_unknown = np.zeros(len(rows), dtype=bool)
    if (unknown := fleet.solved.unknown) is not None and (marks := unknown.indices[rows - problem.first_row]).any():
        is_unknown, values[marks[np.arange(len(rows)), np.maximum(chosen, 1) - 1]] = marks.any(axis=1), np.nan
        names = listing([problem.name(k) for k in np.flatnonzero(is_unknown).tolist()])
        warn(f"The units {names} cannot be ranked in full. {unknown.note}")
    ranks = np.empty(len(rows), dtype=np.int64)
    ranks[np.lexsort((chosen == 0, -values))] = np.arange(1, len(rows) + 1)
    labels = list(map(kinds.labels, problem.kind.tolist()))
    projects, used = _column(problem.project_names), kinds.resource[rows, chosen] / problem.limits.unit
    in_state = _column([names.states[k] for names, k in zip(labels, (rows - problem.first_row).tolist(), strict=True)])
    in_gear = _column([names.gears[k] for names, k in zip(labels, chosen.tolist(), strict=True)])
    return Ranking(projects, in_state, in_gear, used, values, ranks * ~np.isnan(values), chosen > 0, is_unknown)


def _column(labels: Sequence[Hashable]) -> Array:
    return np.fromiter(labels, object, len(labels))
