"""A user's own formula, set against the index: at points, and then case by case, however its conditions are written."""

import math
import operator
from collections.abc import Callable, Iterator
from fractions import Fraction
from itertools import product
from typing import Any, NamedTuple

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, import_extra
from mgbopt.index.result import IndexResult
from mgbopt.proofs.algebra.implications import Conjunction, Implications
from mgbopt.proofs.algebra.polynomials import Point, Ratio
from mgbopt.proofs.algebra.region import infinity_in
from mgbopt.proofs.algebra.roots import Root, real_roots
from mgbopt.proofs.formulas.cases import Case, Value
from mgbopt.proofs.formulas.index import Entry, Formulas
from mgbopt.proofs.model.entries import Entries
from mgbopt.support.clock import check_time
from mgbopt.support.display import quoted

_SIGNS = {">": {1}, ">=": {0, 1}, "<": {-1}, "<=": {-1, 0}, "==": {0}, "!=": {-1, 1}}


class _Test(NamedTuple):
    """A ratio, or the only parameter less a root, has one of some signs."""

    subject: Ratio | Root
    signs: set[int]


class _Piece(NamedTuple):
    """The formula has this value where all these tests pass."""

    value: Value
    tests: list[_Test]


class Conjecture:
    """The user's formula, by state and gear. An entry is a ratio, an infinity, or has SymPy's Piecewise, Max or Min."""

    def __init__(
        self, entries: Entries, values: Callable[[Any, Any], Any] | Any, lowest_price: Fraction | None
    ) -> None:
        self._region, self._labels, self._reader = entries.region, entries.labels, entries.region.new_reader()
        self._lowest = None if lowest_price is None else self._region.ring.number(lowest_price)
        self._given: dict[Entry, list[_Piece]] = {}
        for state, by_gear in enumerate(entries.rows):
            for gear in range(1, max(by_gear) + 1):
                check_time()
                if (given := _look_up(values, self._labels, state, gear)) is not None:
                    self._place = f"The formula for {self._labels.place(state, gear)}"
                    self._given[state, gear] = list(self._pieces(given))
        if not self._given:
            raise ModelError("values gives no formula for any state that has a choice.")

    def _pieces(self, given: Any) -> Iterator[_Piece]:
        sympy = import_extra("sympy", "proofs") if hasattr(given, "free_symbols") else None
        if sympy is None or not given.has(sympy.Piecewise, sympy.Max, sympy.Min, sympy.Abs):
            value = infinity_in(given) * math.inf if infinity_in(given) else self._reader.read(given, self._place)
            yield _Piece(value, [])
            return
        if not given.is_Piecewise:
            real = given.xreplace({x: sympy.Symbol(x.name, real=True) for x in given.free_symbols})
            given = sympy.piecewise_fold(real.rewrite(sympy.Piecewise))
        failed: list[list[_Test]] = [[]]  # the ways in which every earlier condition fails
        for expression, condition in given.args if given.is_Piecewise else [(given, sympy.true)]:
            inner = [] if expression is sympy.nan else list(self._pieces(expression))
            for piece, earlier, tests in product(inner, failed, self._ways(condition, True)):
                check_time()
                yield _Piece(piece.value, earlier + tests + piece.tests)
            failed = self._possible(_joined(failed, self._ways(condition, False)))

    def _possible(self, ways: list[list[_Test]]) -> list[list[_Test]]:
        """Drop ways that contradict themselves. With one parameter none is needed, as pieces are taken in turn."""
        return [[]] if self._region.size == 1 else [tests for tests in ways if not _contradicts(tests)]

    def _ways(self, condition: Any, holds: bool) -> list[list[_Test]]:
        """Return the ways, each a list of tests, in which a SymPy condition holds, or fails."""
        sympy = import_extra("sympy", "proofs")
        if condition in (sympy.true, sympy.false):
            return [[]] if bool(condition) == holds else []
        if isinstance(condition, sympy.Not):
            return self._ways(condition.args[0], not holds)
        if isinstance(condition, sympy.And | sympy.Or):
            parts = [self._ways(part, holds) for part in condition.args]
            return _joined(*parts) if isinstance(condition, sympy.And) == holds else [x for part in parts for x in part]
        if isinstance(condition, sympy.ITE | sympy.Xor | sympy.Implies):
            return self._ways(condition.to_nnf(), holds)
        if not condition.is_Relational:
            raise ModelError(f"{self._place} has the condition {quoted(condition)}. Write it with <, <=, > and >=.")
        condition = condition.reversed if condition.lhs.is_number else condition
        signs = _SIGNS[condition.rel_op] if holds else {-1, 0, 1} - _SIGNS[condition.rel_op]
        bound = condition.rhs
        is_bound = self._region.size == 1 and condition.lhs.is_Symbol
        if is_bound and bound.is_algebraic and bound.is_number and not bound.is_Rational:
            self._reader.read(condition.lhs, self._place)
            return [[_Test(self._root(bound), signs)]]
        left, right = (self._reader.read(side, self._place) for side in condition.args)
        return [[_Test(left - right, signs)]]

    def _root(self, number: Any) -> Root:
        sympy = import_extra("sympy", "proofs")
        poly = number.poly if isinstance(number, sympy.CRootOf) else sympy.minimal_polynomial(number, polys=True)
        roots = real_roots(self._region.ring.flint.fmpz_poly([int(c) for c in poly.all_coeffs()[::-1]]))
        if isinstance(number, sympy.CRootOf):
            return roots[number.index]
        return min(roots, key=lambda x: abs(x.low - float(number)))

    def _raised(self, entry: Entry) -> Iterator[_Piece]:
        """Yield an entry's pieces, with the lowest price in place of any value below it."""
        for piece in self._given[entry]:
            if self._lowest is None or piece.value == math.inf:
                yield piece
            elif isinstance(piece.value, float) or piece.value == self._lowest:
                yield piece._replace(value=self._lowest)
            else:
                yield _Piece(piece.value, [*piece.tests, _Test(piece.value - self._lowest, {1})])
                yield _Piece(self._lowest, [*piece.tests, _Test(piece.value - self._lowest, {-1, 0})])

    def fault(self, point: Point, _: Bandit, result: IndexResult) -> str | None:
        """Return a sentence on the first entry that is not the index at a point."""
        for state, gear in self._given:
            check_time()
            found = (result.values if result.exact_values is None else result.exact_values)[state, gear - 1]
            claimed = self._value((state, gear), point)
            is_near = result.exact_values is None and claimed is not None and math.isclose(claimed, found, rel_tol=1e-7)
            if claimed is not None and claimed != found and not is_near:
                place = self._labels.place(state, gear)
                return f"the index of {place} is {_short(found)}, and the formula gives {_short(claimed)}."
        return None

    def _value(self, entry: Entry, point: Point) -> Any:
        """Return a formula's value at a point; None where it has none."""

        def passes(test: _Test) -> bool:
            if isinstance(test.subject, Root):
                return -test.subject.compare(Root.of(point[0])) in test.signs
            return ((value := self._region.ring.value(test.subject, point)) > 0) - (value < 0) in test.signs

        try:
            value = next((piece.value for piece in self._raised(entry) if all(map(passes, piece.tests))), None)
            return self._region.ring.value(value, point) if isinstance(value, Ratio) else value
        except ZeroDivisionError:
            return None

    def first_unproved(self, formulas: Formulas) -> str | None:
        """Return the place of an entry that is not shown to be the index."""
        ring = formulas.equations.ring
        for entry, given in self._given.items():
            if len(given) == 1 and formulas.values(entry) == [_adopted(ring, given[0].value)]:
                continue
            pieces = [
                _Piece(_adopted(ring, value), [test._replace(subject=_adopted(ring, test.subject)) for test in tests])
                for value, tests in self._raised(entry)
            ]
            if not (_agrees_on_intervals if self._region.size == 1 else _agrees_by_cases)(pieces, formulas, entry):
                return self._labels.place(*entry)
        return None

    def stated(self, formulas: Formulas) -> dict[Entry, Ratio]:
        """Return the entries that are the only value that the chains allow, which the checker confirms as such."""
        ring = formulas.equations.ring
        single = {entry: _adopted(ring, given[0].value) for entry, given in self._given.items() if len(given) == 1}
        return {entry: x for entry, x in single.items() if isinstance(x, Ratio) and formulas.values(entry) == [x]}


