import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from fractions import Fraction
from multiprocessing import get_context

import numpy as np
import pytest

import mgbopt as mg
from mgbopt.index.batch import stacks

from samples import CASES, arrays, assert_identical, assert_same_index, case_bandit, case_values, random_dense


@pytest.mark.parametrize("discount", [0.95, 1])
def test_a_stack_matches_one_project_at_a_time_without_python_for_each(discount, monkeypatch):
    monkeypatch.setattr(stacks, "optimal_path", None)
    transitions, cost = arrays(200)
    controllable = np.random.default_rng(1).random((200, 4)) < 0.9
    cost[~controllable, 1] = np.nan
    batch = mg.compute_indices(transitions, cost, [0, 1, 3], discount=discount, controllable=controllable)
    assert (batch.values.shape, len(set(batch.verdicts))) == ((200, 4, 2), 3)
    for k, result in enumerate(batch):
        alone = mg.compute_index(
            mg.Bandit(transitions[k], cost[k], [0, 1, 3], discount=discount, controllable=controllable[k])
        )
        assert (batch.verdicts[k], result.reason) == (alone.verdict, alone.reason)
        assert_same_index(batch.values[k], alone.values)
        assert result.policy(0.1).tolist() == alone.policy(0.1).tolist()


def test_a_list_of_different_shapes():
    large = mg.models.age_of_information(200)
    tie = mg.Bandit(np.ones((3, 1, 1)), [[2, 1 + Fraction(1, 10**30), 0]], discount=0.9, states=["only"])
    batch = mg.compute_indices([*map(case_bandit, CASES), large, tie])
    assert batch.verdicts.tolist() == [*(case["verdict"] for case in CASES), "indexable", "monotone"]
    assert batch.values.shape == (len(CASES) + 2, 201, 3)
    assert batch[-1].states == ("only",)
    assert_same_index(batch.values[-2, :, :2], mg.compute_index(large).values)
    for case, result in zip(CASES, batch, strict=False):
        if case["values"]:
            assert_same_index(result.values, case_values(case))
    assert len(mg.compute_indices([])) == 0


def test_a_multichain_project_takes_the_limit_without_python_and_spoils_no_other(monkeypatch):
    transitions, cost = arrays(gears=2)
    clean = mg.compute_indices(transitions, cost, discount=1)
    transitions[7], cost[7, :, 0] = [np.eye(4), np.full((4, 4), 0.25)], 0
    monkeypatch.setattr(stacks, "optimal_path", None)
    batch = mg.compute_indices(transitions, cost, discount=1)
    assert "limit" in batch[7].reason
    exact = mg.compute_index(mg.Bandit(transitions[7], cost[7], discount=1), exact=True)
    assert_same_index(batch.values[7], exact.values)
    np.testing.assert_array_equal(np.delete(batch.values, 7, 0), np.delete(clean.values, 7, 0))


def test_a_doubtful_project_is_settled_in_rationals():
    batch = mg.compute_indices(np.ones((2, 3, 1, 1)), [[[2, 1 + 1e-12, 0]], [[2, 0.5, 0]]], discount=0.9)
    assert [(r.verdict, r.engine) for r in batch] == [("monotone", "exact"), ("indexable", "batched")]


@pytest.mark.parametrize(
    ("array", "position", "value", "message"),
    [
        (0, (1, 2, 0), np.nan, "from state 2, gear 1 to state 0 is nan"),
        (0, (1, 2), [2, -1, 0, 0], "is -1"),
        (0, (1, 2), [0.5, 0, 0, 0], "sum to 0.5"),
        (1, (3, 0), -np.inf, "cost of state 3, gear 0"),
        (1, (3,), np.inf, "State 3 has no gear"),
        (2, (3, 2), 1, "must increase"),
        (2, (3, 0), -1, "negative"),
    ],
)
def test_an_invalid_project_is_named_by_position(array, position, value, message):
    data = [*arrays(3000), np.tile(np.arange(3.0), (3000, 4, 1))]
    data[array][(2500, *position)] = value
    with pytest.raises(mg.ModelError, match=f"Project 2500: .*{message}"):
        mg.compute_indices(*data, discount=0.9)


def test_wrong_shapes_and_arguments():
    transitions, cost = arrays()
    for arguments, message in (
        ((transitions.swapaxes(1, 2), cost), "swapaxes"),
        ((transitions, cost.swapaxes(1, 2)), "cost has shape"),
        ((transitions,), "need their cost"),
        (([random_dense(2, 2, 0.9)],), "Pass nothing else"),
    ):
        with pytest.raises(mg.ModelError, match=message):
            mg.compute_indices(*arguments, discount=0.9)


def test_threads_and_executors_change_nothing():
    data = arrays(5000)
    local = mg.compute_indices(*data, discount=0.9, threads=1)
    assert_identical(local, mg.compute_indices(*data, discount=0.9, threads=3))
    with ThreadPoolExecutor(2) as executor:
        assert_identical(local, mg.compute_indices(*data, discount=0.9, executor=executor))


def test_a_broken_process_pool_loses_no_result():
    data = arrays(2000)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        # Let it break first: before 3.11.5, Python cannot shut down a pool that was writing to a worker as it died.
        assert executor.submit(os._exit, 1).exception() is not None
        with pytest.warns(mg.WorkerWarning):
            batch = mg.compute_indices(*data, discount=0.9, executor=executor)
    assert_identical(batch, mg.compute_indices(*data, discount=0.9))
