import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

import mgbopt as mg
from mgbopt.fleet.policies import rules

from fleet_support import algorithm_two, feasible_gears, small_fleet, static_project, total
from samples import in_floats, random_dense, tied_model


def test_downshift_is_algorithm_two_ties_and_all():
    pool = [in_floats(tied_model(seed) | {"discount": 0.5}) for seed in range(60)]
    pool = [bandit for bandit, result in zip(pool, mg.compute_indices(pool), strict=True) if result.witness is None]
    rng = np.random.default_rng(0)
    for _ in range(150):
        bandits = [pool[k] for k in rng.choice(rng.choice(len(pool), 4), rng.integers(1, 14))]
        fleet = mg.Fleet(bandits, sum(b.resource[:, 0].max() for b in bandits) + rng.integers(0, 12))
        states = [int(rng.integers(bandit.n_states)) for bandit in bandits]
        assert mg.allocate(fleet, states).tolist() == algorithm_two(fleet, states)


def test_downshift_is_whittles_policy_with_two_gears():
    rng = np.random.default_rng(0)
    arrays = rng.dirichlet(np.ones(2), (20_000, 2, 2)), rng.random((20_000, 2, 2))
    states = rng.integers(0, 2, 20_000)
    index = mg.compute_indices(*arrays, discount=0.5).values[np.arange(20_000), states, 0]
    for budget in (0, 1, 3000, 19_000):
        active = np.flatnonzero(mg.allocate(mg.Fleet.from_arrays(*arrays, budget=budget, discount=0.5), states))
        assert set(active) == {k for k in np.argsort(-index)[:budget] if index[k] > 0}


