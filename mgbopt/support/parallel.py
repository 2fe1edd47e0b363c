"""Running chunks of work on threads, or on any `concurrent.futures.Executor`."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from contextvars import copy_context
from dataclasses import dataclass
from typing import Any, TypeVar

from mgbopt.errors import ModelError, WorkerWarning, warn
from mgbopt.support.clock import check_time
from mgbopt.support.numbers import read_whole_number
from mgbopt.support.types import Progress

Result = TypeVar("Result")

_SENT_AHEAD = 128  # chunks: enough to fill a cluster, without a second copy of the whole input
_SECONDS_TO_WAIT = 120.0  # seconds without an answer, after which this process starts on the chunk too
_POLL = 0.1  # seconds: in a wait without a timeout, Windows would ignore Ctrl-C


@dataclass(frozen=True)
class Workers:
    """Where chunks run, and who hears of their progress."""

    threads: int
    executor: Executor | None = None
    progress: Progress | None = None


def thread_count(threads: int | None) -> int:
    """Return the threads asked for, or one for each core that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return read_whole_number(threads, "threads")


def run_chunks(
    function: Callable[..., Result], chunks: Iterable[tuple[Any, ...]], threads: int, executor: Executor | None
) -> Generator[Result, None, None]:
    """Yield `function(*chunk)` in order. Closing the iterator cancels what has not started.

    A chunk that the executor loses is run here instead, with a warning, so the results never depend on it.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise ModelError("executor must be a concurrent.futures.Executor; for Dask, pass client.get_executor().")
    if executor is None and threads == 1:
        for chunk in chunks:
            check_time()
            yield function(*chunk)
        return
    pending: deque[tuple[Future[Result], tuple[Any, ...]]] = deque()
    with ExitStack() as stack:
        pool = _Threads(stack.enter_context(ThreadPoolExecutor(threads))) if executor is None else _Remote(executor)
        stack.callback(lambda: [future.cancel() for future, _ in pending])

        def collect() -> Result:
            future, chunk = pending[0]
            result = pool.result(future, function, chunk)
            pending.popleft()
            return result

        for chunk in chunks:
            check_time()
            pending.append((pool.submit(function, chunk), chunk))
            if len(pending) > (2 * threads if executor is None else _SENT_AHEAD):
                yield collect()
        while pending:
            yield collect()


class _Threads:
    """A pool of this process, which loses nothing."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def submit(self, function: Callable[..., Result], chunk: tuple[Any, ...]) -> Future[Result]:
        return self._executor.submit(function, *chunk)

    def result(self, future: Future[Result], function: Callable[..., Result], chunk: tuple[Any, ...]) -> Result:
        return _awaited(future)


class _Remote(_Threads):
    """A user's executor, which may refuse work, lose it, or never answer."""

    def __init__(self, executor: Executor) -> None:
        super().__init__(executor)
        self._seconds_allowed, self._warned = _SECONDS_TO_WAIT, False
        self._cluster = self._cluster_status()

    def submit(self, function: Callable[..., Result], chunk: tuple[Any, ...]) -> Future[Result]:
        try:
            if self._cluster_status() != self._cluster:
                raise BrokenExecutor
            return super().submit(function, chunk)
        except Exception as error:  # each kind of executor has its own error for being closed
            failed: Future[Result] = Future()
            failed.set_exception(error)
            return failed

    def result(self, future: Future[Result], function: Callable[..., Result], chunk: tuple[Any, ...]) -> Result:
        # Sent twice, because Dask reports an error for a finished chunk whose worker dies before it is fetched.
        for is_last in (False, True):
            if not self._has_answered(future):
                result = function(*chunk)
                if not future.done():  # else the chunk was merely long
                    self._seconds_allowed = 0
                    self._warn("no answer")
                    future.cancel()
                return result
            try:
                return future.result()
            except ModelError:
                raise
            except Exception as error:
                if is_last:
                    self._warn(type(error).__name__)
                else:
                    future = self.submit(function, chunk)
        return function(*chunk)

    def _has_answered(self, future: Future[Result]) -> bool:
        deadline = time.monotonic() + self._seconds_allowed
        while not future.done() and time.monotonic() < deadline and self._cluster_status() == self._cluster:
            check_time()
            wait([future], timeout=_POLL)
        return future.done()

    def _cluster_status(self) -> tuple[object, object]:
        """Return what changes when a Dask cluster closes or restarts, after which its futures may never finish."""
        client = getattr(self._executor, "_client", None)
        return getattr(client, "status", None), getattr(client, "generation", None)

    def _warn(self, cause: str) -> None:
        if not self._warned:
            self._warned = True
            warn(f"The executor lost some work ({cause}), so that was run in this process.", WorkerWarning)


def interruptibly(work: Callable[[], Result], stop: Callable[[], object] | None = None) -> Result:
    """Wait for one long call in a way that Ctrl-C or a time limit can end. Without `stop`, it runs on to its end."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    try:
        threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
        return _awaited(future)
    finally:
        if stop is not None and not future.done():
            stop()
            wait([future], timeout=5 * _POLL)


def _awaited(future: Future[Result]) -> Result:
    while not future.done():
        check_time()
        wait([future], timeout=_POLL)
    return future.result()
