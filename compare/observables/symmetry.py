"""Comparing patterns, whatever their place and direction on the ring or torus."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.optimize import minimize

from economy.arrays import Floats

_NEGLIGIBLE = 1e-9  # a field that is a smaller part of them all is measured against this part


def separation(first: Floats, second: Floats, slides: bool = False) -> float:
    """The least relative L2 distance under shifts, reflections and rotations.

    Both are fields, stacked, such as l and n. Each field is measured against its own size, so a
    large n cannot hide a change in l. With `slides` they are smooth, and may be shifted by parts of
    a site.
    """
    first, second = _scaled(first, second)
    axes = tuple(range(1, first.ndim))
    waves, least = np.fft.fftn(first, axes=axes), np.inf
    for image in _images(second):
        overlap = np.fft.ifftn((waves * np.fft.fftn(image, axes=axes).conj()).sum(axis=0)).real
        shift = np.unravel_index(overlap.argmax(), overlap.shape)
        moved = np.roll(image, shift, axes)
        least = min(least, _slid(first, moved) if slides else float(np.linalg.norm(first - moved)))
    return least / len(first) ** 0.5


def are_alike(first: Floats, second: Floats, tolerance: float, slides: bool = False) -> bool:
    """Whether the `separation` is within the tolerance."""
    if slides:
        return separation(first, second, slides) <= tolerance
    # Sorting gives a bound that is quick, and rules most out.
    ranked = [np.sort(fields.reshape(len(fields), -1)) for fields in _scaled(first, second)]
    is_possible = np.linalg.norm(ranked[0] - ranked[1]) <= tolerance * len(first) ** 0.5
    return bool(is_possible) and separation(first, second) <= tolerance


def _scaled(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """Both, with each field divided by its norm in the first."""
    norms = np.sqrt((first**2).sum(axis=tuple(range(1, first.ndim)), keepdims=True))
    norms = np.maximum(norms, _NEGLIGIBLE * norms.sum())
    return first / norms, second / norms


def _slid(first: Floats, second: Floats) -> float:
    """Their least distance, under a shift of about a site or less."""
    axes = tuple(range(1, first.ndim))
    a, b = (np.fft.fftn(fields, axes=axes, norm="ortho") for fields in (first, second))
    phases = np.stack(np.meshgrid(*map(np.fft.fftfreq, first.shape[1:]), indexing="ij"), axis=-1)
    size = float(np.linalg.norm(first))

    def square(shift: Floats) -> float:
        return float(np.linalg.norm(a - b * np.exp(2j * np.pi * phases @ shift)) / size) ** 2

    return size * float(minimize(square, np.zeros(len(axes)), tol=1e-9).fun) ** 0.5


def _images(fields: Floats) -> Iterator[Floats]:
    is_square = fields.ndim == 3 and fields.shape[1] == fields.shape[2]
    for turned in (fields, fields.swapaxes(1, 2)) if is_square else (fields,):
        for ways in itertools.product((1, -1), repeat=fields.ndim - 1):
            yield turned[:, *(slice(None, None, way) for way in ways)]
