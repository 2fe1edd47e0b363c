"""What all figures share: axes, colours that are safe for colour-blind readers, and labels as plain text."""

from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from mgbopt.errors import ModelError, import_extra
from mgbopt.index.downshift.result import DownshiftResult
from mgbopt.index.result import IndexResult
from mgbopt.support.display import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#999999"  # from Okabe and Ito's palette
FEW = 40  # up to this many points have markers
_EVERY_TICK = 16
_LONGEST_LABEL = 18
_NARROW = 4.5  # inches
_CHARACTERS_AN_INCH = 10
_MOST_IN_LEGEND = 5  # gears


def matplotlib(part: str) -> ModuleType:
    """Return a module of matplotlib, imported on first use."""
    return import_extra(f"matplotlib.{part}", "plot")


def axes(ax: "Axes | None") -> "Axes":
    """Return the user's axes, or new ones."""
    if ax is None:
        ax = matplotlib("pyplot").subplots(figsize=(6, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    settings = import_extra("matplotlib", "plot").rcParams
    for key in ("pdf.fonttype", "ps.fonttype"):  # journals refuse Type 3 fonts, and only this setting decides
        settings[key] = 42
    if width_of(ax) < _NARROW:
        ax.tick_params(labelsize="x-small")
        for label in (ax.xaxis.label, ax.yaxis.label):
            label.set_fontsize("small")
    return ax


def require(value: object, kind: type, source: str) -> None:
    """Refuse a wrong argument, and say what the figure is drawn from."""
    if not isinstance(value, kind):
        raise ModelError(f"This figure is drawn from what {source} returns, not from a {type(value).__name__}.")


def width_of(ax: "Axes") -> float:
    """Return the width in inches that these axes have, with their labels."""
    place, whole = ax.get_subplotspec(), ax.figure.bbox.width / ax.figure.dpi
    return whole * (ax.get_position().width if place is None else len(place.colspan) / place.get_gridspec().ncols)


def text(label: object, longest: int = _LONGEST_LABEL) -> str:
    """Return a user's label, safe from being read as mathematics.

    A long one loses its middle, as its end may set it apart.
    """
    shown = printable(label)
    if len(shown) > longest:
        shown = f"{shown[: longest // 2]}…{shown[-((longest - 1) // 2) :]}"
    return shown.replace("$", r"\$").replace("_", "\u200b_", shown.startswith("_"))  # a legend hides "_name"


def gear_name(label: object) -> str:
    """Return a gear's name; or, for a number, "gear 2"."""
    return text(label, 14) if isinstance(label, str) and not label.isdecimal() else f"gear {text(label)}"


def gears_in_legend(count: int) -> list[int]:
    """Return the gears to name in a legend: all of a few, or some of many, as their colours are in order."""
    return np.unique(np.linspace(0, count - 1, min(count, _MOST_IN_LEGEND)).round().astype(int)).tolist()


def total_of(noun: str, is_long_run: bool) -> str:
    """Return an axis's words for a total."""
    return f"{noun} a period" if is_long_run else f"total {noun}"


def gear_colours(count: int) -> Any:
    """Return colours from light for gear 0 to dark for the top: an order that survives any colour vision, and grey
    print.
    """
    return matplotlib("cm").viridis(np.linspace(0.95, 0.15, count))


def label_states(ax: "Axes", states: Sequence[Hashable]) -> None:
    """Put the states along the horizontal axis: all of a few, or some of many."""
    ticks, width = np.arange(len(states)), width_of(ax)
    if len(states) > min(_EVERY_TICK, 3.3 * width):
        locator = matplotlib("ticker").MaxNLocator(max(3, min(8, int(1.6 * width))), integer=True, steps=[1, 2, 5, 10])
        spaced = locator.tick_values(0, len(states) - 1)
        ticks = spaced[(spaced >= 0) & (spaced < len(states))].astype(int)
    labels = [text(states[tick], _LONGEST_LABEL if width >= _NARROW else 12) for tick in ticks.tolist()]
    is_crowded = (max(map(len, labels)) + 1) * len(labels) > _CHARACTERS_AN_INCH * (width - 0.6)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, labels, **(slant if is_crowded else {}))
    ax.set(xlabel="state", xlim=(-0.5, len(states) - 0.5))


def shade_states(ax: "Axes", states: Any, label: str, colour: str, hatch: str) -> list[Any]:
    """Shade these states with bands over the whole height, which cannot be taken for values, and label them for a
    legend.
    """
    if not len(states):
        return []
    breaks = np.flatnonzero(np.diff(states) > 1)
    spans = zip(np.append(states[0], states[breaks + 1]), np.append(states[breaks], states[-1]), strict=True)
    style = {"facecolor": "white", "edgecolor": colour, "hatch": hatch, "linewidth": 0}
    bands = [[(left - 0.5, 0), (right + 0.5, 0), (right + 0.5, 1), (left - 0.5, 1)] for left, right in spans]
    across = ax.get_xaxis_transform()
    collection = matplotlib("collections").PolyCollection(bands, transform=across, zorder=1.1, **style)
    ax.add_collection(collection, autolim=False)
    return [matplotlib("patches").Patch(label=label, **style)]


def legend(ax: "Axes", handles: Sequence[Any] | None = None) -> None:
    """Put a legend above the axes, where it hides nothing, in as many columns as fit."""
    handles, width = ax.get_legend_handles_labels()[0] if handles is None else handles, width_of(ax)
    style = {"frameon": False, "borderaxespad": 0.1, "columnspacing": 1.0, "handlelength": 1.4, "handletextpad": 0.5}
    style |= {"labelspacing": 0.2, "borderpad": 0.2}
    size = "small" if width >= _NARROW else "x-small"
    for columns in range(len(handles), 0, -1):
        shown = ax.legend(
            handles=handles, loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, fontsize=size, **style
        )
        if shown.get_window_extent().width / ax.figure.dpi <= width - 0.6:
            break


def entitle(ax: "Axes", title: bool | str, default: str) -> None:
    """Put a title above the legend: the user's text, or the default unless that is off or the axes have one."""
    if not title or (title is True and ax.get_title()):
        return
    shown, is_narrow = ax.get_legend(), width_of(ax) < _NARROW
    pad = 3 + (0 if shown is None else shown.get_window_extent().height * 72 / ax.figure.dpi)
    ax.set_title(default if title is True else text(title, 200), pad=pad, fontsize="small" if is_narrow else "medium")


def verdict_words(result: IndexResult | DownshiftResult) -> str:
    """Return what a result says of its model, for a title."""
    if isinstance(result, IndexResult):
        scope = "" if result.lowest_price == -np.inf else f" from the price {result.lowest_price:.6g}"
        return str(result.verdict).replace("_", " ") + scope
    return "PCL-indexable" if result.pcl_indexable else "not certified"
