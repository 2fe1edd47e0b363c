"""`compute_index`: follow the optimal path, with more digits each time that rounding leaves it unresolved."""

from __future__ import annotations

import math
import sys
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from mgbopt.bandit.arguments import read_lowest_price, read_start
from mgbopt.bandit.chain.structure import is_multichain
from mgbopt.bandit.model import Bandit, dense_if_small, require_bandit, require_order
from mgbopt.bandit.stack import Stack
from mgbopt.bandit.validation import Labels
from mgbopt.engines.dense.engine import DenseEngine
from mgbopt.errors import SolverError, TooLargeError
from mgbopt.index.path import path_from_record, to_fractions
from mgbopt.index.periods import index_over_periods
from mgbopt.index.pricing.responses import Responses
from mgbopt.index.result import FEW_DIGITS, IndexResult, Record, decided, undecided, witnessed
from mgbopt.index.routes.attempts import Need, Numbers, Past, Route, need_of, try_routes
from mgbopt.index.routes.facts import EngineName, Facts
from mgbopt.index.routes.table import Routes, routes_for, wide_solvers
from mgbopt.index.walk.drivers import (
    WHOLE,
    Scope,
    is_not_worth_compiling,
    suits_simd_walk,
    walk_limit,
    walk_path,
    walk_simd,
)
from mgbopt.index.walk.needs_limit import needs_limit
from mgbopt.index.walk.recording import keep_totals
from mgbopt.index.walk.records import allocate_records
from mgbopt.index.walk.refinement import refine_small_prices
from mgbopt.index.walk.state import INDEXABLE, UNDECIDED, Walk, verdict_of
from mgbopt.support.compilation import lazy_kernel
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Number, Price, Progress, Start

ROUNDING = (
    "Rounding hides the answer, and the model is too large to solve with more digits in reasonable time; "
    "try exact=True, a smaller model, or a discount further from 1."
)
_HIDDEN_TIE = " That takes differences at the level of rounding for ties, as the model is too large for more digits."
_WITH_MORE_MEMORY = " An engine with more digits did not fit in this machine's memory."
_WORTH_GUESSING = 128  # states
_TAKE_THE_LIMIT = object()  # in place of a walk, where more digits would not help
_keep_totals = lazy_kernel(keep_totals)


def compute_index(
    bandit: Bandit,
    exact: bool = False,
    *,
    lowest_price: Number | None = None,
    whole_path: bool = True,
    start: Start | None = None,
    engine: EngineName = "auto",
    progress: Progress | None = None,
) -> IndexResult:
    """Decide whether a model is indexable, and compute its index and its optimal policy at every price.

    Args:
        bandit: any model; no policy family is needed.
        exact: compute in rational arithmetic, and fill in `exact_values`.
        lowest_price: judge only the prices above this one; no entry of the index is then below it. A budget that need
            not be spent has no negative price, so 0 is enough for it. By default all prices count.
        whole_path: False stops at the first clear witness that the model is not indexable. Such a result has only its
            verdict and that witness; any other is as usual.
        start: the state or distribution for the costs and resources in `path`; uniform by default.
        engine: "auto", "dense" or "sparse": the engine that is tried first.
        progress: called with (done, total) as the walk goes.

    Returns:
        An `IndexResult`, with the `verdict`, the index as `values[state, gear - 1]`, and `policy(price)`.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> result = mg.compute_index(machine)
        >>> print(result.verdict, result.values[1].round(2))
        indexable [1.69 1.07]
    """
    require_bandit(bandit)
    require_order(bandit)
    weights, lowest = read_start(bandit, start), read_lowest_price(lowest_price)
    quick = _simd_path(bandit, weights) if engine == "auto" and not exact and lowest == -math.inf else None
    if quick is not None and progress is not None:
        Meter(progress, int(bandit.top_policy.sum())).finish()
    return quick or optimal_path(bandit, weights, engine, exact, progress, lowest, whole_path)


def optimal_path(
    bandit: Bandit,
    start: Array,
    first: str = "auto",
    exact: bool = False,
    progress: Progress | None = None,
    lowest_price: Price = -math.inf,
    whole_path: bool = True,
) -> IndexResult:
    """Run `compute_index` on any model. If its gears have no order, only the path has a meaning."""
    if first == "auto" and not exact and (by_periods := index_over_periods(bandit, start, lowest_price)) is not None:
        Meter(progress, int(bandit.top_policy.sum())).finish()
        return by_periods
    labels = Labels(bandit.states, bandit.gears)
    scope = Scope(lowest_price, whole_path, _policy_near(bandit, lowest_price))
    past = surest_walk(Facts(bandit, start, first), routes_for(exact), progress, scope)
    if (best := past.best) is None or best.need == Need.ANSWER:
        return undecided(labels, why_undecided(past), best.route.engine if best else "none")
    walk, route = best.answer, best.route
    may_hide_tie = best.need == Need.DIGITS and route.numbers is not Numbers.WIDE
    caveat = FEW_DIGITS if best.need and walk.status.imprecise else _HIDDEN_TIE if may_hide_tie else ""
    caveat += _WITH_MORE_MEMORY if past.lacked_memory else ""
    if walk.status.rises and not whole_path:
        count, end = walk.status.events, float(walk.status.price) if walk.status.stopped else math.inf
        witness = path_from_record(walk.first, walk.events[:count], walk.points[: count + 1], 1).witness(end)
        assert witness is not None
        return witnessed(witness, labels, route.engine, caveat)
    record = Record(walk.status, walk.first, walk.events, walk.points, walk.values, route.numbers is Numbers.FRACTIONS)
    result = decided(record, verdict_of(walk.status), labels, bandit.discount, route.engine, caveat)
    return replace(result, exact_values=to_fractions(walk.values)) if exact else result


