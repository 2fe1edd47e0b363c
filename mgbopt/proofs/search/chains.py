"""The policies that the optimal path can pass through on one box, by either of the checker's two rules.

Exact values at a few points suggest the steps, and spare the signs that cannot hold. Only proved signs count.
"""

from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np

from mgbopt.proofs.algebra.polynomials import ExplosionError
from mgbopt.proofs.algebra.region import Box, simplest_between
from mgbopt.proofs.algebra.signs import Tree
from mgbopt.proofs.model.equations import COST, RESOURCE, Equations, Line, Policy, after
from mgbopt.proofs.search.ledger import TRAITS, Ledger, line_name, policy_name
from mgbopt.proofs.search.sampling import solved_at
from mgbopt.support.clock import check_time
from mgbopt.support.display import listing, quoted

_POINTS = 3
_FEW_PARAMETERS = 3  # with no more, a smaller box is a better remedy than more policies
_MOST_POLICIES = 5000
_EARLIER_STARTS = 3
_EPSILON = Fraction(1, 2**64)


class Chains(NamedTuple):
    """A proof for one box. Its first policy starts every chain. That is at the price `start`, or at -inf.

    All policies lead to the `reference` state, if there is one. `ties` are the lines that may be zero with a step.
    """

    rule: str
    steps: dict[Policy, list[Line]]
    signs: dict[str, tuple[Box, Tree]]
    reference: int | None = None
    start: Fraction | None = None
    ties: dict[Policy, list[Line]] | None = None


class ObstacleError(Exception):
    """What a rule could not show. If it `is_everywhere`, no smaller box will help."""

    def __init__(self, message: str, is_everywhere: bool = False) -> None:
        super().__init__(message)
        self.is_everywhere = is_everywhere


class ClassesError(ObstacleError):
    """A policy may have several closed classes, which a discount below 1 would make harmless."""


class OrdersError(ObstacleError):
    """The states change gear in too many different orders."""


