"""The exponentially fitted flux through a face between two cells.

    J = forward · n[below] − backward · n[above]

The two speeds make J exact for a steady flux, with n the cell averages and the drift constant in
each cell. With one drift on both sides this is the Scharfetter-Gummel flux.
docs/methods/numerics.md has the derivation.
"""

import math

import numpy as np

from economy.arrays import Floats
from economy.kernels.compiling import helper, kernel


@kernel
def face_speeds(f_below: float, f_above: float, D: float, h: float) -> tuple[float, float]:
    """(forward, backward) between cells of width h, each with its own drift."""
    return joined(half_face(f_below, D, h), half_face(-f_above, D, h))


@helper
def joined(below: tuple[float, float], above: tuple[float, float]) -> tuple[float, float]:
    """`face_speeds` from the two halves."""
    forward, backward, lag = below[0], above[0], below[1] + above[1]
    if lag == 0:  # no diffusion, and both drifts lead away from the face
        return 0.0, 0.0
    return forward / lag, backward / lag


@kernel
def speeds_by_face(f_below: Floats, f_above: Floats, D: float, h: float) -> Floats:
    """`face_speeds` for a row of faces, stacked."""
    speeds = np.empty((2, f_below.size))
    for face in range(f_below.size):
        speeds[0, face], speeds[1, face] = face_speeds(f_below[face], f_above[face], D, h)
    return speeds


@helper
def half_face(f: float, D: float, h: float) -> tuple[float, float]:
    """(D/h) B(−P) and W(−P) for a drift f towards the face.

    P = f h / D,  B(P) = P / (exp(P) − 1),  W(P) = (1 − B(P)) / P.
    """
    if f == 0:
        return D / h, 0.5
    P = f * h / D  # infinite for D = 0, which gives the upwind flux
    if abs(P) < 1e-2:  # W would lose its digits to cancellation
        lag = 0.5 + P / 12 - P**3 / 720 + P**5 / 30240
        return D / h + f * lag, lag
    fraction = -1 / math.expm1(-P)
    return f * fraction, fraction - 1 / P
