"""The hypotheses of the paper's Theorem 1, for a family over a whole region."""

from contextlib import suppress
from fractions import Fraction
from itertools import islice

from mgbopt.errors import ModelError, ModelWarning, TooLargeError, ignoring
from mgbopt.families.connectedness import Connectedness, check_poset
from mgbopt.families.family import Family
from mgbopt.index.downshift.algorithm import downshift
from mgbopt.proofs.algebra.polynomials import ExplosionError, Point
from mgbopt.proofs.algebra.region import Box, random_shares
from mgbopt.proofs.algebra.signs import Tree, failing_point
from mgbopt.proofs.model.entries import Entries
from mgbopt.proofs.model.equations import RESOURCE, Policy
from mgbopt.proofs.search.boxes import Boxes
from mgbopt.support.clock import check_time, seconds_left, time_limit

_POINTS = 12


class FamilyConditions:
    """`FamilyConditions` holds a family's conditions. Its members are those that it has for the model in the middle of
    the region.

    Attributes:
        signs: those that prove PCLI1 for every member, once it is proved.
    """

    def __init__(self, entries: Entries, family: Family) -> None:
        self._entries, self._family, self._bandit = entries, family, entries.typical()
        self._members: list[Policy] | None = None
        self.connectedness: Connectedness | None = None
        self.pcli1: bool | None = None
        self.pcli2: bool | None = None
        self.signs: dict[str, tuple[Box, Tree]] | None = None
        self._failures: dict[str, Point] = {}
        with time_limit(seconds_left() / 4), suppress(TooLargeError):
            poset = family.poset(self._bandit)
            self._members, self.connectedness = list(poset), check_poset(poset, self._bandit)
        self._listed = None if self._members is None else set(self._members)

    def contains(self, policy: Policy) -> bool:
        """Return whether a policy is a member."""
        return self._family.contains(self._bandit, policy) if self._listed is None else policy in self._listed

    def policies(self, boxes: Boxes) -> list[Policy]:
        """Return the members; or, if they are too many to list, those that the proof uses."""
        on_chains = (policy for chains in boxes.proved.values() for policy in chains.steps)
        return self._members or list(dict.fromkeys(on_chains))

    def settle(self, boxes: Boxes) -> None:
        """Try to prove PCLI1 for every member, after a proof that the family holds an optimal policy."""
        with suppress(ExplosionError):
            if self._members is not None and self._prove_pcli1(boxes, self._members):
                self.signs = boxes.ledger.used

    def _prove_pcli1(self, boxes: Boxes, members: list[Policy]) -> bool:
        equations, ledger = boxes.equations, boxes.ledger
        ledger.start(())
        for policy in members:
            if not ledger.is_regular(policy):
                return False
            for line in equations.adjacent_lines():
                if not ledger.has(policy, line, "falls"):
                    added = -equations.line(policy, line, RESOURCE)
                    if (point := failing_point(equations.region, added, ledger.doubt, True)) is not None:
                        self.pcli1, self._failures["PCLI1"] = False, point
                    return False
        return True

    def sample(self) -> None:
        """Run DS(F) at some points, to refute what is not proved."""
        region = self._entries.region
        for shares in islice(random_shares(region.size, 1), _POINTS):
            if self.pcli1 is not None and self.pcli2 is not None:
                return
            check_time()
            point = region.simplest([(share * Fraction(9, 10), share + (1 - share) / 10) for share in shares])
            with suppress(ModelError), ignoring(ModelWarning):
                bandit = self._entries.bandit_at(point)
                found = downshift(bandit, self._family, exact=True, list_family=len(self._members or ()) < 200)
                if self.pcli1 is None and not found.pcli1:
                    self.pcli1, self._failures["PCLI1"] = False, point
                if self.pcli2 is None and not found.pcli2:
                    self.pcli2, self._failures["PCLI2"] = False, point

    def summary(self) -> str:
        """Return a sentence on which conditions hold."""
        words = {True: "holds", None: "is open"}
        parts = [
            f"{name} {words.get(state) or f'fails at {self._entries.region.words(self._failures[name])}'}"
            for name, state in (("PCLI1", self.pcli1), ("PCLI2", self.pcli2))
        ]
        if self.connectedness is None:
            return f"The family is too large to list; {parts[0]}; {parts[1]}."
        return f"The family is {'connected' if self.connectedness else 'not connected'}; {parts[0]}; {parts[1]}."
