"""`bracket`: where a fleet's optimum lies, from the best bound and the best policy within some effort."""

from __future__ import annotations

import math
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from mgbopt.errors import ModelError, SolverError, TooLargeError, our_fault
from mgbopt.fleet.bounds.advice import read_start
from mgbopt.fleet.bounds.methods import BOUNDS
from mgbopt.fleet.bounds.relaxation import losses_at, relaxation_bound, rounding_of
from mgbopt.fleet.bounds.result import DualBound, End, Query
from mgbopt.fleet.ends.hazards import hazards_of
from mgbopt.fleet.ends.upper import Contest
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.fleet.optimum.found import EXACT, Found
from mgbopt.fleet.optimum.methods import method_for
from mgbopt.fleet.optimum.narrowing import Narrowing, is_small, negligible
from mgbopt.fleet.optimum.routes import Request, joint_chain
from mgbopt.fleet.optimum.solve import require_finite_totals, why_infeasible
from mgbopt.fleet.policies.choice import best_counts, require_budget
from mgbopt.fleet.policies.fixed import fixed_choice, is_always_feasible
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import elapsed, keeping_time, seconds_left, time_limit
from mgbopt.support.display import Tabular, quoted
from mgbopt.support.numbers import read_whole_number
from mgbopt.support.parallel import Workers, interruptibly, thread_count
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Progress, States

_GRACE = 0.2  # of the effort: the time for other ends, after an exact solve that took it all
_CLOSE = 1e-6  # of the cost
_NO_END = End(math.inf, "none")


@dataclass(frozen=True, eq=False, repr=False)
class Bracket(Tabular):
    """`lower` ≤ the optimum ≤ `upper`. A sampled end includes a margin, for 99.9% confidence.

    Attributes:
        lower: no policy costs less.
        upper: `policy` costs no more.
        method: what gave `lower`: "exact", if both ends are confirmed to nine digits; "policy_iteration" or
            "value_iteration", if they are further apart; or a method of `dual_bound`.
        policy: what gave `upper`: "optimal", or a built-in policy's name; "none" if `upper` is infinite.
        lower_stderr: the sampling error of the estimate behind `lower`; 0 only if that end is certain.
        upper_stderr: likewise.
        relaxation: the plain `dual_bound`, for comparison.
        note: the `notes` as one text.
        notes: each reason why an end is wider than usual, as a sentence.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> ends = mg.bracket(fleet)
        >>> print(f"{ends.lower:.2f} {ends.upper:.2f}", ends.method)
        67.07 67.07 exact
    """

    lower: float
    upper: float
    method: str
    policy: str
    lower_stderr: float
    upper_stderr: float
    relaxation: float
    note: str = ""
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        ends = (self.lower, self.method, self.lower_stderr), (self.upper, self.policy, self.upper_stderr)
        lower, upper = (
            f"{end:.{self._digits}g} ({name}{f', sampled, standard error {error:.2g}' if error > 0 else ''})"
            for end, name, error in ends
        )
        return f"The optimum lies between {lower} and {upper}. {self.note}".rstrip()

    def __repr__(self) -> str:
        ends = f"lower={self.lower:.{self._digits}g}, upper={self.upper:.{self._digits}g}"
        return f"Bracket({ends}, method={self.method!r}, policy={self.policy!r})"

    @property
    def _digits(self) -> int:
        """The number of digits that tells the ends apart."""
        return next((digits for digits in range(6, 18) if f"{self.lower:.{digits}g}" != f"{self.upper:.{digits}g}"), 6)

    def _table(self) -> tuple[str, dict[str, Any]]:
        errors = [self.lower_stderr, self.upper_stderr]
        return str(self), {
            "end": ["lower", "upper"],
            "cost": [self.lower, self.upper],
            "from": [self.method, self.policy],
            "stderr": errors,
        }


