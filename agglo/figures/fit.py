"""The figures of the preset `paper-fitted`: the map of the claims, and the crossover time."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm
from matplotlib.patches import Rectangle

import economy
from agglo.figures.charts import COLOURS, legend_below, panels
from agglo.figures.studies import draw_estimates
from agglo.figures.style import Figure, ink
from compare.replication.claims import CLAIMS
from compare.replication.observations import EARLIEST

_SIGNS = {"as-printed": "Sign of eq. 37: f = −μ ∇w", "uphill": "Sign of the text: f = +μ ∇w"}
_DIGITS: dict[str, dict[str, Any]] = {
    "reproduced": {"weight": "bold", "color": "black"},
    "unclear": {"style": "italic", "color": "#666666"},
}
_PRINTED, _FIT = COLOURS["particles"], "#882255"
_SHADES = colormaps["Blues"].resampled(2 * len(CLAIMS))  # only its light half is used


def map_figure(fitted: dict[str, Any]) -> Figure:
    """For each sign of the drift, a grid over μ and D whose cells list the claims that hold."""
    figure = Figure(figsize=(12.5, 7.2), layout="constrained")
    figure.suptitle(
        "Which claims hold? A bold number is reproduced, a grey one is unclear, and a missing one "
        "is not reproduced."
    )
    row = figure.subplots(1, 2, sharey=True)
    for axes, (drift, title) in zip(row, _SIGNS.items(), strict=True):
        points = [point for point in fitted["map"] if point["drift"] == drift]
        mobilities, diffusions = (
            sorted({point[key] for point in points}) for key in ("mobility", "diffusion")
        )
        counts, is_unstable = np.zeros((2, len(diffusions), len(mobilities)))
        for point in points:
            y, x = diffusions.index(point["diffusion"]), mobilities.index(point["mobility"])
            counts[y, x] = _list_claims(axes, x, y, point["claims"])
            is_unstable[y, x] = point["growth_rate"] > 0
        levels = BoundaryNorm(np.arange(len(CLAIMS) + 2) - 0.5, len(CLAIMS) + 1)
        cells = axes.pcolormesh(
            range(len(mobilities)), range(len(diffusions)), counts, cmap=_SHADES, norm=levels
        )
        cells.set(edgecolor="white", linewidth=1.5)
        _draw_border(axes, is_unstable)
        marked = [(1.0, economy.load("paper").economy.diffusion, _PRINTED)]
        if drift == "as-printed":
            marked.append((fitted["mobility"], fitted["diffusion"], _FIT))
        for mobility, diffusion, colour in marked:
            corner = _nearest(mobilities, mobility) - 0.46, _nearest(diffusions, diffusion) - 0.46
            axes.add_patch(Rectangle(corner, 0.92, 0.92, fill=False, ec=colour, lw=2.5, zorder=4))
        axes.set(title=title, xlabel="mobility μ")
        axes.set_xticks(range(len(mobilities)), [f"{value:g}" for value in mobilities])
        axes.set_yticks(range(len(diffusions)), [f"{value:g}" for value in diffusions])
    row[0].set_ylabel("diffusion coefficient D")
    figure.colorbar(cells, ax=row, label="claims reproduced", ticks=range(10), pad=0.01, aspect=40)
    _add_key(row[0], fitted["map"])
    return figure


def _list_claims(axes: Axes, x: int, y: int, claims: dict[str, Any]) -> int:
    """Write the claims' numbers into a cell, three to a line. Return how many are reproduced."""
    for place, claim in enumerate(CLAIMS):
        found, (line, column) = claims[claim.name], divmod(place, 3)
        if style := _DIGITS.get(found["outcome"]):
            at = x + 0.26 * (column - 1), y - 0.26 * (line - 1)
            axes.text(*at, str(place + 1), ha="center", va="center", fontsize=9, **style)
    if any(found["has_long_steps"] for found in claims.values()):
        axes.text(x + 0.4, y + 0.36, "†", ha="center", va="center", fontsize=9, zorder=5)
    return sum(found["outcome"] == "reproduced" for found in claims.values())


