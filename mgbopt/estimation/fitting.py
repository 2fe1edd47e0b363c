"""`estimate`: models from a log."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from itertools import compress
from numbers import Real
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit, marked_as_rewards, ordered_if_possible
from mgbopt.errors import ModelError, warn
from mgbopt.estimation.absorption import Recording, read_recording
from mgbopt.estimation.account import Account, account_of
from mgbopt.estimation.advice import in_words_of_a_log
from mgbopt.estimation.counting import count_transitions
from mgbopt.estimation.pairing import Fate
from mgbopt.estimation.periods import DAYS
from mgbopt.estimation.posterior import Evidence
from mgbopt.estimation.result import Fit
from mgbopt.estimation.structure import read_structure
from mgbopt.estimation.terms import Terms, read_terms
from mgbopt.estimation.terms.amounts import read_amounts
from mgbopt.io.files import LineError, Table, as_source, is_frame, reading
from mgbopt.io.tables import Columns, Dialect, Log, cell_text, parse_labels, read_log
from mgbopt.support.display import counted, listing, literal, quoted
from mgbopt.support.numbers import read_numbers
from mgbopt.support.types import Array, Number, Numbers

_NAMED = 6  # rows in a warning
_FEW_GAPS = 0.05  # of the rows


def estimate(
    log: Table,
    cost: Numbers | Mapping[Any, Any] | Table,
    resource: Numbers | Mapping[Any, Any] | Table | None = None,
    discount: Number = 0.95,
    *,
    states: Any = None,
    gears: Any = None,
    step: float | str | None = None,
    blank: Any = None,
    between: Any = None,
    resets: Any = None,
    absorbing: Any = None,
    dated: bool | None = None,
    known: Any = None,
    absence: float | None = None,
    columns: Columns | None = None,
    encoding: str | None = None,
) -> Fit:
    """Estimate the transitions of all units together, and of each, from what happened to them.

    If actions were chosen on grounds that the states do not record, their effects are biased.

    Args:
        log: a table or a DataFrame with the columns unit, period, state and action, and perhaps group. Its rows may
            be in any order. Periods are numbers or dates.
        cost: a dict by state, of numbers or of dicts by action; `[state]` or `[state][action]`; or a table with the
            columns state and cost or reward, and perhaps action, resource and group.
        resource: a dict by action, `[action]` or `[state][action]`; or a table with the columns action and resource,
            and perhaps group. By default the actions use 0, 1, ...
        discount: β, or 1 for the long-run average.
        states: their labels, in order. By default those of `cost`, or the log's in numeric or alphabetical order.
        gears: the actions' labels, from the least resource up.
        step: "day", "weekday", "week", "month", "quarter" or "year", into which dates fall. Or a period's length, in
            days for dates. By default the commonest gap between a unit's rows.
        blank: the action that an empty cell means.
        between: the action in periods that have no row. Rows that are several periods apart then count too.
        resets: the actions whose outcome does not depend on the state.
        absorbing: the states that are never left, and in which nothing is done.
        dated: True if the log records each entry into those on its own date; False if it is found at the next visit.
            By default the log's gaps tell, and it warns if they cannot.
        known: rows of your own, such as `{("crisis", "none"): {"crisis": 1}}`.
        absence: the most periods that a unit can go without a row, and not have left. By default the log's gaps.
        columns: which title has which role, such as `{"unit": "Patient", "group": "Clinic"}`.
        encoding: as in `load`.

    Returns:
        A `Fit`, with the pooled model as `bandit`, and `fleet(budget)` for the units' own. Printed, it says what
        was dropped, and what is unknown.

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
    if step not in (None, *DAYS) and not (isinstance(step, Real) and 0 < float(step) < math.inf):
        raise ModelError(f"The step is {quoted(step)}. Give a number above 0, or one of {listing(list(DAYS))}.")
    if absence is not None and not (isinstance(absence, Real) and float(absence) >= 0):
        raise ModelError(f"absence is {quoted(absence)}. Give a number of periods, or inf to keep every unit.")
    if dated not in (None, True, False) or (dated and absorbing is None):
        raise ModelError(f"dated is {quoted(dated)}. Give True or False, and name the states with absorbing=.")
    source, dialect = as_source(log), Dialect(encoding, None, columns)
    with in_words_of_a_log(), reading(source):
        rows = read_log(source, dialect)
    group_keys = [cell_text(key) for key in rows.columns["group"].keys] if "group" in rows.columns else []
    first, *others = read_amounts(cost, resource, dialect, group_keys)
    with in_words_of_a_log(), reading(source):
        terms = read_terms(rows, first, states, gears, (blank, between))
        by_group = [terms, *(read_terms(rows, amounts, *terms.labels, (blank, between)) for amounts in others)]
        structure = read_structure(terms.labels, blank, between, resets, absorbing, known)
        counts = count_transitions(rows, terms, structure, step)
        units, groups = (list(rows.columns[role].keys) if role in rows.columns else [] for role in ("project", "group"))
        if not is_frame(source):
            units, groups = parse_labels(units) if isinstance(units[0], str) else units, parse_labels(groups)
        account = account_of(rows, counts, units, terms.labels.gears[0], structure.is_absorbing, absence)
        seen, group_of = counts.table.sum(axis=0), _group_of_each(rows)
        if not seen.any() and not len(counts.spans.start):
            raise ModelError(f"No move counts, with a period of {counts.step.words}. {account.of_rows(' ')}")
    dialect.require_found()
    recording = read_recording(counts, structure, account.is_present, dated)
    structure, spans, filled = recording[:3]
    account = account._replace(is_dated=structure.is_dated if recording.matters else None)
    options: dict[str, Any] = {"discount": discount, "ordered": False, **terms.labels._asdict()}
    with in_words_of_a_log():
        of_groups = _by_group(by_group) if others else None
        pooled_amounts = (terms.cost, terms.resource) if of_groups is None else of_groups[:, group_of].mean(axis=1)
        tables = structure.frequencies(filled.counts), *pooled_amounts
        pooled = ordered_if_possible(Bandit(*tables, controllable=~structure.is_absorbing, **options))
    evidence = Evidence(structure, seen, spans, filled.counts)
    present = tuple(units) if account.is_present.all() else tuple(compress(units, account.is_present))
    pooled = marked_as_rewards(pooled) if terms.is_reward else pooled
    fit = Fit(pooled, present, tuple(groups), group_of, account, evidence, of_groups)
    for message in _doubts(fit, account, evidence, recording):
        warn(message)
    return fit


