"""What `estimate` returns."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mgbopt.bandit.gears import gears_below, is_compulsory
from mgbopt.bandit.model import Bandit, marked_as_rewards, require_order, was_given_as_rewards
from mgbopt.bandit.reading import position_of
from mgbopt.errors import ModelError, warn
from mgbopt.estimation.account import Account
from mgbopt.estimation.advice import in_words_of_a_log, remedies, unknown_in_words
from mgbopt.estimation.pairing import LONGEST
from mgbopt.estimation.posterior import Evidence, around
from mgbopt.estimation.shrinkage import Members
from mgbopt.fleet.model import Fleet, reposed
from mgbopt.fleet.solved import Logged, Unknown
from mgbopt.index.batch.compute import compute_indices
from mgbopt.index.compute import compute_index
from mgbopt.support.display import Tabular, counted, quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import read_whole_number, require_share
from mgbopt.support.types import Array, Number, Numbers

FEW = 10  # observations of a state and gear
_NUDGE = 1e-4  # of the costs' range: far less than the draws can resolve
MANY_STATES = 12  # above this, tables are cut short


class IndexInterval(tuple[Array, Array]):
    """`IndexInterval` is an interval `(low, high)` for each index, at a `level`.

    `not_indexable` is the share of draws with no index.
    """

    level: float
    lowest_price: Number | None = None
    not_indexable: float


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Tabular):
    """The models that a log gives.

    Attributes:
        bandit: the pooled model, of all units' transitions together. If costs or resources differ by group, it has
            their means over the units.
        units: the names of those that have not left, in the order in which the log first has them.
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
    _account: Account
    _evidence: Evidence
    _amounts: Array | None = None  # costs and resources, each by group

    @property
    def counts(self) -> Array:
        """`[gear][state][next]`: the transitions that were seen, between rows one period apart."""
        return self._evidence.seen

    @property
    def scarce(self) -> list[tuple[Hashable, Hashable, int]]:
        """The state, the action and the count of each estimated row with under ten observations, the rarest first."""
        totals, bandit = self._observed.T, self.bandit
        pairs = np.argwhere((totals < FEW) & bandit.available & ~self._evidence.structure.is_given.T).tolist()
        lines = [(bandit.states[j], bandit.gears[a], int(totals[j, a])) for j, a in pairs]
        return sorted(lines, key=lambda line: line[2])

    @property
    def unknown(self) -> list[tuple[Hashable, Hashable]]:
        """Each (state, action) whose outcome neither the log nor an option settles."""
        return [(self.bandit.states[j], self.bandit.gears[a]) for j, a in np.argwhere(self._is_unknown.T).tolist()]

    @property
    def unknown_note(self) -> str:
        """The `unknown` rows in words, with the options that would settle them; empty if there are none."""
        if not self._is_unknown.any():
            return ""
        where = unknown_in_words(self.bandit, self._is_unknown)
        advice = remedies(self.bandit, self._evidence, self._is_unknown)
        return " ".join([f"The index is unknown where an action was never seen: {where}.", *advice])

    @cached_property
    def index_is_unknown(self) -> Array:
        """(N, A) booleans, like the index: whether it compares an action that is `unknown` there."""
        has, is_unknown = self.bandit.available, self._is_unknown.T
        is_either_unknown = is_unknown | np.take_along_axis(is_unknown, gears_below(has), axis=1)
        return (is_either_unknown & has)[:, 1:] & ~is_compulsory(has)

    @cached_property
    def dropped(self) -> Any:
        """A pandas DataFrame of the rows and the units that were not used: `line`, `unit`, `period` and `reason`.

        A row is used if the move from it counts, or if it has its unit's last state. A whole unit has no line: its
        moves count, but no fleet has it.
        """
        return self._account.frame()

    @property
    def weights(self) -> Array:
        """`[state][gear]`: how many of a unit's own observations the pooled row, or its group's, counts for."""
        return self._members.unit_weights.T

    @property
    def states(self) -> Any:
        """A pandas Series: the label of the state in which each unit was last seen. Lists need `today`."""
        return self._labelled(self._account.counts.last[self._account.is_present])

    @property
    def today(self) -> Any:
        """A pandas Series: each unit's likeliest state now, by its own model, after the action of its last row.

        A unit that was not seen in the log's last period is also carried forward to it. A last row without an action
        is a state that awaits today's decision.

        Example:
            >>> import pandas as pd
            >>> import mgbopt as mg
            >>> unit, period = [k // 50 for k in range(200)], list(range(50)) * 4
            >>> state, action = [0, 0, 1, 1, 2] * 40, [0, 0, 0, 0, 1] * 40
            >>> log = pd.DataFrame({"unit": unit, "period": period, "state": state, "action": action})
            >>> fit = mg.estimate(log, cost=[0, 1, 5], resets=[1], known={(2, 0): {2: 1}})
            >>> fit.states.tolist(), fit.today.tolist()
            ([2, 2, 2, 2], [0, 0, 0, 0])
        """
        return self._labelled(self._today)

    def bandit_of(self, unit: Hashable = None, *, group: Hashable = None) -> Bandit:
        """Return the model of one unit, or of one group."""
        if (unit is None) == (group is None):
            raise ModelError("Name either a unit, or group=.")
        if group is None:
            place = position_of(unit, self._account.units, "unit")
            return self._with(self._members.mean("unit")[place], self._group_of[place])
        place = position_of(group, self.groups, "group")
        return self._with(self._members.mean("group")[place], place)

    def fleet(
        self,
        budget: Number | Numbers,
        by: Literal["unit", "group", "pooled"] = "unit",
        *,
        sample: int | None = None,
        **options: Any,
    ) -> Fleet:
        """Return a project for each of `units`, with its own model, its group's, or the pooled one.

        Each has its group's costs and resources. The options are `Fleet`'s, and a quota may name a group.

        With a seed as `sample`, the models are drawn from their posterior. To act on a new draw in each period is
        Thompson sampling, which also tries the actions that are `unknown`.
        """
        pooled, present, members = self.bandit, self._account.is_present, self._members
        if by not in ("unit", "group", "pooled") or (by == "group" and not self.groups):
            raise ModelError(f'by is {quoted(by)}. Give "unit", "pooled", or for a log with a group column "group".')
        if not self.units:
            raise ModelError("Every unit has left, so there is no fleet. To keep them, pass absence=.")
        rows = members.mean(by) if sample is None else members.draw(by, read_whole_number(sample, "sample", 0))
        group_of, quotas = self._group_of[present], options.pop("quotas", ()) if self.groups else ()
        with in_words_of_a_log():
            if by == "unit":
                common = "discount", "available", "ordered", "states", "gears"
                options |= {name: getattr(pooled, name) for name in common}
                rows = rows if present.all() else rows[present]
                cost, resource = (pooled.cost, pooled.resource) if self._amounts is None else self._amounts[:, group_of]
                fleet = Fleet.from_arrays(rows, cost, resource, budget=budget, names=self.units, **options)
            elif by == "pooled" and sample is None and self._amounts is None:
                fleet = Fleet([pooled] * len(self.units), budget, names=self.units, **options)
            else:
                models = [self._with(rows[k * (by == "group")], k) for k in range(len(self.groups) or 1)]
                fleet = Fleet([models[k] for k in group_of], budget, names=self.units, **options)
            if self.groups:
                members_by_name = {str(name): np.flatnonzero(group_of == k) for k, name in enumerate(self.groups)}
                fleet = reposed(fleet, groups=members_by_name, quotas=quotas)
        if sample is None and self.index_is_unknown.any():
            fleet.solved.unknown = Unknown(self.index_is_unknown, self.unknown_note)
        last_seen = fleet.problem.first_row + self._account.counts.last[present]
        fleet.solved.logged = Logged(fleet.problem.first_row + self._today, last_seen, self._account.has_work[present])
        return fleet

    def index_interval(
        self, level: float = 0.9, *, draws: int = 2000, seed: int = 0, lowest_price: Number | None = None
    ) -> IndexInterval:
        """Return where each of the pooled model's indices lies with this probability. An interval holds its estimate.

        The rows are drawn from their posterior. An unknown index has an infinite interval. A warning says how often a
        draw was not indexable; a state's interval then comes from the draws in which it has an index.
        `lowest_price` is as in `compute_index`.
        """
        require_share(level, "The level", "0.9")
        with in_words_of_a_log():
            require_order(self.bandit)
        pooled, draws = self.bandit, read_whole_number(draws, "draws", 20)
        require_memory(32 * draws * self.counts.size, f"{draws:,} draws of this model", "Take fewer.")
        rows = self._evidence.draws(draws, np.random.default_rng(read_whole_number(seed, "seed", 0)))
        # Where all actions have one outcome, the index is certain. If it is 0, each draw would prove so in fractions.
        is_certain = (rows == rows[:, :1]).all(axis=(0, 1, 3))[:, None]
        values = compute_index(pooled, lowest_price=lowest_price).values
        cost = pooled.cost + _NUDGE * np.ptp(pooled.cost) * is_certain * pooled.resource / (pooled.resource.max() or 1)
        batch = compute_indices(
            rows, cost, pooled.resource, discount=pooled.discount, available=pooled.available, lowest_price=lowest_price
        )
        low, high = around(values, np.where(is_certain, values, batch.values), level)
        is_open = self.index_is_unknown & ~self._evidence.is_never_left[:, None]
        interval = IndexInterval((np.where(is_open, -np.inf, low), np.where(is_open, np.inf, high)))
        interval.level, interval.lowest_price = level, lowest_price
        interval.not_indexable = float(np.isin(batch.verdicts, ("not_indexable", "undecided")).mean())
        if interval.not_indexable:
            message = f"{interval.not_indexable:.1%} of the draws were not indexable."
            warn(f"{message} Their states without an index were left out.")
        return interval

    def to_pandas(self) -> Any:
        """Return the pooled rows as a `pandas.DataFrame`, by state and gear, with a column for each next state."""
        import pandas as pd

        columns = pooled_rows(self, True)
        return pd.DataFrame(columns).set_index(list(columns)[:2]).rename_axis(["state", "gear"])

    def __str__(self) -> str:
        counts, groups = self._account.counts, (f" in {counted(len(self.groups), 'group')}" if self.groups else "")
        spans = (
            f", and {counted(len(counts.spans.start), 'move')} over several periods," if len(counts.spans.start) else ""
        )
        moves = f"{counted(int(self.counts.sum()), 'transition')}{spans} of {counted(len(counts.last), 'unit')}{groups}"
        return f"{moves}. A period is {counts.step.words}.\n{self._account}\n{self.unknown_note}".rstrip()

    def __repr__(self) -> str:
        return f"Fit({str(self).splitlines()[0]})"

    @cached_property
    def _is_unknown(self) -> Array:
        return self._evidence.structure.is_unknown(self._evidence.counts) & self.bandit.available.T

    @property
    def _observed(self) -> Array:
        counts, structure = self._evidence.counts, self._evidence.structure
        return np.floor(np.where(structure.is_given[..., None], counts, structure.shared(counts)).sum(axis=2) + 0.5)

    @cached_property
    def _members(self) -> Members:
        return Members(self.bandit, self._evidence, self._account.counts.table, self._group_of, len(self.groups))

    @cached_property
    def _today(self) -> Array:
        counts, units = self._account.counts, np.flatnonzero(self._account.is_present)
        if counts.after is None:
            return counts.last[units]
        recorded, usual = counts.after[units], max(self._evidence.structure.between, 0)
        periods = np.maximum(counts.ages[units, 0], ((recorded >= 0) * np.arange(1, recorded.shape[1] + 1)).max(axis=1))
        chances, rows = np.eye(self.bandit.n_states)[counts.last[units]], self._members.mean("unit")
        for period in range(int(min(periods.max(initial=0), LONGEST))):
            behind = np.flatnonzero(periods > period)
            gears = recorded[behind, period] if period < recorded.shape[1] else np.full(len(behind), -1)
            chances[behind] = np.einsum(
                "uj,ujk->uk", chances[behind], rows[units[behind], np.where(gears < 0, usual, gears)]
            )
            if self._evidence.structure.is_dated:  # up to the log's end, a death would have been recorded
                is_living = (period < counts.ages[units, 0]) & ~self._account.is_absorbed[units]
                chances[np.ix_(is_living, self._evidence.structure.is_absorbing)] = 0
        return np.where(chances.any(axis=1), chances.argmax(axis=1), counts.last[units])

    def _labelled(self, states: Array) -> Any:
        import pandas as pd

        labels = np.fromiter(self.bandit.states, object)[states]
        return pd.Series(labels, pd.Index(self.units, name="project", tupleize_cols=False), name="state")

    def _with(self, rows: Array, group: int) -> Bandit:
        amounts = {} if self._amounts is None else dict(zip(("cost", "resource"), self._amounts[:, group], strict=True))
        shrunk = self.bandit.replace(transitions=rows, **amounts)
        return marked_as_rewards(shrunk) if was_given_as_rewards(self.bandit) else shrunk

    def _table(self) -> tuple[str, dict[str, Any]]:
        return str(self), pooled_rows(self, self.bandit.n_states <= MANY_STATES)


def pooled_rows(fit: Fit, is_whole: bool) -> dict[str, Any]:
    """Return columns by title, with each row's probabilities, or else only its likeliest next state."""
    bandit, (state, gear) = fit.bandit, np.nonzero(fit.bandit.available)
    columns: dict[str, Any] = {
        "state": [bandit.states[j] for j in state.tolist()],
        "action": [bandit.gears[a] for a in gear.tolist()],
        "observed": fit._observed.astype(int)[gear, state],
    }
    rows = np.where(fit._is_unknown[..., None], np.nan, bandit.transitions)[gear, state]
    if is_whole:
        return columns | {f"to {label}": row for label, row in zip(bandit.states, rows.T, strict=True)}
    likeliest = ["unknown" if np.isnan(row[0]) else bandit.states[row.argmax()] for row in rows]
    return columns | {"likeliest next": likeliest, "its chance": rows.max(axis=1)}
