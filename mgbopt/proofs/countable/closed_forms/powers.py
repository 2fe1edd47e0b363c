"""Sums of terms c·n^d·b^n, in whole variables n. Each power b^n is held as one more variable of a ring."""

from __future__ import annotations

import string
from collections.abc import Iterator, Mapping, Sequence
from itertools import zip_longest
from math import comb
from typing import Any, TypeAlias

from mgbopt.errors import ModelError
from mgbopt.proofs.algebra.expressions import MOST_DEGREE, Reader, plain_name
from mgbopt.proofs.algebra.polynomials import ExplosionError, Poly, Ratio, Ring
from mgbopt.support.clock import check_time

Exponents: TypeAlias = tuple[int, ...]  # of each base
Terms: TypeAlias = dict[tuple[int, Exponents], Ratio]  # each coefficient, by its degree and its product of bases


class Place(tuple[int, ...]):
    """A state or a length that is linear in the variables: a constant, and then each variable's multiple."""

    def __new__(cls, *numbers: int) -> Place:
        """Return the place, without the multiples of 0 at its end."""
        count = max((k + 1 for k, number in enumerate(numbers) if number), default=1)
        return super().__new__(cls, numbers[:count])

    @classmethod
    def of(cls, variable: int) -> Place:
        """Return one variable as a place."""
        return cls(*[0] * (variable + 1), 1)

    def plus(self, other: Place | int, times: int = 1) -> Place:
        """Return this place plus a multiple of another."""
        pairs = zip_longest(self, other if isinstance(other, Place) else (other,), fillvalue=0)
        return Place(*(own + times * its for own, its in pairs))

    @property
    def multiples(self) -> dict[int, int]:
        """The multiple of each variable that is in the place."""
        return {variable: multiple for variable, multiple in enumerate(self[1:]) if multiple}

    def where(self, places: Mapping[int, Place]) -> Place:
        """Return the place with others for some variables."""
        result = Place(self[0])
        for variable, multiple in self.multiples.items():
            result = result.plus(places.get(variable, Place.of(variable)), multiple)
        return result


