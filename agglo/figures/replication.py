"""The figures of the replication."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, PowerNorm

import economy
from agglo.figures.charts import COLOUR_MAP, COLOURS, legend_below, panels
from agglo.figures.fit import crossover_figure, map_figure
from agglo.figures.snapshots import draw_map
from agglo.figures.studies import draw_estimates
from agglo.figures.style import Figure, ink
from agglo.figures.theory import production_figure, wage_figure
from compare.replication import Replication
from compare.replication.claims import CLAIMS_BY_NAME, PAPER_END
from compare.replication.fit import FITTED
from compare.replication.fitted import IN_MEAN_FIELD
from compare.replication.wording import plain_number
from compare.theory.summary import economy_curves

_SHOWN = {
    FITTED: "fitted μ and D, particles",
    IN_MEAN_FIELD: "fitted μ and D, mean field",
    "uphill, magnitude, zero": "printed parameters, default reading",
    "as-printed, signed, plateau": "printed parameters, sign of eq. 37",
}
_SNAPSHOTS = (100, 500, 1000, 2000, 10_000)


def drawings(replication: Replication) -> dict[str, Callable[..., Figure]]:
    """The paper's Figs. 1 to 5 and the figures of the further studies, by name."""
    curves = economy_curves(economy.load("paper"), 20)
    named: dict[str, Callable[..., Figure]] = {
        "fig1": partial(production_figure, curves),
        "fig2": partial(wage_figure, curves),
        "fig3": partial(_snapshots, replication, "l", "The employed (the paper's Fig. 3)"),
        "fig4": partial(_snapshots, replication, "n", "The unemployed (the paper's Fig. 4)"),
        "fig5": partial(_shares, replication),
        "readings": partial(_last_frames, replication),
        "scale": partial(_by_scale, replication),
        "lifetimes": partial(_lifetimes, replication),
    }
    if fitted := replication.fitted:
        named |= {
            "map": partial(map_figure, fitted),
            "crossover": partial(crossover_figure, fitted),
        }
    return named


def _shown(replication: Replication) -> list[str]:
    return [case for case in _SHOWN if case in replication.examples]


def _times(replication: Replication) -> list[float]:
    end = min(float(run.time[-1]) for run in replication.examples.values())
    return [t for t in _SNAPSHOTS if t < end] + [end]


def _snapshots(replication: Replication, name: str, title: str) -> Figure:
    cases, times = _shown(replication), _times(replication)
    figure = Figure(figsize=(1.9 * len(times) + 1.4, 2.5 * len(cases) + 0.3), layout="constrained")
    figure.suptitle(title)
    for case, row in zip(cases, figure.subfigures(len(cases), 1, squeeze=False)[:, 0], strict=True):
        frames = replication.examples[case][name].sel(time=times)
        scale = PowerNorm(0.5, 0, float(frames.max()))
        grid = row.subplots(1, len(times), sharey=True)
        row.suptitle(_SHOWN[case], x=0.01, ha="left", fontsize=11, weight="bold")
        for axes, frame in zip(grid, frames, strict=True):
            draw_map(axes, frame.to_numpy(), _lengths(replication, case), COLOUR_MAP, scale)
            axes.set_title(f"t = {plain_number(float(frame.time))}", fontsize=10)
            axes.label_outer()
        row.colorbar(ScalarMappable(scale, COLOUR_MAP), ax=grid, label=f"density {name}", pad=0.01)
    return figure


def _shares(replication: Replication) -> Figure:
    cases = _shown(replication)
    figure, row = panels(len(cases), "Shares of all agents (the paper's Fig. 5)")
    stated = [CLAIMS_BY_NAME[name].criteria[0] for name in ("70% at first", "60% later")]
    for axes, case in zip(row, cases, strict=True):
        share = replication.examples[case].employed_share[1:]
        for values, name, marker, label in (
            (share, "l", "s", "employed"),
            (1 - share, "n", "D", "unemployed"),
        ):
            axes.plot(values.time, values, color=COLOURS[name], lw=0.5, alpha=0.6)
            marks = values.sel(time=_times(replication))
            axes.plot(marks.time, marks, marker, color=COLOURS[name], mec=ink(), ms=6, label=label)
        for criterion in stated:
            axes.axhline((criterion.low + criterion.high) / 2, color=ink(), ls=":", lw=1)
        axes.set(xscale="log", xlabel="time t", ylim=(0, 1))
        axes.set_title(_SHOWN[case], fontsize=10)
    row[0].plot([], [], ":", color=ink(), lw=1, label="the paper's 70% and 60%")
    row[0].set_ylabel("share")
    row[0].legend(frameon=False, loc="upper left", fontsize=9)
    return figure


