"""Reading a result by its labels, whatever xarray has done to it since its run.

Its values may be taken by position only after `in_order` or `whole_domain`. Neither reads the
values
of a file that is opened in parts.
"""

from typing import TypeVar

import numpy as np
import xarray as xr

from economy.arrays import CENTRE_TOLERANCE, centres
from economy.errors import InputError
from economy.scenario import Space
from economy.storage.results import scenario_of

Labelled = TypeVar("Labelled", xr.Dataset, xr.DataArray)

_SPACE = ("x", "y", "x_cell", "y_cell")
_ORDER = ("replica", "time", *_SPACE, "particle", "event")


def in_order(result: Labelled) -> Labelled:
    """Transpose to (replica, time, x, y) and sort each axis. The result may be a part of a run."""
    dims = [dim for dim in _ORDER if dim in result.dims]
    if empty := [dim for dim in dims if not result.sizes[dim] and dim != "event"]:
        raise InputError(
            f"The result has nothing along {empty[0]}. If that axis was reversed or rolled, "
            "sort it before taking a slice."
        )
    labels = {dim: _labels(result, dim) for dim in dims if dim in result.coords}
    unsorted = {
        dim: np.argsort(along, kind="stable")
        for dim, along in labels.items()
        if (along[1:] < along[:-1]).any()
    }
    ordered = result.isel(unsorted).transpose(..., *dims)
    if isinstance(ordered, xr.Dataset):
        for name in ordered.data_vars:
            values, given = ordered.variables[name], result.variables[name]
            # The order of a sum follows the layout, and results must be bit-identical.
            if (unsorted or values.dims != given.dims) and values._in_memory:
                values.data = np.array(values, order="C")
    return ordered


def whole_domain(result: xr.Dataset) -> xr.Dataset:
    """Apply `in_order`, and raise `InputError` unless the result covers the whole domain."""
    scenario, result = scenario_of(result), in_order(result)
    cells = scenario.meanfield.cells_per_box
    for name, per_box in {"l": 1, "n": 1, "l_cell": cells, "n_cell": cells}.items():
        if name in result:
            try:
                values = on_lattice(result[name], scenario.space, per_box)
            except InputError as error:
                raise InputError(
                    f"The result is only a part of its domain, or was relabelled: {error} "
                    "This analysis needs the whole domain."
                ) from None
            if values.dims != result[name].dims:
                result = result.drop_vars(set(values.dims) - set(result.dims), errors="ignore")
                result[name] = values.variable
    return result


def on_lattice(values: xr.DataArray, space: Space, cells_per_box: int) -> xr.DataArray:
    """Check that values which are `in_order` are labelled by every box, or by every cell."""
    by_cell = (space_dims(values) or [str(values.name)])[0].endswith("_cell")
    dims = [f"{axis}_cell" if by_cell else axis for axis in space.axes]
    sites = "boxes" if cells_per_box == 1 else "cells"
    width = space.box_size / cells_per_box
    for dim, wanted in zip(dims, centres(space.boxes, space.box_size, cells_per_box), strict=True):
        if dim not in values.dims and wanted.size == 1:  # it was squeezed
            values = values.drop_vars(dim, errors="ignore").expand_dims(dim)
        if dim not in values.dims:
            raise InputError(f"it has no axis {dim}.")
        if values.sizes[dim] != wanted.size:
            raise InputError(f"it has {values.sizes[dim]} {sites} along {dim}, not {wanted.size}.")
        labels = _labels(values, dim) if dim in values.coords else wanted
        if labels.dtype.kind not in "fiu" or not np.allclose(
            labels, wanted, rtol=0, atol=CENTRE_TOLERANCE * width
        ):
            raise InputError(
                f"its {dim} runs from {labels[0]} to {labels[-1]}, which are not the centres of "
                f"{sites} of size {width:g}, from {wanted[0]:g} to {wanted[-1]:g}."
            )
    if others := [dim for dim in space_dims(values) if dim not in dims]:
        raise InputError(f"it has an axis {others[0]} as well.")
    return values.transpose(..., *dims)


def as_run(result: xr.Dataset) -> xr.Dataset:
    """Apply `whole_domain`, and turn a single selected time or replica back into an axis."""
    result = whole_domain(result)
    if "time" not in result.coords:
        raise InputError("The result has no times: they were dropped or averaged over.")
    if others := [dim for dim in result.dims if dim not in _ORDER]:
        raise InputError(f"The result has an axis {others[0]}, which no run has. Select along it.")
    for dim in ("time", "replica"):
        if dim in result.coords and dim not in result.dims:
            result = in_order(result.expand_dims(dim))
    _require_distinct_times(result)
    return result


def last_of_first_replica(result: Labelled) -> Labelled:
    """The latest frame of the lowest replica, `in_order`. Either may be selected already."""
    result = in_order(result)
    _require_distinct_times(result)
    return result.isel(time=-1, replica=0, missing_dims="ignore")


def finite(result: xr.Dataset, name: str) -> xr.DataArray:
    """A variable of the result, in memory. Raises `InputError` if it is gone, or was masked."""
    if name not in result:
        raise InputError(f"The result has no {name}, which is needed here.")
    values = result[name].compute()
    if not np.isfinite(values.to_numpy()).all():
        raise InputError(f"The result's {name} holds values that are not finite.")
    return values


def space_dims(values: xr.DataArray) -> list[str]:
    return [dim for dim in _SPACE if dim in values.dims]


def _labels(result: xr.Dataset | xr.DataArray, dim: str) -> np.ndarray:
    return result.coords.variables[dim].values


def _require_distinct_times(result: xr.Dataset | xr.DataArray) -> None:
    if "time" in result.dims and "time" in result.coords:
        times = _labels(result, "time")
        if (twice := times[1:][times[1:] == times[:-1]]).size:
            raise InputError(
                f"The result has two frames at t = {twice[0]:g}, so it is not a single run."
            )
