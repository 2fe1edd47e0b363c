"""What a command costs before it computes."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.common.measure import Row, at_most, seconds, versus

_BARE = """
import networkx, numba, scipy.linalg

@numba.njit(cache=True)
def double(x):
    return 2 * x

double(1.0)
"""


_README = """
import mgbopt as mg

queue = mg.models.speed_scaled_queue()
mg.compute_index(queue), mg.verify(queue)
fleet = mg.Fleet([queue], budget=10, counts=[8])
mg.dual_bound(fleet), mg.allocate(fleet, [0, 1, 2, 3, 5, 8, 13, 20])
"""


def on_cold_cache(code: str) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "script.py").write_text(code)
        command, environment = [sys.executable, f"{folder}/script.py"], os.environ | {"NUMBA_CACHE_DIR": folder}
        started = time.perf_counter()
        subprocess.check_output(command, env=environment)
        return time.perf_counter() - started


def rows() -> Iterator[Row]:
    ours, bare = on_cold_cache(_README), on_cold_cache(_BARE)
    work = "the README's example on a cold cache: time over bare imports and compiling one line"
    yield at_most(work, ours / bare, 12, versus(ours, bare))
    with tempfile.TemporaryDirectory() as folder:
        script = Path(folder, "bare.py")
        script.write_text(_BARE)
        model = Path(__file__).parent.parent / "data/age.csv"
        commands = [sys.executable, "-m", "mgbopt", "index", str(model)], [sys.executable, str(script)]
        ours, bare = (seconds(partial(subprocess.check_output, command), 7) for command in commands)
    work = "`mgbopt index`, small file: time over bare imports and one cached call"
    yield at_most(work, ours / bare, 1.5, versus(ours, bare))
