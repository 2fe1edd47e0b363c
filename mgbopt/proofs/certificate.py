"""Writing a proof as a certificate, and having the checker read it."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from mgbopt.errors import ModelError, our_fault, warn
from mgbopt.io.arrays import parse_json
from mgbopt.io.files import read_text, reading
from mgbopt.proofs import checker, countable_checker
from mgbopt.proofs.algebra.polynomials import ExplosionError, Poly, Ratio
from mgbopt.proofs.algebra.region import Box, Region
from mgbopt.proofs.algebra.signs import Doubt, Tree, prove_sign
from mgbopt.proofs.model.entries import HALVINGS_FOR_RULES
from mgbopt.proofs.model.equations import COST, RESOURCE, Equations, Line, Policy
from mgbopt.proofs.search.boxes import Boxes
from mgbopt.proofs.search.ledger import line_name, policy_name
from mgbopt.proofs.search.order import Order
from mgbopt.support.clock import check_time
from mgbopt.support.display import printable

_TABLES = {"cost": COST, "resource": RESOURCE}
checker.WATCHERS.append(check_time)


class Claim(NamedTuple):
    """What a certificate says beyond its model.

    Attributes:
        verdict: "indexable" or "monotone".
        family: policies among which one is always optimal; None for no such claim.
        pcli1: the signs that show PCLI1 for all of those, if it is claimed.
    """

    verdict: str
    family: list[Policy] | None = None
    pcli1: dict[str, tuple[Box, Tree]] | None = None


def check_proof(path: str | os.PathLike[str]) -> bool:
    """Check a certificate that `Proof.save` wrote, with the standard library alone.

    A step that fails raises a `ModelError` that names it. `mgbopt check FILE` also prints the statement.

    Args:
        path: the file.

    Returns:
        True. If the certificate is right but covers only part of its region: False, and a warning that says which.

    Example:
        >>> import mgbopt as mg
        >>> model = mg.ParametricBandit([[[1]], [[1]]], [["c", 0]], discount=0.9, ranges={"c": (0, "inf")})
        >>> mg.prove(model).save("proof.json")
        >>> mg.check_proof("proof.json")
        True
    """
    passed = checked_file(Path(path))
    if isinstance(passed, countable_checker.Checker):
        return True
    if passed.share < 1:
        where = "; ".join(
            ", ".join(checker.sides_of(box, passed.certificate["model"]["parameters"])) for box in passed.boxes[:8]
        )
        more = f"; and {len(passed.boxes) - 8:,} more boxes" if len(passed.boxes) > 8 else ""
        warn(f"The certificate proves its claim on only {passed.share} of its region: {printable(where)}{more}.")
    return passed.share == 1


class FailedProofError(ModelError):
    """A certificate was read, and a step of it fails."""


def checked_file(path: Path) -> checker.Checker | countable_checker.Checker:
    """Return the checker of a saved certificate, once that has passed."""
    with reading(path):
        certificate = parse_json(read_text(path), most_nesting=600)
    is_countable = isinstance(certificate, dict) and certificate.get("format") == countable_checker.FORMAT
    try:
        return (countable_checker.checked if is_countable else checker.checked)(certificate)
    except checker.CertificateError as error:
        raise FailedProofError(f"{printable(path)}: The proof fails: {printable(error)}.") from None


@contextmanager
def confirming() -> Iterator[None]:
    """Treat the checker's refusal as our own fault."""
    try:
        yield
    except checker.CertificateError as error:
        raise our_fault(f"The checker rejected the proof: {printable(error)}.") from None


def checked(certificate: dict[str, Any]) -> checker.Checker:
    """Return the checker of one of our own certificates, once that has passed."""
    with confirming():
        return checker.checked(certificate)


def _implied_sign(region: Region, poly: Poly, strict: bool = True) -> Tree:
    """Return the proof of a sign that the model's rules imply."""
    if isinstance(tree := prove_sign(region, poly, (), strict, 4 * HALVINGS_FOR_RULES), Doubt):
        raise ExplosionError(f"the sign of the denominator {region.ring.text(poly)[:200]} took too many boxes")
    return tree


