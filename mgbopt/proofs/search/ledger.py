"""The signs that have been proved, by the names that the checker gives them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from fractions import Fraction
from functools import lru_cache, partial
from itertools import combinations
from typing import NamedTuple

from mgbopt.proofs.algebra.implications import Implications
from mgbopt.proofs.algebra.polynomials import Poly
from mgbopt.proofs.algebra.region import Box
from mgbopt.proofs.algebra.signs import Bernstein, Doubt, Tree, prove_sign
from mgbopt.proofs.model.equations import COST, RESOURCE, Equations, Line, Policy

_WORK_A_SIGN = 4_000_000  # coefficients times halvings
_MOST_HALVINGS = 48
_MOST_KEPT = 4_000_000  # coefficients
TRAITS = {  # of a line: the table, its sign, and whether that is strict
    "falls": (RESOURCE, -1, True),
    "rises": (RESOURCE, 1, True),
    "does not rise": (RESOURCE, -1, False),
    "does not fall": (RESOURCE, 1, False),
    "costs": (COST, 1, True),
    "does not save": (COST, 1, False),
    "saves": (COST, -1, True),
}


def policy_name(policy: Policy) -> str:
    """Return a policy's name, such as "0,1,1"."""
    return ",".join(str(gear) for gear in policy)


def line_name(line: Line) -> str:
    """Return a line's name, such as "2:1>0"."""
    return f"{line[0]}:{line[1]}>{line[2]}"


class Sign(NamedTuple):
    """A sign is the claim that a polynomial, made when needed, is positive; or, unless `strict`, not negative."""

    name: str
    make: Callable[[], Poly]
    strict: bool = True


class Signs:
    """`Signs` holds the signs that can be claimed of a model's policies."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations

    def trait(self, policy: Policy, line: Line, trait: str) -> Sign:
        """Return the claim that a line's slope or intercept has a sign."""
        table, sign, strict = TRAITS[trait]
        return _of_line(policy, line, trait, lambda: sign * self._equations.line(policy, line, table), strict)

    def after(self, policy: Policy, line: Line, step: Line, strict: bool) -> Sign:
        """Return the claim that a line is positive at a step's price; or, unless `strict`, not negative."""
        words = f"is {'after' if strict else 'not before'} {line_name(step)}"
        return _of_line(policy, line, words, partial(self._equations.height, policy, line, step), strict)

    def at_price(self, policy: Policy, line: Line, price: Fraction, strict: bool) -> Sign:
        """Return the claim that a line is positive at a given price; or, unless `strict`, not negative."""
        words = f"is {'positive' if strict else 'not negative'} at {price}"
        return _of_line(policy, line, words, partial(self._equations.at_price, policy, line, price), strict)

    def denominators(self, policy: Policy) -> list[Sign]:
        """Return the claims that the denominators of a policy's values are positive."""
        return [
            Sign(f"{policy_name(policy)}: the {word}'s denominator", partial(getattr, solved, "denominator"))
            for word, solved in zip(("cost", "resource"), self._equations.solution(policy) or (), strict=True)
        ]

    def chance(self, state: int, gear: int, to: int) -> Sign:
        """Return the claim that a move is possible."""
        name = f"the chance of {state}:{gear} to {to} is positive"
        return Sign(name, lambda: self._equations.rows[state][gear].next[to])

    def limit(self, policy: Policy, step: Line) -> list[Sign]:
        """Return the claims that give a step's price a limit as ε goes to 0. Without ε there are none."""
        if not (region := self._equations.region).has_limit:
            return []
        price, limit = self._equations.price(policy, step)[0], self._equations.index_from(policy, step)
        top, bottom = (region.terms(part)[0] for part in region.with_positive_bottom(price))
        signs = [_of_line(policy, step, "has a limit", lambda: bottom, True)]
        if isinstance(limit, float):
            words = f"has a {'positive' if limit > 0 else 'negative'} price"
            signs.append(_of_line(policy, step, words, lambda: top if limit > 0 else -top, True))
        return signs


def _of_line(policy: Policy, line: Line, words: str, make: Callable[[], Poly], strict: bool) -> Sign:
    return Sign(f"{policy_name(policy)}: {line_name(line)} {words}", make, strict)


