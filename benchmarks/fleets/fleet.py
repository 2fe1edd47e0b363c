"""Fleets: the path bound against the LP, simulation against NumPy, and one very large allocation."""

from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import numpy as np

import mgbopt as mg
from benchmarks.common.measure import Row, at_least, at_most, duration, random_arrays, require, seconds, versus
from benchmarks.fleets.study import published_fleet
from mgbopt.fleet.problem import Problem


def bound() -> Row:
    arrays = random_arrays((2000,), 3, 10)
    found: dict[str, float] = {}

    def new_fleet() -> mg.Fleet:
        return mg.Fleet.from_arrays(*arrays, budget=800, discount=0.95)

    fleet = new_fleet()
    ours = seconds(lambda: found.update(path=mg.dual_bound(new_fleet()).value))
    theirs = seconds(lambda: found.update(lp=mg.dual_bound(fleet, method="lp").value), 1)
    require(np.isclose(found["path"], found["lp"], rtol=1e-9), "the two bounds differ")
    work = "bound, 2,000 projects of 10 states and 3 gears: speed of the path against the LP"
    return at_least(work, theirs / ours, 50, versus(ours, theirs))


def numpy_simulation(fleet: mg.Fleet, indices: Any, horizon: int, runs: int) -> float:
    """Algorithm 2 on an age fleet, vectorised over runs and projects, and specialised to that model.

    Indices are ranked beforehand and packed with their gear, so a period needs one integer sort and no argsort.
    """
    projects, cap, rng = len(fleet), fleet[0].n_states - 1, np.random.default_rng(0)
    kinds = fleet[0], fleet[-1]
    reset = np.concatenate(
        [np.stack([m[:, [0]].toarray()[:, 0] for m in b.transitions], axis=1) for b in kinds]
    ).ravel()
    flat = np.nan_to_num(np.concatenate(indices))
    ranks = np.where(flat > 0, np.unique(flat, return_inverse=True)[1].reshape(flat.shape), 0).astype(np.int32)
    first_row = np.repeat([0, cap + 1], projects // 2)
    tags = (2 * np.arange(projects)[:, None] + [1, 0]).astype(np.int32).ravel()
    added, width = np.diff(kinds[0].resource[1])[::-1], 2 * projects
    ages, cost, every_run = np.zeros((runs, projects), dtype=np.intp), 0, np.arange(runs)
    for _ in range(horizon):
        rows = ages + first_row
        keys = ranks.take(rows, axis=0).reshape(runs, width) * width + tags
        falling = np.sort(keys, axis=1)[:, ::-1]
        fitting = (added.take(falling & 1).cumsum(axis=1) <= fleet.budget).sum(axis=1)
        cut = np.maximum(falling[every_run, np.minimum(fitting, width - 1)], width - 1)
        taken = (keys > cut[:, None]).view(np.int8)
        cost += ages.sum()
        stays = rng.random((runs, projects)) >= reset.take(3 * rows + taken[:, 0::2] + taken[:, 1::2])
        ages = np.minimum(ages + 1, cap) * stays
    return cost / horizon / runs


def simulation() -> Row:
    fleet, horizon = published_fleet(16, 1 / 2), 24_576
    found: dict[str, float] = {}
    indices = [mg.compute_index(fleet[k]).values for k in (0, -1)]
    mg.simulate(fleet, horizon=1)  # both sides have their indices beforehand
    ours = seconds(lambda: found.update(ours=mg.simulate(fleet, horizon=horizon).mean))
    theirs = seconds(lambda: found.update(numpy=numpy_simulation(fleet, indices, horizon, 32)), 2)
    require(np.isclose(found["ours"], found["numpy"], rtol=0.03), "the two simulations differ")
    work = "`simulate`, 100 projects, 32 runs, `downshift`: speed against NumPy"
    return at_least(work, theirs / ours, 5, versus(ours, theirs))


def checking() -> Iterator[Row]:
    """The worst of several fleets and policies, against the same code with no constraint to check."""
    check, ratios = Problem.check, []

    def empty(problem: Problem, *arguments: Any) -> Any:
        return (whole := check(problem, *arguments))._replace(uses=whole.uses[:0])

    alike = mg.Fleet([mg.Bandit(*random_arrays((), 2, 2), discount=0.95)], 200, [1000])
    for fleet in (published_fleet(16, 1 / 2), alike, two_state_fleet(10_000), two_state_fleet(10)):
        for policy in ("downshift", "lagrangian"):
            run = partial(mg.simulate, fleet, policy, horizon=200_000 // len(fleet), threads=1)
            times = []
            for _ in range(9):  # in turn, so that both meet the same load on the machine
                with mock.patch.object(Problem, "check", empty):
                    unchecked = seconds(run, 1)
                times.append((seconds(run, 1), unchecked))
            ratios.append(np.divide(*np.min(times, axis=0)))
    work = "`simulate`: time with the check of every allocation over that without, worst of 8"
    yield at_most(work, max(ratios), 1.1, f" (median {np.median(ratios):.2f})")


def two_state_fleet(count: int) -> mg.Fleet:
    return mg.Fleet.from_arrays(*random_arrays((count,), 2, 2), budget=count // 5, discount=0.95)


def growth() -> Iterator[Row]:
    def alike(count: int) -> mg.Fleet:
        return mg.Fleet([mg.Bandit(*random_arrays((), 2, 2), discount=0.95)], count // 5, [count])

    for name, build in (("different", two_state_fleet), ("identical", alike)):
        few, many = (seconds(partial(mg.simulate, build(count)), 2) for count in (10_000, 100_000))
        work = f"`simulate`, 100,000 over 10,000 {name} two-state projects: time"
        yield at_most(work, many / few, 15, versus(many, few))


def allocation() -> Row:
    count = 1_000_000
    arrays, states = random_arrays((count,), 2, 2), np.random.default_rng(1).integers(0, 2, count)
    indices = mg.compute_indices(*arrays, discount=0.95).values[np.arange(count), states, 0]
    fleet = mg.Fleet.from_arrays(*arrays, budget=count // 5, discount=0.95)
    first = seconds(lambda: require(mg.allocate(fleet, states).sum() == count // 5, "the budget is not used"), 1)
    ours, sort = seconds(lambda: mg.allocate(fleet, states)), seconds(lambda: np.argsort(indices))
    detail = f" ({duration(ours)}; a fleet's first call, which lays out its tables, {first / sort:.2g})"
    return at_most("`allocate`, a million different projects: time in argsorts", ours / sort, 3, detail, "")


def rows() -> Iterator[Row]:
    small = mg.Fleet.from_arrays(*random_arrays((3,), 2, 2), budget=1, discount=0.95)
    mg.allocate(small, [0, 0, 0]), mg.dual_bound(small, method="lp")  # compile and import
    yield bound()
    yield simulation()
    yield from checking()
    yield from growth()
    yield allocation()
