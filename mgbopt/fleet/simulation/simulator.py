"""Running one policy on one fleet: sharing out the runs, and checking what comes back."""

import time
from contextlib import closing
from itertools import pairwise
from typing import Any

import numpy as np

from mgbopt.errors import our_fault
from mgbopt.fleet.bounds.relaxation import losses_at, relaxation_bound
from mgbopt.fleet.model import Fleet
from mgbopt.fleet.policies.allocation import CheckedRule
from mgbopt.fleet.policies.interface import FleetPolicy
from mgbopt.fleet.policies.rules import TableRule
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.simulation import stepping, ticks
from mgbopt.fleet.simulation.stepping import SUMS, Dynamics, Group, Halt, Ledger, Runs, Window
from mgbopt.fleet.simulation.tally import SO_FAR, NoTally, Tally
from mgbopt.support.clock import check_time
from mgbopt.support.counter_random import keys_for
from mgbopt.support.display import quoted
from mgbopt.support.parallel import Workers, run_chunks
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array

_FIRST_STRETCH = 100_000  # project-periods
_STRETCH_SECONDS = 0.1  # between two chances to report progress or to stop
_MOST_CHUNKS = 64
_CLEARLY = 1e-7  # of the sizes that a gap is the difference of


class Simulator:
    """A policy's rule for a fleet that starts in these rows, with the relaxation's `bound` and a `ledger` at it."""

    def __init__(self, fleet: Fleet, policy: FleetPolicy, start_rows: Array) -> None:
        self.name, self.rule = policy.name, CheckedRule(fleet, policy, start_rows)
        self.bound = relaxation_bound(fleet.solved, start_rows)
        prices = self.bound.prices
        self.ledger = fleet.solved.remember(
            ("ledger", prices.tobytes()),
            lambda: Ledger(fleet.problem, np.atleast_2d(prices), losses_at(fleet.solved, prices)),
        )

    def run(
        self, rows: Array, window: Window, runs: int, seed: int, workers: Workers, tally: Tally | None = None
    ) -> Runs:
        """Return finished runs from these rows: made here in short stretches of time, or on an executor at one go.

        They are added to the `tally`, which a fleet with limits on average needs.
        """
        periods, used = sum(window), np.zeros((runs, 2, 0 if tally is None else len(tally.uses)))
        state = Runs(keys_for(seed, runs), np.tile(rows, (runs, 1)), np.zeros(runs, SUMS), used)
        criterion, meter = self.ledger.problem.criterion, Meter(workers.progress, runs * periods)
        state.sums["weight"] = criterion.tick()[0] * criterion.first_weight(window.horizon * criterion.time.moves)
        is_compiled, is_here = self.rule.tables is not None, workers.executor is None
        threads = workers.threads if is_compiled else 1
        # A user's policy may keep a memory from period to period, so each of its runs ends before the next begins.
        is_in_turn = is_here and not self.rule.is_ours
        pieces = runs if is_in_turn else min(runs, threads if is_here else _MOST_CHUNKS)
        every_part = [slice(runs * k // pieces, runs * (k + 1) // pieces) for k in range(pieces)]
        stretch = max(1, _FIRST_STRETCH * is_compiled // state.rows.size) if is_here else periods
        for parts in ([part] for part in every_part) if is_in_turn else [every_part]:
            first = 0
            while first < periods:
                last, started = min(first + stretch, periods), time.monotonic()
                portions = (Runs(*(array[part] for array in state)) for part in parts)
                layout = tally and tally.blank(0, 0)
                chunks = ((self.ledger, self.rule, window, some, first, last, is_here, layout) for some in portions)
                with closing(run_chunks(_advance, chunks, threads, workers.executor)) as results:
                    for part, (advanced, counted) in zip(parts, results, strict=True):
                        state.rows[part], state.sums[part], state.used[part] = advanced[1:]
                        if tally is not None:
                            tally.add(counted)
                        meter.add(len(advanced.keys) * (last - first))
                taken = max(time.monotonic() - started, _STRETCH_SECONDS / 16)
                first, stretch = last, max(1, int((last - first) * _STRETCH_SECONDS / taken))
        self._require_above_bound(state.sums["gap"])
        return state

    def _require_above_bound(self, gaps: Array) -> None:
        """Raise an error if a run's gap is negative. Within the limits, it is a sum of terms that never are."""
        ledger, problem = self.ledger, self.ledger.problem
        if problem.limits.on_average:  # which a single run may pass
            return
        if gaps.min() >= 0 or ledger.losses.slack.min() < 0:  # but for a gear that gives up some average for good
            return
        largest_uses = np.maximum.reduceat(np.abs(problem.use_table).max(axis=2), problem.kinds.offsets[:-1], axis=1)
        if gaps.min() < -_CLEARLY * problem.weights @ np.abs(ledger.prices) @ largest_uses @ problem.copies:
            raise our_fault(f"The policy {quoted(self.name)} came out {-gaps.min():.6g} below the bound.")


def _advance(
    ledger: Ledger,
    rule: CheckedRule,
    window: Window,
    given: Runs,
    first: int,
    last: int,
    in_place: bool,
    layout: Tally | None,
) -> tuple[Runs, Any]:
    runs = given if in_place else Runs(*(array.copy() for array in given))  # so that a lost chunk can be run again
    problem, tally = ledger.problem, NoTally() if layout is None else layout.blank(first, last)
    group = stepping.allocate_group(problem, len(runs.keys), tally)
    if rule.tables is None:
        keys, every_run = runs.keys.tolist(), range(len(runs.keys))
        for together in [every_run] if rule.is_ours else ([run] for run in every_run):
            for period in range(first, last):
                dynamics = ledger.at(period)
                for run in together:
                    check_time()
                    _step_by_rule(problem, dynamics, rule, window, runs, (run, keys[run], period), group)
        return runs, tally
    scratch = rule.tables.scratch()
    for begin, end in pairwise([first, *range(first + 1, min(last, problem.criterion.lines)), last]):
        tables, check = rule.tables.tables(begin), problem.check(begin)
        follow = ticks.follow if problem.criterion.is_continuous else stepping.follow
        halt, run, period = follow(ledger.at(begin), window, runs, (begin, end), tables, check, scratch, group)
        if halt == Halt.UNFILLED:
            raise problem.unkept(0, period, runs.rows[run])
        if halt == Halt.BROKEN:
            rule.require_kept(runs.rows[run], group.gears[run % len(group.gears)], period)
            raise our_fault(f"The gears of period {period} failed their check.")
    if isinstance(rule.tables, TableRule):
        runs.sums["shortfall"][runs.sums["inexact"] > 0] = rule.tables.largest_step
    return runs, tally


def _step_by_rule(
    problem: Problem,
    dynamics: Dynamics,
    rule: CheckedRule,
    window: Window,
    runs: Runs,
    place: tuple[int, int, int],
    group: Group,
) -> None:
    """Take one period of a run, given with its key. In continuous time the rule is asked again after each move."""
    run, key, period = place
    tick, end = period * len(problem), (period + 1) * len(problem)
    used = runs.used[run, SO_FAR] if problem.limits.on_average else None
    while tick < end:
        group.gears[0], shortfall = rule.choose(runs.rows[run] - problem.first_row, period, key, used)
        if problem.criterion.is_continuous:
            tick = ticks.hold(dynamics, window, runs, run, tick, end, group.gears[0])
        else:
            stepping.step(dynamics, window, runs, run, run + 1, period, group)
            tick = end
        if shortfall:
            runs.sums["inexact"][run] += 1
            runs.sums["shortfall"][run] = max(runs.sums["shortfall"][run], shortfall)
