"""What `prove` returns."""

from __future__ import annotations

import html
import json
import os
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.families.connectedness import Connectedness
from mgbopt.io.files import writing
from mgbopt.proofs.algebra.polynomials import ExplosionError, Ratio
from mgbopt.proofs.formulas.index import Formulas
from mgbopt.proofs.formulas.latex import aligned_index

_SHOWN, _MOST_TERMS_SHOWN, _MOST_PIECES_SHOWN = 8, 120, 4
NO_FORMULA = (
    "The states change gear in too many orders for a formula of the index. For one, give some parameters a number by "
    "model.at(...), or narrow the ranges."
)


@dataclass(frozen=True, eq=False, repr=False)
class Proof:
    """A claim about every model of a region: proved, refuted, or left open.

    Attributes:
        outcome: "proved", "refuted" or "open".
        reason: what was shown; or what stopped the proof, and what to try.
        counterexample: if refuted, each parameter's value as a Fraction, confirmed with `exact=True`. If the claim
            fails only at an irrational number, that number, as SymPy's.
        proved_ranges: if open, the largest simple part of the region on which the claim is proved, as `ranges`.
        connectedness: with a family that could be listed, the check of its poset.
        pcli1: with a family, whether all its marginal resources are positive throughout; None if that is open.
        pcli2: likewise, whether DS(F)'s index never falls, if ties are broken well.

    Example:
        >>> import mgbopt as mg
        >>> model = mg.ParametricBandit([[[1]], [[1]]], [["c", 0]], [0, 2], discount=0.9, ranges={"c": (0, "inf")})
        >>> proof = mg.prove(model)
        >>> proof.outcome, proof.index[0][0]
        ('proved', c/2)
    """

    outcome: Literal["proved", "refuted", "open"]
    reason: str
    _labels: Labels
    counterexample: dict[str, Fraction] | None = None
    proved_ranges: dict[str, tuple[str, str]] | None = None
    connectedness: Connectedness | None = None
    pcli1: bool | None = None
    pcli2: bool | None = None
    _formulas: Formulas | None = None
    _effort: float = 60

    @property
    def statement(self) -> str | None:
        """If proved, what the checker has checked: the whole model, the claim, and the index with its cases."""
        if self._formulas is None:
            return None
        self._formulas.derive_cases(self._effort)
        return "\n".join(self._formulas.passed.statement())

    @property
    def _certificate(self) -> dict[str, Any]:
        assert self._formulas is not None
        self._formulas.derive_cases(self._effort)
        return self._formulas.certificate

    @cached_property
    def index(self) -> list[list[Any]] | None:
        """If proved, `[state][gear - 1]`: SymPy expressions, factored; Piecewise where the order of states varies."""
        if self._formulas is None:
            return None
        gears = range(1, len(self._labels.gears))
        return [[self._entry(state, gear) for gear in gears] for state in range(len(self._labels.states))]

    @cached_property
    def formulas(self) -> list[Any] | None:
        """For a `CountableBandit`, if proved, `[gear - 1]`: the index in the state i. A finite model has `index`."""
        return None

    def latex(self, symbol: str | None = None, *, environment: str = "aligned") -> str:
        """Return the index as LaTeX that fits a page's width, with long or shared parts named once.

        Args:
            symbol: the index's letter, as LaTeX. By default it is λ, unless a parameter has that name.
            environment: the amsmath environment. A long index needs "align*", which can go on to the next page.

        Example:
            >>> import mgbopt as mg
            >>> model = mg.ParametricBandit([[[1]], [[1]]], [["mu", 0]], discount=0.9, ranges={"mu": (0, 1)})
            >>> print(mg.prove(model).latex().splitlines()[1][1:])
            lambda^{*,1}_{0} &= \\mu
        """
        self._require_proved("formula")
        by_state = enumerate(self.index or ())
        entries = {(state, k + 1): entry for state, by_gear in by_state for k, entry in enumerate(by_gear)}
        shown = {pair: entry for pair, entry in entries.items() if entry.is_number is False or entry.is_comparable}
        return aligned_index(self._labels, shown, symbol, environment)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the certificate, as JSON, for `check_proof` or for `mgbopt/proofs/checker.py` on its own."""
        self._require_proved("certificate")
        with writing(Path(path)) as file:
            file.write(json.dumps(self._certificate, indent=1).encode() + b"\n")

    def short_formulas(self, most: int = _SHOWN) -> dict[tuple[int, int], Any]:
        """Return the first few entries of `index` that are short enough to read, by (state, gear)."""
        found: dict[tuple[int, int], Any] = {}
        for state in range(len(self._labels.states)) if self._formulas and self._formulas.has_index else ():
            for gear in range(1, len(self._labels.gears)):
                values = self._formulas.values((state, gear)) if self._formulas and len(found) < most else []
                prices = [value for value in values if isinstance(value, Ratio)]
                terms = len(prices) * sum(len(price.top) + len(price.bottom) for price in prices)
                if 0 < len(prices) <= _MOST_PIECES_SHOWN and terms <= _MOST_TERMS_SHOWN:
                    found[state, gear] = self._entry(state, gear)
        return found

    def _entry(self, state: int, gear: int) -> Any:
        assert self._formulas is not None
        if not self._formulas.has_index:
            raise TooLargeError(NO_FORMULA)
        try:
            return self._formulas.entry(state, gear)
        except ExplosionError as error:
            raise TooLargeError(f"The conditions of the index's pieces are too large to write: {error}.") from None

    def _require_proved(self, wanted: str) -> None:
        if self.outcome != "proved":
            raise ModelError(f'The outcome is "{self.outcome}", so there is no {wanted}. {self.reason}')

    def __bool__(self) -> bool:
        return self.outcome == "proved"

    def __repr__(self) -> str:
        return f"Proof({self.outcome}: {self.reason})"

    def _repr_markdown_(self) -> str:
        reason = "".join(c if c.isalnum() or c in " ,.;=/-" else f"&#{ord(c)};" for c in self.reason)
        return f"**{html.escape(self.outcome)}**: {reason}{self._mathematics()}"

    def _mathematics(self) -> str:
        if not (shown := self.short_formulas()):
            return ""
        is_whole = len(shown) == len(self._labels.states) * (len(self._labels.gears) - 1)
        return f"\n\n$$\n{aligned_index(self._labels, shown)}\n$$" + "\n\n`index` has every entry." * (not is_whole)
