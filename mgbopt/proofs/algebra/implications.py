"""Proving a sign where some conditions hold, and so finding the fewest conditions that say the same.

Beyond the trees of `signs.py`, a proof may be ["given", k, weight, its proof, proof of the rest], for a multiple of
condition k plus a rest; ["times", factor, its proof, proof of the product]; or a tree of halvings with leaves
["outside", k], on which condition k fails.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache, reduce
from itertools import combinations, compress, islice, product
from operator import and_
from typing import Any, NamedTuple

import numpy as np

from mgbopt.proofs.algebra.polynomials import Poly, Ratio, times
from mgbopt.proofs.algebra.region import Box, Region, random_shares
from mgbopt.proofs.algebra.signs import Bernstein, Doubt, Tree, prove_sign
from mgbopt.support.clock import check_time

_POINTS, _HALVINGS, _MOST_BOXES = 120, 16, 120
_LONGEST = 400  # terms; no one would read a longer condition, so it is not worth simplifying


class Condition(NamedTuple):
    """A condition says that a polynomial is positive; or, unless `strict`, not negative. Its `ratio` has no bottom."""

    ratio: Ratio
    strict: bool

    @property
    def poly(self) -> Poly:
        """The condition's polynomial."""
        return self.ratio.top

    def negated(self) -> "Condition":
        """Return the condition that this one fails."""
        return Condition(-self.ratio, not self.strict)


Conjunction = tuple[Condition, ...]
Bound = tuple[
    Poly, int | None
]  # what is not negative: a condition, with its position, or the distance to a range's end


