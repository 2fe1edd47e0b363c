"""Draws of the pooled rows from their posterior.

A row's prior is Dirichlet, and is worth a few observations at most, however many states there are. It is spread over
the moves that its action makes elsewhere: so many states up or down, or to one state from anywhere. So it adds no move
that cannot happen, as far as the log can tell.
"""

import math
from typing import NamedTuple

import numpy as np

from mgbopt.errors import ignoring
from mgbopt.estimation.gaps import Spans, first_paths, redraw
from mgbopt.estimation.structure import SEEN, Structure
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

_ROUNDS = 200  # of the fit of an action's usual moves
_WORTH = 3  # observations in a row's prior, before each move's are cut to `_MOST_A_MOVE`
_MOST_A_MOVE = 1 / 3  # Kerman's neutral prior (2011), whose median is near the frequency
_ABSORPTION = 0.45  # a rare death that a row happens to lack moves the index far, so it keeps nearly Jeffreys' weight
_BURN_IN = 50
_MOST_WORK = 3e6  # in one pass over the unseen states; a larger log is sampled


class Evidence(NamedTuple):
    """The pooled `[gear][state][next]` counts: those `seen`, and with them those expected over the `spans`."""

    structure: Structure
    seen: Array
    spans: Spans
    counts: Array

    @property
    def is_never_left(self) -> Array:
        """`[state]`: whether no move leads out of it, but for those of an action that resets."""
        moves = (self.counts * ~self.structure.is_tied[..., None] + self.structure.given).sum(axis=0)
        return np.asarray((moves * (1 - np.eye(len(moves)))).sum(axis=1) < SEEN)

    def prior(self) -> Array:
        """Return the prior's Dirichlet shapes. A row on which nothing bears also has weight where the estimate has."""
        structure, rows = self.structure, self.structure.frequencies(self.counts)
        free = ~(structure.is_given | self.is_never_left)[..., None]
        usual = np.array([_usual_moves(of_gear) for of_gear in self.counts * free])
        usual = usual + rows * (structure.is_unknown(self.counts) | (usual.sum(axis=2) == 0))[..., None]
        usual = np.where(free & ~structure.is_tied[..., None], usual, rows)
        shapes = np.minimum(_WORTH * usual / usual.sum(axis=2, keepdims=True), _MOST_A_MOVE)
        is_end = self.is_never_left & ((self.counts * free).sum(axis=(0, 1)) >= SEEN)
        may_end = structure.shared(free * (shapes * free).any(axis=0) * is_end * 1.0) > 0
        return np.where(may_end, _ABSORPTION, shapes)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Return draws of the rows from their posterior, as `[draw][gear][state][next]`."""
        structure, prior = self.structure, self.prior()
        if not len(self.spans.start):
            shapes = structure.shared(self.counts) + prior
            return structure.settled(dirichlet(np.broadcast_to(shapes, (count, *shapes.shape)), rng))
        share = min(1.0, _MOST_WORK / len(self.spans.gears) / (15 + len(prior[0])))
        spans = self.spans.some(np.diff(np.floor(share * np.arange(len(self.spans.start) + 1)), prepend=-1)[:-1] > 0)
        rows, found = structure.frequencies(self.counts), np.empty((count + _BURN_IN, *prior.shape))
        paths = first_paths(spans, structure.over_spans(rows), rng.integers(2**64, dtype=np.uint64))
        for draw in range(len(found)):  # Gibbs sampling: the unseen states given the rows, and the rows given those
            check_time()
            counts, key = share * self.seen, rng.integers(2**64, dtype=np.uint64)
            rows = structure.over_spans(rows)
            redraw(spans, rows, rows.swapaxes(1, 2).copy(), 1.0 * ~structure.is_absorbing, key, paths, counts)
            rows = found[draw] = structure.settled(dirichlet(structure.shared(counts) + prior, rng))
        if share == 1:
            return found[_BURN_IN:]
        spread = np.where(structure.is_unknown(self.counts), 1, math.sqrt(share))[..., None]
        centred = np.maximum(structure.frequencies(self.counts) + spread * (found - found.mean(axis=0)), 0)[_BURN_IN:]
        return centred / centred.sum(axis=3, keepdims=True)


def around(estimate: Array, drawn: Array, level: float) -> tuple[Array, Array]:
    """Return the ends of the middle of the draws, widened to hold the estimate.

    Noise in the rows biases an index, which compares optima. So it shifts the draws from the estimate about as far as
    the estimate from the truth, and the other end is moved out by that shift.
    """
    with ignoring(RuntimeWarning):  # of states that never have an index, or an infinite one
        shares = (1 - level) / 2, 0.5, (1 + level) / 2
        low, middle, high = np.nanquantile(drawn, shares, axis=0, method="inverted_cdf")
        shift = np.nan_to_num(estimate - middle, posinf=0, neginf=0)
    return np.fmin(low + np.minimum(shift, 0), estimate), np.fmax(high + np.maximum(shift, 0), estimate)


def dirichlet(shapes: Array, rng: np.random.Generator) -> Array:
    """Return a draw for each row of shapes."""
    rows = rng.standard_gamma(shapes)
    rows = np.where(rows.any(axis=-1, keepdims=True), rows, shapes)  # tiny shapes can all underflow
    rows[rows < 1e-12 * rows.sum(axis=-1, keepdims=True)] = 0  # no log tells it from none, and it would cost digits
    return rows / rows.sum(axis=-1, keepdims=True)


def _usual_moves(counts: Array) -> Array:
    """Return one action's `[state][next]` chances, fitted as a chance by distance plus one by destination."""
    states, totals = len(counts), counts.sum(axis=1, keepdims=True)
    if totals.sum() < SEEN:
        return np.full(counts.shape, 1 / states)
    distance = np.arange(states) - np.arange(states)[:, None]
    side, distance = np.sign(distance) + 1, (distance + states - 1).ravel()
    seen_by_side = np.array([(counts * (side == direction)).sum(axis=0) for direction in range(3)])
    is_open = seen_by_side[side, np.arange(states)] >= SEEN
    tried = np.bincount(distance, np.repeat(totals, states)), (totals * is_open).sum(axis=0)
    by_distance, by_target = np.ones(2 * states - 1), np.ones(states)
    for _ in range(_ROUNDS):
        fitted = by_distance[distance].reshape(counts.shape) + by_target * is_open
        ratio = counts / np.maximum(fitted, 1e-100)
        shares = by_distance * np.bincount(distance, ratio.ravel()), by_target * (ratio * is_open).sum(axis=0)
        by_distance, by_target = (
            np.where(share > 1e-6, share / np.maximum(n, SEEN), 0) for share, n in zip(shares, tried, strict=True)
        )
    from_distance = (by_distance * (shares[0] >= SEEN))[distance].reshape(counts.shape)
    fitted = from_distance + by_target * (shares[1] >= SEEN) * is_open
    return fitted / np.maximum(fitted.sum(axis=1, keepdims=True), 1e-100)
