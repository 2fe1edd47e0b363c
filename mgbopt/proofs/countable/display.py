"""A countable model's index, in SymPy and in LaTeX."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any

from mgbopt.errors import import_extra
from mgbopt.proofs.algebra.polynomials import Poly, Ratio
from mgbopt.proofs.algebra.region import Region
from mgbopt.proofs.countable.prices import Gap, Piece
from mgbopt.proofs.countable.search import Theorem
from mgbopt.proofs.formulas.compact import Compact
from mgbopt.proofs.formulas.latex import Page
from mgbopt.support.clock import check_time

_MOST_DERIVATIVES = 8
_SHORT = 4  # terms


class Display:
    """A display writes the formulas of a theorem.

    Attributes:
        state: the symbol i.
    """

    def __init__(self, theorem: Theorem) -> None:
        self._theorem, self._sympy = theorem, import_extra("sympy", "proofs")
        self._roots, self._powers = theorem.recurrences.roots, theorem.recurrences.powers
        self._model, self._kink = theorem.recurrences.model, theorem.prices.kink
        self.state, names = self._sympy.Symbol("i"), self._roots.ring.names
        self._kink_name, self._cost_name = (
            next(x for x in (*letters, letters[0] + "_".join(names)) if x not in names) for letters in ("jcn", "hCH")
        )

    @cached_property
    def in_roots(self) -> list[Any]:
        """By gear, the index with each irrational root as a symbol."""
        return [self._formula(gear) for gear in range(1, self._kink + 1)]

    @cached_property
    def roots(self) -> dict[Any, Any]:
        """What each root's symbol stands for."""
        sympy, roots, found = self._sympy, self._roots, {}
        for axis, quadratic in roots.quadratics.items():
            up, total, down = map(Compact(roots.region).expression, quadratic)
            radical = roots.side * sympy.sqrt(total**2 - 4 * up * down)
            found[sympy.Symbol(roots.ring.names[axis])] = (total + radical) / (2 * up)
        return found

    def latex(self, symbol: str | None, environment: str) -> str:
        """Return the index, and the lines that define the roots."""
        page = Page([*self.in_roots, *self.roots, *self.roots.values()], symbol)
        rows = [(f"{page.letter}^{{*,{gear}}}_{{i}}", formula) for gear, formula in enumerate(self.in_roots, 1)]
        return page.written([*rows, *((page.name_of(root), value) for root, value in self.roots.items())], environment)

    def _formula(self, gear: int) -> Any:
        names = [*("i" if k == gear else f"z{k}" for k in range(1, self._kink + 1)), self._kink_name]
        writer = _Writer(self._theorem, names)
        pieces = [piece for piece in self._theorem.prices.pieces if piece.gear == gear]
        plain = self._by_cases([piece for piece in pieces if self._kink not in piece.marks], writer)
        if not self._model.any_cost:
            return plain
        sympy, kinked, kink = self._sympy, [piece for piece in pieces if self._kink in piece.marks], writer.marks[-1]
        cost, start = sympy.Function(self._cost_name), self._model.first + 1
        step_before = cost(kink - 1) - cost(kink - 2) if self._model.any_cost == "any convex" else 0
        weight = cost(kink) - cost(kink - 1) - step_before
        sides = [set[int](), set[int](), set[int]()]  # of a kink up to the state, just above it, and further
        for piece in kinked:
            for marks in self._examples(piece):
                sides[int(min(max(marks[-1] - marks[gear - 1], 0), 2))].add(piece.formula)
        if max(map(len, sides)) > 1:
            return plain + sympy.Sum(weight * self._by_cases(kinked, writer), (kink, start, sympy.oo))
        (below, next_above, above), state = (weight * writer.formula(min(side)) for side in sides), self.state
        sums = [(below, (kink, start, state)), (above, (kink, state + 1 + int(next_above != above), sympy.oo))]
        single = 0 if next_above == above else next_above.subs(kink, state + 1)
        return plain + single + sum(sympy.Sum(term, limits) for term, limits in sums if term != 0)

    def _examples(self, piece: Piece) -> Iterator[list[float]]:
        """Yield marks at which a piece holds: the nearest ones, and some far apart."""
        variables = sorted({variable for place in piece.marks.values() for variable in place.multiples})
        for lengths in product((0, 1, 100), repeat=len(variables)):
            values = dict(zip(variables, lengths, strict=True))
            at = {k: x[0] + sum(values[v] * m for v, m in x.multiples.items()) for k, x in piece.marks.items()}
            yield [at.get(mark, math.inf) for mark in range(self._kink + 1)]

    def _by_cases(self, pieces: list[Piece], writer: _Writer) -> Any:
        """Return the pieces, the special ones first, each under just the conditions that part it from later ones."""
        sympy, cases = self._sympy, []
        *special, general = sorted({piece.formula for piece in pieces}, reverse=True)
        for number in special:
            others = [marks for piece in pieces if piece.formula < number for marks in self._examples(piece)]
            ways: list[list[Gap]] = []
            for piece in (piece for piece in pieces if piece.formula == number):
                if not any(all(gap.holds(marks) for gap in way for marks in self._examples(piece)) for way in ways):
                    ways.append(_fewest(piece.gaps, others))
            for value, own in writer.cases(number):
                cases.append((value, sympy.Or(*(sympy.And(*map(writer.relation, way), own) for way in ways))))
        return writer.piecewise(cases + writer.cases(general))