def parameters_of(region: Region) -> list[dict[str, Any]]:
    """Return the ranges as a certificate has them, with the signs that make each defined and not empty."""
    parameters = []
    for name, bounds in zip(region.names, region.ranges, strict=False):
        ends = [region.with_positive_bottom(end) for end in bounds if end is not None]
        needed = [bottom for _, bottom in ends]
        if bounds.is_bounded:
            needed.append(ends[1][0] * ends[0][1] - ends[0][0] * ends[1][1])
        low, high = (
            word if end is None else region.ring.ratio_text(*region.with_positive_bottom(end))
            for end, word in zip(bounds, ("-inf", "inf"), strict=True)
        )
        parameters.append({"name": name, "low": low, "high": high, "signs": [_implied_sign(region, x) for x in needed]})
    return parameters


class Writer:
    """A writer makes the certificate for the boxes that are proved."""

    def __init__(self, boxes: Boxes, claim: Claim) -> None:
        self._boxes, self._claim, self._equations = boxes, claim, boxes.equations
        self._region, self._text = boxes.equations.region, boxes.equations.ring.text
        self._signs: dict[Box, dict[str, Tree]] = defaultdict(dict)
        self._trees: dict[tuple[str, bool], Tree] = {}

    def certificate(self, order: Order | None = None) -> dict[str, Any]:
        """Return the certificate as JSON holds it: by the boxes, or by an order of the states in their place."""
        claim, proved, equations = self._claim, self._boxes.proved, self._equations
        lowest = equations.lowest_price
        steps: dict[Policy, set[Line]] = {policy: set() for policy in (claim.family or () if claim.pcli1 else ())}
        if order is not None:
            proved, steps = {}, {policy: set() for policy in order.policies}
        for chains in proved.values():
            for policy, leaving in chains.steps.items():
                steps.setdefault(policy, set()).update(leaving)
        for signs in (claim.pcli1 or {}, *(chains.signs for chains in proved.values())):
            for name, (box, tree) in signs.items():
                self._signs[box][name] = tree
        return {
            "format": checker.FORMAT,
            "version": checker.VERSIONS[-1],
            "claim": {
                "verdict": claim.verdict,
                "share": "1" if order else str(sum(Fraction(1, 2 ** len(box)) for box in proved)),
                "family": None if claim.family is None else [policy_name(policy) for policy in claim.family],
                "pcli1": bool(claim.pcli1),
                "index": {},
            }
            | ({} if lowest is None else {"lowest_price": str(lowest)}),
            "model": self._model(),
            "equations": [self._equations_of(state) for state in range(len(equations.rows))],
            "signs": self._signs.pop(()),
            "policies": {
                policy_name(policy): self._policy(policy, sorted(leaving)) for policy, leaving in steps.items()
            },
            "boxes": self._box(()) if order is None else _by_order(order),
        }

    def _tree(self, poly: Poly, strict: bool = True) -> Tree:
        if (key := (str(poly), strict)) not in self._trees:
            self._trees[key] = _implied_sign(self._region, poly, strict)
        return self._trees[key]

    def _entry(self, ratio: Ratio, place: str) -> str:
        top, bottom = self._region.with_positive_bottom(ratio)
        if not bottom.is_constant():
            self._signs[()][f"the denominator of {place} is positive"] = self._tree(bottom)
        return self._equations.ring.ratio_text(top, bottom)

    def _model(self) -> dict[str, Any]:
        """Return the model as its user gave it: in chances, or in rates."""
        entries, signs = self._equations.entries, self._signs[()]
        region, parts = self._region, self._region.with_positive_bottom
        one, clock = region.ring.number(1), entries.clock
        discount = one if region.has_limit else entries.discount
        top, bottom = parts(discount)
        signs["the discount is positive"] = self._tree(top)
        if discount != one:
            signs["the discount is below 1"] = self._tree(bottom - top)
        time = {"discount": self._entry(discount, "the discount")}
        time |= {"limit": region.ring.names[-1]} if region.has_limit else {}
        if clock is not None:
            signs["the clock is positive"] = self._tree(parts(clock)[0])
            time |= {
                "clock": self._entry(clock, "the clock"),
                "discount_rate": self._entry(clock / discount - clock, "the rate"),
            }
        period, states = one if clock is None or discount == one else clock / discount, []
        for state, (label, by_gear) in enumerate(zip(entries.labels.states, entries.rows, strict=True)):
            gears: dict[str, Any] = {}
            for gear, row in by_gear.items():
                written: dict[str, Any] = {
                    word: self._entry(getattr(row, word) * period, f"the {word} of {state}:{gear}") for word in _TABLES
                }
                gears[str(gear)] = written | {"next": (chances := {})}
                moves = row.next if clock is None else {to: p * clock for to, p in row.next.items() if to != state}
                for to, chance in moves.items():
                    chances[str(to)] = self._entry(chance, place := f"the chance of {state}:{gear} to {to}")
                    signs[f"{place} is not negative"] = self._tree(parts(chance)[0], strict=False)
            states.append({"label": _plain(label), "gears": gears})
        parameters, labels = parameters_of(region), list(map(_plain, entries.labels.gears))
        return {"parameters": parameters, **time, "gears": labels, "states": states}

    def _equations_of(self, state: int) -> dict[str, Any]:
        multiplier, text = self._equations.multipliers[state], self._text
        self._signs[()][f"the multiplier of {state} is positive"] = self._tree(multiplier)
        gears = {
            str(gear): {word: text(row.charges[table]) for word, table in _TABLES.items()}
            | {"next": {str(to): text(chance) for to, chance in row.next.items()}}
            for gear, row in self._equations.rows[state].items()
        }
        return {"multiplier": text(multiplier), "gears": gears}

    def _policy(self, policy: Policy, steps: list[Line]) -> dict[str, Any]:
        check_time()
        equations, text = self._equations, self._text
        written: dict[str, Any] = {"reference": equations.reference(policy)} if equations.entries.is_average else {}
        for word, table in _TABLES.items():
            bottom, gain, values = equations.values(policy, table)
            written[word] = {"denominator": text(bottom), "gain": text(gain), "values": list(map(text, values))}
        prices = {line_name(step): written_price(equations, policy, step) for step in steps}
        return written | ({"prices": prices} if prices else {})

    def _box(self, box: Box) -> dict[str, Any] | None:
        if (chains := self._boxes.proved.get(box)) is not None:
            steps = {policy_name(policy): list(map(line_name, leaving)) for policy, leaving in chains.steps.items()}
            start = {} if chains.start is None else {"from": str(chains.start)}
            reached = {} if chains.reference is None else {"reference": chains.reference}
            return {"rule": chains.rule, "steps": steps, "signs": self._signs[box]} | reached | start
        if (axis := self._boxes.cuts.get(box)) is None:
            return None
        halves = [self._box((*box, (axis, half))) for half in (0, 1)]
        return {"halves": [axis, *halves], "signs": self._signs[box]} if any(halves) else None


def written_price(equations: Equations, policy: Policy, line: Line) -> dict[str, str]:
    """Return a line's price as a certificate holds it."""
    (price, common), ring = equations.price(policy, line), equations.ring
    return {"price": ring.ratio_text(*equations.region.with_positive_bottom(price)), "cancelled": ring.text(common)}


def _by_order(order: Order) -> dict[str, Any]:
    signs = {name: tree for name, (_, tree) in order.signs.items()}
    reached = {} if order.reference is None else {"reference": order.reference}
    return {"rule": "order", "states": order.states, "compared with": order.compared_with, "signs": signs} | reached


def _plain(label: Any) -> int | str:
    return label if type(label) is int else str(label)
