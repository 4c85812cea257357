"""One run of a sweep, as a worker does it. It reads and writes no file."""

from importlib.metadata import version

import numpy as np
import xarray as xr

import meanfield
from compare.observables.agglomeration import agglomeration
from compare.observables.regions import employment_regions, space_axes
from compare.observables.settling import last_quarter, settling
from compare.sweeps.journal import Record, stamped
from compare.sweeps.plan import Point
from economy import InputError, NumericalError, Scenario, load, start_densities
from economy.errors import quietly
from economy.inputs.starts import check_reach, particles_per_density, rounded
from economy.storage.results import REVISION, notes_of


def work(point: Point, solver: str, replica: int) -> Record:
    """A failure is returned. A numerical one has the `max_steps` up to which it would recur."""
    return stamped(_outcome(point, solver, replica))


def _outcome(point: Point, solver: str, replica: int) -> Record:
    try:
        if version("agglo") != point.version:
            raise InputError(f"A worker has agglo {version('agglo')}, and not {point.version}.")
        with quietly():
            scenario = Scenario.model_validate_json(point.scenario)
            return _record(_solve(scenario, point, solver, replica), scenario, point.keeps_maps)
    except NumericalError as error:
        return {"error": str(error), "max_steps": point.max_steps}
    except InputError as error:
        return {"error": str(error)}


def _solve(scenario: Scenario, point: Point, solver: str, replica: int) -> xr.Dataset:
    from particles.simulating import simulate_from

    if solver == "meanfield" and not point.from_counts:
        cells = point.start.on_grid(scenario.meanfield.cells_per_box) if point.start else None
        return meanfield.solve(scenario, start=cells)
    start = point.start.boxes if point.start else start_densities(scenario)
    check_reach(scenario, start)
    if solver == "particles":
        alone = load(scenario, {"particles.replicas": 1, "particles.positions": 0})
        return simulate_from(alone, start, threads=1, first=replica)
    counted = rounded(scenario, start) / particles_per_density(scenario)
    return meanfield.solve(scenario, start=counted)


def _record(result: xr.Dataset, scenario: Scenario, keeps_maps: bool) -> Record:
    late, axes = last_quarter(result), space_axes(result)
    regions = employment_regions(late)
    weight = particles_per_density(scenario) if "replica" in result.dims else None
    measures = {
        "employed_share": late.employed_share,
        "agglomeration": agglomeration(late.l + late.n, weight),
        "contrast": late.l.std(axes),
        "highest_l": late.l.max(axes),
        "regions": regions["count"],
        "largest_region": regions.largest_size,
    }
    record: Record = {name: float(values.mean()) for name, values in measures.items()}
    record |= {"settled": settling(result).outcome, "notes": " ".join(notes_of(result))}
    record["revision"] = REVISION  # a record without it is from before the checks of grid and step
    if "grid_error" in result:
        record["grid_error"] = float(result.grid_error.max())
    if keeps_maps:
        record |= {name: np.ravel(result[name].isel(time=-1)).tolist() for name in "ln"}
    return record
