"""What all figures share: axes, colours that are safe for colour-blind readers, and labels as plain text."""

from collections.abc import Hashable, Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np

from mgbopt.errors import ModelError, import_extra
from mgbopt.support.display import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#999999"  # from Okabe and Ito's palette
FEW = 40  # up to this many points have markers
_EVERY_TICK = 16
_LONGEST_LABEL = 18


def matplotlib(part: str) -> ModuleType:
    """A module of matplotlib, imported on first use."""
    return import_extra(f"matplotlib.{part}", "plot")


def axes(ax: "Axes | None") -> "Axes":
    """The user's axes, or new ones."""
    if ax is None:
        ax = matplotlib("pyplot").subplots(figsize=(6, 4), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def require(value: object, kind: type, source: str) -> None:
    """Explain what a figure is drawn from."""
    if not isinstance(value, kind):
        raise ModelError(f"This figure is drawn from what {source} returns, not from a {type(value).__name__}.")


def text(label: object) -> str:
    """A user's label, short, and safe from being read as mathematics."""
    shown = printable(label)
    return (shown if len(shown) <= _LONGEST_LABEL else shown[: _LONGEST_LABEL - 1] + "…").replace("$", r"\$")


def gear_colours(count: int) -> Any:
    """From light for gear 0 to dark for the top gear: an order that survives any colour vision, and grey print."""
    return matplotlib("cm").viridis(np.linspace(0.95, 0.15, count))


def label_states(ax: "Axes", states: Sequence[Hashable]) -> None:
    """Put the states along the horizontal axis: all of a few, or some of many."""
    ticks = np.arange(len(states))
    if len(states) > _EVERY_TICK:
        spaced = matplotlib("ticker").MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]).tick_values(0, len(states) - 1)
        ticks = spaced[(spaced >= 0) & (spaced < len(states))].astype(int)
    labels = [text(states[tick]) for tick in ticks.tolist()]
    slant: dict[str, Any] = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    ax.set_xticks(ticks, labels, **(slant if max(map(len, labels)) * len(labels) > 48 else {}))
    ax.set(xlabel="state", xlim=(-0.5, len(states) - 0.5))


def legend(ax: "Axes", handles: Sequence[Any] | None = None) -> None:
    """A legend above the axes, where it hides nothing."""
    ax.legend(
        handles=handles,
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=5,
        frameon=False,
        fontsize="small",
        borderaxespad=0.2,
        columnspacing=1.2,
        handlelength=1.5,
    )
