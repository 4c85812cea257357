"""What the exact method's boxes sense: the drift and the rates, kept up with the counts."""

import math
from typing import NamedTuple

import numpy as np

from economy import Law, Scenario
from economy.arrays import Floats, Integers, plane
from economy.compiled import inlined, kernel
from economy.curves import evaluate
from economy.law import FIRING, HIRING, POTENTIAL, drift_at, quitting_factor
from economy.starts import particles_per_density
from particles.motion import move_limit


class Rules(NamedTuple):
    """The law for boxes. l takes only one value for each count, so the table is exact."""

    table: Floats  # potential, hiring and firing, by the count of employed particles
    landscape: Floats
    box_size: float
    diffusion: float
    quitting: float
    signed: bool


class Market(NamedTuple):
    """The state of every box. Boxes are numbered row by row."""

    employed: Integers
    mobile: Integers
    potential: Floats  # by row and column
    drift: Floats  # by box and axis
    urge: Floats  # the factor by which the drift raises firing


def make_rules(scenario: Scenario, law: Law, particles: int) -> Rules:
    sensing = law.sensing(scenario.space.boxes, scenario.space.box_size)
    table = evaluate(sensing.program, np.arange(particles + 1) / particles_per_density(scenario))
    return Rules(
        table,
        sensing.landscape,
        sensing.spacing,
        sensing.diffusion,
        sensing.quitting,
        sensing.signed,
    )


def make_market(counts: Integers, rules: Rules) -> Market:
    employed, mobile = counts.reshape(2, -1).copy()
    potential = rules.table[POTENTIAL, employed].reshape(plane(counts.shape[1:])) + rules.landscape
    return Market(employed, mobile, potential, np.zeros((employed.size, 2)), np.ones(employed.size))


@inlined
def set_employed(market: Market, rules: Rules, row: int, column: int, count: int) -> None:
    market.employed[row * market.potential.shape[1] + column] = count
    market.potential[row, column] = rules.table[POTENTIAL, count] + rules.landscape[row, column]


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
def longest_move(market: Market, rules: Rules) -> float:
    """NaN if the drift is not finite."""
    fastest = total = 0.0
    for box in range(len(market.drift)):
        speed = max(abs(market.drift[box, 0]), abs(market.drift[box, 1]))
        fastest = max(fastest, speed)
        total += market.drift[box, 0] + market.drift[box, 1]
    if not math.isfinite(total):
        return np.nan
    return move_limit(fastest, rules.box_size, rules.diffusion, len(market.drift))


@inlined
def event_rates(table: Floats, employed: int, mobile: int, urge: float) -> tuple[float, float]:
    """Hirings and firings per unit time in a box: k+ and k− times those who can take part."""
    hirings = table[HIRING, employed] * mobile if mobile else 0.0
    firings = table[FIRING, employed] * urge * employed if employed else 0.0
    if hirings < 0 or firings < 0:
        return np.nan, np.nan
    return hirings, firings
