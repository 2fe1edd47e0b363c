"""The fast code is held to the paper in plain NumPy."""

import numpy as np
import pytest

import mgbopt as mg
from mgbopt import paper


def draw(seed, gears=None, discount=None):
    rng = np.random.default_rng(seed)
    states, gears = rng.integers(2, 8), gears or rng.integers(2, 5)
    p = rng.dirichlet(np.full(states, rng.choice([0.3, 2])), (gears, states))
    h, q = rng.normal(size=(states, gears)), rng.uniform(0.2, 1, (states, gears)).cumsum(axis=1)
    project = paper.Project(p, h, q, discount or rng.choice([0.5, 0.9, 0.99]))
    return project, mg.Bandit(p, h, q, discount=project.beta)


@pytest.mark.parametrize("seed", range(20))
def test_metrics(seed):
    project, bandit = draw(seed)
    policy = np.random.default_rng(seed).integers(project.h.shape[1], size=len(project.h))
    (F, G, f, g), fast = paper.metrics(project, policy), mg.evaluate(bandit, policy)
    for ours, theirs in ((F, fast.F), (G, fast.G), (f.diagonal(1, 1, 2), fast.f), (g.diagonal(1, 1, 2), fast.g)):
        assert theirs == pytest.approx(ours)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("rising", [False, True])
def test_algorithm_1(seed, rising):
    project, bandit = draw(seed, discount=0.1)  # so that marginal resources are positive
    family = mg.families.thresholds() if rising else mg.families.unrestricted()
    index, _ = paper.downshift(project, lambda policy: not rising or (np.diff(policy) >= 0).all())
    assert mg.downshift(bandit, family).values == pytest.approx(index)


@pytest.mark.parametrize("seed", range(60))
def test_the_path_and_the_verdict(seed):
    project, bandit = draw(seed)
    (prices, policies), result = paper.path(project), mg.compute_index(bandit)
    assert result.breakpoints == pytest.approx(prices)
    between = [prices[0] - 1, *np.convolve(prices, [0.5, 0.5], "valid"), prices[-1] + 1]
    assert [result.policy(price).tolist() for price in between] == [policy.tolist() for policy in policies]
    rises = (np.diff(policies, axis=0) > 0).any()
    every_gear = len(prices) == project.h.size - len(project.h)
    assert result.verdict == ("not_indexable" if rises else "indexable" if every_gear else "monotone")


@pytest.mark.parametrize("seed", range(20))
def test_the_dual_bound(seed):
    projects, bandits = zip(*(draw(10 * seed + k, discount=0.9) for k in range(4)), strict=True)
    budget = sum(project.q[:, 0].max() for project in projects) + seed / 10
    fast = mg.dual_bound(mg.Fleet(bandits, budget), [1, 0, 1, 0])
    assert (fast.value, fast.price) == pytest.approx(paper.dual_bound(projects, [1, 0, 1, 0], budget))


@pytest.mark.parametrize("seed", range(20))
def test_algorithm_2(seed):
    projects, bandits = zip(*(draw(10 * seed + k, discount=0.1) for k in range(6)), strict=True)
    budget = sum(project.q[:, 0].max() for project in projects) + seed / 10
    indices = [mg.compute_index(bandit).values for bandit in bandits]
    states = np.random.default_rng(seed).integers(2, size=6).tolist()
    gears = paper.downshift_policy(projects, indices, states, budget)
    assert mg.allocate(mg.Fleet(bandits, budget), states).tolist() == gears
