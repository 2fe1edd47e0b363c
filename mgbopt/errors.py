"""The errors and warnings that mgbopt raises."""

import importlib
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

_FILTERS = threading.RLock()
_NOT_THE_USERS = ("mgbopt", "contextlib", "functools")  # the last two stand between our own frames


class ModelError(ValueError):
    """Bad input. The message names the place, the cause and the remedy.

    Example:
        >>> import mgbopt as mg
        >>> mg.models.machine_maintenance(discount=2)
        Traceback (most recent call last):
        mgbopt.errors.ModelError: The discount is 2. Give a number above 0 and below 1, such as 0.95, or 1 for the
        long-run average criterion.
    """


class TooLargeError(ModelError):
    """The work is past a stated limit, and was refused before its memory was allocated.

    Example:
        >>> import mgbopt as mg
        >>> mg.models.speed_scaled_queue(buffer=10**9)
        Traceback (most recent call last):
        mgbopt.errors.TooLargeError: buffer is 1,000,000,000, and the limit is 5,000,000.
    """


class InfeasibleError(ModelError):
    """No gears keep all of a fleet's constraints. The message names one that cannot be kept.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> fleet = mg.Fleet([machine], budget=2, counts=[3], exactly=True)
        >>> mg.allocate(fleet, [0, 0, 0])  # new machines need no crew
        Traceback (most recent call last):
        mgbopt.errors.InfeasibleError: In period 0, no gears keep the budget (exactly 2).
    """


class SolverError(RuntimeError):
    """A numerical solver ended without an answer that can be trusted.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> try:
        ...     print(mg.lp.solve(machine, price=5).policy)
        ... except mg.SolverError as error:
        ...     print(error)
        [0 0 1 1]
    """


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the install command.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> try:
        ...     ax = mg.plot.index(mg.compute_index(machine))
        ... except mg.MissingExtraError as error:
        ...     print(error)
    """


class ModelWarning(UserWarning):
    """The input was accepted under an interpretation that its author should know about.

    Example:
        >>> import warnings
        >>> import mgbopt as mg
        >>> with warnings.catch_warnings(action="error", category=mg.ModelWarning):
        ...     mg.models.machine_maintenance(discount=1 - 1e-12)
        Traceback (most recent call last):
        mgbopt.errors.ModelWarning: The discount is so near 1 that a float holds 1 - discount as 9.99977878e-13, not
        1e-12. Totals, and indices that grow with them, can be as far off. For the long-run average, give 1.
    """


class WorkerWarning(UserWarning):
    """An executor lost some work, which was done in this process instead.

    Example:
        >>> import warnings
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> with warnings.catch_warnings(action="error", category=mg.WorkerWarning):  # stop, if a worker is lost
        ...     batch = mg.compute_indices([machine])
    """


class InexactWarning(UserWarning):
    """An answer may be short of the best, or of the usual digits, by what the message says.

    Example:
        >>> import warnings
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> with warnings.catch_warnings(action="error", category=mg.InexactWarning):  # refuse any such answer
        ...     print(mg.allocate(fleet, [0, 1, 3], "knapsack"))
        [0 0 2]
    """


def our_fault(finding: str) -> SolverError:
    """Return the error for an answer of ours that has failed its check."""
    return SolverError(f"{finding} That is a fault in mgbopt, so the answer was withheld. Please report it.")


def warn(message: str, category: type[Warning] = ModelWarning) -> None:
    """Give a warning at the user's own line, however deep in the package it arose."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in _NOT_THE_USERS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def ignoring(category: type[Warning], message: str = "") -> Iterator[None]:
    """Ignore a library's warning. Filters are global, so threads take turns, or one's filter would stay behind."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("flint", "python-flint")
        raise MissingExtraError(
            f"This needs {package}, which is not installed. Run: python -m pip install {package} "
            f'(or, in a clone of mgbopt: python -m pip install ".[{extra}]")'
        ) from error
