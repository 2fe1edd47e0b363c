"""The model: a finite Markov decision process whose actions are gears.

In state j, gear a costs h[j, a], uses q[j, a] of the resource, and leads to state k with probability
P[a][j, k]. Resources rise strictly with the gear. At a resource price λ, the aim is to minimise the expected
discounted sum, or the long-run average, of h + λq.
"""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from mgbopt.bandit import validation
from mgbopt.bandit.reading import (
    Entries,
    Transitions,
    discount_as_float,
    position_of,
    read_discount,
    read_transitions,
)
from mgbopt.errors import ModelError, warn
from mgbopt.support.display import listing
from mgbopt.support.numbers import Fractions, as_array, read_numbers
from mgbopt.support.rational import intended_fraction, survives_as_float
from mgbopt.support.types import Array, Matrices, Number, Numbers

Model = TypeVar("Model", bound="Bandit")

_SMALL_ARRAY = 200_000  # entries
_MOSTLY_ZERO = 0.1


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Bandit:
    """One project with N states and gears 0..A. It is validated once, immutable and picklable.

    Args:
        transitions: `[gear][state][next]`, as an array, nested lists, or one scipy.sparse matrix a gear.
        cost: `[state][gear]`; h in the paper.
        resource: `[state][gear]`, or `[gear]` for all states; q in the paper. By default gear a uses a.
        discount: β in (0, 1), or 1 for the long-run average criterion.
        controllable: one boolean a state. An uncontrollable state has gear 0 alone; its other entries are
            ignored. A state whose gears are identical in every respect is uncontrollable too.
        states: labels, for display, files and look-up.
        gears: labels of the gears.
        normalize: rescale every row of probabilities, not only those that sum to within 1e-6 of 1.
        available: `[state][gear]` booleans: the gears that each state has. An infinite cost also removes a gear.
            Without gear 0, acting is compulsory, and the index is +inf up to the lowest gear. The entries of a
            missing gear are ignored, and are stored as copies of the lowest gear's.
        ordered: False lets resources tie or fall as the gear rises. Such a model has bounds, but no index.

    Numbers may be `Fraction` objects or strings such as "1/3".

    Example:
        >>> import mgbopt as mg
        >>> leave, repair = [[0.7, 0.3], [0, 1]], [[1, 0], [0.8, 0.2]]
        >>> machine = mg.Bandit([leave, repair], cost=[[0, 0], [1, 1]], discount=0.9, states=["good", "worn"])
        >>> mg.compute_index(machine).values.round(3)
        array([[0.329],
               [1.946]])
    """

    transitions: Transitions
    cost: Array
    resource: Array
    discount: float
    controllable: Array
    available: Array
    ordered: bool
    states: Sequence[Hashable]
    gears: Sequence[Hashable]
    _fractions: dict[str, Fractions]

    def __init__(
        self,
        transitions: Matrices,
        cost: Numbers,
        resource: Numbers | None = None,
        *,
        discount: Number,
        controllable: ArrayLike | None = None,
        states: Iterable[Hashable] | None = None,
        gears: Iterable[Hashable] | None = None,
        normalize: bool = False,
        available: ArrayLike | None = None,
        ordered: bool = True,
    ) -> None:
        fractions: dict[str, Fractions] = {"discount": {(): read_discount(discount)}}
        matrices, fractions["transitions"] = read_transitions(transitions)
        labels = validation.Labels.read(states, gears, (matrices[0].shape[0], len(matrices)))
        cost, fractions["cost"] = validation.read_table(cost, "cost", labels)
        resource = np.arange(len(matrices)) if resource is None else resource
        resource, fractions["resource"] = validation.read_table(resource, "resource", labels)
        has = validation.read_available(available, controllable, cost.shape)
        matrices = validation.admit(matrices, cost, resource, has, labels, bool(normalize), bool(ordered))
        if fractions["cost"] or fractions["resource"] or fractions["transitions"]:
            for name in ("cost", "resource"):
                fractions[name] = {pair: value for pair, value in fractions[name].items() if has[pair]}
            kept = {key: p for key, p in fractions["transitions"].items() if has[key[1], key[0]] and p > 0}
            fractions["transitions"] = _rescaled(kept, matrices)
        self.__setstate__(
            {
                "transitions": matrices,
                "cost": cost,
                "resource": resource,
                "discount": discount_as_float(discount),
                "controllable": has[:, 1] if len(matrices) == 2 else has[:, 1:].any(axis=1),
                "available": has,
                "ordered": bool(ordered),
                "states": labels.states,
                "gears": labels.gears,
                "_fractions": fractions,
            }
        )

    @classmethod
    def from_rewards(
        cls, transitions: Matrices, reward: Numbers, resource: Numbers | None = None, **options: Any
    ) -> Self:
        """Return a bandit whose cost is minus `reward`. The index keeps its sign: the most that a gear is worth.

        Args:
            transitions: as in `Bandit`.
            reward: `[state][gear]`.
            resource: as in `Bandit`.
            **options: as in `Bandit`; `discount` is needed.

        Returns:
            A `Bandit`.

        Example:
            >>> import mgbopt as mg
            >>> rest, work = [[1, 0], [0, 1]], [[0.5, 0.5], [0, 1]]
            >>> arm = mg.Bandit.from_rewards([rest, work], [[0, 2], [0, 1]], discount=0.9)
            >>> print(mg.compute_index(arm).values[:, 0].round(2))
            [2. 1.]
        """
        floats, fractions = read_numbers(reward, "reward")
        cost = np.asarray(0.0 - floats, dtype=object if fractions else float)
        for position, fraction in fractions.items():
            cost[position] = -fraction
        return marked_as_rewards(cls(transitions, cost, resource, **options))

    @property
    def n_states(self) -> int:
        """N, the number of states."""
        return len(self.states)

    @property
    def n_gears(self) -> int:
        """A + 1, the number of gears with gear 0."""
        return len(self.gears)

    @property
    def is_sparse(self) -> bool:
        """Whether `transitions` is a tuple of sparse matrices."""
        return isinstance(self.transitions, tuple)

    @property
    def top_policy(self) -> Array:
        """The highest gear of each state."""
        return self._top_policy.copy()

    @cached_property
    def _top_policy(self) -> Array:
        return self.n_gears - 1 - self.available[:, ::-1].argmax(axis=1)

    def position(self, label: Hashable) -> int:
        """Return the position of the state with this label."""
        return position_of(label, self.states, "state")

    def replace(self, **changes: Any) -> Bandit:
        """Return a copy with some of the constructor's arguments changed, such as `discount`.

        Example:
            >>> import mgbopt as mg
            >>> mg.models.machine_maintenance().replace(discount=0.8).discount
            0.8
        """
        arguments: dict[str, Any] = {"controllable": self.controllable, "states": self.states, "gears": self.gears}
        arguments["ordered"] = self.ordered
        if lacks_gears(self):
            arguments["available"] = self.available | ~self.controllable[:, None]
        for name in ("transitions", "cost", "resource", "discount"):
            if name not in changes:
                arguments[name] = as_given(self, name)
        changed = Bandit(**(arguments | changes))
        if changed.cost.shape == self.cost.shape:
            _warn_of_lost_gears(self, changed, changes.get("available"), changes.get("controllable"))
        return changed

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Bandit):
            return NotImplemented
        if any(getattr(self, name) != getattr(other, name) for name in ("discount", "states", "gears", "ordered")):
            return False
        tables = ("cost", "resource", "available")
        if not all(np.array_equal(getattr(self, name), getattr(other, name)) for name in tables):
            return False
        return all((a != b).sum() == 0 for a, b in zip(self.transitions, other.transitions, strict=True))

    def __hash__(self) -> int:
        return hash((self.discount, (self.cost + 0.0).tobytes(), (self.resource + 0.0).tobytes(), _probe(self)))

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.__dict__.update(fields)
        if "available" not in fields:  # pickled by release 0.1
            has = np.arange(len(self.gears)) <= self.controllable[:, None] * len(self.gears)
            self.__dict__.update(available=has, ordered=True)
        arrays = [self.cost, self.resource, self.controllable, self.available]
        if isinstance(self.transitions, tuple):
            arrays += [part for m in self.transitions for part in (m.data, m.indices, m.indptr)]
        else:
            arrays.append(self.transitions)
        for array in arrays:
            array.setflags(write=False)

    def __repr__(self) -> str:
        criterion = "average cost" if self.discount == 1 else f"discount {self.discount:.15g}"
        return (
            f"Bandit({self.n_states} states, {self.n_gears} gears, {criterion}{', sparse' if self.is_sparse else ''})"
        )


