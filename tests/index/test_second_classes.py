"""At discount 1, gears that tie at one price may close a class that the walk's own order never meets."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from gmpy2 import mpq

import mgbopt as mg
from mgbopt.bandit.chain.second_classes import allows_second_class
from mgbopt.bandit.chain.structure import class_labels

import rational_path
from hard_models import bandit_of, is_close

# At price 1 states 0 to 2 all shift down. In between, 1 and 2 make a cycle, which 3 enters at that price alone.
TWO_GEARS = [[0, 0], [0, 2], [1, 0], [1, 0]], [[1, 0], [5, 0], [1, 4], [1, 3]]
# At price 1 state 1's middle gear, which stays, is on a line with the others.
THREE_GEARS = [[0, 0, 0], [0, 1, 0], [1, 0, 0]], [[2, 1, 0], [7, 1, 5], [2, 4, 2]]


def deterministic(targets, cost, order):
    return np.eye(len(targets))[np.transpose(targets)][:, order][:, :, order], np.array(cost)[order]


@pytest.mark.parametrize("model", [TWO_GEARS, THREE_GEARS])
def test_the_verdict_is_that_of_a_discount_near_one_in_any_order_of_the_states(model):
    for order in map(list, itertools.permutations(range(len(model[0])))):
        transitions, cost = deterministic(*model, order)
        bandit = mg.Bandit(transitions, cost, discount=1)
        results = [mg.compute_index(bandit.replace(discount="0.999999"), exact=True), mg.compute_index(bandit)]
        results += [mg.compute_indices(transitions[None], cost, discount=1)[0], mg.lp.trace(bandit)]
        assert [result.verdict for result in results] == ["not_indexable"] * 4
        assert mg.verify(bandit).passed


@pytest.mark.parametrize("model", [TWO_GEARS, THREE_GEARS])
def test_a_large_model_is_judged_alike(model):
    (targets, cost), gears, extra = model, len(model[1][0]), np.arange(10, 310)
    cost = np.r_[cost, extra[:, None] * np.arange(gears)[::-1]]
    arrays = deterministic([*targets, *[[0] * gears] * len(extra)], cost, slice(None))
    assert mg.compute_index(mg.Bandit(*arrays, discount=1)).verdict == "not_indexable"


@pytest.mark.parametrize("exact", [False, True])
def test_downshift_certifies_no_chain_whose_ties_hide_a_rise(exact):
    order, resource = [1, 0, 2, 3], np.array([[2, 8], [3, 8], [1, 4], [1, 5]])
    arrays = deterministic(TWO_GEARS[0], [[1, 1], [5, 1], [1, 5], [1, 4]] - resource, order)
    bandit = mg.Bandit(*arrays, resource[order], discount=1)
    assert mg.compute_index(bandit.replace(discount="0.999999"), exact=True).verdict == "not_indexable"
    result = mg.downshift(bandit, list_family=False, exact=exact)
    assert (result.pcl_indexable, "not_indexable" in result.reason) == (False, True)


def test_gears_on_a_line_need_no_limit_if_they_close_no_class():
    """Every gear leads elsewhere, so no transition is common to all."""
    targets = [[0, 0, 0], [0, 0, 0], [0, 0, 0], [0, 1, 2]]
    arrays = deterministic(targets, [[0, 0, 0], [0, 0, 0], [0, 0, 0], [4, 2, 0]], slice(None))
    result = mg.compute_index(mg.Bandit(*arrays, discount=1, controllable=[False, False, False, True]))
    assert (result.verdict, result.path.by_limit, result.values[3].tolist()) == ("indexable", False, [2, 2])


def degenerate_model(seed):
    """Certain moves towards a trap, with costs that make a whole set of states tie at price 1."""
    rng = np.random.default_rng(seed)
    count, gears = int(rng.integers(3, 7)), int(rng.choice([2, 2, 3]))
    targets = rng.integers(count, size=(count, gears)) * (rng.random((count, gears)) < 0.7)
    targets[0], bias = 0, rng.integers(0, 9, count)
    cost = bias[:, None] - bias[targets] - np.arange(gears)
    cost += rng.integers(0, 3, (count, gears)) * (rng.random((count, 1)) < 0.35)
    numbers = {"transitions": np.eye(count, dtype=int)[targets.T], "cost": cost, "resource": 0 * cost + range(gears)}
    model = {name: (table.astype(object) * mpq(1)).tolist() for name, table in numbers.items()}
    return model | {"available": np.ones((count, gears), dtype=bool).tolist(), "discount": mpq(1)}


def faults_of_crowded(seed):
    bandit, truth = bandit_of(model := degenerate_model(seed)), rational_path.truth(model)
    results = {"index": mg.compute_index(bandit), "trace": mg.lp.trace(bandit)}
    results["stack"] = mg.compute_indices([bandit], threads=1)[0]
    return [
        name
        for name, own in results.items()
        if own.verdict not in truth.verdicts or not is_close(own.values, truth.values)
    ]


def test_degenerate_models_agree_with_rational_arithmetic():
    seeds = [*range(60), 937, 5224, 6131, 7946, 9860, 11091]  # the later ones have a second closed class that matters
    assert {seed: faults for seed in seeds if (faults := faults_of_crowded(seed))} == {}


def test_the_search_for_a_second_class_matches_trying_every_policy():
    rng, seen = np.random.default_rng(0), set()
    for _ in range(200):
        rows = np.eye(4)[rng.integers(4, size=(rng.integers(1, 3), 2, 4))].mean(axis=0)
        used = (rng.random((4, 2)) < 0.3) | np.eye(2, dtype=bool)[rng.integers(2, size=4)]
        allowed = used | (rng.random((4, 2)) < 0.5)
        labels = class_labels((rows * used.T[..., None]).sum(axis=0))
        chains = (rows[policy, range(4)] for policy in itertools.product(*map(np.flatnonzero, allowed)))
        expected = any((np.linalg.matrix_power(chain + np.eye(4), 4) @ (labels == 0) == 0).any() for chain in chains)
        assert allows_second_class(sp.csr_array(rows.reshape(8, 4)), used, allowed) == expected
        seen.add((labels.max() == 0, expected))
    assert len(seen) == 3
