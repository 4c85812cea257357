"""Solving with the Jacobian itself, for states that uniform coefficients do not describe."""

import itertools
from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spilu, splu

from economy.arrays import Floats, Integers
from meanfield.fluxes.jacobian import Probed
from meanfield.fluxes.right_hand_side import System
from meanfield.steppers.substitution import Substitution

Solve = Callable[[Floats], Floats]

_MOST_DENSE_SITES = 1200
_STALE_STEP = 2.0  # the factor by which g may differ from that of the factors


class SparseSmoother:
    """The preconditioner for states with empty cells. It errs in proportion to what each holds.

    Its factors are those of an `anchor`, a state and a g, and serve for many steps.
    """

    precision, is_close = np.float64, True

    def __init__(self, system: System, shape: tuple[int, ...]) -> None:
        self._equation = Probed(system, shape)
        self.anchor: tuple[Floats, float] | None = None
        self._solve: Solve | None = None
        self.renewals = 0

    def adapt(self, state: Floats, g: float) -> bool:
        if self.anchor is None or not 1 / _STALE_STEP < g / self.anchor[1] < _STALE_STEP:
            self.anchor, self._solve = (state.ravel().copy(), g), None
            self.renewals += 1
        if self._solve is None:
            (u, g), equation = self.anchor, self._equation
            motion, response = equation.jacobian(u)
            blocks = sparse.eye_array(u.size) - g * motion, -g * response, equation.averaging
            try:
                self._solve = factored(*blocks, equation.shape[1:], accuracy=1e-4, few=0)
            except RuntimeError:  # singular
                self.anchor = None
        return self._solve is not None

    def __call__(self, residual: Floats, g: float) -> Floats:
        assert self._solve is not None
        return self._solve(np.stack([residual[0], residual[1] - residual[0]]).ravel())


def factored(
    motion: Any,
    response: Any,
    averaging: Any,
    shape: tuple[int, ...],
    columns: Floats | None = None,
    rows: Floats | None = None,
    accuracy: float = 1e-11,
    few: int = 30,
) -> Solve:
    """A solver for [[motion + response @ averaging, columnsᵀ], [rows, 0]], on a grid of `shape`.

    `rows` may span the corner. Raises `RuntimeError` if the matrix is singular.
    After a `few` solves it prepares for many, which changes the last bits of its answers.
    """
    sites, size = averaging.shape
    blocks = [
        [motion, response],
        [averaging, -sparse.eye_array(sites)],
    ]
    # Dense rows are scaled down, so that they are pivoted on last and cause no fill.
    faint = 1e-6 / size
    if columns is not None and rows is not None:
        blocks[0].append(sparse.csr_array(columns.T))
        blocks[1].append(None)
        blocks.append(
            [
                sparse.csr_array(faint * rows[:, :size]),
                None,
                sparse.csr_array(faint * rows[:, size:]),
            ]
        )
    matrix = sparse.block_array(blocks, format="csr")
    order, ordering = np.arange(matrix.shape[0]), "MMD_AT_PLUS_A"
    if (best := _elimination_order(shape, sites)) is not None:
        order[:size], ordering = best, "NATURAL"
        matrix = matrix[order][:, order]
    factors = splu(
        matrix.tocsc(), ordering, 1e-3, relax=1, panel_size=4, options={"SymmetricMode": True}
    )
    places = np.delete(np.argsort(order), np.s_[size : size + sites])
    # The pivoting is lax, so a second pass may have to make up for it.
    known = np.sin(np.arange(order.size) ** 2.0)
    is_rough = not abs(factors.solve(matrix @ known) - known).max() < accuracy

    calls, quick = itertools.count(), cache(partial(Substitution, factors))

    def solve(right: Floats) -> Floats:
        is_quick = next(calls) >= few and right.ndim == 1 and matrix.dtype == float
        solver = quick() if is_quick else factors
        padded = np.zeros((order.size, *right.shape[1:]), matrix.dtype)
        padded[places[:size]], padded[places[size:]] = right[:size], faint * right[size:]
        x = solver.solve(padded)
        if is_rough:
            x += solver.solve(padded - matrix @ x)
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
