"""A countable model's entries, as they are read from its arguments and written back."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

from mgbopt.errors import ModelError, TooLargeError
from mgbopt.proofs.algebra.expressions import plain_name
from mgbopt.proofs.algebra.polynomials import Ratio
from mgbopt.proofs.algebra.region import Region
from mgbopt.proofs.countable.closed_forms.powers import PowerReader, Powers
from mgbopt.proofs.model.entries import MOST_GEARS
from mgbopt.support.display import quoted

UP, DOWN = "i + 1", "i - 1"
ANY_COSTS = "any increasing", "any convex"
MOST_BASES, MOST_FIRST_STATES, LARGEST_STATE = 6, 20, 100
Charge: TypeAlias = dict[tuple[int, Ratio], Ratio]  # the coefficient c of each term c·i^d·b^i, by d and b

_CUT_OFF = "cut the states off, and use ParametricBandit.from_function"


class Action(NamedTuple):
    """A gear, or the one action of an uncontrollable state. `moves` go `UP`, `DOWN` or to a state, and none is zero."""

    moves: dict[str | int, Ratio]
    cost: Charge
    resource: Charge
    has_any_cost: bool


@dataclass(frozen=True, eq=False)
class Description:
    """`Description` holds a countable model's entries. With rates, `discount` is the discount rate."""

    region: Region
    first: int
    gears: list[Action]
    uncontrollable: list[Action]
    discount: Ratio
    has_rates: bool
    any_cost: str | None

    @property
    def is_average(self) -> bool:
        """Whether the criterion is the long-run average."""
        return self.discount.constant == (0 if self.has_rates else 1)

    @property
    def actions(self) -> list[Action]:
        """The uncontrollable states' actions, and then the gears."""
        return [*self.uncontrollable, *self.gears]

    @property
    def first_controllable(self) -> int:
        """The lowest state that has a choice."""
        return self.first + len(self.uncontrollable)

    @property
    def first_regular(self) -> int:
        """The lowest controllable state above which no jump lands."""
        return max([self.first_controllable, *(to for x in self.actions for to in x.moves if isinstance(to, int))])

    def places(self) -> Iterator[tuple[str, Action]]:
        """Yield each action after what messages call it."""
        yield from ((f"state {self.first + k}", action) for k, action in enumerate(self.uncontrollable))
        yield from ((f"gear {gear}", action) for gear, action in enumerate(self.gears))

    def moved(self, region: Region, move: Callable[[Ratio], Ratio]) -> Description:
        """Return the model over another region, with a function applied to every entry."""

        def charge(terms: Charge) -> Charge:
            merged: Charge = {}
            for (degree, base), coefficient in terms.items():
                key = degree, move(base)
                merged[key] = merged.get(key, region.ring.number(0)) + move(coefficient)
            return {key: coefficient for key, coefficient in merged.items() if coefficient}

        def action(given: Action) -> Action:
            moves = {to: moved for to, entry in given.moves.items() if (moved := move(entry))}
            return Action(moves, charge(given.cost), charge(given.resource), given.has_any_cost)

        gears, uncontrollable = list(map(action, self.gears)), list(map(action, self.uncontrollable))
        return replace(self, region=region, gears=gears, uncontrollable=uncontrollable, discount=move(self.discount))

    def charge_at(self, charge: Charge, state: int) -> Ratio:
        """Return a cost or a resource in one state."""
        ring = self.region.ring
        return ring.total(c * ring.number(state**degree) * base**state for (degree, base), c in charge.items())

    def arguments(self) -> dict[str, Any]:
        """Return the constructor's arguments, with each entry as text."""
        text = self.region.text

        def charge(terms: Charge) -> str:
            written = []
            for (degree, base), coefficient in terms.items():
                factors = ["i" if degree == 1 else f"i**{degree}"][: bool(degree)]
                factors += [f"{_bracketed(text(base))}**i"][: base.constant != 1]
                lead = [_bracketed(text(coefficient)) if factors else text(coefficient)]
                written.append("*".join(lead[: coefficient.constant != 1 or not factors] + factors))
            return " + ".join(written) or "0"

        def moves(action: Action) -> dict[str, str]:
            return {str(to): text(entry) for to, entry in action.moves.items()}

        return {
            "moves": list(map(moves, self.gears)),
            "cost": [self.any_cost if gear.has_any_cost else charge(gear.cost) for gear in self.gears],
            "resource": [charge(gear.resource) for gear in self.gears],
            "discount_rate" if self.has_rates else "discount": text(self.discount),
            "ranges": self.region.as_text(),
            "first": self.first,
            "uncontrollable": {
                str(self.first + k): [moves(action), charge(action.cost), charge(action.resource)]
                for k, action in enumerate(self.uncontrollable)
            },
        }


