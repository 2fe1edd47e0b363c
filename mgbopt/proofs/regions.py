"""`regions`: where in its region a model is indexable."""

from __future__ import annotations

import heapq
from contextlib import suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cmp_to_key
from itertools import islice
from typing import Any

from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import import_extra
from mgbopt.proofs.algebra.polynomials import ExplosionError, Point
from mgbopt.proofs.algebra.region import Box, Region, random_shares
from mgbopt.proofs.certificate import Claim, Writer, checked
from mgbopt.proofs.model.equations import Equations, exact_lowest_price
from mgbopt.proofs.model.parametric import ParametricBandit, entries_of
from mgbopt.proofs.search.boxes import Boxes
from mgbopt.proofs.search.intervals import Cell, Cells
from mgbopt.proofs.search.sampling import solved_at
from mgbopt.support.clock import effort_of, seconds_left, time_limit
from mgbopt.support.display import Tabular, counted
from mgbopt.support.types import Number, Progress

_MOST_HALVINGS = 12  # so the smallest box is 1/4,096 of the region
_POINTS = 1200


@dataclass(frozen=True, eq=False, repr=False)
class Regions(Tabular):
    """Where a model is indexable. `intervals` and `boxes` are proved; `samples` are only points.

    A parameter's *share* runs from 0 to 1 across its range. On (a, ∞) the share u stands for a + u / (1 - u).

    Attributes:
        parameters: their names.
        share_proved: the part of the region that is proved indexable, as a volume in shares.
        reason: a sentence.
        intervals: with one parameter, (low, high, verdict) in order. The ends are exact, as SymPy's numbers. A single
            point has `low == high`.
        boundaries: likewise, (point, verdict) for the points between those intervals.
        boxes: with more parameters, those that are proved indexable: for each parameter, its low and high share.
        samples: (point, verdict), outside those boxes, in floats.

    Example:
        >>> import mgbopt as mg
        >>> model = mg.ParametricBandit([[[1]]] * 3, [[2, "c", 0]], discount=0.9, ranges={"c": (0, 2)})
        >>> mg.regions(model).share_proved
        0.5
    """

    parameters: tuple[str, ...]
    share_proved: float
    reason: str
    _region: Region
    intervals: list[tuple[Any, Any, Verdict]] | None = None
    boundaries: list[tuple[Any, Verdict]] | None = None
    boxes: list[dict[str, tuple[Fraction, Fraction]]] = field(default_factory=list)
    samples: list[tuple[dict[str, float], Verdict]] = field(default_factory=list)
    _sample_shares: list[tuple[Fraction, ...]] = field(default_factory=list)

    def __repr__(self) -> str:
        return f"Regions({self.reason})"

    def _table(self) -> tuple[str, dict[str, Any]]:
        if self.intervals is not None:
            low, high, verdicts = zip(*self.intervals, strict=True)
            return self.reason, {
                "from": list(map(float, low)),
                "to": list(map(float, high)),
                "verdict": list(map(str, verdicts)),
            }
        columns: dict[str, Any] = {"sample": range(len(self.samples))}
        columns |= {name: [point[name] for point, _ in self.samples] for name in self.parameters}
        return self.reason, columns | {"sampled verdict": [str(verdict) for _, verdict in self.samples]}


def regions(
    model: ParametricBandit, effort: float = 60, *, lowest_price: Number | None = None, progress: Progress | None = None
) -> Regions:
    """Find where a model is indexable: exact intervals for one parameter; for more, proved boxes and sampled points.

    Args:
        model: the class of models.
        effort: the most seconds to spend.
        lowest_price: judge only the prices above this one, as in `compute_index`.
        progress: called with (done, total) as those pass.

    Returns:
        `Regions`, which `plot.regions` draws.

    Example:
        >>> import mgbopt as mg
        >>> model = mg.ParametricBandit([[[1]]] * 3, [[2, "c", 0]], discount=0.9, ranges={"c": (0, 2)})
        >>> [(low, high, str(verdict)) for low, high, verdict in mg.regions(model).intervals]
        [(0, 1, 'indexable'), (1, 2, 'monotone')]
    """
    entries, lowest = entries_of(model), exact_lowest_price(lowest_price)
    with effort_of(effort, progress):
        found = (_by_intervals if entries.region.size == 1 else _by_boxes)(Equations(entries, lowest), effort)
    return found if lowest is None else replace(found, reason=f"{found.reason} That is for the prices above {lowest}.")


