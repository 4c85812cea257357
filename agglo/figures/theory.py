"""Figures of the theory: the economy's curves, dispersion, phases and branches."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm

from agglo.figures.charts import COLOURS, legend_below, panel, panels
from agglo.figures.states import draw_marks
from agglo.figures.style import Figure, ink, paper

_L = "employed density l"
_SENSINGS = {
    "box": ("box sensing", "-"),
    "point": ("point sensing", "--"),
    "range": ("nonlocal sensing", "-"),
}
_BLUE, _ORANGE = COLOURS["l"], COLOURS["particles"]


def production_figure(curves: xr.Dataset, ax: Axes | None = None) -> Figure:
    """The paper's Fig. 1."""
    figure, axes = panel(_title("Production", 1, curves), ax)
    _with_and_without(axes, curves, "output", "output Y")
    return figure


def wage_figure(curves: xr.Dataset) -> Figure:
    """The paper's Fig. 2."""
    figure, (left, right) = panels(2, _title("The wage and its slope", 2, curves))
    if "minimum_wage" in curves.attrs:
        left.axhline(curves.minimum_wage, color=_ORANGE, lw=1, ls=":", label="minimum wage w*")
    right.axhline(0, color="grey", lw=0.8)
    _with_and_without(left, curves, "wage", "wage w")
    _with_and_without(right, curves, "slope", "slope w′")
    for axes in (left, right):
        replaced = curves.attrs.get("empty_below", 1)
        axes.axvspan(0, replaced, color="grey", alpha=0.15, lw=0, label="set by reading.empty_box")
        axes.legend(frameon=False)
    return figure


def diffusion_figure(
    curves: xr.Dataset, bands: Mapping[Any, Any], ax: Axes | None = None
) -> Figure:
    if len(bands) > 1:
        figure, row = panels(len(bands), "Effective diffusion")
    else:
        figure, *row = panel("Effective diffusion", ax)
    labels = {"paper": "D_eff, the paper's eq. 23", "consistent": "D_ρ, the consistent limit"}
    highest = float(curves.l[-1])
    for axes, name in zip(row, bands, strict=True):
        axes.axhline(0, color="grey", lw=0.8)
        axes.plot(curves.l, curves[name], color=_BLUE)
        for number, (low, high) in enumerate(bands[name]):
            axes.axvspan(
                low,
                min(high, highest),
                color=_ORANGE,
                alpha=0.15,
                lw=0,
                label=None if number else "negative",
            )
        axes.set(xlabel=_L, ylabel=labels[name], xlim=(0, highest))
        if bands[name]:
            axes.legend(frameon=False)
    # D_ρ has poles where there are several homogeneous steady states.
    usual = abs(curves.paper).max() if "paper" in curves else abs(curves.consistent).quantile(0.9)
    reach = 3 * float(usual)
    low, high = row[-1].get_ylim()
    if np.isfinite(reach) and reach > 0:
        row[-1].set_ylim(max(low, -reach), min(high, reach))
    return figure


def dispersion_figure(relations: list[dict[str, Any]]) -> Figure:
    figure, row = panels(
        2, "Dispersion relation of the homogeneous steady state (modes along x, without q |f|)"
    )
    for relation, colour in zip(
        relations, [_BLUE, _ORANGE, COLOURS["n"]] * len(relations), strict=False
    ):
        for sensing in (name for name in _SENSINGS if name in relation):
            (name, style), waves = _SENSINGS[sensing], relation[sensing]
            label = f"{name}, l = {relation['l']:.4g}"
            for axes, part in zip(row, ("rate", "frequency"), strict=True):
                axes.plot(waves["wavenumber"], waves[part], style, color=colour, label=label)
    for axes, label in zip(row, ("leading growth rate", "angular frequency"), strict=True):
        axes.axhline(0, color="grey", lw=0.8)
        axes.set(xlabel="wavenumber K", ylabel=label)
    row[0].legend(frameon=False)
    return figure


