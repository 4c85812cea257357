"""Several labelled results in one figure, such as a baseline and a policy."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from agglo import figures
from agglo.figures.snapshots import Scene, frame_figure, snapshot_figure, space_time_figure
from agglo.figures.style import Figure, as_text
from agglo.plotting.runs import CURVES, MAPS, NAMES, Runs
from economy import InputError
from economy.errors import suggest

_VIEWS = (*CURVES, "snapshots", *MAPS, "rank_size")
_MOST_PANELS = 8


def labelled_figure(
    results: Mapping[str, Mapping[str, xr.Dataset]],
    view: str | None,
    ax: Axes | None,
    times: Sequence[float],
    replica: int | None,
    cells: bool,
) -> Figure:
    """`results` are by label and then by solver. The solvers of one label share its colour."""
    runs, colours = {}, {}
    solvers = {solver for by_solver in results.values() for solver in by_solver}
    for number, (label, by_solver) in enumerate(results.items()):
        for solver, result in by_solver.items():
            name = as_text(label) + (f", {NAMES[solver]}" if len(by_solver) > 1 else "")
            own_replica = None if solver == "meanfield" and len(solvers) > 1 else replica
            own_cells = cells and (solver == "meanfield" or len(solvers) == 1)
            runs[name] = Runs({solver: result}, times, own_replica, own_cells)
            colours[name] = f"C{number}"
    if (view := view or "share") not in _VIEWS:
        raise InputError(f"Labelled results have no view {view!r}. {suggest(str(view), _VIEWS)}")
    for run in runs.values():
        run.checked(view)

    def bands(curve: str) -> dict[str, xr.Dataset]:
        return {
            name: band.assign_attrs(colour=colours[name], solver=solver)
            for name, run in runs.items()
            for solver, band in run.bands(curve).items()
        }

    if view in CURVES:
        return figures.curves.band_figure(bands(view), 0, CURVES[view], ax)
    first = _on_common_times(list(runs.values()))
    if view == "rank_size":
        tables = {name: run.regions(first.pick(1)) for name, run in runs.items()}
        by_name = {f"{name}, {when}": t for name in tables for when, t in tables[name].items()}
        return figures.economic.rank_size_figure(by_name, ax)
    _check_maps(list(runs.values()), view, ax)
    is_diagram = first.has_diagram and not times and view != "snapshots"
    chosen = first.times_for("spacetime" if is_diagram else view)
    scenes = {
        name: run.scene("l" if view == "snapshots" else view, chosen) for name, run in runs.items()
    }
    fields = [f.assign_attrs(whose=f"{name}\n") for name in scenes for f in scenes[name].fields]
    title = "\n".join(dict.fromkeys(line for s in scenes.values() for line in s.title.split("\n")))
    scene = Scene(title, first.lengths, fields)
    if view == "snapshots":
        return snapshot_figure(scene._replace(shares=bands("share")))
    return space_time_figure(scene, ax) if is_diagram else frame_figure(scene, ax)


def _on_common_times(runs: list[Runs]) -> Runs:
    """The first run, which is left with only the times that all have."""
    runs[0].saved = reduce(np.intersect1d, (run.saved for run in runs))
    if not runs[0].saved.size:
        raise InputError("The results have no saved time in common.")
    return runs[0]


def _check_maps(runs: list[Runs], view: str, ax: Axes | None) -> None:
    if any(run.lengths != runs[0].lengths for run in runs):
        raise InputError("The results do not cover the same domain.")
    if len(runs) > _MOST_PANELS:
        raise InputError(f"Maps can be drawn for up to {_MOST_PANELS} results, not {len(runs)}.")
    if ax is not None and (len(runs) > 1 or view == "snapshots"):
        raise InputError(
            f'The view "{view}" has a panel for each result, so it cannot use ax. The views with '
            f"one panel are {', '.join(CURVES)} and rank_size."
        )
