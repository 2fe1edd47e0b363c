"""The errors and warnings that mgbopt raises."""

import importlib
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

_FILTERS = threading.RLock()


class ModelError(ValueError):
    """Bad input. The message names the place, the cause and the remedy."""


class TooLargeError(ModelError):
    """The work is past a stated limit, and was refused before its memory was allocated."""


class InfeasibleError(ModelError):
    """No gears keep all of a fleet's constraints. The message names one that cannot be kept."""


class SolverError(RuntimeError):
    """A numerical solver ended without an answer that can be trusted."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed. The message gives the install command."""


class ModelWarning(UserWarning):
    """The input was accepted under an interpretation that its author should know about."""


class WorkerWarning(UserWarning):
    """An executor lost some work, which was done in this process instead."""


class InexactWarning(UserWarning):
    """An answer may be short of the best, or of the usual digits, by what the message says."""


def our_fault(finding: str) -> SolverError:
    """The error for an answer of ours that has failed its check."""
    return SolverError(f"{finding} That is a fault in mgbopt, so the answer was withheld. Please report it.")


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
        package = module.partition(".")[0]
        raise MissingExtraError(
            f"This needs {package}, which is not installed. Run: python -m pip install {package} "
            f'(or, in a clone of mgbopt: python -m pip install ".[{extra}]")'
        ) from error
