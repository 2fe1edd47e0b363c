"""Bounds that are tighter than the relaxation's, within the running time limit."""

import math
from contextlib import suppress

from mgbopt.errors import SolverError, TooLargeError
from mgbopt.fleet.bounds.hindsight import hindsight_sample
from mgbopt.fleet.bounds.relaxation import periods_bound
from mgbopt.fleet.ends import End
from mgbopt.fleet.solved import Solved
from mgbopt.support.clock import time_limit
from mgbopt.support.parallel import Workers
from mgbopt.support.types import Array


def by_periods(solved: Solved, rows: Array, threads: int, seconds: float) -> End:
    """Any prices give a bound, so the best that were tried in the time stand."""
    heard = [-math.inf]
    with time_limit(seconds), suppress(SolverError, TooLargeError):
        heard.append(periods_bound(solved, rows, Workers(threads), heard.append).value)
    return End(max(filter(math.isfinite, heard), default=-math.inf), "periods")


def by_hindsight(solved: Solved, rows: Array, seed: int, workers: Workers, seconds: float) -> End:
    """Less its margin; minus infinity if too few scenarios fit."""
    with time_limit(seconds), suppress(TooLargeError):
        sample = hindsight_sample(solved, rows, None, None, seed, workers)
        if math.isfinite(cost := sample.mean - sample.margin):
            return End(cost, "hindsight", sample.stderr)
    return End(-math.inf, "hindsight")
