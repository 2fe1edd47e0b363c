"""`environment`, which imports Gymnasium only when it is called."""

from __future__ import annotations

from typing import Any, Literal

from mgbopt.errors import ModelError, import_extra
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
) -> Any:
    """The fleet as a Gymnasium environment: states in, gears out, and a reward of minus the cost.

    It needs the extra `gym`. Rewards that are discounted by its `discount` add up to minus the fleet's total cost. In
    continuous time a step is one tick of the fleet's clock.

    Args:
        fleet: the projects and what they share.
        start: one state a project; state 0 by default.
        actions: "gears", which are refused if they break a limit. Or "priorities": a score for each project and each
            step up in gear, as an index is. Steps are taken by falling score, while that is positive and they fit.
        runs: how many to step at once, in compiled code.
        periods: the steps after which a run is truncated. It terminates only at the fleet's horizon.

    Returns:
        A `gymnasium.Env`; or with `runs`, a `gymnasium.vector.VectorEnv`. Its `info` has the "period", and after a step
        by priorities, the "gears".

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> env = mg.environment(fleet, start=[0, 1, 3])
        >>> states, info = env.reset(seed=0)
        >>> env.step(mg.allocate(fleet, states))[1]
        -10.0
    """
    require_fleet(fleet)
    if actions not in ("gears", "priorities"):
        raise ModelError(f'actions is {quoted(actions)}. Choose "gears" or "priorities".')
    rows, periods = fleet.problem.start_rows(start), None if periods is None else read_whole_number(periods, "periods")
    import_extra("gymnasium", "gym")
    from mgbopt.fleet.learning.environments import FleetEnv, FleetVectorEnv

    if runs is None:
        return FleetEnv(fleet, rows, actions, periods)
    runs = read_whole_number(runs, "runs")
    require_memory(80 * runs * len(fleet) * fleet.problem.kinds.cost.shape[1], f"{runs:,} runs", "Use fewer.")
    return FleetVectorEnv(fleet, rows, actions, periods, runs)
