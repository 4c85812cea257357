"""`plot` and `animate`."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from agglo.figures.legends import fit_to_axes
from agglo.figures.snapshots import animation_frames
from agglo.figures.style import file_style, style_of
from agglo.plotting.labelled import labelled_figure
from agglo.plotting.runs import Runs
from agglo.plotting.studies import study_of, views_of
from economy import InputError
from economy.errors import suggest
from economy.paths import expanded
from economy.storage.safe_writing import replacing

if TYPE_CHECKING:
    from compare import Comparison

_FRAME_MILLISECONDS = 120


def plot(
    thing: object,
    beside: object = None,
    *,
    view: str | None = None,
    ax: Axes | None = None,
    times: Sequence[float] | float = (),
    replica: int | None = None,
    cells: bool = False,
) -> Figure:
    """Draw a result, a comparison, a scenario's theory or any study as a matplotlib figure.

    The figure follows your matplotlib style, and does not use pyplot or change the backend. The
    time and the region of any change are marked.
    A notebook displays it. In a script, call its `savefig`. The densities of a run share one colour
    scale, from 0. Beside dots, that scale may end below the fullest cells, which its bar shows.

    Parameters
    ----------
    thing
        A result of `solve` or `simulate`, a `Comparison`, a `Scenario`, or what a study such as
        `sweep`, `effect` or `regions` returned. A dict from labels to results or comparisons draws
        them together, as in `{"baseline": one, "policy": other}`.
    beside
        A second thing for the same figure. For a result, it is the other solver's result. For a
        branch it is the result of `uniform_branches`, for `measured_diffusion` a list of claim
        strings or the result of `check_claims`, and
        for `krugman.mode_rates` the result of `krugman.ring_outcomes`.
    view
        Which figure to draw, if there are several. A result or a comparison has "snapshots",
        "dots", "spacetime", "l", "n", "share", "rank_size", "d_eff" and "d_rho", and a view for
        each variable of `observe`, such as "wage" or "total_output". Labelled results have the
        same, except "dots", "spacetime", "d_eff" and "d_rho". An effect has "effect", "maps", and
        a view for each of its quantities. A scenario has
        "effective_diffusion", "production", "wage", "dispersion" and "phase_diagram".
        A result of `transition` has "survival" and may have "escape". One of `replicate` has "fig1"
        to "fig5", "readings", "scale", "lifetimes", "map" and "crossover". Other studies have one
        figure.
    ax
        Your own axes to draw into. This needs a view with a single panel, such as "dots" or
        "share", or one map of a single result. The legend goes below the axes.
    times
        The saved times to show, of a result or a comparison. By default snapshots show four.
    replica
        The replica to show, of the particles. By default it is the first.
    cells
        Whether to show the mean field's grid cells instead of its box averages.

    Returns
    -------
    matplotlib.figure.Figure
        A new figure, or the one that holds `ax`.

    Raises
    ------
    InputError
        If `thing` has no figure or no such view, or an argument does not apply to it.

    See Also
    --------
    animate : Write a result as a GIF.

    Examples
    --------
    >>> import agglo
    >>> field = agglo.solve(agglo.load("paper", {"run.t_end": 50}))
    >>> figure = agglo.plot(field, view="share")
    >>> figure.axes[0].get_ylabel()
    'employed share'
    >>> figure.savefig("share.png")
    """
    if not (ax is None or isinstance(ax, Axes)):
        raise InputError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    with style_of(ax):
        figure = _figure(thing, beside, view, ax, times, replica, cells)
        if ax is not None:
            fit_to_axes(ax)
        return figure


def _figure(
    thing: Any,
    beside: Any,
    view: str | None,
    ax: Axes | None,
    times: Any,
    replica: int | None,
    cells: bool,
) -> Figure:
    if beside is None and (labelled := _labelled(thing)):
        return labelled_figure(labelled, view, ax, _times(times), replica, cells)
    if runs := _runs(thing, beside, times, replica, cells):
        return runs.figure(view, ax)
    if np.size(times) or replica is not None or cells:
        raise InputError("times, replica and cells apply only to results and comparisons.")
    views = views_of(thing, beside)
    single = [name for name, one in views.items() if one.has_one_panel]
    view = view or next(iter(single if ax is not None and single else views))
    if view not in views:
        raise InputError(f"There is no view {view!r} of this object. {suggest(str(view), views)}")
    if ax is not None and view not in single:
        others = f" The views with one panel are {', '.join(single)}." if single else ""
        raise InputError(f'The view "{view}" has several panels, so it cannot use ax.{others}')
    return views[view].draw(ax) if view in single else views[view].draw()


def animate(
    thing: "xr.Dataset | Comparison",
    path: str | os.PathLike[str],
    beside: xr.Dataset | None = None,
    *,
    view: str | None = None,
    times: Sequence[float] = (),
    replica: int | None = None,
    cells: bool = False,
) -> None:
    """Write a result or a comparison as an animated GIF.

    Parameters
    ----------
    thing
        A result of `solve` or `simulate`, or a `Comparison`.
    path
        The file to write, ending in .gif. An existing file is replaced once the new one is whole.
    beside
        The other solver's result, to show side by side with `thing`.
    view
        "snapshots", "dots", "l" or "n". The default is "dots" for two solvers or for saved
        positions, and otherwise "snapshots".
    times
        The saved times to show. By default up to 100 are spread evenly over the run.
    replica
        The replica to show, of the particles. By default it is the first.
    cells
        Whether to show the mean field's grid cells instead of its box averages.

    Raises
    ------
    InputError
        If `thing` cannot be animated, `path` does not end in .gif, or a time was not saved.

    Examples
    --------
    >>> import agglo
    >>> result = agglo.simulate(agglo.load("paper", {"run.t_end": 50}))
    >>> agglo.animate(result, "particles.gif", view="l", times=[0, 25, 50])
    >>> with open("particles.gif", "rb") as file:
    ...     file.read(3)
    b'GIF'
    """
    if expanded(path).suffix.lower() != ".gif":
        raise InputError(f"{path} must end in .gif.")
    if not (runs := _runs(thing, beside, times, replica, cells)):
        raise InputError(
            f"Only a result or a comparison can be animated, not a {type(thing).__name__}."
        )
    with file_style(), replacing(expanded(path)) as temporary:
        first, *others = animation_frames(runs.animation_scene(view))
        first.save(
            temporary,
            "GIF",
            save_all=True,
            append_images=others,
            duration=_FRAME_MILLISECONDS,
            loop=0,
        )


def _times(times: Any) -> list[float]:
    try:
        return np.array(times, float).ravel().tolist()
    except (TypeError, ValueError):
        raise InputError(f"times must be numbers, not {times!r}.") from None


def _labelled(thing: Any) -> dict[str, dict[str, xr.Dataset]]:
    """The results by label and solver, if `thing` maps labels to results or comparisons."""
    if isinstance(thing, xr.Dataset) or not isinstance(thing, Mapping):
        return {}
    labelled = {str(label): _by_solver(value) for label, value in thing.items()}
    if any(labelled.values()) and (wrong := [k for k, v in labelled.items() if not v]):
        raise InputError(f"The entry {wrong[0]!r} is neither a result nor a comparison.")
    return labelled if all(labelled.values()) else {}


def _by_solver(value: Any) -> dict[str, xr.Dataset]:
    if _is_result(value):
        return {value.solver: value}
    if type(value) is dict and all(_is_result(r) and r.solver == k for k, r in value.items()):
        return value
    if getattr(type(value), "study", "") == "comparison":
        return {"meanfield": value.meanfield, "particles": value.particles}
    return {}


def _runs(thing: Any, beside: Any, times: Any, replica: int | None, cells: bool) -> Runs | None:
    chosen = _times(times)
    if study_of(thing) == "comparison" and beside is None:
        results = {"meanfield": thing.meanfield, "particles": thing.particles}
        return Runs(results, chosen, replica, cells, thing.dots)
    if not _is_result(thing):
        return None
    if beside is not None and not (_is_result(beside) and beside.solver != thing.solver):
        raise InputError(
            "The second argument must be a result of the other solver. To draw any results "
            'together, give them labels, as in plot({"baseline": one, "policy": other}).'
        )
    given = [thing] if beside is None else [thing, beside]
    return Runs({result.solver: result for result in given}, chosen, replica, cells)


def _is_result(thing: Any) -> bool:
    is_labelled = isinstance(thing, xr.Dataset) and "scenario" in thing.attrs
    return is_labelled and thing.attrs.get("solver") in ("meanfield", "particles")
