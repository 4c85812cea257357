"""Sparse linear algebra about a state of the mean field: Newton steps and eigenvalues."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs, splu

from compare.theory.dispersion import Rates
from economy import NumericalError
from economy.arrays import Floats
from meanfield.equations.jacobian import Discretised

Solve = Callable[[Floats], Floats]

_DENSE_BELOW = 500  # unknowns


class Linearised:
    """The Jacobian J at one state."""

    def __init__(self, equation: Discretised, u: Floats) -> None:
        self._motion, self._response = equation.jacobian(u)
        self._averaging = equation.averaging
        self._size = u.size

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

    def leading_eigenvalues(self, count: int) -> Rates:
        """The rightmost eigenvalues, for changes that keep the number of agents."""
        rates = (
            self._all_eigenvalues() if self._size < _DENSE_BELOW else self._outer_eigenvalues(count)
        )
        return np.sort_complex(rates)[::-1][:count]

    def _all_eigenvalues(self) -> Rates:
        matrix = (self._motion + self._response @ self._averaging).toarray()
        # In the basis e_i − e_last of vectors that sum to 0.
        return np.linalg.eigvals(matrix[:-1, :-1] - matrix[:-1, -1:]).astype(complex)

    def _outer_eigenvalues(self, count: int) -> Rates:
        """By the Cayley transform, which takes just the growing modes outside the unit circle."""
        losses = -self._motion.diagonal()
        reaction, stiffest = float(np.median(losses[: self._size // 2])), float(losses.max())
        # Modes that decay far faster than the shift also come near the circle, and can crowd out
        # the slow ones. Then the shift is raised.
        for shift in np.sqrt(reaction * stiffest) * np.array([1, 4, 16]):
            found = self._outermost(shift, count + 6)
            if (slow := found[found.real > -shift]).size >= count:
                return slow
        raise _unconverged()

    def _outermost(self, shift: float, count: int) -> Rates:
        solve = self.factor(shift)

        def transform(v: Floats) -> Floats:
            v = v - v.mean()
            return v + 2 * shift * solve(v)

        operator = LinearOperator((self._size, self._size), transform, dtype=float)
        start = np.random.default_rng(0).standard_normal(self._size)
        try:
            found = eigs(
                operator,
                count,
                v0=start,
                ncv=count + 50,
                tol=1e-8,
                maxiter=60,
                return_eigenvectors=False,
            )
        except ArpackNoConvergence:
            raise _unconverged() from None
        return shift * (found + 1) / (found - 1)


def _unconverged() -> NumericalError:
    return NumericalError(
        "The leading eigenvalues did not converge. Try fewer meanfield.cells_per_box."
    )
