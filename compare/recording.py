"""A comparison that writes both runs to disk as they proceed, so that it can be resumed."""

import os
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

import economy
import meanfield
from compare.resuming import resume_locked
from compare.verdict.agreement import TOLERANCE
from compare.verdict.side_by_side import (
    Comparison,
    Limits,
    build_comparison,
    check_inputs,
    stage_progress,
)
from economy import InputError, Scenario
from economy.errors import warn
from economy.inputs.loading import ScenarioLike, as_scenario
from economy.inputs.starts import counted_start
from economy.limits import require_disk
from economy.paths import expanded
from economy.storage.locks import only_writer_in
from economy.storage.results import caveat_on_reuse, is_usable, other_revision, reading, revision_of
from particles.position_recorder import PositionRecorder
from particles.precompiling import compiling_in_subprocess
from particles.simulating import record_with_positions

FILES = ("meanfield.nc", "particles.nc", "dots.npz")
_WORTH_LOADING = 10**8  # bytes. The cells of a larger mean field stay on the disk


class OtherComparison(InputError):
    """The folder holds the runs of another scenario, or of another revision of a solver."""


def record(
    scenario: ScenarioLike,
    folder: str | os.PathLike[str],
    *,
    tolerance: float = TOLERANCE,
    pattern_tolerance: float | None = None,
    threshold: float | None = None,
    explain: bool = False,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Comparison:
    """Compare the two solvers, and write both runs to disk as they proceed.

    If it is stopped, the same call resumes it. The verdict holds the box averages of both runs
    in memory. The cells of a mean field above 100 MB stay on disk, and its file stays open until
    you call `comparison.meanfield.close()`.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    folder
        The folder for the files meanfield.nc, particles.nc and dots.npz.
    tolerance
        The largest relative distance in l, n and the employed share that counts as agreement.
    pattern_tolerance
        The same for the distribution and the structure factor of l. By default 5 × `tolerance`.
    threshold
        The least l at which a box belongs to a region. The default is that of `employment_regions`.
    explain
        Whether to test possible causes of a difference by further runs, which can take a few
        times as long as the comparison.
    threads
        The number of threads, by default one per core. The result does not depend on it.
    progress
        A function that is called with the stage ("meanfield", "particles" or "causes") and the
        fraction of it that is done.

    Returns
    -------
    Comparison
        The results `meanfield` and `particles`, their `agreement`, and any `causes`.

    Raises
    ------
    InputError
        If the scenario or a tolerance is invalid, the runs would not fit in memory or on disk, or
        the folder is in use or holds the runs of another comparison.
    NumericalError
        If a solver cannot continue.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("agreement", {"space.boxes": 10, "particles.replicas": 32})
    >>> agglo.record(scenario, "runs").agreement.verdict
    'agree'
    >>> agglo.open_result("runs/particles.nc").sizes["replica"]
    32
    """
    scenario = as_scenario(scenario)
    limits = Limits(tolerance, pattern_tolerance, threshold)
    notes, size = check_inputs(scenario, limits, threads, keeps_cells=False)
    require_disk(size, expanded(folder) / FILES[0])
    with only_writer_in(expanded(folder)):
        runs = _runs_in(expanded(folder), scenario, threads, progress)
    return build_comparison(scenario, *runs, notes, limits, explain, threads, progress)


def _runs_in(
    folder: Path,
    scenario: Scenario,
    threads: int | None,
    progress: Callable[[str, float], None] | None,
) -> tuple[xr.Dataset, xr.Dataset, xr.Dataset | None]:
    """Finish both runs. Returns their results, and the positions for the report."""
    field, agents, dots = (folder / name for name in FILES)
    start, begun = counted_start(scenario), [path for path in (field, agents) if path.exists()]
    for path in begun:
        _check_same(path, scenario, start)
    if begun:
        warn(f"The unfinished comparison in {folder} is being resumed.", "run.carried-on")

    recorder, report = (
        PositionRecorder(scenario, dots, is_begun=agents in begun),
        stage_progress(progress, "meanfield"),
    )
    with compiling_in_subprocess(scenario, threads):
        if field in begun:
            resume_locked(field, threads=threads, progress=report)
        else:
            meanfield.record(scenario, field, start=start, progress=report, threads=threads)
    if agents in begun:
        resume_locked(
            agents,
            threads=threads,
            progress=stage_progress(progress, "particles"),
            recorder=recorder,
        )
    else:
        record_with_positions(
            scenario, agents, threads, None, stage_progress(progress, "particles"), recorder
        )
    recorder.keep()
    return _opened(field), economy.open_result(agents), recorder.dataset()


def _check_same(path: Path, scenario: Scenario, start: np.ndarray) -> None:
    """Refuse another comparison's run, also if only the contents of its start table differ."""
    with reading(path) as earlier:
        first = earlier.isel(time=0, replica=0, missing_dims="ignore")
        is_same = economy.scenario_of(earlier) == scenario and earlier.solver == path.stem
        # A reduction divides the total into l and n itself.
        is_whole = path.stem == "particles" or scenario.meanfield.equation == "full"
        if not (
            is_same
            and np.allclose(first.l + first.n, start.sum(axis=0), rtol=1e-12, atol=0)
            and (not is_whole or np.allclose(first.l, start[0], rtol=1e-12, atol=0))
        ):
            raise OtherComparison(f"{path} is a run of another scenario or initial condition.")
        if not is_usable(revision_of(earlier)):
            raise OtherComparison(f"{path} was computed by {other_revision(earlier)}.")
        if other_revision(earlier):
            warn(
                f"{path} was computed by {other_revision(earlier)}. "
                + caveat_on_reuse(revision_of(earlier)),
                "accuracy.other-revision",
                **revision_of(earlier),
            )


def _opened(path: Path) -> xr.Dataset:
    with ExitStack() as stack:
        field = stack.enter_context(reading(path))
        is_large = field.nbytes > _WORTH_LOADING
        for name in ("l", "n", "employed_share") if is_large else field:
            field.variables[name].load()
        if is_large:
            field = field.copy()  # closing the copy then closes the original and its file
            field.set_close(stack.pop_all().close)
    return field
