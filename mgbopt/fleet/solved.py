"""What has been solved for a fleet: its projects' paths, and a few recent results."""

import math
from collections.abc import Callable, Hashable
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mgbopt.bandit.model import Bandit, is_mostly_zero, require_order
from mgbopt.bandit.validation import Labels
from mgbopt.bandit.verdicts import Verdict
from mgbopt.engines.batched import MOST_STATES
from mgbopt.engines.dense.engine import dense_seconds
from mgbopt.errors import ModelError
from mgbopt.fleet.horizon import HorizonIndex, horizon_index
from mgbopt.fleet.kinds import Kinds, ListedKinds, StackedKinds
from mgbopt.fleet.problem import Problem
from mgbopt.index.batch.compute import solve_bandits, solve_stack
from mgbopt.index.batch.paths import Paths
from mgbopt.index.batch.stacks import NotQuickError
from mgbopt.index.result import VERDICTS, IndexResult, describe_rise
from mgbopt.index.walk.state import NOT_INDEXABLE, UNDECIDED
from mgbopt.support.display import quoted
from mgbopt.support.numbers import first_true
from mgbopt.support.parallel import Workers, thread_count
from mgbopt.support.types import Array, Price

Value = TypeVar("Value")

_REMEMBERED = 16
_SMALL, _ENTRIES_FOR_ONE_ALONE = 32, 20_000  # a search over so many transitions lasts as long as a small project alone
_SECONDS_IF_SPARSE, _SECONDS_IF_DENSE = 0.012, 0.3
_ABSENT = object()


class Unknown(NamedTuple):
    """For estimated projects: the `[state][gear - 1]` indices that rest on no data, and a `note` on what to do."""

    indices: Array
    note: str


class Logged(NamedTuple):
    """What a log says of each project: its likeliest row `today`, that `last_seen`, and if it `has_work` since."""

    today: Array
    last_seen: Array
    has_work: Array


class Indices(NamedTuple):
    """The index of an endless life, as a fleet uses it.

    Attributes:
        values: `[row][gear - 1]`.
        codes: each kind's verdict, as its place in `VERDICTS`.
        first_lacking: the first project that has no index, and its result; None if all have one.
    """

    values: Array
    codes: Array
    first_lacking: tuple[int, IndexResult] | None


