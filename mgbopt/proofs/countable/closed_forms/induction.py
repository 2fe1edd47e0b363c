"""Signs of sums of powers for all values of their variables, by induction.

A sum e(n) is not negative if e(0) is not, and neither is e(n + 1) - b·e(n), for some b ≥ 0. If b is one of its bases,
that second sum has a term fewer. The smallest base asks the least, so they are taken in ascending order; if that order
varies, the region may be cut where two meet. What is left are signs in the parameters alone.

A *product* is a positive number, and powers of *lemmas*; each lemma is a ratio with a proof of its sign.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from functools import cached_property
from itertools import combinations, product
from typing import Any, TypeAlias

from mgbopt.proofs.algebra.polynomials import ExplosionError, Point, Poly, Ratio
from mgbopt.proofs.countable.closed_forms.powers import Exponents, Place, Powers, Terms
from mgbopt.proofs.countable.closed_forms.roots import Roots, UnprovedError
from mgbopt.support.clock import check_time

Product: TypeAlias = list[Any]  # the number as text, and each lemma's position with its power

_MOST_ORDERS, _MOST_CUTS = 3, 3
_MOST_FACTORED = 60_000  # terms
_SKIPPED = 3, 12, 48  # first values that are proved one by one, where induction from 0 fails
_LENGTHS = 0, 1, 2, 4, 9, 20, 50, 120, 300  # at which a sum is tried before that


class Induction:
    """An induction proves signs, and keeps the lemmas.

    Attributes:
        lemmas: each as the certificate has it. It uses only earlier ones.
    """

    def __init__(self, roots: Roots, powers: Powers) -> None:
        self._roots, self._powers, self._ring = roots, powers, powers.ring
        self.lemmas: list[dict[str, Any]] = []
        self._known: dict[tuple[Ratio, bool], int | UnprovedError] = {}
        self._depth, self._parts = 0, dict[Ratio, Induction]()

    def product(self, ratio: Ratio, strict: bool) -> Product:
        """Return a ratio as a product that is positive, or only not negative. Raises `UnprovedError`."""
        if not ratio:
            if strict:
                raise UnprovedError(self._roots.samples[0][: self._roots.own.size])
            return ["0", []]
        self._screen(ratio)
        factors, rest, used = self._factors(ratio.top), ratio, []
        unvarying = (x for x, _ in factors if not self._powers.variables_in(x))
        is_zero = any(self._roots.plainly_vanishes(self._own(x)) for x in unvarying)
        if is_zero:
            factors = [(ratio.top * self._roots.sample_sign(self._own(ratio.bottom)), 1)]
        for factor, power in factors:
            if self._powers.variables_in(factor) or is_zero:
                part = self._powers.whole(factor) if is_zero else self.oriented(factor)
                used.append([self._lemma(part, strict), power])
                rest /= part**power
        unsigned, number = self._powers.one, rest
        for factor, power in [*self._factors(rest.top), *((x, -power) for x, power in self._factors(rest.bottom))]:
            part = self._powers.whole(factor * self._roots.sample_sign(self._own(factor)))
            number /= part**power
            try:
                used.append([self._lemma(part, strict or power < 0), power])
            except UnprovedError:
                if power < 0 or strict:
                    raise
                unsigned *= part**power  # a square, or with another such factor, it may still have a sign
        if unsigned != self._powers.one:
            used.append([self._lemma(unsigned, False), 1])
        if (constant := number.constant) is None or constant < 0:
            raise UnprovedError(self._roots.samples[0][: self._roots.own.size])
        return [str(constant), used]

    def oriented(self, factor: Poly) -> Ratio:
        """Return a multiple of a sum that may be positive: over what it vanishes with, as (1 - ρ^n) / (1 - ρ) is."""
        part, powers = self._powers.whole(factor), self._powers
        for meeting in self.meetings:
            cases = [{x: Place(start + k) for k, x in enumerate(powers.variables_in(factor))} for start in (2, 3)]
            tops = [powers.where(self._powers.whole(factor), places).top for places in cases]
            while any(tops) and not any(top % meeting for top in tops):
                part, tops = part / self._powers.whole(meeting), [top / meeting for top in tops]
        values = (self._value(part, sample, [k] * powers.count) for sample in self._roots.samples for k in (2, 0, 5))
        return -part if next(filter(None, values), 0) < 0 else part

    @cached_property
    def meetings(self) -> list[Poly]:
        """The polynomials that may vanish within the region, where two bases meet. All bases must be known by now."""
        found: list[Poly] = []
        for first, second in combinations([self._powers.one, *self._powers.bases], 2):
            for factor, _ in self._factors((first - second).top):
                if factor not in found and not self._roots.sign_of(self._own(factor)):
                    found.append(factor)
        return found

    def factored(self, ratio: Ratio) -> list[list[Any]]:
        """Return a ratio as the certificate has it: its numerator, and the powers of its denominator's factors."""
        number, factors = self._ring.factors(ratio.bottom)
        below = [[self._ring.text(factor), -power] for factor, power in factors] + [[str(number), -1]] * (number != 1)
        return [[self._ring.text(ratio.top), 1], *below]

    def _factors(self, poly: Poly) -> list[tuple[Poly, int]]:
        check_time()
        if len(poly) > _MOST_FACTORED:
            raise ExplosionError(f"a polynomial of {len(poly):,} terms would have to be factored")
        return self._ring.factors(poly)[1]

    def _own(self, poly: Poly) -> Poly:
        """Return a polynomial that is free of the variables in the region's ring."""
        return poly.project_to_context(self._roots.ring.context)

    def _value(self, ratio: Ratio, sample: Point, lengths: list[int]) -> Fraction:
        """Return a ratio's value; 0 where it has none."""
        try:
            bases = [self._ring.value(base, sample) for base in self._powers.bases]
            return self._ring.value(ratio, (*sample, *map(Fraction, lengths), *(b**k for b in bases for k in lengths)))
        except ZeroDivisionError:
            return Fraction(0)

    def _screen(self, ratio: Ratio) -> None:
        """Refuse a sign that is plainly wrong, before anything is factored. Near the roots, a zero may look wrong."""
        if self._depth or self._roots.quadratics or not self._powers.variables_in(ratio.top):
            return
        for sample, length in product(self._roots.samples[:7], (0, 3)):
            if self._value(ratio, sample, [length] * self._powers.count) < 0:
                raise UnprovedError(sample[: self._roots.own.size])

    def _lemma(self, ratio: Ratio, strict: bool) -> int:
        if isinstance(stronger := self._known.get((ratio, True)), int):
            return stronger
        if (key := (ratio, strict)) not in self._known:
            self._depth += 1
            try:
                has_variables = self._powers.variables_in(ratio.top)
                if has_variables:
                    proof = self._by_induction(ratio, strict)
                else:
                    proof = {"tree": self._roots.tree(self._own(ratio.top), strict)}
                self.lemmas.append({"of": self.factored(ratio)} | proof)
                self._known[key] = len(self.lemmas) - 1
            except UnprovedError as failure:
                self._known[key] = failure
            finally:
                self._depth -= 1
        if isinstance(found := self._known[key], UnprovedError):
            raise UnprovedError(found.point)
        return found

    def _by_induction(self, ratio: Ratio, strict: bool) -> dict[str, Any]:
        powers, failure = self._powers, UnprovedError()
        by_variable = {variable: powers.terms(ratio, variable) for variable in powers.variables_in(ratio.top)}
        variable = min(by_variable, key=lambda x: len(by_variable[x]))
        terms = by_variable[variable]
        for order in (orders := list(self._orders(terms))):
            try:
                return {"variable": variable, "steps": self._steps(terms, list(order), strict)}
            except UnprovedError as error:
                failure = error
        point = self._sample_at(failure.point)
        others = ([k if x == variable else other for x in range(powers.count)] for other in (0, 3) for k in _LENGTHS)
        if any(self._value(ratio, point, lengths) < 0 for lengths in others):
            raise failure
        if len(orders) > 1 and len(self._roots.conditions) < _MOST_CUTS and (cut := self._cut_between(*orders[:2])):
            cases = [self._where(side * cut).product(ratio, strict) for side in (1, -1)]
            return {"cut": self._roots.ring.text(cut), "cases": cases}
        for skipped in _SKIPPED if self._depth == 1 else ():
            with suppress(UnprovedError):
                return {"variable": variable, "steps": self._steps(terms, [None] * skipped + orders[0], strict)}
        raise failure

    def _cut_between(self, first: list[Exponents], second: list[Exponents]) -> Poly | None:
        """Return a polynomial whose sign decides between two orders of the bases."""
        differing = next(pair for pair in zip(first, second, strict=True) if len(set(pair)) > 1)
        one, other = map(self._powers.product, differing)
        for factor, _ in self._factors((one - other).top):
            if min(values := self._roots.ring.values(self._own(factor), self._roots.samples)) < 0 < max(values):
                return self._own(factor)
        return None

    def _where(self, poly: Poly) -> Induction:
        """Return the induction where a polynomial is not negative. It adds to the same lemmas."""
        if (key := Ratio(poly, self._roots.ring.one)) not in self._parts:
            self._parts[key] = part = Induction(self._roots.where(poly), self._powers)
            part.lemmas, part.meetings, part._depth = self.lemmas, self.meetings, 1
        return self._parts[key]

    def _sample_at(self, point: Point | None) -> Point:
        return self._roots.samples[0] if point is None else self._roots.sample_at(point)

    def _orders(self, terms: Terms) -> Iterator[list[Any]]:
        """Yield the steps in ascending order, for the commonest orders that the bases have."""
        counts = self._powers.steps_for(terms)
        bases = {exponents: self._powers.product(exponents) for exponents in counts}
        seen = Counter(
            tuple(sorted(counts, key=lambda exponents: self._ring.value(bases[exponents], sample)))
            for sample in self._roots.samples
        )
        for order, _ in seen.most_common(_MOST_ORDERS):
            yield [exponents for exponents in order for _ in range(counts[exponents])]

    def _steps(self, terms: Terms, order: list[Exponents | None], strict: bool) -> list[Any]:
        """Return each step's base, with the product for the first value. None stands for the base 0."""
        powers, steps = self._powers, []
        bases = [powers.zero if exponents is None else powers.product(exponents) for exponents in order]
        for exponents, value in zip(order, powers.differences(terms, bases), strict=True):
            base = None if exponents is None else list(exponents[: len(powers.bases)])
            steps.append([base, self.product(value, strict)])
            strict &= exponents is None
        return steps
