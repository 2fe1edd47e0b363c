"""Small fleets, and their joint problem solved naively."""

import itertools
from functools import reduce

import numpy as np

import mgbopt as mg

from samples import dense_transitions


def small_fleet(seed):
    """Projects of different sizes, gears and verdicts; for odd seeds, resources that share no unit."""
    rng = np.random.default_rng(seed)
    discount, bandits = [0.9, 1, 0.6][seed % 3], []
    for _ in range(rng.integers(2, 4)):
        states, gears = rng.integers(2, 4, 2)
        transitions = 0.95 * rng.dirichlet(np.full(states, 0.3), (gears, states)) + 0.05 / states
        steps = rng.uniform(0.2, 2, (states, gears)) if seed % 2 else rng.integers(1, 4, (states, gears)) / 10
        steps[:, 0] *= rng.random() < 0.3
        cost = rng.random((states, gears)) + np.arange(gears)[::-1] * rng.random((states, 1))
        free = rng.random(states) < 0.9
        bandits.append(mg.Bandit(transitions, cost, steps.cumsum(axis=1), discount=discount, controllable=free))
    counts = [int(rng.integers(1, 3)), *[1] * (len(bandits) - 1)]
    least, most = (sum(n * b.resource[:, gear].max() for n, b in zip(counts, bandits, strict=True)) for gear in (0, -1))
    fleet = mg.Fleet(bandits, least + rng.uniform(0.1, 0.6) * (most - least), counts)
    return fleet, [int(rng.integers(bandit.n_states)) for bandit in fleet]


def feasible_gears(fleet, states):
    choices = itertools.product(*(np.flatnonzero(b.available[s]) for b, s in zip(fleet, states, strict=True)))
    return [gears for gears in choices if total(fleet, "resource", states, gears) <= fleet.budget + 1e-12]


def total(fleet, table, states, gears):
    return sum(getattr(b, table)[s, a] for b, s, a in zip(fleet, states, gears, strict=True))


def value_iteration(fleet, start):
    joint = list(itertools.product(*(range(bandit.n_states) for bandit in fleet)))
    choices = []
    for states in joint:
        options = feasible_gears(fleet, states)
        rows = [
            reduce(np.kron, (dense_transitions(b)[a, s] for b, s, a in zip(fleet, states, gears, strict=True)))
            for gears in options
        ]
        choices.append((np.array([total(fleet, "cost", states, gears) for gears in options]), np.array(rows)))
    values = np.zeros(len(joint))
    for _ in range(400):
        previous, values = values, np.array([(cost + fleet.discount * rows @ values).min() for cost, rows in choices])
    return (values - previous * (fleet.discount == 1))[joint.index(tuple(start))]


def algorithm_two(fleet, states):
    """The paper's Algorithm 2, line by line."""
    indices = [mg.compute_indices([bandit])[0].values[state] for bandit, state in zip(fleet, states, strict=True)]
    gears = [int(bandit.top_policy[state]) for bandit, state in zip(fleet, states, strict=True)]
    while True:
        current = [index[gear - 1] if gear else np.nan for index, gear in zip(indices, gears, strict=True)]
        if not any(gears) or (
            total(fleet, "resource", states, gears) <= fleet.budget + 1e-12 and np.nanmin(current) > 0
        ):
            return gears
        gears[min((value, k) for k, value in enumerate(current) if gears[k])[1]] -= 1


def static_project(scores, resources):
    """One state, in which `myopic` maximises these scores."""
    return mg.Bandit(np.ones((len(scores), 1, 1)), [-np.asarray(scores)], resources, discount=0.5)


def published_fleet(ratio, share):
    sources = [mg.models.age_of_information(2048, rate) for rate in (1 / (8 * ratio), 1 / 8)]
    return mg.Fleet(sources, 100 * share * 21 / 32, [50, 50])
