"""This module reads the rules of `--quota` and `--target`."""

import re
from itertools import chain
from typing import Any

import numpy as np

import mgbopt as mg
from mgbopt.bandit.time.durations import plain_state
from mgbopt.io.tables import Project
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import read_numbers

_QUOTA = re.compile(r"\s*(.+?)\s*(<=|>=|=)\s*(\S+)(?:\s+for\s+(.+))?")
_TARGET = re.compile(r"\s*(.+?)\s*(<=|>=|=)\s*([^\s%]+)\s*(%?)(?:\s+from\s+(\d{1,9}))?(?:\s+for\s+(.+?))?\s*")


def read_quota(rule: str) -> mg.Quota:
    """Return the limit of every period that a rule such as "Beds<=4" means."""
    if (found := _QUOTA.fullmatch(rule)) is None:
        raise mg.ModelError(f"--quota is {quoted(rule)}. Write it like 'Beds<=4', or 'resource>=2 for North,South'.")
    title, relation, amount, names = found.groups()
    use = None if title == "resource" else title
    return mg.Quota(use, **_sides(relation, amount), projects=_listed(names), name=rule)


def read_target(rule: str, projects: list[Project], plain: mg.Fleet) -> mg.Quota:
    """Return the limit on average that a rule such as "poor,failed<=10% from 5 for rural" means, for this fleet."""
    if (found := _TARGET.fullmatch(rule)) is None:
        raise mg.ModelError(f"--target is {quoted(rule)}. Write it like 'poor,failed<=10% from 5 for rural'.")
    labels, relation, text, percent, first, names = found.groups()
    if percent and labels == "resource":
        raise mg.ModelError(f"--target is {quoted(rule)}. Give the resource as an amount, not a share.")
    amount: Any = read_numbers(text, f"The amount of --target {quoted(rule)}")[0]
    amount = amount * plain._members(_listed(names)).sum() / 100 if percent else amount
    if first is not None:
        if int(first) >= (plain.horizon or 0):
            raise mg.ModelError(
                f"--target {quoted(rule)} starts in period {first}, so --periods must be more than that."
            )
        amount = np.where(np.arange(plain.horizon or 0) < int(first), np.inf, amount)
    use = None if labels == "resource" else _counting(_listed(labels) or [], [project.bandit for project in projects])
    return mg.Quota(use, **_sides(relation, amount), projects=_listed(names), name=rule, on_average=True)


def _counting(names: list[str], bandits: list[mg.Bandit]) -> list[Any]:
    """Return, for each bandit, a table with 1 in these states, or in these gears. "gear 2" is surely a gear."""
    distinct = {id(bandit): bandit for bandit in bandits}
    states = {key: list(map(plain_state, bandit.states)) for key, bandit in distinct.items()}
    gears = {key: list(map(str, bandit.gears)) for key, bandit in distinct.items()}
    known_states, known_gears = (list(dict.fromkeys(chain(*table.values()))) for table in (states, gears))
    is_by_state, as_gears = set(names) <= set(known_states), [name.removeprefix("gear ") for name in names]
    if not is_by_state and not set(as_gears) <= set(known_gears):
        raise mg.ModelError(
            f"--target counts {listing(names)}. Give some of the states {listing(known_states)}; some of the gears "
            f"{listing(known_gears)}; or resource."
        )
    tables = {
        key: np.ones(bandit.cost.shape)
        * (np.isin(states[key], names)[:, None] if is_by_state else np.isin(gears[key], as_gears))
        for key, bandit in distinct.items()
    }
    return [tables[id(bandit)] for bandit in bandits]


def _sides(relation: str, amount: Any) -> dict[str, Any]:
    return {"at_least": None if relation == "<=" else amount, "at_most": None if relation == ">=" else amount}


def _listed(names: str | None) -> list[str] | None:
    return None if names is None else [name.strip() for name in names.split(",")]
