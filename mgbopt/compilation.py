"""How kernels are compiled and cached.

Kernels never allocate: their callers hand them every array. That lets them run without numba's reference
counting, which would otherwise cost more than the arithmetic on a project of two states.
"""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: the other fast-math flags would undo the checks for NaN and infinity.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk where possible."""
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder is writable
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))
    # numba checks only the kernel's own file for changes, but kernels call code in other files.
    index_file = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    if index_file is not None:
        index_file._source_stamp = _digest_of_kernels()
    return cast(Function, compiled)


def shared(function: Function) -> Function:
    """Let kernels call a function that stays plain Python too, so that it also runs on Fractions."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def interpreted(compiled: Function) -> Function:
    """A kernel as plain Python, which also runs on Fractions."""
    return cast(Function, getattr(compiled, "py_func", compiled))


@cache
def _digest_of_kernels() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"mgbopt.compilation" in source or b"from numba" in source:
            digest.update(source)
    return digest.hexdigest()
