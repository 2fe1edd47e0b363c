"""The joint problem on a list of states: all, or those that can be reached. It can hold wide floats."""

import math
from bisect import bisect_left
from itertools import pairwise

import gmpy2
import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.policy_iteration import Screen
from mgbopt.bandit.rationals import exact_model
from mgbopt.fleet.optimum.forms.chain import ExplicitChain, Moves, exact_step, narrowest, sums_onward
from mgbopt.fleet.optimum.forms.counts import log_ways, partition
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

_MOST_STEPS = 200  # of the estimate of what can be reached


class TooManyError(Exception):
    """The list has outgrown its room."""


def place_in(table: Array, states: Array) -> int | None:
    """Return the line of an ascending table that has these states."""
    place = bisect_left(table, states.tolist(), key=np.ndarray.tolist)
    return place if place < len(table) and (table[place] == states).all() else None


def fewest_reached(problem: Problem, start_rows: Array) -> float:
    """Return a lower bound on the joint states that can be reached, as its logarithm to base 10.

    Unless they break a limit, no fewer can be reached.
    """
    kinds, (rows, copies) = problem.kinds, np.unique(start_rows, return_counts=True)
    chain = kinds.chain(np.where(kinds.available, kinds.resource, np.inf).argmin(axis=1))
    reached, most = sp.eye_array(chain.shape[0], format="csr")[rows], 0.0
    chain = chain + (problem.criterion.time.moves - 1) * sp.eye_array(chain.shape[0])  # the others' moves leave it
    kind = np.searchsorted(kinds.offsets, rows, "right") - 1
    swaps = sum(map(math.lgamma, problem.copies + 1)) - sum(map(math.lgamma, copies + 1))
    for _ in range(min(problem.criterion.periods, _MOST_STEPS)):
        reached = (reached @ chain > 0).astype(float)
        ways, largest = log_ways(copies, np.diff(reached.indptr)), np.zeros(len(kinds))
        np.maximum.at(largest, kind, ways)
        most = max(most, ways.sum() - swaps / math.log(10), largest.sum())
        if most > 12 or reached.nnz > 1e6:
            break
    return most


