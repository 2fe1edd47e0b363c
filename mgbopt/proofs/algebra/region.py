"""The region of the parameters, mapped one after another onto the open unit box.

A bounded parameter is low + (high - low)·u, for a *share* u in (0, 1). With t = u / (1 - u), an unbounded one is
low + t, high - t, or t - 1/t. A `Box` is what some halvings of the shares leave. It includes its cuts.
"""

import copy
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mgbopt.errors import ModelError, TooLargeError
from mgbopt.proofs.algebra.expressions import Reader, plain_name
from mgbopt.proofs.algebra.polynomials import MOST_PARAMETERS, Point, Poly, Ratio, Ring
from mgbopt.support.display import quoted

Box: TypeAlias = tuple[tuple[int, int], ...]  # each halving's axis, and 0 or 1 for the half that is kept
Shares: TypeAlias = tuple[Fraction, ...]
Sides: TypeAlias = Sequence[tuple[Fraction, Fraction]]

_PARTS = 2**20
_NARROW = Fraction(1, 64)  # of an axis
_INFINITIES = {"inf": 1, "+inf": 1, "oo": 1, "∞": 1, "infinity": 1, "-inf": -1, "-oo": -1, "-∞": -1, "-infinity": -1}


class Range(NamedTuple):
    """An open interval. None is an infinite end."""

    low: Ratio | None
    high: Ratio | None

    @property
    def is_bounded(self) -> bool:
        """Whether both ends are finite."""
        return self.low is not None and self.high is not None


def infinity_in(value: Any) -> int:
    """Return 1 or -1 for that infinity, however it is written; else 0."""
    is_word = isinstance(value, str | float) or getattr(value, "is_infinite", False)
    return _INFINITIES.get(str(value).strip().lower(), 0) if is_word else 0


