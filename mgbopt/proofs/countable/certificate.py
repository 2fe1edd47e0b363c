"""Writing a proof for every state as a certificate, for `countable_checker.py`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from mgbopt.proofs import countable_checker
from mgbopt.proofs.algebra.polynomials import Ratio
from mgbopt.proofs.certificate import parameters_of
from mgbopt.proofs.countable.closed_forms.induction import Induction
from mgbopt.proofs.countable.closed_forms.roots import Roots, UnprovedError
from mgbopt.proofs.countable.closed_forms.values import TABLES, Recurrences
from mgbopt.proofs.countable.description import Action, Description
from mgbopt.proofs.countable.prices import Prices
from mgbopt.proofs.countable.thresholds import ObstacleError, Thresholds, layout_name
from mgbopt.support.display import quoted


def entries_by_name(model: Description) -> Iterator[tuple[str, Ratio]]:
    """Yield each entry after its name in a certificate."""
    yield "the discount", model.discount
    for name, action in model.places():
        yield from ((f"{name} to {to}", entry) for to, entry in action.moves.items())
        for table in TABLES:
            for k, ((_, base), coefficient) in enumerate(getattr(action, table).items()):
                yield from ((f"{name} {table} {k}", coefficient), (f"{name} {table} base {k}", base))


def model_parts(recurrences: Recurrences, induction: Induction) -> dict[str, Any]:
    """Return the parts of a certificate that do not depend on the claim. Raises `ObstacleError`."""
    roots, powers = recurrences.roots, recurrences.powers
    model, ring, one = roots.given, roots.ring, roots.ring.number(1)

    def positive(name: str, entry: Ratio, strict: bool = True) -> Any:
        try:
            return induction.product(powers.ring.adopted(entry), strict)
        except UnprovedError as failure:
            raise ObstacleError(
                f"The entry {quoted(name)}, which is {quoted(roots.region.text(entry))}, was not shown to be positive "
                "throughout. Narrow the ranges.",
                failure.point,
            ) from None

    given = dict(entries_by_name(model))
    signs = {name: entry for name, entry in given.items() if " to " in name or (name == "the discount" and entry)}
    for name, entry in given.items():
        if not (bottom := roots.region.with_positive_bottom(entry)[1]).is_one():
            signs[f"the denominator of {name}"] = Ratio(bottom, ring.one)
    signs |= {"1 less the discount": one - model.discount} if not (model.has_rates or model.is_average) else {}
    for axis, quadratic in roots.quadratics.items():
        for word, end, side in zip(("low", "high"), roots.region.ranges[axis], (-roots.side, roots.side), strict=True):
            if end is not None:
                signs[f"the {word} end of {ring.names[axis]}"] = quadratic.at(end) * ring.number(side)
    proved = {name: positive(name, entry) for name, entry in signs.items()}
    for name, action in model.places() if not model.has_rates else ():
        proved[f"{name} stays"] = positive(f"{name} stays", one - ring.total(action.moves.values()), False)
    restated = {}
    for name, entry in entries_by_name(recurrences.model):
        if entry != given[name]:
            sign = roots.sample_sign(entry.bottom)
            restated[name] = [ring.text(sign * entry.top), positive(name, Ratio(ring.one, sign * entry.bottom))]
    parameters, which = parameters_of(roots.region), "smaller" if roots.side < 0 else "larger"
    return {
        "model": _model(roots, parameters[: roots.own.size]),
        "roots": [parameters[axis] | {"gear": gear, "which": which} for axis, gear in roots.gears.items()],
        "limit": ring.names[-1],
        "restated": restated,
        "bases": [positive("a base", ring.adopted(base)) for base in powers.bases],
        "signs": proved,
    }


def _model(roots: Roots, parameters: list[dict[str, Any]]) -> dict[str, Any]:
    model = roots.given

    def text(entry: Ratio) -> str:
        return roots.ring.ratio_text(*roots.region.with_positive_bottom(entry))

    def written(action: Action) -> dict[str, Any]:
        charges = {
            x: [[text(c), degree, text(base)] for (degree, base), c in getattr(action, x).items()] for x in TABLES
        }
        return {
            "moves": {str(to): text(x) for to, x in action.moves.items()},
            **charges,
            "any_cost": action.has_any_cost,
        }

    return {
        "parameters": parameters,
        "discount_rate" if model.has_rates else "discount": text(model.discount),
        "first": model.first,
        "any_cost": model.any_cost,
        "uncontrollable": list(map(written, model.uncontrollable)),
        "gears": list(map(written, model.gears)),
    }


def certificate_of(
    shared: dict[str, Any], thresholds: Thresholds, prices: Prices, induction: Induction, claim: dict[str, str]
) -> dict[str, Any]:
    """Return the certificate as JSON holds it, with just the lemmas that it uses."""
    recurrences, factored = thresholds.recurrences, induction.factored
    powers, lowest = recurrences.powers, thresholds.lowest_stable
    values = {
        layout_name(layout): {"denominator": factored(solved.denominator)}
        | {x: {"blocks": list(map(factored, solved.forms[x])), "gain": factored(solved.gains[x])} for x in TABLES}
        for layout, solved in thresholds.solved.items()
    }
    lemmas = _Lemmas(induction.lemmas)
    formulas = [[powers.ring.text(part.top) for part in formula] for formula in prices.formulas]
    way = "fall" if recurrences.is_mirrored else "rise"
    return {
        "format": countable_checker.FORMAT,
        "version": countable_checker.VERSION,
        "claim": claim
        | {"gears": way, "lowest_stable": lowest, "drifts": thresholds.drift is not None, "formulas": formulas},
        **shared,
        "restated": {name: [top, lemmas.renumbered(x)] for name, (top, x) in shared["restated"].items()},
        "bases": list(map(lemmas.renumbered, shared["bases"])),
        "signs": {name: lemmas.renumbered(x) for name, x in (shared["signs"] | thresholds.signs).items()},
        "larger": {str(k): powers.position_of(x) for k, x in enumerate(recurrences.larger) if x and k >= lowest},
        "values": values,
        "steps": prices.steps,
        "lemmas": lemmas.kept,
    }


class _Lemmas:
    """This list keeps each lemma that is used, after those that it uses. Failed attempts leave others behind."""

    def __init__(self, lemmas: list[dict[str, Any]]) -> None:
        self._all, self._positions, self.kept = lemmas, dict[int, int](), list[dict[str, Any]]()

    def renumbered(self, sign: Any) -> Any:
        if isinstance(sign, dict):
            return sign | {"cases": list(map(self.renumbered, sign["cases"]))}
        return [sign[0], [[self._position(old), power] for old, power in sign[1]]]

    def _position(self, old: int) -> int:
        if old not in self._positions:
            lemma = self.renumbered(self._all[old]) if "cases" in self._all[old] else dict(self._all[old])
            if "steps" in lemma:
                lemma["steps"] = [[base, self.renumbered(first)] for base, first in lemma["steps"]]
            self._positions[old] = len(self.kept)
            self.kept.append(lemma)
        return self._positions[old]
