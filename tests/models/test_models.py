import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import brentq

import mgbopt as mg
from mgbopt import models

from samples import CASES, ROOT, assert_same_index, case_values, dense_transitions


def indifference_price(states, gears, lookahead, state, gear):
    """Where `gear` and the one below tie, by value iteration on `lookahead(state, gear, price, values)`."""

    def advantage(price):
        values = dict.fromkeys(states, 0.0)
        for _ in range(110):
            values = {s: min(lookahead(s, a, price, values) for a in range(gears)) for s in states}
        return lookahead(state, gear, price, values) - lookahead(state, gear - 1, price, values)

    return brentq(advantage, 0, 100, xtol=1e-9)


@pytest.mark.parametrize(
    ("case", "service", "discount"), [(CASES[0], (0.35, 0.5, 0.6), 1), (CASES[1], (0.1, 0.4, 0.6), 0.95)]
)
def test_queue_matches_the_rational_reference(case, service, discount):
    bandit = models.speed_scaled_queue(len(case["values"]) - 1, service=service, discount=discount)
    assert (mg.compute_index(bandit, exact=True).exact_values[1:] == case_values(case)[1:]).all()


def test_maintenance_matches_renewal_reward():
    """Down for a share w / (w + r) of the time, a two-level machine costs (1 + λq)·w / (w + r) a period."""
    wear, repairs, crew = 0.3, (0.1, 0.4, 0.7), (0, 1, 3)
    values = mg.compute_index(models.machine_maintenance(1, wear, repairs, crew, discount=1)).values[1]
    for a, price in enumerate(values, 1):
        lower, upper = ((1 + price * crew[k]) / (wear + repairs[k]) for k in (a - 1, a))
        assert lower == pytest.approx(upper)


def test_maintenance_matches_value_iteration():
    def lookahead(level, a, price, v):
        worn = 0.7 * v[level] + 0.3 * v[min(level + 1, 4)]
        repair = (0.1, 0.3, 0.45)[a] * (level > 0)
        return level**2 + price * a + 0.8 * (repair * v[0] + (1 - repair) * worn)

    values = mg.compute_index(models.machine_maintenance(4, discount=0.8)).values
    assert values[2] == pytest.approx([indifference_price(range(5), 3, lookahead, 2, a) for a in (1, 2)])


def test_wireless_matches_value_iteration():
    def lookahead(state, a, price, v):
        backlog, channel = state

        def after(left):
            pairs = ((left, 0.7), (min(left + 1, 2), 0.3))
            return sum(p * (0.9 * v[b, channel] + 0.1 * v[b, 1 - channel]) for b, p in pairs)

        lost = math.exp(-(0.3, 1.5)[channel] * (0, 1, 3)[a])
        return backlog + price * (0, 1, 3)[a] + 0.8 * (lost * after(backlog) + (1 - lost) * after(max(backlog - 1, 0)))

    bandit, states = models.wireless_power_control(2, discount=0.8), list(itertools.product(range(3), range(2)))
    values = mg.compute_index(bandit).values[bandit.position("b1 c1")]
    assert values == pytest.approx([indifference_price(states, 3, lookahead, (1, 1), a) for a in (1, 2)])


def test_outreach_matches_value_iteration():
    def lookahead(level, a, price, v):
        drift = (0.3, 0.2, 0.12)[a] * (v[min(level + 1, 3)] - v[level]) + (0.05, 0.3, 0.5)[a] * (
            v[max(level - 1, 0)] - v[level]
        )
        return (0, 1, 3, 6)[level] + price * (0, 1, 3)[a] + 0.8 * (v[level] + drift)

    values = mg.compute_index(models.patient_outreach(discount=0.8)).values
    assert values[1] == pytest.approx([indifference_price(range(4), 3, lookahead, 1, a) for a in (1, 2)])


def test_bernoulli_matches_calibration_against_a_known_arm():
    def worth_of_playing(known):
        successes = np.arange(31)
        value = np.maximum((1 + successes) / 32 - known, 0) / 0.1
        for plays in reversed(range(30)):
            mean = (1 + successes[: plays + 1]) / (2 + plays)
            play = mean - known + 0.9 * (mean * value[1:] + (1 - mean) * value[:-1])
            value = np.maximum(play, 0)
        return play[0]

    index = mg.compute_index(models.bernoulli_bandit(30)).values[0, 0]
    assert index == pytest.approx(brentq(worth_of_playing, 0, 1))
    assert index == pytest.approx(0.7029, abs=1e-4)  # the well-known value without truncation


def test_random_models_are_seeded_and_convex():
    first, sparse = models.random_bandit(6, 4, seed=1), models.random_bandit(50, successors=2)
    assert first == models.random_bandit(6, 4, seed=1) != models.random_bandit(6, 4, seed=2)
    assert (np.diff(first.cost) < 0).all()
    assert (np.diff(first.cost, 2) > 0).all()
    assert sparse.transitions[0].nnz <= 100
    assert_same_index(mg.compute_index(first).values, mg.lp.trace(first).values)


