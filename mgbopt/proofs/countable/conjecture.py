"""A user's own formulas for a countable model's index."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from mgbopt.errors import ModelError
from mgbopt.proofs.algebra.polynomials import Point, Ratio
from mgbopt.proofs.countable.closed_forms.powers import Place, PowerReader, Powers
from mgbopt.proofs.countable.closed_forms.roots import Roots, square_root
from mgbopt.proofs.countable.closed_forms.values import Recurrences
from mgbopt.proofs.countable.description import MOST_BASES, is_list
from mgbopt.proofs.countable.prices import Prices
from mgbopt.proofs.countable.search import Theorem
from mgbopt.support.clock import check_time

_MOST_STEPS = 400


class _FormulaReader(PowerReader):
    """This reader also takes the square root that is in one of the model's roots, and a finite sum in SymPy."""

    _expected = (
        "made of numbers, parameters, the roots and thresholds that prove(model) names, i, + - * / and powers, as in "
        "(i + 1)**2 - c*a**i."
    )

    def __init__(self, powers: Powers, roots: Roots, variables: dict[str, int]) -> None:
        super().__init__(powers, roots.region.names, variables)
        self._roots = roots

    def _from_sympy(self, node: Any) -> Ratio:
        if type(node).__name__ == "Sum":  # its closed form has cases, of which the last is the general one
            node = node.doit().replace(lambda part: part.is_Piecewise, lambda part: part.args[-1].expr)
            if "Sum" in str(node):
                raise TypeError
        return super()._from_sympy(node)

    def _power(self, base: Ratio, exponent: Ratio) -> Ratio:
        roots = self._roots
        if exponent.constant is None or exponent.constant.denominator != 2:
            return super()._power(base, exponent)
        for axis, quadratic in roots.quadratics.items():
            up, total, square = map(self.ring.adopted, (*quadratic[:2], quadratic.discriminant))
            if (scale := square_root(base / square)) and max(scale.parameters, default=-1) < roots.own.size:
                own = roots.ring.adopted(scale)
                sign = self.ring.number(roots.sign_of(own.top * own.bottom) * roots.side)
                if sign:
                    radical = sign * scale * ((up + up) * self.ring.parameter(axis) - total)
                    return super()._power(radical, exponent + exponent)
        raise SyntaxError


class Conjecture:
    """A conjecture has a formula for some gears, in the state i and the other gears' thresholds."""

    def __init__(self, recurrences: Recurrences, values: Any) -> None:
        model, own, self._roots = recurrences.model, recurrences.powers, recurrences.roots
        gears, given = range(1, len(model.gears)), list(values) if is_list(values) else [values]
        if model.any_cost:
            raise ModelError(
                f'The cost is "{model.any_cost}", so a formula cannot be compared. Give a cost, such as "i**2".'
            )
        if len(given) != len(gears) or any(callable(x) and not hasattr(x, "free_symbols") for x in given):
            raise ModelError(
                f"values must be text or SymPy in i, one for each gear from 1 to {len(gears)}. None skips a gear."
            )
        self._start = model.first_controllable
        self._powers = Powers(self._roots.ring.names, own.count, len(own.bases) + 2 * MOST_BASES)
        self._powers.bases += map(self._powers.ring.adopted, own.bases)
        self._formulas = {}
        for gear, formula in zip(gears, given, strict=True):
            reader = _FormulaReader(self._powers, self._roots, {f"z{k}": k - 1 for k in gears} | {"i": gear - 1})
            if formula is not None:
                self._formulas[gear] = reader.read(formula, f"The formula for gear {gear}")

    def holds(self, prices: Prices) -> bool:
        """Return whether each formula is the price of its gear, wherever the thresholds are."""
        powers = self._powers
        for piece in (piece for piece in prices.pieces if piece.gear in self._formulas):
            given, (top, bottom) = self._formulas[piece.gear], map(powers.ring.adopted, prices.formulas[piece.formula])
            if not {*powers.variables_in(given.top), *powers.variables_in(given.bottom)} <= piece.marks.keys():
                return False
            parts = Ratio(given.top, powers.ring.one), Ratio(given.bottom, powers.ring.one)
            difference = powers.where(parts[0] * bottom - parts[1] * top, piece.marks)
            below = powers.where(parts[1] * bottom, piece.marks)
            if not self._is_zero(difference) or self._is_zero(below):
                return False
        return True

    def _is_zero(self, ratio: Ratio) -> bool:
        """Return whether a sum vanishes at the true roots, for all values of its variables."""
        check_time()
        powers, roots = self._powers, self._roots
        if not (variables := powers.variables_in(ratio.top)):
            return roots.vanishes(roots.ring.adopted(ratio).top)
        merged: dict[tuple[int, Ratio], Ratio] = {}
        for (degree, base), coefficient in powers.by_base(ratio, variables[0]).items():
            key = next((x for x in merged if x[0] == degree and self._is_zero(x[1] - base)), (degree, base))
            merged[key] = merged.get(key, powers.zero) + coefficient
        return all(map(self._is_zero, merged.values()))

    def fault(self, theorem: Theorem, point: Point) -> str | None:
        """Return, in words, the first step of the exact path at a point whose price is not the formula's."""
        powers = self._powers
        values = {axis: powers.ring.number(x) for axis, x in enumerate(point)}
        with suppress(ZeroDivisionError):  # the point is on a surface where a formula is 0/0
            for gear, marks, price in self._path(theorem, point):
                if gear in self._formulas:
                    given = powers.where(self._formulas[gear], {k: Place(x) for k, x in enumerate(marks)}, values)
                    if self._sign(given - price, point):
                        index, other = (self._roots.words(x, point) for x in (price, given))
                        place = f"state {marks[gear - 1]}, gear {gear}"
                        return f"the index of {place} is {index}, and the formula gives {other}."
        return None

    def _sign(self, number: Ratio, point: Point) -> int:
        return self._roots.exact_sign(number, {axis: self._roots.ring.number(x) for axis, x in enumerate(point)})

    def _path(self, theorem: Theorem, point: Point) -> Iterator[tuple[int, list[int], Ratio]]:
        """Yield each step's gear, the thresholds, and its price: the least of those that may come next, or the most."""
        powers, prices, rule = self._powers, theorem.prices, theorem.certificate["claim"]["rule"]
        marks, side = [self._start] * prices.kink, -1 if theorem.recurrences.is_mirrored else 1
        values = {axis: powers.ring.number(x) for axis, x in enumerate(point)}
        for _ in range(_MOST_STEPS):
            check_time()
            best: tuple[int, Ratio] | None = None
            for piece in (x for x in prices.pieces if all(gap.holds([*marks, math.inf]) for gap in x.gaps)):
                places = {k: Place(x) for k, x in enumerate(marks)}
                formula = prices.formulas[piece.formula]
                top, bottom = (powers.where(powers.ring.adopted(x), places, values) for x in formula)
                if not self._sign(bottom, point):
                    raise ZeroDivisionError
                is_ahead = rule == "g" or side * self._sign(top / bottom, point) >= 0  # or else its line does not fall
                if is_ahead and (best is None or side * self._sign(top / bottom - best[1], point) < 0):
                    best = piece.gear, top / bottom
            if best is None:
                return
            yield best[0], list(marks), best[1]
            marks[best[0] - 1] += 1
