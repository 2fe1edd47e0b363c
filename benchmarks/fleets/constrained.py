"""Large fleets with quotas or a horizon against their LPs, and the optimum on counts."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

import mgbopt as mg
from benchmarks.common.measure import (
    Row,
    at_least,
    at_most,
    duration,
    peak_bytes,
    random_arrays,
    require,
    seconds,
    versus,
)
from benchmarks.fleets.gaps import pumps
from mgbopt.fleet.bounds.staged_program import StagedProgram
from mgbopt.fleet.policies.lookahead import Planner


def with_quotas(count: int) -> dict[str, Any]:
    floor = mg.Quota([0, 1, 1], at_least=0.2 * count, projects=range(count // 2))
    return {"quotas": [mg.Quota([0, 0, 1], at_most=0.03 * count), floor]}


def with_horizon(count: int) -> dict[str, Any]:
    return {"horizon": 20}


def bounds(name: str, terms: Any) -> Iterator[Row]:
    found: dict[tuple[int, str], float] = {}

    def timed(count: int, method: Any, repeats: int) -> float:
        build = partial(mg.Fleet.from_arrays, *random_arrays((count,), 3, 10), budget=0.4 * count, discount=0.95)
        return seconds(
            lambda: found.update({(count, method): mg.dual_bound(build(**terms(count)), method=method).value}), repeats
        )

    timed(50, "path", 1)
    ours, tenfold = timed(2000, "path", 3), timed(20_000, "path", 2)
    # The LP of 20 periods has 12 million coefficients. With far fewer projects it can only be quicker.
    count = 2000 if terms is with_quotas else 200
    theirs, _ = timed(count, "lp", 1), timed(count, "path", 1)
    require(np.isclose(found[count, "path"], found[count, "lp"], rtol=1e-8), "the two bounds differ")
    work = f"bound, 2,000 projects of 10 states and 3 gears, {name}: speed against the LP of {count:,}"
    yield at_least(work, theirs / ours, 20, versus(ours, theirs))
    yield at_most("the same: time for ten times the projects", tenfold / ours, 15)


def lookahead() -> Row:
    count = 10_000
    fleet = mg.Fleet.from_arrays(*random_arrays((count,), 2, 3), budget=0.3 * count, discount=0.95)
    states = np.random.default_rng(1).integers(0, 3, count)
    mg.allocate(fleet, 0 * states, "lookahead")
    ours = seconds(lambda: mg.allocate(fleet, states, "lookahead"), 1)  # a second call would be remembered
    # The whole LP takes minutes. With far fewer projects it can only be quicker.
    fewer = mg.Fleet.from_arrays(*random_arrays((500,), 2, 3), budget=150, discount=0.95)
    depth = Planner(fleet.solved, fleet.problem.start_rows(None), None).depth
    stages = Planner(fewer.solved, fewer.problem.start_rows(None), depth).stages(0)
    theirs = seconds(lambda: StagedProgram(stages, 1e4).solve(fewer.problem.mass(fewer.problem.rows(states[:500]))), 1)
    work = "`lookahead`, one period, 10,000 different projects of 3 states: speed against a cold LP of 500"
    return at_least(work, theirs / ours, 10, versus(ours, theirs))


def optimum(name: str, fleet: mg.Fleet) -> Row:
    peaks = []
    taken = seconds(lambda: peaks.append(peak_bytes(lambda: mg.solve_exact(fleet))), 1)
    return at_most(f"`solve_exact`, {name}: memory", peaks[0] / 2**30, 2, f" (in {duration(taken)})", " GB")


def refusal() -> Row:
    def attempt() -> None:
        with suppress(mg.TooLargeError):
            mg.solve_exact(pumps(3000, 1400, 0.9))
            require(False, "a hopeless fleet was not refused")

    return Row("`solve_exact`, 3,000 pumps: refused in", duration(seconds(attempt, 1)))


def rows() -> Iterator[Row]:
    mg.solve_exact(pumps(2, 1, 0.9))  # compile
    yield optimum("30 pumps, budget 14", pumps(30, 14, 0.9))
    yield optimum("400 two-state arms", mg.Fleet([mg.Bandit(*random_arrays((), 2, 2), discount=0.9)], 150, [400]))
    yield refusal()
    yield from bounds("three constraints", with_quotas)
    yield lookahead()
    yield from bounds("20 periods", with_horizon)
