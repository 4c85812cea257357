"""The law as a piecewise linear table in the sensed l, which is far cheaper than its formulas.

The intervals are spaced geometrically, so the leading bits of a number are its row. Each interval
is checked against the formulas. In an interval that fails that check, as at a kink, and beyond the
table, the formulas themselves are used.
"""

import math
from typing import NamedTuple

import numpy as np

from economy.arrays import Floats
from economy.formulas.curves import Program, evaluate, run
from economy.kernels.compiling import helper
from particles.rate_table import as_index

TOLERANCE = 1e-4  # relative, in each of potential′, hiring and firing
_ROW_BITS = 8  # there are 2⁸ rows for each doubling of l
_SHIFT = 52 - _ROW_BITS
_LOWEST, _MOST_DOUBLINGS = 2.0**-8, 36  # in what one particle adds to the sensed l
MOST_BYTES = 48 * _MOST_DOUBLINGS << _ROW_BITS
_FIRST_ROW = int(np.float64(_LOWEST).view(np.int64)) >> _SHIFT
_NEARBY = 48  # rows, or about an eighth of l
_CHECKED = (0.2, 0.5, 0.8)  # fractions of an interval


class LawTable(NamedTuple):
    # Flattened rows of three values and their three slopes. The last row, and any that fails its
    # check, are NaN.
    rows: Floats
    per_grain: float  # l is counted in particles, so that the table is the same in any units


EMPTY_TABLE = LawTable(np.full(6, np.nan), 1.0)


def tabulate(program: Program, grain: float, highest: float) -> LawTable:
    """A table up to about the sensed l `highest`. One particle adds `grain` to that l."""
    doublings = math.ceil(np.clip(math.log2(highest / grain / _LOWEST), 1, _MOST_DOUBLINGS))
    edges = ((_FIRST_ROW + np.arange((doublings << _ROW_BITS) + 1)) << _SHIFT).view(np.float64)
    starts, widths = edges[:-1], np.diff(edges)
    with np.errstate(all="ignore"):
        values = evaluate(program, grain * edges)
        rises, is_close = np.diff(values), np.ones((3, starts.size), bool)
        # potential′ may pass through 0, so its error is measured against its size nearby.
        nearby, slopes = np.zeros(rises.shape), np.pad(abs(values[0, :-1]), _NEARBY, "edge")
        nearby[0] = np.nan_to_num(np.fmax(slopes[: -2 * _NEARBY], slopes[2 * _NEARBY :]), posinf=0)
        for part in _CHECKED:
            true = evaluate(program, grain * (starts + part * widths))
            error = abs(values[:, :-1] + part * rises - true)
            is_close &= np.isfinite(error) & (error <= TOLERANCE * np.maximum(abs(true), nearby))
        rows = np.where(
            np.all(is_close, axis=0), np.vstack([values[:, :-1], rises / widths]), np.nan
        )
    return LawTable(np.append(rows.T, EMPTY_TABLE.rows), 1 / grain)


@helper
def look_up(table: LawTable, program: Program, l: Floats, values: Floats) -> None:
    """Fill the three rows of `values` with potential′, hiring and firing at each l."""
    if not _interpolate_table(table, l, values):
        return
    missing, wanted, count = np.empty(l.size, np.int64), np.empty(l.size), 0
    for i in range(l.size):
        missing[as_index(count)], wanted[as_index(count)] = i, l[i]
        count += math.isnan(values[0, i])
    exact = np.empty((3, count))
    run(program, wanted[:count], np.empty((0, 0)), exact)
    for formula in range(3):
        for i in range(count):
            values[formula, missing[i]] = exact[formula, i]


@helper(allocates=False)
def _interpolate_table(table: LawTable, l: Floats, values: Floats) -> int:
    """Returns the number of points that the table lacks, at which the values are NaN."""
    rows, last, missing = table.rows, as_index(table.rows.size // 6 - 1), 0
    for i in range(l.size):
        particles = l[i] * table.per_grain
        leading = np.float64(particles).view(np.int64) >> _SHIFT
        beyond = particles - np.int64(leading << _SHIFT).view(np.float64)
        at = min(as_index(leading - _FIRST_ROW), last) * as_index(6)
        for formula in range(3):
            values[formula, i] = (
                rows[at + as_index(formula)] + beyond * rows[at + as_index(formula + 3)]
            )
        missing += math.isnan(rows[at])
    return missing
