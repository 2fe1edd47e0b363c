"""The roots of each gear's recurrence, as further parameters; and signs that need hold only at the true roots.

Within a run of one gear, values follow up·V(i + 1) - total·V(i) + down·V(i - 1) = what is charged, where `total` is the
discount rate plus all the gear's rates. If the roots of up·z² - total·z + down are irrational, the smaller becomes a
parameter, and the rate down is restated in it. Where gears differ in the rate up, the larger root stands for it.
"""

from __future__ import annotations

import copy
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import islice
from math import isqrt
from typing import NamedTuple

from mgbopt.proofs.algebra.implications import Condition, LinearImplications
from mgbopt.proofs.algebra.polynomials import Point, Poly, Ratio, times
from mgbopt.proofs.algebra.region import Range, Region, random_shares
from mgbopt.proofs.algebra.signs import Doubt, Tree, failing_point, prove_sign
from mgbopt.proofs.countable.description import DOWN, UP, Action, Description
from mgbopt.support.clock import check_time

_SAMPLES, _HALVINGS, _BITS, _NARROW = 18, 60, 64, 2**10
_SMALL = Fraction(1, 2**200)  # ε, in the samples
_MOST_REDUCED = 400  # terms of a polynomial that is suspected of vanishing at the roots


class UnprovedError(Exception):
    """A sign was not proved. `point` has the model's parameters where a step of the attempt fails, if that is known."""

    def __init__(self, point: Point | None = None) -> None:
        super().__init__()
        self.point = point


class Quadratic(NamedTuple):
    """A gear's characteristic polynomial is up·z² - total·z + down."""

    up: Ratio
    total: Ratio
    down: Ratio

    def at(self, z: Ratio) -> Ratio:
        """Return the polynomial's value."""
        return (self.up * z - self.total) * z + self.down

    @property
    def discriminant(self) -> Ratio:
        """The square of the roots' difference, times up²."""
        twice = self.up * (self.down + self.down)
        return self.total * self.total - twice - twice


def timing_of(model: Description) -> tuple[Ratio, Ratio]:
    """Return what turns the moves into rates, and the discount rate. For chances those are β and 1 - β."""
    one = model.region.ring.number(1)
    return (one, model.discount) if model.has_rates else (model.discount, one - model.discount)


def quadratic_of(model: Description, action: Action) -> Quadratic:
    """Return an action's characteristic polynomial."""
    ring, (scale, decay) = model.region.ring, timing_of(model)
    up, down = (scale * action.moves.get(way, ring.number(0)) for way in (UP, DOWN))
    return Quadratic(up, decay + scale * ring.total(action.moves.values()), down)


def square_root(ratio: Ratio) -> Ratio | None:
    """Return a square root, of either sign, if it is a ratio too."""
    try:
        return Ratio(ratio.top.sqrt(), ratio.bottom.sqrt())
    except Exception:  # FLINT's class of error differs between its versions
        return None


