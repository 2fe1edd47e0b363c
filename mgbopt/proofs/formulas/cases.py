"""The cases of an entry of the index: each value that it can take, with the signs under which it does."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

from mgbopt.proofs.algebra.implications import Conjunction, Implications
from mgbopt.proofs.algebra.polynomials import ExplosionError, Ratio
from mgbopt.proofs.model.equations import Equations, Line, Policy
from mgbopt.proofs.search.ledger import Sign, Signs, line_name, policy_name

Value = Ratio | float  # a float is infinite
_MOST_WAYS = 64


class Outcome(NamedTuple):
    """The index has this value where the signs hold, which make the policy optimal at its line's price or an end."""

    value: Value
    policy: Policy
    line: Line | None
    signs: list[Sign]

    def written(self, equations: Equations, trees: dict[str, Any]) -> dict[str, Any]:
        """Return the outcome as a certificate holds it, with the proofs of its signs."""
        line = {} if self.line is None else {"line": line_name(self.line)}
        value = str(self.value) if isinstance(self.value, float) else equations.ring.ratio_text(*self._parts(equations))
        value = str(equations.lowest_price) if self.line is None and isinstance(self.value, Ratio) else value
        return {"index": value, "policy": policy_name(self.policy), **line, "signs": trees}

    def _parts(self, equations: Equations) -> tuple[Any, Any]:
        assert isinstance(self.value, Ratio)
        return equations.region.with_positive_bottom(self.value)


class Case(NamedTuple):
    """An outcome holds under these conditions."""

    outcome: Outcome
    conditions: Conjunction


class Outcomes:
    """`Outcomes` lists the signs that make each outcome, apart from those that are `known` throughout the region."""

    def __init__(self, equations: Equations, implications: Implications, known: set[str], is_loose: bool) -> None:
        self._equations, self._implications, self._known = equations, implications, known
        self._is_loose = is_loose
        self._signs, self._lowest = Signs(equations), equations.lowest_price

    def of_step(self, policy: Policy, step: Line) -> Iterator[Outcome]:
        """Yield the ways in which a step's price is the index."""
        signs, lines = self._signs, self._equations.lines_from(policy)
        needed = [signs.trait(policy, step, "falls"), *signs.limit(policy, step)]
        needed += [] if self._lowest is None else [signs.at_price(policy, step, self._lowest, True)]
        for chosen in _product([self._ways_at_step(policy, line, step) for line in lines if line != step]):
            yield self._outcome(self._equations.index_from(policy, step), policy, step, needed + chosen)

    def _ways_at_step(self, policy: Policy, line: Line, step: Line) -> list[list[Sign]]:
        strict, weak = (self._signs.after(policy, line, step, is_strict) for is_strict in (True, False))
        if strict.name in self._known or not self._is_loose:
            return [[strict if strict.name in self._known else weak]]
        trait = "falls" if line[2] < line[1] else "does not rise"
        return self._ways(strict, weak, self._signs.trait(policy, line, trait))

    def of_end(self, policy: Policy, is_last: bool) -> Iterator[Outcome]:
        """Yield the ways in which a policy alone is optimal at the highest prices, or at the lowest."""
        lowest = -math.inf if self._lowest is None else self._equations.ring.number(self._lowest)
        ways = [self._ways_at_end(policy, line, is_last) for line in self._equations.lines_from(policy)]
        for chosen in _product(ways):
            yield self._outcome(math.inf if is_last else lowest, policy, None, chosen)

    def _ways_at_end(self, policy: Policy, line: Line, is_last: bool) -> list[list[Sign]]:
        trait = partial(self._signs.trait, policy, line)
        if is_last or self._lowest is None:
            words = ("rises", "does not fall") if is_last else ("falls", "does not rise")
            strict, weak, decider = trait(words[0]), trait(words[1]), trait("costs")
        else:
            strict, weak = (self._signs.at_price(policy, line, self._lowest, x) for x in (True, False))
            decider = trait("rises")
        return self._ways(strict, weak, decider)

    def _ways(self, strict: Sign, weak: Sign, decider: Sign) -> list[list[Sign]]:
        """Return the ways in which something is positive; or else is zero, and another sign decides."""
        if self._always(strict) or not self._implications.ways(decider.make(), decider.strict):
            return [[strict]]
        return [[weak, decider]] if self._always(decider) or not strict.make() else [[strict], [weak, decider]]

    def _always(self, sign: Sign) -> bool:
        return sign.name in self._known or self._implications.proof((), sign.make(), sign.strict) is not None

    def _outcome(self, value: Value, policy: Policy, line: Line | None, signs: list[Sign]) -> Outcome:
        needed = [*self._signs.denominators(policy), *self._chances(policy), *signs]
        return Outcome(value, policy, line, [sign for sign in needed if sign.name not in self._known])

    def _chances(self, policy: Policy) -> list[Sign]:
        """Return the moves that give a policy one closed class, at discount 1: sure ones, if there are enough."""
        equations, used = self._equations, list[Sign]()

        def is_possible(must_be_sure: bool, *move: int) -> bool:
            if is_used := not must_be_sure or self._always(self._signs.chance(*move)):
                used.append(self._signs.chance(*move))
            return is_used

        reference = equations.reference(policy)
        for must_be_sure in (True, False) if equations.entries.is_average and reference is not None else ():
            used.clear()
            if equations.all_lead_to(policy, reference or 0, partial(is_possible, must_be_sure)):
                break
        return used


