"""Living with the machine and with other libraries: caches, limits, exit statuses and HiGHS."""

import ctypes
import errno
import importlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

import mgbopt as mg
from mgbopt import errors
from mgbopt.accelerators import cache as kernel_cache
from mgbopt.support import blocks, memory, parallel, reporting
from mgbopt.support.highs import Program

from samples import ROOT, random_dense

KERNEL = (
    "import numpy as np; from mgbopt.bandit.tolerances import finest as f; print(f(np.eye(2)), len(f.stats.cache_hits))"
)
posix = pytest.mark.skipif(os.name != "posix", reason="needs ulimit")


def python(code, **environment):
    return subprocess.check_output([sys.executable, "-c", code], env=os.environ | environment, text=True).strip()


@posix
def test_a_damaged_or_full_cache_only_costs_a_compilation(tmp_path):
    folder = {"NUMBA_CACHE_DIR": str(tmp_path)}
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    assert [python(code, **folder) for code in (full + KERNEL, KERNEL, KERNEL)] == ["1.0 0", "1.0 0", "1.0 1"]
    [path] = [path for path in tmp_path.rglob("*") if path.is_file()]
    content = path.read_bytes()
    path.write_bytes(content[:2000] + bytes(50) + content[2050:])
    assert [python(KERNEL, **folder) for _ in range(2)] == ["1.0 0", "1.0 1"]


def test_a_kernels_cache_depends_on_every_module_whose_constants_it_may_hold():
    behind = kernel_cache.modules_behind("mgbopt.index.batch.kernels")
    assert {name.rpartition(".")[2] for name in behind} >= {"rules", "tolerances", "steps"}


@posix
def test_the_memory_guard_obeys_ulimit():
    code = (
        "import resource, mgbopt as mg\n"
        "resource.setrlimit(resource.RLIMIT_AS, (3 * 2**30, 3 * 2**30))\n"
        "try: mg.models.random_bandit(8000, 2)\n"
        "except mg.TooLargeError: print('refused')"
    )
    assert python(code) == "refused"


@pytest.mark.parametrize("error", [MemoryError, ZeroDivisionError])
def test_an_unexpected_error_is_not_a_failed_verification(run, monkeypatch, error):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(mg, "verify", fail)
    status, _, err = run("verify", ROOT / "data/age.csv")
    assert (status, "error: " in err) == (3, True)


def test_a_user_can_still_choose_highss_threads():
    for threads in (4, 2):
        assert mg.verify(random_dense(3, 2, 0.9)).passed
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        assert highs.run() == highspy.HighsStatus.kOk
    mg.lp.solve(random_dense(3, 2, 0.9), 0)


def test_ctrl_c_cancels_highs(monkeypatch):
    cancelled = threading.Event()

    def run(self):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        cancelled.wait(60)

    monkeypatch.setattr(highspy.Highs, "run", run)
    monkeypatch.setattr(highspy.Highs, "cancelSolve", lambda self: cancelled.set())
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            mg.lp.solve(random_dense(60, 2, 0.9), 0)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert cancelled.is_set()


@pytest.mark.parametrize("bandit", [random_dense(3, 2, 0.9), mg.models.verdict_example("undecided")])
def test_the_pyomo_models_can_be_pickled(bandit):
    fleet = mg.Fleet([bandit], 1, [3])
    bound, alone = mg.dual_bound(fleet).value, mg.lp.solve(bandit, 0.5).value
    for model, value in (
        (mg.lp.occupancy_model(bandit, 0.5), alone),
        (mg.lp.relaxation_model(fleet), bound),
        (mg.lp.dual_model(fleet), bound),
    ):
        copy = pickle.loads(pickle.dumps(model))
        pyo.SolverFactory("appsi_highs").solve(copy)
        assert pyo.value(copy.objective) == pytest.approx(value)


class Faulty(Executor):
    """Fails so many submissions, and then works; or never answers."""

    def __init__(self, failures=None):
        self.failures = failures

    def submit(self, function, *arguments):
        future = Future()
        if self.failures:
            self.failures -= 1
            future.set_exception(ValueError("too many values to unpack"))
        elif self.failures is not None:
            future.set_result(function(*arguments))
        return future


def test_executors_that_lose_refuse_or_ignore_work(monkeypatch, recwarn):
    monkeypatch.setattr(parallel, "_SECONDS_TO_WAIT", 0.01)
    closed, arrays = ThreadPoolExecutor(1), (np.full((3000, 2, 2, 2), 0.5), np.eye(2))
    closed.shutdown()
    for executor, count in ((Faulty(1), 0), (Faulty(10**6), 1), (Faulty(), 1), (closed, 1)):
        recwarn.clear()
        assert (mg.compute_indices(*arrays, discount=0.9, executor=executor).values == [[1], [-1]]).all()
        assert [warning.category for warning in recwarn] == [mg.WorkerWarning] * count


