"""A policy's values as polynomials, and the lines that compare its gears. `checker.py` explains the words.

Each state's equations are multiplied through by its *multiplier*, which clears their denominators. Values are measured
from a reference state's, beside a gain a period, so the same equations serve every discount.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from fractions import Fraction
from functools import cache, reduce
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

from mgbopt.bandit.arguments import read_lowest_price
from mgbopt.proofs.algebra.polynomials import Poly, Ratio, times
from mgbopt.proofs.model.entries import Entries
from mgbopt.support.clock import check_time

Policy: TypeAlias = tuple[int, ...]
Line: TypeAlias = tuple[int, int, int]  # a state, and the gears from and to which it moves
COST, RESOURCE = range(2)


class Scaled(NamedTuple):
    """A row, times its state's multiplier. The chances are discounted."""

    charges: tuple[Poly, Poly]
    next: dict[int, Poly]


class Values(NamedTuple):
    """`Values` holds a policy's values of cost or of resource, over a denominator that is positive in the middle of the
    region.
    """

    denominator: Poly
    gain: Poly
    values: list[Poly]


class Equations:
    """One model's equations, for a claim about the prices above `lowest_price`, or all. Each policy is solved once."""

    def __init__(self, entries: Entries, lowest_price: Fraction | None = None) -> None:
        self.lowest_price = lowest_price
        self.entries, self.region, self.ring = entries, entries.region, entries.region.ring
        self.top: Policy = tuple(map(max, entries.rows))
        self.bottom: Policy = tuple(map(min, entries.rows))
        self.multipliers: list[Poly] = []
        self.rows: list[dict[int, Scaled]] = []
        for by_gear in entries.rows:
            ratios = {
                gear: [*row[:2], *(entries.discount * p for p in row.next.values())] for gear, row in by_gear.items()
            }
            common = reduce(_least_multiple, (ratio.bottom for row in ratios.values() for ratio in row))
            self.multipliers.append(multiplier := common * self.region.sign_inside(common))
            scaled = {gear: [times(r.top, multiplier / r.bottom) for r in row] for gear, row in ratios.items()}
            onward = {gear: dict(zip(by_gear[gear].next, row[2:], strict=True)) for gear, row in scaled.items()}
            self.rows.append({gear: Scaled((row[0], row[1]), onward[gear]) for gear, row in scaled.items()})
        self.solution, self.line, self.price = cache(self._solve), cache(self._line), cache(self._price)

    def __reduce__(self) -> tuple[Any, ...]:
        return Equations, (self.entries, self.lowest_price)

    def lines_from(self, policy: Policy) -> list[Line]:
        """Return the lines from the policy's gear to each other gear."""
        return [(state, gear, to) for state, gear in enumerate(policy) for to in self.rows[state] if to != gear]

    def adjacent_lines(self) -> list[Line]:
        """Return the lines from each gear to the next lower one."""
        return [(state, upper, lower) for state, by_gear in enumerate(self.rows) for lower, upper in pairwise(by_gear)]

    def all_lead_to(self, policy: Policy | None, target: int, is_possible: Callable[[int, int, int], bool]) -> bool:
        """Return whether every state leads to one: under a policy, or else under all.

        It asks of (state, gear, next state).
        """
        left = {state: list(by_gear) if policy is None else [policy[state]] for state, by_gear in enumerate(self.rows)}
        reached = [target]
        del left[target]
        for to in reached:
            for state, gears in list(left.items()):
                gears[:] = [k for k in gears if not (to in self.rows[state][k].next and is_possible(state, k, to))]
                if not gears:
                    reached.append(state)
                    del left[state]
        return not left

    def reference(self, policy: Policy) -> int | None:
        """Return a state that many lead to. At discount 1, all must; so None if there are several closed classes."""
        rows = [self.rows[state][gear].next for state, gear in enumerate(policy)]
        states = sorted(range(len(policy)), key=lambda to: -sum(to in row for row in rows))
        if not self.entries.is_average:
            return states[0]
        return next((to for to in states if self.all_lead_to(policy, to, lambda *_: True)), None)

    def _solve(self, policy: Policy) -> tuple[Values, Values] | None:
        if (reference := self.reference(policy)) is None:
            return None
        count, rows = len(policy), {}
        for state, gear in enumerate(policy):  # the gain takes the reference state's column; the charges follow
            (charges, chances), multiplier = self.rows[state][gear], self.multipliers[state]
            row = {to: -chance for to, chance in chances.items()}
            row[state] = row.get(state, 0) + multiplier
            rows[state] = _primitive(row | {reference: multiplier, count: charges[0], count + 1: charges[1]})
        upper = list(_eliminated(rows, reference))
        return self._substituted(upper, reference, count), self._substituted(upper, reference, count + 1)

    def _substituted(self, upper: list[tuple[int, dict[int, Poly]]], reference: int, column: int) -> Values:
        bottom, tops = self.ring.one, dict[int, Poly]()
        for state, row in reversed(upper):
            check_time()
            known = self._sum((row[k], tops[k]) for k in row if k in tops)
            top = times(row.get(column, self.ring.zero), bottom) - known
            value = Ratio(top, row[state])
            if not value.bottom.is_one():
                bottom = times(bottom, value.bottom)
                tops = {k: times(numerator, value.bottom) for k, numerator in tops.items()}
            tops[state] = value.top
        sign = self.region.sign_inside(bottom)
        values = [self.ring.zero if state == reference else sign * tops[state] for state in range(len(tops))]
        return Values(sign * bottom, sign * tops[reference], values)

    def _sum(self, products: Iterable[tuple[Poly, Poly]]) -> Poly:
        return sum((times(*pair) for pair in products), self.ring.zero)

    def values(self, policy: Policy, table: int) -> Values:
        """Return the values of a policy that has a solution."""
        solution = self.solution(policy)
        assert solution is not None
        return solution[table]

    def _line(self, policy: Policy, line: Line, table: int) -> Poly:
        """Return a line's intercept or its slope, times the state's multiplier and the values' denominator."""
        (bottom, _, values), old, new = self.values(policy, table), *(self.rows[line[0]][gear] for gear in line[1:])
        gaps = ((new.next.get(to, 0) - old.next.get(to, 0), values[to]) for to in new.next.keys() | old.next.keys())
        return self._sum([(new.charges[table] - old.charges[table], bottom), *gaps])

    def height(self, policy: Policy, line: Line, step: Line) -> Poly:
        """Return a positive multiple of a line, at the price of a step that falls."""
        of_line, its = ([self.line(policy, each, table) for table in (COST, RESOURCE)] for each in (line, step))
        return times(its[COST], of_line[RESOURCE]) - times(of_line[COST], its[RESOURCE])

    def at_price(self, policy: Policy, line: Line, price: Fraction) -> Poly:
        """Return a line at a given price, times the denominators of the policy's values."""
        cost = times(self.line(policy, line, COST), self.values(policy, RESOURCE).denominator)
        resource = times(self.line(policy, line, RESOURCE), self.values(policy, COST).denominator)
        return price.denominator * cost + price.numerator * resource

    def _price(self, policy: Policy, step: Line) -> tuple[Ratio, Poly]:
        """Return where a line is zero, and the factor that was cancelled from its top and its positive bottom."""
        scales = [self.values(policy, table).denominator for table in (RESOURCE, COST)]
        scales = [self.ring.one] * 2 if scales[0] == scales[1] else scales
        top, bottom = (times(self.line(policy, step, table), scales[table]) for table in (COST, RESOURCE))
        price = Ratio(top, -bottom)
        return price, -bottom / self.region.with_positive_bottom(price)[1]

    def index_from(self, policy: Policy, step: Line) -> Ratio | float:
        """Return the index that a step gives: its price; or the limit of that as ε goes to 0, which may be infinite."""
        price, region = self.price(policy, step)[0], self.region
        if not (region.has_limit and price):
            return price
        above, below = (min(powers[-1] for powers in part.monoms()) for part in (price.top, price.bottom))
        if above < below:
            return region.sign_inside(price.top) * region.sign_inside(price.bottom) * math.inf
        return (
            Ratio(region.terms(price.top)[0], region.terms(price.bottom)[0]) if above == below else self.ring.number(0)
        )


