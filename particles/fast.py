"""The default method: motion and the labour market take turns, at a cost linear in the particles.

While the particles stand still, hirings and firings happen event by event, with the rates
following every event. Half a turn of this comes first and last (Strang splitting).
"""

from typing import NamedTuple

import numpy as np

from economy.arrays import Floats, Integers
from economy.compiled import helper, kernel
from particles.labour import all_together, box_by_box
from particles.market import Market, Rules, refresh_all
from particles.motion import displace, longest_move, noise_length
from particles.step_size import survey

# The most that one event next door may change a firing rate, times the turn's length, before
# boxes must run together. Taking turns, they would learn of it too late.
_MOST_SHOCK = 0.5


class Crowd(NamedTuple):
    """The particles box by box, and in each box the employed ones first."""

    offset: Floats  # by particle and axis
    spare: Floats  # room to sort into
    destination: Integers


def place(market: Market, random: np.random.Generator) -> Crowd:
    offset = random.random((market.employed.sum() + market.mobile.sum(), 2))
    return Crowd(offset, np.empty_like(offset), np.empty(len(offset), np.int64))


@kernel
def advance(
    crowd: Crowd,
    market: Market,
    rules: Rules,
    random: np.random.Generator,
    t: float,
    t_stop: float,
    fixed_dt: float,
    most_steps: int,
) -> tuple[float, int, bool]:
    """Run towards `t_stop`. Returns the time reached, the steps, and whether rates were finite."""
    offset, spare, destination = crowd
    refresh_all(market, rules)
    steps = swaps = 0
    dt = 0.0
    finite = True
    while finite:
        last_dt, dt = dt, 0.0
        going_on = t < t_stop and steps < most_steps
        longest, shock = survey(market, rules)
        if going_on:
            longest = fixed_dt or longest
            # Equal steps to the next frame; the margin keeps rounding from adding one.
            dt = (t_stop - t) / max(1.0, np.ceil((t_stop - t) / longest - 1e-9))
            if not (longest > 0 and dt > 0):
                finite = False
                break
        turn = (last_dt + dt) / 2
        if shock * turn > _MOST_SHOCK:
            finite = all_together(offset, market, rules, random, turn)
        else:
            # Sweeping to and fro cancels the first-order error of taking the boxes in turn.
            finite = box_by_box(offset, market, rules, random, turn, steps % 2 == 1)
        if not (going_on and finite):
            break

        refresh_all(market, rules)
        longest = longest_move(market, rules)
        finite = longest > 0
        # A rare event can raise a drift that the step was not chosen for. Moves are then cut up.
        pieces = 1.0 if fixed_dt else max(1.0, np.ceil(dt / longest / 2))
        finite = finite and pieces < 1e6
        for _ in range(int(pieces) if finite else 0):
            _move(offset, destination, market, rules, random, dt / pieces)
            _sort(offset, destination, market, spare)
            offset, spare = spare, offset
            swaps += 1
        steps += int(pieces) if finite else 0
        t = t_stop if dt == t_stop - t else t + dt
    if swaps % 2:
        for particle in range(len(offset)):  # a slice assignment takes seconds to compile
            spare[particle, 0], spare[particle, 1] = offset[particle, 0], offset[particle, 1]
    return t, steps, finite


@helper
def _move(
    offset: Floats,
    destination: Integers,
    market: Market,
    rules: Rules,
    random: np.random.Generator,
    dt: float,
) -> None:
    """Move every migrant, and note the box that it ends in."""
    rows, columns = market.potential.shape
    noise = noise_length(rules, dt)
    end = 0
    for row in range(rows):
        for column in range(columns):
            box = row * columns + column
            shift_x = market.drift[box, 0] * dt / rules.box_size
            shift_y = market.drift[box, 1] * dt / rules.box_size
            first = end + market.employed[box]
            end = first + market.mobile[box]
            for particle in range(first, end):
                new_row, new_column = row, column
                if rows > 1:
                    moved = offset[particle, 0] + shift_x + noise * random.standard_normal()
                    offset[particle, 0], new_row = displace(moved, row, rows)
                if columns > 1:
                    moved = offset[particle, 1] + shift_y + noise * random.standard_normal()
                    offset[particle, 1], new_column = displace(moved, column, columns)
                destination[particle] = new_row * columns + new_column


@helper
def _sort(offset: Floats, destination: Integers, market: Market, in_order: Floats) -> None:
    """A counting sort of the particles by box, which brings `market.mobile` up to date."""
    employed, mobile = market.employed, market.mobile
    arrivals = np.zeros(employed.size, np.int64)
    end = 0
    for box in range(employed.size):
        first = end + employed[box]
        end = first + mobile[box]
        for particle in range(first, end):
            arrivals[destination[particle]] += 1

    free = np.empty(employed.size, np.int64)  # the next place for a migrant, by box
    source = target = 0
    for box in range(employed.size):
        for rank in range(employed[box]):
            in_order[target + rank, 0] = offset[source + rank, 0]
            in_order[target + rank, 1] = offset[source + rank, 1]
        free[box] = target + employed[box]
        source += employed[box] + mobile[box]
        target += employed[box] + arrivals[box]

    end = 0
    for box in range(employed.size):
        first = end + employed[box]
        end = first + mobile[box]
        for particle in range(first, end):
            target = free[destination[particle]]
            in_order[target, 0], in_order[target, 1] = offset[particle, 0], offset[particle, 1]
            free[destination[particle]] = target + 1
        mobile[box] = arrivals[box]