def _by_group(terms: list[Terms]) -> Array:
    """Return the costs and the resources, each as `[group][state][gear]`."""
    resources = [np.broadcast_to(read_numbers(part.resource, "resource")[0], part.cost.shape) for part in terms]
    return np.array([[part.cost for part in terms], resources])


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


def _doubts_of_absorption(account: Account, evidence: Evidence, recording: Recording) -> Iterator[str]:
    is_end, counts = evidence.structure.is_absorbing, account.counts
    if recording.is_doubtful:
        remedy = "To settle it, pass dated=True or dated=False."
        yield f"{account.of_absorption()} The log does not show that clearly. {remedy}"
    if (counts.fates == Fate.GAP).sum() > _FEW_GAPS * counts.rows and evidence.seen[:, ~is_end][..., is_end].any():
        yield (
            "Rows before a gap were dropped. If absorbing states are recorded even when a visit is missed, that "
            f"overstates their chance. To count the gaps, pass between={literal(account.idle)}."
        )


def _doubts(fit: Fit, account: Account, evidence: Evidence, recording: Recording) -> Iterator[str]:
    counts, structure, filled = account.counts, evidence.structure, recording.filled
    if counts.doubt:
        yield counts.doubt
    if not counts.step.is_plain:
        yield f"A period was taken to be {counts.step.words}. To set it, pass step=."
    if account.needs_warning:
        yield " ".join([account.of_rows(" "), *account.of_units()])
    yield from _doubts_of_absorption(account, evidence, recording)
    if fit.unknown:
        yield (
            f"{fit.unknown_note} The model lets such an action do what the state's others do, so it seems to gain "
            "nothing: units there rank too low or too high, and the indices of other states shift too."
        )
    if scarce := [row for row in fit.scarce if row[2]]:
        rows = "; ".join(f"state {quoted(j)}, action {quoted(a)}: {count}" for j, a, count in scarce[:_NAMED])
        more = f"; and {len(scarce) - _NAMED:,} more" if len(scarce) > _NAMED else ""
        yield f"Some rows rest on few observations ({rows}{more})."
    is_ruled_out = structure.is_given[..., None] & (structure.given == 0)
    if ruled_out := filled.impossible + int(evidence.seen[is_ruled_out].sum()):
        yield f"The log has {counted(ruled_out, 'move')} that the known rows rule out. Those did not count."
    if not evidence.seen.any():
        yield "No two rows are one period apart, so other models may fit as well. To set the period, pass step=."
    if not filled.has_settled:
        yield "The likelihood was still rising when its search stopped: the gaps leave some rows nearly undetermined."
    if not fit.bandit.ordered:
        yield "The resource does not rise from each action to the next, so the models have bounds but no index."
