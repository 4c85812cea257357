"""A sweep over one key as curves, and over two as maps."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, SymLogNorm
from matplotlib.patheffects import withStroke
from matplotlib.ticker import PercentFormatter

from agglo.figures.charts import COLOUR_MAP, colour_of, panels
from agglo.figures.style import Figure
from compare.sweeps.boundary import Boundary

_SHOWN = ("agglomeration", "employed_share")
_SOLVERS = {"meanfield": "mean field", "particles": "particles"}
_LEAST_RANGE = {"agglomeration": 0.1, "employed_share": 0.05}  # so that a constant looks flat
_BOUNDARY = "#E6308A"
_OUTLINE = [withStroke(linewidth=4, foreground="white")]
_UNSTABLE = "the homogeneous steady state is unstable"
_MOST_TICKS = 11
_LONG_INTEGER = 10**6  # from here on, a numeric axis would round its labels
_MOST_LABEL_CHARACTERS = 45  # in all the labels of an axis; longer ones are slanted
_TITLE = "Means over the last quarter of each run"


def sweep_figure(dataset: xr.Dataset, boundary: Boundary | None) -> Figure:
    keys = dataset.attrs["varied"].split()
    dataset = dataset[[*_SHOWN, "status"]].sortby(
        [key for key in keys if _is_numeric(dataset[key])]
    )
    figure = (
        _curves(dataset, keys[0], boundary) if len(keys) == 1 else _maps(dataset, keys, boundary)
    )
    entries: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    if entries:
        figure.legend(
            entries.values(), list(entries), loc="outside lower center", ncols=2, frameon=False
        )
    return figure


def _curves(dataset: xr.Dataset, key: str, boundary: Boundary | None) -> Figure:
    figure, row = panels(2, _TITLE)
    values = dataset[key]
    is_long = values.dtype.kind == "i" and abs(values).max() >= _LONG_INTEGER
    is_to_scale = _is_numeric(values) and not is_long
    along = values.to_numpy() if is_to_scale else np.arange(values.size)
    for axes, name in zip(row, _SHOWN, strict=True):
        for solver in dataset.solver.to_numpy():
            runs, label = dataset[name].sel(solver=solver), _SOLVERS[solver]
            style: dict[str, Any] = {"color": colour_of(solver), "ms": 4}
            if solver == "particles" and dataset.sizes["replica"] > 1:
                axes.plot(along, runs.transpose(key, ...), ".", alpha=0.35, **style)
                label += f": {dataset.sizes['replica']} replicas, and their mean"
            line = "-" if is_to_scale else ""
            axes.plot(along, runs.mean("replica"), f"o{line}", label=label, **style)
        if (failed := _has_failed(dataset).any("solver").to_numpy()).any():
            style = {"transform": axes.get_xaxis_transform(), "label": "a run failed"}
            axes.plot(along[failed], np.full(failed.sum(), 0.03), "x", color="grey", **style)
        for ends in boundary.values if boundary else ():
            axes.axvspan(*ends[:, 0], color=_BOUNDARY, alpha=0.15, lw=0, label=_UNSTABLE)
        low, high = _limits(dataset[name])
        axes.set(xlabel=key, ylabel=dataset[name].long_name)
        axes.set_ylim(low - 0.08 * (high - low), high + 0.05 * (high - low))
        if not is_to_scale:
            _label_ticks(axes.xaxis, values)
        elif along[-1] >= 50 * along[0] > 0:
            axes.set_xscale("log")
    row[1].yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _maps(dataset: xr.Dataset, keys: list[str], boundary: Boundary | None) -> Figure:
    solvers = dataset.solver.to_numpy()
    figure = Figure(figsize=(11, 0.9 + 3.7 * solvers.size), layout="constrained")
    figure.suptitle(_TITLE)
    grid = figure.subplots(solvers.size, 2, squeeze=False)
    colours = matplotlib.colormaps[COLOUR_MAP].with_extremes(bad="lightgrey")
    for column, name in zip(grid.T, _SHOWN, strict=True):
        means = dataset[name].mean("replica").transpose("solver", *keys[::-1])
        low, high = _limits(means)
        is_wide = name == "agglomeration" and high > 3
        scale = (
            SymLogNorm(1, linscale=0.7, vmin=low, vmax=high) if is_wide else Normalize(low, high)
        )
        for axes, solver in zip(column, solvers, strict=True):
            cells = means.sel(solver=solver)
            image = axes.imshow(cells, colours, scale, aspect="auto", origin="lower")
            axes.set(xlabel=keys[0], ylabel=keys[1], title=_SOLVERS[solver])
            _label_ticks(axes.xaxis, dataset[keys[0]])
            _label_ticks(axes.yaxis, dataset[keys[1]])
            axes.set_autoscale_on(False)
            failed = np.nonzero(_has_failed(dataset).sel(solver=solver).transpose(*keys).to_numpy())
            if failed[0].size:
                axes.plot(*failed, "x", color="black", label="a run failed")
            if boundary:
                _draw_boundary(axes, boundary)
        style = PercentFormatter(1) if name == "employed_share" else "%g"
        bar = figure.colorbar(image, ax=list(column), label=dataset[name].long_name, format=style)
        if is_wide:
            ticks = [0, 0.5, *(step * 10**power for power in range(9) for step in (1, 2, 5))]
            bar.set_ticks([tick for tick in ticks if tick <= high])
    return figure


def _draw_boundary(axes: Axes, boundary: Boundary) -> None:
    if not boundary.places:
        extent = "throughout" if boundary.unstable.size else "nowhere"
        axes.plot([], [], " ", label=f"{_UNSTABLE} {extent}")
    else:
        axes.plot(*boundary.unstable.T, ".", color=_BOUNDARY, ms=3, label=_UNSTABLE)
    label = "stability boundary"
    for piece in boundary.places:
        axes.plot(*piece.T, color=_BOUNDARY, lw=2.5, path_effects=_OUTLINE, label=label)


def _has_failed(dataset: xr.Dataset) -> xr.DataArray:
    return (dataset.status == "failed").any("replica")


def _limits(values: xr.DataArray) -> tuple[float, float]:
    known = values.to_numpy()[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if known.size else (0.0, 1.0)
    if values.name == "agglomeration":
        low = min(low, 0.0)
    return low, max(high, low + _LEAST_RANGE[str(values.name)])


def _label_ticks(axis: Any, values: xr.DataArray) -> None:
    ticks = range(0, values.size, -(-values.size // _MOST_TICKS))
    shown = values.to_numpy()[list(ticks)]
    if values.dtype.kind == "i":
        labels = list(map(str, shown))
    elif _is_numeric(values):
        digits = next(n for n in range(3, 18) if len({f"{v:.{n}g}" for v in shown}) == shown.size)
        labels = [repr(float(f"{value:.{digits}g}")).removesuffix(".0") for value in shown]
    else:
        labels = [textwrap.fill(word[-60:], 20) for word in shown]
    is_crowded = _is_numeric(values) and len("".join(labels)) > _MOST_LABEL_CHARACTERS
    slant = {"rotation": 30, "ha": "right"} if is_crowded and axis.axis_name == "x" else {}
    axis.set_ticks(ticks, labels, parse_math=False, **slant)


def _is_numeric(values: xr.DataArray) -> bool:
    return values.dtype.kind in "fi"
