"""Growth rates of small waves on a uniform state, at q = 0. docs/theory.md has the relations."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from economy.arrays import Floats
from economy.balance import Local

Rates = NDArray[np.complex128]

_ALIASES = 60  # on each side, along each axis
_EXACT, _LUMPED = 9, 20  # aliases kept as they are, and nodes that stand for the rest


def point_rates(state: Local, D: float, wavevectors: Floats) -> Rates:
    """The leading rate for each row of `wavevectors`, under point sensing."""
    squares = (wavevectors**2).sum(axis=1, keepdims=True)
    return _leading(state, D, squares, np.ones_like(squares), squares)


def box_rates(state: Local, D: float, wavevectors: Floats, box_size: float) -> Rates:
    """The same under box sensing, in the limit of fine cells."""
    terms = np.array([_aliases(tuple(wavevector * box_size)) for wavevector in wavevectors])
    squares, weights, pulls = terms.swapaxes(0, 1)
    return _leading(state, D, squares / box_size**2, weights, pulls / box_size**2)


def _leading(state: Local, D: float, squares: Floats, weights: Floats, pulls: Floats) -> Rates:
    """The rightmost eigenvalue of waves (l_j, n_j) that all sense L = Σ l_j, by row.

    l_j' = k+ n_j − k− l_j + k− feedback weights_j L
    n_j' = −l_j' − D squares_j n_j + n potential' pulls_j L
    """
    count, size = squares.shape
    identity = np.eye(size)
    matrix = np.empty((count, 2 * size, 2 * size))
    matrix[:, :size, :size] = state.firing * (state.feedback * weights[..., None] - identity)
    matrix[:, :size, size:] = state.hiring * identity
    matrix[:, size:] = -matrix[:, :size]
    matrix[:, size:, :size] += state.pull / state.odds * pulls[..., None]
    matrix[:, size:, size:] -= D * squares[..., None] * identity
    rates = np.linalg.eigvals(matrix)
    leading = rates[np.arange(count), rates.real.argmax(axis=1)]
    return leading.real + 1j * np.abs(leading.imag)


@lru_cache(maxsize=4096)
def _aliases(wavevector: tuple[float, ...]) -> Floats:
    """Squares, weights and pulls of the waves K + 2π m that unit boxes cannot tell from K."""
    K = (np.array(wavevector) + np.pi) % (2 * np.pi) - np.pi
    shifts = 2 * np.pi * np.arange(-_ALIASES, _ALIASES + 1)
    aliases = np.stack(np.meshgrid(*(k + shifts for k in K))).reshape(K.size, -1)
    squares = (aliases**2).sum(axis=0)
    weights = np.prod(np.sinc(aliases / (2 * np.pi)) ** 2, axis=0)
    loads = np.stack([weights, weights * (np.sin(K) @ aliases)])
    near, far = np.split(np.argsort(squares, kind="stable"), [_EXACT])

    # A far alias acts as 1/square, so it is shared between two nodes linearly in that.
    nodes = np.geomspace(squares[far[0]], squares[far[-1]], _LUMPED)
    position = np.interp(-1 / squares[far], -1 / nodes, np.arange(_LUMPED))
    lumped = loads[:, far] @ np.maximum(0, 1 - np.abs(position[:, None] - np.arange(_LUMPED)))
    # The full sums are known, and what the listed aliases leave of them lies further out still.
    lumped[:, -1] += np.array([1, np.sin(K) @ np.sin(K)]) - loads.sum(axis=1)
    return np.vstack([np.append(squares[near], nodes), np.hstack([loads[:, near], lumped])])
