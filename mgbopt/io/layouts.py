"""Models in other libraries' layouts. All of those maximise rewards; the index keeps its sign."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit import Bandit
from mgbopt.errors import ModelError
from mgbopt.inputs import as_array, read_numbers, read_transitions


def from_markovianbandit(*model: Any, discount: Any) -> Bandit:
    """From markovianbandit: a `RestlessBandit`, or its P0, P1, R0, R1. The index is Whittle's."""
    parts = model[0].get_P0P1R0R1() if len(model) == 1 and hasattr(model[0], "get_P0P1R0R1") else model
    if len(parts) != 4:
        raise ModelError("from_markovianbandit takes a RestlessBandit, or P0, P1, R0, R1.")
    rewards = as_array([np.ravel(reward) for reward in parts[2:]], "R0 and R1")
    return Bandit.from_rewards(list(parts[:2]), rewards.T, discount=discount)


def from_mdptoolbox(transitions: Any, reward: Any, resource: Any = None, *, discount: Any) -> Bandit:
    """From pymdptoolbox's P and R, whose actions must be in the order of their `resource`.

    P is `[action][state][next]`, dense or sparse. R is `[state][action]`, `[state]`, or `[action][state][next]`,
    which is averaged over the next state.
    """
    matrices = read_transitions(transitions)[0]
    if not sp.issparse(reward) and len(reward) and np.ndim(reward[0]) == 2:
        if len(reward) != len(matrices) or any(np.shape(own) != matrices[0].shape for own in reward):
            raise ModelError("A reward by next state must have the shape of the transitions.")
        reward = np.stack(
            [sp.csr_array(p).multiply(r).sum(axis=1) for p, r in zip(matrices, reward, strict=True)], axis=1
        )
    return Bandit.from_rewards(matrices, _by_gear(reward, 2, len(matrices)), resource, discount=discount)


def from_quantecon(problem: Any, resource: Any = None) -> Bandit:
    """From a QuantEcon `DiscreteDP` in either form, whose actions must be in the order of their `resource`.

    A state must allow every action, or just one; then it is uncontrollable, and uses gear 0's resource.
    """
    if not all(hasattr(problem, name) for name in ("R", "Q", "beta", "s_indices")):
        raise ModelError(f"from_quantecon takes a DiscreteDP, not a {type(problem).__name__}.")
    count, rows, rewards = problem.num_states, problem.Q, np.ravel(problem.R)
    if problem.s_indices is None:
        rows, (state, action) = rows.reshape(-1, count), np.indices(problem.R.shape).reshape(2, -1)
    else:
        state, action = problem.s_indices, problem.a_indices
    allowed = np.flatnonzero(rewards != -np.inf)
    pair = np.full((count, action.max() + 1), -1)
    pair[state[allowed], action[allowed]] = allowed
    choices = (pair >= 0).sum(axis=1)
    for odd in np.flatnonzero((choices != 1) & (choices != pair.shape[1]))[:1]:
        raise ModelError(
            f"State {odd} allows {choices[odd]} of the {pair.shape[1]} actions. "
            "A bandit's state has every gear, or only one."
        )
    pair[choices == 1] = pair[choices == 1].max(axis=1, keepdims=True)
    transitions = [rows[column] for column in pair.T]
    return Bandit.from_rewards(transitions, rewards[pair], resource, discount=problem.beta, controllable=choices > 1)


def from_multi_action(transitions: Any, reward: Any, resource: Any = None, *, discount: Any) -> list[Bandit]:
    """From the arrays of multi-action bandit research code, as a list for `compute_indices` or `Fleet`.

    Args:
        transitions: `[project][state][action][next]`.
        reward: `[project][state]`, or `[project][state][action]`.
        resource: what such code calls the actions' costs: `[action]`, or `[project][action]`.
        discount: one for all.
    """
    stack = read_numbers(transitions, "transitions")[0]
    if stack.ndim != 4 or stack.shape[1] != stack.shape[3]:
        raise ModelError(f"transitions has shape {stack.shape}, but must be [project][state][action][next].")
    projects, _, gears, _ = stack.shape
    rewards, used = _by_gear(reward, 3, gears), as_array(np.arange(gears) if resource is None else resource, "resource")
    if rewards.shape != stack.shape[:3] or used.shape not in ((gears,), (projects, gears)):
        raise ModelError(
            f"reward must have shape {stack.shape[:2]} or {stack.shape[:3]}, "
            f"and resource {(gears,)} or {(projects, gears)}."
        )
    bandits = []
    for project, own in enumerate(np.broadcast_to(used, (projects, gears))):
        try:
            bandits.append(Bandit.from_rewards(stack[project].swapaxes(0, 1), rewards[project], own, discount=discount))
        except ModelError as error:
            raise ModelError(f"Project {project}: {error}") from None
    return bandits


def _by_gear(reward: Any, dimensions: int, gears: int) -> Any:
    """A reward that depends on the state alone, repeated for each gear."""
    table = as_array(reward, "reward")
    return np.repeat(table[..., None], gears, axis=-1) if table.ndim == dimensions - 1 else table
