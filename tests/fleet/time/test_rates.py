import numpy as np
import pytest

import mgbopt as mg

from tiny_fleets import in_continuous_time, tiny_fleet


def machines(speed=1.0):
    projects = []
    for wear, repair in ((1, 2), (0.3, 9), (0.5, 1)):
        rates = np.zeros((2, 5, 5))
        rates[0], rates[1, 1:, 0] = wear * np.eye(5, k=1), repair
        projects.append((speed * rates, np.arange(5)[:, None] ** 2 + [0, 3], [0, 1]))
    return projects


def test_one_machine_moves_at_a_time():
    fleet = mg.Fleet.from_rates(machines(), 1, discount_rate=0)
    best, ends = mg.solve_exact(fleet), mg.bracket(fleet)
    assert [best.lower, best.value, best.upper, ends.lower, ends.upper] == pytest.approx([3.190267] * 5, abs=1e-6)
    assert mg.dual_bound(fleet).value == pytest.approx(mg.dual_bound(fleet, method="lp").value)
    assert mg.dual_bound(fleet).value < best.value and len(best.states) == 125


@pytest.mark.parametrize("speed", [1e-4, 1, 1e5])
def test_the_budget_is_in_the_users_units(speed):
    quota = mg.Quota([0, 5], at_most=10)
    fleet = mg.Fleet.from_rates(machines(speed), 1, discount_rate=0.1 * speed, quotas=[quota])
    gears = mg.allocate(fleet, [4, 4, 4], "lagrangian")
    assert (gears.sum(), fleet.budget, fleet.resource_used([4, 4, 4], gears)) == (1, 1, 1)
    assert mg.ranking(fleet, [4, 4, 4], gears).resources.sum() == 1
    assert mg.dual_bound(fleet).allowance == pytest.approx(10 / speed)
    usual = mg.Fleet.from_rates(machines(), 1, discount_rate=0.1)
    assert mg.solve_exact(fleet).value * speed == pytest.approx(mg.solve_exact(usual).value)
    alone = mg.compute_index(mg.models.from_rates(*machines()[0], discount_rate=0.1)).values
    np.testing.assert_allclose(mg.policies.indices(usual)[:5], alone)
    with pytest.raises(mg.ModelError, match="used 3 of a budget of 1,"):
        mg.simulate(fleet, lambda fleet, states: [1, 1, 1])


@pytest.mark.parametrize("rate", [0, 0.2])
def test_simulation_agrees_with_the_exact_cost(rate):
    fleet, times = (
        mg.Fleet.from_rates(machines(), 1, discount_rate=rate),
        {} if rate else {"burn_in": 20, "horizon": 200},
    )
    exact, run = mg.solve_exact(fleet, policy="downshift").value, mg.simulate(fleet, runs=400, **times)
    assert run.cost == pytest.approx(exact, abs=4 * run.gap_stderr) and run.gap_stderr < 0.01 * exact
    assert run.mean == pytest.approx(exact, abs=4 * run.stderr)
    compiled, plain = (
        mg.simulate(fleet, own, horizon=2.5, runs=3) for own in ("downshift", lambda f, s: mg.allocate(f, s))
    )
    assert compiled.costs == pytest.approx(plain.costs) and compiled.horizon == pytest.approx(2.5, abs=0.1)


@pytest.mark.filterwarnings("ignore::mgbopt.ModelWarning")
@pytest.mark.parametrize("seed", sorted(set(range(24)) - {1, 7, 9, 13, 17, 21, 22, 23}))  # those are infeasible
def test_simulation_on_tiny_fleets(seed):
    arguments, start = tiny_fleet(seed, "duties" * (seed % 2))
    arguments |= {
        "bandits": [own.replace(discount=0.5) for own in arguments["bandits"]],
        "budget": np.max(arguments["budget"]),
    }
    fleet = in_continuous_time(**arguments)
    exact = mg.solve_exact(fleet, start, "lagrangian")
    run = mg.simulate(fleet, "lagrangian", start, runs=40 if arguments["quotas"] else 400, truncation=1e-4)
    assert run.cost == pytest.approx(exact.value, abs=4.5 * run.gap_stderr + 2e-3)


def test_a_large_fleet_gets_a_bracket_and_a_comparison():
    fleet = mg.Fleet.from_rates(machines(), 9, [12] * 3, discount_rate=0.5)
    ends, runs = mg.bracket(fleet, effort=0.5), mg.compare(fleet, runs=4)
    assert ends.lower == ends.relaxation < ends.upper < np.inf and list(runs) == ["downshift", "knapsack", "lagrangian"]


def test_a_method_that_needs_periods_says_so():
    fleet = mg.Fleet.from_rates(machines(), 1, discount_rate=0.1)
    calls = [lambda p=p: mg.simulate(fleet, p) for p in ("myopic", "lookahead", "random", lambda f, s, period: 0 * s)]
    for call in calls + [lambda m=m: mg.dual_bound(fleet, method=m) for m in ("periods", "hindsight")]:
        with pytest.raises(mg.ModelError, match="continuous time"):
            call()


def test_a_plain_fleet_of_such_models_keeps_its_meaning_and_warns():
    bandits = [mg.models.from_rates(*own, discount_rate=0) for own in machines()]
    with pytest.warns(mg.ModelWarning, match="Fleet.from_rates"):
        assert mg.solve_exact(mg.Fleet(bandits, 1)).value == pytest.approx(2.93772, abs=1e-5)


@pytest.mark.parametrize(
    ("projects", "rate", "message"),
    [
        ([], 0, "one or more"),
        ([mg.models.machine_maintenance()], 0, r"must be \(rates, cost, resource\)"),
        ([machines()[0], (-machines()[0][0], *machines()[0][1:])], 0, "Project 1: A rate from"),
        (machines(), -1, "from 0 up"),
        (machines(), 1e-14, "too far"),
    ],
)
def test_bad_input_is_named(projects, rate, message):
    with pytest.raises(mg.ModelError, match=message):
        mg.Fleet.from_rates(projects, 1, discount_rate=rate)
