"""Asking for more digits: the one loop of the path's side. The LP road has its own, in `lp/optimiser.py`."""

from collections.abc import Iterable
from enum import IntEnum
from typing import Any, NamedTuple


class Need(IntEnum):
    """What an attempt leaves for a surer arithmetic."""

    NOTHING = 0
    CONFIRMATION = 1  # it rests on a tie, which more digits might break
    DIGITS = 2  # some of its numbers have fewer than usual
    ANSWER = 3  # rounding hides the answer


class Attempt(NamedTuple):
    """What one arithmetic found, if anything."""

    answer: Any
    need: Need


class Escalation:
    """Takes attempts, from the quickest arithmetic to the surest, until one needs nothing more.

    Whatever makes the attempts reads `need` and `seconds_allowed`, to judge whether the next is worth its time.

    Args:
        to_confirm: the seconds that a surer arithmetic may take to confirm a tie.
        for_digits: those to add digits.
        for_answer: those to find an answer at all.

    Attributes:
        answers: how many attempts have had one.
    """

    def __init__(self, to_confirm: float = 0.0, for_digits: float = 0.0, for_answer: float = 0.0) -> None:
        self._seconds, self.need, self.answers = (0.0, to_confirm, for_digits, for_answer), Need.ANSWER, 0

    @property
    def seconds_allowed(self) -> float:
        """For the next attempt."""
        return min(self._seconds[self.need], self._seconds[Need.ANSWER])

    def best(self, attempts: Iterable[Attempt]) -> Attempt:
        """The last that has an answer; or, if none has, the last that found anything."""
        best, self.need = Attempt(None, Need.ANSWER), Need.ANSWER
        for attempt in attempts:
            if attempt.need < Need.ANSWER or (self.need == Need.ANSWER and attempt.answer is not None):
                best, self.need, self.answers = attempt, attempt.need, self.answers + (attempt.need < Need.ANSWER)
            if self.need == Need.NOTHING:
                break
        return best
