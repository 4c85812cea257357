"""What the kernels do for tracked particles: follow their identity, and log their events.

Without tracking the `tracker` is None, and numba compiles none of this into the kernels.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from economy.arrays import Floats, Integers
from economy.kernels.compiling import inlined

UNTRACKED = -1
TIME, CODE, X, Y = range(4)  # the columns of the log. CODE is 2 × the tag, plus 1 if employed


class Tracker(NamedTuple):
    tags: NDArray[np.int32]  # the particle's number, for each place in which a method stores one
    # By tag and axis, in box lengths and unwrapped: the point to which a method adds its offset.
    origins: Floats
    log: Floats
    used: Integers  # the number of rows in the log, as its only entry
    complete_until: Floats  # the time of the earliest event that found the log full
    counter: NDArray[np.uint64]  # of random numbers, apart from those of the simulation


@inlined
def copy_tag(tracker: Tracker | None, source: int, target: int) -> None:
    if tracker is not None:
        tracker.tags[target] = tracker.tags[source]


@inlined
def swap_tags(tracker: Tracker | None, first: int, second: int) -> None:
    if tracker is not None:
        tracker.tags[first], tracker.tags[second] = tracker.tags[second], tracker.tags[first]


@inlined
def shift_origin(tracker: Tracker | None, place: int, x: float, y: float) -> None:
    if tracker is not None and tracker.tags[place] != UNTRACKED:
        tracker.origins[tracker.tags[place], 0] += x
        tracker.origins[tracker.tags[place], 1] += y


@inlined
def origin_of(tracker: Tracker | None, place: int) -> tuple[float, float]:
    if tracker is not None and tracker.tags[place] != UNTRACKED:
        return tracker.origins[tracker.tags[place], 0], tracker.origins[tracker.tags[place], 1]
    return math.nan, math.nan


@inlined
def log_event(
    tracker: Tracker | None, place: int, t: float, is_hiring: bool, x: float, y: float
) -> None:
    """Log a hiring or a firing, if the particle is tracked. x and y are its offsets."""
    if tracker is not None and tracker.tags[place] != UNTRACKED:
        tag, row = tracker.tags[place], tracker.used[0]
        if row == len(tracker.log):
            tracker.complete_until[0] = min(tracker.complete_until[0], t)
        else:
            tracker.log[row, TIME], tracker.log[row, CODE] = t, 2 * tag + is_hiring
            tracker.log[row, X] = tracker.origins[tag, 0] + x
            tracker.log[row, Y] = tracker.origins[tag, 1] + y
            tracker.used[0] = row + 1
