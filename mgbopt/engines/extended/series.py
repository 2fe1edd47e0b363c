"""The series of `engines/series` on the extended tableau: a step takes time in N², however many classes there are.

The tableau is that of the chain which stops at a reference state in each closed class. Each term is one product with
it.
"""

from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.chain.structure import class_labels, policy_rows
from mgbopt.bandit.model import Bandit, stacked_rows
from mgbopt.bandit.tolerances import own_error
from mgbopt.engines.extended.arithmetic import Long, add, divide, multiply, subtract
from mgbopt.engines.extended.classes import Graph, change_gear
from mgbopt.engines.extended.engine import ROUNDING
from mgbopt.engines.extended.kernels import (
    START,
    STOP,
    TIME,
    Tableau,
    add_totals,
    at,
    dot,
    error_share,
    largest_size,
    put,
    read_difference,
)
from mgbopt.engines.extended.tableau import ExtendedTableau, update_seconds
from mgbopt.engines.series.engine import allocate_expansion, term_count
from mgbopt.engines.series.kernels import BIAS, GAIN, Expansion
from mgbopt.support.compilation import routine, shared
from mgbopt.support.types import Array

_FEWER_TERMS = (2, 3)  # tried first, as each term takes as long as the last


def extended_series_seconds(bandit: Bandit) -> float:
    """Return a rough estimate of a walk's time."""
    return 4e-3 + (bandit.n_states + 6 * int(bandit.top_policy.sum())) * update_seconds(bandit)


class ExtendedSeries(NamedTuple):
    """What the walk reads of a `Series`; the tableau; and scratch space.

    Attributes:
        charges: the model's `[part][cost or resource][column]`.
        values: `[part][2][state]`: one term of the policy's values; `means` has those of the classes, at the reference
            states.
        onward: `[part][2][column]`: their expectation after each gear.
        visits: `[part][1][state]`: those between two to a reference state.
    """

    available: Array
    policy: Array
    cost: Expansion
    resource: Expansion
    unit: float
    tableau: Tableau
    graph: Graph
    charges: Array
    values: Array
    means: Array
    onward: Array
    visits: Array


class ExtendedSeriesEngine:
    """This engine follows the limit in double-doubles. It starts with few terms, and takes more if they leave a tie."""

    is_compiled = True

    def __init__(self, bandit: Bandit, start: Array) -> None:
        self.bandit, self._tableau, count = bandit, ExtendedTableau(bandit, start), bandit.n_states
        self.step_seconds, most = 6 * update_seconds(bandit), term_count(count)
        self._term_counts = [*(terms for terms in _FEWER_TERMS if terms < most), most]
        rows, policy = stacked_rows(bandit), bandit.top_policy
        matrix = policy_rows(bandit, policy)
        labels, by_inflow = class_labels(matrix), np.argsort(-matrix.sum(axis=0), kind="stable")
        found, first = np.unique(labels[by_inflow], return_index=True)
        self._is_regular = self._tableau.factor(policy, np.setdiff1d(by_inflow, by_inflow[first[found >= 0]]).tolist())
        scratch = np.empty(count, dtype=np.int64), np.zeros(count, dtype=bool)
        self._graph = Graph(rows.indptr.astype(np.int64), rows.indices.astype(np.int32), policy, *scratch)
        self.add_terms()

    @property
    def has_all_terms(self) -> bool:
        """Whether a tie in all of its terms is taken as exact."""
        return not self._term_counts

    def add_terms(self) -> None:
        """Lay out a new `series`, with more terms."""
        bandit, model, terms = self.bandit, self._tableau.model, self._term_counts.pop(0)
        expansions = [allocate_expansion(bandit.n_states, bandit.n_gears, terms) for _ in range(2)]
        expansions[0].table[:], expansions[1].table[:] = bandit.cost, bandit.resource
        vectors = *np.zeros((2, 2, 2, bandit.n_states)), np.zeros_like(model.totals), np.zeros((2, 1, bandit.n_states))
        given = bandit.available.copy(), bandit.top_policy, expansions[0], expansions[1], ROUNDING
        self.series = ExtendedSeries(*given, self._tableau.current, self._graph, model.totals, *vectors)

    def is_sound(self) -> bool:
        """Return whether the tableau still solves the model's own equations."""
        return self._is_regular and self._tableau.is_sound()

    def arithmetic(self) -> AbstractContextManager[object]:
        """Return an empty context, as double-doubles need none."""
        return nullcontext()


def fill_terms(series: Any) -> bool:
    """Bring the tableau to the policy, and compute every series. Return False if rounding hides them."""
    tableau, values, count = series.tableau, series.values, len(series.policy)
    for state in range(count):
        gear = series.policy[state]
        if gear != series.graph.gears[state] and not change_gear(tableau, series.graph, state, gear):
            return False
        for line in range(2):
            put(values, line, state, at(series.charges, line, gear * count + state))
    share = error_share(tableau)
    errors = share * largest_size(series.charges[0, 0]), share * largest_size(series.charges[0, 1])
    series.onward[:] = 0.0
    gains = _remove_means(series)
    _record_gains(series, gains, errors)
    for term in range(series.cost.terms.shape[1]):
        if term != GAIN:
            growth = tableau.counters.growth if term > BIAS else 1.0
            if term == BIAS:
                _sum_excess(series, gains)
            else:
                _sum_negated(series)
            cost_error = growth * errors[0] + share * largest_size(values[0, 0])
            errors = cost_error, growth * errors[1] + share * largest_size(values[0, 1])
            _remove_means(series)
        _price_term(series, series.cost, 0, term, errors[0])
        _price_term(series, series.resource, 1, term, errors[1])
    return True


