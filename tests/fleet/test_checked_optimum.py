"""An optimum's two ends are confirmed by a sweep, whatever found them."""

import numpy as np
import pytest
from scipy.sparse import csr_array

import mgbopt as mg
from benchmarks.common.field import climb, pump
from mgbopt.bandit.chain.check import Check
from mgbopt.fleet.optimum import narrowing, policies

from tiny_fleets import check_slow


def machine(fails, repairs, cost=1):
    return [[[0, fails], [0, 0]], [[0, fails], [repairs, 0]]], [[0, 0], [cost, cost]], [0, 1]


def arm(cost):
    return mg.Bandit([[[0.9, 0.1], [0.2, 0.8]], [[0.9, 0.1], [0.7, 0.3]]], [[0, 0], [cost, cost]], discount=0.9)


def patient():
    discount, eye = 1 - 2**-29, np.eye(3)
    cycle = mg.Bandit([eye[[0, 0, 2]], eye[[1, 0, 2]]], [[1, 2], [-(2**-18)] * 2, [0, 0]], discount=discount)
    return mg.Fleet([cycle, mg.Bandit([np.eye(80)] * 2, np.zeros((80, 2)), discount=discount)], 1)


def in_rates(bandit):
    return [csr_array(rows).toarray() * (1 - np.eye(bandit.n_states)) for rows in bandit.transitions], bandit.cost


STIFF = ([np.zeros((2, 2)), [[0, 1e-9], [0, 0]]], [[1, 1], [0.99999] * 2]), ([[[0, 1], [1, 0]]] * 2, np.zeros((2, 2)))
HIDDEN = {
    "climb": (lambda: mg.Fleet([climb()], 1), 1),
    "climb in rates": (lambda: mg.Fleet.from_rates([in_rates(climb())], 1, discount_rate=0), 1),
    "stiff": (lambda: mg.Fleet.from_rates(STIFF, 1, discount_rate=0), 0.99999),
    "patient": (patient, 536_869_888.500001),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("fleet", "right"), HIDDEN.values(), ids=HIDDEN)
def test_an_improvement_below_rounding_is_found(fleet, right):
    found, ends = mg.solve_exact(fleet()), mg.bracket(fleet(), effort=60)
    assert [found.lower, found.value, found.upper, ends.lower, ends.upper] == pytest.approx([right] * 5, rel=1e-12)
    assert ends.method == "exact"


@pytest.mark.parametrize(("fleet", "right"), [HIDDEN["climb"], HIDDEN["patient"]])
def test_without_more_digits_the_ends_are_wide_and_say_so(fleet, right, monkeypatch):
    monkeypatch.setattr(narrowing, "_MOST_BITS", 0)
    with pytest.warns(mg.InexactWarning, match="rounding may hide a better policy"):
        found = mg.solve_exact(fleet())
    ends = mg.bracket(fleet(), effort=1)
    assert found.lower <= right <= found.upper and ends.lower <= right * (1 + 1e-12) and ends.method != "exact"


@pytest.mark.filterwarnings("ignore::mgbopt.ModelWarning")
@pytest.mark.parametrize("first", range(0, 120, 30))
def test_slow_climbs_stiff_rates_and_discounts_near_1_against_brute_force(first):
    assert {check_slow(seed) for seed in range(first, first + 30)} == {"right"}


@pytest.mark.parametrize("discount", [0.96, 1])
def test_a_search_that_stops_short_or_misjudges_its_totals_is_not_believed(discount, monkeypatch):
    fleet, iterate = mg.Fleet([pump().replace(discount=discount)], 60, [3]), policies.iterate_policies
    right = mg.solve_exact(fleet).value

    def too_cheap(decisions, choice):
        policy = iterate(decisions, choice)
        return policy._replace(totals=policy.totals._replace(gain=policy.totals.gain * 0.9))

    monkeypatch.setattr(policies, "iterate_policies", too_cheap)
    assert mg.solve_exact(fleet).value == pytest.approx(right, rel=1e-9)
    monkeypatch.setattr(
        policies,
        "iterate_policies",
        lambda decisions, choice: decisions.evaluate(decisions.best(-iterate(decisions, choice).totals.bias)[1]),
    )
    monkeypatch.setattr(narrowing, "_MOST_BITS", 0)
    with pytest.warns(mg.InexactWarning, match="only known to lie"):
        found = mg.solve_exact(fleet)
    assert found.lower <= right < found.upper


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_levels_that_an_action_can_lower_are_rejected():
    rows = np.array([[[1, 0], [0, 1]], [[1 - 1e-30, 1e-30], [0, 1]]])
    check = Check(
        lambda values, is_charged: (
            np.where(rows > 0, rows * values, 0).sum(axis=2) + is_charged * np.array([2, 1])
        ).min(axis=0),
        1e-15,
        0,
    )
    assert check.long_run(np.array([2.0, 1.0]), np.zeros(2)) is None
    assert check.long_run(np.array([2.0, 2.0]), np.zeros(2)) == pytest.approx([1, 1])


@pytest.mark.filterwarnings("error")
def test_an_average_that_depends_on_luck_is_confirmed_in_doubles(monkeypatch):
    monkeypatch.setattr(narrowing, "_MOST_BITS", 0)
    rng = np.random.default_rng(0)
    rows = rng.dirichlet(np.ones(9), (2, 9))
    rows[:, :3] = np.eye(9)[:3]
    found = mg.solve_exact(mg.Fleet([mg.Bandit(rows, np.tile(rng.random((9, 1)), 2), discount=1)], 1, [3]), [4, 5, 6])
    assert 0 < found.upper - found.lower < 1e-8


@pytest.mark.filterwarnings("error")
def test_like_machines_are_counted_in_continuous_time():
    weights = np.cumprod([1, *(0.01 * (400 - np.arange(400)) / 4)])  # a birth and death chain
    found = mg.solve_exact(mg.Fleet.from_rates([machine(0.01, 4)], 1, [400], discount_rate=0))
    assert (len(found.states), found.value) == (401, pytest.approx(weights @ np.arange(401) / weights.sum(), rel=1e-9))
    stiff = mg.solve_exact(mg.Fleet.from_rates([machine(1, 4), machine(1e-4, 4e-4)], 1, [6, 6], discount_rate=0))
    assert stiff.upper - stiff.lower < 1e-9 * stiff.value


@pytest.mark.parametrize(
    ("fleet", "reason"),
    [
        (lambda: mg.Fleet([arm(1)], 1, [6000]), "6,000 projects, but the limit is 5,000"),
        (lambda: mg.Fleet([arm(k + 1) for k in range(24)], 12), "all their joint gears would take about .* hours"),
        (lambda: mg.Fleet([arm(1), arm(2)], 1, horizon=10**7), "each of 10,000,000 periods"),
    ],
)
def test_a_refusal_gives_its_true_reason(fleet, reason):
    with pytest.raises(mg.TooLargeError, match=reason):
        mg.solve_exact(fleet())
