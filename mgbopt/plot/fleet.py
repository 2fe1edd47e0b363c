"""Figures of a fleet."""

from typing import TYPE_CHECKING

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.fleet.bounds.result import DualBound
from mgbopt.fleet.simulation.result import Comparison, estimate
from mgbopt.plot.style import BLUE, VERMILION, axes, legend, require, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def dual_function(bound: DualBound, ax: "Axes | None" = None, *, highest_price: float | None = None) -> "Axes":
    """The bound that each price gives, and its maximum; by default up to three times the best price."""
    require(bound, DualBound, "dual_bound")
    if bound.function is None:
        raise ModelError('Only dual_bound(..., method="path") gives the whole dual function.')
    corners, ax = bound.function.prices, axes(ax)
    high = highest_price or 3 * bound.price or 2 * float(np.median(corners)) or 1.0
    prices = np.append(corners[corners < high], high)
    ax.plot(prices, bound.function(prices), color=BLUE, label="dual function")
    label = f"bound {bound.value:.6g} at price {bound.price:.4g}"
    ax.plot(bound.price, bound.value, "o", color=VERMILION, label=label, clip_on=False)
    ax.set(xlabel="price", ylabel="lower bound on the total cost", xlim=(0, high))
    legend(ax)
    return ax


def policies(comparison: Comparison, ax: "Axes | None" = None) -> "Axes":
    """Each policy's cost with its 95% interval, against the bound. Costs are the bound plus the estimated gap."""
    require(comparison, Comparison, "compare")
    ax, bound = axes(ax), comparison[comparison.best].bound
    costs = [estimate(bound + run.gaps) for run in comparison.values()]
    means, rows = np.array([cost.mean for cost in costs]), np.arange(len(costs))
    margins = [cost.high - cost.mean for cost in costs]
    ax.errorbar(
        means, rows, xerr=margins, fmt="o", color=BLUE, capsize=4, markersize=5, label="cost, with 95% interval"
    )
    ax.axvline(bound, color=VERMILION, linestyle="--", label=f"bound {bound:.6g}")
    for mean, row in zip(means, rows, strict=True):
        note = f"{mean:.5g}" if not bound else f"{(mean - bound) / abs(bound):+.2%}"
        ax.annotate(note, (mean, row), xytext=(0, 8), textcoords="offset points", ha="center", fontsize="small")
    ax.set_yticks(rows, [text(name) for name in comparison])
    best = comparison[comparison.best]
    ax.set(
        xlabel="total cost" + f", at its bound after {best.horizon:,} periods" * bool(best.note),
        ylim=(len(rows) - 0.5, -0.6),
    )
    ax.margins(x=0.1)
    legend(ax)
    return ax