def cases_of(outcomes: list[Outcome], implications: Implications, is_continuous: bool) -> list[Case]:
    """Return the outcomes with their fewest conditions, the commonest first. Those that are shown to be needless go."""
    cases = []
    for outcome in outcomes:
        ways = [implications.ways(sign.make(), sign.strict) for sign in outcome.signs]
        for conditions in _product(ways):
            # One that holds only on a border is needless if the index is continuous where a price gives it.
            is_closed = is_continuous and outcome.line is not None
            inside = tuple(dict.fromkeys(x._replace(strict=x.strict or is_closed) for x in conditions))
            if not implications.is_empty(inside):
                cases.append(Case(outcome, implications.fewest(conditions)))
    cases.sort(key=lambda case: (-implications.share(case.conditions), len(case.conditions)))
    kept: list[Case] = []
    for case in cases:
        alike = (other.conditions for other in kept if other.outcome.value == case.outcome.value)
        if not any(all(implications.implies(case.conditions, x) for x in wider) for wider in alike):
            kept.append(case)
    return kept


def with_proofs(case: Case, equations: Equations, implications: Implications) -> tuple[Case, dict[str, Any]]:
    """Return a case, and its part of a certificate. A sign that is not shown to follow joins the conditions."""
    conditions, trees, ring = case.conditions, {}, equations.ring
    for sign in case.outcome.signs:
        poly = sign.make()
        if (tree := implications.proof(conditions, poly, sign.strict)) is None:
            ways = implications.ways(poly, sign.strict)
            likeliest = max(ways, key=lambda way: implications.share((*conditions, *way)), default=())
            conditions = tuple(dict.fromkeys((*conditions, *likeliest)))
        if tree is None and (tree := implications.proof(conditions, poly, sign.strict)) is None:
            is_strict = sign.strict or equations.region.has_limit
            conditions += (implications.condition(equations.region.terms(poly)[0], is_strict),)
            tree = implications.proof(conditions, poly, sign.strict)
        trees[sign.name] = tree
    where = [f"{ring.text(condition.poly)} {'>' if condition.strict else '>='} 0" for condition in conditions]
    return case._replace(conditions=conditions), case.outcome.written(equations, trees) | {"where": where}


def _product(ways: list[Any]) -> Iterator[list[Any]]:
    """Yield each choice of one way from every list, joined into one list."""
    if math.prod(map(len, ways)) > _MOST_WAYS:
        raise ExplosionError(f"a case has over {_MOST_WAYS} borders")
    return ([part for way in chosen for part in way] for chosen in product(*ways))
