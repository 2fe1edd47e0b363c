"""Dense models against markovianbandit and against this machine's GEMM."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

import mgbopt as mg
from benchmarks.common.measure import (
    Row,
    at_least,
    at_most,
    duration,
    peak_bytes,
    peer_indices,
    random_arrays,
    require,
    seconds,
    versus,
)

DISCOUNT = 0.95


def solve(transitions: Any, cost: Any) -> mg.IndexResult:
    return mg.compute_index(mg.Bandit(transitions, cost, discount=DISCOUNT))


def gemm_seconds(size: int) -> float:
    matrix, product = np.ones((size, size), order="F"), np.ones((size, size), order="F")
    return seconds(lambda: blas.dgemm(1.0, matrix, matrix, 0.0, product, overwrite_c=True))


def two_gears(size: int, target: float) -> Iterator[Row]:
    """The worst of five seeds."""
    times = []
    for seed in range(5):
        arrays, found = random_arrays((), 2, size, seed), list[Any]()
        theirs = seconds(lambda: found.append(peer_indices(*arrays, DISCOUNT)), 1 if size > 1000 else 3)  # noqa: B023
        require(np.allclose(solve(*arrays).values[:, 0], found[0], atol=1e-8), "the indices differ from the peer's")
        times.append((seconds(partial(solve, *arrays), 1 if size > 2000 else 3), theirs))
    ours, theirs = max(times, key=lambda pair: pair[0] / pair[1])
    name, floor = f"dense, {size:,} states, 2 gears", gemm_seconds(size) * 11 / 6
    yield at_least(f"{name}: speed against markovianbandit", theirs / ours, target, versus(ours, theirs))
    yield Row(f"{name}: time over the floor of (11/3)·N³ flops", f"{ours / floor:.2f}×")


def memory(gears: int) -> Iterator[Row]:
    arrays = random_arrays((), gears, 2000)
    bandit, tableau = mg.Bandit(*arrays, discount=DISCOUNT), 8 * (gears - 1) * 2000**2
    peak, with_copy = peak_bytes(partial(mg.compute_index, bandit)), peak_bytes(partial(solve, *arrays))
    detail = f" ({with_copy / tableau:.2f} with the `Bandit`'s own copy of the arrays)"
    yield at_most(f"dense, 2,000 states, {gears} gears: peak memory in tableaus", peak / tableau, 3, detail, "")


def refusal() -> Row:
    bandit = mg.Bandit([sp.eye_array(200_000)] * 2, np.zeros((200_000, 2)), discount=DISCOUNT)

    def refused() -> None:
        try:
            mg.compute_index(bandit, engine="dense")
        except mg.TooLargeError:
            return
        require(False, "a tableau of 600 GiB was not refused")

    return Row("dense, 200,000 states: time to refuse", duration(seconds(refused)))


def rows() -> Iterator[Row]:
    small = random_arrays((), 2, 100)
    solve(*small), peer_indices(*small, DISCOUNT)  # compile both
    for size, target in ((1000, 7), (2000, 7), (4000, 6)):
        yield from two_gears(size, target)
    arrays = random_arrays((), 5, 2000)
    require(solve(*arrays).verdict == "monotone", "the five-gear model should skip gears")
    ours, gemm = seconds(partial(solve, *arrays), 2), gemm_seconds(2000)
    yield at_most("dense, 2,000 states, 5 gears, skipping: time in GEMMs", ours / gemm, 25, f" ({duration(ours)})", "")
    for gears in (2, 5):
        yield from memory(gears)
    yield refusal()
