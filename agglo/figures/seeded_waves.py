"""Plot the measured long-wave diffusion coefficient against the formulas for it."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from agglo.figures.charts import COLOURS, legend_below, panel
from agglo.figures.style import Figure, ink, paper
from agglo.text.derivations import numbered

_STYLES: dict[str, dict[str, Any]] = {
    "consistent": {"color": COLOURS["l"]},
    "paper": {"color": "grey", "ls": "--"},
    "dispersion": {"marker": "x", "ls": "", "ms": 5},
}
_CLAIM_COLOURS = (COLOURS["n"], "#CC79A7", "#E69F00", "#56B4E9")


def seeded_wave_figure(summary: dict[str, Any], ax: Axes | None = None) -> Figure:
    figure, axes = panel("Long-wave diffusion of the particles, at q = 0", ax)
    states = summary["states"]
    densities = np.array([state["density"] for state in states])
    value, low, high = np.transpose([list(state["measured"].values()) for state in states])
    axes.axhline(0, color="grey", lw=0.8)
    shown = [value]
    for number, (name, formula) in enumerate(numbered(summary["formulas"])):
        colour = _CLAIM_COLOURS[(number + 1) % len(_CLAIM_COLOURS)]
        style = {"color": ink()} | _STYLES.get(
            formula["name"], {"color": colour, "ls": ":", "lw": 2}
        )
        curve = summary["curve_densities"], formula["curve"]
        axes.plot(*(curve if curve[1] else (densities, formula["values"])), label=name, **style)
        shown.append(curve[1] or formula["values"])
    is_doubtful = np.array([state["is_doubtful"] for state in states])
    for where, face, label in (
        (~is_doubtful, None, "particles"),
        (is_doubtful, paper(), "particles, unreliable"),
    ):
        if where.any():
            bars = value[where] - low[where], high[where] - value[where]
            axes.errorbar(
                densities[where],
                value[where],
                bars,
                fmt="o",
                ms=4,
                color=COLOURS["particles"],
                mfc=face,
                label=label,
            )
    # A wrong formula may have poles, so limit the range of the axis.
    limit, known = 8 * np.nanmax(abs(value)), np.nan_to_num(np.concatenate(shown))
    bottom, top = max(min(known.min(), 0), -limit), min(max(known.max(), 0), limit)
    axes.set_ylim(bottom - 0.1 * (top - bottom), top + 0.1 * (top - bottom))
    axes.set(
        xlabel="total density l + n",
        ylabel="diffusion coefficient, −rate / K²",
        xlim=(0, 1.05 * densities.max()),
    )
    legend_below(axes, ax, ncols=3)
    return figure