def bracket(
    fleet: Fleet,
    start: States | None = None,
    *,
    effort: float = 10.0,
    seed: int = 0,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Bracket:
    """Return where the least total cost of any policy lies: exactly if that is affordable, and else between two ends.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        effort: the seconds to spend, by the clock, beyond the plain `dual_bound` and compilation. So a faster
            machine gives a narrower bracket.
        seed: for the sampled ends.
        threads: how many to use; one a core by default.
        executor: any `concurrent.futures.Executor`, to which scenarios and runs are sent instead.
        progress: called with (done, total).

    Returns:
        A `Bracket`. Raises `InfeasibleError` if no gears keep the constraints in the first period, or on average.

    Example:
        >>> import mgbopt as mg
        >>> print(mg.bracket(mg.Fleet([mg.models.machine_maintenance()], budget=2, counts=[4])))
        The optimum lies between 118.574 (exact) and 118.574 (optimal).
    """
    require_fleet(fleet)
    if not isinstance(effort, Real) or not 0 < effort < math.inf:
        raise ModelError(f"The effort is {quoted(effort)}. Give a number of seconds above 0.")
    rows, meter, begun = read_start(fleet.solved, start), Meter(progress), math.inf
    seed, workers = read_whole_number(seed, "seed", 0), Workers(thread_count(threads), executor)
    with keeping_time(lambda now: meter.reach_share((now - begun) / effort)):
        _require_first_gears(fleet.problem, rows)
        plain = interruptibly(partial(relaxation_bound, fleet.solved, rows))
        begun, search = elapsed(), _BestEnds(fleet, rows, plain, seed, workers)
        if not search.solve(effort):
            with time_limit(max(begun + effort - elapsed(), _GRACE * effort)):
                search.narrow()
    meter.finish()
    return search.result()


def _require_first_gears(problem: Problem, start_rows: Array) -> None:
    require_budget(problem, start_rows, 0)
    if problem.has_quotas or problem.is_exact:
        rows, counts = np.unique(start_rows, return_counts=True)
        with suppress(SolverError):  # it found none, but did not rule them out
            best_counts(problem, rows, counts, np.zeros((len(rows), problem.kinds.cost.shape[1])), 0)


class _BestEnds:
    """The best ends so far. The certain ones are kept apart, to fall back on."""

    def __init__(self, fleet: Fleet, rows: Array, plain: DualBound, seed: int, workers: Workers) -> None:
        self._fleet, self._rows, self._plain, self._seed, self._workers = fleet, rows, plain, seed, workers
        self._floor, self._ceiling = End(plain.value, "path"), _NO_END
        self._sampled_floor, self._sampled_ceiling = End(-math.inf, "hindsight"), _NO_END
        self._is_feasible = not fleet.problem.may_be_infeasible
        self._joint_note, self._policy_note = "", "The effort ran out before any policy was simulated."
        self._rounding = rounding_of(fleet.problem, plain)

    def solve(self, seconds: float) -> bool:
        """Take the ends of the joint problem, if some fit in the time. Return whether they leave nothing to gain."""
        fleet, rows, is_close = self._fleet, self._rows, False
        narrowing = Narrowing(fleet.solved, rows, _CLOSE)
        with time_limit(seconds), suppress(TooLargeError, SolverError):
            allowed = seconds / method_for(fleet.problem).useful_share
            chain = joint_chain(Request(fleet.problem, rows, self._workers.threads, allowed, seconds / 4))
            require_finite_totals(fleet.problem)
            with time_limit(seconds_left() * (1 if is_small(chain) else 1 - _GRACE)):
                for found in narrowing.on(chain):
                    if found.lower == math.inf:
                        raise why_infeasible(fleet.problem, chain.states, True)
                    if self._take(found):
                        return True
                    is_close = found._replace(ends=None).is_within(_CLOSE)
                    self._joint_note = "" if is_close else "The joint problem had not settled when its time ran out."
        self._policy_note = "" if is_close else self._policy_note
        return is_close

    def _take(self, found: Found) -> bool:
        """Keep a finding's ends where they are the best so far. Return whether they agree, and so are one number."""
        self._is_feasible, method = True, "policy_iteration" if is_small(found.chain) else "value_iteration"
        if is_small(found.chain) and found._replace(ends=None).is_within(EXACT, negligible(self._fleet.problem, EXACT)):
            value = float(found.finish()[0][found.chain.start_of(self._rows)])
            self._floor, self._ceiling = End(value, "exact"), End(value, "optimal")
            return True
        self._floor = max(self._floor, End(float(found.lower), method))
        self._ceiling = min(self._ceiling, End(float(found.upper), "optimal"))
        return False

    def narrow(self) -> None:
        """Narrow the ends, with the cheap and certain steps first.

        Each leaves to the later ones what time it does not need.
        """
        problem, query = self._fleet.problem, Query(self._fleet, self._rows, self._workers, self._seed)
        self._fix_gears(seconds_left() / 4)
        if self._ceiling.cost <= self._floor.cost:
            return
        suited = (bound for bound in BOUNDS.values() if problem.suits(bound.computes))
        tighter = [bound for bound in suited if bound.end and bound.least_seconds(problem) <= seconds_left() / 2]
        self._simulate(seconds_left() * (0.5 if tighter else 1))
        for bound in tighter:
            assert bound.end is not None
            found = bound.end(query, seconds_left() * (1 if bound is tighter[-1] else 0.4))
            if bound.is_sampled:
                self._sampled_floor = max(self._sampled_floor, found)
            elif found.cost > self._floor.cost + 1e-9 * abs(found.cost):
                self._floor = found

    def result(self) -> Bracket:
        """Return the narrowest ends that agree."""
        floor, ceiling = self._floor, self._ceiling
        bound = max(floor.cost, self._plain.value)
        if ceiling.cost < bound - self._rounding and not self._plain.caveat:
            raise our_fault(
                f'The policy "{ceiling.source}" costs {ceiling.cost:.10g}, below the bound of {bound:.10g}.'
            )
        least, most = sorted((floor.cost, ceiling.cost))
        floor, ceiling = floor._replace(cost=least), ceiling._replace(cost=most)
        lower = self._sampled_floor if self._sampled_floor.cost > floor.cost + self._rounding else floor
        upper = self._sampled_ceiling if self._is_feasible and self._sampled_ceiling.cost < ceiling.cost else ceiling
        is_open = upper.cost > lower.cost + self._rounding
        policy_note = self._policy_note if upper is ceiling and self._is_feasible else ""
        notes = [self._joint_note, policy_note] if is_open else []
        if not self._is_feasible:
            notes.append("Some states may have no feasible gears, and a run could miss them.")
            if self._sampled_ceiling.cost < math.inf:
                notes.append(f"None was met by the policy {self._sampled_ceiling.source}.")
        if lower.cost > upper.cost:
            lower, upper = floor, ceiling
            notes.append("The sampled ends crossed, so only certain ones are given.")
        sources, errors, kept = (lower.source, upper.source), (lower.stderr, upper.stderr), tuple(filter(None, notes))
        return Bracket(lower.cost, upper.cost, *sources, *errors, self._plain.value, " ".join(kept), kept)

    def _fix_gears(self, seconds: float) -> None:
        problem = self._fleet.problem
        with time_limit(seconds), suppress(SolverError, ModelError):
            self._is_feasible = self._is_feasible or is_always_feasible(problem)
            if problem.limits.on_average:  # which fixed gears do not heed
                return
            choice = interruptibly(partial(fixed_choice, problem))
            for find in (choice.best_for_all, choice.best):  # the first needs no integer program
                if (rule := find(self._rows)) is not None and rule.cost < self._ceiling.cost:
                    self._ceiling = End(rule.cost, "fixed")

    def _simulate(self, seconds: float) -> None:
        fleet, rows, prices = self._fleet, self._rows, self._plain.prices
        with time_limit(seconds):
            try:
                losses = interruptibly(partial(losses_at, fleet.solved, prices))
                hazards = interruptibly(partial(hazards_of, fleet.problem, rows, prices, losses))
            except (SolverError, TooLargeError) as error:
                self._policy_note = f"No simulation could be trusted. {error}"
                return
            contest = Contest(fleet, rows, hazards, self._seed, self._workers)
            self._sampled_ceiling = contest.best_end(self._ceiling.cost) or _NO_END
            self._policy_note = "No simulated policy was surely better, given what its runs may have missed."
            if contest.misses_limits:
                self._policy_note = 'The policy "plan" missed a limit on average, so it gives no upper end.'
            elif seconds < contest.seconds_needed < math.inf:
                slow = (
                    f", as the projects take about {hazards.memory:,.0f} periods to mix" if hazards.memory > 10 else ""
                )
                self._policy_note = (
                    f"Runs of full length need an effort of about {3 * contest.seconds_needed:,.0f} or more{slow}."
                )
