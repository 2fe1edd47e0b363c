"""The two ends of a bracket, each as good as a time limit allows."""

from typing import NamedTuple


class End(NamedTuple):
    """A cost on one side of the optimum, and the bound or policy that gave it. `stderr` is 0 if it is certain."""

    cost: float
    source: str
    stderr: float = 0.0
