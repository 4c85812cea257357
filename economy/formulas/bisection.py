"""Finding where a condition on l changes, and where a curve is lowest."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from economy.arrays import ROUND_OFF, Floats

_ZOOMS, _ZOOM_SAMPLES = 18, 11  # each narrows a bracket fivefold


def switches(
    holds: Callable[[Floats], NDArray[np.bool_]], points: Floats, kink: float = 1.0
) -> Floats:
    """Where a condition changes between rising `points`, by bisection, which also finds jumps.

    A change within round-off of the wage's `kink` is put exactly on it.
    """
    answers = holds(points)
    changes = np.flatnonzero(answers[:-1] != answers[1:])
    low, high = points[changes], points[changes + 1]
    while ((low < (middle := (low + high) / 2)) & (middle < high)).any():
        before = holds(middle) == answers[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return np.where(np.abs(high - kink) < 2 * ROUND_OFF * kink, kink, high)


def dips(curve: Callable[[Floats], Floats], points: Floats) -> tuple[Floats, Floats]:
    """The bottom of each dip, which may fall between the `points`, and the height beside it."""
    values = curve(points)
    # Mirrored, so that a dip in the first or last interval is seen too.
    around, places = np.pad(values, 1, "reflect"), np.pad(points, 1, "edge")
    found = np.flatnonzero((values <= around[:-2]) & (values < around[2:]))
    low, high, rows = places[found], places[found + 2], np.arange(found.size)
    for _ in range(_ZOOMS):
        zoomed = np.linspace(low, high, _ZOOM_SAMPLES, axis=1)
        best = curve(zoomed).argmin(axis=1)
        low, high = (zoomed[rows, np.clip(best + way, 0, _ZOOM_SAMPLES - 1)] for way in (-1, 1))
    return low, np.maximum(around[found], around[found + 2])
