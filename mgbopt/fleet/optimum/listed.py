"""The joint problem on a list of states: those that can be reached, where they are far fewer than all."""

import math
from bisect import bisect_left
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from mgbopt.fleet.optimum.counts import log_ways, partition
from mgbopt.fleet.optimum.sweeps import Sweeps, narrowest
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

_MOST_STEPS = 200  # of the estimate of what can be reached


class TooManyError(Exception):
    """The list has outgrown its room."""


def place_in(table: Array, states: Array) -> int | None:
    """The line of an ascending table that has these states."""
    place = bisect_left(table, states.tolist(), key=np.ndarray.tolist)
    return place if place < len(table) and (table[place] == states).all() else None


def fewest_reached(problem: Problem, start_rows: Array) -> float:
    """Logarithm to base 10 of the most counts that the thriftiest gears can lead to in one and the same period.

    Unless they break a limit, no fewer can be reached.
    """
    kinds, (rows, copies) = problem.kinds, np.unique(start_rows, return_counts=True)
    chain = kinds.chain(np.where(kinds.available, kinds.resource, np.inf).argmin(axis=1))
    reached, most = sp.eye_array(chain.shape[0], format="csr")[rows], 0.0
    chain = chain + sp.eye_array(chain.shape[0]) if problem.clock else chain
    kind = np.searchsorted(kinds.offsets, rows, "right") - 1
    swaps = sum(map(math.lgamma, problem.copies + 1)) - sum(map(math.lgamma, copies + 1))
    for _ in range(min(problem.horizon or _MOST_STEPS, _MOST_STEPS)):
        reached = (reached @ chain > 0).astype(float)
        ways, largest = log_ways(copies, np.diff(reached.indptr)), np.zeros(len(kinds))
        np.maximum.at(largest, kind, ways)
        most = max(most, ways.sum() - swaps / math.log(10), largest.sum())
        if most > 12 or reached.nnz > 1e6:
            break
    return most


