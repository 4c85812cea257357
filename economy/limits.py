"""Refusing work that would not fit in memory or on the disk."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from economy.errors import InputError, warn
from economy.paths import expanded
from economy.scenario import Run

MOST_AGENTS = 1e15  # counts stay exact in floating point
MOST_PARTICLES = 1.7e9  # in one replica, for counts in 32 bits
MOST_CELLS = 2.5e8  # or boxes, whose numbers have 28 bits
MOST_FRAMES, MOST_REPLICAS, MOST_RUNS = 1e8, 1e7, 1e6
LARGEST_SCENARIO, LARGEST_TABLE, LARGEST_RESULT = 10**6, 500 * 10**6, 10**12  # bytes

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_SMALL_RESULT = 1e9  # bytes. Such a run is tried on any disk, since its frames may pack well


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
    folder = next(parent for parent in expanded(path).resolve().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    message = (
        f"Unpacked, the frames take {size / 1e9:.3g} GB, and up to twice that while the run goes "
        f"on. The disk of {path} has {free / 1e9:.3g} GB free."
    )
    if size > max(free, _SMALL_RESULT):
        raise InputError(f"{message} Raise run.save_every.")
    if 2 * size > free:
        warn(message)
