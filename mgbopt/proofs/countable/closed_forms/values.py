"""A policy's values in closed form, for all positions of its thresholds at once.

The states fall into *blocks*: the first few states one by one, and then runs of one gear. The last run, the *tail*, has
no end, and each other has 1 + n states, for a variable n of its own. On a run, values are a sum of powers in the offset
from its start, which is the last variable. The constants follow from matching each run to its neighbours.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import cached_property, partial
from typing import NamedTuple, TypeAlias

from mgbopt.proofs.algebra.polynomials import Ratio
from mgbopt.proofs.countable.closed_forms.powers import Place, Powers
from mgbopt.proofs.countable.closed_forms.roots import Roots, quadratic_of, square_root, timing_of
from mgbopt.proofs.countable.description import DOWN, UP, Action, Description
from mgbopt.support.clock import check_time

TABLES = "cost", "resource"
Case: TypeAlias = Mapping[int, Place]  # what some variables stand for
Linear: TypeAlias = dict[Hashable, Ratio]  # the coefficient of each unknown; and of each table, for what it charges


class SingularError(Exception):
    """A policy's equations have no single solution, as it has several closed classes."""


class EitherError(Exception):
    """Whether a state is at the end of its run depends on whether a variable is 0."""

    def __init__(self, place: Place) -> None:
        super().__init__()
        self.variable = min(place.multiples)


class Rates(NamedTuple):
    """An action in rates, or the difference of two. In its charges, the last variable is the state."""

    moves: dict[str | int, Ratio]
    charges: dict[str, Ratio]
    any_cost: int

    def less(self, other: Rates) -> Rates:
        """Return the difference."""
        moves = dict(self.moves)
        for to, rate in other.moves.items():
            moves[to] = moves[to] - rate if to in moves else -rate
        charges = {table: self.charges[table] - other.charges[table] for table in TABLES}
        return Rates({to: rate for to, rate in moves.items() if rate}, charges, self.any_cost - other.any_cost)


class Layout(NamedTuple):
    """The gears of a policy's controllable first states, and of its runs.

    If it has a `kink`, its only cost is a step or a ramp that starts with that block.
    """

    heads: tuple[int, ...]
    runs: tuple[int, ...]
    kink: int | None = None


