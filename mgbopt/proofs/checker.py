"""Check a certificate that a class of multi-gear bandits is indexable.

    python checker.py PROOF.json

This file needs only Python's standard library, and shares nothing with the search that made the certificate. It prints
the statement that it has checked, or names the step that fails. Every part of a certificate is checked, or refused.

The argument. Under a policy S, let Q(i, a) be the total cost, at the resource price λ, of gear a in state i followed by
S. A *line* "i:a>b" is Q(i, b) - Q(i, a). It is linear in λ, and its *price* is where it is zero. S is optimal where no
line from its gears is negative. The region is cut into boxes. Each has a set of policies, and for each policy some
*steps*: lines from its gear to a lower one. At any point of the box, start from the first policy, raise λ, and take a
step whenever it is zero. One of two rules shows that the policies on this chain are optimal in turn, so that no gear
ever rises:

- "pcl", after Theorem 1 of Niño-Mora, Mathematics 10 (2022) 2497. Every line from a gear to the next lower one falls
  under every policy (PCLI1), and the chain's prices never fall (PCLI2). Such a line is continuous along the chain, so
  it is positive below its own step's price and negative above: the Bellman equation holds, and that price is the index.
- "path". The first policy alone is optimal as λ goes to -∞; or, for a claim from a lowest price up, just above a price
  "from" that is no higher. Under each policy, a line that is no step can be zero, while the policy is optimal, only
  as it rises; or else, only as it falls and together with a step. So when no step is zero, the policy alone is optimal
  just above. Steps that tie may be taken in any order, and must lead to that one policy; so none is left out. Nor is a
  line that ties with a step: under the next policy it is again a step, or falls where it is zero.
  A line's direction at its zero is shown by its slope; by another line, which is not negative there ("is after"); or
  by its intercept, the paper's f, if no step of the first policy is at a negative price. For f - λg = 0 and λ ≥ 0 give
  g the sign of f. Two such reasons may share a box, if "either" holds at each point.
  That no gear rises is a claim about the lowest optimal gear alone. For that, under a discount below 1, it is enough
  that a line to a higher gear does not fall at its zero while the steps are positive ("is not before"). The policy is
  then the lowest that is optimal just above, which serves as well.

So the index of a gear is the price of the step that takes its state below it; or -∞ if the first policy is below it
already, and +∞ if the last still is not. The model is indexable if steps go gear by gear from the top policy, and the
chain must reach the lowest. With PCLI1 it is then DS(F)'s, and so PCLI2 holds.

A third rule, "order", lists no policies. The states are put in an order in which costs rise, whatever the gears. Then
every policy's cost F rises from each state to the next, if the chance of reaching any given height in one move does
("neighbours": the differences of F solve equations with no negative coefficient). Or F is least in the first state, if
a move can only stay, go one up, or go to that state ("first": costs below the average come before those above it). If a
higher gear costs no more, and moves only chance towards lower F, then f > 0 under every policy; unless the two gears
differ in resource alone, and then f = 0. Under the optimal policy, a line over λ is continuous, and rises with 1/λ at
the rate f: it has one zero at most where λ > 0. Where λ < 0 the top policy is optimal, as its lines fall. So no gear
rises. None is skipped if each further gear makes the same kind of change as the last, at no less resource and no more
saving for each unit of it; and the lowest policy is reached if its lines rise.

At discount 1 the statement is about the limit of the discounted paths. Each policy on a chain has one closed class, so
one that alone is optimal is so at all discounts near 1 too. Ties that are no steps, and the rule "order", need one
closed class under every policy at all. Or else the certificate names a "limit" ε, and is for the discount 1 - ε: at
each point, every sign holds for all small ε, by its lowest powers. The index is then the limit of the steps' prices.

A *case* says what the index is where some conditions hold. Under them, a policy is optimal at the price of one of its
lines. Both gears of that line are then optimal; and as no gear rises, the index of the gears between is that price. (If
a higher gear may tie out of turn, the policy must be the lowest optimal one just below that price too.) Or the policy
alone is optimal at the first prices, or at the last, and that gives an index at that end.
"""

import json
import math
import re
import sys
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial
from itertools import accumulate, chain, pairwise, product
from operator import add
from typing import Any, NamedTuple

FORMAT, VERSIONS = "mgbopt.proof", (1, 2, 3)
WIDTH, MOST_DEGREE, MOST_COEFFICIENTS = 32, 10_000, 2**24
WATCHERS: list[Callable[[], None]] = []

Policy = tuple[int, ...]
Line = tuple[int, int, int]  # a state, and the gears from and to which it moves
Box = tuple[tuple[int, int], ...]  # each halving's axis, and the half that is kept
Sign = tuple["Poly", bool]  # a polynomial that is positive; or, if False, not negative


class CertificateError(Exception):
    """A step of the proof fails."""


def require(condition: object, failure: str) -> None:
    """Raise `CertificateError` unless a condition holds. Every check goes through here."""
    if not condition:
        raise CertificateError(failure)


def parts(node: Any, *keys: str) -> Any:
    """Return an object that has just these keys, so that none is left unread. Those that end in "?" may be missing."""
    allowed = {key.rstrip("?") for key in keys}
    require(type(node) is dict and all(key in node for key in keys if key[-1] != "?"), f"a part lacks one of {keys}")
    require(node.keys() <= allowed, f"the part {min(node.keys() - allowed, default='')!r:.100} is unknown")
    return node


def listed(node: Any) -> Any:
    """Return a list, and refuse anything else that could be iterated."""
    require(type(node) is list, "a part is not a list")
    return node


def tick() -> None:
    """Let a caller show progress, or stop a long check."""
    for watcher in WATCHERS:
        watcher()


class Poly(dict[int, int]):
    """Whole coefficients by monomial, none of them zero. A monomial has WIDTH bits for each parameter's power."""

    def __add__(self, other: "Poly") -> "Poly":
        return total([(ONE, self), (ONE, other)])

    def __sub__(self, other: "Poly") -> "Poly":
        return total([(ONE, self), (-ONE, other)])

    def __neg__(self) -> "Poly":
        return Poly({monomial: -coefficient for monomial, coefficient in self.items()})

    def __mul__(self, other: "Poly") -> "Poly":
        return total([(self, other)])

    def powers(self, axis: int) -> list[int]:
        """Return the power of one parameter in each term."""
        return [monomial >> WIDTH * axis & (1 << WIDTH) - 1 for monomial in self]

    def by_power(self, axis: int) -> list["Poly"]:
        """Return the coefficient of each power of one parameter, from 0 up."""
        degree = max(powers := self.powers(axis), default=0)
        require(degree <= MOST_DEGREE, "a degree is too high")
        parts = [Poly() for _ in range(degree + 1)]
        for (monomial, coefficient), power in zip(self.items(), powers, strict=True):
            parts[power][monomial - (power << WIDTH * axis)] = coefficient
        return parts

    def substituted(self, axis: int, top: "Poly", bottom: "Poly") -> "Poly":
        """Return the polynomial with top / bottom for one parameter, and times bottom to that parameter's degree."""
        result, scale = Poly(), ONE
        for part in reversed(self.by_power(axis)):
            result, scale = total([(top, result), (scale, part)]), scale * bottom
        return result


ONE = Poly({0: 1})


def total(products: list[tuple[Poly, Poly]]) -> Poly:
    """Return a sum of products."""
    sums: dict[int, int] = {}
    for short, long in (sorted(pair, key=len) for pair in products):
        for shift, factor in short.items():
            if len(long) > 500:
                tick()
            for monomial, coefficient in long.items():
                sums[monomial + shift] = sums.get(monomial + shift, 0) + factor * coefficient
    return Poly({monomial: coefficient for monomial, coefficient in sums.items() if coefficient})


