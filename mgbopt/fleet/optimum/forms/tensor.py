"""The joint problem with an axis for each project. It needs no joint matrix."""

import math
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial, reduce
from itertools import pairwise

import numpy as np

from mgbopt.fleet.optimum.forms.chain import JointChain, narrowest, sums_onward
from mgbopt.fleet.optimum.forms.tensor_kernels import Axes, Lanes, Path, Task, descend, look_ahead
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

_FEWEST_LANES, _MOST_LANE_GEARS = 16, 64
_SHARED_FROM = 20_000  # joint states: below this, threads cost more than they save
_PARTS = 2  # for each thread


def tensor_work(problem: Problem) -> float:
    """Return about how many operations one sweep takes."""
    kinds, ways, room = problem.kinds, Counter({0.0: 1}), problem.limits.high[:, 0].max() * (1 + 1e-9)
    if np.log2(kinds.shapes[problem.kind, 1]).sum() > 62:  # a joint gear would have no number
        return math.inf
    least = np.minimum.reduceat(np.where(kinds.available, kinds.resource, np.inf), kinds.offsets[:-1])
    for uses in least[problem.kind].tolist():
        before, ways = ways, Counter()
        for used, count in before.items():
            for use in (use for use in uses if used + use <= room):
                ways[round(used + use, 9)] += count
        if len(ways) > 1e5:
            return math.inf
    entries = kinds.transitions.nnz / kinds.available.sum()
    return float(np.prod(problem.sizes, dtype=float) * float(max(ways.total(), 1)) * (3 + entries))


