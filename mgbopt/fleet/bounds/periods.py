"""This bound keeps a discounted fleet's limits in expectation in each early period, and on average after those."""

import math
from contextlib import suppress
from dataclasses import replace

from mgbopt.errors import SolverError, TooLargeError
from mgbopt.fleet.bounds.ascent import Listener
from mgbopt.fleet.bounds.duals import MANY_KINDS, MOST_COEFFICIENTS
from mgbopt.fleet.bounds.relaxation import (
    losses_at,
    relaxation_bound,
    staged_bound,
    warned,
)
from mgbopt.fleet.bounds.result import DualBound, End, Query
from mgbopt.fleet.bounds.stages import stages_of
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import time_limit
from mgbopt.support.parallel import Workers

_TAIL = 1e-5  # the discount from which one price serves all later periods
_MOST_PERIODS, _MOST_PERIODS_BY_ASCENT = 2000, 50


def periods_bound(query: Query, heard: Listener | None = None) -> DualBound:
    """Return the bound. `heard` is given that of each set of prices that is tried, for a caller that cannot wait."""
    solved, rows, workers = query.fleet.solved, query.rows, query.workers
    problem, bound = solved.problem, relaxation_bound(solved, rows, workers)

    def compute() -> DualBound:
        stages = stages_of(problem, 0, _periods_worth_a_price(problem), losses_at(solved, bound.prices).value)
        tail = problem.discount ** len(stages.weights) / (1 - problem.discount)
        later = float(tail * problem.limits.worth(bound.prices).sum())
        staged = staged_bound(stages, rows, workers, bound.prices, heard and (lambda value: heard(value - later)))
        resource = staged.resource + tail * bound.resource * (1 - problem.discount)
        value = max(bound.value, staged.value - later)
        return replace(staged, value=value, resource=resource, allowance=bound.allowance)

    return warned(solved.remember(("periods", solved.start_key(rows)), compute))


def periods_end(query: Query, seconds: float) -> End:
    """Return the best bound of the prices that were tried in the time, as any prices give one."""
    heard = [-math.inf]
    with time_limit(seconds), suppress(SolverError, TooLargeError):
        heard.append(periods_bound(query._replace(workers=Workers(query.workers.threads)), heard.append).value)
    return End(max(filter(math.isfinite, heard), default=-math.inf), "periods")


def _periods_worth_a_price(problem: Problem) -> int:
    kinds = problem.kinds
    affordable = MOST_COEFFICIENTS // 4 // kinds.transitions.nnz if len(kinds) < MANY_KINDS else 0
    return min(problem.criterion.run_length(_TAIL, 0), _MOST_PERIODS, max(affordable, _MOST_PERIODS_BY_ASCENT))