def exact_lowest_price(given: Any) -> Fraction | None:
    """Return a user's `lowest_price` as a fraction; None if all prices count."""
    return price if isinstance(price := read_lowest_price(given), Fraction) else None


def after(policy: Policy, step: Line) -> Policy:
    """Return the policy that a step leads to."""
    return (*policy[: step[0]], step[2], *policy[step[0] + 1 :])


def _least_multiple(first: Poly, second: Poly) -> Poly:
    return times(first, second / first.gcd(second))


def _primitive(row: dict[int, Poly]) -> dict[int, Poly]:
    """Return a row without its zeros, and without the factor that its entries share."""
    row = {column: entry for column, entry in row.items() if not entry.is_zero()}
    common, *others = sorted(row.values(), key=len)
    for entry in others:
        common = common if common.is_one() else common.gcd(entry)
    return row if common.is_one() else {column: entry / common for column, entry in row.items()}


def _eliminated(rows: dict[int, dict[int, Poly]], last: int) -> Iterator[tuple[int, dict[int, Poly]]]:
    """Eliminate without fractions. Return each pivot's state and row, in an order that makes little fill."""
    while rows:
        check_time()
        readers = {state: [other for other, row in rows.items() if state in row and other != state] for state in rows}
        state = min(rows, key=lambda k: (k == last, len(readers[k]) * (len(rows[k]) - 1), len(rows[k].get(k, ()))))
        yield state, (pivot_row := rows.pop(state))
        for other in readers[state]:
            row = {column: times(pivot_row[state], entry) for column, entry in rows[other].items()}
            for column, entry in pivot_row.items():
                row[column] = row.get(column, 0) - times(rows[other][state], entry)
            rows[other] = _primitive(row)
