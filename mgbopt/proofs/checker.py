"""Check a certificate that a class of multi-gear bandits is indexable.

    python checker.py PROOF.json

This file needs only Python's standard library, and shares nothing with the search that made the certificate. It prints
the statement that it has checked, or names the step that fails.

The argument. Under a policy S, let Q(i, a) be the total cost, at the resource price λ, of gear a in state i followed by
S. A *line* "i:a>b" is Q(i, b) - Q(i, a). It is linear in λ, and its *price* is where it is zero. The region is cut
into boxes. Each has a set of policies, and for each policy some *steps*: lines from its gear to a lower one, which
fall as λ rises. At any point of the box, start from the first policy, and always take a step of least price. One of
two rules shows that the policies on this chain are optimal in turn, so that no gear ever rises:

- "pcl", after Theorem 1 of Niño-Mora, Mathematics 10 (2022) 2497. Every line from a gear to the next lower one falls
  under every policy (PCLI1), and the chain's prices never fall (PCLI2). Such a line is continuous along the chain, so
  it is positive below its own step's price and negative above: the Bellman equation holds, and that price is the index.
- "path". The first policy alone is optimal as λ goes to -∞. Under each policy, any other line from its gear either
  rises, or is still positive at some step's price. So only a step can be the next to reach zero. Steps that tie may
  be taken in any order, so each is adopted.

At discount 1 the statement is about the limit of the discounted paths. Each policy on a chain has one closed class, so
strict signs hold at all discounts near 1 too. "pcl" lets prices tie only if every policy at all has one closed class.
"""

import json
import math
import re
import sys
from collections.abc import Callable, Container, Iterator
from fractions import Fraction
from functools import cache, partial
from itertools import chain, pairwise, product
from operator import add
from typing import Any, NamedTuple

FORMAT, VERSION = "mgbopt.proof", 1
WIDTH, MOST_DEGREE, MOST_COEFFICIENTS = 32, 10_000, 2**24
WATCHERS: list[Callable[[], None]] = []

Policy = tuple[int, ...]
Line = tuple[int, int, int]  # a state, and the gears from and to which it moves
Box = tuple[tuple[int, int], ...]  # each halving's axis, and the half that is kept


class CertificateError(Exception):
    """A step of the proof fails."""


def require(condition: object, failure: str) -> None:
    """Every check goes through here."""
    if not condition:
        raise CertificateError(failure)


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
        """One parameter's, in each term."""
        return [monomial >> WIDTH * axis & (1 << WIDTH) - 1 for monomial in self]

    def substituted(self, axis: int, top: "Poly", bottom: "Poly") -> "Poly":
        """With top / bottom for one parameter, and times bottom to that parameter's degree."""
        degree = max(powers := self.powers(axis), default=0)
        require(degree <= MOST_DEGREE, "a degree is too high")
        parts = [Poly() for _ in range(degree + 1)]
        for (monomial, coefficient), power in zip(self.items(), powers, strict=True):
            parts[power][monomial - (power << WIDTH * axis)] = coefficient
        result, scale = Poly(), ONE
        for part in reversed(parts):
            result, scale = total([(top, result), (scale, part)]), scale * bottom
        return result


ONE = Poly({0: 1})


def total(products: list[tuple[Poly, Poly]]) -> Poly:
    """A sum of products."""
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
        """Over half of the box. With s = 1 - u, the low half has 2s + u for s; the high half is its mirror image."""
        order = -1 if half else 1

        def halved(rows: list[list[int]]) -> list[list[int]]:
            return [[c << len(rows) - 1 - k for c in row] for k, row in enumerate(shifted(rows[::order]))][::order]

        return self.along([axis], halved)

    def face(self, axis: int, end: int) -> "Form":
        """With all but the first or the last row of an axis left out."""
        return self.along([axis], lambda rows: [rows[end]] * len(rows))


def shifted(rows: list[list[int]]) -> list[list[int]]:
    """From the coefficients of u^k s^(d - k), those with s + u for s."""
    for end in range(len(rows), 1, -1):
        for k in range(1, end):
            rows[k] = list(map(add, rows[k], rows[k - 1]))
    return rows


