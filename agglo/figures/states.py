"""Figures of a search: the gallery of its states, and the bifurcation diagram."""

import itertools
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import AsinhNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from agglo.figures.charts import COLOUR_MAP
from agglo.figures.snapshots import draw_state
from agglo.figures.style import Figure, ink, paper
from compare.observables.families import KINDS, kind_of
from compare.states.diagram import Diagram
from compare.states.results import Search
from compare.states.wording import family_words
from economy.display import share_text

# From Okabe and Ito's colour-blind-safe set.
_KIND_COLOURS = dict(zip(KINDS[1:], ("#0072B2", "#56B4E9", "#009E73", "#D55E00"), strict=True))
MARKS = {
    "fold": ("D", "fold"),
    "corner": ("s", "kink"),
    "branch_point": ("o", "branch point"),
    "oscillation": ("^", "Hopf bifurcation"),
}
_MOTIONS = {"swinging": "oscillating", "drifting": "still changing"}
_COLUMNS, _MOST_PANELS = 7, 84
_NEGATIVE, _HYSTERESIS = "#E69F00", "#999999"


def gallery_figure(search: Search) -> Figure:
    """Draw l for each steady state, numbered as listed, and then for each unconverged run."""
    members = [member for family in search.families for member in family.members]
    panels = [
        (
            m.state.sites[0],
            f"{number:02}: {family_words(m.family)}\n{m.state.stability}, "
            f"{share_text(m.state.employed_share)}",
        )
        for number, m in enumerate(members, start=1)
    ]
    words = [
        f"period {start.period:.4g}" if start.period else _MOTIONS[start.motion]
        for start in search.restless
    ]
    panels += [
        (start.sites[0], f"not converged\n{how}")
        for start, how in zip(search.restless, words, strict=True)
    ]
    left_out = f" (the first {_MOST_PANELS} of {len(panels)})" if len(panels) > _MOST_PANELS else ""
    panels, lengths = panels[:_MOST_PANELS], search.scenario.space.lengths
    columns = min(_COLUMNS, max(len(panels), 3))
    rows = max(1, math.ceil(len(panels) / columns))
    figure = Figure(figsize=(1.6 * columns + 1.4, 1.9 * rows + 0.9), layout="constrained")
    figure.suptitle(
        f"Steady states at density {search.scenario.start.density:g}, with their employed "
        f"share{left_out}"
    )
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True, sharey=True).ravel().tolist()
    # Nearly logarithmic, or one high centre would hide all that is lower.
    highest = max((float(l.max()) for l, _ in panels), default=0) or 1.0
    usual = float(np.median([l.mean() for l, _ in panels] or [0])) or highest
    scale = AsinhNorm(usual / 2, 0, highest)
    for place, (axes, (l, title)) in enumerate(zip(grid, panels, strict=False)):
        draw_state(axes, l, lengths, scale)
        axes.set_title(title, fontsize=9)
        is_lowest = place + columns >= len(panels)
        axes.tick_params(labelsize=8, labelbottom=is_lowest)
        ylabel = axes.get_ylabel() if place % columns == 0 else ""
        axes.set(xlabel="x" if is_lowest else "", ylabel=ylabel)
    for axes in grid[len(panels) :]:
        axes.set_axis_off()
    if len(lengths) == 2:
        bar = ScalarMappable(scale, COLOUR_MAP)
        figure.colorbar(
            bar,
            ax=grid,
            label="employed density l",
            aspect=15 + 6 * rows,
            ticks=LogLocator(subs=(1, 2, 5)).tick_values(highest / 150, highest),
            format="%g",
        )
    return figure