class Roots:
    """The region of a model's parameters and its irrational roots, with a small ε after them.

    Attributes:
        own: the model's own region.
        given: the model, in this region's ring.
        side: -1 if the parameters are the smaller roots, and 1 if they are the larger.
        quadratics: the polynomial of each root, by its axis.
        gears: likewise, a gear that has it.
        samples: points of the region, at which each root has nearly its true value.
        conditions: those that cut out the part of the region on which signs are proved.
    """

    conditions: tuple[Condition, ...] = ()

    def __init__(self, model: Description, gears: list[int] | None = None) -> None:
        self.own = own = model.region
        found: dict[Quadratic, int] = {}
        for gear in range(len(model.gears)) if gears is None else gears:
            quadratic = quadratic_of(model, model.gears[gear])
            if quadratic.up and quadratic.down and square_root(quadratic.discriminant) is None:
                found.setdefault(quadratic, gear)
        ups, downs = ({model.gears[gear].moves[way] for gear in found.values()} for way in (UP, DOWN))
        self.side = 1 if _freedom(ups) > _freedom(downs) else -1
        middle = own.point([Fraction(47 + 2 * k % 11, 101) for k in range(own.size)])
        self._order = sorted(found, key=lambda quadratic: self._nearly(quadratic, middle))
        points = map(own.point, islice(random_shares(own.size, 0), _SAMPLES if own.size else 0))
        self.samples = list(map(self.sample_at, [middle, *points]))
        letters = ("r", "rho", "root") if self.side < 0 else ("R", "S", "Root")
        taken = {name.rstrip("0123456789") for name in own.names}
        letter = next(x for x in (*letters, "root_".join(["", *taken])) if x not in taken)
        names = [letter + (str(found[quadratic]) if len(found) > 1 else "") for quadratic in self._order]
        ends = ("0", "1") if self.side < 0 else ("1", "inf")
        self.region = Region(own.as_text() | dict.fromkeys(names, ends), True).with_limit()
        self.ring = self.region.ring
        self.given = model.moved(self.region, self.ring.adopted)
        self.gears = {own.size + k: found[quadratic] for k, quadratic in enumerate(self._order)}
        self.quadratics = {axis: quadratic_of(self.given, self.given.gears[gear]) for axis, gear in self.gears.items()}
        self._relations = {axis: x.at(self.ring.parameter(axis)).top for axis, x in self.quadratics.items()}

    def sample_at(self, point: Point) -> Point:
        """Return the model's parameters, followed by nearly the roots that they give, and by a small ε."""
        return (*point, *(self._nearly(quadratic, point) for quadratic in self._order), _SMALL)

    def _nearly(self, quadratic: Quadratic, point: Point) -> Fraction:
        up, total, down, square = (self.own.ring.value(x, point) for x in (*quadratic, quadratic.discriminant))
        scaled_root = isqrt(square.numerator * square.denominator << 4 * _BITS)
        far = total + Fraction(scaled_root, square.denominator << 2 * _BITS)
        root = (2 * down / far if self.side < 0 else far / (2 * up)) if up else Fraction(1)
        return Fraction(int(root * 2**_BITS) or 1, 2**_BITS)

    def where(self, poly: Poly) -> Roots:
        """Return the part of the region where a polynomial is not negative. Some sample must lie there."""
        part, values = copy.copy(self), self.ring.values(poly, self.samples)
        part.samples = [sample for sample, value in zip(self.samples, values, strict=True) if value >= 0]
        part.conditions = (*self.conditions, Condition(Ratio(poly, self.ring.one), False))
        part._implications = self._implications
        return part

    @cached_property
    def _implications(self) -> LinearImplications:
        return LinearImplications(self.region)

    def narrow(self) -> None:
        """Give each root a range that is as tight as is easily proved: a short interval, or from the last root up."""
        number, ranges = self.ring.number, self.region.ranges
        for axis, quadratic in self.quadratics.items():
            if not any((x / quadratic.up).parameters for x in quadratic):
                low = Fraction(int(self.samples[0][axis] * _NARROW), _NARROW)
                ranges[axis] = Range(number(low), number(low + Fraction(1, _NARROW)))
            elif axis - 1 in self.quadratics:
                with suppress(UnprovedError):
                    at_last = quadratic.at(self.ring.parameter(axis - 1))
                    self.tree(-self.side * self.sample_sign(at_last.bottom) * at_last.top, True)
                    ranges[axis] = ranges[axis]._replace(low=self.ring.parameter(axis - 1))
            self.region.forget_middle()

    def restated(self) -> Description:
        """Return the model with entries that are the same at the true roots, and for which any value is a root."""
        ring, model, one, way = self.ring, self.given, self.ring.number(1), DOWN if self.side < 0 else UP
        rates = [model.discount, *(entry for gear in model.gears for to, entry in gear.moves.items() if to != way)]
        kept = {axis for entry in rates for axis in entry.parameters}
        by_quadratic, by_entry, images = dict[Quadratic, Ratio](), dict[Ratio, Ratio](), dict[int, Ratio]()
        for axis, quadratic in self.quadratics.items():
            (up, total, down), root, given = quadratic, ring.parameter(axis), model.gears[self.gears[axis]].moves[way]
            leak = (total - up - down) / (root - one)
            rate = root * (up - leak) if way == DOWN else down / root + leak
            by_entry.setdefault(given, by_quadratic.setdefault(quadratic, rate / timing_of(model)[0]))
            rest = (ring.composed(given, images) - by_quadratic[quadratic]).top
            free = [k for k in given.parameters if k not in kept and rest.degrees()[k] == 1]
            if free and (pair := ring.by_power(rest, free[-1])) and self.sign_of(pair[1]):
                solved = {free[-1]: Ratio(-pair[0], pair[1])}  # so the parameter leaves the costs and resources too
                images = {k: ring.composed(image, solved) for k, image in images.items()} | solved
        moved = model.moved(self.region, lambda entry: ring.composed(entry, images))
        alike = model.moved(self.region, lambda entry: by_entry.get(entry) or ring.composed(entry, images))
        gears = []
        for given_gear, plain, like in zip(model.gears, moved.gears, alike.gears, strict=True):
            own, moves = quadratic_of(model, given_gear), dict(plain.moves)
            if way in moves and (own in by_quadratic or not (own.up and own.down)):
                moves[way] = by_quadratic.get(own) or like.moves[way]
            is_free = any(c.parameters for c in given_gear.resource.values())  # a number may be equal by chance
            gears.append(plain._replace(moves=moves, resource=like.resource if is_free else plain.resource))
        return replace(moved, gears=gears)

    def sign_of(self, poly: Poly) -> int:
        """Return a polynomial's sign, if that is shown to be the same throughout; else 0."""
        sign = self.sample_sign(poly)
        with suppress(UnprovedError):
            self.tree(sign * poly, True)
            return sign
        return 0

    def sample_sign(self, poly: Poly) -> int:
        """Return a polynomial's sign at the first sample at which it has one."""
        values = (self.ring.values(poly, [sample])[0] for sample in self.samples)
        return next((1 if value > 0 else -1 for value in values if value), 1)

    def reduced(self, poly: Poly, axis: int) -> tuple[Poly, Poly]:
        """Return a positive factor; and a polynomial, linear in one root, that equals the product at the true root."""
        relation, factor = self._relations[axis], self.ring.one
        lead = self.ring.by_power(relation, axis)[2]
        relation, lead = (self.sample_sign(lead) * x for x in (relation, lead))
        while (degree := int(poly.degrees()[axis])) > 1:
            highest = self.ring.by_power(poly, axis)[-1] * self.ring.context.gen(axis) ** (degree - 2)
            poly, factor = times(poly, lead) - times(highest, relation), factor * lead
        return factor, poly

    def vanishes(self, poly: Poly) -> bool:
        """Return whether a polynomial is zero at the true roots."""
        for axis in self.quadratics:
            poly = self.reduced(poly, axis)[1]
        return bool(poly.is_zero())

    def plainly_vanishes(self, poly: Poly) -> bool:
        """Return whether a polynomial is short, and zero at the true roots."""
        return len(poly) <= _MOST_REDUCED and self.vanishes(poly)

    def tree(self, poly: Poly, strict: bool) -> Tree:
        """Return a proof that a polynomial is positive, or only not negative. Raises `UnprovedError`.

        Besides the trees of `prove_sign`, it may be ["at the roots", a factor, its proof, what the product equals
        there, and the proof of that].
        """
        check_time()
        if poly.is_zero() and not strict:
            return "+"
        degrees = poly.degrees()
        axes = sorted((axis for axis in self.quadratics if degrees[axis] > 0), key=lambda axis: degrees[axis] > 1)
        if strict or not self.plainly_vanishes(poly):
            for sample, value in zip(self.samples, self.ring.values(poly, self.samples), strict=True):
                if value < 0 or poly.is_zero():
                    raise UnprovedError(sample[: self.own.size])
            if not isinstance(found := prove_sign(self.region, poly, (), strict, _HALVINGS), Doubt):
                return found
            if self.conditions and (tree := self._implications.proof(self.conditions, poly, strict)) is not None:
                return tree
            if not axes:
                point = failing_point(self.region, poly, found, strict)
                raise UnprovedError(point and point[: self.own.size])
        other = self.ring.one
        if degrees[axis := axes[-1]] == 1:  # times its value at the other root, it is free of this one
            up, total, _ = self.quadratics[axis]
            other = self.ring.composed(Ratio(poly, other), {axis: total / up - self.ring.parameter(axis)}).top
            other *= self.sample_sign(other)
        factor, equal = self.reduced(times(other, poly), axis)
        if isinstance(of_factor := prove_sign(self.region, factor * other, (), True, _HALVINGS), Doubt):
            raise UnprovedError
        text = self.ring.text
        return ["at the roots", text(factor * other), of_factor, text(equal), self.tree(equal, strict)]

    def words(self, number: Ratio, point: Point) -> str:
        """Return a number, which may hold the roots at a point, as a short fraction or in decimals."""
        value = self.ring.value(self.ring.adopted(number), self.sample_at(point))
        is_short = number.constant is not None and max(abs(value.numerator), value.denominator) < 10**12
        return str(value) if is_short else f"about {Decimal(value.numerator) / value.denominator:.12g}"

    def exact_sign(self, ratio: Ratio, values: dict[int, Ratio] | None = None) -> int:
        """Return the sign at the true roots of a ratio that depends on nothing else, given the parameters' values."""
        own = self.ring.adopted(ratio)
        top, bottom = (self._exact_sign(Ratio(poly, self.ring.one), values or {}) for poly in (own.top, own.bottom))
        if not bottom:
            raise ZeroDivisionError
        return top * bottom

    def _exact_sign(self, whole: Ratio, values: dict[int, Ratio]) -> int:
        if not (axes := whole.parameters):
            return int(whole.top.leading_coefficient() > 0) - int(whole.top.leading_coefficient() < 0)
        ring = self.ring
        up, total, down = quadratic = Quadratic(*(ring.composed(x, values) for x in self.quadratics[axes[-1]]))
        rest, slope = ring.number(0), ring.number(0)  # by Horner's rule, as up·r² = total·r - down
        for coefficient in reversed(ring.by_power(whole.top, axes[-1])):
            rest, slope = Ratio(coefficient, whole.bottom) - slope * down / up, rest + slope * total / up
        plain = rest * (up + up) + slope * total  # with ± slope·√discriminant, it is 2·up times the whole
        first, second = self._exact_sign(plain, values), self.side * self._exact_sign(slope, values)
        if first * second >= 0:
            return first or second
        return first * self._exact_sign(plain * plain - slope * slope * quadratic.discriminant, values)


def _freedom(rates: set[Ratio]) -> tuple[int, bool]:
    """Return how well roots can stand for some rates: best if they differ, and have parameters."""
    return len(rates), any(rate.parameters for rate in rates)
