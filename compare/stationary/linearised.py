"""Sparse linear algebra about a state of the mean field."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from economy.arrays import Floats
from meanfield.equations.jacobian import NUDGE, Discretised

Solve = Callable[[Floats], Floats]


class Linearised:
    """The Jacobian J at one state. Its solvers raise `RuntimeError` if it is singular."""

    def __init__(self, equation: Discretised, u: Floats, nudge: float = NUDGE) -> None:
        self._motion, self._response = equation.jacobian(u, nudge)
        self._averaging = equation.averaging
        self.size = u.size

    def dense(self) -> Floats:
        return (self._motion + self._response @ self._averaging).toarray()

    def distance(self, other: "Linearised | None" = None) -> float:
        """A bound on the largest row sum of |J − other|, or of |J|."""
        parts = [self._motion, self._response]
        if other:
            parts = [self._motion - other._motion, self._response - other._response]
        return float(sum(abs(part).sum(axis=1) for part in parts).max())

    @cached_property
    def inverse(self) -> Solve:
        """J⁻¹, among changes that keep the number of agents."""
        # The rates sum to 0, so one equation is spare and the fixed total takes its place.
        sums = np.ones((1, self.size))
        solve = self.factor(0, sums, np.append(sums, [[0]], axis=1))
        return lambda right: solve(np.append(right, 0))[:-1]

    def factor(
        self, shift: float = 0.0, columns: Floats | None = None, rows: Floats | None = None
    ) -> Solve:
        """A solver for [[J − shift, columnsᵀ], [rows, 0]], where `rows` may span the corner."""
        sites, size = self._averaging.shape
        blocks = [
            [self._motion - shift * sparse.eye_array(size), self._response],
            [self._averaging, -sparse.eye_array(sites)],
        ]
        # Dense rows are scaled down, so that they are pivoted on last and cause no fill.
        faint, extra = 1e-6 / size, 0
        if columns is not None and rows is not None:
            extra = len(columns)
            blocks[0].append(sparse.csr_array(columns.T))
            blocks[1].append(None)
            blocks.append(
                [
                    sparse.csr_array(faint * rows[:, :size]),
                    None,
                    sparse.csr_array(faint * rows[:, size:]),
                ]
            )
        matrix = sparse.block_array(blocks, format="csc")
        factors = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3)

        def solve(right: Floats) -> Floats:
            padded = np.concatenate([right[:size], np.zeros(sites), faint * right[size:]])
            x = factors.solve(padded)
            x += factors.solve(padded - matrix @ x)  # makes up for the lax pivoting
            return np.concatenate([x[:size], x[x.size - extra :]])

        return solve