class Region:
    """The parameters, each in an open interval whose ends may use the earlier ones; and signs over its boxes."""

    def __init__(self, parameters: list[dict[str, str]]) -> None:
        self.names = [parameter["name"] for parameter in parameters]
        require(len(set(self.names)) == len(self.names) and all(map(str.isidentifier, self.names)), "bad names")
        self.maps: list[tuple[Poly, Poly, bool]] = []
        self.monomial = cache(self._monomial)
        for axis, parameter in enumerate(parameters):
            own, name = Poly({1 << WIDTH * axis: 1}), parameter["name"]
            low = None if parameter["low"] == "-inf" else self.ratio(parameter["low"])
            high = None if parameter["high"] == "inf" else self.ratio(parameter["high"])
            needed = [end[1] for end in (low, high) if end]
            if low and high:  # low + (high - low)·u
                needed.append(width := high[0] * low[1] - low[0] * high[1])
                mapping = low[0] * high[1] + width * own, low[1] * high[1], True
            elif end := low or high:  # low + t, or high - t, where t = u / (1 - u)
                mapping = end[0] + (own if low else -own) * end[1], end[1], False
            else:  # t - 1/t
                mapping = own * own - ONE, own, False
            is_earlier = all(max(part, default=0) < min(own) for end in (low, high) if end for part in end)
            require(is_earlier, f"the range of {name} uses a later parameter")
            for poly, tree in zip(needed, parameter["signs"], strict=True):
                require(self.is_positive(poly, (), tree, True), f"the range of {name} may be empty or undefined")
            self.maps.append(mapping)

    def _monomial(self, text: str) -> int:
        powers = [factor.partition("^")[::2] for factor in text.split("*") if text]
        require(len(dict(powers)) == len(powers), "a term repeats a parameter")
        require(all(0 < int(power or 1) <= MOST_DEGREE for _, power in powers), "a power is out of range")
        return sum(int(power or 1) << WIDTH * self.names.index(name) for name, power in powers)

    def poly(self, text: str) -> Poly:
        """From text such as "2*p^2*q - 1"."""
        sums: dict[int, int] = {}
        for term in text.replace(" - ", " + -").split(" + "):
            sign, term = (-1, term[1:]) if term[0] == "-" else (1, term)
            number, _, rest = term.partition("*") if term[0].isdigit() else ("1", "", term)
            sums[self.monomial(rest)] = sums.get(self.monomial(rest), 0) + sign * int(number)
        return Poly({monomial: coefficient for monomial, coefficient in sums.items() if coefficient})

    def ratio(self, text: str) -> tuple[Poly, Poly]:
        """From a polynomial, or text such as "(p)/(p + 1)"."""
        parts = re.fullmatch(r"\((.*)\)/\((.*)\)", text)
        return (self.poly(parts[1]), self.poly(parts[2])) if parts else (self.poly(text), ONE)

    def is_positive(self, poly: Poly, box: Box, tree: Any, strict: bool) -> bool:
        """Whether a tree of halvings shows it, over a box with its cuts. Unless `strict`, zero will do."""
        if tree[0] == "square" and not strict:
            _, root, rest, tree = tree
            require(poly == self.poly(root) * self.poly(root) * self.poly(rest), "a square does not divide it")
            poly = self.poly(rest)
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
        return self._follows(form, box, tree, strict)

    def _follows(self, form: Form, box: Box, tree: Any, strict: bool) -> bool:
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
        """An axis, and both of its halves."""
        require(type(tree) is list and len(tree) == 3 and tree[0] in range(len(self.maps)), "a box is not cut in two")
        return tree


