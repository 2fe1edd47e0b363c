"""A time limit that long work looks at between its steps, without being handed it."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real

from numba.core import event

from mgbopt.errors import ModelError
from mgbopt.support.display import quoted
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Progress

_TICK = 0.1  # seconds between two reports


class OutOfTimeError(Exception):
    """The innermost `time_limit` has passed."""


class Clock(event.Listener):
    """A clock counts the seconds since it was made, less those in which numba compiled. `report` hears of them."""

    def __init__(self, report: Callable[[float], object] | None = None) -> None:
        self._report, self._owner, self._reported = report, threading.get_ident(), -math.inf
        self._started = self._paused = time.monotonic()
        self._compilations, self._lock, self.has_ended = 0, threading.Lock(), False

    def now(self) -> float:
        """Return the seconds so far."""
        with self._lock:
            return (self._paused if self._compilations else time.monotonic()) - self._started

    def tick(self) -> None:
        """Report, if that is due, and only on the thread that made the clock."""
        if self._report and threading.get_ident() == self._owner and time.monotonic() > self._reported + _TICK:
            self._reported = time.monotonic()
            self._report(self.now())

    def on_start(self, _: object) -> None:
        """Stop the clock for a compilation."""
        with self._lock:
            self._paused = self._paused if self._compilations else time.monotonic()
            self._compilations += 1

    def on_end(self, _: object) -> None:
        """Start the clock again after a compilation. One that began before the clock did has not stopped it."""
        with self._lock:
            self._started += (time.monotonic() - self._paused) * (self._compilations == 1)
            self._compilations = max(self._compilations - 1, 0)


_LIMIT: ContextVar[tuple[Clock, float] | None] = ContextVar("limit", default=None)


@contextmanager
def keeping_time(report: Callable[[float], object] | None = None) -> Iterator[Clock]:
    """Run a clock, as yet without a limit."""
    clock = Clock(report)
    token = _LIMIT.set((clock, math.inf))
    try:
        with event.install_listener("numba:compiler_lock", clock):
            yield clock
    finally:
        clock.has_ended = True  # for work on other threads that is no longer waited for
        _LIMIT.reset(token)


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Leave the block after so many seconds, or at the end of the limit around it. It needs `keeping_time`."""
    clock, end = _running()
    token = _LIMIT.set((clock, min(end, clock.now() + seconds)))
    try:
        yield
    except OutOfTimeError:
        pass
    finally:
        _LIMIT.reset(token)


@contextmanager
def effort_of(seconds: float, progress: Progress | None) -> Iterator[None]:
    """Check a user's `effort`, and run a clock that reports how much of it has passed."""
    if isinstance(seconds, bool) or not isinstance(seconds, Real) or not 0 < seconds < math.inf:
        raise ModelError(f"effort is {quoted(seconds)}. Give a number of seconds above 0.")
    meter = Meter(progress, 100)
    with keeping_time(lambda now: meter.reach_share(now / seconds)):
        yield
    meter.finish()


def elapsed() -> float:
    """Return the running clock's seconds. It needs `keeping_time`."""
    return _running()[0].now()


def seconds_left() -> float:
    """Return the seconds until the time limit; infinite without one."""
    limit = _LIMIT.get()
    return math.inf if limit is None else limit[1] - limit[0].now()


def check_time() -> None:
    """Let a running clock report. Raises `OutOfTimeError` past the limit."""
    if (limit := _LIMIT.get()) is not None:
        limit[0].tick()
        if seconds_left() <= 0 or limit[0].has_ended:
            raise OutOfTimeError


def _running() -> tuple[Clock, float]:
    limit = _LIMIT.get()
    assert limit is not None
    return limit
