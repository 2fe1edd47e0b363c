"""The arguments of a parametric model, from a table or JSON whose cells are expressions."""

import math
import re
from contextlib import suppress
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.io.arrays import constructor_arguments, parse_json
from mgbopt.io.files import LineError, Source, is_frame, line_name, read_text, warn
from mgbopt.io.tables import (
    TABLE_SUFFIXES,
    Dialect,
    Sheet,
    booleans,
    decimal_mark,
    label_spellings,
    parse_infinity,
    parse_labels,
    parse_number,
    plain_numeral,
    read_transitions,
    second_spelling,
)
from mgbopt.proofs.algebra.polynomials import Ratio
from mgbopt.proofs.algebra.region import Region
from mgbopt.proofs.model.entries import Rules, require_size
from mgbopt.support.display import listing, quoted

_NUMERAL = re.compile(r"(?<![\w.,])[.,]?[0-9](?:[0-9.,]*[0-9])?")
_DIGITS_OF_A_FLOAT = 17
_NO_RANGES = 'It gives no ranges. Pass ranges={"p": (0, 1)} in Python, or --range p=0..1 on the command line.'


def read_arguments(source: Source, discount: Any, ranges: Any, dialect: Dialect) -> dict[str, Any]:
    """Return a model's arguments from a file. The given discount and ranges override the file's."""
    if not is_frame(source) and source.suffix.lower() == ".json":
        return _from_json(parse_json(read_text(source, dialect.encoding)), discount, ranges)
    if not is_frame(source) and source.suffix.lower() not in TABLE_SUFFIXES:
        raise ModelError("A model with parameters must be a table, a workbook or .json.")
    if not ranges:
        raise ModelError(_NO_RANGES)
    return _Table(source, read_transitions(source, dialect), Region(ranges)).arguments(discount) | {"ranges": ranges}


def _from_json(document: Any, discount: Any, ranges: Any) -> dict[str, Any]:
    given = constructor_arguments(document, discount)
    if given.pop("normalize") or not given.pop("ordered"):
        raise ModelError("A model with parameters takes neither normalize nor ordered.")
    in_file = document.get("ranges", {})
    if not isinstance(in_file, dict) or not (in_file or ranges):
        raise ModelError(_NO_RANGES)
    given["ranges"] = in_file | {str(name): ends for name, ends in (ranges or {}).items()}
    if hasattr(listed := given["transitions"], "probability"):
        require_size(listed.state_count, listed.gear_count)
        given["transitions"] = np.zeros((listed.gear_count, listed.state_count, listed.state_count), dtype=object)
        given["transitions"][listed.gear, listed.state, listed.next_state] = listed.probability
    if "reward" in given:
        given["cost"] = np.frompyfunc(_negated, 1, 1)(np.array(given.pop("reward"), dtype=object))
    return given


def _negated(reward: Any) -> Any:
    if not isinstance(reward, str):
        return -reward if isinstance(reward, int | float) else reward
    return "inf" if parse_infinity(reward) == -math.inf else f"-({reward})"