class Implications:
    """`Implications` proves signs on a box under conditions. Exact values at some points spare hopeless attempts."""

    def __init__(self, region: Region, box: Box = (), most_boxes: int = _MOST_BOXES) -> None:
        self._region, self._ring, self._box, self._most_boxes = region, region.ring, box, most_boxes
        self._points = [
            region.point([low + (high - low) * u for u, (low, high) in zip(shares, region.sides(box), strict=True)])
            for shares in islice(random_shares(region.size, 2), _POINTS)
        ]
        self._floats, self._signs = np.array(self._points, dtype=float), cache(self._signs_at_points)
        self._where, self._form = cache(self._holds_at), cache(lambda ratio: Bernstein(region, ratio.top))
        self._proof, self._factors = cache(self._find), cache(lambda ratio: region.signed_factors(ratio.top))

    def condition(self, poly: Poly, strict: bool) -> Condition:
        """Return the condition that a polynomial has a sign."""
        return Condition(Ratio(poly, self._ring.one), strict)

    def proof(self, given: Conjunction, poly: Poly, strict: bool) -> Tree | None:
        """Return a proof of a sign wherever the conditions hold, if one is found."""
        return self._proof(given, self.condition(poly, strict))

    def ways(self, poly: Poly, strict: bool) -> list[Conjunction]:
        """Return the conditions, any one set of which gives a sign, without the factors that never change theirs."""
        if self.proof((), poly, strict) is not None:
            return [()]
        number, factors = self._factors(Ratio(poly, self._ring.one))
        if not number or (number < 0 and not factors):
            return []
        kept = [f ** (k % 2 or 2) for f, k in factors if (strict or k % 2) and self.proof((), f, strict) is None]
        core = math.prod(kept, start=self._ring.one) * (1 if number > 0 else -1)
        if self.proof((), -core, not strict) is not None:
            return []
        if not self._region.has_limit or core.degrees()[-1] <= 0:
            return [(self.condition(core, strict),)]
        first, *later = self._region.terms(core)  # the lowest term in ε decides, unless it is zero
        epsilon = self._ring.context.gen(self._region.size)
        rest = sum((term * epsilon**k for k, term in enumerate(later)), self._ring.zero)
        if self.proof((), rest, strict) is not None:
            return self.ways(first, False)
        tied = [(*weak, *then) for weak in self.ways(first, False) for then in self.ways(rest, strict)]
        return [*self.ways(first, True), *tied]

    def implies(self, given: Conjunction, condition: Condition) -> bool:
        """Return whether a condition is shown to hold wherever the given ones do."""
        return self._proof(given, condition) is not None

    def is_empty(self, given: Conjunction) -> bool:
        """Return whether some conditions are shown never to hold together."""
        if self.share(given):
            return False
        pairs = (self.implies((first,), second.negated()) for first, second in combinations(given, 2))
        return any(x.negated() in given for x in given) or any(pairs) or self.implies(given[1:], given[0].negated())

    def share(self, given: Conjunction) -> float:
        """Return the share of the sample points at which some conditions hold."""
        return self._where_all(given).bit_count() / _POINTS

    def fewest(self, given: Sequence[Condition]) -> Conjunction:
        """Return the conditions without those that the others imply, and without factors whose sign those give."""
        kept = tuple(sorted(dict.fromkeys(given), key=lambda condition: -len(condition.poly)))
        for condition in kept:
            others = tuple(other for other in kept if other != condition)
            if len(condition.poly) <= _LONGEST:
                kept = others if self.implies(others, condition) else (*others, self._reduced(others, condition))
        return tuple(sorted(dict.fromkeys(kept), key=lambda condition: len(condition.poly)))

    def merged(self, ways: list[Conjunction]) -> list[Conjunction]:
        """Return fewer ways that hold where any of these does: two on either side of one border may become one."""
        for first, second in combinations(ways, 2):
            for a, b in product(first, second):
                if a.ratio == -b.ratio and not (a.strict and b.strict):
                    both = tuple(dict.fromkeys(x for x in (*first, *second) if x not in (a, b)))
                    if all(self.implies(way, x) for way in (first, second) for x in both if x not in way):
                        return self.merged([self.fewest(both), *(way for way in ways if way not in (first, second))])
        return ways

    def _reduced(self, given: Conjunction, condition: Condition) -> Condition:
        poly, factors = condition.poly, self._factors(condition.ratio)[1]
        for factor, _ in factors if len(factors) > 1 else ():
            known = (sign for sign in (1, -1) if self.proof(given, sign * factor, True) is not None)
            poly = poly if (sign := next(known, 0)) == 0 else poly / (sign * factor)
        return condition if poly.is_constant() else self.condition(poly, condition.strict)

    def _holds_at(self, condition: Condition) -> int:
        holds = (x > 0 or (x == 0 and not condition.strict) for x in self._signs(condition.ratio))
        return sum(bit << k for k, bit in enumerate(holds))

    def _signs_at_points(self, ratio: Ratio) -> list[Any]:
        """Return numbers with a polynomial's signs at the points: floats, unless rounding may hide the sign."""
        poly = self._region.terms(ratio.top)[0]
        powers = np.array(poly.monoms(), dtype=int).reshape(len(poly), len(self._ring.names))[:, : self._region.size]
        scale = max((abs(int(c)) for c in poly.coeffs()), default=1)
        with np.errstate(all="ignore"):
            terms = np.tile([int(c) / scale for c in poly.coeffs()], (_POINTS, 1))
            for axis in ratio.parameters:
                terms *= self._floats[:, axis, None] ** powers[:, axis] if axis < self._region.size else 1
            values = terms.sum(axis=1)
            is_clear = np.abs(values) > 1e-10 * np.abs(terms).sum(axis=1)
        exact = iter(self._ring.values(poly, compress(self._points, ~is_clear)))
        return [value if clear else next(exact) for value, clear in zip(values.tolist(), is_clear, strict=True)]

    def _where_all(self, given: Conjunction) -> int:
        return reduce(and_, map(self._where, given), 2**_POINTS - 1)

    def _find(self, given: Conjunction, goal: Condition) -> Tree | None:
        check_time()
        if goal.poly.is_constant() and (goal.poly.leading_coefficient() > 0 or not (goal.poly or goal.strict)):
            return "+"
        if self._where_all(given) & ~self._where(goal._replace(strict=False)):
            return None
        return next((tree for tree in self._attempts(given, goal) if tree is not None), None)

    def _attempts(self, given: Conjunction, goal: Condition) -> Iterator[Tree | None]:
        if not given:
            found = prove_sign(self._region, goal.poly, self._box, goal.strict, _HALVINGS)
            yield None if isinstance(found, Doubt) else found
            return
        for k, condition in enumerate(given):
            if goal.poly and (condition.strict or not goal.strict) and not goal.poly % condition.poly:
                yield self._given(given, k, goal.poly / condition.poly, goal)
        yield self._proof((), goal)
        if len(terms := self._region.terms(goal.poly)) > 1 or terms[0] != goal.poly:
            yield self._in_limit(given, terms, goal.strict)
            return
        for k in range(len(given)):
            yield from self._by_elimination(given, k, goal)
        yield self._by_halving(given, goal, self._box, [self._most_boxes])

    def _given(self, given: Conjunction, k: int, weight: Poly, goal: Condition) -> Tree | None:
        is_strict, rest = given[k].strict, goal.poly - times(weight, given[k].poly)
        if (of_weight := self.proof(given if not rest else (), weight, goal.strict and is_strict)) is None:
            return None
        of_rest = self.proof((), rest, goal.strict and not is_strict)
        return None if of_rest is None else ["given", k, self._ring.text(weight), of_weight, of_rest]

    def _in_limit(self, given: Conjunction, terms: list[Poly], strict: bool) -> Tree | None:
        tree: list[Any] = ["limit"]
        for term in terms:
            if (found := self.proof(given, term, True)) is not None:
                return [*tree, found]
            if (found := self.proof(given, term, False)) is None:
                return None
            tree.append(found)
        return None if strict else tree

    def _by_elimination(self, given: Conjunction, k: int, goal: Condition) -> Iterator[Tree | None]:
        """Yield attempts to cancel a parameter in which both the goal and one condition are linear."""
        poly = given[k].poly
        if self._where(given[k]) & ~self._where(goal._replace(strict=False)):
            return
        linear = [axis for axis in range(self._region.size) if poly.degrees()[axis] == goal.poly.degrees()[axis] == 1]
        for axis in linear:
            for weight, factor in self._multipliers(goal.poly, poly, axis):
                if (of_factor := self.proof((), factor, True)) is not None:
                    found = self._given(given, k, weight, self.condition(times(factor, goal.poly), goal.strict))
                    yield found and ["times", self._ring.text(factor), of_factor, found]

    def _multipliers(self, goal: Poly, condition: Poly, axis: int) -> Iterator[tuple[Poly, Poly]]:
        """Yield the ratio of two polynomials' slopes in a parameter, and then of their values at its range's ends."""
        (goal, slope), (condition, its_slope) = (self._ring.by_power(poly, axis) for poly in (goal, condition))
        yield self._region.with_positive_bottom(Ratio(slope, its_slope))
        for end in (end for end in self._region.ranges[axis] if end is not None):
            if bottom := condition * end.bottom + its_slope * end.top:
                yield self._region.with_positive_bottom(Ratio(goal * end.bottom + slope * end.top, bottom))

    def _by_halving(self, given: Conjunction, goal: Condition, box: Box, boxes_left: list[int]) -> Tree | None:
        leaves = [(goal, "+"), *((condition.negated(), ["outside", k]) for k, condition in enumerate(given))]
        for condition, leaf in leaves:
            if self._form(condition.ratio).is_evident(box, condition.strict):
                return leaf
        boxes_left[0] -= 1
        axes, cuts = {axis for x in (goal, *given) for axis in x.ratio.parameters}, Counter(axis for axis, _ in box)
        if boxes_left[0] < 0 or not axes or len(box) - len(self._box) >= 8 * len(axes) or len(axes) > 4:
            return None
        tree: list[Any] = [axis := min(sorted(axes), key=cuts.__getitem__)]
        for half in (0, 1):
            if (found := self._by_halving(given, goal, (*box, (axis, half)), boxes_left)) is None:
                return None
            tree.append(found)
        return tree


