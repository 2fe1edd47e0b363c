"""Which engine runs first, and which take over when it is left in doubt."""

from collections.abc import Iterator

from mgbopt.bandit import Bandit
from mgbopt.engines.dense import DenseEngine
from mgbopt.engines.exact import ExactEngine, exact_seconds
from mgbopt.engines.moves import Engine
from mgbopt.types import Array

_SECONDS_TO_CONFIRM = 0.25  # estimated, so that the choice is the same on every machine
_SECONDS_TO_SETTLE = 20.0


class Ladder:
    """The engines to try in turn, from the fastest to the surest."""

    def __init__(self, bandit: Bandit, start: Array, first: str, exact: bool, retire: bool = True) -> None:
        self._bandit, self._start, self._retire = bandit, start, retire
        self._exact_next = exact

    def skip_to_exact(self) -> bool:
        """Make the exact engine the next, if it costs almost nothing."""
        if self._exact_next:
            return False
        self._exact_next = exact_seconds(self._bandit, _SECONDS_TO_CONFIRM) <= _SECONDS_TO_CONFIRM
        return self._exact_next

    def __iter__(self) -> Iterator[Engine]:
        bandit, start = self._bandit, self._start
        if not self._exact_next:
            yield DenseEngine(bandit, start, self._retire)
        if not self._exact_next:
            yield DenseEngine(bandit, start, self._retire, careful=True)
        if self._exact_next or exact_seconds(bandit, _SECONDS_TO_SETTLE) <= _SECONDS_TO_SETTLE:
            self._exact_next = True
            yield ExactEngine(bandit, start)
