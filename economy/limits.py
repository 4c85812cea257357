"""Refusing work that would not fit in memory, and stopping work that would never end."""

import math
import os
import shutil
from contextlib import suppress
from pathlib import Path

from economy.errors import InputError, warn
from economy.scenario import Run

MOST_AGENTS = 1e15  # counts stay exact in floating point
MOST_PARTICLES = 1.7e9  # in one replica, for counts in 32 bits
MOST_CELLS = 2.5e8  # or boxes, whose numbers have 28 bits
MOST_FRAMES, MOST_REPLICAS, MOST_RUNS = 1e8, 1e7, 1e6
LARGEST_SCENARIO, LARGEST_TABLE, LARGEST_RESULT = 10**6, 500 * 10**6, 10**12  # bytes

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_SMALL_RESULT = 1e9  # bytes. Such a run is tried on any disk, since its frames may pack well

# Work is counted in updates of one cell or particle, never in seconds, so that a run does the
# same on every machine.
_WORK_PER_CALL = 20_000_000
_WORK_PER_CHECK = 200_000_000
_LONG_RUN = 300_000_000_000  # the better part of an hour
_STEP_OVERHEAD = 200
_LEAST_STEPS_PER_CHECK = 200


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `InputError` if `size` bytes are more than this machine has."""
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # Windows does not say
        memory = 2**40
    for path in _CONTAINER_LIMITS if size > 1e8 else ():
        with suppress(OSError, ValueError):
            memory = min(memory, int(Path(path).read_text()))
    if size > memory:
        raise InputError(
            f"{what} would need about {size / 1e9:.3g} GB of memory, "
            f"and this machine has {memory / 1e9:.3g} GB. {remedy}"
        )


def require_within(count: float, limit: float, things: str, memory: float, remedy: str) -> None:
    if count > limit:
        raise InputError(
            f"{count:.3g} {things} are beyond the limit of {limit:.3g}, and would need about "
            f"{memory / 1e9:.3g} GB of memory. {remedy}"
        )


def require_room(
    run: Run, what: str, working: float, sites: int, in_memory: bool, smaller: str
) -> float:
    """Refuse a run whose frames, each of l and n at `sites` places, cannot be kept.

    `working` is the solver's own memory, and `smaller` names the keys that lower both.
    Returns the bytes of the frames.
    """
    frames = run.t_end / run.save_every + 2  # in floating point, as it may be beyond counting
    size = 16 * sites * frames
    held = working + 2 * size + 100 * frames
    require_within(frames, MOST_FRAMES, "frames", held, "Raise run.save_every.")
    remedy = f"Raise run.save_every, or lower {smaller}."
    require_memory(working, what, f"Lower {smaller}.")
    if size > LARGEST_RESULT:
        raise InputError(
            f"The frames would take {size / 1e9:.3g} GB of memory or disk, and the limit for a "
            f"result is {LARGEST_RESULT / 1e9:g} GB. {remedy}"
        )
    if in_memory:
        on_disk = "agglo meanfield and agglo particles keep their frames on disk."
        require_memory(held, f"{what}, with all frames,", f"{remedy} {on_disk}")
    return size


def require_disk(size: float, path: str | os.PathLike[str]) -> None:
    """A growing result stands on the disk twice: as last saved, and as a draft."""
    folder = next(parent for parent in Path(path).resolve().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    message = (
        f"Unpacked, the frames take {size / 1e9:.3g} GB, and up to twice that while the run goes "
        f"on. The disk of {path} has {free / 1e9:.3g} GB free."
    )
    if size > max(free, _SMALL_RESULT):
        raise InputError(f"{message} Raise run.save_every.")
    if 2 * size > free:
        warn(message)


class Pace:
    """Watches a solver's progress, to tell early when its steps are hopelessly short."""

    STATE = ("steps", "forecast", "_recent_steps", "_recent_time")

    def __init__(self, work_per_step: int, max_steps: int) -> None:
        work_per_step += _STEP_OVERHEAD
        # A kernel cannot be interrupted, so it returns this often.
        self.steps_per_call = max(1, _WORK_PER_CALL // work_per_step)
        self.steps = 0
        self._steps_per_check = max(_LEAST_STEPS_PER_CHECK, _WORK_PER_CHECK // work_per_step)
        self._max_steps, self._work_per_step = max_steps, work_per_step
        self.forecast = 0.0  # of all steps, at the last check
        self._recent_steps, self._recent_time = 0, 0.0

    @property
    def is_long_run(self) -> bool:
        return self.forecast * self._work_per_step > _LONG_RUN

    def complaint(self, steps: int, time_gained: float, time_left: float) -> str | None:
        """Count one call's steps, and give the reason if the run should stop."""
        self.steps += steps
        self._recent_steps += steps
        self._recent_time += time_gained
        is_due = self._recent_steps >= self._steps_per_check or self.steps > self._max_steps
        if not is_due or time_left <= 0:
            return None
        dt = self._recent_time / self._recent_steps
        self._recent_steps, self._recent_time = 0, 0.0
        needed = self.steps + time_left / dt if dt > 0 else math.inf
        self.forecast = needed
        if needed <= self._max_steps:
            return None
        return (
            f"at {dt:.2g} a step, the run would take {needed:.2g} steps, "
            f"and run.max_steps is {self._max_steps:.2g}"
        )
