"""Check a certificate that a class of bandits with no last state is indexable, with thresholds.

    python countable_checker.py PROOF.json

This file needs only Python's standard library, and the polynomials and signs of checker.py, which must lie beside it.
It shares nothing with the search. It prints the statement that it has checked, or names the step that fails.

The model. From the state i, a gear moves one up, one down, or to fixed states, at rates that do not depend on i.
Chances count as rates times β, with the discount rate α = 1 - β. Each rate is zero or positive throughout. A policy's
values V, and its gain γ if α = 0, solve αV(i) + γ = Q(i), where Q(i) is its gear's charge plus each rate times the
change in V. At the price λ, Q(i, a - 1) - Q(i, a) is a *line* f - λg. A policy whose lines are not negative up to its
own gears, and not positive above them, solves the Bellman equation. It is a *threshold* policy if its gears rise with
the state. (If the claim is that they fall, reverse the gears and negate resources and prices, and read on.)

Closed forms are the values. A *layout* lists the gears of the first few states, and then of some runs of states. The
last run, the *tail*, has no end, and each other has 1 + n states, for any whole n ≥ 0. For each layout the certificate
gives values that are sums of terms c·n^d·b^n. They are checked to solve the equations as identities: within a run, and
at each end to which its gear can move. Let R be a root above 1 of a gear's up·z² - (α + all rates)·z + down; it has
just one, and a gear that cannot move up counts as having R = ∞. A gear is *stable* if R exceeds every base of the
charges and the tails. For a B just below every such R, the mean of B^i under stable gears then shrinks, beyond some
state, faster than it is discounted. So if α > 0 and every gear is stable, which is required, the discounted means of V
vanish under every policy: V is its policy's value, and a solution of the Bellman equation is the optimum among all
policies. If α = 0, tails must be stable and each policy must have one closed class. V is then its only solution of such
growth, up to a constant; and a solution of the Bellman equation gives the least average among the policies under which
the mean of V(state) / t goes to 0. In both cases that shrinking is uniform. So values are continuous in the parameters;
and, as thresholds go to ∞, they tend to those of the limiting policy if its tail is stable.

Why the theorem carries over. The *front* of gear a is the line of a in the first state whose gear is a or more. Start
from the top gear everywhere, raise λ, and when a front is zero move its threshold up by one. Values do not change at
that moment, so each line is continuous in λ. The fronts stay nonnegative, as two kinds of line are not negative at a
front's price: the next state's, if it has the same gear ("is next"); and, where thresholds meet, the lower gear's
("waits"), so that the higher moves first. Thresholds may go to ∞ at a finite price. The chain then goes on from the
limiting policy, whose layout is checked too. That cannot happen to the gears up to the lowest stable one: each one's
price is shown to be at least εd - 1/ε, for some ε > 0, where d is the distance from the threshold below ("unbounded").
Under the rule "g", every g is positive, so every line falls, and has one zero at most. Under the rule "f", every f is
positive, or is 0 while g is, and under the top policy each other gear uses less resource. That policy alone is then
optimal while λ ≤ 0; and above that, a line over λ rises with 1/λ at the rate f, so it too has one zero at most.

- "indexable": gear 1 is stable, and the front of the tail's gear has g > 0. Then every threshold goes to ∞; for
  otherwise the policies would tend to one whose tail has a gear above 0, and that front would reach zero. So each line
  has its zero at its own step, and is positive before and negative after. The Bellman equation holds, and that price is
  the index.
- "monotone": in place of those two kinds, the line of every state's own gear is not negative at its front's price, nor
  is a lower gear's at the price of the next ("is later"). So the lines that are yet to be passed are not negative,
  whether or not they ever are passed, and no gear rises with the price.

One unstable limit is allowed in place of "unbounded": gear 0 "drifts", if it only moves up, every other gear can jump,
and all charges and tails converge. As the thresholds go to ∞, nearly all the time is then spent in far states under
gear 0. So the gain tends to the limit of its charge, which is the gain of its own bounded values; and those follow from
the gain state by state.

Any cost. An increasing h that is 0 in the first state is a sum of steps with weights from 0 up, and a convex one a sum
of ramps. All f are linear in h, and no g depends on it. So the signs are checked for the rest of the cost, and for one
step or ramp at any place (a layout's *kink*). The sum converges if h grows no faster than a polynomial. "Unbounded" is
then shown with h for d, and h is taken to be unbounded. Under the rule "f", h must not be constant, and the rest of the
cost may then have f = 0.

Signs. A *product* is a positive number times powers of *lemmas*. A lemma in the parameters alone is a polynomial, with
a proof as in checker.py. One in a variable n is a sum e, with *steps* b ≥ 0: e(0) is a product, the next step is for
e(n + 1) - b·e(n), and nothing is left after the last. By induction e is not negative; and is positive if e(0) is, and b
is not 0. Or a lemma is a product on each side of a *cut*, and both sides include that. Irrational roots are further
parameters. Each is shown to lie in its range, entries may be restated in forms that are equal at the true roots, and a
sign need hold only there. A lemma may have a denominator that vanishes, as (1 - ρ^n) / (1 - ρ) has. But by the same
induction it is a sum of products of polynomials and bases, and so is continuous. The true values are continuous too, in
the restated model, near the true roots. So what holds as an identity off those points holds at them.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial, reduce
from itertools import combinations, combinations_with_replacement, product
from operator import add, mul, or_
from typing import Any, NamedTuple, TypeAlias

if __package__:
    from . import checker
else:
    import checker  # type: ignore[no-redef]

FORMAT, VERSION = "mgbopt.proof.countable", 1
UP, DOWN, TABLES = "i + 1", "i - 1", ("cost", "resource")
MOST_GEARS, MOST_BASES, MOST_FIRST_STATES, MOST_POWER = 20, 52, 21, 400
ONE, WIDTH = checker.ONE, checker.WIDTH
is_among, listed, parts, require = checker.is_among, checker.listed, checker.parts, checker.require

Poly: TypeAlias = checker.Poly
Divisor = tuple[tuple[int, int], ...]  # a polynomial's terms, in order
Key = tuple[int, ...]  # for each variable in turn, its power and that of each base to it
Place = tuple[int, ...]  # a constant, and each variable's multiple
Case = dict[int, Place]  # what some variables stand for
Line = tuple[int, int, Place]  # its higher gear, and its state's block and offset


class Ratio(NamedTuple):
    """A polynomial in the parameters, over powers of others."""

    top: Poly
    bottom: Counter[Divisor]


def expanded(divisors: Counter[Divisor]) -> Poly:
    """Return a product of powers of polynomials."""
    return reduce(mul, map(Poly, divisors.elements()), ONE)


class Sum(dict[Key, Ratio]):
    """The coefficient of each product of variables and of bases to their powers. None is zero."""

    def __add__(self, other: "Sum") -> "Sum":
        return collected((key, ratio, UNIT) for terms in (self, other) for key, ratio in terms.items())

    def __neg__(self) -> "Sum":
        return Sum({key: Ratio(-top, bottom) for key, (top, bottom) in self.items()})

    def __sub__(self, other: "Sum") -> "Sum":
        return self + -other

    def __mul__(self, other: "Sum") -> "Sum":
        return collected(self.pairs(other))

    def pairs(self, other: "Sum") -> Iterator[tuple[Key, Ratio, Ratio]]:
        """Yield the two factors of each term of a product."""
        for (key, ratio), (its_key, its_ratio) in product(self.items(), other.items()):
            yield tuple(map(add, key, its_key)), ratio, its_ratio


UNIT = Ratio(ONE, Counter())


def collected(terms: Iterable[tuple[Key, Ratio, Ratio]]) -> Sum:
    """Return a sum of products of two ratios."""
    groups: dict[Key, dict[frozenset[Any], list[tuple[Poly, Poly]]]] = {}
    for key, first, second in terms:
        bottom = frozenset((first.bottom + second.bottom).items())
        groups.setdefault(key, {}).setdefault(bottom, []).append((first.top, second.top))
    result = Sum()
    for key, by_bottom in groups.items():
        checker.tick()
        ratios = [Ratio(checker.total(pairs), Counter(dict(bottom))) for bottom, pairs in by_bottom.items()]
        common = reduce(or_, (ratio.bottom for ratio in ratios))
        tops = [(ratio.top, expanded(common - ratio.bottom)) for ratio in ratios]
        if top := tops[0][0] if len(tops) == 1 else checker.total(tops):
            result[key] = Ratio(top, common)
    return result


class Algebra:
    """The sums of one certificate, and their signs. In text, "#0" is a variable, and "#0b1" base 1 to its power."""

    def __init__(self, certificate: dict[str, Any], variables: int) -> None:
        self.lemmas, self.variables = listed(certificate["lemmas"]), variables
        self.parameters = listed(certificate["model"]["parameters"])
        self.region = checker.Region(self.parameters)  # which grows as the roots are admitted
        self.width = len(listed(certificate["bases"])) + 1
        require(self.width <= MOST_BASES, "there are too many bases")
        names = [*self.region.names, *(root["name"] for root in listed(certificate["roots"])), certificate["limit"]]
        self.reader, self.shift = checker.Region([]), WIDTH * len(names)
        suffixes = ["", *(f"b{base}" for base in range(self.width - 1))]
        self.reader.names = names + [f"#{variable}{suffix}" for variable in range(variables) for suffix in suffixes]
        self.relations: list[tuple[int, Poly]] = []
        self.bases: list[tuple[Sum, Sum]] = []  # each with its inverse
        self.proved: set[tuple[int, bool, Any]] = set()
        self.poly, self.image = cache(self._poly), cache(self._image)
        self.one = self.number(1)

    def _poly(self, text: str) -> Sum:
        terms: dict[int, Poly] = {}
        for monomial, coefficient in self.reader.poly(text).items():
            terms.setdefault(monomial >> self.shift, Poly())[monomial % (1 << self.shift)] = coefficient
        axes = range(self.variables * self.width)
        return Sum(
            {tuple(key >> WIDTH * k & (1 << WIDTH) - 1 for k in axes): Ratio(x, Counter()) for key, x in terms.items()}
        )

    def number(self, value: int) -> Sum:
        """Return a whole number as a sum."""
        return self.poly(str(value))

    def plain(self, total: Sum) -> Ratio:
        """Return a sum that must be free of the variables as a ratio."""
        require(not any(map(any, total)), "a part depends on a variable, and must not")
        return next(iter(total.values()), Ratio(Poly(), Counter()))

    def factors(self, factors: list[list[Any]], power: int = 1) -> Sum:
        """Return a power of a polynomial over powers of others. Only one that is free of the variables may divide."""
        result = self.one
        is_ratio = factors and factors[0][1] == 1 and all(power < 0 for _, power in listed(factors)[1:])
        require(is_ratio, "a ratio is malformed")
        for text, own in reversed(factors):
            require(
                type(own) is int and type(power) is int and 0 < abs(own * power) <= MOST_POWER,
                "a power is out of range",
            )
            factor = self.poly(text)
            if own * power < 0:
                top = self.plain(factor).top
                sign = ONE if top[max(top)] > 0 else -ONE
                factor = Sum({next(iter(factor)): Ratio(sign, Counter([tuple(sorted((top * sign).items()))]))})
            result = reduce(mul, [factor] * abs(own * power), result)
        return result

    def entry(self, text: str) -> tuple[Sum, Sum]:
        """Return one of the model's entries, and its denominator."""
        found = re.fullmatch(r"\((.*)\)/\((.*)\)", text)
        top, bottom = found.groups() if found else (text, "1")
        self.region.ratio(text)  # which refuses a name that is no parameter's
        return self.factors([[top, 1], [bottom, -1]] if found else [[top, 1]]), self.poly(bottom)

    def place(self, constant: int, variable: int | None = None) -> Place:
        """Return a constant, plus a variable if one is named."""
        return (constant, *(int(k == variable) for k in range(self.variables)))

    def linear(self, place: Place) -> Sum:
        """Return a place as a sum."""
        return sum((self.number(k) * self.poly(f"#{x}") for x, k in enumerate(place[1:]) if k), self.number(place[0]))

    def power(self, base: int, place: Place) -> Sum:
        """Return a base to the power of a place."""
        require(min(place[1:]) >= 0 and abs(place[0]) <= MOST_POWER, "a power is out of range")
        factors = [self.poly(f"#{x}b{base}") for x, multiple in enumerate(place[1:]) for _ in range(multiple)]
        return reduce(mul, [self.bases[base][place[0] < 0]] * abs(place[0]) + factors, self.one)

    def _image(self, places: tuple[tuple[Key, Place], ...]) -> Sum:
        factors = []
        for (degree, *exponents), place in places:
            factors += [self.linear(place)] * degree
            factors += [self.power(base, place) for base, exponent in enumerate(exponents) for _ in range(exponent)]
        return reduce(mul, factors, self.one)

    def part(self, key: Key, variable: int) -> Key:
        """Return the powers of one variable, and of the bases to it."""
        return key[variable * self.width : (variable + 1) * self.width]

    def where(self, total: Sum, case: Case) -> Sum:
        """Return a sum with places for some variables, all at once."""
        terms: list[tuple[Key, Ratio, Ratio]] = []
        for key, ratio in total.items():
            rest = tuple(0 if k // self.width in case else power for k, power in enumerate(key))
            terms += Sum({rest: ratio}).pairs(self.image(tuple((self.part(key, x), case[x]) for x in case)))
        return collected(terms)

    def vanishes(self, poly: Poly) -> bool:
        """Return whether a polynomial is zero at the true roots."""
        for axis, relation in self.relations:
            lead, root = relation.by_power(axis)[2], 1 << WIDTH * axis
            while len(by_power := poly.by_power(axis)) > 2:
                checker.tick()
                poly = poly * lead - by_power[-1] * Poly({root * (len(by_power) - 3): 1}) * relation
        return not poly

    def is_positive(self, poly: Poly, tree: Any, strict: bool) -> bool:
        """Return whether a tree shows a sign at the true roots. Unless `strict`, 0 will do."""
        require(max(poly, default=0) < 1 << WIDTH * len(self.region.names), "a sign uses a root too soon")
        if tree[0] != "at the roots":
            return self.region.is_positive(poly, (), tree, strict)
        _, factor, of_factor, equal, tree = listed(tree)
        factor, equal = self.region.poly(factor), self.region.poly(equal)
        is_equal = self.is_positive(factor, of_factor, True) and self.vanishes(factor * poly - equal)
        return is_equal and self.is_positive(equal, tree, strict)

    def product(self, given: list[Any], strict: bool, power: int = 1, known: int | None = None) -> Sum:
        """Return a product, or its inverse, once it is shown to be positive, or only not negative."""
        text, used = listed(given)
        number = checker.number_in(text)
        require(number > 0 or not (number or strict or listed(used)), "a product is not positive")
        below = [[str(number.denominator), -1]] if number.denominator > 1 else []
        result = self.factors([[str(number.numerator), 1], *below], power)
        for position, own in sorted(map(listed, listed(used)), key=lambda use: len(self.lemmas[use[0]]["of"][0][0])):
            require(is_among(position, len(self.lemmas) if known is None else known), "a lemma is used too soon")
            self.check_lemma(position, strict or own < 0)
            result *= self.factors(self.lemmas[position]["of"], own * power)
        return result

    def check_lemma(self, position: int, strict: bool) -> None:
        """Check that a lemma is continuous and positive, or only not negative, where the given conditions hold."""
        given = self.region.given
        conditions = tuple(frozenset(poly.items()) for poly, _ in given)
        if {(position, strict, conditions), (position, True, conditions)} & self.proved:
            return
        lemma, failure = self.lemmas[position], f"lemma {position} fails"
        total = self.factors(lemma["of"])
        if "tree" in lemma:
            top, bottom = self.plain(total)
            require(not bottom and self.is_positive(top, parts(lemma, "of", "tree")["tree"], strict), failure)
        elif "cut" in lemma:
            cut = self.region.fixed_ratio(parts(lemma, "of", "cut", "cases")["cut"])[0]
            for side, case in zip((cut, -cut), listed(lemma["cases"]), strict=True):
                self.region.given = [*given, (side, False)]
                require(not total - self.product(case, strict, known=position), failure)
            self.region.given = given
        else:
            require(is_among(parts(lemma, "of", "variable", "steps")["variable"], self.variables), failure)
            require(self.follows(total, lemma["variable"], lemma["steps"], strict, position), failure)
        self.proved.add((position, strict, conditions))

    def follows(self, rest: Sum, variable: int, steps: list[list[Any]], strict: bool, known: int) -> bool:
        """Return whether some steps show a sum's sign by induction. None stands for the step 0."""
        for exponents, first in map(listed, listed(steps)):
            if not rest or self.where(rest, {variable: self.place(0)}) - self.product(first, strict, known=known):
                return False
            shifted = self.where(rest, {variable: self.place(1, variable)})
            if exponents is not None:
                is_base = len(listed(exponents)) == len(self.bases) and all(is_among(k, MOST_POWER) for k in exponents)
                require(is_base, "a step is no product of bases")
                shifted -= rest * self.image((((0, *exponents), self.place(1)),))
            rest, strict = shifted, strict and exponents is None
        return not (rest or strict)


class Action(NamedTuple):
    """An action's rates; its charges, in which the last variable is the state; and whether it costs h too."""

    moves: dict[str, Sum]
    cost: Sum
    resource: Sum
    any_cost: int


def plus(place: Place, other: Place, times: int = 1) -> Place:
    """Return a place plus a multiple of another."""
    return tuple(own + times * its for own, its in zip(place, other, strict=True))


def under(place: Place, case: Case) -> Place:
    """Return a place with others for some variables."""
    rest = tuple(0 if k - 1 in case else multiple for k, multiple in enumerate(place))
    return reduce(lambda total, variable: plus(total, case[variable], place[variable + 1]), case, rest)


class Policies:
    """The policies of one layout, with values that have been checked. Values are held times a positive denominator.

    A *block* is one of the first states, or a run. A state is named by its block, and its offset in that.
    """

    def __init__(self, owner: "Checker", name: str, gears: tuple[int, ...], kink: int | None) -> None:
        self.algebra = algebra = owner.algebra
        self.owner, self.kink, self.offset, self.heads = owner, kink, algebra.variables - 1, owner.heads
        self.gears = [-1] * len(owner.uncontrollable) + list(gears)
        self.actions, self.tail = [*owner.uncontrollable, *(owner.gears[gear] for gear in gears)], len(self.gears) - 1
        self.zero, self.step = algebra.place(0), algebra.place(1)
        self.lasts = [algebra.place(0, block - self.heads) for block in range(self.tail)]  # each last state's offset
        self.starts = [algebra.place(owner.first)]
        for last in self.lasts:
            self.starts.append(plus(plus(self.starts[-1], last), self.step))
        self.fronts = {a: next(k for k, own in enumerate(self.gears) if own >= a) for a in range(1, gears[-1] + 1)}
        given = parts(owner.certificate["values"][name], "denominator", *TABLES)
        self.denominator = algebra.factors(given["denominator"])
        blocks = {x: listed(parts(given[x], "blocks", "gain")["blocks"]) for x in TABLES}
        self.forms = {x: list(map(algebra.factors, blocks[x])) for x in TABLES}
        self.known = cache(lambda table, block, case: algebra.where(self.forms[table][block], dict(case)))
        for table in TABLES:
            self.check_values(table, algebra.factors(given[table]["gain"]), f"the {table} values of {name} fail")

    def check_values(self, table: str, gain: Sum, failure: str) -> None:
        """Check that closed forms solve the equations."""
        algebra, forms, generic = self.algebra, self.forms[table], self.algebra.place(0, self.offset)
        require(len(forms) == len(self.gears), failure)
        require(not (gain if self.owner.decay else self.value(table, 0, self.zero, {})), failure)
        for total in (gain, self.denominator, *forms[: self.heads]):
            require(not any(any(algebra.part(key, self.offset)) for key in total), failure)
        for block, action in enumerate(self.actions):
            value = partial(self.value, table, case={})
            offset = self.zero if block < self.heads else generic
            held = self.owner.decay * value(block, offset) + gain
            require(not self.flow(action, table, block, offset, {}) - held, failure)
            if block >= self.heads and DOWN in action.moves:
                below = self.neighbour(DOWN, block, self.zero, {}, True)
                require(not value(block, algebra.place(-1)) - value(*below), failure)
            if self.heads <= block < self.tail and UP in action.moves:
                require(not value(block, plus(self.lasts[block], self.step)) - value(block + 1, self.zero), failure)
        self.owner.note_growth(forms[-1])

    def value(self, table: str, block: int, offset: Place, case: Case) -> Sum:
        """Return the value of a state."""
        return self.known(table, block, tuple((case | {self.offset: offset}).items()))

    def neighbour(self, way: str, block: int, offset: Place, case: Case, is_exact: bool) -> tuple[int, Place]:
        """Return the next state up or down. Unless `is_exact`, its offset may lie just outside its block."""
        if way == DOWN:
            room = offset
        else:
            room = self.step if block == self.tail else plus(under(self.lasts[block], case), offset, -1)
        require(room[0] or not any(room) or not is_exact, "a case may be at the end of its run")
        if any(room):
            return block, plus(offset, self.step, 1 if way == UP else -1)
        if way == UP:
            return block + 1, self.zero
        return (block - 1, under(self.lasts[block - 1], case)) if block else (0, self.zero)

    def kink_at(self, block: int, state: Place, case: Case) -> Sum:
        """Return the step or the ramp in a state."""
        if self.kink is None or block < self.kink:
            return Sum()
        height = plus(plus(state, under(self.starts[self.kink], case), -1), self.step)
        return self.algebra.linear(height if self.owner.any_cost == "any convex" else self.step)

    def flow(self, action: Action, table: str, block: int, offset: Place, case: Case) -> Sum:
        """Return Q for an action, or for the difference of two."""
        algebra, state = self.algebra, plus(under(self.starts[block], case), offset)
        if table == "cost" and self.kink is not None:
            charge = self.kink_at(block, state, case) * algebra.number(action.any_cost)
        else:
            charge = algebra.where(getattr(action, table), {self.offset: state})
        total = charge and charge * algebra.where(self.denominator, case)
        for to, rate in action.moves.items():
            if to in (UP, DOWN):
                end = self.neighbour(to, block, offset, case, to not in self.actions[block].moves)
            else:
                end = int(to) - self.owner.first, self.zero
            total += rate * (self.value(table, *end, case) - self.value(table, block, offset, case))
        return total

    def line(self, gear: int, block: int, offset: Place, case: Case) -> tuple[Sum, Sum]:
        """Return f and g."""
        change = self.owner.change(gear - 1, gear)
        return -self.flow(change, "cost", block, offset, case), self.flow(change, "resource", block, offset, case)

    def after(self, line: Line, other: Line, case: Case) -> Sum:
        """Return what has the sign of a line at the price of another."""
        (f, g), (its_f, its_g) = (
            self.line(gear, block, under(offset, case), case) for gear, block, offset in (line, other)
        )
        return f * its_g - its_f * g

    def next_after(self, front: Line, case: Case) -> Sum:
        """Return that for the state after a front; or 0 if it has a higher gear, as its line then waits."""
        block, offset = self.neighbour(UP, *front[1:], case, True)
        return self.after((front[0], block, offset), front, case) if self.gears[block] == front[0] else Sum()

    def marginal(self, table: str, change: Action, block: int, offset: Place, case: Case) -> Sum:
        """Return f or g for a change of gear."""
        flow = self.flow(change, table, block, under(offset, case), case)
        return flow if table == "resource" else -flow

    def positive(self, table: str, change: Action, block: int, offset: Place, case: Case) -> Sum:
        """Return what must be positive: g; or f, unless that is 0, and then g."""
        return self.marginal(table, change, block, offset, case) or self.marginal(
            "resource", change, block, offset, case
        )

    def excess(self, gear: int, case: Case) -> Sum:
        """Return what is not negative if a front's price is high enough to be unbounded."""
        algebra, owner, block = self.algebra, self.owner, self.fronts[gear]
        small, state = algebra.poly(owner.certificate["limit"]), under(self.starts[block], case)
        f, g = self.line(gear, block, self.zero, case)
        distance = algebra.linear(plus(state, under(self.starts[self.fronts.get(gear - 1, 0)], case), -1))
        size = self.kink_at(block, state, case) if owner.any_cost else distance
        excess = f - small * size * g
        return excess if owner.claim["rule"] == "f" or self.kink is not None else g + small * excess

    def needs(self) -> Iterator[tuple[str, Callable[[Case], Sum], Case, bool]]:
        """Yield each sign's name, its quantity, the case that it starts from, and whether it is strict."""
        owner, is_finite = self.owner, self.owner.claim["verdict"] == "indexable"
        fronts = {gear: (gear, block, self.zero) for gear, block in self.fronts.items()}
        yield "denominator", partial(self.algebra.where, self.denominator), {}, True
        for gear, block, _ in fronts.values() if is_finite else ():
            if self.gears[block] == gear:
                yield f"gear {gear} is next", partial(self.next_after, fronts[gear]), {}, False
            else:
                yield f"gear {gear} waits", partial(self.after, fronts[gear], fronts[gear + 1]), {}, False
        for block in range(len(owner.uncontrollable), self.tail + 1):
            offset = self.zero if block < self.heads else self.algebra.place(0, self.offset)
            case = {block - self.heads: plus(self.lasts[block], offset)} if self.heads <= block < self.tail else {}
            for gear in range(1, self.gears[block] + 1) if not is_finite else ():
                other = fronts[gear] if gear == self.gears[block] else (gear + 1, block, offset)
                yield f"gear {gear} is later in {block}", partial(self.after, (gear, block, offset), other), case, False
            for table, lower, upper in self.positive_marginals():
                strict = table == "resource" or self.kink is not None or not owner.any_cost
                measure = self.positive if strict else self.marginal
                quantity = partial(measure, table, owner.change(lower, upper), block, offset)
                yield f"{table} of {upper} over {lower} in {block}", quantity, case, strict
        if is_finite and owner.claim["rule"] == "f" and self.kink is None and (gear := self.gears[-1]):
            added = partial(self.marginal, "resource", owner.change(gear - 1, gear), *fronts[gear][1:])
            yield "finite", added, {}, True
        for gear in (gear for gear in range(1, owner.lowest_tail + 1) if self.gears[self.fronts[gear]] == gear):
            yield f"gear {gear} is unbounded", partial(self.excess, gear), {}, False

    def positive_marginals(self) -> list[tuple[str, int, int]]:
        """Return the table and the two gears of each marginal metric that the rule needs to be positive."""
        top, table = len(self.owner.gears) - 1, TABLES[self.owner.claim["rule"] == "g"]
        is_first = table == "cost" and self.kink is None and set(self.gears) <= {-1, top}
        lowers = range(top if self.kink is None or table == "cost" else 0)
        return [(table, k, k + 1) for k in lowers] + [("resource", k, top) for k in lowers if is_first]

    def has_one_class(self) -> bool:
        """Return whether each policy has one closed class. A longer run connects as one of two states does."""
        for lengths in product((1, 2), repeat=self.tail - self.heads):
            sizes = [*[1] * self.heads, *lengths, 2]
            actions = [action for action, size in zip(self.actions, sizes, strict=True) for _ in range(size)]
            reached = [{state} for state in range(len(actions))]
            for _, (state, action) in product(actions, enumerate(actions)):
                ends = {UP: min(state + 1, len(actions) - 1), DOWN: max(state - 1, 0)}
                targets = (ends[to] if to in ends else int(to) - self.owner.first for to in action.moves)
                reached[state].update(*(reached[target] for target in targets))
            if not set.intersection(*reached):
                return False
        return True


class Checker:
    """One certificate.

    Attributes:
        heads: the number of first states that are blocks by themselves.
        stable: the lowest gear from which up all are stable.
        lowest_tail: the lowest that a tail may have.
        growth: the highest degree that goes with each base in a tail or a charge. None stands for the base 1.
        conditions: by gear and formula, each arrangement of the thresholds for which that is the price.
    """

    def __init__(self, certificate: dict[str, Any]) -> None:
        require(certificate["format"] == FORMAT, f"its format is not {FORMAT}")
        version = certificate["version"]
        require(type(version) is int and version == VERSION, f"its version is not {VERSION}")
        keys = "model", "claim", "roots", "limit", "restated", "bases", "larger", "values", "signs", "steps", "lemmas"
        self.certificate = parts(certificate, "format", "version", *keys)
        self.time = "discount" if "discount" in certificate["model"] else "discount_rate"
        model_keys = "parameters", self.time, "first", "any_cost", "uncontrollable", "gears"
        self.model = parts(certificate["model"], *model_keys)
        claim_keys = "verdict", "gears", "rule", "lowest_stable", "drifts", "formulas"
        self.claim = claim = parts(certificate["claim"], *claim_keys)
        self.first, self.any_cost, self.stable = self.model["first"], self.model["any_cost"], claim["lowest_stable"]
        gears = len(listed(self.model["gears"]))
        require(type(self.first) is int and 1 < gears <= MOST_GEARS, "the model is malformed")
        require(self.any_cost in (None, "any increasing", "any convex"), "the unknown cost is of no known kind")
        is_known = claim["verdict"] in ("indexable", "monotone") and claim["gears"] in ("rise", "fall")
        require(is_known and claim["rule"] in ("g", "f"), "the claim is unknown")
        require(is_among(self.stable, 2 if claim["verdict"] == "indexable" else gears), "too few gears are stable")
        require(type(claim["drifts"]) is bool, "the claim is unknown")
        self.lowest_tail = 0 if claim["drifts"] else self.stable
        self.algebra = Algebra(certificate, gears + bool(self.any_cost))
        self.read: dict[str, set[str]] = {key: set() for key in ("restated", "larger", "values", "signs", "steps")}
        self.growth: dict[int | None, int] = {None: 0}
        self.conditions: dict[tuple[int, int], list[str]] = {}
        self.entries: dict[str, Sum] = {}

    def take(self, table: str, name: str) -> Any:
        """Return one part of a table of the certificate, and note that it has been read."""
        require(name in self.certificate[table], f"{name!r} is missing from its {table}")
        self.read[table].add(name)
        return self.certificate[table][name]

    def need(self, name: str, quantity: Sum, strict: bool = True) -> None:
        """Check a sign."""
        require(not quantity - self.algebra.product(self.take("signs", name), strict), f"the sign {name!r} fails")

    def cases(self, given: Any, case: Case) -> Iterator[tuple[Any, Case]]:
        """Yield the part that is given for each case. A split puts 0 for a variable n, and then 1 + n."""
        if type(given) is not dict or "cases" not in given:
            yield given, case
            return
        variable, place = parts(given, "variable", "cases")["variable"], self.algebra.place
        require(is_among(variable, self.algebra.variables), "a split names no variable")
        for part, value in zip(listed(given["cases"]), (place(0), place(1, variable)), strict=True):
            places = {variable: place(0, variable)} | case
            yield from self.cases(part, {k: under(x, {variable: value}) for k, x in places.items()})

    def actions(self) -> Iterator[tuple[str, dict[str, Any]]]:
        """Yield each action as it is given, after its name."""
        yield from ((f"state {k}", x) for k, x in enumerate(listed(self.model["uncontrollable"]), self.first))
        yield from ((f"gear {k}", x) for k, x in enumerate(self.model["gears"]))

    def read_entry(self, name: str, text: str) -> Sum:
        """Read an entry, whose denominator must be positive."""
        self.entries[name], bottom = self.algebra.entry(text)
        if bottom != self.algebra.one:
            self.need(f"the denominator of {name}", bottom)
        return self.entries[name]

    def read_model(self) -> None:
        """Read the entries, and check their signs."""
        one, discount = self.algebra.one, self.read_entry("the discount", self.model[self.time])
        if discount:
            self.need("the discount", discount)
        require(discount or self.time != "discount", "the discount is 0")
        if self.time == "discount" and discount - one:
            self.need("1 less the discount", one - discount)
        jumps = [len(self.model["uncontrollable"])]
        for name, action in self.actions():
            parts(action, "moves", "cost", "resource", "any_cost")
            require(type(action["any_cost"]) is bool and (self.any_cost or not action["any_cost"]), "a cost is unknown")
            moves = {to: self.read_entry(f"{name} to {to}", text) for to, text in action["moves"].items()}
            for to, entry in moves.items():
                require(to in (UP, DOWN) or (to == str(int(to)) and int(to) >= self.first), f"{name} leaves the states")
                jumps += [] if to in (UP, DOWN) else [int(to) - self.first]
                self.need(f"{name} to {to}", entry)
            if self.time == "discount":
                self.need(f"{name} stays", one - sum(moves.values(), Sum()), strict=False)
            for table in TABLES:
                for k, (coefficient, degree, base) in enumerate(map(listed, listed(action[table]))):
                    require(is_among(degree, MOST_POWER), "a degree is out of range")
                    (
                        self.read_entry(f"{name} {table} {k}", coefficient),
                        self.read_entry(f"{name} {table} base {k}", base),
                    )
        self.heads = max(jumps)
        require(self.heads <= MOST_FIRST_STATES, "there are too many first states")

    def timing(self) -> tuple[Sum, Sum]:
        """Return what turns the moves into rates, and the discount rate."""
        one, discount = self.algebra.one, self.entries["the discount"]
        return (discount, one - discount) if self.time == "discount" else (one, discount)

    def characteristic(self, gear: int, z: Sum) -> Sum:
        """Return up·z² - (α + all rates)·z + down, for one of the model's gears."""
        scale, decay = self.timing()
        moves = {to: scale * self.entries[f"gear {gear} to {to}"] for to in self.model["gears"][gear]["moves"]}
        return (moves.get(UP, Sum()) * z - sum(moves.values(), decay)) * z + moves.get(DOWN, Sum())

    def admit_roots(self) -> None:
        """Add each root to the region, once its polynomial is shown to change sign within its range."""
        algebra, parameters = self.algebra, list(self.algebra.parameters)
        for root in self.certificate["roots"]:
            name, gear = parts(root, "name", "low", "high", "signs", "gear", "which")["name"], root["gear"]
            require(is_among(gear, len(self.model["gears"])) and UP in self.model["gears"][gear]["moves"], "a bad root")
            sign = algebra.number({"smaller": 1, "larger": -1}[root["which"]])
            has_high_end = root["high"] != "inf" or root["which"] != "larger"
            for end, side in (("low", sign), ("high", -sign))[: 1 + has_high_end]:
                self.need(f"the {end} end of {name}", side * self.characteristic(gear, algebra.entry(root[end])[0]))
            relation = algebra.plain(self.characteristic(gear, algebra.poly(name))).top
            algebra.relations.append((len(parameters), relation))
            parameters.append({key: root[key] for key in ("name", "low", "high", "signs")})
            algebra.region = checker.Region(parameters)
        algebra.region = checker.Region(parameters, self.certificate["limit"])
        require(not any(re.fullmatch("i|z[0-9]+", name) for name in algebra.region.names), "a name is taken")

    def restate(self) -> None:
        """Put in the entries' other forms, and read the bases and the actions."""
        algebra = self.algebra
        for name in self.entries.keys() & self.certificate["restated"].keys() - {"the discount"}:
            top, positive = listed(self.take("restated", name))
            other = algebra.poly(top) * algebra.product(positive, True)
            require(algebra.vanishes(algebra.plain(other - self.entries[name]).top), f"{name} is not its other form")
            self.entries[name] = other
        algebra.bases = [(algebra.product(x, True), algebra.product(x, True, -1)) for x in self.certificate["bases"]]
        scale, self.decay = self.timing()
        require(not (self.decay and self.stable), "under a discount, every gear must be stable")
        actions, sign = [], algebra.number(1 if self.claim["gears"] == "rise" else -1)
        for name, given in self.actions():
            cost, resource = (self.charge(f"{name} {table}", given[table]) for table in TABLES)
            moves = {to: scale * self.entries[f"{name} to {to}"] for to in given["moves"]}
            actions.append(Action(moves, cost, sign * resource, int(given["any_cost"])))
        self.uncontrollable = actions[: len(self.model["uncontrollable"])]
        self.gears = actions[len(self.uncontrollable) :][:: 1 if self.claim["gears"] == "rise" else -1]
        for action, table in product(self.gears, TABLES):
            self.note_growth(getattr(action, table))

    def change(self, lower: int, upper: int) -> Action:
        """Return the difference of two gears."""
        low, high = self.gears[lower], self.gears[upper]
        moves = {to: high.moves.get(to, Sum()) - low.moves.get(to, Sum()) for to in high.moves | low.moves}
        charges = high.cost - low.cost, high.resource - low.resource
        return Action({to: rate for to, rate in moves.items() if rate}, *charges, high.any_cost - low.any_cost)

    def charge(self, name: str, terms: list[list[Any]]) -> Sum:
        """Return a cost or a resource. Each base must be 1, or be listed."""
        algebra, total = self.algebra, Sum()
        state = algebra.place(0, algebra.variables - 1)
        for k, (_, degree, _) in enumerate(terms):
            base, factors = self.entries[f"{name} base {k}"], [algebra.linear(state)] * degree
            if base - algebra.one:
                factors.append(algebra.power([bool(x[0] - base) for x in algebra.bases].index(False), state))
            total += reduce(mul, factors, self.entries[f"{name} {k}"])
        return total

    def note_growth(self, total: Sum) -> None:
        """Note how a sum grows with the last variable."""
        for degree, *exponents in (self.algebra.part(key, self.algebra.variables - 1) for key in total):
            require(sum(exponents) <= 1, "a tail has a product of bases")
            base = exponents.index(1) if any(exponents) else None
            self.growth[base] = max(degree, self.growth.get(base, 0))

    def check_stability(self) -> None:
        """Check that each gear from the lowest stable one up outruns every base."""
        algebra, top = self.algebra, len(self.gears) - 1
        for gear, action in list(enumerate(self.gears))[self.stable :]:
            require(self.decay or action.moves, f"gear {gear} never moves")
            if UP in action.moves:
                require(is_among(position := self.take("larger", str(gear)), len(algebra.bases)), "a root is no base")
                root, own = algebra.bases[position][0], gear if self.claim["gears"] == "rise" else top - gear
                require(not self.characteristic(own, root), f"the larger root of gear {gear} is none")
                for base in self.growth:
                    name, value = ("1", algebra.one) if base is None else (f"base {base}", algebra.bases[base][0])
                    self.need(f"gear {gear} outruns {name}", root - value)

    def check_drift(self) -> None:
        """Check that gear 0 only moves up, that the others can jump, and that all charges and tails converge."""
        lowest, *others = (action.moves.keys() for action in self.gears)
        is_such = self.stable == 1 and lowest == {UP} and all(moves - {UP, DOWN} for moves in others)
        require(is_such and not (self.any_cost or self.growth[None]), "gear 0 does not merely drift")
        for base in self.growth.keys() - {None}:
            self.need(f"base {base} shrinks", self.algebra.one - self.algebra.bases[base or 0][0])

    def layouts(self) -> Iterator[tuple[tuple[int, ...], int | None]]:
        """Yield the gears of the controllable blocks, and the kink, of every layout that the chain may reach."""
        gears = range(len(self.gears))
        for heads in combinations_with_replacement(gears, self.heads - len(self.uncontrollable)):
            for runs in (x for size in gears for x in combinations(gears[max(heads, default=0) :], size + 1)):
                checker.tick()
                if runs[-1] >= self.lowest_tail:
                    yield heads + runs, None
                if runs[-1] >= self.lowest_tail and self.any_cost:  # at the start of a block, or within a run
                    yield from ((heads + runs, block) for block in range(1, self.heads + len(runs)))
                    yield from ((heads + runs[: k + 1] + runs[k:], self.heads + k + 1) for k in range(len(runs)))

    def check_price(self, policies: Policies, gear: int, given: dict[str, Any], case: Case) -> None:
        """Check that a formula is the price of a front, and note where."""
        algebra, top, does_rise = self.algebra, len(self.gears) - 1, self.claim["gears"] == "rise"
        blocks = {(a - 1 if does_rise else top - a): block for a, block in policies.fronts.items()}
        blocks |= {} if policies.kink is None else {top: policies.kink}
        marks = {mark: under(policies.starts[blocks[mark]], case) for mark in sorted(blocks, key=blocks.__getitem__)}
        number, label = parts(given, "formula", "times", "over")["formula"], gear if does_rise else top + 1 - gear
        require(is_among(number, len(listed(self.claim["formulas"]))) and algebra.poly(given["over"]), "no formula")
        f, g = policies.line(gear, policies.fronts[gear], policies.zero, case)
        for own, text in zip((f if does_rise else -f, g), listed(self.claim["formulas"][number]), strict=True):
            axes = (k for key in algebra.poly(text) for k, power in enumerate(key) if power)
            is_marked = all(k // algebra.width in marks for k in axes)
            claimed = algebra.where(algebra.poly(text), marks) * algebra.poly(given["times"])
            rest = own * algebra.poly(given["over"]) - claimed
            require(is_marked and not rest, f"formula {number} is not the price of gear {label}")
        names, words = self.mark_names(label), []
        for other, mark in zip([None, *marks], marks, strict=False):
            size, *multiples = marks[mark] if other is None else plus(marks[mark], marks[other], -1)
            least = str(size) if other is None else f"{names[other]} + {size}".removesuffix(" + 0")
            words.append(f"{names[mark]} {'>=' if any(multiples) else '='} {least}")
        words += [f"{names[mark]} = inf" for mark in range(top) if mark not in marks]
        self.conditions.setdefault((label, number), []).append(", ".join(words))

    def mark_names(self, gear: int) -> list[str]:
        """Return the names of the variables of a gear's formulas."""
        return [*("i" if k == gear else f"z{k}" for k in range(1, len(self.gears))), "i'"]

    def check(self) -> None:
        """Check every part of the certificate."""
        self.read_model()
        self.admit_roots()
        self.restate()
        for gears, kink in self.layouts():
            name = ",".join(map(str, gears)) + ("" if kink is None else f" from {kink}")
            self.take("values", name)
            policies = Policies(self, name, gears, kink)
            require(self.decay or policies.has_one_class(), f"a policy of {name} has several closed classes")
            for sign, quantity, start, strict in policies.needs():
                for given, case in self.cases(self.take("signs", f"{name}: {sign}"), start):
                    is_shown = not quantity(case) - self.algebra.product(given, strict)
                    require(is_shown, f"the sign '{name}: {sign}' fails")
            for gear in (gear for gear, front in policies.fronts.items() if policies.gears[front] == gear):
                for given, case in self.cases(self.take("steps", f"{name}: gear {gear}"), {}):
                    self.check_price(policies, gear, given, case)
        self.check_stability()
        if self.claim["drifts"]:
            self.check_drift()
        for table, names in self.read.items():
            require(self.certificate[table].keys() == names, f"its {table} hold a part that nothing needs")
        used = {position for position, _, _ in self.algebra.proved}
        require(len(used) == len(self.algebra.lemmas), "a lemma is not used")
        require(len({number for _, number in self.conditions}) == len(self.claim["formulas"]), "a formula is not used")

    def heading(self) -> str:
        """Return the line that goes above the statement."""
        return "Checked."

    def base_text(self, base: int) -> str:
        """Return a base as text."""
        top, bottom = self.algebra.plain(self.algebra.bases[base][0])
        text = self.algebra.region.text
        return f"(({text(top)})/({text(expanded(bottom))}))" if bottom else f"({text(top)})"

    def model_statement(self) -> Iterator[str]:
        """Yield the lines that state the model."""
        parameters = self.model["parameters"]
        yield from ["For all parameters with"] if parameters else []
        yield from (f"    {x['low']} < {x['name']} < {x['high']}" for x in parameters)
        if self.any_cost:
            shape = "that never falls" + (", is convex" if self.any_cost == "any convex" else "")
            growth = "is unbounded, and " if self.stable else "is not constant, " * (self.claim["rule"] == "f") + "and "
            yield f"for every h with h({self.first}) = 0 {shape}, {growth}grows no faster than a polynomial,"
        time = f"{self.time.replace('_', ' ')} {self.model[self.time]}"
        yield f"the model on the states i = {self.first}, {self.first + 1}, ..., with the {time} and"
        for name, action in self.actions():
            cost, resource = (
                [f"({c})" + f"*i^{d}" * bool(d) + f"*({b})^i" * (b != "1") for c, d, b in action[table]]
                for table in TABLES
            )
            charges = (
                f"cost {' + '.join(cost + ['h(i)'] * action['any_cost']) or 0}; resource {' + '.join(resource) or 0}"
            )
            moves = ", ".join(f"{to}: {text}" for to, text in action["moves"].items()) or "none"
            yield f"    {name}: {charges}; {'chances' if self.time == 'discount' else 'rates'} {moves}"

    def statement(self) -> Iterator[str]:
        """Yield the lines that say what has been checked."""
        yield from self.model_statement()
        is_finite, way = self.claim["verdict"] == "indexable", self.claim["gears"]
        yield "is indexable." if is_finite else "has no optimal gear that rises with the price."
        among = "all policies"
        if not (self.decay or self.claim["drifts"]):
            powers = (f"|i|^{d}" + ("" if b is None else f"*{self.base_text(b)}^i") for b, d in self.growth.items())
            growth = ", ".join(powers) + (", and each power of i," if self.any_cost else "")
            among = f"those under which the means of {growth} grow more slowly than time"
        yield f"At each price, a policy whose gears {way} with the state is optimal, among {among}."
        for root in self.certificate["roots"]:
            relation = self.algebra.relations[self.certificate["roots"].index(root)][1]
            yield f"Let {root['name']} be the {root['which']} root of {self.algebra.region.text(relation)}."
        if len(self.gears) > 2:
            yield f"Let zk be the first controllable state whose gear is {'k or more' if way == 'rise' else 'below k'}."
        if self.any_cost:
            shape = "max(0, i - i' + 1)" if self.any_cost == "any convex" else "1 from i' up"
            yield f"A formula with i' is added, times w, for each term w·({shape}) of h."
        scope = "" if is_finite else " If no price from 0 up is such, it is inf." * (self.claim["rule"] == "f")
        yield f"The index is the price below, with the thresholds that hold there; or its limit, if 0/0.{scope}"
        for (gear, number), conditions in sorted(self.conditions.items()):
            names = self.mark_names(gear)

            def written(found: re.Match[str], names: list[str] = names) -> str:
                name = names[int(found[1])]
                return f"({self.base_text(int(found[2]))}^{name})" if found[2] else name

            top, bottom = (re.sub("#([0-9]+)(?:b([0-9]+))?", written, text) for text in self.claim["formulas"][number])
            yield f"    gear {gear}, if {'; or '.join(conditions)}:"
            yield f"        {'inf' if bottom == '0' else f'({top})/({bottom})'}"


def checked(certificate: Any) -> Checker:
    """Return a certificate's checker, once it has passed. Raises `CertificateError`."""
    with checker.well_formed():
        (passed := Checker(certificate)).check()
    return passed


if __name__ == "__main__":
    checker.main(checked)
