"""`bracket` against its `effort`, on fleets that are slow to bound or to simulate."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

import mgbopt as mg
from benchmarks.common.measure import Row, at_most, duration, require, seconds
from benchmarks.common.slow_fleets import impossible_floors, late_needs, rare_failures, three_resources, two_quotas

FLEETS: dict[str, Callable[[], mg.Fleet]] = {
    "200 projects that are new for 1,000 periods": partial(late_needs, 200, 1000),
    "20,000 that are new for 50": partial(late_needs, 20_000, 50),
    "14 pumps with rare failures and a quota": rare_failures,
    "50 different arms with three resources": three_resources,
    "2,000 different machines with two quotas": two_quotas,
}


def timed(fleet: mg.Fleet, effort: float, seed: int) -> tuple[float, float, mg.Bracket]:
    """The time beyond the plain bound, the longest wait for a report of progress, and the result."""
    mg.dual_bound(fleet)
    moments = [time.perf_counter()]
    found = mg.bracket(fleet, effort=effort, seed=seed, progress=lambda *_: moments.append(time.perf_counter()))
    return time.perf_counter() - moments[0], np.diff(moments).max(), found


def refusal() -> None:
    with suppress(mg.InfeasibleError):
        mg.bracket(impossible_floors())
        require(False, "an infeasible fleet was not refused")


def rows() -> Iterator[Row]:
    for build in FLEETS.values():
        mg.bracket(build(), effort=3)  # compile
    waits = []
    for name, build in FLEETS.items():
        runs = [(effort, *timed(build(), effort, seed)) for seed, effort in enumerate((1, 1, 1, 10))]
        waits += [wait for _, _, wait, _ in runs]
        worst, found = max(taken / effort for effort, taken, *_ in runs), runs[-1][-1]
        yield at_most(f"`bracket`, {name}: time over effort", worst, 1.5, f" ({found.lower:.6g} to {found.upper:.6g})")
    yield at_most("`bracket`: longest wait for progress", max(waits), 1, unit=" s")
    yield Row("`bracket`, 100 arms with a floor each and a budget of 20: refused in", duration(seconds(refusal)))
