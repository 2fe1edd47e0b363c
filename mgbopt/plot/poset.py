"""The Hasse diagram of a policy family."""

from __future__ import annotations

import itertools
from collections import defaultdict
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mgbopt.bandit.chain.structure import is_multichain
from mgbopt.bandit.metrics import evaluate
from mgbopt.bandit.model import Bandit, require_bandit
from mgbopt.bandit.tolerances import ACCURACY
from mgbopt.errors import ModelError, TooLargeError
from mgbopt.families.connectedness import Policy, check_poset
from mgbopt.families.family import Family
from mgbopt.index.downshift.algorithm import downshift
from mgbopt.index.downshift.result import DownshiftResult
from mgbopt.plot.style import (
    BLUE,
    GREY,
    VERMILION,
    axes,
    entitle,
    label_states,
    legend,
    matplotlib,
    verdict_words,
    width_of,
)

if TYPE_CHECKING:
    import networkx as nx
    from matplotlib.axes import Axes

Point: TypeAlias = tuple[float, int]

_MOST_DRAWN = 1500
_CHARACTERS_AN_INCH, _LEVELS_AN_INCH = 12, 5


def hasse(
    bandit: Bandit,
    family: Family,
    result: DownshiftResult | None = None,
    ax: Axes | None = None,
    *,
    title: bool | str = True,
) -> Axes:
    """Draw the family's poset, with DS(F)'s chain, and any failure of connectedness, PCLI1 or PCLI2.

    A node is a policy, labelled by its gears if there is room. Past 1,500 policies only the chain is drawn,
    with each step at the state that it downshifts, and the first failure of PCLI1.
    `result` saves running `downshift` again.

    Args:
        bandit: the model.
        family: one of `mgbopt.families`.
        result: what `downshift` returned for them.
        ax: the axes to draw on; new ones by default.
        title: your own text, or False for none.

    Returns:
        The axes.

    Example:
        >>> import mgbopt as mg
        >>> machine = mg.models.machine_maintenance(worst=3)
        >>> mg.plot.hasse(machine, mg.families.thresholds()).get_title()
        'Family: PCL-indexable'
    """
    require_bandit(bandit)
    try:
        poset = family.poset(bandit)
    except TooLargeError:
        poset = None
    violations = () if poset is None else check_poset(poset, bandit).violations
    try:
        result = result or downshift(bandit, family)
    except ModelError:
        if not violations:  # a family that is not connected may have no chain, which is what the figure shows
            raise
    ax = axes(ax)
    if result is not None and (poset is None or len(poset) > _MOST_DRAWN):
        chain, marks = _draw_chain_alone(ax, result, f"{family.size(bandit)} policies")
    else:
        assert poset is not None
        where = _draw_poset(ax, poset, [violation.policy for violation in violations])
        chain = [where[policy] for policy in result.chain()] if result else []
        marks = {"not connected": [where[violation.policy] for violation in violations]}
        if result is not None and result.pcli1_counterexample is not None:
            first = result.pcli1_counterexample.policy
            marks["PCLI1 fails"] = [
                where[policy] for policy in poset if policy == first or _fails_pcli1(bandit, policy)
            ]
        if chain:
            ax.plot(*zip(*chain, strict=True), color=BLUE, linewidth=2.5, label="DS(F)", zorder=2)
    if result is not None and result.pcli2_counterexample is not None:
        ends = [end for step in _falling_steps(result) for end in (*chain[step:][:2], (np.nan, np.nan))]
        ax.plot(*zip(*ends, strict=True), "-x", color=VERMILION, linewidth=4, label="PCLI2 fails", zorder=2.5)
    for (label, points), marker in zip(marks.items(), "so", strict=False):
        if points:
            size = _frame_labels(ax, points, marker) or 9
            style = {
                "markersize": size,
                "markerfacecolor": "none",
                "markeredgewidth": 1.5,
                "zorder": 2.8,
                "clip_on": False,
            }
            ax.plot(*zip(*points, strict=True), marker, color=VERMILION, label=label, **style)  # type: ignore[arg-type]
    ax.set_ylabel("sum of the gears")
    ax.yaxis.set_major_locator(matplotlib("ticker").MaxNLocator(integer=True))
    legend(ax)
    if shown := ax.get_legend():
        for handle in shown.legend_handles:
            handle.set(markersize=7)  # type: ignore[union-attr]
    entitle(ax, title, f"Family: {'not connected' if violations or result is None else verdict_words(result)}")
    return ax


