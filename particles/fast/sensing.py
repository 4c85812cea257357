"""The drift and quitting factor of each box, and the sums by tile that set the step size.

`economy.model.law.sense` is the readable version of `sense`.
"""

import math

import numpy as np

from economy.arrays import Floats
from economy.kernels import exp_log
from economy.kernels.compiling import helper, inlined, variables
from economy.model.law import quitting_exponent
from particles.fast.memory_layout import Boxes, margin
from particles.rate_table import Rules, as_index, quitting_in

# The columns of `Boxes.reports`. First the sums: the total hiring and firing rates, the two counts,
# |f| and f² over the migrants, and the rate at which firings change the potential.
HIRINGS, FIRINGS, EMPLOYED, MOBILE, SPEEDS, SQUARES, FALLS = variables(7)
# Then the maxima over boxes: the potential's rate of change, its jump in one event, k−, and |f|.
POTENTIAL_RATE, POTENTIAL_JUMP, TOP_FIRING, TOP_DRIFT = variables(7, 11)
_BATCH = 512  # boxes, whose data stay in the nearest cache


@helper(allocates=False)
def fill_ghost_boxes(boxes: Boxes, rules: Rules) -> None:
    """Copy the potential across the periodic boundary."""
    potential, width, size = boxes.potential, margin(rules), boxes.employed.size
    for i in range(width):
        potential[i], potential[width + size + i] = potential[size + i], potential[width + i]


@helper(allocates=False)
def sense(boxes: Boxes, rules: Rules, tile: int) -> None:
    """Update the drift and the quitting factor, and fill in the tile's report."""
    report, end = boxes.reports[tile], boxes.tiles[tile + 1]
    for column in range(report.size):
        report[column] = 0
    for low in range(boxes.tiles[tile], end, _BATCH):
        high = min(low + _BATCH, end)
        _find_drift(boxes, rules, low, high)
        f_x, f_y, quit_factor = (
            boxes.drift[0, low:high],
            boxes.drift[1, low:high],
            boxes.quit_factor[low:high],
        )
        if rules.quitting:
            unsuited = 0
            for box in range(quit_factor.size):
                q = quitting_in(rules.windows, rules, low + box)
                x = quitting_exponent(f_x[box], f_y[box], q, rules.signed)
                quit_factor[box] = exp_log.exp(x)
                unsuited += not abs(x) < exp_log.LARGEST_EXPONENT
            for box in range(quit_factor.size if unsuited else 0):
                q = quitting_in(rules.windows, rules, low + box)
                quit_factor[box] = math.exp(quitting_exponent(f_x[box], f_y[box], q, rules.signed))
        _add_to(report, boxes, low, high)


@helper(fastmath={"reassoc"})  # so that the sums vectorise
def _add_to(report: Floats, boxes: Boxes, low: int, high: int) -> None:
    f_x, f_y, quit_factor = (
        boxes.drift[0, low:high],
        boxes.drift[1, low:high],
        boxes.quit_factor[low:high],
    )
    employed, mobile = boxes.employed[low:high], boxes.mobile[low:high]
    hiring, firing = boxes.hiring[low:high], boxes.firing[low:high]
    rise, fall = boxes.rise[low:high], boxes.fall[low:high]
    all_hirings = all_firings = all_employed = all_mobile = speeds = squares = falls = 0.0
    potential_rate, potential_jump = (
        _float_bits(report[POTENTIAL_RATE]),
        _float_bits(report[POTENTIAL_JUMP]),
    )
    top_firing, top_drift = _float_bits(report[TOP_FIRING]), _float_bits(report[TOP_DRIFT])
    for box in range(quit_factor.size):
        count, others = np.float64(employed[box]), np.float64(mobile[box])
        along_x, along_y = abs(np.float64(f_x[box])), abs(np.float64(f_y[box]))
        each_firing = firing[box] * quit_factor[box]
        hirings, firings = hiring[box] * others, each_firing * count
        all_hirings, all_firings = all_hirings + hirings, all_firings + firings
        all_employed, all_mobile = all_employed + count, all_mobile + others
        speeds += others * (along_x + along_y)
        squares += others * (along_x * along_x + along_y * along_y)
        falls += firings * fall[box]
        potential_rate = max(potential_rate, _float_bits(hirings * rise[box] + firings * fall[box]))
        potential_jump = max(
            potential_jump, max(_float_bits(rise[box] * (others > 0)), _float_bits(fall[box]))
        )
        top_firing = max(top_firing, _float_bits(each_firing))
        top_drift = max(top_drift, max(_float_bits(along_x), _float_bits(along_y)))
    report[HIRINGS] += all_hirings
    report[FIRINGS] += all_firings
    report[EMPLOYED] += all_employed
    report[MOBILE] += all_mobile
    report[SPEEDS] += speeds
    report[SQUARES] += squares
    report[FALLS] += falls
    report_bits = report.view(np.int64)
    (
        report_bits[POTENTIAL_RATE],
        report_bits[POTENTIAL_JUMP],
        report_bits[TOP_FIRING],
        report_bits[TOP_DRIFT],
    ) = potential_rate, potential_jump, top_firing, top_drift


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
    own, f_y, last = potential[margin(rules) :], boxes.drift[1], columns - 1
    second, before_last = min(1, last), max(last - 1, 0)
    for row in range(low - low % columns, high, columns):
        if row >= low:
            f_y[as_index(row)] = (own[as_index(row + second)] - own[as_index(row + last)]) * scale
        if row + last < high:
            f_y[as_index(row + last)] = (
                own[as_index(row)] - own[as_index(row + before_last)]
            ) * scale


@inlined
def _float_bits(value: float) -> int:
    """Non-negative floats sort as their bit patterns do, and an integer maximum vectorises."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]
