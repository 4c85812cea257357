"""One run of the mean field on a fixed grid, frame by frame."""

import math
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import takewhile
from typing import Any, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from economy import InputError, Law, Scenario, load
from economy.arrays import Floats, average, centres
from economy.errors import quietly, warn
from economy.inputs.starts import check_formula_range
from economy.kernels.compiling import IS_COMPILING
from economy.limits import BYTES_PER_CELL, MOST_CELLS, require_frames_fit, require_within
from economy.model.schweitzer import law_for
from economy.model.stages import last_stage
from economy.notes import Note
from economy.running.threads import available_threads
from economy.storage.checkpoints import State, take
from economy.storage.results import FIELD_REVISION, density_attrs, make_result, with_notes
from meanfield.equations.base import GridEquation
from meanfield.equations.full import MigrationPDE
from meanfield.equations.initial_state import initial_state
from meanfield.equations.reduced import ReducedPDE
from meanfield.equations.staged import StagedPDE
from meanfield.grid_error.check import SMALL_WORK, GridCheck, part_of
from meanfield.grid_error.reference_runs import regridded
from meanfield.steppers.positive_solver import PositiveSolver
from meanfield.unstable_end import unstable_end_note

_CHECK = "check."  # the prefix of the grid check's keys in a checkpoint


class FieldRun:
    """A run on one grid. It implements `Recordable`.

    `origin` is "scenario" or "given", for where the initial condition came from. `is_balanced` says
    that it is a saved frame, which a reduction must not split into l and n again.
    """

    def __init__(
        self,
        scenario: Scenario,
        start: xr.Dataset | ArrayLike | None = None,
        law: Law | None = None,
        origin: str = "",
        is_balanced: bool = False,
        check_grid: bool = True,
        t: float = 0.0,
        threads: int | None = None,
    ) -> None:
        self.scenario, self._law, self.t = scenario, law, t
        self.equation_note: Note | None = None
        self._end_note: Note | None = None
        self.kept_notes: list[Note] = []
        self._origin = origin or ("scenario" if start is None else "given")
        self._fields: Any = initial_state(scenario, start, law)
        if not self._fields.data.any():
            raise InputError("The initial condition is 0 everywhere, so there are no agents.")
        settings = scenario.meanfield
        sites = 1 if settings.senses_points else settings.cells_per_box
        if start is not None and np.isfinite(given := np.asarray(self._fields.data, float)).all():
            check_formula_range(scenario, average(given, sites, given.ndim - 1), law)
        equation: GridEquation
        if settings.equation == "full":
            equation = (StagedPDE if scenario.change else MigrationPDE)(scenario, law)
            equation._threads = available_threads(threads)
        else:
            equation = ReducedPDE(scenario, law)
            self._fields = self._fields if is_balanced else equation.balanced(self._fields)
            self.equation_note = equation.note
        self._equation = equation
        self._solver = PositiveSolver(equation, t_end=scenario.run.t_end)
        self._stepper = self._solver.make_stepper(self._fields)
        self._is_sampled = is_sampled(scenario, self._origin)
        self._began_homogeneous = not np.ptp(self._fields.data.reshape(2, -1), axis=1).any()
        # Not a method: a reference cycle would keep the finer grids alive after the run.
        start_on = partial(_start_on, equation, law, None if self._is_sampled else self.frame())
        self._is_check_skipped = check_grid and not IS_COMPILING  # uncompiled, it takes minutes
        is_checked = check_grid and IS_COMPILING
        self._check = GridCheck(equation, self._fields, start_on) if is_checked else None

    @classmethod
    def from_frame(
        cls, scenario: Scenario, frame: Floats, origin: str, threads: int | None = None
    ) -> Self:
        check_size(scenario, in_memory=False)
        return cls(scenario, frame, origin=origin, is_balanced=True, threads=threads)

    def advance(self, t_stop: float) -> Iterator[float]:
        if self.t == 0 and self._is_sampled:
            yield from self._check_frame()
        # Not through py-pde's controller, which would swallow Ctrl-C and return half a run.
        for t in self._stepper.advance(self._fields, self.t, t_stop):
            self.t = t
            if self._check:
                self._check.run_work += self._stepper.last_work
            if t < t_stop:
                yield t
        yield from self._check_frame()
        if t_stop == self.scenario.run.t_end and self._check:
            self._end_note = self.instability_note()
        yield t_stop
        if t_stop == self.scenario.run.t_end:
            for note in filter(None, [self._grid_note, self._end_note]):
                warn(note)

    def frame(self) -> Floats:
        return self._fields.data.copy()

    def empty_frames(self, count: int) -> Floats:
        """Allocate frames in a layout that `result` need not copy."""
        return np.moveaxis(np.empty((2, count, *self.scenario.cell_shape)), 1, 0)

    def boxes(self) -> Floats:
        """The present box averages of l and n."""
        data = self._fields.data
        return average(data, self.scenario.meanfield.cells_per_box, data.ndim - 1)

    def replace_fields(self, frame: Floats) -> None:
        self._fields.data[...] = frame

    def instability_note(self) -> Note | None:
        """Note an unstable homogeneous end state, unless the run began homogeneous too."""
        stage = last_stage(self.scenario)
        equation = self._equation._at(self.t)
        if self._began_homogeneous or stage.regional or not isinstance(equation, MigrationPDE):
            return None
        return unstable_end_note(equation, self._fields, self.t - stage.start)

    def result(self, frames: Floats, times: list[float]) -> xr.Dataset:
        result = field_result(self.scenario, np.moveaxis(frames, 0, 1), times, self._law)
        return with_notes(result.assign_attrs(self.attrs), self.notes)

    @property
    def attrs(self) -> dict[str, Any]:
        return {
            "revision": FIELD_REVISION,
            "steps": self._solver.info["steps"],
            "start": self._origin,
            "grid_dependent": int(bool(self.grid_dependence)),
        }

    @property
    def grid_dependence(self) -> Note | None:
        return self._solver.info["grid_dependent"]

    @property
    def last_work(self) -> float:
        return self._stepper.last_work

    @property
    def notes(self) -> list[Note | None]:
        on_grid = self.grid_dependence, self._sensitivity_note, self._grid_note
        own = self.equation_note, *on_grid, self._end_note
        return [*dict.fromkeys([*self.kept_notes, *own])]

    @property
    def _grid_note(self) -> Note | None:
        if self._is_check_skipped:
            return Note(
                "The discretisation error was not checked, because NUMBA_DISABLE_JIT is set.",
                "accuracy.grid-unchecked",
            )
        return self._check.note if self._check and not self._sensitivity_note else None

    @property
    def _sensitivity_note(self) -> Note | None:
        return self._check.sensitivity_note if self._check and self._law is None else None

    def timeless(self) -> dict[str, xr.Variable]:
        return {}

    def state(self) -> State:
        state = {"t": self.t, "fields": self._fields.data, **self._stepper.state()}
        checked = self._check.state() if self._check else {}
        return state | {_CHECK + name: value for name, value in checked.items()}

    def restore(self, state: State) -> None:
        t = take(state, "t", 0.0)
        if self._check and (checked := part_of(state, _CHECK)):
            self._check.restore(checked)
        elif self._check:
            self._catch_up_check(self._check, t, take(state, "steps", 0))
        self.t = t
        self._fields.data[...] = take(state, "fields", self._fields.data)
        self._stepper.restore(state)

    def _check_frame(self) -> Iterator[float]:
        # A grid-dependent result has no limit to be compared with, and has its own note.
        if self._check and not self.grid_dependence:
            for _ in self._check.check_frame(self._fields, self.t):
                yield math.nextafter(self.t, 0)  # the frame is not done yet

    def _catch_up_check(self, check: GridCheck, t: float, steps: int) -> None:
        """Handle a checkpoint that was written before runs checked their grid.

        A short run is repeated with the check. For a long one, the frames are marked as unchecked.
        """
        plan, work = self.scenario.run, 25.0 * steps * (self._fields.data[0].size + 200)
        if work > 5 * SMALL_WORK:
            check.run_work = work
            check.unchecked_until = t if t >= plan.time_of(1) else 0.0
            return
        with quietly():
            for frame in takewhile(lambda frame: plan.time_of(frame) <= t, range(1, plan.frames)):
                deque(self.advance(plan.time_of(frame)), maxlen=0)