class _Table:
    """A sheet with one row a transition. Its cells are read here, so that an error can name the line."""

    def __init__(self, source: Source, sheet: Sheet, region: Region) -> None:
        self._source, self._sheet, self._region = source, sheet, region
        Rules(region).check_region()
        if "project" in sheet.columns and len(set(sheet.keys("project"))) > 1:
            raise ModelError("It holds a fleet. A proof is for one model.")
        if ignored := [*sheet.others, *(title for role, title in sheet.titles.items() if role == "duration")]:
            warn(source, sheet.header_line, f"The columns {listing(ignored)} were ignored.")
        self._keys = {role: list(dict.fromkeys(sheet.keys(role))) for role in ("state", "gear")}
        require_size(*map(len, self._keys.values()))
        for role, keys in self._keys.items():
            if slip := second_spelling(keys):
                message = f"The {role} {quoted(slip[0])} looks like another spelling of {quoted(slip[1])}."
                raise LineError(f"{message} Spell them alike.", sheet.lines[sheet.keys(role).index(slip[0])])
        self._pairs = list(zip(*(map(keys.index, sheet.keys(role)) for role, keys in self._keys.items()), strict=True))
        roles = sheet.columns.keys() & {"probability", "cost", "reward", "resource", "discount"}
        numerals = (x for role in roles for text in sheet.texts(role) for x in _NUMERAL.findall(text))
        self._mark = sheet.dialect.decimal or decimal_mark(numerals, sheet.grid.usual_mark)

    def arguments(self, discount: Any) -> dict[str, Any]:
        shape, role = tuple(map(len, self._keys.values())), "cost" if "cost" in self._sheet.columns else "reward"
        cost, resource = np.full(shape, math.inf, dtype=object), None
        for pair, value in self._agreed(role, self._pairs).items():
            cost[pair] = value if role == "cost" else -value
        if "resource" in self._sheet.columns:
            resource = np.zeros(shape, dtype=object)
            for pair, value in self._agreed("resource", self._pairs).items():
                resource[pair] = value
        listed = np.zeros(shape, dtype=bool)
        listed[tuple(np.transpose(self._pairs))] = True
        order, gears = self._gear_order(listed, resource), parse_labels(self._keys["gear"])
        controllable = self._controllable(listed[:, order])
        Rules(self._region).check_divisors(self._region.size)
        if discount is None and "discount" not in self._sheet.columns:
            raise ModelError("The table gives no discount. Pass discount=... in Python, or --discount to a command.")
        return {
            "transitions": self._transitions()[order],
            "cost": cost[:, order],
            "resource": None if resource is None else resource[:, order],
            "discount": self._agreed("discount", [0] * len(self._pairs))[0] if discount is None else discount,
            "states": parse_labels(self._keys["state"]),
            "gears": [gears[gear] for gear in order],
            "controllable": controllable,
        }

    def _cells(self, role: str) -> list[Any]:
        """Return a column's cells as ratios; None where empty; and floats where infinite."""
        cells, known = [], dict[str, Any]()
        for text, line in zip(self._sheet.texts(role), self._sheet.lines, strict=True):
            try:
                cells.append(known[text] if text in known else known.setdefault(text, self._cell(text, role)))
            except ModelError as error:
                raise LineError(str(error), line) from None
        return cells

    def _cell(self, text: str, role: str) -> Any:
        text, read = text.strip().removeprefix("'"), self._region.reader.read
        if text in ("", "NA") or (role in ("cost", "reward") and parse_infinity(text)):
            return parse_infinity(text)
        is_long = re.fullmatch(r"[+-]?\d+", text) or len(re.sub(r"\D", "", text).strip("0")) > _DIGITS_OF_A_FLOAT
        if re.fullmatch(r"\([\d\s.,()$€£%]*\)", text):
            raise ModelError(f"The {role} {quoted(text)} could be negative or not. Write it without brackets.")
        if not is_long and not re.fullmatch(r"\(.*\)", text):  # brackets group here; they are no accountant's minus
            with suppress(ValueError):
                return read(parse_number(text, self._mark, bool(self._sheet.dialect.decimal)), f"The {role}")
        return read(_NUMERAL.sub(partial(self._plain_numeral, role), text), f"The {role}")

    def _plain_numeral(self, role: str, found: re.Match[str]) -> str:
        """Return a number within an expression with a decimal point, and without marks for thousands."""
        try:
            return plain_numeral(found[0], self._mark, bool(self._sheet.dialect.decimal))
        except ValueError as error:
            raise ModelError(f"In the {role} {quoted(found.string)}, {found[0]} {error}.") from None

    def _agreed(self, role: str, groups: list[Any]) -> dict[Any, Any]:
        found: dict[Any, tuple[Any, int]] = {}
        for group, value, line in zip(groups, self._cells(role), self._sheet.lines, strict=True):
            if value is not None and found.setdefault(group, (value, line))[0] != value:
                other = line_name(found[group][1])
                raise LineError(f"The {role} differs from that on {other}. Give one, whatever the next state.", line)
        for group, line in zip(groups, self._sheet.lines, strict=True):
            if group not in found:
                raise LineError(f"The {role} is empty.", line)
        return {group: value for group, (value, _) in found.items()}

    def _transitions(self) -> Any:
        sheet, states = self._sheet, self._keys["state"]
        positions = label_spellings(parse_labels(states)) | {key: k for k, key in enumerate(states)}
        matrices = np.zeros((len(self._keys["gear"]), len(states), len(states)), dtype=object)
        rows = zip(self._pairs, sheet.keys("next_state"), self._cells("probability"), sheet.lines, strict=True)
        for (state, gear), to, chance, line in rows:
            if to not in positions:
                raise LineError(f"The next state {quoted(to)} is never defined in the state column.", line)
            if chance is None or isinstance(matrices[gear, state, positions[to]], Ratio):
                raise LineError("The probability is empty, or its transition is a duplicate.", line)
            matrices[gear, state, positions[to]] = chance
        return matrices

    def _gear_order(self, listed: Any, resource: Any) -> list[int]:
        """Order the gears by resource in the middle of the region, in a state that has them all; or else by their
        numbers.
        """
        labels, whole = parse_labels(self._keys["gear"]), np.flatnonzero(listed.all(axis=1))
        if resource is not None and len(whole):
            middle = self._region.point([Fraction(1, 2)] * self._region.size)
            Rules(self._region).check_divisors(self._region.size)
            return sorted(range(len(labels)), key=lambda k: self._region.ring.value(resource[whole[0], k], middle))
        if not all(isinstance(label, int) for label in labels):
            raise ModelError(
                "The order of its gears is unclear. Number them, or list each with a resource in one state."
            )
        return sorted(range(len(labels)), key=lambda k: int(str(labels[k])))

    def _controllable(self, listed: Any) -> Any:
        sheet, stated = self._sheet, np.ones(len(listed), dtype=bool)
        if "controllable" in sheet.columns:
            stated[np.array(self._pairs)[booleans(sheet, "controllable") == 0, 0]] = False
        if len(lacking := np.flatnonzero(stated & ~listed.all(axis=1))):
            names = listing([self._keys["state"][k] for k in lacking])
            line = sheet.lines[self._pairs.index(next(p for p in self._pairs if p[0] == lacking[0]))]
            remedy = "If that is meant, give those gears the cost inf, or add a column 'controllable'."
            warn(self._source, line, f"The states {names} lack gears, which were taken as not available. {remedy}")
        return stated
