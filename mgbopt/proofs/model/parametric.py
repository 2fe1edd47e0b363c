"""`ParametricBandit`: a class of models, with entries that are ratios of polynomials in some parameters."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

import numpy as np

from mgbopt.bandit.metrics import Metrics
from mgbopt.bandit.model import Bandit, ModelClass
from mgbopt.bandit.validation import Labels, read_available
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.io.files import Table, as_source, reading
from mgbopt.io.tables import Columns, Dialect
from mgbopt.models.construction import labels_of, outcomes_of
from mgbopt.proofs.algebra.polynomials import ExplosionError, Ratio
from mgbopt.proofs.algebra.region import Region, infinity_in
from mgbopt.proofs.formulas.metrics import metrics_in_symbols
from mgbopt.proofs.model.entries import Entries, Row, Rules, require_size
from mgbopt.proofs.model.files import read_arguments
from mgbopt.proofs.model.fixing import with_values
from mgbopt.support.display import counted, listing, quoted

Ranges = Mapping[Any, tuple[Any, Any]]


class ParametricBandit(ModelClass):
    """A model for each point of a region. It is checked over the whole region, and is immutable and picklable.

    An entry is a number, text such as "mu/(mu + theta)", or a SymPy expression: any ratio of polynomials. Text is
    parsed, and never evaluated. This needs the extra `proofs`.

    Args:
        transitions: `[gear][state][next]`.
        cost: `[state][gear]`.
        resource: `[state][gear]`, or `[gear]` for all states. By default gear a uses a.
        discount: an entry too: below 1 throughout, or 1 for the long-run average.
        ranges: each parameter's open interval, such as `{"p": (0, 1), "q": ("p", 1), "c": (0, "inf")}`. Its ends may
            use the parameters before it.
        states: as in `Bandit`.
        gears: as in `Bandit`.
        controllable: as in `Bandit`.
        available: as in `Bandit`.

    Example:
        >>> import mgbopt as mg
        >>> leave, repair = [["1 - p", "p"], [0, 1]], [[1, 0], [1, 0]]
        >>> ranges = {"beta": (0, 1), "p": (0, 1)}
        >>> machine = mg.ParametricBandit([leave, repair], [[0, 0], [1, 1]], discount="beta", ranges=ranges)
        >>> machine.at(beta=0.9, p="1/3")
        Bandit(2 states, 2 gears, discount 0.9)
    """

    _entries: Entries

    def __init__(
        self,
        transitions: Any,
        cost: Any,
        resource: Any = None,
        *,
        discount: Any,
        ranges: Ranges,
        states: Iterable[Hashable] | None = None,
        gears: Iterable[Hashable] | None = None,
        controllable: Any = None,
        available: Any = None,
    ) -> None:
        with _checking(ranges) as (region, rules):
            labels, rows = _read_arrays(region, transitions, cost, resource, states, gears, controllable, available)
            self._entries = rules.admit(labels, region.reader.read(discount, "The discount"), rows)

    @classmethod
    def from_function(
        cls,
        states: int | Iterable[Hashable],
        gears: int | Iterable[Hashable],
        outcome: Callable[[Any, Any], Any],
        *,
        discount: Any,
        ranges: Ranges,
    ) -> ParametricBandit:
        """Return a class of models from `outcome(state, gear)`, which gives `(next_states, cost, resource)`, or None.

        Returns:
            A `ParametricBandit`.

        Example:
            >>> import mgbopt as mg
            >>> def outcome(age, gear):
            ...     return [(0, f"{gear}*p"), (min(age + 1, 4), f"1 - {gear}*p")], age, gear
            >>> mg.ParametricBandit.from_function(5, 2, outcome, discount=1, ranges={"p": (0, 1)})
            ParametricBandit(5 states, 2 gears, discount 1; 0 < p < 1)
        """
        require_size(*(given if isinstance(given, int) else 0 for given in (states, gears)))
        labels = Labels(labels_of(states, "states"), labels_of(gears, "gears"))
        require_size(*map(len, labels))
        with _checking(ranges) as (region, rules):
            rows: list[dict[int, Row]] = [{} for _ in labels.states]
            for state, gear, chances, cost, resource in outcomes_of(labels, outcome):
                if infinity_in(cost) <= 0:
                    rows[state][gear] = _read_row(region, labels, state, gear, chances, cost, resource)
            return cls._of(rules.admit(labels, region.reader.read(discount, "The discount"), rows))

    @classmethod
    def from_rates(
        cls, rates: Any, cost: Any, resource: Any = None, *, discount_rate: Any, ranges: Ranges, **options: Any
    ) -> ParametricBandit:
        """Return a class of models from rates, with the index in your own units.

        `options` are the constructor's last four.

        Returns:
            A `ParametricBandit`.

        Example:
            >>> import mgbopt as mg
            >>> slow, fast = [[0, "a"], ["m", 0]], [[0, "a"], ["2*m", 0]]
            >>> ranges = {"a": (0, "inf"), "m": (0, "inf")}
            >>> server = mg.ParametricBandit.from_rates([slow, fast], [[0, 0], [1, 1]], discount_rate=0, ranges=ranges)
            >>> mg.prove(server).index[1][0]
            m/(a + m)
        """
        with _checking(ranges) as (region, rules):
            labels, rows = _read_arrays(region, rates, cost, resource, **options)
            interest = region.reader.read(discount_rate, "discount_rate")
            return cls._of(_uniformised(region, rules, labels, rows, interest))

    @classmethod
    def load(
        cls,
        path: Table,
        discount: Any = None,
        *,
        ranges: Ranges | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
        columns: Columns | None = None,
    ) -> ParametricBandit:
        """Read a class of models from a table or JSON whose cells are expressions. JSON may hold the `ranges` too.

        Returns:
            A `ParametricBandit`.

        Example:
            >>> import mgbopt as mg, pandas as pd
            >>> rows = [(0, 0, 0, 1, "c"), (0, 1, 0, 1, "c/3")]
            >>> table = pd.DataFrame(rows, columns=["state", "gear", "next_state", "probability", "cost"])
            >>> mg.prove(mg.ParametricBandit.load(table, 0.9, ranges={"c": (0, "inf")})).index
            [[2*c/3]]
        """
        source, dialect = as_source(path), Dialect(encoding, decimal, columns)
        with reading(source):
            model = cls(**read_arguments(source, discount, ranges, dialect))
        dialect.require_found()
        return model

    @classmethod
    def _of(cls, entries: Entries) -> ParametricBandit:
        model = cls.__new__(cls)
        model._entries = entries
        return model

    @property
    def parameters(self) -> tuple[str, ...]:
        """The parameters' names, in order."""
        return self._entries.region.ring.names

    @property
    def ranges(self) -> dict[str, tuple[str, str]]:
        """Each parameter's ends, as text."""
        return self._entries.region.as_text()

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states' labels."""
        return tuple(self._entries.labels.states)

    @property
    def gears(self) -> tuple[Hashable, ...]:
        """The gears' labels."""
        return tuple(self._entries.labels.gears)

    def at(self, /, **values: Any) -> Bandit | ParametricBandit:
        """Return the model with these parameters fixed, within their ranges or at an end.

        Returns:
            A `Bandit`, in fractions; or, if some parameters are left, a `ParametricBandit`.

        Example:
            >>> import mgbopt as mg
            >>> model = mg.ParametricBandit([[[1]], [[1]]], [["c", 0]], discount="b", ranges={"b": (0, 1), "c": (1, 2)})
            >>> model.at(b=0.9)
            ParametricBandit(1 state, 2 gears, discount 9/10; 1 < c < 2)
        """
        fixed = with_values(self._entries, values)
        return fixed if isinstance(fixed, Bandit) else ParametricBandit._of(fixed)

    def _how_to_fix(self) -> str:
        values = listing([f"{name}=..." for name in self.parameters], 6).replace("'", "")
        return f"This call needs numbers, and the model has parameters. Give them values first, by model.at({values})."

    def _typical(self) -> Bandit:
        return self._entries.typical()

    def _metrics(self, policy: Any, start: Any) -> Metrics:
        return metrics_in_symbols(self._entries, policy, start)

    def __reduce__(self) -> tuple[Any, ...]:
        entries, text = self._entries, self._entries.region.text
        rows = [
            {
                gear: (text(row.cost), text(row.resource), {to: text(p) for to, p in row.next.items()})
                for gear, row in by_gear.items()
            }
            for by_gear in entries.rows
        ]
        clock = entries.clock and text(entries.clock)
        return _restored, (self.ranges, entries.labels, text(entries.discount), rows, clock)

    def __repr__(self) -> str:
        region, discount = self._entries.region, self._entries.discount
        shown = quoted(region.text(discount))[1:-1] if discount.constant is None else discount.constant
        sizes = f"{counted(len(self.states), 'state')}, {len(self.gears)} gears"
        return f"ParametricBandit({sizes}, discount {shown}; {region.inequalities()})"


