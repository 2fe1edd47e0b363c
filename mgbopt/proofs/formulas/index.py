"""The index as SymPy expressions. The checker confirms each case before it is shown."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

from mgbopt.errors import import_extra
from mgbopt.proofs import checker
from mgbopt.proofs.algebra.implications import Implications
from mgbopt.proofs.algebra.polynomials import ExplosionError, Ratio
from mgbopt.proofs.certificate import checked, confirming, written_price
from mgbopt.proofs.formulas.cases import Case, Outcome, Outcomes, Value, cases_of, with_proofs
from mgbopt.proofs.formulas.compact import Compact
from mgbopt.proofs.formulas.intervals import Axis, Interval
from mgbopt.proofs.model.equations import Line, Policy
from mgbopt.proofs.search.boxes import Boxes
from mgbopt.proofs.search.ledger import line_name, policy_name
from mgbopt.support.clock import keeping_time, time_limit

Entry = tuple[int, int]  # a state and a gear


class Formulas:
    """`Formulas` holds the formulas of a proof for the whole region. Cases join its `certificate` once derived."""

    def __init__(self, boxes: Boxes, certificate: dict[str, Any], passed: checker.Checker) -> None:
        self.equations, self.certificate, self.passed = boxes.equations, certificate, passed
        self.has_index = bool(boxes.proved)
        self._lowest, self._outcomes = self.equations.lowest_price, passed.index
        self._has_tried, self._is_loose = False, passed.is_loose
        self._starts_lower = any(chains.start != self._lowest for chains in boxes.proved.values())
        self._firsts = list(dict.fromkeys(next(iter(chains.steps)) for chains in boxes.proved.values()))
        self._steps: dict[Policy, dict[Line, None]] = {}
        for chains in boxes.proved.values():
            for policy, steps in chains.steps.items():
                self._steps.setdefault(policy, {}).update(dict.fromkeys(steps))
        # In a loose proof, a case must be that of the first policy at its price, so lines that tie are needed too.
        lists = (pair for chains in boxes.proved.values() for pair in (chains.ties or {}).items() if self._is_loose)
        self._ties = [(policy, tie) for policy, ties in lists for tie in ties if tie not in self._steps[policy]]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not hasattr(Formulas, name)}  # no cache

    @cached_property
    def passed(self) -> checker.Checker:
        """The checker that has read the certificate."""
        return checked(self.certificate)

    @cached_property
    def implications(self) -> Implications:
        """The prover of signs under conditions."""
        return Implications(self.equations.region)

    @cached_property
    def axis(self) -> Axis:
        """The range of the only parameter."""
        return Axis(self.equations.region)

    @cached_property
    def _compact(self) -> Compact:
        return Compact(self.equations.region)

    @cached_property
    def _found(self) -> dict[tuple[str, Entry], Any]:
        return {}

    def values(self, entry: Entry) -> list[Value]:
        """Return the distinct values that the chains allow an entry, before it is raised to the lowest price."""
        values = [self.equations.index_from(*step) for step in self._steps_of(entry) if step not in self._ties]
        values += [math.inf] if self._may_be_last(entry) else []
        values += [-math.inf] if any(x[entry[0]] < entry[1] for x in self._firsts) else []
        return list(dict.fromkeys(values))

    def _steps_of(self, entry: Entry) -> list[tuple[Policy, Line]]:
        steps = [*((policy, step) for policy, leaving in self._steps.items() for step in leaving), *self._ties]
        return [(policy, step) for policy, step in steps if step[0] == entry[0] and step[2] < entry[1] <= step[1]]

    def _may_be_last(self, entry: Entry) -> bool:
        return "inf" in self._outcomes.get(entry, ())

    def outcomes(self, entry: Entry) -> list[Outcome]:
        """Return every way in which an entry can come about."""
        (state, gear), known = entry, set(self.certificate["signs"])
        make = Outcomes(self.equations, self.implications, known, self._is_loose)
        found = [outcome for step in self._steps_of(entry) for outcome in make.of_step(*step)]
        for policy in self._steps if self._starts_lower else self._firsts:
            found += make.of_end(policy, False) if policy[state] < gear else ()
        for policy, steps in self._steps.items() if self._may_be_last(entry) else ():
            is_left = any(f"{policy_name(policy)}: {line_name(step)} falls" in known for step in steps)
            found += make.of_end(policy, True) if policy[state] >= gear and not is_left else ()
        return found

    def cases(self, entry: Entry) -> list[Case]:
        """Return the cases of an entry, with two parameters or more."""
        if ("cases", entry) not in self._found:
            is_strict = not (self._is_loose or self.equations.region.has_limit)
            found = cases_of(self.outcomes(entry), self.implications, is_strict)
            proved = [with_proofs(case, self.equations, self.implications) for case in found]
            self._confirm(entry, [written for _, written in proved])
            self._found["cases", entry] = [case for case, _ in proved]
        return self._found["cases", entry]

    def intervals(self, entry: Entry) -> list[tuple[Value, Interval]]:
        """Return the values of an entry from the lowest interval up, with one parameter."""
        if ("intervals", entry) not in self._found:
            pieces, merged = self.axis.cover(self.outcomes(entry))
            written = [
                outcome.written(self.equations, {sign.name: "+" for sign in outcome.signs})
                | {"interval": self.axis.written(interval)}
                for outcome, interval in pieces
            ]
            self._confirm(entry, written)
            self._found["intervals", entry] = merged
        return self._found["intervals", entry]

    def _confirm(self, entry: Entry, cases: list[dict[str, Any]]) -> None:
        for policy, tie in (step for step in self._steps_of(entry) if step in self._ties):
            if any((case["policy"], case.get("line")) == (policy_name(policy), line_name(tie)) for case in cases):
                written = self.certificate["policies"][policy_name(policy)].setdefault("prices", {})
                written[line_name(tie)] = written_price(self.equations, policy, tie)
        with confirming():
            self.passed.check_cases(key := "{}:{}".format(*entry), cases)
        self.certificate["claim"].setdefault("cases", {})[key] = cases

    def state(self, formulas: dict[Entry, Ratio]) -> None:
        """Have the checker confirm that some entries have one formula throughout, and add that to the certificate."""
        ring, parts = self.equations.ring, self.equations.region.with_positive_bottom
        written = {"{}:{}".format(*entry): ring.ratio_text(*parts(ratio)) for entry, ratio in formulas.items()}
        with confirming():
            self.passed.check_formulas(written)
        self.certificate["claim"]["index"] = written

    def derive_cases(self, seconds: float) -> None:
        """Derive, the first time, the cases of as many entries as there is time for."""
        if not self._has_tried:
            self._has_tried = True
            with keeping_time(), time_limit(seconds):
                for entry in (entry for entry in self._outcomes if len(self.values(entry)) > 1):
                    with suppress(ExplosionError):
                        (self.intervals if self.equations.region.size == 1 else self.cases)(entry)

    def entry(self, state: int, gear: int) -> Any:
        """Return a factored ratio; or a Piecewise of them, each for where its policy is optimal at that price."""
        if ("entry", (state, gear)) not in self._found:
            self._found["entry", (state, gear)] = self._derived((state, gear))
        return self._found["entry", (state, gear)]

    def _derived(self, entry: Entry) -> Any:
        sympy, values = import_extra("sympy", "proofs"), self.values(entry)
        if entry[1] > self.equations.top[entry[0]]:
            return sympy.nan
        if len(values) == 1:
            return self._raised(values[0])
        by_value: dict[Value, list[Any]] = {}
        if self.equations.region.size == 1:
            for value, interval in self.intervals(entry):
                by_value.setdefault(value, []).append(self._as_condition(interval))
        else:
            for value in dict.fromkeys(case.outcome.value for case in self.cases(entry)):
                ways = self.implications.merged([x.conditions for x in self.cases(entry) if x.outcome.value == value])
                by_value[value] = [sympy.And(*map(self._compact.relation, way)) for way in ways]
        cases = [(self._compact.expression(value), sympy.Or(*conditions)) for value, conditions in by_value.items()]
        sure = [expression for expression, condition in cases if condition is sympy.true]
        return sure[0] if sure else sympy.Piecewise(*cases, evaluate=False)

    def _raised(self, value: Value) -> Any:
        """Return the greater of a value and the lowest price."""
        sympy, region, lowest = import_extra("sympy", "proofs"), self.equations.region, self._lowest
        if lowest is None or value == math.inf or not (self._starts_lower or value == -math.inf):
            return self._compact.expression(value)
        if isinstance(value, Ratio):
            excess = math.prod(region.with_positive_bottom(value - region.ring.number(lowest)))
            if self.implications.proof((), excess, False) is not None:
                return self._compact.expression(value)
            if self.implications.proof((), -excess, False) is None:
                return sympy.Max(lowest, self._compact.expression(value), evaluate=False)
        return sympy.sympify(lowest)

    def _as_condition(self, interval: Interval) -> Any:
        sympy, name = import_extra("sympy", "proofs"), self.equations.region.names[0]
        if interval.low and interval.low is interval.high:
            return sympy.Eq(sympy.Symbol(name), interval.low.to_sympy(), evaluate=False)
        sides = (interval.low, ">=" if interval.has_low else ">"), (interval.high, "<=" if interval.has_high else "<")
        inner = [(end.to_sympy(), relation) for end, relation in sides if end and self.axis.contains(end)]
        return sympy.And(*(sympy.Rel(sympy.Symbol(name), *side, evaluate=False) for side in inner))
