"""With one parameter, a case is an interval between exact roots: empty ones go, and like ones merge."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from fractions import Fraction
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

from mgbopt.proofs.algebra.polynomials import Poly, Ratio
from mgbopt.proofs.algebra.region import Region, simplest_between
from mgbopt.proofs.algebra.roots import Root, real_roots, sign_at, univariate
from mgbopt.proofs.algebra.signs import Bernstein, Doubt
from mgbopt.proofs.formulas.cases import Outcome, Value
from mgbopt.support.clock import check_time


class Interval(NamedTuple):
    """An interval, which is a point if its ends are one. None is an infinite end."""

    low: Root | None
    has_low: bool
    high: Root | None
    has_high: bool


class Partition:
    """Some roots cut the range into cells: an open interval, a root, the next interval, and so on."""

    def __init__(self, axis: "Axis", roots: Iterable[Root | None]) -> None:
        inside = sorted({id(root): root for root in roots if root and axis.contains(root)}.values())
        self.roots = [root for k, root in enumerate(inside) if k == 0 or inside[k - 1] < root]
        self._axis, self._ends, self.size = axis, [axis.low, *self.roots, axis.high], 2 * len(self.roots) + 1

    def signs(self, poly: Poly) -> list[int]:
        """Return, in each cell, the sign of a polynomial whose roots are among ours; with ε, for all small ones."""
        signs = [0] * self.size
        for term in self._axis.region.terms(poly) if poly else ():
            single, zeros = univariate(self._axis.region.ring, term), set(map(self.cell_of, self._axis.roots_of(term)))
            sign = sign_at(single, self.inside(0))
            for cell in range(self.size):
                sign = sign_at(single, self.inside(cell)) if cell - 1 in zeros else sign
                signs[cell] = signs[cell] or (0 if cell in zeros else sign)
            if all(signs):
                break
        return signs

    def cell_of(self, root: Root) -> int:
        """Return the cell that is one of the roots."""
        return 2 * bisect_left(self.roots, root) + 1

    def cells_of(self, interval: Interval) -> range:
        """Return the cells of an interval whose ends are among the roots, or are the range's."""
        low, high = (end if end and self._axis.contains(end) else None for end in (interval.low, interval.high))
        first = self.cell_of(low) + (not interval.has_low) if low else 0
        return range(first, self.cell_of(high) + interval.has_high if high else self.size)

    def interval(self, first: int, last: int) -> Interval:
        """Return the interval from one cell to another."""
        return Interval(self._ends[(first + 1) // 2], first % 2 == 1, self._ends[last // 2 + 1], last % 2 == 1)

    def inside(self, cell: int) -> Fraction:
        """Return a fraction inside a cell that is an interval."""
        low, high = self._ends[cell // 2 : cell // 2 + 2]
        if low and high:
            low.compare(high)
        return simplest_between(low.high if low else -math.inf, high.low if high else math.inf)


class Axis:
    """The range of the only parameter, and the roots in it."""

    def __init__(self, region: Region) -> None:
        self.region, self._roots = region, cache(self._find_roots)
        self.low, self.high = (None if math.isinf(end) else Root.of(end) for end in region.ends(()))

    def contains(self, root: Root) -> bool:
        """Return whether a root lies strictly inside the range."""
        return (self.low is None or self.low < root) and (self.high is None or root < self.high)

    def roots_of(self, poly: Poly) -> list[Root]:
        """Return the roots in the range of a polynomial without ε."""
        return self._roots(Ratio(poly, self.region.ring.one))

    def _find_roots(self, ratio: Ratio) -> list[Root]:
        check_time()
        poly = ratio.top * self.region.sign_inside(ratio.top)
        if poly.is_constant() or not isinstance(Bernstein(self.region, poly).prove((), True, 3), Doubt):
            return []
        return list(filter(self.contains, real_roots(univariate(self.region.ring, poly))))

    def partition(self, polys: Iterable[Poly], roots: Iterable[Root | None] = ()) -> Partition:
        """Return the cells on which each of some polynomials has one sign, cut at some further roots too."""
        found = [root for poly in polys for term in self._deciding(poly) for root in self.roots_of(term)]
        return Partition(self, [*found, *roots])

    def _deciding(self, poly: Poly) -> Iterator[Poly]:
        """Yield the terms in ε, up to the first where some term so far is never zero."""
        common = self.region.ring.zero
        for term in self.region.terms(poly):
            yield term
            if not self.roots_of(common := common.gcd(term)):
                return

    def intervals_of(self, outcome: Outcome) -> Iterator[Interval]:
        """Yield where an outcome's signs hold, cut wherever one of them is zero."""
        polys = [sign.make() for sign in outcome.signs]
        cells = self.partition(polys)
        holds = [False, *[True] * cells.size, False]  # with the range's own ends
        for sign, poly in zip(outcome.signs, polys, strict=True):
            for cell, found in enumerate(cells.signs(poly)):
                holds[cell + 1] &= found > 0 or (found == 0 and not sign.strict)
        for cell, (before, here, after) in enumerate(zip(holds, holds[1:], holds[2:], strict=False)):
            if here and cell % 2 == 0:
                yield cells.interval(cell - before, cell + after)
            elif here and not (before or after):
                yield cells.interval(cell, cell)

    def cover(self, outcomes: list[Outcome]) -> tuple[list[tuple[Outcome, Interval]], list[tuple[Value, Interval]]]:
        """Return the fewest intervals of some outcomes that cover the range; and the same, merged by value."""
        pieces = [(outcome, interval) for outcome in outcomes for interval in self.intervals_of(outcome)]
        cells = Partition(self, [end for _, interval in pieces for end in (interval.low, interval.high)])
        spans, chosen = [cells.cells_of(interval) for _, interval in pieces], list[int | None]()
        while len(chosen) < cells.size:
            able = [k for k, span in enumerate(spans) if len(chosen) in span]
            best = max(able, key=lambda k: spans[k].stop, default=None)
            chosen += [best] * (1 if best is None else spans[best].stop - len(chosen))
        merged = []
        by_cell = [None if k is None else pieces[k][0].value for k in chosen]
        for value, run in groupby(range(cells.size), by_cell.__getitem__):
            first, *rest = run
            merged += [] if value is None else [(value, cells.interval(first, max(rest, default=first)))]
        return [pieces[k] for k in dict.fromkeys(chosen) if k is not None], merged

    def written(self, interval: Interval) -> list[Any]:
        """Return an interval as a certificate holds it."""
        low, high = (end and self._isolated(end) for end in (interval.low, interval.high))
        relations = ["<=" if has else "<" for has in (interval.has_low, interval.has_high)]
        return [low, *(["="] if low and interval.low is interval.high else relations), high]

    def _isolated(self, root: Root) -> dict[str, str]:
        ring = self.region.ring
        if root.poly is None:
            poly = ring.context.gen(0) * root.low.denominator - root.low.numerator
            low, high = root.low - 1, root.low + 1
        else:
            poly = sum((c * ring.context.gen(0) ** k for k, c in enumerate(root.poly.coeffs())), ring.zero)
            low, high = root.decimal_bounds()
        return {"root": ring.text(poly), "above": str(low), "below": str(high)}
