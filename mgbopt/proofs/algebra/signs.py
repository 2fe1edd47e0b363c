"""Proving that a polynomial is positive over a box.

Write it as a sum of terms u^k (1 - u)^(d - k) along each axis. If none of those Bernstein coefficients is negative,
neither is the polynomial. It is positive too, unless all the coefficients of a cut that the box includes are zero.
Otherwise halve the box.

A proof is a tree: "+" where the coefficients suffice; [axis, low half, high half]; where zero is allowed,
["square", root, rest, proof of the rest]; and for all small ε, ["limit", proofs of the lowest terms in ε].
"""

import itertools
import math
from collections import Counter
from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mgbopt.proofs.algebra.polynomials import ExplosionError, Point, Poly
from mgbopt.proofs.algebra.region import Box, Region
from mgbopt.support.clock import check_time
from mgbopt.support.memory import usable_bytes
from mgbopt.support.types import Array

Tree: TypeAlias = Any

_MOST_COEFFICIENTS = 2**23
_BYTES_A_COEFFICIENT = 400
_MOST_REMEMBERED = 2000  # coefficients
_DEEPEST = 150  # halvings


class Doubt(NamedTuple):
    """Where a sign was not proved. If the polynomial is negative at a corner of that box, `corner` has its shares."""

    box: Box
    corner: tuple[Fraction, ...] | None = None


