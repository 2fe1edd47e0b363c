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


PUMP = mg.Bandit(
    [
        [[0.8, 0.2, 0.0], [0.0, 0.7, 0.3], [0.0, 0.0, 1.0]],
        [[0.8, 0.2, 0.0], [0.4, 0.5, 0.1], [0.1, 0.3, 0.6]],
        [[0.8, 0.2, 0.0], [0.8, 0.2, 0.0], [0.6, 0.3, 0.1]],
    ],
    [[0] * 3, [2] * 3, [10] * 3],
    [0, 1, 3],
    discount=0.9,
    controllable=[False, True, True],
)


def constrained_fleet(seed):
    """`Fleet`'s arguments for two kinds of two projects, with some mixture of constraints; and a start."""
    rng, horizon = np.random.default_rng(seed), [None, 3][seed // 2 % 2]
    bandits = [
        mg.Bandit(
            rng.dirichlet(np.ones(n), (3, n)),
            rng.random((n, 3)),
            [0, 1, 2 + seed // 4 % 2],
            discount=[0.7, 1][seed % 2],
        )
        for n in (2, rng.integers(2, 4))
    ]
    quotas = [
        mg.Quota([np.c_[np.zeros((b.n_states, 2)), rng.random(b.n_states) + 1] for b in bandits], at_most=1.6),
        mg.Quota([0, 1, 1], at_least=1, projects=[1, 2]),
        mg.Quota(at_least=1, at_most=2, projects=[0, 3]),
    ]
    arguments = {"bandits": bandits, "budget": 3, "counts": [2, 2], "exactly": seed % 3 == 0, "horizon": horizon}
    arguments["quotas"] = [quota for quota in quotas if rng.random() < 0.4]
    if horizon:
        arguments |= {"budget": [3, 2, 4], "terminal_cost": [rng.random(b.n_states) for b in bandits]}
    return arguments, [int(rng.integers(2)) for _ in range(4)]


class Naive:
    """Such a fleet's joint problem, written out from its arguments."""

    def __init__(self, bandits, budget, counts, exactly, horizon, quotas, terminal_cost=None):
        self.entries = np.repeat(range(len(bandits)), counts)
        self.bandits, self.budgets = [bandits[k] for k in self.entries], np.broadcast_to(budget, horizon or 1)
        self.exactly, self.horizon, self.quotas, self.terminal = exactly, horizon, quotas, terminal_cost
        self.states = list(itertools.product(*(range(bandit.n_states) for bandit in self.bandits)))

    def feasible(self, states, period):
        def keeps(quota, gears):
            amount = 0
            for k in quota.projects or range(len(states)):
                use = self.bandits[k].resource if quota.use is None else quota.use
                use = use[self.entries[k]] if isinstance(use[0], np.ndarray) and quota.use is not None else use
                amount += np.broadcast_to(use, self.bandits[k].cost.shape)[states[k], gears[k]]
            return (quota.at_least or 0) <= amount <= (quota.at_most or np.inf)

        budget = self.budgets[period % len(self.budgets)]
        quotas = [mg.Quota(at_least=budget * self.exactly, at_most=budget), *self.quotas]
        return [g for g in itertools.product(range(3), repeat=len(states)) if all(keeps(q, g) for q in quotas)]

    def optimum(self, start):
        def choices(states, period):
            options = self.feasible(states, period)
            rows = [
                reduce(np.kron, (b.transitions[a, s] for b, s, a in zip(self.bandits, states, g, strict=True)))
                for g in options
            ]
            return np.array([total(self.bandits, "cost", states, gears) for gears in options]), np.array(rows)

        tables = [[choices(states, period) for states in self.states] for period in range(self.horizon or 1)]
        values, discount = np.zeros(len(self.states)), self.bandits[0].discount
        if self.horizon:
            values = np.array(
                [sum(self.terminal[k][s] for k, s in zip(self.entries, own, strict=True)) for own in self.states]
            )
        for table in tables[::-1] * (1 if self.horizon else 120):
            previous, values = values, np.array([(cost + discount * rows @ values).min() for cost, rows in table])
        return (values - previous * (discount == 1 and not self.horizon))[self.states.index(tuple(start))]
