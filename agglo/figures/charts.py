"""Colours, panels and the curves that the report and the other figures share."""

from typing import Any, cast

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from agglo.figures.marks import mark_times
from agglo.figures.style import Figure, ink

COLOUR_MAP = "viridis"
# From Okabe and Ito's colour-blind-safe set.
COLOURS = {"particles": "#D55E00", "l": "#0072B2", "n": "#009E73"}
# Small green and blue dots look alike, so n is orange. A field beside dots has their colour.
DOT_COLOURS, SHADE_MAPS = {"l": "#0072B2", "n": "#E69F00"}, {"l": "Blues", "n": "YlOrBr"}

_LEAST_SHARE_RANGE = 0.05  # so that a constant share looks constant
_LEAST_LEVEL_RANGE = 0.02  # likewise, relative to the level


def colour_of(name: str) -> Any:
    return ink() if name == "meanfield" else COLOURS[name]


def panels(count: int, title: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(4 + 3 * count, 4.8 if count == 1 else 4), layout="constrained")
    figure.suptitle(title)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def panel(
    title: str, ax: Axes | None, size: tuple[float, float] | None = None
) -> tuple[Figure, Axes]:
    """A new figure with one panel, or the caller's figure if `ax` is given."""
    if ax is None:
        figure, (axes,) = panels(1, title)
        figure.set_size_inches(size or tuple(figure.get_size_inches()))
        return figure, axes
    ax.set_title(title, fontsize=10)
    return cast(Figure, ax.figure.figure), ax


def legend_below(axes: Axes, ax: Axes | None, **style: Any) -> None:
    """Put the legend below the figure, or on a caller's `ax`, for `plot` to place."""
    if ax is None:
        axes.figure.legend(loc="outside lower center", frameon=False, **style)
    else:
        axes.legend(**style)


def draw_share(
    axes: Axes, bands: dict[str, xr.Dataset], replicas: int, quantity: str = "employed share"
) -> None:
    """A share over time for each solver, from `compare.observables.summaries.band`."""
    _draw_bands(axes, bands, replicas)
    low, high = axes.get_ylim()
    middle = (low + high) / 2
    minority = min(middle, 1 - middle)
    span = min(_LEAST_SHARE_RANGE, minority / 2) if minority > 1e-12 else _LEAST_SHARE_RANGE
    if high - low < span:
        low, high = middle - span / 2, middle + span / 2
    margin = span / 25  # a line at 0 or 1 stays in view
    axes.set_ylim(max(low, -margin), min(high, 1 + margin))
    _finish(axes, quantity)


def draw_level(axes: Axes, bands: dict[str, xr.Dataset], replicas: int, quantity: str) -> None:
    """Any other quantity over time."""
    _draw_bands(axes, bands, replicas)
    low, high = axes.get_ylim()
    if high - low < (span := _LEAST_LEVEL_RANGE * abs(low + high) / 2):
        axes.set_ylim((low + high - span) / 2, (low + high + span) / 2)
    _finish(axes, quantity)


def draw_counts(axes: Axes, bands: dict[str, xr.Dataset], replicas: int) -> None:
    """The number of regions over time for each solver."""
    _draw_bands(axes, bands, replicas)
    axes.set_ylim(-0.05, max(axes.get_ylim()[1], 2))
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    _finish(axes, "number of regions")


def draw_distance(axes: Axes, distance: xr.Dataset, replicas: int) -> None:
    """The relative distances from `compare.distance`."""
    curves = {"": ("-", "mean of replicas" if replicas > 1 else "one replica")}
    if replicas > 1:
        curves |= {"_single": ("--", "a single replica"), "_noise": (":", "sampling error")}
    for suffix, (style, meaning) in curves.items():
        for name in ("l", "n"):
            values = distance[name + suffix]
            axes.plot(
                values.time, values, style, color=COLOURS[name], lw=1.2, label=f"{name}, {meaning}"
            )
    axes.set_ylim(0, max(axes.get_ylim()[1], 1e-3))  # so that round-off does not fill the axis
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes, "relative distance, with sampling error")


