"""The whole fleet as one Markov decision process, in doubles or in wide floats."""

from functools import partial
from typing import Any, NamedTuple

import gmpy2
import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.solver import Chain, Totals
from mgbopt.bandit.rationals import exact_discount, exact_model
from mgbopt.bandit.tolerances import relative_error
from mgbopt.errors import SolverError
from mgbopt.fleet.bounds.responses import rarity
from mgbopt.fleet.optimum import kernels
from mgbopt.fleet.optimum.counts import Blocks, joint_states
from mgbopt.fleet.optimum.kernels import Numbers, Search, Sweep
from mgbopt.fleet.problem import Problem
from mgbopt.support.clock import check_time
from mgbopt.support.compilation import interpreted
from mgbopt.support.parallel import interruptibly
from mgbopt.support.types import Array

_MOST_ITERATIONS = 500
_LINES_AT_ONCE = 500


class Solution(NamedTuple):
    """By joint state. One is *infeasible* if it may lead to one in which no gears keep the constraints.

    Attributes:
        groups: `[period or 0][joint state][depth]`.
        error: the error of each value.
        infeasible: `[period or 0][joint state]`.
        hidden: the most by which improvements that rounding hides could lower a long-run average.
    """

    groups: Array
    values: Array
    error: Array
    infeasible: Array
    hidden: Any = 0


