"""Figures of the Krugman limit, for the commands and the lesson."""

import math
from collections.abc import Sequence

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from agglo.figures.charts import COLOURS, legend_below, panel, panels
from agglo.figures.studies import draw_estimates
from agglo.figures.style import Figure, ink
from agglo.text.krugman import RUNG_LABELS, law_name, outcome_label
from compare.krugman.ring import Outcome
from compare.krugman.two_regions import Thresholds

_BLUE, _GREEN, _ORANGE = COLOURS["l"], COLOURS["n"], COLOURS["particles"]
_MOST_EXAMPLES, _MOST_NAMED_REGIONS = 4, 8
_SHORT_LABELS = {"full": "full", "replicator": "law"}


def region_colours(count: int) -> Sequence:
    if count <= 3:
        return (_BLUE, _GREEN, _ORANGE)[:count]
    return list(matplotlib.colormaps["viridis"](np.linspace(0, 0.9, count)))


def draw_shares(axes: Axes, shares: xr.DataArray, style: str = "-") -> None:
    """A curve over time for each region."""
    curves = shares.to_numpy().reshape(shares.sizes["time"], -1).T
    for curve, colour in zip(curves, region_colours(len(curves)), strict=True):
        axes.plot(shares.time, curve, style, color=colour, lw=1.6)
    axes.set(xlabel="time t, in units of 1 / k−", ylabel="share λ of the employed")
    axes.margins(x=0)


def draw_two_rungs(axes: Axes, result: xr.Dataset, before: str, after: str) -> None:
    draw_shares(axes, result.share.sel(rung=before))
    draw_shares(axes, result.share.sel(rung=after), "--")
    for rung, style in ((before, "-"), (after, "--")):
        axes.plot([], [], style, color=ink(), label=RUNG_LABELS[rung])
    axes.set_ylim(0, min(1.02, 1.35 * float(result.share.max())))


def rung_figure(result: xr.Dataset, ax: Axes | None = None) -> Figure:
    figure, axes = panel(f"{RUNG_LABELS[result.attrs['rung']]}, with one colour per region", ax)
    draw_shares(axes, result.share if "time" in result.dims else result.share.expand_dims("time"))
    axes.set_ylim(bottom=0)
    return figure


def ladder_figure(result: xr.Dataset) -> Figure:
    rungs = result.rung.to_numpy().tolist()
    rows, columns = math.ceil(len(rungs) / 3), min(len(rungs), 3)
    figure = Figure(figsize=(13, 0.5 + 3.5 * rows), layout="constrained")
    figure.suptitle("The effect of each assumption, with one colour per region")
    *grid, last = (figure.add_subplot(rows, columns, 1 + place) for place in range(len(rungs)))
    if (regions := result.share.isel(rung=0, time=0).size) <= _MOST_NAMED_REGIONS:
        lines = [Line2D([], [], color=colour) for colour in region_colours(regions)]
        names = [f"region {1 + number}" for number in range(regions)]
        figure.legend(lines, names, loc="outside lower center", ncols=regions, frameon=False)
    for axes, before, after in zip(grid, rungs[:-1], rungs[1:], strict=True):
        draw_two_rungs(axes, result, before, after)
        axes.legend(
            frameon=False,
            fontsize=9,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=2,
            borderaxespad=0,
        )
    last.barh(
        [_SHORT_LABELS.get(rung, f"({rung})") for rung in rungs[1:]], result.step[1:], color="grey"
    )
    last.set(
        xlabel="largest change of a share", xlim=(0, max(1e-4, 1.05 * float(result.step.max())))
    )
    last.invert_yaxis()
    return figure


def limit_figure(result: xr.Dataset) -> Figure:
    name = law_name(result.gamma)
    figure, (left, right) = panels(2, f"Towards {name}")
    figure.set_size_inches(12, 5.2)
    value, low, high = result.exponent.to_numpy()
    for path, style, colour in zip(
        result.path.to_numpy(), ("o-", "^--", "v--"), (_BLUE, _GREEN, "grey"), strict=True
    ):
        label = f"{path}: exponent {value:.3f} ± {(high - low) / 2:.3f}" if style == "o-" else path
        left.loglog(
            result.speed, result.distance.sel(path=path), style, color=colour, ms=4, label=label
        )
    if result.gamma != 1:
        left.plot(
            result.speed,
            result.from_replicator,
            ":",
            color=ink(),
            label="distance from Krugman's law",
        )
    left.set(
        xlabel="abundance and speed s of the unemployed", ylabel=f"relative distance from {name}"
    )

    right.plot(result.region, result.law_shares, color=ink(), lw=2, label=name)
    if result.gamma != 1:
        right.plot(result.region, result.replicator_shares, ":", color=ink(), label="Krugman's law")
    shown = result.speed.to_numpy()[[0, 2, -1]]
    for speed, alpha in zip(shown, (0.3, 0.6, 1), strict=True):
        shares = result.end_shares.sel(speed=speed)
        right.plot(
            result.region,
            shares,
            "o--",
            color=_BLUE,
            alpha=alpha,
            lw=1,
            ms=3,
            label=f"full model, s = {speed:g}",
        )
    if "particles" in result:
        runs = result.dropna("speed", subset=["box_sensing"])
        left.plot(
            runs.speed,
            runs.box_sensing,
            "s",
            color=ink(),
            mfc="none",
            ms=7,
            label="box-sensing mean field",
        )
        draw_estimates(left, runs.speed, runs.particles, color=_ORANGE, label="particles")
        label = f"particles, s = {float(runs.speed[-1]):g}"
        draw_estimates(
            right, result.region, runs.particle_shares[-1], color=_ORANGE, ms=4, label=label
        )
    right.set(xlabel="region", ylabel="final share λ", ylim=(0, None))
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (left, right):
        axes.legend(frameon=False, fontsize=9)
    return figure


