"""Figures of one project."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from mgbopt.index.downshift.result import DownshiftResult
from mgbopt.index.result import IndexResult, require_path
from mgbopt.plot.style import (
    BLUE,
    FEW,
    VERMILION,
    axes,
    entitle,
    gear_colours,
    gear_name,
    gears_in_legend,
    label_states,
    legend,
    matplotlib,
    require,
    shade_states,
    total_of,
    verdict_words,
)
from mgbopt.support.numbers import read_numbers
from mgbopt.support.types import Array, Numbers
from mgbopt.verification.verify import Verification

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP"
_PALE, _PINK = "#CCCCCC", "#F0BFA0"


def index(
    result: IndexResult | DownshiftResult,
    ax: Axes | None = None,
    *,
    claimed: Numbers | None = None,
    check: Verification | None = None,
    title: bool | str = True,
) -> Axes:
    """Draw the index by state, with a line for each gear. Infinite values are arrows at the edge.

    `claimed` is an (N, A) table of your own to draw beside it, and `check` shows where `verify` found it wrong.

    Args:
        result: what `compute_index` or `downshift` returned.
        ax: the axes to draw on; new ones by default.
        claimed: your own table.
        check: what `verify` returned.
        title: your own text, or False for none.

    Returns:
        The axes.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> ax = mg.plot.index(mg.compute_index(machine))
        >>> ax.figure.savefig("index.png")
        >>> ax.get_title()
        'Index: indexable'
    """
    if not isinstance(result, DownshiftResult):
        require(result, IndexResult, "compute_index")
        require_path(result)
    ax, colours = axes(ax), gear_colours(len(result.gears))
    lines = [_draw_gear(ax, result, column, colour) for column, colour in enumerate(colours[1:])]
    handles = [lines[k] for k in gears_in_legend(len(lines))]
    is_blank = np.array(np.isnan(result.values).all(axis=1))
    if isinstance(result, IndexResult):
        handles += shade_states(ax, _without_choice(result), "no choice", _PALE, "////")
        is_blank[_without_choice(result)] = False
    meaning = "no index" if isinstance(result, IndexResult) else "no choice"
    handles += shade_states(ax, np.flatnonzero(is_blank), meaning, _PINK, "xxxx")
    if claimed is not None:
        table = read_numbers(claimed, "claimed")[0].reshape(len(result.states), -1)
        cross_size = 7 if len(table) <= FEW else 3
        handles += ax.plot(table, "+", color="black", markersize=cross_size, label="claimed", zorder=3)[:1]
    if check is not None and check.state is not None:
        style: dict[str, Any] = {"color": VERMILION, "label": "check fails", "zorder": 4}
        if check.price is not None and np.isfinite(check.price):
            handles += ax.plot(check.state, check.price, "o", markersize=11, markerfacecolor="none", **style)
        else:
            handles.append(ax.axvline(check.state, linestyle=":", **style))
    label_states(ax, result.states)
    ax.set_ylabel("index" if isinstance(result, IndexResult) else "marginal productivity")
    legend(ax, handles)
    entitle(ax, title, f"{'Index' if isinstance(result, IndexResult) else 'DS(F)'}: {verdict_words(result)}")
    return ax


def _draw_gear(ax: Axes, result: IndexResult | DownshiftResult, column: int, colour: Any) -> Any:
    """Draw one gear's line, finer than the one below, so that both show where they are equal."""
    values, few = result.values[:, column], len(result.states) <= FEW
    steps = np.diff(values[np.isfinite(values)])
    bulk = np.linspace(1, 0, len(result.gears) - 1)[column] * (len(result.gears) > 2)
    smooth = np.abs(steps).sum() <= 10 * np.ptp(np.cumsum([0, *steps]))  # a line that jumps about would hide others
    marker = _MARKERS[column % len(_MARKERS)] if few or not smooth else None
    style: dict[str, Any] = {"linestyle": "-" if few or smooth else "", "marker": marker, "linewidth": 1 + 2 * bulk}
    size = (3.5 + 4.5 * bulk) * (1 if few else 0.4)
    for value, edge, arrow in ((np.inf, 1, "^"), (-np.inf, 0, "v")):
        if len(states := np.flatnonzero(values == value)):
            where: dict[str, Any] = {
                "transform": ax.get_xaxis_transform(),
                "clip_on": False,
                "markersize": 4 + 4 * bulk,
            }
            ax.plot(states, np.full(len(states), edge), arrow, color=colour, **where)
    return ax.plot(values, color=colour, label=gear_name(result.gears[column + 1]), markersize=size, **style)[0]


