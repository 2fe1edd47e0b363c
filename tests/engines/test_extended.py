"""The double-double engines on their own, against fractions and wide floats.

As a program it counts their outcomes on hard models: `python tests/engines/test_extended.py FIRST_SEED END`.
"""

import sys
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest

import mgbopt as mg
from benchmarks.common import shapes
from mgbopt.bandit.rationals import span_of
from mgbopt.bandit.tolerances import WIDE_SPAN
from mgbopt.engines.extended import arithmetic
from mgbopt.engines.extended.engine import ExtendedEngine
from mgbopt.engines.extended.series import ExtendedSeriesEngine
from mgbopt.engines.series.engine import SeriesEngine
from mgbopt.engines.wide import WideEngine
from mgbopt.index.result import VERDICTS
from mgbopt.index.routes.facts import Facts
from mgbopt.index.walk.drivers import walk_limit, walk_path
from mgbopt.index.walk.state import verdict_of
from mgbopt.support.compilation import kernel

import rational_path
from hard_models import bandit_of, hard_model, is_close
from samples import in_floats, tied_model


def extended_walk(bandit):
    start = np.full(bandit.n_states, 1 / bandit.n_states)
    if bandit.discount == 1:
        return walk_limit(ExtendedSeriesEngine(bandit, start))
    return walk_path(ExtendedEngine(bandit, start))


def outcome_of(seed):
    model, cost_unit, resource_unit = hard_model(seed)
    bandit, truth = bandit_of(model, cost_unit, resource_unit), rational_path.truth(model)
    walk = extended_walk(bandit)
    verdict, values = VERDICTS[verdict_of(walk.status)], np.array(truth.values, dtype=float) * cost_unit / resource_unit
    if verdict == "undecided" or walk.status.imprecise:
        return "left to a surer engine"
    if verdict in truth.verdicts and is_close(walk.values, values):
        return "right"
    # The result says so when it takes differences at the level of rounding for ties in such a model.
    return "rests on a tie" if walk.status.rests_on_tie and span_of(bandit) > WIDE_SPAN else "wrong"


def test_hard_models_are_right_or_left_in_doubt():
    outcomes = Counter(map(outcome_of, range(250)))
    assert (outcomes["wrong"], outcomes["right"] > 165) == (0, True)


def test_ties_between_written_numbers_stay_ties():
    for seed in range(150):
        bandit = in_floats(tied_model(seed))
        walk, exact = extended_walk(bandit), mg.compute_index(bandit, exact=True)
        assert (VERDICTS[verdict_of(walk.status)], is_close(walk.values, exact.values)) == (exact.verdict, True), seed


@pytest.mark.parametrize("discount", [0.99999, 1])
@pytest.mark.parametrize("shape", shapes.SHAPES)
def test_every_shape_against_wide_floats(shape, discount):
    bandit = shapes.model(shape, 20, discount)
    facts = Facts(bandit, np.full(20, 1 / 20))
    sure = facts.analysis, facts.model
    if discount == 1:
        right = walk_limit(SeriesEngine(bandit, facts.start, *sure, 256))
    else:
        right = walk_path(WideEngine(bandit, facts.start, *sure[::-1], 256))
    walks = [extended_walk(bandit)]
    if discount == 1 and shape not in ("rested", "absorbing"):
        walks.append(walk_path(ExtendedEngine(bandit, facts.start)))
    for walk in walks:
        assert verdict_of(walk.status) == verdict_of(right.status)
        np.testing.assert_allclose(walk.values, right.values.astype(float), 1e-12)
        for name in ("cost", "resource"):
            np.testing.assert_allclose(walk.points[name], right.points[name].astype(float), 1e-12, 1e-15)


@pytest.mark.parametrize(("shape", "discount"), [("rested", 0.99999), ("rested", 1), ("two clusters", 1)])
def test_large_models_need_no_interpreter(shape, discount):
    assert mg.compute_index(shapes.model(shape, 200, discount)).engine == "extended"


def test_a_large_rested_arm_gets_its_gittins_index():
    """By Katehakis and Veinott's elimination, of the states in their order."""
    bandit = shapes.model("rested", 150, 1)
    rows, saved, periods = bandit.transitions[1].copy(), 1 - bandit.cost[:, 1], np.ones(150)
    left, index = list(range(150)), np.empty(150)
    while left:
        best = left.pop(np.argmax(saved[left] / periods[left]))
        index[best] = saved[best] / periods[best]
        shares = rows[left, best] / rows[best, left].sum()
        saved[left] += shares * saved[best]
        periods[left] += shares * periods[best]
        rows[left] += np.outer(shares, rows[best])
    np.testing.assert_allclose(mg.compute_index(bandit).values[:, 0], index, 1e-11)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_the_audit_rejects_a_spoilt_tableau(discount):
    bandit, start = shapes.model("dense", 40, discount), np.full(40, 1 / 40)
    engine = ExtendedEngine(bandit, start)
    engine.reset(bandit.top_policy)
    assert engine.tableau.is_sound()
    engine.tableau.current.entries[1, 3, 5] += 1e-18
    engine.shift(3)
    engine.audit()
    assert not engine.reliable


def _operations(left, right):
    return arithmetic.add(left, right), arithmetic.multiply(left, right), arithmetic.divide(left, right)


def test_the_compiled_arithmetic_has_thirty_digits():
    rng, operations = np.random.default_rng(0), kernel(_operations)
    for high, low in zip(rng.random((200, 2)) + 0.1, rng.normal(size=(200, 2)) * 1e-18, strict=True):
        left, right = (Fraction(high[k]) + Fraction(low[k]) for k in range(2))
        found = operations((high[0], low[0]), (high[1], low[1]))
        for parts, exact in zip(found, (left + right, left * right, left / right), strict=True):
            assert abs(sum(map(Fraction, parts)) / exact - 1) < 1e-30


if __name__ == "__main__":
    outcomes = {seed: outcome_of(seed) for seed in range(int(sys.argv[1]), int(sys.argv[2]))}
    print(dict(Counter(outcomes.values())), [seed for seed, outcome in outcomes.items() if outcome == "wrong"])
