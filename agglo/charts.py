"""Curves over time, shared by the report and `agglo plot`."""

import xarray as xr
from matplotlib.axes import Axes

COLOUR_MAP = "viridis"
# From Okabe and Ito's colour-blind-safe set.
COLOURS = {"meanfield": "#000000", "particles": "#D55E00", "l": "#0072B2", "n": "#009E73"}

_LEAST_SHARE_RANGE = 0.05  # so that a constant share looks constant


def draw_share(
    axes: Axes, bands: dict[str, xr.Dataset], replicas: int, quantity: str = "employed share"
) -> None:
    """A share over time for each solver, from `compare.measures.band`."""
    for solver, band in bands.items():
        colour = COLOURS[solver]
        if solver == "meanfield":
            axes.plot(band.time, band["mean"], "--", color=colour, label="mean field", zorder=3)
        elif replicas == 1:
            axes.plot(band.time, band["mean"], color=colour, label="particles, one replica")
        else:
            axes.plot(band.time, band["mean"], color=colour, label=f"particles, mean of {replicas}")
            label = "lowest to highest replica"
            axes.fill_between(
                band.time, band.low, band.high, color=colour, alpha=0.25, lw=0, label=label
            )
    low, high = axes.get_ylim()
    if high - low < _LEAST_SHARE_RANGE:
        axes.set_ylim((low + high - _LEAST_SHARE_RANGE) / 2, (low + high + _LEAST_SHARE_RANGE) / 2)
    low, high = axes.get_ylim()
    axes.set_ylim(max(low, -0.002), min(high, 1.002))  # a line at 0 or 1 stays in view
    _finish(axes, quantity)


def draw_distance(axes: Axes, distance: xr.Dataset, replicas: int) -> None:
    """The relative distances from `compare.distance`."""
    curves = {"": ("-", "mean of the replicas" if replicas > 1 else "the one replica")}
    if replicas > 1:
        curves |= {"_single": ("--", "one replica"), "_noise": (":", "sampling noise")}
    for suffix, (style, meaning) in curves.items():
        for name in ("l", "n"):
            values = distance[name + suffix]
            axes.plot(
                values.time, values, style, color=COLOURS[name], lw=1.2, label=f"{name}, {meaning}"
            )
    axes.set_ylim(0, max(axes.get_ylim()[1], 1e-3))  # round-off stays flat
    _finish(axes, "relative L2 distance")


def draw_ranks(axes: Axes, states: dict[str, xr.Dataset]) -> None:
    """The late states of the solvers, from `compare.late.late_state`."""
    for solver, state in states.items():
        style, label = ("--", "mean field") if solver == "meanfield" else ("-", "particles")
        for name in ("l", "n"):
            axes.plot(
                state["rank"],
                state[f"{name}_by_rank"],
                style,
                color=COLOURS[name],
                drawstyle="steps-mid",
                label=f"{name}, {label}",
            )
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    _finish(axes, "density", "boxes, from the highest l to the lowest")


def _finish(axes: Axes, quantity: str, along: str = "time t") -> None:
    axes.set(xlabel=along, ylabel=quantity)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        frameon=False,
        fontsize=8.5,
        borderaxespad=0.2,
        columnspacing=1.2,
    )
