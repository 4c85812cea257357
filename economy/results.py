"""Results as xarray datasets, and their NetCDF-4 files."""

import os
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

import numpy as np
import xarray as xr

from economy.arrays import Floats, centres
from economy.errors import InputError
from economy.files import replacing
from economy.law import Law
from economy.scenario import Scenario

FORMAT_VERSION = 1
MEANINGS = {"l": "employed", "n": "unemployed"}


def make_result(
    scenario: Scenario,
    solver: str,
    l: Floats,
    n: Floats,
    law: Law | None = None,
    times: list[float] | None = None,
) -> xr.Dataset:
    """The dataset for box averages by ([replica,] time, x[, y]).

    `law` is the caller's own, if it took the place of the scenario's.
    """
    space = scenario.space
    dims = ("replica", "time", *space.axes)[-l.ndim :]
    result = xr.Dataset(
        {
            name: (dims, values, density_attrs(name, scenario))
            for name, values in (("l", l), ("n", n))
        },
        coords={
            "time": times or scenario.run.times,
            **dict(zip(space.axes, centres(space), strict=True)),
        },
        attrs={
            "solver": solver,
            "scenario": scenario.model_dump_json(),
            "agglo_version": version("agglo"),
            "format_version": FORMAT_VERSION,
        },
    )
    if "replica" in dims:
        result.coords["replica"] = np.arange(len(l))
    employed, unemployed = (result[name].sum(space.axes, skipna=False) for name in MEANINGS)
    result["employed_share"] = employed / (employed + unemployed)
    result["employed_share"].attrs = {"long_name": "employed share"}
    if law is not None:
        result.attrs["law"] = repr(law)
    return result


def density_attrs(name: str, scenario: Scenario) -> dict[str, str]:
    extent = "length" if len(scenario.space.boxes) == 1 else "area"
    return {"long_name": MEANINGS[name], "units": f"agents per unit {extent}"}


def scenario_of(result: xr.Dataset) -> Scenario:
    """The scenario that a result was computed from."""
    try:
        return Scenario.model_validate_json(result.attrs["scenario"])
    except (KeyError, ValueError):
        raise InputError("The result carries no scenario that this version can read.") from None


def with_notes(result: xr.Dataset, notes: Iterable[str | None]) -> xr.Dataset:
    text = "\n".join(filter(None, notes))
    return result.assign_attrs(notes=text) if text else result


def notes_of(result: xr.Dataset) -> list[str]:
    """The warnings that the run gave."""
    return result.attrs.get("notes", "").splitlines()


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Write NetCDF-4. A file that is already there is replaced only by a whole new one."""
    packed = {name: {"zlib": True, "complevel": 1, "shuffle": True} for name in result.data_vars}
    # Through memory, because HDF5 can crash the process when a disk fills up beneath it.
    content = result.to_netcdf(engine="h5netcdf", encoding=packed)
    with replacing(Path(path)) as draft:
        draft.write_bytes(content)


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a saved result into memory."""
    if not Path(path).is_file():
        raise InputError(f"There is no result file {path}.")
    try:
        result = xr.load_dataset(path, engine="h5netcdf")
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is not a whole NetCDF-4 file: {error}") from None
    found = result.attrs.get("format_version")
    is_versioned = isinstance(found, int | np.integer)
    if is_versioned and found > FORMAT_VERSION:  # type: ignore[operator]
        raise InputError(
            f"{path} has format version {found}, and this agglo reads up to {FORMAT_VERSION}. "
            "Upgrade agglo."
        )
    complete = {"l", "n", "employed_share"} <= set(result) and {"scenario", "solver"} <= set(
        result.attrs
    )
    if not (is_versioned and complete):
        raise InputError(f"{path} is a NetCDF file, but not a result of agglo.")
    return result
