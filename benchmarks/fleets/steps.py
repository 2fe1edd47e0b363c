"""The index over a horizon, and the steps of the vector environment."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

import mgbopt as mg
from benchmarks.common.measure import Row, at_least, at_most, require, seconds, versus
from mgbopt.index.walk.state import NOT_INDEXABLE

SEEDS = range(3)
RUNS, PROJECTS, STEPS = 256, 100, 300


def wearing(count: int, seed: int) -> tuple[Any, Any]:
    """Different machines of 5 states, which wear by one state at a time, or may be repaired."""
    rng, stay = np.random.default_rng(seed), np.eye(5)
    wear, repair = rng.uniform([[[[0.1]]], [[[0.5]]]], [[[[0.5]]], [[[0.95]]]], (2, count, 1, 1))
    worn, new = stay[[1, 2, 3, 4, 4]], stay[[0] * 5]
    transitions = np.stack([(1 - wear) * stay + wear * worn, (1 - repair) * stay + repair * new], axis=1)
    return transitions, rng.random((count, 5, 1)).cumsum(axis=1) + np.zeros(2)


def mixing(count: int, seed: int) -> tuple[Any, Any]:
    """Random projects of 5 states, whose gears differ less in their moves than in their costs."""
    rng = np.random.default_rng(seed)
    transitions = 0.5 * rng.dirichlet(np.ones(5), (count, 2, 5)) + 0.5 * rng.dirichlet(np.ones(5), (count, 1, 5))
    return transitions, rng.random((count, 5, 2))


def horizon_index(arrays: tuple[Any, Any], horizon: int) -> None:
    fleet = mg.Fleet.from_arrays(*arrays, budget=1000, discount=1, horizon=horizon)
    require((fleet.solved.by_period().codes < NOT_INDEXABLE).mean() > 0.99, "too many stopped early, without an index")


def over_horizon(name: str, draw: Any) -> Row:
    pairs = [[seconds(partial(horizon_index, draw(10_000, seed), n), 2) for n in (100, 10)] for seed in SEEDS]
    long, short = max(pairs, key=lambda pair: pair[0] / pair[1])
    return at_most(
        f"the index of 10,000 {name} of 5 states, 100 periods over 10", long / short, 30, versus(long, short)
    )


def vector_environment(is_alike: bool) -> Row:
    """The NumPy step knows that a machine has two possible next states, and checks the budget too."""
    transitions, cost = wearing(1 if is_alike else PROJECTS, 0)
    counts = [PROJECTS] if is_alike else None
    env = mg.environment(mg.Fleet.from_arrays(transitions, cost, budget=10, discount=1, counts=counts), runs=RUNS)
    gears = np.random.default_rng(0).permuted(np.tile(np.arange(PROJECTS) < 10, (STEPS, RUNS, 1)), axis=2).astype(int)
    chances, costs = 1 - np.einsum("kgii->kig", transitions).ravel(), cost[..., 0].ravel()
    first, means = 0 if is_alike else 5 * np.arange(PROJECTS), []

    def ours() -> None:
        env.reset(seed=0)
        means.append(np.mean([env.step(own)[1] for own in gears]))

    def by_numpy() -> None:
        rng, states, rewards = np.random.default_rng(0), np.zeros((RUNS, PROJECTS), dtype=int), []
        for own in gears:
            require(own.sum(axis=1).max() <= 10, "the budget is broken")
            rows = states + first
            rewards.append(-costs[rows].sum(axis=1))
            states = np.where(rng.random(states.shape) < chances[2 * rows + own], (states + 1) * (1 - own), states)
        means.append(np.mean(rewards))

    times = np.min([[seconds(work, 1) / STEPS for work in (ours, by_numpy)] for _ in range(9)], axis=0)
    require(abs(means[0] / means[-1] - 1) < 0.01, "the environment's mean reward differs")
    work = f"a step of {RUNS} runs of {PROJECTS} {'like' if is_alike else 'different'} machines, against NumPy"
    return at_least(work, times[1] / times[0], 3, versus(*times))


def rows() -> Iterator[Row]:
    horizon_index(mixing(10, 0), 3)  # compile
    yield over_horizon("machines", wearing)
    yield over_horizon("random projects", mixing)
    yield vector_environment(True)
    yield vector_environment(False)
