"""The upwind gradient in the quitting factor exp(q |∇w|), under point sensing.

That factor makes eq. 7 a Hamilton-Jacobi equation, which erodes peaks of l into kinks. A central
difference sees no slope at a peak, and on a fine grid leaves a spurious spike there. The slope is
therefore taken upwind, by Godunov's scheme with second-order ENO differences.
"""

from dataclasses import replace

import numpy as np

from economy.arrays import Floats, plane
from economy.formulas.curves import Program, run
from economy.kernels.compiling import helper
from economy.model.law import Conditions, Law, program_for, quitting_at, quitting_factor


def steepness(potential: Floats, rising: Floats, axis: int, h: float) -> Floats:
    """|∂potential/∂x| along an axis, in plain NumPy. `rising` is d potential / dl."""
    sign = np.where(rising < 0, -1.0, 1.0)
    row = [sign * np.roll(potential, -shift, axis) for shift in range(-2, 3)]
    return np.vectorize(_godunov_slope)(*row) / h


def conditions_at_points(law: Law, l: Floats, h: float) -> Conditions:
    """`law.conditions`, with the firing rate that the solver uses under point sensing."""
    if law.signed or not law.quitting:
        return law.conditions(l, h)
    shape, without = plane(l.shape), replace(law, quitting=0.0)
    conditions = Conditions(*map(np.ascontiguousarray, without.conditions(l, h)))
    views = Conditions(
        conditions.potential.reshape(shape),
        conditions.drift.reshape(-1, *shape),
        conditions.hiring.reshape(shape),
        conditions.firing.reshape(shape),
    )
    slope = program_for(law, [law.curve(law.potential).derivative().formula])
    fields, l = law.sensing(l.shape, h).fields, np.array(l, float, order="C").reshape(shape)
    add_quitting(views, l, fields, slope, float(law.quitting), h)
    return conditions


@helper
def add_quitting(
    conditions: Conditions, l: Floats, fields: Floats, slope: Program, q: float, h: float
) -> None:
    """Multiply the firing rates by exp(q |f|)."""
    rows, columns = l.shape
    rising = np.empty((1, l.size))
    run(slope, l.reshape(-1), fields.reshape(len(fields), l.size), rising)
    p = conditions.potential
    for i in range(rows):
        i1, i2, i3, i4 = (i - 2) % rows, i - 1, (i + 1) % rows, (i + 2) % rows
        for j in range(columns):
            j1, j2, j3, j4 = (j - 2) % columns, j - 1, (j + 1) % columns, (j + 2) % columns
            s = -1.0 if rising[0, i * columns + j] < 0 else 1.0
            f_x = _godunov_slope(
                s * p[i1, j], s * p[i2, j], s * p[i, j], s * p[i3, j], s * p[i4, j]
            )
            f_y = _godunov_slope(
                s * p[i, j1], s * p[i, j2], s * p[i, j], s * p[i, j3], s * p[i, j4]
            )
            conditions.firing[i, j] *= quitting_factor(
                f_x / h, f_y / h, quitting_at(q, fields, i, j), False
            )


@helper
def _godunov_slope(a: float, b: float, c: float, d: float, e: float) -> float:
    """The steepest descent from the middle one of five values in a row, or 0 at a minimum."""
    curvature = b - 2 * c + d
    leftwards = c - b + _minmod(a - 2 * b + c, curvature) / 2
    rightwards = c - d + _minmod(curvature, c - 2 * d + e) / 2
    return max(leftwards, rightwards, 0.0)


@helper
def _minmod(a: float, b: float) -> float:
    return max(min(a, b), 0.0) + min(max(a, b), 0.0)
