"""`prove` for a countable model, and what it returns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import chain, islice
from numbers import Integral
from typing import Any

from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, TooLargeError, import_extra
from mgbopt.proofs.algebra.polynomials import ExplosionError, Point
from mgbopt.proofs.algebra.region import Region, random_shares
from mgbopt.proofs.algebra.signs import around
from mgbopt.proofs.countable.conjecture import Conjecture
from mgbopt.proofs.countable.description import Description
from mgbopt.proofs.countable.display import Display
from mgbopt.proofs.countable.search import Search, Theorem, recurrences_of
from mgbopt.proofs.countable.witness import Refuter, member_at
from mgbopt.proofs.proof import Proof
from mgbopt.support.clock import seconds_left, time_limit
from mgbopt.support.display import counted, quoted

_MOST_TERMS_SHOWN = 150
_NEAR, _FAR = 30, 400  # states of the truncations that suggest a counterexample
_POINTS, _FAR_POINTS = 16, 3
_SMALLER = "Try a larger effort, narrower ranges, or numbers for some parameters, by model.at(...)."


@dataclass(frozen=True, eq=False, repr=False)
class CountableProof(Proof):
    """A `Proof` for every state at once."""

    _theorem: Theorem | None = None

    @cached_property
    def _display(self) -> Display:
        assert self._theorem is not None
        return Display(self._theorem)

    @property
    def statement(self) -> str | None:
        """If proved, what the checker has checked: the whole model, every assumption, the claim and the index."""
        return None if self._theorem is None else "\n".join(self._theorem.passed.statement())

    @property
    def _certificate(self) -> dict[str, Any]:
        assert self._theorem is not None
        return self._theorem.certificate

    @cached_property
    def formulas(self) -> list[Any] | None:
        """If proved, `[gear - 1]`: the index in SymPy, in the state i and the other gears' thresholds z1, z2..."""
        if self._theorem is None:
            return None
        try:
            return [formula.xreplace(self._display.roots) for formula in self._display.in_roots]
        except ExplosionError as error:
            raise TooLargeError(f"The index is too large to write: {error}. `statement` has it.") from None

    @cached_property
    def index(self) -> Any:
        """If proved, and with two gears, `[state][0]` for any state."""
        if self._theorem is None:
            return None
        if len(self._labels.gears) > 2:
            raise ModelError(
                "With more than two gears, an index depends on where the other gears' thresholds are at its price. Use "
                "proof.formulas; or, for numbers, limit_index(model.at(...))."
            )
        return _ByState(self.formulas or [], self._theorem.recurrences.model)

    def latex(self, symbol: str | None = None, *, environment: str = "aligned") -> str:
        """Return the index as LaTeX that fits a page's width, with a line that defines each irrational root."""
        self._require_proved("formula")
        return self._display.latex(symbol, environment)

    def short_formulas(self, most: int = 8) -> dict[Any, Any]:
        """Return the formulas by ("i", gear), and then the roots by name, if they are short enough to read."""
        pairs = [] if self._theorem is None else self._theorem.prices.formulas
        if self._theorem is None or sum(len(x.top) for pair in pairs for x in pair) > _MOST_TERMS_SHOWN:
            return {}
        formulas = {("i", gear): formula for gear, formula in enumerate(self._display.in_roots[:most], 1)}
        return formulas | {root.name: value for root, value in self._display.roots.items()}

    def _mathematics(self) -> str:
        if self.short_formulas():
            return f"\n\n$$\n{self.latex()}\n$$"
        return "\n\n`formulas` and `latex()` have the index, which is long." if self else ""


class _ByState:
    """The index of any state, by gear. It is NaN where there is no choice."""

    __iter__ = None  # there is no last state

    def __init__(self, formulas: list[Any], model: Description) -> None:
        self._formulas, self._first, self._start = formulas, model.first, model.first_controllable

    def __getitem__(self, state: int) -> list[Any]:
        sympy = import_extra("sympy", "proofs")
        if isinstance(state, bool) or not isinstance(state, Integral) or state < self._first:
            raise ModelError(
                f"There is no state {quoted(state)}. They are {self._first}, {self._first + 1}, and so on."
            )
        return [sympy.nan if state < self._start else x.subs(sympy.Symbol("i"), int(state)) for x in self._formulas]

    def __repr__(self) -> str:
        return f"[state i from {self._start} up: {self._formulas}]"


