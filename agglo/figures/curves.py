"""Figures of the results that consist of a few curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from agglo.figures.charts import (
    COLOURS,
    draw_distance,
    draw_level,
    draw_share,
    draw_verdicts,
    panel,
    panels,
)
from agglo.figures.style import Figure, ink
from compare.intervals import CONFIDENCE
from compare.verdict.deviations import MEAN_MEASURES, PATTERN_MEASURES
from compare.verdict.wording import MEASURE_LABELS


def curves_figure(
    title: str, curves: dict[str, xr.DataArray], ax: Axes | None, **settings: Any
) -> Figure:
    """Plot 1-D arrays, with a band for any replicas or `estimate`. `settings` go to `Axes.set`."""
    figure, axes = panel(title, ax)
    for (label, values), colour in zip(curves.items(), ("l", "n"), strict=False):
        (along,) = set(values.dims) - {"replica", "estimate"}
        style: dict[str, Any] = {"color": COLOURS[colour], "label": label}
        low = high = None
        if "estimate" in values.dims:
            values, low, high = (values.sel(estimate=part) for part in ("value", "low", "high"))
            style["label"] += ", with its 95% confidence interval"
        elif "replica" in values.dims:
            values, low, high = values.mean("replica"), values.min("replica"), values.max("replica")
            style["label"] += ", with the range of the replicas"
        axes.plot(values[along], values, marker="o" if values.size < 40 else "", ms=4, **style)
        if low is not None and high is not None:
            axes.fill_between(values[along], low, high, color=style["color"], alpha=0.2, lw=0)
    if settings.get("yscale") != "log":
        axes.axhline(0, color="grey", lw=0.8)
    axes.set(**settings)
    axes.legend(frameon=False)
    return figure


def band_figure(
    bands: dict[str, xr.Dataset], replicas: int, quantity: str, ax: Axes | None
) -> Figure:
    figure, axes = panel("", ax)
    (draw_share if quantity.endswith("share") else draw_level)(axes, bands, replicas, quantity)
    return figure


def distance_figure(distance: xr.Dataset, ax: Axes | None) -> Figure:
    figure, axes = panel("", ax)
    draw_distance(axes, distance, 2 if np.isfinite(distance.l_noise).any() else 1)
    return figure


def agreement_figure(agreement: Any) -> Figure:
    figure, row = panels(2, f"Verdict: {agreement.verdict}, from {agreement.replicas} replicas")
    figure.set_size_inches(12, 4.4)
    for axes, names in zip(row, (MEAN_MEASURES, PATTERN_MEASURES), strict=True):
        labels = {name: MEASURE_LABELS[name] for name in names}
        draw_verdicts(axes, agreement.by_time, labels, agreement.measures[names[0]].tolerance)
    return figure


def calibration_figure(rows: Sequence[Any], ax: Axes | None) -> Figure:
    figure, axes = panel("How often the confidence interval contains the true distance", ax, (8, 6))
    for (name, label), marker in zip(MEASURE_LABELS.items(), "osD^v", strict=True):
        axes.plot([row.coverage[name] for row in rows], range(len(rows)), marker, label=label)
    axes.axvline(CONFIDENCE, color=ink(), ls="--", lw=1, label="nominal coverage")
    axes.set_yticks(range(len(rows)), [f"{row.name}, {row.replicas} replicas" for row in rows])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    axes.set(xlabel="coverage", ylim=(len(rows) - 0.5, -0.5))
    axes.legend(frameon=False, fontsize=9)
    return figure
