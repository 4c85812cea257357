"""What the exact method's boxes sense: the drift and the rates, kept up with the counts."""

import math
from typing import NamedTuple

import numpy as np

from economy.arrays import Floats, Integers
from economy.kernels.compiling import inlined, kernel
from economy.model.law import HIRING, POTENTIAL, drift_at, quitting_factor
from particles.motion import edge_limit, move_limit
from particles.rate_table import Rules, event_rates

MOVE_FRACTION = 0.25  # of the fast method's longest move, as this one is the yardstick
# A move should not carry a migrant through a box that would have hired it.
_HIRING_CHANCE, _MOST_SHORTENING = 0.2, 16


class Market(NamedTuple):
    """The state of every box. Boxes are numbered row by row."""

    employed: Integers
    mobile: Integers
    potential: Floats  # by row and column
    drift: Floats  # by box and axis
    urge: Floats  # the factor by which the drift raises firing


def make_market(counts: Integers, rules: Rules, table: Floats) -> Market:
    employed, mobile = counts.reshape(2, -1).copy()
    potential = (table[employed, POTENTIAL] + rules.landscape).reshape(rules.rows, rules.columns)
    return Market(employed, mobile, potential, np.zeros((employed.size, 2)), np.ones(employed.size))


@inlined
def refresh(market: Market, rules: Rules, row: int, column: int) -> None:
    """Bring a box's drift and urge to quit up to date with its neighbours."""
    box = row * market.potential.shape[1] + column
    f_x, f_y = drift_at(market.potential, row, column, rules.box_size)
    market.drift[box, 0], market.drift[box, 1] = f_x, f_y
    market.urge[box] = quitting_factor(f_x, f_y, rules.quitting, rules.signed)


@kernel
def refresh_all(market: Market, rules: Rules) -> None:
    rows, columns = market.potential.shape
    for row in range(rows):
        for column in range(columns):
            refresh(market, rules, row, column)


@kernel
def longest_move(market: Market, rules: Rules, table: Floats) -> float:
    """NaN if the drift is not finite."""
    fastest = total = speeds = squares = quickest = 0.0
    for box in range(len(market.drift)):
        f_x, f_y = abs(market.drift[box, 0]), abs(market.drift[box, 1])
        fastest, total = max(fastest, f_x, f_y), total + f_x + f_y
        speeds += market.mobile[box] * (f_x + f_y)
        squares += market.mobile[box] * (f_x * f_x + f_y * f_y)
        quickest = max(quickest, table[market.employed[box], HIRING])
    if not math.isfinite(total):
        return np.nan
    short = move_limit(fastest, rules.box_size, rules.diffusion, len(market.drift))
    by_hiring = max(_HIRING_CHANCE / quickest, short / _MOST_SHORTENING)
    by_edges = edge_limit(speeds, squares, rules.box_size, MOVE_FRACTION * rules.diffusion)
    return min(MOVE_FRACTION * min(short, by_hiring), by_edges)


@inlined
def box_rates(market: Market, table: Floats, box: int) -> tuple[float, float]:
    """Hirings and firings per unit time. A rate that acts on nobody may be anything."""
    employed, mobile = market.employed[box], market.mobile[box]
    hirings, firings = event_rates(table, employed, mobile, market.urge[box])
    return hirings if mobile else 0.0, firings if employed else 0.0
