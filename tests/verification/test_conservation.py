from dataclasses import replace

import numpy as np
import pytest

import mgbopt as mg
from mgbopt import conservation

from samples import dense_transitions, named_case, random_dense


def model_and_policy(seed):
    rng = np.random.default_rng(seed)
    bandit = random_dense(4, 3, [0.5, 0.9, 1][seed % 3], seed)
    bandit = bandit.replace(resource=rng.uniform(1, 2, (4, 3)).cumsum(axis=1), controllable=[seed % 2, 1, 1, 1])
    return bandit, rng.dirichlet(np.ones(3), 4), rng.dirichlet(np.ones(4)), rng


@pytest.mark.parametrize("seed", range(24))
def test_identities_hold_for_randomised_policies(seed):
    bandit, policy, start, rng = model_and_policy(seed)
    metrics, top = mg.evaluate(bandit, policy, start), mg.evaluate(bandit, bandit.top_policy, start)
    modified = conservation.modified_costs(bandit)
    assert not modified[:, -1].any()
    assert (modified * metrics.occupancy).sum() == pytest.approx(metrics.total_cost - top.total_cost)
    if bandit.discount < 1:  # the paper's definition, as written
        flows = np.eye(4) - bandit.discount * dense_transitions(bandit)
        np.testing.assert_allclose(
            modified, bandit.cost - (flows @ np.linalg.solve(flows[-1], bandit.cost[:, -1])).T, atol=1e-12
        )
    for identity in conservation.decompose(bandit, policy, [0, 1, *rng.integers(0, 3, 2)], start):
        assert identity.residual == pytest.approx(0, abs=1e-10)
        assert min(abs(identity.lower), abs(identity.higher)) > 1e-6
    chain = mg.downshift(bandit, mg.families.thresholds())
    if np.isnan([step.mpi for step in chain.steps]).any():
        assert seed in (4, 14)
        with pytest.raises(mg.ModelError, match="no MPI"):
            conservation.rebuilt_cost(bandit, policy, chain)
        return
    for price in (0, 0.7):
        expected = metrics.total_cost + price * metrics.total_resource
        assert conservation.rebuilt_cost(bandit, policy, chain, start, price) == pytest.approx(expected)
    wrong = replace(chain, steps=(chain.steps[0]._replace(mpi=chain.steps[0].mpi + 1), *chain.steps[1:]))
    assert conservation.rebuilt_cost(bandit, policy, wrong, start) != pytest.approx(metrics.total_cost)


@pytest.mark.parametrize("seed", range(0, 12, 3))
def test_under_pcli1_every_law_holds_and_is_tight_just_below_its_reference(seed):
    bandit, policy, start, _ = model_and_policy(seed)
    family, fixed = mg.families.thresholds(), np.array([0, 1, 1, 2])
    assert mg.downshift(bandit, family).pcli1
    assert all(law.holds for law in conservation.partial_laws(bandit, policy, family, start))
    for law in conservation.partial_laws(bandit, fixed, family, start):
        assert (abs(law.slack) < 1e-10) == (fixed <= law.reference).all()
        assert (abs(law.forgone) < 1e-10) == (fixed >= law.reference).all()


def test_with_two_gears_some_law_fails_just_where_pcli1_does():
    outcomes, family = set(), mg.families.unrestricted()
    for seed in range(16):
        bandit = mg.models.random_bandit(3, 2, seed, successors=1, discount=0.9)
        laws = (law for policy in family.poset(bandit) for law in conservation.partial_laws(bandit, policy, family))
        pcli1 = mg.downshift(bandit, family).pcli1
        assert all(law.holds for law in laws) == pcli1, seed
        outcomes.add(pcli1)
    assert outcomes == {True, False}


def test_the_counterexample_to_pcli1_breaks_its_law():
    bandit = mg.models.verdict_example("not_indexable")
    failure = mg.downshift(bandit).pcli1_counterexample
    policy = np.array(failure.policy)
    policy[failure.state] -= 1
    [law] = conservation.partial_laws(bandit, policy, [failure.policy], start=failure.state)
    assert not law.holds
    assert law.forgone == pytest.approx(failure.marginal_resource) == -8


@pytest.mark.parametrize("name", ["finite_queue_average", "indexable_average_2", "monotone_average_3"])
def test_the_discounted_index_tends_to_the_average_one(name):
    bandit = named_case(name)
    average = mg.compute_index(bandit).values
    errors = [
        np.nanmax(np.abs(mg.compute_index(bandit.replace(discount=1 - 10.0**-k)).values - average))
        for k in range(3, 10)
    ]
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), 10, rtol=0.05)
