"""Figures of a fleet."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mgbopt.errors import ModelError
from mgbopt.fleet.bounds.result import DualBound
from mgbopt.fleet.simulation.result import Comparison
from mgbopt.plot.style import BLUE, VERMILION, axes, entitle, legend, require, text, total_of, width_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def dual_function(
    bound: DualBound, ax: Axes | None = None, *, highest_price: float | None = None, title: bool | str = True
) -> Axes:
    """Draw the bound that each price gives, and its maximum; by default up to three times the best price.

    Args:
        bound: what `dual_bound` returned.
        ax: the axes to draw on; new ones by default.
        highest_price: the right end of the axis.
        title: your own text, or False for none.

    Returns:
        The axes.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> mg.plot.dual_function(mg.dual_bound(fleet)).get_title()
        'The bound at each price'
    """
    require(bound, DualBound, "dual_bound")
    if bound.function is None:
        raise ModelError(f"This bound has no dual function to draw. {_why_no_function(bound)}")
    corners, ax = bound.function.prices, axes(ax)
    high = highest_price or 3 * bound.price or 2 * float(np.median(corners)) or 1.0
    low = max(float(corners[0]), min(0, 3 * bound.price))  # an exact budget's price may be negative
    high = high if high > 0 else -bound.price
    prices = np.array([low, *corners[(low < corners) & (corners < high)], high])
    ax.plot(prices, bound.function(prices), color=BLUE, label="dual function")
    label = f"bound {bound.value:.6g} at price {bound.price:.4g}"
    ax.plot(bound.price, bound.value, "o", color=VERMILION, label=label, clip_on=False)
    ax.set(xlabel="price", ylabel=f"bound on {total_of('cost', bound.is_long_run)}", xlim=(low, high))
    legend(ax)
    entitle(ax, title, "The bound at each price")
    return ax


def _why_no_function(bound: DualBound) -> str:
    if bound.method != "path":
        return 'Only dual_bound(..., method="path") gives one, and only for a fleet with no horizon and no quota.'
    if bound.prices.ndim == 2:
        return "A fleet with a horizon has a price for each period: see the bound's prices."
    if len(bound.prices) > 1:
        return "A fleet with quotas has a price for each limit: see the bound's prices."
    return 'The path of some project is "undecided".'


def policies(
    comparison: Comparison, ax: Axes | None = None, *, rewards: bool = False, title: bool | str = True
) -> Axes:
    """Draw each policy's `cost` with its 95% interval, against the bound; with `rewards`, minus those.

    Args:
        comparison: what `compare` returned.
        ax: the axes to draw on; new ones by default.
        rewards: show rewards, not costs.
        title: your own text, or False for none.

    Returns:
        The axes.

    Example:
        >>> import mgbopt as mg
        >>> fleet = mg.Fleet([mg.models.machine_maintenance(worst=3)], budget=2, counts=[3])
        >>> mg.plot.policies(mg.compare(fleet)).get_title()
        'Policies and the bound'
    """
    require(comparison, Comparison, "compare")
    sign, total = (-1, "reward") if rewards else (1, "cost")
    ax, bound = axes(ax), sign * comparison[comparison.best].bound + 0.0
    means, rows = np.array([sign * run.cost + 0.0 for run in comparison.values()]), np.arange(len(comparison))
    margins = [run.gap_interval[1] - run.gap for run in comparison.values()]
    ax.errorbar(
        means, rows, xerr=margins, fmt="o", color=BLUE, capsize=4, markersize=5, label=f"{total}, with 95% interval"
    )
    ax.axvline(bound, color=VERMILION, linestyle="--", label=f"bound {bound:.6g}")
    middle = (min(means.min(), bound) + max(means.max(), bound)) / 2
    for mean, row in zip(means, rows, strict=True):
        note = f"{mean:.5g}" + (f" ({(mean - bound) / abs(bound):+.2%})" if bound else "")
        side = "left" if mean <= middle else "right"  # away from the bound and the edge
        ax.annotate(note, (mean, row), xytext=(0, 5), textcoords="offset points", ha=side, fontsize="x-small")
    ax.set_yticks(rows, [text(name, int(4 * width_of(ax))) for name in comparison])
    best = comparison[comparison.best]
    covered = f"a time of {best.horizon:.6g}" if best.is_continuous else f"{best.horizon:,} periods"
    label = total_of(total, best.is_long_run)
    label = label.replace("a period", "per unit of time") if best.is_continuous else label
    label += f",\nat its bound after {covered}" if best.note else ""
    ax.set(xlabel=label, ylim=(len(rows) - 0.5, -0.8))
    ax.margins(x=0.15)
    ax.locator_params(axis="x", nbins=max(2, int(width_of(ax))))
    legend(ax)
    entitle(ax, title, "Policies and the bound")
    return ax
