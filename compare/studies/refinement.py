"""The numerical error of a result, from the same run with a finer grid or step."""

import math
from collections import deque
from typing import Any

import numpy as np
import xarray as xr

import economy
from compare.intervals import Estimate, student
from economy import InputError, Scenario
from economy.arrays import Floats
from economy.errors import quietly
from economy.running.progress import Progress, in_parts
from economy.storage.labels import as_run, finite
from meanfield.field_run import FieldRun, check_size, is_sampled
from meanfield.grid_error.reference_runs import distance, regridded
from particles.simulating import simulate_from

FINENESS = 4  # the particles' time step is divided by this
_FINER_CELLS = {1: (8, 16), 2: (2, 4)}  # times the run's own, on a ring and on a torus
_FINER_THAN_REFINED = (2, 4)  # times the finest grid that `meanfield.accuracy` chose
_LOOSEST_TOLERANCE = 1e-6
_LEAST_REPLICAS, _MOST_REPLICAS, _ENOUGH_PARTICLES = 8, 64, 32_000


def numerical_error(
    result: xr.Dataset, *, threads: int | None = None, progress: Progress | None = None
) -> dict[str, Any]:
    """Estimate the discretisation error of a result by repeating its run more finely.

    This is what `--check` prints. A mean field is solved again on two finer grids. Particles are
    simulated again, with their own time step and with a quarter of it.

    Parameters
    ----------
    result
        A result of `solve` or `simulate`, with its frame at t = 0 and at least one later frame.
    threads
        The number of threads for the particles, by default one per core.
    progress
        A function that is called with the fraction done.

    Returns
    -------
    dict
        For a mean field:

        - `error`: the relative L2 distance from the finest grid, in the box averages of l or of n,
          at the saved time `t` where it is largest.
        - `unsettled`: the largest such distance between the two finer grids, which is roughly the
          uncertainty of `error`.
        - `cells_per_box`: the two finer grids.

        For particles, averaged over the second half of the run:

        - `employed_share`: the share with the original step, less that with the shorter step. It
          has a `value` and a 95% confidence interval, `low` and `high`.
        - `variance`: the same for the spatial variance of l, relative to the shorter step's.
        - `replicas`, `fineness`: the number of replicas for each step, and the ratio of the steps.

    Raises
    ------
    InputError
        If the result lacks what is needed to repeat it, or was made with a `law` given in Python.
    NumericalError
        If a solver cannot continue.

    Examples
    --------
    >>> import agglo
    >>> field = agglo.solve(agglo.load("agreement", {"space.boxes": 10}))
    >>> check = agglo.numerical_error(field)
    >>> check["cells_per_box"], check["error"] < 0.01
    ([128, 256], True)
    """
    result = as_run(result)
    if "law" in result.attrs:
        raise InputError(
            "The result was made with a law given in Python. It stores that law only as text, so "
            "the run cannot be repeated."
        )
    if result.time[0] != 0 or result.sizes["time"] < 2:
        raise InputError("A result needs its frame at t = 0, and a later one, to be run again.")
    scenario = economy.load(economy.scenario_of(result), {"run.t_end": float(result.time[-1])})
    with quietly():
        if result.attrs["solver"] == "particles":
            return _of_particles(result, scenario, threads, progress)
        return _of_field(result, scenario, progress)


def _of_field(result: xr.Dataset, scenario: Scenario, progress: Progress | None) -> dict[str, Any]:
    if "l_cell" not in result or "n_cell" not in result:
        raise InputError("The mean field needs its l_cell and n_cell to be run again.")
    settings, axes = scenario.meanfield, len(scenario.space.boxes)
    grids = [factor * max(settings.cells_per_box, 4) for factor in _FINER_CELLS[axes]]
    tolerance = min(settings.tolerance, _LOOSEST_TOLERANCE)
    if settings.accuracy:
        used = int(finite(result, "cells_used").max())
        grids = [factor * used for factor in _FINER_THAN_REFINED]
        tolerance = max(min(tolerance, settings.accuracy / 1000) / 100, 1e-13)
    first, times = np.stack([result.l_cell[0], result.n_cell[0]]), result.time.to_numpy()
    has_formula = is_sampled(scenario, result.attrs.get("start", "given"))
    runs = []
    for cells in grids:
        keys = {"meanfield.cells_per_box": cells, "meanfield.tolerance": tolerance}
        check_size(finer := economy.load(scenario, keys), in_memory=False)
        start = None if has_formula else regridded(first, settings.cells_per_box, cells)
        runs.append(FieldRun(finer, start, check_grid=False))
    distances = []
    for frame, t in enumerate(times[1:].tolist(), start=1):
        for run in runs:
            deque(run.advance(t), maxlen=0)
        fine, finest = (run.boxes() for run in runs)
        own = np.stack([result.l[frame], result.n[frame]])
        distances.append((distance(own, finest), distance(fine, finest)))
        if progress:
            progress(t / times[-1])
    errors, unsettled = np.transpose(distances)
    return {
        "error": float(errors.max()),
        "t": float(times[1 + errors.argmax()]),
        "unsettled": float(unsettled.max()),
        "cells_per_box": grids,
    }


def _of_particles(
    result: xr.Dataset, scenario: Scenario, threads: int | None, progress: Progress | None
) -> dict[str, Any]:
    first = result.isel(time=0, replica=0)
    enough = np.clip(
        _ENOUGH_PARTICLES // result.attrs["particles"], _LEAST_REPLICAS, _MOST_REPLICAS
    )
    replicas = max(scenario.particles.replicas, int(enough))
    scenario = economy.load(
        scenario, {"particles.replicas": replicas, "particles.positions": 0, "particles.tracked": 0}
    )
    shares, variances, plan = [], [], scenario.run
    for part, report in enumerate(in_parts(progress, [1, FINENESS])):
        start, fineness = np.stack([first.l, first.n]), FINENESS**part
        # If the interval between frames limits the step, that interval must shrink too.
        frame_factor = fineness if 2 * result.attrs.get("mean_dt", 0) > plan.time_of(1) else 1
        case = economy.load(scenario, {"run.save_every": plan.time_of(1) / frame_factor})
        runs = simulate_from(case, start, None, threads, report, part * replicas, fineness)
        runs = runs.sel(time=plan.times, method="nearest").assign_coords(time=plan.times)
        late = runs.sel(time=slice(plan.t_end / 2, None))
        shares.append(late.employed_share.mean("time").to_numpy())
        variances.append(late.l.var(scenario.space.axes).mean("time").to_numpy())
    size = float(variances[1].mean()) or 1.0
    return {
        "employed_share": _difference(*shares)._asdict(),
        "variance": _difference(variances[0] / size, variances[1] / size)._asdict(),
        "replicas": replicas,
        "fineness": FINENESS,
    }


def _difference(own: Floats, finer: Floats) -> Estimate:
    value = float(own.mean() - finer.mean())
    margin = student(own.size) * math.sqrt((own.var(ddof=1) + finer.var(ddof=1)) / own.size)
    return Estimate(value, value - margin, value + margin)
