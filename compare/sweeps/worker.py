"""One run of a sweep, as a worker does it. It reads and writes no file."""

from collections.abc import Callable
from functools import partial
from importlib.metadata import version

import numpy as np
import xarray as xr

import meanfield
from compare.observables.economic import APPROXIMATE, observable, observe
from compare.observables.region_table import regions
from compare.observables.regions import employment_regions, space_axes
from compare.observables.settling import last_quarter, settling
from compare.observables.summaries import agglomeration
from compare.sweeps.journal import Record, stamped
from compare.sweeps.own_observables import measured
from compare.sweeps.plan import Point
from economy import InputError, NumericalError, Scenario, load, scenario_of, start_densities
from economy.errors import quietly
from economy.inputs.starts import check_formula_range, particles_per_density, rounded
from economy.model.replaced_wage import notes_on_run
from economy.storage.results import REVISION, notes_of


def _agglomeration(late: xr.Dataset) -> xr.DataArray:
    weight = particles_per_density(scenario_of(late)) if "replica" in late.dims else None
    return agglomeration(late.l + late.n, weight)


def _largest_region(late: xr.Dataset) -> xr.DataArray:
    largest = regions(late).query("rank == 1").employed
    return xr.DataArray(largest.sum() / late.employed_share.size)  # 0 where a frame has none


def _total(name: str, late: xr.Dataset) -> xr.DataArray:
    return late[name].sum(space_axes(late), skipna=False) * scenario_of(late).space.box_area


def _rate(flow: str, stock: str, late: xr.Dataset) -> xr.DataArray:
    agents = _total(stock, late).sum()
    return _total(flow, late).sum(skipna=False) / agents.where(agents > 0)


# A sweep's columns: what each means, and its values over the last quarter of a run. That quarter
# has the variables of `observe` too.
MEASURES: dict[str, tuple[str, Callable[[xr.Dataset], xr.DataArray]]] = {
    "employed_share": ("employed share", lambda late: late.employed_share),
    "agglomeration": ("agglomeration index", _agglomeration),
    "contrast": ("standard deviation of l", lambda late: late.l.std(space_axes(late))),
    "highest_l": ("highest l", lambda late: late.l.max(space_axes(late))),
    "regions": ("number of regions", lambda late: employment_regions(late)["count"]),
    "largest_region": (
        "boxes in the largest region",
        lambda late: employment_regions(late).largest_size,
    ),
    "largest_region_employed": ("employed agents in the largest region", _largest_region),
    "unemployment_rate": ("unemployment rate", lambda late: 1 - late.employed_share),
    "total_output": ("total output", lambda late: late.total_output.mean(skipna=False)),
    "mean_wage": ("mean wage of the employed", lambda late: late.mean_wage),
    "hires": ("hires per unit time", partial(_total, "hires")),
    "separations": ("separations per unit time", partial(_total, "separations")),
    "hiring_rate": ("hiring rate of the unemployed", partial(_rate, "hires", "n")),
    "firing_rate": ("firing rate of the employed", partial(_rate, "separations", "l")),
}


def work(point: Point, solver: str, replica: int) -> Record:
    """Do one run. A numerical failure is recorded with the `max_steps` up to which it recurs."""
    return stamped(_outcome(point, solver, replica))


def _outcome(point: Point, solver: str, replica: int) -> Record:
    try:
        if version("agglo") != point.version:
            raise InputError(
                f"A worker has agglo {version('agglo')}. Install agglo {point.version}."
            )
        with quietly():
            scenario = Scenario.model_validate_json(point.scenario)
            result = _solve(scenario, point, solver, replica)
            own = {"observables": measured(point.observables, result)} if point.observables else {}
            return _record(result, point.keeps_maps) | own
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
    check_formula_range(scenario, start)
    if solver == "particles":
        unread = {} if point.observables else {"particles.positions": 0, "particles.tracked": 0}
        alone = load(scenario, {"particles.replicas": 1, **unread})
        alone = observable(alone, int(rounded(scenario, start).sum()))
        return simulate_from(alone, start, threads=1, first=replica)
    counted = rounded(scenario, start) / particles_per_density(scenario)
    return meanfield.solve(scenario, start=counted)


def _record(result: xr.Dataset, keeps_maps: bool) -> Record:
    observed = observe(late := last_quarter(result))
    late = late.assign(observed.data_vars)
    record: Record = {name: float(of(late).mean()) for name, (_, of) in MEASURES.items()}
    notes = notes_of(result) + notes_on_run(scenario_of(result), result.l.isel(time=-1))
    notes += [note for note in notes_of(observed) if note.code == APPROXIMATE.code]
    record |= {"settled": settling(result).outcome, "notes": " ".join(notes)}
    record["notes_by_code"] = {note.code: str(note) for note in notes}
    record["revision"] = REVISION  # a record without it is from before the checks of grid and step
    if "grid_error" in result:
        record["grid_error"] = float(result.grid_error.max())
    if keeps_maps:
        record |= {name: np.ravel(result[name].isel(time=-1)).tolist() for name in "ln"}
    return record
