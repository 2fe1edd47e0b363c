"""Howard's policy iteration, in the form that allows several closed classes.

It switches only where that is better by more than rounding, so it ends; but it may end short of the optimum. Its
callers check how far.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from mgbopt.bandit.chain.solver import Totals
from mgbopt.errors import SolverError
from mgbopt.support.clock import check_time
from mgbopt.support.types import Array

_MOST_ITERATIONS = 1000


class Screen(NamedTuple):
    """Allows an action only if the expectation of `values` after it is at most its state's `ceiling`."""

    values: Array
    ceiling: Array


class Evaluation(NamedTuple):
    """`Evaluation` is the evaluation of one policy, with an entry for each state.

    Attributes:
        choice: the number of its action.
        cost: that action's cost.
        totals: the totals of those costs.
        expect: a function from one value a state to its expectation after one period.
    """

    choice: Array
    cost: Array
    totals: Totals
    expect: Callable[[Array], Array]


class Decisions(Protocol):
    """A Markov decision process, as policy iteration sees it. `unit` is the relative error of one expectation."""

    discount: Any
    unit: Any

    def best(self, values: Array, is_charged: bool = True, screen: Screen | None = None) -> tuple[Array, Array]:
        """Return each state's least cost, if that is charged, plus discounted next value; and the action with it."""

    def evaluate(self, choice: Array) -> Evaluation:
        """Return the evaluation of the policy that takes these actions."""


def iterate_policies(decisions: Decisions, choice: Array) -> Evaluation:
    """Improve these first actions until none is clearly better, and return the last policy."""
    discount, unit, seen = decisions.discount, decisions.unit, set[int]()
    for _ in range(_MOST_ITERATIONS):
        check_time()
        policy = decisions.evaluate(choice)
        gain, bias, gain_size, bias_size = policy.totals
        screen, loses_gain = None, np.zeros(len(choice), dtype=bool)
        if discount == 1 and (gain != gain[0]).any():  # the bias decides only among actions with the least gain
            screen = Screen(gain - unit * gain_size, decisions.best(gain + unit * gain_size, is_charged=False)[0])
            loses_gain = policy.expect(screen.values) > screen.ceiling
        at_most, proposed = decisions.best(bias + unit * bias_size, screen=screen)
        at_least = policy.cost - 2 * unit * np.abs(policy.cost) + discount * policy.expect(bias - unit * bias_size)
        is_better = (at_most < np.inf) & (loses_gain | (at_most < at_least)) & (proposed != choice)
        if not is_better.any():
            return policy
        seen.add(hash(choice.tobytes()))
        if hash((choice := np.where(is_better, proposed, choice)).tobytes()) in seen:  # only errors lead in a circle
            return policy
    raise SolverError("Policy iteration did not settle.")
