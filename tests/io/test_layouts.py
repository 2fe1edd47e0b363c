import mdptoolbox.example
import mdptoolbox.mdp
import numpy as np
import pytest
import scipy.sparse as sp
from quantecon.markov import DiscreteDP

import mgbopt as mg

from samples import assert_same_index, peer, random_dense

PRICES = (-0.4, 0.03, 0.2, 2.5)


def test_markovianbandit():
    theirs = peer().random_restless(8, seed=4)
    for model in ((theirs,), theirs.get_P0P1R0R1()):
        values = mg.compute_index(mg.io.from_markovianbandit(*model, discount=0.9)).values
        assert_same_index(values[:, 0], theirs.whittle_indices(discount=0.9))


def toolbox_policy(transitions, reward):
    solver = mdptoolbox.mdp.PolicyIteration(transitions, reward, 0.9)
    solver.run()
    return list(solver.policy)


@pytest.mark.parametrize("sparse", [False, True])
def test_pymdptoolbox_forest(sparse):
    dense, reward = mdptoolbox.example.forest(6)
    transitions = mdptoolbox.example.forest(6, is_sparse=sparse)[0]
    result = mg.compute_index(mg.io.from_mdptoolbox(transitions, reward, discount=0.9))
    for price in PRICES:
        assert result.policy(price).tolist() == toolbox_policy(dense, reward - price * np.arange(2))


def test_pymdptoolbox_rewards_by_state_or_by_next_state():
    transitions, reward = random_dense(5, 3, 0.9).transitions, np.random.default_rng(0).random((3, 5, 5))
    for ours, theirs in ((reward, reward), ([sp.csr_matrix(r) for r in reward], reward), (reward[0, 0],) * 2):
        result = mg.compute_index(mg.io.from_mdptoolbox(transitions, ours, discount=0.9))
        assert result.policy(0).tolist() == toolbox_policy(transitions, theirs)


@pytest.mark.parametrize("form", ["product", "pairs", "sparse pairs"])
def test_quantecon(form):
    model = random_dense(6, 3, 0.9)
    reward, resource = -model.cost, np.array([0, 1, 3])
    reward[2, 1:] = -np.inf

    def problem(price):
        product = DiscreteDP(reward - price * resource, model.transitions.swapaxes(0, 1).copy(), 0.9)
        return product if form == "product" else product.to_sa_pair_form(sparse=form == "sparse pairs")

    bandit = mg.io.from_quantecon(problem(0), resource)
    assert (bandit.is_sparse, bandit.controllable.sum()) == (form == "sparse pairs", 5)
    for price in PRICES:
        solution = problem(price).solve("policy_iteration")
        assert mg.compute_index(bandit).policy(price).tolist() == solution.sigma.tolist()
        assert mg.lp.solve(bandit, price).duals == pytest.approx(-solution.v)
    reward[3, 1] = -np.inf
    bandit = mg.io.from_quantecon(problem(0), resource)
    for price in PRICES:
        assert (
            mg.compute_index(bandit).policy(price).tolist() == problem(price).solve("policy_iteration").sigma.tolist()
        )
    reward[4, 0] = -np.inf
    result = mg.compute_index(mg.io.from_quantecon(problem(0), resource))
    for price in PRICES:
        assert result.policy(price).tolist() == problem(price).solve("policy_iteration").sigma.tolist()


def test_multi_action_arrays():
    rng = np.random.default_rng(0)
    transitions, reward, costs = rng.dirichlet(np.ones(3), (4, 3, 3)), rng.random((4, 3)), np.array([0, 1, 2.5])
    batch = mg.compute_indices(mg.io.from_multi_action(transitions, reward, costs, discount=0.9))
    for project, result in enumerate(batch):
        for price in (-0.02, 0.01):
            theirs = DiscreteDP(reward[project, :, None] - price * costs, transitions[project], 0.9).solve()
            assert result.policy(price).tolist() == theirs.sigma.tolist()
    transitions[2, 1, 0] = 0.5
    with pytest.raises(mg.ModelError, match="Project 2: .*state 1, gear 0"):
        mg.io.from_multi_action(transitions, reward, costs, discount=0.9)


def test_results_convert_to_pandas():
    bandit = mg.models.verdict_example("indexable").replace(gears=["off", "low", "high"])
    result, fleet = mg.compute_index(bandit), mg.Fleet([bandit], 1, [2])
    assert result.to_pandas().loc["down", "gear high"] == result.values[1, 1]
    assert mg.downshift(bandit).to_pandas().loc["down", "gear low"] == pytest.approx(result.values[1, 0])
    batch = mg.compute_indices([random_dense(3, 2, 0.9), bandit]).to_pandas()
    assert (len(batch), batch.loc[(1, 1), "gear 2"]) == (5, pytest.approx(result.values[1, 1]))
    assert mg.evaluate(bandit, [0, 2]).to_pandas().loc[1, "m 2"] == pytest.approx(result.values[1, 1])
    comparison, bound = mg.compare(fleet), mg.dual_bound(fleet)
    assert comparison.to_pandas().loc["myopic", "mean"] == pytest.approx(comparison["myopic"].to_pandas().cost.mean())
    assert bound.function.to_pandas().value.max() == bound.to_pandas().loc["path", "value"]


@pytest.mark.parametrize("states", [3, 5])
def test_pymdptoolboxs_own_arrays(states):
    model = random_dense(states, 3, 0.9)
    solver = mdptoolbox.mdp.PolicyIteration(model.transitions, -model.cost, 0.9)
    assert mg.io.from_mdptoolbox(solver.P, solver.R, discount=0.9) == model


def test_every_converter_rescales_rows_and_takes_unordered_action_costs():
    model = random_dense(4, 3, 0.9)
    doubled, reward = 2 * model.transitions, -model.cost
    by_next_state = np.broadcast_to(reward.T[:, :, None], doubled.shape)
    for convert in (
        lambda **options: mg.io.from_markovianbandit(*doubled[:2], *reward.T[:2], discount=0.9, **options),
        lambda **options: mg.io.from_mdptoolbox(doubled, by_next_state, [0, 1, 1], discount=0.9, **options),
        lambda **options: mg.io.from_multi_action(
            [doubled.swapaxes(0, 1)], [reward], [0, 2, 1], discount=0.9, **options
        )[0],
    ):
        with pytest.raises(mg.ModelError, match="normalize=True"):
            convert()
        bandit = convert(normalize=True)
        assert bandit.ordered == (bandit.n_gears == 2)
        np.testing.assert_allclose(bandit.transitions, model.transitions[: bandit.n_gears])
        np.testing.assert_allclose(bandit.cost, model.cost[:, : bandit.n_gears])
