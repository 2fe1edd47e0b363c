"""Narrowing the ends of a fleet's optimum on a joint chain: by the method that suits it, and then with more digits."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import gmpy2
import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.chain.ordering import analyse
from mgbopt.bandit.rationals import span_of
from mgbopt.bandit.tolerances import finest
from mgbopt.errors import SolverError
from mgbopt.fleet.optimum.following import Follower
from mgbopt.fleet.optimum.forms.chain import ExplicitChain, JointChain
from mgbopt.fleet.optimum.forms.listed import Listed, TooManyError
from mgbopt.fleet.optimum.found import EXACT, Found
from mgbopt.fleet.optimum.methods import method_for
from mgbopt.fleet.optimum.routes import FEW_STATES
from mgbopt.fleet.problem import Problem
from mgbopt.fleet.solved import Solved
from mgbopt.support.reporting import log_route
from mgbopt.support.types import Array

_SECONDS_FOR_DIGITS, _SECONDS_FOR_ANSWER = 3.0, 120.0  # by estimate, for one solve in wide floats
_SECONDS_AN_OPERATION = 3e-7  # in those, at 256 bits
_STEPS = 15  # in one solve, of two sweeps each
_FIRST_BITS, _MOST_FIRST_BITS, _MOST_BITS = 256, 2048, 2**15


def is_small(chain: JointChain) -> bool:
    """Return whether a chain has so few states that each is solved to full accuracy."""
    return isinstance(chain, ExplicitChain) and chain.count <= FEW_STATES


def negligible(problem: Problem, tolerance: float) -> float:
    """Return the width that counts as within a tolerance, where a cost is 0 and so has no size of its own."""
    return 1e-3 * tolerance * finest(problem.kinds.cost)


class Narrowing:
    """`Narrowing` yields ever better findings for a fleet that starts in these rows, until they are close or stop
    narrowing.

    Args:
        solved: what is known of the fleet.
        rows: its start.
        tolerance: the share by which the ends of a large fleet may differ.
        follower: a given policy, whose cost is wanted in place of the optimum.
        report: hears of the share of a horizon that is done.
    """

    def __init__(
        self,
        solved: Solved,
        rows: Array,
        tolerance: float,
        follower: Follower | None = None,
        report: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._solved, self._rows, self._follower, self._report = solved, rows, follower, report
        self._tolerance, self._floor = tolerance, negligible(solved.problem, tolerance)

    def is_close(self, found: Found) -> bool:
        """Return whether a finding is within the tolerance."""
        return found.is_within(self._tolerance, self._floor)

    def on(self, chain: JointChain) -> Iterator[Found]:
        """Yield the findings on this chain."""
        for found in self._with_enough_digits(chain) if is_small(chain) else self._in_doubles(chain):
            yield found
            if not is_small(chain) and self.is_close(found):
                return

    def _in_doubles(self, chain: JointChain) -> Iterator[Found]:
        return method_for(chain.problem).in_doubles(self._solved, self._rows, chain, partial(self._before, chain))

    def _with_enough_digits(self, chain: JointChain) -> Iterator[Found]:
        """Yield the finding in doubles, and then in ever wider floats while those are worth their time."""
        found, failure, problem = None, None, chain.problem
        try:
            yield (found := self._in_full(chain))
        except SolverError as error:
            failure = error
        bits, floor = 0, 0.0
        while found is None or not found.is_within(EXACT, floor):
            bits = 2 * bits or _first_bits(problem)
            seconds = _SECONDS_FOR_DIGITS if found is not None and self.is_close(found) else _SECONDS_FOR_ANSWER
            with gmpy2.context(precision=bits), np.errstate(invalid="ignore"):
                if bits > _MOST_BITS or (wide := _wide_twin(chain, bits, seconds)) is None:
                    break
                log_route("optimum", "wide floats", f"tried with {bits} bits, as the ends were not yet close")
                found, floor = self._in_full(wide), gmpy2.exp2(-bits // 2) * finest(problem.kinds.cost)
            yield found
        if found is None and failure is not None:
            raise failure

    def _in_full(self, chain: JointChain) -> Found:
        assert isinstance(chain, ExplicitChain)
        return method_for(chain.problem).in_full(chain, chain.start_of(self._rows), partial(self._before, chain))

    def _before(self, chain: JointChain, period: int) -> None:
        self._report(1 - (period + 1) / len(chain.problem.weights))
        if self._follower is not None:
            chain.follow(self._follower.gears(chain.states, period, chain.on_counts))


def _first_bits(problem: Problem) -> int:
    spans = [span_of(problem.kinds.bandit(kind)) if copies else 0 for kind, copies in enumerate(problem.copies)]
    return min(_FIRST_BITS + 8 * int(problem.copies @ spans), _MOST_FIRST_BITS)


def _wide_twin(chain: JointChain, bits: int, seconds: float) -> Listed | None:
    """Return the same joint states in wide floats; None if a solve would take more than about so many seconds."""
    problem, first = chain.problem, chain.states if chain.earliest is None else chain.states[chain.earliest == 0]
    operations = seconds / (_SECONDS_AN_OPERATION * (1 + bits / 1024) ** 1.5)
    sweeps = 2 * problem.criterion.length_or(_STEPS)
    rows, room = first + problem.first_row, operations / sweeps * (len(problem) + 3)
    try:
        plain = Listed(problem, rows, chain.on_counts, room)
    except TooManyError:
        return None
    if factorisations := method_for(problem).factorisations:
        moves = plain.moves.matrix.tocoo()
        union = sp.csr_array((moves.data, (plain.owner[moves.row], moves.col)), (plain.count, plain.count))
        if factorisations * (analyse(union).counts.astype(float) ** 2).sum() > operations:
            return None
    return Listed(problem, rows, chain.on_counts, math.inf, is_wide=True)
