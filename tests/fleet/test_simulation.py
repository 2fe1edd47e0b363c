from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mgbopt as mg

from fleet_support import published_fleet, small_fleet


def test_intervals_cover_the_exact_costs():
    covered = []
    for seed in range(40):
        fleet, start = small_fleet(seed)
        settings = {"horizon": 500, "burn_in": 50} if fleet.discount == 1 else {"truncation": 1e-12}
        comparison = mg.compare(fleet, start=start, runs=300, seed=seed, **settings)
        exact = {name: mg.solve_exact(fleet, start, name).value for name in comparison}
        for name, run in comparison.items():
            assert run.mean == pytest.approx(exact[name], abs=4.5 * run.stderr)
            assert run.gap == pytest.approx(exact[name] - run.bound, abs=4.5 * run.gap_stderr + 1e-4)
            covered.append(run.interval[0] <= exact[name] <= run.interval[1])
            covered.append(run.gap_interval[0] - 1e-9 <= exact[name] - run.bound <= run.gap_interval[1] + 1e-9)
        paired = comparison.difference("myopic", "lagrangian")
        assert paired.mean == pytest.approx(exact["myopic"] - exact["lagrangian"], abs=4.5 * paired.stderr + 1e-3)
    assert np.mean(covered) > 0.85


@pytest.mark.parametrize(
    ("ratio", "share", "costs", "error"),
    [(1, 1 / 4, (1.96934, 1.93982, 1.93303), 0.0017), (16, 1 / 2, (5.43095, 5.36148, 9.92497), 0.04)],
)
def test_published_costs(ratio, share, costs, error):
    comparison = mg.compare(published_fleet(ratio, share), horizon=4096, burn_in=1024, runs=8)
    for name, cost in zip(("downshift", "knapsack", "myopic"), costs, strict=True):
        run = comparison[name]
        assert (run.bound + run.gap) / 100 == pytest.approx(cost, abs=3 * np.hypot(error, run.gap_stderr / 100))
    assert comparison["downshift"].gap_stderr < comparison["downshift"].stderr / 3
    assert comparison.difference("lagrangian", "downshift").high < 0


def test_a_seed_fixes_the_result_whatever_runs_it(monkeypatch):
    fleet, start = small_fleet(4)
    settings = {"start": start, "horizon": 60, "burn_in": 7, "runs": 7}
    expected = mg.simulate(fleet, "lagrangian", threads=1, **settings)

    def by_hand(fleet, states):
        return mg.allocate(fleet, states, "lagrangian", start=start)

    monkeypatch.setattr("mgbopt.fleet.simulation.simulator._FIRST_STRETCH", 100)
    with ThreadPoolExecutor(2) as executor:
        for policy, where in (("lagrangian", {"threads": 3}), ("lagrangian", {"executor": executor}), (by_hand, {})):
            run = mg.simulate(fleet, policy, **where, **settings)
            assert (run.costs.tolist(), run.gaps.tolist()) == (expected.costs.tolist(), expected.gaps.tolist())
    assert mg.simulate(fleet, "lagrangian", seed=1, **settings).mean != expected.mean


def test_the_horizon_follows_from_the_truncation_error():
    fleet = mg.Fleet([mg.Bandit(np.ones((2, 1, 1)), [[3, 3]], [1, 2], discount=0.9)], 4, [2])
    run = mg.simulate(fleet, truncation=1e-3)
    assert 0.9**run.horizon <= 1e-3 < 0.9 ** (run.horizon - 1)
    assert run.mean + run.truncation_error == pytest.approx(60)
    assert run.resource == pytest.approx(run.mean / 3)


def test_the_exact_optimum_is_a_policy_and_progress_is_reported():
    fleet, start = small_fleet(3)
    optimum, reports = mg.solve_exact(fleet, start), []
    policies = {"<best>": optimum.policy, "myopic": "myopic"}
    comparison = mg.compare(fleet, policies, start=start, progress=lambda *report: reports.append(report))
    assert comparison["<best>"].mean == pytest.approx(optimum.value, abs=4 * comparison["<best>"].stderr)
    assert reports == sorted(reports)
    assert reports[-1][0] == reports[-1][1]
    assert "<best>" not in comparison._repr_html_()