class Solved:
    """The paths of a problem's kinds, found on first use, and a memory for what is derived from them."""

    unknown: Unknown | None = None
    logged: Logged | None = None
    _indices: Indices | None = None
    _by_period: HorizonIndex | None = None

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._paths: Paths | None = None
        self._memory: dict[Hashable, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_memory": {}}

    def paths(self, workers: Workers | None = None) -> Paths:
        """Return every kind's path, with totals from state 0."""
        if self._paths is None:
            self._paths = self._solve(self.problem.first_row, workers)
        return self._paths

    def paths_from(self, rows: Array) -> Paths:
        """Return every kind's path, with totals from these rows."""
        return self.paths() if self.start_key(rows) is None else self._solve(rows, None)

    def knows_paths(self, rows: Array) -> bool:
        """Return whether `paths_from` has nothing to compute."""
        return self._paths is not None and self.start_key(rows) is None

    def quick_paths(self, rows: Array | None = None) -> Paths | None:
        """Return the paths of a fleet with one price, if they are known, or are quicker than a search over prices.

        They serve for their totals and policies. Their ties, and so their verdicts, may not be settled, and
        they may start at the price 0 and end early, as `keep_totals` says.
        """
        problem = self.problem
        rows = problem.first_row if rows is None or self.start_key(rows) is None else rows
        if not problem.has_one_price:
            return None
        paths = self._paths if rows is problem.first_row else None
        paths = paths or self.remember(("quick paths", self.start_key(rows)), lambda: self._in_stacks(rows))
        return paths if paths is not None and self._are_decided(paths) else None

    def paths_for_values(self, price: float) -> Paths | None:
        """Return `quick_paths`; but at discount 1, those of small projects with the ties that their limit breaks.

        These hold at this price.
        """
        if self.problem.discount == 1 and self.problem.kinds.sizes.max() <= _SMALL:
            return self.paths() if self.has_paths() else None
        paths = self.quick_paths() if price >= 0 or self.problem.is_exact else None
        return paths if paths is not None and np.isfinite(paths.pieces().totals).all() else None

    def indices(self) -> Indices:
        """Return every kind's index. A cap has no negative price, so under one a kind may have its index from 0 up."""
        if self._indices is None:
            problem, kinds, paths = self.problem, self.problem.kinds, self.paths()
            values, codes = paths.values_by_row(kinds.offsets, kinds.cost.shape[1] - 1), paths.codes
            is_retried = (codes >= NOT_INDEXABLE) & (problem.copies > 0) & (not problem.is_exact)
            if is_retried.any():
                some, values, codes = kinds.select(np.flatnonzero(is_retried)), values.copy(), codes.copy()
                paths = _paths_of(some, 1 / some.by_row(some.sizes), Workers(thread_count(None)), Fraction(0))
                values[kinds.by_row(is_retried)] = paths.values_by_row(some.offsets, values.shape[1])
                codes[is_retried] = paths.codes
            first, places = first_true(codes[problem.kind] >= NOT_INDEXABLE), np.cumsum(is_retried) - 1
            places = places if is_retried.any() else np.arange(len(kinds))
            lacking = None if first is None else (first, paths.result(int(places[problem.kind[first]])))
            self._indices = Indices(values, codes, lacking)
        return self._indices

    def for_same_projects(self, problem: Problem, shift: Array) -> "Solved":
        """Return what still holds for the same projects under other terms, whose rows have moved by `shift`."""
        solved = Solved(problem)
        solved.unknown, solved._paths = self.unknown, self._paths if problem.kinds is self.problem.kinds else None
        if (logged := self.logged) is not None:
            solved.logged = logged._replace(today=logged.today + shift, last_seen=logged.last_seen + shift)
        return solved

    def from_period(self, period: int, used: Array | None = None) -> "Solved":
        """Return what is solved for the periods that remain of a horizon, which are numbered from 0."""
        key = "from period", period, used is None or used.tobytes()
        return self.remember(key, lambda: _Remaining(self, period, used))

    def by_period(self) -> HorizonIndex:
        """Return the index of the periods that remain, for a fleet with a horizon."""
        if self._by_period is None:
            self._by_period = horizon_index(self.problem, thread_count(None))
        return self._by_period

    def start_key(self, rows: Array, may_solve: bool = False) -> bytes | None:
        """Return a key that tells starts apart, unless they are known not to matter; None for the default.

        At discount 1 the paths show that, if they are known or it `may_solve` them.
        """
        if np.array_equal(rows, self.problem.first_row):
            return None
        is_unknown = (self._paths is None and not may_solve) or self.problem.discount < 1 or not self.has_paths()
        may_matter = is_unknown or self.paths().by_limit.any()
        return rows.tobytes() if may_matter else None

    def remember(self, key: Hashable, compute: Callable[[], Value]) -> Value:
        """Return the value under a key, computed only if it is not among the latest."""
        value = self._memory.pop(key, _ABSENT)
        value = compute() if value is _ABSENT else value
        self._memory[key] = value
        for oldest in list(self._memory)[:-_REMEMBERED]:
            self._memory.pop(oldest, None)
        return value

    def has_paths(self) -> bool:
        """Return whether the relaxation can be read off the paths: it has one price, and no project is "undecided"."""
        return self.problem.has_one_price and self._are_decided(self.paths())

    def verdicts(self) -> set[Verdict]:
        """Return the verdicts that the projects have. Gears without an order count as "not_indexable"."""
        if self._first_unordered() is not None:
            return {Verdict.NOT_INDEXABLE}
        codes = self.by_period().codes if self.problem.criterion.horizon else self.indices().codes
        return {VERDICTS[code] for code in np.unique(codes[self.problem.copies > 0])}

    def require_order(self) -> None:
        """Name the first project whose resources do not rise with the gear."""
        if (first := self._first_unordered()) is not None:
            try:
                require_order(self.problem.bandit(first))
            except ModelError as error:
                raise ModelError(f"Project {quoted(self.problem.name(first))}: {error}") from None

    def require_indices(self, remedy: str) -> None:
        """Name the first project that has no index."""
        self.require_order()
        if (lacking := self.indices().first_lacking) is not None:
            project, result = lacking
            raise ModelError(
                f'Project {quoted(self.problem.name(project))} is "{result.verdict}". {_finding(result)} {remedy}'
            )

    def _first_unordered(self) -> int | None:
        kinds = self.problem.kinds
        return None if kinds.is_regular else first_true(kinds.is_unordered[self.problem.kind])

    def _in_stacks(self, rows: Array) -> Paths | None:
        sizes, gears = self.problem.kinds.sizes, self.problem.kinds.cost.shape[1]
        most_alone = sizes @ sizes * gears // _ENTRIES_FOR_ONE_ALONE if sizes.max() <= _SMALL else 0
        large = map(self.problem.kinds.bandit, np.flatnonzero(sizes > MOST_STATES).tolist())
        with suppress(NotQuickError):
            is_listed = isinstance(self.problem.kinds, ListedKinds)
            if all(is_listed and _is_quick_to_walk(bandit) for bandit in large):
                return self._solve(rows, None, most_alone)
        return None

    def _are_decided(self, paths: Paths) -> bool:
        return not (paths.codes == UNDECIDED)[self.problem.copies > 0].any()

    def _solve(self, rows: Array, workers: Workers | None, most_alone: float = math.inf) -> Paths:
        problem, workers = self.problem, workers or Workers(thread_count(None))
        lowest_price = Fraction(0) if most_alone < math.inf and not problem.is_exact else -math.inf
        return _paths_of(problem.kinds, problem.start_shares(rows), workers, lowest_price, most_alone)


class _Remaining(Solved):
    """The last periods of a fleet with a horizon. Their indices are the whole fleet's."""

    def __init__(self, whole: Solved, period: int, used: Array | None) -> None:
        super().__init__(whole.problem.from_period(period, used))
        self._whole, self._period, self.unknown = whole, period, whole.unknown

    def by_period(self) -> HorizonIndex:
        found = self._whole.by_period()
        return found._replace(values=found.values[self._period :])


def _is_quick_to_walk(bandit: Bandit) -> bool:
    """Return whether the dense engine's walk takes less time than a search over prices does."""
    return dense_seconds(bandit) <= (_SECONDS_IF_SPARSE if is_mostly_zero(bandit) else _SECONDS_IF_DENSE)


def _finding(result: IndexResult) -> str:
    """Return why a result has no index, without the advice on `lowest_price`, which a fleet does not take."""
    if result.witness is None:
        return result.reason
    return describe_rise(result.witness, Labels(result.states, result.gears))


def _paths_of(
    kinds: Kinds, shares: Array, workers: Workers, lowest_price: Price, most_alone: float = math.inf
) -> Paths:
    """Return the kinds' paths, with totals from these shares of their rows."""
    if isinstance(kinds, StackedKinds):
        stack = kinds.stack._replace(start=shares.reshape(len(kinds), -1))
        return solve_stack(stack, workers, lowest_price, most_alone)
    assert isinstance(kinds, ListedKinds)
    return solve_bandits(kinds.bandits, np.split(shares, kinds.offsets[1:-1]), workers, lowest_price, most_alone)
