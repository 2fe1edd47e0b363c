"""The index over finitely many periods: running the induction, and a model's result from what it finds."""

from contextlib import closing

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.model import Bandit, listed_transitions
from mgbopt.bandit.time.periods import period_starts
from mgbopt.bandit.tolerances import ACCURACY, relative_error
from mgbopt.bandit.validation import Labels
from mgbopt.engines import induction
from mgbopt.engines.induction import COST, OUT_OF_ROOM, RESOURCE, SKIPS, Findings, Periods
from mgbopt.index.result import FEW_DIGITS, IndexResult, Record, decided
from mgbopt.index.walk.state import EVENT, INDEXABLE, MONOTONE, OUTCOME, POINT
from mgbopt.support.compilation import new_record
from mgbopt.support.memory import usable_bytes
from mgbopt.support.parallel import run_chunks
from mgbopt.support.types import Array, Price

_FEWEST_STATES = 300  # below this, the walk is as quick
_MOST_BYTES = 2**30  # of scratch space
_MOST_WORK = 3e10  # for one model, before the walk takes over
_USUAL_FADING = 64  # periods
_IN_CHUNK = 20_000  # rows times periods


def periods_of(
    moves: sp.csr_array,
    cost: Array,
    resource: Array,
    starts: Array,
    sizes: Array,
    discount: float,
    terminal: Array,
    lowest_price: Price,
) -> Periods:
    """Return the induction's input, without a path's weights. A project's rows run up to the next one's."""
    owned = np.append(starts[:, 0], len(cost))
    scales = np.empty((len(starts), 2))
    induction.fill_finest(cost, resource, owned, scales)
    pattern = moves.indptr.astype(np.int64), moves.indices.astype(np.int64), moves.data
    unit, nothing = relative_error(int(np.diff(moves.indptr).max())), np.empty(0)
    charges = np.stack([cost, resource], axis=2)
    lowest = float(lowest_price)
    return Periods(starts, sizes, *pattern, charges, terminal, nothing, nothing, scales, discount, unit, lowest)


def run_induction(periods: Periods, tables: int, projects: Array, most_work: float, threads: int) -> Findings:
    """Solve these projects, with more room for those that need it. `tables` is the length of `values`."""
    (rows, gears, _), (count, length), states = periods.charges.shape, periods.starts.shape, int(periods.sizes.max())
    values, errors = np.full((tables, rows, gears - 1), np.nan), np.zeros((1, rows, gears - 1))
    jumps = np.zeros((2, rows * (gears - 1) + 2 if len(periods.weights) else 0))
    found = Findings(np.zeros(count, dtype=np.int64), values, errors, np.zeros((count, 2), dtype=np.int64), jumps)
    most_room = min(_MOST_BYTES, usable_bytes() // 4) // threads // induction.pieces_bytes(states, gears, 1)
    room = min(1 + states * gears * min(length, _USUAL_FADING), most_room)

    def solve(some: Array) -> None:
        induction.induce(periods, found, induction.allocate_pieces(states, gears, room), some, most_work)

    found.codes[projects] = OUT_OF_ROOM
    while len(projects) and room > 1:
        jumps[:] = 0
        parts = np.array_split(projects, min(len(projects), 1 + len(projects) * states * length // _IN_CHUNK))
        with closing(run_chunks(solve, zip(parts), threads if len(parts) > 1 else 1, None)) as results:
            list(results)
        projects, room = projects[found.codes[projects] == OUT_OF_ROOM], min(4 * room, most_room) * (room < most_room)
    return found


def index_over_periods(bandit: Bandit, start: Array, lowest_price: Price) -> IndexResult | None:
    """Return the result of a long model over periods, unless it has a tie or a gear that rises; else None."""
    if bandit.n_states < _FEWEST_STATES or not bandit.ordered or (starts := period_starts(bandit)) is None:
        return None
    listed, (count, gears) = listed_transitions(bandit), bandit.cost.shape
    places = listed.state * gears + listed.gear, listed.next_state
    moves = sp.csr_array((listed.probability, places), (count * gears, count))
    tables, layers = (bandit.cost.copy(), bandit.resource.copy()), (starts[None, :-1].copy(), np.diff(starts)[None])
    periods = periods_of(moves, *tables, *layers, bandit.discount, np.zeros(count), lowest_price)
    earlier = np.zeros(len(starts))
    for period, weight in enumerate(np.add.reduceat(start, starts[:-1])):
        earlier[period + 1] = bandit.discount * (earlier[period] + weight)
    periods = periods._replace(weights=start.copy(), earlier=earlier)
    found = run_induction(periods, 1, np.zeros(1, dtype=np.int64), _MOST_WORK, 1)
    return None if found.codes[0] > SKIPS else _result(bandit, found, periods.unit * len(starts), periods.lowest_price)


def _result(bandit: Bandit, found: Findings, unit: float, lowest_price: float) -> IndexResult:
    values, errors, is_skipping = found.values[0], found.errors[0], found.codes[0] == SKIPS
    is_on_path = (lowest_price < values) & (values < np.inf)
    state, after = np.nonzero(is_on_path & (values < np.insert(values[:, :-1], 0, np.inf, axis=1)))
    order = np.argsort(values[state, after], kind="stable")
    state, after = state[order], after[order]
    prices, events, points = values[state, after], np.zeros(len(state), EVENT), np.zeros(len(state) + 1, POINT)
    events["state"], events["at"], events["after"] = state, after, after
    points["price"], points["price_error"][1:] = np.append(lowest_price, prices), errors[state, after]
    owners = np.flatnonzero(is_on_path)
    owners = owners[np.argsort(values.flat[owners], kind="stable")]
    passed = np.append(0, np.searchsorted(values.flat[owners], prices, "right"))
    for name, part, known, anchor in (("cost", COST, -2, 0.0), ("resource", RESOURCE, -1, np.inf)):
        sums, sizes = (np.append(0, np.cumsum(jumps[part, owners])) for jumps in (found.jumps, np.abs(found.jumps)))
        at_anchor = np.searchsorted(values.flat[owners], anchor, "right")
        totals = found.jumps[part, known] + (sums[passed] - sums[at_anchor])
        points[name] = totals * (1 - bandit.discount)  # as amounts a period, like a walk's
        points[f"{name}_error"] = unit * (sizes[-1] + np.abs(totals)) * (1 - bandit.discount)
    outcome = new_record(OUTCOME)
    outcome.events, outcome.odd_is_skip, (outcome.odd_state, outcome.odd_gear) = len(state), True, found.skipped[0]
    record = Record(outcome, (values > lowest_price).sum(axis=1, dtype=np.int32), events, points, values)
    caveat = FEW_DIGITS * bool(((errors > ACCURACY * np.abs(values)) & (values != 0) & is_on_path).any())
    code, labels = MONOTONE if is_skipping else INDEXABLE, Labels(bandit.states, bandit.gears)
    return decided(record, code, labels, bandit.discount, "induction", caveat)
