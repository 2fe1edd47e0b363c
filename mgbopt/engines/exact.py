"""The exact engine: a simplex tableau of integers over one common denominator, so no step needs a gcd."""

import math
from collections import defaultdict
from fractions import Fraction
from typing import Any

import numpy as np

from mgbopt.bandit import Bandit, listed_transitions
from mgbopt.engines.moves import Engine, swap_gear
from mgbopt.errors import TooLargeError
from mgbopt.rational import intended_fraction
from mgbopt.types import Array

MOST_SECONDS = 1800


def exact_seconds(bandit: Bandit, limit: float) -> float:
    """A rough estimate of an exact walk's time. Work that is plainly past `limit` is not looked at closely."""
    moves = int(bandit.top_policy.sum())
    operations = (bandit.n_states + moves) * (moves + bandit.n_states / 2) * bandit.n_states
    if operations * 1e-7 > limit:
        return operations * 1e-7
    bits = max(_denominator(row.values()).bit_length() for row in _rational_rows(bandit).values())
    words = bandit.n_states * (bits + _fraction(bandit, "discount", ()).denominator.bit_length()) / 30
    return operations * (1e-7 + 1e-9 * words**2) + 1e-5 * moves**2  # the last term is the walk's own Fractions


class ExactEngine(Engine):
    """Computes in rational arithmetic: `moves` holds Fractions, and their noise is zero.

    Each (state, gear) is the row of its Bellman equation, scaled to integers. The tableau writes the moves'
    rows in terms of the policy's; what is left in its last two columns is their cost and resource.
    """

    name = "exact"

    def __init__(self, bandit: Bandit, start: Array) -> None:
        seconds = exact_seconds(bandit, MOST_SECONDS)
        if seconds > MOST_SECONDS:
            raise TooLargeError(
                f"Exact arithmetic on {bandit.n_states:,} states and {bandit.n_gears} gears would take over "
                f"{seconds / 60:,.0f} minutes, and the limit is {MOST_SECONDS // 60}. Use floats, or fewer states."
            )
        super().__init__(bandit, start, dtype=object)
        discount = _fraction(bandit, "discount", ())
        self._rows: dict[tuple[int, int] | None, Array] = {}
        self._scales: dict[tuple[int, int] | None, int] = {}
        rows = _rational_rows(bandit)
        self._units = [_denominator(_fraction(bandit, name, pair) for pair in rows) for name in ("cost", "resource")]
        for (state, gear), probabilities in rows.items():
            row: Any = defaultdict(int, {to: -discount * p for to, p in probabilities.items()})
            row[state] += 1
            for k, name in enumerate(("cost", "resource")):
                row[bandit.n_states + k] = _fraction(bandit, name, (state, gear)) * self._units[k]
            self._add_row((state, gear), row)
        weights = [intended_fraction(p) for p in start.tolist()]
        total = sum(weights)
        self._add_row(None, {state: (1 - discount) * p / total for state, p in enumerate(weights)})

    def factor(self) -> bool:
        """Pivot the policy's rows into the basis, one by one."""
        moves, count = self.moves, self.bandit.n_states
        self._keys = [
            *zip(np.repeat(moves.states, moves.width).tolist(), moves.target.tolist(), strict=True),
            None,
        ]
        self._tableau = np.array([self._rows[key] for key in [*self._keys, *enumerate(moves.policy.tolist())]])
        self._denominator, self._column = 1, {}
        free = list(range(count))
        for state in reversed(range(count)):
            column = next((k for k in reversed(free) if self._tableau[-1, k]), None)
            if column is None:
                return False
            free.remove(column)
            self._column[state] = column
            self._pivot(len(self._tableau) - 1, column)
            self._tableau = self._tableau[:-1]
        self._read_moves()
        return True

    def shift(self, move: int) -> bool:
        """Adopt a move by one fraction-free pivot."""
        state = int(self.moves.states[move // self.moves.width])
        swap_gear(self.moves, move)
        if not self._tableau[move, self._column[state]]:
            return False
        self._keys[move] = state, int(self.moves.target[move])
        self._pivot(move, self._column[state])
        self._read_moves()
        return True

    def _add_row(self, key: tuple[int, int] | None, entries: dict[int, Any]) -> None:
        entries[0] = 1  # state 0 is the anchor: its column carries the cost a period
        scale = _denominator(entries.values())
        row = np.zeros(self.bandit.n_states + 2, dtype=object)
        row[list(entries)] = [int(value * scale) for value in entries.values()]
        self._rows[key], self._scales[key] = row, scale

    def _pivot(self, row: int, column: int) -> None:
        old = self._tableau
        pivot = old[row, column]
        new = old * pivot
        touched = np.flatnonzero(old[:, column])
        new[touched] -= np.outer(old[touched, column], old[row])
        new //= self._denominator
        new[row], new[:, column] = -old[row], old[:, column]
        new[row, column] = self._denominator
        self._tableau, self._denominator = new, pivot

    def _read_moves(self) -> None:
        for k, change in enumerate((self.moves.cost, self.moves.resource)):
            denominator = self._denominator * self._units[k]
            pairs = zip(self._tableau[:, k - 2], self._keys, strict=True)
            change[:] = [Fraction(entry, denominator * self._scales[key]) for entry, key in pairs]
            change[-1] *= -1


def _fraction(bandit: Bandit, name: str, position: tuple[int, ...]) -> Fraction:
    given = bandit._fractions[name].get(position)
    return intended_fraction(float(getattr(bandit, name)[position])) if given is None else given


def _rational_rows(bandit: Bandit) -> dict[tuple[int, int], dict[int, Fraction]]:
    """By (state, gear), the probabilities of the next states, summing to exactly 1."""
    given = bandit._fractions["transitions"]
    rows: dict[tuple[int, int], dict[int, Fraction]] = defaultdict(dict)
    for gear, state, to, probability in zip(*(part.tolist() for part in listed_transitions(bandit)[2:6]), strict=True):
        rows[state, gear][to] = given.get((gear, state, to)) or intended_fraction(probability)
    for row in rows.values():
        total = sum(row.values())
        if total != 1:
            row.update({to: probability / total for to, probability in row.items()})
    return rows


def _denominator(fractions: Any) -> int:
    return math.lcm(*(fraction.denominator for fraction in fractions))
