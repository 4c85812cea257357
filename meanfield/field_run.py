"""One run of the mean field, frame by frame."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from economy import InputError, Law, Scenario
from economy.arrays import Floats, average, centres
from economy.inputs.starts import check_reach
from economy.limits import MOST_CELLS, require_room, require_within
from economy.storage.checkpoints import State, take
from economy.storage.results import density_attrs, make_result, with_notes
from meanfield.equations.base import GridEquation
from meanfield.equations.full import MigrationPDE
from meanfield.equations.initial_state import initial_state
from meanfield.equations.reduced import ReducedPDE
from meanfield.steppers.positive_solver import PositiveSolver


class FieldRun:
    """A `Recordable`. `origin` says whose the start is, and `is_balanced` that it is a frame."""

    def __init__(
        self,
        scenario: Scenario,
        start: xr.Dataset | ArrayLike | None = None,
        law: Law | None = None,
        origin: str = "",
        is_balanced: bool = False,
    ) -> None:
        self.scenario, self._law, self._note, self._t = scenario, law, None, 0.0
        self._origin = origin or ("scenario" if start is None else "given")
        self._fields: Any = initial_state(scenario, start, law)
        if not self._fields.data.any():
            raise InputError("Every density of the start is 0, so there are no agents.")
        settings = scenario.meanfield
        sites = 1 if settings.senses_points else settings.cells_per_box
        if start is not None and np.isfinite(given := np.asarray(self._fields.data, float)).all():
            check_reach(scenario, average(given, sites, given.ndim - 1), law)
        equation: GridEquation
        if settings.equation == "full":
            equation = MigrationPDE(scenario, law)
        else:
            equation = ReducedPDE(scenario, law)
            self._fields = self._fields if is_balanced else equation.balanced(self._fields)
            self._note = equation.note
        self._solver = PositiveSolver(equation, t_end=scenario.run.t_end)
        self._stepper = self._solver.make_stepper(self._fields)

    @classmethod
    def from_frame(cls, scenario: Scenario, frame: Floats, origin: str) -> "FieldRun":
        check_size(scenario, in_memory=False)
        return cls(scenario, frame, origin=origin, is_balanced=True)

    def advance(self, t_stop: float) -> Iterator[float]:
        # Not through py-pde's controller, which would swallow Ctrl-C and return half a run.
        for t in self._stepper.advance(self._fields, self._t, t_stop):
            self._t = t
            yield t

    def frame(self) -> Floats:
        return self._fields.data.copy()

    def result(self, frames: Floats, times: list[float]) -> xr.Dataset:
        result = field_result(self.scenario, np.moveaxis(frames, 0, 1), times, self._law)
        steps, on_grid = self._solver.info["steps"], self._solver.info["grid_dependent"]
        result.attrs.update(steps=steps, start=self._origin, grid_dependent=int(bool(on_grid)))
        return with_notes(result, [self._note, on_grid])

    def state(self) -> State:
        return {"t": self._t, "fields": self._fields.data, **self._stepper.state()}

    def restore(self, state: State) -> None:
        self._t = take(state, "t", 0.0)
        self._fields.data[...] = take(state, "fields", self._fields.data)
        self._stepper.restore(state)


def field_result(
    scenario: Scenario, frames: Floats, times: list[float], law: Law | None = None
) -> xr.Dataset:
    """The dataset for l and n, stacked, by time and cell."""
    space, cells_per_box = scenario.space, scenario.meanfield.cells_per_box
    frames = np.ascontiguousarray(frames)  # the order of a sum follows the layout
    l, n = average(frames, cells_per_box, len(space.boxes))
    result = make_result(scenario, "meanfield", l, n, law, times)
    cell_axes = [f"{axis}_cell" for axis in space.axes]
    result.coords.update(
        dict(zip(cell_axes, centres(space.boxes, space.box_size, cells_per_box), strict=True))
    )
    for name, values in zip("ln", frames, strict=True):
        result[f"{name}_cell"] = (("time", *cell_axes), values, density_attrs(name, scenario))
    return result


def check_size(scenario: Scenario, in_memory: bool = True) -> float:
    """Raise `InputError` if the run is beyond a limit. Returns the bytes of its frames."""
    cells = math.prod(boxes * scenario.meanfield.cells_per_box for boxes in scenario.space.boxes)
    values = cells + math.prod(scenario.space.boxes)
    remedy = "meanfield.cells_per_box or space.boxes"
    require_within(cells, MOST_CELLS, "cells", 700 * cells, f"Lower {remedy}.")
    return require_room(scenario.run, "The mean field", 700 * cells, values, in_memory, remedy)
