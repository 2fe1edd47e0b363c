"""`verify`: check an index against the LP at every price.

An index claims which gears are optimal on which intervals of prices. HiGHS finds an optimal basis at one price,
and its reduced costs, confirmed on the true matrix, give the whole interval on which that stays optimal. About one
solve for each breakpoint therefore covers every price.
"""

import math
from dataclasses import dataclass

import numpy as np

from mgbopt.bandit.model import Bandit, require_bandit, require_order, transition_count
from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import SolverError
from mgbopt.index.compute import compute_index
from mgbopt.index.result import IndexResult
from mgbopt.support.numbers import read_whole_number, require_share
from mgbopt.support.types import Array, Numbers, Progress
from mgbopt.verification.claims import Claims, Fault, claims_of_result, claims_of_table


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
    """

    passed: bool
    complete: bool
    reason: str
    prices_checked: int = 0
    state: int | None = None
    gear: int | None = None
    price: float | None = None
    result: IndexResult | None = None

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        return f"Verification(passed={self.passed}, complete={self.complete}: {self.reason})"


def verify(
    bandit: Bandit,
    values: IndexResult | Numbers | None = None,
    *,
    sample: int | None = None,
    tolerance: float = 1e-7,
    progress: Progress | None = None,
) -> Verification:
    """Check an index with Pyomo and HiGHS, in every state, however rarely it is visited.

    Args:
        bandit: the model.
        values: an (N, A) table of your own, or an `IndexResult`; by default, `compute_index(bandit)`.
        sample: check only so many breakpoints, evenly spread, and the two ends.
        tolerance: the error that an entry may have, as a share of itself. Raise it for a rounded table.
        progress: called with (done, total) after each price.
    """
    from mgbopt.lp.occupancy import require_coefficients
    from mgbopt.lp.optimiser import Optimiser
    from mgbopt.verification.checker import Checker

    require_bandit(bandit)
    require_order(bandit)
    sample = None if sample is None else read_whole_number(sample, "sample")
    require_share(tolerance, "The tolerance", "1e-5")
    require_coefficients(transition_count(bandit))
    values = compute_index(bandit) if values is None else values
    result = values if isinstance(values, IndexResult) else None
    if result is not None and result.verdict == Verdict.UNDECIDED:
        return Verification(False, False, f"There is nothing to check. {result.reason}", result=result)
    claims = claims_of_table(bandit, values) if result is None else claims_of_result(bandit, result)
    if isinstance(claims, Fault):
        return Verification(False, True, claims.reason, 0, *claims[1:], result)

    complete = sample is None or sample >= len(claims.prices)
    prices, ranges = (claims.prices, [(-math.inf, math.inf)]) if sample is None or complete else _sample(claims, sample)
    optimiser, checked = Optimiser(bandit, len(prices) + 2 * len(ranges)), 0

    def first_fault() -> Fault | None:
        nonlocal checked
        checker = Checker(optimiser, claims, tolerance)
        for outcome in (outcome for low, high in ranges for outcome in checker.check(low, high)):
            if isinstance(outcome, Fault):
                return outcome
            checked = max(checked, 1 + int(np.searchsorted(prices, outcome, "right")) + (outcome == math.inf))
            if progress is not None:
                progress(checked, len(prices) + 2)
        return None

    try:
        fault = optimiser.with_enough_digits(first_fault)
    except SolverError as error:
        return Verification(False, False, f"The LP could not check the index. {error}", checked, result=result)
    if fault is not None:
        return Verification(False, complete, fault.reason, checked, *fault[1:], result)
    scope = "at every price" if complete else f"at a sample of {len(prices):,} of {len(claims.prices):,} breakpoints"
    confirmed = ", and confirms the witness" if claims.witness is not None else ""
    reason = f"The LP agrees in every state {scope}{confirmed}."
    if optimiser.took_ties and not optimiser.is_wide:
        reason += " In a model this large, differences at the level of rounding count as ties."
    return Verification(True, complete, reason, checked, result=result)


def _sample(claims: Claims, size: int) -> tuple[Array, list[tuple[float, float]]]:
    """Some breakpoints, and ranges of prices around them, the two ends and the witness."""
    prices = claims.prices
    chosen = np.unique(np.linspace(0, len(prices) - 1, size).round().astype(int))
    middles = [-math.inf, *(prices[:-1] / 2 + prices[1:] / 2).tolist(), math.inf]
    witnessed = np.searchsorted(middles, claims.witness.prices if claims.witness else []) - 1
    around = sorted({0, len(prices) - 1, *chosen.tolist(), *witnessed})
    return prices[chosen], [(middles[k], middles[k + 1]) for k in around]