class ModelClass(ABC):
    """A class of models has parameters, or endless states, in place of numbers. Most calls need one `Bandit` of it."""

    @abstractmethod
    def _how_to_fix(self) -> str:
        """Return a sentence on how to get a `Bandit` from the class."""

    def _typical(self) -> Bandit:
        """Return a member, for work that needs only the states and their gears."""
        raise ModelError(self._how_to_fix())

    def _truncation(self, size: int) -> Bandit:
        """Return the model with only its first so many states, if it has no last one."""
        raise ModelError(self._how_to_fix())

    def _metrics(self, policy: Any, start: Any) -> Any:
        """Return a policy's metrics, in symbols."""
        raise ModelError(self._how_to_fix())


def require_bandit(value: object) -> None:
    """Refuse anything but a `Bandit`, and say how to make one."""
    if isinstance(value, ModelClass):
        raise ModelError(value._how_to_fix())
    if not isinstance(value, Bandit):
        raise ModelError(
            f"Expected a Bandit, not a {type(value).__name__}. Build one with mgbopt.Bandit(...), "
            "or read a file with mgbopt.load(path)."
        )


def require_order(bandit: Bandit) -> None:
    """Refuse a model whose resources do not rise with the gear, for work that needs an index."""
    labels = validation.Labels(bandit.states, bandit.gears)
    if not bandit.ordered and (fault := validation.out_of_order(bandit.resource, bandit.available, labels)):
        raise ModelError(
            f"{fault} Without an order among its gears the model has no index. Its bounds, and policies such as "
            '"lagrangian", need none.'
        )