def _without_choice(result: IndexResult) -> Array:
    """Return the uncontrollable states. Any other state whose index is blank has a gear that rises."""
    path = require_path(result)
    return np.setdiff1d(np.flatnonzero(np.isnan(result.values).all(axis=1)), path.states)


def policy_map(
    result: IndexResult, ax: Axes | None = None, *, prices: tuple[float, float] | None = None, title: bool | str = True
) -> Axes:
    """Draw the optimal gear over state and price, with the witness marked if there is one.

    `prices` is the range shown; by default, a little more than all the breakpoints.

    Args:
        result: what `compute_index` returned.
        ax: the axes to draw on; new ones by default.
        prices: the lowest and the highest.
        title: your own text, or False for none.

    Returns:
        The axes.

    Example:
        >>> import mgbopt as mg
        >>> mg.plot.policy_map(mg.compute_index(mg.models.verdict_example("not_indexable"))).get_title()
        'Optimal gear: not indexable'
    """
    require(result, IndexResult, "compute_index")
    path, witness, ax = require_path(result), result.witness, axes(ax)
    marked = np.array([*path.prices, *(witness.prices if witness else ())])
    low, high = prices or _price_range(marked, path.lowest_price)
    state, gear, bottom, top = path.stretches()
    bottom, top = bottom.clip(low, high), top.clip(low, high)
    left, right, colours = state - 0.5, state + 0.5, gear_colours(len(result.gears))
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    few = len(result.states) <= FEW
    style = {"edgecolors": "white" if few else "none", "linewidths": 0.5, "antialiased": few, "rasterized": not few}
    ax.add_collection(matplotlib("collections").PolyCollection(corners, facecolors=colours[gear], **style))
    patch = matplotlib("patches").Patch
    handles = [patch(color=colours[k], label=gear_name(result.gears[k])) for k in gears_in_legend(len(colours))]
    handles += shade_states(ax, _without_choice(result), "no choice", _PALE, "////")
    if witness is not None:
        at = [witness.state] * 2, witness.prices
        handles += ax.plot(*at, "o-", color=VERMILION, markeredgecolor="white", markersize=8, label="witness")
    label_states(ax, result.states)
    ax.set(ylabel="price", ylim=(low, high))
    legend(ax, handles)
    entitle(ax, title, f"Optimal gear: {verdict_words(result)}")
    return ax


def frontier(result: IndexResult, ax: Axes | None = None, *, title: bool | str = True) -> Axes:
    """Draw the least cost for each use of resource, from the result's start. Its slopes are minus the breakpoints.

    Args:
        result: what `compute_index` returned.
        ax: the axes to draw on; new ones by default.
        title: your own text, or False for none.

    Returns:
        The axes.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> mg.plot.frontier(mg.compute_index(machine)).get_title()
        'Least cost: indexable'
    """
    require(result, IndexResult, "compute_index")
    path, ax = require_path(result), axes(ax)
    marker = "o" if len(path.cost) <= FEW else None
    paid = int(np.searchsorted(path.prices, 0, "right"))
    ax.plot(path.resource[paid:], path.cost[paid:], marker=marker, color=BLUE, label="optimal at a price above 0")
    if paid:
        subsidised = path.resource[: paid + 1], path.cost[: paid + 1]
        ax.plot(*subsidised, ":", marker=marker, color=BLUE, markerfacecolor="white", label="at 0 or below", zorder=1)
    ax.set(xlabel=total_of("resource", path.is_long_run), ylabel=total_of("cost", path.is_long_run))
    legend(ax)
    entitle(ax, title, f"Least cost: {verdict_words(result)}")
    return ax


def _price_range(prices: Array, lowest_price: float) -> tuple[float, float]:
    prices = prices if lowest_price == -np.inf else np.append(prices, lowest_price)
    low, high = (prices.min(), prices.max()) if len(prices) else (0.0, 0.0)
    margin = 0.08 * (high - low) or abs(high) or 1.0
    return max(low - margin, lowest_price), high + margin
