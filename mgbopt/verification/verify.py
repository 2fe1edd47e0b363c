"""`verify`: check an index against the LP at every price.

An index claims a policy for each interval between its breakpoints. Reduced costs under one policy are linear
in the price, so a policy that is optimal at both ends of an interval is optimal throughout. One solve at each
breakpoint, and one for each unbounded end, therefore cover every price.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mgbopt.bandit import Bandit, require_bandit, transition_count
from mgbopt.errors import ModelError, SolverError
from mgbopt.index.compute import compute_index
from mgbopt.index.result import IndexResult
from mgbopt.inputs import read_whole_number, require_share
from mgbopt.types import Progress
from mgbopt.verdicts import Verdict
from mgbopt.verification.claims import Fault, claims_of_result, claims_of_table


@dataclass(frozen=True, repr=False)
class Verification:
    """What the LP makes of an index.

    Attributes:
        passed: the LP agreed at every price checked.
        complete: every price was covered, not a sample.
        reason: one sentence; a failure names the state, gear and price.
        prices_checked: how many prices the LP was solved at.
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
    values: Any = None,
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
        tolerance: roughly the relative error that an entry may have. Raise it for a rounded table.
        progress: called with (done, total) after each price.
    """
    from mgbopt.lp.occupancy import require_coefficients
    from mgbopt.verification.checker import Checker

    require_bandit(bandit)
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

    prices = claims.prices
    complete = sample is None or sample >= len(prices)
    if sample is not None and not complete:
        prices = prices[np.unique(np.linspace(0, len(prices) - 1, sample).round().astype(int))]
    checked = 0
    try:
        checker = Checker(bandit, claims, tolerance)
        for checked, fault in enumerate(checker.check_all(prices), 1):
            if fault is not None:
                return Verification(False, complete, fault.reason, checked, *fault[1:], result)
            if progress is not None:
                progress(checked, len(prices) + 2 + 2 * (claims.witness is not None))
    except (ModelError, SolverError) as error:
        return Verification(False, False, f"The LP could not check the index. {error}", checked, result=result)
    scope = "at every price" if complete else f"at a sample of {len(prices):,} of {len(claims.prices):,} breakpoints"
    confirmed = ", and confirms the witness" if claims.witness is not None else ""
    return Verification(True, complete, f"The LP agrees in every state {scope}{confirmed}.", checked, result=result)
