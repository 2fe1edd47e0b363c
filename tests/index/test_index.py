from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import mgbopt as mg
from mgbopt.engines.dense.engine import DenseEngine

from oracle import brute_force
from samples import (
    CASE_NAMES,
    CASES,
    assert_same_index,
    birth_death,
    case_bandit,
    case_values,
    dense_transitions,
    in_floats,
    number,
    peer,
    random_dense,
    tied_model,
)

every_case = pytest.mark.parametrize("case", CASES, ids=CASE_NAMES)


def assert_matches(result, case, factor=1, order=slice(None)):
    assert result.verdict == case["verdict"]
    assert_same_index(result.breakpoints / float(factor), [number(price) for price in case["breakpoints"]])
    if case["values"] is None:
        assert np.isnan(result.values[result.witness.state]).all()
        return
    expected = case_values(case)[order]
    assert_same_index(result.values / float(factor), expected)
    if result.exact_values is not None:
        assert [str(x) for x in result.exact_values.flat] == [str(x * factor) for x in expected.flat]


@every_case
@pytest.mark.parametrize("exact", [False, True])
def test_reference_cases_scaled_and_permuted(case, exact, floats_only):
    bandit = case_bandit(case)
    assert_matches(mg.compute_index(bandit, exact), case)
    for scale in (Fraction(10**9), Fraction(1, 10**9)):
        assert_matches(mg.compute_index(bandit.replace(cost=bandit.cost * float(scale)), exact), case, scale)
        scaled = bandit.replace(resource=bandit.resource * float(scale))
        assert_matches(mg.compute_index(scaled, exact), case, 1 / scale)
    order = np.random.default_rng(0).permutation(bandit.n_states)
    tables = {name: getattr(bandit, name)[order] for name in ("cost", "resource", "controllable")}
    permuted = bandit.replace(transitions=bandit.transitions[:, order][:, :, order], **tables)
    assert_matches(mg.compute_index(permuted, exact), case, order=order)


def test_every_price_matches_brute_force():
    seen = Counter()
    for seed in range(250):
        model = tied_model(seed, most_states=4, most_gears=3)
        verdict, values, policies = brute_force(model)
        if "limit" in mg.compute_index(in_floats(model)).reason:
            assert (model["discount"], verdict == "indexable") == (1, False)  # ties that the limit may break
            continue
        seen[verdict] += 1
        exact, floats = mg.compute_index(mg.Bandit(**model), exact=True), mg.compute_index(in_floats(model))
        for result, convert in ((exact, Fraction), (floats, float)):
            assert result.verdict == verdict, seed
            assert_same_index(result.values, values)
            for price, policy in policies.items():
                assert result.policy(convert(price)).tolist() == policy, seed
    assert len(seen) == 3


def test_floats_alone_are_never_wrong_and_rarely_undecided(floats_only):
    undecided = 0
    for seed in range(1000):
        bandit = in_floats(tied_model(seed, most_states=7))
        floats, exact = mg.compute_index(bandit), mg.compute_index(bandit, exact=True)
        undecided += floats.verdict == "undecided"
        if floats.verdict != "undecided":
            assert floats.verdict == exact.verdict, seed
            assert_same_index(floats.values, exact.values)
            assert_same_index(floats.breakpoints, exact.breakpoints)
    assert undecided <= 5


@pytest.mark.parametrize("discount", [0.9, 1])
def test_two_gears_match_markovianbandit(discount):
    verdicts = Counter()
    for seed in range(60):
        theirs = peer().random_restless(3 + seed % 20, "dense-unif" if seed % 2 else "dense", seed)
        p0, p1, r0, r1 = theirs.get_P0P1R0R1()
        ours = mg.compute_index(mg.Bandit.from_rewards([p0, p1], np.c_[r0, r1], discount=discount))
        verdicts[ours.verdict] += 1
        assert theirs.is_indexable(discount) == (ours.verdict != "not_indexable"), seed
        if ours.verdict == "indexable":
            assert_same_index(ours.values[:, 0], theirs.whittle_indices(discount=discount), 1e-7)
    assert verdicts["indexable"] > 30


def test_published_age_model():
    result = mg.compute_index(mg.models.age_of_information(2048))
    assert result.verdict == "indexable"
    assert_same_index(result.values[1], [1.7552742616033759, 1.3866666666666667], 1e-10)
    assert_same_index(result.values[2047], [1982.060606060606, 1677.128205128205], 1e-10)
    assert (result.values[2047] == result.values[2048]).all()