def _new_table(quads: int) -> Array:
    """Return a new table, aligned so that no quad spans two lines of the cache."""
    space = np.empty(4 * quads + 4)
    return space[-space.ctypes.data // 8 % 4 :][: 4 * quads].reshape(-1, 4)


class Tensor(JointChain):
    """Every joint state, with an axis for each project. Its sweeps are shared among so many threads."""

    def __init__(self, problem: Problem, threads: int) -> None:
        self.problem, self.count, sizes = problem, int(problem.sizes.prod()), problem.sizes
        self._gears = problem.kinds.shapes[problem.kind, 1]
        self._radix, split = np.cumprod(np.append(1, self._gears[:-1])), len(sizes)
        while split > 1 and sizes[split:].prod() < _FEWEST_LANES and self._gears[split:].prod() < _MOST_LANE_GEARS:
            split -= 1
        self._lines, self._width = int(sizes[:split].prod()), int(sizes[split:].prod())
        self._filler = -self._width % 4
        self._ahead, self._best = (_new_table(self._lines * (self._width + self._filler) // 4) for _ in range(2))
        self._axes, self._lanes = self._leading(split), self._trailing(split)
        self._given = np.empty((0, 4), dtype=np.int64)
        self._threads = threads if self.count >= _SHARED_FROM else 1

    @cached_property
    def states(self) -> Array:
        """The `[joint state][project]` table, in ascending order."""
        sizes = self.problem.sizes.tolist()
        states, before = np.empty((self.count, len(sizes)), dtype=narrowest(max(sizes))), 1
        for project, size in enumerate(sizes):
            states.reshape(before, size, -1, len(sizes))[..., project] = np.arange(size)[:, None]
            before *= size
        return states

    def position(self, states: Array) -> int:
        """Return the joint state that has these states, as a place in the tensor."""
        axes = zip(self.problem.sizes, states, strict=True)  # perhaps more than a NumPy array may have
        return int(reduce(lambda place, axis: place * axis[0] + axis[1], axes, 0))

    def summed(self, by_row: Array) -> Array:
        """Return each joint state's sum over its projects' rows, without listing the states."""
        by_project = (by_row[self._rows(project)] for project in range(len(self.problem)))
        return reduce(lambda total, part: np.add.outer(total, part).ravel(), by_project, np.zeros(1))

    def follow(self, gears: Array) -> None:
        """Allow only these gears, which the kernels know by one number for each joint gear."""
        codes = np.zeros(self.count, dtype=np.int64)
        for radix, of_project in zip(self._radix, gears.T, strict=True):
            codes += radix * of_project.astype(np.int64)
        self._given = self._in_quads(np.where(gears[:, 0] < 0, -1, codes))

    def sweep(self, values: Array, period: int = 0, gears: Array | None = None) -> Array:
        """Return the least totals, taking one joint gear of the trailing projects at a time."""
        choice, self._best[:] = np.zeros((len(self._best) * (gears is not None), 4), dtype=np.int64), np.inf
        quads = self._in_quads(values) if self.problem.criterion.is_continuous else self._ahead
        tables = values.reshape(self._lines, -1), quads
        task = Task(*self.problem.limits.at(period), *tables, self._ahead, self._best, self._given, choice)
        with ThreadPoolExecutor(self._threads) as pool:
            for lanes in self._lanes:
                self._share(pool, partial(look_ahead, lanes, task), self._lines)
                self._share(pool, partial(self._descend, lanes, task), int(self.problem.sizes[0]))
        if gears is not None:
            choice = self._in_line(choice)
            for project, count in enumerate(self._gears.tolist()):
                choice, gears[:, project] = np.divmod(choice, count)
        return self._in_line(self._best)

    def _in_quads(self, by_state: Array) -> Array:
        return np.pad(by_state.reshape(self._lines, -1), ((0, 0), (0, self._filler))).reshape(-1, 4)

    def _in_line(self, table: Array) -> Array:
        return table.reshape(self._lines, -1)[:, : self._width].flatten()

    def _share(self, pool: ThreadPoolExecutor, work: Callable[[int, int], None], count: int) -> None:
        check_time()
        if self._threads == 1:
            work(0, count)
        else:
            cuts = np.unique(np.linspace(0, count, self._threads * _PARTS + 1).astype(int)).tolist()
            for future in [pool.submit(work, first, end) for first, end in pairwise(cuts)]:
                future.result()

    def _descend(self, lanes: Lanes, task: Task, first: int, end: int) -> None:
        stride, (pair, position, code) = self._axes.stride, np.zeros((3, len(self._axes.stride) + 16), dtype=np.int64)
        totals = np.zeros(len(stride) + 1), np.zeros((len(stride) + 1, len(task.low)))
        path = Path(pair, position, code, *totals, np.cumsum(stride) - stride, _new_table(stride.sum()))
        descend(self._axes, lanes, task, path, first, end)

    def _rows(self, project: int) -> Array:
        return self.problem.first_row[project] + np.arange(self.problem.sizes[project])

    def _leading(self, count: int) -> Axes:
        problem, kinds, gears = self.problem, self.problem.kinds, self.problem.kinds.cost.shape[1]
        (weight, discount), stride = problem.criterion.tick(), len(self._best) // np.cumprod(problem.sizes[:count])
        rows = np.concatenate([self._rows(project) for project in range(count)])
        pairs, first_pair = (rows[:, None] * gears + np.arange(gears)).ravel(), np.cumsum([0, *problem.sizes[:count]])
        project, moves = np.repeat(np.arange(count), problem.sizes[:count] * gears), kinds.transitions[pairs]
        # A last entry is split to fill its triple: a weight of 0 would turn an infinite value into NaN.
        lengths, copies = np.diff(moves.indptr), np.ones(moves.nnz, dtype=int)
        copies[moves.indptr[1:][lengths > 0] - 1] += -lengths[lengths > 0] % 3
        owner = np.repeat(project, lengths)
        offsets = np.repeat((moves.indices - problem.first_row[owner]) * stride[owner], copies)
        weights = np.repeat(moves.data / copies * problem.criterion.time.further_weight(discount), copies)
        uses = problem.use_table.reshape(len(problem.uses), -1)[:, pairs].T.copy()
        extremes = (pick.reduceat(uses, first_pair[:-1] * gears)[1:] for pick in (np.minimum, np.maximum))
        least, most = map(sums_onward, extremes)
        traits = np.column_stack([uses, lengths > 0])
        return Axes(
            first_pair * gears,
            stride,
            gears,
            np.cumsum([0, *-(-lengths // 3)]),
            offsets.reshape(-1, 3),
            weights.reshape(-1, 3),
            weight * kinds.cost.flat[pairs],
            uses,
            least,
            most,
            (traits == np.roll(traits, gears, axis=0)).all(axis=1),
            self._radix[project] * (pairs % gears),
            problem.criterion.is_continuous,
        )

    def _trailing(self, first: int) -> list[Lanes]:
        problem, kinds, found = self.problem, self.problem.kinds, []
        (weight, discount) = problem.criterion.tick()
        rows = [self._rows(project) for project in range(first, len(problem))]
        tables = np.concatenate([np.where(kinds.available, weight * kinds.cost, np.inf)[None], problem.use_table])
        for gears in np.ndindex(*self._gears[first:]):
            totals, chains = np.zeros((len(tables), 1)), []
            for of_project, gear in zip(rows, gears, strict=True):
                totals = (totals[:, :, None] + tables[:, None, of_project, gear]).reshape(len(tables), -1)
                span = slice(of_project[0], of_project[-1] + 1)
                chains.append(kinds.transitions[of_project * kinds.cost.shape[1] + gear][:, span])
            matrix = problem.criterion.time.joined(chains, discount)
            matrix.eliminate_zeros()
            uses = totals[1:, np.isfinite(totals[0])]
            if uses.size and uses[0].min() <= problem.limits.high[:, 0].max() * (1 + 1e-9):
                totals = np.pad(totals, ((0, 0), (0, self._filler)), constant_values=np.inf)
                start = np.pad(matrix.indptr, (0, self._filler), "edge").astype(np.uint64)
                pattern = start, matrix.indices.astype(np.uint32), matrix.data.astype(float)
                code = int(self._radix[first:] @ np.array(gears, dtype=int))
                found.append(Lanes(*pattern, totals[0].copy(), totals[1:].copy(), uses.min(1), uses.max(1), code))
        return found
