"""Stabilised explicit steps for fine grids: extrapolated Runge-Kutta-Legendre, of third order.

Where diffusion limits the step of `explicit.py`, s stages of `legendre.py` reach about s² / 8 times
as far. They are of second order, so a step is taken once whole and once in two halves. The
difference estimates the error, and Richardson extrapolation removes it.

A step that goes below 0 is rejected, and nothing is clipped.
"""

import math

import numpy as np

from economy.arrays import Floats, Integers
from economy.kernels.compiling import kernel
from economy.running.threads import Part, ThreadPool
from meanfield.fluxes.right_hand_side import (
    System,
    as_sensed,
    average_band,
    bands_of,
    box_averages,
    fill_band,
)
from meanfield.steppers import legendre
from meanfield.steppers.error_control import allowed_error, typical_densities

MOST_STAGES = 60  # an implicit step is cheaper than more
# The largest eigenvalue, over the fastest loss rate of a cell. Gershgorin's bound is 2, but the
# method does not damp a mode at the very end of its interval of stability.
_RADIUS = 2.1


def evaluations(h: float, fastest: float) -> int:
    """How often a step of length h evaluates the rates. `fastest` is the fastest loss rate."""
    return 3 * legendre.stages_for(h, _RADIUS * fastest) - 1


def longest_step(fastest: float) -> float:
    return legendre.longest_step(_RADIUS * fastest, MOST_STAGES)


class StabilisedStepper:
    """Attempts steps in place. `spare` is a work array of three states, free between steps."""

    def __init__(self, system: System, tolerance: float, spare: Floats, pool: ThreadPool) -> None:
        self._system, self._tolerance, self._pool = system, tolerance, pool
        self._slope, *self._free = *spare, *np.empty((2, *spare.shape[1:]))
        self._bands, self._averages = bands_of(system, spare.shape[1:]), box_averages(system, (2,))

    def prepare(self, state: Floats) -> float:
        """Evaluate the rates that a step begins with. Returns the fastest loss rate, or NaN."""
        system, averages = self._system, self._averages[0]
        average_band(state[0], 0, len(averages), averages)
        sensed = as_sensed(state[0], averages, system, system.slope)
        given = self._bands, system, sensed, state, self._slope
        rates = self._pool.share(_fill_slope, len(self._bands) - 1, *given)
        return max(rates) if sum(rates) < math.inf else math.nan

    def attempt(self, state: Floats, h: float, fastest: float) -> float:
        """Try a step after `prepare`. Returns its error over the allowed one; at most 1 passes."""
        # The halves need fewer stages to be stable, but the error constant depends on their number.
        stages = legendre.stages_for(h, _RADIUS * fastest)
        first, second, third, fourth = self._free
        whole, first = self._second_order(state, h, stages, first, second)
        middle, first = self._second_order(state, h / 2, stages, first, third)
        if not self.prepare(middle) < math.inf:
            return math.inf
        halves, _ = self._second_order(middle, h / 2, stages, first, fourth)

        l, n = state.mean(axis=(1, 2)).tolist()
        given = self._bands, state, whole, halves, typical_densities(l, n, self._tolerance)
        error, change = np.max(self._pool.share(_extrapolate, len(self._bands) - 1, *given), axis=0)
        error /= allowed_error(change, self._tolerance)
        if error <= 1:  # the stages keep the total only to their round-off
            np.multiply(halves, (l + n) / halves.mean(axis=(1, 2)).sum(), out=state)
        return float(error)

    def _second_order(
        self, start: Floats, h: float, stages: int, latest: Floats, earlier: Floats
    ) -> tuple[Floats, Floats]:
        """One Legendre step in two work arrays. Returns the one with the result, and the other."""
        system, (averages, following) = self._system, self._averages
        sensed = averages  # the first stage does not use it
        for stage, weights in enumerate(legendre.weights(h, stages)):
            arrays = start, self._slope, latest, earlier, following
            given = self._bands, system, sensed, stage, weights, *arrays
            self._pool.share(_fill_stage, len(self._bands) - 1, *given)
            latest, earlier, averages, following = earlier, latest, following, averages
            sensed = as_sensed(latest[0], averages, system, system.slope)
        return latest, earlier


@kernel
def _fill_slope(
    part: Part, bands: Integers, system: System, sensed: Floats, state: Floats, slope: Floats
) -> float:
    box_rows, fastest = state.shape[1] // bands[-1], 0.0
    for band in range(part[0], part[1]):
        first, last = bands[band], bands[band + 1]
        rates = np.empty((2, (last - first) * box_rows, state.shape[2]))
        loss_rate = fill_band(state, sensed, system, system.slope, first, last, rates)
        fastest = max(fastest, loss_rate) if loss_rate < np.inf else np.inf
        for field in range(2):
            k, into = rates[field].ravel(), slope[field][first * box_rows :].ravel()
            for i in range(k.size):
                into[i] = k[i]
    return fastest


@kernel
def _fill_stage(
    part: Part,
    bands: Integers,
    system: System,
    sensed: Floats,
    stage: int,
    weights: legendre.Weights,
    start: Floats,
    slope: Floats,
    latest: Floats,
    earlier: Floats,
    averages: Floats,
) -> None:
    """Overwrite the `earlier` stage with the one that follows the `latest`, and average it."""
    box_rows = start.shape[1] // bands[-1]
    of_latest, of_earlier, of_rate, of_slope = weights
    for band in range(part[0], part[1]):
        first, last = bands[band], bands[band + 1]
        own = slice(first * box_rows, last * box_rows)
        rates = np.empty((2, (last - first) * box_rows * (stage > 0), start.shape[2]))
        if stage:
            fill_band(latest, sensed, system, system.slope, first, last, rates)
        for field in range(2):
            u, k0 = start[field][own].ravel(), slope[field][own].ravel()
            y, new, k = (
                latest[field][own].ravel(),
                earlier[field][own].ravel(),
                rates[field].ravel(),
            )
            if stage:
                for i in range(u.size):
                    before = new[i] - u[i] if stage > 1 else 0.0
                    pushed = of_rate * k[i] + of_slope * k0[i]
                    new[i] = u[i] + (of_latest * (y[i] - u[i]) + of_earlier * before + pushed)
            else:
                for i in range(u.size):
                    new[i] = u[i] + of_slope * k0[i]
        average_band(earlier[0], first, last, averages)


@kernel
def _extrapolate(
    part: Part,
    bands: Integers,
    start: Floats,
    whole: Floats,
    halves: Floats,
    typical: tuple[float, float],
) -> tuple[float, float]:
    """Correct `halves`, and return the largest relative correction and the largest relative change.

    The correction is infinite if a density is negative or not finite.
    """
    box_rows, unusable = start.shape[1] // bands[-1], 0
    own = slice(bands[part[0]] * box_rows, bands[part[1]] * box_rows)
    # Non-negative floats sort as their bit patterns do, and an integer maximum vectorises.
    error = change = np.int64(0)
    for field in range(2):
        u, rough = start[field][own].ravel(), whole[field][own].ravel()
        new, least = halves[field][own].ravel(), typical[field]
        for i in range(u.size):
            correction, scale = (new[i] - rough[i]) * (1 / 3), 1 / (u[i] + least)
            new[i] = value = new[i] + correction
            unusable += not ((value >= 0) & (value < np.inf))
            error = max(error, np.float64(abs(correction) * scale).view(np.int64))
            change = max(change, np.float64(abs(value - u[i]) * scale).view(np.int64))
    if unusable:
        return np.inf, 0.0
    return np.int64(error).view(np.float64), np.int64(change).view(np.float64)
