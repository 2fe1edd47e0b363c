"""Models in other libraries' layouts. All of those maximise rewards; the index keeps its sign.

Actions keep their positions. If their resources tie or fall, the model has `ordered=False`. `normalize` is as in
`Bandit`.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.model import Bandit, ordered_if_possible
from mgbopt.bandit.reading import Transitions, read_transitions
from mgbopt.errors import ModelError, warn
from mgbopt.support.numbers import as_array, read_numbers
from mgbopt.support.types import Matrices, Number, Numbers


def from_markovianbandit(*model: Any, discount: Number, normalize: bool = False) -> Bandit:
    """Return a model from markovianbandit: a `RestlessBandit`, or its P0, P1, R0, R1. The index is Whittle's.

    Args:
        model: the `RestlessBandit`, or the four arrays.
        discount: β, or 1 for the long-run average.
        normalize: rescale every row of probabilities to sum to 1.

    Returns:
        A `Bandit`.

    Example:
        >>> import mgbopt as mg
        >>> rest, work = [[1, 0], [0, 1]], [[0.5, 0.5], [0, 1]]
        >>> arm = mg.io.from_markovianbandit(rest, work, [0, 0], [2, 1], discount=0.9)
        >>> print(mg.compute_index(arm).values[:, 0].round(2))
        [2. 1.]
    """
    parts = model[0].get_P0P1R0R1() if len(model) == 1 and hasattr(model[0], "get_P0P1R0R1") else model
    if len(parts) != 4:
        raise ModelError("from_markovianbandit takes a RestlessBandit, or P0, P1, R0, R1.")
    rewards = as_array([np.ravel(reward) for reward in parts[2:]], "R0 and R1")
    return Bandit.from_rewards(list(parts[:2]), rewards.T, discount=discount, normalize=normalize)


def from_mdptoolbox(
    transitions: Matrices,
    reward: Numbers,
    resource: Numbers | None = None,
    *,
    discount: Number,
    normalize: bool = False,
) -> Bandit:
    """Return a model from pymdptoolbox's P and R.

    P is `[action][state][next]`, dense or sparse. R is `[state][action]`, `[state]`, `[action][state][next]`,
    which is averaged over the next state, or a tuple of one vector an action, as a solver's own `.R` is.

    Args:
        transitions: P.
        reward: R.
        resource: as in `Bandit`.
        discount: β, or 1 for the long-run average.
        normalize: rescale every row of probabilities to sum to 1.

    Returns:
        A `Bandit`, whose costs are minus the rewards.

    Example:
        >>> import mgbopt as mg
        >>> rest, work = [[1, 0], [0, 1]], [[0.5, 0.5], [0, 1]]
        >>> arm = mg.io.from_mdptoolbox([rest, work], [[0, 2], [0, 1]], discount=0.9)
        >>> print(mg.compute_index(arm).values[:, 0].round(2))
        [2. 1.]
    """
    matrices = read_transitions(transitions)[0]
    rewards = _by_gear(_mdptoolbox_reward(reward, matrices), 2, len(matrices))
    return _from_rewards(matrices, rewards, resource, discount=discount, normalize=normalize)


def _mdptoolbox_reward(reward: Any, matrices: Transitions) -> Any:
    if not sp.issparse(reward) and len(reward) and np.ndim(reward[0]) == 2:
        if len(reward) != len(matrices) or any(np.shape(of_action) != matrices[0].shape for of_action in reward):
            raise ModelError("A reward by next state must have the shape of the transitions.")
        pairs = zip(map(sp.csr_array, matrices), reward, strict=True)
        with np.errstate(invalid="ignore"):  # an empty row is refused by its name below
            reward = np.stack([p.multiply(r).sum(axis=1) / p.sum(axis=1) for p, r in pairs], axis=1)
    elif _is_by_action(reward, len(matrices), matrices[0].shape[0]):
        reward = np.stack(reward, axis=1)
    return reward


def from_quantecon(problem: Any, resource: Numbers | None = None, *, normalize: bool = False) -> Bandit:
    """Return a model from a QuantEcon `DiscreteDP` in either form.

    In a state that does not allow action 0, acting is compulsory, and uses that action's resource.

    Args:
        problem: the `DiscreteDP`.
        resource: as in `Bandit`.
        normalize: rescale every row of probabilities to sum to 1.

    Returns:
        A `Bandit`, with the problem's discount.

    Example:
        >>> from quantecon.markov import DiscreteDP
        >>> import mgbopt as mg
        >>> problem = DiscreteDP([[0, 2], [0, 1]], [[[1, 0], [0.5, 0.5]], [[0, 1], [0, 1]]], 0.9)
        >>> print(mg.compute_index(mg.io.from_quantecon(problem)).values[:, 0].round(2))
        [2. 1.]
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
    available = pair >= 0
    pair = np.where(pair >= 0, pair, pair.max(axis=1, keepdims=True))
    options = {"discount": problem.beta, "available": available, "normalize": normalize}
    return _from_rewards([rows[column] for column in pair.T], rewards[pair], resource, **options)


def from_multi_action(
    transitions: Matrices,
    reward: Numbers,
    resource: Numbers | None = None,
    *,
    discount: Number,
    normalize: bool = False,
) -> list[Bandit]:
    """Return models from the arrays of multi-action bandit research code, as a list for `compute_indices` or `Fleet`.

    Args:
        transitions: `[project][state][action][next]`.
        reward: `[project][state]`, or `[project][state][action]`.
        resource: what such code calls the actions' costs: `[action]`, or `[project][action]`.
        discount: one for all.
        normalize: rescale every row of probabilities.

    Returns:
        A `Bandit` for each project.

    Example:
        >>> import mgbopt as mg
        >>> project = [[[0.9, 0.1], [0.5, 0.5]], [[0.4, 0.6], [0.1, 0.9]]]
        >>> arms = mg.io.from_multi_action([project], reward=[[0, 1]], resource=[0, 1], discount=0.9)
        >>> print(mg.compute_index(arms[0]).values[:, 0].round(2))
        [0.65 0.42]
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
    bandits, options = [], {"discount": discount, "normalize": normalize}
    for project, of_project in enumerate(np.broadcast_to(used, (projects, gears))):
        try:
            bandits.append(_from_rewards(stack[project].swapaxes(0, 1), rewards[project], of_project, **options))
        except ModelError as error:
            raise ModelError(f"Project {project}: {error}") from None
    return bandits


def _from_rewards(*arrays: Any, **options: Any) -> Bandit:
    return ordered_if_possible(Bandit.from_rewards(*arrays, ordered=False, **options))


def _is_by_action(reward: Any, actions: int, states: int) -> bool:
    """Return whether R is one vector an action. If the two counts are equal, only the library's own tuple is."""
    is_listed = isinstance(reward, list | tuple) or (isinstance(reward, np.ndarray) and reward.shape == (actions,))
    if not is_listed or len(reward) != actions:
        return False
    if not all(isinstance(of_action, np.ndarray) and of_action.shape == (states,) for of_action in reward):
        return False
    if actions == states and isinstance(reward, list):
        warn("R is a square list, and was read as [state][action]. For one vector an action, pass a tuple.")
        return False
    return True


def _by_gear(reward: Any, dimensions: int, gears: int) -> Any:
    """Return a reward that depends on the state alone, repeated for each gear."""
    table = as_array(reward, "reward")
    return np.repeat(table[..., None], gears, axis=-1) if table.ndim == dimensions - 1 else table
