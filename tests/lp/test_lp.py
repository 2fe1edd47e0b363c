from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

import mgbopt as mg

from samples import (
    CASE_NAMES,
    CASES,
    assert_same_index,
    case_bandit,
    case_values,
    in_floats,
    named_case,
    random_dense,
    tied_model,
)


@pytest.mark.parametrize("case", CASES, ids=CASE_NAMES)
def test_reference_cases_by_lp(case):
    bandit = case_bandit(case)
    scale = 10.0 ** (9 * (len(case["breakpoints"]) % 3 - 1))
    bandit = bandit.replace(cost=bandit.cost * scale)
    trace, check = mg.lp.trace(bandit), mg.verify(bandit)
    assert trace.verdict == case["verdict"]
    assert len(trace.breakpoints) == len(case["breakpoints"])
    assert check.passed
    assert check.complete
    if case["values"] is not None:
        assert_same_index(trace.values / scale, case_values(case))
        assert mg.verify(case_bandit(case), case["values"]).passed


def test_trace_agrees_with_rationals_on_tied_models():
    for seed in range(200):
        bandit = in_floats(tied_model(seed))
        trace, exact = mg.lp.trace(bandit), mg.compute_index(bandit, exact=True)
        assert trace.verdict == exact.verdict, seed
        assert_same_index(trace.values, exact.values)
        assert_same_index(trace.breakpoints, exact.breakpoints)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_solve_matches_evaluation_and_a_plain_pyomo_solve(discount):
    base = random_dense(6, 3, discount)
    bandit = base.replace(cost=base.cost + 5, resource=[1, 2, 4], controllable=[False] + [True] * 5)
    solution = mg.lp.solve(bandit, 0.05, start=2)
    metrics = mg.evaluate(bandit, solution.policy, start=2)
    assert solution.policy.tolist() == mg.compute_index(bandit).policy(0.05).tolist()
    assert solution.value == pytest.approx(metrics.total_cost + 0.05 * metrics.total_resource)
    np.testing.assert_allclose(solution.occupancy, metrics.occupancy, atol=1e-9)
    np.testing.assert_allclose(np.diff(solution.reduced_costs), 0.05 * metrics.g - metrics.f, atol=1e-9)
    np.testing.assert_allclose(np.diff(solution.duals), np.diff(metrics.cost_bias + 0.05 * metrics.resource_bias))

    model = mg.lp.occupancy_model(bandit, 0, start=2)
    model.price = 0.05
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) == pytest.approx(solution.value)
    model.cap = pyo.Constraint(expr=model.resource <= 0.9 * metrics.total_resource)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.objective) > solution.value + 1e-6


def test_verify_sees_states_that_are_almost_never_visited():
    bandit = mg.models.age_of_information(200)
    assert mg.verify(bandit).passed
    for column, change in ((0, 0.2), (1, -0.2)):
        values = mg.compute_index(bandit).values
        values[150, column] += change
        check = mg.verify(bandit, values)
        assert (check.passed, check.state) == (False, 150)
        assert f"price {check.price:.10g}" in check.reason
        assert f"state 150, gear {check.gear}" in check.reason


@pytest.mark.parametrize("name", ["indexable_average_6", "monotone_infinite_discounted_4"])
def test_verify_rejects_every_wrong_entry(name):
    bandit = named_case(name)
    right = mg.compute_index(bandit).values
    for place in zip(*np.nonzero(~np.isnan(right)), strict=True):
        value = right[place]
        for wrong in {value - 0.01, value + 0.01, np.inf, -np.inf, -1e3, np.nan} - {value}:
            values = right.copy()
            values[place] = wrong
            assert not mg.verify(bandit, values).passed, (place, wrong)


def test_verify_rejects_a_wrong_verdict_or_witness():
    bandit = named_case("monotone_discounted_2")
    assert not mg.verify(bandit, replace(mg.compute_index(bandit), verdict=mg.Verdict.INDEXABLE)).passed
    bandit = named_case("not_indexable_discounted_1")
    result = mg.compute_index(bandit)
    assert "confirms the witness" in mg.verify(bandit).reason
    for change in ({"prices": result.witness.prices[::-1]}, {"gears": (0, 0)}, {"prices": (1e3, 2e3)}):
        assert not mg.verify(bandit, replace(result, witness=replace(result.witness, **change))).passed


def test_a_sample_is_incomplete_and_a_rounded_table_needs_a_tolerance():
    bandit = mg.models.age_of_information(30)
    check = mg.verify(bandit, sample=5)
    assert (check.passed, check.complete, check.prices_checked) == (True, False, 7)
    rounded = mg.compute_index(bandit).values.round(3)
    assert not mg.verify(bandit, rounded).passed
    assert mg.verify(bandit, rounded, tolerance=1e-3).passed
    with pytest.raises(mg.ModelError, match=r"must be \(31, 2\)"):
        mg.verify(bandit, rounded.T)


def test_the_lp_follows_several_closed_classes():
    bandit = mg.Bandit([np.eye(2)] * 2, [[1, 0], [3, 1]], discount=1)
    assert mg.lp.trace(bandit).values.tolist() == [[1], [2]]
    assert mg.verify(bandit, [[1], [2]]).passed
    assert not mg.verify(bandit, [[1], [2.001]]).passed
    for start, value in ((0, 1), (1, 2.5)):
        solution, model = mg.lp.solve(bandit, 1.5, start), mg.lp.occupancy_model(bandit, 1.5, start)
        pyo.SolverFactory("appsi_highs").solve(model)
        assert solution.value == pyo.value(model.objective) == value
        assert solution.occupancy[start, start] == 1


def test_both_roads_agree_where_some_average_cost_policies_are_multichain():
    """Such models have many duals at some prices, and a right index must pass whichever HiGHS returns."""
    for seed in range(100):
        rng = np.random.default_rng(seed)
        states, gears, parts = rng.integers(2, 6), rng.integers(2, 4), rng.integers(1, 4)
        transitions = rng.multinomial(parts, np.ones(states) / states, (gears, states)) / parts
        bandit = mg.Bandit(transitions, rng.integers(0, 4, (states, gears)), discount=1)
        result, trace = mg.compute_index(bandit), mg.lp.trace(bandit)
        assert mg.verify(bandit, result).passed, seed
        assert trace.verdict == result.verdict, seed
        if result.witness is None and np.isfinite(result.values).any():
            assert not mg.verify(bandit, result.values + 0.01).passed, seed
