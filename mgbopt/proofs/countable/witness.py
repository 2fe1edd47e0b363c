"""Refuting a claim at a point, by policies that are exactly optimal in the model with no last state.

A truncation only suggests where to look. The policies have any gears in their first states, and one gear from there on.
Their values are exact, with the tail in closed form, and are held to the Bellman equation in every state.
"""

from __future__ import annotations

import math
from bisect import bisect
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import groupby, islice, pairwise

import numpy as np

from mgbopt.proofs.algebra.polynomials import ExplosionError, Point, Ratio
from mgbopt.proofs.algebra.region import simplest_between
from mgbopt.proofs.countable.closed_forms.powers import Place, Powers
from mgbopt.proofs.countable.closed_forms.roots import Roots, quadratic_of
from mgbopt.proofs.countable.closed_forms.values import TABLES, Layout, Recurrences, SingularError, Values
from mgbopt.proofs.countable.description import Action, Description
from mgbopt.proofs.countable.hints import RoughPath
from mgbopt.proofs.model.fixing import narrowed
from mgbopt.support.clock import check_time

_ZERO = 1e-6  # a price
_TRUSTED = 0.6  # the share of a truncation's states that its last one is hoped not to disturb
_MOST_ROUNDS, _MOST_TRIES, _MOST_STATES, _SKIPPED = 8, 3, 600, 40
Gears = Sequence[int]  # of the first controllable states; the last goes on for ever


class Policy:
    """A policy of a model without parameters, with each gear's exact surplus over it. Raises `SingularError`."""

    def __init__(self, model: Description, gears: Gears) -> None:
        least = model.first_regular - model.first_controllable + 1
        self.gears = [*gears, *[gears[-1]] * (least + 1 - len(gears))]
        self._model, self._roots = model, Roots(model, [gears[-1]])
        self.powers = Powers(self._roots.ring.names, 1, 20)
        self._recurrences = Recurrences(self._roots, self._roots.given, self.powers)
        self._values = Values(self._recurrences, Layout(tuple(self.gears[:-1]), (gears[-1],)))
        self._values.settle(self._values.solve(), self.powers.one)

    def surplus(self, position: int, gear: int, weights: Sequence[Ratio], offset: Place) -> Ratio:
        """Return how much worse a gear is than the values say, with these weights on the cost and the resource."""
        action, block = self._recurrences.gears[gear], position + len(self._model.uncontrollable)
        parts = (
            weight * self._values.surplus(action, table, block, offset, {})
            for table, weight in zip(TABLES, weights, strict=True)
            if weight
        )
        return self.powers.ring.total(parts)

    def tie(self, position: int, gear: int) -> Ratio:
        """Return the price at which a gear is as good as the policy's own. Raises ZeroDivisionError."""
        one, zero = self.powers.one, self.powers.zero
        cost, resource = (self.surplus(position, gear, weights, Place(0)) for weights in ((one, zero), (zero, one)))
        if not self.sign(resource):
            raise ZeroDivisionError
        return -cost / resource

    def sign(self, number: Ratio) -> int:
        """Return the exact sign of a number, which may hold the tail's root."""
        return self._roots.exact_sign(number)

    def words(self, number: Ratio) -> str:
        """Return a number as a short fraction, or in decimals."""
        return self._roots.words(number, ())

    def signs(self, weights: Sequence[Ratio]) -> list[list[int | None]]:
        """Return the sign of each gear's surplus in each first state, and then in the tail: None if it varies."""
        gears, tail = range(len(self._model.gears)), len(self.gears) - 1
        rows: list[list[int | None]] = []
        for position in range(tail + 1):
            check_time()
            rows.append([self.sign(self.surplus(position, gear, weights, Place(0))) for gear in gears])
        return [*rows, [self._tail_sign(self.surplus(tail, gear, weights, Place(1, 1))) for gear in gears]]

    def _tail_sign(self, total: Ratio) -> int | None:
        powers, terms = self.powers, self.powers.terms(total, 0)
        counts = powers.steps_for(terms)
        bases = [powers.product(exponents) for exponents, count in counts.items() for _ in range(count)]
        bases.sort(key=lambda base: powers.ring.value(base, self._roots.samples[0]))
        for skipped in (0, _SKIPPED):
            signs = list(map(self.sign, powers.differences(terms, [powers.zero] * skipped + bases))) or [0]
            if min(signs) >= 0 or max(signs) <= 0:
                strict = min(signs[: skipped + 1], key=abs)
                return strict if strict or not any(signs) else None
        return None


