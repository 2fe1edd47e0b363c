"""Fleets on which a simulation misleads, or takes long."""

import numpy as np

import mgbopt as mg


def late_needs(projects: int, new_for: float) -> mg.Fleet:
    """New for a long time; then in need or not by a coin in each period. A need that is not served costs 1."""
    rows = [[1 - 1 / new_for, 0.5 / new_for, 0.5 / new_for], [0, 0.5, 0.5], [0, 0.5, 0.5]]
    return mg.Fleet([mg.Bandit([rows] * 2, [[0, 0], [0, 0], [1, 0]], discount=1)], projects // 2, [projects])


def rare_failures() -> mg.Fleet:
    """Pumps that fail for one period, and one crew. Only two failures at once cost anything more."""
    pumps = [
        mg.Bandit([[[1 - p, p], [1, 0]]] * 2, [[1, 1], [10_001, 1]], discount=0.9) for p in np.linspace(4e-4, 6e-4, 14)
    ]
    return mg.Fleet(pumps, 14, quotas=[mg.Quota([0, 1], at_most=1)])


def three_resources(seed: int = 0) -> mg.Fleet:
    rng = np.random.default_rng(seed)
    uses = rng.random((3, 50, 5, 3)) * [0, 1, 1]
    arrays = rng.dirichlet(np.ones(5), (50, 3, 5)), rng.random((50, 5, 3)), uses[0]
    quotas = [mg.Quota(use, at_most=8) for use in uses[1:]]
    return mg.Fleet.from_arrays(*arrays, budget=8, discount=0.95, ordered=False, quotas=quotas)


def two_quotas(projects: int = 2000, seed: int = 0) -> mg.Fleet:
    """Machines that wear at their own rates, and all start new: far from their usual load."""
    rng, states = np.random.default_rng(seed), np.arange(10)
    wear, stay, worse = rng.uniform(0.1, 0.5, (projects, 1, 1)), np.eye(10), np.eye(10)[np.minimum(states + 1, 9)]
    idle = (1 - wear) * stay + wear * worse
    rows = np.stack([idle, 0.5 * idle + 0.5 * stay[np.maximum(states - 2, 0)], 0 * idle + stay[0]], axis=1)
    cost = rng.uniform(0.5, 1.5, (projects, 1, 1)) * states[:, None] ** 2 * np.ones(3)
    quotas = [
        mg.Quota([0, 0, 1], at_most=0.02 * projects),
        mg.Quota([0, 1, 1], at_least=0.03 * projects, projects=range(projects // 2)),
    ]
    return mg.Fleet.from_arrays(rows, cost, budget=0.15 * projects, discount=0.95, quotas=quotas)


def impossible_floors() -> mg.Fleet:
    """Each of 100 arms must be served in every period, by a budget of 20."""
    arm = mg.Bandit([[[0.9, 0.1], [0.2, 0.8]], [[0.9, 0.1], [0.7, 0.3]]], [[0, 0], [1, 1]], discount=0.9)
    return mg.Fleet([arm], 20, [100], quotas=[mg.Quota(at_least=0.1, projects=[k]) for k in range(100)])
