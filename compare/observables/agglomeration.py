"""The agglomeration index."""

import numpy as np
import xarray as xr

from compare.observables.regions import space_axes


def agglomeration(density: xr.DataArray, particles_per_density: float | None) -> xr.DataArray:
    """How much likelier than by chance two agents are to share a box: Morisita's index, less 1.

    No particle is paired with itself, so counting noise adds nothing. A mean field has no weight.
    """
    axes = space_axes(density)
    own = 1 / particles_per_density if particles_per_density else 0.0
    mean, boxes = density.mean(axes), int(np.prod([density.sizes[axis] for axis in axes]))
    others = mean - own / boxes
    excess = density.var(axes) - own * mean * (1 - 1 / boxes)
    return excess / (mean * others).where(others > 1e-9 * mean)