def _fewest(gaps: list[Gap], others: list[list[float]]) -> list[Gap]:
    """Return the gaps without those that are not needed to rule out some marks."""
    for gap in sorted(gaps, key=lambda gap: gap.is_exact):
        rest = [other for other in gaps if other != gap]
        if not any(all(other.holds(marks) for other in rest) for marks in others):
            gaps = rest
    return gaps


class _Writer:
    """A writer writes the ratios of one gear, whose variables have these names."""

    def __init__(self, theorem: Theorem, names: list[str]) -> None:
        self._theorem, self._sympy, self._powers = theorem, import_extra("sympy", "proofs"), theorem.recurrences.powers
        self._roots, self._ring = theorem.recurrences.roots, self._powers.ring
        ranges = self._roots.region.as_text() | {self._roots.ring.names[-1]: ("0", "1")}
        self._region = Region(ranges | dict.fromkeys(names[: self._powers.count], ("0", "inf")))
        self._compact, self.marks = Compact(self._region), list(map(self._sympy.Symbol, names))

    def relation(self, gap: Gap) -> Any:
        """Return a gap as a relation."""
        sympy, own = self._sympy, self.marks[gap.mark]
        if gap.size == math.inf:
            return sympy.Rel(own, sympy.oo, "==" if gap.is_exact else "<", evaluate=False)
        least = gap.size + (0 if gap.other is None else self.marks[gap.other])
        return sympy.Eq(own, least) if gap.is_exact else own > least - 1

    def formula(self, number: int) -> Any:
        """Return one of the theorem's formulas."""
        return self.piecewise(self.cases(number))

    def piecewise(self, cases: list[tuple[Any, Any]]) -> Any:
        """Return the first value whose condition holds."""
        return self._sympy.Piecewise(*cases, evaluate=False) if len(cases) > 1 else cases[0][0]

    def cases(self, number: int) -> list[tuple[Any, Any]]:
        """Return a formula's values, each with its condition. Where g is not positive, the index is infinite."""
        (top, bottom), sympy, cases = self._theorem.prices.formulas[number], self._sympy, []
        claim, meetings = self._theorem.certificate["claim"], self._theorem.induction.meetings
        if not bottom:
            return [(sympy.oo, True)]
        for ratio, bases, condition in self._with_limits(top / bottom, self._powers.bases, meetings):
            if (claim["verdict"], claim["rule"]) == ("monotone", "f") and ratio:
                parts = (self._ratio(Ratio(part, self._ring.one), bases) for part in (ratio.top, ratio.bottom))
                cases.append((sympy.oo, sympy.And(condition, sympy.Mul(*parts) < 0)))  # which divides by nothing
            cases.append((self._ratio(ratio, bases), condition))
        return [case for case in cases if case[1] is not sympy.false]

    def _with_limits(self, ratio: Ratio, bases: Sequence[Ratio], meetings: list[Poly]) -> list[Any]:
        """Return a ratio with its bases and its condition, after its limit on each surface where it is 0/0."""
        ring, cases = self._ring, []
        for k, meeting in enumerate(meetings):
            axes = [axis for axis in range(self._powers.size) if meeting.degrees()[axis] == 1]
            for axis in sorted(axes, key=lambda axis: (len(ring.by_power(meeting, axis)[1]), -axis))[:1]:
                rest, slope = ring.by_power(meeting, axis)
                place = {axis: Ratio(-rest, slope)}
                limit = self._limit(Ratio(ratio.top, ring.one), Ratio(ratio.bottom, ring.one), place, bases)
                if limit is not None:
                    later = [ring.composed(Ratio(other, ring.one), place).top for other in meetings[k + 1 :]]
                    of_roots = self._roots.ring.context
                    later = [x for x in later if not self._roots.sign_of(x.project_to_context(of_roots))]
                    surface = self._sympy.Eq(*map(self._plain, (ring.parameter(axis), place[axis])))
                    own = self._with_limits(limit, [ring.composed(base, place) for base in bases], later)
                    cases += [(*value, self._sympy.And(surface, condition)) for *value, condition in own]
        return [*cases, (ratio, bases, True)]

    def _limit(self, top: Ratio, bottom: Ratio, place: dict[int, Ratio], bases: Sequence[Ratio]) -> Ratio | None:
        """Return the limit by l'Hôpital's rule, or None if the denominator does not vanish there."""
        powers, ring, images = self._powers, self._ring, dict(place)
        there = [ring.composed(base, place) for base in bases]
        for (position, base), variable in product(enumerate(there), range(powers.count)):
            same = ring.parameter(powers.axis(variable, there.index(base)))
            images[powers.axis(variable, position)] = powers.one if base == powers.one else same
        for order in range(_MOST_DERIVATIVES):
            check_time()
            if below := ring.composed(bottom, images):
                return ring.composed(top, images) / below if order else None
            top, bottom = (self._derivative(part, min(place), bases) for part in (top, bottom))
        return None

    def _derivative(self, ratio: Ratio, axis: int, bases: Sequence[Ratio]) -> Ratio:
        powers, ring = self._powers, self._ring

        def partial(x: Ratio, k: int) -> Ratio:
            return Ratio(x.top.derivative(k) * x.bottom - x.top * x.bottom.derivative(k), x.bottom**2)

        total = partial(ratio, axis)
        for (position, base), variable in product(enumerate(bases), range(powers.count)):
            if (slot := powers.axis(variable, position)) in ratio.parameters:
                chain = ring.parameter(slot) * ring.parameter(powers.axis(variable)) * partial(base, axis) / base
                total += partial(ratio, slot) * chain
        return total

    def _plain(self, ratio: Ratio) -> Any:
        return self._compact.expression(self._region.ring.adopted(ratio))

    def _ratio(self, ratio: Ratio, bases: Sequence[Ratio]) -> Any:
        """Return a ratio as a sum of powers; or, if a sum divides it, as a plain factor times such sums."""
        ring, start = self._ring, self._powers.axis(0, 0)
        factors = [*ring.factors(ratio.top)[1], *((x, -k) for x, k in ring.factors(ratio.bottom)[1])] if ratio else []
        factors = [(Ratio(x, ring.one), power) for x, power in factors if max(x.degrees()[start:], default=0) > 0]
        sums = [(factor, power) for factor, power in factors if len(factor.top) > 1]
        if all(power > 0 for _, power in sums):
            return self._sum(ratio, bases)
        written = []
        for factor, power in sums[1:]:  # each is divided by its largest term, and so has only small powers
            factor /= max(self._by_powers(factor), key=self._size)
            ratio /= (factor := self._oriented(factor)) ** power
            written.append(self._sum(factor, bases) ** power)
        first, power = sums[0]
        bare = next(iter(self._by_powers(ratio / first**power)))
        first = self._oriented(first * bare**power if abs(power) == 1 else first)
        return self._sympy.Mul(self._sum(ratio / first**power, bases), self._sum(first, bases) ** power, *written)

    def _size(self, ratio: Ratio) -> Fraction:
        """Return a ratio's value in the middle of the region, with the thresholds a little apart."""
        ring, sample = self._ring, self._roots.samples[0]
        marks = [self._theorem.recurrences.model.first_regular + 3 * (k + 1) for k in range(self._powers.count)]
        powers = (ring.value(base, sample) ** mark for base in self._powers.bases for mark in marks)
        return ring.values(ratio.top * ratio.bottom, [(*sample, *map(Fraction, marks), *powers)])[0]

    def _oriented(self, ratio: Ratio) -> Ratio:
        return -ratio if self._size(ratio) < 0 else ratio

    def _by_powers(self, ratio: Ratio, start: int | None = None) -> dict[Ratio, Ratio]:
        """Return the coefficient of each product of powers; or of all that has an axis from `start` on."""
        context, groups = self._ring.context, dict[Any, dict[Any, int]]()
        start = self._powers.axis(0, 0) if start is None else start
        for monomial, coefficient in ratio.top.terms():
            own = (*[0] * start, *monomial[start:])
            groups.setdefault(own, {})[(*monomial[:start], *[0] * (len(own) - start))] = coefficient
        bare = context.from_dict({(*[0] * start, *ratio.bottom.monoms()[0][start:]): 1})
        return {
            Ratio(context.from_dict({own: 1}), bare): Ratio(context.from_dict(terms), ratio.bottom / bare)
            for own, terms in groups.items()
        }

    def _sum(self, ratio: Ratio, bases: Sequence[Ratio]) -> Any:
        """Return a ratio that no sum of powers divides, with one term for each product of powers."""
        powers, terms = self._powers, []
        for bare, coefficient in self._by_powers(ratio).items() if ratio else ():
            check_time()
            exponents = [int(k - j) for k, j in zip(bare.top.degrees(), bare.bottom.degrees(), strict=True)]
            factors = [self._polynomial(coefficient)]
            for position, base in enumerate(bases):
                used_marks = enumerate(self.marks[: powers.count])
                exponent = sum(exponents[powers.axis(k, position)] * x for k, x in used_marks)
                factors += [self._power(base, position, exponent)] if exponent != 0 else []
            terms.append(self._sympy.Mul(*factors))
        return self._sympy.Add(*terms)

    def _polynomial(self, ratio: Ratio) -> Any:
        """Return a ratio that is free of powers: factored if that is short, and else by the powers of the state."""
        ring, variables_in = self._ring, self._powers.variables_in
        if variables_in(ratio.bottom):
            top, bottom = (self._polynomial(Ratio(part, ring.one)) for part in (ratio.top, ratio.bottom))
            return top / bottom
        if all(len(factor) <= _SHORT or not variables_in(factor) for factor, _ in ring.factors(ratio.top)[1]):
            return self._plain(ratio)
        terms = self._by_powers(ratio, self._powers.size).items()
        return self._sympy.Add(*(self._plain(coefficient) * self._plain(monomial) for monomial, coefficient in terms))

    def _power(self, base: Ratio, position: int, exponent: Any) -> Any:
        """Return a power. A larger root is shown by its inverse; and in the user's rates, if that is shorter."""
        recurrences, own = self._theorem.recurrences, self._powers.bases[position]
        pairs = zip(recurrences.smaller, recurrences.larger, strict=True)
        for (axis, (up, _, down)), pair in product(self._roots.quadratics.items(), pairs):
            if base in pair and (root := self._ring.parameter(axis)) in pair and base != root:
                base = self._ring.adopted(down / up) / root
        if own in recurrences.larger and len(own.bottom) + own.bottom.total_degree() > 1:
            return self._plain(base**-1) ** -exponent
        return self._plain(base) ** exponent