def tomahawk_figure(result: Thresholds, costs: xr.DataArray, ax: Axes | None = None) -> Figure:
    figure, axes = panel(f"Two regions, with σ = {result.sigma:g} and μ = {result.mu:g}", ax)
    points = {"break": result.break_point, "sustain": result.sustain_point}
    known = max(point or 1.0 for point in points.values())
    end = 3.0 if known == 1 else 1 + 1.4 * (known - 1)
    breaks, sustains = (point or end for point in points.values())
    axes.hlines([0, 1], 1, sustains, color=_BLUE, lw=2.2, label="stable")
    axes.hlines(0.5, breaks, end, color=_BLUE, lw=2.2)
    axes.hlines(0.5, 1, breaks, color=_BLUE, lw=1.2, ls="--", label="unstable")
    for shares in (costs.share, 1 - costs.share):
        axes.plot(costs, shares, "--", color=_BLUE, lw=1.2)
    for (name, point), heights, marker in zip(
        points.items(), ([0.5], [0.0, 1.0]), "oD", strict=True
    ):
        if point:
            axes.plot(
                [point] * len(heights),
                heights,
                marker,
                color=_ORANGE,
                label=f"{name} point, {point:.5g}",
            )
    axes.set(xlabel="transport cost T", ylabel="share λ of one region", xlim=(1, end))
    legend_below(axes, ax, ncols=4, fontsize=9)
    return figure


def draw_modes(axes: Axes, rates: xr.DataArray) -> None:
    axes.bar(rates["mode"], rates, color=np.where(rates > 0, _ORANGE, _BLUE))
    axes.axhline(0, color="grey", lw=0.8)
    axes.set(xlabel="Fourier mode (peaks round the ring)", ylabel="growth rate about equal shares")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    if abs(rates).max() < 1e-9:  # do not magnify round-off
        axes.set_ylim(-1e-3, 1e-3)


def draw_cities(axes: Axes, shares: Sequence[float]) -> None:
    axes.bar(np.arange(1, len(shares) + 1), shares, color=_BLUE)
    axes.set(xlabel="region", ylabel="share λ", ylim=(0, 1.02))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=12, prune="both"))


def modes_figure(rates: xr.DataArray, ax: Axes | None = None) -> Figure:
    figure, axes = panel("Krugman's ring", ax)
    draw_modes(axes, rates)
    return figure


def outcomes_figure(outcomes: Sequence[Outcome], ax: Axes | None = None) -> Figure:
    figure, axes = panel("Krugman's ring", ax)
    _draw_outcomes(axes, outcomes)
    return figure


def _draw_outcomes(axes: Axes, outcomes: Sequence[Outcome]) -> None:
    value, low, high = np.array([outcome.part for outcome in outcomes]).T
    names = [outcome_label(outcome.name) for outcome in outcomes]
    axes.barh(names, value, xerr=[value - low, high - value], color="silver", capsize=3)
    axes.set(
        xlabel=f"fraction of {sum(outcome.count for outcome in outcomes)} random initial conditions"
    )
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.invert_yaxis()


def ring_figure(rates: xr.DataArray, outcomes: Sequence[Outcome]) -> Figure:
    figure = Figure(figsize=(11, 6.5), layout="constrained")
    figure.suptitle("Krugman's ring")
    above, below = figure.subfigures(2, 1, squeeze=False, height_ratios=[3, 2])[:, 0]
    left, right = above.subplots(1, 2)
    draw_modes(left, rates)
    _draw_outcomes(right, outcomes)
    examples = outcomes[:_MOST_EXAMPLES]
    for axes, outcome in zip(
        below.subplots(1, len(examples), squeeze=False)[0], examples, strict=True
    ):
        draw_cities(axes, outcome.example)
        axes.set_title(f"example: {outcome_label(outcome.name)}", fontsize=10)
    return figure


def draw_lifetimes(axes: Axes, result: xr.Dataset) -> None:
    axes.plot(result.workers, result.log10_exact, ".-", color=ink(), lw=1, label="exact mean")
    runs = result.simulated.dropna("workers")
    if runs.size:
        logs = runs.copy(data=np.log10(runs))
        draw_estimates(
            axes, runs.workers, logs, color=_ORANGE, label=f"mean of {result.runs} replicas"
        )
    axes.set(xlabel="workers M", ylabel="mean lifetime, in units of 1 / k−")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda power, _: f"$10^{{{power:g}}}$"))
    axes.legend(frameon=False)


def survival_figure(result: xr.Dataset) -> Figure:
    figure, (left, right) = panels(
        2, f"Time until one of two cities, {result.apart} steps apart, is empty"
    )
    simulated = result.dropna("workers")
    draw_lifetimes(left, simulated if simulated.workers.size else result)
    draw_lifetimes(right, result)
    return figure