class LinearImplications(Implications):
    """These implications also try the Bernstein form between two bounds on one parameter.

    That suits a cut such as a load of 1, along which a polynomial may be close to zero, and which no halving follows.
    """

    def _by_halving(self, given: Conjunction, goal: Condition, box: Box, boxes_left: list[int]) -> Tree | None:
        for axis in reversed(range(self._region.size)) if box == self._box else ():
            lows, highs = (list(self._bounds(given, axis, side)) for side in (1, -1))
            for low, high in product(lows, highs or [(self._ring.one, None)]) if goal.poly.degrees()[axis] > 0 else ():
                is_cut = low[1] is not None or high[1] is not None
                if is_cut and (found := self._between(goal, axis, low, high)) is not None:
                    return found
        return super()._by_halving(given, goal, box, boxes_left)

    def _bounds(self, given: Conjunction, axis: int, side: int) -> Iterator[Bound]:
        """Yield the lower bounds on a parameter, or the upper ones, whose slope is a number."""
        end, ring = self._region.ranges[axis][side < 0], self._ring
        own = [] if end is None else [((ring.parameter(axis) - end).top * side, None)]
        for poly, k in [*own, *((condition.poly, k) for k, condition in enumerate(given))]:
            slope = ring.by_power(poly, axis)[-1]
            if poly.degrees()[axis] == 1 and slope.is_constant() and side * slope.leading_coefficient() > 0:
                yield poly, k

    def _between(self, goal: Condition, axis: int, low: Bound, high: Bound) -> Tree | None:
        """Write a multiple of the goal in products of two bounds' powers, and prove each coefficient."""
        ring = self._ring
        (a, b), (c, d) = ([*ring.by_power(bound[0], axis), ring.zero][:2] for bound in (low, high))
        odds, width = ring.context.gen(axis), b * c - a * d  # the odds are low / high
        terms = ring.by_power(ring.substituted(goal.poly, axis, c * odds - a, b - d * odds), axis)
        degree = int(goal.poly.degrees()[axis])
        terms += [ring.zero] * (degree + 1 - len(terms))
        if low[1] is None:
            low, high, terms = high, low, terms[::-1]
        if (of_width := self.proof((), width**degree, True)) is None or (goal.strict and high[1] is not None):
            return None
        tree: Tree = "+"
        total = ring.zero
        for power, term in reversed(list(enumerate(terms))):  # by Horner's rule
            strict, rest = goal.strict and not power, term * high[0] ** (degree - power)
            if (of_rest := self.proof((), rest if high[1] is None else term, strict)) is None:
                return None
            for k in range(degree - power) if high[1] is not None else ():
                of_rest = ["given", high[1], ring.text(term * high[0] ** k), of_rest, "+"]
            tree, total = ["given", low[1], ring.text(total), tree, of_rest], total * low[0] + rest
        return ["times", ring.text(width**degree), of_width, tree]