class Ledger:
    """A ledger keeps the proved signs. One that holds on a box serves every box inside it.

    Attributes:
        box: the one that is being worked on.
        used: the signs that were asked for and hold, each with its box and its proof.
        doubt: where the last that failed did so; `doubted_axes` are the parameters in all that have.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations, self._region, self.signs = equations, equations.region, Signs(equations)
        self._found: dict[str, dict[Box, Tree]] = defaultdict(dict)
        self._forms: dict[str, tuple[Poly, Bernstein]] = {}
        self._kept, self._implications = 0, lru_cache(1)(partial(Implications, self._region, most_boxes=0))
        self.start(())

    def start(self, box: Box) -> None:
        """Begin an attempt."""
        self.box, self.used, self.doubt, self.doubted_axes = box, dict[str, tuple[Box, Tree]](), Doubt(box), set[int]()

    def knows(self, name: str) -> bool:
        """Return whether that sign has been proved already, on this box or one around it. It then counts as used."""
        for box, tree in self._found[name].items():
            if not isinstance(tree, Doubt) and box == self.box[: len(box)]:
                self.used[name] = box, tree
                return True
        return False

    def holds(self, sign: Sign) -> bool:
        """Return whether a sign can be proved on the box."""
        if self.knows(name := sign.name):
            return True
        poly, form = self._forms.get(name) or (
            poly := sign.make(),
            Bernstein(self._region, self._region.terms(poly)[0]),
        )
        if self.box not in self._found[name]:
            halvings = max(4, min(_MOST_HALVINGS, _WORK_A_SIGN // form.size))
            self._found[name][self.box] = prove_sign(self._region, poly, self.box, sign.strict, halvings, form)
        if self.knows(name):
            return True
        if name not in self._forms and self._kept + form.size <= _MOST_KEPT:  # smaller boxes will ask again
            self._forms[name], self._kept = (poly, form), self._kept + form.size
        self.doubt = self._found[name][self.box]
        self.doubted_axes.update(form.axes)
        return False

    def all_hold(self, signs: Iterable[Sign]) -> bool:
        """Return whether some signs can all be proved on the box. If not, none of them counts as newly used."""
        added = []
        for sign in signs:
            added += [] if sign.name in self.used else [sign.name]
            if not self.holds(sign):
                for name in added:
                    self.used.pop(name, None)
                return False
        return True

    def either(self, name: str, signs: list[Sign]) -> bool:
        """Return whether two of some signs of a line can be shown to leave no point of the box without one."""
        if self.knows(name) or self.box in self._found[name]:
            return name in self.used
        implications, self._found[name][self.box] = self._implications(self.box), Doubt(self.box)
        conditions = [(sign.name.split(" ", 2)[2], implications.condition(sign.make(), sign.strict)) for sign in signs]
        for (first, condition), (second, goal) in combinations(conditions, 2):
            if (tree := implications.proof((condition.negated(),), goal.poly, goal.strict)) is not None:
                self._found[name][self.box] = ["either", first, second, tree]
                break
        return self.knows(name)

    def has(self, policy: Policy, line: Line, *traits: str) -> bool:
        """Return whether a line's slope or intercept has these signs."""
        return self.all_hold(self.signs.trait(policy, line, trait) for trait in traits)

    def is_regular(self, policy: Policy) -> bool:
        """Return whether a policy's values exist throughout the box."""
        equations = self._equations
        if equations.solution(policy) is None:
            return False
        if equations.entries.is_average:
            reference = equations.reference(policy)
            if reference is None or not equations.all_lead_to(policy, reference, self._is_possible):
                return False
        return self.all_hold(self.signs.denominators(policy))

    def always_reached(self) -> int | None:
        """Return a state to which every state leads, under every policy and throughout the box."""
        leads = partial(self._equations.all_lead_to, None)
        likely = (to for to in range(len(self._equations.rows)) if leads(to, lambda *_: True))
        return next((to for to in likely if leads(to, self._is_possible)), None)

    def _is_possible(self, state: int, gear: int, to: int) -> bool:
        return self.holds(self.signs.chance(state, gear, to))
