"""The signs that make threshold policies optimal in turn. The checker's docstring says why these suffice."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from itertools import combinations, combinations_with_replacement
from typing import Any, NamedTuple, TypeAlias

from mgbopt.proofs.algebra.polynomials import Point, Ratio
from mgbopt.proofs.countable.closed_forms.induction import Induction
from mgbopt.proofs.countable.closed_forms.powers import Place
from mgbopt.proofs.countable.closed_forms.roots import UnprovedError
from mgbopt.proofs.countable.closed_forms.values import (
    TABLES,
    Case,
    EitherError,
    Layout,
    Recurrences,
    SingularError,
    Values,
)
from mgbopt.proofs.countable.description import DOWN, UP
from mgbopt.support.clock import check_time

Line: TypeAlias = tuple[int, int, Place]  # its higher gear, and its state's block and offset

_START = Place(0)


class ObstacleError(Exception):
    """A sign that the proof needs was not shown. The message says which, and `point` may say where it fails."""

    def __init__(self, message: str, point: Point | None = None) -> None:
        super().__init__(message)
        self.point = point


class Need(NamedTuple):
    """A sign to prove: its name, its quantity in each case, the first case, whether it is strict, and what it means."""

    name: str
    quantity: Callable[[Case], Ratio]
    case: Case
    strict: bool
    meaning: str


def layout_name(layout: Layout) -> str:
    """Return a layout's name, such as "0,1,2", or "0,1,1 from 2" with a kink."""
    return ",".join(map(str, layout.heads + layout.runs)) + ("" if layout.kink is None else f" from {layout.kink}")


def in_cases(case: Case, variable: int) -> list[Case]:
    """Return a case with one variable at 0, and with it from 1 up."""
    places = {variable: Place.of(variable), **case}
    choices = _START, Place.of(variable).plus(1)
    return [{k: x.where({variable: value}) for k, x in places.items()} for value in choices]


