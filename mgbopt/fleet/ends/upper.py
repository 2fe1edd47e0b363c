"""The best simulated policy's cost, with all that its runs may have missed, within the running time limit."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import count
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import InfeasibleError, TooLargeError
from mgbopt.fleet.bounds.result import End
from mgbopt.fleet.ends.hazards import Hazards
from mgbopt.fleet.model import Fleet
from mgbopt.fleet.policies.builtin import USUAL_POLICIES, Greedy, Lagrangian, Lookahead, Plan
from mgbopt.fleet.policies.interface import FleetPolicy
from mgbopt.fleet.policies.lookahead import Planner
from mgbopt.fleet.policies.rules import suits_tables
from mgbopt.fleet.policies.search.integer_program import SearchError
from mgbopt.fleet.problem import UnsuitedError
from mgbopt.fleet.simulation.record import Record
from mgbopt.fleet.simulation.simulator import Simulator
from mgbopt.fleet.simulation.stepping import Window
from mgbopt.fleet.simulation.tally import Tally, tally_of
from mgbopt.support.clock import elapsed, seconds_left, time_limit
from mgbopt.support.parallel import Workers, interruptibly
from mgbopt.support.sampling import Sample, deviation
from mgbopt.support.types import Array

_FEWEST_RUNS, _USUAL_RUNS = 8, 16
_FORGOTTEN = 1e-9  # of the worst period's gap: what a start, or the end of a discounted run, may still be worth
_PRECISE = 1e-4  # of the cost: a margin that is not worth narrowing
_SHORTEST_LONG_RUN = 400  # periods
_MOST_IN_BATCH = 2_000_000  # projects times runs
_QUICK_TO_INDEX = 500  # states
_DOUBT = 3.0  # standard errors, by which a mean may pass a limit on average by chance
_SEEDS = 2**32  # for each of the user's


class Entrant(NamedTuple):
    """A policy, and the seconds that one period of one run takes."""

    simulator: Simulator
    pace: float


class Schedule(NamedTuple):
    """The periods of each run, and the most that the gap can be off for having no more."""

    window: Window
    allowance: float


class Contest:
    """A contest finds a good policy, and runs it again on new random numbers, so that its luck does not count.

    In the long run, half of the runs start in the costliest states, and the costlier half counts: a fleet may get
    there too rarely for any run to show it, and then stay.

    Attributes:
        seconds_needed: the least time in which some policy's runs could be long enough.
        misses_limits: whether the best policy's runs broke a limit on average, so that it gives no end.
    """

    def __init__(self, fleet: Fleet, rows: Array, hazards: Hazards, seed: int, workers: Workers) -> None:
        self._fleet, self._rows, self._hazards, self._workers = fleet, rows, hazards, workers
        self._starts = [rows] if np.array_equal(rows, hazards.worst_start) else [rows, hazards.worst_start]
        self._tally: Tally | None = None
        self._used, self.misses_limits = list[Array](), False
        self._first_seed, self.seconds_needed = seed * _SEEDS, math.inf

    def best_end(self, rival: float) -> End | None:
        """Return the best policy's end; None if no policy can be run for long enough to come below the rival's cost."""
        entrants = [entrant for entrant in self._entrants() if self._is_promising(entrant, rival)]
        if len(entrants) > 1:
            share, rest = seconds_left() / 4 / len(entrants), 3 * seconds_left() / 4
            entrants.sort(key=lambda entrant: self._forecast(entrant, share, rest))
        if not entrants:
            return None
        plan = self._plan(entrants[0].pace, seconds_left())
        if (sample := self._sample(entrants[0], plan.window, seconds_left(), _SEEDS // 2)) is None:
            return None
        allowance = plan.allowance + self._worth_of_doubt(entrants[0].simulator.ledger.prices, plan.window)
        return End(sample.mean + sample.margin + allowance, entrants[0].simulator.name, sample.stderr)

    def _worth_of_doubt(self, prices: Array, window: Window) -> float:
        """Return the worth of what the last runs may have taken beyond limits on average; inf if they clearly did."""
        problem, targets = self._fleet.problem, list(self._fleet.problem.limits.on_average)
        if self._tally is None:
            return 0.0
        outcome = Record(problem, self._tally, np.concatenate(self._used), window.burn_in).outcome
        excess, error = outcome.excess[:, targets], outcome.stderr[:, targets]
        self.misses_limits = not (excess <= _DOUBT * error + 1e-9 * np.abs(outcome.mean[:, targets])).all()
        worth = np.abs(prices) * problem.weights[:, None]
        for k in problem.limits.pooled:
            worth[0, k] = worth[:, k].sum()
        return math.inf if self.misses_limits else float((worth[:, targets] * np.maximum(excess + error, 0)).sum())

    def _run(self, simulator: Simulator, start: Array, window: Window, runs: int, seed: int, workers: Workers) -> Array:
        """Return some runs' gaps. With limits on average, they join the tally of the present sample."""
        problem = self._fleet.problem
        tally = tally_of(problem, sum(window), False) if problem.limits.on_average else None
        state = simulator.run(start, window, runs, seed, workers, tally)
        if tally is not None and self._tally is not None:
            self._tally.add(tally)
            self._used.append(state.used)
        return state.sums["gap"]

    def _entrants(self) -> list[Entrant]:
        seconds, entrants = seconds_left(), []
        is_alone = bool(self._fleet.problem.limits.on_average)
        with time_limit(seconds * (0.75 if is_alone else 0.5)):
            for policy in self._policies(seconds):
                unusable = InfeasibleError, SearchError, TooLargeError, UnsuitedError
                with time_limit(seconds * (0.75 if is_alone else 0.25)), suppress(*unusable):
                    simulator = interruptibly(partial(Simulator, self._fleet, policy, self._rows))
                    entrants.append(Entrant(simulator, self._pace(simulator, seconds / 50)))
                if entrants and entrants[-1].pace * self._wanted_periods() > seconds:
                    break  # the later ones are no quicker
        return entrants

    def _policies(self, seconds: float) -> Iterator[FleetPolicy]:
        """Yield the policies to try, the quickest first."""
        fleet = self._fleet
        if fleet.problem.limits.on_average:
            yield Plan(min(Plan.seconds, 0.4 * seconds))
            return
        if not suits_tables(fleet.solved):
            yield Greedy()
            yield Lagrangian()
        else:
            # An index that may take long is left out, as "lagrangian" does about as well without one.
            is_quick = fleet.problem.kinds.sizes.max() <= _QUICK_TO_INDEX or fleet.solved.quick_paths() is not None
            verdicts = interruptibly(fleet.solved.verdicts) if is_quick else {Verdict.UNDECIDED}
            yield from (policy for policy in USUAL_POLICIES if not verdicts & policy.ruled_out_by)
        if 10 * _USUAL_RUNS * self._wanted_periods() * Planner(fleet.solved, self._rows, None).seconds() <= seconds:
            yield Lookahead()

    def _pace(self, simulator: Simulator, seconds: float) -> float:
        """Return the seconds a period, from ever larger trials, as the first lays out tables and a rule may get
        quicker.
        """
        workers, periods = Workers(self._workers.threads), self._wanted_periods()
        runs, length, paces = workers.threads if simulator.rule.tables else 1, 1, list[float]()
        while True:
            started = elapsed()
            self._run(simulator, self._rows, Window(0, length), runs, self._first_seed + len(paces), workers)
            paces.append((elapsed() - started) / (runs * length))
            is_long = elapsed() - started > seconds / 4 and len(paces) > 1 and paces[-1] > paces[-2] / 2
            if is_long or 6 * (elapsed() - started) > seconds_left() or runs * len(self._rows) > _MOST_IN_BATCH / 4:
                return min(paces)
            runs, length = (runs, min(4 * length, periods)) if length < periods else (4 * runs, length)

    def _is_promising(self, entrant: Entrant, rival: float) -> bool:
        self.seconds_needed = min(self.seconds_needed, entrant.pace * _USUAL_RUNS * self._wanted_periods())
        plan = self._plan(entrant.pace, seconds_left())
        fits = _FEWEST_RUNS * sum(plan.window) * entrant.pace < seconds_left()
        return fits and entrant.simulator.bound.value + plan.allowance < rival

    def _forecast(self, entrant: Entrant, seconds: float, later: float) -> float:
        """Return the end that this policy would probably give in the later time."""
        trial, plan = self._plan(entrant.pace, seconds), self._plan(entrant.pace, later)
        if (sample := self._sample(entrant, trial.window, seconds, 0, len(self._starts) * 2)) is None:
            return math.inf
        more = max(later / entrant.pace / sum(trial.window) / (sample.freedom + len(self._starts)), 1)
        final = Sample(sample.mean, sample.scatter / math.sqrt(more), _USUAL_RUNS, sample.rare_event / more)
        return final.mean + final.margin + plan.allowance

    def _wanted_periods(self) -> int:
        long_run = int(min(max(_SHORTEST_LONG_RUN, 4 * self._wanted_burn_in()), 2.0**62))
        return self._fleet.problem.criterion.run_length(_FORGOTTEN, long_run)

    def _wanted_burn_in(self) -> float:
        return self._hazards.memory * (1 - math.log(_FORGOTTEN))

    def _plan(self, pace: float, seconds: float) -> Schedule:
        criterion, hazards = self._fleet.problem.criterion, self._hazards
        periods = int(np.clip(0.7 * seconds / max(pace, 1e-12) / _USUAL_RUNS, 1, self._wanted_periods()))
        burn_in, length, missed = criterion.cut_run(periods, self._wanted_burn_in(), hazards.memory)
        return Schedule(Window(burn_in, length), hazards.worst_period * missed)

    def _sample(
        self, entrant: Entrant, window: Window, seconds: float, first_seed: int, fewest: int = _FEWEST_RUNS
    ) -> Sample | None:
        """Return a sample, from batches of runs until the time is up or more would not help."""
        simulator, starts, threads = entrant.simulator, self._starts, self._workers.threads
        costs, sample, seeds = np.empty((len(starts), 0)), None, count(self._first_seed + first_seed)
        average, round_seconds = simulator.ledger.losses.average, entrant.pace * sum(window) * len(starts)
        bounds = [[simulator.bound.value + (average[start] - average[self._rows]).sum()] for start in starts]
        most, step = max(_MOST_IN_BATCH // len(self._rows), 1), threads if simulator.rule.tables else 1
        if self._fleet.problem.limits.on_average:
            self._tally, self._used = tally_of(self._fleet.problem, sum(window), False), []
        with time_limit(seconds), suppress(InfeasibleError, SearchError):
            while sample is None or sample.margin > _PRECISE * abs(sample.mean):
                runs = step * max(1, int(min(seconds_left() / 3 / round_seconds, 4 * costs.size + 16, most)) // step)
                started = elapsed()
                batch = [self._run(simulator, start, window, runs, next(seeds), self._workers) for start in starts]
                costs = np.hstack([costs, np.array(batch) + bounds])
                round_seconds = max(elapsed() - started, 1e-9) / runs
                sample = self._summary(costs, window) if costs.size >= fewest else None
                if step * round_seconds > seconds_left():
                    break
        return sample if sample is None or math.isfinite(sample.mean + sample.margin) else None

    def _summary(self, costs: Array, window: Window) -> Sample:
        runs, freedom = costs.shape[1], costs.size - len(costs)
        scatter = deviation(costs) / math.sqrt(runs)
        draws = runs / self._fleet.problem.criterion.first_weight(window.horizon)
        return Sample(float(costs.mean(axis=1).max()), scatter, freedom, self._hazards.rare_event / draws)
