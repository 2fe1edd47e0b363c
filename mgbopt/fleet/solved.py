"""What has been solved for a fleet: its projects' paths, and a few recent results."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mgbopt.bandit.model import require_order
from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import ModelError
from mgbopt.fleet.horizon import HorizonIndex, horizon_index
from mgbopt.fleet.kinds import ListedKinds, StackedKinds
from mgbopt.fleet.problem import Problem
from mgbopt.index.batch.compute import solve_bandits, solve_stack
from mgbopt.index.batch.paths import Paths
from mgbopt.index.result import VERDICTS
from mgbopt.index.walk.state import UNDECIDED
from mgbopt.support.display import quoted
from mgbopt.support.numbers import first_true
from mgbopt.support.parallel import Workers, thread_count
from mgbopt.support.types import Array

Value = TypeVar("Value")

_REMEMBERED = 16
_ABSENT = object()


class Unknown(NamedTuple):
    """For estimated projects: the `[state][gear - 1]` indices that rest on no data, and a `note` on what to do."""

    indices: Array
    note: str


class Solved:
    """The paths of a problem's kinds, found on first use, and a memory for what is derived from them."""

    unknown: Unknown | None = None
    _by_period: HorizonIndex | None = None

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._paths: Paths | None = None
        self._memory: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_memory": {}}

    def paths(self, workers: Workers | None = None) -> Paths:
        """Every kind's path, with totals from state 0."""
        if self._paths is None:
            self._paths = self._solve(self.problem.first_row, workers)
        return self._paths

    def paths_from(self, rows: Array) -> Paths:
        """The same, with totals from these rows."""
        return self.paths() if self.start_key(rows) is None else self._solve(rows, None)

    def by_period(self) -> HorizonIndex:
        """For a fleet with a horizon, the index of the periods that remain."""
        if self._by_period is None:
            self._by_period = horizon_index(self.problem, thread_count(None))
        return self._by_period

    def start_key(self, rows: Array) -> bytes | None:
        """Tells starts apart where they matter; None for the default."""
        if np.array_equal(rows, self.problem.first_row):
            return None
        may_matter = self.problem.discount < 1 or not self.has_paths() or self.paths().by_limit.any()
        return rows.tobytes() if may_matter else None

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """The value under a key, computed only if it is not among the latest."""
        value = self._memory.pop(key, _ABSENT)
        value = compute() if value is _ABSENT else value
        self._memory[key] = value
        for oldest in list(self._memory)[:-_REMEMBERED]:
            self._memory.pop(oldest, None)
        return value

    def has_paths(self) -> bool:
        """Whether the relaxation can be read off the paths: it has one price, and no project is "undecided"."""
        return self.problem.has_one_price and not (self.paths().codes == UNDECIDED)[self.problem.copies > 0].any()

    def verdicts(self) -> set[Verdict]:
        """The verdicts that the projects have. Gears without an order count as "not_indexable"."""
        if self.problem.horizon is not None and self._first_unordered() is not None:
            return {Verdict.NOT_INDEXABLE}
        codes = self.paths().codes if self.problem.horizon is None else self.by_period().codes
        found = {VERDICTS[code] for code in np.unique(codes[self.problem.copies > 0])}
        return found if self._first_unordered() is None else found | {Verdict.NOT_INDEXABLE}

    def require_order(self) -> None:
        """Name the first project whose resources do not rise with the gear."""
        if (first := self._first_unordered()) is not None:
            try:
                require_order(self.problem.bandit(first))
            except ModelError as error:
                raise ModelError(f"Project {quoted(self.problem.name(first))}: {error}") from None

    def refuse(self, verdicts: Iterable[Verdict], remedy: str) -> None:
        """Name the first project that has one of these verdicts."""
        problem, paths = self.problem, self.paths()
        if Verdict.NOT_INDEXABLE in verdicts:
            self.require_order()
        refused = np.isin(paths.codes, [VERDICTS.index(verdict) for verdict in verdicts])[problem.kind]
        if refused.any():
            first = int(refused.argmax())
            result = paths.result(problem.kind[first])
            raise ModelError(f'Project {quoted(problem.name(first))} is "{result.verdict}". {result.reason} {remedy}')

    def _first_unordered(self) -> int | None:
        kinds = self.problem.kinds
        return None if kinds.is_regular else first_true(kinds.is_unordered[self.problem.kind])

    def _solve(self, rows: Array, workers: Workers | None) -> Paths:
        kinds, shares = self.problem.kinds, self.problem.start_shares(rows)
        workers = workers or Workers(thread_count(None))
        if isinstance(kinds, StackedKinds):
            return solve_stack(kinds.stack._replace(start=shares.reshape(len(kinds), -1)), workers)
        assert isinstance(kinds, ListedKinds)
        return solve_bandits(kinds.bandits, np.split(shares, kinds.offsets[1:-1]), workers)
