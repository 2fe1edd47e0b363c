"""The index as SymPy expressions and as LaTeX; and a user's own formula, set against it."""

import math
import unicodedata
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache
from typing import Any

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, import_extra
from mgbopt.index.result import IndexResult
from mgbopt.proofs.algebra.expressions import plain_name, to_sympy
from mgbopt.proofs.algebra.polynomials import Point, Poly, Ratio
from mgbopt.proofs.algebra.region import infinity_in
from mgbopt.proofs.algebra.signs import Doubt, prove_sign
from mgbopt.proofs.model.entries import Entries
from mgbopt.proofs.model.equations import COST, RESOURCE, Line, Policy
from mgbopt.proofs.search.boxes import Boxes
from mgbopt.support.display import printable

_HALVINGS = 16
_LATEX_TEXT = str.maketrans({c: f"\\{c}" for c in "#$%&_{}"} | dict.fromkeys("\\^~<>", "?"))


class Formulas:
    """From a proof for the whole region."""

    def __init__(self, boxes: Boxes) -> None:
        self._equations, self._region = boxes.equations, boxes.equations.region
        self._first = next(iter(next(iter(boxes.proved.values())).steps))
        self._steps: dict[tuple[int, int], dict[tuple[Policy, Line], None]] = {}
        for chains in boxes.proved.values():
            for policy, step in ((policy, step) for policy, own in chains.steps.items() for step in own):
                for gear in range(step[2] + 1, step[1] + 1):
                    self._steps.setdefault((step[0], gear), {})[policy, step] = None
        self._is_positive = cache(self._prove_positive)

    def prices(self, state: int, gear: int) -> dict[Ratio, list[tuple[Policy, Line]]]:
        """The distinct prices at which a state may leave a gear, each with the steps that give it."""
        found: dict[Ratio, list[tuple[Policy, Line]]] = {}
        for step in self._steps.get((state, gear), ()):
            found.setdefault(self._equations.price(*step)[0], []).append(step)
        return found

    def without_a_step(self, state: int, gear: int) -> float:
        """The index of a gear that no step leaves."""
        return math.nan if gear > self._equations.top[state] else -math.inf if gear > self._first[state] else math.inf

    def entry(self, state: int, gear: int) -> Any:
        """A factored ratio; or a Piecewise of them, each for where its policy is optimal at that price."""
        sympy, prices = import_extra("sympy", "proofs"), self.prices(state, gear)
        if len(prices) < 2:
            return self._factored(next(iter(prices))) if prices else sympy.sympify(self.without_a_step(state, gear))
        pieces = []
        for price, steps in prices.items():
            cases = [list(self._conditions(*step)) for step in steps]
            cases = [case for case in cases if not any(condition is sympy.false for condition in case)]
            if cases:
                pieces.append((self._factored(price), sympy.Or(*(sympy.And(*case) for case in cases))))
        pieces.sort(
            key=lambda piece: (piece[1] is not sympy.true, len(piece[1].atoms(sympy.core.relational.Relational)))
        )
        if pieces[0][1] is sympy.true or len(pieces) == 1:
            return pieces[0][0]
        return sympy.Piecewise(*pieces[:-1], (pieces[-1][0], True), evaluate=False)

    def _conditions(self, policy: Policy, step: Line) -> Iterator[Any]:
        """The policy's values exist, its step saves resource, and no other gear is better at that price."""
        equations = self._equations
        for table in (COST, RESOURCE):
            yield self._condition(equations.values(policy, table).denominator, True)
        yield self._condition(-equations.line(policy, step, RESOURCE), True)
        for line in equations.lines_from(policy):
            yield self._condition(equations.height(policy, line, step), False)

    def _condition(self, poly: Poly, strict: bool) -> Any:
        """That a polynomial is positive, or not negative; without the factors whose sign never changes."""
        sympy, ring = import_extra("sympy", "proofs"), self._region.ring
        if self._is_positive(Ratio(poly, ring.one), strict):
            return sympy.true
        sign, factors = self._factors(poly)
        varying = [
            to_sympy(ring, factor) ** power
            for factor, power in factors
            if not self._is_positive(Ratio(factor, ring.one), True)
        ]
        relation = sympy.Gt if strict else sympy.Ge
        return relation((1 if sign > 0 else -1) * sympy.Mul(*varying), 0, evaluate=not varying)

    def _prove_positive(self, ratio: Ratio, strict: bool) -> bool:
        return not isinstance(prove_sign(self._region, ratio.top, (), strict, _HALVINGS), Doubt)

    def _factors(self, poly: Poly) -> tuple[int, list[tuple[Poly, int]]]:
        """A number, and factors that are positive in the middle of the region, such as 1 - β."""
        number, factors = self._region.ring.factors(poly)
        signed = [(self._region.sign_inside(factor), factor, int(power)) for factor, power in factors]
        return int(number) * math.prod(sign**k for sign, _, k in signed), [(sign * f, k) for sign, f, k in signed]

    def _factored(self, price: Ratio) -> Any:
        sympy, ring = import_extra("sympy", "proofs"), self._region.ring
        (above, tops), (below, bottoms) = self._factors(price.top), self._factors(price.bottom)
        powers = [*tops, *((factor, -power) for factor, power in bottoms)]
        return sympy.Mul(sympy.Rational(above, below), *(to_sympy(ring, factor) ** power for factor, power in powers))