class CountableSearch:
    """This search for a proof keeps what it has found, so that it can be stopped anywhere."""

    def __init__(self, model: Description, claim: str, effort: float) -> None:
        self._model, self._claim, self._effort = model, claim, effort
        self._labels = Labels((), range(len(model.gears)))
        self._search: Search | None = None
        self._proof: CountableProof | None = None
        self._obstacle, self._points_tried = "", 0

    def run(self, values: Any) -> None:
        """Look for a proof, and failing that for a counterexample."""
        theorem, conjecture = None, None
        try:
            with time_limit(0.85 * seconds_left()):
                recurrences = recurrences_of(self._model)
                conjecture = None if values is None else Conjecture(recurrences, values)
                with time_limit(seconds_left() / 10):  # with more gears, a proof can take long to fail
                    if len(self._model.gears) > 2 and self._refutes_at(next(self._points()), _NEAR):
                        return
                self._search = Search(recurrences)
                if (theorem := self._search.theorem(self._claim)) is None:
                    self._obstacle = str(max(self._search.obstacles, key=lambda pair: pair[0])[1])
            if theorem is not None:
                self._conclude(theorem, conjecture)
        except ExplosionError as error:
            self._obstacle = f"The algebra grew too large: {error}. {_SMALLER.replace('a larger effort, ', '')}"
        if theorem is None:
            self._refute()

    def _conclude(self, theorem: Theorem, conjecture: Conjecture | None) -> None:
        claim, region = theorem.certificate["claim"], self._model.region
        finding = "is indexable" if claim["verdict"] == "indexable" else "has no optimal gear that rises with the price"
        if conjecture is not None:
            self._obstacle = (
                f"The model {finding}, but the formula was not shown to be its index. Compare it with "
                "prove(model).formulas."
            )
            if not conjecture.holds(theorem.prices) or (claim["verdict"], claim["rule"]) == ("monotone", "f"):
                for point in islice(self._points(), _POINTS):
                    if self._has_fault(point, conjecture.fault(theorem, point)):
                        break
                return
        scopes = ["in every state", *[f"for all {region.inequalities()}"][: region.size]]
        if any_cost := self._model.any_cost:
            growth = "is unbounded and " if claim["lowest_stable"] else "is not constant and " * (claim["rule"] == "f")
            growth += "grows no faster than a polynomial"
            scopes.append(f"for {any_cost} cost that is 0 in state {self._model.first}, never falls, and {growth}")
        reason = f"The model {finding} {', '.join(scopes)}. Its optimal gears {claim['gears']} with the state"
        is_among_stable = self._model.is_average and not claim["drifts"]
        reason += ", among the policies that keep the state from growing." if is_among_stable else "."
        reason += " The formula is its index." * (conjecture is not None)
        self._proof = CountableProof("proved", reason, self._labels, _theorem=theorem)

    def _points(self) -> Iterator[Point]:
        """Yield points of short fractions: the middle, and then all over."""
        region = self._model.region
        shares = chain([(Fraction(1, 2),) * region.size], random_shares(region.size, 1) if region.size else ())
        return (_short_point(region, x) for x in shares)

    def _has_fault(self, point: Point, fault: str | None) -> bool:
        if fault is not None:
            region = self._model.region
            where = [region.words(point)][: region.size] + [
                f"the cost (i - {self._model.first})**2".replace("(i - 0)", "i")
            ] * bool(self._model.any_cost)
            reason = f"At {' and '.join(where)}, {fault}" if where else fault[0].upper() + fault[1:]
            self._proof = CountableProof("refuted", reason, self._labels, dict(zip(region.names, point, strict=True)))
        return fault is not None

    def _refute(self) -> None:
        """Try the points at which the signs failed, and others; near the first state, and then far from it."""
        obstacles = sorted(self._search.obstacles if self._search else (), key=lambda pair: -pair[0])
        doubted = [obstacle.point for _, obstacle in obstacles if obstacle.point is not None]
        own = list(islice(self._points(), _POINTS))
        points = list(dict.fromkeys([*own[:3], *doubted, *own]))
        far_points = list(dict.fromkeys(own[:1] + doubted))[:_FAR_POINTS]
        trials = [(point, _NEAR) for point in points] + [(point, _FAR) for point in far_points]
        for point, states in trials:
            if self._refutes_at(point, states):
                return
            self._points_tried += states == _NEAR

    def _refutes_at(self, point: Point, states: int) -> bool:
        return self._has_fault(point, Refuter(member_at(self._model, point), self._claim).fault(states))

    def result(self) -> CountableProof:
        """Return the outcome so far."""
        if self._proof is not None:
            return self._proof
        stage = self._search.stage if self._search else "reading the model"
        reason = self._obstacle or f"The effort of {self._effort:g} s ran out while {stage}. {_SMALLER}"
        if self._points_tried:
            reason += (
                f" No counterexample was found at {counted(self._points_tried, 'point')}. For evidence, use "
                "limit_index; for a proof with finitely many states, prove(model.truncated(12))."
            )
        return CountableProof("open", reason, self._labels)


def _short_point(region: Region, shares: tuple[Fraction, ...]) -> Point:
    radius = min((min(share, 1 - share) for share in shares), default=Fraction(1)) / 4
    return region.simplest(around(shares, min(radius, Fraction(1, 16))))
