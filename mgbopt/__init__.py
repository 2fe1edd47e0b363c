"""Multi-gear bandits: indexability, indices, bounds and policies.

The public interface is what this module and its listed subpackages name in `__all__`.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from mgbopt import families, io, models
from mgbopt.bandit import Bandit
from mgbopt.bound import dual_bound
from mgbopt.errors import (
    InexactWarning,
    MissingExtraError,
    ModelError,
    ModelWarning,
    SolverError,
    TooLargeError,
    WorkerWarning,
)
from mgbopt.fleet.joint import ExactSolution, solve_exact
from mgbopt.fleet.model import Fleet
from mgbopt.fleet.policies import FleetPolicy, allocate
from mgbopt.fleet.relaxation import DualBound
from mgbopt.fleet.simulation import compare, simulate
from mgbopt.fleet.simulation_result import Comparison, Simulation
from mgbopt.index.batch import compute_indices
from mgbopt.index.batch_result import BatchResult
from mgbopt.index.compute import compute_index
from mgbopt.index.downshift import downshift
from mgbopt.index.downshift_result import DownshiftResult
from mgbopt.index.limit import IndexLimit, limit_index
from mgbopt.index.result import IndexResult
from mgbopt.io import load, load_fleet, save
from mgbopt.metrics import Metrics, evaluate
from mgbopt.verdicts import Verdict, Witness
from mgbopt.verification import conservation
from mgbopt.verification.verify import Verification, verify

if TYPE_CHECKING:
    from mgbopt import lp as lp
    from mgbopt import plot as plot

__version__ = "0.1.0"

__all__ = [
    "Bandit",
    "BatchResult",
    "Comparison",
    "DownshiftResult",
    "DualBound",
    "ExactSolution",
    "Fleet",
    "FleetPolicy",
    "IndexLimit",
    "IndexResult",
    "InexactWarning",
    "Metrics",
    "MissingExtraError",
    "ModelError",
    "ModelWarning",
    "Simulation",
    "SolverError",
    "TooLargeError",
    "Verdict",
    "Verification",
    "Witness",
    "WorkerWarning",
    "allocate",
    "compare",
    "compute_index",
    "compute_indices",
    "conservation",
    "downshift",
    "dual_bound",
    "evaluate",
    "families",
    "io",
    "limit_index",
    "load",
    "load_fleet",
    "models",
    "save",
    "simulate",
    "solve_exact",
    "verify",
]

_ON_FIRST_USE = ("lp", "plot")  # these import Pyomo and matplotlib


def __getattr__(name: str) -> ModuleType:
    if name in _ON_FIRST_USE:
        return importlib.import_module(f"mgbopt.{name}")
    raise AttributeError(f"module 'mgbopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*__all__, *_ON_FIRST_USE])