class Listed(ExplicitChain):
    """What can be reached from these `[joint state][project]` rows. A choice is a *pair*: a joint state and gear.

    Args:
        problem: the fleet's.
        first: the rows.
        on_counts: whether identical projects are only counted.
        room: `TooManyError` is raised once the pairs' next states, times the projects, pass this.
        is_wide: compute in the present context's wide floats, from the model's exact numbers.

    Attributes:
        owner: `[pair]`: its joint state, ascending.
        moves: a line for each pair.
    """

    def __init__(self, problem: Problem, first: Array, on_counts: bool, room: float, is_wide: bool = False) -> None:
        self.problem, self.on_counts, self._room = problem, on_counts, room / (len(problem) + 3)
        self._probability = problem.kinds.transitions.data
        cost = problem.kinds.cost
        weight = problem.criterion.tick()[0]
        if is_wide:
            self._probability, cost = _wide_numbers(problem)
            weight, self.discount = map(gmpy2.mpfr, exact_step(problem))
            self.dtype, self.unit = object, gmpy2.exp2(40 - gmpy2.get_context().precision)
        self._alike = [block for block in partition(problem, on_counts) if len(block) > 1]
        self._numbers: dict[bytes, int] = {}
        self._is_allowed: Array | bool = True
        layers, parts, done = [self._numbered(first.astype(np.int32))[1]], [], 0
        while len(rows := layers[-1]) and len(layers) <= problem.criterion.periods:
            check_time()
            owner, gears = self._joint_gears(rows)
            pair, after, chance = self._outcomes(rows[owner], gears)
            numbers, new = self._numbered(after)
            parts.append((owner + done, gears, np.bincount(pair, minlength=len(owner)), numbers, chance))
            layers.append(new)
            done += len(rows)
        rows = np.concatenate(layers)
        owner, gears, lengths, numbers, chance = map(np.concatenate, zip(*parts, strict=True))
        order = np.lexsort(rows.T[::-1])
        rank, self.count, self._rows = np.argsort(order), len(rows), rows[order]
        pairs = np.argsort(rank[owner], kind="stable")
        self.owner, self._gears = rank[owner[pairs]], gears[pairs]
        self.moves = _moves(lengths, rank[numbers], chance, self.count, pairs)
        places = self._rows[self.owner], self._gears
        self._cost = cost[places].sum(axis=1) * weight
        self._uses = np.stack([use[places].sum(axis=1) for use in problem.uses], axis=1)
        lines = [problem.criterion.line(period) for period in range(len(layers))]
        self.earliest = np.repeat(lines, list(map(len, layers)))[order] if any(lines) else None
        self._numbers.clear()

    @property
    def states(self) -> Array:
        """The `[joint state][project]` table, in ascending order."""
        return (self._rows - self.problem.first_row).astype(narrowest(self.problem.sizes.max()))

    def position(self, states: Array) -> int:
        """Return the joint state that has these states, by bisection."""
        place = place_in(self._rows, self._sorted((self.problem.first_row + states)[None])[0])
        assert place is not None
        return place

    def follow(self, gears: Array) -> None:
        """Allow only these gears. Among identical projects in one state, it does not matter which has which."""
        codes = self._rows.astype(np.int64) * self.problem.kinds.cost.shape[1]
        wanted = self._sorted(codes + gears) - codes
        self._is_allowed = (self._gears == wanted[self.owner]).all(axis=1) & (gears[self.owner, 0] >= 0)

    def best(
        self, values: Array, is_charged: bool = True, screen: Screen | None = None, period: int = 0
    ) -> tuple[Array, Array]:
        """Return each joint state's least total, and the first pair that has it."""
        low, high = self.problem.limits.at(period)
        is_allowed = self._is_allowed & ((low <= self._uses) & (self._uses <= high)).all(axis=1)
        if screen is not None:
            is_allowed &= self.moves.expect(screen.values) <= screen.ceiling[self.owner]
        merits = self.moves.expect(values) * self.discount + (self._cost if is_charged else 0)
        merits[~is_allowed] = np.inf
        totals: Array = np.full(self.count, np.inf, dtype=self.dtype)
        choice = np.zeros(self.count, dtype=np.int64)
        np.minimum.at(totals, self.owner, merits)
        pairs = np.flatnonzero(merits == totals[self.owner])[::-1]
        choice[self.owner[pairs]] = pairs
        return totals, choice

    def gears_of(self, choice: Array, period: int = 0) -> Array:
        """Return the gears of these pairs."""
        return self._gears[choice] if len(self._gears) else self.new_gears()[0]

    def moves_of(self, choice: Array) -> tuple[Moves, Array]:
        """Return the transitions and the costs of these pairs."""
        return self.moves._replace(matrix=self.moves.matrix[choice]), self._cost[choice]

    def _sorted(self, table: Array) -> Array:
        for block in self._alike:
            table[:, block] = np.sort(table[:, block], axis=1)
        return table

    def _numbered(self, rows: Array) -> tuple[Array, Array]:
        """Return the number of each joint state, and those that are new."""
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
        """Return all joint gears that keep the loosest limits, built up a project at a time."""
        problem, uses = self.problem, self.problem.use_table.transpose(1, 2, 0)
        lows, highs = problem.limits.by_period()
        least, most = (sums_onward(extreme[rows[:, 1:]]) for extreme in (uses.min(axis=1), uses.max(axis=1)))
        twin = {later: earlier for block in self._alike for earlier, later in pairwise(block.tolist())}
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
        """Return the outcomes of these pairs, in order: whose each is, its rows, and its chance."""
        moves, pairs = self.problem.kinds.transitions, rows * np.int64(self.problem.kinds.cost.shape[1]) + gears
        counts = np.diff(moves.indptr)[pairs]

        def spread(moving: Array) -> tuple[Array, Array]:
            """Return, for each transition of these projects' pairs, which of them it is from, and its entry."""
            lengths = moves.indptr[moving + 1] - moves.indptr[moving]
            line = np.repeat(np.arange(len(moving)), lengths)
            return line, np.arange(len(line)) + (moves.indptr[moving] - np.cumsum(lengths) + lengths)[line]

        if self.problem.criterion.is_continuous:  # of like neighbours in one state and gear, the first stands for all
            is_first = np.diff(pairs, prepend=-1) != 0 if self.on_counts else np.ones(pairs.shape, dtype=bool)
            self._use_room(counts[is_first].sum())
            firsts = np.flatnonzero(is_first)
            line, entry = spread(pairs.flat[firsts])
            pair, mover = np.divmod(firsts[line], rows.shape[1])
            after = rows[pair]
            after[np.arange(len(pair)), mover] = moves.indices[entry]
            return pair, after, self._probability[entry] * np.diff(firsts, append=pairs.size)[line] / rows.shape[1]
        with np.errstate(over="ignore"):
            self._use_room(counts.prod(axis=1, dtype=float).sum())
        pair, after, chance = np.arange(len(rows)), rows, np.ones(len(rows))
        for project in range(rows.shape[1]):
            line, entry = spread(pairs[pair, project])
            if len(line) > len(pair):
                pair, after, chance = pair[line], after[line], chance[line]
            after[:, project], chance = moves.indices[entry], chance * self._probability[entry]
        return pair, after, np.where(chance > 0, chance, np.finfo(float).tiny)

    def _use_room(self, outcomes: float) -> None:
        self._room -= outcomes
        if self._room < 0:
            raise TooManyError


def _wide_numbers(problem: Problem) -> tuple[Array, Array]:
    """Return the entries of `Kinds.transitions`, and the costs, as wide floats."""
    kinds, gears = problem.kinds, problem.kinds.cost.shape[1]
    probability, cost = kinds.transitions.data.astype(object), kinds.cost.astype(object)
    for kind in np.flatnonzero(problem.copies).tolist():
        model, first = exact_model(kinds.bandit(kind)), int(kinds.offsets[kind])
        for (state, gear), row in model.rows.items():
            entries = slice(*kinds.transitions.indptr[(first + state) * gears + gear :][:2])
            probability[entries] = [gmpy2.mpfr(row[to - first]) for to in kinds.transitions.indices[entries].tolist()]
            cost[first + state, gear] = gmpy2.mpfr(model.cost[state, gear])
    return probability, cost


def _moves(lengths: Array, columns: Array, chances: Array, count: int, order: Array) -> Moves:
    """Return the lines of these lengths in a new order, with the outcomes that lead to one joint state added up."""
    if chances.dtype != object:
        matrix = sp.csr_array((chances, columns, np.append(0, np.cumsum(lengths))), (len(lengths), count))[order]
        matrix.sum_duplicates()
        return Moves(matrix)
    codes, entry = np.unique(np.repeat(np.argsort(order), lengths) * count + columns, return_inverse=True)
    wide = np.zeros(len(codes), dtype=object)
    np.add.at(wide, entry, chances)
    return Moves(sp.csr_array((np.arange(1, len(codes) + 1), np.divmod(codes, count)), (len(lengths), count)), wide)