class Recurrences:
    """A model's actions as rates, in a ring with room for their powers.

    Attributes:
        larger: by gear, the larger root of its recurrence, if it can move up.
        smaller: likewise the smaller, if it can move down.
    """

    def __init__(self, roots: Roots, model: Description, powers: Powers, is_mirrored: bool = False) -> None:
        self.roots, self.model, self.powers, self.is_mirrored = roots, model, powers, is_mirrored
        self.offset = powers.count - 1
        self._scale, self.decay = map(powers.ring.adopted, timing_of(model))
        order = range(len(model.gears))[:: -1 if is_mirrored else 1]
        self.uncontrollable = list(map(self._rates, model.uncontrollable))
        self.gears = [self._rates(model.gears[gear]) for gear in order]
        self.smaller, self.larger = zip(*map(self._roots_of, order), strict=True)

    def _rates(self, action: Action) -> Rates:
        powers, total = self.powers, partial(self.powers.charge, state=Place.of(self.offset))
        moves = {to: self._scale * powers.ring.adopted(entry) for to, entry in action.moves.items()}
        resource = -total(action.resource) if self.is_mirrored else total(action.resource)
        return Rates(moves, {"cost": total(action.cost), "resource": resource}, int(action.has_any_cost))

    def _roots_of(self, gear: int) -> tuple[Ratio | None, Ratio | None]:
        roots, ring = self.roots, self.roots.ring
        up, total, down = quadratic = quadratic_of(self.model, self.model.gears[gear])
        axis = next(
            (k for k, x in roots.quadratics.items() if x == quadratic_of(roots.given, roots.given.gears[gear])), None
        )
        pair: list[Ratio | None] = [down / total if down else None, total / up if up else None]
        if axis is not None:
            pair = [*(ring.parameter(axis), total / up - ring.parameter(axis))[:: -roots.side]]
        elif up and down and (gap := square_root(quadratic.discriminant)) is not None:
            gap *= ring.number(roots.sample_sign(gap.top * gap.bottom))
            pair = [(total - gap) / (up + up), (total + gap) / (up + up)]
        elif up and down:
            return None, None  # the roots were not asked for
        smaller, larger = (root and self.powers.ring.adopted(root) for root in pair)
        for root in filter(None, (smaller, larger)):
            self.powers.power(root, Place.of(self.offset))  # all bases are known from the start
        return smaller, larger

    def free_solutions(self, gear: int, is_tail: bool) -> list[Ratio]:
        """Return the solutions of a gear's recurrence with nothing charged. The tail drops the one that grows fast."""
        offset, roots = Place.of(self.offset), [self.smaller[gear], None if is_tail else self.larger[gear]]
        found = [self.powers.power(root, offset) for root in roots if root]
        return [found[0], found[0] * self.powers.number(offset)] if roots[0] and roots[0] == roots[1] else found

    def particular(self, gear: int, charged: Ratio) -> Ratio:
        """Return one solution of a gear's recurrence, with this charged at each offset."""
        powers, offset, solution = self.powers, Place.of(self.offset), self.powers.zero
        while terms := powers.by_base(charged, self.offset):
            degree, base = key = max(terms, key=lambda term: term[0])
            for lift in range(3):  # a base that is a root needs a higher degree
                trial = powers.number(offset) ** (degree + lift) * powers.power(base, offset)
                if leading := powers.by_base(image := self._balance(gear, trial), self.offset).get(key):
                    break
            else:
                raise SingularError
            solution, charged = solution + trial * terms[key] / leading, charged - image * terms[key] / leading
        return solution

    def _balance(self, gear: int, values: Ratio) -> Ratio:
        """Return what must be charged for a run to have these values, apart from the values at which jumps land."""
        moves, powers = self.gears[gear].moves, self.powers
        result = (self.decay + powers.ring.total(moves.values())) * values
        for way, step in ((UP, 1), (DOWN, -1)):
            if way in moves:
                result -= moves[way] * powers.where(values, {self.offset: Place.of(self.offset).plus(step)})
        return result


