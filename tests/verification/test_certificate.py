"""`verify` on ordinary models of every shape: it passes the truth, and rejects one entry that is a little off.

As a program it tries doubles alone on hard models: `python tests/verification/test_certificate.py FIRST_SEED END`.
"""

import sys
from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import mgbopt as mg
from benchmarks.common import shapes
from mgbopt.lp import optimiser
from mgbopt.lp.bases.wide import Plan
from mgbopt.lp.certificate import confirmed_prices
from mgbopt.verification.claims import claimed_path, claims_of_table

import rational_path
from hard_models import bandit_of, hard_model


def nudged(result, seed):
    """The same result, with one breakpoint off by a millionth: in its table, or if it has none, in its path."""
    rng = np.random.default_rng(seed)
    factor, values = 1 + rng.choice([-1e-6, 1e-6]), result.values.copy()
    values.flat[rng.choice(np.flatnonzero(np.isfinite(values) & (values != 0)))] *= factor
    return values if result.witness is None else replace(result, values=values)


@pytest.fixture
def doubles_only(monkeypatch):
    monkeypatch.setattr(Plan, "seconds", lambda self, depth: np.inf)


@pytest.mark.parametrize("discount", shapes.DISCOUNTS)
@pytest.mark.parametrize("shape", shapes.SHAPES)
def test_every_shape_is_verified_in_doubles(shape, discount, doubles_only):
    bandit = shapes.model(shape, 12 if (shape, discount) == ("tridiagonal", 1) else 60, discount)
    result = mg.compute_index(bandit)
    check = mg.verify(bandit, result)
    assert (check.passed, check.complete, check.solves > 0) == (True, True, True), check.reason
    assert f"HiGHS solved it at {check.solves} price" in check.reason
    for seed in range(2):
        check = mg.verify(bandit, nudged(result, seed))
        assert (check.passed, check.complete, check.state is None) == (False, True, False), check.reason


@pytest.mark.parametrize(
    ("shape", "states", "discount"),
    [("rested", 200, 1), ("rested", 80, 1), ("absorbing", 200, 0.99999), ("dense", 240, 0.999)],
)
def test_right_tables_that_are_hard_on_the_lp(shape, states, discount):
    check = mg.verify(shapes.model(shape, states, discount))
    assert (check.passed, check.complete) == (True, True), check.reason


def test_a_gear_that_is_optimal_on_a_piece_too_narrow_for_doubles_is_no_fault():
    """Thirty breakpoints lie within 1e-8 of -0.69057105, and state 138 changes gear at one of them."""
    check = mg.verify(shapes.model("tridiagonal", 200, 1, 2))
    assert (check.passed, check.complete) == (True, True)


def test_where_it_cannot_tell_it_names_no_fault(doubles_only, monkeypatch):
    monkeypatch.setattr(optimiser, "careful_seconds", lambda bandit: np.inf)
    check = mg.verify(shapes.model("rested", 80, 1))
    assert (check.passed, check.complete, check.state) == (False, False, None)


def confirmed(bandit, table):
    claims = claims_of_table(bandit, table, np.ones(len(table), dtype=bool))
    path = claimed_path(claims, len(table))[0]
    return np.concatenate(list(confirmed_prices(bandit, path, 1e-7 * np.abs(path.prices)))), path.prices


@pytest.mark.parametrize("discount", [0.5, 0.999, 1 - 1e-8, 1])
@pytest.mark.parametrize("sparse", [False, True])
def test_a_certificate_confirms_the_truth_at_any_discount_and_nothing_else(discount, sparse):
    bandit = mg.models.age_of_information(70, discount=discount) if sparse else shapes.model("dense", 150, discount)
    table = np.nan_to_num(mg.compute_index(bandit).values, nan=-np.inf)
    is_confirmed, prices = confirmed(bandit, table)
    assert is_confirmed.mean() > (0.2 if sparse and discount == 0.5 else 0.95)
    for price in prices[is_confirmed][:: is_confirmed.sum() // 4]:
        wrong = price * (1 + 1e-6)
        found, own = confirmed(bandit, np.where(table == price, wrong, table))
        assert not found[own == wrong].any()
    assert not confirmed(bandit.replace(cost=bandit.cost * 1.001), table)[0].any()


def test_a_table_is_checked_without_the_paths_code(monkeypatch):
    bandit = shapes.model("dense", 100, 0.999)
    table = mg.compute_index(bandit).values
    monkeypatch.setattr("mgbopt.verification.verify.compute_index", None)
    assert mg.verify(bandit, table).complete


@pytest.mark.parametrize("discount", [0.95, 1])
def test_highs_solves_from_a_warm_basis(discount, monkeypatch):
    import highspy

    steps, run = [], highspy.Highs.run
    monkeypatch.setattr(
        highspy.Highs, "run", lambda self: (run(self), steps.append(self.getInfo().simplex_iteration_count))
    )
    bandit = shapes.model("dense", 80, discount)
    assert mg.lp.solve(bandit, 0.1).policy.tolist() == mg.compute_index(bandit).policy(0.1).tolist()
    assert steps and not any(steps)


def outcome_of(seed):
    """Of doubles alone. They may be unable to tell, or say that they took differences for ties."""
    model, cost_unit, resource_unit = hard_model(seed)
    bandit, truth = bandit_of(model, cost_unit, resource_unit), rational_path.truth(model)
    values = np.array(truth.values, dtype=float) * cost_unit / resource_unit
    sizes = np.where(np.isfinite(values) & (values != 0), np.abs(values), np.inf)
    if "not_indexable" in truth.verdicts or sizes.min() == np.inf:
        return "no table"
    wrong = values.copy()
    wrong.flat[sizes.argmin()] *= 1 + (-1) ** seed * 1e-5
    with mock.patch.object(Plan, "seconds", lambda self, depth: np.inf):
        right, nudge = mg.verify(bandit, values), mg.verify(bandit, wrong)
    if right.state is not None:
        return "rejects the truth"
    if nudge.passed:
        return "took ties" if "count as ties" in nudge.reason else "passes a nudge"
    return "right" if right.passed else "incomplete"


def test_doubles_alone_never_reject_the_truth_of_a_hard_model():
    outcomes = Counter(map(outcome_of, range(250)))
    assert (outcomes["rejects the truth"], outcomes["passes a nudge"], outcomes["right"] > 100) == (0, 0, True)


if __name__ == "__main__":
    outcomes = {seed: outcome_of(seed) for seed in range(int(sys.argv[1]), int(sys.argv[2]))}
    faults = {seed: outcome for seed, outcome in outcomes.items() if outcome in ("rejects the truth", "passes a nudge")}
    print(dict(Counter(outcomes.values())), faults)
