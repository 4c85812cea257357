"""The Langevin step dr = f dt + sqrt(2D) dW (eq. 34).

A position is a box and an offset within it, in box lengths. The box is never worked out again
from a rounded coordinate, so the periodic seam needs no care.
"""

import math

import numpy as np

from economy.compiled import inlined, kernel
from particles.market import Market, Rules

# The most that one move should carry a particle, in box lengths.
_DRIFT_REACH = 0.1
_NOISE_REACH = 0.2


@inlined
def displace(offset: float, index: int, size: int) -> tuple[float, int]:
    """Carry an offset that has left its box into the right one, along an axis of `size` boxes."""
    if 0 <= offset < 1:
        return offset, index
    boxes = np.floor(offset)
    return offset - boxes, int((index + boxes) % size)


@inlined
def noise_length(rules: Rules, dt: float) -> float:
    return math.sqrt(2 * rules.diffusion * dt) / rules.box_size


@kernel
def longest_move(market: Market, rules: Rules) -> float:
    """The longest time over which the drift may be taken as constant; NaN if it is not finite."""
    fastest = total = 0.0
    for box in range(len(market.drift)):
        speed = max(abs(market.drift[box, 0]), abs(market.drift[box, 1]))
        fastest = max(fastest, speed)
        total += market.drift[box, 0] + market.drift[box, 1]
    if not math.isfinite(total):
        return np.nan
    if len(market.drift) == 1:  # there is nowhere to go
        return np.inf
    by_drift = _DRIFT_REACH * rules.box_size / fastest
    by_noise = (_NOISE_REACH * rules.box_size) ** 2 / (2 * rules.diffusion)
    return min(by_drift, by_noise)
