"""Fields and dots as the bytes that `views.js` paints, for the report and the lab alike."""

import math
from typing import Any

import matplotlib
import numpy as np

from agglo.figures.charts import DOT_COLOURS, INKS
from economy.arrays import Floats

_MOST_PIXELS, _LONGEST_SIDE = 200 * 200, 1000
_SLIMMEST = 8
_PLACES = 2048  # for a dot, along each side


def coarsened(cells: Floats) -> Floats:
    """l and n, stacked, averaged over blocks of cells if there are more than a panel can show."""
    shape = cells.shape[1:]
    least = math.ceil(max(math.sqrt(math.prod(shape) / _MOST_PIXELS), max(shape) / _LONGEST_SIDE))
    even = (k for k in range(least, 2 * least) if not any(size % k for size in shape))
    side = next(even, least)
    for axis, size in enumerate(shape if side > 1 else (), start=1):
        edges = np.linspace(0, size, max(size // side, 1) + 1).round().astype(int)
        widths = np.diff(edges).reshape(-1, *[1] * (len(shape) - axis))
        cells = np.add.reduceat(cells, edges[:-1], axis) / widths
    return cells


def shades(values: Floats, top: float | Floats) -> bytes:
    return np.rint(255 * np.clip(values / top, 0, 1)).astype(np.uint8).tobytes()


def packed_dots(dots: Floats, lengths: list[float]) -> bytes:
    """Two 16-bit words each: 2 x + the state, and y."""
    x, y, state = dots
    across, up = (
        np.minimum(_PLACES * along / length, _PLACES - 1).astype(int)
        for along, length in zip((x, y), [*lengths, 1.0], strict=False)
    )
    return np.stack([2 * across + state, up], axis=1).astype("<u2").tobytes()


def palette(name: str) -> list[list[int]]:
    return matplotlib.colormaps[name](np.arange(256), bytes=True)[:, :3].tolist()


def look(lengths: list[float]) -> dict[str, Any]:
    """What the script needs besides. A panel has the shape of the space, within reason."""
    true = lengths[0] / lengths[-1]
    aspect = float(np.clip(true, 1 / _SLIMMEST, _SLIMMEST))
    extent = f"The space is {' × '.join(f'{length:g}' for length in lengths)}"
    extent += "." if aspect == true else ", and is not drawn to scale."
    if len(lengths) == 1:
        aspect, extent = 1.3, f"A ring of length {lengths[0]:g} runs across; height means nothing."
    return {
        "aspect": aspect,
        "extent": extent,
        "inks": {name: palette(ink) for name, ink in INKS.items()},
        "dotColours": DOT_COLOURS,
        "places": _PLACES,
    }
