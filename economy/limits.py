"""Refusing work that would not fit in memory or on the disk."""

import os
import shutil

from economy.errors import InputError, warn
from economy.machine import physical_memory, tightest_memory_limit
from economy.paths import expanded
from economy.scenario import Run

MOST_AGENTS = 1e15  # so that counts stay exact in floating point
MOST_PARTICLES = 1.7e9  # in one replica, for counts in 32 bits
MOST_CELLS = 2.5e8  # or boxes, whose indices have 28 bits
MOST_FRAMES, MOST_REPLICAS, MOST_RUNS = 1e8, 1e7, 1e6
MOST_EVENTS = 10_000_000  # in the logs of tracked particles, which the replicas share equally
MOST_THEORY_BOXES = 1e7  # for agglo theory, which can take many minutes on a large domain
MOST_CLAIMS = 1000  # in one command. Each may take seconds, and none is printed before the last
LARGEST_SCENARIO, LARGEST_TABLE, LARGEST_RESULT = 10**6, 500 * 10**6, 10**12  # bytes
BYTES_PER_CELL = 700  # an upper bound on the memory for one step of the mean field

_SMALL_NEED = 1e7  # bytes. Below this, the limits of the process are not looked up
_SMALL_RESULT = 1e9  # bytes. A smaller result is never refused, since it may compress well


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `InputError` if `size` bytes exceed the machine's memory, or a limit on it."""
    limit = tightest_memory_limit() if size > _SMALL_NEED else None
    if size > physical_memory():
        available = f"this machine has {physical_memory() / 1e9:.3g} GB"
    elif limit and size > limit.left:
        available = str(limit)
    else:
        return
    raise InputError(
        f"{what} would need about {size / 1e9:.3g} GB of memory, and {available}. {remedy}"
    )


def require_within(count: float, limit: float, things: str, memory: float, remedy: str) -> None:
    if count > limit:
        raise InputError(
            f"{count:.3g} {things} are beyond the limit of {limit:.3g}, and would need about "
            f"{memory / 1e9:.3g} GB of memory. {remedy}"
        )


def require_frames_fit(
    run: Run, what: str, working: float, sites: int, in_memory: bool, smaller: str
) -> float:
    """Raise `InputError` if the frames, with l and n at `sites` places, would be too large.

    `working` is the solver's own memory in bytes, and `smaller` names the keys that reduce both
    that and the frames. Returns the size of the frames in bytes.
    """
    frames = run.t_end / run.save_every + 2  # a float, since it may be huge or infinite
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
        on_disk = "The commands agglo meanfield and agglo particles keep their frames on disk."
        require_memory(held, f"{what}, with all frames,", f"{remedy} {on_disk}")
    return size


def require_disk(size: float, path: str | os.PathLike[str]) -> None:
    """Refuse or warn if the disk is too small. A run needs its result and a temporary copy."""
    folder = next(parent for parent in expanded(path).resolve().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    message = (
        f"Before compression, the frames take {size / 1e9:.3g} GB, and up to twice that during the "
        f"run. The disk that holds {path} has {free / 1e9:.3g} GB free."
    )
    if size > max(free, _SMALL_RESULT):
        raise InputError(f"{message} Raise run.save_every.")
    if 2 * size > free:
        advice = "If the disk fills up, the run stops. Free some space, or raise run.save_every."
        warn(f"{message} {advice}", "run.little-disk", size=size, free=free)
