"""This module tries routes in turn: `next_route` picks each, and `need_of` says what its answer still lacks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

from mgbopt.errors import TooLargeError
from mgbopt.index.routes.facts import Facts
from mgbopt.support.reporting import log_route


class Need(IntEnum):
    """What an attempt leaves for a surer arithmetic."""

    NOTHING = 0
    CONFIRMATION = 1  # it rests on a tie, which more digits might break
    DIGITS = 2  # some of its numbers have fewer than usual
    ANSWER = 3  # rounding hides the answer


SECONDS_FOR = {Need.CONFIRMATION: 1.0, Need.DIGITS: 5.0, Need.ANSWER: 900.0}
"""The estimated time that one more engine may take to meet each need."""


class Numbers(Enum):
    """The arithmetic of an engine."""

    DOUBLES = auto()
    PAIRS = auto()  # of doubles
    WIDE = auto()
    FRACTIONS = auto()


class Route(NamedTuple):
    """An engine, with the condition under which it is worth trying.

    Attributes:
        name: the route's name in the log.
        engine: its name in a result.
        is_sparse: whether it eliminates in the sparse order, in doubles.
    """

    name: str
    engine: str
    numbers: Numbers
    is_worth: Callable[[Facts, Past], bool]
    build: Callable[[Facts], Any]
    is_sparse: bool = False


class Attempt(NamedTuple):
    """What one route found, if anything; and its `refusal`, if it was too large to start."""

    route: Route
    answer: Any
    need: Need
    refusal: TooLargeError | None = None


class Past(tuple[Attempt, ...]):
    """The attempts so far, in order."""

    @property
    def best(self) -> Attempt | None:
        """The last attempt that has an answer; or, if none has, the last that found anything."""
        found = [attempt for attempt in self if attempt.answer is not None]
        return next(reversed([attempt for attempt in found if attempt.need < Need.ANSWER] or found), None)

    @property
    def need(self) -> Need:
        """What the best attempt still lacks."""
        return Need.ANSWER if (best := self.best) is None else best.need

    @property
    def seconds(self) -> float:
        """The time that the next attempt may take."""
        return SECONDS_FOR[self.need]

    @property
    def is_all_refused(self) -> bool:
        """Whether routes were tried, and each was too large to start."""
        return bool(self) and all(attempt.refusal for attempt in self)

    def has_tried(self, build: Callable[[Facts], Any]) -> bool:
        """Return whether a route that builds its engine in this way has been tried."""
        return any(attempt.route.build is build for attempt in self)

    @property
    def has_answer_in_pairs(self) -> bool:
        """Whether pairs of doubles have given an answer."""
        return any(attempt.route.numbers is Numbers.PAIRS and attempt.need < Need.ANSWER for attempt in self)

    @property
    def lacked_memory(self) -> bool:
        """Whether the best answer needs more, and a later route that might have met that need was refused."""
        best = self.best
        later = self[next((place for place, attempt in enumerate(self) if attempt is best), 0) :]
        return self.need > Need.NOTHING and any(attempt.refusal for attempt in later)


def next_route(facts: Facts, past: Past, routes: Sequence[Route]) -> Route | None:
    """Return the first route after the last one tried that is worth its time; None if there is none, or no need."""
    if past.need == Need.NOTHING:
        return None
    later = routes[routes.index(past[-1].route) + 1 :] if past else routes
    return next((route for route in later if route.is_worth(facts, past)), None)


def need_of(is_decided: bool, is_imprecise: bool, rests_on_tie: bool, is_wide: Callable[[], bool]) -> Need:
    """Return what an answer still lacks. In a model of wide span, a tie may well be a lack of digits."""
    if not is_decided:
        return Need.ANSWER
    if is_imprecise or (rests_on_tie and is_wide()):
        return Need.DIGITS
    return Need.CONFIRMATION if rests_on_tie else Need.NOTHING


def try_routes(facts: Facts, routes: Sequence[Route], attempt: Callable[[Route, Past], tuple[Any, Need]]) -> Past:
    """Return the attempts, made until `next_route` has no more. Raises `TooLargeError` if none could start."""
    past = Past()
    while (route := next_route(facts, past, routes)) is not None:
        try:
            made = Attempt(route, *attempt(route, past))
        except TooLargeError as refusal:
            made = Attempt(route, None, Need.ANSWER, refusal)
        log_route("index", route.name, made.refusal or f"it leaves the need of {made.need.name.lower()}")
        past = Past((*past, made))
    if past.is_all_refused and (error := past[-1].refusal):
        raise error
    return past
