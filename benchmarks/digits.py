"""Models that need more than doubles: long queues, and arms with several closed classes."""

from collections.abc import Iterator

import numpy as np

import mgbopt as mg
from benchmarks.measure import Row, at_least, at_most, require, seconds, versus
from benchmarks.released import timed_in_process


def slow_queue(places: int) -> float:
    bandit = mg.models.speed_scaled_queue(places, discount=1)
    return seconds(lambda: require(mg.compute_index(bandit).verdict == "indexable", "the queue is indexable"), 1)


def estimated_arms() -> Row:
    rng = np.random.default_rng(0)
    good = rng.binomial(4, rng.random((100_000, 2, 2))) / 4
    transitions = np.stack([1 - good, good], axis=3)
    cost = -rng.random((100_000, 1, 1)) * np.array([[0, 0], [1, 1]])  # so that no two arms are alike

    def solve(discount: float) -> None:
        require(
            "undecided" not in mg.compute_indices(transitions, cost, discount=discount).verdicts, "an arm is undecided"
        )

    average, discounted = seconds(lambda: solve(1)), seconds(lambda: solve(0.95))
    work = "100,000 two-state arms from four counts a row: time, average over discounted"
    return at_most(work, average / discounted, 10, versus(average, discounted))


def rows() -> Iterator[Row]:
    slow_queue(60)
    solve = "assert mg.compute_index(mg.models.speed_scaled_queue({}, discount=1), engine='{}').verdict == 'indexable'"
    warm = "\n".join(solve.format(10, engine) for engine in ("dense", "sparse"))
    theirs, short = timed_in_process(warm, solve.format(100, "auto"), released=True), slow_queue(200)
    yield at_least(
        "slow queue: speed at 200 places against release 0.1 at 100", theirs / short, 1, versus(short, theirs)
    )
    long = slow_queue(1000)
    yield at_most("slow queue, 1,000 over 200 places: time", long / short, 125, versus(long, short))
    yield estimated_arms()
