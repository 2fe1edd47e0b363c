"""Models as NumPy archives, without pickles: the constructor's arguments by name.

Sparse transitions are four lists. Files written here also hold a `header`, a JSON text with the format, the
version, the labels, and any table of fractions that floats would round.
"""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit, as_given, listed_transitions
from mgbopt.errors import ModelError
from mgbopt.io.arrays.json_format import bandit_from_document, check_version, document_of, dumps, parse_json
from mgbopt.io.arrays.named_arrays import SPARSE_LISTS, checked_entries, state_count_of, with_usual_names
from mgbopt.io.files import MOST_BINARY_BYTES, require_size, writing
from mgbopt.support.display import quoted
from mgbopt.support.memory import require_memory


def read_npz(path: Path, discount: Any, normalize: bool) -> Bandit:
    """Read a model."""
    arrays = _arrays(path)
    header = parse_json(str(arrays.pop("header"))) if "header" in arrays else {}
    if not isinstance(header, dict):
        raise ModelError("Its header is not a JSON object.")
    unwrapped = {key: array.item() if array.ndim == 0 else array for key, array in arrays.items()}
    arguments = with_usual_names(unwrapped) | header
    check_version(arguments)
    if "transitions" not in arguments and all(key in arguments for key in SPARSE_LISTS):
        columns = [arguments.pop(key) for key in SPARSE_LISTS]
        gears = np.shape(arguments.get("cost", arguments.get("reward", ())))[-1:] or (0,)
        arguments["transitions"] = checked_entries(gears[0], state_count_of(arguments, gears[0]), *columns)
    return bandit_from_document(arguments, discount, normalize)


def write_npz(bandit: Bandit, path: Path) -> None:
    """Write a model."""
    names = ("transitions", "cost", "resource")
    exact = tuple(name for name in names if as_given(bandit, name) is not getattr(bandit, name))
    arrays = {name: getattr(bandit, name) for name in names if name not in exact}
    if bandit.is_sparse and arrays.pop("transitions", None) is not None:
        arrays |= dict(zip(SPARSE_LISTS, listed_transitions(bandit)[2:6], strict=True))
    with writing(path) as file:
        np.savez(file, header=np.bytes_(dumps(document_of(bandit, exact))), **arrays)


def _arrays(path: Path) -> dict[str, Any]:
    arrays, name = {}, ""
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
            require_size(size, MOST_BINARY_BYTES)
            require_memory(2 * size, "Unpacking it", "Use a sparse model.")
            for name in (name for name in archive.namelist() if name.endswith(".npy")):
                with archive.open(name) as member:
                    array = np.lib.format.read_array(member, allow_pickle=False)
                arrays[name.removesuffix(".npy")] = array.astype(str) if array.dtype.kind == "S" else array
    except ModelError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser share no base class
        if "allow_pickle" in str(error):
            raise ModelError(
                f"{quoted(name)} holds pickled objects, which are never read. Save plain arrays."
            ) from None
        raise ModelError(f"It is not a whole .npz archive ({type(error).__name__}).") from None
    return arrays