def test_code_that_changes_under_a_live_process_is_not_cached_as_the_new(tmp_path):
    shutil.copytree(ROOT / "mgbopt", tmp_path / "mgbopt", ignore=shutil.ignore_patterns("__pycache__"))
    source = tmp_path / "mgbopt/bandit/tolerances.py"
    own = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); "
    edit = f"import mgbopt, pathlib; p = pathlib.Path({str(source)!r}); "
    edit += "p.write_bytes(p.read_bytes().replace(b'return least', b'return 2 * least')); "
    assert [python(own + edit + KERNEL), python(own + KERNEL)] == ["1.0 0", "2.0 0"]


def test_threads_leave_no_warning_filter_behind():
    bandit = random_dense(12, 2, 0.9)
    mg.verify(bandit)
    filters = list(warnings.filters)

    def work(_):
        with errors.ignoring(UserWarning):
            time.sleep(0.001)
        return mg.verify(bandit).passed

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(24)))
    assert warnings.filters == filters


@pytest.mark.parametrize(
    ("membership", "folder", "name"),
    [("0::/jobs/7/step\n", "", "memory.max"), ("4:cpu,memory:/jobs/7/step\n0::/\n", "memory", "memory.limit_in_bytes")],
)
def test_the_memory_guard_sees_a_batch_jobs_limit(tmp_path, membership, folder, name):
    (tmp_path / folder / "jobs/7/step").mkdir(parents=True)
    for group, limit in (("", 9000), ("jobs/7", 500), ("jobs/7/step", "max")):
        (tmp_path / folder / group / name).write_text(f"{limit}\n")
    (tmp_path / "cgroup").write_text(membership)
    assert memory.bytes_under_cgroups(tmp_path, tmp_path / "cgroup") == 500
    assert memory.bytes_under_cgroups(tmp_path, tmp_path / "absent") == 9000


@pytest.mark.skipif(sys.byteorder != "little", reason="only there does one integer serve as both")
def test_blas_may_read_its_integers_at_either_width():
    for width in (ctypes.c_int32, ctypes.c_int64):
        whole = blocks._whole(12345)
        assert ctypes.sizeof(whole._obj) >= ctypes.sizeof(width)
        assert ctypes.cast(whole, ctypes.POINTER(width))[0] == 12345


def test_an_interruptible_solver_gains_no_callbacks(monkeypatch):
    monkeypatch.setattr("mgbopt.support.highs._QUICK_WARM", 0)
    program, counts = Program(np.ones((1, 2)), np.ones(2), (0, 1), (1, 1)), []
    for _ in range(4):
        program.solve()
        counts.append(len(program._highs.cbSimplexInterrupt.callbacks))
    assert counts == [0, 1, 1, 1]


@pytest.mark.parametrize(("platform", "status"), [("win32", 141), ("linux", 3)])
def test_a_closed_pipe_as_windows_reports_it(platform, status, run, monkeypatch):
    def closed(*_, **__):
        raise OSError(errno.EINVAL, "Invalid argument")

    app = sys.modules[importlib.import_module("mgbopt.cli").main.__module__]
    monkeypatch.setattr(app, "sys", mock.Mock(wraps=sys, platform=platform, stdout=mock.Mock(), stderr=sys.stderr))
    monkeypatch.setattr(app, "os", mock.Mock())
    monkeypatch.setattr("mgbopt.cli.commands.example.print", closed, raising=False)
    assert run("example")[0] == status


@pytest.mark.parametrize(
    "call",
    [
        lambda: mg.models.machine_maintenance(discount=1 - 1e-12),
        lambda: mg.dual_bound(mg.Fleet([random_dense(4, 3, 0.9).replace(states=range(1, 5))], 2, [2]), [0, 1]),
        lambda: mg.Fleet([random_dense(2, 2, 0.9)] * 2, 2, quotas=[mg.Quota(np.eye(2), at_most=9)]),
        lambda: mg.load(Path("pump.csv")),
    ],
)
def test_a_warning_names_the_users_own_line(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "state,gear,next_state,probability,cost,discount,weight", "a,0,a,1,1,0.9,3", "a,1,a,1,0,0.9,4"
    Path("pump.csv").write_text("\n".join(rows))
    with pytest.warns(mg.ModelWarning) as heard:
        call()
    assert {(warning.filename, warning.lineno) for warning in heard} == {(__file__, call.__code__.co_firstlineno)}


def test_progress_in_parts_never_falls_and_ends_at_its_total():
    heard = []
    meter = reporting.Meter(lambda *report: heard.append(report), 100)
    for place, done in [(0, 2), (0, 1), (1, 0), (2, 3)]:
        meter.part(place, 3)(done, 3)
    assert heard == [(22, 100), (22, 100), (33, 100), (100, 100)]
    guessed = reporting.Meter(None, 100)
    guessed.reach_share(float("inf"))
    assert (guessed.done, guessed.part(0, 2)) == (99, None)
