"""`verify` against building and solving a Pyomo model at each price."""

from collections.abc import Iterator

import pyomo.environ as pyo

import mgbopt as mg
from benchmarks.measure import Row, at_least, random_arrays, require, seconds, versus
from benchmarks.released import timed_in_process


def rows() -> Iterator[Row]:
    bandit = mg.Bandit(*random_arrays((), 4, 200), discount=0.95)
    prices = mg.compute_index(bandit).breakpoints
    sample = prices[:: len(prices) // 8]
    cold = seconds(lambda: [pyo.SolverFactory("highs").solve(mg.lp.occupancy_model(bandit, p)) for p in sample], 1)
    theirs = cold / len(sample) * len(prices)
    ours = seconds(lambda: require(mg.verify(bandit).passed, "verify should pass"), 1)
    work = "`verify`, 200 dense states, 4 gears: speed against a cold Pyomo solve a price"
    yield at_least(work, theirs / ours, 15, versus(ours, theirs))
    setup = "mg.verify(mg.models.age_of_information(300)); model = mg.models.age_of_information(2048)"
    ours, theirs = (timed_in_process(setup, "assert mg.verify(model).complete", released) for released in (False, True))
    yield at_least(
        "`verify`, age model, 2,049 states: speed against release 0.1", theirs / ours, 3, versus(ours, theirs)
    )