class Values:
    """The costs and resources of the policies of one layout. Raises `SingularError`.

    Attributes:
        forms: by table and block, the values times `denominator`.
        gains: by table, the amount a period times `denominator`; 0 under a discount.
    """

    def __init__(self, recurrences: Recurrences, layout: Layout) -> None:
        self._recurrences, self._powers, self.layout = recurrences, recurrences.powers, layout
        self._offset, self._first = recurrences.offset, recurrences.model.first
        self.gears = [None] * len(recurrences.uncontrollable) + [*layout.heads, *layout.runs]
        self.actions = [*recurrences.uncontrollable, *(recurrences.gears[gear] for gear in layout.heads + layout.runs)]
        self.heads, self.tail = len(self.gears) - len(layout.runs), len(self.gears) - 1
        self.starts = [Place(self._first + block) for block in range(self.heads + 1)]
        for block in range(self.heads, self.tail):
            self.starts.append(self.starts[-1].plus(self.last_offset(block)).plus(1))
        self._drifts = not recurrences.decay and self.actions[-1].moves.keys() == {UP}
        self.denominator = self._powers.one
        self._known: dict[Hashable, Ratio] = {}

    def last_offset(self, block: int) -> Place:
        """Return the offset of the last state of a block that is not the tail."""
        return Place(0) if block < self.heads else Place.of(block - self.heads)

    @cached_property
    def _linear_forms(self) -> list[Linear]:
        powers, recurrences = self._powers, self._recurrences
        forms: list[Linear] = [{(block, 0): powers.one} for block in range(self.heads)]
        for block, gear in enumerate(self.layout.runs, self.heads):
            action, state = self.actions[block], self.starts[block].plus(Place.of(self._offset))
            unit = recurrences.particular(gear, powers.one)
            form: Linear = {x: recurrences.particular(gear, self._charge(action, x, block, state)) for x in TABLES}
            solutions = recurrences.free_solutions(gear, block == self.tail and not self._drifts)
            form |= {(block, k): x for k, x in enumerate(solutions)}
            form |= {to: rate * unit for to, rate in action.moves.items() if isinstance(to, int)}
            forms.append(form if recurrences.decay else form | {"gain": -unit})
        return forms

    def _charge(self, action: Rates, table: str, block: int, state: Place, case: Case | None = None) -> Ratio:
        powers, kink = self._powers, self.layout.kink
        if table == "resource" or kink is None:
            return powers.where(action.charges[table], {self._offset: state})
        return self.kink_at(block, state, case or {}) * powers.ring.number(action.any_cost)

    def kink_at(self, block: int, state: Place, case: Case) -> Ratio:
        """Return the step or the ramp in a state."""
        if self.layout.kink is None or block < self.layout.kink:
            return self._powers.zero
        height = state.plus(self.starts[self.layout.kink].where(case), -1).plus(1)
        return self._powers.number(height if self._recurrences.model.any_cost == "any convex" else Place(1))

    def _linear_at(self, block: int, offset: Place) -> Linear:
        form = self._linear_forms[block]
        place = {self._offset: offset}
        return form if block < self.heads else {k: self._powers.where(x, place) for k, x in form.items()}

    def _equations(self) -> list[Linear]:
        """Return linear forms that are zero. A jump's end is an unknown, under the state's own number."""
        powers, at, start = self._powers, self._linear_at, Place(0)
        minus, rows = -powers.one, []
        for block, action in enumerate(self.actions):
            below = at(max(block - 1, 0), self.last_offset(block - 1) if block else start)
            if block < self.heads:
                ends: dict[str | int, Linear] = {DOWN: below, UP: at(block + 1, start)}
                row: Linear = {x: self._charge(action, x, block, self.starts[block]) for x in TABLES}
                leaving = self._recurrences.decay + powers.ring.total(action.moves.values())
                parts = [(powers.one, row), (-leaving, at(block, start))]
                parts += [(rate, ends.get(to) or {to: powers.one}) for to, rate in action.moves.items()]
                rows.append(_combined(parts + [(minus, {"gain": powers.one})] * (not self._recurrences.decay)))
                continue
            if DOWN in action.moves:
                rows.append(_combined([(powers.one, at(block, Place(-1))), (minus, below)]))
            if UP in action.moves and block < self.tail:
                continued = at(block, self.last_offset(block).plus(1))
                rows.append(_combined([(powers.one, continued), (minus, at(block + 1, start))]))
        for to in {to for action in self.actions for to in action.moves if isinstance(to, int)}:
            rows.append(_combined([(powers.one, at(to - self._first, start)), (minus, {to: powers.one})]))
        if self._drifts:  # the gain is then the limit of the charges, and values stay bounded
            last_form = self._linear_forms[-1]
            slopes = {k: powers.by_base(x, self._offset).get((1, powers.one)) for k, x in last_form.items()}
            rows.append({k: slope for k, slope in slopes.items() if slope})
        return rows + [dict(at(0, start))] * (not self._recurrences.decay)

    def solve(self) -> dict[Hashable, Linear]:
        """Return each unknown, by table."""
        return _solved(self._equations(), [key for form in self._linear_forms for key in form], self._powers.one)

    def settle(self, unknowns: dict[Hashable, Linear], denominator: Ratio) -> None:
        """Put the unknowns into the closed forms, over a common denominator."""
        self.denominator, self.forms, self.gains = denominator, dict[str, list[Ratio]](), dict[str, Ratio]()
        for table in TABLES:
            scaled = {key: x[table] * denominator for key, x in unknowns.items() if table in x} | {table: denominator}
            total = self._powers.ring.total
            self.forms[table] = [
                total(x * scaled[k] for k, x in form.items() if k in scaled) for form in self._linear_forms
            ]
            self.gains[table] = scaled.get("gain", self._powers.zero)

    def _at(self, table: str, block: int, offset: Place, case: Case) -> Ratio:
        if (key := (table, block, offset, *case.items())) not in self._known:
            self._known[key] = self._powers.where(self.forms[table][block], {**case, self._offset: offset})
        return self._known[key]

    def next_state(self, block: int, offset: Place, case: Case, is_exact: bool = True) -> tuple[int, Place]:
        """Return the state above one. Unless `is_exact`, it may be named by an offset just past its own block."""
        left = Place(1) if block == self.tail else self.last_offset(block).where(case).plus(offset, -1)
        if is_exact and left != (0,) and not left[0]:
            raise EitherError(left)
        return (block + 1, Place(0)) if left == (0,) else (block, offset.plus(1))

    def _last_state(self, block: int, offset: Place, case: Case, is_exact: bool) -> tuple[int, Place]:
        if is_exact and offset != (0,) and not offset[0]:
            raise EitherError(offset)
        if offset != (0,):
            return block, offset.plus(-1)
        return (block - 1, self.last_offset(block - 1).where(case)) if block else (0, Place(0))

    def flow(self, action: Rates, table: str, block: int, offset: Place, case: Case) -> Ratio:
        """Return an action's charge in a state, plus its rates times the changes in value; all times `denominator`.

        A run's form holds one state beyond each end to which its own gear can move. Raises `EitherError`.
        """
        powers, own = self._powers, self.actions[block].moves
        charge = self._charge(action, table, block, self.starts[block].where(case).plus(offset), case)
        result = charge * powers.where(self.denominator, case) if charge else charge
        for to, rate in action.moves.items():
            if isinstance(to, int):
                end = to - self._first, Place(0)
            else:
                end = (self.next_state if to == UP else self._last_state)(block, offset, case, to not in own)
            result += rate * (self._at(table, *end, case) - self._at(table, block, offset, case))
        return result

    def surplus(self, action: Rates, table: str, block: int, offset: Place, case: Case) -> Ratio:
        """Return how much more an action takes of a table than the policy's values allow, times `denominator`."""
        held = self._recurrences.decay * self._at(table, block, offset, case) + self.gains[table]
        return self.flow(action, table, block, offset, case) - held