@shared
def _record_gains(series: ExtendedSeries, gains: tuple[Long, Long], errors: tuple[float, float]) -> None:
    for line in range(2):
        total = (series.resource if line else series.cost).total
        total[0] = subtract(gains[line], at(series.onward, line, START))[0]
        total[1] = errors[line] + ROUNDING * (abs(total[0]) + abs(series.onward[0, line, START]))


@shared
def _sum_excess(series: ExtendedSeries, gains: tuple[Long, Long]) -> None:
    """Sum the charges less the gains until a reference state.

    The tableau has that already, but for the gains' differences.
    """
    tableau, onward = series.tableau, series.onward
    for line in range(2):
        for state in range(len(series.policy)):
            put(series.means, line, state, at(onward, line, tableau.column_of[state]))
        for column in range(onward.shape[2]):
            periods = subtract(at(tableau.totals, TIME, column), at(series.charges, TIME, column))
            later = subtract(at(tableau.totals, line, column), at(series.charges, line, column))
            put(onward, line, column, subtract(later, multiply(gains[line], periods)))
    _sum_until_references(series, series.means)


@shared
def _sum_negated(series: ExtendedSeries) -> None:
    series.onward[:] = 0.0
    for place in np.ndindex(series.values.shape):
        series.values[place] = -series.values[place]
    _sum_until_references(series, series.values)


@routine
def _sum_until_references(series: ExtendedSeries, charges: Array) -> None:
    """Add these charges' totals to `onward`, and that to the values."""
    values, column_of = series.values, series.tableau.column_of
    for state in range(len(column_of)):
        if column_of[state] == STOP:
            values[:, :, state] = 0.0
    add_totals(series.tableau, charges, series.onward)
    for state in range(len(column_of)):
        for line in range(2):
            put(values, line, state, add(at(values, line, state), at(series.onward, line, column_of[state])))


@routine
def _remove_means(series: ExtendedSeries) -> tuple[Long, Long]:
    """Take each state's long-run mean off the values, and its expectation off `onward`.

    Means are measured from the first class's, so that classes which agree with it cost nothing more. Returns that one.
    """
    values, means, column_of, count = series.values, series.means, series.tableau.column_of, len(series.policy)
    means[:], common, is_first = 0.0, ((0.0, 0.0), (0.0, 0.0)), True
    for reference in range(count):
        if column_of[reference] == STOP:
            of_class = _class_means(series, reference)
            common, is_first = of_class if is_first else common, False
            for line in range(2):
                put(means, line, reference, subtract(common[line], of_class[line]))
    for state in range(count):
        for line in range(2):  # so that adding the new `onward` leaves only its change
            put(values, line, state, subtract(at(values, line, state), at(series.onward, line, column_of[state])))
    add_totals(series.tableau, means, series.onward)
    for state in range(count):
        for line in range(2):
            change = add(at(series.onward, line, column_of[state]), subtract(at(means, line, state), common[line]))
            put(values, line, state, add(at(values, line, state), change))
    return common


@shared
def _class_means(series: ExtendedSeries, reference: int) -> tuple[Long, Long]:
    graph, values, visits = series.graph, series.values, series.visits
    column, periods = series.policy[reference] * len(series.policy) + reference, (0.0, 0.0)
    if graph.start[column + 1] == graph.start[column] + 1 and graph.next_state[graph.start[column]] == reference:
        return at(values, 0, reference), at(values, 1, reference)
    read_difference(series.tableau, column, STOP, visits, 0)  # the reference state's own entry is the one return to it
    for state in range(len(series.policy)):
        periods = add(periods, at(visits, 0, state))
    return divide(dot(visits, 0, values, 0), periods), divide(dot(visits, 0, values, 1), periods)


@routine
def _price_term(series: ExtendedSeries, expansion: Expansion, line: int, term: int, error: float) -> None:
    (count, gears), table = series.available.shape, expansion.table
    for state in range(count):
        current = series.policy[state]
        for gear in range(gears):
            new, old, given = gear * count + state, current * count + state, 0.0
            change = subtract(at(series.onward, line, new), at(series.onward, line, old))
            if term == BIAS:
                change = add(change, subtract(at(series.charges, line, new), at(series.charges, line, old)))
                given = own_error(table[state, gear], table[state, current], 0.0)
            expansion.terms[state * gears + gear, term] = -change[0] if term == GAIN else change[0]
            expansion.error[state * gears + gear, term] = error + given + ROUNDING * abs(change[0])
