import dataclasses
import pickle
import warnings
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

import mgbopt as mg
from mgbopt.support.rational import intended_fraction

from samples import dense_transitions

P = np.array([[[1, 0, 0], [0.5, 0.5, 0], [0, 0.5, 0.5]], [[0.5, 0.5, 0], [1, 0, 0], [0.25, 0.25, 0.5]]])
COST = np.array([[0.0, 1], [2, 1], [5, 3]])
LABELS = {"states": ["new", "used", "worn"], "gears": ["off", "on"]}


def build(**changes):
    return mg.Bandit(**({"transitions": P, "cost": COST, "discount": 0.9} | LABELS | changes))


def altered(array, position, value):
    copy = np.array(array, dtype=object if isinstance(value, str) else float)
    copy[position] = value
    return copy


def sparse(array):
    return [sp.csr_matrix(matrix) for matrix in array]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transitions": P.transpose(1, 0, 2)}, r"transpose\(1, 0, 2\)"),
        ({"transitions": P.transpose(1, 2, 0)}, r"transpose\(2, 0, 1\)"),
        ({"transitions": P.transpose(0, 2, 1)}, "looks transposed"),
        ({"transitions": P[0]}, "one square matrix a gear"),
        ({"transitions": P[:1]}, "at least two"),
        ({"transitions": [[[1], [1, 0]]]}, "differ in length"),
        ({"transitions": sp.eye(3)}, "one matrix for each gear"),
        ({"transitions": [sp.eye(3), sp.eye(4)]}, r"transitions\[1\] has shape"),
        ({"transitions": P + 0j}, "real numbers"),
        ({"transitions": altered(P, (1, 2, 0), "1/0")}, r"transitions\[1\]\[2\]\[0\] is '1/0'"),
        ({"cost": COST.T}, "looks transposed"),
        ({"cost": COST[:, 0]}, "one value a state"),
        ({"cost": altered(COST, (1, 1), -np.inf)}, "cost of state 'used', gear 'on' is -inf"),
        ({"cost": altered(COST, 1, np.inf)}, "State 'used' has no gear"),
        ({"available": [[True, True], [False, False], [True, True]]}, "State 'used' has no gear"),
        ({"available": [True, True]}, "available must be booleans of shape"),
        ({"cost": altered(COST, (1, 1), "1e999999999")}, "not a finite number"),
        ({"resource": [0, np.nan]}, "resource of state 'new', gear 'on' is nan"),
        ({"resource": [-1, 1]}, "state 'new', gear 'off' is -1.*negative"),
        ({"resource": [[0, 1], [1, 1], [0, 1]]}, "state 'used', gear 'on'.*must increase"),
        ({"controllable": [0, 2, 1]}, "3 booleans"),
        ({"states": ["a", "a", "b"]}, "'a' twice"),
        ({"gears": ["a"]}, "1 labels"),
        *(({"discount": bad}, "discount is") for bad in (0, -0.5, 1.01, np.nan, None, "high", True)),
    ],
)
def test_bad_input_names_its_cause(changes, message):
    with pytest.raises(mg.ModelError, match=message):
        build(**changes)


@pytest.mark.parametrize("form", [np.asarray, sparse])
@pytest.mark.parametrize(
    ("value", "message"),
    [(np.nan, "to state 'new' is nan"), (np.inf, "is inf"), (-0.25, "is -0.25"), (0.2, "sum to 0.95")],
)
def test_bad_probability_names_state_and_gear(form, value, message):
    with pytest.raises(mg.ModelError, match=f"state 'worn', gear 'on'.*{message}"):
        build(transitions=form(altered(P, (1, 2, 0), value)))


@pytest.mark.parametrize("form", [np.asarray, sparse])
def test_rows_are_rescaled_when_close_or_on_request(form):
    np.testing.assert_allclose(dense_transitions(build(transitions=form(P * (1 + 9e-7)))), P, 1e-15)
    np.testing.assert_allclose(dense_transitions(build(transitions=form(P * 7), normalize=True)), P, 1e-15)
    with pytest.raises(mg.ModelError, match=r"sum to 1\.000002"):
        build(transitions=form(P * (1 + 2e-6)))
    with pytest.raises(mg.ModelError, match="sum to 0"):
        build(transitions=form(altered(P, (0, 0, 0), 0)), normalize=True)


@pytest.mark.parametrize("form", [np.asarray, sparse])
def test_other_gears_of_an_uncontrollable_state_are_ignored(form):
    junk = {"transitions": form(altered(P, (1, 0), np.nan)), "cost": altered(COST, (0, 1), np.nan)}
    assert build(**junk, controllable=[False, True, True]) == build(controllable=[False, True, True])


def test_only_identical_gears_make_a_state_uncontrollable():
    same = np.array([P[0], P[0]])
    bandit = build(transitions=same, cost=[[1, 1], [1, 1], [5, 3]], resource=[[2, 2], [0, 1], [0, 4]])
    assert bandit.controllable.tolist() == [False, True, True]
    np.testing.assert_array_equal(mg.compute_index(bandit).values, [[np.nan], [0], [0.5]])


@pytest.mark.parametrize("form", [np.array, sparse])
def test_a_bandit_is_immutable_and_picklable(form):
    given = form(P)
    bandit = pickle.loads(pickle.dumps(original := build(transitions=given)))
    given[0][0, 0] = 7
    assert bandit == original == build() != build(discount=0.5)
    assert hash(bandit) == hash(build())
    assert bandit.is_sparse == (form is sparse)
    with pytest.raises(dataclasses.FrozenInstanceError):
        bandit.discount = 0.5
    for array in (bandit.cost, bandit.transitions[0]):
        with pytest.raises(ValueError, match="read-only"):
            array[0, 0] = 1


def test_rewards_give_the_same_index_as_costs():
    rewards = mg.Bandit.from_rewards(P, [["0", "-1"], [-2, -1], [-5, Fraction(-3)]], discount=0.9, **LABELS)
    assert rewards == build()


@pytest.mark.parametrize(
    ("value", "fraction"),
    [
        (0.1 + 0.2, "3/10"),
        (1 / 3, "1/3"),
        (1 - 0.99, "1/100"),
        (7 * 1e-9, "7e-9"),
        (1 + 1e-13, "1.0000000000001"),
    ],
)
def test_floats_are_read_as_the_fractions_they_stand_for(value, fraction):
    assert intended_fraction(value) == Fraction(fraction)


def test_replace_keeps_exact_numbers():
    tiny = Fraction(1, 10**30)
    bandit = mg.Bandit([[[1]], [[1]]], [[1 + tiny, 1]], discount=0.5).replace(discount="1/3")
    assert mg.compute_index(bandit, exact=True).exact_values[0, 0] == tiny


@pytest.mark.parametrize("discount", [0.999999999999, "0.999999999999", 1 - Fraction(1, 10**20)])
def test_a_discount_whose_float_loses_its_distance_from_one_is_named(discount):
    arrays = np.full((2, 2, 2), 0.5), np.eye(2)
    with pytest.warns(mg.ModelWarning, match="so near 1"):
        mg.Bandit(*arrays, discount=discount)
    with pytest.warns(mg.ModelWarning, match="so near 1"):
        mg.compute_indices(arrays[0][None], arrays[1], discount=discount)
    with warnings.catch_warnings(action="error"):
        for sound in (1, 1.0, 0.99999999, 1 - Fraction(1, 2**40)):
            mg.Bandit(*arrays, discount=sound)
