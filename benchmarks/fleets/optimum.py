"""The optimum of large fleets of queues, against NumPy and mdpsolver, each to a relative 1e-6."""

import itertools
import json
import resource
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial, reduce
from importlib.util import find_spec
from typing import Any

import numpy as np
import scipy.sparse as sp

import mgbopt as mg
from benchmarks.common.measure import Row, at_least, at_most, duration, in_new_process, require, seconds, versus

SEEDS = range(3)
PEER_STATES = 13  # in each of 4 queues: the most that mdpsolver holds in 8 GB


def queues(count: int, states: int, discount: float, seed: int = 0) -> mg.Fleet:
    """Their gears use 0, 1 and 3, and the budget is one for each queue."""
    rng = np.random.default_rng(seed)
    arrivals, speeds = rng.uniform(0.2, 0.3, count), rng.uniform(0.9, 1.1, (count, 1)) * [0.1, 0.4, 0.6]
    build = partial(mg.models.speed_scaled_queue, states - 1, discount=discount)
    return mg.Fleet([build(*own) for own in zip(arrivals.tolist(), speeds.tolist(), strict=True)], count)


def by_numpy(fleet: mg.Fleet) -> float:
    """Value iteration on a tensor, sharing partial products down the tree of gears that fit."""
    bandits, discount = list(fleet), fleet.discount
    matrices = [[sp.csr_array(matrix) for matrix in bandit.transitions] for bandit in bandits]
    cost = reduce(np.add.outer, (bandit.cost[:, 0] for bandit in bandits))

    def least(values: Any, axis: int, left: float) -> Any:
        if axis == len(bandits):
            return values
        moved, found = np.moveaxis(values, axis, 0), []
        flat = moved.reshape(len(moved), -1)
        for matrix, use in zip(matrices[axis], bandits[axis].resource[-1], strict=True):
            if use <= left:
                found.append(least(np.moveaxis((matrix @ flat).reshape(moved.shape), 0, axis), axis + 1, left - use))
        return reduce(np.minimum, found)

    values = np.zeros(cost.shape)
    while True:
        change = cost + discount * least(values, 0, fleet.budget) - values
        values += change  # a queue may stay as it is, so no cycle needs breaking
        ends = np.array([change.min(), change.max()])
        low, high = ends if discount == 1 else values.flat[0] + ends * discount / (1 - discount)
        if high - low <= 1e-6 * abs(low):
            return float(low + high) / 2


def by_mdpsolver(fleet: mg.Fleet) -> float:
    """Its default method, on the lists that it takes."""
    import mdpsolver

    bandits, probabilities, columns = list(fleet), [], []
    for gears in itertools.product(range(3), repeat=len(fleet)):
        pairs = list(zip(bandits, gears, strict=True))
        if sum(bandit.resource[-1, gear] for bandit, gear in pairs) <= fleet.budget:
            matrix = reduce(partial(sp.kron, format="csr"), (sp.csr_array(b.transitions[gear]) for b, gear in pairs))
            spans, chances, places = (
                list(itertools.pairwise(matrix.indptr)),
                matrix.data.tolist(),
                matrix.indices.tolist(),
            )
            probabilities.append([chances[first:end] for first, end in spans])
            columns.append([places[first:end] for first, end in spans])
    cost = reduce(np.add.outer, (bandit.cost[:, 0] for bandit in bandits)).ravel()
    model, by_state = mdpsolver.model(), [list(map(list, zip(*own, strict=True))) for own in (probabilities, columns)]
    rewards = [[-own] * len(columns) for own in cost.tolist()]
    model.mdp(discount=fleet.discount, rewards=rewards, tranMatProbs=by_state[0], tranMatColumns=by_state[1])
    model.solve(tolerance=1e-6 * mg.dual_bound(fleet).value)
    return -model.getValue(0)


def alone(solver: str, count: int, states: int) -> None:
    """For a new process: prints the value, the seconds, and the most bytes that it held, in all and before."""
    mg.solve_exact(queues(3, 20, 0.95))
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    fleet, started = queues(count, states, 0.95), time.perf_counter()
    value = by_mdpsolver(fleet) if solver == "mdpsolver" else mg.solve_exact(fleet).value
    taken = time.perf_counter() - started
    print(json.dumps([value, taken, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024, before]))


def measured(*arguments: object) -> Any:
    return in_new_process(f"from benchmarks.fleets.optimum import alone; alone(*{arguments})")


def against_numpy(discount: float) -> Row:
    """Our slowest of three fleets, against NumPy's time for that fleet."""
    values: list[float] = []

    def timed(solve: Any, seed: int) -> float:
        return seconds(lambda: values.append(solve(queues(4, 31, discount, seed))), 1)

    mg.solve_exact(queues(3, 20, discount))  # compile
    ours, seed = max((timed(lambda fleet: mg.solve_exact(fleet).value, seed), seed) for seed in SEEDS)
    theirs = timed(by_numpy, seed)
    require(abs(values[seed] / values[-1] - 1) < 2e-6, "the optimum differs from NumPy's")
    work = f"`solve_exact`, 4 queues of 31 states, discount {discount}, against NumPy"
    return at_least(work, theirs / ours, 5, versus(ours, theirs))


def against_mdpsolver() -> Iterator[Row]:
    ours, theirs = (measured(solver, 4, PEER_STATES) for solver in ("mgbopt", "mdpsolver"))
    require(abs(ours[0] / theirs[0] - 1) < 1e-5, "the optimum differs from mdpsolver's")
    work = f"4 queues of {PEER_STATES} states, against mdpsolver"
    yield at_least(f"{work}: speed", theirs[1] / ours[1], 1, versus(ours[1], theirs[1]))
    sizes = f" ({ours[2] / 2**30:.2g} GB against {theirs[2] / 2**30:.2g}, each a whole process)"
    yield at_most(f"{work}: memory", ours[2] / theirs[2], 0.1, sizes)


def refusal() -> None:
    with suppress(mg.TooLargeError):
        mg.solve_exact(queues(10, 31, 0.95))
        require(False, "a hopeless fleet was not refused")


def rows() -> Iterator[Row]:
    for discount in (0.95, 1):
        yield against_numpy(discount)
        ends = [mg.bracket(queues(3, 31, discount, seed)) for seed in SEEDS]
        width = max(100 * (own.upper / own.lower - 1) for own in ends)
        yield at_most(f"`bracket`, 3 queues of 31 states, discount {discount}: width", width, 0.01, unit="%")
    if find_spec("mdpsolver"):
        yield from against_mdpsolver()
    _, taken, peak, _ = measured("mgbopt", 5, 25)
    yield at_most("5 queues of 25 states: memory of the process", peak / 2**30, 2, f" (in {duration(taken)})", " GB")
    yield Row("10 queues of 31 states: refused in", duration(seconds(refusal)))
