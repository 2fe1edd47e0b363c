"""Polynomials with whole coefficients, by FLINT, and their ratios. Every product is sized before it is made."""

import math
import string
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any, TypeAlias

from mgbopt.errors import import_extra
from mgbopt.support.clock import check_time
from mgbopt.support.memory import usable_bytes

Poly: TypeAlias = Any  # flint.fmpz_mpoly
Point: TypeAlias = tuple[Fraction, ...]

MOST_PARAMETERS = 40
MOST_TERMS = 1_000_000
_MOST_PRODUCTS = 200_000_000  # of two terms, in one multiplication, which cannot be interrupted
_BYTES_A_TERM = 1000  # with its copies as text and in the checker


class ExplosionError(Exception):
    """A polynomial would be too large. The message says how large."""


def times(left: Poly, right: Poly) -> Poly:
    """Return a product, if it fits in memory and takes no more than a moment."""
    products = len(left) * len(right)
    if products > 10_000:
        check_time()
        terms = min(products, math.prod(int(a + b + 1) for a, b in zip(left.degrees(), right.degrees(), strict=True)))
        if products > _MOST_PRODUCTS or terms > min(20 * MOST_TERMS, usable_bytes() // 100):
            raise ExplosionError(f"polynomials of {len(left):,} and {len(right):,} terms would have to be multiplied")
    product = left * right
    if len(product) > 10_000 and len(product) > min(MOST_TERMS, usable_bytes() // _BYTES_A_TERM):
        raise ExplosionError(f"a polynomial has {len(product):,} terms")
    return product


class Ratio:
    """A ratio of polynomials, in lowest terms."""

    __slots__ = "bottom", "top"

    def __init__(self, top: Poly, bottom: Poly) -> None:
        if not bottom.is_one():
            common = top.gcd(bottom) * (1 if bottom.leading_coefficient() > 0 else -1)
            top, bottom = top / common, bottom / common
        self.top, self.bottom = top, bottom

    @classmethod
    def _reduced(cls, top: Poly, bottom: Poly) -> "Ratio":
        """Return a ratio of two polynomials that have no common factor."""
        ratio = cls.__new__(cls)
        ratio.top, ratio.bottom = (top, bottom) if bottom.leading_coefficient() > 0 else (-top, -bottom)
        return ratio

    def __add__(self, other: "Ratio") -> "Ratio":
        if self.bottom == other.bottom:
            return Ratio(self.top + other.top, self.bottom)
        shared = self.bottom.gcd(other.bottom)  # only its factors can cancel
        own, its = self.bottom / shared, other.bottom / shared
        part = Ratio(times(self.top, its) + times(other.top, own), shared)
        return Ratio._reduced(part.top, times(times(own, its), part.bottom))

    def __neg__(self) -> "Ratio":
        return Ratio._reduced(-self.top, self.bottom)

    def __sub__(self, other: "Ratio") -> "Ratio":
        return self + -other

    def __mul__(self, other: "Ratio") -> "Ratio":
        first, second = Ratio(self.top, other.bottom), Ratio(other.top, self.bottom)
        return Ratio._reduced(times(first.top, second.top), times(first.bottom, second.bottom))

    def __truediv__(self, other: "Ratio") -> "Ratio":
        return self * other**-1

    def __pow__(self, power: int) -> "Ratio":
        top, bottom = (self.top, self.bottom) if power >= 0 else (self.bottom, self.top)
        if bottom.is_zero():
            raise ZeroDivisionError
        return Ratio._reduced(top ** abs(power), bottom ** abs(power))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and self.top == other.top and self.bottom == other.bottom

    def __hash__(self) -> int:
        return hash((str(self.top), str(self.bottom)))

    def __reduce__(self) -> tuple[Any, ...]:
        terms = ({tuple(map(int, powers)): int(c) for powers, c in poly.terms()} for poly in (self.top, self.bottom))
        return _restored_ratio, (self.top.context().nvars(), *terms)

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    @property
    def constant(self) -> Fraction | None:
        """The ratio's value, if no parameter is in it."""
        if not (self.top.is_constant() and self.bottom.is_constant()):
            return None
        return Fraction(int(self.top.leading_coefficient()), int(self.bottom.leading_coefficient()))

    @property
    def parameters(self) -> list[int]:
        """The positions of the parameters that are in the ratio."""
        degrees = zip(self.top.degrees(), self.bottom.degrees(), strict=True)
        return [k for k, pair in enumerate(degrees) if max(pair) > 0]


class Ring:
    """The polynomials in some named parameters. FLINT knows each by one letter, as it takes only ASCII."""

    def __init__(self, names: Sequence[str]) -> None:
        self.flint, self.names = import_extra("flint", "proofs"), tuple(names)
        letters = tuple(string.ascii_letters[: len(names)])
        self.context = self.flint.fmpz_mpoly_ctx.get(letters, "lex")
        self._rational = self.flint.fmpq_mpoly_ctx.get(letters, "lex")
        self._spelling = str.maketrans(dict(zip(letters, names, strict=True)))
        self.one, self.zero = self.context.constant(1), self.context.constant(0)

    def __reduce__(self) -> tuple[Any, ...]:
        return Ring, (self.names,)

    def number(self, value: Fraction | int) -> Ratio:
        """Return a number as a constant ratio."""
        return Ratio(self.one * value.numerator, self.one * value.denominator)

    def parameter(self, position: int) -> Ratio:
        """Return one parameter as a ratio."""
        return Ratio(self.context.gen(position), self.one)

    def total(self, ratios: Iterable[Ratio]) -> Ratio:
        """Return the sum of some ratios."""
        return sum(ratios, self.number(0))

    def text(self, poly: Poly) -> str:
        """Return a polynomial as text, such as "2*p^2*q - 1"."""
        return str(poly).translate(self._spelling)

    def ratio_text(self, top: Poly, bottom: Poly) -> str:
        """Return a ratio as text, such as "(p)/(p + 1)"."""
        return self.text(top) if bottom.is_one() else f"({self.text(top)})/({self.text(bottom)})"

    def values(self, poly: Poly, points: Iterable[Point]) -> list[Any]:
        """Return a polynomial's value at each point, as FLINT's rationals.

        A point's later parameters may be left out.
        """
        rational, fmpq = self.flint.fmpq_mpoly(poly, self._rational), self.flint.fmpq
        padded = ((*point, *[Fraction(0)] * (len(self.names) - len(point))) for point in points)
        return [rational(*(fmpq(x.numerator, x.denominator) for x in point)) for point in padded]

    def value(self, ratio: Ratio, point: Point) -> Fraction:
        """Return a ratio's value at a point. Raises ZeroDivisionError."""
        if (constant := ratio.constant) is not None:
            return constant
        found = self.values(ratio.top, [point])[0] / self.values(ratio.bottom, [point])[0]
        return Fraction(int(found.p), int(found.q))

    def factors(self, poly: Poly, squarefree: bool = False) -> tuple[int, list[tuple[Poly, int]]]:
        """Return a number, and factors with their powers.

        Over the integers, python-flint 0.9 fails on long coefficients.
        """
        rational = self.flint.fmpq_mpoly(poly, self._rational)
        found, number = [], int(poly.leading_coefficient())
        for factor, power in (rational.factor_squarefree() if squarefree else rational.factor())[1]:
            scale = math.lcm(*(int(coefficient.q) for coefficient in factor.coeffs()))
            whole = self.context.from_dict({powers: (c * scale).p for powers, c in factor.terms()}).primitive()[1]
            found.append((whole, int(power)))
            number //= int(whole.leading_coefficient()) ** int(power)
        return number, found

    def substituted(self, poly: Poly, position: int, top: Poly, bottom: Poly) -> Poly:
        """Return a polynomial with top / bottom for one parameter, times the power of `bottom` that leaves a
        polynomial.
        """
        *lower, result = self.by_power(poly, position)
        scale = self.one
        for coefficient in reversed(lower):
            scale = times(scale, bottom)
            result = times(result, top) + times(coefficient, scale)
        return result

    def by_power(self, poly: Poly, position: int) -> list[Poly]:
        """Return the coefficient of each power of one parameter, from 0 up."""
        coefficients = []
        for _ in range(int(poly.degrees()[position])):
            poly, rest = divmod(poly, self.context.gen(position))
            coefficients.append(rest)
        return [*coefficients, poly]

    def composed(self, ratio: Ratio, images: Mapping[int, Ratio]) -> Ratio:
        """Return a ratio with others in the place of some parameters, all at once. Raises ZeroDivisionError."""
        degrees = [int(max(pair)) for pair in zip(ratio.top.degrees(), ratio.bottom.degrees(), strict=True)]
        axes = [axis for axis, image in images.items() if degrees[axis] > 0 and image != self.parameter(axis)]

        def cleared(poly: Poly, count: int) -> Poly:
            if not count or poly.is_zero():
                return poly
            image, result, scale = images[axis := axes[count - 1]], self.zero, self.one
            coefficients = self.by_power(poly, axis)
            for coefficient in reversed(coefficients + [self.zero] * (degrees[axis] + 1 - len(coefficients))):
                result = times(result, image.top) + times(cleared(coefficient, count - 1), scale)
                scale *= image.bottom
            return result

        if (bottom := cleared(ratio.bottom, len(axes))).is_zero():
            raise ZeroDivisionError
        return Ratio(cleared(ratio.top, len(axes)), bottom) if axes else ratio

    def adopted(self, ratio: Ratio) -> Ratio:
        """Return, in this ring, a ratio from another. Parameters correspond by their positions."""
        return Ratio(*(part.project_to_context(self.context) for part in (ratio.top, ratio.bottom)))


def _restored_ratio(parameters: int, top: dict[Any, int], bottom: dict[Any, int]) -> Ratio:
    """Return a pickled ratio, as FLINT's own polynomials cannot be pickled."""
    context = Ring(string.ascii_letters[:parameters]).context
    return Ratio(context.from_dict(top), context.from_dict(bottom))
