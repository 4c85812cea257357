"""A run that refines its grid until the estimated error is within `meanfield.accuracy`.

The scenario is solved on at least three grids side by side. Each has twice the cells per box of the
one before and a third of its tolerance, and the finest has at least twice `cells_per_box`. At each
saved time, Richardson extrapolation from the last three estimates the error of the finest. If that
error is too large, a still finer grid is run from t = 0.

Each frame is taken from the finest grid, and averaged onto the scenario's own. No frame depends on
a later one or on `run.t_end`, so a run can be extended without changing its past.

A grid that becomes too costly hands its state to the next coarser one, and the error estimate does
not fall after that. Where point sensing is ill-posed, the run continues on `cells_per_box`.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from economy import InputError, Law, NumericalError, Scenario, load
from economy.arrays import Floats, average
from economy.errors import quietly, warn
from economy.model.sensing import sensing_of
from economy.model.stages import stages_of
from economy.notes import Note, note_data, restored
from economy.storage.checkpoints import State, attributes, require, restore_attributes, take
from economy.storage.results import with_notes
from meanfield.field_run import FieldRun, check_size, field_result, is_sampled
from meanfield.grid_error.accuracy import (
    GAIN_PER_DOUBLING,
    AccuracyLog,
    estimated_error,
    thin_layer_error,
)
from meanfield.grid_error.check import has_rough_boxes, part_of
from meanfield.grid_error.reference_runs import distance, regridded
from meanfield.steppers.grid_dependence import range_note

_LEAST_ACCURACY, _LEAST_TOLERANCE = 1e-10, 1e-13  # lower values are lost in round-off
# The base grid's tolerance over the accuracy, and the global error of the steps over the tolerance.
_TOLERANCE_PER_ACCURACY, _ERROR_PER_TOLERANCE = 0.01, 10
# All grids together may cost about 30 seconds, plus 32 times the run on `cells_per_box`. Work is
# counted in units of about a nanosecond and never timed, so every machine uses the same grids.
_BUDGET, _TIMES_BASE_GRID = 3e10, 32
_OVERRUN = 2  # the factor by which grids that are already running may exceed the budget
# Within about a second of work, any run gets 16 cells per box (under box sensing, at any cost
# within the budget), and a rough initial condition gets 8 times `cells_per_box`.
_SMALL_WORK, _LEAST_CELLS, _DOUBLINGS_FOR_ROUGH_STARTS = 1e9, 16, 3
# Once a cell is this many times wider than √(D t), the gaps between grids no longer show the error.
_LAYERS_IN_A_CELL = 2
_WORK_PER_CALL = 200_000
_MOST_CELLS, _MOST_DOUBLINGS = 2**22, 22
# These names are keys of checkpoints, and must not change.
_STATE = ("_t", "_is_capped", "_inherited_error", "_ill_posed", "_finest_used")


@dataclass
class _Grid:
    """The run on one grid, which has 2^`doublings` times the scenario's cells along a box."""

    run: FieldRun
    doublings: int
    work: float = 0.0


