"""`dual_bound`, which chooses between the two roads."""

from typing import Literal

from mgbopt.errors import ModelError
from mgbopt.fleet.bounds.path import DualBound, path_bound
from mgbopt.fleet.model import Fleet, require_fleet
from mgbopt.support.display import quoted
from mgbopt.support.types import States


def dual_bound(
    fleet: Fleet, start: States | None = None, method: Literal["path", "lp", "dual_lp"] = "path"
) -> DualBound:
    """A total cost that no policy can beat, and the price of the budget. No project needs to be indexable.

    Args:
        fleet: the projects and their budget.
        start: one state a project; state 0 by default.
        method: "path" reads it off the projects' optimal paths; "lp" solves `lp.relaxation_model` with HiGHS,
            and "dual_lp" solves `lp.dual_model`.
    """
    require_fleet(fleet)
    if method == "path":
        return path_bound(fleet.solved, fleet.problem.start_rows(start))
    if method not in ("lp", "dual_lp"):
        raise ModelError(f"The method is {quoted(method)}. Choose 'path', 'lp' or 'dual_lp'.")
    from mgbopt.lp.relaxation import solve_relaxation

    return DualBound(*solve_relaxation(fleet, start, method == "dual_lp"), fleet.problem.allowance, method)