class Form(NamedTuple):
    """A polynomial as a sum of products of u^k (1 - u)^(d - k), for each parameter's share u of a box."""

    lengths: list[int]
    coefficients: list[int]  # the first axis varies fastest

    def along(self, axes: Container[int], change: Callable[[list[list[int]]], list[list[int]]]) -> "Form":
        """Change the rows k = 0..d of some axes. Each in turn is the fastest, and is then made the slowest."""
        coefficients = self.coefficients
        for axis, length in enumerate(self.lengths):
            if length > 1:
                tick()
                rows = [coefficients[k::length] for k in range(length)]
                coefficients = list(chain.from_iterable(change(rows) if axis in axes else rows))
        return Form(self.lengths, coefficients)

    def half(self, axis: int, half: int) -> "Form":
        """Return the form over half of the box.

        With s = 1 - u, the low half has 2s + u for s; the high half is its mirror.
        """
        order = -1 if half else 1

        def halved(rows: list[list[int]]) -> list[list[int]]:
            return [[c << len(rows) - 1 - k for c in row] for k, row in enumerate(shifted(rows[::order]))][::order]

        return self.along([axis], halved)

    def face(self, axis: int, end: int) -> "Form":
        """Return the form on a face of the box: with only the first or the last row of an axis."""
        return self.along([axis], lambda rows: [rows[end]] * len(rows))


def shifted(rows: list[list[int]]) -> list[list[int]]:
    """Return, from the coefficients of u^k s^(d - k), those with s + u for s."""
    for end in range(len(rows), 1, -1):
        for k in range(1, end):
            rows[k] = list(map(add, rows[k], rows[k - 1]))
    return rows


class Region:
    """The parameters, each in an open interval whose ends may use the earlier ones; and signs over its boxes."""

    def __init__(self, parameters: list[dict[str, str]], limit: str | None = None) -> None:
        self.names = [parts(parameter, "name", "low", "high", "signs")["name"] for parameter in listed(parameters)]
        self.names += [] if limit is None else [limit]
        self.size = len(parameters)
        are_distinct = len(set(self.names) - {"inf"}) == len(self.names)
        require(are_distinct and all(map(str.isidentifier, self.names)), "bad names")
        self.maps: list[tuple[Poly, Poly, bool]] = []
        self.monomial = cache(self._monomial)
        self.given: list[Sign] = []  # the conditions of the case that is being checked
        for axis, parameter in enumerate(parameters):
            variable, name = Poly({1 << WIDTH * axis: 1}), parameter["name"]
            low = None if parameter["low"] == "-inf" else self.ratio(parameter["low"])
            high = None if parameter["high"] == "inf" else self.ratio(parameter["high"])
            needed = [end[1] for end in (low, high) if end]
            if low and high:  # low + (high - low)·u
                needed.append(width := high[0] * low[1] - low[0] * high[1])
                mapping = low[0] * high[1] + width * variable, low[1] * high[1], True
            elif end := low or high:  # low + t, or high - t, where t = u / (1 - u)
                mapping = end[0] + (variable if low else -variable) * end[1], end[1], False
            else:  # t - 1/t
                mapping = variable * variable - ONE, variable, False
            is_earlier = all(max(part, default=0) < min(variable) for end in (low, high) if end for part in end)
            require(is_earlier, f"the range of {name} uses a later parameter")
            for poly, tree in zip(needed, listed(parameter["signs"]), strict=True):
                require(self.is_positive(poly, (), tree, True), f"the range of {name} may be empty or undefined")
            self.maps.append(mapping)

    def _monomial(self, text: str) -> int:
        powers = [factor.partition("^")[::2] for factor in text.split("*") if text]
        require(re.fullmatch(r"([^*^]+(\^[0-9]+)?(\*(?=.)|$))*", text), f"the term {text!r:.100} is malformed")
        require(len(dict(powers)) == len(powers), "a term repeats a parameter")
        require(all(0 < int(power or 1) <= MOST_DEGREE for _, power in powers), "a power is out of range")
        return sum(int(power or 1) << WIDTH * self.names.index(name) for name, power in powers)

    def poly(self, text: str) -> Poly:
        """Return a polynomial from text such as "2*p^2*q - 1"."""
        sums: dict[int, int] = {}
        for term in text.replace(" - ", " + -").split(" + "):
            sign, term = (-1, term[1:]) if term[0] == "-" else (1, term)
            number, _, rest = term.partition("*") if term[0].isdigit() else ("1", "", term)
            require(re.fullmatch("[0-9]+", number) and term[-1] != "*", f"the term {term!r:.100} is malformed")
            sums[self.monomial(rest)] = sums.get(self.monomial(rest), 0) + sign * int(Decimal(number))  # of any length
        return Poly({monomial: coefficient for monomial, coefficient in sums.items() if coefficient})

    def ratio(self, text: str) -> tuple[Poly, Poly]:
        """Return a ratio from a polynomial, or from text such as "(p)/(p + 1)"."""
        found = re.fullmatch(r"\((.*)\)/\((.*)\)", text)
        return (self.poly(found[1]), self.poly(found[2])) if found else (self.poly(text), ONE)

    def text(self, poly: Poly) -> str:
        """Return a polynomial as text that `poly` reads."""
        powers = zip(*map(poly.powers, range(len(self.names))), strict=True)
        monomials = ("".join(f"*{name}^{k}" for name, k in zip(self.names, row, strict=True) if k) for row in powers)
        text = " + ".join(f"{Decimal(c):f}{monomial}" for c, monomial in zip(poly.values(), monomials, strict=True))
        return re.sub(r"(?<![\w^])1\*|\^1(?![0-9])", "", text).replace("+ -", "- ") or "0"

    def is_same(self, first: str, second: str) -> bool:
        """Return whether two ratios, or infinities, are one."""
        if first == second or {first, second} & {"inf", "-inf"}:
            return first == second
        (top, bottom), (its_top, its_bottom) = self.ratio(first), self.ratio(second)
        return bool(bottom and its_bottom) and top * its_bottom == its_top * bottom

    def fixed_ratio(self, text: str) -> tuple[Poly, Poly]:
        """Return a ratio that must not depend on ε."""
        ratio = self.ratio(text)
        require(all(len(part.by_power(self.size)) == 1 for part in ratio), f"{text!r:.100} depends on the discount")
        return ratio

    def lowest_power(self, poly: Poly) -> tuple[float, Poly]:
        """Return the lowest power of ε in a polynomial, and its coefficient."""
        return next(((k, part) for k, part in enumerate(poly.by_power(self.size)) if part), (math.inf, poly))

    def is_positive(self, poly: Poly, box: Box, tree: Any, strict: bool) -> bool:
        """Return whether a tree shows a sign on a box, and on the faces between its halves, where `given` holds.

        Unless `strict`, 0 will do.
        """
        if tree[0] == "square" and not strict:
            _, root, rest, tree = listed(tree)
            require(poly == self.poly(root) * self.poly(root) * self.poly(rest), "a square does not divide it")
            return self.is_positive(self.poly(rest), box, tree, False)
        if tree[0] == "times":  # a positive multiple of it has the sign
            _, factor, of_factor, tree = listed(tree)
            is_factor = self.is_positive(self.poly(factor), box, of_factor, True)
            return is_factor and self.is_positive(self.poly(factor) * poly, box, tree, strict)
        if tree[0] == "given":  # it is a multiple of a condition, plus a rest
            _, which, weight, of_weight, tree = listed(tree)
            condition, is_strict = self.condition(which)
            is_weight = self.is_positive(self.poly(weight), box, of_weight, strict and is_strict)
            rest = poly - self.poly(weight) * condition
            return is_weight and self.is_positive(rest, box, tree, strict and not is_strict)
        if tree[0] == "limit":  # its lowest coefficients in ε are not negative, up to one that is positive, or all
            terms, trees = [part for part in poly.by_power(self.size) if part], listed(tree)[1:]
            last = len(trees) - 1 if strict or len(trees) < len(terms) else None
            shown = (self.is_positive(terms[k], box, of_term, k == last) for k, of_term in enumerate(trees))
            return bool(trees) and all(shown)
        return self._follows(self._form(poly, box), box, tree, strict)

    def condition(self, which: int) -> Sign:
        """Return one of the given conditions."""
        require(is_among(which, len(self.given)), "a sign uses a condition that is not given")
        return self.given[which]

    def _form(self, poly: Poly, box: Box) -> Form:
        require(len(self.names) == self.size or not any(poly.powers(self.size)), "a sign depends on ε")
        for axis, (top, bottom, _) in reversed(list(enumerate(self.maps))):
            if (top, bottom) != ({1 << WIDTH * axis: 1}, ONE) and any(poly.powers(axis)):
                poly = poly.substituted(axis, top, bottom)
        places, lengths = [0] * len(poly), list[int]()
        for axis in range(len(self.maps)):
            stride, powers = math.prod(lengths), poly.powers(axis)
            places = [place + stride * power for place, power in zip(places, powers, strict=True)]
            lengths.append(max(powers, default=0) + 1)
        require(math.prod(lengths) <= MOST_COEFFICIENTS, "a polynomial is too large")
        form = Form(lengths, [0] * math.prod(lengths))
        for place, coefficient in zip(places, poly.values(), strict=True):
            form.coefficients[place] = coefficient
        form = form.along([axis for axis, (_, _, is_bounded) in enumerate(self.maps) if is_bounded], shifted)
        for axis, half in box:
            form = form.half(axis, half)
        return form

    def _follows(self, form: Form, box: Box, tree: Any, strict: bool) -> bool:
        if tree[0] == "outside":  # a condition fails throughout the box
            _, which = listed(tree)
            condition, is_strict = self.condition(which)
            return self._follows(self._form(-condition, box), box, "+", not is_strict)
        if tree != "+":
            axis, *halves = self.halving(tree)
            return all(self._follows(form.half(axis, k), (*box, (axis, k)), halves[k], strict) for k in (0, 1))
        if min(form.coefficients) < 0 or not strict:
            return min(form.coefficients) >= 0
        faces = [form]  # inside a face, every product is positive; so one positive coefficient is enough
        for axis in range(len(form.lengths)) if 0 in form.coefficients else ():
            ends = [half - 1 for half in (0, 1) if (axis, half) in box and form.lengths[axis] > 1]
            faces = [face.face(axis, end) for face, end in product(faces, ends)] or faces
        return all(any(face.coefficients) for face in faces)

    def halving(self, tree: Any) -> list[Any]:
        """Return an axis, and both of its halves."""
        require(type(tree) is list and len(tree) == 3 and is_among(tree[0], len(self.maps)), "a box is not cut in two")
        return tree


