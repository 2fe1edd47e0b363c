"""The paper's metrics for one stationary policy."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

import gmpy2
import numpy as np
import scipy.sparse as sp

from mgbopt.bandit.arguments import read_policy, read_start
from mgbopt.bandit.chain.ordering import analyse, union_of
from mgbopt.bandit.chain.solver import Chain
from mgbopt.bandit.chain.structure import differences, policy_matrix, policy_rows
from mgbopt.bandit.gears import gears_below, is_compulsory
from mgbopt.bandit.model import Bandit, ModelClass, require_bandit, transition_count
from mgbopt.bandit.rationals import exact_distribution, exact_model, span_of
from mgbopt.bandit.tolerances import FULL_ACCURACY, RESOLUTION, finest, relative_error
from mgbopt.errors import InexactWarning, warn
from mgbopt.support.display import Tabular, gear_columns
from mgbopt.support.types import Array, Numbers, Start

_SECONDS_TO_REFINE = 0.2  # spent on numbers near zero that have few digits
_SECONDS_TO_SETTLE = 20.0  # and on numbers that are coarse even beside the finest cost


@dataclass(frozen=True, eq=False, repr=False)
class Metrics(Tabular):
    """What `evaluate` returns. In the (N, A) tables, column a-1 compares gear a with the gear below it.

    Attributes:
        cost: F, from each state: the discounted total, or the long-run average.
        resource: G, likewise.
        cost_bias: φ, the cost of starting in each state, relative to the stationary distribution; F itself
            under discounting.
        resource_bias: γ, likewise.
        marginal_cost: f, the cost saved by one period in the higher gear; NaN for a gear that the state lacks.
        marginal_resource: g, the resource added by it.
        marginal_productivity: m = f / g, where g is positive; else NaN.
        occupancy: x, `[state][gear]`: the discounted number of periods from `start`, or their long-run share.
        total_cost: F from `start`.
        total_resource: G from `start`.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> metrics = mg.evaluate(machine, [0, 1, 2, 2])
        >>> print(metrics.cost.round(2), metrics.resource.round(2))
        [19.36 22.75 28.3  36.18] [11.15 13.1  14.17 14.17]
    """

    cost: Array
    resource: Array
    cost_bias: Array
    resource_bias: Array
    marginal_cost: Array
    marginal_resource: Array
    marginal_productivity: Array
    occupancy: Array
    total_cost: float
    total_resource: float

    F = property(lambda self: self.cost, doc="The paper's name for `cost`.")
    G = property(lambda self: self.resource, doc="The paper's name for `resource`.")
    f = property(lambda self: self.marginal_cost, doc="The paper's name for `marginal_cost`.")
    g = property(lambda self: self.marginal_resource, doc="The paper's name for `marginal_resource`.")
    m = property(lambda self: self.marginal_productivity, doc="The paper's name for `marginal_productivity`.")

    def __repr__(self) -> str:
        cost, resource = (f"{x:.8g}" if isinstance(x, float) else x for x in (self.total_cost, self.total_resource))
        return f"Metrics(total_cost={cost}, total_resource={resource})"

    def _table(self) -> tuple[str, dict[str, Any]]:
        gears = range(self.occupancy.shape[1])
        columns = {"position": range(len(self.cost)), "F": self.F, "G": self.G, "occupancy": self.occupancy.sum(axis=1)}
        for symbol in "fgm":
            columns |= gear_columns(gears, getattr(self, symbol), symbol)
        return repr(self), columns


def evaluate(bandit: Bandit | ModelClass, policy: Numbers, start: Start | None = None) -> Metrics:
    """Return the cost, resource, marginal metrics and occupancy measure of a stationary policy.

    Args:
        bandit: the model. For a `ParametricBandit`, every number is a SymPy expression, and m is f / g whatever the
            sign of g. If it was given in rates, f, g and the biases are in its own unit of time.
        policy: one gear a state, or `[state][gear]` probabilities.
        start: a state or a distribution; uniform by default.

    Returns:
        The `Metrics`: totals from each state and from the start, and marginal ones by state and gear.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> print(mg.evaluate(machine, policy=[0, 1, 2, 2]).cost.round(2))
        [19.36 22.75 28.3  36.18]
    """
    if isinstance(bandit, ModelClass):
        return cast(Metrics, bandit._metrics(policy, start))
    require_bandit(bandit)
    weights, first = read_policy(bandit, policy), read_start(bandit, start)
    numbers, is_coarse = _with_enough_digits(bandit, weights, first)
    if is_coarse:
        warn(
            "Some of these metrics are small differences of huge totals, and have lost digits. The model is too "
            "large to compute them with more.",
            InexactWarning,
        )
    totals, bias, marginals = (np.where(np.abs(x) <= error, 0.0, x) for x, error in numbers.estimates)
    marginals[~bandit.available[:, 1:] | is_compulsory(bandit.available)] = np.nan
    saved, added = 0.0 - marginals[..., 0], marginals[..., 1]
    productivity = np.divide(saved, added, out=np.full_like(saved, np.nan), where=added > 0)
    return Metrics(
        cost=totals[:, 0],
        resource=totals[:, 1],
        cost_bias=bias[:, 0],
        resource_bias=bias[:, 1],
        marginal_cost=saved,
        marginal_resource=added,
        marginal_productivity=productivity,
        occupancy=numbers.visits[:, None] * weights,
        total_cost=float(first @ totals[:, 0]),
        total_resource=float(first @ totals[:, 1]),
    )


class _Numbers(NamedTuple):
    """The totals, the biases and the marginals, each with its error and a last axis of (cost, resource)."""

    estimates: list[tuple[Array, Array]]
    visits: Array


def _with_enough_digits(bandit: Bandit, weights: Array, first: Array) -> tuple[_Numbers, bool]:
    """Return the numbers, from wide floats if doubles lack digits and there is time; and whether they stay coarse."""
    numbers = _in_doubles(bandit, weights, first)
    if not _lacks_digits(numbers, FULL_ACCURACY, 0):
        return numbers, False
    is_coarse = _lacks_digits(numbers, RESOLUTION, np.array([finest(bandit.cost), finest(bandit.resource)]))
    if _is_quick_in_wide_floats(bandit, weights, _SECONDS_TO_SETTLE if is_coarse else _SECONDS_TO_REFINE):
        return _in_wide_floats(bandit, weights, first), False
    return numbers, is_coarse


def _lacks_digits(numbers: _Numbers, share: float, floor: Any) -> bool:
    return not all((error <= share * (np.abs(value) + floor)).all() for value, error in numbers.estimates)


def _in_doubles(bandit: Bandit, weights: Array, first: Array) -> _Numbers:
    tables, unit = np.stack([bandit.cost, bandit.resource], axis=2), relative_error(bandit.n_states)
    chain = Chain(policy_matrix(bandit, weights), bandit.discount)
    totals, states = chain.totals(np.einsum("ja,jak->jk", weights, tables)), np.arange(bandit.n_states)
    steps = []
    for gear, below in enumerate(gears_below(bandit.available).T[1:], 1):
        rows_below = policy_rows(bandit, below)
        expected, size = differences(bandit.transitions[gear], rows_below, totals.bias, totals.bias_size)
        new, old = tables[:, gear], tables[states, below]
        size += (np.abs(new) + np.abs(old)) * (new != old)
        steps.append((new - old + bandit.discount * expected, unit * size))
    marginals, error = (np.stack(part, axis=1) for part in zip(*steps, strict=True))
    estimates = [(totals.gain, unit * totals.gain_size), (totals.bias, unit * totals.bias_size), (marginals, error)]
    return _Numbers(estimates, chain.visits(first))


def _is_quick_in_wide_floats(bandit: Bandit, weights: Array, limit: float) -> bool:
    seconds = 3e-5 * transition_count(bandit)
    if seconds <= limit:
        counts = analyse(union_of([policy_matrix(bandit, weights)])).counts.astype(float)
        seconds += 1e-6 * counts @ (counts + 20)
    return seconds <= limit


def _in_wide_floats(bandit: Bandit, weights: Array, first: Array) -> _Numbers:
    model, count = exact_model(bandit), bandit.n_states
    shares = np.array([exact_distribution(row) for row in weights], dtype=object)
    tables, mixed = np.stack([model.cost, model.resource], axis=2), defaultdict[tuple[int, int], Any](int)
    for (state, gear), row in model.rows.items():
        if shares[state, gear]:
            for to, probability in row.items():
                mixed[state, to] += shares[state, gear] * probability
    pairs, bits = sorted(mixed), 256 + int(8 * span_of(bandit))
    with gmpy2.context(precision=bits):
        pattern = sp.csr_array((np.ones(len(pairs)), tuple(np.array(pairs).T)), (count, count))
        entries = np.array([gmpy2.mpfr(mixed[pair]) for pair in pairs], dtype=object)
        chain = Chain(pattern, model.discount, entries)
        totals = chain.totals((shares[:, :, None] * tables).sum(axis=1))
        expected, size = tables.copy(), np.abs(tables)
        for pair, row in model.rows.items():
            expected[pair] += model.discount * sum(totals.bias[to] * p for to, p in row.items())
            size[pair] += sum(totals.bias_size[to] * p for to, p in row.items())
        below = np.arange(count)[:, None], gears_below(bandit.available)[:, 1:]
        marginals = expected[:, 1:] - expected[below], size[:, 1:] + size[below]
        found = (totals.gain, totals.gain_size), (totals.bias, totals.bias_size), marginals
        unit = gmpy2.exp2(32 - bits)
        estimates = [(value.astype(float), (sizes * unit).astype(float)) for value, sizes in found]
        return _Numbers(estimates, chain.visits(np.array(exact_distribution(first), dtype=object)).astype(float))
