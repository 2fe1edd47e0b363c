"""`CountableBandit`: a class of models whose states go on without end."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import pairwise, product
from pathlib import Path
from typing import Any

from mgbopt.bandit.model import Bandit, ModelClass
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.io.arrays import parse_json, write_json
from mgbopt.io.files import read_text, reading
from mgbopt.proofs.algebra.polynomials import ExplosionError
from mgbopt.proofs.algebra.region import Region
from mgbopt.proofs.countable.closed_forms.induction import Induction
from mgbopt.proofs.countable.closed_forms.powers import Place, Powers
from mgbopt.proofs.countable.closed_forms.roots import Roots, UnprovedError
from mgbopt.proofs.countable.description import MOST_BASES, Charge, Describer, Description
from mgbopt.proofs.countable.truncation import truncated, truncated_class
from mgbopt.proofs.model.entries import Rules, require_size
from mgbopt.proofs.model.fixing import narrowed
from mgbopt.proofs.model.parametric import ParametricBandit, Ranges
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import read_whole_number

FORMAT, VERSION = "mgbopt.countable", 1
_KEYS = "moves", "cost", "resource", "discount", "discount_rate", "ranges", "first", "uncontrollable"
_MOST_STATES, _SEARCHED = 100_000, 1000  # of a truncation; and for a state in which a rule is broken


class CountableBandit(ModelClass):
    """A model on the states first, first + 1, ..., for each point of a region. It is immutable and picklable.

    Entries are as in `ParametricBandit`, and are checked for every state over the whole region. This needs the extra
    `proofs`.

    Args:
        moves: for each gear, a dict of its moves from the state i: to "i + 1", to "i - 1", or to a fixed state.
        cost: one for all gears, or a list by gear. It is a sum of polynomials in i times powers such as a**i; or
            "any increasing" or "any convex", which stand for every cost that is 0 in the first state and never falls.
        resource: a list by gear, of such sums too. By default gear a uses a.
        discount: below 1 throughout, or 1 for the long-run average. Moves are then chances, and the rest is to stay.
        discount_rate: in place of that; positive throughout, or 0 for the long-run average. Moves are then rates.
        ranges: each parameter's open interval, as in `ParametricBandit`.
        first: the lowest state. A move below it stays there.
        uncontrollable: for the first few states, their one action, as `{state: (moves, cost, resource)}`. If gear 0
            has an unknown cost, that is added to theirs.

    Example:
        >>> import mgbopt as mg
        >>> moves = [{"i + 1": 1}, {"i + 1": "1 - p", 1: "p"}]
        >>> age = mg.CountableBandit(moves, "i", discount=1, ranges={"p": (0, 1)}, first=1)
        >>> age
        CountableBandit(states from 1, 2 gears, discount 1; 0 < p < 1)
    """

    def __init__(
        self,
        moves: Sequence[Mapping[Any, Any]],
        cost: Any,
        resource: Any = None,
        *,
        discount: Any = None,
        discount_rate: Any = None,
        ranges: Ranges | None = None,
        first: int = 0,
        uncontrollable: Mapping[Any, Any] | None = None,
    ) -> None:
        if (discount is None) == (discount_rate is None):
            raise ModelError("Give either discount, if the moves are chances; or discount_rate, if they are rates.")
        try:
            (rules := Rules(region := Region({} if ranges is None else ranges, True))).check_region()
            describer = Describer(region, first, discount is None)
            given = discount_rate if discount is None else discount
            self._description = describer.described(moves, cost, resource, given, uncontrollable)
            _check_moves(self._description, rules, describer)
            _check_resources(self._description, rules)
        except ExplosionError as error:
            raise TooLargeError(f"The model is too large to check: {error}. Give some parameters a number.") from None

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, encoding: str | None = None) -> CountableBandit:
        """Read a model from JSON that has `format`, `version`, and the constructor's arguments by name.

        Returns:
            A `CountableBandit`.

        Example:
            >>> import mgbopt as mg
            >>> mg.CountableBandit([{"i + 1": 1}, {0: 1}], "i**2", discount=0.9).save("age.json")
            >>> mg.CountableBandit.load("age.json")
            CountableBandit(states from 0, 2 gears, discount 9/10)
        """
        with reading(Path(path)):
            return cls(**arguments_in(parse_json(read_text(Path(path), encoding))))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `CountableBandit.load` and `mgbopt prove`."""
        if Path(path).suffix.lower() != ".json":
            raise ModelError(f"A countable model is saved as JSON, and {quoted(str(path))} does not end in .json.")
        write_json({"format": FORMAT, "version": VERSION} | self._description.arguments(), Path(path))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names, in order."""
        return self._description.region.names

    @property
    def ranges(self) -> dict[str, tuple[str, str]]:
        """Each parameter's ends, as text."""
        return self._description.region.as_text()

    @property
    def first(self) -> int:
        """The lowest state."""
        return self._description.first

    @property
    def gears(self) -> tuple[int, ...]:
        """The gears' labels, which are their numbers."""
        return tuple(range(len(self._description.gears)))

    def at(self, /, **values: Any) -> CountableBandit:
        """Return the model with these parameters fixed, within their ranges or at an end. It is still countable.

        Example:
            >>> import mgbopt as mg
            >>> moves = [{"i + 1": 1}, {"i + 1": "1 - p", 0: "p"}]
            >>> mg.CountableBandit(moves, "i", discount="b", ranges={"b": (0, 1), "p": (0, 1)}).at(b=0.9)
            CountableBandit(states from 0, 2 gears, discount 9/10; 0 < p < 1)
        """
        with narrowed(self._description.region, values) as (rest, moved):
            return CountableBandit(**self._description.moved(rest, moved).arguments())

    def truncated(self, states: int) -> Bandit | ParametricBandit:
        """Return the model with only its first so many states. A move above the last one stays there.

        Returns:
            A `ParametricBandit`; or, if no parameter is left, a `Bandit`, in fractions.

        Example:
            >>> import mgbopt as mg
            >>> age = mg.CountableBandit([{"i + 1": 1}, {1: 1}], "i", discount=1, first=1)
            >>> print(mg.compute_index(age.truncated(20)).values[:4, 0].round(2))
            [ 1.  3.  6. 10.]
        """
        model = self._description
        if model.any_cost:
            raise ModelError(f'The cost is "{model.any_cost}", so it has no values. Give one, such as cost="i**2".')
        states = read_whole_number(states, "states", model.first_regular - model.first + 1)
        if states > _MOST_STATES:
            raise TooLargeError(f"A truncation may have {_MOST_STATES:,} states, not {states:,}.")
        if model.region.size:
            require_size(states, len(model.gears))
        return (truncated_class if model.region.size else truncated)(model, range(model.first, model.first + states))

    def _how_to_fix(self) -> str:
        values = listing([f"{name}=..." for name in self.parameters], 6).replace("'", "")
        model = f"model.at({values})" if self.parameters else "model"
        return (
            "This call needs finitely many states, and the model has no last one. For its index, use prove(model), "
            f"which gives a formula, or limit_index({model}). For other work, use {model}.truncated(100)."
        )

    def _truncation(self, size: int) -> Bandit:
        if self.parameters:
            raise ModelError(self._how_to_fix())
        bandit = self.truncated(max(size, self._description.first_regular - self.first + 1))
        assert isinstance(bandit, Bandit)
        return bandit

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (self._description.arguments(),)

    def __repr__(self) -> str:
        model = self._description
        time = f"discount{' rate' * model.has_rates} {quoted(model.region.text(model.discount))[1:-1]}"
        ranges = f"; {model.region.inequalities()}" if self.parameters else ""
        return f"CountableBandit(states from {model.first}, {len(model.gears)} gears, {time}{ranges})"