def _bracketed(text: str) -> str:
    return text if re.fullmatch(r"\w+", text) else f"({text})"


class Describer:
    """A describer reads the arguments of a countable model, and refuses what lies outside its class.

    Attributes:
        stays: each chance of staying that was given, with its action's moves and its place.
    """

    def __init__(self, region: Region, first: Any, has_rates: bool) -> None:
        if taken := [name for name in region.names if re.fullmatch("i|z[0-9]+", plain_name(name))]:
            raise ModelError(
                f"{quoted(taken[0])} cannot name a parameter: i is the state, and z1, z2... are thresholds."
            )
        if (state := _state_in(first)) is None or abs(state) > LARGEST_STATE:
            raise ModelError(f"first is {quoted(first)}. Give a whole number, within {LARGEST_STATE} of 0.")
        self._region, self._first, self._has_rates = region, state, has_rates
        self._powers = Powers(region.names, 1, MOST_BASES)
        self._reader = PowerReader(self._powers, region.names, {"i": 0})
        self.stays: list[tuple[Ratio, Action, str]] = []

    def described(self, moves: Any, cost: Any, resource: Any, discount: Any, uncontrollable: Any) -> Description:
        """Return the description of a model."""
        if not is_list(moves) or len(moves) < 2:
            raise ModelError('moves must list two gears or more, as in [{"i + 1": 1}, {"i + 1": "1 - p", 0: "p"}].')
        if len(moves) > MOST_GEARS:
            raise TooLargeError(f"There are {len(moves):,} gears, and the limit is {MOST_GEARS}.")
        costs = _by_gear(cost, len(moves), "cost")
        resources = _by_gear(list(range(len(moves))) if resource is None else resource, len(moves), "resource")
        if len(kinds := {kind for kind in map(_any_cost_in, costs) if kind}) > 1:
            raise ModelError('The gears share one unknown cost. Say "any increasing" or "any convex", not both.')
        gears = [self._action(*given, f"gear {k}") for k, given in enumerate(zip(moves, costs, resources, strict=True))]
        own = self._uncontrollable({} if uncontrollable is None else uncontrollable)
        own = [action._replace(has_any_cost=gears[0].has_any_cost) for action in own]
        entry = self._constant(discount, "The discount rate" if self._has_rates else "The discount")
        return Description(self._region, self._first, gears, own, entry, self._has_rates, min(kinds, default=None))

    def _uncontrollable(self, given: Any) -> list[Action]:
        by_state: dict[Any, Any] = (
            {_state_in(key): value for key, value in given.items()} if isinstance(given, Mapping) else {None: 0}
        )
        states = range(self._first, self._first + len(by_state))
        if by_state.keys() != set(states) or len(by_state) != len(given) or len(states) > MOST_FIRST_STATES:
            raise ModelError(
                f"uncontrollable must be a dict of the first few states, from {self._first} up with no gap, and "
                f"{MOST_FIRST_STATES} at most. For others, {_CUT_OFF}."
            )
        actions = []
        for state in states:
            if not is_list(by_state[state]) or len(by_state[state]) != 3 or _any_cost_in(by_state[state][1]):
                raise ModelError(
                    f"The uncontrollable state {state} needs (moves, cost, resource), as in ({{1: 'p'}}, 0, 0). An "
                    "unknown cost of gear 0 is added to its own."
                )
            moves, cost, resource = by_state[state]
            actions.append(self._action(moves, cost, resource, f"state {state}", state))
        return actions

    def _action(self, moves: Any, cost: Any, resource: Any, place: str, state: int | None = None) -> Action:
        if not isinstance(moves, Mapping):
            raise ModelError(f'The moves of {place} are {quoted(moves)}. Give a dict, such as {{"i + 1": "p"}}.')
        summed: dict[str | int, Ratio] = {}
        for key, given in moves.items():
            to = self._target(key, place, state)
            entry = self._constant(given, f"The move of {place} to {quoted(key)}")
            summed[to] = summed[to] + entry if to in summed else entry
        stay, has_any_cost = summed.pop("i", None), bool(_any_cost_in(cost))
        costs = {} if has_any_cost else self._charge(cost, f"The cost of {place}")
        resources = self._charge(resource, f"The resource of {place}")
        action = Action({to: entry for to, entry in summed.items() if entry}, costs, resources, has_any_cost)
        self.stays += [] if stay is None else [(stay, action, place)]
        return action

    def _target(self, key: Any, place: str, state: int | None) -> str | int:
        """Return where a move goes. An uncontrollable state's steps are jumps, as their ends are fixed."""
        step = {"i+1": 1, "1+i": 1, "i-1": -1, "i": 0}.get("".join(str(key).split()).replace("\u2212", "-"))
        if step is not None and state is None:
            return {1: UP, -1: DOWN, 0: "i"}[step]
        to = _state_in(key) if step is None or state is None else max(state + step, self._first)
        if to is None:
            raise ModelError(
                f'{place.capitalize()} moves to {quoted(key)}. A move may go to "i + 1", "i - 1" or a fixed state, '
                f"such as {self._first}. For other moves, {_CUT_OFF}."
            )
        if not 0 <= to - self._first <= MOST_FIRST_STATES:
            last = self._first + MOST_FIRST_STATES
            raise ModelError(f"{place.capitalize()} jumps to {to}, but a jump must land from {self._first} to {last}.")
        return "i" if to == state else to

    def _constant(self, given: Any, place: str) -> Ratio:
        entry = self._reader.read(given, place)
        if max(entry.parameters, default=-1) >= self._powers.size:
            raise ModelError(f"{place} is {quoted(given)}, but it must not depend on i. For such a model, {_CUT_OFF}.")
        return self._own(entry, place)

    def _charge(self, given: Any, place: str) -> Charge:
        powers, entry = self._powers, self._reader.read(given, place)
        below = powers.by_base(Ratio(entry.bottom, powers.ring.one), 0)
        if len(below) != 1 or next(iter(below))[0]:
            raise ModelError(
                f'{place} is {quoted(given)}, which divides by a sum in i. Say "any increasing" or "any convex" for a '
                f"cost; or {_CUT_OFF}."
            )
        (((_, its_base), scale),) = below.items()
        terms = powers.by_base(Ratio(entry.top, powers.ring.one), 0).items()
        return {(degree, self._own(base / its_base, place)): self._own(c / scale, place) for (degree, base), c in terms}

    def _own(self, entry: Ratio, place: str) -> Ratio:
        """Return an entry in the region's ring, whose reader notes its denominator."""
        return self._region.reader.read(self._region.ring.adopted(entry), place)


def is_list(given: Any) -> bool:
    """Return whether something is a sequence that is not text."""
    return (isinstance(given, Sequence) and not isinstance(given, str | bytes)) or getattr(given, "ndim", 0) == 1


def _by_gear(given: Any, gears: int, name: str) -> list[Any]:
    if is_list(given) and len(given) != gears:
        raise ModelError(f"{name} has {len(given)} entries, and there are {gears} gears. Give one for each.")
    return list(given) if is_list(given) else [given] * gears


def _any_cost_in(given: Any) -> str | None:
    words = " ".join(given.lower().split()) if isinstance(given, str) else ""
    if words.startswith("any ") and words not in ANY_COSTS:
        raise ModelError(f'A cost is {quoted(given)}. The unknown costs are "any increasing" and "any convex".')
    return words if words in ANY_COSTS else None


def _state_in(given: Any) -> int | None:
    is_text = isinstance(given, str) and re.fullmatch(r"\s*-?[0-9]{1,9}\s*", given)
    is_whole = isinstance(given, Integral) or (isinstance(given, float) and given.is_integer())
    return int(given) if is_text or (is_whole and not isinstance(given, bool)) else None
