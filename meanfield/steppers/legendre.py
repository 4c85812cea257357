"""The second-order Runge-Kutta-Legendre method, for the reductions and for `stabilised.py`.

A step of s stages is stable over about s²/4 explicit steps of a diffusion equation (Meyer, Balsara
and Aslam, J. Comput. Phys. 257, 2014). A step that goes below 0 is rejected; nothing is clipped.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from economy.arrays import Floats
from economy.kernels.step_control import Control
from meanfield.steppers.error_control import ROUND_OFF, allowed_error

Rate = Callable[[Floats], Floats]
# The change up to a stage is a sum, with these weights, of the changes up to the last stage and the
# one before it, the rate at the last stage, and the rate at the start.
Weights = tuple[float, float, float, float]

CONTROL = Control(order=3, safety=0.8, least=0.1)
_MOST_STAGES = 200  # worth 10 000 explicit steps; beyond this, round-off grows within a step
_SLACK = 4  # loosens the limit relative to a step's change, since diffusion does not oscillate


def try_step(
    u: Floats, slope: Floats, rate: Rate, dt: float, radius: float, tolerance: float
) -> tuple[Floats, Floats, float, int]:
    """One step, for a Jacobian with eigenvalues down to −`radius`.

    Returns the new state, its slope, its error over the allowed one, and the number of stages.
    """
    first, *others = weights(dt, stages := stages_for(dt, radius))
    # The recurrence runs on the change in u, so that round-off hardly affects u or its sum.
    before, change = np.zeros_like(u), first[-1] * slope
    for of_latest, of_earlier, of_rate, of_slope in others:
        push = of_rate * rate(u + change) + of_slope * slope
        before, change = change, of_latest * change + of_earlier * before + push
    new = u + change
    new_slope = rate(new)
    size = u + u.mean()
    error = float(np.max(np.abs(0.4 * dt * (slope + new_slope) - 0.8 * change) / size))
    if not (new.min() >= 0 and math.isfinite(error)):
        return new, new_slope, math.inf, stages
    noise = min(ROUND_OFF * dt * radius, tolerance)  # of the slopes, over the step
    moved = _SLACK * float(np.max(np.abs(change) / size))
    allowed = max(allowed_error(moved, tolerance), noise)
    return new, new_slope, error / allowed, stages


def stages_for(dt: float, radius: float) -> int:
    return max(2, math.ceil((math.sqrt(9 + 8 * dt * radius) - 1) / 2))


def longest_step(radius: float, stages: int = _MOST_STAGES) -> float:
    return (stages**2 + stages - 2) / 2 / radius if radius else math.inf


def weights(dt: float, stages: int) -> Iterator[Weights]:
    w = 4 * dt / (stages**2 + stages - 2)
    yield 0.0, 0.0, 0.0, w / 3
    for j in range(2, stages + 1):
        mu, nu = (2 * j - 1) / j * _b(j) / _b(j - 1), (1 - j) / j * _b(j) / _b(j - 2)
        yield mu, nu, mu * w, -mu * w * (1 - _b(j - 1))


def _b(j: int) -> float:
    return 1 / 3 if j <= 2 else (j * j + j - 2) / (2 * j * (j + 1))