def _last_frames(replication: Replication) -> Figure:
    figure = Figure(figsize=(10, 8.6), layout="constrained")
    t_end = plain_number(replication.plan.long[1])
    figure.suptitle(f"The employed at t = {t_end}, each map on its own colour scale")
    for place, case in enumerate(replication.plan.cases, start=1):
        axes, l = figure.add_subplot(3, 3, place), replication.examples[case].l[-1].to_numpy()
        image = draw_map(axes, l, _lengths(replication, case), COLOUR_MAP, Normalize(0, l.max()))
        axes.set_title(case, fontsize=10)
        figure.colorbar(image, label="density l")
    return figure


def _by_scale(replication: Replication) -> Figure:
    table = replication.by_scale
    figure, (left, right) = panels(2, "The late state of the default reading, by scale")
    labels = {"late_share": "employed share", "empty_area": "fraction of boxes with l < 1"}
    levels = (table.meanfield_share, table.meanfield_empty_area)
    for axes, (name, label), level in zip((left, right), labels.items(), levels, strict=True):
        axes.axhline(level, color=ink(), ls="--", lw=1, label="mean field")
        draw_estimates(
            axes, table.scale, table[name], color=COLOURS["particles"], ls="-", label="particles"
        )
        axes.set(xscale="log", xlabel="scale M", ylabel=label)
        axes.set_xticks(table.scale, map(str, table.scale.to_numpy()))
        axes.minorticks_off()
    right.legend(frameon=False)
    return figure


def _lifetimes(replication: Replication) -> Figure:
    figure, (left, right) = panels(2, "Lifetimes of metastable states of the particles")
    figure.set_size_inches(10, 5.6)
    homogeneous, centres = (
        [r for r in replication.lifetimes if r["state"] == s] for s in ("flat", "centres")
    )
    colours = itertools.cycle([COLOURS["particles"], COLOURS["l"], COLOURS["n"], "#CC79A7"])
    for scale, colour in zip(sorted({row["scale"] for row in homogeneous}), colours, strict=False):
        rows = [row for row in homogeneous if row["scale"] == scale]
        _draw_times(left, rows, "density", colour, f"homogeneous, scale {scale}")
    density = economy.load("paper").start.density
    rows = [row for row in homogeneous if row["density"] == density]
    _draw_times(right, rows, "scale", ink(), f"homogeneous, density {density:g}")
    _draw_times(right, centres, "scale", "#CC79A7", "separate centres")
    crossover = CLAIMS_BY_NAME["crossover"].criteria[0]
    right.sharey(left)
    right.set_xticks(sorted({row["scale"] for row in replication.lifetimes}))
    for axes, label in ((left, "density"), (right, "scale M")):
        band = axes.axhspan(crossover.low, crossover.high, color="grey", alpha=0.3, lw=0)
        end = axes.axhline(PAPER_END, color="grey", ls=":")
        axes.set(xlabel=label, ylabel="mean first-passage time", yscale="log")
    band.set_label("the paper's crossover")
    end.set_label("the end of the paper's run")
    right.plot([], [], "^", color="grey", mfc="none", label="lower bound")
    legend_below(right, None, fontsize=9, ncols=3)
    return figure


def _draw_times(
    axes: Axes, rows: list[dict[str, Any]], along: str, colour: str, label: str
) -> None:
    places = np.array([row[along] for row in rows])
    times = np.array([list(row["mean_time"].values()) for row in rows]).reshape(-1, 3)
    is_bound = np.isnan(times[:, 0])
    draw_estimates(axes, places[~is_bound], times[~is_bound], color=colour, ls="-", label=label)
    is_bound &= times[:, 1] > 0
    axes.plot(places[is_bound], times[is_bound, 1], "^", color=colour, mfc="none", ms=7)


def _lengths(replication: Replication, case: str) -> list[float]:
    return economy.scenario_of(replication.examples[case]).space.lengths