class Region:
    """A region is read from the user's ranges, whose ends may use earlier parameters.

    Attributes:
        has_limit: whether the ring has one more parameter, ε, of which only values near 0 count.
    """

    has_limit = False

    def __init__(self, ranges: Mapping[Any, Any], may_be_empty: bool = False) -> None:
        if not isinstance(ranges, Mapping) or not (ranges or may_be_empty):
            raise ModelError('ranges must give each parameter its interval, as in {"p": (0, 1), "c": (0, "inf")}.')
        if len(ranges) > MOST_PARAMETERS:
            raise TooLargeError(f"There are {len(ranges):,} parameters, and the limit is {MOST_PARAMETERS}.")
        names = [str(name) for name in ranges]
        for k, name in enumerate(names):
            is_repeated = plain_name(name) in map(plain_name, names[:k])
            if not (name.isidentifier() and name.replace("_", "a").isalnum()) or infinity_in(name) or is_repeated:
                raise ModelError(f"{quoted(name)} cannot name a parameter. Give each a word of its own, such as mu_2.")
        self.ring, self.size = Ring(names), len(names)
        self.reader = Reader(self.ring)
        self._inside: Point = ()
        self.ranges = [self._read_range(k, ends) for k, ends in enumerate(ranges.values())]

    def _read_range(self, axis: int, ends: Any) -> Range:
        name = quoted(self.ring.names[axis])
        if isinstance(ends, str | Mapping) or not hasattr(ends, "__len__") or len(ends) != 2:
            raise ModelError(f"The range of {name} is {quoted(ends)}. Give its two ends, such as (0, 1).")
        if infinity_in(ends[0]) > 0 or infinity_in(ends[1]) < 0:
            raise ModelError(f"The range of {name} is empty. Give its low end first.")
        read = [None if infinity_in(end) else self.reader.read(end, f"An end of the range of {name}") for end in ends]
        if any(end is not None and max(end.parameters, default=-1) >= axis for end in read):
            raise ModelError(f"The range of {name} may use only the parameters before it. Reorder the ranges.")
        return Range(*read)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the region's parameters."""
        return self.ring.names[: self.size]

    def first(self, count: int) -> "Region":
        """Return the region of the first so many parameters, in the same ring."""
        part = copy.copy(self)
        part.size = count
        return part

    def with_limit(self) -> "Region":
        """Return the same region, in a ring that has ε too."""
        name = "epsilon" + "_" * max(map(len, self.ring.names)) if "epsilon" in self.ring.names else "epsilon"
        region = Region(self.as_text() | {name: ("0", "1")}).first(self.size)
        region.has_limit = True
        return region

    def terms(self, poly: Poly) -> list[Poly]:
        """Return a polynomial's coefficients in ε that are not zero, from the lowest power up; at least one."""
        if not self.has_limit or poly.is_zero():
            return [poly]
        return [term for term in self.ring.by_power(poly, self.size) if not term.is_zero()]

    def new_reader(self) -> Reader:
        """Return a reader for formulas that are no part of the model, and whose denominators may vanish."""
        return Reader(self.ring)

    def text(self, ratio: Ratio) -> str:
        """Return a ratio as text that reads back as the same ratio."""
        if (constant := ratio.constant) is not None:
            return str(constant)
        turned = re.fullmatch(r"-([^ ]+) \+ ([^ ]+)", text := self.ring.ratio_text(ratio.top, ratio.bottom))
        return f"{turned[2]} - {turned[1]}" if turned else re.sub(r"\((\w+)\)", r"\1", text)

    def ends_as_text(self, bounds: Range) -> tuple[str, str]:
        """Return the ends of one range as text."""
        low = "-inf" if bounds.low is None else self.text(bounds.low)
        return low, "inf" if bounds.high is None else self.text(bounds.high)

    def as_text(self) -> dict[str, tuple[str, str]]:
        """Return all the ranges as text."""
        return {name: self.ends_as_text(bounds) for name, bounds in zip(self.names, self.ranges, strict=False)}

    def inequalities(self, sides: Sides | None = None) -> str:
        """Return the ranges, or those of a part, as inequalities such as "0 < p < 1, p < q < 1"."""
        ranges = self.as_text() if sides is None else self.ranges_of(sides)
        return ", ".join(f"{low} < {name} < {high}" for name, (low, high) in ranges.items())

    def share_of(self, value: float) -> float:
        """Return the first parameter's share at a value."""
        low, high = map(float, self.ends(()))
        if self.ranges[0].is_bounded:
            return (value - low) / (high - low)
        if math.isinf(low) and math.isinf(high):
            return 1 - 1 / (1 + math.exp(math.asinh(value / 2)))
        return 1 - 1 / (1 + (high - value if math.isinf(low) else value - low))

    def sign_inside(self, poly: Poly) -> int:
        """Return -1 if a polynomial is negative near the middle, at a point on which nothing special is
        likely; else 1.
        """
        poly = self.terms(poly)[0]
        known = max((axis + 1 for axis, degree in enumerate(poly.degrees()) if degree > 0), default=0)
        while len(self._inside) < known:
            self._inside += (self.coordinate(self._inside, Fraction(47 + 2 * len(self._inside) % 11, 101)),)
        return -1 if self.ring.value(Ratio(poly, self.ring.one), self._inside) < 0 else 1

    def forget_middle(self) -> None:
        """Forget the point that `sign_inside` uses, after a range has changed."""
        self._inside = ()

    def signed_factors(self, poly: Poly) -> tuple[int, list[tuple[Poly, int]]]:
        """Return a number, and the powers of factors that are positive in the middle of the region, as 1 - β is."""
        number, factors = self.ring.factors(poly)
        signed = [(self.sign_inside(factor), factor, power) for factor, power in factors]
        return number * math.prod(sign**k for sign, _, k in signed), [(sign * f, k) for sign, f, k in signed]

    def sides(self, box: Box) -> Sides:
        """Return the shares from and to which a box reaches, on each axis."""
        sides = [(Fraction(0), Fraction(1))] * self.size
        for axis, half in box:
            low, high = sides[axis]
            sides[axis] = ((low + high) / 2, high) if half else (low, (low + high) / 2)
        return sides

    def ends(self, earlier: Point) -> tuple[Any, Any]:
        """Return the ends of the next parameter's range, given the earlier parameters."""
        low, high = self.ranges[len(earlier)]
        value = self.ring.value
        return -math.inf if low is None else value(low, earlier), math.inf if high is None else value(high, earlier)

    def coordinate(self, earlier: Point, share: Fraction) -> Any:
        """Return the next parameter, at this share of its range."""
        low, high = self.ends(earlier)
        if self.ranges[len(earlier)].is_bounded:
            return low + (high - low) * share
        odds = share / (1 - share) if share < 1 else math.inf
        if low == -math.inf and high == math.inf:
            return odds - 1 / odds if odds else low
        return high - odds if low == -math.inf else low + odds

    def point(self, shares: Sequence[Fraction]) -> Point:
        """Return the parameters at these shares."""
        point: Point = ()
        for share in shares:
            point += (self.coordinate(point, share),)
        return point

    def simplest(self, sides: Sides) -> Point:
        """Return a point of short fractions within these shares."""
        point: Point = ()
        for side in sides:
            ends = [self.coordinate(point, share) for share in side]
            cuts = [end for end, share in zip(ends, side, strict=True) if 0 < share < 1]
            point += (min([simplest_between(*sorted(ends)), *cuts], key=lambda x: x.denominator),)
        return point

    def words(self, point: Point) -> str:
        """Return a point in words, such as "p = 1/3, q = 2"."""
        return ", ".join(f"{name} = {x}" for name, x in zip(self.ring.names, point, strict=False))

    def about(self, box: Box) -> str:
        """Return words for the place on which a small box has closed in, such as "as c goes to inf, near p = 1/3"."""
        sides, ends, places = self.sides(box), [], []
        point = self.simplest(sides)
        for name, bounds, (low, high), value in zip(self.names, self.ranges, sides, point, strict=False):
            if high - low > _NARROW:
                continue
            if low == 0 or high == 1:
                is_mirrored = bounds.low is None and bounds.high is not None
                ends.append(f"{name} goes to {self.ends_as_text(bounds)[(high == 1) != is_mirrored]}")
            else:
                places.append(f"{name} = {value if value.denominator < 1000 else format(float(value), '.6g')}")
        parts = [f"{word} {' and '.join(found)}" for word, found in (("as", ends), ("near", places)) if found]
        return ", ".join(parts) or (f"near {self.words(point)}" if box else "throughout")

    def ranges_of(self, sides: Sides) -> dict[str, tuple[str, str]]:
        """Return the ranges, as text, of the part of the region that lies between these shares."""
        ranges, number = {}, self.ring.number
        for name, (low, high), side in zip(self.names, self.ranges, sides, strict=False):
            whole, is_mirrored = self.ends_as_text(Range(low, high)), low is None and high is not None
            ends = list(whole[:: -1 if is_mirrored else 1])
            for k, share in ((k, share) for k, share in enumerate(side) if 0 < share < 1):
                odds = share / (1 - share)
                if low is not None:
                    ends[k] = self.text(low + (number(odds) if high is None else (high - low) * number(share)))
                else:
                    ends[k] = self.text(number(odds - 1 / odds) if high is None else high - number(odds))
            ranges[name] = (ends[1], ends[0]) if is_mirrored else (ends[0], ends[1])
        return ranges

    def with_positive_bottom(self, ratio: Ratio) -> tuple[Poly, Poly]:
        """Return the top and bottom of a ratio whose denominator does not vanish."""
        sign = self.sign_inside(ratio.bottom)
        return sign * ratio.top, sign * ratio.bottom

    def on_unit_box(self, poly: Poly) -> Poly:
        """Return a positive multiple of a polynomial, in u for each bounded parameter and in t for the others."""
        for axis in reversed(range(self.size)):
            if poly.degrees()[axis] > 0:
                top, bottom = self._mapping(axis)
                if top != self.ring.context.gen(axis) or not bottom.is_one():
                    poly = self.ring.substituted(poly, axis, top, bottom)
        return poly

    def _mapping(self, axis: int) -> tuple[Poly, Poly]:
        parameter = self.ring.context.gen(axis)
        low, high = (None if end is None else self.with_positive_bottom(end) for end in self.ranges[axis])
        if low and high:
            return low[0] * high[1] * (1 - parameter) + high[0] * low[1] * parameter, low[1] * high[1]
        if end := low or high:
            return end[0] + (parameter if low else -parameter) * end[1], end[1]
        return parameter * parameter - 1, parameter


def simplest_between(low: Any, high: Any) -> Fraction:
    """Return the fraction with the least denominator in an open interval, whose ends may be infinite."""
    if low < 0 < high:
        return Fraction(0)
    if high <= 0:
        return -simplest_between(-high, -low)
    wholes = []
    while not math.floor(low) + 1 < high:
        wholes.append(whole := math.floor(low))
        low, high = 1 / (high - whole), 1 / (low - whole) if low > whole else math.inf
    found = Fraction(math.floor(low) + 1)
    for whole in reversed(wholes):
        found = whole + 1 / found
    return found


def random_shares(size: int, seed: int, near_faces: bool = True) -> Iterator[Shares]:
    """Yield uniform points; and, in turn with them, points near the faces and the corners."""
    rng = np.random.default_rng(seed)
    while True:
        for chance in (0, 0.4, 0.9) if near_faces else (0,):
            gaps = 10 ** -rng.uniform(0.7, 3, size)
            is_near_end = rng.random(size) < chance
            shares = np.where(is_near_end, np.where(rng.random(size) < 0.5, gaps, 1 - gaps), rng.random(size))
            yield tuple(Fraction(int(k), _PARTS) for k in np.clip(shares * _PARTS, 1, _PARTS - 1))