class Checker:
    """One certificate. Its model's equations are held times a positive *multiplier* for each state."""

    def __init__(self, certificate: dict[str, Any]) -> None:
        require(certificate["format"] == FORMAT, f"its format is not {FORMAT}")
        require(certificate["version"] == VERSION, f"this checker reads only version {VERSION}")
        self.certificate, self.claim, model = certificate, certificate["claim"], certificate["model"]
        self.region = Region(model["parameters"])
        self.scopes: list[tuple[Box, dict[str, Any], set[str]]] = [((), certificate["signs"], set())]
        self.solution, self.line, self.price = cache(self._solution), cache(self._line), cache(self._price)
        self.prices: dict[tuple[int, int], set[str]] = {}
        require(self.claim["verdict"] in ("indexable", "monotone"), "the claim is unknown")
        self.discount = self._entry(model["discount"], "the discount")
        self.is_average = self.discount[0] == self.discount[1]
        self.need("the discount is positive", lambda: self.discount[0])
        if not self.is_average:
            self.need("the discount is below 1", lambda: self.discount[1] - self.discount[0])
        self.multipliers = [self.region.poly(state["multiplier"]) for state in certificate["equations"]]
        require(len(model["states"]) == len(self.multipliers) > 0, "the states and their equations differ in number")
        self.rows = [self._rows(k, state["gears"]) for k, state in enumerate(model["states"])]
        require(all(0 <= gear < len(model["gears"]) for own in self.rows for gear in own), "a gear has no label")

    def holds(self, name: str, poly: Callable[[], Poly], strict: bool = True) -> bool:
        """Whether this box, or one around it, claims that sign. A claim that is made must be right."""
        for box, signs, checked in self.scopes:
            if name in signs and name not in checked:
                require(self.region.is_positive(poly(), box, signs[name], strict), f"the sign {name!r} fails")
                checked.add(name)
            if name in signs:
                return True
        return False

    def need(self, name: str, poly: Callable[[], Poly], strict: bool = True) -> None:
        """A sign that must be claimed."""
        require(self.holds(name, poly, strict), f"the sign {name!r} is missing")

    def _entry(self, text: str, place: str) -> tuple[Poly, Poly]:
        top, bottom = self.region.ratio(text)
        if bottom.keys() != {0} or bottom[0] < 0:
            self.need(f"the denominator of {place} is positive", lambda: bottom)
        return top, bottom

    def _rows(self, state: int, gears: dict[str, Any]) -> dict[int, tuple[list[Poly], dict[int, Poly]]]:
        """By gear: the cost and the resource, and the discounted chances, all times the state's multiplier."""
        rows, multiplier, given = {}, self.multipliers[state], self.certificate["equations"][state]["gears"]
        self.need(f"the multiplier of {state} is positive", lambda: multiplier)
        require(gears.keys() == given.keys() and gears, f"the gears of state {state} are not those of its equations")
        for gear, entries in gears.items():
            own, place = given[gear], f"{state}:{gear}"
            charges = [self.region.poly(own[table]) for table in ("cost", "resource")]
            for table, charge in zip(("cost", "resource"), charges, strict=True):
                top, bottom = self._entry(entries[table], f"the {table} of {place}")
                require(charge * bottom == top * multiplier, f"the {table} of {place} is not that of its equation")
            chances = {int(to): self.region.poly(text) for to, text in own["next"].items()}
            require(entries["next"].keys() == set(map(str, chances)), f"the next states of {place} differ")
            for to, chance in chances.items():
                top, bottom = self._entry(entries["next"][str(to)], name := f"the chance of {place} to {to}")
                is_same = chance * bottom * self.discount[1] == top * multiplier * self.discount[0]
                require(is_same and 0 <= to < len(self.multipliers), f"{name} is not that of its equation")
                self.need(f"{name} is not negative", partial(Poly, top), strict=False)
            is_whole = total([(self.discount[1], own) for own in chances.values()]) == multiplier * self.discount[0]
            require(is_whole and str(int(gear)) == gear, f"the chances of {place} do not sum to 1")
            rows[int(gear)] = charges, chances
        return dict(sorted(rows.items()))

    def _solution(self, policy: Policy, table: int) -> tuple[Poly, Callable[[int, int], Poly]]:
        """The denominator of a policy's costs or resources; and Q times that, and times the state's multiplier."""
        given = self.certificate["policies"][name_of(policy)][("cost", "resource")[table]]
        bottom, gain, *values = map(self.region.poly, [given["denominator"], given["gain"], *given["values"]])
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
        """Its intercept, or its slope."""
        merit = self.solution(policy, table)[1]
        return merit(line[0], line[2]) - merit(line[0], line[1])

    def _price(self, policy: Policy, step: Line) -> str:
        given = self.certificate["policies"][name_of(policy)]["prices"][line_name(step)]
        (top, bottom), common = self.region.ratio(given["price"]), self.region.poly(given["cancelled"])
        scales = [self.solution(policy, table)[0] for table in (1, 0)]
        scales = [ONE, ONE] if scales[0] == scales[1] else scales
        is_zero = self.line(policy, step, 0) * scales[0] == top * common
        require(is_zero and self.line(policy, step, 1) * scales[1] == -bottom * common, f"the price of {step} fails")
        for gear in range(step[2] + 1, step[1] + 1):
            self.prices.setdefault((step[0], gear), set()).add(given["price"])
            if (formula := self.claim["index"].get(f"{step[0]}:{gear}")) is not None:
                require(self.region.ratio(formula) == (top, bottom), f"the index of {step[0]}:{gear} is another")
        return given["price"]

    def check_policy(self, policy: Policy) -> None:
        """Its values exist over the box, with positive denominators."""
        for table, word in enumerate(("cost", "resource")):
            self.need(
                f"{name_of(policy)}: the {word}'s denominator", partial(lambda k: self.solution(policy, k)[0], table)
            )
        if self.is_average:
            is_unichain = self.all_lead_to(
                self.certificate["policies"][name_of(policy)]["reference"], [[k] for k in policy]
            )
            require(is_unichain, f"policy {name_of(policy)} may have several closed classes")

    def all_lead_to(self, target: int, choices: list[list[int]]) -> bool:
        """Whether every state leads to one, whichever of these gears each takes."""
        reached = [target]
        for to in reached:
            for state, gears in enumerate(choices):
                for gear in list(gears) if state not in reached else ():
                    chance, name = (
                        self.rows[state][gear][1].get(to),
                        f"the chance of {state}:{gear} to {to} is positive",
                    )
                    if chance and self.holds(name, partial(Poly, chance)):
                        gears.remove(gear)
                reached += [state] * (not gears and state not in reached)
        return sorted(reached) == list(range(len(choices)))

    def has(self, policy: Policy, line: Line, trait: str) -> bool:
        """Whether a line's slope or intercept has this sign."""
        table, sign, strict = TRAITS[trait]
        name = f"{name_of(policy)}: {line_name(line)} {trait}"
        return self.holds(name, lambda: Poly({0: sign}) * self.line(policy, line, table), strict)

    def is_after(self, policy: Policy, line: Line, steps: list[Line], strict: bool) -> bool:
        """Whether a line is positive at the price of one of the steps."""

        def height(step: Line) -> Poly:
            own, its = ([self.line(policy, each, table) for table in (0, 1)] for each in (line, step))
            return total([(its[0], own[1]), (-own[0], its[1])])

        name = f"{name_of(policy)}: {line_name(line)} is {'after' if strict else 'not before'}"
        return any(self.holds(f"{name} {line_name(step)}", partial(height, step), strict) for step in steps)

    def check_pcli1(self, policy: Policy) -> None:
        """Every marginal resource is positive."""
        for state, gears in enumerate(self.rows):
            for lower, upper in pairwise(gears):
                line = state, upper, lower
                require(self.has(policy, line, "falls"), f"PCLI1 is not shown for {name_of(policy)}: {line_name(line)}")

    def check_chains(self, rule: str, steps: dict[Policy, list[Line]], may_tie: bool) -> None:
        """The policies of one box. The highest starts every chain."""
        first, is_strict = max(steps), rule == "pcl" or self.claim["verdict"] == "indexable"
        require(rule in ("pcl", "path"), "a rule is unknown")
        require(first == tuple(map(max, self.rows)) or not is_strict, "the first policy is not the top one")
        for policy, own in steps.items():
            tick()
            name = name_of(policy)
            require(self.claim["family"] is None or name in self.claim["family"], f"{name} is not in the family")
            require(own or policy == tuple(map(min, self.rows)) or not is_strict, f"a chain ends at {name}")
            self.check_policy(policy)
            for step in own:
                state, gear, lower = step
                is_next = (lower, gear) in pairwise(self.rows[state]) or (lower < gear and not is_strict)
                require(gear == policy[state] and is_next and state >= 0, f"{name}: {line_name(step)} is no downshift")
                require(self.has(policy, step, "falls"), f"{name}: {line_name(step)} is not shown to fall")
                require(after(policy, step) in steps, f"the policy after {name}: {line_name(step)} is missing")
                self.price(policy, step)
            if rule == "pcl":
                self.check_pcli1(policy)
                for line in {line for step in own for line in steps[after(policy, step)]} - set(own):
                    is_later = self.is_after(policy, line, own, not may_tie)
                    require(is_later, f"PCLI2 is not shown for {name}: {line_name(line)}")
            else:
                self.check_other_lines(policy, own, policy == first)

    def check_other_lines(self, policy: Policy, steps: list[Line], is_first: bool) -> None:
        """The rule "path"."""
        for line in ((state, gear, to) for state, gear in enumerate(policy) for to in self.rows[state] if to != gear):
            has, name = partial(self.has, policy, line), f"{name_of(policy)}: {line_name(line)}"
            if is_first:
                require(has("falls") or (has("does not rise") and has("costs")), f"{name} may win as λ goes to -∞")
            is_safe = line in steps or has("rises") or (has("does not fall") and has("costs"))
            require(is_safe or self.is_after(policy, line, steps, True), f"{name} may come before every step")

    def check_boxes(self, node: dict[str, Any] | None, box: Box) -> Fraction:
        """The share of the region that these boxes cover."""
        if node is None:
            return Fraction(0)
        self.scopes.append((box, node["signs"], set()))
        if "halves" in node:
            axis, *halves = self.region.halving(node["halves"])
            share = sum((self.check_boxes(halves[k], (*box, (axis, k))) for k in (0, 1)), Fraction(0))
        else:
            steps = {numbers_in(policy): list(map(numbers_in, own)) for policy, own in node["steps"].items()}
            is_one_class = "reference" in node and self.all_lead_to(node["reference"], list(map(list, self.rows)))
            require(is_one_class or "reference" not in node, "some policy may not lead to the box's reference state")
            self.check_chains(node["rule"], steps, is_one_class or not self.is_average)
            share = Fraction(1, 2 ** len(box))
        self.scopes.pop()
        return share

    def check(self) -> str:
        """Everything. Returns the statement."""
        share = self.check_boxes(self.certificate["boxes"], ())
        require(share == Fraction(self.claim["share"]) > 0, f"the boxes cover {share} of the region")
        require(all(numbers_in(key) in self.prices for key in self.claim["index"]), "a formula belongs to no step")
        family = set(map(numbers_in, self.claim["family"] or ()))
        if self.claim["pcli1"]:
            for policy in family:
                self.check_policy(policy)
                self.check_pcli1(policy)
        return "\n".join(self.statement(share, family))

    def statement(self, share: Fraction, family: set[Policy]) -> Iterator[str]:
        """In words."""
        model, label = self.certificate["model"], partial(json.dumps, ensure_ascii=True)
        states = [label(state["label"]) for state in model["states"]]
        yield "For all parameters with" if share == 1 else f"On boxes that cover {share} of the region"
        yield from (f"    {own['low']} < {own['name']} < {own['high']}" for own in model["parameters"])
        yield f"the model of {len(states)} states, with the discount {model['discount']} and"
        for name, own in zip(states, model["states"], strict=True):
            for key, row in own["gears"].items():
                chances = ", ".join(f"{states[int(to)]}: {chance}" for to, chance in row["next"].items())
                charges = f"cost {row['cost']}; resource {row['resource']}"
                yield f"    state {name}, gear {label(model['gears'][int(key)])}: {charges}; next {chances}"
        yield (
            "is indexable."
            if self.claim["verdict"] == "indexable"
            else "has no optimal gear that rises with the price."
        )
        if family:
            yield f"One of the family's {len(family)} listed policies is optimal at every price."
            yield from ["PCLI1 holds under each of them."] * bool(self.claim["pcli1"])
        for (state, gear), prices in sorted(self.prices.items()):
            shown = min(prices) if len(prices) == 1 else f"one of {len(prices)} prices in the certificate"
            yield f"The index of state {states[state]}, gear {label(model['gears'][gear])} is {shown}."


