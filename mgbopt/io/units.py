"""This module reads, from a table of states, who the units are: their own names, their models and their groups."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.io.files import LineError, Source, reading
from mgbopt.io.fleet_files import STATE_COLUMNS
from mgbopt.io.tables import Dialect, Project, keys_of, label_spellings, parse_labels, read_sheet
from mgbopt.support.display import listing, quoted
from mgbopt.support.types import Array


class Units(NamedTuple):
    """A fleet's projects; the positions of each group's; and words that say where those came from."""

    projects: list[Project]
    groups: dict[str, Array]
    words: list[str]


def read_units(source: Source, models: list[Project], dialect: Dialect, has_counts: bool) -> Units:
    """Return a project for each row, if a column has names that are not the models'; else the models as they are.

    With several models, another column says which each unit has. A column `group`, or else that one, has the groups.
    """
    with reading(source):
        sheet = read_sheet(source, dialect, STATE_COLUMNS | {"group": ()}, ("state",))
        claimed = {sheet.titles[role]: sheet.columns[role] for role in ("project", "group") if role in sheet.columns}
        columns = {title: keys_of(cells) for title, cells in (claimed | sheet.others).items()}
        known, count = label_spellings([model.name for model in models]), len(sheet.lines)
        of_model = next((title for title, keys in columns.items() if known.keys() >= set(keys)), None)
        chosen = [known[key] for key in columns[of_model]] if of_model else [0] * count
        is_whole = Counter(chosen) == {k: model.copies for k, model in enumerate(models) if model.copies}
        of_group = sheet.titles.get("group", of_model)
        if of_model and is_whole and of_model == sheet.titles.get("project", of_model):
            keys = [columns[of_group][row] for row in np.argsort(chosen, kind="stable")] if of_group else []
            return Units(models, {}, []) if of_group == of_model else _grouped(models, keys, of_group)
        others = {title: keys for title, keys in columns.items() if title != of_model}
        titles = [title for title, keys in others.items() if len(set(keys) - {""}) == count]
        names_alone = [columns[title] for title in titles if title != of_group]
        is_unnamed = not any(_names_copies(keys, known) or known.keys() & set(keys) for keys in names_alone)
        if names_alone and is_unnamed and of_group and of_model is None and len(models) > 1:
            _require_known(columns[of_group], known, sheet.lines.tolist())
        lacks_model = of_model is None and len(models) > 1
        if not titles or lacks_model or any(_names_copies(k, known) for k in others.values()):
            return Units(models, {}, [])
        if has_counts and not is_whole:
            rows, counts = np.bincount(chosen, minlength=len(models)).tolist(), [model.copies for model in models]
            raise ModelError(f"Its rows for each model number {listing(rows)}, but the counts are {listing(counts)}.")
        names = parse_labels(columns[titles[0]])
        projects = [models[k]._replace(name=name, copies=1) for k, name in zip(chosen, names, strict=True)]
        units = _grouped(projects, columns[of_group], of_group) if of_group else Units(projects, {}, [])
        return units._replace(words=[f"a unit for each row, named by the column {quoted(titles[0])}", *units.words])


def _require_known(groups: Sequence[str], known: dict[str, int], lines: Sequence[int]) -> None:
    """Name a misspelt group, in a column whose other cells are the models' names."""
    unknown = [(key, line) for key, line in zip(groups, lines, strict=True) if key not in known]
    if len(unknown) < len(groups):
        names = listing(sorted(set(groups) & known.keys()))
        raise LineError(f"The group {quoted(unknown[0][0])} has no model. Others are {names}.", unknown[0][1])


def _names_copies(keys: Sequence[str], known: dict[str, int]) -> bool:
    return any(key.rpartition("#")[0] in known for key in keys)


def _grouped(projects: list[Project], keys: Sequence[str], title: str | None) -> Units:
    members = defaultdict(list)
    for position, key in enumerate(keys):
        members[key or "no group"].append(position)
    groups = {key: np.array(positions) for key, positions in members.items()}
    return Units(projects, groups, [f"groups from the column {quoted(title)}"])