class Powers:
    """A ring of some parameters, then whole variables, and then each base to the power of each variable.

    Attributes:
        size: the number of parameters.
        count: the number of variables.
        bases: those that have been used, none of which is 1.
    """

    def __init__(self, parameters: Sequence[str], count: int, most_bases: int) -> None:
        self.size, self.count, self.bases = len(parameters), count, list[Ratio]()
        self._most_bases = min(most_bases, (len(string.ascii_letters) - self.size) // count - 1)
        if self._most_bases < 0:
            raise ExplosionError("there are too many parameters and thresholds")
        powers = [f"#{variable}b{base}" for base in range(self._most_bases) for variable in range(count)]
        self.ring = Ring([*parameters, *(f"#{variable}" for variable in range(count)), *powers])
        self.zero, self.one = self.ring.number(0), self.ring.number(1)

    def axis(self, variable: int, base: int = -1) -> int:
        """Return the position in the ring of a variable, or of a base to its power."""
        return self.size + self.count * (base + 1) + variable

    def position_of(self, base: Ratio) -> int:
        """Return a base's position among the bases, after adding it if it is new."""
        if base not in self.bases:
            if len(self.bases) == self._most_bases:
                raise ExplosionError(f"it would take powers of more than {self._most_bases} bases")
            self.bases.append(base)
        return self.bases.index(base)

    def whole(self, poly: Poly) -> Ratio:
        """Return a polynomial as a ratio."""
        return Ratio(poly, self.ring.one)

    def number(self, place: Place) -> Ratio:
        """Return a place as a ratio."""
        parts = (self.ring.context.gen(self.axis(variable)) * k for variable, k in place.multiples.items())
        return Ratio(sum(parts, self.ring.one * place[0]), self.ring.one)

    def power(self, base: Ratio, place: Place) -> Ratio:
        """Return a base to the power of a place."""
        result = base ** place[0]
        for variable, multiple in place.multiples.items() if base != self.one else ():
            result *= self.ring.parameter(self.axis(variable, self.position_of(base))) ** multiple
        return result

    def charge(self, terms: Mapping[tuple[int, Ratio], Ratio], state: Place) -> Ratio:
        """Return, in a state, a cost or a resource whose coefficients are given by their degree and base."""
        own = self.ring.adopted
        values = (own(c) * self.number(state) ** k * self.power(own(b), state) for (k, b), c in terms.items())
        return self.ring.total(values)

    def product(self, exponents: Exponents) -> Ratio:
        """Return a product of bases."""
        result = self.one
        for base, exponent in zip(self.bases, exponents, strict=False):
            result *= base**exponent
        return result

    def where(self, ratio: Ratio, places: Mapping[int, Place], values: Mapping[int, Ratio] | None = None) -> Ratio:
        """Return a ratio with places for some variables. If those are numbers, parameters may have values too."""
        images, used = dict(values or {}), set(ratio.parameters)
        for variable, place in places.items():
            images[self.axis(variable)] = self.number(place)
            for position, base in enumerate(self.bases):
                if (axis := self.axis(variable, position)) in used:
                    images[axis] = self.power(self.ring.composed(base, values or {}), place)
        return self.ring.composed(ratio, images)

    def variables_in(self, poly: Poly) -> list[int]:
        """Return the variables on which a polynomial depends."""
        return sorted({k % self.count for k, degree in enumerate(poly.degrees()[self.size :]) if degree > 0})

    def terms(self, ratio: Ratio, variable: int) -> Terms:
        """Return the terms in one variable of a ratio whose denominator is free of it."""
        parts: dict[Exponents, Poly] = {(): ratio.top}
        for base in range(-1, self._most_bases):
            split = ((key, self.ring.by_power(poly, self.axis(variable, base))) for key, poly in parts.items())
            parts = {(*key, k): part for key, found in split for k, part in enumerate(found) if not part.is_zero()}
        return {(key[0], key[1:]): Ratio(part, ratio.bottom) for key, part in parts.items()}

    def by_base(self, ratio: Ratio, variable: int) -> dict[tuple[int, Ratio], Ratio]:
        """Return the terms by their degree and their base's value, so that a sum has no terms just if it is zero."""
        merged: dict[tuple[int, Ratio], Ratio] = {}
        for (degree, exponents), coefficient in self.terms(ratio, variable).items():
            key = degree, self.product(exponents)
            merged[key] = merged.get(key, self.zero) + coefficient
        return {key: coefficient for key, coefficient in merged.items() if coefficient}

    def differences(self, terms: Terms, steps: Sequence[Ratio]) -> Iterator[Ratio]:
        """Yield e(0) for a sum e; and again after each step b, which puts e(n + 1) - b·e(n) in the place of e(n)."""
        bases = {exponents: self.product(exponents) for _, exponents in terms}
        for step in steps:
            check_time()
            yield self.ring.total(coefficient for (degree, _), coefficient in terms.items() if not degree)
            earlier, terms = terms, {}
            for (degree, exponents), coefficient in earlier.items():
                for lower in range(degree + 1):
                    factor = bases[exponents] * self.ring.number(comb(degree, lower))
                    if factor := factor - step if lower == degree else factor:
                        terms[lower, exponents] = terms.get((lower, exponents), self.zero) + factor * coefficient

    def steps_for(self, terms: Terms) -> dict[Exponents, int]:
        """Return how many steps of each base leave nothing of a sum."""
        first: dict[Ratio, Exponents] = {}
        counts: dict[Exponents, int] = {}
        for degree, exponents in terms:
            key = first.setdefault(self.product(exponents), exponents)
            counts[key] = max(counts.get(key, 0), degree + 1)
        return counts


class PowerReader(Reader):
    """This reader also takes some whole variables, and powers such as a**i. `variables` has each one's position."""

    _expected = (
        "made of numbers, parameters, i, + - * / and powers, as in (2*i + 1)**2 + c*a**i. For another cost, say "
        '"any increasing" or "any convex"; or cut the states off, and use ParametricBandit.from_function.'
    )

    def __init__(self, powers: Powers, parameters: Sequence[str], variables: Mapping[str, int]) -> None:
        super().__init__(powers.ring)
        self._powers = powers
        self._positions = {plain_name(name): axis for axis, name in enumerate(parameters)}
        self._variables = {name: powers.ring.parameter(powers.axis(k)) for name, k in variables.items()}

    def _named(self, name: str) -> Ratio:
        return self._variables[name] if name in self._variables else super()._named(name)

    def _power(self, base: Ratio, exponent: Ratio) -> Ratio:
        powers = self._powers
        if exponent.constant is not None:
            return super()._power(base, exponent)
        axes: list[Any] = [None, *map(powers.axis, range(powers.count))]
        is_whole = exponent.bottom.is_one() and exponent.top.total_degree() == 1 and {*exponent.parameters} <= {*axes}
        if not is_whole or max(base.parameters, default=-1) >= powers.size:
            raise SyntaxError
        if not base:
            raise ModelError("The base of a power must be positive.")
        monomials = (tuple(int(k == axis) for k in range(len(self.ring.names))) for axis in axes)
        if max(map(abs, place := Place(*(int(exponent.top[monomial]) for monomial in monomials)))) > MOST_DEGREE:
            raise ExplosionError
        return powers.power(base, place)
