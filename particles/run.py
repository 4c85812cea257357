"""From a scenario to a particle result."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
import xarray as xr

from economy import Law, Scenario, law_of, load, start_counts, start_densities
from economy.arrays import Floats, Integers
from economy.errors import warn
from economy.limits import require_disk
from economy.loading import require_scenario
from economy.recording import Recording
from economy.starts import rounded, rounding_note
from particles.ensemble import Ensemble
from particles.replica import Replica, particle_result, start_run
from particles.resources import available_threads, check_size

_COARSE_STEP = 5  # times the automatic one


def simulate(
    scenario: Scenario,
    *,
    law: Law | None = None,
    threads: int | None = None,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Run every replica from the same box counts, and return l and n by box.

    `law` takes the place of the scenario's. Replicas, or the parts of a large one, run on `threads`
    threads, by default one a core, with the same bits however many there are. `progress` is told
    the fraction done.
    Raises `NumericalError` if a run cannot go on.
    """
    require_scenario(scenario)
    replicas, t_end = scenario.particles.replicas, scenario.run.t_end
    threads_each = max(1, available_threads(threads) // replicas)
    threads = min(available_threads(threads), replicas)
    wanted = start_densities(scenario, law=law)
    counts = rounded(scenario, wanted)
    check_size(scenario, int(counts.sum()), threads)
    own_law = law or law_of(scenario)
    notes = start_notes(scenario, own_law, counts, wanted)

    frames = np.empty((2, replicas, scenario.run.frames, *scenario.space.boxes))
    cancelled, reporting = threading.Event(), threading.Lock()
    done = 0.0

    def run_replica(number: int) -> int:
        nonlocal done
        replica = Replica(scenario, own_law, counts, number)
        for gained in replica.fill(frames[:, number], threads_each):
            if cancelled.is_set():
                return 0
            if progress:
                with reporting:
                    done += gained / (replicas * t_end)
                    progress(min(done, 1.0))
        return replica.steps

    if progress:
        progress(0.0)
    pool = ThreadPoolExecutor(threads)
    try:
        runs = [pool.submit(run_replica, number) for number in range(replicas)]
        steps = sum(run.result() for run in as_completed(runs))
    finally:  # after a failure or Ctrl-C, the other replicas stop too
        cancelled.set()
        pool.shutdown(cancel_futures=True)

    mean_dt = replicas * t_end / steps
    return particle_result(scenario, frames, int(counts.sum()), mean_dt, notes, law)


def record(
    scenario: Scenario,
    path: str | os.PathLike[str],
    *,
    threads: int | None = None,
    checkpoint_every: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> None:
    """As `simulate`, but into a file as it goes. `compare.resume` carries on one that was stopped.

    `checkpoint_every` is in seconds. A file that is already there stays until this one is whole.
    """
    require_scenario(scenario)
    wanted = start_densities(scenario)
    counts = rounded(scenario, wanted)
    require_disk(check_size(scenario, int(counts.sum()), threads, in_memory=False), path)
    notes = start_notes(scenario, law_of(scenario), counts, wanted)
    Recording(Ensemble(scenario, counts, notes, threads), path, checkpoint_every, progress).finish()


def simulate_one(scenario: Scenario, wanted: Floats, number: int) -> xr.Dataset:
    """The replica of this number alone, on one thread, from the `wanted` densities."""
    counts, law = rounded(scenario, wanted), law_of(scenario)
    alone = load(scenario, {"particles.replicas": 1})
    check_size(alone, int(counts.sum()))
    notes = start_notes(scenario, law, counts, wanted)
    replica = Replica(scenario, law, counts, number)
    frames = np.empty((2, 1, scenario.run.frames, *scenario.space.boxes))
    for _ in replica.fill(frames[:, 0], 1):
        pass
    mean_dt = replica.t / replica.steps
    return particle_result(alone, frames, int(counts.sum()), mean_dt, notes)


def start_notes(scenario: Scenario, law: Law, counts: Integers, wanted: Floats) -> list[str]:
    """Warn of what is amiss with these counts for the `wanted` densities, and return the words."""
    found = [rounding_note(scenario, counts, wanted), _coarse_step_note(scenario, law, counts)]
    notes = list(filter(None, found))
    for note in notes:
        warn(note)
    return notes


def first_step(scenario: Scenario) -> float:
    """The step that the scenario's start calls for."""
    return start_run(scenario, law_of(scenario), start_counts(scenario)).suitable_step()


def _coarse_step_note(scenario: Scenario, law: Law, counts: Integers) -> str | None:
    if scenario.particles.dt == "auto":
        return None
    suitable = start_run(scenario, law, counts).suitable_step()
    if not min(scenario.particles.dt, scenario.run.save_every) > _COARSE_STEP * suitable:
        return None
    return (
        f"particles.dt = {scenario.particles.dt:g} is far above the {suitable:.2g} that the "
        "start calls for, so the result may be biased."
    )
