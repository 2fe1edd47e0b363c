"""Empirical Bayes for rows of probabilities.

The units' true rows for one state and gear are taken to be Dirichlet, with their parent's row as the mean. Its
concentration is then the number of observations that the parent counts for, and is fitted by the marginal likelihood.
"""

from functools import cached_property

import numpy as np

from mgbopt.bandit.model import Bandit
from mgbopt.estimation.gaps import add_expected
from mgbopt.estimation.posterior import Evidence, dirichlet
from mgbopt.support.types import Array

_WEIGHTS = np.geomspace(0.25, 4096, 57)
_SPREAD = 1.0  # of the logarithm of one row's weight, around that of all rows


class Members:
    """The `[member][gear][state][next]` rows of the "pooled" model, of each "group" and of each "unit".

    The weights are fitted to the moves that were seen. Those over gaps count as the pooled model expects them.
    """

    def __init__(self, pooled: Bandit, evidence: Evidence, table: Array, group_of: Array, groups: int) -> None:
        self._pooled, self._evidence, self._table = pooled, evidence, table
        self._group_of, self._groups, self._means = group_of, groups, {"pooled": np.asarray(pooled.transitions)[None]}
        self._weights: dict[str, Array] = {}

    @property
    def unit_weights(self) -> Array:
        """The weight of the level above in each unit's rows, as `[gear][state]`."""
        return self._weights_of("unit")

    def mean(self, level: str) -> Array:
        """Return the mean of the members' posterior."""
        if level not in self._means:
            rows = self._shapes(level, self.mean(self._above(level)))
            rows /= (rows @ np.ones(rows.shape[3]))[..., None]
            self._means[level] = self._evidence.structure.completed(rows, self._evidence.counts)
        return self._means[level]

    def draw(self, level: str, seed: int) -> Array:
        """Return a draw from the members' posterior, given a draw of the level above."""
        rng = np.random.default_rng([seed, len(level)])
        if level == "pooled":
            return self._evidence.draws(1, rng)
        shapes = self._shapes(level, self.draw(self._above(level), seed))
        return self._evidence.structure.settled(dirichlet(shapes, rng))

    def _above(self, level: str) -> str:
        return "group" if level == "unit" and self._groups else "pooled"

    def _parent_of(self, level: str) -> Array:
        return self._group_of if level == "unit" else np.zeros(self._groups, dtype=np.int64)

    def _shapes(self, level: str, parents: Array) -> Array:
        shapes = (self._weights_of(level)[..., None] * parents)[self._parent_of(level)]
        shapes += self._usable(level, self._with_spans)
        return shapes

    def _weights_of(self, level: str) -> Array:
        if level not in self._weights:
            parents = self.mean(self._above(level))
            self._weights[level] = _fitted_weights(self._usable(level, self._table), parents, self._parent_of(level))
        return self._weights[level]

    def _usable(self, level: str, by_unit: Array) -> Array:
        """Return the counts without those of gears that the model does not have, whose rows are another gear's."""
        counts, has = by_unit, self._pooled.available.T[..., None]
        if level == "group":
            counts = np.zeros((self._groups, *by_unit.shape[1:]), dtype=by_unit.dtype)
            np.add.at(counts, self._group_of, by_unit)
        counts = self._evidence.structure.shared(counts)
        return counts if has.all() else counts * has

    @cached_property
    def _with_spans(self) -> Array:
        if not len((spans := self._evidence.spans).start):
            return self._table
        table, rows = self._table.astype(float), self._evidence.structure.frequencies(self._evidence.counts)
        add_expected(spans, np.ones(len(spans.start)), self._evidence.structure.over_spans(rows), table)
        return table


def _fitted_weights(counts: Array, parents: Array, parent_of: Array) -> Array:
    """Return the `[gear][state]` weights that fit whole `[member][gear][state][next]` counts best."""
    totals = counts.sum(axis=3)
    rows = [np.s_[:, gear, state] for gear, state in np.ndindex(totals.shape[1:])]
    likelihoods = np.array([_likelihoods(counts[row], totals[row], parents[row], parent_of) for row in rows])
    logs = np.log(_WEIGHTS)
    common = logs[(likelihoods.sum(axis=0) + 1e-9 * logs).argmax()]  # where nothing tells members apart, they are alike
    return _WEIGHTS[(likelihoods - ((logs - common) / _SPREAD) ** 2 / 2).argmax(axis=1)].reshape(totals.shape[1:])


def _likelihoods(counts: Array, totals: Array, parents: Array, parent_of: Array) -> Array:
    """Return, for each weight, the log-likelihood of one row's `[member][next]` counts.

    Equal counts are evaluated once.
    """
    from scipy.special import gammaln

    def rising(keys: Array, size: int, shares: Array) -> Array:
        distinct, repeats = np.unique(keys, return_counts=True)
        place, steps = divmod(distinct, size)
        starts = _WEIGHTS[:, None] * shares[place]
        return (gammaln(starts + steps) - gammaln(starts)) @ repeats

    size, (member, to) = int(totals.max()) + 1, np.nonzero(counts)
    cells = (parent_of[member] * counts.shape[1] + to) * size + counts[member, to]
    return rising(cells, size, parents.ravel()) - rising(totals, size, np.ones(1))