@pytest.mark.parametrize("seed", range(24))
def test_each_knapsack_policy_maximises_its_score(seed):
    fleet, start = small_fleet(seed)
    price, beta = mg.dual_bound(fleet, start).price, fleet.discount
    scores = {
        "myopic": [-b.cost - beta * (b.transitions @ b.cost[:, 0]).T for b in fleet],
        "lagrangian": [-b.cost - beta * (b.transitions @ mg.lp.solve(b, price).duals).T for b in fleet],
    }
    results = [mg.compute_index(bandit) for bandit in fleet]
    if all(result.witness is None and not np.isinf(result.values).any() for result in results):
        gains = (np.nan_to_num(r.values) * np.diff(b.resource) for r, b in zip(results, fleet, strict=True))
        scores["knapsack"] = [np.c_[np.zeros(len(gain)), gain.cumsum(axis=1)] for gain in gains]
    for states in itertools.product(*(range(bandit.n_states) for bandit in fleet)):
        options = feasible_gears(fleet, states)
        for name, tables in scores.items():
            worth = {g: sum(t[s, a] for t, s, a in zip(tables, states, g, strict=True)) for g in options}
            chosen = tuple(mg.allocate(fleet, states, name, start=start))
            assert worth[chosen] == pytest.approx(max(worth.values()), abs=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_larger_knapsacks_match_a_mixed_integer_solver(seed):
    rng = np.random.default_rng(seed)
    steps = rng.uniform(1, 9, (12, 4)) if seed % 4 == 0 else rng.integers(1, 12, (12, 4)) / 4
    resources = (steps * [0, 1, 1, 1]).cumsum(axis=1)
    # Scores nearly, or exactly, in proportion to the resources make the hardest knapsacks.
    scores = resources + rng.integers(-2, 3, (12, 4)) * [0.3, 0.01, 0, 1][seed % 4]
    counts = rng.integers(1, 5, 12)
    fleet = mg.Fleet(
        list(map(static_project, scores, resources)), rng.uniform(0.1, 0.9) * counts @ resources[:, 3], counts
    )
    states = [0] * len(fleet)
    gears = mg.allocate(fleet, states, "myopic")
    constraints = (
        LinearConstraint(np.kron(np.eye(12), np.ones(4)), counts, counts),
        LinearConstraint(resources.ravel(), ub=fleet.budget),
    )
    best = milp(-scores.ravel(), constraints=constraints, integrality=1, options={"mip_rel_gap": 0})
    assert fleet.resource_used(states, gears) <= fleet.budget
    assert total(fleet, "cost", states, gears) == pytest.approx(best.fun, abs=1e-5)


def test_a_hundred_thousand_tied_projects_are_solved_exactly():
    fleet = mg.Fleet([static_project([0, 5], [0, 5]), static_project([0, 6.999], [0, 7])], 100_003, [50_000] * 2)
    gears = mg.allocate(fleet, np.zeros(100_000, int), "myopic")
    assert (gears[:50_000].sum(), gears[50_000:].sum()) == (19_995, 4)


def test_a_search_at_its_limit_warns_and_stays_within_its_bound(monkeypatch):
    monkeypatch.setattr(rules, "_CHOICES_WITHOUT", 4)
    weights = np.random.default_rng(0).uniform(1, 2, 40)
    fleet = mg.Fleet([static_project([0, w], [0, w]) for w in weights], 20)
    with pytest.warns(mg.InexactWarning):
        assert 18 < weights @ mg.allocate(fleet, [0] * 40, "myopic") <= 20


@pytest.mark.parametrize("policy", ["downshift", "knapsack", "lagrangian", "myopic"])
@pytest.mark.parametrize("extra", [[], [static_project([0, -1], [0, np.pi])]])
def test_a_budget_of_three_tenths_holds_one_and_two_tenths(policy, extra):
    projects = [static_project([0, 1], [0, 0.1]), static_project([0, 1], [0, 0.2]), *extra]
    assert mg.allocate(mg.Fleet(projects, 0.3), [0] * len(projects), policy)[:2].tolist() == [1, 1]
    assert mg.allocate(mg.Fleet(projects, 0.2999999), [0] * len(projects), policy).sum() == 1


def test_a_users_policy_is_run_and_checked():
    class First(mg.FleetPolicy):
        def prepare(self, fleet, start):
            return lambda states: np.eye(1, len(fleet), dtype=int)[0]

    fleet = mg.Fleet([random_dense(2, 2, 0.9).replace(states=["good", "bad"])], 1, [3])
    assert mg.allocate(fleet, ["good", "bad", "bad"], First()).tolist() == [1, 0, 0]
    for gears, message in (([1, 1, 0], "used 2 of a budget of 1"), ([2, 0, 0], "no gear 2"), ([1], "3 integers")):
        for call in (mg.simulate, lambda fleet, policy: mg.solve_exact(fleet, policy=policy)):
            with pytest.raises(mg.ModelError, match=message):
                call(fleet, lambda fleet, states, gears=gears: gears)


def test_a_users_policy_from_the_public_parts_is_ours_and_runs_without_python(monkeypatch):
    class Mine(mg.FleetPolicy):
        def prepare(self, fleet, start):
            return mg.policies.knapsack_rule(fleet, -mg.policies.values_at(fleet, mg.dual_bound(fleet, start).price))

    fleet, start = small_fleet(4)
    monkeypatch.setattr(rules.TableRule, "__call__", None)
    mine, ours = (mg.simulate(fleet, policy, start, horizon=50) for policy in (Mine(), "lagrangian"))
    assert mine.costs.tolist() == ours.costs.tolist()


def test_the_public_parts_refuse_bad_tables():
    fleet = mg.Fleet([random_dense(2, 3, 0.9)], 1, [3])
    for make, table, message in (
        (mg.policies.knapsack_rule, np.ones((3, 3)), r"must be \(2, 3\)"),
        (mg.policies.knapsack_rule, [[0, 1, np.nan], [0, 1, 2]], "NaN for a gear that row 0 has"),
        (mg.policies.priority_rule, [[2, 1], [1, 2]], "must not rise"),
    ):
        with pytest.raises(mg.ModelError, match=message):
            make(fleet, table)
    with pytest.raises(ValueError, match="read-only"):
        mg.policies.rows(fleet).cost[0] = 0
