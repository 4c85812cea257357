"""From a scenario to a mean-field result."""

import os

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from economy import Law, Scenario
from economy.inputs.loading import require_scenario
from economy.limits import require_disk
from economy.running.progress import Progress
from economy.running.recording import Recording
from meanfield.field_run import FieldRun, check_size


def solve(
    scenario: Scenario,
    *,
    start: xr.Dataset | ArrayLike | None = None,
    law: Law | None = None,
    progress: Progress | None = None,
    check_grid: bool = True,
) -> xr.Dataset:
    """Integrate eqs. 7-8 or a reduction of them, and return l and n as box averages and by cell.

    `start` and `law` take the place of the scenario's. `start` is a result, whose last frame is
    taken, or l and n stacked, by box or by cell.
    `progress` is told the fraction done. Raises `NumericalError` if the run cannot go on.
    A run that is more than about 1% off for want of cells warns, unless `check_grid` is False.
    """
    require_scenario(scenario)
    check_size(scenario)
    run, times = FieldRun(scenario, start, law, check_grid=check_grid), scenario.run.times
    if progress:
        progress(0.0)
    frames = np.moveaxis(np.empty((2, len(times), *run.frame().shape[1:])), 1, 0)
    frames[0] = run.frame()
    for frame in range(1, len(times)):
        for t in run.advance(times[frame]):
            if progress:
                progress(t / times[-1])
        frames[frame] = run.frame()
    return run.result(frames, times)


def record(
    scenario: Scenario,
    path: str | os.PathLike[str],
    *,
    start: xr.Dataset | ArrayLike | None = None,
    checkpoint_every: float | None = None,
    progress: Progress | None = None,
) -> None:
    """As `solve`, but into a file as it goes. `compare.resume` carries on one that was stopped.

    `checkpoint_every` is in seconds. A file that is already there stays until this one is whole.
    """
    require_scenario(scenario)
    require_disk(check_size(scenario, in_memory=False), path)
    Recording(FieldRun(scenario, start), path, checkpoint_every, progress).finish()
