"""The LP road: Pyomo models solved by HiGHS. It shares no numerical code with the optimal path."""

from mgbopt.lp.occupancy import occupancy_model
from mgbopt.lp.pricing import Solution, solve
from mgbopt.lp.tracing import Trace, trace

__all__ = ["Solution", "Trace", "occupancy_model", "solve", "trace"]
