import warnings

import numpy as np
import pytest

import mgbopt as mg
from mgbopt.index import periods

from tiny_fleets import tiny_bandit


def arm(chances, discount=1):
    chances = np.array(chances)
    return mg.Bandit(np.stack([1 - chances, chances], axis=2), [[0, 0], [-1, -1]], discount=discount)


def drawn(seed, states=4, gears=2, discount=1):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.ones(states), (gears, states))
    cost = rng.random((states, 1)) * 3 + 4.0 ** -np.arange(gears)
    return mg.Bandit(chances, cost, discount=discount)


def losses(bandit, horizon, terminal, price):
    """`[period][state][gear]`, by backward induction at one price."""
    values, found = terminal, []
    for _ in range(horizon):
        merits = bandit.cost + price * bandit.resource + bandit.discount * (bandit.transitions @ values).T
        merits = np.where(bandit.available, merits, np.inf)
        values = merits.min(axis=1)
        found.append(merits - values[:, None])
    return np.array(found[::-1])


def test_the_default_policy_knows_the_horizon():
    fleet = mg.Fleet([arm([[0.1, 0.6], [0.7, 0.9]]), arm([[0.02, 0.98], [0.2, 0.99]])], 1, horizon=2)
    for policy in (None, "downshift", "knapsack", "lagrangian"):
        assert mg.solve_exact(fleet, policy=policy).value == pytest.approx(-0.72)
    assert mg.ranking(fleet, [0, 0], mg.allocate(fleet, [0, 0])).ranks.tolist() == [1, 2]
    with pytest.warns(mg.ModelWarning, match="endless life"):
        mg.policies.indices(fleet)


@pytest.mark.parametrize("seed", range(60))
def test_the_index_gives_the_gears_of_backward_induction(seed):
    rng, discount = np.random.default_rng(seed), (1, 0.9)[seed % 2]
    bandit = drawn(seed, 4, 2 + seed % 4 // 2, discount) if seed % 3 else tiny_bandit(rng, discount, "duties")
    horizon, terminal = int(rng.integers(1, 12)), rng.random(bandit.n_states)
    fleet = mg.Fleet([bandit], 100, horizon=horizon, terminal_cost=terminal)
    exact = mg.compute_index(mg.models.over_time(bandit, horizon, terminal), exact=True)
    if exact.verdict == "not_indexable":
        with pytest.warns(mg.ModelWarning, match="not indexable.*the bound's prices"):
            mg.allocate(fleet, [0])
        return
    table = mg.policies.indices_by_period(fleet)
    wanted = exact.values[: horizon * bandit.n_states].astype(float).reshape(table.shape)
    np.testing.assert_allclose(table, wanted, rtol=1e-7, atol=1e-10)
    for price in rng.normal(size=5):
        gears = (table > price).sum(axis=2, keepdims=True)
        assert np.take_along_axis(losses(bandit, horizon, terminal, price), gears, axis=2).max() < 1e-12


@pytest.mark.parametrize("seed", range(8))
def test_induction_agrees_with_the_walk_and_the_lp(seed, monkeypatch):
    bandit = drawn(seed, 4, 2 + seed % 4 // 2, (1, 0.95)[seed % 2])
    life = mg.models.over_time(bandit, 80, np.arange(4))
    quick = mg.compute_index(life)
    monkeypatch.setattr(periods, "_FEWEST_STATES", np.inf)
    walked = mg.compute_index(life)
    assert quick.verdict == walked.verdict and walked.engine != "induction"
    assert quick.engine == "induction" or quick.verdict == "not_indexable"
    np.testing.assert_allclose(quick.values, walked.values, rtol=1e-7, atol=1e-10)
    for price in (-0.3, 0.2, 1.0):
        own, other = (np.min(result.path.cost + price * result.path.resource) for result in (quick, walked))
        assert own == pytest.approx(other, abs=1e-8)
    assert seed > 1 or mg.verify(life, quick).passed


def test_models_may_change_by_period_and_arrive():
    absent, present = (
        mg.Bandit([[[1]], [[1]]], [[0, 0]], discount=1, controllable=[False]),
        arm([[0.1, 0.6], [0.7, 0.9]]),
    )
    life = mg.models.over_time([absent, present, present])
    values = mg.compute_index(life).values[:, 0]
    assert life.states[:3] == ((0, 0), (1, 0), (1, 1))
    assert np.isnan(values[0]) and values[1:5] == pytest.approx([0.6, 0.3, 0, 0])
    with pytest.raises(mg.ModelError, match="Period 0 can lead to the state 1"):
        mg.models.over_time([present, absent])


@pytest.mark.parametrize("suffix", ["json", "npz", "csv"])
def test_a_saved_model_over_time_keeps_its_index(suffix, tmp_path):
    life = mg.models.over_time(drawn(1), 3)
    mg.save(life, tmp_path / f"life.{suffix}")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        again = mg.load(tmp_path / f"life.{suffix}")
    np.testing.assert_allclose(mg.compute_index(again).values, mg.compute_index(life).values, atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [((0,), "periods"), ((None,), "periods"), ((2, [1, 2]), "terminal_cost must be 4"), ((10**12,), "GiB")],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises((mg.ModelError, mg.TooLargeError), match=message):
        mg.models.over_time(drawn(0), *arguments)
