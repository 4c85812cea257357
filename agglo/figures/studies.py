"""Figures of the convergence with scale, and of the noise."""

from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agglo.figures.charts import COLOURS, panels
from compare.studies.convergence import EXPECTED_EXPONENT

_MATCH = 0.05  # the band that is drawn about the prediction
_FLOORS = {"grid": COLOURS["n"], "particle step": "#CC79A7", "mean-field step": "grey"}


def convergence_figure(found: xr.Dataset) -> Figure:
    figure, (axes,) = panels(1, "Particles against the mean field")
    figure.set_size_inches(7.5, 6)
    scales, errors, bias = found.scale, found.error.sel(estimate="value"), found.bias
    draw_estimates(axes, scales, found.error, color=COLOURS["particles"], label="error of one run")
    if found.fitted.any() and np.isfinite(found.fit).all():
        value, low, high = found.exponent.to_numpy()
        label = f"fitted exponent {value:.3f} ({low:.3f} to {high:.3f})"
        axes.plot(
            scales, found.fit.where(found.fitted), color=COLOURS["particles"], lw=1, label=label
        )
    guide = 1.6 * errors[0] * (scales / scales[0]) ** EXPECTED_EXPONENT
    axes.plot(scales, guide, ":", color="black", label="slope −1/2")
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
        value, low, high = found.floor.sel(source=name).to_numpy()
        shown = value if low > 0 else high
        label = f"floor of the {name}: {'' if low > 0 else 'below '}{shown:.1e}"
        if shown > bottom:
            axes.axhline(shown, color=colour, ls="--", lw=1.2, label=label)
            axes.axhspan(max(low, bottom), high, color=colour, alpha=0.15, lw=0)
        else:
            axes.plot([], [], " ", label=f"{label} (off the chart)")
    axes.set(xscale="log", xlabel="scale M", ylabel="relative L2 distance in l and n")
    axes.set_ylim(bottom, 3 * max(float(errors.max()), bottom))
    axes.set_yscale("log")
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return figure


def noise_figure(found: xr.Dataset) -> Figure:
    figure, (first, *others) = panels(3, "Fluctuations about the uniform state, at q = 0")
    first.axhspan(1 - _MATCH, 1 + _MATCH, color="grey", alpha=0.2, lw=0, label="within 5%")
    for name in "ln":
        ratios = found.count_variance.sel(field=name)
        draw_estimates(first, found.scale, ratios, color=COLOURS[name], ls="-", label=name)
    first.set(xscale="log", xlabel="scale M", ylabel="variance of a box's count / prediction")
    first.legend(frameon=False)
    colours = matplotlib.colormaps["plasma"](np.linspace(0.85, 0, found.sizes["scale"]))
    for axes, name in zip(others, "ln", strict=True):
        part = found.sel(field=name)
        theory = part.predicted_structure_factor
        axes.plot(found.wavenumber, theory, color="black", label="linear noise", zorder=1)
        for scale, colour in zip(found.scale.to_numpy(), colours, strict=True):
            measured = part.structure_factor.sel(scale=scale) * theory
            draw_estimates(
                axes, found.wavenumber, measured, color=colour, ms=3.5, label=f"M = {scale}"
            )
        axes.set(xlabel="wavenumber K", ylabel=f"M S(K) of {name}", ylim=(0, None))
    others[0].legend(frameon=False, fontsize=9)
    return figure


def draw_estimates(axes: Axes, along: xr.DataArray, found: xr.DataArray, **style: Any) -> None:
    """Values with their limits, which lie along `estimate`."""
    value, low, high = found.transpose("estimate", ...).to_numpy()
    style = {"marker": "o", "ms": 5, "ls": "none", "lw": 1, "capsize": 2, **style}
    axes.errorbar(along, value, np.abs([value - low, high - value]), **style)
