"""Type aliases shared by the whole package."""

from collections.abc import Callable
from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

Progress: TypeAlias = Callable[[int, int], object]
"""Called with (done, total) during long work. An exception that it raises stops the work."""
