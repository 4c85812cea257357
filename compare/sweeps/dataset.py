"""A sweep's records as a labelled dataset."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from compare.sweeps.journal import Record
from compare.sweeps.plan import Plan
from compare.sweeps.worker import MEASURES
from economy.arrays import centres
from economy.display import marked
from economy.storage.results import density_attrs, provenance, revisions

TEXTS = ("status", "settled", "error", "notes", "run")
GRID_ERROR = {"grid_error": "largest estimated relative error"}  # with meanfield.accuracy
TAKEN_NAMES = (*MEASURES, *TEXTS, *GRID_ERROR, "l", "n", "x", "y", "solver", "replica")


@marked("sweep")
def gather(plan: Plan, records: Mapping[str, Record]) -> xr.Dataset:
    """The mean field is replica 0. Its other replicas are NaN, with an empty `status`."""
    dims, space = ("solver", *plan.values, "replica"), plan.scenario.space
    shape = (len(plan.solvers), *plan.shape, plan.replicas)
    is_refined = any("grid_error" in records[run.key] for run in plan.runs)
    meanings = {name: meaning for name, (meaning, _) in MEASURES.items()}
    meanings |= GRID_ERROR if is_refined else {}
    meanings |= {name: name for name in plan.observables}
    numbers = {name: np.full(shape, np.nan) for name in meanings}
    maps = {name: np.full(shape + space.boxes, np.nan) for name in "ln" if plan.keeps_maps}
    texts = {name: np.full(shape, "", object) for name in TEXTS}
    for run in plan.runs:
        place, record = (plan.solvers.index(run.solver), *run.place, run.replica), records[run.key]
        record = record | {"status": "failed" if "error" in record else "done", "run": run.key}
        own = record.get("observables", {})
        record |= {name: own.get(name, {}).get("value", np.nan) for name in plan.observables}
        for name, values in (numbers | maps | texts).items():
            if name in record:
                values[place] = (
                    np.reshape(record[name], space.boxes) if name in maps else record[name]
                )
    coords = {key: _labels(along) for key, along in plan.values.items()}
    dataset = xr.Dataset(
        {name: (dims, values, {"long_name": meanings[name]}) for name, values in numbers.items()}
        | {name: (dims, values) for name, values in texts.items()},
        coords={"solver": list(plan.solvers), **coords, "replica": np.arange(plan.replicas)},
        attrs={"varied": " ".join(plan.values), **provenance(plan.scenario)},
    )
    dataset.attrs |= {f"{solver}_revision": revisions()[solver] for solver in plan.solvers}
    for name, values in maps.items():
        dataset[name] = (*dims, *space.axes), values, density_attrs(name, plan.scenario)
        dataset.coords.update(
            dict(zip(space.axes, centres(space.boxes, space.box_size), strict=True))
        )
    return dataset


def _labels(values: list[Any]) -> np.ndarray:
    """Coordinate labels for a varied key. Numbers stay numbers, and a domain becomes 6x4."""
    if all(isinstance(value, tuple) and len(value) == 1 for value in values):
        values = [value[0] for value in values]
    if all(isinstance(value, int | float) for value in values):
        return np.array(values)
    words = ("x".join(map(str, v)) if isinstance(v, tuple) else str(v) for v in values)
    return np.array(list(words), object)
