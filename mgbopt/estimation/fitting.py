"""`estimate`: models from a log."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit, marked_as_rewards, ordered_if_possible
from mgbopt.errors import ModelError, ModelWarning
from mgbopt.estimation.counting import Counts, count_transitions
from mgbopt.estimation.result import Fit
from mgbopt.estimation.shrinkage import pooled_rows
from mgbopt.estimation.terms import read_amounts, read_terms
from mgbopt.io.files import LineError, Table, as_source, is_frame, reading
from mgbopt.io.tables import Columns, Dialect, Log, parse_labels, read_log
from mgbopt.support.display import counted, listing, quoted
from mgbopt.support.types import Array, Number, Numbers

_NAMED = 6  # rows in a warning


def estimate(
    log: Table,
    cost: Numbers | Mapping[Any, Any] | Table,
    resource: Numbers | Mapping[Any, Any] | None = None,
    discount: Number = 0.95,
    *,
    states: Iterable[Hashable] | None = None,
    gears: Iterable[Hashable] | None = None,
    step: float | None = None,
    columns: Columns | None = None,
    encoding: str | None = None,
) -> Fit:
    """Estimate the transitions of all units together, and of each, from what happened to them.

    If actions were chosen on grounds that the states do not record, their effects are biased.

    Args:
        log: a table or a DataFrame with the columns unit, period, state and action, and perhaps group. Its rows may
            be in any order. Periods are numbers or dates, and only rows one period apart make a transition.
        cost: a dict by state, of numbers or of dicts by action; `[state]` or `[state][action]`; or a table with the
            columns state and cost or reward, and perhaps action and resource.
        resource: a dict by action, `[action]` or `[state][action]`. By default the actions use 0, 1, ...
        discount: β, or 1 for the long-run average.
        states: their labels, in order. By default those of `cost`, or the log's in numeric or alphabetical order.
        gears: the actions' labels, from the least resource up.
        step: a period's length, in days for dates; by default the usual gap between a unit's rows.
        columns: which title has which role, such as `{"unit": "Patient", "group": "Clinic"}`.
        encoding: as in `load`.

    Returns:
        A `Fit`, with the pooled model as `bandit`, and `fleet(budget)` for the units' own.

    Example:
        >>> import pandas as pd
        >>> import mgbopt as mg
        >>> unit, period = [k // 50 for k in range(200)], list(range(50)) * 4
        >>> state, action = [0, 0, 1, 1, 0] * 40, [0, 0, 0, 1] * 50
        >>> log = pd.DataFrame({"unit": unit, "period": period, "state": state, "action": action})
        >>> fit = mg.estimate(log, cost=[0, 1])
        >>> print(fit.bandit.transitions[0, 0].round(2))  # from state 0, without action
        [0.66 0.34]
    """
    if step is not None and not (isinstance(step, Real) and 0 < step < math.inf):
        raise ModelError(f"The step is {quoted(step)}. Give a number above 0.")
    source, dialect = as_source(log), Dialect(encoding, None, columns)
    amounts = read_amounts(cost, resource, dialect)
    with reading(source):
        rows = read_log(source, dialect)
        terms = read_terms(rows, amounts, states, gears)
        counts = count_transitions(rows, terms.states, terms.gears, (len(terms.cost), len(terms.cost.T)), step)
        if not counts.table.any():
            raise ModelError(f"No unit has two rows a period ({counts.step.words}) apart, with their states.")
        units, groups = (
            [] if role not in rows.columns else list(rows.columns[role].keys) for role in ("project", "group")
        )
        group_of = _group_of_each(rows)
    dialect.require_found()
    if not is_frame(source):
        units, groups = parse_labels(units) if isinstance(units[0], str) else units, parse_labels(groups)
    if (counts.last < 0).any():
        units, group_of, counts = _without_unseen(units, group_of, counts)
    transitions = pooled_rows(counts.table.sum(axis=0))
    pooled = ordered_if_possible(
        Bandit(transitions, terms.cost, terms.resource, discount=discount, ordered=False, **terms.labels._asdict())
    )
    fit = Fit(marked_as_rewards(pooled) if terms.is_reward else pooled, tuple(units), tuple(groups), group_of, counts)
    _warn_of_doubts(fit, counts, step is None)
    return fit


def _group_of_each(log: Log) -> Array:
    unit, group = log.columns["project"], log.columns.get("group")
    found = np.full(len(unit.keys), 0 if group is None else -1)
    if group is not None:
        filled = np.flatnonzero((group.codes >= 0) & (unit.codes >= 0))
        found[unit.codes[filled[::-1]]] = group.codes[filled[::-1]]
        if len(moved := filled[found[unit.codes[filled]] != group.codes[filled]]):
            raise LineError(
                f"Unit {quoted(unit.keys[unit.codes[moved[0]]])} is in two groups. Give it one.", log.lines[moved[0]]
            )
        if (found < 0).any():
            raise ModelError(f"Unit {quoted(unit.keys[int(found.argmin())])} has no group. Give it one.")
    return found


def _without_unseen(units: list[Any], group_of: Array, counts: Counts) -> tuple[list[Any], Array, Counts]:
    seen = np.flatnonzero(counts.last >= 0)
    unseen = listing([units[k] for k in np.flatnonzero(counts.last < 0)])
    warnings.warn(f"The units {unseen} never have a state, and were left out.", ModelWarning, stacklevel=3)
    kept = counts._replace(table=counts.table[seen], last=counts.last[seen], is_stale=counts.is_stale[seen])
    return [units[k] for k in seen], group_of[seen], kept


def _warn_of_doubts(fit: Fit, counts: Counts, guessed_step: bool) -> None:
    messages, scarce = [], fit.scarce
    if counts.step.irregular or (guessed_step and counts.step.words not in ("1", "1 day", "7 days", "1 month")):
        rest = f", and {counted(counts.step.irregular, 'gap')} that fit no whole number of them did not count"
        messages.append(
            f"A period was taken to be {counts.step.words}{rest * bool(counts.step.irregular)}. To set it, pass step=."
        )
    if scarce:
        rows = "; ".join(
            f"state {quoted(state)}, action {quoted(gear)}: {count}" for state, gear, count in scarce[:_NAMED]
        )
        more = f"; and {len(scarce) - _NAMED:,} more" * (len(scarce) > _NAMED)
        rule = " An action that was never seen in a state acts like the others there, and a state never left stays."
        messages.append(f"Some rows rest on few observations, or none ({rows}{more}).{rule * (scarce[0][2] == 0)}")
    if not fit.bandit.ordered:
        messages.append(
            "The resource does not rise from each action to the next, so the models have bounds but no index."
        )
    for message in messages:
        warnings.warn(message, ModelWarning, stacklevel=3)
