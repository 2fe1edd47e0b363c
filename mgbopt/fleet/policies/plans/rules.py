"""This module steers a fleet to its limits on average. At the LP's own prices gears tie, so those alone would not."""

import numpy as np

from mgbopt.fleet.model import Fleet
from mgbopt.fleet.policies.choice import handed_out, require_budget
from mgbopt.fleet.policies.interface import Choice, PlanRule
from mgbopt.fleet.policies.lookahead import Planner, Sides
from mgbopt.support.types import Array

_DEPTH = 8  # periods that are planned without a horizon; the bound's values stand for the rest
_REPAYING = 150  # periods, over which an excess is spread in the long run
_LEAST_LEFT = 0.1  # of the discounted weight: late periods do not make up for all of the past


class Replanning(PlanRule):
    """This rule solves the relaxation again from each period's states, and rounds its first period.

    Without a horizon it plans some periods ahead, which make up their share of the excess so far.
    """

    def __init__(self, fleet: Fleet, start_rows: Array) -> None:
        self.problem, self.aim = fleet.problem, fleet.problem.limits
        tail = 0 if fleet.horizon else 1 if fleet.discount < 1 else 1 - 1 / _REPAYING
        self._planner = Planner(fleet.solved, start_rows, fleet.horizon or _DEPTH, tail)
        self.seconds = self._planner.seconds()

    def choose(self, states: Array, period: int, used: Array | None = None) -> Choice:
        """Return one period's gears. Among projects in one row, the last get the higher gears."""
        everyone = self.problem.first_row + states
        require_budget(self.problem, everyone, period)
        aim = (self._until_the_end if self.problem.criterion.axes else self._making_up)(period, used)
        chosen = self._planner(*np.unique(everyone, return_counts=True), self.problem.criterion.line(period), aim)
        return chosen._replace(gears=handed_out(chosen.gears, everyone))

    def _until_the_end(self, period: int, used: Array | None) -> Sides:
        return self.problem.remaining(self.aim, period, used).sides()

    def _making_up(self, period: int, used: Array | None) -> Sides:
        discount, targets = self.problem.discount, list(self.aim.on_average)
        left = _REPAYING if discount == 1 else max(discount**period, _LEAST_LEFT) / (1 - discount)
        low, high = self.aim.low.copy(), self.aim.high.copy()
        for side in (low, high) if period and used is not None else ():
            side[0, targets] += (self.problem.elapsed(period) * side[0] - used)[targets] / left
        return self.aim._replace(low=low, high=high).over(discount ** np.arange(_DEPTH)).sides()