def _is_proper(model: Description, tail: int) -> bool:
    """Return whether values with this gear in the tail grow slowly enough for the Bellman equation to decide."""
    bases = {1, *(base.constant for gear in model.gears for _, base in (*gear.cost, *gear.resource))}
    gears = [model.gears[tail]] if model.is_average else model.gears
    return all(_outruns(model, gear, base) for gear in gears for base in bases if base and base >= 1)


def _outruns(model: Description, action: Action, base: Fraction | int) -> bool:
    """Return whether a gear's larger root is above a base from 1 up."""
    up, total, down = (x.constant or 0 for x in quadratic_of(model, action))
    return bool((up * base - total) * base + down < 0 or (base == 1 and down > up))


class Refuter:
    """A refuter looks for a fault in one model without parameters."""

    def __init__(self, model: Description, claim: str) -> None:
        self._model, self._is_indexable = model, claim == "indexable"
        self._start, self._top = model.first_controllable, len(model.gears) - 1

    def fault(self, states: int) -> str | None:
        """Return a fault in words, if a truncation of this size points to one that is then confirmed."""
        if not any(_is_proper(self._model, gear) for gear in range(self._top + 1)):
            return None
        with np.errstate(all="ignore"), suppress(OverflowError, ExplosionError):
            suspicions = list(islice(self._suspicions(states), _MOST_TRIES))
            for confirm in suspicions:
                with suppress(SingularError, ZeroDivisionError):
                    if found := confirm():
                        return found
        return None

    def _suspicions(self, states: int) -> Iterator[Callable[[], str | None]]:
        skipped, trusted = len(self._model.uncontrollable), int(_TRUSTED * states)
        path, prices, policies = RoughPath(self._model, self._model.first_regular - self._model.first + states), [], []
        for price in path.prices():  # each policy holds up to its price
            prices.append(price)
            policies.append(path.gears[skipped:][:trusted].tolist())
        prices, policies = [*prices, math.inf], [*policies, path.gears[skipped:][:trusted].tolist()]
        for k, (before, after) in enumerate(pairwise(policies)):
            position = next((j for j in range(trusted) if before[j] != after[j]), 0)
            if after[position] > before[position] and prices[k - 1] < prices[k] < prices[k + 1]:
                low, high = (_short_price(*prices[j : j + 2]) for j in (k - 1, k))
                yield partial(self._rise, position, (low, before), (high, after))
            elif after[position] < before[position] - 1 and self._is_indexable:
                yield partial(self._skip, position, before, after[position])
        # on average, a truncation's overflow gives every gear a last price
        ends = [(-1, 0), (1, len(prices) - 2)] + [(1, bisect(prices, _ZERO) - 1)] * self._model.is_average
        for side, k in ends if self._is_indexable and len(prices) > 1 else ():
            if set(policies[k + 1][: trusted // 2]) != {0 if side > 0 else self._top}:
                yield partial(self._endless, side, policies[k + 1], _short_price(*prices[k : k + 2]))

    def _optimal(
        self, gears: Gears, weights_of: Callable[[Policy], Sequence[Ratio]], reach: int
    ) -> tuple[Policy, list[list[int]]]:
        """Return an optimal policy, by policy iteration, with the optimal gears of each state and of the tail."""
        runs = [len(list(run)) for _, run in groupby(gears)]
        gears = list(gears[: max(reach, len(gears) - runs[-1]) + 2])
        for _ in range(_MOST_ROUNDS):
            policy = Policy(self._model, gears)
            signs, gears = policy.signs(weights_of(policy)), [*policy.gears, policy.gears[-1]]
            if all(sign is not None and sign >= 0 for row in signs for sign in row):
                ties = (row[gear] == 0 for row, gear in zip(signs, gears, strict=True))
                if _is_proper(self._model, gears[-1]) and all(ties):
                    return policy, [[gear for gear, sign in enumerate(row) if not sign] for row in signs]
                break
            gears = [row.index(-1) if -1 in row else gear for row, gear in zip(signs, gears, strict=True)]
            gears += gears[-1:] * (min(len(gears), _MOST_STATES - len(gears)) if None in signs[-1] else 0)
        raise SingularError

    def _at(self, price: Fraction, gears: Gears, position: int) -> tuple[Policy, list[list[int]]]:
        return self._optimal(gears, lambda policy: (policy.powers.one, policy.powers.ring.number(price)), position)

    def _is_clear(self, optimal: list[list[int]], position: int = -1) -> bool:
        """Return whether the optimal gears are beyond doubt. On average, ties may allow other values too."""
        return not self._model.is_average or all(len(gears) == 1 for k, gears in enumerate(optimal) if k != position)

    def _rise(self, position: int, *cases: tuple[Fraction, Gears]) -> str | None:
        (_, below), (_, above) = found = [self._at(price, gears, position) for price, gears in cases]
        if max(below[position]) >= min(above[position]) or not (self._is_clear(below) and self._is_clear(above)):
            return None
        policies = (
            f"at the price {price}, {self._in_words(policy.gears)}"
            for (price, _), (policy, _) in zip(cases, found, strict=True)
        )
        return (
            f"the optimal gear of state {self._start + position} rises with the price, from {max(below[position])} to "
            f"{min(above[position])}. The optimal policies are, {'; and '.join(policies)}."
        )

    def _skip(self, position: int, gears: Gears, lower: int) -> str | None:
        policy, optimal = self._optimal(gears, lambda own: (own.powers.one, own.tie(position, lower)), position)
        left_out = sorted(set(range(min(optimal[position]), max(optimal[position]))) - set(optimal[position]))
        if not left_out or not self._is_clear(optimal, position):
            return None
        price, (low, *_, high) = policy.words(policy.tie(position, lower)), optimal[position]
        return (
            f"state {self._start + position} skips gear {left_out[0]}: at the price {price}, gears {low} and {high} "
            f"are optimal there, and it is not. An optimal policy is {self._in_words(policy.gears)}."
        )

    def _endless(self, side: int, gears: Gears, price: Fraction) -> str | None:
        policy, optimal = self._at(price, gears, 0)
        slopes = policy.signs((policy.powers.zero, policy.powers.ring.number(side)))
        end = 0 if side > 0 else self._top
        position = next((k for k, own in enumerate(optimal) if end not in own), None)
        if position is None or not self._is_clear(optimal) or any(x is None or x < 0 for row in slopes for x in row):
            return None
        return (
            f"an index of state {self._start + position} is infinite: gear {end} is optimal there at no price from "
            f"{price} {'up' if side > 0 else 'down'}, where the optimal policy is {self._in_words(policy.gears)}. "
            'Try claim="monotone".'
        )

    def _in_words(self, gears: Gears) -> str:
        runs = groupby(enumerate(gears, self._start), key=lambda pair: pair[1])
        starts = [f"gear {gear} from state {next(run)[0]}" for gear, run in runs]
        return ", then ".join(starts[:12]) + (", and so on" if len(starts) > 12 else "")


def _short_price(low: float, high: float) -> Fraction:
    """Return the shortest fraction that is well within an interval."""
    margin = (high - low) / 4 if math.isfinite(high - low) else 1
    return simplest_between(*(Fraction(x) if math.isfinite(x) else x for x in (low + margin, high - margin)))


def member_at(model: Description, point: Point) -> Description:
    """Return the model at a point. An unknown cost becomes the square of the distance from the first state."""
    with narrowed(model.region, dict(zip(model.region.names, point, strict=True))) as (rest, moved):
        member = model.moved(rest, moved)
    number = rest.ring.number

    def known(action: Action) -> Action:
        cost = dict(action.cost)
        for degree, coefficient in enumerate([model.first**2, -2 * model.first, 1]) if action.has_any_cost else ():
            cost[degree, number(1)] = cost.get((degree, number(1)), number(0)) + number(coefficient)
        return action._replace(cost={key: c for key, c in cost.items() if c}, has_any_cost=False)

    gears, uncontrollable = list(map(known, member.gears)), list(map(known, member.uncontrollable))
    return replace(member, gears=gears, uncontrollable=uncontrollable, any_cost=None)
