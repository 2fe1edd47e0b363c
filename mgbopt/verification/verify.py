"""`verify`: check an index against the LP at every price.

An index claims which gears are optimal on which intervals of prices. A certificate confirms most of that at once, from
the residuals of the claimed policies. Around every other breakpoint, and some of the confirmed ones, the LP's own
bases are found, with HiGHS at a number of prices. Only those bases can name a fault.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mgbopt.bandit.arguments import read_lowest_price
from mgbopt.bandit.model import Bandit, require_bandit, require_order, transition_count
from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import SolverError
from mgbopt.index.compute import compute_index
from mgbopt.index.result import IndexResult
from mgbopt.support.display import counted
from mgbopt.support.numbers import read_whole_number, require_share
from mgbopt.support.reporting import Meter
from mgbopt.support.types import Array, Number, Numbers, Progress
from mgbopt.verification.claims import Fault, claims_of_result, claims_of_table, read_chosen, read_table


@dataclass(frozen=True, repr=False)
class Verification:
    """What the LP makes of an index.

    Attributes:
        passed: the LP agreed at every price checked.
        complete: every price was covered, and nothing was left unchecked.
        reason: one sentence; a failure names the state, gear and price.
        prices_checked: how many of the index's breakpoints, and of the two ends, were reached.
        state: where the check failed, as a position.
        gear: the gear that was wrongly claimed to be optimal there.
        price: the price of the failure.
        result: the `IndexResult` that was checked, unless the user gave a table.
        solves: at how many prices HiGHS solved the Pyomo model.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> check = mg.verify(machine, lambda state, gear: 1.0)
        >>> check.passed, check.complete
        (False, True)
    """

    passed: bool
    complete: bool
    reason: str
    prices_checked: int = 0
    state: int | None = None
    gear: int | None = None
    price: float | None = None
    result: IndexResult | None = None
    solves: int = 0

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"Verification(passed={self.passed}, complete={self.complete}: {self.reason})"


def verify(
    bandit: Bandit,
    values: IndexResult | Numbers | Callable[[Any, Any], Number] | None = None,
    *,
    lowest_price: Number | None = None,
    states: Iterable[Hashable] | None = None,
    sample: int | None = None,
    tolerance: float = 1e-7,
    progress: Progress | None = None,
) -> Verification:
    """Check an index with Pyomo and HiGHS, in every state, however rarely it is visited.

    Args:
        bandit: the model.
        values: an (N, A) table of your own, a function of a state's and a gear's labels, or an `IndexResult`; by
            default, `compute_index(bandit)`.
        lowest_price: check only the prices above this one. An `IndexResult` is checked from its own, if that is higher.
        states: check only these, by position or label; such as those far from a truncation.
        sample: check only so many breakpoints, evenly spread, and the two ends.
        tolerance: the error that an entry may have, as a share of itself. Raise it for a rounded table.
        progress: called with (done, total) after each price.

    Returns:
        A `Verification`: whether it `passed`, the `reason` in a sentence, and where it failed.

    Example:
        >>> import mgbopt as mg
        >>> ages = mg.models.status_updates(cap=30)
        >>> mg.verify(ages, lambda age, gear: age * (age + 1) / 2, states=["1", "2", "3"]).passed
        True
    """
    from mgbopt.lp.occupancy import require_coefficients
    from mgbopt.verification.search import FaultSearch

    require_bandit(bandit)
    require_order(bandit)
    sample = None if sample is None else read_whole_number(sample, "sample")
    require_share(tolerance, "The tolerance", "1e-5")
    require_coefficients(transition_count(bandit))
    if values is None:
        meter = Meter(progress)
        values, progress = compute_index(bandit, lowest_price=lowest_price, progress=meter.part(0, 2)), meter.part(1, 2)
    result = values if isinstance(values, IndexResult) else None
    if result is not None and result.verdict == Verdict.UNDECIDED:
        return Verification(False, False, f"There is nothing to check. {result.reason}", result=result)
    chosen, lowest = read_chosen(bandit, states), float(read_lowest_price(lowest_price))
    lowest = lowest if result is None else max(lowest, result.lowest_price)
    table = read_table(bandit, values if result is None else result.values, chosen)
    table = table.clip(lowest)
    claims = claims_of_table(bandit, table, chosen) if result is None else claims_of_result(bandit, result, chosen)
    if isinstance(claims, Fault):
        return Verification(False, True, claims.reason, 0, *claims[1:], result)

    claims = claims.above(lowest)
    complete = sample is None or sample >= len(claims.prices)
    search = FaultSearch(bandit, claims, tolerance, None if complete else sample, progress)
    try:
        fault = search.first_fault()
    except SolverError as error:
        reason = f"The LP could not check the index. {error}"
        return Verification(False, False, reason, search.meter.done, result=result, solves=search.solves)
    if fault is not None:
        hint = "" if result is not None else _hint_of_rounding(bandit, table, chosen, tolerance, lowest)
        return Verification(False, complete, fault.reason + hint, search.meter.done, *fault[1:], result, search.solves)
    scope = (
        "at every price"
        if complete
        else f"at a sample of {search.meter.total - 2:,} of {len(claims.prices):,} breakpoints"
    )
    scope += "" if lowest == -math.inf else f" from {lowest:.8g} up"
    confirmed = ", and confirms the witness" if claims.witness is not None else ""
    where = "every state" if chosen.all() else f"the {counted(int(chosen.sum()), 'state')} chosen"
    reason = f"The LP agrees in {where} {scope}{confirmed}. HiGHS solved it at {counted(search.solves, 'price')}."
    if result is not None and result.path is None:
        reason = "The LP confirms the witness, which is all that this result claims."
    if search.took_ties:
        reason += " In a model this large, differences at the level of rounding count as ties."
    is_whole = complete and bool(chosen.all())
    return Verification(True, is_whole, reason, search.meter.done, result=result, solves=search.solves)


def _hint_of_rounding(bandit: Bandit, table: Array, chosen: Array, tolerance: float, lowest_price: float) -> str:
    """Return a sentence, if every entry is the index to its last decimal, or to four digits."""
    from mgbopt.lp.optimiser import own_prices

    exact = compute_index(bandit, lowest_price=lowest_price).values
    exists = np.arange(table.shape[1]) < bandit.top_policy[:, None]
    states, columns = np.nonzero(chosen[:, None] & exists & (table != exact))
    given, errors = table[states, columns], np.abs(table[states, columns] - exact[states, columns])
    if not len(given) or not np.isfinite(errors).all():
        return ""
    decimals = sum(given.round(digits) != given for digits in range(16))
    needed = 10.0 ** math.ceil(math.log10(2 * (errors / (np.abs(given) + own_prices(bandit)[states])).max()))
    if not ((errors <= 0.501 * 10.0**-decimals) | (errors <= 1e-4 * np.abs(given))).all() or not tolerance < needed < 1:
        return ""
    return f" Rounding explains that: for values with so few digits, pass tolerance={needed:g}."