def _draw_border(axes: Axes, is_inside: np.ndarray) -> None:
    for y, x in np.argwhere(np.diff(is_inside, axis=0)):
        axes.plot([x - 0.5, x + 0.5], [y + 0.5] * 2, color="black", lw=2)
    for y, x in np.argwhere(np.diff(is_inside, axis=1)):
        axes.plot([x + 0.5] * 2, [y - 0.5, y + 0.5], color="black", lw=2)


def _nearest(values: list[float], value: float) -> int:
    return int(np.abs(np.log(np.divide(values, value))).argmin())


def _add_key(axes: Axes, points: list[dict[str, Any]]) -> None:
    for colour, label in ((_PRINTED, "printed parameters"), (_FIT, "nearest to the fit")):
        axes.plot([], [], "s", mfc="none", mec=colour, mew=2.5, ms=11, label=label)
    axes.plot([], [], color="black", lw=2, label="below it, the homogeneous state is unstable")
    if any(found["has_long_steps"] for point in points for found in point["claims"].values()):
        axes.plot([], [], " ", label="† long time steps may bias the result")
    names = [f"{number}: {claim.name}" for number, claim in enumerate(CLAIMS, start=1)]
    legend_below(axes, None, ncols=4, title="    ".join(names))


def crossover_figure(fitted: dict[str, Any]) -> Figure:
    figure, (left, right) = panels(2, "The time at which a box first passes the bottleneck")
    figure.set_size_inches(10, 4.6)
    timed = [
        point
        for point in fitted["map"]
        if point["growth_rate"] > 0 and np.isfinite(point["crossover"]["value"])
    ]
    inverse = np.array([1 / point["growth_rate"] for point in timed])
    _draw_times(
        left, inverse, timed, color=COLOURS["particles"], label="unstable points of the map"
    )
    left.axline((1e2, 1e2), (1e3, 1e3), color=ink(), ls="--", lw=1, label="t = 1/λ")
    left.axhline(EARLIEST, color="grey", ls=":", label="earliest time that can be measured")
    left.set(
        xscale="log", yscale="log", xlabel="inverse growth rate 1/λ", ylim=(0.7 * EARLIEST, None)
    )
    left.set_title("Over μ and D, from a random initial condition", fontsize=10)

    by_scale = fitted["by_scale"]
    scales = np.array([row["scale"] for row in by_scale["times"]])
    _draw_times(right, scales, by_scale["times"], color=COLOURS["particles"], label="particles")
    last = by_scale["times"][-1]["crossover"]["value"]
    line = last + by_scale["predicted_slope"] * np.log(scales / scales[-1])
    right.plot(scales, line, "--", color=ink(), lw=1, label="slope 1/2λ, through the last point")
    right.set(xscale="log", xlabel="scale M", ylim=(0, None))
    right.set_xticks(scales, map(str, scales))
    right.minorticks_off()
    right.set_title("At the fitted μ and D, from the homogeneous state", fontsize=10)
    for axes in (left, right):
        axes.set_ylabel("median time, with 95% interval")
        axes.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def _draw_times(axes: Axes, along: np.ndarray, rows: list[dict[str, Any]], **style: Any) -> None:
    times = np.array([list(row["crossover"].values()) for row in rows]).reshape(-1, 3)
    draw_estimates(axes, along, np.where(np.isfinite(times), times, np.nan), **style)
    is_open = np.isfinite(times[:, 0]) & np.isinf(times[:, 2])
    if is_open.any():
        value, low, _ = times[is_open].T
        axes.errorbar(
            along[is_open], value, [value - low, 0 * value], fmt="none", color=style["color"], lw=1
        )
        axes.plot(
            along[is_open],
            1.15 * value,
            "^",
            color=style["color"],
            mfc="none",
            label="no upper limit",
        )
