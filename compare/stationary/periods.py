"""The period of a motion, from when it comes back to where it ended."""

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.optimize import minimize_scalar

from economy.arrays import Floats

_BACK = 2e-3  # how near it must come, beside the size of its swings
_LEAST_RETURNS = 3


def period_of(times: Floats, frames: Floats) -> float | None:
    """`frames` are by time and value. A swing that fades or grows has no period."""
    distances = np.linalg.norm(frames - frames[-1], axis=1)
    if times.size < 10 * _LEAST_RETURNS or not (near := _BACK * distances.max()):
        return None
    path, strides = CubicSpline(times, frames), np.linalg.norm(np.diff(frames, axis=0), axis=1)

    def nearest(low: float, high: float) -> tuple[float, float]:
        found = minimize_scalar(
            lambda t: np.linalg.norm(path(low + t) - frames[-1]),
            bounds=(0, high - low),
            options={"xatol": 1e-7 * (high - low)},
        )
        return float(times[-1] - low - found.x), float(found.fun)

    inner = distances[1:-1]
    is_dip = (inner <= distances[:-2]) & (inner < distances[2:])
    dips = 1 + np.flatnonzero(is_dip & (inner < near + np.maximum(strides[:-1], strides[1:])))
    for dip in dips[::-1]:
        period, miss = nearest(times[dip - 1], times[dip + 1])
        if (returns := int((times[-1] - times[0]) / period - 0.1)) < _LEAST_RETURNS:
            break
        # Between coarse frames, the error of the spline could make a return look like a miss.
        around = slice(max(dip - 2, 0), dip + 3)
        other = PchipInterpolator(times[around], frames[around])(times[-1] - period)
        error = np.linalg.norm(path(times[-1] - period) - other)
        if miss < near + error and distances[dip:].max() > 100 * near:
            # Over all returns, since a slow fading adds up.
            first = times[-1] - returns * period
            span, miss = nearest(first - period / 20, first + period / 20)
            return span / returns if miss < 5 * near else None
    return None
