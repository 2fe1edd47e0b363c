"""Planning from today's states; and warning of an index policy that does far worse there than the prices allow."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mgbopt.errors import ModelError, SolverError, warn
from mgbopt.fleet.bounds.relaxation import losses_at, unwarned_bound
from mgbopt.fleet.bounds.result import DualBound
from mgbopt.fleet.model import Fleet, from_period
from mgbopt.fleet.policies.builtin import Lagrangian
from mgbopt.fleet.policies.choice import require_budget
from mgbopt.support.display import listing
from mgbopt.support.types import Array, States

_TIMES_WORSE = 3.0  # than "lagrangian"
_SHARE_OF_WORTH = 0.25  # of the limits at their prices: more than the end of a budget that is left unspent
_SHARE_OF_COST = 0.01


class Outlook(NamedTuple):
    """What a period's gears are planned for: a fleet, the rows in which it starts, and the period of that fleet."""

    fleet: Fleet
    start_rows: Array
    period: int
    is_from_today: bool = False


def outlook_of(
    fleet: Fleet, rows: Array, start: States | None, period: int, may_renumber: bool = True, used: Array | None = None
) -> Outlook:
    """Return the plan's terms for projects that are now in these rows.

    With a horizon and no start, the plan is for the periods that remain, from these rows. A policy that counts the
    periods itself must have the whole fleet, so it gets those rows as its start only in period 0.
    """
    problem = fleet.problem
    if start is not None:
        return Outlook(fleet, problem.start_rows(start), period)
    if problem.criterion.horizon is None or (period and not may_renumber):
        logged = fleet.solved.logged
        return Outlook(fleet, problem.start_rows(None) if logged is None else logged.today, period)
    require_budget(problem, rows, period)
    return Outlook(from_period(fleet, period, used) if period else fleet, rows, 0, True)


def warn_of_past_states(fleet: Fleet, rows: Array) -> None:
    """Warn if a fleet from a log is given the states that were last seen, though work has changed some since."""
    if (logged := fleet.solved.logged) is None or not np.array_equal(rows, logged.last_seen):
        return
    if len(changed := np.flatnonzero(logged.has_work & (logged.today != rows))):
        names = listing([fleet.name(project) for project in changed.tolist()])
        message = f"These are the states that were last seen, but work has since been done on the units {names}."
        warn(f"{message} For a list, give fit.today.")


def is_far_worse(loss: float, least_loss: float, worth: float, bound: DualBound) -> bool:
    """Return whether a loss at the bound's prices is so far above another that the user must hear of it."""
    margin = max(_SHARE_OF_WORTH * worth, _SHARE_OF_COST * abs(bound.value), (_TIMES_WORSE - 1) * least_loss)
    return loss - least_loss > margin


def warn_of_index(name: str, loss: float, least_loss: float, when: str) -> None:
    """Warn that an index policy loses far more than "lagrangian"."""
    warn(
        f'At the bound\'s prices, the gears of "{name}" lose {loss:.3g} {when}, and those of "lagrangian" '
        f"{max(least_loss, 0):.3g}. An index assumes one price for all periods, which suits this fleet badly. "
        'Use the policy "lagrangian" or "lookahead".'
    )


def judge_by_prices(outlook: Outlook, name: str, rows: Array, gears: Array) -> None:
    """Warn if an index policy's gears for a period of a horizon lose far more than those of "lagrangian"."""
    fleet, start_rows, period, _ = outlook
    problem = fleet.problem
    with suppress(ModelError, SolverError):  # the gears do not rest on the bound
        bound = unwarned_bound(fleet.solved, start_rows)
        slack, prices = losses_at(fleet.solved, bound.prices).slack[period], bound.prices[period]
        worth, weight = problem.limits.worth(bound.prices)[period], problem.weights[period]

        def loss_of(chosen: Array) -> float:
            unused = worth.sum() - prices @ problem.use_table[:, rows, chosen].sum(axis=1)
            return float(weight * (slack[rows, chosen].sum() + unused))

        loss, worth = loss_of(gears), weight * np.abs(worth).sum()
        if is_far_worse(loss, 0, worth, bound):
            rule = Lagrangian().prepare(fleet, problem.positions(start_rows))
            least_loss = loss_of(np.asarray(rule(rows - problem.first_row, period)))
            if is_far_worse(loss, least_loss, worth, bound):
                warn_of_index(name, loss, least_loss, "in this period")
