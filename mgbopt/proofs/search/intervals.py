"""With one parameter: the verdict on every interval, and at every point between two.

The path at a point depends only on the signs of some polynomials there. It is the same up to their nearest roots.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache, partial
from typing import Any, NamedTuple

from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import our_fault
from mgbopt.proofs.algebra.polynomials import Poly
from mgbopt.proofs.algebra.region import simplest_between
from mgbopt.proofs.algebra.roots import Root, real_roots, sign_at, univariate
from mgbopt.proofs.algebra.signs import Bernstein, Doubt
from mgbopt.proofs.model.equations import COST, RESOURCE, Equations, Line, Policy, after
from mgbopt.proofs.search.sampling import solved_at
from mgbopt.support.clock import check_time

_MOST_TIED_POLICIES = 256


class Cell(NamedTuple):
    """An open interval, or a point if its ends are one. None is an infinite end. `inside` is a fraction in it."""

    low: Root | None
    high: Root | None
    verdict: Verdict
    inside: Fraction | None = None


class _UndecidedError(Exception):
    """At discount 1, only the limit could tell."""


class Cells:
    """`Cells` finds the cells in no fixed order, so that running out of time leaves whole ones. `left` has the gaps."""

    def __init__(self, equations: Equations) -> None:
        self._equations, self._polys = equations, dict[Any, Any]()
        low, high = (None if math.isinf(end) else Root.of(end) for end in equations.region.ends(()))
        self._whole, self._roots = Cell(low, high, Verdict.UNDECIDED), cache(self._find_roots)
        self.left = [self._whole]

    def __iter__(self) -> Iterator[Cell]:
        while self.left:
            gap = self.left[0]
            found = self._at_root(gap.low) if gap.low is gap.high and gap.low else self._within(gap)
            self.left.pop(0)
            if found.low is not gap.low:
                self.left.append(gap._replace(high=found.low))
                self.left += [gap._replace(low=found.low, high=found.low)] if found.low is not found.high else []
            if found.high is not gap.high:
                self.left.append(gap._replace(low=found.high))
                self.left += [gap._replace(low=found.high, high=found.high)] if found.low is not found.high else []
            yield found

    def _within(self, gap: Cell) -> Cell:
        low, high = gap[:2]
        if low and high:
            low.compare(high)
        inside = simplest_between(low.high if low else -math.inf, high.low if high else math.inf)
        here, keys = Root.of(inside), set[Any]()

        def sign(key: Any, make: Callable[[], Poly]) -> int:
            keys.add(key)
            return sign_at(self._poly(key, make)[1], inside)

        verdict = _Walk(self._equations, sign).verdict()
        for root in (root for key in keys for root in self._roots(key)):
            if (side := root.compare(here)) == 0:
                return self._at_root(here)
            low = root if side < 0 and (low is None or low < root) else low
            high = root if side > 0 and (high is None or root < high) else high
        if verdict != Verdict.UNDECIDED and self._at_root(here).verdict not in (verdict, Verdict.UNDECIDED):
            raise our_fault(f"Two exact methods disagree on the verdict at {inside}.")
        return Cell(low, high, verdict, inside)

    def _at_root(self, root: Root) -> Cell:
        if root.poly is None:
            solved = solved_at(self._equations.entries, (root.low,), True, self._equations.lowest_price)
            return Cell(root, root, solved[1].verdict if solved else Verdict.UNDECIDED, root.low)

        def sign(key: Any, make: Callable[[], Poly]) -> int:
            poly = self._poly(key, make)[1]
            for end in filter(None, self._whole[:2]):
                root.compare(end)
            return 0 if any(not root.compare(known) for known in self._roots(key)) else sign_at(poly, root.low)

        return Cell(root, root, _Walk(self._equations, sign).verdict())

    def _poly(self, key: Any, make: Callable[[], Poly]) -> tuple[Poly, Any]:
        if key not in self._polys:
            self._polys[key] = (poly := make()), univariate(self._equations.ring, poly)
        return self._polys[key]

    def _find_roots(self, key: Any) -> list[Root]:
        """Find all the roots in the range, and perhaps others."""
        check_time()
        (poly, single), region = self._polys[key], self._equations.region
        if poly.is_constant() or not isinstance(
            Bernstein(region, poly * region.sign_inside(poly)).prove((), True, 6), Doubt
        ):
            return []
        return real_roots(single)


class _Walk:
    """The path at one point, from the signs that polynomials have there."""

    def __init__(self, equations: Equations, sign: Callable[[Any, Callable[[], Poly]], int]) -> None:
        self._equations, self._sign, self._is_average = equations, sign, equations.entries.is_average
        self._scales = cache(self._denominators)

    def verdict(self) -> Verdict:
        """Return the verdict, by the definitions in the manual."""
        try:
            optimal = list(self._optimal_gears())
        except _UndecidedError:
            return Verdict.UNDECIDED
        verdict = Verdict.INDEXABLE
        for by_gear, gears in zip(self._equations.rows, zip(*optimal, strict=True), strict=True):
            if any(min(earlier) < min(later) for earlier, later in itertools.pairwise(gears)):
                return Verdict.NOT_INDEXABLE
            is_from_top = gears[0] == {max(by_gear)} or self._equations.lowest_price is not None
            is_one_by_one = all(len(between) == 1 for between in gears[::2])
            is_in_turn = is_from_top and gears[-1] == {min(by_gear)} and is_one_by_one
            for before, at, later in zip(gears[::2], gears[1::2], gears[2::2], strict=False):
                is_in_turn &= at == {gear for gear in by_gear if min(later) <= gear <= min(before)}
            verdict = verdict if is_in_turn else Verdict.MONOTONE
        return verdict

    def _optimal_gears(self) -> Iterator[list[set[int]]]:
        """Return each state's optimal gears: below the first breakpoint, at it, above it, and so on."""
        lines_from, policy = self._equations.lines_from, self._equations.top
        while better := [line for line in lines_from(policy) if self._first_merit(policy, line) > (0, 0)]:
            policy = after(policy, better[0])
        while True:
            check_time()
            level = [line for line in lines_from(policy) if self._merit(policy, line) == (0, 0)]
            if level and self._is_average:
                raise _UndecidedError
            yield (before := _gears(policy, level))
            if not (falling := [line for line in lines_from(policy) if self._line(policy, line, RESOURCE) < 0]):
                return
            first = falling[0]
            for line in falling[1:]:
                first = line if self._height(policy, line, first) < 0 else first
            tied = _gears(policy, [line for line in lines_from(policy) if not self._height(policy, line, first)])
            yield tied
            while saving := [
                x for x in lines_from(policy) if x[2] in tied[x[0]] and self._line(policy, x, RESOURCE) < 0
            ]:
                policy = after(policy, saving[0])
            if self._is_average:
                self._require_plain_tie(before, tied, policy)

    def _require_plain_tie(self, before: list[set[int]], tied: list[set[int]], policy: Policy) -> None:
        """Refuse a tie that a discount below 1 might break: one with a gear out of turn, or that allows two closed
        classes.
        """
        if math.prod(map(len, tied)) > _MOST_TIED_POLICIES:
            raise _UndecidedError
        for (old,), tied_gears, new in zip(before, tied, policy, strict=True):
            if min(tied_gears) < min(old, new) or max(tied_gears) > max(old, new):
                raise _UndecidedError
        for other in itertools.product(*tied):
            self._scales(other)

    def _denominators(self, policy: Policy) -> list[int]:
        equations = self._equations

        def is_possible(state: int, gear: int, to: int) -> bool:
            return self._sign((state, gear, to), lambda: equations.rows[state][gear].next[to]) != 0

        if self._is_average and not any(equations.all_lead_to(policy, to, is_possible) for to in range(len(policy))):
            raise _UndecidedError
        return [self._sign((policy, k), lambda k=k: equations.values(policy, k).denominator) for k in (COST, RESOURCE)]  # type: ignore[misc]

    def _line(self, policy: Policy, line: Line, table: int) -> int:
        line_of = partial(self._equations.line, policy, line, table)
        return self._scales(policy)[table] * self._sign((policy, line, table), line_of)

    def _merit(self, policy: Policy, line: Line) -> tuple[int, int]:
        slope = self._line(policy, line, RESOURCE)
        return slope, 0 if slope else -self._line(policy, line, COST)

    def _first_merit(self, policy: Policy, line: Line) -> tuple[int, int]:
        """Return signs that are above (0, 0) if a line's gear is the better one just above the lowest price."""
        if (lowest := self._equations.lowest_price) is None:
            return self._merit(policy, line)
        scale = math.prod(self._scales(policy))
        loss = scale * self._sign((policy, line, "lowest"), lambda: self._equations.at_price(policy, line, lowest))
        return -loss, 0 if loss else -self._line(policy, line, RESOURCE)

    def _height(self, policy: Policy, line: Line, step: Line) -> int:
        found = self._sign((policy, line, step), lambda: self._equations.height(policy, line, step))
        return math.prod(self._scales(policy)) * found


def _gears(policy: Policy, lines: list[Line]) -> list[set[int]]:
    return [{gear, *(line[2] for line in lines if line[0] == state)} for state, gear in enumerate(policy)]
