"""Each project's index in each period of a fleet's horizon, and what stands in for it where there is none."""

import math
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.gears import is_compulsory
from mgbopt.bandit.time.periods import expanded
from mgbopt.engines.induction import SKIPS, UNRESOLVED
from mgbopt.fleet.kinds import Kinds
from mgbopt.fleet.problem import Problem
from mgbopt.index.compute import compute_index
from mgbopt.index.periods import periods_of, run_induction
from mgbopt.index.result import VERDICTS
from mgbopt.index.walk.state import NOT_INDEXABLE, UNDECIDED
from mgbopt.support.clock import check_time
from mgbopt.support.display import counted, quoted
from mgbopt.support.types import Array

_SHARED_WORK = 1e10  # operations, beside those that each project may always have
_PIECES_ALLOWED = 2000
_SECONDS_FOR_TIES = 30.0  # by estimate, so that every machine decides alike


class HorizonIndex(NamedTuple):
    """`HorizonIndex` is the index as `[period][row][gear - 1]`.

    It holds unless there is a `fault`, which names a project without one.

    Attributes:
        codes: each kind's verdict, as its place in `VERDICTS`.
    """

    values: Array
    codes: Array
    fault: str


def horizon_index(problem: Problem, threads: int) -> HorizonIndex:
    """Find every kind's index by period. Under a cap, a kind that has none over all prices gets that from 0 up."""
    values, codes = _indices_of(problem, np.flatnonzero(problem.copies), -math.inf, threads)
    if len(lacking := np.flatnonzero(codes >= NOT_INDEXABLE)) and not problem.is_exact:
        from_zero, new_codes = _indices_of(problem, lacking, 0.0, threads)
        rows = problem.kinds.by_row(codes >= NOT_INDEXABLE)
        values[:, rows], codes[lacking] = from_zero[:, rows], new_codes[lacking]
    if codes.max() < NOT_INDEXABLE:
        return HorizonIndex(values, codes, "")
    rises = (codes == NOT_INDEXABLE).any()
    name = quoted(problem.name(int(np.argmax(codes[problem.kind] == (NOT_INDEXABLE if rises else UNDECIDED)))))
    fault = "is not indexable" if rises else "has an index that would take too long to find"
    return HorizonIndex(np.empty(0), codes, f"Over {counted(len(values), 'period')}, project {name} {fault}.")


def _indices_of(problem: Problem, chosen: Array, lowest_price: float, threads: int) -> tuple[Array, Array]:
    """Solve the chosen kinds by induction; and those whose gears tie by the walk, if no other lacks an index."""
    kinds, horizon = problem.kinds, len(problem.weights)
    starts, sizes = (np.repeat(by_kind[:, None], horizon + 1, axis=1) for by_kind in (kinds.offsets[:-1], kinds.sizes))
    tables = kinds.cost.copy(), kinds.resource.copy()
    terminal = problem.terminal_costs()
    periods = periods_of(kinds.transitions, *tables, starts, sizes, problem.discount, terminal, lowest_price)
    most_work = (_SHARED_WORK + _PIECES_ALLOWED * horizon * kinds.transitions.nnz) / len(chosen)
    found = run_induction(periods, horizon, chosen, most_work, threads)
    codes, tied = np.minimum(found.codes, UNDECIDED), np.flatnonzero(found.codes == UNRESOLVED)
    states = horizon * kinds.sizes[tied].astype(float)
    is_affordable = (0.02 + 1e-3 * states + 2e-7 * states**2).sum() <= _SECONDS_FOR_TIES
    for kind in tied.tolist() if is_affordable and ((found.codes <= SKIPS) | (found.codes == UNRESOLVED)).all() else ():
        check_time()
        span, bandit = slice(*kinds.offsets[kind : kind + 2]), kinds.bandit(kind)
        life = expanded([bandit] * horizon, None if problem.terminal is None else problem.terminal[span])
        result = compute_index(life, lowest_price=lowest_price)
        values = result.values[: horizon * bandit.n_states].reshape(horizon, bandit.n_states, -1)
        found.values[:, span, : bandit.n_gears - 1], codes[kind] = values, VERDICTS.index(result.verdict)
    return found.values, codes


def savings_by_step(kinds: Kinds, values: Array) -> Array:
    """Return, as `[period][row][gear - 1]`, the price above which a lower gear has the least value plus price times
    resource.

    `values` is `[period][row][gear]`. These are the slopes of its lower hull, so they never rise with the gear.
    """
    gears, has, table = kinds.cost.shape[1], kinds.available, np.full((*values.shape[:2], values.shape[2] - 1), np.inf)

    def slope(lower: int, upper: int) -> Array:
        added = np.where(has[:, lower] & has[:, upper], kinds.resource[:, upper] - kinds.resource[:, lower], np.nan)
        return (values[..., lower] - values[..., upper]) / added

    for gear in range(1, gears):
        for lower in range(gear):
            best = np.fmax.reduce([slope(lower, upper) for upper in range(gear, gears)])
            table[..., gear - 1] = np.fmin(table[..., gear - 1], best)
    return np.where((table == np.inf) & ~is_compulsory(has), np.nan, table)
