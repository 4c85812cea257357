"""The drift and the rates of each box for the exact method, updated as the counts change."""

import math
from typing import NamedTuple

import numpy as np

from economy.arrays import Floats, Integers
from economy.kernels.compiling import inlined, kernel
from economy.model.law import FIRING, HIRING, POTENTIAL, drift_at, quitting_factor
from particles.motion import edge_limit, move_limit
from particles.rate_table import Rules, event_rates, quitting_in, rows_of

# As the reference method, this one takes a quarter of `move_limit`, and `edge_limit` for D / 4.
MOVE_FRACTION = 0.25
# A move should not carry a migrant through a box that would have hired it. So it lasts at most
# `MOVE_FRACTION` · 0.2 over the highest k+, a rule that may shorten it up to 16-fold.
_HIRING_PROBABILITY, _MOST_SHORTENING = 0.2, 16


class BoxState(NamedTuple):
    """The state of every box. Boxes are numbered row by row."""

    employed: Integers
    mobile: Integers
    potential: Floats  # by row and column
    hiring: Floats
    firing: Floats  # without the quitting factor
    drift: Floats  # by box and axis
    quit_factor: Floats  # exp(q |f|), by which the drift raises firing


def make_box_state(counts: Integers, rules: Rules, table: Floats) -> BoxState:
    employed, mobile = counts.reshape(2, -1).copy()
    rows = rows_of(rules, table, employed)
    hiring, firing = table[rows, HIRING], table[rows, FIRING]
    potential = (table[rows, POTENTIAL] + rules.landscape).reshape(rules.rows, rules.columns)
    return BoxState(
        employed,
        mobile,
        potential,
        hiring,
        firing,
        np.zeros((employed.size, 2)),
        np.ones(employed.size),
    )


@inlined
def refresh(boxes: BoxState, rules: Rules, row: int, column: int) -> None:
    """Update a box's drift and quitting factor from its neighbours."""
    box = row * boxes.potential.shape[1] + column
    f_x, f_y = drift_at(boxes.potential, row, column, rules.box_size)
    boxes.drift[box, 0], boxes.drift[box, 1] = f_x, f_y
    q = quitting_in(rules.windows, rules, box)
    boxes.quit_factor[box] = quitting_factor(f_x, f_y, q, rules.signed)


@kernel
def refresh_all(boxes: BoxState, rules: Rules) -> None:
    rows, columns = boxes.potential.shape
    for row in range(rows):
        for column in range(columns):
            refresh(boxes, rules, row, column)


@kernel
def longest_move(boxes: BoxState, rules: Rules) -> float:
    """The longest move that the present state allows, or NaN if the drift is not finite."""
    fastest = total = speeds = squares = top_hiring = 0.0
    for box in range(len(boxes.drift)):
        f_x, f_y = abs(boxes.drift[box, 0]), abs(boxes.drift[box, 1])
        fastest, total = max(fastest, f_x, f_y), total + f_x + f_y
        speeds += boxes.mobile[box] * (f_x + f_y)
        squares += boxes.mobile[box] * (f_x * f_x + f_y * f_y)
        top_hiring = max(top_hiring, boxes.hiring[box])
    if not math.isfinite(total):
        return np.nan
    short = move_limit(fastest, rules.box_size, rules.diffusion, len(boxes.drift))
    by_hiring = max(_HIRING_PROBABILITY / top_hiring, short / _MOST_SHORTENING)
    by_edges = edge_limit(speeds, squares, rules.box_size, MOVE_FRACTION * rules.diffusion)
    return min(MOVE_FRACTION * min(short, by_hiring), by_edges)


@inlined
def box_rates(boxes: BoxState, box: int) -> tuple[float, float]:
    """Hirings and firings per unit time. A rate that acts on nobody may be anything."""
    employed, mobile = boxes.employed[box], boxes.mobile[box]
    hirings, firings = event_rates(boxes, box)
    return hirings if mobile else 0.0, firings if employed else 0.0
