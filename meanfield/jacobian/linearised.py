"""The one interface to the Jacobian, for implicit steps, Newton's method and eigenvalues."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from economy.arrays import NEGLIGIBLE, Floats
from meanfield.fluxes.discretised import NUDGE, Discretised
from meanfield.jacobian.ranged_solver import ranged_solver
from meanfield.jacobian.sparse_solver import Solve, SparseSystem

# Relative to the fastest rate. A larger shift is well clear of the total's eigenvalue, which is 0.
_CLEAR_SHIFT = 1e-6


class Linearised:
    """The Jacobian J at one state. Its solvers raise `RuntimeError` if it is singular."""

    def __init__(self, equation: Discretised, u: Floats, nudge: float = NUDGE) -> None:
        l, n = u.reshape(2, -1)
        if not l.mean() > 0:  # the differences are relative to the mean l
            u, nudge = np.append(np.full(l.size, NEGLIGIBLE * n.mean()), n), min(1e5 * nudge, 0.5)
        self._motion, self._response = equation.derivatives(u, nudge)
        self._averaging = equation.averaging
        self.size, self._shape, self._sensing = u.size, equation.shape[1:], equation.sensing

    def dense(self) -> Floats:
        if not self._sensing.is_smooth:
            return (self._motion + self._response @ self._averaging).toarray()
        matrix, by_cell = self._motion.toarray(), self._response.toarray()
        sensed = self._sensing(by_cell.reshape(-1, *self._sensing.shape))
        matrix[:, : self.size // 2] += sensed.reshape(self.size, -1)
        return matrix

    def settled(self, u: Floats, time: float) -> Floats:
        """One implicit Euler step of length `time` from u, with the sensed l held fixed."""
        return splu((sparse.eye_array(self.size) - time * self._motion).tocsc()).solve(u)

    def distance(self, other: "Linearised | None" = None) -> float:
        """A bound on the largest row sum of |J − other|, or of |J|."""
        parts = [self._motion, self._response]
        if other:
            parts = [self._motion - other._motion, self._response - other._response]
        return float(sum(abs(part).sum(axis=1) for part in parts).max())

    @cached_property
    def inverse(self) -> Solve:
        """A solver for J, restricted to changes that conserve the number of agents."""
        return self.at_fixed_total(0.0)

    def at_fixed_total(self, shift: complex) -> Solve:
        """A solver for J − shift, restricted to changes that conserve the number of agents."""
        # J conserves agents, so if the right-hand side sums to 0, the solution does too.
        if not self._sensing.is_smooth and abs(shift) > _CLEAR_SHIFT * self._fastest:
            plain = self.factor(shift)
            return lambda right: plain(right - right.mean(axis=0))
        # Near a shift of 0 one equation is redundant, and the fixed total replaces it.
        sums = np.ones((1, self.size))
        solve = self.factor(shift, sums, np.append(sums, [[0]], axis=1))
        return lambda right: solve(np.concatenate([right, np.zeros_like(right[:1])]))[:-1]

    def implicit_step(self, g: float) -> Solve:
        """An approximate solver for 1 − g J, as a preconditioner. Not for nonlocal sensing."""
        blocks = sparse.eye_array(self.size) - g * self._motion, -g * self._response
        return SparseSystem(*blocks, self._averaging, self._shape).solver(accuracy=1e-4)

    def factor(
        self, shift: complex = 0.0, columns: Floats | None = None, rows: Floats | None = None
    ) -> Solve:
        """A solver for the bordered matrix [[J − shift, columnsᵀ], [rows]].

        `rows` includes the corner block. The solver takes one right-hand side or, without a sensing
        range, one in each column.
        """
        if not self._sensing.is_smooth:
            system = self._unbordered if columns is None else self._sparse_system(columns, rows)
            return system.solver(shift)
        motion = self._motion - shift * sparse.eye_array(self.size)
        if columns is None or rows is None:
            columns = rows = np.empty((0, self.size))
        return ranged_solver(motion, self._response, self._sensing, columns, rows)

    @cached_property
    def _fastest(self) -> float:
        return self.distance()

    @cached_property
    def _unbordered(self) -> SparseSystem:
        return self._sparse_system(None, None)

    def _sparse_system(self, columns: Floats | None, rows: Floats | None) -> SparseSystem:
        blocks = self._motion, self._response, self._averaging
        return SparseSystem(*blocks, self._shape, columns, rows)
