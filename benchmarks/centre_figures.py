"""The figures of `centres.py`."""

import numpy as np
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from agglo.figures.charts import COLOUR_MAP, colour_of
from agglo.figures.snapshots import draw_map
from economy import scenario_of

NAMES = {"meanfield": "mean field", "particles": "particles"}
MARKERS = {"meanfield": "s", "particles": "o"}


def draw_preset(field, agents):
    figure = Figure(figsize=(11, 5.2), dpi=90, layout="constrained")
    grid, scale = figure.subplots(2, 4, sharex=True, sharey=True), Normalize(0, 30)
    for row, l, name in zip(grid, (field.l_cell, agents.l[0]), NAMES.values(), strict=True):
        for axes, t in zip(row, (0, 20, 40, 100), strict=True):
            image = draw_map(
                axes, l.sel(time=t).values, scenario_of(field).space.lengths, COLOUR_MAP, scale
            )
            axes.set_title(f"{name}, t = {t}", fontsize=10)
            axes.label_outer()
    figure.colorbar(image, ax=grid, label="employed density l", extend="max")
    return figure


def draw_measurements(waves, spacings, counts, lasted, by_runs):
    figure = Figure(figsize=(11, 7.5), dpi=90, layout="constrained")
    (first, pairs), both = figure.subplots(2, 2)
    first.loglog(list(waves), list(waves.values()), color="grey", label="fastest wave")
    for solver, name in NAMES.items():
        means = [np.mean(spacings[width, solver]) for width in waves]
        first.plot(
            list(waves), means, MARKERS[solver], color=colour_of(solver), mfc="none", label=name
        )
    first.set(xlabel="sensing range s", ylabel="spacing", title="The first centres on a ring")
    first.set_xticks(list(waves), list(map(str, waves)))
    first.set_yticks([1, 2, 5, 10], ["1", "2", "5", "10"])
    first.minorticks_off()

    _draw_lives(pairs, {d: [life] for d, life in lasted.items()}, "meanfield", 10_000)
    _draw_lives(pairs, by_runs, "particles", 300)
    pairs.set(
        xlabel="distance at the start, in ranges", ylabel="time until one is left", yscale="log"
    )
    pairs.set_title("Two centres on a torus, D = 0.1")

    for (axes, D, cells, solver), count in counts.items():
        if axes == 1 and (D, cells, solver) == (0.01, 8, "meanfield"):
            continue  # the finer grid stands for it
        style, label = "-" if D == 0.1 else ":", f"{NAMES[solver]}, D = {D}"
        both[axes - 1].plot(count.time[1:], count[1:], style, color=colour_of(solver), label=label)
    for axes, space in zip(both, ("ring of 120", "torus of 24 × 24"), strict=True):
        axes.set(
            xscale="log", xlabel="time t", ylabel="centres", title=f"On a {space} ranges", ylim=0
        )
    for axes in figure.axes:
        axes.legend(frameon=False, fontsize=9)
    return figure


def _draw_lives(axes, lives, solver, t_end):
    d, t = np.transpose([(d, life) for d, runs in lives.items() for life in runs])
    style = {"color": colour_of(solver), "mfc": "none", "ls": ""}
    axes.plot(
        d[t < np.inf],
        np.maximum(t[t < np.inf], 1),
        marker=MARKERS[solver],
        label=NAMES[solver],
        **style,
    )
    if (left := d[t == np.inf]).size:
        axes.plot(
            left,
            [t_end] * left.size,
            marker="^",
            label=f"{NAMES[solver]}, still two at the end",
            **style,
        )