class Joint:
    """The joint problem on these blocks: in doubles, or in the present context's floats of so many `bits`."""

    def __init__(self, problem: Problem, blocks: Blocks, bits: int = 0) -> None:
        self.problem, self.blocks, self.states = problem, blocks, joint_states(blocks)
        self._dtype = object if bits else float
        self._unit = gmpy2.exp2(40 - bits) if bits else relative_error(len(self.states) + len(problem) ** 2)
        self._discount = exact_discount(problem.bandit(0)) if bits else problem.discount
        self._numbers = self._numbers_by_group()

    def groups_of(self, gears: Array) -> Array:
        """`[joint state][depth]`, from `[joint state][project]` gears. A negative one stands for the lowest."""
        blocks, width = self.blocks, self.problem.kinds.cost.shape[1]
        gears = np.where(gears < 0, self.problem.kinds.lowest[self.problem.first_row + self.states], gears)
        codes = (
            np.repeat(np.arange(len(blocks.states)), np.diff(blocks.first_group)) * blocks.states.max() + blocks.state
        ) * width + blocks.gear
        order, wanted = (
            np.argsort(codes),
            (blocks.block * blocks.states.max() + self.states[:, blocks.members]) * width + gears[:, blocks.members],
        )
        return order[np.searchsorted(codes[order], wanted)]

    def gears_of(self, groups: Array) -> Array:
        """The reverse. Among projects in one state, the last get the higher gears."""
        blocks = self.blocks
        keys = blocks.gear[groups], blocks.state[groups], np.broadcast_to(blocks.block, groups.shape)
        gears = np.empty(groups.shape, dtype=np.int64)
        gears[..., blocks.members] = np.take_along_axis(keys[0], np.lexsort(keys), axis=-1)
        return gears

    def over_horizon(self, given: Array | None, stuck: Array | None) -> Solution:
        """Backward induction; or for `given` groups, which are wrong where `stuck`, their evaluation."""
        problem, horizon = self.problem, len(self.problem.weights)
        values = problem.terminal_costs()[problem.first_row + self.states].sum(axis=1).astype(self._dtype)
        columns, groups, by_period = np.stack([values, np.abs(values), 0 * values], axis=1), [], []
        for period in reversed(range(horizon)):
            if given is None or stuck is None:
                screen = (columns[:, 2], 0 * values) if columns[:, 2].any() else ()
                best, choice = self.sweep(period, [columns[:, 0], columns[:, 1], *screen])
                own, infeasible = self.recover(period, choice), best == np.inf
            else:
                own, infeasible = given[period], stuck[period]
            lines = range(0, len(own), _LINES_AT_ONCE)
            ahead = np.concatenate([self._matrix(own[k : k + _LINES_AT_ONCE]) @ columns for k in lines])
            cost = self._numbers.cost[own].sum(axis=1)
            columns = np.stack(
                [cost + self._discount * ahead[:, 0], np.abs(cost) + ahead[:, 1], infeasible | (ahead[:, 2] > 0)],
                axis=1,
            )
            groups.append(own)
            by_period.append(columns[:, 2] > 0)
        error = self._unit * horizon * columns[:, 1]
        return Solution(np.array(groups[::-1]), columns[:, 0], error, np.array(by_period[::-1]))

    def evaluate(self, groups: Array, stuck: Array) -> Solution:
        """The endless totals of these groups."""
        matrix, infeasible = self._matrix(groups), stuck
        while (infeasible != (wider := infeasible | (matrix[:, infeasible] > 0).any(axis=1))).any():
            infeasible = wider
        totals = self._totals(groups, matrix, infeasible)
        return Solution(groups[None], totals.gain[:, 0], self._unit * totals.gain_size[:, 0], infeasible[None])

    def optimise(self) -> Solution:
        """Howard's policy iteration, in the form that allows several closed classes."""
        zero, infeasible = np.zeros(len(self.states), dtype=self._dtype), np.zeros(len(self.states), dtype=bool)
        while True:  # the cheapest gears that risk no infeasible state
            best, choice = self.sweep(0, [zero, zero, zero + infeasible, zero][: 2 + 2 * infeasible.any()])
            if (infeasible == (best == np.inf)).all():
                break
            infeasible = best == np.inf
        for _ in range(_MOST_ITERATIONS):
            groups = self.recover(0, choice)
            matrix, cost = self._matrix(groups), self._numbers.cost[groups].sum(axis=1)
            totals = self._totals(groups, matrix, infeasible)
            gain, bias, gain_size, bias_size = (part[:, 0] for part in totals)
            ceiling, screen, loses_gain = (
                zero,
                [zero + infeasible, zero] if infeasible.any() else [],
                np.zeros_like(infeasible),
            )
            if self.problem.discount == 1 and (gain[~infeasible] != gain[infeasible.argmin()]).any():
                # The gain comes first, and the bias decides among gears that keep it least.
                ceiling = self.sweep(0, [gain, gain_size, *screen], cost_weight=0)[0]
                loses_gain = matrix @ (gain - self._unit * gain_size) > ceiling
                screen = [np.where(infeasible, 1e250, gain), gain_size]
            error = self._unit * (np.abs(cost) + matrix @ bias_size)
            best, proposed = self.sweep(0, [bias, bias_size, *screen], ceiling)
            better = (
                ~infeasible & (best < np.inf) & (loses_gain | (best < cost + self._discount * (matrix @ bias) - error))
            )
            if not better.any():
                return Solution(
                    groups[None], gain, self._unit * gain_size, infeasible[None], self._hidden(2 * error, gain)
                )
            choice = np.where(better, proposed, choice)
        raise SolverError("Policy iteration on the joint problem did not settle.")

    def _hidden(self, error: Array, gain: Array) -> Any:
        if self.problem.discount < 1:
            return 0
        least = self.problem.kinds.cost.min(axis=1)[self.problem.first_row + self.states].sum(axis=1)
        return (error * rarity(least - least.min(), np.array(float(gain.max()) - least.min()))).max()

    def _totals(self, groups: Array, matrix: Array, infeasible: Array) -> Totals:
        """An infeasible state is made absorbing and free; nothing else leads to it."""
        cost = self._numbers.cost[groups].sum(axis=1) * ~infeasible
        matrix[infeasible] = 0
        matrix[infeasible, infeasible] = 1
        if self._dtype is object:
            return Chain(sp.csr_array(matrix != 0), self._discount, matrix[matrix != 0] * gmpy2.mpfr(1)).totals(
                cost[:, None]
            )
        return Chain(matrix, self._discount).totals(cost[:, None])

    def sweep(
        self,
        period: int,
        columns: list[Array],
        ceiling: Array | None = None,
        cost_weight: int = 1,
        only: Array | None = None,
        is_strict: bool = False,
    ) -> tuple[Array, Array]:
        """Each joint state's least merit, with its error unless `is_strict`; and its ordinal. See `Sweep`."""
        count = len(self.states)
        best, choice = np.full(count, np.inf, dtype=self._dtype), np.zeros(count, dtype=np.int64)
        ceiling = np.zeros(count, dtype=self._dtype) if ceiling is None else ceiling
        (low, high), no_groups = self.problem.limits.at(period), np.empty((0, 0), dtype=np.int64)
        unit, groups = 0.0 if is_strict else self._unit, no_groups if only is None else only
        task = Sweep(low, high, len(columns), cost_weight, self._discount, unit, ceiling, best, choice, groups)
        self._run(task, np.stack(columns, axis=1).ravel())
        return best, choice

    def recover(self, period: int, choice: Array) -> Array:
        """The groups of these ordinals. A joint state with none gets any."""
        nothing = np.empty(0, dtype=self._dtype)
        groups = self.groups_of(np.full(self.states.shape, -1))
        task = Sweep(
            *self.problem.limits.at(period), 0, 0, self._discount, self._unit, nothing, nothing, choice, groups
        )
        self._run(task, nothing)
        return groups

    def _run(self, task: Sweep, values: Array) -> None:
        blocks, depths = self.blocks, len(self.blocks.block) + 1
        lengths = blocks.sizes[blocks.first_size[blocks.block] + blocks.left + 1] * blocks.stride[blocks.block]
        tables = np.zeros((lengths.sum() + 1) * task.columns, dtype=self._dtype)
        tables[: len(values)] = values
        totals = np.zeros(depths, dtype=self._dtype), np.zeros((depths, len(task.low)))
        group, previous, position, number = np.zeros((4, depths), dtype=np.int64)
        search = Search(group, previous, position, number, *totals, np.append(0, np.cumsum(lengths)), tables)
        self._call(kernels.sweep, blocks, self._numbers, search, task)

    def _matrix(self, groups: Array) -> Array:
        rows, scratch = (np.zeros((lines, len(self.states)), dtype=self._dtype) for lines in (len(groups), 2))
        self._call(kernels.fill_rows, self.blocks, self._numbers, np.ascontiguousarray(groups), rows, scratch)
        return rows

    def _call(self, function: Any, *arguments: Any) -> None:
        check_time()
        if self._dtype is object:
            interpreted(function)(*arguments)
        else:
            interruptibly(partial(function, *arguments))

    def _numbers_by_group(self) -> Numbers:
        problem, blocks, kinds = self.problem, self.blocks, self.problem.kinds
        matrix = kinds.transitions[blocks.row * kinds.cost.shape[1] + blocks.gear]
        next_state = matrix.indices - np.repeat(blocks.row - blocks.state, np.diff(matrix.indptr))
        probability, cost = matrix.data.astype(self._dtype), kinds.cost[blocks.row, blocks.gear].astype(self._dtype)
        if self._dtype is object:
            for block, project in enumerate(blocks.members[blocks.left == 0]):
                model = exact_model(problem.bandit(project))
                for group in range(blocks.first_group[block], blocks.first_group[block + 1]):
                    pair, own = (blocks.state[group], blocks.gear[group]), slice(*matrix.indptr[group : group + 2])
                    cost[group], probability[own] = (
                        gmpy2.mpfr(model.cost[pair]),
                        [gmpy2.mpfr(model.rows[pair][to]) for to in next_state[own]],
                    )
        uses = problem.use_table[:, blocks.row, blocks.gear].T.copy()
        least, most = (
            np.cumsum(
                np.pad(extreme.reduceat(uses, blocks.first_group[:-1])[blocks.block], ((0, 1), (0, 0)))[::-1], axis=0
            )[::-1].copy()
            for extreme in (np.minimum, np.maximum)
        )
        rests, rest = [], np.ones(1, dtype=self._dtype)
        for block, left in zip(blocks.block[::-1].tolist(), blocks.left[::-1].tolist(), strict=True):
            before = rest if left else np.ones(1, dtype=self._dtype)
            rest, last = (
                np.zeros(blocks.sizes[blocks.first_size[block] + left + 1], dtype=self._dtype),
                blocks.first_group[block + 1] - 1,
            )
            for entry in range(matrix.indptr[last], matrix.indptr[last + 1]):
                rest[
                    blocks.up[
                        blocks.first_up[block] + next_state[entry] + np.arange(len(before)) * blocks.states[block]
                    ]
                ] += probability[entry] * before
            rests.append(rest)
        first_rest = np.cumsum([0, *map(len, rests[::-1])])
        return Numbers(
            matrix.indptr.astype(np.int64),
            next_state.astype(np.int64),
            probability,
            cost,
            uses,
            least,
            most,
            first_rest,
            np.concatenate(rests[::-1]),
        )