@pytest.mark.parametrize("discount", [0.99, 1])
def test_a_long_walk_with_rises_satisfies_bellman_at_every_piece(discount):
    rng = np.random.default_rng(3)
    transitions = rng.dirichlet(np.full(120, 0.01), (3, 120)) * 0.99 + 0.01 / 120
    bandit = mg.Bandit(transitions, rng.random((120, 3)), discount=discount)
    result = mg.compute_index(bandit, start=5)
    assert (result.verdict, result.engine) == ("not_indexable", "dense")
    for price in (result.breakpoints[1:] + result.breakpoints[:-1]) / 2:
        policy = result.policy(price)
        metrics = mg.evaluate(bandit, policy, start=5)
        totals = np.cumsum(np.c_[np.zeros(120), price * metrics.g - metrics.f], axis=1)
        assert (totals.argmin(axis=1) == policy).all()
        piece = np.searchsorted(result.path.prices, price)
        assert result.path.cost[piece] == pytest.approx(metrics.total_cost)
        assert result.path.resource[piece] == pytest.approx(metrics.total_resource)


@pytest.mark.parametrize("power", [8, 12, 14, 15, 16, 30])
@pytest.mark.parametrize(("sign", "verdict"), [(1, "monotone"), (-1, "indexable")])
def test_a_near_tie_is_settled_in_rationals(power, sign, verdict):
    cost = [[2, 1 + Fraction(sign, 10**power), 0]]
    assert mg.compute_index(mg.Bandit(np.ones((3, 1, 1)), cost, discount=0.9)).verdict == verdict


def test_a_doubt_that_nothing_settles_is_undecided(floats_only):
    result = mg.compute_index(mg.Bandit(np.ones((3, 1, 1)), [[2, 1 + 1e-12, 0]], discount=0.9))
    assert result.verdict == "undecided"
    assert "exact=True" in result.reason
    assert np.isnan(result.values).all()
    with pytest.raises(mg.ModelError, match="undecided"):
        result.policy(0)


@pytest.mark.parametrize("discount", [1 - 1e-5, 1 - 1e-9])
def test_discounts_near_one_keep_their_digits(discount, floats_only):
    bandit = birth_death(12, (0.35, 0.5, 0.6), discount)
    assert_same_index(mg.compute_index(bandit).values, mg.compute_index(bandit, exact=True).values, 1e-10)


@pytest.mark.parametrize("exact", [False, True])
def test_a_rested_arm_takes_the_limit_but_downshift_names_the_closed_classes(exact):
    rested = [np.eye(3), np.full((3, 3), 1 / 3)]
    bandit = mg.Bandit(rested, [[0, -1], [0, -2], [0, -3]], discount=1, states=["a", "b", "c"])
    result = mg.compute_index(bandit, exact)
    assert (result.verdict, "limit" in result.reason) == ("indexable", True)
    assert_same_index(result.values, [[2], [7 / 3], [3]])  # the mean reward until a worse state
    assert mg.evaluate(bandit, [0, 1, 0]).resource.tolist() == [0, 0, 0]
    with pytest.raises(mg.ModelError, match=r"closed classes: \{'a'\}, \{'[bc]'\}"):
        mg.downshift(bandit, exact=exact)


@pytest.mark.parametrize("exact", [False, True])
def test_a_multichain_policy_off_the_path_does_no_harm(exact):
    bandit = mg.Bandit([[[0, 1], [1, 0]], np.eye(2)], [[0, 1], [3, 5]], discount=1)
    result = mg.compute_index(bandit, exact)
    assert result.verdict == "monotone"
    assert_same_index(result.values, [[0.5], [-np.inf]])
    assert mg.verify(bandit).passed


def test_the_audit_rejects_a_corrupted_tableau():
    bandit = random_dense(30, 3, 0.9)
    for corruption, reliable in ((0, True), (1e-7, False)):
        engine = DenseEngine(bandit, np.full(30, 1 / 30))
        engine.reset(bandit.top_policy)
        engine.deferred.tableau.entries[0] += corruption
        engine.shift(0)
        engine.audit()
        assert engine.reliable == reliable


def test_sparse_and_dense_input_agree():
    sparse = mg.models.age_of_information(90)
    dense = sparse.replace(transitions=dense_transitions(sparse))
    assert_same_index(*(mg.compute_index(bandit, engine="dense").values for bandit in (sparse, dense)), 1e-11)


def test_work_past_the_limits_is_refused():
    huge = mg.Bandit([sp.eye_array(10**6)] * 2, np.zeros((10**6, 2)), discount=0.9)
    with pytest.raises(mg.TooLargeError, match="GiB"):
        mg.compute_index(huge, engine="dense")
    with pytest.raises(mg.TooLargeError, match="minutes"):
        mg.compute_index(huge, exact=True)


def test_a_model_without_choices_has_one_policy():
    result = mg.compute_index(random_dense(3, 2, 1).replace(controllable=[False] * 3))
    assert (result.verdict, len(result.breakpoints), result.policy(0).tolist()) == ("indexable", 0, [0, 0, 0])


def test_labels_stay_text_in_jupyter():
    page = mg.compute_index(random_dense(2, 2, 0.9).replace(states=["<script>", "b"]))._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script>" not in page
