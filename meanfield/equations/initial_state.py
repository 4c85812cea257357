"""The start, as py-pde fields on the scenario's grid."""

import numpy as np
import pde
from numpy.typing import ArrayLike

from economy import InputError, Law, Scenario, start_densities
from economy.arrays import spread


def initial_state(
    scenario: Scenario, start: ArrayLike | None = None, law: Law | None = None
) -> pde.FieldCollection:
    """The fields l and n at t = 0, on the scenario's grid.

    `start` takes the place of the scenario's: l and n stacked, by box or by cell. `law` does so
    in finding a "stationary" share.
    """
    space, cells_per_box = scenario.space, scenario.meanfield.cells_per_box
    if start is None:
        start = start_densities(
            scenario, cells_per_box if scenario.meanfield.senses_points else 1, law
        )
    values = np.array(start, dtype=float)
    cells = tuple(boxes * cells_per_box for boxes in space.boxes)
    if values.shape == (2, *space.boxes):
        values = spread(values, cells_per_box, len(cells))
    elif values.shape != (2, *cells):
        raise InputError(
            f"start must have the shape {(2, *space.boxes)} or {(2, *cells)}, not {values.shape}."
        )
    bounds = [(0, length) for length in space.lengths]
    grid = pde.CartesianGrid(bounds, list(cells), periodic=True)
    return pde.FieldCollection(
        [pde.ScalarField(grid, data, label=name) for name, data in zip("ln", values, strict=True)]
    )