class Root:
    """The one root of a polynomial in the only parameter between two fractions, which close in on it as needed."""

    def __init__(self, region: Region, given: dict[str, str]) -> None:
        self.poly = coefficients_of(region.fixed_ratio(parts(given, "root", "above", "below")["root"])[0])
        self.low, self.high = number_in(given["above"]), number_in(given["below"])
        is_alone = self.low < self.high and sign_changes(self.poly, self.low, self.high) == 1
        require(is_alone and sign_at(self.poly, self.low) * sign_at(self.poly, self.high), "a root is not isolated")
        self.text = str(Fraction(-self.poly[0], self.poly[1])) if len(self.poly) == 2 else None
        self.text = self.text or "the root of {root} between {above} and {below}".format(**given)

    def narrow(self) -> None:
        """Halve the interval around the root."""
        middle = (self.low + self.high) / 2
        require(middle.denominator.bit_length() < MOST_DEGREE, "two roots cannot be told apart")
        side = sign_at(self.poly, middle) * sign_at(self.poly, self.low)
        ends = {1: (middle, self.high), -1: (self.low, middle), 0: ((self.low + middle) / 2, (middle + self.high) / 2)}
        self.low, self.high = ends[side]

    def sign(self, poly: list[int]) -> int:
        """Return a polynomial's sign at the root. Afterwards it has no other root from `low` to `high`."""
        rest = poly
        while quotient := divided(rest, self.poly):
            rest = quotient
        while sign_changes(rest, self.low, self.high) or not sign_at(rest, self.low) * sign_at(rest, self.high):
            self.narrow()
        return sign_at(poly, self.low) if rest is poly else 0


def sign_between(low: Root | None, high: Root | None, poly: list[int]) -> int:
    """Return the sign of a polynomial that has no root between two others. None is an infinite end."""
    for root in filter(None, (low, high)):
        root.sign(poly)
    while low and high and low.high >= high.low:
        max(low, high, key=lambda end: end.high - end.low).narrow()
    far = 2 + max(map(abs, poly)) // abs(poly[-1]) + sum(abs(end.low) + abs(end.high) for end in (low, high) if end)
    waiting = [(low.high if low else Fraction(-far), high.low if high else Fraction(far))]  # by Cauchy's bound
    sign = sign_at(poly, waiting[0][0])
    for start, end in waiting:
        require(sign == sign_at(poly, end) != 0 and len(waiting) < MOST_DEGREE, "a sign changes within a case")
        if sign_changes(poly, start, end):
            waiting += pairwise((start, (start + end) / 2, end))
    return sign


def coefficients_of(poly: Poly) -> list[int]:
    """Return the coefficients of a polynomial in the first parameter alone, from the power 0 up."""
    return [part.get(0, 0) for part in poly.by_power(0)]


def sign_at(poly: list[int], x: Fraction) -> int:
    """Return the sign of a polynomial at a point."""
    value = sum(c * x.numerator**k * x.denominator ** (len(poly) - k) for k, c in enumerate(poly))
    return (value > 0) - (value < 0)


def sign_changes(poly: list[int], low: Fraction, high: Fraction) -> int:
    """Return Descartes' bound on the number of roots between two fractions. A bound of 0 or 1 is exact."""
    tick()
    scale, mapped = math.lcm(low.denominator, high.denominator), list[int]()
    start, width = int(low * scale), int((high - low) * scale)
    for k, c in enumerate(reversed(poly)):  # Horner's rule, at low + (high - low)·u
        mapped = [start * a + width * b for a, b in zip([*mapped, 0], [0, *mapped], strict=True)]
        mapped[0] += c * scale**k
    for end in range(len(mapped), 1, -1):  # as in `shifted`
        mapped[:end] = accumulate(mapped[:end])
    return sum(a != b for a, b in pairwise([c > 0 for c in mapped if c]))