# What may be said of a line: its table, the sign, and whether that is strict.
TRAITS = {
    "falls": (1, -1, True),
    "rises": (1, 1, True),
    "does not rise": (1, -1, False),
    "does not fall": (1, 1, False),
    "costs": (0, 1, True),
}


def name_of(policy: Policy) -> str:
    """Such as "0,1,1"."""
    return ",".join(map(str, policy))


def line_name(line: Line) -> str:
    """Such as "2:1>0"."""
    return "{}:{}>{}".format(*line)


def numbers_in(name: str) -> Any:
    """A policy or a line, from its name."""
    return tuple(map(int, re.split("[,:>]", name)))


def after(policy: Policy, step: Line) -> Policy:
    """The policy that a step leads to."""
    return (*policy[: step[0]], step[2], *policy[step[0] + 1 :])


def check(certificate: Any) -> str:
    """The statement that a certificate proves. Raises `CertificateError`."""
    try:
        return Checker(certificate).check()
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


if __name__ == "__main__":
    try:
        with open(sys.argv[1], encoding="utf-8-sig") as file:
            words = check(json.load(file))
    except (CertificateError, IndexError, OSError, ValueError, RecursionError) as failure:
        sys.exit(f"NOT CHECKED: {failure!a}" if len(sys.argv) == 2 else "Usage: python checker.py PROOF.json")
    sys.stdout.buffer.write(f"Checked.\n{words}\n".encode())
