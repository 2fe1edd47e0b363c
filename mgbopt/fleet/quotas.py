"""Constraints beside the budget, and the tables that a fleet's options give for its projects."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from mgbopt.errors import ModelError, warn
from mgbopt.support.display import quoted
from mgbopt.support.numbers import as_list, read_numbers
from mgbopt.support.types import Array, Number, Numbers


@dataclass(frozen=True, eq=False)
class Quota:
    """A further constraint on a fleet: a second resource, a cap or a floor for a group, or a target for its condition.

    Attributes:
        use: what each project adds to the total: `[gear]`, `[state][gear]`, or a list with one of those for each
            bandit. By default the resource itself. For `load_fleet` it may be the name of a column.
        at_least: the least total; with a horizon, it may be a list by period, in which inf or -inf means none.
        at_most: the most.
        projects: the positions or names of the projects that count, or of a log's groups; all by default.
        name: for messages and tables.
        on_average: it need hold only in expectation: in each period of a horizon; and else over time, as a long-run
            or a discounted mean. The policy "plan" follows such limits. Otherwise every period's gears keep it.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> fleet = mg.Fleet([machine], budget=4, counts=[3], quotas=[mg.Quota([0, 1, 1], at_most=1)])
        >>> print(mg.allocate(fleet, [1, 2, 3], "lagrangian"))  # at most one machine is repaired
        [0 0 2]
    """

    use: Numbers | None = None
    _: KW_ONLY
    at_least: Number | Numbers | None = None
    at_most: Number | Numbers | None = None
    projects: Iterable[Hashable] | None = None
    name: str | None = None
    on_average: bool = False

    def __post_init__(self) -> None:
        if self.at_least is None and self.at_most is None:
            raise ModelError("A Quota needs at_least, at_most, or both.")
        if self.projects is not None:
            object.__setattr__(self, "projects", tuple(as_list(self.projects)))


@dataclass(frozen=True, eq=False)
class AddedQuota(Quota):
    """A quota from an edited LP. Project l has the table `use[places[l]]`. It may have `Pooled` weights."""

    places: Array | None = None
    weights: Array | None = None


def read_amounts(given: Any, name: str, axes: tuple[int, ...]) -> Array:
    """Return one number for all periods, or a list with the criterion's axes. An infinite one means no limit."""
    amounts = read_numbers(given, name)[0]
    if amounts.ndim == len(axes) and amounts.shape != axes:
        raise ModelError(
            f"{name} has {len(amounts):,} entries, but the horizon is {axes[0]:,}. Give one for each period."
        )
    if amounts.ndim > len(axes) or np.isnan(amounts).any():
        raise ModelError(f"{name} is {quoted(given)}. Give one number; or, with a horizon, a list by period.")
    return amounts


def read_tables(given: Any, name: str, shapes: Array, by_gear: bool) -> list[Array] | Array:
    """Return a table for each entry of a fleet, from one for all or from a list. `shapes` has their states and gears.

    A table is `[state][gear]` or `[gear]` if `by_gear`, and else `[state]`. The result is a list, or one array with
    an axis for the entry; either way a table may have one line that stands for all states.
    """
    count, first = len(shapes), tuple(shapes[0].tolist())
    try:
        whole = read_numbers(given, name)[0]
    except ModelError:
        if not isinstance(given, Sequence) or len(given) != count:
            raise
        whole = None
    if whole is not None and (shapes[:, int(by_gear)] == first[int(by_gear)]).all():
        is_shared = whole.ndim == 1 or (by_gear and whole.shape == first and (shapes == first).all())
        if is_shared and whole.ndim == 2 and count == first[0] and (whole != whole[0]).any():
            warn(f"{name} was read as [state][gear]. For a line for each bandit, give each a whole table.")
        if is_shared:
            table = _fitted(whole, name, first, by_gear)
            return np.broadcast_to(table, (count, *table.shape))
        if whole.shape[:1] == (count,) and (shapes == first).all():
            return whole.reshape(count, *_fitted(whole[0], name, first, by_gear).shape)
    if whole is not None and (whole.ndim < 2 or len(whole) != count):
        layout = "[gear] or [state][gear]" if by_gear else "[state]"
        raise ModelError(
            f"{name} has shape {whole.shape}. Give {layout}, to fit every bandit, or a list of {count:,} such."
        )
    pairs = enumerate(zip(given, shapes.tolist(), strict=True))
    return [
        _fitted(read_numbers(of_entry, f"{name}[{k}]")[0], f"{name}[{k}]", tuple(shape), by_gear)
        for k, (of_entry, shape) in pairs
    ]


def _fitted(table: Array, name: str, shape: tuple[int, ...], by_gear: bool) -> Array:
    allowed = (shape, shape[1:]) if by_gear else (shape[:1],)
    if table.shape not in allowed:
        raise ModelError(f"{name} has shape {table.shape}, but must have {' or '.join(map(str, allowed))}.")
    return table.reshape(-1, shape[1] if by_gear else 1)