def arguments_in(document: Any) -> dict[str, Any]:
    """Return the constructor's arguments from parsed JSON."""
    if not isinstance(document, dict) or "moves" not in document or "cost" not in document:
        raise ModelError(
            "A countable model is one JSON object, with 'moves', 'cost', and 'discount' or 'discount_rate'."
        )
    if document.get("format", FORMAT) != FORMAT:
        raise ModelError(f"Its format is {quoted(document['format'])}, not '{FORMAT}'.")
    if str(version := document.get("version", VERSION)) not in (str(VERSION), f"{VERSION}.0"):
        raise ModelError(
            f"It has format version {quoted(version)}, and this mgbopt reads version {VERSION}. Upgrade mgbopt."
        )
    if unknown := document.keys() - {"format", "version", *_KEYS}:
        raise ModelError(f"It has the unknown key {quoted(min(unknown))}. The keys are {listing(_KEYS)}.")
    return {key: document[key] for key in _KEYS if key in document}


def _restored(arguments: dict[str, Any]) -> CountableBandit:
    return CountableBandit(**arguments)


def _check_moves(model: Description, rules: Rules, describer: Describer) -> None:
    ring = model.region.ring
    rules.check_divisors(model.region.size)
    if model.has_rates and model.discount:
        rules.require_positive(model.discount, "discount_rate", "It must be positive throughout, or 0 for the average.")
    elif not model.has_rates:
        rules.check_discount(model.discount)
    for stay, _, place in describer.stays:
        rules.require_positive(stay, f"The move of {place} to its own state", "Give one from 0 up.", strict=False)
    for place, action in model.places():
        for to, entry in action.moves.items():
            rules.require_positive(entry, f"The move of {place} to {to}", "Give one from 0 up.", strict=False)
        if not model.has_rates:
            stays = [stay for stay, own, _ in describer.stays if own.moves is action.moves]
            left = ring.number(1) - ring.total([*action.moves.values(), *stays])
            remedy = "Chances may sum to 1 at most. Narrow the ranges; or, if they are rates, give discount_rate."
            rules.require_positive(left, f"1 less the chances of {place}", remedy, strict=False)
        for _, base in (*action.cost, *action.resource):
            rules.require_positive(base, f"The base of a power of {place}", "It must be positive throughout.")


