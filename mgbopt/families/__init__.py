"""Families F of policies, as posets in networkx.

A policy is a tuple of N gears, with 0 in the uncontrollable states. To add a family, subclass `Family`.
"""

from mgbopt.families.connectedness import Connectedness, Violation
from mgbopt.families.family import MOST_POLICIES, Family
from mgbopt.families.listed import explicit, where
from mgbopt.families.ordered import monotone, thresholds, unrestricted

__all__ = [
    "MOST_POLICIES",
    "Connectedness",
    "Family",
    "Violation",
    "explicit",
    "monotone",
    "thresholds",
    "unrestricted",
    "where",
]
