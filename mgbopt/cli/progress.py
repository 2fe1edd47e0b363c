"""One line on a terminal that shows what a long command is doing, and gives way to anything that is printed."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from contextvars import ContextVar
from typing import Any, TextIO

from mgbopt.support.types import Progress

_QUIET_SECONDS = 0.5  # after the start, or after any output
_REDRAW_SECONDS = 0.1
_BAR = 24  # characters


class _Line:
    """`_Line` is the line of progress. A timer draws it, so seconds go by even in work that reports nothing."""

    def __init__(self, terminal: TextIO) -> None:
        self.title, self.share = "Working", -1.0
        self.lock, self.has_ended = threading.RLock(), threading.Event()
        self._terminal, self._width = terminal, 0
        self._started = self._last_output = time.monotonic()

    def keep_drawing(self) -> None:
        while not self.has_ended.wait(_REDRAW_SECONDS):
            self.draw()

    def draw(self) -> None:
        with self.lock:
            if time.monotonic() - self._last_output > _QUIET_SECONDS and not self.has_ended.is_set():
                bar = f" [{'#' * int(_BAR * self.share):-<{_BAR}}] {self.share:4.0%}" if self.share >= 0 else ""
                text = f"{self.title}{bar} {time.monotonic() - self._started:.0f} s"
                print(f"\r{text:{self._width}}", end="", file=self._terminal, flush=True)
                self._width = max(self._width, len(text))

    def clear(self) -> None:
        with self.lock:
            if self._width:
                print(f"\r{'':{self._width}}\r", end="", file=self._terminal, flush=True)
            self._width, self._last_output = 0, time.monotonic()


class _GivingWay:
    """A stream that clears the line before it writes."""

    def __init__(self, stream: TextIO, line: _Line) -> None:
        self._stream, self._line = stream, line

    def write(self, text: str) -> int:
        with self._line.lock:
            self._line.clear()
            return self._stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


_LINE: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show a line of progress during a whole command, if standard error is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    line = _Line(sys.stderr)
    out: Any = _GivingWay(sys.stdout, line)
    err: Any = _GivingWay(sys.stderr, line)
    token = _LINE.set(line)
    threading.Thread(target=line.keep_drawing, daemon=True).start()
    try:
        with redirect_stdout(out), redirect_stderr(err):
            yield
    finally:
        line.has_ended.set()
        line.clear()
        _LINE.reset(token)


@contextmanager
def progress_bar(title: str) -> Iterator[Progress | None]:
    """Name one part of the work. Gives a callback that fills a bar, or None if there is no line."""
    if (line := _LINE.get()) is None:
        yield None
        return

    def report(done: int, total: int) -> None:
        is_first, line.share = line.share < 0, float(done / max(total, 1))
        if is_first:
            line.draw()

    line.title = title
    try:
        yield report
    finally:
        line.title, line.share = "Working", -1.0
