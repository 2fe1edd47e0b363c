"""This module reports on work under way: its progress to the caller, and its routes to the logger `mgbopt`."""

import logging

from mgbopt.support.types import Progress

_LOGGER = logging.getLogger("mgbopt")


def log_route(work: str, route: str, outcome: object) -> None:
    """Log at DEBUG what came of one route to an answer, or why it was left."""
    _LOGGER.debug("%s by the route %r: %s", work, route, outcome)


class Meter:
    """A meter tells `progress`, if there is one, how much of the `total` is `done`. That never falls."""

    def __init__(self, progress: Progress | None, total: int = 1000) -> None:
        self._progress, self.total, self.done = progress, total, 0

    def reach(self, done: int) -> None:
        """Report so many steps in all, or more if work that has started again got further before."""
        self.done = max(self.done, min(done, self.total))
        if self._progress is not None:
            self._progress(self.done, self.total)

    def add(self, steps: int) -> None:
        """Report so many further steps."""
        self.reach(self.done + steps)

    def reach_share(self, share: float) -> None:
        """Report a guess at the share that is done, which stays short of the end."""
        self.reach(int(min(max(share, 0) * self.total, self.total - 1)))

    def finish(self) -> None:
        """Report the end."""
        self.reach(self.total)

    def part(self, place: int, parts: int) -> Progress | None:
        """Return the `progress` for one of so many equal pieces of the work."""
        return self._progress and (
            lambda done, total: self.reach(int((place + done / max(total, 1)) / parts * self.total))
        )
