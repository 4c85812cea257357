"""Small waves on a uniform state at q = 0: their growth, and the size that noise keeps them at.

docs/methods/theory.md and docs/methods/noise.md have the relations.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_continuous_lyapunov

from economy.arrays import Floats
from economy.model.balance import Local

Rates = NDArray[np.complex128]

_ALIASES = 60  # on each side, along each axis
_EXACT, _LUMPED = 9, 20  # aliases kept as they are, and nodes that stand for the rest


def point_rates(state: Local, D: float, wavevectors: Floats) -> Rates:
    """The leading rate for each row of `wavevectors`, under point sensing."""
    squares = (wavevectors**2).sum(axis=1, keepdims=True)
    return _leading(state, D, squares, np.ones_like(squares), squares)


def box_rates(state: Local, D: float, wavevectors: Floats, box_size: float) -> Rates:
    """The same under box sensing, in the limit of fine cells."""
    return _leading(state, D, *_box_terms(wavevectors, box_size))


def box_covariances(state: Local, D: float, wavevectors: Floats, box_size: float) -> Floats:
    """The structure factors of l and n for each row of `wavevectors`, at scale 1.

    With A the matrix of the waves and Q the covariance of their noise, A C + C Aᵀ + Q = 0.
    The state must be stable.
    """
    events = 2 * state.firing * state.l  # hirings and firings, which turn n into l and back
    found = np.empty((len(wavevectors), 2))
    for row, wavevector in enumerate(wavevectors):
        if not wavevector.any():  # the number of agents is fixed, so only the share can change
            found[row] = events / (2 * state.hiring * state.density_slope)
            continue
        terms = _box_terms(wavevector[None], box_size)
        squares, weights = terms[0][0], terms[1][0]
        noise = np.kron([[1, -1], [-1, 1]], np.diag(events * weights))
        noise += np.kron([[0, 0], [0, 1]], np.diag(2 * D * state.n * squares * weights))
        covariance = solve_continuous_lyapunov(_matrix(state, D, *terms)[0], -noise)
        found[row] = covariance.reshape(2, weights.size, 2, -1).sum(axis=(1, 3)).diagonal()
    return found


def _box_terms(wavevectors: Floats, box_size: float) -> tuple[Floats, Floats, Floats]:
    terms = np.array([_aliases(tuple(wavevector * box_size)) for wavevector in wavevectors])
    squares, weights, pulls = terms.swapaxes(0, 1)
    return squares / box_size**2, weights, pulls / box_size**2


def _leading(state: Local, D: float, squares: Floats, weights: Floats, pulls: Floats) -> Rates:
    rates = np.linalg.eigvals(_matrix(state, D, squares, weights, pulls))
    leading = rates[np.arange(len(rates)), rates.real.argmax(axis=1)]
    return leading.real + 1j * np.abs(leading.imag)


def _matrix(state: Local, D: float, squares: Floats, weights: Floats, pulls: Floats) -> Floats:
    """The linear equations of waves (l_j, n_j) that all sense L = Σ l_j, by row.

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
    return matrix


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
