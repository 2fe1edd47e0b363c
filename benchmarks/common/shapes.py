"""Ordinary shapes of model, at any size and discount. None should cost far more than a dense random one."""

from collections.abc import Callable

import numpy as np

import mgbopt as mg
from mgbopt.support.types import Array

DISCOUNTS = (0.95, 0.999, 0.99999, 1)
Arrays = tuple[Array, Array]  # `[gear][state][next]` weights, and `[state][gear]` costs


def _distance(count: int) -> Array:
    """`[state][next]`: how far up the next state is."""
    return np.arange(count) - np.arange(count)[:, None]


def rested(weights: Array, cost: Array) -> Arrays:
    return np.array([np.eye(len(cost)), weights[1]]), np.c_[np.ones(len(cost)), cost[:, 1]]


def absorbing(weights: Array, cost: Array) -> Arrays:
    return np.where(np.arange(len(cost))[:, None] < 2, np.eye(len(cost)), weights), cost


def restart(weights: Array, cost: Array) -> Arrays:
    onward, count = weights[0] * np.isin(_distance(len(cost)), (0, 1, 2)), len(cost)
    return np.array([onward, np.eye(count)[np.zeros(count, dtype=int)]]), np.c_[np.sort(cost[:, 0]), np.ones(count)]


def inventory(weights: Array, cost: Array) -> Arrays:
    """A stock with geometric demand and lost sales. Gear 1 orders a tenth of the shelf."""
    count, stock = len(cost), np.arange(len(cost))
    stay = 1 - 1 / (2 + count / 40 * (1 + cost[0, 0]))
    sold = np.where(_distance(count) <= 0, (1 - stay) * stay ** -np.minimum(_distance(count), 0), 0)
    sold[:, 0] = stay**stock
    sold[sold < 1e-12] = 0
    filled = np.array([stock, np.minimum(stock + count // 10, count - 1)])
    return sold[filled], (filled / count + (5 + 5 * cost[0, 1]) * stay**filled).T


def disease(weights: Array, cost: Array) -> Arrays:
    """Severity drifts up, or down under treatment, and may end in a death, after which a new patient comes."""
    count, distance = len(cost), _distance(len(cost))
    drift = np.array([(distance >= -2) & (distance <= 5), (distance >= -6) & (distance <= 2)]) * weights
    drift /= drift.sum(axis=2, keepdims=True)
    severity = np.linspace(0, 1, count)
    drift[..., 0] += 0.002 + 0.05 * severity**2
    return drift, severity[:, None] ** 2 + 0.1 * cost[:, 1:] * [0, 1]


def ratings(weights: Array, cost: Array) -> Arrays:
    """Credit grades that seldom move, and most often to a neighbour. Gear 1 restructures, which favours a rise."""
    count, distance = len(cost), _distance(len(cost))
    moves = weights / (1 + distance**2) * np.where(distance < 0, [[[1]], [[3]]], 1)
    return 0.05 * moves / moves.sum(axis=2, keepdims=True) + np.eye(count), np.sort(cost[:, :1], axis=0) + cost * [
        0,
        0.1,
    ]


SHAPES: dict[str, Callable[[Array, Array], Arrays]] = {
    "dense": lambda weights, cost: (weights, cost),
    "rested": rested,
    "absorbing": absorbing,
    "tridiagonal": lambda weights, cost: (weights * (abs(_distance(len(cost))) <= 1), cost),
    "restart": restart,
    "three successors": lambda weights, cost: (weights * (weights >= np.sort(weights)[..., [-3]]), cost),
    "two clusters": lambda weights, cost: (weights * np.where(_distance(len(cost)) % 2, 1e-7, 1), cost),
    "inventory": inventory,
    "disease": disease,
    "ratings": ratings,
}


def arrays(shape: str, states: int, seed: int = 0) -> Arrays:
    """The transitions and the costs."""
    rng = np.random.default_rng(seed)
    weights, cost = SHAPES[shape](rng.exponential(size=(2, states, states)), rng.random((states, 2)))
    return weights / weights.sum(axis=2, keepdims=True), cost


def model(shape: str, states: int, discount: float, seed: int = 0) -> mg.Bandit:
    return mg.Bandit(*arrays(shape, states, seed), discount=discount)
