"""Timing, peak memory, and the rows of the report."""

import json
import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Row(NamedTuple):
    """One measured figure beside its target; `met` is None where there is none."""

    work: str
    measured: str
    target: str = ""
    met: bool | None = None


def at_least(work: str, ratio: float, target: float, detail: str = "") -> Row:
    return Row(
        work, f"{ratio:,.3g}×{detail}" if ratio < 1000 else f"{ratio:,.0f}×{detail}", f"≥ {target:g}×", ratio >= target
    )


def at_most(work: str, ratio: float, target: float, detail: str = "", unit: str = "×") -> Row:
    return Row(work, f"{ratio:,.3g}{unit}{detail}", f"≤ {target:g}{unit}", ratio <= target)


def versus(ours: float, theirs: float) -> str:
    """Two times, for a row's detail."""
    return f" ({duration(ours)} against {duration(theirs)})"


def duration(value: float) -> str:
    factor, unit = (1, "s") if value >= 0.1 else (1e3, "ms") if value >= 1e-4 else (1e6, "µs")
    return f"{value * factor:.3g} {unit}"


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several runs. The pause lets the threads of the last BLAS call stop spinning."""
    times = []
    for _ in range(repeats):
        time.sleep(0.2)
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def peak_bytes(work: Callable[[], object]) -> int:
    """The most that Python and NumPy held at once during the work. Kernels allocate nothing themselves."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def in_new_process(code: str) -> Any:
    """The JSON that some code prints."""
    return json.loads(subprocess.check_output([sys.executable, "-c", code]))


def require(condition: object, failure: str) -> None:
    """A fast wrong answer is no result."""
    if not condition:
        raise SystemExit(f"Wrong result: {failure}")


def peer_indices(transitions: Any, cost: Any, discount: float) -> Any:
    """The default call of markovianbandit, which also checks indexability, with its construction."""
    with np.errstate():  # importing it changes NumPy's error handling
        import markovianbandit
    bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(transitions[0], transitions[1], -cost[:, 0], -cost[:, 1])
    return bandit.whittle_indices(discount=discount)


def random_arrays(shape: tuple[int, ...], gears: int, states: int, seed: int = 0) -> tuple[Any, Any]:
    """Transitions uniform on the simplex and costs uniform on [0, 1], for a stack of this shape."""
    rng = np.random.default_rng(seed)
    transitions = rng.exponential(size=(*shape, gears, states, states))
    transitions /= transitions.sum(axis=-1, keepdims=True)
    return transitions, rng.random((*shape, states, gears))
