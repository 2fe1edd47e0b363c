"""How kernels are compiled and cached.

Kernels never allocate: their callers hand them every array. `accelerators` then lets them run without numba's
reference counting, and caches them.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable

from mgbopt.accelerators import KERNEL_OPTIONS, PART_OPTIONS, defer_while_small, keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-adds only: the other fast-math flags would undo the checks for NaN and infinity.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}} | KERNEL_OPTIONS
_PART_OPTIONS = _OPTIONS | PART_OPTIONS
SMALL_WORK = 20_000  # entries in all of a call's arrays


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and is cached on disk where possible."""
    if numba.config.DISABLE_JIT:  # compiled code overflows, and divides by zero, without a word
        return np.errstate(all="ignore")(function)
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    keep_on_disk(compiled)
    return cast(Function, compiled)


def lazy_kernel(function: Function, most_entries: int = SMALL_WORK) -> Function:
    """Make a kernel that small work does not wait for. It must use no accelerator, and its arrays bound its time."""
    compiled = kernel(function)
    if not numba.config.DISABLE_JIT:
        defer_while_small(compiled, most_entries)
    return compiled


def shared(function: Function) -> Function:
    """Let kernels call a function that stays plain Python too, so that it also runs on Fractions."""
    return cast(Function, register_jitable(forceinline=True, **_PART_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Share a long function that has several callers with kernels. It is compiled once, and not into each."""
    return cast(Function, register_jitable(**_PART_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Write a function into each kernel that calls it. Only so can it return a record's view, and not a copy."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def summing(function: Function) -> Function:
    """Share with kernels a function whose sums may be taken in any order, and so in vector registers."""
    options = _PART_OPTIONS | {"fastmath": {"contract", "reassoc"}}
    return cast(Function, register_jitable(forceinline=True, **options)(function))


def unfused(function: Function) -> Function:
    """Share with kernels a function that needs each product and sum rounded just as it is written."""
    return cast(Function, register_jitable(forceinline=True, **_PART_OPTIONS | {"fastmath": False})(function))


def by_type(functions: dict[type, Callable[..., Any]]) -> Callable[..., Any]:
    """Return one function for kernels to call, which is whichever of these suits the named tuple that it is given
    first.

    numba wants them to have one signature, annotations and all.
    """

    def choose(*arguments: Any) -> Any:
        return functions[type(arguments[0])](*arguments)

    @overload(choose, jit_options=_OPTIONS | {"forceinline": True})
    @wraps(next(iter(functions.values())))
    def compiled(*kinds: Any) -> Any:
        return functions[kinds[0].instance_class]

    return choose


def interpreted(compiled: Function) -> Function:
    """Return a kernel as plain Python, which also runs on Fractions."""
    return cast(Function, getattr(compiled, "py_func", compiled))


def is_compiled() -> bool:
    """Return whether the caller runs as a kernel, where a pass without branches is worth adding."""
    return False


@overload(is_compiled)
def _is_compiled_in_kernels() -> Callable[[], bool]:
    return lambda: True


class _Fields(np.void):  # type: ignore[misc]
    """`_Fields` reads a record's fields as attributes, several times faster than `np.record` does."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except (ValueError, IndexError):
            raise AttributeError(name) from None

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


def record_type(**fields: Any) -> np.dtype[Any]:
    """Return the type of a record whose named fields both Python and kernels read and write."""
    return np.dtype((_Fields, np.dtype(list(fields.items()), align=True)))


def new_record(kind: np.dtype[Any]) -> Any:
    """Return a record of zeros."""
    return np.zeros(1, kind)[0]
