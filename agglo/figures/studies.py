"""Figures of the convergence with scale, and of the noise."""

from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from agglo.figures.charts import COLOURS, legend_below, panel
from agglo.figures.style import Figure, ink
from compare.intervals import Estimate
from compare.studies.convergence import EXPECTED_EXPONENT

_MATCH = 0.05  # the band that is drawn about the prediction
_FLOORS = {"grid": COLOURS["n"], "particle step": "#CC79A7", "mean-field step": "grey"}


def convergence_figure(study: xr.Dataset, ax: Axes | None = None) -> Figure:
    figure, axes = panel("Particles against the mean field", ax, (7.5, 6))
    scales, errors, bias = study.scale, study.error.sel(estimate="value"), study.bias
    draw_estimates(
        axes, scales, study.error, color=COLOURS["particles"], label="error of one replica"
    )
    if study.fitted.any() and np.isfinite(study.fit).all():
        value, low, high = study.exponent.to_numpy()
        label = f"fitted exponent {value:.3f} ({low:.3f} to {high:.3f})"
        axes.plot(
            scales, study.fit.where(study.fitted), color=COLOURS["particles"], lw=1, label=label
        )
    guide = 1.6 * errors[0] * (scales / scales[0]) ** EXPECTED_EXPONENT
    axes.plot(scales, guide, ":", color=ink(), label="slope −1/2")
    for name, colour in (("error", COLOURS["particles"]), ("bias", COLOURS["l"])):
        if (predicted := study[f"predicted_{name}"]).max() > 0:
            label = f"predicted {name} (homogeneous state)"
            axes.plot(scales, predicted, color=colour, lw=5, alpha=0.25, label=label, zorder=1)
    seen = bias.sel(estimate="low", drop=True) > 0
    if seen.any():
        draw_estimates(
            axes, scales[seen], bias[seen], color=COLOURS["l"], marker="s", label="bias of the mean"
        )
    if not seen.all():
        limits = bias.sel(estimate="high", drop=True)[~seen]
        axes.plot(
            scales[~seen], limits, "v", mfc="none", color=COLOURS["l"], label="bias, upper limit"
        )

    bottom = max(float(errors.min()), 1e-12) / 300
    for name, colour in _FLOORS.items():
        value, low, high = study.floor.sel(source=name).to_numpy()
        shown = value if low > 0 else high
        label = f"error of the {name}: {'' if low > 0 else 'below '}{shown:.1e}"
        if shown > bottom:
            axes.axhline(shown, color=colour, ls="--", lw=1.2, label=label)
            axes.axhspan(max(low, bottom), high, color=colour, alpha=0.15, lw=0)
        else:
            axes.plot([], [], " ", label=f"{label} (off the chart)")
    axes.set(xscale="log", xlabel="scale M", ylabel="relative L2 distance in l and n")
    axes.set_ylim(bottom, 3 * max(float(errors.max()), bottom))
    axes.set_yscale("log")
    axes.grid(alpha=0.25)
    legend_below(axes, ax, ncols=2, fontsize=9)
    return figure


def noise_figure(summary: dict[str, Any]) -> Figure:
    """Draw the result of `noise_summary`."""
    figure, rows = Figure(figsize=(10, 7.5), layout="constrained"), summary["ratios"]
    figure.suptitle(
        "Finite-size correction and fluctuations about the homogeneous steady state, "
        f"at q = {summary['scenario']['economy']['q']:g}"
    )
    (first, second), others = figure.subplots(2, 2)
    scales, share = [row["scale"] for row in rows], summary["employed_share"]
    M = np.geomspace(1, max([100, share["scale"], *scales]), 100)
    first.axhline(0, color="grey", lw=0.8)
    first.plot(
        M,
        share["root_term"] / np.sqrt(M) + share["inverse_term"] / M,
        color=ink(),
        label="predicted",
    )
    second.axhspan(1 - _MATCH, 1 + _MATCH, color="grey", alpha=0.2, lw=0, label="within 5%")
    if rows:
        shares = [row["employed_share"] for row in rows]
        corrections = _estimates([s["measured"] for s in shares]) - np.array(
            [[s["meanfield"]] for s in shares]
        )
        draw_estimates(first, scales, corrections, color=COLOURS["particles"], label="particles")
        for name in "ln":
            ratios = _estimates([row["count_variance"][name] for row in rows])
            draw_estimates(second, scales, ratios, color=COLOURS[name], ls="-", label=name)
    first.set(xscale="log", xlabel="scale M", ylabel="correction to the employed share")
    second.set(xscale="log", xlabel="scale M", ylabel="count variance, measured / predicted")
    second.set_visible(bool(rows))
    colours = matplotlib.colormaps["plasma"](np.linspace(0.85, 0, len(rows)))
    for axes, name in zip(others, "ln", strict=True):
        K = summary["wavenumber"]
        axes.plot(
            K,
            summary["predicted"]["structure_factor"][name],
            color=ink(),
            label="predicted, large M",
            zorder=1,
        )
        for row, colour in zip(rows, colours, strict=True):
            measured = _estimates([row["structure_factor"][name]])[0].T
            measured = (
                measured * np.array(row["predicted_structure_factor"][name])[:, None] * row["scale"]
            )
            draw_estimates(axes, K, measured, color=colour, ms=3.5, label=f"M = {row['scale']}")
        axes.set(
            xlabel="wavenumber K",
            ylabel=f"M S(K) of {name}",
            yscale="log" if rows and K else "linear",
        )
    for axes in (first, second, others[0]):
        axes.legend(frameon=False, fontsize=9)
    return figure


def _estimates(estimates: list[dict[str, Any]]) -> np.ndarray:
    return np.array([[each[key] for key in Estimate._fields] for each in estimates])


def draw_estimates(axes: Axes, along: Any, estimates: Any, **style: Any) -> None:
    """Error bars, from (value, low, high) along `estimate` or along the last axis of an array."""
    value, low, high = np.asarray(
        estimates.transpose("estimate", ...) if hasattr(estimates, "dims") else estimates.T
    )
    style = {"marker": "o", "ms": 5, "ls": "none", "lw": 1, "capsize": 2, **style}
    axes.errorbar(along, value, np.abs([value - low, high - value]), **style)
