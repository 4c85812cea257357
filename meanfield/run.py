"""From a scenario to a mean-field result."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from economy import InputError, Law, Scenario
from economy.arrays import Floats, average, centres
from economy.limits import frame_count, require_memory
from economy.loading import require_scenario
from economy.results import density_attrs, make_result, with_notes
from meanfield.equation import GridEquation, initial_state
from meanfield.full import MigrationPDE
from meanfield.reduction import ReducedPDE
from meanfield.solver import PositiveSolver


def solve(
    scenario: Scenario,
    *,
    start: ArrayLike | None = None,
    law: Law | None = None,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Integrate eqs. 7-8 or a reduction of them, and return l and n as box averages and by cell.

    `start` (l and n stacked, by box or by cell) and `law` take the place of the scenario's.
    `progress` is told the fraction done. Raises `NumericalError` if the run cannot go on.
    """
    require_scenario(scenario)
    check_size(scenario)
    state = initial_state(scenario, start, law)
    if not state.data.any():
        raise InputError("Every density of the start is 0, so there are no agents.")
    settings, times, notes = scenario.meanfield, scenario.run.times, []
    equation: GridEquation
    if settings.equation == "full":
        equation = MigrationPDE(scenario, law)
    else:
        equation = ReducedPDE(scenario, law)
        state = equation.balanced(state)
        notes.append(equation.note)

    def report(t: float) -> None:
        if progress:
            progress(t / times[-1])

    solver = PositiveSolver(equation, t_end=times[-1], on_advance=report)
    stepper = solver.make_stepper(state)
    report(0.0)
    # Not through py-pde's controller, which would swallow Ctrl-C and return half a run.
    frames = np.empty((2, len(times), *state.grid.shape))
    frames[:, 0] = state.data
    for frame in range(1, len(times)):
        stepper(state, times[frame - 1], times[frame])
        frames[:, frame] = state.data

    result = field_result(scenario, frames, times, law)
    result.attrs["steps"] = solver.info["steps"]
    result.attrs["start"] = "scenario" if start is None else "given"
    result.attrs["grid_dependent"] = int(bool(solver.info["grid_dependent"]))
    return with_notes(result, [*notes, solver.info["grid_dependent"]])


def field_result(
    scenario: Scenario, frames: Floats, times: list[float], law: Law | None = None
) -> xr.Dataset:
    """The dataset for l and n, stacked, by time and cell."""
    space, cells_per_box = scenario.space, scenario.meanfield.cells_per_box
    l, n = average(frames, cells_per_box, len(space.boxes))
    result = make_result(scenario, "meanfield", l, n, law, times)
    cell_axes = [f"{axis}_cell" for axis in space.axes]
    result.coords.update(dict(zip(cell_axes, centres(space, cells_per_box), strict=True)))
    for name, values in zip("ln", frames, strict=True):
        result[f"{name}_cell"] = (("time", *cell_axes), values, density_attrs(name, scenario))
    return result


def check_size(scenario: Scenario) -> None:
    """Raise `InputError` if the run would not fit in memory."""
    cells = math.prod(boxes * scenario.meanfield.cells_per_box for boxes in scenario.space.boxes)
    require_memory(
        (32 * cells + 100) * frame_count(scenario.run) + 700 * cells,
        "The mean field",
        "Raise run.save_every, or lower meanfield.cells_per_box or space.boxes.",
    )
