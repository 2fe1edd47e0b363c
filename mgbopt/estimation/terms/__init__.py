"""What a log does not say: the order of its states and actions, their costs, and their resources."""

import re
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.arguments import by_label
from mgbopt.bandit.validation import Labels
from mgbopt.errors import ModelError, warn
from mgbopt.estimation.terms.amounts import Amounts
from mgbopt.io.files import LineError
from mgbopt.io.tables import (
    Column,
    Log,
    cell_text,
    label_spellings,
    parse_labels,
    second_spelling,
)
from mgbopt.support.display import listing, literal, quoted
from mgbopt.support.numbers import as_array, first_true, read_numbers
from mgbopt.support.types import Array

_OFF_AND_ON = ("no", "yes"), ("false", "true"), ("n", "y"), ("passive", "active"), ("off", "on")


class Terms(NamedTuple):
    """A model's labels and tables; and for each of the log's codes of states and of gears, its position."""

    labels: Labels
    cost: Array
    resource: Array
    is_reward: bool
    states: Array
    gears: Array


def read_terms(log: Log, amounts: Amounts, states: Any, gears: Any, implied: Sequence[Any]) -> Terms:
    """Match the amounts to the log's labels. The `implied` actions may be in no row."""
    cost, resource, is_reward = amounts
    by_state, by_gear = by_label(cost), by_label(resource)
    state_labels = _labels(log.columns["state"], states if states is not None else by_state, "state")
    if states is None and by_state is None and not (_are_numbers(state_labels) or log.columns["state"].order):
        warn(f"The costs were matched to the states in the order {listing(state_labels)}. A dict by state settles it.")
    if gears is None and by_gear is not None:
        gears = sorted(by_gear, key=lambda gear: read_numbers(by_gear[gear], "resource")[0].mean())
    actions = log.columns["gear"]
    keys = list(dict.fromkeys([*actions.keys, *(cell_text(label) for label in implied if label is not None)]))
    gear_labels = _labels(actions._replace(keys=keys), gears, "action")
    if len(gear_labels) < 2:
        remedy = ' If a blank means that nothing was done, pass blank="none".' if actions.codes.min() < 0 else ""
        found = f"only the action {listing(gear_labels)}" if gear_labels else "no action"
        raise ModelError(f"The log has {found}, so there is nothing to choose.{remedy}")
    if gears is None and not (_are_numbers(gear_labels) or actions.order):
        gear_labels = _off_and_on(gear_labels)
    if by_state is not None:
        cost = [_by_gear(line, gear_labels, "cost") for line in _in_order(by_state, state_labels, "cost", "state")]
    if by_gear is not None:
        resource = np.transpose(np.broadcast_arrays(*_in_order(by_gear, gear_labels, "resource", "action")))
    elif resource is None:
        resource = np.arange(len(gear_labels))
        if _are_numbers(gear_labels) and gear_labels != resource.tolist():
            warn(f"The actions {listing(gear_labels)} were taken to use 0, 1, ... of the resource.")
    table = read_numbers(cost, "cost")[0]
    table = np.repeat(table[:, None], len(gear_labels), axis=1) if table.shape == (len(state_labels),) else table
    if table.shape != (len(state_labels), len(gear_labels)):
        raise ModelError(
            f"cost has shape {table.shape}, but the log has the states {listing(state_labels)} and the actions "
            f"{listing(gear_labels)}. Give [state], [state][action], or a dict by state."
        )
    positions = _positions(log, "state", state_labels, "state"), _positions(log, "gear", gear_labels, "action")
    labels = Labels(tuple(state_labels), tuple(gear_labels))
    return Terms(labels, 0 - table if is_reward else table, as_array(resource, "resource"), is_reward, *positions)


def _are_numbers(labels: Sequence[Hashable]) -> bool:
    return all(re.fullmatch(r"-?\d+(\.\d+)?", cell_text(label)) for label in labels)


def _labels(column: Column, given: Any, noun: str) -> list[Hashable]:
    """Return the labels as the user lists them; or else the log's own, in numeric or alphabetical order."""
    if given is not None:
        labels = [label.item() if isinstance(label, np.generic) else label for label in given]
        is_unordered = hasattr(given, "items") and _are_numbers(labels)
        return sorted(labels, key=lambda label: float(str(label))) if is_unordered else labels
    if (slip := second_spelling(column.keys)) is not None:
        raise ModelError(
            f"The {noun} {quoted(slip[0])} looks like another spelling of {quoted(slip[1])}. Spell them alike."
        )
    if column.order:
        return parse_labels(list(dict.fromkeys([*column.order, *column.keys])))
    if not _are_numbers(column.keys):
        return parse_labels(sorted(column.keys))
    return parse_labels(sorted({key.removesuffix(".0") for key in column.keys}, key=float))


def _off_and_on(labels: list[Hashable]) -> list[Hashable]:
    for order in (labels, labels[::-1]):
        if tuple(str(label).lower() for label in order) in _OFF_AND_ON:
            return order
    example = ", ".join(f"{literal(str(label))}: ..." for label in labels[:4])
    raise ModelError(f"The actions have names, so say what each uses: resource={{{example}}}.")


def _positions(log: Log, role: str, labels: list[Hashable], noun: str) -> Array:
    column = log.columns[role]
    spellings = label_spellings(labels) | {cell_text(label): k for k, label in enumerate(labels)}
    spellings = {f"{key}.0": k for key, k in spellings.items()} | spellings
    if (code := first_true(np.array([key not in spellings for key in column.keys], dtype=bool))) is not None:
        message = f"The {noun} {quoted(column.keys[code])} is not among those given, {listing(labels)}."
        raise LineError(f"{message} Correct it, or add it.", log.lines[(column.codes == code).argmax()])
    return np.array([spellings[key] for key in column.keys], dtype=np.int64)


def _in_order(entries: dict[Any, Any], labels: Sequence[Hashable], name: str, noun: str) -> list[Any]:
    spelt = {cell_text(key): value for key, value in entries.items()}
    if missing := [label for label in labels if cell_text(label) not in spelt]:
        raise ModelError(f"No {name} is given for the {noun} {listing(missing)}.")
    return [spelt[cell_text(label)] for label in labels]


def _by_gear(line: Any, gears: Sequence[Hashable], name: str) -> Any:
    entries = by_label(line)
    return _in_order(entries, gears, name, "action") if entries else [line] * len(gears) if np.ndim(line) == 0 else line
