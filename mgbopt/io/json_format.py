"""Models as JSON: `format`, `version`, and the constructor's arguments by name."""

import difflib
import json
import math
import re
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from mgbopt.bandit import Bandit, as_given, listed_transitions
from mgbopt.display import quoted
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.inputs import Entries, as_array
from mgbopt.io.files import LineError, read_text, writing

FORMAT, VERSION = "mgbopt.bandit", 1
MOST_NESTING = 32

_ARGUMENTS = (
    "transitions",
    "cost",
    "reward",
    "resource",
    "discount",
    "controllable",
    "states",
    "gears",
    "normalize",
)
_SPARSE_KEYS = ("state", "next_state", "probability")
_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def parse_json(text: str) -> Any:
    """JSON without repeated keys, and within the nesting limit."""
    brackets = np.frombuffer(re.sub(r"[^\[\]{}]+", "", _STRING.sub("", text)).encode(), np.uint8)
    if np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1)).max(initial=0) > MOST_NESTING:
        raise TooLargeError(f"It is nested more than {MOST_NESTING} levels deep, the limit.")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        cut = " The file looks cut off." * (error.pos >= len(text.rstrip()) or "Unterminated" in error.msg)
        raise LineError(f"It is not valid JSON: {error.msg} (column {error.colno}).{cut}", error.lineno) from None
    except ModelError:
        raise
    except ValueError:
        raise ModelError("It holds a number with too many digits.") from None


def check_version(document: dict[str, Any]) -> None:
    """Refuse another format, or a version from the future."""
    if document.get("format", FORMAT) != FORMAT:
        raise ModelError(f"Its format is {quoted(document['format'])}, not '{FORMAT}'.")
    version = document.get("version", VERSION)
    if isinstance(version, bool) or version not in (VERSION, str(VERSION)):
        raise ModelError(
            f"It has format version {quoted(version)}, and this mgbopt reads version {VERSION}. Upgrade mgbopt."
        )


def bandit_from_arguments(arguments: dict[str, Any], discount: Any, normalize: bool) -> Bandit:
    """A model from the constructor's arguments by name, as a file holds them."""
    for key in arguments.keys() - {"format", "version", *_ARGUMENTS}:
        for meant in difflib.get_close_matches(key[:100].strip().lower(), _ARGUMENTS, 1, 0.8):
            if meant not in arguments:
                raise ModelError(f"It has the key {quoted(key)}. Did you mean '{meant}'?")
    given = {key: arguments[key] for key in _ARGUMENTS if arguments.get(key) is not None}
    if discount is not None:
        given["discount"] = discount
    if "transitions" not in given or ("cost" in given) == ("reward" in given):
        raise ModelError("It must hold 'transitions', and either 'cost' or 'reward'.")
    if "discount" not in given:
        raise ModelError("It gives no discount. Pass discount=0.95 in Python, or --discount 0.95 to a command.")
    given["normalize"] = normalize or given.get("normalize") is True
    return Bandit(**given) if "cost" in given else Bandit.from_rewards(**given)


def checked_entries(gear_count: int, state_count: int, *columns: Any) -> Entries:
    """Listed transitions (gear, state, next state, probability) whose positions exist and do not repeat."""
    gear, state, next_state, probability = (as_array(column, "transitions") for column in columns)
    if probability.ndim != 1 or any(part.shape != probability.shape for part in (gear, state, next_state)):
        raise ModelError("The lists of its sparse transitions differ in length.")
    for name, part, count in (
        ("gear", gear, gear_count),
        ("state", state, state_count),
        ("next_state", next_state, state_count),
    ):
        if part.dtype.kind not in "iuf" or not ((part >= 0) & (part < count) & (part == part.round())).all():
            raise ModelError(f"Every {name} of its sparse transitions must be a position from 0 to {count - 1}.")
    gear, state, next_state = (part.astype(np.int64) for part in (gear, state, next_state))
    codes = (gear * state_count + state) * state_count + next_state
    order = np.argsort(codes, kind="stable")
    for k in order[1:][np.diff(codes[order]) == 0][:1]:
        raise ModelError(f"The transition from state {state[k]}, gear {gear[k]} to {next_state[k]} is a duplicate.")
    return Entries(gear_count, state_count, gear, state, next_state, probability)


def read_json(path: Path, discount: Any, normalize: bool, encoding: str | None) -> Bandit:
    """Read a model."""
    return bandit_from_document(parse_json(read_text(path, encoding)), discount, normalize)


def bandit_from_document(document: Any, discount: Any, normalize: bool) -> Bandit:
    """A model from parsed JSON."""
    if not isinstance(document, dict):
        raise ModelError("It must hold one JSON object, with 'transitions', 'cost' and 'discount'.")
    check_version(document)
    gears = document.get("transitions")
    if isinstance(gears, list) and gears and all(isinstance(gear, dict) for gear in gears):
        if not all(isinstance(gear.get(key), list) for gear in gears for key in _SPARSE_KEYS):
            raise ModelError("Each sparse gear must have the lists 'state', 'next_state' and 'probability'.")
        if any(len({len(gear[key]) for key in _SPARSE_KEYS}) > 1 for gear in gears):
            raise ModelError("The lists of its sparse transitions differ in length.")
        columns = ([entry for gear in gears for entry in gear[key]] for key in _SPARSE_KEYS)
        numbers = np.repeat(np.arange(len(gears)), [len(gear["state"]) for gear in gears])
        document["transitions"] = checked_entries(len(gears), state_count_of(document, len(gears)), numbers, *columns)
    return bandit_from_arguments(document, discount, normalize)


def state_count_of(arguments: dict[str, Any], gear_count: int) -> int:
    """N, from the cost table, for transitions that are only listed."""
    table = as_array(arguments.get("cost", arguments.get("reward")), "cost")
    if table.ndim != 2 or table.shape[1] != gear_count:
        raise ModelError(f"Its cost has shape {table.shape}, but must be [state][gear], with {gear_count} gears.")
    return len(table)


def document_of(bandit: Bandit, names: tuple[str, ...] = ("transitions", "cost", "resource")) -> dict[str, Any]:
    """The model as a JSON object, with the numeric tables in `names`."""
    document = {"format": FORMAT, "version": VERSION, "discount": as_given(bandit, "discount")}
    document |= {"states": bandit.states, "gears": bandit.gears, "controllable": bandit.controllable}
    document |= {name: as_given(bandit, name) for name in names}
    if bandit.is_sparse and "transitions" in names:
        given = document["transitions"]
        entries = given if isinstance(given, Entries) else listed_transitions(bandit)
        document["transitions"] = [
            {key: getattr(entries, key)[entries.gear == gear] for key in _SPARSE_KEYS} for gear in range(bandit.n_gears)
        ]
    return document


def write_json(document: dict[str, Any], path: Path) -> None:
    """Write an object with one key a line."""
    with writing(path) as file:
        file.write(dumps(document).encode() + b"\n")


def dumps(document: dict[str, Any]) -> str:
    """Strict JSON with one key a line: NaN is null, and infinities and Fractions are strings."""
    lines = (f" {json.dumps(key)}: {json.dumps(_strict(value), allow_nan=False)}" for key, value in document.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind in "biu" or (value.dtype.kind == "f" and np.isfinite(value).all()):
            return value.tolist()
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    if isinstance(value, float):
        return None if math.isnan(value) else value if math.isfinite(value) else str(value)
    if isinstance(value, Fraction):
        return str(value)
    return value if value is None or isinstance(value, str | int) else str(value)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if key in result:
            raise ModelError(f"The key {quoted(key)} appears twice. Keep one.")
        result[key] = value
    return result