def phase_figure(phases: xr.Dataset, ax: Axes | None = None) -> Figure:
    at_q = f", q = {phases.attrs['q']:g}" if "q" in phases.attrs else ""
    title = f"Homogeneous steady state: {_SENSINGS[phases.sensing][0]}{at_q}"
    figure, axes = panel(title, ax)
    x, y = (phases[dim] for dim in phases.growth_rate.dims)
    rates, errors = phases.growth_rate.to_numpy().T, phases.growth_error.to_numpy().T
    reach = float(np.abs(rates).max()) or 1.0
    mesh = axes.pcolormesh(_edges(x), _edges(y), rates, cmap="RdBu_r", norm=CenteredNorm(0, reach))
    axes.figure.colorbar(mesh, ax=axes, label="largest growth rate")
    X, Y = np.meshgrid(x, y)
    marks = {
        "unstable": (rates > errors, "."),
        "neutral or undecided": (abs(rates) <= errors, "_"),
        "several states (the most stable is shown)": (phases.states.T > 1, "x"),
    }
    for label, (where, marker) in marks.items():
        if where.any():
            axes.plot(X[where], Y[where], marker, color=ink(), ms=3, label=label)
    if axes.lines:
        legend_below(axes, ax, ncols=2)
    axes.set(xlabel=x.name, ylabel=y.name, xscale=_spacing(x), yscale=_spacing(y))
    return figure


def branch_figure(
    branch: xr.Dataset | None, uniform: xr.Dataset | None, ax: Axes | None = None
) -> Figure:
    figure, axes = panel("Steady states", ax)
    if uniform is not None:
        _draw_homogeneous(axes, uniform)
    if branch is not None:
        _draw_patterned(axes, branch)
    key = next(table for table in (branch, uniform) if table is not None).key
    axes.set(xlabel=key, ylabel="highest l of any box", ylim=(0, None))
    legend_below(axes, ax, ncols=3, fontsize=9)
    return figure


def _draw_homogeneous(axes: Axes, uniform: xr.Dataset) -> None:
    stable = uniform.stability == "stable"
    for where, face, name in ((stable, ink(), "stable"), (~stable, paper(), "not stable")):
        if where.any():
            axes.plot(
                uniform.parameter[where],
                uniform.l[where],
                "o",
                ms=2.5,
                mew=0.5,
                color=ink(),
                mfc=face,
                label=f"homogeneous, {name}",
            )


def _draw_patterned(axes: Axes, branch: xr.Dataset) -> None:
    stable = (branch.stability == "stable").to_numpy()
    # Each unstable stretch reaches the stable point next to it, so that the curve has no gaps.
    others = np.convolve(~stable, np.ones(3))[1:-1] > 0
    for where, style, name in ((stable, "-", "stable"), (others, "--", "not stable")):
        if where.any():
            values = branch.highest_l.where(where)
            axes.plot(
                branch.parameter,
                values,
                style,
                color=_BLUE,
                lw=2.2 if style == "-" else 1.2,
                label=f"patterned, {name}",
            )
    draw_marks(axes, branch, "highest_l")


def _title(subject: str, number: int, curves: xr.Dataset) -> str:
    if curves.production:
        return f"{subject}, for Y = {textwrap.shorten(curves.production, 50, placeholder=' …')}"
    return f"{subject} (the paper's Fig. {number})"


def _with_and_without(axes: Axes, curves: xr.Dataset, name: str, label: str) -> None:
    axes.plot(curves.l, curves[name], color=_BLUE)
    axes.set(xlabel=_L, ylabel=label, xlim=(0, float(curves.l[-1])))
    if not curves.production:
        axes.lines[-1].set_label("with cooperation")
        axes.plot(curves.l, curves[f"plain_{name}"], "--", color=ink(), label="without cooperation")
        axes.legend(frameon=False)


def _spacing(values: xr.DataArray) -> str:
    steps = np.diff(values)
    return "linear" if np.allclose(steps, steps[0], atol=0) else "log"


def _edges(values: xr.DataArray) -> np.ndarray:
    is_log = _spacing(values) == "log"
    middles = np.log(values.to_numpy()) if is_log else values.to_numpy()
    half = (middles[1] - middles[0]) / 2
    edges = np.append(middles - half, middles[-1] + half)
    return np.exp(edges) if is_log else edges