def _combined(parts: list[tuple[Ratio, Linear]]) -> Linear:
    total: Linear = {}
    for weight, form in parts:
        for key, coefficient in form.items():
            total[key] = total[key] + weight * coefficient if key in total else weight * coefficient
    return {key: coefficient for key, coefficient in total.items() if coefficient}


def _solved(rows: list[Linear], keys: list[Hashable], one: Ratio) -> dict[Hashable, Linear]:
    """Solve by elimination. Blocks come in order and the shared unknowns last, so that little is filled in."""
    unknowns = dict.fromkeys(key for key in (*keys, *(key for row in rows for key in row)) if key not in TABLES)
    pivots = []
    for unknown in sorted(unknowns, key=lambda key: not isinstance(key, tuple)):
        check_time()
        holding = [k for k, row in enumerate(rows) if row.get(unknown)]
        if not holding:
            raise SingularError
        chosen = min(holding, key=lambda k: len(rows[k][unknown].top) + len(rows[k][unknown].bottom))
        lead = rows[chosen].pop(unknown)
        pivots.append((unknown, solved := _combined([(-one / lead, rows[chosen])])))
        for k in (k for k in holding if k != chosen):
            rows[k] = _combined([(rows[k].pop(unknown), solved), (one, rows[k])])
        del rows[chosen]
    found: dict[Hashable, Linear] = {table: {table: one} for table in TABLES}
    for unknown, solved in reversed(pivots):
        check_time()
        found[unknown] = _combined([(coefficient, found[key]) for key, coefficient in solved.items()])
    return {unknown: found[unknown] for unknown in unknowns}