class Bernstein:
    """A polynomial's coefficients over the whole region, with an axis for each of `axes`: the parameters in it."""

    def __init__(self, region: Region, poly: Poly) -> None:
        self._region, mapped = region, region.on_unit_box(poly)
        degrees = [int(degree) for degree in mapped.degrees()]
        self.axes = [axis for axis, degree in enumerate(degrees) if degree > 0]
        shape = [degrees[axis] + 1 for axis in self.axes]
        size = math.prod(shape)
        if size > 2**16 and size > min(_MOST_COEFFICIENTS, usable_bytes() // _BYTES_A_COEFFICIENT):
            raise ExplosionError(f"the sign of a polynomial would take {size:,} coefficients")
        coefficients = list(map(int, mapped.coeffs()))
        is_short = sum(map(abs, coefficients)).bit_length() + sum(shape) - len(shape) < 63
        table = np.zeros([*shape, 1], dtype=np.int64 if is_short else object)
        places = np.array(mapped.monoms(), dtype=int).reshape(len(coefficients), len(degrees))[:, self.axes]
        table[(*places.T, np.zeros(len(coefficients), dtype=int))] = np.array(coefficients, dtype=table.dtype)
        for place, axis in enumerate(self.axes):
            if region.ranges[axis].is_bounded:
                _shift(np.moveaxis(table, place, 0))
        self._path, self.size = list[tuple[Box, Array]]([((), table)]), size

    def prove(self, box: Box, strict: bool, halvings: int) -> Tree | Doubt:
        """Return a proof that the polynomial is positive on a box, or only not negative, within so many halvings."""
        self._halvings_left = halvings
        return self._prove(self.table_on(box), box, strict)

    def table_on(self, box: Box) -> Array:
        """Return the coefficients on a box. Those on the way to the last one are kept, as its neighbours come next."""
        while self._path[-1][0] != box[: len(self._path) - 1]:
            self._path.pop()
        for depth in range(len(self._path) - 1, len(box)):
            (axis, half), table = box[depth], self._path[-1][1]
            self._path.append((box[: depth + 1], self._halved(table, axis, half) if axis in self.axes else table))
        table = self._path[-1][1]
        del self._path[1 if self.size > _MOST_REMEMBERED else len(self._path) :]
        return table

    def is_evident(self, box: Box, strict: bool) -> bool:
        """Return whether the coefficients on a box show the sign, with no further halving."""
        table = self.table_on(box)
        return bool((table >= 0).all()) and (not strict or self._is_positive_on_cuts(table, box))

    def _prove(self, table: Array, box: Box, strict: bool) -> Tree | Doubt:
        if (table >= 0).all():
            return "+" if not strict or self._is_positive_on_cuts(table, box) else Doubt(box)
        corners = table[tuple(slice(None, None, max(length - 1, 1)) for length in table.shape)]
        if (corners < 0).any():
            ends = dict(zip(self.axes, np.argwhere(corners < 0)[0], strict=False))
            sides = self._region.sides(box)
            point = (side[ends[k]] if k in ends else (side[0] + side[1]) / 2 for k, side in enumerate(sides))
            return Doubt(box, tuple(point))
        if not (table > 0).any() or self._halvings_left <= 0 or len(box) >= _DEEPEST:
            return Doubt(box)
        self._halvings_left -= 1
        cuts = Counter(axis for axis, _ in box)
        lengths = zip(self.axes, table.shape, strict=False)
        curved = [(cuts[axis], -length, axis) for axis, length in lengths if length > 2]
        tree: list[Tree] = [axis := min(curved)[2]]  # along a straight axis, the ends tell all
        for half in (0, 1):
            tree.append(self._prove(self._halved(table, axis, half), (*box, (axis, half)), strict))
            if isinstance(tree[-1], Doubt):
                return tree[-1]
        return tree

    def _is_positive_on_cuts(self, table: Array, box: Box) -> bool:
        if not box:
            return bool(table.any())
        cuts: list[list[Any]] = [[-1] * ((axis, 0) in box) + [0] * ((axis, 1) in box) for axis in self.axes]
        return all(table[face].any() for face in itertools.product(*(cut or [slice(None)] for cut in cuts)))

    def _halved(self, table: Array, axis: int, half: int) -> Array:
        table = table.astype(object)
        rows = np.moveaxis(table, self.axes.index(axis), 0)[:: -1 if half else 1]
        _shift(rows)
        for power in range(1, len(rows)):
            rows[-1 - power] <<= power
        return table


def _shift(rows: Array) -> None:
    """Change in place the coefficients of t^k s^(d - k) to those with s + t for s."""
    for end in range(len(rows), 1, -1):
        check_time()
        np.cumsum(rows[:end], axis=0, out=rows[:end])


def prove_sign(
    region: Region, poly: Poly, box: Box, strict: bool, halvings: int, known: Bernstein | None = None
) -> Any:
    """Return a `Tree` that proves a polynomial's sign on a box, or else a `Doubt`.

    `known` has the coefficients of the polynomial; or, with a limit, of its lowest term in ε.
    """
    if region.has_limit and poly.degrees()[-1] > 0:
        found = _prove_in_limit(region, poly, box, strict, halvings, known)
    else:
        found = (known or Bernstein(region, poly)).prove(box, strict, halvings)
    if strict or not isinstance(found, Doubt) or (found.corner is not None and not region.has_limit):
        return found
    factors = region.ring.factors(poly, True)[1]
    root = math.prod((factor ** (power // 2) for factor, power in factors), start=region.ring.one)
    if root.is_one():
        return found
    found = prove_sign(region, rest := poly / (root * root), box, False, halvings)
    return found if isinstance(found, Doubt) else ["square", region.ring.text(root), region.ring.text(rest), found]


def _prove_in_limit(region: Region, poly: Poly, box: Box, strict: bool, halvings: int, known: Bernstein | None) -> Any:
    """Prove a sign for all small ε: the lowest terms are not negative, up to one that is positive."""
    tree: list[Tree] = ["limit"]
    for term in region.terms(poly):
        form, known = known or Bernstein(region, term), None
        if not isinstance(doubt := form.prove(box, True, halvings), Doubt):
            return [*tree, doubt]
        tree.append(doubt if doubt.corner else prove_sign(region, term, box, False, halvings, form))
        if isinstance(tree[-1], Doubt):
            return tree[-1]
    return doubt if strict else tree


def failing_point(region: Region, poly: Poly, doubt: Doubt, strict: bool) -> Point | None:
    """Return a point of short fractions, at or around a doubt, at which the polynomial is negative; or zero, if
    `strict`.
    """
    points = [region.simplest(region.sides(doubt.box[:depth])) for depth in range(len(doubt.box) + 1)]
    for power in range(1, 64) if doubt.corner else ():
        points.append(region.simplest(around((doubt.corner or ())[: region.size], Fraction(1, 2**power))))
    values = region.ring.values(poly, points)
    failures = (point for point, value in zip(points, values, strict=True) if value < 0 or (strict and value == 0))
    return next(failures, None)


def around(shares: tuple[Fraction, ...], radius: Fraction) -> list[tuple[Fraction, Fraction]]:
    """Return the sides of a cube."""
    return [(max(Fraction(0), share - radius), min(Fraction(1), share + radius)) for share in shares]
