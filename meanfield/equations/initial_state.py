"""The initial condition, as py-pde fields on the scenario's grid."""

import pde
import xarray as xr
from numpy.typing import ArrayLike

from economy import Law, start_densities
from economy.inputs.labelled_start import state_of
from economy.inputs.loading import ScenarioLike, as_scenario
from economy.inputs.start_file import read_start_file
from economy.inputs.starts import check_formula_range


def initial_state(
    scenario: ScenarioLike, start: xr.Dataset | ArrayLike | None = None, law: Law | None = None
) -> pde.FieldCollection:
    """Build the fields l and n at t = 0 on the scenario's grid, for use with py-pde.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    start
        An initial condition to use in place of the scenario's. It is either a result, whose last
        frame is taken, or l and n stacked along a first axis, by box or by grid cell.
    law
        A drift potential and rates to use in place of the scenario's. They set the employed share
        if `start.employed_share` is "stationary".

    Returns
    -------
    pde.FieldCollection
        The scalar fields "l" and "n", on a periodic Cartesian grid with
        `meanfield.cells_per_box` cells along each side of a box.

    Raises
    ------
    InputError
        If the scenario is invalid, or the initial condition does not fit its domain.
    """
    scenario = as_scenario(scenario)
    space, cells_per_box = scenario.space, scenario.meanfield.cells_per_box
    sites = cells_per_box if scenario.meanfield.senses_points else 1
    if start is None and scenario.start.kind == "file":
        state = read_start_file(scenario)
        check_formula_range(scenario, state.on_grid(sites), law)
    else:
        start = start_densities(scenario, sites, law) if start is None else start
        state = state_of(start, space, [cells_per_box])
    values = state.on_grid(cells_per_box)
    bounds = [(0, length) for length in space.lengths]
    grid = pde.CartesianGrid(bounds, list(values.shape[1:]), periodic=True)
    return pde.FieldCollection(
        [pde.ScalarField(grid, data, label=name) for name, data in zip("ln", values, strict=True)]
    )