class Listed(Sweeps):
    """What can be reached from these `[joint state][project]` rows. A *pair* is a joint state and a joint gear.

    Raises `TooManyError` once the pairs' next states, times the projects, pass `room`.

    Attributes:
        owner: `[pair]`: its joint state, ascending.
        gears: `[pair][project]`.
        cost: `[pair]`.
        matrix: `[pair][joint state]`.
    """

    def __init__(self, problem: Problem, first: Array, on_counts: bool, room: float) -> None:
        self.problem, self.on_counts, self._room = problem, on_counts, room / (len(problem) + 3)
        self._alike = [own for own in partition(problem, on_counts) if len(own) > 1]
        self._numbers: dict[bytes, int] = {}
        self._is_allowed: Array | bool = True
        layers, parts, done = [self._numbered(first.astype(np.int32))[1]], [], 0
        while len(rows := layers[-1]) and len(layers) <= (problem.horizon or math.inf):
            check_time()
            owner, gears = self._joint_gears(rows)
            pair, after, chance = self._outcomes(rows[owner], gears)
            numbers, new = self._numbered(after)
            parts.append((owner + done, gears, np.bincount(pair, minlength=len(owner)), numbers, chance))
            layers.append(new)
            done += len(rows)
        rows, (owner, gears, lengths, numbers, chance) = (
            np.concatenate(layers),
            map(np.concatenate, zip(*parts, strict=True)),
        )
        order = np.lexsort(rows.T[::-1])
        rank, self.count, self._rows = np.argsort(order), len(rows), rows[order]
        pairs = np.argsort(rank[owner], kind="stable")
        self.owner, self.gears = rank[owner[pairs]], gears[pairs]
        self.matrix = sp.csr_array((chance, rank[numbers], np.cumsum([0, *lengths])), (len(owner), len(rows)))[pairs]
        self.matrix.sum_duplicates()
        places = self._rows[self.owner], self.gears
        self.cost = problem.tick[0] * problem.kinds.cost[places].sum(axis=1)
        self._uses = np.stack([use[places].sum(axis=1) for use in problem.uses], axis=1)
        if problem.horizon is not None:
            self.earliest = np.repeat(np.arange(len(layers)), list(map(len, layers)))[order]
        self._numbers.clear()

    @property
    def states(self) -> Array:
        """In ascending order."""
        return (self._rows - self.problem.first_row).astype(narrowest(self.problem.sizes.max()))

    def position(self, states: Array) -> int:
        """By bisection."""
        place = place_in(self._rows, self._sorted((self.problem.first_row + states)[None])[0])
        assert place is not None
        return place

    def follow(self, gears: Array) -> None:
        """Among identical projects in one state, it does not matter which has which."""
        codes = self._rows.astype(np.int64) * self.problem.kinds.cost.shape[1]
        wanted = self._sorted(codes + gears) - codes
        self._is_allowed = (self.gears == wanted[self.owner]).all(axis=1) & (gears[self.owner, 0] >= 0)

    def allowed(self, period: int = 0) -> Array:
        """`[pair]`: whether it keeps the limits, and is a followed policy's."""
        low, high = self.problem.limits.at(period)
        return np.asarray(self._is_allowed & ((low <= self._uses) & (self._uses <= high)).all(axis=1))

    def least(self, merits: Array) -> Array:
        """For each joint state, the least of one number a pair; infinite if it has none."""
        best = np.full(self.count, np.inf)
        np.minimum.at(best, self.owner, merits)
        return best

    def first_with(self, is_best: Array) -> Array:
        """For each joint state, the first such pair, or else 0."""
        pairs, choice = np.flatnonzero(is_best)[::-1], np.zeros(self.count, dtype=np.int64)
        choice[self.owner[pairs]] = pairs
        return choice

    def sweep(self, values: Array, period: int = 0, gears: Array | None = None) -> Array:
        """By one sparse product."""
        merits = np.where(self.allowed(period), self.cost + self.problem.tick[1] * (self.matrix @ values), np.inf)
        best = self.least(merits)
        if gears is not None and len(merits):
            gears[:] = self.gears[self.first_with(merits == best[self.owner])]
        return best

    def _sorted(self, table: Array) -> Array:
        for own in self._alike:
            table[:, own] = np.sort(table[:, own], axis=1)
        return table

    def _numbered(self, rows: Array) -> tuple[Array, Array]:
        """The number of each joint state, and those that are new."""
        numbers, known = self._numbers, len(self._numbers)
        keys = np.ascontiguousarray(self._sorted(rows)).view(f"V{4 * rows.shape[1]}").ravel()
        found = np.empty(len(keys), dtype=np.int64)
        for first in range(0, len(keys), 2**18):
            check_time()
            part = slice(first, first + 2**18)
            found[part] = [numbers.setdefault(key, len(numbers)) for key in keys[part].tolist()]
        new = np.empty((len(numbers) - known, rows.shape[1]), dtype=np.int32)
        new[found[found >= known] - known] = rows[found >= known]
        return found, new

    def _joint_gears(self, rows: Array) -> tuple[Array, Array]:
        """All that keep the loosest limits, built up a project at a time."""
        problem, uses = self.problem, self.problem.use_table.transpose(1, 2, 0)
        lows, highs = problem.limits.by_period()
        least, most = (
            np.cumsum(np.pad(own[rows][:, 1:], ((0, 0), (0, 1), (0, 0)))[:, ::-1], axis=1)[:, ::-1]
            for own in (uses.min(axis=1), uses.max(axis=1))
        )
        twin = {later: earlier for own in self._alike for earlier, later in pairwise(own.tolist())}
        owner, used = np.arange(len(rows)), np.zeros((len(rows), uses.shape[2]))
        gears = np.zeros(rows.shape, dtype=narrowest(uses.shape[1]))
        for project in range(len(problem)):
            check_time()
            totals = used[:, None] + uses[rows[owner, project]]
            fits = totals + least[owner, project, None] <= np.max(highs, axis=0)
            fits = (fits & (totals + most[owner, project, None] >= np.min(lows, axis=0))).all(axis=2)
            if project in twin:
                differs = rows[owner, project] != rows[owner, twin[project]]
                fits &= differs[:, None] | (np.arange(uses.shape[1]) >= gears[:, twin[project], None])
            line, gear = np.nonzero(fits & problem.kinds.available[rows[owner, project]])
            if len(line) > self._room:
                raise TooManyError
            owner, used, gears = owner[line], totals[line, gear], gears[line]
            gears[:, project] = gear
        return owner, gears

    def _outcomes(self, rows: Array, gears: Array) -> tuple[Array, Array, Array]:
        """For these pairs, in order: whose each outcome is, its rows, and its chance."""
        moves, pairs = self.problem.kinds.transitions, rows * np.int64(self.problem.kinds.cost.shape[1]) + gears
        counts = np.diff(moves.indptr)[pairs]
        with np.errstate(over="ignore"):
            self._room -= counts.sum() if self.problem.clock else counts.prod(axis=1, dtype=float).sum()
        if self._room < 0:
            raise TooManyError

        def spread(own: Array) -> tuple[Array, Array]:
            """For each transition of these projects' pairs: which of them it is from, and its entry."""
            lengths = moves.indptr[own + 1] - moves.indptr[own]
            line = np.repeat(np.arange(len(own)), lengths)
            return line, np.arange(len(line)) + (moves.indptr[own] - np.cumsum(lengths) + lengths)[line]

        if self.problem.clock:
            line, entry = spread(pairs.ravel())
            pair, mover = np.divmod(line, rows.shape[1])
            after = rows[pair]
            after[np.arange(len(pair)), mover] = moves.indices[entry]
            return pair, after, moves.data[entry] / rows.shape[1]
        pair, after, chance = np.arange(len(rows)), rows, np.ones(len(rows))
        for project in range(rows.shape[1]):
            line, entry = spread(pairs[pair, project])
            if len(line) > len(pair):
                pair, after, chance = pair[line], after[line], chance[line]
            after[:, project], chance = moves.indices[entry], chance * moves.data[entry]
        return pair, after, np.maximum(chance, np.finfo(float).tiny)
