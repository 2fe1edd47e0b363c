"""Figures of one project."""

from typing import TYPE_CHECKING

import numpy as np

from mgbopt.index.downshift.result import DownshiftResult
from mgbopt.index.result import IndexResult, require_path
from mgbopt.plot.style import BLUE, FEW, VERMILION, axes, gear_colours, label_states, legend, matplotlib, require, text
from mgbopt.support.types import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP"


def index(result: IndexResult | DownshiftResult, ax: "Axes | None" = None) -> "Axes":
    """The index by state, with a line for each gear. Infinite values are arrows at the edge."""
    if not isinstance(result, DownshiftResult):
        require(result, IndexResult, "compute_index")
        require_path(result)
    ax, few = axes(ax), len(result.states) <= FEW
    for k, (values, colour) in enumerate(zip(result.values.T, gear_colours(len(result.gears))[1:], strict=True)):
        # Across many states a line that jumps about would hide the others.
        steps = np.diff(values[np.isfinite(values)])
        smooth = np.abs(steps).sum() <= 10 * np.ptp(np.cumsum([0, *steps]))
        marker = _MARKERS[k % len(_MARKERS)] if few or not smooth else None
        style = {"linestyle": "-" if few or smooth else "", "marker": marker, "markersize": 5 if few else 1.5}
        ax.plot(values, color=colour, label=f"gear {text(result.gears[k + 1])}", **style)  # type: ignore[arg-type]
        for value, edge, arrow in ((np.inf, 1, "^"), (-np.inf, 0, "v")):
            if len(states := np.flatnonzero(values == value)):
                ax.plot(
                    states,
                    np.full(len(states), edge),
                    arrow,
                    color=colour,
                    transform=ax.get_xaxis_transform(),
                    clip_on=False,
                )
    if isinstance(result, IndexResult) and result.path is not None:
        rising = np.unique(result.path.states[result.path.gears_at < result.path.gears_after])
        if len(rising):
            ax.plot(
                rising,
                np.full(len(rising), 0.03),
                "x",
                color=VERMILION,
                transform=ax.get_xaxis_transform(),
                label="no index",
            )
    label_states(ax, result.states)
    ax.set_ylabel("index" if isinstance(result, IndexResult) else "marginal productivity index")
    legend(ax)
    return ax


def policy_map(result: IndexResult, ax: "Axes | None" = None, *, prices: tuple[float, float] | None = None) -> "Axes":
    """The optimal gear over state and price, with the witness marked if there is one.

    `prices` is the range shown; by default, a little more than all the breakpoints.
    """
    require(result, IndexResult, "compute_index")
    path, witness, ax = require_path(result), result.witness, axes(ax)
    low, high = prices or _price_range(np.array([*path.prices, *(witness.prices if witness else ())]))
    state, gear, bottom, top = path.stretches()
    bottom, top = bottom.clip(low, high), top.clip(low, high)
    left, right, colours = state - 0.5, state + 0.5, gear_colours(len(result.gears))
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]]).transpose(2, 0, 1)
    few = len(result.states) <= FEW
    style = {"edgecolors": "white" if few else "none", "linewidths": 0.5, "antialiased": few, "rasterized": not few}
    ax.add_collection(matplotlib("collections").PolyCollection(corners, facecolors=colours[gear], **style))
    patch = matplotlib("patches").Patch
    handles = [
        patch(color=colour, label=f"gear {text(label)}") for label, colour in zip(result.gears, colours, strict=True)
    ]
    if witness is not None:
        at = [witness.state] * 2, witness.prices
        handles += ax.plot(*at, "o-", color=VERMILION, markeredgecolor="white", markersize=8, label="witness")
    label_states(ax, result.states)
    ax.set(ylabel="price", ylim=(low, high))
    legend(ax, handles)
    return ax


def frontier(result: IndexResult, ax: "Axes | None" = None) -> "Axes":
    """The least cost for each use of resource, from the result's start. Its slopes are minus the breakpoints."""
    require(result, IndexResult, "compute_index")
    path, ax = require_path(result), axes(ax)
    marker = "o" if len(path.cost) <= FEW else None
    paid = int(np.searchsorted(path.prices, 0, "right"))
    ax.plot(path.resource[paid:], path.cost[paid:], marker=marker, color=BLUE, label="optimal at a price above 0")
    if paid:
        subsidised = path.resource[: paid + 1], path.cost[: paid + 1]
        ax.plot(*subsidised, ":", marker=marker, color=BLUE, markerfacecolor="white", label="at 0 or below", zorder=1)
    ax.set(xlabel="total resource", ylabel="total cost")
    legend(ax)
    return ax


def _price_range(prices: Array) -> tuple[float, float]:
    low, high = (prices.min(), prices.max()) if len(prices) else (0.0, 0.0)
    margin = 0.08 * (high - low) or abs(high) or 1.0
    return low - margin, high + margin