def draw_verdicts(
    axes: Axes, by_time: xr.Dataset, labels: dict[str, str], tolerance: float
) -> None:
    """Some measures of `Agreement.by_time`, with their intervals and their tolerance."""
    for (name, label), colour in zip(labels.items(), ("l", "n", "particles"), strict=False):
        measure = by_time.sel(measure=name)
        marker = "o" if measure.time.size < 4 else ""
        axes.plot(
            measure.time,
            measure.distance,
            color=COLOURS[colour],
            lw=1.2,
            marker=marker,
            label=label,
        )
        axes.fill_between(
            measure.time, measure.low, measure.high, color=COLOURS[colour], alpha=0.2, lw=0
        )
    axes.axhline(tolerance, color=ink(), ls="--", lw=1, label="tolerance")
    axes.set_ylim(0, max(axes.get_ylim()[1], 1.15 * tolerance))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _finish(axes, "relative distance")
    axes.set_xlim(0, float(by_time.time[-1]))


def draw_spectra(axes: Axes, spectra: dict[str, xr.Dataset], least: float) -> None:
    """Bands of structure factors. Values below `least` are drawn along the lower edge."""
    for solver, band in spectra.items():
        style, label = ("s--", "mean field") if solver == "meanfield" else ("o-", "particles")
        mean, low, high = (band[name].clip(least) for name in ("mean", "low", "high"))
        if band["mean"].size and (band["mean"] < least).all():
            label += " (homogeneous)"
        axes.plot(
            band.wavenumber, mean, style, color=colour_of(solver), ms=3, label=label, clip_on=False
        )
        axes.fill_between(band.wavenumber, low, high, color=colour_of(solver), alpha=0.25, lw=0)
    axes.set_ylim(least, max(3 * axes.get_ylim()[1], 100 * least))
    axes.set_yscale("log")
    _finish(axes, "structure factor S(K) of l", "wavenumber K")


def draw_ranks(axes: Axes, states: dict[str, xr.Dataset]) -> None:
    """The late states of the solvers, from `compare.observables.settling.late_state`."""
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
    _finish(axes, "density", "rank of the box, from the highest l to the lowest")


def _draw_bands(axes: Axes, bands: dict[str, xr.Dataset], replicas: int) -> None:
    """The keys are solvers, or labels if the bands have a `colour` and a `solver` of their own."""
    for solver, band in bands.items():
        colour = band.attrs.get("colour") or colour_of(solver)
        if "colour" in band.attrs:
            style = "--" if band.solver == "meanfield" else "-"
            axes.plot(band.time, band["mean"], style, color=colour, label=solver)
            axes.fill_between(band.time, band.low, band.high, color=colour, alpha=0.25, lw=0)
        elif solver == "meanfield":
            axes.plot(band.time, band["mean"], "--", color=colour, label="mean field", zorder=3)
        elif replicas <= 1:  # 0 if their axis is gone
            label = "particles" + (", one replica" if replicas else "")
            axes.plot(band.time, band["mean"], color=colour, label=label)
        else:
            axes.plot(
                band.time,
                band["mean"],
                color=colour,
                label=f"particles, mean of {replicas} replicas",
            )
            label = "range of replicas"
            axes.fill_between(
                band.time, band.low, band.high, color=colour, alpha=0.25, lw=0, label=label
            )
    if any("colour" in band.attrs and (band.low < band.high).any() for band in bands.values()):
        axes.fill_between([], [], color="grey", alpha=0.4, lw=0, label="range of replicas")
    mark_times(axes, [t for band in bands.values() for t in band.attrs.get("changes", ())])


def _finish(axes: Axes, quantity: str, along: str = "time t") -> None:
    axes.set(xlabel=along, ylabel=quantity)
    axes.margins(x=0)
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    labels = axes.get_legend_handles_labels()[1]
    is_short_four = len(labels) == 4 and sum(map(len, labels)) < 65
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=2 if max(map(len, labels), default=0) > 32 else 4 if is_short_four else 3,
        frameon=False,
        fontsize=8.5,
        borderaxespad=0.2,
        columnspacing=1.2,
    )