class Thresholds:
    """The threshold policies of a model, whose gears rise with the state; or of its mirror image.

    Attributes:
        signs: those of the latest attempt, by name.
        solved: the values of each layout that has been needed.
    """

    def __init__(self, recurrences: Recurrences, induction: Induction) -> None:
        self.recurrences, self._induction, self._powers = recurrences, induction, recurrences.powers
        self._model, self._top = recurrences.model, len(recurrences.gears) - 1
        self.signs: dict[str, Any] = {}
        self.solved: dict[Layout, Values] = {}
        self._factors = cache(lambda whole: self._powers.ring.factors(whole.top)[1])

    def label(self, gear: int) -> int:
        """Return the user's number for the higher gear of a line."""
        return self._top + 1 - gear if self.recurrences.is_mirrored else gear

    @cached_property
    def lowest_stable(self) -> int:
        """The lowest gear from which up each keeps the costs finite. Raises `ObstacleError`."""
        for gear in reversed(range(self._top + 1)):
            try:
                self._outruns(gear, [self._powers.one, *self._charged_bases])
            except ObstacleError:
                if gear == self._top or not self._model.is_average:
                    raise
                return gear + 1
        return 0

    @cached_property
    def drift(self) -> dict[str, Any] | None:
        """The signs by which all charges converge, if gear 0 only moves up and the others can jump; else None."""
        powers, (lowest, *others) = self._powers, self.recurrences.gears
        has_jumps = all(gear.moves.keys() - {UP, DOWN} for gear in others)
        if self.lowest_stable != 1 or self._model.any_cost or lowest.moves.keys() != {UP} or not has_jumps:
            return None
        if any(degree and base == powers.one for degree, base in self._charged_terms):
            return None
        bases = [base for base in self._charged_bases if base != powers.one]
        try:
            return {
                f"base {powers.position_of(x)} shrinks": self._induction.product(powers.one - x, True) for x in bases
            }
        except UnprovedError:
            return None

    @property
    def _lowest_tail(self) -> int:
        return self.lowest_stable if self.drift is None else 0

    @cached_property
    def _charged_terms(self) -> list[tuple[int, Ratio]]:
        charges = (charge for gear in self.recurrences.gears for charge in gear.charges.values())
        return [term for charge in charges for term in self._powers.by_base(charge, self.recurrences.offset)]

    @property
    def _charged_bases(self) -> list[Ratio]:
        return [base for _, base in self._charged_terms]

    def _outruns(self, gear: int, bases: list[Ratio]) -> dict[str, Any]:
        """Return the signs by which a gear, if it is always used, keeps the mean of each base's power finite."""
        powers, larger, signs = self._powers, self.recurrences.larger[gear], {}
        own = self._top - gear if self.recurrences.is_mirrored else gear
        if not (self.recurrences.decay or self.recurrences.gears[gear].moves):
            raise ObstacleError(
                f"Gear {own} never moves, so the long-run average depends on the start. Use a discount."
            )
        for base in dict.fromkeys(bases) if larger else ():
            name = "1" if base == powers.one else f"base {powers.position_of(base)}"
            try:
                signs[f"gear {gear} outruns {name}"] = self._induction.product(larger - base, True)
            except UnprovedError as failure:
                written = powers.ring.ratio_text(base.top, base.bottom)
                what = "the state" if base == powers.one else f"the power ({written})**i"
                raise ObstacleError(
                    f"Gear {own} was not shown to keep the mean of {what} from growing too fast for the totals to be "
                    "finite. Narrow the ranges to where it does.",
                    failure.point,
                ) from None
        return signs

    def layouts(self) -> list[Layout]:
        """Return the layouts that the policies can have, the simplest first."""
        model, found = self._model, []
        head_count = model.first_regular - model.first_controllable
        for heads in combinations_with_replacement(range(self._top + 1), head_count):
            gears = range(max(heads, default=0), self._top + 1)
            for runs in (x for count in range(len(gears)) for x in combinations(gears, count + 1)):
                check_time()
                found += [Layout(heads, runs)] * (runs[-1] >= self._lowest_tail)
        start = model.first_regular - model.first
        for heads, runs, _ in list(found) if model.any_cost else ():
            found += [Layout(heads, runs, block) for block in range(1, start + len(runs))]
            found += [Layout(heads, runs[: k + 1] + runs[k:], start + k + 1) for k in range(len(runs))]
        return sorted(found, key=lambda layout: len(layout.runs))

    def values(self, layout: Layout) -> Values:
        """Return a layout's values, over a denominator that may be positive."""
        if layout not in self.solved:
            values, powers = Values(self.recurrences, layout), self._powers
            try:
                unknowns = values.solve()
            except SingularError:
                raise ObstacleError("Some threshold policy has several closed classes. Use a discount.") from None
            highest: dict[Ratio, int] = {}
            for ratio in (ratio for by_table in unknowns.values() for ratio in by_table.values()):
                for factor, power in self._factors(self._powers.whole(ratio.bottom)):
                    if powers.variables_in(factor):
                        highest[self._powers.whole(factor)] = max(power, highest.get(self._powers.whole(factor), 0))
            denominator = powers.one
            for whole, power in highest.items():
                denominator *= self._induction.oriented(whole.top) ** power
            values.settle(unknowns, denominator)
            self.solved[layout] = values
        return self.solved[layout]

    def line(self, values: Values, gear: int, block: int, offset: Place, case: Case) -> tuple[Ratio, Ratio]:
        """Return the paper's f and g for a gear over the next lower one, times the layout's denominator."""
        f, g = (self._marginal(values, table, gear - 1, gear, block, offset, case) for table in TABLES)
        return f, g

    def fronts(self, values: Values) -> dict[int, int]:
        """Return, for each gear from 1 up that the policy reaches, the first block with that gear or a higher one."""
        gears = range(1, values.layout.runs[-1] + 1)
        blocks = [(k, used) for k, used in enumerate(values.gears) if used is not None]
        return {gear: next(k for k, used in blocks if used >= gear) for gear in gears}

    def prove(self, rule: str, is_finite: bool) -> None:
        """Prove every sign by the rule "g" or "f"; and that each index is finite, if asked. Raises `ObstacleError`."""
        self.signs = dict(self.drift or {})
        if is_finite and self.lowest_stable > 1:
            raise ObstacleError(
                f"Only the gears from {self.lowest_stable} up were shown to keep the state from growing, so a lower "
                'one may never be used. Narrow the ranges, or try claim="monotone".'
            )
        bases = [self._powers.one, *self._charged_bases]
        for layout in self.layouts():
            values = self.values(layout)
            for need in self._needs(values, rule, is_finite):
                try:
                    self.signs[f"{layout_name(layout)}: {need.name}"] = self._shown(need, need.case)
                except UnprovedError as failure:
                    raise ObstacleError(f"It was not shown that {need.meaning}.", failure.point) from None
            tails = (forms[-1] for forms in values.forms.values())
            bases += [base for form in tails for _, base in self._powers.by_base(form, self.recurrences.offset)]
        for gear in range(self.lowest_stable, self._top + 1):
            self.signs |= self._outruns(gear, bases)

    def _shown(self, need: Need, case: Case) -> Any:
        try:
            quantity = need.quantity(case)
        except EitherError as either:
            return {
                "variable": either.variable,
                "cases": [self._shown(need, x) for x in in_cases(case, either.variable)],
            }
        return self._induction.product(quantity, need.strict)

    def _any_state(self, values: Values, block: int) -> tuple[Place, Case]:
        """Return an offset that stands for every state of a block, with the case that it needs."""
        offset = Place.of(self.recurrences.offset)
        if block < values.heads or block == values.tail:
            return (_START if block < values.heads else offset), {}
        return offset, {block - values.heads: values.last_offset(block).plus(offset)}

    def _needs(self, values: Values, rule: str, is_finite: bool) -> Iterator[Need]:
        fronts = {gear: (gear, block, _START) for gear, block in self.fronts(values).items()}
        yield Need("denominator", lambda _: values.denominator, {}, True, "a policy's equations have one solution")
        for gear, block, _ in fronts.values() if is_finite else ():
            if is_own := values.gears[block] == gear:
                name, quantity = "is next", partial(self._next_after, values, fronts[gear])
            else:
                name, quantity = "waits", partial(self._after, values, fronts[gear], fronts[gear + 1])
            yield Need(f"gear {gear} {name}", quantity, {}, False, self._order_of(gear, is_own))
        for block in range(len(self.recurrences.uncontrollable), values.tail + 1):
            (offset, case), own = self._any_state(values, block), values.gears[block] or 0
            for gear in range(1, own + 1) if not is_finite else ():
                other = fronts[gear] if gear == own else (gear + 1, block, offset)
                quantity = partial(self._after, values, (gear, block, offset), other)
                yield Need(f"gear {gear} is later in {block}", quantity, case, False, self._order_of(gear, gear == own))
            for table, lower, upper in self._positive_marginals(values, rule):
                strict = table == "resource" or values.layout.kink is not None or not self._model.any_cost
                measure = self._positive if strict else self._marginal
                quantity = partial(measure, values, table, lower, upper, block, offset)
                meaning = f"the marginal {table} {'fg'[table == 'resource']} is positive under every threshold policy"
                yield Need(f"{table} of {upper} over {lower} in {block}", quantity, case, strict, meaning)
        if rule == "f" and is_finite and values.layout.kink is None and (gear := values.layout.runs[-1]):
            meaning = f'the index of gear {self.label(gear)} is finite. Try claim="monotone"'
            yield Need(
                "finite", partial(self._marginal, values, "resource", gear - 1, *fronts[gear]), {}, True, meaning
            )
        for gear in (gear for gear in range(1, self._lowest_tail + 1) if values.gears[fronts[gear][1]] == gear):
            meaning = (
                f"the index of gear {self.label(gear)} is unbounded. The long-run average needs that, as a gear may "
                "let the state grow without end; a discount does not"
            )
            yield Need(f"gear {gear} is unbounded", partial(self._excess, values, rule, gear), {}, False, meaning)

    def _order_of(self, gear: int, is_among_states: bool) -> str:
        label = self.label(gear)
        if is_among_states:
            return f"the index of gear {label} only rises or only falls with the state, so thresholds prove nothing"
        return f"gear {min(label, self.label(gear + 1))} is used in its turn, and never skipped"

    def _positive_marginals(self, values: Values, rule: str) -> list[tuple[str, int, int]]:
        """Return the table and the two gears of each marginal metric that a rule needs to be positive."""
        is_plain = values.layout.kink is None
        lowers = range(self._top if is_plain or rule == "f" else 0)
        is_first = rule == "f" and is_plain and set(values.gears) <= {None, self._top}
        table = "cost" if rule == "f" else "resource"
        return [(table, k, k + 1) for k in lowers] + [("resource", k, self._top) for k in lowers if is_first]

    def _marginal(
        self, values: Values, table: str, lower: int, upper: int, block: int, offset: Place, case: Case
    ) -> Ratio:
        gears = self.recurrences.gears
        flow = values.flow(gears[upper].less(gears[lower]), table, block, offset.where(case), case)
        return -flow if table == "cost" else flow

    def _positive(
        self, values: Values, table: str, lower: int, upper: int, block: int, offset: Place, case: Case
    ) -> Ratio:
        """Return f or g. In the first state a move down goes nowhere, so f may be 0; g then stands for it."""
        if table == "cost" and not block and offset.where(case) == Place.of(self.recurrences.offset):
            gears = self.recurrences.gears
            if DOWN in gears[upper].less(gears[lower]).moves:
                raise EitherError(offset)
        found = self._marginal(values, table, lower, upper, block, offset, case)
        return found or self._marginal(values, "resource", lower, upper, block, offset, case)

    def _after(self, values: Values, line: Line, other: Line, case: Case) -> Ratio:
        """Return what has the sign of a line at the price of another."""
        (f, g), (its_f, its_g) = (self.line(values, *x, case) for x in (line, other))
        return f * its_g - its_f * g

    def _next_after(self, values: Values, front: Line, case: Case) -> Ratio:
        block, offset = values.next_state(*front[1:], case)
        is_alike = values.gears[block] == front[0]
        return self._after(values, (front[0], block, offset), front, case) if is_alike else self._powers.zero

    def _excess(self, values: Values, rule: str, gear: int, case: Case) -> Ratio:
        """Return what is not negative if a front's price grows as ε times its distance from the last, or its cost."""
        powers, fronts = self._powers, self.fronts(values)
        small, state = powers.ring.parameter(powers.size - 1), values.starts[fronts[gear]].where(case)
        f, g = self.line(values, gear, fronts[gear], _START, case)
        distance = powers.number(state.plus(values.starts[fronts.get(gear - 1, 0)].where(case), -1))
        size = values.kink_at(fronts[gear], state, case) if self._model.any_cost else distance
        excess = f - small * size * g
        return excess if rule == "f" or values.layout.kink is not None else g + small * excess
