"""The compiled right-hand side of eqs. 7-8. `MigrationPDE.evolution_rate` is the readable version.

It is evaluated in bands of whole rows of sites, where a site is a box under box sensing and a cell
otherwise. The result is bit-identical however the bands are cut. If `slope` is None, numba compiles
only the code for box sensing.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from economy.arrays import Floats, Integers
from economy.formulas.curves import Program
from economy.kernels.compiling import helper, kernel, variable
from economy.model.convolution import convolve
from economy.model.law import LatticeLaw, sense, sense_without_drift
from meanfield.fluxes.box_sensing import fill_box_rates
from meanfield.fluxes.point_sensing import fill_point_rates
from meanfield.fluxes.upwind_quitting import add_quitting

_HALO = 2  # the rows of sites on each side that a band's rates depend on
_BAND_CELLS, _BAND_ROWS = 2**14, 16  # the least cells, and rows of cells, in a band


class System(NamedTuple):
    """A law on a grid."""

    law: LatticeLaw
    cell_width: float
    upwind_quitting: float  # q, where it acts through `upwind_quitting.py` and not `law`
    slope: Program | None  # d potential / dl if the sites are the cells, and None for boxes
    is_seeded: bool  # k+ is 0 at l = 0, so even a tiny l must be followed accurately


def box_averages(system: System, copies: tuple[int, ...] = ()) -> Floats:
    """Allocate the array that `average_band` fills."""
    return np.empty((*copies, *(system.law.landscape.shape if system.slope is None else (0, 0))))


def bands_of(system: System, shape: tuple[int, ...]) -> Integers:
    """The first row of sites of each band, and the end."""
    rows = len(system.law.landscape)
    # A halo costs by the site, so one row of boxes is enough for a band if it has many cells.
    least_rows = math.ceil(_BAND_ROWS * rows / shape[1])
    count = min(rows // least_rows, shape[1] * shape[2] // _BAND_CELLS)
    count = max(1, count - count % 2)  # so that two threads get the same
    return np.arange(count + 1) * rows // count


@register_jitable
def fill_rates(state: Floats, sensed: Floats, system: System, change: Floats) -> float:
    """Write ∂(l, n)/∂t into `change`. Both arrays are (2, rows, columns).

    `sensed` is l by site. For a given `sensed`, the result is linear in the state.

    Returns the largest rate at which any cell can empty, or NaN if a rate is negative or
    not finite.
    """
    return fill_band(state, sensed, system, system.slope, variable(0), len(sensed), change)


@kernel
def fill_band(
    state: Floats,
    sensed: Floats,
    system: System,
    slope: Program | None,
    first: int,
    last: int,
    change: Floats,
) -> float:
    """`fill_rates` for the rows of sites from `first` to `last`. `change` has only those."""
    law, h, halo = system.law, system.cell_width, 0
    landscape, fields, box_rows = law.landscape, law.fields, state.shape[1] // len(sensed)
    if last - first < len(sensed):
        halo = _HALO
        sensed = _window(sensed, first - halo, last + halo)
        landscape = _window(landscape, first - halo, last + halo)
        fields = np.empty((len(fields), *landscape.shape))
        for field in range(len(fields)):
            _fill_window(law.fields[field], first - halo, fields[field])
    if slope is None:
        conditions = sense(sensed, landscape, fields, law)
        return fill_box_rates(state, conditions, law.diffusion, h, first * box_rows, halo, change)
    conditions = sense_without_drift(sensed, landscape, fields, law)
    if system.upwind_quitting:
        add_quitting(conditions, sensed, fields, slope, system.upwind_quitting, h)
    return fill_point_rates(state, conditions, law.diffusion, h, first, halo, change)


@register_jitable
def site_averages(l: Floats, system: System) -> Floats:
    """l as agents sense it: by box, or by cell after any convolution."""
    rows, columns = system.law.landscape.shape
    averages = np.empty((rows, columns) if system.slope is None else (0, 0))
    average_band(l, variable(0), len(averages), averages)
    return as_sensed(l, averages, system, system.slope)


@kernel
def average_band(l: Floats, first: int, last: int, averages: Floats) -> None:
    """The mean of l in each box of these rows. With no boxes, `averages` is empty."""
    if not averages.size:
        return
    box_rows, box_columns = len(l) // len(averages), l.shape[1] // averages.shape[1]
    columns = np.empty(l.shape[1])
    for row in range(first, last):
        for j in range(columns.size):
            columns[j] = 0.0
        for i in range(np.uintp(row * box_rows), np.uintp((row + 1) * box_rows)):
            for j in range(columns.size):
                columns[j] += l[i, j]
        for box in range(averages.shape[1]):
            total = 0.0
            for j in range(np.uintp(box * box_columns), np.uintp((box + 1) * box_columns)):
                total += columns[j]
            averages[row, box] = total / (box_rows * box_columns)


@kernel
def as_sensed(l: Floats, averages: Floats, system: System, slope: Program | None) -> Floats:
    if slope is None:
        return averages
    return convolve(l, system.law.convolution) if system.law.convolution.axes.size else l


@helper
def _window(values: Floats, first: int, last: int) -> Floats:
    window = np.empty((last - first, values.shape[1]))
    _fill_window(values, first, window)
    return window


@helper(allocates=False)
def _fill_window(values: Floats, first: int, window: Floats) -> None:
    for row in range(len(window)):
        source = (first + row) % len(values)
        for column in range(values.shape[1]):
            window[row, column] = values[source, column]