def _fails_pcli1(bandit: Bandit, policy: Policy) -> bool:
    """Return whether some gear adds no resource under a policy, or the policy has several closed classes."""
    if bandit.discount == 1 and is_multichain(bandit, np.array(policy)):
        return True
    return bool((evaluate(bandit, policy).marginal_resource <= 0).any())


def _falling_steps(result: DownshiftResult) -> list[int]:
    """Return the steps of the chain whose MPI is below that of the step before."""
    mpi = np.array([step.mpi for step in result.steps])
    falls = np.flatnonzero(np.diff(mpi) < -ACCURACY * np.abs(mpi[1:])) + 1
    return sorted({*falls.tolist(), *([result.pcli2_counterexample.step] if result.pcli2_counterexample else [])})


def _frame_labels(ax: Axes, points: list[Point], marker: str) -> int:
    """Frame the labels at these points, behind which the marker then hides. Return its size, or 0 without labels."""
    for label in ax.texts:
        if label.get_position() in points and (box := label.get_bbox_patch()) is not None:
            outline = "square" if marker == "s" else "ellipse"
            box.set(edgecolor=VERMILION, linewidth=1.5, boxstyle=f"{outline},pad=0.25")
    return 3 * bool(ax.texts)


def _draw_chain_alone(ax: Axes, result: DownshiftResult, size: str) -> tuple[list[Point], dict[str, list[Point]]]:
    chain: list[Point] = [(step.state, len(result.steps) - k) for k, step in enumerate(result.steps)]
    ax.plot(*zip(*chain, strict=True), ".", color=BLUE, markersize=3, label=f"DS(F), in {size}")
    label_states(ax, result.states)
    failure = result.pcli1_counterexample
    return chain, {"not connected": [], "PCLI1 fails": [(failure.state, sum(failure.policy))] if failure else []}


def _draw_poset(ax: Axes, poset: nx.DiGraph, also: list[Policy]) -> dict[Policy, Point]:
    """Draw level by level from the top, each node below the middle of its parents. `also` need a place too."""
    levels: dict[int, list[Policy]] = defaultdict(list)
    for policy in dict.fromkeys(itertools.chain(poset, also)):
        levels[sum(policy)].append(policy)
    where: dict[Policy, Point] = {}

    def middle(policy: Policy) -> float:
        parents = [where[parent][0] for parent in poset.pred.get(policy, ())]
        return float(np.mean(parents)) if parents else 0.0

    for level in sorted(levels, reverse=True):
        for k, policy in enumerate(sorted(levels[level], key=lambda policy: (middle(policy), policy))):
            where[policy] = k - (len(levels[level]) - 1) / 2, level
    edges = [(where[upper], where[lower]) for upper, lower in poset.edges]
    width = 0.8 if len(poset) < 100 else 0.3
    ax.add_collection(matplotlib("collections").LineCollection(edges, colors=GREY, linewidths=width, zorder=1))
    widest, names = max(map(len, levels.values())), {p: ("," if max(p) > 9 else "").join(map(str, p)) for p in where}
    height = ax.get_position().height * ax.figure.bbox.height / ax.figure.dpi
    is_narrow = widest * (max(map(len, names.values())) + 2) <= _CHARACTERS_AN_INCH * (width_of(ax) - 0.6)
    labelled = is_narrow and len(levels) <= _LEVELS_AN_INCH * height
    ax.plot(*zip(*where.values(), strict=True), ".", color=GREY, markersize=3, zorder=1.5)
    if labelled:
        for policy in where:
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": GREY if policy in poset else "none"}
            ax.text(*where[policy], names[policy], ha="center", va="center", fontsize="x-small", bbox=box, zorder=3)
    ax.set(xticks=[], xlim=(-widest / 2 - 0.2, widest / 2 + 0.2))
    ax.spines["bottom"].set_visible(False)
    return where
