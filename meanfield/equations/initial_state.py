"""The start, as py-pde fields on the scenario's grid."""

import pde
import xarray as xr
from numpy.typing import ArrayLike

from economy import Law, Scenario, start_densities
from economy.inputs.labelled_start import state_of
from economy.inputs.starts import check_reach, read_start_file


def initial_state(
    scenario: Scenario, start: xr.Dataset | ArrayLike | None = None, law: Law | None = None
) -> pde.FieldCollection:
    """The fields l and n at t = 0, on the scenario's grid.

    `start` takes the place of the scenario's: a result's last frame, or l and n stacked, by box or
    by cell. `law` does so in finding a "stationary" share.
    """
    space, cells_per_box = scenario.space, scenario.meanfield.cells_per_box
    sites = cells_per_box if scenario.meanfield.senses_points else 1
    if start is None and scenario.start.kind == "file":
        state = read_start_file(scenario)
        check_reach(scenario, state.on_grid(sites), law)
    else:
        start = start_densities(scenario, sites, law) if start is None else start
        state = state_of(start, space, [cells_per_box])
    values = state.on_grid(cells_per_box)
    bounds = [(0, length) for length in space.lengths]
    grid = pde.CartesianGrid(bounds, list(values.shape[1:]), periodic=True)
    return pde.FieldCollection(
        [pde.ScalarField(grid, data, label=name) for name, data in zip("ln", values, strict=True)]
    )
