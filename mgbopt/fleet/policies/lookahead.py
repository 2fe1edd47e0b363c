"""Planning ahead: the LP-update policy of Gast, Gaujal and Yan.

From today's counts, solve the relaxation over the next periods, with the constraints in each, and ending on the
values at the dual prices. Round its first period to whole projects. For many different projects the LP is too
large; its prices are then found by ascent, and today's gears by a knapsack on the values that they give.
"""

import threading
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from mgbopt.fleet.bounds.ascent import approach
from mgbopt.fleet.bounds.duals import scales_of, staged_dual
from mgbopt.fleet.bounds.relaxation import losses_at, relaxation_bound
from mgbopt.fleet.bounds.staged_program import StagedProgram, pooled_prices, side_scales
from mgbopt.fleet.bounds.stages import StagedResponses, Stages, stages_of
from mgbopt.fleet.policies.choice import ByScores, best_counts
from mgbopt.fleet.policies.interface import Choice
from mgbopt.fleet.policies.reserves import Reserves
from mgbopt.fleet.policies.search.integer_program import keeps
from mgbopt.fleet.solved import Solved
from mgbopt.support.parallel import Workers, thread_count
from mgbopt.support.types import Array

_LEAST_DEPTH, _MOST_DEPTH = 12, 64
_MIXED = 0.05  # the distance between two distributions, at which their starts count as forgotten
_MOST_COLUMNS = 20_000  # of an LP that is solved in every period
_ASCENT_STEPS = 25
_PENALTY = 1e4  # times the usual cost, for planning to break a limit by one project's use
_FOR_EVER = 1e4  # periods: what a lasting loss counts for
_ELASTIC, _ELASTIC_WITH_TAIL = 2.0, 1e3  # times a limit's highest price; a tail shows what a cure costs for good
_UNPRICED = 0.5  # of a usual price: what stands in for a lower one

Sides: TypeAlias = tuple[Array, Array]