class Attempt:
    """`Attempt` is an attempt to prove the claim on the ledger's box.

    Args:
        equations: the model's.
        ledger: its signs.
        in_family: whether a policy may be used.
        is_strict: whether every gear must be used in turn, from the top one down.
    """

    def __init__(self, equations: Equations, ledger: Ledger, in_family: Callable[[Policy], bool], is_strict: bool):
        self._equations, self._ledger, self._in_family, self._is_strict = equations, ledger, in_family, is_strict
        region, self._adjacent = equations.region, equations.adjacent_lines()
        count = _POINTS * (1 if region.size <= _FEW_PARAMETERS else region.size // 2)
        shares = np.random.default_rng(len(ledger.box)).integers(1, 17, (count, region.size)).tolist()
        sides = region.sides(ledger.box)
        scaled = (zip(point_shares, sides, strict=True) for point_shares in shares)
        self._points = [region.point([a + (b - a) * Fraction(k, 17) for k, (a, b) in point]) for point in scaled]
        self._points = [(*point, _EPSILON) for point in self._points] if region.has_limit else self._points
        self._at_points = cache(self._evaluate)
        pairs, gears = len(self._adjacent), len(equations.entries.labels.gears)
        self._most = 8 * (gears - 1) * pairs + 8 if region.size <= _FEW_PARAMETERS else _MOST_POLICIES
        self._steps: dict[Policy, list[Line]] = {}
        self._ties: dict[Policy, list[Line]] = {}
        self._first, self._start_price = equations.top, cast(Fraction | None, None)

    def by_pcl(self) -> Chains:
        """Prove the rule "pcl", the paper's conditions along the chains. Raises `ObstacleError`."""
        self._start()
        steps, is_average = self._steps, self._equations.entries.is_average
        self._grow(self._equations.top, self._pcl_steps)
        reference = self._ledger.always_reached() if is_average else None
        is_strict = is_average and reference is None
        while True:
            late = [(policy, line) for policy in steps for line in self._next_steps(policy)]
            early = [
                (policy, line) for policy, line in late if not self._is_after(policy, line, steps[policy], is_strict)
            ]
            if not early:
                return Chains("pcl", steps, self._ledger.used, reference)
            for policy, line in early:
                if line[1] != policy[line[0]] or not self._in_family(after(policy, line)):
                    raise self._obstacle(policy, line, "may be due before every step that is allowed")
                steps[policy].append(line)
                self._require_limit(policy, line)
                self._grow(after(policy, line), self._pcl_steps)

    def rules(self) -> Iterator[Callable[[], Chains]]:
        """Yield the ways to prove the box. Each raises `ObstacleError` if it fails, and the likeliest is the last."""
        yield from (self.by_pcl, self.by_path)
        if (lowest := self._equations.lowest_price) is not None:
            yield from (partial(self.by_path, start) for start in (*self._earlier_starts(lowest), lowest))

    def by_path(self, start: Fraction | None = None) -> Chains:
        """Prove the rule "path", for all prices or from this one up. Raises `ObstacleError`."""
        self._start(start is None)
        is_top = self._is_strict and start is None
        self._first, self._start_price = self._equations.top if is_top else self._first_policy(start), start
        self._require_usable(self._first)
        self._require_first(self._first, start)
        self._grow(self._first, self._path_steps)
        while lost := [(policy, x) for policy, ties in self._ties.items() for x in ties if self._is_lost(policy, x)]:
            for policy, line in lost:
                self._ties[policy].remove(line)
                self._add_step(policy, line, self._steps[policy])
                self._require_limit(policy, line)
                self._grow(after(policy, line), self._path_steps)
        self._require_end()
        has_ties = self._equations.entries.is_average and any(self._ties.values())
        reference = self._ledger.always_reached() if has_ties else None
        return Chains("path", self._steps, self._ledger.used, reference, start, self._ties)

    def _require_first(self, first: Policy, start: Fraction | None) -> None:
        ledger = self._ledger
        for line in self._equations.lines_from(first):
            if start is None:
                if not (ledger.has(first, line, "falls") or ledger.has(first, line, "does not rise", "costs")):
                    raise self._obstacle(first, line, "may be better as the price goes to -inf")
                continue
            loses = partial(ledger.signs.at_price, first, line, start)
            if ledger.holds(loses(True)):
                continue
            if not ledger.all_hold([loses(False), ledger.signs.trait(first, line, "rises")]):
                raise self._obstacle(first, line, f"may be better just above the price {start}")

    def _require_end(self) -> None:
        """Show that the chains reach the lowest policy, if the claim needs that or it can be shown."""
        ledger, bottom = self._ledger, self._equations.bottom
        for policy, steps in self._steps.items():
            if policy != bottom and not any(self._has(policy, step, "falls") for step in steps):
                rising = (ledger.signs.trait(bottom, line, "rises") for line in self._equations.lines_from(bottom))
                if bottom in self._steps and ledger.all_hold(rising):
                    return
                if self._is_strict:
                    raise ObstacleError(f"the policy ({listing(policy, 24)}) may stay optimal at every higher price")

    def _earlier_starts(self, lowest: Fraction) -> list[Fraction]:
        """Return prices between the last breakpoints below the lowest price, for a box in which one crosses that."""
        solved = solved_at(self._equations.entries, self._points[0], False)
        prices = [] if solved is None else [Fraction(price) for price in solved[1].breakpoints.tolist()]
        ends = [min([*prices, lowest]) - 2 * (1 + abs(lowest)), *prices, max([*prices, lowest]) + 1]
        starts = (simplest_between(low + (high - low) / 3, high - (high - low) / 3) for low, high in pairwise(ends))
        return [start for start in starts if start < lowest][-_EARLIER_STARTS:]

    def _start(self, has_top: bool = True) -> None:
        self._steps, self._ties = {}, {}
        self._ledger.start(self._ledger.box)
        for policy in (self._equations.bottom, self._equations.top)[: 1 + has_top] if self._is_strict else ():
            if self._equations.reference(policy) is None:
                raise ClassesError(f"the policy ({listing(policy, 24)}) has several closed classes", True)

    def _grow(self, first: Policy, steps_of: Callable[[Policy], list[Line]]) -> None:
        waiting = [first]
        while waiting:
            check_time()
            if (policy := waiting.pop()) in self._steps:
                continue
            if len(self._steps) >= self._most:
                raise OrdersError(
                    f"the order of the states varies so much that over {self._most:,} policies are needed"
                )
            self._require_usable(policy)
            self._steps[policy] = steps_of(policy)
            for step in self._steps[policy]:
                self._require_limit(policy, step)
                waiting.append(after(policy, step))

    def _require_limit(self, policy: Policy, step: Line) -> None:
        if self._equations.line(policy, step, RESOURCE).is_zero():
            raise self._obstacle(policy, step, "may make no difference")
        signs = self._ledger.signs.limit(policy, step)
        if (len(signs) > 1 and self._is_strict) or not self._ledger.all_hold(signs):
            raise self._obstacle(policy, step, "may pay only at an infinite price")

    def _require_usable(self, policy: Policy) -> None:
        name = f"the policy ({listing(policy, 24)})"
        if not self._in_family(policy):
            raise ObstacleError(f"{name} is not in the family")
        if self._equations.solution(policy) is None:
            raise ClassesError(f"{name} has several closed classes")
        if not self._ledger.is_regular(policy):
            raise ClassesError(f"the values of {name} may not exist, as when it has several closed classes")

    def _pcl_steps(self, policy: Policy) -> list[Line]:
        for line in self._adjacent:
            if not self._ledger.has(policy, line, "falls"):
                raise self._obstacle(policy, line, "may not save resource")
        downward = (line for line in self._adjacent if line[1] == policy[line[0]])
        allowed = [line for line in downward if self._in_family(after(policy, line))]
        if policy != self._equations.bottom and not allowed:
            raise ObstacleError(f"the policy ({listing(policy, 24)}) has no downshift within the family")
        return self._earliest(policy, allowed)

    def _next_steps(self, policy: Policy) -> Iterator[Line]:
        leaving = self._steps[policy]
        later = dict.fromkeys(line for step in leaving for line in self._steps[after(policy, step)])
        return (line for line in later if line not in leaving)

    def _path_steps(self, policy: Policy) -> list[Line]:
        lines = self._equations.lines_from(policy)
        steps = self._earliest(policy, [line for line in lines if self._is_allowed(policy, line)], lines)
        for line in sorted(lines, key=partial(self._rank, policy)):
            if line in steps or self._rises_at_zero(policy, line, steps):
                continue
            if self._may_tie(policy, line) and self._is_after(policy, line, steps, False):
                self._ties.setdefault(policy, []).append(line)
            elif self._is_allowed(policy, line) or not self._is_harmless(policy, line, steps):
                self._add_step(policy, line, steps)
        return steps

    def _rank(self, policy: Policy, line: Line) -> Any:
        """Return a key that puts the likeliest steps first, so that the other lines can be compared with them."""
        prices = self._prices(policy, line)
        return not self._is_allowed(policy, line), min((x for x in prices if x is not None), default=0)

    def _prices(self, policy: Policy, line: Line) -> list[Any]:
        """Return a line's price at each point; None where it does not fall."""
        numbers = zip(*(self._at_points(policy, line, table) for table in (COST, RESOURCE)), strict=True)
        return [cost / -slope if slope < 0 else None for cost, slope in numbers]

    def _has(self, policy: Policy, line: Line, *traits: str) -> bool:
        """Return whether a line has some signs. The points spare a proof where they say no."""
        for table, sign, strict in map(TRAITS.__getitem__, traits):
            least = min(sign * value for value in self._at_points(policy, line, table))
            if least < 0 or (least == 0 and strict):
                return False
        return self._ledger.has(policy, line, *traits)

    def _is_dear(self, policy: Policy) -> bool:
        """Return whether a policy is reached only at prices from 0 up."""
        first, start = self._first, self._start_price
        if policy == first or (start is not None and start >= 0):
            return policy != first
        return self._ledger.all_hold(self._ledger.signs.trait(first, x, "does not save") for x in self._steps[first])

    def _has_by_intercept(self, policy: Policy, line: Line, trait: str) -> bool:
        is_likely = all(TRAITS[trait][1] * value > 0 for value in self._at_points(policy, line, COST))
        return is_likely and self._is_dear(policy) and self._ledger.has(policy, line, trait)

    def _rises_at_zero(self, policy: Policy, line: Line, steps: list[Line]) -> bool:
        if self._has(policy, line, "rises") or self._has(policy, line, "does not fall", "costs"):
            return True
        if self._has_by_intercept(policy, line, "saves") or self._is_after(policy, line, steps, True):
            return True
        others = [other for other in self._equations.lines_from(policy) if other != line and other not in steps]
        return self._is_after(policy, line, others, True)

    def _is_harmless(self, policy: Policy, line: Line, steps: list[Line]) -> bool:
        """Return whether a weaker reason holds, or two cover the box: the last resort where halving cannot pass."""
        signs, region = self._ledger.signs, self._equations.region
        is_loose = line[2] > line[1] and not (self._is_strict or self._equations.entries.is_average)
        if is_loose and self._is_after(policy, line, steps, False):
            return True
        if region.has_limit or not 1 < region.size <= _FEW_PARAMETERS + 1:
            return False
        reasons = [signs.trait(policy, line, word) for word in ("rises", "saves")[: 1 + self._is_dear(policy)]]
        reasons += [signs.after(policy, line, x, True) for x in self._equations.lines_from(policy) if x != line]
        reasons += [signs.after(policy, line, step, False) for step in steps if is_loose]
        return self._ledger.either(f"{policy_name(policy)}: {line_name(line)} rises at zero", reasons)

    def _falls_at_zero(self, policy: Policy, line: Line) -> bool:
        return self._has(policy, line, "falls") or self._has_by_intercept(policy, line, "costs")

    def _may_tie(self, policy: Policy, line: Line) -> bool:
        """Return whether a line may be left out where it ties with a step."""
        if line[2] > line[1] or (self._equations.entries.is_average and self._ledger.always_reached() is None):
            return False
        return self._falls_at_zero(policy, line)

    def _is_lost(self, policy: Policy, tie: Line) -> bool:
        """Return whether a line that ties with a step may be left behind when that step is taken."""
        for successor in (after(policy, step) for step in self._steps[policy]):
            line = (tie[0], successor[tie[0]], tie[2])
            if not (line[1] <= line[2] or line in self._steps[successor] or self._falls_at_zero(successor, line)):
                return True
        return not self._falls_at_zero(policy, tie)

    def _is_allowed(self, policy: Policy, line: Line) -> bool:
        is_downshift = line in self._adjacent if self._is_strict else line[2] < line[1]
        return is_downshift and self._in_family(after(policy, line))

    def _add_step(self, policy: Policy, line: Line, steps: list[Line]) -> None:
        if not self._is_allowed(policy, line):
            raise self._obstacle(policy, line, "could not be ruled out as the next change")
        if policy == self._first and len(self._steps) > 1 and not self._has(policy, line, "does not save"):
            raise self._obstacle(policy, line, "may tie with another change")  # later signs may count on that one
        steps.append(line)

    def _earliest(self, policy: Policy, lines: list[Line], rivals: Sequence[Line] = ()) -> list[Line]:
        """Return the lines that are the first to reach zero at some points, where no rival is negative by then."""
        if len(lines) == 1 and max(self._at_points(policy, lines[0], RESOURCE)) < 0:
            return list(lines)
        found, prices = [], {line: self._prices(policy, line) for line in lines}
        for k in range(len(self._points)):
            price, line = min(((x[k], line) for line, x in prices.items() if x[k] is not None), default=(0, None))
            at_points = partial(self._at_points, policy)
            if line and all(at_points(x, COST)[k] + price * at_points(x, RESOURCE)[k] >= 0 for x in rivals):
                found.append(line)
        return list(dict.fromkeys(found))

    def _is_after(self, policy: Policy, line: Line, steps: list[Line], strict: bool) -> bool:
        def is_likely(step: Line) -> bool:
            numbers = (self._at_points(policy, each, table) for each in (line, step) for table in (COST, RESOURCE))
            by_point = zip(*numbers, strict=True)
            least = min(its_cost * slope - cost * its_slope for cost, slope, its_cost, its_slope in by_point)
            return bool(least > 0 or (least == 0 and not strict))

        after_step = partial(self._ledger.signs.after, policy, line)
        try:
            return any(is_likely(step) and self._ledger.holds(after_step(step, strict)) for step in steps)
        except ExplosionError:
            if self._equations.region.size <= _FEW_PARAMETERS:
                raise
            return False  # one more step needs no comparison

    def _first_policy(self, start: Fraction | None) -> Policy:
        """Return the policy that is optimal at the first point, just above a price or as that goes to -inf."""

        def merit(line: Line) -> tuple[Any, Any]:
            cost, resource = (self._at_points(policy, line, table)[0] for table in (COST, RESOURCE))
            if start is None:
                return resource, -cost
            loss = self._equations.at_price(policy, line, start)
            return -self._equations.ring.values(loss, self._points[:1])[0], -resource

        policy = self._equations.top
        for _ in range(self._most):
            if self._equations.solution(policy) is None:
                break
            merits = {line: merit(line) for line in self._equations.lines_from(policy)}
            if max(merits.values(), default=(0, 0)) <= (0, 0):
                break
            policy = after(policy, max(merits, key=merits.__getitem__))
        return policy

    def _evaluate(self, policy: Policy, line: Line, table: int) -> list[Any]:
        return self._equations.ring.values(self._equations.line(policy, line, table), self._points)

    def _obstacle(self, policy: Policy, line: Line, fault: str) -> ObstacleError:
        labels = self._equations.entries.labels
        move = f"going from {labels.place(*line[:2])} to gear {quoted(labels.gears[line[2]])}"
        return ObstacleError(f"under the policy ({listing(policy, 24)}), {move} {fault}")
