"""From a scenario to a particle result."""

import math
import os
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed

import numpy as np
import xarray as xr

from economy import AggloWarning, InputError, Law, Scenario, law_of, start_counts
from economy.arrays import Integers
from economy.limits import frame_count, require_memory
from economy.loading import require_scenario
from economy.results import make_result, with_notes
from economy.starts import rounded, rounding_note, start_densities
from particles.replica import Replica, start_run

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
    threads = _thread_count(scenario, threads)
    wanted = start_densities(scenario, law=law)
    counts = rounded(scenario, wanted)
    check_size(scenario, int(counts.sum()), threads)
    own_law = law or law_of(scenario)
    notes = [rounding_note(scenario, counts, wanted), _coarse_step_note(scenario, own_law, counts)]
    for note in filter(None, notes):
        warnings.warn(note, AggloWarning, stacklevel=2)

    times = scenario.run.times
    frames = np.empty((2, replicas, len(times), *scenario.space.boxes))
    cancelled, reporting = threading.Event(), threading.Lock()
    done = 0.0

    def run_replica(number: int) -> int:
        nonlocal done
        replica = Replica(scenario, own_law, counts, number)
        for frame, t in enumerate(times):
            for gained in replica.advance_to(t, threads_each):
                if cancelled.is_set():
                    return 0
                if progress:
                    with reporting:
                        done += gained / (replicas * t_end)
                        progress(min(done, 1.0))
            frames[:, number, frame] = replica.densities()
        return replica.pace.steps

    if progress:
        progress(0.0)
    pool = ThreadPoolExecutor(threads)
    try:
        runs = [pool.submit(run_replica, number) for number in range(replicas)]
        steps = sum(run.result() for run in as_completed(runs))
    finally:  # after a failure or Ctrl-C, the other replicas stop too
        cancelled.set()
        pool.shutdown(cancel_futures=True)

    result = make_result(scenario, "particles", frames[0], frames[1], law)
    result.attrs.update(particles=int(counts.sum()), mean_dt=replicas * t_end / steps)
    return with_notes(result, notes)


def check_size(scenario: Scenario, particles: int, threads: int | None = None) -> None:
    """Raise `InputError` if the run would not fit in memory."""
    boxes = math.prod(scenario.space.boxes)
    saved = scenario.particles.replicas * (32 * boxes + 100) * frame_count(scenario.run)
    working = _thread_count(scenario, threads) * (48 * particles + 130 * boxes) + 32 * particles
    require_memory(
        saved + working + 2000 * scenario.particles.replicas,
        f"{particles:.3g} particles and their frames",
        "Lower particles.scale or particles.replicas, or raise run.save_every.",
    )


def first_step(scenario: Scenario) -> float:
    """The step that the scenario's start calls for."""
    return start_run(scenario, law_of(scenario), start_counts(scenario)).suitable_step()


def available_threads(threads: int | None) -> int:
    """The number asked for, or else one for each core."""
    if threads is None:
        threads = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
    elif threads < 1:
        raise InputError(f"threads must be at least 1, not {threads}.")
    return threads or 1


def _thread_count(scenario: Scenario, threads: int | None) -> int:
    return min(available_threads(threads), scenario.particles.replicas)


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