def _check_resources(model: Description, rules: Rules) -> None:
    for k, action in enumerate(model.uncontrollable):
        place = f"The resource of state {model.first + k}"
        used = model.charge_at(action.resource, model.first + k)
        rules.require_positive(used, place, "It must not be negative.", False)
    _require_sign(model, rules, model.gears[0].resource, "The resource of gear 0", "It must not be negative.", False)
    zero = model.region.ring.number(0)
    for gear, (lower, upper) in enumerate(pairwise(action.resource for action in model.gears)):
        rise = {key: upper.get(key, zero) - lower.get(key, zero) for key in upper | lower}
        place = f"The resource of gear {gear + 1}, less that of gear {gear},"
        nonzero = {key: c for key, c in rise.items() if c}
        _require_sign(model, rules, nonzero, place, "It must increase with the gear.", True)


def _require_sign(model: Description, rules: Rules, charge: Charge, place: str, remedy: str, strict: bool) -> None:
    """Refuse a charge that is not positive in every controllable state; unless `strict`, zero will do."""
    start = model.first_controllable
    if all(degree == 0 and base.constant == 1 for degree, base in charge):
        rules.require_positive(model.charge_at(charge, start), place, remedy, strict)
        return
    roots = Roots(model, [])
    powers = Powers(roots.ring.names, 1, MOST_BASES)
    try:
        Induction(roots, powers).product(powers.charge(charge, Place(start, 1)), strict)
    except UnprovedError as failure:
        points = [failure.point or (), *(sample[: model.region.size] for sample in roots.samples[:3])]
        for i, point in product(range(start, start + _SEARCHED), (x for x in points if len(x) == model.region.size)):
            number = partial(model.region.ring.value, point=point)
            value = sum(number(c) * i**k * number(b) ** i for (k, b), c in charge.items())
            if value < 0 or (strict and not value):
                where = f"in state {i}" + (f", at {model.region.words(point)}" if point else "")
                raise ModelError(f"{place} is {'negative' if value else 0} {where}. {remedy}") from None
        raise ModelError(f"{place} could not be bounded over all states. {remedy} Narrow the ranges.") from None
