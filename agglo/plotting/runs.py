"""Choosing the frames and panels to show of one result, or of a mean field beside particles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import compare
from agglo import figures
from agglo.figures.marks import OUTLINE_CAPTION, Marks, held_until
from agglo.figures.negative_diffusion import negative_figure
from agglo.figures.snapshots import Scene, frame_figure, snapshot_figure, space_time_figure
from agglo.figures.style import Figure
from compare.observables.economic import BY_BOX, TOTALS
from compare.observables.positions import positions_of
from compare.observables.regions import region_threshold
from compare.observables.summaries import band
from economy import InputError, Scenario, scenario_of
from economy.arrays import Floats, spread_evenly
from economy.errors import suggest
from economy.model.regional import changed_boxes
from economy.model.sensing import sensing_of
from economy.storage.labels import as_run, finite
from economy.storage.positions import has_positions

MAPS, CURVES = ("l", "n", *BY_BOX), {"share": "employed share", **TOTALS, "mean_wage": "mean wage"}
VIEWS = ("snapshots", "dots", "spacetime", *MAPS, *CURVES, "rank_size", "d_eff", "d_rho")
_DEFINITIONS: dict[str, Any] = {"d_eff": "paper", "d_rho": "consistent"}
_SNAPSHOTS, _MOST_SNAPSHOTS, _GIF_FRAMES, _DIAGRAM_FRAMES = 4, 12, 100, 1000
_MOST_DOTS = 20_000
NAMES = {"meanfield": "mean field", "particles": "particles"}


@dataclass
class Runs:
    """`results` are by solver. A comparison's `recorder` has positions for replica 0."""

    results: dict[str, xr.Dataset]
    times: Sequence[float]
    replica: int | None
    cells: bool
    recorder: xr.Dataset | None = None

    def __post_init__(self) -> None:
        self.results = {solver: as_run(result) for solver, result in sorted(self.results.items())}
        scenarios = [scenario_of(result) for result in self.results.values()]
        self.lengths, self.is_pair = scenarios[0].space.lengths, len(scenarios) == 2
        if scenarios[-1].space.lengths != self.lengths:
            raise InputError("The two results do not cover the same domain.")
        self.saved = reduce(np.intersect1d, (r.time.to_numpy() for r in self.results.values()))
        if not self.saved.size:
            raise InputError("The two results have no saved time in common.")
        if "particles" not in self.results and self.replica is not None:
            raise InputError("A mean field has no replicas. Leave out the replica (--replica).")
        if "meanfield" not in self.results and self.cells:
            raise InputError(
                "Only a mean field has cells, and these are particles. Leave out --cells."
            )
        self.shown = {solver: self._one_replica(run) for solver, run in self.results.items()}
        if self.replica:
            self.recorder = None

    def figure(self, view: str | None, ax: Axes | None) -> Figure:
        view = self.checked(view or self._default_view(ax is not None))
        if view in CURVES:
            return figures.curves.band_figure(self.bands(view), self._replicas, CURVES[view], ax)
        if view == "rank_size":
            return figures.economic.rank_size_figure(self.regions(self.pick(1)), ax)
        if view in MAPS and not (self.is_pair and ax is not None):
            is_diagram = self.has_diagram and not self.times
            scene = self.scene(view, self.times_for("spacetime" if is_diagram else view))
            return space_time_figure(scene, ax) if is_diagram else frame_figure(scene, ax)
        if ax is not None:
            if view != "dots":
                raise InputError(
                    f'The view "{view}" has several panels, so it cannot use ax. The views with '
                    'one panel are "dots", "share", "mean_wage", "total_output" and "rank_size", '
                    'and for a single result any one map, such as "l" or "wage".'
                )
            return frame_figure(self.scene(view, self.pick(1))._replace(fields=[]), ax)
        if view == "spacetime":
            return space_time_figure(self.scene(view, self.times_for(view)))
        times = self.times_for(view)
        if view in _DEFINITIONS:
            labelled = {self._label(solver): run for solver, run in self.shown.items()}
            return negative_figure(self.results, labelled, times, _DEFINITIONS[view])
        return snapshot_figure(self.scene(view, times))

    def animation_scene(self, view: str | None) -> Scene:
        view = self.checked(view or ("dots" if self._has_dots else "snapshots"))
        if view not in ("snapshots", "dots", *MAPS):
            raise InputError(f'The view "{view}" is a still picture, and cannot be animated.')
        scene = self.scene(view, self.pick(_GIF_FRAMES, True))
        if not self.is_pair:
            return scene._replace(shares=None)
        return scene if view in MAPS else scene._replace(fields=scene.fields[::2])

    @property
    def _has_dots(self) -> bool:
        return self.is_pair or any(map(has_positions, self.results.values()))

    @property
    def has_diagram(self) -> bool:
        return len(self.lengths) == 1 and self.saved.size > 1

    @property
    def _replicas(self) -> int:
        return max(result.sizes.get("replica", 0) for result in self.results.values())

    def _default_view(self, has_one_panel: bool) -> str:
        is_diagram = self.has_diagram and not self.times
        if has_one_panel:
            return "share" if self.is_pair else "dots" if self._has_dots and not is_diagram else "l"
        return "spacetime" if is_diagram else "dots" if self._has_dots else "snapshots"

    def checked(self, view: str) -> str:
        if view not in VIEWS:
            raise InputError(f"A run has no view {view!r}. {suggest(str(view), VIEWS)}")
        if view == "dots" and "particles" not in self.results:
            raise InputError("A mean field has no dots. Give a particle result beside it.")
        if view == "spacetime" and not (self.has_diagram and len(self.times) != 1):
            raise InputError(
                "A space-time diagram needs a ring (a 1-D domain) and two or more times."
            )
        if view in _DEFINITIONS and self.cells:
            raise InputError("Effective diffusion is drawn where l is sensed. Leave out cells.")
        if view in (*BY_BOX, "rank_size") and self.cells:
            raise InputError(f'The view "{view}" is drawn by box. Leave out cells.')
        if view in CURVES and (self.times or self.replica is not None):
            raise InputError(
                f"The {CURVES[view]} is drawn for all times and replicas. Leave both out."
            )
        return view

    def times_for(self, view: str) -> Floats:
        if view == "spacetime":
            return self.pick(_DIAGRAM_FRAMES, True)
        return self.pick(1 if view in MAPS else _SNAPSHOTS)

    def regions(self, times: Floats) -> dict[str, Any]:
        """The table of regions at one time for each solver, by label. They share a threshold."""
        frames = {solver: run.sel(time=times) for solver, run in self.shown.items()}
        threshold = region_threshold(next(iter(frames.values())))
        return {
            f"{self._label(solver)}, t = {times[0]:g}": compare.regions(frame, threshold)
            for solver, frame in frames.items()
        }

    def pick(self, usual: int, takes_many: bool = False) -> Floats:
        """The times that were asked for, or by default `usual` evenly spread times."""
        most = 1 if usual == 1 else _MOST_SNAPSHOTS
        if len(self.times) > most and not takes_many:
            raise InputError(f"This view shows at most {most} time{'s' if most > 1 else ''}.")
        if not self.times:
            recorder = None if usual == _DIAGRAM_FRAMES else self.recorder
            saved = self.saved if recorder is None else recorder.time.to_numpy()
            return saved[spread_evenly(saved.size, usual) if usual > 1 else [-1]]
        nearest = np.array([self.saved[np.abs(self.saved - t).argmin()] for t in self.times])
        for t, saved in zip(self.times, nearest, strict=True):
            if not np.isclose(saved, t, rtol=1e-6, atol=0):
                raise InputError(f"No frame was saved at t = {t:g}. The nearest is {saved:.10g}.")
        return np.unique(nearest) if usual == _DIAGRAM_FRAMES else nearest

    def scene(self, view: str, times: Floats) -> Scene:
        fields, dots, titles, marks = [], None, [], Marks()
        for solver, run in self.shown.items():
            frames = run.sel(time=times)
            titles.append(self._title(solver, view in BY_BOX))
            marks = marks_of(scenario_of(run))
            if solver == "particles" and view == "dots":
                dots = positions_of(frames, _MOST_DOTS, self.recorder)
                continue
            for name in [view] if view in MAPS else "ln":
                if name in BY_BOX:
                    field = compare.observe(frames.drop_duplicates("time"))[name].sel(time=times)
                    field = field.assign_attrs(units=BY_BOX[name])
                else:
                    field = finite(frames, f"{name}_cell" if self._by_cell(solver) else name)
                whose = f"{NAMES[solver]}: " if self.is_pair else ""
                fields.append(field.assign_attrs(whose=whose, marks=marks))
        title = ". ".join(titles)
        if any(
            scenario_of(run).is_fitted and "law" not in run.attrs for run in self.shown.values()
        ):
            title += "\nMobility and D fitted to the paper's results"
        title += f"\n{OUTLINE_CAPTION}" if marks.has_outline else ""
        shares = None if view in BY_BOX else self.bands("share")
        return Scene(title, self.lengths, fields, dots, shares, self._replicas, marks)

    def bands(self, view: str) -> dict[str, xr.Dataset]:
        return {solver: band_of(run, view) for solver, run in self.results.items()}

    def _by_cell(self, solver: str) -> bool:
        # Box averages would hide the grid-scale patterns of point sensing, and the round shapes
        # of nonlocal sensing.
        run = self.results[solver]
        is_better = "l_cell" in run and (self.is_pair or not sensing_of(scenario_of(run)).has_boxes)
        return solver == "meanfield" and (self.cells or is_better)

    def _title(self, solver: str, is_by_box: bool) -> str:
        run, scenario = self.shown[solver], scenario_of(self.shown[solver])
        title = f"Particles at scale {scenario.particles.scale}, replica {_number(run)}"
        if solver == "meanfield":
            sites = "cell" if self._by_cell(solver) and not is_by_box else "box"
            title = f"Mean field, {scenario.sensing_label}, by {sites}"
            title += " (depends on the grid)" if run.attrs.get("grid_dependent") else ""
        return title + (" (unfinished)" if run.attrs.get("unfinished") else "")

    def _label(self, solver: str) -> str:
        return NAMES[solver] + (
            f", replica {_number(self.shown[solver])}" if solver == "particles" else ""
        )

    def _one_replica(self, result: xr.Dataset) -> xr.Dataset:
        if "replica" not in result.dims:
            if self.replica is not None and result.attrs["solver"] == "particles":
                raise InputError(
                    "No replica can be chosen, since the replicas were dropped or averaged over."
                )
            return result
        held = result.replica.to_numpy().tolist()
        if self.replica is not None and self.replica not in held:
            is_range = held == list(range(held[0], held[-1] + 1))
            wanted = f"from {held[0]} to {held[-1]}" if is_range else f"one of {held}"
            raise InputError(f"The replica (--replica) must be {wanted}, not {self.replica}.")
        return result.isel(replica=0 if self.replica is None else held.index(self.replica))


def band_of(run: xr.Dataset, view: str = "share") -> xr.Dataset:
    """One of the `CURVES` with its range over replicas, and the times of any changes."""
    values = finite(run, "employed_share") if view == "share" else compare.observe(run)[view]
    first, last = float(run.time.min()), float(run.time.max())
    changes = [t for t in marks_of(scenario_of(run)).times if first <= t <= last]
    return band(held_until(values, changes, jumps=view != "share")).assign_attrs(changes=changes)


def marks_of(scenario: Scenario) -> Marks:
    times = sorted({c.at for c in scenario.change.values() if c.at <= scenario.run.t_end})
    return Marks(tuple(times), tuple(changed_boxes(scenario, t) for t in times))


def _number(picked: xr.Dataset) -> str:
    return str(picked.replica.item()) if "replica" in picked.coords else "unknown"
