"""Ratios as short SymPy expressions: factored, in 1 - p where that is shorter, and with geometric sums closed."""

from collections import Counter
from collections.abc import Iterator
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

from mgbopt.errors import import_extra
from mgbopt.proofs.algebra.expressions import to_sympy
from mgbopt.proofs.algebra.implications import Condition
from mgbopt.proofs.algebra.polynomials import Poly, Ratio
from mgbopt.proofs.algebra.region import Region
from mgbopt.proofs.algebra.signs import Doubt, prove_sign
from mgbopt.support.clock import check_time

_SHORT, _TOO_LONG = 4, 3000  # terms, between which a shorter form is looked for
_MOST_FLIPPED = 4  # parameters


class _Form(NamedTuple):
    """A polynomial is `poly` over its `divisors`, where each `flipped` parameter p stands for 1 - p."""

    poly: Poly
    flipped: tuple[int, ...] = ()
    divisors: tuple[Poly, ...] = ()

    @property
    def length(self) -> int:
        return len(self.poly) + len(self.divisors) + bool(self.flipped)


class Compact:
    """`Compact` writes the ratios and conditions of one region."""

    def __init__(self, region: Region) -> None:
        self._region, self._ring, self._sympy = region, region.ring, import_extra("sympy", "proofs")
        self._shortest, self._sign = cache(self._find_form), cache(self._find_sign)
        ends = [[None if end is None else end.constant for end in bounds] for bounds in region.ranges[: region.size]]
        self._chances = [axis for axis, (low, high) in enumerate(ends) if high == 1 or (low == 0 and high and high < 1)]

    def expression(self, ratio: Ratio | float) -> Any:
        """Return a ratio, or an infinity, as a product of short factors."""
        sympy, one = self._sympy, self._ring.one
        if isinstance(ratio, float) or not ratio:
            return sympy.sympify(ratio or 0)
        for axis in (axis for axis in ratio.parameters if len(ratio.top) > _SHORT and not ratio.bottom.degrees()[axis]):
            rest, *slopes = self._ring.by_power(ratio.top, axis)
            is_single = len(slopes) == 1 and ratio.bottom != one
            if is_single and (slope := Ratio(slopes[0], ratio.bottom)).constant is not None:
                term = self.expression(slope * self._ring.parameter(axis))  # such as a fixed charge
                return self.expression(Ratio(rest, ratio.bottom)) + term
        (above, tops), (below, bottoms) = map(self._region.signed_factors, (ratio.top, ratio.bottom))
        powers, closed = Counter[Ratio](), []
        for factor, power in [*tops, *((factor, -power) for factor, power in bottoms)]:
            form = self._shortest(Ratio(factor, one))
            if form.poly == factor:
                powers[Ratio(factor, one)] += power
                continue
            closed.append(self._written(form) ** power)
            for divisor in form.divisors:
                powers[Ratio(self._flipped(divisor, form.flipped), one)] -= power
        plain = (to_sympy(self._ring, factor.top) ** power for factor, power in powers.items())
        return sympy.Mul(sympy.Rational(above, below), *plain, *closed)

    def relation(self, condition: Condition) -> Any:
        """Return a condition as a bound on one parameter, if it is linear in one; or else as a sign."""
        sympy, poly = self._sympy, condition.poly
        for axis in reversed(range(self._region.size)):
            if poly.degrees()[axis] == 1 and len(poly) <= _TOO_LONG:
                rest, slope = self._ring.by_power(poly, axis)
                if sign := self._sign(Ratio(slope, self._ring.one)):
                    bound = self.expression(Ratio(-rest, slope))
                    relation = (">" if sign > 0 else "<") + ("" if condition.strict else "=")
                    return sympy.Rel(sympy.Symbol(self._ring.names[axis]), bound, relation, evaluate=False)
        sign = self._region.sign_inside(poly)  # so that a condition and its opposite show one expression
        relation = (">" if sign > 0 else "<") + ("" if condition.strict else "=")
        return sympy.Rel(self.expression(Ratio(sign * poly, self._ring.one)), 0, relation, evaluate=False)

    def _find_sign(self, ratio: Ratio) -> int:
        sign = self._region.sign_inside(ratio.top)
        return 0 if isinstance(prove_sign(self._region, sign * ratio.top, (), True, 8), Doubt) else sign

    def _find_form(self, ratio: Ratio) -> _Form:
        axes = [axis for axis in self._chances if ratio.top.degrees()[axis] > 1][-_MOST_FLIPPED:]
        plain = _Form(ratio.top)
        if not _SHORT < len(ratio.top) <= _TOO_LONG:
            return plain
        choices = (flipped for count in range(len(axes) + 1) for flipped in combinations(axes, count))
        best = min((self._closed(_Form(self._flipped(ratio.top, x), x)) for x in choices), key=lambda form: form.length)
        return best if best.length < 0.9 * plain.length else plain

    def _flipped(self, poly: Poly, axes: tuple[int, ...]) -> Poly:
        return poly.compose(*(1 - x if axis in axes else x for axis, x in enumerate(self._ring.context.gens())))

    def _closed(self, form: _Form) -> _Form:
        """Multiply by 1 - x for as long as that shortens it, which closes the sums of powers of x."""
        check_time()
        trials = (_Form(form.poly * x, form.flipped, (*form.divisors, x)) for x in self._divisors(form))
        shorter = sorted((x for x in trials if len(x.poly) <= len(form.poly) + 2), key=lambda trial: trial.length)
        if not shorter or len(form.divisors) >= 4:
            return form
        return min(form, self._closed(shorter[0]), key=lambda trial: trial.length)

    def _divisors(self, form: _Form) -> Iterator[Poly]:
        """Yield 1 - x, 1 - xy and x - y for the parameters of high degree, where they never vanish."""
        high = [x for x, degree in zip(self._ring.context.gens(), form.poly.degrees(), strict=True) if degree > 2]
        pairs = list(combinations(high, 2))
        for divisor in [*(1 - x for x in high), *(1 - x * y for x, y in pairs), *(x - y for x, y in pairs)]:
            if sign := self._sign(Ratio(self._flipped(divisor, form.flipped), self._ring.one)):
                yield sign * divisor

    def _written(self, form: _Form) -> Any:
        symbols = [self._sympy.Symbol(self._ring.names[axis]) for axis in form.flipped]
        return to_sympy(self._ring, form.poly).xreplace({symbol: 1 - symbol for symbol in symbols})