@pytest.mark.parametrize("verdict", list(mg.Verdict))
def test_there_is_an_example_of_each_verdict(verdict):
    bandit = models.verdict_example(verdict)
    expected = "indexable" if verdict == "undecided" else verdict
    assert mg.compute_index(bandit, exact=True).verdict == mg.lp.trace(bandit).verdict == expected


@pytest.mark.parametrize("name", models.EXAMPLES)
def test_every_example_is_written_read_and_verified(name, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = models.EXAMPLES[name]
    assert name in run("example")[1]
    assert run("example", name)[0] == 0
    bandit = mg.load(f"{name}.csv")
    assert bandit == example.build()
    assert run("verify", f"{name}.csv")[0] == 0
    if name not in ("undecided", "channel"):  # DS(F) needs one closed class
        certified = mg.downshift(bandit, example.family(bandit)).pcl_indexable
        assert certified == (name in ("age", "updates", "estimation", "maintenance", "bernoulli", "indexable"))


def test_example_keeps_an_existing_file_and_writes_the_shipped_fleet(run, tmp_path):
    (tmp_path / "f.csv").write_text("mine")
    assert run("example", "fleet", "--output", tmp_path / "f.csv")[0] == 2
    assert (tmp_path / "f.csv").read_text() == "mine"
    assert run("example", "fleet", "--output", tmp_path / "f.csv", "--force")[0] == 0
    assert (tmp_path / "f.csv").read_text() == (ROOT / "data/fleet.csv").read_text()
    assert run("example", "agee")[0] == 2


@pytest.mark.parametrize(
    "build",
    [
        lambda: models.age_of_information(rate=0.5),
        lambda: models.age_of_information(10**9),
        lambda: models.speed_scaled_queue(arrival=0.6),
        lambda: models.speed_scaled_queue(0),
        lambda: models.machine_maintenance(repairs=(0, 0.5)),
        lambda: models.bernoulli_bandit(10**5),
        lambda: models.random_bandit(10**6),
        lambda: models.verdict_example("fine"),
    ],
)
def test_bad_parameters(build):
    with pytest.raises(mg.ModelError):
        build()


def test_from_function():
    third = Fraction(1, 3)

    def outcome(state, gear):
        if state == ("up", 0):
            return ({state: 1 - third, ("down", 1): third}, 0, 0) if gear == "off" else None
        return [(state, 0.5), (state if gear == "off" else ("up", 0), 0.5), ("nowhere", 0)], 1, int(gear == "on")

    bandit = models.from_function([("up", 0), ("down", 1)], ["off", "on"], outcome, discount=0.9)
    np.testing.assert_allclose(dense_transitions(bandit), [[[2 / 3, 1 / 3], [0, 1]], [[2 / 3, 1 / 3], [0.5, 0.5]]])
    assert (bandit.controllable.tolist(), bandit.position(("down", 1))) == ([False, True], 1)
    for wrong, message in ((({5: 1}, 0, 0), "next state 5"), ((1, 2), "returned"), (None, "has no gear")):
        with pytest.raises(mg.ModelError, match=f"tate 0.*{message}"):
            models.from_function(2, 2, lambda *_, wrong=wrong: wrong, discount=0.9)


@pytest.mark.parametrize("alpha", [0, 0.25])
@pytest.mark.parametrize("form", ["jumps", "generator", "sparse"])
def test_rates_give_the_index_in_the_users_units(alpha, form):
    """Down costs c + λq for 1 / (α + w + r), relative to up; two repair rates tie at one price."""
    fail, repairs, crew, cost = 2.0, (1.0, 5.0), (0, 3), 7
    rates = np.array([[[0, fail], [repair, 0]] for repair in repairs])
    if form == "generator":
        rates -= rates.sum(axis=2, keepdims=True) * np.eye(2)
    given = list(map(sp.csr_array, rates)) if form == "sparse" else rates
    for clock in (None, 40):
        options = {"discount_rate": alpha, "clock_rate": clock, "controllable": [False, True]}
        bandit = models.from_rates(given, [[0, 0], [cost, cost]], crew, **options)
        slow, fast = (alpha + fail + repair for repair in repairs)
        assert mg.compute_index(bandit).values[1, 0] == pytest.approx(cost * (fast / slow - 1) / crew[1])
        assert mg.evaluate(bandit, [0, 0]).F[0] == pytest.approx(cost * fail / slow / (alpha or 1))
    for wrong, message in ((-np.abs(rates), "from 0 up"), (np.abs(rates) + np.eye(2), "diagonal")):
        with pytest.raises(mg.ModelError, match=message):
            models.from_rates(wrong, np.zeros((2, 2)), discount_rate=alpha)
    with pytest.raises(mg.ModelError, match="fastest rate, 5"):
        models.from_rates(given, np.zeros((2, 2)), discount_rate=alpha, clock_rate=4)
