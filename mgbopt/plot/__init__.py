"""Figures, with matplotlib (the extra `plot`). Each function draws on `ax`, or on new axes, and returns them."""

from mgbopt.plot.estimates import intervals
from mgbopt.plot.fleet import dual_function, policies
from mgbopt.plot.parameters import regions
from mgbopt.plot.poset import hasse
from mgbopt.plot.project import frontier, index, policy_map

__all__ = ["dual_function", "frontier", "hasse", "index", "intervals", "policies", "policy_map", "regions"]
