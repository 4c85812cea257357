"""The entry points that simulate the particles of a scenario, in memory or into a file."""

import os

import xarray as xr
from numpy.typing import ArrayLike

from economy import Law, Scenario, start_counts, start_densities
from economy.arrays import Floats, Integers
from economy.errors import warn
from economy.inputs.loading import ScenarioLike, as_scenario
from economy.inputs.starts import check_formula_range, given_start, rounded, rounding_note
from economy.limits import require_disk
from economy.model.sensing import particle_sensing
from economy.model.stages import stages_of
from economy.notes import Note
from economy.running.progress import Progress
from economy.running.recording import Recording
from particles.ensemble import Ensemble
from particles.position_recorder import PositionRecorder
from particles.selection import check_size, method_for
from particles.step_warnings import note_at_start


def simulate(
    scenario: ScenarioLike,
    *,
    start: xr.Dataset | ArrayLike | None = None,
    law: Law | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Simulate the model as particles, in one or more independent replicas.

    An unemployed particle follows the overdamped Langevin equation::

        dr = f dt + √(2 D) dW

    and is hired at the rate k+. An employed particle stays in place, and is fired at the rate k−.
    By default, Euler-Maruyama moves alternate with Gillespie's algorithm for hiring and firing
    (Strang splitting). `particles.method = "exact"` selects the paper's event-driven algorithm, and
    a sensing range selects a particle-mesh method. All replicas begin with the same box counts.
    `agglo.simulate` is this function with a progress bar.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    start
        An initial condition to use in place of the scenario's. It is either a result, whose last
        frame of the first replica is taken, or l and n stacked along a first axis. The particles
        are placed at random within their boxes.
    law
        A drift potential and rates to use in place of the scenario's.
    threads
        The number of threads, by default one per core. They share the replicas, or the parts of
        one large replica. The result does not depend on their number.
    progress
        A function that is called with the fraction done.

    Returns
    -------
    xarray.Dataset
        The densities `l` and `n` by box, with dimensions (replica, time, x) or
        (replica, time, x, y), and `employed_share` (replica, time). With `particles.positions` it
        also has `position_x`, on a torus `position_y`, and `is_employed`, with dimensions
        (replica, time, particle). With `particles.tracked` it has a log by (replica, event), which
        `agglo.spells` reads. The attribute `particles` is their number in one replica, and
        `mean_dt` is the mean time step.

    Raises
    ------
    InputError
        If the scenario or `start` is invalid, or the run would not fit in memory.
    NumericalError
        If the simulation cannot continue. The message gives the time, the place and a remedy.
    """
    scenario = as_scenario(scenario)
    if start is None:
        wanted = start_densities(scenario, law=law)
    else:
        check_formula_range(scenario, wanted := given_start(scenario, start), law)
    return simulate_from(scenario, wanted, law, threads, progress)


def record(
    scenario: ScenarioLike,
    path: str | os.PathLike[str],
    *,
    threads: int | None = None,
    checkpoint_every: float | None = None,
    progress: Progress | None = None,
) -> None:
    """Simulate the particles as `simulate` does, and write the frames to a file as they come.

    The file holds checkpoints, so `agglo.resume` can finish a run that was interrupted. Read it
    with `agglo.open_result`.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    path
        The NetCDF file to write. An existing file is replaced only once the run is complete.
    threads
        The number of threads, by default one per core. They share the replicas, or the parts of
        one large replica. The result does not depend on their number.
    checkpoint_every
        The wall-clock seconds between checkpoints. By default it is about a tenth of the time
        elapsed so far, between 1 and 300 seconds.
    progress
        A function that is called with the fraction done.

    Raises
    ------
    InputError
        If the scenario is invalid, or the run would not fit in memory or on the disk.
    NumericalError
        If the simulation cannot continue. The message gives the time, the place and a remedy.
    """
    scenario = as_scenario(scenario)
    record_with_positions(scenario, path, threads, checkpoint_every, progress, None)


def record_with_positions(
    scenario: Scenario,
    path: str | os.PathLike[str],
    threads: int | None,
    checkpoint_every: float | None,
    progress: Progress | None,
    recorder: PositionRecorder | None,
) -> None:
    wanted = start_densities(scenario)
    counts = rounded(scenario, wanted)
    require_disk(check_size(scenario, int(counts.sum()), threads, in_memory=False), path)
    notes = _start_notes(scenario, None, counts, wanted)
    ensemble = Ensemble(scenario, counts, notes, threads, recorder=recorder)
    Recording(ensemble, path, checkpoint_every, progress).finish()


def simulate_from(
    scenario: Scenario,
    wanted: Floats,
    law: Law | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    first: int = 0,
    fineness: float = 1.0,
    recorder: PositionRecorder | None = None,
) -> xr.Dataset:
    """Simulate from the `wanted` densities, rounded to whole particles.

    The replicas use the random streams from number `first` on. Each step is divided by `fineness`.
    A `recorder` gets the positions of the first replica.
    """
    counts = rounded(scenario, wanted)
    check_size(scenario, int(counts.sum()), threads)
    notes = _start_notes(scenario, law, counts, wanted)
    ensemble = Ensemble(scenario, counts, notes, threads, law, first, fineness, recorder)
    return ensemble.in_memory(progress)


def _start_notes(
    scenario: Scenario, law: Law | None, counts: Integers, wanted: Floats
) -> list[Note]:
    """Warn of rounding in the counts or of too long a `particles.dt`, and return the notes."""
    candidates = [rounding_note(scenario, counts, wanted), note_at_start(scenario, law, counts)]
    notes = list(filter(None, candidates))
    for note in notes:
        warn(note)
    return notes


def first_step(scenario: Scenario) -> float:
    """The automatic time step in the initial condition."""
    counts = start_counts(scenario)
    if not particle_sensing(scenario).has_boxes:  # this method must place the particles first
        check_size(scenario, int(counts.sum()), 1, in_memory=False)
    return method_for(scenario)(scenario, stages_of(scenario)[0].law, counts).suitable_step()
