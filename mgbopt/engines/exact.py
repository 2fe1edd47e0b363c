"""The exact engine: a simplex tableau of integers over one common denominator, so no step needs a gcd."""

from collections import defaultdict
from typing import Any

import numpy as np
from gmpy2 import lcm, mpq, mpz

from mgbopt.bandit.model import Bandit
from mgbopt.bandit.rationals import ExactModel, exact_distribution
from mgbopt.engines.moves import Engine, swap_gear
from mgbopt.errors import TooLargeError
from mgbopt.support.types import Array

MOST_SECONDS = 1800


def least_exact_seconds(bandit: Bandit) -> float:
    """Return a rough estimate of an exact walk's time, if all its numbers were short."""
    return 1e-7 * _operations(bandit) + 2e-6 * _move_count(bandit) ** 2  # the last term is the walk's own


def exact_seconds(bandit: Bandit, model: ExactModel) -> float:
    """Return a rough estimate of an exact walk's time, from the lengths of this model's numbers."""
    return least_exact_seconds(bandit) + 1e-9 * _operations(bandit) * (exact_bits(model) / 64) ** 1.7


def exact_bits(model: ExactModel) -> int:
    """Return the length that the numbers of an exact solution can reach."""
    longest = max(_denominator(row.values()).bit_length() for row in model.rows.values())
    return len(model.cost) * (longest + model.discount.denominator.bit_length() - 1)


def require_exact_time(bandit: Bandit, seconds: float) -> None:
    """Refuse exact work that would take too long."""
    if seconds > MOST_SECONDS:
        raise TooLargeError(
            f"Exact arithmetic on {bandit.n_states:,} states and {bandit.n_gears} gears would take over "
            f"{seconds / 60:,.0f} minutes, and the limit is {MOST_SECONDS // 60}. Use floats, or fewer states."
        )


class ExactEngine(Engine):
    """This engine computes in rational arithmetic: `moves` holds rationals, and their error is zero.

    Each (state, gear) is the row of its Bellman equation, scaled to integers. The tableau writes the moves'
    rows in terms of the policy's; what is left in its last two columns is their cost and resource.
    """

    def __init__(self, bandit: Bandit, start: Array, model: ExactModel) -> None:
        super().__init__(bandit, start, dtype=object)
        self._rows: dict[tuple[int, int] | None, Array] = {}
        self._scales: dict[tuple[int, int] | None, int] = {}
        self._units = [_denominator(table.flat) for table in (model.cost, model.resource)]
        for state, gear in np.ndindex(bandit.cost.shape):
            probabilities = model.row(state, gear)
            row: Any = defaultdict(int, {to: -model.discount * p for to, p in probabilities.items()})
            row[state] += 1
            for k, table in enumerate((model.cost, model.resource)):
                row[bandit.n_states + k] = table[state, gear] * self._units[k]
            self._add_row((state, gear), row)
        self._add_row(None, {state: (1 - model.discount) * p for state, p in enumerate(exact_distribution(start))})

    def factor(self) -> bool:
        """Pivot the policy's rows into the basis, one by one."""
        moves, count = self.moves, self.bandit.n_states
        sources = np.repeat(moves.states, moves.width).tolist()
        self._keys = [*zip(sources, moves.target.tolist(), strict=True), None]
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
        entries[0] = 1  # state 0 is the reference state: its column carries the cost a period
        scale = _denominator(entries.values())
        row = np.zeros(self.bandit.n_states + 2, dtype=object)
        row[list(entries)] = [mpz(value * scale) for value in entries.values()]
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
            change[:] = [mpq(entry, denominator * self._scales[key]) for entry, key in pairs]
            change[-1] *= -1


def _move_count(bandit: Bandit) -> int:
    return int(bandit.controllable.sum()) * (bandit.n_gears - 1)


def _operations(bandit: Bandit) -> float:
    count, moves = bandit.n_states, _move_count(bandit)
    return (count + moves) * (moves + count / 2) * count


def _denominator(fractions: Any) -> Any:
    return lcm(*(fraction.denominator for fraction in fractions))