def diagram_figure(diagram: Diagram) -> Figure:
    figure = Figure(figsize=(10, 10.5), layout="constrained")
    figure.suptitle("Bifurcation diagram of the steady states that were found")
    top, middle, bars = figure.subplots(3, 1, sharex=True, height_ratios=[5, 3.5, 2.8])
    for branch in diagram.branches:
        _draw_branch(top, branch, "highest_l")
        _draw_branch(middle, branch, "employed_share")
    top.set(ylabel="highest l of any box")
    peaks = [float(l) for branch in diagram.branches for l in branch.highest_l.values] or [0]
    if min(peaks) > 0:
        top.set(yscale="log")
        is_wide = max(peaks) > 1e4 * min(peaks)
        top.yaxis.set_major_locator(LogLocator(subs=(1,) if is_wide else (1, 2, 3, 5, 7)))
        top.yaxis.set_major_formatter("{x:g}")
        top.yaxis.set_minor_formatter(NullFormatter())
    middle.set(ylabel="employed share")
    for axes in (top, middle):
        axes.autoscale_view()
        for low, high in diagram.negative:
            axes.axvspan(low, high, color=_NEGATIVE, alpha=0.15, lw=0, zorder=0)
    rows = {
        f"{family_words(kind)}, stable": (diagram.lasting(kind), colour)
        for kind, colour in {KINDS[0]: ink(), **_KIND_COLOURS}.items()
    }
    rows = {label: row for label, row in rows.items() if row[0]} | {
        "multistability": (diagram.hysteresis, _HYSTERESIS),
        "D_eff < 0": (diagram.negative, _NEGATIVE),
        "centres, though homogeneous\nis stable with D_eff > 0": (
            diagram.unforetold_centres,
            "#CC79A7",
        ),
        "of these, large centres": (diagram.unforetold_large_centres, "#CC79A7"),
    }
    for place, (spans, colour) in enumerate(rows.values()):
        bars.broken_barh([(a, b - a) for a, b in spans], (place - 0.3, 0.6), color=colour)
    bars.set_yticks(range(len(rows)), list(rows), fontsize=9)
    bars.set(xlabel=diagram.key, xlim=(diagram.low, diagram.high), ylim=(len(rows) - 0.4, -0.6))
    bars.grid(axis="x", alpha=0.3)
    figure.legend(
        handles=_legend(diagram), loc="outside lower center", ncols=6, frameon=False, fontsize=9
    )
    return figure


def draw_marks(axes: Axes, branch: xr.Dataset, name: str) -> None:
    for event, (marker, label) in MARKS.items():
        if branch[event].any():
            at = branch.isel(point=branch[event].to_numpy())
            axes.plot(at.parameter, at[name], **_mark(marker), label=label)


def _draw_branch(axes: Axes, branch: xr.Dataset, name: str) -> None:
    places = np.column_stack([branch.parameter, branch[name]])
    styles = [
        (kind_of(family), is_stable)
        for family, is_stable in zip(branch.family.values, branch.lasts_to_next.values, strict=True)
    ]
    cuts = [0, *(k for k in range(1, len(styles)) if styles[k] != styles[k - 1]), len(styles) - 1]
    for start, stop in itertools.pairwise(cuts):
        kind, is_stable = styles[start]
        line: dict[str, Any] = {"lw": 2.2} if is_stable else {"lw": 1, "ls": "--"}
        axes.plot(*places[start : stop + 1].T, color=_KIND_COLOURS.get(kind, ink()), **line)
    draw_marks(axes, branch, name)


def _mark(marker: str) -> dict[str, Any]:
    is_open = marker in "o^"
    return {
        "marker": marker,
        "ls": "",
        "ms": 3.5,
        "mew": 0.6,
        "mec": ink(),
        "mfc": paper() if is_open else "#F0E442",
    }


def _legend(diagram: Diagram) -> list[Any]:
    kinds = {kind_of(name) for branch in diagram.branches for name in branch.family.values}
    return [
        *(
            Line2D([], [], color=_KIND_COLOURS.get(kind, ink()), lw=2.2, label=family_words(kind))
            for kind in KINDS
            if kind in kinds
        ),
        Line2D([], [], color="grey", lw=2.2, label="stable or neutral"),
        Line2D([], [], color="grey", lw=1, ls="--", label="not stable"),
        *(
            Line2D([], [], **_mark(marker), label=label)
            for event, (marker, label) in MARKS.items()
            if any(branch[event].any() for branch in diagram.branches)
        ),
        Patch(color=_NEGATIVE, alpha=0.3, lw=0, label="D_eff < 0"),
    ]
