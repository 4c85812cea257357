"""Finding where a condition on l changes."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from economy.arrays import ROUND_OFF, Floats


def switches(holds: Callable[[Floats], NDArray[np.bool_]], points: Floats) -> Floats:
    """Where a condition changes between rising `points`, by bisection, which also finds jumps."""
    answers = holds(points)
    changes = np.flatnonzero(answers[:-1] != answers[1:])
    low, high = points[changes], points[changes + 1]
    while ((low < (middle := (low + high) / 2)) & (middle < high)).any():
        before = holds(middle) == answers[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return np.where(np.abs(high - 1) < 2 * ROUND_OFF, 1.0, high)  # the wage's kink is at just 1