def _by_intervals(equations: Equations, effort: float) -> Regions:
    sympy, region, found = import_extra("sympy", "proofs"), equations.region, list[Cell]()
    cells, (name,) = Cells(equations), region.ring.names
    with time_limit(effort), suppress(ExplosionError):
        for cell in cells:
            found.append(cell)  # one at a time, as the time may run out
    merged, points = _merged(sorted(found + cells.left, key=cmp_to_key(_order)))
    intervals = [
        (low.to_sympy() if low else -sympy.oo, high.to_sympy() if high else sympy.oo, verdict)
        for low, high, verdict, _ in merged
    ]
    indexable = [(float(low), float(high)) for low, high, verdict in intervals if verdict == "indexable"]
    shares = [abs(region.share_of(high) - region.share_of(low)) for low, high in indexable]
    parts = [
        f"{verdict} " + (f"at {float(low):.12g}" if low == high else f"from {float(low):.12g} to {float(high):.12g}")
        for low, high, verdict in intervals
    ]
    reason = f"In {name}, the model is {'; '.join(parts[:6])}{'; and so on' if len(parts) > 6 else ''}."
    if cells.left:
        reason += " What is undecided needs more effort."
    elif any(verdict == Verdict.UNDECIDED for *_, verdict in intervals):
        reason += " What is undecided has ties or several closed classes at discount 1; try a discount below 1."
    boundaries = [(cell.low.to_sympy(), cell.verdict) for cell in points if cell.low]
    return Regions((name,), float(sum(shares)), reason, region, intervals, boundaries)


def _order(first: Cell, second: Cell) -> int:
    if first.low is None or second.low is None:
        return -1 if first.low is None else 1
    return first.low.compare(second.low) or (-1 if first.low is first.high else 1)


def _merged(cells: list[Cell]) -> tuple[list[Cell], list[Cell]]:
    """Return the intervals of one verdict, with the points that differ from both sides, from intervals and points in
    turn.
    """
    merged, points = cells[:1], []
    for point, cell in zip(cells[1::2], cells[2::2], strict=True):
        sides = merged[-1].verdict, cell.verdict
        if sides == (point.verdict,) * 2:
            merged[-1] = merged[-1]._replace(high=cell.high)
            continue
        is_mere_boundary = point.verdict in sides or (point.verdict == Verdict.UNDECIDED and sides[0] != sides[1])
        merged += [cell] if is_mere_boundary else [point, cell]
        points.append(point)
    return merged, points


def _by_boxes(equations: Equations, effort: float) -> Regions:
    region, samples, best = equations.region, [], Boxes(equations, lambda _: True, True)
    proved: list[Box] = []
    with time_limit(effort):
        with time_limit(effort / 4):
            for shares in islice(random_shares(region.size, 0, near_faces=False), _POINTS):
                if solved := solved_at(equations.entries, point := region.point(shares), False, equations.lowest_price):
                    samples.append((shares, point, solved[1].verdict))
        with time_limit(0.45 * seconds_left()), suppress(ExplosionError):
            _largest_first(best, [(shares, verdict) for shares, _, verdict in samples])
        with suppress(ExplosionError):
            if best.proved and checked(Writer(best, Claim("indexable")).certificate()):
                proved = list(best.proved)
    sides = [region.sides(box) for box in proved]
    outside = [sample for sample in samples if not _lies_in(sample[0], best, set(proved))]
    share = sum(0.5 ** len(box) for box in proved)
    failing = sum(verdict != Verdict.INDEXABLE for *_, verdict in outside)
    reason = f"The model is proved indexable on {int(share * 1000) / 10:g}% of the region."
    if outside:
        reason += f" Of {counted(len(outside), 'point')} sampled elsewhere, {failing:,} had another verdict."
    names = region.ring.names
    boxes = [dict(zip(names, box_sides, strict=True)) for box_sides in sides]
    points = [(_in_floats(names, point), verdict) for _, point, verdict in outside]
    return Regions(names, share, reason, region, boxes=boxes, samples=points, _sample_shares=[x[0] for x in outside])


def _largest_first(boxes: Boxes, samples: list[tuple[Any, Verdict]]) -> None:
    """Prove the largest boxes first.

    One with a sample that fails is cut untried; one in which several all fail is left.
    """
    waiting: list[tuple[int, Box, list[tuple[Any, Verdict]]]] = [(0, (), samples)]
    while waiting:
        _, box, inside = heapq.heappop(waiting)
        holding = sum(verdict == Verdict.INDEXABLE for _, verdict in inside)
        if holding == len(inside) and boxes.prove(box):
            continue
        if len(box) < _MOST_HALVINGS and (holding or len(inside) < 3 or len(box) < _MOST_HALVINGS // 2):
            halves = boxes.halve(box, boxes.ledger.doubted_axes if holding == len(inside) else set())
            cut = boxes.equations.region.sides(halves[0])[axis := boxes.cuts[box]][1]
            for half, half_box in enumerate(halves):
                heapq.heappush(waiting, (len(half_box), half_box, [x for x in inside if (x[0][axis] > cut) == half]))


def _lies_in(shares: tuple[Fraction, ...], boxes: Boxes, proved: set[Box]) -> bool:
    box: Box = ()
    while box in boxes.cuts and box not in proved:
        low, high = boxes.equations.region.sides(box)[axis := boxes.cuts[box]]
        box += ((axis, int(2 * shares[axis] > low + high)),)
    return box in proved


def _in_floats(names: tuple[str, ...], point: Point) -> dict[str, float]:
    return dict(zip(names, map(float, point), strict=True))
