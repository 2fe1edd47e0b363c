"""A model as a table with one row a transition."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit, as_given, given_transitions, lacks_gears
from mgbopt.io.tables.cells import format_labels, format_number
from mgbopt.io.tables.grids import write_sheet
from mgbopt.io.tables.rows import Project


def write_table(projects: Sequence[Project], path: Path) -> None:
    """Write every number on every row, so that a cut-off file contradicts itself."""
    say_controllable = not all(project.bandit.controllable.all() for project in projects)
    say_ordered = any(lacks_gears(project.bandit) or not project.bandit.ordered for project in projects)
    tables = [_columns(project.bandit, say_controllable, say_ordered) for project in projects]
    if projects[0].name is not None:
        names = format_labels([project.name for project in projects])
        for k, project in enumerate(projects):
            rows = len(tables[k]["state"])
            tables[k] = {"project": [names[k]] * rows, "copies": [format_number(project.copies)] * rows} | tables[k]
    write_sheet(path, list(tables[0]), (row for table in tables for row in zip(*table.values(), strict=True)))


def _columns(bandit: Bandit, say_controllable: bool, say_ordered: bool) -> dict[str, Any]:
    gear, state, next_state, probability = given_transitions(bandit)[2:6]
    if not bandit.controllable.any():  # no state would name the other gears
        gear = np.repeat(np.arange(bandit.n_gears), len(state))
        state, next_state, probability = (np.tile(part, bandit.n_gears) for part in (state, next_state, probability))
    missing = ~bandit.available & bandit.controllable[:, None]
    if missing.any():  # each has one row, of infinite cost
        lacking, lacked = np.nonzero(missing)
        added = lacked, lacking, lacking, np.ones(len(lacking))
        parts = [np.append(*pair) for pair in zip((gear, state, next_state, probability), added, strict=True)]
        gear, state, next_state, probability = (part[np.lexsort(parts[:2])] for part in parts)
    states, gears = (np.array(format_labels(labels), dtype=object) for labels in (bandit.states, bandit.gears))
    columns: dict[str, Any] = {"state": states[state], "gear": gears[gear], "next_state": states[next_state]}
    columns["probability"] = np.array([format_number(p) for p in probability.tolist()], dtype=object)
    for name in ("cost", "resource"):
        columns[name] = np.frompyfunc(format_number, 1, 1)(as_given(bandit, name))[state, gear]
    columns["cost"][missing[state, gear]] = "inf"
    if say_ordered:
        columns["ordered"] = np.full(len(state), "yes" if bandit.ordered else "no")
    if say_controllable:
        columns["controllable"] = np.where(bandit.controllable, "yes", "no")[state]
    columns["discount"] = [format_number(as_given(bandit, "discount"))] * len(state)
    return columns
