"""This module turns a simulation's counts into tables: by limit, by period, and by state."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.time.durations import plain_state
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.simulation.tally import MEASURED, SO_FAR, Tally, cohorts_of
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array

_MOST_GROUPS = 12
_TOLERATED = 0.01  # of a limit, beside three standard errors: a miss that is worth no warning


class Outcome(NamedTuple):
    """How the runs fared against each of the limits' `sides`, as `[line][constraint]` tables."""

    low: Array
    high: Array
    mean: Array
    stderr: Array

    @property
    def excess(self) -> Array:
        """By how much each mean passes its limit; negative if it keeps it."""
        return np.maximum(self.mean - self.high, self.low - self.mean)


class Condition(NamedTuple):
    """Mean `counts` by `[group][state][period]`, and `spending` by `[group][period]`. States have no timers."""

    groups: list[Any]
    states: list[str]
    counts: Array
    spending: Array


def _coded(labels: Iterable[Any]) -> tuple[list[Any], list[int]]:
    """Return the distinct labels in the order of their first appearance, and each label's place among them."""
    places: dict[Any, int] = {}
    codes = [places.setdefault(label, len(places)) for label in labels]
    return list(places), codes


@dataclass(frozen=True, eq=False)
class Record:
    """The counts of some runs, which measured from the period `burn_in` on; and what each run has `used`."""

    problem: Problem
    tally: Tally
    used: Array
    burn_in: int

    @cached_property
    def uses(self) -> Array:
        """The mean of each constraint's use, by measured period."""
        return self.tally.moments[self.burn_in :, 0] / len(self.used)

    @cached_property
    def outcome(self) -> Outcome:
        """Each limit with its mean: by period over a horizon, and else over time."""
        problem, limits, runs, periods = self.problem, self.problem.limits, len(self.used), len(self.uses)
        low, high = (side[:periods] for side in limits.sides())
        high[:, 0] = limits.budgets[:periods]
        if problem.criterion.axes:
            mean, squares = self.uses.copy(), self.tally.moments[:, 1] / runs
            for k, pooled in limits.pooled.items():
                means = self.used[:, SO_FAR, k] * np.abs(pooled.weights).max()
                mean[0, k], squares[0, k] = means.mean(), (means**2).mean()
                if pooled.weights[periods:].any():  # the runs stopped before it could be judged
                    mean[0, k] = np.nan
        else:
            means = self.used[:, MEASURED] / (problem.criterion.first_weight(periods) * problem.elapsed(periods))
            mean, squares = means.mean(axis=0)[None], (means**2).mean(axis=0)[None]
        variance = np.where(squares - mean**2 > 1e-14 * squares, squares - mean**2, 0)
        return Outcome(low, high, mean, np.sqrt(variance / (runs - 1 or np.nan)))

    def misses(self) -> Iterator[str]:
        """Yield words for each limit on average that the runs clearly miss."""
        outcome, limits = self.outcome, self.problem.limits
        clear = outcome.excess - 3 * outcome.stderr - _TOLERATED * np.abs(outcome.mean)
        for k in limits.on_average:
            if clear[line := int(np.nan_to_num(clear[:, k], nan=-np.inf).argmax()), k] > 0:
                mean, error = outcome.mean[line, k], outcome.stderr[line, k]
                yield f"{limits.describe(k, line)}, with a mean of {mean:.4g} ± {error:.2g}"

    def limits_table(self) -> dict[str, Any]:
        """Return each limit by name. One that each period has for itself is shown in its worst."""
        outcome, limits, every = self.outcome, self.problem.limits, np.arange(len(self.problem.uses))
        low, high = limits.low[: len(self.uses)], limits.high[: len(self.uses)]
        worst = np.maximum(self.uses - high, low - self.uses).argmax(axis=0)
        line = np.where(np.isin(every, list(limits.pooled)), 0, np.minimum(worst, len(outcome.low) - 1))
        titles = "at_least", "at_most", "mean", "stderr"
        columns = {title: table[line, every] for title, table in zip(titles, outcome, strict=True)}
        return {"name": self.keys, **columns, "worst_period": worst}

    def history_table(self) -> dict[str, Any]:
        """Return the mean cost, and each constraint's mean use, by period."""
        cost = self.counts @ self.problem.kinds.cost.ravel()[self.cells[1]]
        return {"period": np.arange(len(cost)), "cost": cost, **dict(zip(self.keys, self.uses.T, strict=True))}

    def census_table(self) -> dict[str, Any]:
        """Return the mean number of projects by period, bandit, state and gear."""
        problem, (project, pair), periods = self.problem, self.cells, len(self.uses)
        require_memory(150 * self.counts.size, f"A census of {self.counts.size:,} lines", "Run fewer periods.")
        gears = problem.kinds.cost.shape[1]
        state, gear = np.divmod(pair - problem.first_row[project] * gears, gears)
        keys = np.c_[problem.entry[project], state, gear]  # the kinds of one entry are counted together
        _, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        counts = np.zeros((len(first), periods))
        np.add.at(counts, place.ravel(), self.counts.T)
        listed = list(zip(project[first].tolist(), *keys[first].T.tolist(), strict=True))
        labels: dict[str, Any] = {
            "project": [problem.names[entry] if problem.names else entry for _, entry, _, _ in listed],
            **({"group": self.groups[project[first]]} if problem.groups else {}),
            "state": [problem.labels(one).states[j] for one, _, j, _ in listed],
            "gear": [problem.labels(one).gears[a] for one, _, _, a in listed],
        }
        columns = {title: np.tile(np.fromiter(column, object, len(first)), periods) for title, column in labels.items()}
        return {"period": np.repeat(np.arange(periods), len(first)), **columns, "count": counts.T.ravel()}

    def by_group(self) -> Condition:
        """Return the counts and the spending of each group. Over a dozen bandits without groups count as one."""
        problem, (project, pair) = self.problem, self.cells
        groups = self.groups[project] if problem.groups or len(problem.ends) <= _MOST_GROUPS else ["all"] * len(pair)
        rows, labels = pair // problem.kinds.cost.shape[1], cache(lambda one: problem.labels(one).states)
        places = zip(project.tolist(), (rows - problem.first_row[project]).tolist(), strict=True)
        states = list(map(cache(plain_state), (labels(one)[state] for one, state in places)))
        (group_names, group), (state_names, state) = _coded(groups), _coded(states)
        counts = np.zeros((len(group_names), len(state_names), len(self.uses)))
        spending = np.zeros_like(counts[:, 0])
        np.add.at(counts, (group, state), self.counts.T)
        np.add.at(spending, group, (self.counts * problem.kinds.resource.ravel()[pair]).T)
        return Condition(group_names, state_names, counts, spending)

    @cached_property
    def groups(self) -> Array:
        """Each project's group; or, in a fleet without groups, the name of its bandit."""
        problem = self.problem
        groups = np.fromiter(problem.names or range(len(problem.ends)), object, len(problem.ends))[problem.entry]
        for name, projects in (problem.groups or {}).items():
            groups[projects] = name
        return groups

    @cached_property
    def counts(self) -> Array:
        """The mean number of projects, by measured period and by each of the `cells`."""
        return self.tally.census[self.burn_in :, self._every_cell[2]] / len(self.used)

    @property
    def cells(self) -> tuple[Array, Array]:
        """For each cell whose state has its gear: one of its projects, and its row times the gears plus its gear."""
        project, pair, exists = self._every_cell
        return project[exists], pair[exists]

    @cached_property
    def _every_cell(self) -> tuple[Array, Array, Array]:
        examples, gears = cohorts_of(self.problem)[0], self.problem.kinds.cost.shape[1]
        project = np.repeat(examples, self.problem.sizes[examples] * gears)
        pair = np.arange(len(project)) - self.tally.cells[project]
        return project, pair, self.problem.kinds.available.ravel()[pair]

    @property
    def keys(self) -> list[str]:
        """The user's name for each constraint."""
        return list(self.problem.limits.keys or ["budget", *self.problem.limits.names[1:]])