def is_sampled(scenario: Scenario, origin: str) -> bool:
    """Whether the initial condition is a cosine that each grid samples at its own cell centres."""
    is_wave = origin == "scenario" and scenario.start.kind == "wave"
    return is_wave and scenario.meanfield.senses_points


def _start_on(equation: GridEquation, law: Law | None, first: Floats | None, cells: int) -> Any:
    """The first frame on another grid. A resumed run has that frame, but maybe no start table."""
    own = equation.scenario.meanfield.cells_per_box
    start = None if first is None else regridded(first, own, cells)
    other = load(equation.scenario.without_changes(), {"meanfield.cells_per_box": cells})
    fields = initial_state(other, start, law)
    return equation.balanced(fields) if isinstance(equation, ReducedPDE) else fields


def field_result(
    scenario: Scenario, frames: Floats, times: list[float], law: Law | None = None
) -> xr.Dataset:
    """Build the result from `frames`, whose axes are the field (l or n), time, and the cells."""
    space, cells_per_box = scenario.space, scenario.meanfield.cells_per_box
    frames = np.ascontiguousarray(frames)  # the order of a sum follows the layout
    l, n = average(frames, cells_per_box, len(space.boxes))
    cell_axes = [f"{axis}_cell" for axis in space.axes]
    by_cell = {
        f"{name}_cell": (("time", *cell_axes), values, density_attrs(name, scenario))
        for name, values in zip("ln", frames, strict=True)
    }
    places = centres(space.boxes, space.box_size, cells_per_box)
    more = dict(zip(cell_axes, places, strict=True)) | by_cell
    return make_result(scenario, "meanfield", l, n, law and law_for(scenario, law), times, more)


def check_size(scenario: Scenario, in_memory: bool = True, keeps_frames: bool = True) -> float:
    """Raise `InputError` if the run is beyond a limit. Returns the bytes of its frames."""
    cells = math.prod(scenario.cell_shape)
    values = cells + math.prod(scenario.space.boxes)
    remedy = "meanfield.cells_per_box or space.boxes"
    working = BYTES_PER_CELL * cells
    require_within(cells, MOST_CELLS, "cells", working, f"Lower {remedy}.")
    values *= keeps_frames
    return require_frames_fit(scenario.run, "The mean field", working, values, in_memory, remedy)
