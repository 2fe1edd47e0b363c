"""Large sparse models: against markovianbandit, as they grow, and the choice of engine."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

import mgbopt as mg
from benchmarks.common.measure import (
    Row,
    at_least,
    at_most,
    duration,
    in_new_process,
    peak_bytes,
    peer_indices,
    require,
    seconds,
    versus,
)

# ru_maxrss would count the parent's memory at the fork too.
_WHOLE_PROCESS = r"""
import json, re, time, mgbopt as mg
mg.compute_index(mg.models.speed_scaled_queue(999))
started = time.perf_counter()
verdict = mg.compute_index(mg.models.{}).verdict
memory = int(re.search(r"VmHWM:\s*(\d+)", open("/proc/self/status").read())[1]) * 1024
print(json.dumps([verdict, memory, time.perf_counter() - started]))
"""


def solve(build: Any, states: int) -> mg.IndexResult:
    return mg.compute_index(build(states - 1))


def two_queues(side: int) -> mg.Bandit:
    """Two queues in a grid; a higher gear serves both faster."""
    up, down = sp.eye_array(side, k=1, format="lil"), sp.eye_array(side, k=-1, format="lil")
    up[-1, -1] = down[0, 0] = 1
    same, transitions = sp.eye_array(side), []
    for first, second in ((0.05, 0.04), (0.2, 0.15), (0.3, 0.25)):
        moves = sp.kron(0.15 * up + first * down, same) + sp.kron(same, 0.1 * up + second * down)
        transitions.append(moves + (0.75 - first - second) * sp.eye_array(side**2))
    lengths = np.arange(side)
    cost = np.add.outer(lengths**2, 1.5 * lengths**2).reshape(-1, 1).repeat(3, axis=1)
    return mg.Bandit(transitions, cost, [0, 1, 3], discount=0.95)


def against_peer() -> Row:
    model = mg.models.age_of_information(3999, speedups=(1, 2), resource=(0, 1))
    dense, found = [matrix.toarray() for matrix in model.transitions], []
    theirs = seconds(lambda: found.append(peer_indices(dense, model.cost, 1)), 1)

    def our_result() -> mg.IndexResult:
        return mg.compute_index(mg.Bandit(model.transitions, model.cost, discount=1))

    require(np.allclose(our_result().values[1:, 0], found[0][1:]), "the age indices differ from the peer's")
    ours = seconds(our_result, 5)
    return at_least(
        "age model, 4,000 states, 2 gears: speed against markovianbandit", theirs / ours, 400, versus(ours, theirs)
    )


def growth() -> Iterator[Row]:
    verdict, resident, _ = in_new_process(_WHOLE_PROCESS.format("age_of_information(19_999)"))
    require(verdict == "indexable", "the large age model should be indexable")
    yield at_most("age model, 20,000 states, 3 gears: memory of the whole process", resident / 1e6, 600, unit=" MB")
    for name, build in (
        ("age model with rate 1/8", partial(mg.models.age_of_information, rate=1 / 8)),
        ("queue at discount 0.95", mg.models.speed_scaled_queue),
    ):
        small, large = (seconds(partial(solve, build, states)) for states in (2000, 20_000))
        yield at_most(f"{name}, 20,000 over 2,000 states: time", large / small, 25, versus(large, small))
    memory = [peak_bytes(partial(solve, mg.models.age_of_information, states)) for states in (20_000, 2000)]
    detail = f" ({memory[0] / 1e6:.1f} MB against {memory[1] / 1e6:.2f} MB)"
    yield at_most("age model, 20,000 over 2,000 states: memory", memory[0] / memory[1], 10, detail)


def million() -> Iterator[Row]:
    small, large = (in_new_process(_WHOLE_PROCESS.format(f"speed_scaled_queue({n - 1})")) for n in (10**5, 10**6))
    require(small[0] == large[0] == "indexable", "the large queues should be indexable")
    yield at_most("queue, 1,000,000 over 100,000 states: time", large[2] / small[2], 20, versus(large[2], small[2]))
    yield at_most("queue, 1,000,000 states: memory of the whole process", large[1] / 1e9, 2, unit=" GB")


def choice() -> Row:
    grid = two_queues(50)
    times = {e: seconds(partial(mg.compute_index, grid, engine=e), 2) for e in ("auto", "dense", "sparse")}
    result = mg.compute_index(grid)
    require(result.verdict != "undecided", "the grid should be decided")
    detail = f" (chose {result.engine}; dense {duration(times['dense'])}, sparse {duration(times['sparse'])})"
    work = "two queues, 50 × 50 states, 3 gears: automatic over the better engine"
    return at_most(work, times["auto"] / min(times["dense"], times["sparse"]), 1.3, detail)


def rows() -> Iterator[Row]:
    for engine in ("dense", "sparse"):
        mg.compute_index(two_queues(5), engine=engine)
    peer_indices(np.full((2, 3, 3), 1 / 3), np.eye(3, 2), 1)
    yield against_peer()
    yield from growth()
    yield choice()
    yield from million()
