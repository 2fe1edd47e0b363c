"""Does a price that follows the fleet's state beat `lagrangian`? Two ways to move it, on two model families."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import mgbopt as mg
from benchmarks.measure import Row
from benchmarks.study import published_fleet
from mgbopt.fleet.rules import knapsack_rule

SENSITIVITY = 0.15  # the best of 0.15, 0.3 and 0.6 under another seed


class MovingPrice(mg.FleetPolicy):
    """`lagrangian`, with next states valued at a price that depends on the current states."""

    def __init__(self, price_of: Callable[[Any], float]) -> None:
        self.price_of = price_of

    def prepare(self, fleet: mg.Fleet, start: Any) -> Callable[[Any], Any]:
        """One knapsack for each price of a grid."""
        grid = mg.dual_bound(fleet).price * np.exp(np.linspace(-3, 3, 61))
        rules = [knapsack_rule(fleet, p * fleet.problem.kinds.resource - fleet.solved.losses(p).slack) for p in grid]
        edges = np.sqrt(grid[1:] * grid[:-1])
        return lambda states: rules[int(np.searchsorted(edges, self.price_of(states)))](states)


def clearing_price(fleet: mg.Fleet) -> Callable[[Any], float]:
    """The index at which today's budget runs out."""
    indices = np.nan_to_num([result.values for result in mg.compute_indices(list(fleet))])
    added, every = np.array([np.diff(fleet[k].resource) for k in range(len(fleet))]), np.arange(len(fleet))

    def price_of(states: Any) -> float:
        current = indices[every, states].ravel()
        order = np.argsort(-current)
        fitting = np.searchsorted(added[every, states].ravel()[order].cumsum(), fleet.budget, "right")
        return float(current[order[fitting]]) if fitting < len(order) else 0.0

    return price_of


def load_price(fleet: mg.Fleet) -> Callable[[Any], float]:
    """The dual price, raised with the resource that the current states will need beyond the usual."""
    price, every = mg.dual_bound(fleet).price, np.arange(len(fleet))
    by_kind = {b: mg.evaluate(b, mg.compute_index(b).policy(price)) for b in {fleet[k] for k in every}}
    load = np.array([by_kind[fleet[k]].resource_bias for k in every])
    spread = np.sqrt(sum(by_kind[fleet[k]].occupancy.sum(axis=1) @ load[k] ** 2 for k in every))
    return lambda states: price * np.exp(SENSITIVITY * load[every, states].sum() / spread)


def rows() -> Iterator[Row]:
    queues = [
        mg.models.speed_scaled_queue(24, 0.3, service, power=power, discount=1)
        for service, power in (((0.1, 0.4, 0.6), 2), ((0.2, 0.35, 0.7), 1))
    ]
    fleets = {
        "R = 16, α = 0.5": published_fleet(16, 1 / 2),
        "R = 16, α = 0.8": published_fleet(16, 4 / 5),
        "20 queues": mg.Fleet(queues, 24, [10, 10]),
    }
    for name, fleet in fleets.items():
        moving = {"clearing price": MovingPrice(clearing_price(fleet)), "load price": MovingPrice(load_price(fleet))}
        runs = mg.compare(fleet, {"lagrangian": "lagrangian", **moving}, horizon=16_384, burn_in=2048, runs=16, seed=1)
        for label in moving:
            mean, stderr = (100 * part / runs["lagrangian"].mean for part in runs.difference(label, "lagrangian")[:2])
            yield Row(f"{name}: cost of the {label} less `lagrangian`'s", f"{mean:+.3f}% ± {stderr:.3f}%")
