"""Models from MATLAB files, up to version 7: the constructor's arguments as variables."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit
from mgbopt.errors import ModelError, ignoring, warn
from mgbopt.io.arrays.named_arrays import bandit_from_arguments, read_flag, with_usual_names
from mgbopt.io.files import MOST_BINARY_BYTES, require_size
from mgbopt.support.display import printable
from mgbopt.support.memory import require_memory
from mgbopt.support.types import Array

_COMPRESSED = 15  # the type of a zlib stream, whose own first tag gives its unpacked size
_OCTAVE = (b"# Created by Octave", b"# name:", b"Octave-1-", b"\x89HDF", b"\x1f\x8b")  # text, binary, HDF5, zipped


def read_mat(path: Path, discount: Any, normalize: bool) -> Bandit:
    """Read a model whose transitions are a cell array of matrices, or an array `(state, next, gear)`."""
    import scipy.io

    try:
        size = _unpacked_size(path)
        require_size(size, MOST_BINARY_BYTES)
        require_memory(2 * size, "Unpacking it", "Use sparse matrices.")
        with ignoring(Warning, 'Duplicate variable name "None"'):  # SciPy's name for every object
            warnings.filterwarnings("error", '(?!Duplicate variable name "None")', scipy.io.matlab.MatReadWarning)
            variables = scipy.io.loadmat(path)
    except ModelError:
        raise
    except NotImplementedError:
        raise ModelError("It is a version 7.3 file. In MATLAB, save it again with save(..., '-v7').") from None
    except Exception as error:  # SciPy's reader fails in many ways on a damaged file
        raise ModelError(f"It is not a whole MATLAB file ({type(error).__name__}).") from None
    objects = [key for key, value in variables.items() if isinstance(value, scipy.io.matlab.MatlabOpaque)]
    if objects:
        message = "It holds MATLAB objects, such as strings, which were skipped. Save labels with cellstr(...)."
        warn(f"{printable(path)}: {message}")
    found = with_usual_names({k: v for k, v in variables.items() if not k.startswith("__") and k not in objects})
    normalize = read_flag(found, "normalize", False) or normalize
    return bandit_from_arguments({k: _plain(k, v, normalize) for k, v in found.items()}, discount, normalize)


def _unpacked_size(path: Path) -> int:
    total = 0
    with path.open("rb") as file:
        header = file.read(128)
        if header.lstrip().startswith(_OCTAVE):
            raise ModelError("It is in one of Octave's own formats. In Octave, write it again with save -v7.")
        if header[124:] not in (b"\x00\x01IM", b"\x01\x00MI"):
            return path.stat().st_size  # version 4 is not compressed, and 7.3 is refused
        layout = "<II" if header.endswith(b"IM") else ">II"
        while len(tag := file.read(8)) == 8:
            (kind, size), end = struct.unpack(layout, tag), file.tell()
            inner = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8) if kind == _COMPRESSED else tag
            total += struct.unpack(layout, inner)[1]
            file.seek(end + size)
    return total


def _plain(name: str, value: Any, normalize: bool) -> Any:
    """Undo MATLAB's habit of making everything a matrix."""
    if not isinstance(value, np.ndarray):
        return value
    if name == "transitions":
        return list(value.ravel()) if value.dtype == object else _gear_first(value, normalize)
    if name in ("states", "gears"):
        if value.dtype == object:  # a cell array, in which each label is a matrix of its own
            return [_label(cell.item()) if np.size(cell) == 1 else "" for cell in value.ravel()]
        return [label.rstrip() if isinstance(label, str) else _label(label) for label in value.ravel().tolist()]
    if name in ("discount", "version", "format", "normalize") and value.size == 1:
        return value.item()
    is_vector = name in ("resource", "controllable") and value.ndim == 2 and 1 in value.shape
    return value.ravel() if is_vector else value


def _label(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _gear_first(array: Array, normalize: bool) -> Array:
    """Tell `(state, next, gear)`, as MATLAB users write it, from `(gear, state, next)`, as Python saves it."""
    if array.ndim != 3:
        return array
    layouts = [layout for layout in (array.transpose(2, 0, 1), array) if layout.shape[1] == layout.shape[2]]
    stochastic = [layout for layout in layouts if np.allclose(layout.sum(axis=2), 1)]
    candidates = stochastic or (layouts if normalize else [])
    if len(candidates) == 2 and not np.array_equal(candidates[0], candidates[1]):
        raise ModelError(
            "Its transitions are ambiguous: they could be (state, next, gear) or (gear, state, next). "
            "Save a cell array of matrices."
        )
    return (stochastic or layouts or [array])[0]
