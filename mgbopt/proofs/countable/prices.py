"""The price at which a state leaves a gear, as formulas in the thresholds.

A formula's variables are *marks*: each gear's threshold, which for its own gear is the state; and then the kink.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from mgbopt.proofs.algebra.polynomials import Ratio
from mgbopt.proofs.countable.closed_forms.powers import Place
from mgbopt.proofs.countable.closed_forms.values import Case, EitherError, Values
from mgbopt.proofs.countable.thresholds import Thresholds, in_cases, layout_name


class Gap(NamedTuple):
    """A mark is this far above another, or above 0; or, unless `is_exact`, at least so far.

    With an infinite size, the mark is infinite; or, unless `is_exact`, it is finite.
    """

    mark: int
    other: int | None
    size: float
    is_exact: bool

    def holds(self, marks: Sequence[float]) -> bool:
        """Return whether this holds of some marks."""
        own, least = marks[self.mark], self.size + (0 if self.other is None else marks[self.other])
        return own == least if self.is_exact else own < least if self.size == math.inf else own >= least


class Piece(NamedTuple):
    """One formula holds for a gear where the `marks` that are finite have these places, which the `gaps` describe."""

    gear: int
    formula: int
    marks: dict[int, Place]
    gaps: list[Gap]


class Prices:
    """The formulas of a proof.

    Attributes:
        formulas: each one's numerator and denominator.
        pieces: where each holds. Gears have the user's numbers.
        steps: for the certificate, each layout's formula for each gear, with the factors that were cancelled.
    """

    def __init__(self, thresholds: Thresholds) -> None:
        self._thresholds, self._powers = thresholds, thresholds.recurrences.powers
        self.kink = len(thresholds.recurrences.gears) - 1
        self.formulas: list[tuple[Ratio, Ratio]] = []
        self.pieces: list[Piece] = []
        self.steps: dict[str, Any] = {}
        for layout in reversed(thresholds.layouts()):  # a formula with more variables may serve with fewer too
            values = thresholds.values(layout)
            for gear, block in thresholds.fronts(values).items():
                if values.gears[block] == gear:
                    self.steps[f"{layout_name(layout)}: gear {gear}"] = self._step(values, gear, block, {})

    def _step(self, values: Values, gear: int, block: int, case: Case) -> Any:
        thresholds, powers = self._thresholds, self._powers
        try:
            f, g = thresholds.line(values, gear, block, Place(0), case)
        except EitherError as either:
            cases = [self._step(values, gear, block, x) for x in reversed(in_cases(case, either.variable))]
            return {"variable": either.variable, "cases": cases[::-1]}
        f, label = -f if thresholds.recurrences.is_mirrored else f, thresholds.label(gear)
        blocks = {thresholds.label(k) - 1: front for k, front in thresholds.fronts(values).items()}
        blocks |= {} if values.layout.kink is None else {self.kink: values.layout.kink}
        order = sorted(blocks, key=lambda mark: (blocks[mark], mark != label - 1))
        marks = {mark: values.starts[blocks[mark]].where(case) for mark in order}
        number, common = next(self._fitting(label, marks, f, g), None) or self._new(marks, f, g)
        self.pieces.append(Piece(label, number, marks, self._gaps(marks)))
        return {"formula": number, "times": powers.ring.text(common.top), "over": powers.ring.text(common.bottom)}

    def _fitting(self, gear: int, marks: dict[int, Place], f: Ratio, g: Ratio) -> Iterator[tuple[int, Ratio]]:
        """Yield each known formula that gives f / g, with the factor that it lacks."""
        has_kink = self.kink in marks
        alike = (piece for piece in self.pieces if piece.gear == gear and (self.kink in piece.marks) == has_kink)
        for number in dict.fromkeys(piece.formula for piece in alike):
            with suppress(ZeroDivisionError):
                if common := self._common_factor(self.formulas[number], marks, f, g):
                    yield number, common

    def _common_factor(self, formula: tuple[Ratio, Ratio], marks: dict[int, Place], f: Ratio, g: Ratio) -> Ratio | None:
        if not {mark for part in formula for mark in self._powers.variables_in(part.top)} <= marks.keys():
            return None
        top, bottom = (self._powers.where(part, marks) for part in formula)
        if bool(top) != bool(f) or bool(bottom) != bool(g):
            return None
        common = g / bottom if g else f / top
        return common if top * common == f else None

    def _new(self, marks: dict[int, Place], f: Ratio, g: Ratio) -> tuple[int, Ratio]:
        powers, lengths = self._powers, dict[int, Place]()
        for mark, place in marks.items():  # each mark brings one more length at most
            for variable in place.multiples.keys() - lengths.keys():
                lengths[variable] = Place.of(mark).plus(place.where(lengths | {variable: Place(0)}), -1)
        price = powers.where(f / g, lengths) if g else powers.one
        formula = Ratio(price.top, powers.ring.one), Ratio(price.bottom, powers.ring.one) if g else powers.zero
        self.formulas.append(formula)
        common = self._common_factor(formula, marks, f, g)
        assert common
        return len(self.formulas) - 1, common

    def _gaps(self, marks: dict[int, Place]) -> list[Gap]:
        gaps = [Gap(mark, None, math.inf, mark not in marks) for mark in range(self.kink)]
        for other, mark in zip([None, *marks], marks, strict=False):
            gap = marks[mark].plus(Place(0) if other is None else marks[other], -1)
            gaps.append(Gap(mark, other, gap[0], not gap.multiples))
        return gaps
