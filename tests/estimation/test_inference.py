"""Gaps, intervals and draws, against a general optimiser and against the models that made the logs."""

from functools import reduce
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import softmax

import mgbopt as mg

from logs import COST, TRUTH, alike, coverage, simulated

pytestmark = pytest.mark.filterwarnings("ignore::mgbopt.ModelWarning")


def partly_seen(units, periods, unseen, seed=0):
    rng = np.random.default_rng(seed)
    log = simulated(alike(TRUTH, units), periods, rng)
    return log.assign(state=log.state.astype("Int64").mask(rng.random(len(log)) < unseen))


def log_likelihood(rows, spans):
    return sum(np.log(reduce(np.matmul, rows[list(gears)])[start, end]) * n for (start, gears, end), n in spans.items())


def test_no_rows_are_likelier_than_the_estimate():
    log, spans = partly_seen(150, 5, 0.4), {}
    for _, own in log.groupby("unit"):
        seen = np.flatnonzero(own.state.notna())
        for first, last in pairwise(seen):
            key = own.state.iloc[first], tuple(own.action.iloc[first:last]), own.state.iloc[last]
            spans[key] = spans.get(key, 0) + 1
    best = minimize(lambda x: -log_likelihood(softmax(x.reshape(2, 3, 3), axis=2), spans), np.log(TRUTH).ravel())
    ours = np.asarray(mg.estimate(log, COST, step=1).bandit.transitions)
    assert log_likelihood(ours, spans) > -best.fun - 1e-3
    assert np.abs(ours - softmax(best.x.reshape(2, 3, 3), axis=2)).max() < 0.005
    assert log_likelihood(TRUTH, spans) < -best.fun - 1  # so the comparison can fail


def test_with_most_states_unseen_the_estimate_converges():
    fits = [mg.estimate(partly_seen(units, 20, 0.7), COST, step=1) for units in (200, 20_000)]
    few, many = (np.abs(fit.bandit.transitions - TRUTH).max() for fit in fits)
    assert many < min(few / 4, 0.01)


def test_rows_that_are_missing_count_as_rows_without_a_state_do():
    log = partly_seen(100, 12, 0.5)
    log = log.assign(action=log.action * log.state.notna())
    blank, missing = mg.estimate(log, COST, step=1), mg.estimate(log.dropna(), COST, step=1, between=0)
    assert np.allclose(blank.bandit.transitions, missing.bandit.transitions)
    assert not np.allclose(blank.bandit.transitions, mg.estimate(log.dropna(), COST, step=1).bandit.transitions)


@pytest.mark.parametrize(
    ("states", "kind", "logs", "options"),
    [
        (3, "nudged", 150, {}),
        (5, "renewed", 60, {"is_told": False}),
        (5, "renewed", 100, {"units": 15}),  # most of these logs have no death after a renewal in some state
        (5, "dense", 40, {"unseen": 0.5, "draws": 1000}),
    ],
)
def test_intervals_cover_in_models_with_deaths(states, kind, logs, options):
    assert 0.85 <= coverage(states, kind, logs, **{"draws": 200} | options) <= 0.96


def test_the_prior_does_not_swamp_a_large_model():
    assert 0.8 <= coverage(40, "nudged", 4, draws=100) <= 0.98


@pytest.mark.parametrize("by", ["unit", "pooled"])
@pytest.mark.parametrize("unseen", [0, 0.5])
def test_draws_are_seeded_and_scatter_around_the_estimate(by, unseen):
    fit = mg.estimate(partly_seen(20, 30, unseen), COST, step=1)
    drawn = np.array([fit.fleet(5, by, sample=seed)[0].transitions for seed in (0, *range(60))])
    assert (drawn[0] == drawn[1]).all()
    assert (drawn[1:].std(axis=0)[fit.bandit.transitions > 0] > 0.005).all()
    assert np.abs(drawn[1:].mean(axis=0) - fit.fleet(5, by)[0].transitions).max() < 0.06


def test_draws_try_an_action_that_was_never_seen():
    log = partly_seen(20, 30, 0)
    fit = mg.estimate(log.assign(action=log.action * (log.state < 2)), COST)
    indices = np.array([mg.compute_index(fit.fleet(5, "pooled", sample=seed)[0]).values[2, 0] for seed in range(40)])
    assert mg.compute_index(fit.bandit).values[2, 0] == 0
    assert (indices > 0.5).sum() > 5