def _adopted(ring: Any, value: Any) -> Any:
    return ring.adopted(value) if isinstance(value, Ratio) else value


def _joined(*parts: list[list[_Test]]) -> list[list[_Test]]:
    return [[test for way in chosen for test in way] for chosen in product(*parts)]


def _contradicts(tests: list[_Test]) -> bool:
    return any(a.subject == b.subject and not a.signs & b.signs for a in tests for b in tests)


def _agrees_on_intervals(pieces: list[_Piece], formulas: Formulas, entry: Entry) -> bool:
    """Return whether, in every cell, the first piece that holds there has the index's value."""
    intervals, subjects = formulas.intervals(entry), [test.subject for piece in pieces for test in piece.tests]
    polys = [x.top * x.bottom for x in subjects if isinstance(x, Ratio)]
    roots = [x for x in subjects if isinstance(x, Root)] + [end for _, x in intervals for end in (x.low, x.high)]
    cells = formulas.axis.partition(polys, roots)

    def passing(test: _Test) -> set[int]:
        if isinstance(test.subject, Ratio):
            signs = cells.signs(test.subject.top * test.subject.bottom)
        else:
            is_inside = formulas.axis.contains(test.subject)
            if is_inside:
                at = cells.cell_of(test.subject)
            else:
                at = -1 if test.subject < Root.of(cells.inside(0)) else cells.size
            signs = [(cell > at) - (cell < at) for cell in range(cells.size)]
        return {cell for cell, sign in enumerate(signs) if sign in test.signs}

    index = {cell: value for value, interval in intervals for cell in cells.cells_of(interval)}
    left = set(range(cells.size))
    for value, tests in pieces:
        for cell in (here := left.intersection(*map(passing, tests))):
            if value != (ours := index.get(cell)):
                is_finite = isinstance(value, Ratio) and isinstance(ours, Ratio) and cell % 2 == 1
                zeros = formulas.axis.roots_of(operator.sub(value, ours).top) if is_finite else []
                if not any(root.compare(cells.roots[cell // 2]) == 0 for root in zeros):
                    return False
        left -= here
    return len(left) < cells.size


def _agrees_by_cases(pieces: list[_Piece], formulas: Formulas, entry: Entry) -> bool:
    """Return whether each piece lies within the index's cases of the same value."""
    implications, cases = formulas.implications, formulas.cases(entry)
    for value, tests in pieces:
        alike = [case for case in cases if case.outcome.value == value]
        others = [case for case in cases if case.outcome.value != value]
        for chosen in product(*(_conditions(test, implications) for test in tests)):
            given = tuple(dict.fromkeys(condition for way in chosen for condition in way))
            is_apart = alike and all(implications.is_empty(given + case.conditions) for case in others)
            if not (is_apart or _lies_within(given, alike, implications)):
                return False
    return True


def _conditions(test: _Test, implications: Implications) -> list[Conjunction]:
    assert isinstance(test.subject, Ratio)
    poly, strict = test.subject.top * test.subject.bottom, 0 not in test.signs
    if test.signs == {0}:
        return [(implications.condition(poly, False), implications.condition(-poly, False))]
    if strict:
        return [way for sign in test.signs for way in implications.ways(sign * poly, True)]
    # By the opposite strict sign, which keeps the factors that only touch zero.
    fails = implications.ways(-sum(test.signs) * poly, True)
    return [(condition.negated(),) for condition in fails[0]] if fails else [()]


def _lies_within(given: Conjunction, cases: list[Case], implications: Implications) -> bool:
    if implications.is_empty(given) or not cases:
        return implications.is_empty(given)
    first, *rest = sorted(cases, key=lambda case: -implications.share(given + case.conditions))
    open_ones = [condition for condition in first.conditions if not implications.implies(given, condition)]
    return all(_lies_within((*given, condition.negated()), rest, implications) for condition in open_ones)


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
    is_long = isinstance(number, Fraction) and max(abs(number.numerator), number.denominator) > 10**11
    return f"{float(number):.15g}" if is_long else str(number)
