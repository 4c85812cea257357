"""Time stepping: the four-stage, third-order SSP Runge-Kutta method, with error control.

Each stage is an average of Euler steps of length dt/2. So no density falls below 0 while dt/2
times the fastest rate of loss is at most 1. A step that breaks this, or the tolerance, is
rejected and tried again shorter; nothing is clipped.
"""

import numpy as np

from economy.arrays import Floats
from economy.kernels.compiling import helper, kernel
from meanfield.fluxes.right_hand_side import System, fill_rates, site_averages

_SAFETY = 0.9


@kernel
def advance(
    state: Floats,
    carry: Floats,
    system: System,
    t: float,
    t_stop: float,
    dt: float,
    tolerance: float,
    most_steps: int,
) -> tuple[float, float, int, bool]:
    """Step `state` in place towards `t_stop`, first trying `dt`.

    `carry` holds what rounding dropped from the state, so that mass does not drift in long runs.
    Returns the time reached, the next step, the steps tried, and whether the rates were finite.
    """
    slopes = np.empty((4, *state.shape))
    stage = np.empty_like(state)
    u, lost, v, k = state.reshape(-1), carry.reshape(-1), stage.reshape(-1), slopes.reshape(4, -1)
    typical = u.mean()
    steps = 0
    while t < t_stop and steps < most_steps:
        steps += 1
        fastest = fill_rates(state, site_averages(state[0], system), system, slopes[0])
        if np.isnan(fastest):
            return t, dt, steps, False
        dt = min(dt, _SAFETY * 2 / fastest)
        h = min(dt, t_stop - t)

        valid = True
        for known in range(1, 4):
            valid = valid and _fill_stage(u, k, known, h / 6 if known == 3 else h / 2, v)
            sensed = site_averages(stage[0], system)
            valid = valid and not np.isnan(fill_rates(stage, sensed, system, slopes[known]))
        error = _finish(u, lost, k, h, typical, v) / tolerance if valid else np.inf

        if error <= 1:
            for i in range(u.size):
                updated = u[i] + v[i]
                lost[i] = v[i] - (updated - u[i])
                u[i] = updated
            t = t_stop if h == t_stop - t else t + h
        if error > 1 or h == dt:  # a step cut short by t_stop says nothing about the next
            dt = h * min(4.0, max(0.25, _SAFETY * error ** (-1 / 3)))
    return t, dt, steps, True


@helper
def _fill_stage(u: Floats, k: Floats, known: int, weight: float, stage: Floats) -> bool:
    """stage = u + weight · (the sum of the known slopes). Returns whether it is all ≥ 0."""
    negative = 0
    for i in range(u.size):
        total = k[0, i] + (k[1, i] if known > 1 else 0.0) + (k[2, i] if known > 2 else 0.0)
        stage[i] = u[i] + weight * total
        negative += not stage[i] >= 0
    return negative == 0


@helper
def _finish(u: Floats, lost: Floats, k: Floats, h: float, typical: float, step: Floats) -> float:
    """Fill in the step, and return its largest relative error (infinite if it is unusable)."""
    unusable = 0
    for i in range(u.size):
        early = k[0, i] + k[1, i] + k[2, i]
        step[i] = h / 6 * (early + 3 * k[3, i]) + lost[i]
        unusable += not 0 <= u[i] + step[i] < np.inf
        # Against the second-order method that weighs the four slopes equally.
        k[0, i] = abs(h / 12 * (3 * k[3, i] - early)) / (u[i] + typical + 1e-300)
    error = 0.0
    for i in range(u.size):
        error = max(error, k[0, i])
    return np.inf if unusable else error
