"""The two ways in which a log records a death, or any entry into an absorbing state, and telling them apart.

Either it has its own date, whatever visits were missed; or it is found at the next visit. In the first kind of log, a
span that ends in a death enters that state in its last period, and a unit without such a record is still alive.
"""

from typing import NamedTuple

import numpy as np

from mgbopt.estimation.counting import Counts
from mgbopt.estimation.gaps import NOT_ABSORBED, Filled, Spans, filled_in
from mgbopt.estimation.pairing import UNKNOWN
from mgbopt.estimation.structure import Structure
from mgbopt.support.types import Array

_CLEAR = 3.0  # a difference in the logarithm of the likelihood: odds of 20 to 1


class Recording(NamedTuple):
    """A log's evidence under the kind that it was taken to be.

    Attributes:
        matters: whether a span ends in an absorbing state, so that the kinds differ.
        is_doubtful: whether the kind was neither stated nor clear from the log.
    """

    structure: Structure
    spans: Spans
    filled: Filled
    matters: bool = False
    is_doubtful: bool = False


def read_recording(counts: Counts, structure: Structure, is_present: Array, dated: bool | None) -> Recording:
    """Fill in the unseen states, for the stated kind of log, or else for the likelier."""
    seen, spans, as_dated = counts.table.sum(axis=0), counts.spans, structure._replace(is_dated=True)
    matters, odds = bool(structure.is_absorbing[spans.end].any()), np.inf
    if not (matters or dated):
        return Recording(structure, spans, filled_in(seen, spans, structure))
    if not dated:
        at_visits = filled_in(seen, spans, structure)
        if dated is None:
            log_ratio = filled_in(seen, spans, as_dated).likelihood - at_visits.likelihood
            odds = log_ratio + _odds_of_gaps(seen, spans, structure)
        if dated is not None or odds < 0:
            return Recording(structure, spans, at_visits, True, abs(odds) < _CLEAR)
    spans = Spans._make(map(np.concatenate, zip(spans, _last_spans(counts, structure, is_present), strict=True)))
    return Recording(as_dated, spans, filled_in(seen, spans, as_dated), True, odds < _CLEAR)


def _odds_of_gaps(seen: Array, spans: Spans, structure: Structure) -> float:
    """Return by how much the gaps' lengths are likelier if a death cuts its gap short, in the logarithm."""
    is_end, size = structure.is_absorbing, spans.periods.max() + 1
    visits = np.bincount(spans.periods[~is_end[spans.end]], minlength=size)
    deaths = np.bincount(spans.periods[is_end[spans.end]], minlength=size)
    visits[1], deaths[1] = seen[:, ~is_end][..., ~is_end].sum(), seen[:, ~is_end][..., is_end].sum()
    longer = (visits + deaths)[::-1].cumsum()[::-1] - visits - deaths
    return _likelihood(np.array([visits, longer])) - _likelihood(np.array([visits + deaths, longer]))


def _likelihood(outcomes: Array) -> float:
    """Return the greatest log-likelihood of these `[outcome][trial]` counts."""
    shares = outcomes / np.maximum(outcomes.sum(axis=0), 1)
    return float(outcomes[outcomes > 0] @ np.log(shares[outcomes > 0]))


def _last_spans(counts: Counts, structure: Structure, is_present: Array) -> Spans:
    """Return the spans from each living unit's last state to the log's end, where all their actions are known."""
    assert counts.after is not None
    periods = counts.ages[:, 0].astype(np.int64)
    gears = np.where(counts.after == UNKNOWN, structure.between, counts.after)
    gears[:, 0], is_within = counts.after[:, 0], np.arange(gears.shape[1]) < periods[:, None]
    is_kept = is_present & ~structure.is_absorbing[counts.last] & (periods > 0) & (periods <= gears.shape[1])
    units = np.flatnonzero(is_kept & ~(is_within & (gears == UNKNOWN)).any(axis=1))
    ends = np.full(len(units), NOT_ABSORBED)
    return Spans(units, counts.last[units], ends, periods[units], gears[units][is_within[units]].astype(np.int32))
