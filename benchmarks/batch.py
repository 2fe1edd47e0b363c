"""Many small projects against a loop over markovianbandit."""

from collections.abc import Iterator

import numpy as np

import mgbopt as mg
from benchmarks.measure import Row, at_least, peer_indices, random_arrays, require, seconds, versus

SAMPLE = 2000  # projects that the peer is timed on


def stack(projects: int, states: int, target: float) -> Row:
    transitions, cost = random_arrays((projects,), 2, states)

    def loop() -> list[object]:
        return [peer_indices(transitions[k], cost[k], 0.95) for k in range(SAMPLE)]

    values = mg.compute_indices(transitions, cost, discount=0.95).values[:SAMPLE, :, 0]
    require(np.allclose(values, np.array(loop())), "the stacked indices differ from the peer's")
    ours = seconds(lambda: mg.compute_indices(transitions, cost, discount=0.95).verdicts) / projects
    theirs = seconds(loop) / SAMPLE
    work = f"{projects:,} projects of {states} states: speed a project against markovianbandit"
    return at_least(work, theirs / ours, target, versus(ours, theirs))


def rows() -> Iterator[Row]:
    yield stack(500_000, 2, 100)
    yield stack(50_000, 10, 50)
