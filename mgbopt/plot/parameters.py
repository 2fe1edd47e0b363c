"""Where in its parameters a model is indexable. Areas are proved; markers are only samples."""

from __future__ import annotations

from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from mgbopt.bandit.verdicts import Verdict
from mgbopt.errors import ModelError
from mgbopt.plot.style import BLUE, GREY, VERMILION, axes, entitle, legend, matplotlib, require, text
from mgbopt.proofs.algebra.polynomials import Point
from mgbopt.proofs.algebra.region import Region
from mgbopt.proofs.regions import Regions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = {  # a colour, a marker and a hatch
    Verdict.INDEXABLE: (BLUE, "o", ""),
    Verdict.MONOTONE: ("#E69F00", "^", ".."),
    Verdict.NOT_INDEXABLE: (VERMILION, "x", "//"),
    Verdict.UNDECIDED: (GREY, "s", "xx"),
}
_ALONG_AN_EDGE = 8  # points, as a range that depends on the first parameter bends it
_TICKS = (-np.inf, -3, -1, 0, 1, 3, np.inf), (0, 1 / 3, 1, 3, np.inf)


def regions(found: Regions, ax: Axes | None = None, *, title: bool | str = True) -> Axes:
    """Draw a map of one parameter or two. What is proved is filled in; sampled verdicts are hollow markers on white.

    Args:
        found: from `mgbopt.regions`.
        ax: where to draw; new axes by default.
        title: your text, or False for none.

    Returns:
        The axes.

    Example:
        >>> import mgbopt as mg
        >>> model = mg.ParametricBandit([[[1]]] * 3, [[2, "c", 0]], discount=0.9, ranges={"c": (0, 2)})
        >>> mg.plot.regions(mg.regions(model)).get_xlabel()
        'c'
    """
    require(found, Regions, "regions")
    if len(found.parameters) > 2:
        raise ModelError("A map has one parameter or two. Give the others a number first, with model.at(...).")
    ax = axes(ax)
    handles = _draw_boxes(ax, found) if found.intervals is None else _draw_intervals(ax, found)
    for position, (name, axis) in enumerate(zip(found.parameters, (ax.xaxis, ax.yaxis), strict=False)):
        _label(axis, text(name), found._region, position)
    legend(ax, handles)
    entitle(ax, title, f"Proved indexable on {int(1000 * found.share_proved) / 10:g}% of the region")
    return ax


def _draw_intervals(ax: Axes, found: Regions) -> list[Any]:
    region, handles = found._region, {}
    place = float if region.ranges[0].is_bounded else lambda end: region.share_of(float(end))
    for low, high, verdict in found.intervals or ():
        colour, _, hatch = _STYLES[verdict]
        words = "undecided" if verdict == Verdict.UNDECIDED else f"proved {verdict.replace('_', ' ')}"
        style: dict[str, Any] = {"facecolor": (colour, 0.45), "edgecolor": colour, "hatch": hatch, "label": words}
        handles[verdict] = ax.axvspan(place(low), place(high), **style, linewidth=2, zorder=2 + (low == high))
    for k, (point, _) in enumerate((found.boundaries or [])[:6]):
        where = {"xy": (place(point), 0.9 - 0.12 * k), "xycoords": ("data", "axes fraction"), "ha": "center"}
        ax.annotate(f"{float(point):.6g}", **where, fontsize="small", backgroundcolor="white", zorder=5)  # type: ignore[arg-type]
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    ax.margins(x=0)
    return list(handles.values())


def _draw_boxes(ax: Axes, found: Regions) -> list[Any]:
    region, whole = found._region, [(Fraction(0), Fraction(1))] * 2
    outlines = [_outline(region, list(box.values())) for box in found.boxes]
    style = {"facecolor": "#9CC8E0", "edgecolor": "#9CC8E0", "linewidth": 0.3}
    ax.add_collection(matplotlib("collections").PolyCollection(outlines, **style))
    ax.add_patch(matplotlib("patches").Polygon(_outline(region, whole), fill=False, edgecolor=GREY, linewidth=0.6))
    handles = [matplotlib("patches").Patch(label="proved indexable", **style)]
    for verdict, (colour, marker, _) in _STYLES.items():
        pairs = zip(found._sample_shares, found.samples, strict=True)
        if places := [_place(region, shares) for shares, (_, sampled) in pairs if sampled == verdict]:
            marks = {"marker": marker, "markersize": 3.5, "markerfacecolor": "none", "markeredgewidth": 0.7}
            label = f"sampled: {verdict.replace('_', ' ')}"
            handles += ax.plot(*np.transpose(places), linestyle="none", color=colour, label=label, **marks)  # type: ignore[arg-type]
    ax.margins(0)
    ax.autoscale_view()
    return handles


def _outline(region: Region, sides: list[tuple[Fraction, Fraction]]) -> list[list[float]]:
    (left, right), (bottom, top) = sides
    across = [left + (right - left) * Fraction(k, _ALONG_AN_EDGE) for k in range(_ALONG_AN_EDGE + 1)]
    return [_place(region, (x, y)) for y, order in ((bottom, across), (top, across[::-1])) for x in order]


def _place(region: Region, shares: Point) -> list[float]:
    """Return a parameter's value, or its share where that is what its axis shows."""
    inside = [min(max(share, Fraction(1, 10**6)), 1 - Fraction(1, 10**6)) for share in shares]
    pairs = enumerate(zip(region.point(inside), shares, strict=True))
    return [float(value if _shows_values(region, axis) else share) for axis, (value, share) in pairs]


def _shows_values(region: Region, position: int) -> bool:
    bounds = region.ranges[position]
    has_fixed_ends = not any(end.parameters for end in bounds if end is not None)
    return bounds.is_bounded and (region.ranges[0].is_bounded or has_fixed_ends)


def _label(axis: Any, name: str, region: Region, position: int) -> None:
    """Label a parameter's axis. An unbounded range is squeezed between 0 and 1, with ticks in its own units."""
    axis.set_label_text(name)
    if _shows_values(region, position):
        return
    bounds, (low, high) = region.ranges[position], map(text, region.ends_as_text(region.ranges[position]))
    if bounds.is_bounded:
        axis.set_label_text(f"{name}, as a share of the way from {low} to {high}")
        return
    if bounds == (None, None):
        shares = [1 - 1 / (1 + np.exp(np.arcsinh(x / 2))) for x in _TICKS[0]]
        axis.set_ticks(shares, [f"{x:g}".replace("inf", "∞") for x in _TICKS[0]])
        return
    end, sign, word = (bounds.low, 1, low) if bounds.high is None else (bounds.high, -1, high)
    start = None if end is None else end.constant
    values = _TICKS[1] if start is None else [float(start) + sign * x for x in _TICKS[1]]
    axis.set_ticks([1 - 1 / (1 + x) for x in _TICKS[1]], [f"{x:.3g}".replace("inf", "∞") for x in values])
    axis.set_label_text(name if start is not None else f"{name}'s distance from {word}")
