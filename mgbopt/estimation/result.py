"""What `estimate` returns."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mgbopt.bandit.model import Bandit, marked_as_rewards, require_order, was_given_as_rewards
from mgbopt.bandit.reading import position_of
from mgbopt.errors import ModelError, ModelWarning, ignoring
from mgbopt.estimation.counting import Counts
from mgbopt.estimation.shrinkage import shrunk_rows
from mgbopt.fleet.model import Fleet
from mgbopt.index.batch.compute import compute_indices
from mgbopt.support.display import Tabular, counted, quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import read_whole_number, require_share
from mgbopt.support.types import Array, Number, Numbers

FEW = 10  # observations of a state and gear


class IndexInterval(tuple[Array, Array]):
    """`(low, high)`, each (N, A). `not_indexable` is the share of the draws in which some state had no index."""

    not_indexable: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """The models that a log gives.

    Attributes:
        bandit: the pooled model, of all units' transitions together.
        units: their names, in the order in which the log first has them.
        groups: the groups' names, if the log has such a column.

    Example:
        >>> import pandas as pd
        >>> import mgbopt as mg
        >>> unit, period = [k // 50 for k in range(200)], list(range(50)) * 4
        >>> state, action = [0, 0, 1, 1, 0] * 40, [0, 0, 0, 1] * 50
        >>> log = pd.DataFrame({"unit": unit, "period": period, "state": state, "action": action})
        >>> fit = mg.estimate(log, cost=[0, 1])
        >>> len(fit.units), fit.bandit.transitions.shape
        (4, (2, 2, 2))
    """

    _index_columns = 2

    bandit: Bandit
    units: Sequence[Hashable]
    groups: Sequence[Hashable]
    _group_of: Array
    _counts: Counts

    @cached_property
    def counts(self) -> Array:
        """`[gear][state][next]`: the transitions that were seen."""
        return self._counts.table.sum(axis=0)

    @property
    def scarce(self) -> list[tuple[Hashable, Hashable, int]]:
        """The state, the gear and the count of each row with under ten observations, the rarest first."""
        totals, bandit = self.counts.sum(axis=2).T, self.bandit
        pairs = np.argwhere((totals < FEW) & bandit.available).tolist()
        return sorted(
            ((bandit.states[j], bandit.gears[a], int(totals[j, a])) for j, a in pairs), key=lambda row: row[2]
        )

    @property
    def weights(self) -> Array:
        """`[state][gear]`: how many of a unit's own observations the pooled row, or its group's, counts for."""
        return self._by_unit[1].T

    @property
    def states(self) -> Any:
        """A pandas Series: the label of the state in which each unit was last seen."""
        import pandas as pd

        labels = np.fromiter(self.bandit.states, object)[self._counts.last]
        return pd.Series(labels, pd.Index(self.units, name="project", tupleize_cols=False), name="state")

    def bandit_of(self, unit: Hashable = None, *, group: Hashable = None) -> Bandit:
        """The model of one unit, or of one group."""
        if (unit is None) == (group is None):
            raise ModelError("Name either a unit, or group=.")
        if group is None:
            own = self.bandit.replace(transitions=self._by_unit[0][position_of(unit, self.units, "unit")])
        else:
            own = self.bandit.replace(transitions=self._by_group[position_of(group, self.groups, "group")])
        return marked_as_rewards(own) if was_given_as_rewards(self.bandit) else own

    def fleet(self, budget: Number | Numbers, by: Literal["unit", "group", "pooled"] = "unit", **options: Any) -> Fleet:
        """A project for each unit, with its own model, its group's, or the pooled one. The options are `Fleet`'s."""
        pooled = self.bandit
        if by not in ("unit", "group", "pooled") or (by == "group" and not self.groups):
            raise ModelError(f'by is {quoted(by)}. Give "unit", "pooled", or for a log with a group column "group".')
        if by != "unit":
            models = [self.bandit_of(group=group) for group in self.groups] if by == "group" else [pooled]
            return Fleet([models[k] for k in self._group_of * (by == "group")], budget, names=self.units, **options)
        shared = {name: getattr(pooled, name) for name in ("discount", "available", "ordered", "states", "gears")}
        return Fleet.from_arrays(
            self._by_unit[0], pooled.cost, pooled.resource, budget=budget, names=self.units, **shared, **options
        )

    def index_interval(self, level: float = 0.9, *, draws: int = 2000, seed: int = 0) -> IndexInterval:
        """Where each of the pooled model's indices lies with this probability, under the posterior of its rows.

        Each row's prior is Dirichlet, even over all states, and worth one observation. A warning says how often a
        draw was not indexable; a state's interval then comes from the draws in which it has an index.
        """
        require_share(level, "The level", "0.9")
        require_order(self.bandit)
        pooled, draws = self.bandit, read_whole_number(draws, "draws", 20)
        require_memory(24 * draws * self.counts.size, f"{draws:,} draws of this model", "Take fewer.")
        rng = np.random.default_rng(read_whole_number(seed, "seed", 0))
        rows = np.stack(
            [rng.dirichlet(row + 1 / len(row), draws) for row in self.counts.reshape(-1, pooled.n_states)], axis=1
        )
        rows[rows < 1e-12] = 0  # no log could tell such a chance from none, and it would cost extra digits
        batch = compute_indices(
            rows.reshape(draws, *self.counts.shape),
            pooled.cost,
            pooled.resource,
            discount=pooled.discount,
            available=pooled.available,
        )
        with ignoring(RuntimeWarning):  # of states that never have an index
            ends = np.nanquantile(batch.values, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")
        interval = IndexInterval(ends)
        interval.not_indexable = float(np.isin(batch.verdicts, ("not_indexable", "undecided")).mean())
        if interval.not_indexable:
            message = f"{interval.not_indexable:.1%} of the draws were not indexable."
            warnings.warn(f"{message} Their states without an index were left out.", ModelWarning, stacklevel=2)
        return interval

    def __str__(self) -> str:
        groups = f" in {counted(len(self.groups), 'group')}" * bool(self.groups)
        gaps = f", and {counted(self._counts.skipped, 'gap')} that did not count" * bool(self._counts.skipped)
        stale = int(self._counts.is_stale.sum())
        return (
            f"{counted(int(self.counts.sum()), 'transition')} of {counted(len(self.units), 'unit')}{groups}{gaps}. "
            f"A period is {self._counts.step.words}."
            + f" The last known state of {counted(stale, 'unit')} is from before the last period."
            * bool(stale)
        )

    def __repr__(self) -> str:
        return f"Fit({self})"

    @cached_property
    def _by_group(self) -> Array:
        pooled = np.asarray(self.bandit.transitions)[None]
        if not self.groups:
            return pooled
        counts = np.zeros((len(self.groups), *self.counts.shape), dtype=np.int64)
        np.add.at(counts, self._group_of, self._usable_counts())
        return shrunk_rows(counts, pooled, np.zeros(len(counts), dtype=np.int64))[0]

    @cached_property
    def _by_unit(self) -> tuple[Array, Array]:
        return shrunk_rows(self._usable_counts(), self._by_group, self._group_of)

    def _usable_counts(self) -> Array:
        """Without those of gears that the model does not have, whose rows are gear 0's."""
        table, has = self._counts.table, self.bandit.available.T[..., None]
        return table if has.all() else table * has

    def _table(self) -> tuple[str, dict[str, Any]]:
        bandit, (state, gear) = self.bandit, np.nonzero(self.bandit.available)
        columns: dict[str, Any] = {
            "state": [bandit.states[j] for j in state.tolist()],
            "gear": [bandit.gears[a] for a in gear.tolist()],
        }
        rows = np.asarray(bandit.transitions)[gear, state].T
        columns["observed"] = self.counts.sum(axis=2)[gear, state]
        return str(self), columns | {f"to {label}": row for label, row in zip(bandit.states, rows, strict=True)}
