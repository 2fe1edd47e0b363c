"""The search for a proof: thresholds in either direction, by either rule."""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

from mgbopt.proofs import countable_checker
from mgbopt.proofs.certificate import confirming
from mgbopt.proofs.countable.certificate import certificate_of, model_parts
from mgbopt.proofs.countable.closed_forms.induction import Induction
from mgbopt.proofs.countable.closed_forms.powers import Powers
from mgbopt.proofs.countable.closed_forms.roots import Roots
from mgbopt.proofs.countable.closed_forms.values import Recurrences
from mgbopt.proofs.countable.description import Description
from mgbopt.proofs.countable.prices import Prices
from mgbopt.proofs.countable.thresholds import ObstacleError, Thresholds


class Theorem(NamedTuple):
    """A proof that the checker has passed, with the formulas of its index."""

    recurrences: Recurrences
    induction: Induction
    prices: Prices
    certificate: dict[str, Any]
    passed: countable_checker.Checker


def recurrences_of(model: Description) -> Recurrences:
    """Return a model's recurrences, restated in their roots."""
    roots = Roots(model)
    roots.narrow()
    bases = {base for action in model.actions for _, base in (*action.cost, *action.resource)}
    powers = Powers(roots.ring.names, len(model.gears) + bool(model.any_cost), len(bases) + 2 * len(model.gears))
    return Recurrences(roots, roots.restated(), powers)


class Search:
    """A search keeps the obstacles that it has met, so that it can be stopped anywhere.

    Attributes:
        obstacles: each with the number of signs that its attempt had proved.
        stage: what it is doing, in words.
    """

    def __init__(self, recurrences: Recurrences) -> None:
        self._rising, self._induction = recurrences, Induction(recurrences.roots, recurrences.powers)
        self.obstacles: list[tuple[int, ObstacleError]] = []
        self.stage = "solving its policies and proving their signs"

    def theorem(self, claim: str) -> Theorem | None:
        """Return a proof of the claim, or of more; or None."""
        rising, induction = self._rising, self._induction
        try:
            shared = model_parts(rising, induction)
        except ObstacleError as obstacle:
            self.obstacles.append((0, obstacle))
            return None
        falling = Recurrences(rising.roots, rising.model, rising.powers, True)
        ways = [Thresholds(rising, induction), Thresholds(falling, induction)]
        verdicts = dict.fromkeys(["indexable", claim])
        for thresholds, verdict, rule in product(ways, verdicts, "gf"):
            try:
                thresholds.prove(rule, verdict == "indexable")
            except ObstacleError as obstacle:
                self.obstacles.append((len(thresholds.signs) if verdict == claim else -1, obstacle))
                continue
            self.stage, prices = "checking the proof that was found", Prices(thresholds)
            certificate = certificate_of(shared, thresholds, prices, induction, {"verdict": verdict, "rule": rule})
            with confirming():
                passed = countable_checker.checked(certificate)
                return Theorem(thresholds.recurrences, induction, prices, certificate, passed)
        return None
