"""What a table's columns are for: the usual titles, and what the user says instead."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from mgbopt.errors import ModelError
from mgbopt.io.files import LineError
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import as_list

Synonyms: TypeAlias = Mapping[str, Sequence[str]]
Columns: TypeAlias = Mapping[str, str | Sequence[str]]

IGNORE = "ignore"
MODEL_COLUMNS = {
    "state": ("from", "fromstate", "statefrom", "currentstate", "source", "origin", "initialstate", "idstatefrom"),
    "gear": ("action", "mode", "idaction"),
    "next_state": ("to", "tostate", "stateto", "next", "newstate", "target", "destination", "idstateto"),
    "probability": ("prob", "p", "pr", "proba", "transitionprobability", "transitionprob"),
    "cost": ("costs", "holdingcost"),
    "reward": ("rewards", "payoff"),
    "resource": ("resources", "resourceuse", "resourceusage", "usage", "consumption"),
    "project": ("arm", "bandit", "projectid", "projectname", "idoutcome"),
    "discount": ("discountfactor",),
    "controllable": (),
    "ordered": (),
    "copies": (),
    "duration": (),
}
_ALIASES = {"action": "gear", "unit": "project", "count": "copies"}
_ROLES = (*MODEL_COLUMNS, "period", "group", "index", IGNORE)


class ClashError(LineError):
    """Several columns have titles for one role."""

    def __init__(self, role: str, titles: list[str], line: int) -> None:
        clash = f"The columns {listing(titles)} all give the {role}."
        super().__init__(f"{clash} Keep one, or {how_to_state(role, titles[0])}.", line)
        self.role, self.titles = role, titles


@dataclass(frozen=True)
class Dialect:
    """What the user states about some tables; None is detected.

    Attributes:
        columns: for a role, the titles that have it.
        uses: the titles of further columns of numbers, for quotas.
        found: the stated titles that some table has had.
    """

    encoding: str | None = None
    decimal: str | None = None
    columns: Columns | None = None
    uses: Sequence[str] = ()
    found: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ModelError(f"The decimal mark is {quoted(self.decimal)}. Give '.' or ','.")
        if self.columns is not None and not isinstance(self.columns, Mapping):
            raise ModelError('columns must say which title has which role, as in columns={"resource": "Minutes"}.')
        if unknown := [role for role in self.columns or () if _ALIASES.get(role, role) not in _ROLES]:
            raise ModelError(f"No column has the role {quoted(unknown[0])}. Choose from {listing(_ROLES, 20)}.")

    def stated(self) -> list[tuple[str, str]]:
        """Return the stated pairs of a role and a title."""
        pairs = [(use_role(title), title) for title in self.uses]
        for role, given in (self.columns or {}).items():
            pairs += [(_ALIASES.get(role, role), str(title)) for title in as_list(given)]
        return pairs

    def require_found(self) -> None:
        """Refuse a stated title that no table had, so that a misspelt one does not pass as if it had been obeyed."""
        if missing := [title for _, title in self.stated() if title not in self.found]:
            raise ModelError(f"No table has a column {listing(missing)}. Check its spelling.")


def use_role(title: str) -> str:
    """Return the role of a quota's column."""
    return f"use {quoted(title)}"


def how_to_state(role: str, title: str) -> str:
    """Return the option that gives a column its role."""
    return f'pass columns={{"{role}": "{quoted(title)[1:-1]}"}}'


def plain_title(title: str) -> str:
    """Return a column's title without case, spacing, punctuation or a bracketed unit."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", title[:200].casefold())


def bracketed(title: str) -> str:
    """Return what a title has in brackets; empty if it has none."""
    found = re.search(r"[(\[](.*)[)\]]", title[:200])
    return found[1].strip() if found else ""


def stated_places(titles: Sequence[str], dialect: Dialect) -> list[tuple[str, str, int]]:
    """Return the role, the stated title and the place of each column that the user has named."""
    found = []
    for role, wanted in dialect.stated():
        places = [k for k, title in enumerate(titles) if title.strip() == wanted.strip()]
        places = places or [k for k, title in enumerate(titles) if plain_title(title) == plain_title(wanted) != ""]
        found += [(role, wanted, place) for place in places]
    return found


def find_roles(titles: Sequence[str], synonyms: Synonyms, line: int, dialect: Dialect) -> dict[str, int]:
    """Return the column of each role. The user's word comes first, then a role's own name, and then its synonyms."""
    stated, plain, found = stated_places(titles, dialect), [plain_title(title) for title in titles], {}
    for role, _, place in stated:
        plain[place] = plain[place] if role.startswith("use ") and plain[place] != "duration" else ""
    for role, others in {**synonyms, **{use_role(title): () for title in dialect.uses}}.items():
        places = list(dict.fromkeys(place for stated_role, _, place in stated if stated_role == role))
        places = places or [k for k, title in enumerate(plain) if title == plain_title(role)]
        places = places or [k for k, title in enumerate(plain) if title in others]
        if role == "probability" and len({bracketed(titles[k]) for k in places} - {""}) == len(places) > 1:
            continue  # a column for each next state, as in Pr(good) and Pr(worn)
        if len(places) > 1:
            raise ClashError(role, [titles[k] for k in places], line)
        if places:
            found[role] = places[0]
    return found
