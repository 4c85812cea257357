"""The public function `sweep`: doing the missing runs, and gathering all into one dataset."""

import os
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from compare.sweeps.dataset import TAKEN_NAMES, gather
from compare.sweeps.jobs import open_jobs
from compare.sweeps.journal import NAME, Record
from compare.sweeps.own_observables import checked_observables
from compare.sweeps.plan import Plan, Run
from compare.sweeps.worker import work
from economy import Scenario
from economy.errors import warn
from economy.inputs.loading import ScenarioLike, as_scenario
from economy.paths import expanded
from economy.running.progress import Progress

if TYPE_CHECKING:
    from distributed import Client


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[object]],
    *,
    solver: str = "both",
    observables: Mapping[str, Callable[[xr.Dataset], float]] | None = None,
    client: "Client | str | None" = None,
    workers: int | None = None,
    folder: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Run a scenario at every combination of some parameter values, in parallel.

    Each point gets one mean-field run and `particles.replicas` particle runs, all with the
    scenario's seed. A run that fails is recorded with a warning, and the others continue.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    vary
        The values of each scenario key to vary, as in {"economy.q": [0, 1]}.
    solver
        "meanfield", "particles" or "both". With "both", the mean field starts from the particles'
        box counts.
    observables
        Your own functions by name. Each is given the whole result of one run, with one replica, and
        returns a number. A stored run is done again if a function's code, or a value that it refers
        to, has changed. An edit to another module that it calls is not detected.
    client
        A Dask client, or the address of a Dask scheduler, to do the runs.
    workers
        The number of local processes if there is no `client`, by default one per core. With 1, Dask
        is not used, and the same holds by default if Dask is not installed. The result does not
        depend on it.
    folder
        A folder in which each finished run is stored. A later sweep with the same folder does only
        the runs that are missing.
    progress
        A function that is called with the fraction done.

    Returns
    -------
    xarray.Dataset
        The dimensions are (solver, each varied key, replica). The mean field is replica 0, and its
        other replicas are NaN, as are failed runs. The measures down to `firing_rate` are means
        over the last quarter of a run. The attributes `meanfield_revision` and
        `particles_revision` identify the solvers.

        - `employed_share`: the fraction of agents who are employed.
        - `agglomeration`: Morisita's index of the total density, less 1. It is 0 for agents placed
          at random.
        - `contrast`, `highest_l`: the standard deviation and the maximum of l over the boxes.
        - `regions`, `largest_region`: the number of regions of employment, and the number of boxes
          in the largest. `largest_region_employed` is the most employed agents in a region.
        - `unemployment_rate`, `total_output`, `mean_wage`: for the whole domain, from `observe`.
        - `hires`, `separations`: agents per unit time. `hiring_rate` and `firing_rate` are those
          per unemployed and per employed agent.
        - A variable for each of the `observables`. It is NaN, with a warning, where one fails.
        - `grid_error`: with `meanfield.accuracy`, the mean field's largest estimated error.
        - `settled`: whether the run had stopped changing, in words.
        - `status`, `error`, `notes`: "done" or "failed", the cause of a failure, and any warnings.
        - `run`: the key under which the run is stored in `folder`.
        - `l`, `n`: the last frame, with the further dimensions (x) or (x, y). They are absent if a
          `space` key is varied, or if runs × boxes exceeds 1e7.

    Raises
    ------
    InputError
        If the scenario, a key or a value is invalid, the sweep is too large, or the Dask cluster
        cannot be used.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("paper", {"start.kind": "uniform", "run.t_end": 50})
    >>> table = agglo.sweep(scenario, {"start.density": [5, 10]}, solver="meanfield", workers=1)
    >>> table.employed_share.dims
    ('solver', 'start.density', 'replica')
    >>> print(table.employed_share.squeeze().values.round(2))
    [0.7  0.52]
    """
    scenario = as_scenario(scenario)
    plan = Plan(scenario, vary, solver, checked_observables(observables, TAKEN_NAMES))
    kept_in = None if folder is None else expanded(folder)
    return run_missing(plan, client, workers, kept_in, progress)[0]


def run_missing(
    plan: Plan, client: Any, workers: int | None, folder: Path | None, progress: Progress | None
) -> tuple[xr.Dataset, int]:
    """Do the missing runs. Returns the dataset, and the number of runs that were missing."""
    # A stored run that lacks a measure added since is still used, and has NaN for it.
    needed = {"employed_share", "agglomeration", "contrast", "highest_l", "regions"}
    needed |= {"largest_region", "settled", "notes"}
    with open_jobs(client, workers, folder, NAME, None, plan.solvers, needed) as jobs:
        journal, records = jobs.journal, jobs.journal.records
        # Two points are one run if they differ only in the path of the same table.
        wanted = {run.key: run for run in plan.runs}
        missing = {
            key: (run.point, run.solver, run.replica)
            for key, run in wanted.items()
            if _is_missing(run, records.get(key))
        }
        journal.warn_of_revisions(wanted)

        def report(left: int) -> None:
            jobs.note_if_stopped = (
                f"{len(wanted) - left} of {len(wanted)} runs are kept in {folder}. "
                "Run the same sweep again to do the rest."
            )
            if progress and missing:
                progress((len(wanted) - left) / len(wanted))

        jobs.complete(work, missing, report, len(missing), keeps_errors=True)
    if failed := [run for run in plan.runs if "error" in records[run.key]]:
        warn(
            f"{len(failed)} of {len(plan.runs)} runs failed. "
            f"The first, at {_point(plan, failed[0].place)}: {records[failed[0].key]['error']}",
            "run.failed",
            count=len(failed),
            runs=len(plan.runs),
        )
    _warn_of_failed_observables(plan, records)
    noted: dict[str, list[tuple[str, str]]] = {}  # by code: each run's point, and its note
    for run in plan.runs:
        record = records[run.key]  # an old one has its notes without codes
        for code, text in record.get("notes_by_code", {"": record.get("notes")}).items():
            if text:
                noted.setdefault(code, []).append(
                    (f"{_point(plan, run.place)} ({run.solver})", text)
                )
    for (point, text), *others in noted.values():
        warn(
            f"{text} This warning is from the run at {point}. In all, {1 + len(others)} of "
            f"{len(plan.runs)} runs have this warning: see the column notes.",
            "accuracy.noted-runs",
            count=1 + len(others),
        )
    if old := sum(_is_old(records[run.key]) for run in plan.runs):
        warn(
            f"{old} of the runs are reused from an earlier agglo, which did not check the grid or "
            f"the particles' time step. To run them again, move {NAME} out of {folder}.",
            "accuracy.unchecked-runs",
            count=old,
        )
    oldest = {
        f"{solver}_revision": revision
        for key in wanted
        for solver, revision in journal.earlier.get(key, {}).items()
    }
    return gather(plan, records).assign_attrs(oldest), len(missing)


def _warn_of_failed_observables(plan: Plan, records: Mapping[str, Record]) -> None:
    for name in plan.observables:
        outcomes = (
            (run, records[run.key].get("observables", {}).get(name, {})) for run in plan.runs
        )
        if failed := [(run, outcome["error"]) for run, outcome in outcomes if "error" in outcome]:
            (run, error), count = failed[0], len(failed)
            warn(
                f"The observable {name} is NaN for {count} of {len(plan.runs)} runs, because it "
                f"failed. The first, at {_point(plan, run.place)} ({run.solver}): {error}",
                "run.failed-observable",
                name=name,
                count=count,
            )


def grows_from(plan: Plan, path: Path) -> bool:
    """Whether the file is a sweep's dataset, and every run in it is part of this sweep too."""
    with (
        suppress(OSError, ValueError, KeyError),
        path.open("rb") as file,  # by name, HDF5 would lock it, which not every disk can
        xr.open_dataset(file, engine="h5netcdf") as old,
    ):
        return set(old["run"].to_numpy().ravel()) <= {"", *(run.key for run in plan.runs)}
    return False


def _is_missing(run: Run, record: Record | None) -> bool:
    if record is None or "error" in record:
        return not (record and record.get("max_steps", 0) >= run.point.max_steps)
    if _is_old(record) and run.solver == "particles":  # that version's exact method was biased
        scenario = Scenario.model_validate_json(run.point.scenario)
        if scenario.particles.method == "exact":
            return True
    own = record.get("observables", {})
    if any(own.get(name, {}).get("stamp") != o.stamp for name, o in run.point.observables.items()):
        return True
    return run.point.keeps_maps and "l" not in record


def _is_old(record: Record) -> bool:
    return not record.keys() & {"revision", "error"}


def _point(plan: Plan, place: tuple[int, ...]) -> str:
    pairs = zip(plan.values.items(), place, strict=True)
    return ", ".join(f"{key} = {along[index]}" for (key, along), index in pairs)
