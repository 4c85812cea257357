"""The figure and caption of each step, for a value of its slider."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import meanfield
from agglo.figures import krugman as draw
from agglo.figures.charts import COLOURS
from agglo.text.krugman import outcome_label, power_of_ten
from compare import krugman
from compare.krugman.migrant import one_migrant
from compare.krugman.ring import LONG_TIME, describe, random_starts, ring_run
from economy import CorePeriphery, IncomeModel
from meanfield.ladder.rungs import Rung

THREE_REGIONS = IncomeModel([1, 1.2, 1.5])
WORKERS = (20, 50, 100, 200, 400, 700, 1000)
_HILL = IncomeModel([0.5, 0.57, 0.75, 1, 1.25, 1.43, 1.5, 1.43, 1.25, 1, 0.75, 0.57])
_HEAD_START = replace(THREE_REGIONS, start=[0.6, 0.25, 0.15])
_TIMES = np.linspace(0, 40, 201)
_PATH_FRAMES = 200
_SUPERSCRIPTS = str.maketrans("0123456789", "⁰¹²³⁴⁵⁶⁷⁸⁹")


class View(NamedTuple):
    figure: Figure
    caption: str


def migrant(diffusion: float) -> View:
    result = one_migrant(replace(_HILL, diffusion=diffusion, gamma=1 / diffusion))
    figure, (left, right) = _panels(2)
    path, regions = result.region[:_PATH_FRAMES], np.arange(1, result.sizes["x"] + 1)
    left.plot(path.time, path, ".", ms=4, color=COLOURS["particles"])
    left.set(xlabel="time t, at the start of her walk", ylabel="her region", ylim=(0.5, 12.5))
    right.bar(regions, result.spent, color=COLOURS["particles"], label="her whole walk")
    right.plot(regions, result.canonical, "o-", color="black", ms=3, label="$(w\\,l)^\\gamma$")
    right.set(xlabel="region", ylabel="fraction of her time", ylim=(0, 0.3))
    right.legend(frameon=False, loc="upper left")
    return View(
        figure,
        f"With γ = {1 / diffusion:g} she spends {result.spent[6]:.0%} of her time in the best "
        f"region. The formula says {result.canonical[6]:.0%}.",
    )


def abundant(abundance: float) -> View:
    return _two_rungs(replace(THREE_REGIONS, abundance=abundance), "full", "i")


def fast(diffusion: float) -> View:
    return _two_rungs(replace(THREE_REGIONS, diffusion=diffusion), "i", "ii")


def income(gamma: float) -> View:
    return _two_rungs(replace(THREE_REGIONS, gamma=gamma), "ii", "iii")


def constant(hiring_ratio: float) -> View:
    return _two_rungs(replace(THREE_REGIONS, hiring_ratio=hiring_ratio), "iii", "iv")


def law(smallness: float) -> View:
    start = 10.0**-smallness
    model, times = replace(THREE_REGIONS, start=[(1 - start) / 2] * 2 + [start]), 2 * _TIMES
    shares = meanfield.solve_ladder(model, times, "replicator").share
    figure, (axes,) = _panels(1)
    draw.draw_shares(axes, shares)
    marks = times[::8], krugman.replicator_shares(model, times[::8])
    axes.plot(*marks, "o", color="black", mfc="none", ms=4)[0].set_label("exact solution")
    _legend(axes)
    return View(
        figure,
        f"The best region begins with {start:.{round(smallness)}f} of the workers, and has half of "
        f"them by t = {(shares[:, 2] >= 0.5).idxmax():.0f}.",
    )


def coexistence(gamma: float) -> View:
    model = replace(_HEAD_START, gamma=gamma)
    figure, (left, right) = _panels(2)
    draw.draw_shares(left, meanfield.solve_ladder(model, _TIMES, "ii").share)
    gammas = np.linspace(0, gamma, 201)  # and no further, which would give the answer away
    ends = np.array([krugman.lasting_shares(replace(model, gamma=value)) for value in gammas])
    for shares, colour in zip(ends.T, draw.region_colours(3), strict=True):
        right.plot(gammas, shares, color=colour)
    right.axvline(gamma, color="black", ls=":")
    right.set(xlabel="γ", ylabel="share in the long run", ylim=(-0.02, 1.02), xlim=(0, 2.1))
    _legend(left)
    listed = ", ".join(f"{share:.1%}" for share in krugman.lasting_shares(model))
    return View(figure, f"In the long run, regions 1 to 3 have {listed}.")


def ring(tau: float) -> View:
    economy = CorePeriphery(tau=tau)
    end = ring_run(economy, random_starts(1)[0], LONG_TIME).isel(time=-1)
    rates = krugman.mode_rates(economy)
    figure, (left, right) = _panels(2)
    draw.draw_modes(left, rates)
    draw.draw_cities(right, end.share.to_numpy().tolist())
    growing = f"Mode {rates.idxmax():.0f} grows fastest" if rates.max() > 0 else "No mode grows"
    return View(figure, f"{growing}. Final state of this run: {outcome_label(describe(end))}.")


def noise(workers: float) -> View:
    result = lifetimes()
    figure, (axes,) = _panels(1)
    draw.draw_lifetimes(axes, result.sel(workers=slice(workers)))
    axes.set(xlim=(0, 1.05 * WORKERS[-1]), ylim=(0, 17))
    chosen = float(result.log10_exact.sel(workers=workers))
    factor, _, exponent = power_of_ten(chosen).partition("^")
    lifetime = factor + exponent.translate(_SUPERSCRIPTS)
    axes.plot(workers, chosen, "o", color=COLOURS["particles"], ms=9)
    return View(
        figure,
        f"With {workers:g} workers, the two cities last for {lifetime} job spells "
        f"on average. B is {result.barrier:.4f}.",
    )


@cache
def lifetimes() -> xr.Dataset:
    return krugman.survival_study(CorePeriphery(), WORKERS, runs=0)


def _two_rungs(model: IncomeModel, before: Rung, after: Rung) -> View:
    result = krugman.climb_ladder(model, _TIMES, (before, after), tolerance=1e-8)
    figure, (axes,) = _panels(1)
    draw.draw_two_rungs(axes, result, before, after)
    _legend(axes)
    ends = result.share[:, -1, 2]
    return View(
        figure,
        f"The assumption moves a share by up to {100 * result.step[-1]:.1f} percentage points. "
        f"At t = {_TIMES[-1]:g} the best region has {ends[0]:.1%} without it, and {ends[1]:.1%} "
        "with it.",
    )


def narrowed(figure: Figure) -> Figure:
    """Rearrange a view for a phone, with its panels above each other and any legend below."""
    rows = sum(len(legend.get_texts()) for legend in figure.legends)
    legend, panel = 0.21 * rows, 2.8  # inches
    height = legend + panel * len(figure.axes)
    figure.set_size_inches(4, height)
    for number, axes in enumerate(reversed(figure.axes)):
        bottom = legend + number * panel + 0.5
        axes.set_position((0.18, bottom / height, 0.78, (panel - 0.62) / height))
    for each in figure.legends:
        each.set_bbox_to_anchor((0.12, (legend + 0.1) / height))
    return figure


def _panels(count: int) -> tuple[Figure, list[Axes]]:
    # Fixed margins, since a layout engine would take longer than all the rest.
    figure = Figure(figsize=(8, 3.6))
    figure.subplots_adjust(left=0.09, right=0.98, bottom=0.14, top=0.96, wspace=0.28)
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _legend(axes: Axes) -> None:
    wages = THREE_REGIONS.wages_at(THREE_REGIONS.shares)
    for number, (wage, colour) in enumerate(zip(wages, draw.region_colours(3), strict=True), 1):
        axes.plot([], [], "s", color=colour, label=f"region {number}, w = {wage:g}")
    axes.set_ylim(-0.02, 1.02)
    axes.figure.subplots_adjust(right=0.72)
    axes.figure.legend(loc="upper left", bbox_to_anchor=(0.72, 0.98), frameon=False, fontsize=9)
