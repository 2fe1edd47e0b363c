"""One project's model, from its rows of a table with one row a transition."""

from collections.abc import Hashable, Mapping, Sequence
from fractions import Fraction
from itertools import repeat
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from mgbopt.bandit.model import Bandit, marked_as_rewards, ordered_if_possible
from mgbopt.bandit.reading import Entries, read_discount
from mgbopt.bandit.rules import ROW_SUM_TOLERANCE
from mgbopt.bandit.time.durations import lasting, read_durations
from mgbopt.bandit.validation import Labels, RowError, falls_out_of_order, out_of_order
from mgbopt.errors import ModelError
from mgbopt.io.files import LINES_A_SHEET, LineError, Source, line_name, warn
from mgbopt.io.tables.cells import parse_labels, plain_label, second_spelling
from mgbopt.io.tables.headers import IGNORE, how_to_state
from mgbopt.support.display import counted, listing, quoted
from mgbopt.support.memory import require_memory
from mgbopt.support.numbers import first_true
from mgbopt.support.rational import to_fraction
from mgbopt.support.types import Array

_DENSE_SHARE = 1 / 3
_MOST_ROUNDING = 0.02  # in the sum of a row of printed probabilities
_IF_COMPULSORY = "If acting is compulsory there, list the lowest gear with the cost inf."


class Project(NamedTuple):
    """One model of a file.

    Attributes:
        name: None if there is no project column.
        uses: `[state][gear]` tables of the columns that quotas name, by role.
        resource_title: what a table calls its resource; empty if it has none, and None for other files.
    """

    name: Hashable
    bandit: Bandit
    copies: int
    uses: Mapping[str, Array] = MappingProxyType({})
    resource_title: str | None = None


def factorise(keys: Sequence[str] | Array) -> tuple[dict[str, int], Array]:
    """Return a code for each distinct key, in the order in which they first appear, and each key's code."""
    code_of = {key: code for code, key in enumerate(dict.fromkeys(keys))}
    return code_of, np.fromiter(map(code_of.__getitem__, keys), int, len(keys))


def _by_resource(gears: Array, pair_state: Array, pair_gear: Array, resource: Array) -> Array:
    """Order the gears by mean resource; but where states lack gears, by what the states that have two of them show."""
    counts = np.bincount(pair_gear, minlength=gears.max() + 1)
    means = np.where(counts > 0, np.bincount(pair_gear, resource, len(counts)) / np.maximum(counts, 1), np.inf)
    if np.ptp(counts[gears]) > 0:
        import networkx as nx

        order = np.lexsort((resource, pair_state))
        rises = (np.diff(pair_state[order]) == 0) & (np.diff(resource[order]) > 0)
        lower, higher = pair_gear[order][:-1][rises].tolist(), pair_gear[order][1:][rises].tolist()
        graph = nx.DiGraph(zip(lower, higher, strict=True))
        graph.add_nodes_from(gears.tolist())
        if nx.is_directed_acyclic_graph(graph):
            return np.array(list(nx.lexicographical_topological_sort(graph, lambda gear: (means[gear], gear))))
    return gears[np.argsort(means[gears], kind="stable")]


