"""`compute_index`: follow the optimal path, on a more careful engine each time that one is left in doubt."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mgbopt.bandit.arguments import read_start
from mgbopt.bandit.chain.structure import is_multichain
from mgbopt.bandit.model import Bandit, dense_if_small, require_bandit, require_order
from mgbopt.bandit.stack import Stack
from mgbopt.bandit.validation import Labels
from mgbopt.engines.choice import EngineName, Ladder
from mgbopt.index.path import to_fractions
from mgbopt.index.result import IndexResult, Record, decided, undecided
from mgbopt.index.walk.crowding import may_close_side_class
from mgbopt.index.walk.drivers import walk_limit, walk_path
from mgbopt.index.walk.plain import suits_plain_walk, walk_plain
from mgbopt.index.walk.records import allocate_records
from mgbopt.index.walk.sharpening import sharpen
from mgbopt.index.walk.state import UNDECIDED, Walk, rests_on_bias_ties, verdict_of
from mgbopt.support.types import Array, Progress, Start

ROUNDING = (
    "Rounding hides the answer, and the model is too large to solve with more digits in reasonable time; "
    "try exact=True, a smaller model, or a discount further from 1."
)
_FEW_DIGITS = " Some values near zero have fewer digits than usual; path.price_noise has the error of each."
_HIDDEN_TIE = " That takes differences at the level of rounding for ties, as the model is too large for more digits."


def compute_index(
    bandit: Bandit,
    exact: bool = False,
    *,
    start: Start | None = None,
    engine: EngineName = "auto",
    progress: Progress | None = None,
) -> IndexResult:
    """Decide whether a model is indexable, and compute its index and its optimal policy at every price.

    Args:
        bandit: any model; no policy family is needed.
        exact: compute in rational arithmetic, and fill in `exact_values`.
        start: the state or distribution for the costs and resources in `path`; uniform by default.
        engine: "auto", "dense" or "sparse": the engine that is tried first.
        progress: called with (done, total) as the walk goes.
    """
    require_bandit(bandit)
    require_order(bandit)
    weights = read_start(bandit, start)
    plain = _plain_path(bandit, weights) if engine == "auto" and not exact else None
    if plain is not None and progress is not None:
        _Rising(progress).finish(int(bandit.top_policy.sum()))
    return plain or optimal_path(bandit, weights, engine, exact, progress)


def _plain_path(bandit: Bandit, start: Array) -> IndexResult | None:
    """The result of a small model whose path has no tie and no doubt; else None."""
    states, gears = bandit.cost.shape
    if not suits_plain_walk(states, gears) or isinstance(transitions := dense_if_small(bandit), tuple):
        return None
    records = allocate_records(1, states, gears)
    start.setflags(write=False)
    arrays = transitions[None], bandit.cost[None], bandit.resource[None], bandit.available[None], start[None]
    walk_plain(Stack(*arrays, bandit.discount, False, True), records)
    if (code := records.codes.item()) < 0:
        return None
    record = Record(records.outcomes[0], records.first[0], records.events[0], records.points[0], records.values[0])
    return decided(record, code, Labels(bandit.states, bandit.gears), bandit.discount, "dense")


class Answer(NamedTuple):
    """A finished walk, the engine that took it, and any reservation that no surer engine could lift."""

    walk: Walk
    engine: str
    caveat: str = ""


def optimal_path(
    bandit: Bandit, start: Array, first: str = "auto", exact: bool = False, progress: Progress | None = None
) -> IndexResult:
    """`compute_index` for any model. If its gears have no order, only the path has a meaning."""
    labels = Labels(bandit.states, bandit.gears)
    answer = climb(bandit, Ladder(bandit, start, first, exact), progress)
    if isinstance(answer, str):
        return undecided(labels, ROUNDING, answer)
    walk = answer.walk
    record = Record(walk.status, walk.first, walk.events, walk.points, walk.values)
    result = decided(record, verdict_of(walk.status), labels, bandit.discount, answer.engine, answer.caveat)
    return replace(result, exact_values=to_fractions(walk.values)) if exact else result


def climb(bandit: Bandit, ladder: Ladder, progress: Progress | None = None) -> Answer | str:
    """The surest answer that the ladder's engines give; or, if none does, the name of the last."""
    report, best, name = _Rising(progress), None, "none"
    for walk, name in _walks(bandit, ladder, None if progress is None else report):
        if walk is None:
            best = None
        elif verdict_of(walk.status) != UNDECIDED:
            status = walk.status
            # A tie that outlasts a doubling of wide floats is taken as exact.
            is_confirmed = best is not None and best.engine == name == "wide" and _same_events(best.walk, walk)
            best = Answer(walk, name)
            if name == "exact" or ladder.is_settled(status.delicate and not is_confirmed, status.imprecise):
                break
            caveat = _HIDDEN_TIE if status.delicate and name != "wide" and ladder.is_wide else ""
            best = best._replace(caveat=_FEW_DIGITS if status.imprecise else caveat)
    report.finish(int(bandit.top_policy.sum()))
    return name if best is None else best


def _walks(bandit: Bandit, ladder: Ladder, progress: Progress | None) -> Iterator[tuple[Walk | None, str]]:
    """Each engine's walk. None says that the limit takes over, and that the walks before it do not count."""
    needs_limit = False
    for engine in ladder:
        walk, name, policy = walk_path(engine, progress), engine.name, engine.moves.policy
        del engine  # free its memory before the next engine allocates
        needs_limit = bandit.discount == 1 and _needs_limit(bandit, walk, policy)
        if name == "dense" and walk.status.imprecise and not needs_limit and verdict_of(walk.status) != UNDECIDED:
            sharpen(bandit, walk)
        yield None if needs_limit else walk, name
        if needs_limit:
            break
    if needs_limit:
        for series in ladder.series_engines():
            yield walk_limit(series, progress), series.name


def _needs_limit(bandit: Bandit, walk: Walk, policy: Array) -> bool:
    """Whether an average-cost walk, which ended in this policy, met what only the limit can judge."""
    if rests_on_bias_ties(walk.status) and not walk.status.doubtful:
        return True
    if verdict_of(walk.status) == UNDECIDED:
        return is_multichain(bandit, policy)
    return bool(walk.status.crowded) and may_close_side_class(bandit, walk)


def _same_events(first: Walk, second: Walk) -> bool:
    return np.array_equal(first.events, second.events) and verdict_of(first.status) == verdict_of(second.status)


class _Rising:
    """Progress that never falls, though each engine starts again."""

    def __init__(self, progress: Progress | None) -> None:
        self._progress, self._done = progress, 0

    def __call__(self, done: int, total: int) -> None:
        self._done = max(self._done, done)
        if self._progress is not None:
            self._progress(self._done, total)

    def finish(self, total: int) -> None:
        self(total, total)
