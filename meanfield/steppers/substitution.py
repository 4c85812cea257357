"""Solving with SuperLU's factors many times over, in about half the time that it takes itself."""

from typing import Any

import numpy as np

from economy.arrays import Floats
from economy.kernels.compiling import lean

Columns = tuple[Any, Any, Floats]  # of a triangle: where each begins, the rows, and the entries


class Substitution:
    """For real factors. Setting it up costs about as much as it saves in thirty solves."""

    def __init__(self, factors: Any) -> None:
        self._to_rows, self._from_columns = np.argsort(factors.perm_r), factors.perm_c.copy()
        self._pivots = factors.U.diagonal()
        self._lower, self._upper = _off_diagonal(factors.L), _off_diagonal(factors.U)

    def solve(self, right: Floats) -> Floats:
        x = right[self._to_rows]
        _substitute(self._lower, self._upper, self._pivots, x)
        return x[self._from_columns]


def _off_diagonal(triangle: Any) -> Columns:
    triangle.setdiag(0)
    triangle.eliminate_zeros()
    return triangle.indptr.astype(np.uintp), triangle.indices.astype(np.uint32), triangle.data


@lean
def _substitute(lower: Columns, upper: Columns, pivots: Floats, x: Floats) -> None:
    starts, rows, entries = lower
    for column in range(x.size):
        known = x[column]
        for entry in range(starts[column], starts[column + 1]):
            x[rows[entry]] -= entries[entry] * known
    starts, rows, entries = upper
    for column in range(x.size - 1, -1, -1):
        x[column] = known = x[column] / pivots[column]
        for entry in range(starts[column], starts[column + 1]):
            x[rows[entry]] -= entries[entry] * known