def entries_of(model: object) -> Entries:
    """Return the entries of a `ParametricBandit`. Refuse anything else, and say how to make one."""
    if not isinstance(model, ParametricBandit):
        hint = " For one set of numbers, use compute_index(bandit, exact=True)." if isinstance(model, Bandit) else ""
        hint = " Cut it off first, by model.truncated(12)." if isinstance(model, ModelClass) else hint
        raise ModelError(f"Expected a ParametricBandit, not a {type(model).__name__}.{hint}")
    return model._entries


def _restored(
    ranges: Ranges, labels: Labels, discount: str, rows: list[dict[int, Any]], clock: str | None = None
) -> ParametricBandit:
    with _checking(ranges) as (region, rules):
        region.reader.longest_text = math.inf
        read = [
            {gear: _read_row(region, labels, state, gear, row[2].items(), *row[:2]) for gear, row in by_gear.items()}
            for state, by_gear in enumerate(rows)
        ]
        rate = None if clock is None else region.reader.read(clock, "The clock")
        return ParametricBandit._of(rules.admit(labels, region.reader.read(discount, "The discount"), read, rate))


@contextmanager
def _checking(ranges: Ranges) -> Iterator[tuple[Region, Rules]]:
    try:
        rules = Rules(region := Region(ranges))
        rules.check_region()
        yield region, rules
    except ExplosionError as error:
        raise TooLargeError(f"The model is too large to check: {error}. Give some parameters a number.") from None


