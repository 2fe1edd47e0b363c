"""`compute_index`: follow the optimal path, on a more careful engine each time that one is left in doubt."""

from dataclasses import replace
from typing import Any

from mgbopt.arguments import read_start
from mgbopt.bandit import Bandit, require_bandit
from mgbopt.chains import multichain_policy_message
from mgbopt.engines.choice import Ladder
from mgbopt.engines.exact import ExactEngine
from mgbopt.engines.moves import Engine
from mgbopt.index.drivers import advance
from mgbopt.index.result import IndexResult, decided, undecided
from mgbopt.index.start import unichain_start
from mgbopt.index.walk_state import (
    DELICATE,
    DOUBTFUL,
    FLAGS,
    FULL,
    PHASE,
    STARTING,
    UNDECIDED,
    Walk,
    allocate_walk,
    verdict_of,
)
from mgbopt.types import Progress
from mgbopt.validation import Labels

_MOST_RESTARTS = 50
ROUNDING = (
    "Rounding hides the answer, because values along the path are too close together or too far apart for "
    "floats; try exact=True, a smaller model, or a discount further from 1."
)


def compute_index(
    bandit: Bandit,
    exact: bool = False,
    *,
    start: Any = None,
    engine: str = "auto",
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
    labels = Labels(bandit.states, bandit.gears)
    ladder = Ladder(bandit, read_start(bandit, start), engine, exact)
    name = engine
    for current in ladder:
        name, walk = current.name, walk_path(current, progress)
        code = verdict_of(walk) if current.reliable else UNDECIDED
        if code != UNDECIDED:
            if walk.counters[FLAGS] & DELICATE and ladder.skip_to_exact():
                continue
            result = decided(walk, code, labels, bandit.discount, name)
            return replace(result, exact_values=walk.values) if exact else result
        if not walk.counters[FLAGS] & DOUBTFUL and current.reliable:
            subject = "A policy " + ("at the start of" if walk.counters[PHASE] == STARTING else "on") + " the path"
            if message := multichain_policy_message(bandit, current.moves.policy, subject):
                return undecided(labels, message, name)
        del current  # free its memory before the next engine allocates
    return undecided(labels, ROUNDING, name)


def walk_path(engine: Engine, progress: Progress | None = None) -> Walk:
    """Walk until the path ends or the engine cannot go on."""
    bandit = engine.bandit
    total, dtype = int(bandit.top_policy.sum()), object if isinstance(engine, ExactEngine) else float
    policy, room, done = bandit.top_policy, 2 * total + 8, 0
    for _ in range(_MOST_RESTARTS):
        walk = allocate_walk(bandit.cost, bandit.resource, room, dtype)
        going = engine.reset(policy)
        while going:
            if progress is not None:
                done = max(done, total - int(engine.moves.policy.sum()))
                progress(done, total)
            going = advance(walk, engine)
        if walk.counters[FLAGS] & FULL:
            room *= 4
        elif walk.counters[PHASE] == STARTING and (routed := unichain_start(bandit, engine.moves.policy)) is not None:
            policy = routed
        else:
            break
    if verdict_of(walk) != UNDECIDED:
        engine.audit()
    if progress is not None:
        progress(total, total)
    return walk