class ProjectRows:
    """The rows of one project. A *pair* is a (state, gear) that they list."""

    def __init__(self, source: Source, columns: dict[str, Array], likely_resource: str) -> None:
        self.likely_resource = likely_resource
        self.source, self.columns, self.lines = source, columns, columns["line"]
        self.state_codes, self.state = factorise(columns["state"])
        self.gear_codes, self.gear = factorise(columns["gear"])
        pair_keys = self.state * len(self.gear_codes) + self.gear
        _, self.first_row, self.pair = np.unique(pair_keys, return_index=True, return_inverse=True)
        self.pair_state, self.pair_gear = self.state[self.first_row], self.gear[self.first_row]

    def project(self, name: Hashable, discount: Any, normalize: bool) -> Project:
        """Return the model that these rows describe."""
        count, probability = len(self.state_codes), self.columns["probability"]
        if (row := first_true(~(probability.astype(float) >= 0))) is not None:
            fault = "negative" if probability[row] < 0 else "empty"
            raise LineError(f"The probability is {fault}. Give a number from 0 to 1.", self.lines[row])
        next_state = self._next_states()
        cost = self._cost()
        probability = self._rescaled(probability, normalize)
        uses = {role: self._by_pair(role) for role in self.columns if role.startswith("use ")}
        resource = self._by_pair("resource") if "resource" in self.columns else None
        several = np.bincount(self.pair_state) > 1
        self._check_spelling(several, next_state)
        order = self._gear_order(several, resource, cost != np.inf)
        work = f"A model of {count:,} states and {len(order):,} gears"
        require_memory(64 * count * len(order), work, "Check that the gear column holds gears.")
        rank = np.zeros(len(self.gear_codes), dtype=int)
        rank[order] = np.arange(len(order))
        if (pair := first_true((rank[self.pair_gear] > 0) & ~several[self.pair_state])) is not None:
            row = self.first_row[pair]
            message = f"Only {self._place(row)} is listed, so the state is uncontrollable. Is its lowest gear missing?"
            warn(self.source, self.lines[row], f"{message} {_IF_COMPULSORY}")
        place = self.pair_state, rank[self.pair_gear] * several[self.pair_state]
        tables, duration = {}, self._durations() if "duration" in self.columns else None
        by_pair = {"cost": cost, "resource": resource, "duration": duration, "line": self.lines[self.first_row]}
        for role, values in (by_pair | uses).items():
            if values is not None:
                tables[role] = np.zeros((count, len(order)), dtype=values.dtype)
                tables[role][place] = values
        available = np.zeros((count, len(order)), dtype=bool)
        available[place] = True
        self._check_gears(available, several, order)
        dense = len(probability) >= _DENSE_SHARE * len(self.first_row) * count
        gear_keys = list(self.gear_codes)
        try:
            bandit = Bandit(
                Entries(len(order), count, place[1][self.pair], self.state, next_state, probability, dense),
                tables["cost"],
                tables.get("resource"),
                discount=self._discount() if discount is None else discount,
                controllable=self._controllable(several),
                states=parse_labels(list(self.state_codes)),
                gears=parse_labels([gear_keys[code] for code in order]),
                normalize=normalize,
                available=available,
                ordered=self._single("ordered") == 1,
            )
        except RowError as error:
            raise LineError(str(error), tables["line"][error.state, error.gear]) from None
        if self._single("ordered") is None:
            bandit = self._ordered_if_possible(bandit, tables["line"])
        origins = np.arange(count)
        if duration is not None:
            bandit, origins = lasting(bandit, read_durations(bandit, tables["duration"]))
        bandit = marked_as_rewards(bandit) if "reward" in self.columns else bandit
        return Project(name, bandit, self._copies(), {role: tables[role][origins] for role in uses})

    def _durations(self) -> Array:
        """Return each pair's periods; 1 where its cells are empty."""
        periods = np.nan_to_num(self._agreed("duration", self.pair).astype(float), nan=1)
        if (pair := first_true((periods < 1) | (periods != periods.round()))) is not None:
            raise LineError(
                f"The duration of {self._place(self.first_row[pair])} is {periods[pair]:g}. Give a whole number of "
                f"periods, from 1 up. If the column means something else, {how_to_state(IGNORE, 'duration')}.",
                self.lines[self.first_row[pair]],
            )
        return periods

    def _rescaled(self, probability: Array, normalize: bool) -> Array:
        """Rescale the rows whose rounding explains their sum. With `normalize`, name a row that stands out."""
        floats = probability.astype(float)
        sums = np.bincount(self.pair, floats)
        is_off = (np.abs(sums - 1) > ROW_SUM_TOLERANCE) & (sums > 0)
        if not is_off.any():
            return probability
        decimals = np.zeros(len(sums))
        np.maximum.at(decimals, self.pair, sum(floats.round(digits) != floats for digits in range(8)))
        explained = np.minimum(np.bincount(self.pair) * 0.5 * 10.0**-decimals, _MOST_ROUNDING)
        is_rounded, usual = is_off & (np.abs(sums - 1) <= explained + 1e-12), np.median(sums)
        if normalize:
            is_usual = np.abs(sums - usual) <= _MOST_ROUNDING * usual
            is_odd = is_off & ~is_rounded if (~is_off | is_rounded).any() else ~is_usual & (is_usual.mean() > 0.5)
            self._warn_of_sums(is_odd, sums, "That is more than rounding, so look for a slip. They were rescaled")
            return probability
        self._warn_of_sums(is_rounded, sums, "Rounding explains that, so they were rescaled")
        return np.where(is_rounded[self.pair], floats / np.where(is_rounded, sums, 1)[self.pair], probability)

    def _warn_of_sums(self, chosen: Array, sums: Array, outcome: str) -> None:
        if chosen.any():
            worst = int(np.where(chosen, np.abs(sums - 1), -1).argmax())
            row, rest = self.first_row[worst], np.delete(self.lines[self.first_row], worst)[np.delete(chosen, worst)]
            more = f", as were those on lines {listing(np.sort(rest % LINES_A_SHEET).tolist())}" if len(rest) else ""
            message = f"The probabilities of {self._place(row)} sum to {sums[worst]:.10g}."
            warn(self.source, self.lines[row], f"{message} {outcome}{more}.")

    def _ordered_if_possible(self, bandit: Bandit, lines: Array) -> Bandit:
        faults = np.argwhere(falls_out_of_order(bandit.resource, bandit.available))
        if len(faults):
            fault = out_of_order(bandit.resource, bandit.available, Labels(bandit.states, bandit.gears))
            remedy = "So the model has bounds, but no index. If that is meant, add a column 'ordered' that says no."
            warn(self.source, lines[faults[0, 0], faults[0, 1] + 1], f"{fault} {remedy}")
        return ordered_if_possible(bandit)

    def _check_gears(self, available: Array, several: Array, order: Array) -> None:
        """Warn of states that lack gears, as that is also what a misspelt gear or a cut-off file looks like."""
        lacking, keys = np.flatnonzero(several & ~available.all(axis=1)), list(self.gear_codes)
        if not len(lacking):
            return
        if (slip := second_spelling(keys)) is not None:
            message = f"Gear {quoted(slip[0])} looks like another spelling of {quoted(slip[1])}. Spell them alike."
            raise LineError(message, self.lines[np.argmax(self.columns["gear"] == slip[0])])
        state = lacking[available[lacking, 0].argmin()]
        row, missing = np.argmax(self.state == state), order[~available[state]]
        message = (
            f"State {quoted(self.columns['state'][row])} is missing gear {listing([keys[code] for code in missing])}, "
            f"which {line_name(self.lines[np.argmax(self.gear == missing[0])])} has."
        )
        if not available[state, 0]:
            raise LineError(f"{message} {_IF_COMPULSORY}", self.lines[row])
        others = f", as were gears of {counted(len(lacking) - 1, 'more state')}" if len(lacking) > 1 else ""
        remedy = "Check that the file is whole; a row with the cost inf says that a gear is meant to be missing."
        warn(self.source, self.lines[row], f"{message} It was taken as not available there{others}. {remedy}")

    def _place(self, row: int) -> str:
        return f"state {quoted(self.columns['state'][row])}, gear {quoted(self.columns['gear'][row])}"

    def _next_states(self) -> Array:
        keys = self.columns["next_state"]
        spellings = {key.removesuffix(".0"): code for key, code in self.state_codes.items()}
        spellings |= {f"{key}.0": code for key, code in self.state_codes.items()} | self.state_codes  # as from pandas
        codes = np.fromiter(map(spellings.get, keys, repeat(-1)), int, len(keys))
        if (row := first_true(codes < 0)) is not None:
            raise LineError(
                f"The next state {quoted(keys[row])} is never defined in the state column. Check its spelling, "
                "and that the file is whole.",
                self.lines[row],
            )
        _, first, same = np.unique(self.pair * len(self.state_codes) + codes, return_index=True, return_inverse=True)
        if (row := first_true(first[same] != np.arange(len(codes)))) is not None:
            raise LineError(
                f"The transition from {self._place(row)} to {quoted(keys[row])} is a duplicate of "
                f"{line_name(self.lines[first[same[row]]])}. Keep one row, with the whole probability. If a column "
                f"tells several projects apart, {how_to_state('project', 'TITLE')}.",
                self.lines[row],
            )
        return codes

    def _check_spelling(self, several: Array, next_state: Array) -> None:
        """Look for a misspelt state, which would pass for a new, uncontrollable one that nothing leads to."""
        stray = np.setdiff1d(np.flatnonzero(~several), next_state)
        if not len(stray):
            return
        keys = list(self.state_codes)
        plain = [plain_label(key) for key in keys]
        reached = {plain[state]: keys[state] for state in np.unique(next_state)}
        if (state := next((state for state in stray if plain[state] in reached), None)) is not None:
            raise LineError(
                f"State {quoted(keys[state])} looks like another spelling of {quoted(reached[plain[state]])}. "
                "Spell them alike, or give it a name of its own.",
                self.lines[np.argmax(self.state == state)],
            )

    def _spread(self, role: str, groups: Array) -> tuple[Array, Array, Array]:
        """Return, for each group of rows, its first filled row, or -1; the filled rows; and those that disagree."""
        values = self.columns[role]
        filled = np.flatnonzero(values == values)
        first = np.full(groups.max() + 1, -1)
        first[groups[filled[::-1]]] = filled[::-1]
        return first, filled, filled[values[filled] != values[first[groups[filled]]]]

    def _agreed(self, role: str, groups: Array) -> Array:
        """Return, for each group of rows, the value on which they agree, NaN if all are empty."""
        first, _, differing = self._spread(role, groups)
        values = self.columns[role]
        if len(differing):
            row = differing[0]
            other = first[groups[row]]
            raise LineError(
                f"The {role} of {self._place(row)} is {values[row]}, but {line_name(self.lines[other])} gives "
                f"{values[other]}. They must agree; if this is the last line, the file may be cut off.",
                self.lines[row],
            )
        return np.where(first >= 0, values[first], np.nan)

    def _require_every_pair(self, role: str, filled: Array) -> None:
        if not filled.all():
            row = self.first_row[filled.argmin()]
            raise LineError(f"No row of {self._place(row)} gives its {role}.", self.lines[row])

    def _by_pair(self, role: str) -> Array:
        values = self._agreed(role, self.pair)
        self._require_every_pair(role, values == values)
        return values

    def _cost(self) -> Array:
        role = "cost" if "cost" in self.columns else "reward"
        first, filled, differing = self._spread(role, self.pair)
        self._require_every_pair(role, first >= 0)
        values = self.columns[role]
        result = values[first]
        is_lone = (np.bincount(self.pair[filled], minlength=len(first)) == 1) & (first != self.first_row)
        if (pair := first_true(is_lone & (result != 0))) is not None:
            message = (
                f"Only this row gives a {role} for {self._place(first[pair])}, and it counts whatever the next state."
            )
            warn(
                self.source,
                self.lines[first[pair]],
                f"{message} If it is for this transition alone, write 0 on the others.",
            )
        if len(differing):
            rows = np.flatnonzero(np.isin(self.pair, self.pair[differing]))
            if len(empty := np.setdiff1d(rows, filled)):
                row = empty[0]
                raise LineError(f"The {role} is empty, though it varies within {self._place(row)}.", self.lines[row])
            message = f"The {role} of {self._place(differing[0])} differs by next state."
            warn(self.source, self.lines[differing[0]], f"{message} Such {role}s were averaged by probability.")
            weights, amounts = self.columns["probability"][rows], values[rows]
            if object in (weights.dtype, amounts.dtype):
                weights, amounts = (np.array([to_fraction(x) for x in part]) for part in (weights, amounts))
            result = result.astype(weights.dtype)
            totals = np.zeros((2, len(result)), dtype=weights.dtype)
            np.add.at(totals[0], self.pair[rows], weights * amounts)
            np.add.at(totals[1], self.pair[rows], weights)
            varied = np.flatnonzero(totals[1] > 0)
            result[varied] = totals[0, varied] / totals[1, varied]
        return result if role == "cost" else 0 - result

    def _gear_order(self, several: Array, resource: Array | None, is_allowed: Array) -> Array:
        """Return the codes of the gears, from the least resource up."""
        if not several.any():
            raise LineError("No state lists more than one gear, so there is nothing to choose.", self.lines[-1])
        gears, keys = np.unique(self.pair_gear[several[self.pair_state]]), list(self.gear_codes)
        if self._single("ordered") is not None:
            return gears
        if resource is not None:
            counts = several[self.pair_state] & is_allowed
            return _by_resource(gears, self.pair_state[counts], self.pair_gear[counts], resource[counts].astype(float))
        try:
            return gears[np.argsort([float(keys[code]) for code in gears])]
        except ValueError:
            message = "The gears have names, and no resource column says how they are ordered. Add one."
            message += f" If it has another title, {how_to_state('resource', self.likely_resource)}."
            raise LineError(message, self.lines[0]) from None

    def _controllable(self, several: Array) -> Array:
        if "controllable" not in self.columns:
            last = self.state[-1]
            absorbing = (self.columns["next_state"][self.state == last] == self.columns["state"][-1]).all()
            if not several[last] and (~several).sum() == 1 and not absorbing and last == len(several) - 1:
                message = "Only the last state lists one gear, and was taken as uncontrollable. Is the file whole?"
                warn(self.source, self.lines[-1], f"{message} If so, a column 'controllable' can say it.")
            return several
        stated = self._agreed("controllable", self.state)
        if (state := first_true((stated == 1) & ~several)) is not None:
            row = np.argmax(self.state == state)
            message = f"State {quoted(self.columns['state'][row])} is controllable, but lists only one gear."
            raise LineError(f"{message} Is the file cut off?", self.lines[row])
        return several & (stated != 0)

    def _single(self, role: str) -> Any:
        value = self._agreed(role, np.zeros(len(self.lines), dtype=int))[0] if role in self.columns else np.nan
        return value if value == value else None

    def _discount(self) -> float | Fraction:
        value = self._single("discount")
        if value is None:
            raise ModelError(
                "The table gives no discount. Pass discount=0.95 in Python, or --discount 0.95 on the command "
                "line; 1 means the long-run average."
            )
        try:
            read_discount(value)
        except ModelError as error:
            raise LineError(str(error), self.lines[0]) from None
        return value

    def _copies(self) -> int:
        value = self._single("copies")
        if value is not None and (value < 1 or value != int(value)):
            raise LineError(f"copies is {value}. Give a whole number from 1 up.", self.lines[0])
        return 1 if value is None else int(value)
