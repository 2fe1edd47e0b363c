import numpy as np
import pytest
import scipy.sparse as sp

import mgbopt as mg

from oracle import advantages
from samples import in_floats, random_dense, tied_model


@pytest.mark.parametrize("seed", range(30))
def test_marginal_metrics_match_rational_arithmetic(seed):
    model = tied_model(seed)
    bandit = in_floats(model)
    if seed % 2:
        bandit = bandit.replace(transitions=[sp.csr_array(matrix) for matrix in bandit.transitions])
    policy = np.random.default_rng(seed).integers(0, bandit.top_policy + 1)
    metrics, lines = mg.evaluate(bandit, policy), advantages(model, policy.tolist())
    for state, gear in lines:
        if gear:
            cost, resource = np.array(lines[state, gear], float) - np.array(lines[state, gear - 1], float)
            assert metrics.f[state, gear - 1] == pytest.approx(-cost, abs=1e-9)
            assert metrics.g[state, gear - 1] == pytest.approx(resource, abs=1e-9)
    assert np.isnan(metrics.m[~bandit.controllable]).all()


@pytest.mark.parametrize("discount", [0.8, 1])
def test_totals_and_occupancy_match_the_chain_stepped_forward(discount):
    bandit, weights = random_dense(5, 3, discount), np.random.default_rng(1).dirichlet(np.ones(3), 5)
    metrics = mg.evaluate(bandit, weights, start=2)
    where, occupancy = np.eye(5)[2], np.zeros((5, 3))
    for period in range(300):
        pairs = where[:, None] * weights
        occupancy = pairs if discount == 1 else occupancy + discount**period * pairs
        where = np.einsum("ja,ajk->k", pairs, bandit.transitions)
    np.testing.assert_allclose(metrics.occupancy, occupancy)
    assert metrics.F[2] == metrics.total_cost == pytest.approx((occupancy * bandit.cost).sum())
    assert metrics.G[2] == metrics.total_resource == pytest.approx((occupancy * bandit.resource).sum())


@pytest.mark.parametrize(
    ("policy", "start", "message"),
    [
        ([0, 1], None, "one gear for each of the 3"),
        ([0, 2, 0], None, "state 1 gear 2"),
        ([0, 0.5, 0], None, "gear 0.5"),
        (np.ones((3, 2)), None, "sum to 1"),
        ([0, 0, 0], 3, "no state at position 3"),
        ([0, 0, 0], "worn", "no state 'worn'"),
        ([0, 0, 0], [1, 1, 0], "sum to 1"),
    ],
)
def test_bad_policy_or_start(policy, start, message):
    with pytest.raises(mg.ModelError, match=message):
        mg.evaluate(random_dense(3, 2, 0.9), policy, start)
