"""Large sparse models: against markovianbandit, as they grow, and the choice of engine."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

import mgbopt as mg
from benchmarks.measure import (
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
_WHOLE_PROCESS = """
import json, re, mgbopt as mg
verdict = mg.compute_index(mg.models.age_of_information(19_999)).verdict
print(json.dumps([verdict, int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024]))
"""


def solve_age(states: int) -> mg.IndexResult:
    return mg.compute_index(mg.models.age_of_information(states - 1))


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

    def solve() -> mg.IndexResult:
        return mg.compute_index(mg.Bandit(model.transitions, model.cost, discount=1))

    require(np.allclose(solve().values[1:, 0], found[0][1:]), "the age indices differ from the peer's")
    ours = seconds(solve, 5)
    return at_least(
        "age model, 4,000 states, 2 gears: speed against markovianbandit", theirs / ours, 30, versus(ours, theirs)
    )


def growth() -> Iterator[Row]:
    verdict, resident = in_new_process(_WHOLE_PROCESS)
    require(verdict == "indexable", "the large age model should be indexable")
    yield at_most("age model, 20,000 states, 3 gears: memory of the whole process", resident / 1e6, 600, unit=" MB")
    # A hundred small runs take as long as the large one, so a busy machine slows both alike.
    small = seconds(lambda: [solve_age(2000) for _ in range(100)], 1) / 100
    large = seconds(partial(solve_age, 20_000), 1)
    yield at_most("age model, 20,000 over 2,000 states: time", large / small, 120, versus(large, small))
    memory = [peak_bytes(partial(solve_age, states)) for states in (20_000, 2000)]
    detail = f" ({memory[0] / 1e6:.1f} MB against {memory[1] / 1e6:.2f} MB)"
    yield at_most("age model, 20,000 over 2,000 states: memory", memory[0] / memory[1], 10, detail)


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