class Planner:
    """A planner chooses for a `CountsRule`.

    Each plan starts from a fixed basis, and so does not depend on earlier ones. A limit on average is elastic: a plan
    breaks it rather than pay many times its price in the bound.
    """

    _reserves: Reserves | None = None
    _ceilings: Any = np.inf
    _targets: Any = ()
    _tail = 0.0

    def __init__(self, solved: Solved, start_rows: Array, depth: int | None, tail: float = 0.0) -> None:
        self._tail = tail
        self._solved, self._problem, self._start = solved, solved.problem, solved.problem.mass(start_rows)
        self._prices = relaxation_bound(solved, start_rows).prices
        self._losses = losses_at(solved, self._prices)
        self.depth = depth or self._usual_depth()
        self.is_by_program = self.depth * solved.problem.kinds.cost.size <= _MOST_COLUMNS
        self._ceilings, self._targets = np.full(len(self._problem.uses), np.inf), list(self._problem.limits.on_average)
        usual = np.maximum(np.abs(np.atleast_2d(self._prices)).max(axis=0), _UNPRICED * scales_of(self._problem)[1])
        elastic = _ELASTIC_WITH_TAIL if tail and self.is_by_program else _ELASTIC
        self._ceilings[self._targets] = elastic * usual[self._targets]
        self._reserves = Reserves(self._problem, self.depth) if self._problem.may_overrun else None
        self._plans: dict[int, tuple[StagedProgram, Any, Array]] = {}
        self._responses: dict[int, StagedResponses] = {}
        self._lock = threading.Lock()  # an executor's threads share the LPs

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_plans": {}, "_responses": {}, "_lock": None}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__ |= fields | {"_lock": threading.Lock()}

    def __call__(self, rows: Array, counts: Array, period: int, aim: Sides | None = None) -> Choice:
        """Return, as `[group][gear]`, how many of these projects get each gear. It may `aim` at other `sides`."""
        with self._lock:
            choice, scores = self._planned(rows, counts, period, aim)
            return self._reserves.kept(rows, counts, period, choice, scores) if self._reserves else choice

    def _planned(
        self, rows: Array, counts: Array, period: int, aim: Sides | None
    ) -> tuple[Choice, Callable[[], Array]]:
        """Return the plan's gears; and, on request, the scores that its prices give."""
        problem, mass = self._problem, np.zeros(len(self._start))
        mass[rows] = counts
        if not self.is_by_program:
            return self._by_ascent(rows, counts, mass, period, aim)
        program, basis, _ = self._plan(period)
        if aim is not None:
            program.aim_at(*aim)
        program.program.start_from(basis)
        program.solve(mass)
        planned = program.first_period()[rows]
        whole = np.floor(planned + 1e-6).astype(np.int64)
        if (whole.sum(axis=1) == counts).all() and keeps(problem.use_table[:, rows], whole, problem.limits.at(period)):
            return Choice(whole), lambda: self._scores(period, program.prices())[rows]
        scores = self._scores(period, program.prices())[rows]
        scores += 1e-6 * np.abs(scores - scores[:, :1]).mean() * (planned - whole)  # the plan breaks their ties
        return best_counts(problem, rows, counts, scores, period, whole), lambda: scores

    def seconds(self) -> float:
        """Return a rough estimate of one plan's time."""
        kinds = self._problem.kinds
        if self.is_by_program:
            return 1e-3 + 2e-6 * self.depth * kinds.cost.size
        return 5e-3 + 3e-9 * _ASCENT_STEPS * self.depth * (kinds.transitions.nnz + 4 * kinds.cost.size)

    def stages(self, period: int) -> Stages:
        """Return the periods that a plan from this one covers."""
        problem, lasting = self._problem, self._losses.average
        least = problem.kinds.by_row(np.minimum.reduceat(lasting, problem.kinds.offsets[:-1]))
        end = min(period + self.depth, problem.criterion.periods)
        terminal = problem.criterion.at(self._losses.value, end) + _FOR_EVER * (lasting - least)
        return stages_of(problem, period, end - period, terminal)

    def _plan(self, period: int) -> tuple[StagedProgram, Any, Array]:
        """Return a period's LP; its basis for the counts that are usual then; and the usual counts of the next."""
        for missing in range(len(self._plans), period + 1):
            stages = self.stages(missing)
            stages = stages.with_tail(self._tail) if self._tail else stages
            program = StagedProgram(stages, _PENALTY, self._prices, self._ceilings)
            if self._targets:
                usual = self._problem.criterion.at(self._prices, slice(missing, None))
                of_targets = usual * np.isin(np.arange(len(self._ceilings)), self._targets)
                program.soften(pooled_prices(stages, stages.weights[:, None] * of_targets), stages)
            program.solve(self._plans[missing - 1][2] if missing else self._start)
            if self._problem.criterion.horizon is None:
                program.solve(program.planned_mass(self.depth // 2))
            next_mass = program.planned_mass(min(1, len(stages.weights) - 1))
            self._plans[missing] = program, program.program.basis(), next_mass
        return self._plans[period]

    def _by_ascent(
        self, rows: Array, counts: Array, mass: Array, period: int, aim: Sides | None
    ) -> tuple[Choice, Callable[[], Array]]:
        problem, stages, responses = self._problem, self.stages(period), self._responses_from(period)
        responses.mass, weights = mass, stages.weights[:, None]
        usual = problem.criterion.at(self._prices, slice(period, period + len(weights)))
        dual = staged_dual(stages, responses)
        ceilings = side_scales(stages, self._ceilings * np.ones(len(problem.uses)))
        dual = dual if aim is None else dual._replace(low=aim[0].ravel(), high=aim[1].ravel())
        prices = approach(dual, pooled_prices(stages, weights * usual), _ASCENT_STEPS, None, ceilings)
        scores = self._scores(period, (prices @ stages.limits.pooling()).reshape(len(weights), -1) / weights)
        return ByScores(self._solved, scores[None])(rows, counts, period), lambda: scores[rows]

    def _scores(self, period: int, prices: Array) -> Array:
        kinds = self._problem.kinds
        charge = kinds.cost + sum(prices[0, k] * self._problem.uses[k] for k in self._targets)
        return -charge - kinds.discount * kinds.expected_next(self._responses_from(period).values(prices)[1])

    def _responses_from(self, period: int) -> StagedResponses:
        if period not in self._responses:
            self._responses = {period: StagedResponses(self.stages(period), self._start, Workers(thread_count(None)))}
        return self._responses[period]

    def _usual_depth(self) -> int:
        """Return the default depth: a horizon's end, if one LP reaches it; else until the relaxed policy forgets its
        start.
        """
        problem, kinds = self._problem, self._problem.kinds
        if problem.criterion.periods * kinds.cost.size <= _MOST_COLUMNS:
            return problem.criterion.periods
        chosen = problem.criterion.at(self._losses.is_chosen, 0)
        onward, each = kinds.chain(chosen.argmax(axis=1)).T, kinds.by_row(problem.copies / len(problem))
        distance = each / kinds.by_row(kinds.sizes)
        distance[kinds.offsets[:-1]] -= each[kinds.offsets[:-1]]
        for depth in range(_MOST_DEPTH):
            if depth >= _LEAST_DEPTH and np.abs(distance).sum() / 2 <= _MIXED:
                return depth
            distance = kinds.discount * (onward @ distance)
        return _MOST_DEPTH
