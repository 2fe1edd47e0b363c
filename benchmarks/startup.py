"""What a command costs before it computes."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measure import Row, at_most, seconds, versus

_BARE = """
import networkx, numba, scipy.linalg

@numba.njit(cache=True)
def double(x):
    return 2 * x

double(1.0)
"""


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "bare.py")
        script.write_text(_BARE)
        model = Path(__file__).parent.parent / "data/age.csv"
        commands = [sys.executable, "-m", "mgbopt", "index", str(model)], [sys.executable, str(script)]
        ours, bare = (seconds(partial(subprocess.check_output, command), 7) for command in commands)
    work = "`mgbopt index`, small file: time over bare imports and one cached call"
    yield at_most(work, ours / bare, 1.5, versus(ours, bare))
