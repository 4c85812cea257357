"""What the boxes of the fast method sense, and what each tile reports of it.

`economy.model.law.sense` is the plain twin of `sense`.
"""

import math

import numpy as np

from economy.arrays import Floats
from economy.kernels import exp_log
from economy.kernels.compiling import inlined, lean, variables
from economy.model.law import FIRING
from particles.fast.memory_layout import Boxes, margin
from particles.rate_table import FALL, RISE, Rules, at, event_rates

# The columns of `Boxes.reports`: seven sums, then four maxima.
HIRINGS, FIRINGS, EMPLOYED, MOBILE, SPEEDS, SQUARES, FALLS = variables(7)
CHURN, JUMP, QUICKEST, FASTEST = variables(7, 11)


@lean
def close_ring(boxes: Boxes, rules: Rules) -> None:
    """Copy the potential across the seam."""
    potential, width, size = boxes.potential, margin(rules), boxes.employed.size
    for i in range(width):
        potential[i], potential[width + size + i] = potential[size + i], potential[width + i]


@lean
def sense(boxes: Boxes, rules: Rules, table: Floats, tile: int) -> None:
    """Bring the drift and the urge to quit up to date, and fill in the tile's report."""
    low, high = boxes.tiles[tile], boxes.tiles[tile + 1]
    _find_drift(boxes, rules, low, high)
    f_x, f_y, urge = boxes.drift[0, low:high], boxes.drift[1, low:high], boxes.urge[low:high]
    employed, mobile, q = boxes.employed[low:high], boxes.mobile[low:high], rules.quitting
    # The bits of floats that are not negative are in their order, with NaN on top. As integers,
    # their maximum vectorises.
    largest, bits_x, bits_y = np.int32(0), f_x.view(np.int32), f_y.view(np.int32)
    for box in range(urge.size):
        largest = max(
            largest, np.int32(bits_x[box] & 0x7FFFFFFF), np.int32(bits_y[box] & 0x7FFFFFFF)
        )
    fastest = np.float64(np.int32(largest).view(np.float32))
    if q:
        for box in range(urge.size):
            along, size = f_x[box] + f_y[box], math.sqrt(f_x[box] * f_x[box] + f_y[box] * f_y[box])
            urge[box] = q * (along if rules.signed else size)
        if 2 * abs(q) * fastest <= exp_log.LARGEST_EXPONENT:
            for box in range(urge.size):
                urge[box] = exp_log.exp(urge[box])
        else:
            for box in range(urge.size):
                urge[box] = math.exp(urge[box])

    all_hirings = all_firings = speeds = squares = falls = churn = jump = quickest = 0.0
    all_employed = all_mobile = 0
    for box in range(urge.size):
        count, others = employed[box], mobile[box]
        hirings, firings = event_rates(table, count, others, urge[box])
        rise, fall = table[at(count), RISE], table[at(count), FALL]
        all_hirings, all_firings = all_hirings + hirings, all_firings + firings
        all_employed, all_mobile = all_employed + count, all_mobile + others
        speeds += others * np.float64(abs(f_x[box]) + abs(f_y[box]))
        squares += others * np.float64(f_x[box] * f_x[box] + f_y[box] * f_y[box])
        falls += firings * fall
        churn = _larger(churn, hirings * rise + firings * fall)
        jump = _larger(jump, _larger(rise * (others > 0), fall))
        quickest = _larger(quickest, table[at(count), FIRING] * urge[box])
    report = boxes.reports[tile]
    report[HIRINGS], report[FIRINGS] = all_hirings, all_firings
    report[EMPLOYED], report[MOBILE] = all_employed, all_mobile
    report[SPEEDS], report[SQUARES] = speeds, squares
    report[FALLS], report[CHURN], report[JUMP] = falls, churn, jump
    report[QUICKEST], report[FASTEST] = quickest, fastest


@inlined
def _find_drift(boxes: Boxes, rules: Rules, low: int, high: int) -> None:
    potential, columns, start = boxes.potential, rules.columns, low + margin(rules)
    scale, row_step = 1 / (2 * rules.box_size), columns if rules.rows > 1 else 0
    for axis in range(2):
        step, drift = 1 if axis else row_step, boxes.drift[axis, low:high]
        ahead, behind = potential[start + step :], potential[start - step :]
        for box in range(high - low):
            drift[box] = (ahead[box] - behind[box]) * scale
    # The neighbour of a row's end is its other end, and not the next row.
    own, last = potential[margin(rules) :], columns - 1
    for row_start in range(low - low % columns, high, columns):
        if row_start >= low:
            boxes.drift[1, row_start] = (
                own[row_start + min(1, last)] - own[row_start + last]
            ) * scale
        if row_start + last < high:
            boxes.drift[1, row_start + last] = (
                own[row_start] - own[row_start + max(last - 1, 0)]
            ) * scale


@inlined
def _larger(a: float, b: float) -> float:
    """As `max`, but in one instruction, since NaN is caught elsewhere."""
    return a if a > b else b
