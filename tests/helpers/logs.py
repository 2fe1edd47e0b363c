"""Logs that are simulated from known models. As a script: how often 90% intervals cover, over this many logs."""

import sys
import warnings

import numpy as np
import pandas as pd

import mgbopt as mg

TRUTH = np.array(
    [[[0.7, 0.2, 0.1], [0.1, 0.6, 0.3], [0.05, 0.15, 0.8]], [[0.85, 0.1, 0.05], [0.5, 0.4, 0.1], [0.3, 0.3, 0.4]]]
)
COST = [0, 1, 4]


def simulated(transitions, periods, rng, treated=0.4, first=None):
    """`transitions` is `[unit][gear][state][next]`. Units start in the `first` states, and are treated at random."""
    units, parts = np.arange(len(transitions)), []
    states = rng.integers(first or transitions.shape[-1], size=len(units))
    for period in range(periods):
        actions = 1 * (rng.random(len(units)) < treated)
        parts.append(np.c_[units, np.full(len(units), period), states, actions])
        states = (rng.random((len(units), 1)) > transitions[units, actions, states].cumsum(axis=1)[:, :-1]).sum(axis=1)
    return pd.DataFrame(np.vstack(parts), columns=["unit", "period", "state", "action"])


def alike(transitions, units):
    return np.broadcast_to(transitions, (units, *np.shape(transitions)))


def decline(states, kind):
    """A unit gets worse, and may die, which is the last state. Treatment sets it back a little, or renews it."""
    living = states - 1
    rows, death = np.zeros((2, states, states)), np.linspace(0.02, 0.1, living)
    for state in range(living):
        for gear, moves in enumerate([{0: 0.5, 1: 0.35, 2: 0.15}, {-2: 0.3, -1: 0.4, 0: 0.3}]):
            for move, chance in moves.items():
                origin = 2 if gear and kind == "renewed" else state
                rows[gear, state, np.clip(origin + move, 0, living - 1)] += chance
        if kind == "dense":
            rows[:, state, :living] = 0.7 * rows[:, state, :living] + 0.3 / living
    deaths = np.array([death, np.full(living, 0.01) if kind == "renewed" else death / 3])
    rows[:, :living] *= 1 - deaths[..., None]
    rows[:, :living, -1], rows[:, -1, -1] = deaths, 1
    cost = np.append(np.linspace(0, 4, living), 6)
    return mg.Bandit(rows, np.c_[cost, cost], discount=0.9, controllable=np.arange(states) < living)


def coverage(states, kind, logs, units=60, unseen=0.0, is_told=True, draws=400):
    """The share of the true indices that lie in their intervals. There are so many units for each state."""
    model, rng, hits = decline(states, kind), np.random.default_rng(states), []
    truth = mg.compute_index(model).values[:-1]
    options = {"absorbing": states - 1, "resets": 1 if kind == "renewed" else None} if is_told else {}
    for _ in range(logs):
        log = simulated(alike(np.asarray(model.transitions), units * states), 6, rng, first=states - 1)
        log = log.assign(state=log.state.astype("Int64").mask(rng.random(len(log)) < unseen))
        with warnings.catch_warnings(action="ignore", category=mg.ModelWarning):
            fit = mg.estimate(log, model.cost, discount=0.9, states=range(states), step=1, **options)
            low, high = (end[:-1] for end in fit.index_interval(0.9, draws=draws))
        hits += ((low <= truth) & (truth <= high))[np.isfinite(low) & np.isfinite(truth)].tolist()
    return np.mean(hits)


if __name__ == "__main__":
    for states in map(int, sys.argv[2:] or (3, 5, 10, 20, 40, 80)):
        logs = max(int(sys.argv[1]) * 3 // states, 8)
        for kind in ("nudged", "renewed", "dense"):
            cases = {"plain": {}, "small": {"units": 15}, "untold": {"is_told": False}}
            found = {name: coverage(states, kind, logs, **own) for name, own in cases.items()}
            found["half unseen"] = coverage(states, kind, max(logs // 2, 4), unseen=0.5, draws=2000)
            print(states, kind, *(f"{name} {share:.1%}" for name, share in found.items()), flush=True)
