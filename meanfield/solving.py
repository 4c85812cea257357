"""From a scenario to a mean-field result."""

import os
from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from economy import Law, Scenario
from economy.arrays import Floats, average
from economy.inputs.loading import require_scenario
from economy.limits import require_disk
from economy.model.schweitzer import law_for
from economy.running.progress import Progress
from economy.running.recording import Recording
from economy.storage.results import make_result
from meanfield.field_run import FieldRun, check_size


def solve(
    scenario: Scenario,
    *,
    start: xr.Dataset | ArrayLike | None = None,
    law: Law | None = None,
    progress: Progress | None = None,
    check_grid: bool = True,
    threads: int | None = None,
) -> xr.Dataset:
    """Integrate eqs. 7-8 or a reduction of them, and return l and n as box averages and by cell.

    `start` and `law` take the place of the scenario's. `start` is a result, whose last frame is
    taken, or l and n stacked, by box or by cell.
    `progress` is told the fraction done. Raises `NumericalError` if the run cannot go on.
    A run that is more than about 1% off for want of cells warns, unless `check_grid` is False.
    From 256² cells on it runs on `threads` threads, by default one a core, with the same bits.
    """
    require_scenario(scenario)
    check_size(scenario)
    run, times = (
        FieldRun(scenario, start, law, check_grid=check_grid, threads=threads),
        scenario.run.times,
    )
    frames = np.moveaxis(np.empty((2, len(times), *scenario.cell_shape)), 1, 0)
    reached = _frames(run, progress)
    for frame in frames:
        frame[...] = next(reached)
    return run.result(frames, times)


def record(
    scenario: Scenario,
    path: str | os.PathLike[str],
    *,
    start: xr.Dataset | ArrayLike | None = None,
    checkpoint_every: float | None = None,
    progress: Progress | None = None,
    threads: int | None = None,
) -> None:
    """As `solve`, but into a file as it goes. `compare.resume` carries on one that was stopped.

    `checkpoint_every` is in seconds. A file that is already there stays until this one is whole.
    """
    require_scenario(scenario)
    require_disk(check_size(scenario, in_memory=False), path)
    Recording(FieldRun(scenario, start, threads=threads), path, checkpoint_every, progress).finish()


def solve_by_box(
    scenario: Scenario, start: ArrayLike, progress: Progress | None = None, law: Law | None = None
) -> xr.Dataset:
    """For a study's further runs: it keeps no cells, and does not check its grid."""
    check_size(scenario, in_memory=False)
    run, cells = FieldRun(scenario, start, law, check_grid=False), scenario.meanfield.cells_per_box
    boxes = [average(frame, cells, frame.ndim - 1) for frame in _frames(run, progress)]
    l, n = np.stack(boxes, axis=1)
    return make_result(scenario, "meanfield", l, n, law and law_for(scenario, law))


def _frames(run: FieldRun, progress: Progress | None) -> Iterator[Floats]:
    times = run.scenario.run.times
    if progress:
        progress(0.0)
    yield run.frame()
    for t_stop in times[1:]:
        for t in run.advance(t_stop):
            if progress:
                progress(t / times[-1])
        yield run.frame()
