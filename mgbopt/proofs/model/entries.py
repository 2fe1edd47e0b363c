"""A parametric model's entries, and the rules that they must keep over the whole region."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.rules import ROW_SUM_TOLERANCE
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.proofs.algebra.polynomials import Point, Poly, Ratio
from mgbopt.proofs.algebra.region import Region
from mgbopt.proofs.algebra.signs import Doubt, failing_point, prove_sign
from mgbopt.support.display import quoted

MOST_STATES, MOST_GEARS = 200, 20
HALVINGS_FOR_RULES = 400


class Row(NamedTuple):
    """One gear in one state. `next` has the chances that are not zero."""

    cost: Ratio
    resource: Ratio
    next: dict[int, Ratio]


@dataclass(frozen=True, eq=False)
class Entries:
    """`Entries` holds a model's entries. `rows[state]` has the gears that the state has, ascending.

    A model that was given in rates has the `clock` by which they were divided.
    """

    region: Region
    labels: Labels
    discount: Ratio
    rows: list[dict[int, Row]]
    clock: Ratio | None = None

    def moved(self, region: Region, move: Callable[[Ratio], Ratio]) -> "Entries":
        """Return the model over another region, with a function applied to every entry."""
        rows = [
            {
                gear: Row(move(row.cost), move(row.resource), {to: move(p) for to, p in row.next.items()})
                for gear, row in by_gear.items()
            }
            for by_gear in self.rows
        ]
        return Entries(region, self.labels, move(self.discount), rows, self.clock and move(self.clock))

    def near_one(self) -> "Entries":
        """Return a model of discount 1 with the discount 1 - ε in its place."""
        region = self.region.with_limit()
        discount = region.ring.number(1) - region.ring.parameter(region.size)
        return replace(self.moved(region, region.ring.adopted), discount=discount)

    @property
    def is_average(self) -> bool:
        """Whether the discount is 1."""
        return self.discount.constant == 1

    @cached_property
    def _distinct(self) -> tuple[list[Ratio], Any, Any]:
        """The distinct entries, with zero first; and where each stands in the transitions, and in the two tables."""
        states, gears = map(len, self.labels)
        codes = {self.region.ring.number(0): 0}
        transitions, tables = np.zeros((gears, states, states), dtype=int), np.zeros((2, states, gears), dtype=int)
        for state, by_gear in enumerate(self.rows):
            for gear, row in by_gear.items():
                tables[:, state, gear] = [codes.setdefault(entry, len(codes)) for entry in row[:2]]
                transitions[gear, state, list(row.next)] = [codes.setdefault(p, len(codes)) for p in row.next.values()]
        return list(codes), transitions, tables

    @cached_property
    def available(self) -> Any:
        """Which gears each state has, as `[state][gear]` booleans."""
        return np.array([[gear in by_gear for gear in range(len(self.labels.gears))] for by_gear in self.rows])

    def typical(self) -> Bandit:
        """Return the model in the middle of the region."""
        return self.bandit_at(self.region.point([Fraction(1, 2)] * self.region.size))

    def bandit_at(self, point: Point, exact: bool = True) -> Bandit:
        """Return the model at a point: in fractions, or in floats, which is quicker."""
        (distinct, transitions, tables), value = self._distinct, self.region.ring.value
        values = np.array([value(entry, point) for entry in (*distinct, self.discount)], object if exact else float)
        options: dict[str, Any] = {"discount": values[-1], "available": self.available} | self.labels._asdict()
        return Bandit(values[transitions], *values[tables], **options)


def require_size(states: int, gears: int) -> None:
    """Refuse a model that is too large, before any entry is read."""
    if states > MOST_STATES or gears > MOST_GEARS:
        raise TooLargeError(
            f"The model has {states:,} states and {gears:,} gears. With parameters, the limits are {MOST_STATES} and "
            f"{MOST_GEARS}; and a proof is seldom in reach past 50 states."
        )


class Rules:
    """These rules check signs over a region. An error names the entry, and a point at which it is wrong."""

    def __init__(self, region: Region) -> None:
        self._region, self._ring, self._passed = region, region.ring, set[tuple[Ratio, bool]]()

    def check_region(self) -> None:
        """Check that each range is defined and not empty, whatever the earlier parameters are."""
        for axis, (name, (low, high)) in enumerate(zip(self._ring.names, self._region.ranges, strict=True)):
            self.check_divisors(axis)
            if low is not None and high is not None:
                self.require_positive(high - low, f"The width of the range of {quoted(name)}", "It must be positive.")

    def check_divisors(self, known: int) -> None:
        """Check that the divisors in the first so many parameters never vanish."""
        for divisor, place in self._region.reader.divisors.items():
            if max(divisor.parameters) < known:
                self._require_nonzero(divisor, place)

    def _require_nonzero(self, divisor: Ratio, place: str) -> None:
        region = self._region
        middle = region.point([Fraction(1, 2)] * (max(divisor.parameters) + 1))
        signed = -divisor if self._ring.value(divisor, middle) < 0 else divisor
        if (found := self._failure(signed, True)) is not None:
            where = f"may vanish {found}" if isinstance(found, str) else f"vanishes at {region.words(found)}"
            if not isinstance(found, str) and self._ring.value(divisor, found):
                where = f"vanishes between {region.words(middle)} and {region.words(found)}"
            raise ModelError(
                f"{place} divides by {quoted(self._ring.text(divisor.top))}, which {where}. Narrow the ranges."
            )

    def require_positive(self, entry: Ratio, place: str, remedy: str, strict: bool = True) -> None:
        """Refuse an entry that is not positive throughout the region; unless `strict`, zero will do."""
        if isinstance(found := self._failure(entry, strict), str):
            raise ModelError(f"{place} could not be bounded {found}. {remedy} Narrow the ranges.")
        if found is not None:
            raise ModelError(f"{place} is {self._at(entry, found)}. {remedy}")

    def _at(self, entry: Ratio, point: Point) -> str:
        return f"{self._ring.value(entry, point)}" + (f" at {self._region.words(point)}" if entry.parameters else "")

    def _failure(self, entry: Ratio, strict: bool) -> Point | str | None:
        """Return a point at which a sign is wrong; or words for where it is in doubt."""
        if (constant := entry.constant) is not None:
            return None if constant > 0 or (constant == 0 and not strict) else ()
        if (entry, strict) in self._passed:
            return None
        top: Poly = self._region.with_positive_bottom(entry)[0]
        found = prove_sign(self._region, top, (), strict, HALVINGS_FOR_RULES)
        if not isinstance(found, Doubt):
            self._passed.add((entry, strict))
            return None
        region = self._region.first(max(entry.parameters) + 1)  # the later ranges may not have been checked yet
        return failing_point(region, top, found, strict) or region.about(found.box)

    def check_discount(self, discount: Ratio) -> None:
        """Check that a discount is between 0 and 1 throughout, or is 1."""
        remedy = "It must be above 0 and below 1 throughout, or be 1 for the long-run average."
        self.require_positive(discount, "The discount", remedy)
        if discount.constant != 1:
            self.require_positive(self._ring.number(1) - discount, "1 less the discount", remedy)

    def admit(self, labels: Labels, discount: Ratio, rows: list[dict[int, Row]], clock: Ratio | None = None) -> Entries:
        """Apply every rule to entries that have been read."""
        self.check_divisors(self._region.size)
        self.check_discount(discount)
        admitted = [self._admit_state(labels, state, by_gear) for state, by_gear in enumerate(rows)]
        return Entries(self._region, labels, discount, admitted, clock)

    def _admit_state(self, labels: Labels, state: int, rows: dict[int, Row]) -> dict[int, Row]:
        if not rows:
            raise ModelError(f"State {quoted(labels.states[state])} has no gear. Keep one.")
        rows = {gear: self._admit_row(labels, state, gear, row) for gear, row in sorted(rows.items())}
        if all(row == rows[min(rows)] for row in rows.values()):
            return {min(rows): rows[min(rows)]}
        for lower, upper in pairwise(rows):
            place = f"The resource of {labels.place(state, upper)}, less that of gear {quoted(labels.gears[lower])},"
            self.require_positive(rows[upper].resource - rows[lower].resource, place, "It must increase with the gear.")
        return rows

    def _admit_row(self, labels: Labels, state: int, gear: int, row: Row) -> Row:
        place, chances = labels.place(state, gear), {to: chance for to, chance in sorted(row.next.items()) if chance}
        self.require_positive(row.resource, f"The resource of {place}", "It must not be negative.", strict=False)
        for to, chance in chances.items():
            name = f"The probability from {place} to state {quoted(labels.states[to])}"
            self.require_positive(chance, name, "Give one from 0 to 1, or narrow the ranges.", strict=False)
        total = self._ring.total(chances.values())
        if total.constant is None or abs(total.constant - 1) > ROW_SUM_TOLERANCE:
            point = next(point for point in self._some_points() if self._ring.value(total, point) != 1)
            raise ModelError(f"The probabilities of {place} sum to {self._at(total, point)}, not 1. Correct them.")
        return row._replace(next={to: chance / total for to, chance in chances.items()})

    def _some_points(self) -> Iterable[Point]:
        rng = np.random.default_rng(0)
        for parts in range(2, 10**6):
            yield self._region.point([Fraction(int(k), parts) for k in rng.integers(1, parts, self._region.size)])
