"""`environment`, which imports Gymnasium only when it is called."""

from __future__ import annotations

from typing import Any, Literal

from mgbopt.errors import ModelError, import_extra, warn
from mgbopt.fleet.bounds.advice import read_start
from mgbopt.fleet.criterion import USUAL, WITH_HORIZON
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.support.display import quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import read_whole_number
from mgbopt.support.types import States


def environment(
    fleet: Fleet,
    start: States | None = None,
    *,
    actions: Literal["gears", "priorities"] = "gears",
    runs: int | None = None,
    periods: int | None = None,
    observe_period: bool | None = None,
    render_mode: None = None,
) -> Any:
    """Return the fleet as a Gymnasium environment: states in, gears out, and a reward of minus the cost.

    It needs the extra `gym`. Rewards that are discounted by its `discount` add up to minus the fleet's total cost. In
    continuous time a step is one tick of the fleet's clock.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        actions: "gears", which are refused if they break a limit; one that a state lacks stands for the nearest that
            it has. Or "priorities": a score for each project and each step up in gear, as an index is.
            Steps are taken by falling score, while that is positive and they fit.
        runs: how many to step at once, in compiled code.
        periods: the steps after which a run is truncated. It terminates only at the fleet's horizon.
        observe_period: with a horizon, end each observation with the period, on which the best gears depend. It warns
            unless you choose.
        render_mode: None, as `gymnasium.make` passes it. Nothing is drawn.

    Returns:
        A `gymnasium.Env`; or with `runs`, a `gymnasium.vector.VectorEnv`. Its `info` has the "period", and the "gears"
        that were used if those are not the action.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> env = mg.environment(fleet, start=[0, 1, 3])
        >>> states, info = env.reset(seed=0)
        >>> env.step(mg.allocate(fleet, states))[1]
        -10.0
    """
    require_fleet(fleet)
    fleet.problem.require(USUAL, "An environment", "Charge for it in the costs, at the bound's prices.")
    if actions not in ("gears", "priorities"):
        raise ModelError(f'actions is {quoted(actions)}. Choose "gears" or "priorities".')
    rows, periods = read_start(fleet.solved, start), None if periods is None else read_whole_number(periods, "periods")
    if render_mode is not None:
        raise ModelError(f"render_mode is {quoted(render_mode)}, but a fleet has no picture. Give None.")
    if observe_period:
        fleet.problem.require(WITH_HORIZON, "observe_period", "Without one, all periods are alike.")
    if observe_period is None and fleet.horizon is not None:
        warn("The best gears depend on the period, but a learner sees only the states. Pass observe_period=True.")
    import_extra("gymnasium", "gym")
    from mgbopt.fleet.learning.environments import FleetEnv, FleetVectorEnv, Settings

    settings = Settings(rows, actions, periods, bool(observe_period))
    if runs is None:
        return FleetEnv(fleet, settings)
    runs = read_whole_number(runs, "runs")
    require_memory(80 * runs * len(fleet) * fleet.problem.kinds.cost.shape[1], f"{runs:,} runs", "Use fewer.")
    return FleetVectorEnv(fleet, settings, runs)
