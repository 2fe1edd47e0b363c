"""What was done with a log's rows and units."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgbopt.estimation.counting import Counts
from mgbopt.estimation.pairing import LONGEST, Fate
from mgbopt.io.tables import Log
from mgbopt.support.display import counted, listing, literal
from mgbopt.support.types import Array

_REASONS = {
    Fate.BLANK: "the action is blank",
    Fate.GAP: "a gap follows, whose actions are unknown",
    Fate.LONG_GAP: f"a gap of over {LONGEST:,} periods follows",
    Fate.IRREGULAR: "the next row is no whole number of periods later",
    Fate.SECOND: "an earlier row has that period",
    Fate.NO_STATE: "the state is blank",
}
_REMEDIES = {
    Fate.BLANK: "if that means {idle}, pass blank={idle}",
    Fate.GAP: "if they are {idle}, pass between={idle}",
    Fate.IRREGULAR: "to set the period, pass step=",
    Fate.SECOND: "a period has its first state, and its highest action",
}
_USUAL_LOSS = 0.25  # the share of the rows that gaps may cost without a warning


class Account(NamedTuple):
    """`Account` is the account of a log.

    `lines`, `owners` and `periods` describe the dropped rows; the rest mask `units`.
    """

    counts: Counts
    units: Sequence[Hashable]
    idle: Hashable
    lines: Array
    owners: Array
    periods: Array
    has_left: Array
    is_absorbed: Array
    is_dated: bool | None = None  # whether absorption has its own dates; None where that makes no difference

    @property
    def is_present(self) -> Array:
        """The units that a fleet has."""
        return (self.counts.last >= 0) & ~self.has_left

    @property
    def has_work(self) -> Array:
        """The units in a fleet that were acted on when, or after, their state was last seen."""
        worked = False if self.counts.after is None else (self.counts.after > 0).any(axis=1)
        return self.is_present & ~self.is_absorbed & worked

    def of_absorption(self) -> str:
        """Return a sentence on how entries into absorbing states were taken to be recorded."""
        when = "on its own date" if self.is_dated else "at the next visit, so that it may have happened earlier"
        return f"An absorbing state was taken to be recorded {when}."

    def frame(self) -> Any:
        """Return the dropped rows and units as the DataFrame `Fit.dropped`."""
        import pandas as pd

        absent = np.flatnonzero(~self.is_present)
        reasons = np.array([_REASONS.get(fate, "") for fate in Fate], dtype=object)
        why = np.where(self.is_absorbed, "the unit is in an absorbing state", "the unit has left")
        why = np.where(self.counts.last < 0, "the unit never has a state", why)[absent]
        nothing, names = np.full(len(absent), None), np.fromiter(self.units, object, len(self.units))
        columns = {
            "line": pd.array(np.append(self.lines, nothing), dtype="Int64"),
            "unit": names[np.append(self.owners, absent)],
            "period": np.append(self.periods, nothing),
            "reason": np.append(reasons[self.counts.fates], why),
        }
        return pd.DataFrame(columns)

    def of_rows(self, before: str = "\n  ") -> str:
        """Say how many rows were read, used and dropped, with this text before each reason."""
        rows, fates = self.counts.rows, np.bincount(self.counts.fates, minlength=len(Fate))
        remedies = {fate: f" ({text.format(idle=literal(self.idle))})" for fate, text in _REMEDIES.items()}
        lines = [f"{before}{fates[k]:,} where {why}{remedies.get(k, '')}" for k, why in _REASONS.items() if fates[k]]
        totals = f"Rows: {rows:,} read, {rows - fates.sum():,} used, {fates.sum():,} dropped"
        return f"{totals}{':' if lines else ''}{';'.join(lines)}."

    def of_units(self) -> list[str]:
        """Return a sentence for each reason why some units are left out, or are not listed as last seen."""
        gone = self.has_left & ~self.is_absorbed
        least = self.counts.ages[gone, 1].min(initial=np.inf)
        away = f"with no row for {least:,.0f} or more periods (to keep them, pass absence=)"
        return self._named({f"Left out, {away}": gone, "Left out, with no state": self.counts.last < 0})

    @property
    def needs_warning(self) -> bool:
        """Whether more was dropped than a few gaps."""
        fates = self.counts.fates
        return bool((fates != Fate.GAP).any() or len(fates) > _USUAL_LOSS * self.counts.rows or self.of_units())

    def __str__(self) -> str:
        is_stale = self.is_present & ~self.is_absorbed & (self.counts.ages[:, 0] >= 1)
        others = {
            "Not served, in an absorbing state": self.is_absorbed,
            "Listed in their likeliest state today, as they were not seen in the last period": is_stale
            & ~self.has_work,
            "Listed in their likeliest state today, as work was done since they were last seen": self.has_work,
        }
        absorption = [] if self.is_dated is None else [self.of_absorption()]
        return "\n".join([self.of_rows(), *self.of_units(), *absorption, *self._named(others)])

    def _named(self, masks: dict[str, Array]) -> list[str]:
        names = {words: [self.units[k] for k in np.flatnonzero(mask).tolist()] for words, mask in masks.items()}
        return [
            f"{words}: {counted(len(units), 'unit')}, {listing(units, 5)}." for words, units in names.items() if units
        ]


def account_of(
    log: Log, counts: Counts, units: Sequence[Hashable], idle: Hashable, is_absorbing: Array, absence: float | None
) -> Account:
    """Return a log's account.

    A unit has left if it has had no row for over `absence` periods, or the log's usual gaps.
    """
    rows, period, lines = counts.dropped, log.columns["period"], log.lines
    lines = rows + lines.start if isinstance(lines, range) else np.asarray(lines)[rows]
    periods = np.asarray(period.keys, dtype=object)[period.codes[rows]] if len(rows) else np.empty(0, dtype=object)
    has_left = (counts.last >= 0) & (counts.ages[:, 1] > (max(counts.longest_gap, 1) if absence is None else absence))
    is_absorbed = (counts.last >= 0) & is_absorbing[counts.last]
    return Account(counts, units, idle, lines, log.columns["project"].codes[rows], periods, has_left, is_absorbed)
