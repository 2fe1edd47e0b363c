"""Gymnasium's interfaces to `Episodes`."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from mgbopt.errors import ModelError
from mgbopt.fleet.learning.episodes import Episodes
from mgbopt.fleet.model import Fleet
from mgbopt.support.types import Array


class Gears(gym.spaces.MultiDiscrete):
    """A gear for each project. `sample()` keeps the limits in the present states; after `seed`, in the first ones."""

    def __init__(self, episodes: Episodes, shape: tuple[int, ...]) -> None:
        self._episodes = episodes
        super().__init__(np.broadcast_to(episodes.problem.kinds.shapes[episodes.problem.kind, 1], shape))

    def seed(self, seed: int | None = None) -> Any:
        """Gymnasium's checker draws an action after this, and takes it after a reset."""
        self._episodes.is_reseeded |= seed is not None
        return super().seed(seed)

    def sample(self, mask: Any = None, probability: Any = None) -> Any:
        """The gears of random priorities; with a mask or probabilities, any gears."""
        if mask is not None or probability is not None:
            return super().sample(mask, probability)
        episodes, runs = self._episodes, len(self._episodes.rows) if len(self.shape) > 1 else 1
        is_first = episodes.is_reseeded or episodes.period == episodes.problem.horizon
        rows, period = (np.tile(episodes.start, (runs, 1)), 0) if is_first else (episodes.rows[:runs], episodes.period)
        scores = self.np_random.uniform(-1, 1, (*rows.shape, episodes.problem.kinds.cost.shape[1] - 1))
        return episodes.by_priority(rows, period, scores).reshape(self.shape)


class _Runs:
    """What the two environments share. `axes` is empty, or has the number of runs."""

    action_space: Any
    observation_space: Any

    def _prepare(self, fleet: Fleet, start: Array, actions: str, periods: int | None, axes: tuple[int, ...]) -> None:
        self.fleet, self.discount = fleet, fleet.problem.tick[1]
        self._episodes, self._periods = Episodes(fleet.problem, start, int(np.prod(axes))), periods
        self._actions, self._has_begun = actions, False
        self.observation_space, self.action_space = self._spaces(axes)

    def _spaces(self, axes: tuple[int, ...]) -> tuple[Any, Any]:
        problem = self._episodes.problem
        shape, steps = (*axes, len(problem)), problem.kinds.cost.shape[1] - 1
        states = gym.spaces.MultiDiscrete(np.broadcast_to(problem.sizes, shape))
        if self._actions == "gears":
            return states, Gears(self._episodes, shape)
        return states, gym.spaces.Box(-1, 1, shape + (steps,) * (steps > 1))

    def _restart(self, rng: np.random.Generator) -> Array:
        self._has_begun = True
        return self._episodes.restart(rng)

    def _ends(self) -> tuple[bool, bool]:
        """Whether the runs are terminated, and whether they are truncated."""
        period = self._episodes.period
        is_over = period == self.fleet.horizon
        return is_over, not is_over and self._periods is not None and period >= self._periods

    def _advance(self, action: Any) -> tuple[Array, Array, dict[str, Array]]:
        """The next states, the rewards, and the gears if priorities chose them."""
        if not self._has_begun or self._ends()[0]:
            raise ModelError("The run has not begun, or is over. Call reset().")
        episodes = self._episodes
        read = episodes.read_gears if self._actions == "gears" else episodes.read_priorities
        gears = read(action, self.action_space.shape)
        states, costs = episodes.step(gears)
        episodes.is_reseeded = False
        return states, -costs, {} if self._actions == "gears" else {"gears": gears}


class FleetEnv(_Runs, gym.Env):
    """One run of a fleet. See `mgbopt.environment`."""

    def __init__(self, fleet: Fleet, start: Array, actions: str, periods: int | None) -> None:
        self._prepare(fleet, start, actions, periods, ())

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """The first states, and the period."""
        super().reset(seed=seed)
        return self._restart(self.np_random)[0], {"period": 0}

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """The next states, minus the cost, whether the horizon or `periods` is reached, and the period."""
        states, rewards, chosen = self._advance(action)
        info = {"period": self._episodes.period} | {name: own[0] for name, own in chosen.items()}
        return states[0], float(rewards[0]), *self._ends(), info


class FleetVectorEnv(_Runs, gym.vector.VectorEnv):
    """Many runs, which end together and start again at the next step. See `mgbopt.environment`."""

    def __init__(self, fleet: Fleet, start: Array, actions: str, periods: int | None, runs: int) -> None:
        self._prepare(fleet, start, actions, periods, (runs,))
        self.num_envs, self.metadata = runs, {"autoreset_mode": AutoresetMode.NEXT_STEP}
        self.single_observation_space, self.single_action_space = self._spaces(())

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """The first states, and the period."""
        if options and "reset_mask" in options:
            raise ModelError("The runs share their period, so they can only be reset together.")
        super().reset(seed=seed)
        return self._restart(self.np_random), self._info({})

    def step(self, actions: Any) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """As in `FleetEnv`, with a first axis for the run."""
        chosen: dict[str, Array] = {}
        if any(self._ends()):
            states, rewards = self._restart(self.np_random), np.zeros(self.num_envs)
        else:
            states, rewards, chosen = self._advance(actions)
        is_over, is_cut = self._ends()
        return states, rewards, np.full(self.num_envs, is_over), np.full(self.num_envs, is_cut), self._info(chosen)

    def _info(self, chosen: dict[str, Array]) -> dict[str, Any]:
        """Gymnasium wants a mask beside each entry, of the runs that have it."""
        info = {"period": np.full(self.num_envs, self._episodes.period), **chosen}
        return info | {f"_{name}": np.ones(self.num_envs, dtype=bool) for name in info}
