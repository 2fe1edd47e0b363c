"""Models that several test files use."""

import json
import math
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import mgbopt as mg

ROOT = Path(__file__).parents[2]
CASES = json.loads((ROOT / "tests/cases/exact.json").read_text())
CASE_NAMES = [case["name"] for case in CASES]


def case_bandit(case, **changes):
    arguments = {key: value for key, value in case["model"].items() if key not in ("format", "version")}
    return mg.Bandit(**(arguments | changes))


def named_case(name):
    return case_bandit(CASES[CASE_NAMES.index(name)])


def number(text):
    return math.nan if text is None else float(text) if "inf" in str(text) else Fraction(text)


def case_values(case):
    return np.array([[number(entry) for entry in row] for row in case["values"]], dtype=object)


def tied_model(seed, most_states=5, most_gears=4):
    """Constructor arguments in Fractions, full of ties and zeros. Every average-cost policy is unichain."""
    rng = np.random.default_rng(seed)
    count, gears = int(rng.integers(1, most_states + 1)), int(rng.integers(2, most_gears + 1))
    discount = [Fraction(1, 2), Fraction(9, 10), Fraction(99, 100), Fraction(1)][rng.integers(4)]
    parts = int(rng.choice([1, 2, 2, 3, 4]))
    hits = rng.multinomial(parts, np.full(count, 1 / count), (gears, count))
    if rng.random() < 0.3:
        hits[rng.integers(gears)] = hits[0]
    if discount == 1:
        hits[:, :, rng.integers(count)] += 1
        parts += 1
    steps = rng.integers(1, rng.choice([2, 4]), (count, gears))
    steps[:, 0] = rng.integers(0, rng.choice([1, 1, 3]), count)
    cost = rng.integers(0, rng.choice([2, 3, 5]), (count, gears))
    if rng.random() < 0.5:
        cost = np.cumsum(np.sort(cost), axis=1)[:, ::-1]
    return {
        "transitions": (hits * Fraction(1, parts)).tolist(),
        "cost": cost.tolist(),
        "resource": np.cumsum(steps, axis=1).tolist(),
        "discount": discount,
        "controllable": (rng.random(count) < 0.9).tolist(),
    }


def in_floats(model):
    numeric = {key: np.array(model[key], dtype=float) for key in ("transitions", "cost", "resource")}
    return mg.Bandit(**numeric, discount=float(model["discount"]), controllable=model["controllable"])


def assert_same_index(values, expected, tolerance=1e-8):
    np.testing.assert_allclose(np.array(values, float), np.array(expected, float), tolerance, tolerance)


def dense_transitions(bandit):
    return np.array([matrix.toarray() for matrix in bandit.transitions]) if bandit.is_sparse else bandit.transitions


def random_dense(states, gears, discount, seed=0):
    rng = np.random.default_rng(seed)
    transitions = rng.dirichlet(np.ones(states), (gears, states))
    return mg.Bandit(transitions, rng.random((states, gears)), discount=discount)


def birth_death(size, service, discount, power=2):
    """A queue with arrivals 0.3, written out apart from `mgbopt.models`."""
    transitions = np.zeros((len(service), size, size))
    for gear, rate in enumerate(service):
        for state in range(size):
            transitions[gear, state, min(state + 1, size - 1)] += 0.3
            transitions[gear, state, max(state - 1, 0)] += rate
            transitions[gear, state, state] += 0.7 - rate
    cost = np.repeat(np.arange(size)[:, None] ** power, len(service), axis=1)
    return mg.Bandit(transitions, cost, [0, 1, 3][: len(service)], discount=discount, controllable=np.arange(size) > 0)


def peer():
    """markovianbandit, without the change that importing it makes to NumPy's error handling."""
    with np.errstate():
        import markovianbandit
    return markovianbandit


def near_tie():
    """Doubles alone leave it undecided."""
    return mg.Bandit(np.ones((3, 1, 1)), [[2, 1 + 1e-12, 0]], discount=0.9)


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def arrays(projects=40, gears=3, states=4, seed=0):
    rng = np.random.default_rng(seed)
    return rng.dirichlet(np.full(states, 0.3), (projects, gears, states)), rng.random((projects, states, gears))


def assert_identical(first, second):
    np.testing.assert_array_equal(first.values, second.values)
    assert (first.verdicts == second.verdicts).all()
    np.testing.assert_array_equal(first[-1].path.resource, second[-1].path.resource)


CLEAN = """state,gear,next_state,probability,cost,resource
neuf,repos,neuf,0.75,0.5,0
neuf,repos,usé,0.25,0.5,0
usé,vite,neuf,1,1250.5,2.5
usé,repos,usé,1,4,0
usé,lent,neuf,0.3,5,1
usé,lent,usé,0.7,5,1
"""


EXPECTED = mg.Bandit(
    [[[0.75, 0.25], [0, 1]], [[0, 0], [0.3, 0.7]], [[0, 0], [1, 0]]],
    [[0.5, 0, 0], [4, 5, 1250.5]],
    [0, 1, 2.5],
    discount=0.9,
    controllable=[False, True],
    states=["neuf", "usé"],
    gears=["repos", "lent", "vite"],
)