class Conjecture:
    """The user's formula, by state and gear. An entry is a ratio, an infinity, or a SymPy Piecewise."""

    def __init__(self, entries: Entries, values: Callable[[Any, Any], Any] | Any) -> None:
        self._region, self._labels, reader = entries.region, entries.labels, entries.region.new_reader()
        self.entries: dict[tuple[int, int], Any] = {}
        for state, own in enumerate(entries.rows):
            for gear in range(1, max(own) + 1):
                given = _look_up(values, self._labels, state, gear)
                if getattr(given, "is_Piecewise", False):
                    self.entries[state, gear] = given
                elif given is not None:
                    place = f"The formula for {self._labels.place(state, gear)}"
                    self.entries[state, gear] = (
                        infinity_in(given) * math.inf if infinity_in(given) else reader.read(given, place)
                    )
        if not self.entries:
            raise ModelError("values gives no formula for any state that has a choice.")

    def fault(self, point: Point, _: Bandit, result: IndexResult) -> str | None:
        """A sentence on the first entry that is not the index at a point."""
        for (state, gear), entry in self.entries.items():
            found = (result.values if result.exact_values is None else result.exact_values)[state, gear - 1]
            claimed = self._value(entry, point)
            is_near = result.exact_values is None and claimed is not None and math.isclose(claimed, found, rel_tol=1e-7)
            if claimed is not None and claimed != found and not is_near:
                place = self._labels.place(state, gear)
                return f"the index of {place} is {_short(found)}, and the formula gives {_short(claimed)}."
        return None

    def _value(self, entry: Any, point: Point) -> Any:
        """None where it has none."""
        if isinstance(entry, float):
            return entry
        if not isinstance(entry, Ratio):
            values = {plain_name(name): x for name, x in zip(self._region.ring.names, point, strict=True)}
            value = entry.subs({x: values.get(plain_name(x.name), x) for x in entry.free_symbols})
            return Fraction(int(value.p), int(value.q)) if value.is_Rational else None
        try:
            return self._region.ring.value(entry, point)
        except ZeroDivisionError:
            return None

    def first_unproved(self, formulas: Formulas) -> str | None:
        """The place of an entry that the proof does not give."""
        for (state, gear), entry in self.entries.items():
            prices: list[Any] = list(formulas.prices(state, gear))
            if isinstance(entry, Ratio | float):
                is_given = (prices or [formulas.without_a_step(state, gear)]) == [entry]
            else:
                is_given = entry == formulas.entry(state, gear)
            if not is_given:
                return self._labels.place(state, gear)
        return None


def _look_up(values: Any, labels: Labels, state: int, gear: int) -> Any:
    if callable(values):
        return values(labels.states[state], labels.gears[gear])
    try:
        if len(values) == len(labels.states) and not isinstance(values[state], str):
            return values[state][gear - 1]
    except (TypeError, LookupError):
        pass
    raise ModelError("values must be a function of a state's and a gear's labels, or a [state][gear - 1] table.")


def _short(number: Any) -> str:
    return str(number) if len(str(number)) < 24 else f"{float(number):.15g}"


def latex_lines(labels: Labels, entries: dict[tuple[int, int], Any]) -> list[str]:
    """For an `aligned` environment, in the paper's notation."""
    sympy, lines = import_extra("sympy", "proofs"), []
    for (state, gear), entry in entries.items():
        names = {symbol: sympy.latex(sympy.Symbol(_spelt_out(symbol.name))) for symbol in entry.free_symbols}
        own = (_latex_label(label) for label in (labels.states[state], labels.gears[gear]))
        lines.append(r"\lambda^{{*,{1}}}_{{{0}}} &= ".format(*own) + sympy.latex(entry, symbol_names=names))
    return lines


def _spelt_out(name: str) -> str:
    """With "beta" for β, which plain LaTeX does not take."""
    words = unicodedata.name(plain_name(name)[0], "").replace("LAMDA", "LAMBDA").split()
    if words[:1] != ["GREEK"]:
        return name
    return (words[-1].lower() if "SMALL" in words else words[-1].title()) + name[1:]


def _latex_label(label: Any) -> str:
    return str(label) if type(label) is int else rf"\text{{{printable(label).translate(_LATEX_TEXT)}}}"
