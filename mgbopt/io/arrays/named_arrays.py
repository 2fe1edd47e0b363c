"""A model from arrays that a file holds by name, as JSON, .npz and .mat files do."""

import difflib
from typing import Any

import numpy as np

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.reading import Entries
from mgbopt.errors import ModelError
from mgbopt.support.display import listing, quoted
from mgbopt.support.numbers import as_array

SPARSE_LISTS = ("gear", "state", "next_state", "probability")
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
    "available",
    "ordered",
)
_USUAL_NAMES = {"P": "transitions", "R": "reward", "beta": "discount"}


def with_usual_names(arrays: dict[str, Any]) -> dict[str, Any]:
    """Return the arrays, with P, R and beta, or P0, P1, R0 and R1, under the constructor's names."""
    named = dict(arrays)
    if "transitions" not in named and "P" not in named and all(key in named for key in ("P0", "P1", "R0", "R1")):
        named["transitions"] = [named.pop("P0"), named.pop("P1")]
        named["reward"] = as_array([np.ravel(named.pop(key)) for key in ("R0", "R1")], "R0 and R1").T
    for short, name in _USUAL_NAMES.items():
        if short in named and name not in named and not (name == "reward" and "cost" in named):
            named[name] = named.pop(short)
    return named


def bandit_from_arguments(arguments: dict[str, Any], discount: Any, normalize: bool) -> Bandit:
    """Return a model from the constructor's arguments by name, as a file holds them."""
    given = given_arguments(arguments, discount)
    given["normalize"] |= bool(normalize)
    return Bandit(**given) if "cost" in given else Bandit.from_rewards(**given)


def given_arguments(arguments: dict[str, Any], discount: Any) -> dict[str, Any]:
    """Return the constructor's arguments among a file's keys, which must include all that are needed."""
    for key in arguments.keys() - {"format", "version", *_ARGUMENTS}:
        for meant in difflib.get_close_matches(key[:100].strip().lower(), _ARGUMENTS, 1, 0.8):
            if meant not in arguments:
                raise ModelError(f"It has the key {quoted(key)}. Did you mean '{meant}'?")
    given = {key: arguments[key] for key in _ARGUMENTS if arguments.get(key) is not None}
    if discount is not None:
        given["discount"] = discount
    if "transitions" not in given or ("cost" in given) == ("reward" in given):
        raise ModelError(
            f"It must hold 'transitions', and either 'cost' or 'reward'. It has {listing(list(arguments))}."
        )
    if "discount" not in given:
        raise ModelError("It gives no discount. Pass discount=0.95 in Python, or --discount 0.95 to a command.")
    given["normalize"] = read_flag(given, "normalize", False)
    given["ordered"] = read_flag(given, "ordered", True)
    return given


def read_flag(arguments: dict[str, Any], name: str, default: bool) -> bool:
    """Return true or false, which MATLAB and NumPy may hold as a number, or as an array of one."""
    value = as_array(arguments.get(name, default), name)
    word = str(value.item()).lower() if value.size == 1 else None
    if word not in ("true", "1", "1.0", "false", "0", "0.0"):
        raise ModelError(f"Its {name} is {quoted(arguments[name])}. Give true or false.")
    return word in ("true", "1", "1.0")


def checked_entries(gear_count: int, state_count: int, *columns: Any) -> Entries:
    """Return listed transitions (gear, state, next state, probability), once their positions exist and do not
    repeat.
    """
    gear, state, next_state, probability = (as_array(column, "transitions") for column in columns)
    if probability.ndim != 1 or any(part.shape != probability.shape for part in (gear, state, next_state)):
        raise ModelError("The lists of its sparse transitions differ in length.")
    positions = ("gear", gear, gear_count), ("state", state, state_count), ("next_state", next_state, state_count)
    for name, part, count in positions:
        if part.dtype.kind not in "iuf" or not ((part >= 0) & (part < count) & (part == part.round())).all():
            raise ModelError(f"Every {name} of its sparse transitions must be a position from 0 to {count - 1}.")
    gear, state, next_state = (part.astype(np.int64) for part in (gear, state, next_state))
    codes = (gear * state_count + state) * state_count + next_state
    order = np.argsort(codes, kind="stable")
    if len(repeats := order[1:][np.diff(codes[order]) == 0]):
        k = repeats[0]
        raise ModelError(f"The transition from state {state[k]}, gear {gear[k]} to {next_state[k]} is a duplicate.")
    return Entries(gear_count, state_count, gear, state, next_state, probability)


def state_count_of(arguments: dict[str, Any], gear_count: int) -> int:
    """Return the number of states, from the cost table, for transitions that are only listed."""
    table = as_array(arguments.get("cost", arguments.get("reward")), "cost")
    if table.ndim != 2 or table.shape[1] != gear_count:
        raise ModelError(f"Its cost has shape {table.shape}, but must be [state][gear], with {gear_count} gears.")
    return len(table)