def rough_path(bandit: Bandit, start: Array, lowest_price: Price) -> IndexResult | None:
    """Return one walk of the dense engine, as `keep_totals` leaves it; None if nothing of it can be trusted."""
    engine = DenseEngine(bandit, start)
    walk = walk_path(engine, Scope(lowest_price, minds_ties=False, most_coarse=sys.maxsize))
    if walk.status.unresolved and walk.status.events:
        engine.audit()
    if engine.reliable and (walk.status.unresolved or verdict_of(walk.status) != UNDECIDED):
        _keep_totals(walk, engine.moves)
    if verdict_of(walk.status) == UNDECIDED:
        return None
    record = Record(walk.status, walk.first, walk.events, walk.points, walk.values)
    return decided(record, INDEXABLE, Labels(bandit.states, bandit.gears), bandit.discount, "dense")


def why_undecided(past: Past) -> str:
    """Return the reason why no attempt has an answer."""
    return ROUNDING + (_WITH_MORE_MEMORY if past.lacked_memory else "")


def surest_walk(facts: Facts, routes: Routes, progress: Progress | None = None, scope: Scope = WHOLE) -> Past:
    """Return the walks at the model's own discount; or, where that is not enough, those of the limit."""
    meter = Meter(progress, facts.steps)
    past = try_routes(facts, routes.ordinary, partial(_ordinary_walk, facts, scope, meter))
    if past and past[-1].answer is _TAKE_THE_LIMIT:
        past = try_routes(facts, routes.limit, partial(_limit_walk, facts, scope, meter))
    meter.finish()
    return past


def _policy_near(bandit: Bandit, price: Price) -> Array | None:
    """Return a policy that is about optimal at a finite price, if finding one is quicker than walking there."""
    if price == -math.inf or bandit.n_states < _WORTH_GUESSING:
        return None
    with suppress(SolverError, TooLargeError):
        policy = Responses.of_bandit(bandit, (bandit.cost + float(price) * bandit.resource)[..., None]).solve().choice
        return None if is_multichain(bandit, policy) else policy
    return None


def _simd_path(bandit: Bandit, start: Array) -> IndexResult | None:
    """Return the result of a small model whose path has no tie and nothing unresolved; else None."""
    states, gears = bandit.cost.shape
    if not suits_simd_walk(states, gears) or isinstance(transitions := dense_if_small(bandit), tuple):
        return None
    if is_not_worth_compiling(transitions.size):
        return None
    records = allocate_records(1, states, gears)
    start.setflags(write=False)
    arrays = transitions[None], bandit.cost[None], bandit.resource[None], bandit.available[None], start[None]
    walk_simd(Stack(*arrays, bandit.discount, False, True), records)
    if (code := records.codes.item()) < 0:
        return None
    record = Record(records.outcomes[0], records.first[0], records.events[0], records.points[0], records.values[0])
    return decided(record, code, Labels(bandit.states, bandit.gears), bandit.discount, "dense")


def _ordinary_walk(facts: Facts, scope: Scope, meter: Meter, route: Route, past: Past) -> tuple[Any, Need]:
    engine = route.build(facts)
    if isinstance(engine, DenseEngine) and not engine.careful:
        scope = scope._replace(most_coarse=facts.steps)
    walk, policy = walk_path(engine, scope, meter), engine.moves.policy
    del engine  # free its memory before the refinement allocates
    status = walk.status  # a tie that follows a coarse price may be no more than its rounding
    status.unresolved |= bool(status.coarse and (status.rests_on_tie or status.degenerate))
    if needs_limit(facts.bandit, walk, policy):
        return _TAKE_THE_LIMIT, Need.NOTHING
    if walk.status.rises and not scope.whole_path:
        walk.status.imprecise = False  # no index is given
    if route.numbers is Numbers.DOUBLES and walk.status.imprecise and verdict_of(walk.status) != UNDECIDED:
        refine_small_prices(facts.bandit, walk, partial(wide_solvers, facts) if route.is_sparse else None)
    walk.status.unresolved |= bool(walk.status.coarse and walk.status.imprecise)
    return walk, _need_after(facts, route, past, walk)


def _limit_walk(facts: Facts, scope: Scope, meter: Meter, route: Route, past: Past) -> tuple[Any, Need]:
    walk = walk_limit(route.build(facts), scope, meter)
    return walk, _need_after(facts, route, past, walk)


def _need_after(facts: Facts, route: Route, past: Past, walk: Walk) -> Need:
    """Return what a walk leaves for a surer one. A tie that outlasts a doubling of wide floats is taken as exact."""
    status, verdict = walk.status, verdict_of(walk.status)
    is_confirmed = route.numbers is Numbers.FRACTIONS
    if past and past[-1].route.numbers is Numbers.WIDE and (last := past[-1].answer) is not None:
        is_confirmed |= verdict_of(last.status) == verdict and last.events.tobytes() == walk.events.tobytes()
    rests_on_tie = status.rests_on_tie and not is_confirmed
    return need_of(verdict != UNDECIDED, status.imprecise, rests_on_tie, lambda: facts.is_wide)