class RefinedRun:
    """A run on several grids. It implements `Recordable`, and has the arguments of `FieldRun`.

    A frame is one vector: l and n by cell, the estimated error, and the cells per box that were
    used.
    """

    def __init__(
        self,
        scenario: Scenario,
        start: xr.Dataset | ArrayLike | None = None,
        law: Law | None = None,
        origin: str = "",
        is_balanced: bool = False,
        threads: int | None = None,
    ) -> None:
        self.scenario, self._law, self._threads = scenario, law, threads
        self._accuracy, self._cells = scenario.meanfield.accuracy, scenario.meanfield.cells_per_box
        if self._accuracy < _LEAST_ACCURACY:
            raise InputError(
                f"meanfield.accuracy = {self._accuracy:g} is too near round-off to be checked. "
                f"Ask for {_LEAST_ACCURACY:g} or more."
            )
        self.kept_notes: list[Note] = []
        self._origin = origin or ("scenario" if start is None else "given")
        # Such an initial condition is a formula, which each grid samples for itself.
        self._is_sampled = is_sampled(scenario, self._origin)
        start = None if self._is_sampled else start
        is_balanced &= start is not None
        own = FieldRun(self._on_grid(0), start, law, origin, is_balanced, False, threads=threads)
        self._base, self._first = _Grid(own, 0), own.frame()
        self._began_rough = has_rough_boxes(own.boxes())
        self._grids = [self._base]
        if self._cells % 2 == 0 and (coarser := self._new_grid(-1)):
            self._grids.insert(0, coarser)
        self._log = AccuracyLog(self._accuracy, scenario.space.boxes)
        self._t = self._inherited_error = 0.0
        self._finest_used, self._is_capped, self._ill_posed = 0, False, ""
        self._end_note: Note | None = None
        if self._is_sampled:
            deque(self._advance_grids(0.0), maxlen=0)
        self._take_frame(0.0, self._error() if self._is_sampled else 0.0)

    @classmethod
    def from_frame(
        cls, scenario: Scenario, frame: Floats, origin: str, threads: int | None = None
    ) -> Self:
        check_size(scenario, in_memory=False)
        return cls(scenario, frame, origin=origin, is_balanced=True, threads=threads)

    def advance(self, t_stop: float) -> Iterator[float]:
        yield from self._advance_grids(t_stop)
        self._take_frame(t_stop, error := self._error())
        if t_stop == self.scenario.run.t_end:
            if distance(self._base.run.boxes(), self.boxes()) <= self._accuracy:
                self._end_note = self._base.run.instability_note()
            for note in filter(None, self._final_notes):
                warn(note)
        self._drop_costly_grids(error)
        yield t_stop

    def frame(self) -> Floats:
        return np.append(self._cell_values, [self.error, self._cells * 2**self._finest_used])

    def empty_frames(self, count: int) -> Floats:
        return np.empty((count, self._cell_values.size + 2))

    def boxes(self) -> Floats:
        return average(self._cell_values, self._cells, self._cell_values.ndim - 1)

    def result(self, frames: Floats, times: list[float]) -> xr.Dataset:
        cells = np.moveaxis(frames[:, :-2].reshape(-1, *self._cell_values.shape), 0, 1)
        result = field_result(self.scenario, cells, times, self._law)
        errors, used = frames[:, -2].copy(), frames[:, -1].astype(np.int64)
        result["grid_error"] = "time", errors, {"long_name": "estimated relative error"}
        result["cells_used"] = "time", used, {"long_name": "cells per box side in the finest run"}
        on_grid = self._ill_posed or self._unresolved_range(self._grids[-1])
        result.attrs |= self._grids[-1].run.attrs
        result.attrs.update(start=self._origin, grid_dependent=int(bool(on_grid)))
        own = self._base.run.equation_note, self._ill_posed, *self._final_notes
        return with_notes(result, [*self.kept_notes, *own])

    def timeless(self) -> dict[str, xr.Variable]:
        return {}

    def state(self) -> State:
        state = attributes(self, _STATE) | _prefixed("log.", self._log.state())
        state["note_data"] = note_data([self._ill_posed])
        for grid in self._grids:
            state |= _prefixed(f"grid{grid.doublings}.", grid.run.state() | {"work": grid.work})
        return state

    def restore(self, state: State) -> None:
        restore_attributes(self, _STATE, state)
        (self._ill_posed,) = restored([self._ill_posed], str(state.get("note_data")))
        require(0 <= self._finest_used <= _MOST_DOUBLINGS)
        self._log.restore(part_of(state, "log."))
        self._grids = []
        for doublings in range(-1 + self._cells % 2, _MOST_DOUBLINGS + 1):
            if (saved := part_of(state, f"grid{doublings}.")) or not doublings:
                require(doublings <= 0 or self._grids[-1].doublings == doublings - 1)
                grid = self._built_grid(doublings) if doublings else self._base
                grid.run.restore(saved)
                grid.work = take(saved, "work", 0.0)
                self._grids.append(grid)

    @property
    def _final_notes(self) -> list[Note | None]:
        missed = self._log.note(bool(self._ill_posed))
        return [self._unresolved_range(self._grids[-1]), missed, self._end_note]

    def _advance_grids(self, t_stop: float) -> Iterator[float]:
        """Bring all grids to `t_stop`, adding finer ones as needed. It can restart at any yield."""
        while True:
            grid = next((grid for grid in self._grids if grid.run.t < t_stop), None)
            if grid:
                self._step(grid, t_stop)
                # For progress, each grid counts as half of what is left, since more may follow.
                part = max(grid.run.t - self._t, 0) / (t_stop - self._t)
                left = (1 - part / 2) / 2 ** (grid.doublings + 1)
                yield min(t_stop - left * (t_stop - self._t), math.nextafter(t_stop, 0))
            elif self._needs_finer() and self._can_afford_finer():
                finer = self._new_grid(self._grids[-1].doublings + 1)
                self._grids += [finer] if finer else []
                self._is_capped = not finer
            else:
                return

    def _step(self, grid: _Grid, t_stop: float) -> None:
        """Take a few steps on one grid, and discard the grid if it fails or costs too much."""
        run, is_new = grid.run, grid.doublings > self._finest_used
        try:
            with quietly():
                next(run.advance(min(t_stop, self._log.next_kept(run.t))))
        except NumericalError:
            if grid is self._base:
                raise
            return self._discard(grid)
        grid.work += run.last_work + _WORK_PER_CALL
        if sensing_of(self.scenario).is_local and run.grid_dependence and grid.doublings >= 0:
            if not self._ill_posed:
                self._ill_posed, self._is_capped = run.grid_dependence, True
                warn(self._ill_posed)
            if is_new:
                self._discard(grid)
        elif is_new and self._is_over(_OVERRUN * self._budget):
            self._discard(grid)
        elif is_new:
            self._log.confirm(run.t, run.boxes())

    def _discard(self, grid: _Grid) -> None:
        if grid.doublings < 0:
            del self._grids[0]
        else:
            self._grids = [kept for kept in self._grids if kept.doublings < grid.doublings]
            self._is_capped = True

    def _error(self) -> float:
        if self._ill_posed:
            return math.inf
        grids = self._grids[-3:]
        # Grids that are too coarse for a sensing range can agree with each other, and be wrong.
        if any(map(self._unresolved_range, grids[-2:])):
            return math.inf
        # Steps that are limited by the saved times are the same on every grid, so no gap shows
        # their error.
        step_error = _ERROR_PER_TOLERANCE * grids[-1].run.scenario.meanfield.tolerance
        error = estimated_error([grid.run.boxes() for grid in grids], step_error)
        return max(error, step_error, self._inherited_error, self._thin_layer_error(grids[-1].run))

    def _thin_layer_error(self, run: FieldRun) -> float:
        diffusion = stages_of(self.scenario, self._law)[0].law.diffusion
        length = math.sqrt(diffusion * run.t)
        if self._is_sampled or run.scenario.cell_width < _LAYERS_IN_A_CELL * length:
            return 0.0
        length /= self.scenario.space.box_size
        return thin_layer_error(self._first, self._cells, run.boxes(), length)

    def _needs_finer(self) -> bool:
        finest = self._grids[-1].doublings
        if finest < 1 or len(self._grids) < 3 or self._error() > self._accuracy:
            return True
        is_cheap = self._work_with_finer < _SMALL_WORK
        # Few cells do not show the order of convergence, above all in the layers at a box's edge.
        if self._cells * 2**finest < _LEAST_CELLS and (
            is_cheap or sensing_of(self.scenario).has_boxes
        ):
            return True
        # A rough initial condition may reach another state on a finer grid, with no earlier sign.
        return self._began_rough and finest < _DOUBLINGS_FOR_ROUGH_STARTS and is_cheap

    def _can_afford_finer(self) -> bool:
        finest = self._grids[-1]
        cells = math.prod(finest.run.scenario.cell_shape) * 2 ** len(self.scenario.space.boxes)
        fits = cells <= _MOST_CELLS or not finest.doublings
        return not self._is_capped and fits and self._work_with_finer <= self._budget

    @property
    def _budget(self) -> float:
        return _BUDGET + _TIMES_BASE_GRID * self._base.work

    @property
    def _work_with_finer(self) -> float:
        """The work with one more grid. Twice the cells per axis take 2 to 4 times the steps."""
        work, cells = [grid.work for grid in self._grids], 2 ** len(self.scenario.space.boxes)
        growth = work[-1] / work[-2] if len(work) > 1 and work[-2] else 0.0
        return math.fsum(work) + work[-1] * min(max(growth, 2 * cells), 4 * cells)

    def _is_over(self, budget: float) -> bool:
        is_long = self._grids[-1].run.attrs["steps"] > self.scenario.run.max_steps
        return is_long or math.fsum(grid.work for grid in self._grids) > budget

    def _take_frame(self, t: float, error: float) -> None:
        finest = self._grids[-1]
        self._t, self._finest_used, self.error = t, finest.doublings, error
        self._cell_values = average(finest.run.frame(), 2**finest.doublings, self._first.ndim - 1)
        self._log.add(t, self.boxes(), error, self._cells * 2**finest.doublings)

    def _drop_costly_grids(self, error: float) -> None:
        """The next coarser grid continues from a dropped grid's state, so frames do not jump."""
        budget = self._budget * (_OVERRUN if error <= self._accuracy else 1)
        while self._grids[-1] is not self._base and (self._ill_posed or self._is_over(budget)):
            state = self._grids.pop().run.frame()
            self._grids[-1].run.replace_fields(average(state, 2, state.ndim - 1))
            self._is_capped, self._inherited_error = True, error
        if self._ill_posed:
            self._grids = [self._base]

    def _new_grid(self, doublings: int) -> _Grid | None:
        try:
            return self._built_grid(doublings)
        except InputError:  # too little memory, or an initial condition invalid on this grid
            return None

    def _built_grid(self, doublings: int) -> _Grid:
        with quietly():
            check_size(scenario := self._on_grid(doublings), in_memory=False, keeps_frames=False)
            cells = scenario.meanfield.cells_per_box
            start = None if self._is_sampled else regridded(self._first, self._cells, cells)
            run = FieldRun(scenario, start, self._law, check_grid=False, threads=self._threads)
        return _Grid(run, doublings)

    def _on_grid(self, doublings: int) -> Scenario:
        """The scenario for a grid. Its tolerance shrinks too, so gaps include the time error."""
        own = min(self.scenario.meanfield.tolerance, _TOLERANCE_PER_ACCURACY * self._accuracy)
        tolerance = min(max(own / GAIN_PER_DOUBLING**doublings, _LEAST_TOLERANCE), 1e-2)
        keys = {"meanfield.cells_per_box": int(self._cells * 2**doublings)}
        if doublings:  # the forecast of the number of steps would depend on run.t_end
            keys["run.max_steps"] = 2**62
        return load(self.scenario, {**keys, "meanfield.tolerance": tolerance})

    def _unresolved_range(self, grid: _Grid) -> Note | None:
        return range_note(self.scenario, grid.run.scenario.cell_width)


def _prefixed(prefix: str, state: State) -> State:
    return {prefix + name: value for name, value in state.items()}