def _read_row(region: Region, labels: Labels, state: int, gear: int, chances: Any, cost: Any, resource: Any) -> Row:
    read, place, summed = region.reader.read, labels.place(state, gear), dict[int, Ratio]()
    for to, given in chances:
        chance = read(given, f"The entry from {place} to state {quoted(labels.states[to])}")
        summed[to] = summed[to] + chance if to in summed else chance
    return Row(read(cost, f"The cost of {place}"), read(resource, f"The resource of {place}"), summed)


def _read_arrays(
    region: Region,
    matrices: Any,
    cost: Any,
    resource: Any,
    states: Any = None,
    gears: Any = None,
    controllable: Any = None,
    available: Any = None,
) -> tuple[Labels, list[dict[int, Row]]]:
    try:
        require_size(np.shape(cost)[0] if hasattr(cost, "shape") else len(cost), len(matrices))
        matrices = _cells([matrix.toarray() if hasattr(matrix, "toarray") else _cells(matrix) for matrix in matrices])
    except (TypeError, IndexError):
        matrices = np.zeros(0)
    if matrices.ndim != 3 or matrices.shape[1] != matrices.shape[2] or len(matrices) < 2 or not matrices.size:
        raise ModelError("The transitions must be [gear][state][next], with two gears or more; and cost [state][gear].")
    shape = matrices.shape[1::-1]
    cost, resource = _cells(cost), _cells(range(shape[1]) if resource is None else resource)
    for name, table in (("cost", cost), ("resource", resource)):
        if table.shape != shape and (name, table.shape) != ("resource", shape[1:]):
            raise ModelError(f"{name} has shape {table.shape}, but must be [state][gear], {shape}.")
    labels = Labels.read(states, gears, shape)
    has, resource = read_available(available, controllable, shape), np.broadcast_to(resource, shape)
    rows: list[dict[int, Row]] = [{} for _ in labels.states]
    for state, gear in np.argwhere(has).tolist():
        if infinity_in(cost[state, gear]) <= 0:
            chances = [(to, p) for to, p in enumerate(matrices[gear, state]) if type(p) not in (int, float) or p]
            charges = cost[state, gear], resource[state, gear]
            rows[state][gear] = _read_row(region, labels, state, gear, chances, *charges)
    return labels, rows


def _cells(table: Any) -> Any:
    try:
        return np.array(table.tolist() if hasattr(table, "tolist") else table, dtype=object)
    except ValueError:
        return np.zeros(0)


def _uniformised(region: Region, rules: Rules, labels: Labels, rows: list[dict[int, Row]], rate: Ratio) -> Entries:
    """Uniformise the rates.

    No one rate need be the fastest throughout, so the clock has their sum, which always cancels.
    """
    ring, leaving = region.ring, {}
    rules.check_divisors(region.size)
    if rate:
        rules.require_positive(rate, "discount_rate", "It must be positive throughout, or 0 for the long-run average.")
    for state, gear, row in ((state, gear, row) for state, by_gear in enumerate(rows) for gear, row in by_gear.items()):
        diagonal, place = row.next.pop(state, None), labels.place(state, gear)
        for to, jump in row.next.items():
            name = f"The rate from {place} to state {quoted(labels.states[to])}"
            rules.require_positive(jump, name, "Give one from 0 up.", strict=False)
        leaving[state, gear] = ring.total(row.next.values())
        if diagonal and diagonal != -leaving[state, gear]:
            raise ModelError(f"The diagonal rate of {place} must be 0, or minus the sum of the row's other rates.")
    clock = ring.total(dict.fromkeys([ring.number(Fraction(1)), *leaving.values()]))
    period = clock + rate if rate else ring.number(1)
    for (state, gear), total in leaving.items():
        cost, resource, jumps = rows[state][gear]
        chances = {to: jump / clock for to, jump in (jumps | {state: clock - total}).items()}
        rows[state][gear] = Row(cost / period, resource / period, chances)
    return rules.admit(labels, clock / (clock + rate), rows, clock)
