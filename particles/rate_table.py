"""The law under box sensing, tabulated by a box's number of employed particles.

A homogeneous economy has one table, with a row for each count. In a regional economy every box may
have its own rates, so each has a short window of rows, which is refilled when its count leaves it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from economy import Law, Scenario
from economy.arrays import Floats, Integers, plane
from economy.formulas.curves import Program, run
from economy.inputs.starts import particles_per_density
from economy.kernels.compiling import helper, inlined, kernel, variable
from economy.kernels.memory import prefetch
from economy.model.law import FIRING, HIRING, POTENTIAL
from economy.model.parameter_fields import QUITTING

# Casts for kernels. An index that is known not to be negative saves a test in a hot loop.
as_index: Any = np.uintp
as_int: Any = np.int64
RISE, FALL = 3, 4  # further columns: how much one hiring or one firing changes the potential
_COLUMNS = 5
LARGEST_RATE = 1e300  # replaces infinity, so that its product with a count of 0 is 0
_LEAST_ROWS, _ROWS_PER_DEVIATION = 8, 3  # of a window; a count varies by about its square root


class Windows(NamedTuple):
    fields: Floats  # the regional parameters, by box, by parameter, and along an axis of length 1
    quitting: Floats  # q by box
    lowest: Integers  # by box, the count in the first row of its window
    rows: int  # of each window


class Rules(NamedTuple):
    """The law for boxes. Boxes are numbered row by row."""

    program: Program
    weight: float  # particles in a box for a density of 1
    landscape: Floats  # by box
    rows: int
    columns: int
    box_size: float
    diffusion: float
    quitting: float  # the largest q
    signed: bool
    fineness: float  # each step is divided by this, to measure its error
    windows: Windows | None  # if it is None, numba compiles no code for a regional economy


def make_rules(scenario: Scenario, law: Law, counts: Integers, fineness: float) -> Rules:
    sensing, windows = law.sensing(scenario.space.boxes, scenario.space.box_size), None
    if len(sensing.fields):
        fields = sensing.fields.reshape(len(sensing.fields), -1, 1).swapaxes(0, 1).copy()
        rows = max(_LEAST_ROWS, int(_ROWS_PER_DEVIATION * math.sqrt(counts.sum() / len(fields))))
        windows = Windows(
            fields, sensing.quitting * fields[:, QUITTING, 0], np.full(len(fields), -rows), rows
        )
    return Rules(
        sensing.program,
        float(particles_per_density(scenario)),
        sensing.landscape.ravel(),
        *plane(scenario.space.boxes),
        sensing.spacing,
        sensing.diffusion,
        sensing.quitting,
        sensing.signed,
        float(fineness),
        windows,
    )


def make_table(rules: Rules, most: int) -> Floats:
    """A table for up to `most` employed in a box. Windows begin empty, and hold any number."""
    if (windows := rules.windows) is None:
        return tabulate(rules, most)
    windows.lowest[:] = -windows.rows
    return np.zeros((windows.lowest.size * windows.rows, _COLUMNS))


@kernel
def tabulate(rules: Rules, most: int) -> Floats:
    """The law by the count of the employed. l takes only these values, so the table is exact."""
    table = np.zeros((most + 1, _COLUMNS))
    _fill(table, rules, np.empty((0, 0)), variable(0))
    return table


@helper
def _fill(table: Floats, rules: Rules, fields: Floats, lowest: int) -> None:
    """Fill the rows for the counts from `lowest` on."""
    values, l = np.empty((3, len(table) + 2)), np.empty(len(table) + 2)
    for point in range(l.size):  # with one more count on either side
        l[point] = max(lowest + point - 1, 0) / rules.weight
    run(rules.program, l, fields, values)
    for row in range(len(table)):
        here = table[row, POTENTIAL] = values[POTENTIAL, row + 1]
        hiring = table[row, HIRING] = _as_rate(values[HIRING, row + 1])
        firing = table[row, FIRING] = _as_rate(values[FIRING, row + 1]) if lowest + row else 0.0
        rise, fall = abs(values[POTENTIAL, row + 2] - here), abs(values[POTENTIAL, row] - here)
        table[row, RISE] = min(rise, LARGEST_RATE) if hiring else 0.0
        table[row, FALL] = min(fall, LARGEST_RATE) if firing else 0.0


@helper
def _as_rate(value: float) -> float:
    return min(value, LARGEST_RATE) if value >= 0 else np.nan


@inlined
def row_of(windows: Windows | None, rules: Rules, table: Floats, box: int, count: int) -> int:
    """The table's row for this count in this box. It is valid until the box's next call."""
    if windows is None:
        return as_index(count)
    if as_index(count - windows.lowest[box]) >= as_index(windows.rows):
        _refill(windows, rules, table, as_int(box), as_int(count))
    return as_index(as_int(box) * windows.rows + count - windows.lowest[box])


@helper
def _refill(windows: Windows, rules: Rules, table: Floats, box: int, count: int) -> None:
    windows.lowest[box] = lowest = max(count - windows.rows // 2, 0)
    _fill(table[box * windows.rows : (box + 1) * windows.rows], rules, windows.fields[box], lowest)


@inlined
def prefetch_row(windows: Windows | None, table: Floats, box: int, count: int) -> None:
    """Ask for the rows beside this count's, since windows are too many to stay in the cache."""
    if windows is not None:
        row = as_int(box) * windows.rows + count - windows.lowest[box]
        prefetch(table, _COLUMNS * (row - 1))
        prefetch(table, _COLUMNS * row + 2)
        prefetch(table, _COLUMNS * (row + 2) - 1)


def rows_of(rules: Rules, table: Floats, employed: Any) -> Any:
    """`row_of` for every box."""
    return employed if rules.windows is None else _rows_of(rules, table, employed.astype(np.int64))


@kernel
def _rows_of(rules: Rules, table: Floats, employed: Integers) -> Integers:
    for box in range(employed.size):
        employed[box] = row_of(rules.windows, rules, table, box, employed[box])
    return employed


@inlined
def quitting_in(windows: Windows | None, rules: Rules, box: int) -> float:
    if windows is None:
        return rules.quitting
    return windows.quitting[as_index(box)]


@inlined
def event_rates(boxes: Any, box: int) -> tuple[float, float]:
    """Hirings and firings per unit time in a box, from the rates that a method keeps for it."""
    hirings = boxes.hiring[box] * boxes.mobile[box]
    return hirings, boxes.firing[box] * boxes.employed[box] * boxes.quit_factor[box]
