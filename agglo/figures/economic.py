"""Figures of effects, of rank against size, and of unemployment spells."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from agglo.figures.charts import colour_of, panel
from agglo.figures.marks import held_until, mark_times
from agglo.figures.style import Figure
from compare.effects.estimates import QUANTITIES
from compare.effects.result import AREAS
from economy.arrays import Floats

_HEADLINE = ("employed_share", "employed", "agents", "mean_wage", "output")
_LEAST_RANGE = 2e-3  # of the baseline, so that an effect of 0 looks like 0


def effect_figure(effect: Any, times: tuple[float, ...]) -> Figure:
    """A row for each of the main quantities, and a column for each area."""
    areas = effect.by_time.area.to_numpy().tolist()
    names = [name for name in _HEADLINE if name != "agents" or len(areas) > 1]
    figure = Figure(figsize=(3.2 + 2.6 * len(areas), 1.9 * len(names) + 1), layout="constrained")
    figure.suptitle("Effect of the changes: with them, minus without")
    grid = figure.subplots(len(names), len(areas), sharex=True, sharey="row", squeeze=False)
    for row, name in zip(grid, names, strict=True):
        for axes, area in zip(row, areas, strict=True):
            _draw_effect(axes, effect, times, name, area, "")
            mark_times(axes, times)
            axes.set_title(AREAS[area] if name == names[0] else "", fontsize="medium")
            axes.label_outer()
    handles, labels = grid[0, 0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return figure


def one_effect_figure(effect: Any, times: tuple[float, ...], name: str, ax: Axes | None) -> Figure:
    """One quantity, with a colour for each area."""
    figure, axes = panel("", ax)
    for number, area in enumerate(effect.by_time.area.to_numpy().tolist()):
        _draw_effect(axes, effect, times, name, area, f"C{number}")
    axes.plot([], [], "--", color=colour_of("meanfield"), label="mean field")
    axes.plot([], [], color=colour_of("meanfield"), label="particles, with 95% interval")
    mark_times(axes, times)
    if ax is None:
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    else:
        axes.legend()
    return figure


def _draw_effect(
    axes: Axes, effect: Any, times: tuple[float, ...], name: str, area: str, colour: str
) -> None:
    """Without a `colour` for the area, each solver has its own, and a label."""
    factor, unit = (100, " (pp)") if name == "employed_share" else (1, "")
    values = factor * effect.by_time[name].sel(area=area)
    values = held_until(values, times, jumps=name in ("mean_wage", "output"))
    field = values.sel(solver="meanfield", estimate="value")
    mean, low, high = values.sel(solver="particles").transpose("estimate", ...)
    own = colour or colour_of("particles")
    axes.axhline(0, color="grey", lw=0.6)
    axes.fill_between(values.time, low, high, color=own, alpha=0.25, lw=0)
    label = AREAS[area] if colour else "particles, with 95% interval"
    axes.plot(values.time, mean, color=own, lw=1.2, label=label)
    style = {"color": colour or colour_of("meanfield"), "label": None if colour else "mean field"}
    axes.plot(values.time, field, "--", lw=1.4, **style)  # type: ignore[arg-type]
    least = _LEAST_RANGE * factor * abs(effect.levels[name].sel(area=area)).max().fillna(0).item()
    axes.update_datalim([(0, -least), (0, least)], updatex=False)
    axes.margins(x=0)
    axes.set(xlabel="time t", ylabel=f"Δ {QUANTITIES[name]}{unit}")


def rank_size_figure(tables: dict[str, Any], ax: Axes | None) -> Figure:
    """`tables` are from `regions`, by label, each for one frame."""
    figure, axes = panel("Regions by rank and size", ax)
    for (label, table), marker in zip(tables.items(), "os^Dv" * len(tables), strict=False):
        label += "" if len(table) else " (no regions)"
        axes.plot(table["rank"], table.employed, marker=marker, ms=4, lw=1, label=label)
    sizes = np.concatenate([table.employed for table in tables.values()])
    sizes, ranks = sizes if sizes.size else np.ones(1), max(map(len, tables.values()))
    axes.set(xlim=(0.9, 1.1 * max(ranks, 2)), ylim=(sizes.min() / 2.5, sizes.max() * 2.5))
    axes.set(xscale="log", yscale="log", xlabel="rank", ylabel="employed agents")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.legend(frameon=False)
    return figure


def survival_figure(durations: Floats, survival: Floats, ax: Axes | None) -> Figure:
    figure, axes = panel("Unemployment spells (Kaplan-Meier estimate)", ax)
    axes.step(durations, np.where(survival > 0, survival, np.nan), where="post")
    axes.set(xlabel="duration", ylabel="share still unemployed", yscale="log", xlim=(0, None))
    return figure
