"""What a command costs before it computes."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.measure import Row, at_most, seconds, versus
from benchmarks.released import timed_in_process

_BARE = """
import networkx, numba, scipy.linalg

@numba.njit(cache=True)
def double(x):
    return 2 * x

double(1.0)
"""


_README = """
queue = mg.models.speed_scaled_queue()
mg.compute_index(queue), mg.verify(queue)
fleet = mg.Fleet([queue], budget=10, counts=[8])
mg.dual_bound(fleet), mg.allocate(fleet, [0, 1, 2, 3, 5, 8, 13, 20])
"""


def on_cold_cache(released: bool) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return timed_in_process("", _README, released, NUMBA_CACHE_DIR=cache)


def rows() -> Iterator[Row]:
    ours, theirs = on_cold_cache(False), on_cold_cache(True)
    yield at_most("the README's example on a cold cache: time over release 0.1", ours / theirs, 1, versus(ours, theirs))
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "bare.py")
        script.write_text(_BARE)
        model = Path(__file__).parent.parent / "data/age.csv"
        commands = [sys.executable, "-m", "mgbopt", "index", str(model)], [sys.executable, str(script)]
        ours, bare = (seconds(partial(subprocess.check_output, command), 7) for command in commands)
    work = "`mgbopt index`, small file: time over bare imports and one cached call"
    yield at_most(work, ours / bare, 1.5, versus(ours, bare))
