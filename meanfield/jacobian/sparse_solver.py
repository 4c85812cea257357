"""Linear solves with the Jacobian under box or point sensing, by sparse LU factorisation."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from economy.arrays import Floats, Integers

Solve = Callable[[Floats], Floats]

_MOST_DENSE_SITES = 1200


def sparse_lu(matrix: Any, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """SuperLU with a low pivoting threshold, which keeps the ordering and so the sparsity."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), ordering, 1e-3, relax=1, panel_size=4, options=options)


class SparseSystem:
    """The matrix [[motion + response @ averaging, columnsᵀ], [rows]], on a grid of `shape`.

    `rows` includes the corner block. The averages are kept as further unknowns, so that the matrix
    stays sparse. It is assembled once, and can be factorised for any number of shifts.
    """

    def __init__(
        self,
        motion: Any,
        response: Any,
        averaging: Any,
        shape: tuple[int, ...],
        columns: Floats | None = None,
        rows: Floats | None = None,
    ) -> None:
        sites, size = averaging.shape
        # Dense rows are scaled down, so that they are pivoted on last and cause no fill.
        self._size, self._row_scale = size, 1e-6 / size
        blocks = [[motion, response], [averaging, -sparse.eye_array(sites)]]
        if columns is not None and rows is not None:
            blocks[0].append(sparse.coo_array(columns.T))
            blocks[1].append(None)
            left, corner = map(sparse.coo_array, np.split(self._row_scale * rows, [size], axis=1))
            blocks.append([left, None, corner])
        matrix = sparse.block_array(blocks, format="coo")
        places, self._ordering = np.arange(matrix.shape[0]), "MMD_AT_PLUS_A"
        if (best := _elimination_order(shape, sites)) is not None:
            places[best], self._ordering = np.arange(size), "NATURAL"
        entries = matrix.data, (places[matrix.row], places[matrix.col])
        self._matrix = sparse.csc_array(entries, shape=matrix.shape)
        self._places = np.delete(places, np.s_[size : size + sites])

    def solver(self, shift: complex = 0.0, accuracy: float = 1e-11) -> Solve:
        """A solver, with `shift` subtracted from the diagonal of `motion`.

        Raises `RuntimeError` if the matrix is singular.
        """
        size, places, matrix = self._size, self._places, self._matrix
        if shift:
            diagonal = np.where(np.arange(matrix.shape[0]) < size, shift, 0)
            matrix = matrix - sparse.diags_array(diagonal, format="csc")
        factors = sparse_lu(matrix, self._ordering)
        # With so little pivoting, one step of iterative refinement may be needed.
        known = np.sin(np.arange(matrix.shape[0]) ** 2.0)
        needs_refinement = not abs(factors.solve(matrix @ known) - known).max() < accuracy

        def solve(right: Floats) -> Floats:
            padded = np.zeros((matrix.shape[0], *right.shape[1:]), matrix.dtype)
            padded[places[:size]] = right[:size]
            padded[places[size:]] = self._row_scale * right[size:]
            x = factors.solve(padded)
            if needs_refinement:
                x += factors.solve(padded - matrix @ x)
            return x[places]

        return solve


@lru_cache(maxsize=4)
def _elimination_order(shape: tuple[int, ...], sites: int) -> Integers | None:
    """l, and then n in the best order for diffusion alone, or None to leave it to SuperLU.

    With the few sites of a torus last, the factors take a seventh of the time.
    """
    cells = np.arange(shape[0] * shape[1]).reshape(shape)
    if min(shape) == 1 or sites > min(_MOST_DENSE_SITES, cells.size / 4):
        return None
    beside = np.concatenate([np.roll(cells, 1, axis) for axis in (0, 1)], axis=None)
    links = sparse.csc_array((np.ones(beside.size), (np.tile(cells.ravel(), 2), beside)))
    pattern = links + links.T + 9 * sparse.eye_array(cells.size)
    # Only the order is wanted, and an incomplete factorisation finds the same far sooner.
    factors = spilu(pattern.tocsc(), drop_tol=1, fill_factor=1, permc_spec="MMD_AT_PLUS_A")
    return np.append(cells, cells.size + np.argsort(factors.perm_c))
