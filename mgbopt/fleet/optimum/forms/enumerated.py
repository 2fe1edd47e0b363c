"""The joint problem in periods, with no table of its joint gears: each sweep finds them by a depth-first search."""

from functools import partial

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.policy_iteration import Screen
from mgbopt.fleet.optimum.forms import kernels
from mgbopt.fleet.optimum.forms.chain import ExplicitChain, Moves, sums_onward
from mgbopt.fleet.optimum.forms.counts import Blocks, joint_states, lay_out, partition, position_of
from mgbopt.fleet.optimum.forms.kernels import Numbers, SearchPath, Sweep
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.parallel import interruptibly
from mgbopt.support.types import Array

_SPARSE = 0.05  # the share of a policy's entries that may be positive in a sparse matrix


class Enumerated(ExplicitChain):
    """Every joint state, with identical projects told apart or only counted. A choice is a joint gear's ordinal."""

    blocks: Blocks

    def __init__(self, problem: Problem, on_counts: bool) -> None:
        self.problem, self.on_counts, self.blocks = problem, on_counts, lay_out(problem, partition(problem, on_counts))
        self._states, self._numbers = joint_states(self.blocks), self._numbers_by_group()
        self.count, self._only = len(self._states), np.empty((0, 0), dtype=np.int64)

    @property
    def states(self) -> Array:
        """The `[joint state][project]` table, in the order of the blocks."""
        return self._states

    def position(self, states: Array) -> int:
        """Return the joint state that has these states, by the blocks' numbering."""
        return position_of(self.blocks, states)

    def follow(self, gears: Array) -> None:
        """Allow only these gears, which the search knows as ascending groups."""
        self._only = np.where(gears < 0, -1, np.sort(self._groups_of(gears), axis=1))

    def best(
        self, values: Array, is_charged: bool = True, screen: Screen | None = None, period: int = 0
    ) -> tuple[Array, Array]:
        """Return each joint state's least total, and the ordinal of the joint gear that has it."""
        totals, choice = np.full(self.count, np.inf), np.zeros(self.count, dtype=np.int64)
        columns, ceiling = ([values], np.empty(0)) if screen is None else ([values, screen.values], screen.ceiling)
        limits = self.problem.limits.at(period)
        task = Sweep(*limits, len(columns), int(is_charged), self.discount, ceiling, totals, choice, self._only)
        self._run(task, np.stack(columns, axis=1).ravel())
        return totals, choice

    def gears_of(self, choice: Array, period: int = 0) -> Array:
        """Return the gears of these ordinals. Among projects in one state, the last get the higher gears."""
        blocks, groups = self.blocks, self._recover(choice, period)
        keys = blocks.gear[groups], blocks.state[groups], np.broadcast_to(blocks.block, groups.shape)
        gears = np.empty(groups.shape, dtype=np.int64)
        gears[..., blocks.members] = np.take_along_axis(keys[0], np.lexsort(keys), axis=-1)
        return gears

    def moves_of(self, choice: Array) -> tuple[Moves, Array]:
        """Return the transitions and the costs of these ordinals."""
        groups, rows = self._recover(choice, 0), np.zeros((self.count, self.count))
        check_time()
        interruptibly(partial(kernels.fill_rows, self.blocks, self._numbers, groups, rows, np.zeros((2, self.count))))
        matrix = sp.csr_array(rows) if np.count_nonzero(rows) < _SPARSE * rows.size else rows
        return Moves(matrix), self._numbers.cost[groups].sum(axis=1)

    def _groups_of(self, gears: Array) -> Array:
        """Return `[joint state][depth]` groups for these gears. A negative one stands for the lowest."""
        blocks, width = self.blocks, self.problem.kinds.cost.shape[1]
        gears = np.where(gears < 0, self.problem.kinds.lowest[self.problem.first_row + self.states], gears)
        owners = np.repeat(np.arange(len(blocks.states)), np.diff(blocks.first_group))
        codes = (owners * blocks.states.max() + blocks.state) * width + blocks.gear
        places = blocks.block * blocks.states.max() + self.states[:, blocks.members]
        wanted = places * width + gears[:, blocks.members]
        order = np.argsort(codes)
        return order[np.searchsorted(codes[order], wanted)]

    def _recover(self, choice: Array, period: int) -> Array:
        """Return the groups of these ordinals. A joint state with none gets its lowest gears."""
        nothing, groups = np.empty(0), np.ascontiguousarray(self._groups_of(np.full(self.states.shape, -1)))
        task = Sweep(*self.problem.limits.at(period), 0, 0, self.discount, nothing, nothing, choice, groups)
        self._run(task, nothing)
        return groups

    def _run(self, task: Sweep, values: Array) -> None:
        blocks, depths = self.blocks, len(self.blocks.block) + 1
        lengths = blocks.sizes[blocks.first_size[blocks.block] + blocks.left + 1] * blocks.stride[blocks.block]
        tables = np.zeros((lengths.sum() + 1) * task.columns)
        tables[: len(values)] = values
        totals = np.zeros(depths), np.zeros((depths, len(task.low)))
        group, previous, position, number = np.zeros((4, depths), dtype=np.int64)
        search = SearchPath(group, previous, position, number, *totals, np.append(0, np.cumsum(lengths)), tables)
        check_time()
        interruptibly(partial(kernels.sweep, blocks, self._numbers, search, task))

    def _numbers_by_group(self) -> Numbers:
        problem, blocks, kinds = self.problem, self.blocks, self.problem.kinds
        matrix = kinds.transitions[blocks.row * kinds.cost.shape[1] + blocks.gear]
        next_state = matrix.indices - np.repeat(blocks.row - blocks.state, np.diff(matrix.indptr))
        probability, cost = matrix.data, kinds.cost[blocks.row, blocks.gear]
        uses = problem.use_table[:, blocks.row, blocks.gear].T.copy()
        extremes = (pick.reduceat(uses, blocks.first_group[:-1])[blocks.block] for pick in (np.minimum, np.maximum))
        least, most = map(sums_onward, extremes)
        rests, rest = [], np.ones(1)
        for block, left in zip(blocks.block[::-1].tolist(), blocks.left[::-1].tolist(), strict=True):
            before = rest if left else np.ones(1)
            rest = np.zeros(blocks.sizes[blocks.first_size[block] + left + 1])
            last = blocks.first_group[block + 1] - 1
            for entry in range(matrix.indptr[last], matrix.indptr[last + 1]):
                ups = blocks.first_up[block] + next_state[entry] + np.arange(len(before)) * blocks.states[block]
                rest[blocks.up[ups]] += probability[entry] * before
            rests.append(rest)
        first_rest = np.cumsum([0, *map(len, rests[::-1])])
        pattern = matrix.indptr.astype(np.int64), next_state.astype(np.int64)
        return Numbers(*pattern, probability, cost, uses, least, most, first_rest, np.concatenate(rests[::-1]))