def divided(poly: list[int], divisor: list[int]) -> list[int] | None:
    """Return the quotient of two polynomials, if it is exact and has whole coefficients."""
    rest, quotient = list(poly), list[int]()
    for shift in reversed(range(len(poly) - len(divisor) + 1)):
        quotient.insert(0, rest[shift + len(divisor) - 1] // divisor[-1])
        for k, c in enumerate(divisor):
            rest[shift + k] -= quotient[0] * c
    return None if any(rest) else quotient


class Checker:
    """One certificate. Its model's equations are held times a positive *multiplier* for each state.

    Attributes:
        share: the part of the region that its boxes cover.
        index: by state and gear, all that its index can be: prices, "inf" and "-inf".
        cases: by state and gear, each case that has been checked, in words.
        has_pcli2: whether every box shows PCLI2.
        is_loose: whether a higher gear may tie with the lowest optimal one where no step is taken.
    """

    def __init__(self, certificate: dict[str, Any]) -> None:
        require(certificate["format"] != f"{FORMAT}.countable", "it is for countable_checker.py, beside this file")
        require(certificate["format"] == FORMAT, f"its format is not {FORMAT}")
        version = certificate["version"]
        require(is_among(version, VERSIONS[-1] + 1) and version, f"this checker reads only the versions {VERSIONS}")
        keys = "format", "version", "claim", "model", "equations", "signs", "policies", "boxes"
        self.certificate = parts(certificate, *keys)
        newer = {1: [], 2: ["lowest_price"], 3: ["lowest_price?", "cases?"]}[version]
        self.claim = parts(certificate["claim"], "verdict", "share", "family", "pcli1", "index", *newer)
        newer = ["discount_rate?", "clock?", "limit?"] if version > 2 else []
        model = parts(certificate["model"], "parameters", "discount", "gears", "states", *newer)
        require(self.claim["verdict"] in ("indexable", "monotone"), "the claim is unknown")
        self.lowest = number_in(self.claim["lowest_price"]) if "lowest_price" in self.claim else None
        self.region, self.share, self.has_pcli2 = Region(model["parameters"], model.get("limit")), Fraction(0), True
        self.scopes: list[dict[str, Any]] = [certificate["signs"]]
        self.model_signs: dict[str, Sign] = {}
        self.solution, self.line, self.price = cache(self._solution), cache(self._line), cache(self._price)
        self.index: dict[tuple[int, int], set[str]] = {}
        self.cases: dict[tuple[int, int], list[str]] = {}
        self.boxes: list[Box] = []
        self.is_loose = False
        self.prices_read: dict[str, set[str]] = {}  # by policy
        self._read_time(model)
        equations = [parts(state, "multiplier", "gears") for state in listed(certificate["equations"])]
        self.multipliers = [self.region.poly(state["multiplier"]) for state in equations]
        require(len(listed(model["states"])) == len(equations) > 0, "the states and their equations differ in number")
        self.rows = [self._rows(k, parts(state, "label", "gears")["gears"]) for k, state in enumerate(model["states"])]
        self.top, self.bottom = tuple(map(max, self.rows)), tuple(map(min, self.rows))
        require(min(self.bottom) >= 0 and max(self.top) < len(model["gears"]), "a gear has no label")
        for labels in (listed(model["gears"]), [state["label"] for state in model["states"]]):
            require(len({label for label in labels if type(label) in (int, str)}) == len(labels), "bad labels")

    def _read_time(self, model: dict[str, Any]) -> None:
        """Read the discount. Rates are turned into periods by a clock; any positive one gives the same lines."""
        self.discount = top, bottom = self._entry(model["discount"], "the discount")
        self.is_average, self.has_rates = top == bottom, "clock" in model or "discount_rate" in model
        self.need_of_model("the discount is positive", top)
        if not self.is_average:
            self.need_of_model("the discount is below 1", bottom - top)
        self.clock = self.charge_scale = ONE, ONE  # what the model's moves and its charges are divided by
        if self.has_rates:
            self.clock, rate = self._entry(model["clock"], "the clock"), self._entry(model["discount_rate"], "the rate")
            self.need_of_model("the clock is positive", self.clock[0])
            is_same = rate[0] * top * self.clock[1] == rate[1] * (bottom - top) * self.clock[0]
            require(is_same, "the discount is not that of the discount rate")
            self.charge_scale = (ONE, ONE) if self.is_average else (self.clock[0] * bottom, self.clock[1] * top)
        self.is_plain = "limit" not in model
        if not self.is_plain:
            require(self.is_average, "a limit is taken only at discount 1")
            self.discount, self.is_average = (self.region.poly(f"1 - {model['limit']}"), ONE), False

    def holds(self, name: str) -> bool:
        """Return whether this box, or one around it, claims that sign. `check_signs` checks every claim."""
        return any(name in signs for signs in self.scopes)

    def need(self, name: str) -> None:
        """Require that a sign is claimed."""
        require(self.holds(name), f"the sign {name!r} is missing")

    def need_of_model(self, name: str, poly: Poly, strict: bool = True) -> None:
        """Require a sign of the model's own entries, and note what it means."""
        self.model_signs[name] = poly, strict
        self.need(name)

    def check_signs(self, signs: dict[str, Any], box: Box) -> None:
        """Check all that one box claims, whether the proof needs it or not."""
        for name, tree in signs.items():
            given = self.region.given
            if name.endswith(" rises at zero"):  # one of two signs holds: the second, wherever the first fails
                kind, first, second, tree = listed(tree)
                require(kind == "either", f"the sign {name!r} is malformed")
                poly, strict = self.meaning(name.replace("rises at zero", first))
                self.region.given, name = [*given, (-poly, not strict)], name.replace("rises at zero", second)
            poly, strict = self.meaning(name)
            require(self.region.is_positive(poly, box, tree, strict), f"the sign {name!r} fails")
            self.region.given = given

    def meaning(self, name: str) -> Sign:
        """Return the polynomial that a sign's name says is positive, and whether strictly."""
        if name in self.model_signs:
            return self.model_signs[name]
        if found := re.fullmatch(r"the chance of ([0-9]+):([0-9]+) to ([0-9]+) is positive", name):
            return self.rows[int(found[1])][int(found[2])][1][int(found[3])], True
        head, _, rest = name.partition(": ")
        policy, (subject, _, trait) = self.policy(head), rest.partition(" ")
        if rest in DENOMINATORS:
            return self.solution(policy, DENOMINATORS.index(rest))[0], True
        part_of_line = partial(self.line, policy, line := self.line_named(subject))
        if trait in TRAITS:
            table, sign, strict = TRAITS[trait]
            return Poly({0: sign}) * part_of_line(table), strict
        if trait in ("has a limit", "has a positive price", "has a negative price"):
            top, bottom = self.region.ratio(self.price(policy, line))
            signed = bottom if "limit" in trait else top if "positive" in trait else -top
            return self.region.lowest_power(signed)[1], True
        found = re.fullmatch("is (after|not before|positive at|not negative at) (.*)", trait)
        require(found, f"the sign {name!r:.200} is unknown")
        assert found
        if found[1].endswith("at"):  # over a common denominator of the line's intercept and slope
            price, scales = number_in(found[2]), [self.solution(policy, table)[0] for table in (1, 0)]
            weights = [Poly({0: price.denominator}) * scales[0], Poly({0: price.numerator}) * scales[1]]
            return total([(weights[0], part_of_line(0)), (weights[1], part_of_line(1))]), found[1] == "positive at"
        step = partial(self.line, policy, self.line_named(found[2]))
        return total([(step(0), part_of_line(1)), (-part_of_line(0), step(1))]), found[1] == "after"

    def policy(self, name: str) -> Policy:
        """Return the policy that has this name."""
        policy = numbers_in(name)
        has_gears = all(gear in by_gear for gear, by_gear in zip(policy, self.rows, strict=False))
        is_whole = len(policy) == len(self.rows) and has_gears
        require(is_whole and name_of(policy) == name, f"{name!r:.200} is no policy")
        return policy

    def line_named(self, name: str) -> Line:
        """Return the line that has this name."""
        line = numbers_in(name)
        require(
            len(line) == 3 and line_name(line) == name and is_among(line[0], len(self.rows)),
            f"{name!r:.200} is no line",
        )
        return line

    def _entry(self, text: str, place: str) -> tuple[Poly, Poly]:
        top, bottom = self.region.fixed_ratio(text)
        if bottom.keys() != {0} or bottom[0] < 0:
            self.need_of_model(f"the denominator of {place} is positive", bottom)
        return top, bottom

    def _rows(self, state: int, gears: dict[str, Any]) -> dict[int, tuple[list[Poly], dict[int, Poly]]]:
        """Return by gear the cost, the resource and the discounted chances, all times the state's multiplier."""
        rows, multiplier, given = {}, self.multipliers[state], self.certificate["equations"][state]["gears"]
        self.need_of_model(f"the multiplier of {state} is positive", multiplier)
        require(gears.keys() == given.keys() and gears, f"the gears of state {state} are not those of its equations")
        for gear, entries in gears.items():
            row, place = parts(given[gear], "cost", "resource", "next"), f"{state}:{gear}"
            parts(entries, "cost", "resource", "next")
            charges = [self.region.poly(row[table]) for table in ("cost", "resource")]
            for table, charge in zip(("cost", "resource"), charges, strict=True):
                top, bottom = self._entry(entries[table], f"the {table} of {place}")
                is_same = charge * bottom * self.charge_scale[0] == top * multiplier * self.charge_scale[1]
                require(is_same, f"the {table} of {place} is not that of its equation")
            chances = {int(to): self.region.poly(text) for to, text in row["next"].items()}
            moves = [to for to in chances if not (self.has_rates and to == state)]  # no rate leads back to its state
            is_same = row["next"].keys() == set(map(str, chances)) and entries["next"].keys() == set(map(str, moves))
            require(is_same, f"the next states of {place} differ")
            for to in moves:
                top, bottom = self._entry(entries["next"][str(to)], name := f"the chance of {place} to {to}")
                scales = self.discount[1] * self.clock[0], self.discount[0] * self.clock[1]
                is_same = chances[to] * bottom * scales[0] == top * multiplier * scales[1]
                require(is_same and 0 <= to < len(self.multipliers), f"{name} is not that of its equation")
                self.need_of_model(f"{name} is not negative", top, strict=False)
            row_sum = total([(self.discount[1], chance) for chance in chances.values()])
            is_whole = row_sum == multiplier * self.discount[0]
            require(is_whole and str(int(gear)) == gear, f"the chances of {place} do not sum to 1")
            rows[int(gear)] = charges, chances
        return dict(sorted(rows.items()))

    def _solution(self, policy: Policy, table: int) -> tuple[Poly, Callable[[int, int], Poly]]:
        """Return the denominator of a policy's costs or resources; and Q times that, and times the state's
        multiplier.
        """
        given = self.certificate["policies"][name_of(policy)][("cost", "resource")[table]]
        parts(given, "denominator", "gain", "values")
        bottom, gain, *values = map(self.region.poly, [given["denominator"], given["gain"], *listed(given["values"])])
        require(len(values) == len(policy) == len(self.rows), f"policy {name_of(policy)} lacks a state")

        @cache
        def merit(state: int, gear: int) -> Poly:
            charges, chances = self.rows[state][gear]
            return total([(charges[table], bottom), *((chance, values[to]) for to, chance in chances.items())])

        for state, gear in enumerate(policy):  # values are relative, so that they exist at discount 1
            is_solved = merit(state, gear) == self.multipliers[state] * (gain + values[state])
            require(is_solved, f"the values of policy {name_of(policy)} fail in state {state}")
        return bottom, merit

    def _line(self, policy: Policy, line: Line, table: int) -> Poly:
        """Return a line's intercept, or its slope."""
        merit = self.solution(policy, table)[1]
        return merit(line[0], line[2]) - merit(line[0], line[1])

    def _price(self, policy: Policy, step: Line) -> str:
        given = parts(self.certificate["policies"][name_of(policy)]["prices"][line_name(step)], "price", "cancelled")
        (top, bottom), common = self.region.ratio(given["price"]), self.region.poly(given["cancelled"])
        scales = [self.solution(policy, table)[0] for table in (1, 0)]
        scales = [ONE, ONE] if scales[0] == scales[1] else scales
        is_zero = self.line(policy, step, 0) * scales[0] == top * common
        is_zero &= self.line(policy, step, 1) * scales[1] == -bottom * common
        require(is_zero and bottom and common, f"the price of {step} fails")
        self.prices_read.setdefault(name_of(policy), set()).add(line_name(step))
        return given["price"]

    def index_from(self, policy: Policy, step: Line) -> str:
        """Return the index that a step gives: its price, or the limit of that as ε goes to 0."""
        price, name = self.price(policy, step), f"{name_of(policy)}: {line_name(step)}"
        if self.is_plain:
            return price
        self.need(f"{name} has a limit")
        (above, top), (below, bottom) = map(self.region.lowest_power, self.region.ratio(price))
        if above >= below:
            return f"({self.region.text(top)})/({self.region.text(bottom)})" if above == below else "0"
        require(self.claim["verdict"] == "monotone", f"{name} has an infinite price")
        is_positive = self.has(policy, step, "has a positive price")
        require(is_positive or self.has(policy, step, "has a negative price"), f"{name} has no sign")
        return "inf" if is_positive else "-inf"

    def check_policy(self, policy: Policy) -> None:
        """Check that a policy's values exist over the box, with positive denominators."""
        name = name_of(policy)
        on_average = ["reference"] if self.is_average else []
        given = parts(self.certificate["policies"][name], "cost", "resource", "prices?", *on_average)
        self.prices_read.setdefault(name, set())
        for words in DENOMINATORS:
            self.need(f"{name}: {words}")
        if self.is_average:
            is_unichain = self.all_lead_to(given["reference"], [[gear] for gear in policy])
            require(is_unichain, f"policy {name} may have several closed classes")

    def all_lead_to(self, target: int, choices: list[list[int]]) -> bool:
        """Return whether every state leads to one, whichever of these gears each takes."""
        reached = [target] if is_among(target, len(choices)) else []
        for to in reached:
            for state, gears in enumerate(choices):
                if state not in reached:
                    gears[:] = [k for k in gears if not self.holds(f"the chance of {state}:{k} to {to} is positive")]
                    reached += [] if gears else [state]
        return len(reached) == len(choices)

    def has(self, policy: Policy, line: Line, trait: str) -> bool:
        """Return whether this is claimed of a line, such as that it "falls"."""
        return self.holds(f"{name_of(policy)}: {line_name(line)} {trait}")

    def is_after(self, policy: Policy, line: Line, others: list[Line], strict: bool) -> bool:
        """Return whether a line, where it is zero, has the slope of one of the others' sign; or else, maybe, none.

        If that other falls, this says that the line is positive at its price; or, unless `strict`, not negative.
        """
        return any(self.has(policy, line, f"is {'after' if strict else 'not before'} {line_name(x)}") for x in others)

    def lines_from(self, policy: Policy) -> list[Line]:
        """Return the lines from a policy's gears to all others."""
        return [(state, gear, to) for state, gear in enumerate(policy) for to in self.rows[state] if to != gear]

    def lacking_pcli1(self, policy: Policy) -> Line | None:
        """Return a line from a gear to the next lower one that is not shown to fall, if there is one."""
        lines = ((state, upper, lower) for state, gears in enumerate(self.rows) for lower, upper in pairwise(gears))
        return next((line for line in lines if not self.has(policy, line, "falls")), None)

    def check_pcli1(self, policy: Policy) -> None:
        """Check that every marginal resource is positive."""
        if line := self.lacking_pcli1(policy):
            raise CertificateError(f"PCLI1 is not shown for {name_of(policy)}: {line_name(line)}")

    def check_chains(self, rule: str, steps: dict[Policy, list[Line]], start: str | None, may_tie: bool) -> None:
        """Check the policies of one box. The highest starts every chain, at the price `start` or else at -∞."""
        first, bottom = max(steps), self.bottom
        reached = {after(policy, step) for policy, leaving in steps.items() for step in leaving}
        require(reached | {first} == steps.keys(), "a policy after a step is missing, or no step leads to a policy")
        staying = {
            policy for policy, leaving in steps.items() if not any(self.has(policy, x, "falls") for x in leaving)
        }
        if rule == "path" and bottom in steps and all(self.has(bottom, x, "rises") for x in self.lines_from(bottom)):
            staying = {bottom}  # of those that may be the last, as each is optimal in its turn
        every_step = (step for leaving in steps.values() for step in leaving)
        is_in_turn = staying == {bottom} and all((b, a) in pairwise(self.rows[state]) for state, a, b in every_step)
        is_whole = is_in_turn and first == self.top and start is None
        require(rule == "path" or (rule == "pcl" and is_whole), "a rule is unknown, or its chains are not whole")
        is_indexed = is_whole or (is_in_turn and start is not None)
        require(is_indexed or self.claim["verdict"] == "monotone", "a chain does not take every gear in turn")
        self.has_pcli2 &= is_whole and not any(map(self.lacking_pcli1, steps)) and self.is_plain
        is_from_zero = start is not None and number_in(start) >= 0
        is_dear = is_from_zero or all(self.has(first, step, "does not save") for step in steps[first])
        if rule == "path":
            self.check_first(first, start)
        for policy, leaving in steps.items():
            tick()
            name = name_of(policy)
            require(self.claim["family"] is None or name in self.claim["family"], f"{name} is not in the family")
            self.check_policy(policy)
            self.check_steps(policy, leaving, policy == first, policy in staying)
            if rule == "pcl":
                self.check_pcli1(policy)
                for line in {line for step in leaving for line in steps[after(policy, step)]} - set(leaving):
                    is_later = self.is_after(policy, line, leaving, not may_tie)
                    require(is_later, f"PCLI2 is not shown for {name}: {line_name(line)}")
            else:
                for line in self.lines_from(policy):
                    is_safe = line in leaving or self.rises_at_zero(policy, line, leaving, is_dear and policy != first)
                    is_safe = is_safe or (may_tie and self.ties_with_a_step(policy, line, steps, is_dear))
                    require(is_safe, f"{name}: {line_name(line)} may come before every step")

    def check_steps(self, policy: Policy, steps: list[Line], is_first: bool, is_last: bool) -> None:
        """Check that a policy's steps are downshifts, and note what the index can be."""
        for step in steps:
            state, gear, lower = step
            require(gear == policy[state] and lower < gear, f"{name_of(policy)}: {line_name(step)} is no downshift")
            for passed in range(lower + 1, gear + 1):
                self.index.setdefault((state, passed), set()).add(self.index_from(policy, step))
        for state, gears in enumerate(self.rows):
            for gear in range(1, max(gears) + 1):
                if (is_first and policy[state] < gear) or (is_last and policy[state] >= gear):
                    self.index.setdefault((state, gear), set()).add("-inf" if policy[state] < gear else "inf")

    def check_first(self, policy: Policy, start: str | None) -> None:
        """Check that a policy alone is optimal just above a price, or as that goes to -∞."""
        for line in self.lines_from(policy):
            has, name = partial(self.has, policy, line), f"{name_of(policy)}: {line_name(line)}"
            if start is None:
                require(has("falls") or (has("does not rise") and has("costs")), f"{name} may win as λ goes to -∞")
            else:
                is_worse = has(f"is positive at {start}") or (has(f"is not negative at {start}") and has("rises"))
                require(is_worse, f"{name} may win just above the price {start}")

    def check_last(self, policy: Policy) -> None:
        """Check that a policy alone is optimal as the price goes to +∞."""
        for line in self.lines_from(policy):
            has, name = partial(self.has, policy, line), f"{name_of(policy)}: {line_name(line)}"
            require(has("rises") or (has("does not fall") and has("costs")), f"{name} may win as λ goes to +∞")

    def rises_at_zero(self, policy: Policy, line: Line, steps: list[Line], is_dear: bool) -> bool:
        """Return whether a line rises if it is zero while its policy is optimal. If `is_dear`, λ is not negative."""
        has = partial(self.has, policy, line)
        if has("rises") or (has("does not fall") and has("costs")) or (is_dear and has("saves")):
            return True
        if self.is_after(policy, line, steps, True) or self.is_after(policy, line, self.lines_from(policy), True):
            return True
        reasons = {"rises", *["saves"][:is_dear], *(f"is after {line_name(x)}" for x in self.lines_from(policy))}
        name = f"{name_of(policy)}: {line_name(line)} rises at zero"
        given = next((set(signs[name][1:3]) for signs in self.scopes if name in signs), None)
        if given and given <= reasons:
            return True
        if line[2] < line[1] or self.claim["verdict"] != "monotone" or self.is_average:
            return False
        self.is_loose = True
        weak = {f"is not before {line_name(step)}" for step in steps}
        return self.is_after(policy, line, steps, False) or bool(given and given <= reasons | weak)

    def falls_at_zero(self, policy: Policy, line: Line, is_dear: bool) -> bool:
        """Return whether a line falls if it is zero while its policy is optimal."""
        return self.has(policy, line, "falls") or (is_dear and self.has(policy, line, "costs"))

    def ties_with_a_step(self, policy: Policy, line: Line, steps: dict[Policy, list[Line]], is_dear: bool) -> bool:
        """Return whether a downshift can be zero only together with a step, and is not lost when that is taken."""
        state, gear, lower = line
        if lower > gear or not self.falls_at_zero(policy, line, is_dear and policy != max(steps)):
            return False
        later = [(successor := after(policy, step), (state, successor[state], lower)) for step in steps[policy]]
        is_kept = all(x[1] <= lower or x in steps[then] or self.falls_at_zero(then, x, is_dear) for then, x in later)
        return is_kept and self.is_after(policy, line, steps[policy], False)

    def check_order(self, node: dict[str, Any]) -> None:
        """Check the rule "order", which is for the whole region."""
        parts(node, "rule", "states", "compared with", "signs", *["reference"][: self.is_average])
        order, by_neighbours = listed(node["states"]), {"neighbours": True, "first": False}[node["compared with"]]
        is_whole = all(is_among(x, len(order)) for x in order) and len(set(order)) == len(self.rows) == len(order)
        require(is_whole and self.claim["family"] is None, "the order lacks a state, or goes with a family")
        self.scopes.append(node["signs"])
        is_one_class = not self.is_average or self.all_lead_to(node["reference"], list(map(list, self.rows)))
        require(is_one_class and self.is_plain, "some policy may not lead to the reference state")
        weights = {}  # of each difference of F, in a row's next state
        for place, state in enumerate(order):
            for gear, (_, chances) in self.rows[state].items():
                ranked = [chances.get(to, Poly()) for to in order]
                is_near = not any(chance for to, chance in enumerate(ranked) if to not in (0, place, place + 1))
                require(by_neighbours or is_near, f"{state}:{gear} has another move than up, or to the first state")
                weights[state, gear] = (list(accumulate(ranked[::-1]))[::-1] if by_neighbours else ranked)[1:]
        for place, (low, high) in enumerate(pairwise(order)):
            scales = self.multipliers[low], self.multipliers[high]
            for a, b in product(self.rows[high], self.rows[low]):
                costs, pair = (self.rows[high][a][0][0], self.rows[low][b][0][0]), f"{high}:{a} over {low}:{b}"
                self.need_of_model(f"the cost of {pair}", costs[0] * scales[0] - costs[1] * scales[1])
                for k, (above, below) in enumerate(zip(weights[high, a], weights[low, b], strict=True)):
                    if by_neighbours and k != place and (gap := above * scales[0] - below * scales[1]):
                        self.need_of_model(f"the reach to {k + 1} of {pair}", gap, strict=False)
        for state in order:
            self.check_gears(state, weights)
        ends = [self.top] if self.lowest is None or self.lowest < 0 else []
        for policy in ends + [self.bottom] * (self.claim["verdict"] == "indexable"):
            self.check_policy(policy)
        for policy in ends:
            self.check_first(policy, None)
        if self.claim["verdict"] == "indexable":
            self.check_last(self.bottom)
        self.check_signs(self.scopes.pop(), ())
        self.share, self.has_pcli2 = Fraction(1), False

    def check_gears(self, state: int, weights: dict[tuple[int, int], list[Poly]]) -> None:
        """Check, for the rule "order", that each higher gear of a state has f > 0 or f = 0, and none is skipped."""
        rows, changes = self.rows[state], []
        for lower, upper in pairwise(rows):
            name, saved = f"{state}:{upper} over {lower}", rows[lower][0][0] - rows[upper][0][0]
            moved = [a - b for a, b in zip(weights[state, lower], weights[state, upper], strict=True)]
            for k, gap in enumerate([saved, *moved]):
                if gap:
                    self.need_of_model(f"the saving at {k} of {name}", gap, strict=False)
            if saved or any(moved):
                self.need_of_model(f"the whole saving of {name}", sum(moved, saved))
            self.need_of_model(f"the resource of {name}", added := rows[upper][0][1] - rows[lower][0][1])
            changes.append((name, saved, added, moved))
        for (_, saved, added, moved), (name, its_saved, its_added, its_moved) in pairwise(changes):
            if self.claim["verdict"] == "indexable":
                size, its_size = sum(moved, Poly()), sum(its_moved, Poly())
                size, its_size = (size, its_size) if size or its_size else (added, its_added)
                is_alike = all(a * its_size == b * size for a, b in zip(moved, its_moved, strict=True))
                require(is_alike, f"{name} makes another kind of change than the gear below")
                self.need_of_model(f"the change below {name}", size)
                self.need_of_model(f"the rise in resource of {name}", its_added * size - added * its_size, False)
                self.need_of_model(f"the fall in saving of {name}", saved * its_size - its_saved * size, False)

    def check_formulas(self, formulas: dict[str, str]) -> None:
        """Check that some entries of the index have one formula throughout, after the boxes."""
        by_key = {f"{state}:{gear}": outcomes for (state, gear), outcomes in self.index.items()}
        for key, formula in formulas.items():
            outcomes = by_key.get(key, {"inf"})
            is_same = not outcomes & {"inf", "-inf"} and all(self.region.is_same(x, formula) for x in outcomes)
            require(is_same, f"the index of {key!r:.100} is not shown to be its formula")

    def check_cases(self, key: str, cases: list[dict[str, Any]]) -> None:
        """Check the cases of one entry of the index, after the boxes."""
        is_entry = key in (f"{state}:{gear}" for state, gear in self.index)
        require(self.share == 1 and is_entry and listed(cases), f"the cases of {key!r:.100} are of no entry")
        state, gear = numbers_in(key)
        self.cases[state, gear] = [self.check_case(state, gear, case) for case in cases]

    def check_case(self, state: int, gear: int, case: dict[str, Any]) -> str:
        """Check that an entry of the index has a value wherever some conditions hold, and return that in words."""
        parts(case, "index", "policy", "line?", "signs", "interval" if "interval" in case else "where")
        policy, value = self.policy(case["policy"]), case["index"]
        self.scopes[1:] = [case["signs"]]
        self.check_policy(policy)
        if "line" in case:
            step, lines = self.line_named(case["line"]), self.lines_from(policy)
            is_its = step in lines and step[0] == state and step[2] < gear <= step[1]
            is_optimal = all(line == step or self.waits_for(policy, line, step) for line in lines)
            require(is_its and is_optimal and self.has(policy, step, "falls"), "a case's policy may not be optimal")
            is_above = self.lowest is None or self.has(policy, step, f"is positive at {self.claim['lowest_price']}")
            is_value = is_above and self.region.is_same(value, self.index_from(policy, step))
        elif policy[state] >= gear:
            self.check_last(policy)
            is_value = value == "inf"
        else:
            self.check_first(policy, self.claim.get("lowest_price"))
            is_value = value == self.claim.get("lowest_price", "-inf")
        require(is_value and 0 < gear <= self.top[state], f"a case of {state}:{gear} has another index")
        words = self.check_interval(case) if "interval" in case else self.check_conditions(case)
        self.scopes.pop()
        return f"{value} where {words}"

    def waits_for(self, policy: Policy, line: Line, step: Line) -> bool:
        """Return whether a line is not negative at a step's price; and, in a loose proof, does not win just below."""
        if self.is_after(policy, line, [step], True):
            return True
        trait = "falls" if line[2] < line[1] else "does not rise"
        return self.is_after(policy, line, [step], False) and (not self.is_loose or self.has(policy, line, trait))

    def check_conditions(self, case: dict[str, Any]) -> str:
        """Check a case's signs, given its conditions, and return those in words."""
        self.region.given.clear()
        for text in listed(case["where"]):
            poly, relation, zero = text.rsplit(" ", 2)
            require(zero == "0" and self.region.fixed_ratio(poly)[1] == ONE, f"{text!r:.100} is no condition")
            self.region.given.append((self.region.ratio(poly)[0], {">": True, ">=": False}[relation]))
        self.check_signs(case["signs"], ())
        self.region.given.clear()
        return " and ".join(case["where"]) or "the parameters are in their ranges"

    def check_interval(self, case: dict[str, Any]) -> str:
        """Check a case's signs on an interval of the only parameter, and return that in words."""
        require(self.region.size == 1, "an interval needs a model with one parameter")
        sides = listed(case["interval"])
        low, high = (end and Root(self.region, end) for end in (sides[0], sides[-1]))
        relations, name = sides[1:-1], self.region.names[0]
        is_point = relations == ["="] and sides[0] == sides[-1]
        require(is_point or (len(relations) == 2 and set(relations) <= {"<", "<="}), "an interval is malformed")
        cells: list[Callable[[list[int]], int]] = [] if is_point else [partial(sign_between, low, high)]
        cells += [end.sign for end, relation in zip((low, high), relations, strict=False) if relation != "<"]
        for sign_name, tree in case["signs"].items():
            poly, strict = self.meaning(sign_name)
            terms = [coefficients_of(part) for part in poly.by_power(1) if part]
            for sign_on in cells:
                sign = next(filter(None, map(sign_on, terms)), 0)
                require(tree == "+" and (sign > 0 if strict else sign >= 0), f"the sign {sign_name!r} fails in a case")
        ends = low.text if low else "-inf", high.text if high else "inf"
        return f"{name} is {ends[0]}" if is_point else f"{ends[0]} {relations[0]} {name} {relations[1]} {ends[1]}"

    def check_boxes(self, node: dict[str, Any] | None, box: Box) -> None:
        """Check a box, or its halves. None stands for one that is not proved."""
        if node is None:
            return
        self.check_signs(node["signs"], box)
        self.scopes.append(node["signs"])
        if "halves" in node:
            axis, *halves = self.region.halving(parts(node, "signs", "halves")["halves"])
            for half in (0, 1):
                self.check_boxes(halves[half], (*box, (axis, half)))
        else:
            parts(node, "signs", "rule", "steps", "reference?", "from?")
            steps = {
                self.policy(key): list(map(self.line_named, listed(leaving))) for key, leaving in node["steps"].items()
            }
            is_one_class = "reference" in node and self.all_lead_to(node["reference"], list(map(list, self.rows)))
            require(is_one_class or "reference" not in node, "some policy may not lead to the box's reference state")
            is_early = "from" not in node or (self.lowest is not None and number_in(node["from"]) <= self.lowest)
            require(is_early, "a box starts above the lowest price")
            self.check_chains(node["rule"], steps, node.get("from"), is_one_class or not self.is_average)
            self.share += Fraction(1, 2 ** len(box))
            self.boxes.append(box)
        self.scopes.pop()

    def check(self) -> None:
        """Check every part of the certificate."""
        claim, policies = self.claim, self.certificate["policies"]
        self.check_signs(self.certificate["signs"], ())
        family = [] if claim["family"] is None else list(map(self.policy, listed(claim["family"])))
        require(len(set(family)) == len(family), "the family repeats a policy")
        boxes = self.certificate["boxes"]
        self.check_order(boxes) if boxes and boxes.get("rule") == "order" else self.check_boxes(boxes, ())
        require(self.share == number_in(claim["share"]) > 0, f"the boxes cover {self.share} of the region")
        self.check_formulas(claim["index"])
        for key, cases in claim.get("cases", {}).items():
            self.check_cases(key, cases)
        require(claim["pcli1"] is False or (claim["pcli1"] is True and family), "PCLI1 is claimed without a family")
        require(self.is_plain or not claim["pcli1"], "PCLI1 is not defined in the limit")
        for policy in family if claim["pcli1"] else ():
            self.check_policy(policy)
            self.check_pcli1(policy)
        given = {name: set(solution.get("prices", {}).keys()) for name, solution in policies.items()}
        require(given == self.prices_read, "a policy, or a step's price, belongs to no box")

    def heading(self) -> str:
        """Return the line that goes above the statement."""
        return "Checked." if self.share == 1 else "Checked, for part of the region only."

    def statement(self) -> Iterator[str]:
        """Yield the lines that say what has been checked."""
        model, label = self.certificate["model"], partial(json.dumps, ensure_ascii=True)
        states = [label(state["label"]) for state in model["states"]]
        moves = "rates" if self.has_rates else "next"
        yield "For all parameters with" if self.share == 1 else f"On only {self.share} of the region"
        yield from (
            f"    {parameter['low']} < {parameter['name']} < {parameter['high']}" for parameter in model["parameters"]
        )
        if self.share < 1:
            yield "that is, inside any of these boxes"
            yield from (f"    {', '.join(sides_of(box, model['parameters']))}" for box in self.boxes)
        time = f"discount rate {model['discount_rate']}" if self.has_rates else f"discount {model['discount']}"
        yield f"the model of {len(states)} states, with the {time} and"
        for name, by_gear in zip(states, model["states"], strict=True):
            for key, row in by_gear["gears"].items():
                chances = ", ".join(f"{states[int(to)]}: {chance}" for to, chance in row["next"].items())
                charges = f"cost {row['cost']}; resource {row['resource']}"
                yield f"    state {name}, gear {label(model['gears'][int(key)])}: {charges}; {moves} {chances}"
        scope = "" if self.lowest is None else f", at the prices above {self.claim['lowest_price']}"
        is_indexable = self.claim["verdict"] == "indexable"
        yield f"{'is indexable' if is_indexable else 'has no optimal gear that rises with the price'}{scope}."
        if (family := self.claim["family"]) is not None:
            yield f"One of these {len(family)} policies of the family is optimal at every price{scope}:"
            yield from (f"    {policy}" for policy in family)
            yield from ["PCLI1 holds under each of them."] if self.claim["pcli1"] else []
            yield from ["PCLI2 holds."] if self.has_pcli2 else []
        for (state, gear), outcomes in sorted(self.index.items()):
            entry = f"The index of state {states[state]}, gear {label(model['gears'][gear])} is"
            floor = "" if self.lowest is None else f", or {self.claim['lowest_price']} if that is more"
            if all(self.region.is_same(min(outcomes), outcome) for outcome in outcomes):
                yield f"{entry} {min(outcomes)}{floor}."
            elif (state, gear) not in self.cases:
                ends = "".join(f", or {end}" for end in sorted(outcomes & {"inf", "-inf"}))
                yield f"{entry} one of {len(outcomes - {'inf', '-inf'})} prices in the certificate{ends}{floor}."
            if (state, gear) in self.cases:
                yield from (entry, *(f"    {case}" for case in self.cases[state, gear]))


DENOMINATORS = "the cost's denominator", "the resource's denominator"
# What may be said of a line: its table, the sign, and whether that is strict.
TRAITS = {
    "falls": (1, -1, True),
    "rises": (1, 1, True),
    "does not rise": (1, -1, False),
    "does not fall": (1, 1, False),
    "costs": (0, 1, True),
    "does not save": (0, 1, False),
    "saves": (0, -1, True),
}


def name_of(policy: Policy) -> str:
    """Return a policy's name, such as "0,1,1"."""
    return ",".join(map(str, policy))


def line_name(line: Line) -> str:
    """Return a line's name, such as "2:1>0"."""
    return "{}:{}>{}".format(*line)


def numbers_in(name: str) -> Any:
    """Return a policy or a line, from its name."""
    return tuple(map(int, re.split("[,:>]", name)))


def number_in(text: str) -> Fraction:
    """Return the value of a text such as "-3/4"."""
    found = re.fullmatch("(-?[0-9]+)(?:/([0-9]+))?", text)
    require(found, f"{text!r:.100} is no fraction")
    assert found
    return Fraction(int(Decimal(found[1])), int(Decimal(found[2] or 1)))


def is_among(value: Any, count: int) -> bool:
    """Return whether a value is a whole number from 0 up, and below the count."""
    return type(value) is int and 0 <= value < count


def sides_of(box: Box, parameters: list[dict[str, str]]) -> Iterator[str]:
    """Yield the range of each parameter in a box, by the maps that `Region` uses."""
    for axis, parameter in enumerate(parameters):
        shares = [Fraction(0), Fraction(1)]
        for half in (half for cut, half in box if cut == axis):
            shares[1 - half] = sum(shares, Fraction(0)) / 2
        ends = [_value_at(share, parameter["low"], parameter["high"]) for share in shares]
        is_reversed = parameter["low"] == "-inf" and parameter["high"] != "inf"
        yield " < ".join([ends[0], parameter["name"], ends[1]][:: -1 if is_reversed else 1])


def _value_at(share: Fraction, low: str, high: str) -> str:
    is_mirrored = low == "-inf" and high != "inf"
    if share in (0, 1):
        return low if bool(share) == is_mirrored else high
    odds = share / (1 - share)
    terms = [(1 - share, low), (share, high)]
    if low == "-inf" or high == "inf":
        terms = [(-odds, "1"), (Fraction(1), high)] if is_mirrored else [(odds, "1"), (Fraction(1), low)]
        terms = [(odds - 1 / odds, "1")] if (low, high) == ("-inf", "inf") else terms
    try:
        return str(sum(weight * number_in(re.sub("[()]", "", end)) for weight, end in terms))
    except CertificateError:  # an end uses another parameter
        return " + ".join(f"{weight}*({end})" for weight, end in terms)


def after(policy: Policy, step: Line) -> Policy:
    """Return the policy that a step leads to."""
    return (*policy[: step[0]], step[2], *policy[step[0] + 1 :])


def check(certificate: Any) -> str:
    """Return the statement that a certificate proves. Raises `CertificateError`."""
    return "\n".join(checked(certificate).statement())


@contextmanager
def well_formed() -> Iterator[None]:
    """Turn the errors that a malformed certificate causes into a `CertificateError`."""
    try:
        yield
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        StopIteration,
        RecursionError,
    ) as error:
        raise CertificateError(f"a part is missing or malformed ({error!r:.200})") from None


def checked(certificate: Any) -> Checker:
    """Return a certificate's checker, once it has passed. Raises `CertificateError`."""
    with well_formed():
        (checker := Checker(certificate)).check()
    return checker


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object. Of two entries with one key, the first would go unread."""
    require(len(dict(pairs)) == len(pairs), "an object repeats a key")
    return dict(pairs)


def main(read: Callable[[Any], Any]) -> None:
    """Check the file that the command line names, and print what it proves."""
    try:
        with open(sys.argv[1], encoding="utf-8-sig") as file:
            passed = read(json.load(file, object_pairs_hook=without_repeats))
    except (CertificateError, IndexError, OSError, ValueError, RecursionError) as failure:
        sys.exit(f"NOT CHECKED: {failure!a}" if len(sys.argv) == 2 else f"Usage: python {sys.argv[0]} PROOF.json")
    sys.stdout.buffer.write("\n".join([passed.heading(), *passed.statement(), ""]).encode())


if __name__ == "__main__":
    main(checked)