def ordered_if_possible(bandit: Bandit) -> Bandit:
    """Return the model, marked as ordered if its resources do rise with the gear."""
    if validation.falls_out_of_order(bandit.resource, bandit.available).any():
        return bandit
    marked = copy.copy(bandit)
    marked.__dict__["ordered"] = True
    return marked


def marked_as_rewards(bandit: Model) -> Model:
    """Remember that a new model was given as rewards, for reports."""
    bandit.__dict__["_has_rewards"] = True
    return bandit


def was_given_as_rewards(bandit: Bandit) -> bool:
    """Return whether the model's costs are minus the rewards that the user gave."""
    return "_has_rewards" in bandit.__dict__


def lacks_gears(bandit: Bandit) -> bool:
    """Return whether some controllable state lacks a gear."""
    return not bandit.available[bandit.controllable].all()


def transition_count(bandit: Bandit) -> int:
    """Return the number of positive probabilities."""
    return int(sum(m.nnz if sp.issparse(m) else np.count_nonzero(m) for m in bandit.transitions))


def is_mostly_zero(bandit: Bandit) -> bool:
    """Return whether the transition matrices are sparse, however they are stored."""
    if isinstance(bandit.transitions, tuple):
        return max(matrix.nnz for matrix in bandit.transitions) < _MOSTLY_ZERO * bandit.n_states**2
    sample = bandit.transitions[:, :: max(1, bandit.n_states // 32)]
    return bool(np.count_nonzero(sample) < _MOSTLY_ZERO * sample.size)


def stacked_rows(bandit: Bandit) -> sp.csr_array:
    """Return all transitions as one sparse matrix, with (state, gear) in row gear·N + state."""
    if isinstance(bandit.transitions, tuple):
        return sp.vstack(bandit.transitions, format="csr")
    shape, entries = (bandit.cost.size, bandit.n_states), bandit.transitions.ravel()
    places = np.flatnonzero(entries > 0)  # several times as fast as SciPy's conversion
    starts = np.searchsorted(places, np.arange(0, entries.size + 1, shape[1]))
    return sp.csr_array((entries[places], (places % shape[1]).astype(np.int32), starts.astype(np.int32)), shape)


def dense_if_small(bandit: Bandit) -> Transitions:
    """Return the transitions; as one array if that is so small that scipy.sparse would spend its time on overheads."""
    if not isinstance(bandit.transitions, tuple) or bandit.n_gears * bandit.n_states**2 > _SMALL_ARRAY:
        return bandit.transitions
    array = np.array([matrix.toarray() for matrix in bandit.transitions])
    array.setflags(write=False)
    return array


def as_given(bandit: Bandit, name: str) -> Any:
    """Return one of the constructor's numeric arguments, with Fractions where floats alone would lose something."""
    floats, fractions = getattr(bandit, name), bandit._fractions[name]
    if name == "discount":
        return floats if intended_fraction(floats) == fractions[()] else fractions[()]
    if all(map(survives_as_float, set(fractions.values()))):
        return floats
    if isinstance(floats, tuple):
        entries = listed_transitions(bandit)
        positions = zip(entries.gear.tolist(), entries.state.tolist(), entries.next_state.tolist(), strict=True)
        exact = [fractions.get(*pair) for pair in zip(positions, entries.probability.tolist(), strict=True)]
        return entries._replace(probability=as_array(exact, name))
    table = floats.astype(object)
    for position, fraction in fractions.items():
        table[position] = fraction
    return table


def holds_long_fractions(bandit: Bandit) -> bool:
    """Return whether any number was given more exactly than its float can tell."""
    return not all(survives_as_float(f) for fractions in bandit._fractions.values() for f in fractions.values())


def listed_transitions(bandit: Bandit) -> Entries:
    """Return the positive probabilities of the gears that exist, ordered by state and then gear."""
    states, gears = np.nonzero(bandit.available)
    rows = stacked_rows(bandit)[gears * bandit.n_states + states].tocoo()
    return Entries(bandit.n_gears, bandit.n_states, gears[rows.row], states[rows.row], rows.col, rows.data)


def given_transitions(bandit: Bandit) -> Entries:
    """Return the listed transitions, with Fractions where floats alone would lose something."""
    given = as_given(bandit, "transitions")
    if isinstance(given, Entries):
        return given
    entries = listed_transitions(bandit)
    return entries._replace(probability=given[entries[2:5]]) if isinstance(given, np.ndarray) else entries


def _warn_of_lost_gears(old: Bandit, new: Bandit, available: Any, controllable: Any) -> None:
    """Warn that a mask cannot bring back missing gears, as a model keeps no numbers for them."""
    if available is None and controllable is None:
        return
    is_missed = validation.read_available(available, controllable, old.cost.shape) & ~old.available & ~new.available
    states = np.flatnonzero(is_missed.any(axis=1) & ~(new.controllable & (available is None)))
    if len(states):
        named = listing([new.states[k] for k in states.tolist()])
        warn(
            f"The states {named} still lack gears, as the model kept no numbers for them. Give transitions, cost "
            "and resource too, with both controllable and available."
        )


def _rescaled(fractions: Fractions, matrices: Transitions) -> Fractions:
    """Return the exact probabilities, rescaled as their floats were; a row that mixes both keeps none."""
    sums: dict[tuple[int, ...], Fraction] = defaultdict(Fraction)
    for position, fraction in fractions.items():
        sums[position[:2]] += fraction
    result: Fractions = {}
    for (gear, state, to), fraction in fractions.items():
        total = sums[gear, state]
        if total == 1 or (total and abs(fraction / total - matrices[gear][state, to]) < 1e-14):
            result[gear, state, to] = fraction / total
    return result


def _probe(bandit: Bandit) -> bytes:
    """Return a cheap digest of the transitions that dense and sparse copies of a model share."""
    if isinstance(bandit.transitions, tuple):
        sums = np.array([matrix.diagonal() for matrix in bandit.transitions])
        for total, matrix in zip(sums, bandit.transitions, strict=True):
            total[matrix.indices[matrix.indptr[-2] :]] += matrix.data[matrix.indptr[-2] :]
        return (sums + 0.0).tobytes()
    return (bandit.transitions[:, -1] + bandit.transitions.diagonal(axis1=1, axis2=2) + 0.0).tobytes()
