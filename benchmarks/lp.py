"""`verify` and `lp.solve`, against building and solving Pyomo models, and against sparse factorisations."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pyomo.environ as pyo
import scipy.sparse as sp
from scipy.sparse.linalg import splu

import mgbopt as mg
from benchmarks.common.measure import Row, at_least, at_most, duration, random_arrays, require, seconds, versus
from mgbopt.bandit.chain.structure import policy_rows


def verified(bandit: mg.Bandit) -> None:
    check = mg.verify(bandit)
    require(check.passed and check.complete, check.reason)


def cold_solve(bandit: mg.Bandit, price: float) -> float:
    model = mg.lp.occupancy_model(bandit, price)
    pyo.SolverFactory("highs").solve(model)
    return float(pyo.value(model.objective))


def four_gears() -> Row:
    bandit = mg.Bandit(*random_arrays((), 4, 200), discount=0.95)
    prices = mg.compute_index(bandit).breakpoints
    sample = prices[:: len(prices) // 4]
    theirs = seconds(lambda: [cold_solve(bandit, price) for price in sample], 1) / len(sample) * len(prices)
    ours = seconds(partial(verified, bandit), 1)
    work = "`verify`, 200 dense states, 4 gears: speed against a cold Pyomo solve a price"
    return at_least(work, theirs / ours, 15, versus(ours, theirs))


def large_and_dense() -> Iterator[Row]:
    bandits = [mg.Bandit(*random_arrays((), 2, 1000, seed), discount=0.95) for seed in range(5)]
    build = seconds(partial(mg.lp.occupancy_model, bandits[0], 0.1), 2)
    ours = max(seconds(partial(verified, bandit), 1) for bandit in bandits)
    yield at_most(
        "`verify`, 1,000 dense states: time in builds of the model", ours / build, 6, f" ({duration(ours)})", ""
    )
    found = []
    theirs = seconds(lambda: found.append(cold_solve(bandits[0], 0.1)), 1)
    require(np.isclose(mg.lp.solve(bandits[0], 0.1).value, found[0], rtol=1e-7), "the two optima differ")
    ours = max(seconds(partial(mg.lp.solve, bandit, 0.1), 1) for bandit in bandits)
    yield at_least("`lp.solve`, the same: speed against Pyomo's cold solve", theirs / ours, 10, versus(ours, theirs))


def age() -> Row:
    """The factorisations are SuperLU's, of I - βP for policies all along the path."""
    bandit = mg.models.age_of_information(2048)
    result = mg.compute_index(bandit)
    policies = map(result.policy, result.breakpoints[::64].tolist())
    systems = [sp.csc_array(sp.eye_array(2049) - 0.999 * policy_rows(bandit, policy)) for policy in policies]
    each = seconds(lambda: [splu(system) for system in systems]) / len(systems)
    ours, work = (
        seconds(partial(verified, bandit), 2),
        "`verify`, age model, 2,049 states: sparse factorisations a breakpoint",
    )
    return at_most(work, ours / len(result.breakpoints) / each, 1, f" ({duration(ours)})", "")


def rows() -> Iterator[Row]:
    verified(mg.models.age_of_information(300))  # compile and import
    yield four_gears()
    yield age()
    yield from large_and_dense()
