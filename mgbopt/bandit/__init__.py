"""The model: reading it, its rules, and a policy's chain and metrics."""

from mgbopt.bandit.model import Bandit

__all__ = ["Bandit"]  # pickles from release 0.1 look for it here
