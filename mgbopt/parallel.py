"""Running chunks of work on threads, or on any `concurrent.futures.Executor`."""

import os
import threading
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from typing import Any, TypeVar

from mgbopt.errors import ModelError, WorkerWarning
from mgbopt.inputs import read_whole_number

Result = TypeVar("Result")

_SENT_AHEAD = 128  # chunks: enough to fill a cluster, without a second copy of the whole input


def thread_count(threads: int | None) -> int:
    """The threads asked for, or one for each core that this process may use."""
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
        yield from (function(*chunk) for chunk in chunks)
        return
    pending: deque[tuple[Future[Result], tuple[Any, ...]]] = deque()

    def collect() -> Result:
        future, chunk = pending[0]
        while not future.done():
            wait([future], timeout=0.1)  # without a timeout, Windows would ignore Ctrl-C
        pending.popleft()
        try:
            return future.result()
        except Exception as error:
            if executor is None or isinstance(error, ModelError):
                raise
            message = f"The executor lost a chunk of work ({type(error).__name__}), so it was run in this process."
            warnings.warn(message, WorkerWarning, stacklevel=2)
            return function(*chunk)

    with ExitStack() as stack:
        pool = executor or stack.enter_context(ThreadPoolExecutor(threads))
        stack.callback(lambda: [future.cancel() for future, _ in pending])
        for chunk in chunks:
            pending.append((_submit(pool, function, chunk), chunk))
            if len(pending) > (2 * threads if executor is None else _SENT_AHEAD):
                yield collect()
        while pending:
            yield collect()


def interruptibly(work: Callable[[], Result]) -> Result:
    """Wait for one long library call in a way that Ctrl-C can end. The call itself runs on to its end."""
    future: Future[Result] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


def _submit(pool: Executor, function: Callable[..., Result], chunk: tuple[Any, ...]) -> Future[Result]:
    try:
        return pool.submit(function, *chunk)
    except BrokenExecutor as error:
        failed: Future[Result] = Future()
        failed.set_exception(error)
        return failed
