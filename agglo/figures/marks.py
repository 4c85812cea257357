"""Marking the times and the region of a scenario's changes on a figure."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from agglo.figures.style import ink
from economy.storage.labels import Labelled

OUTLINE_CAPTION = "Dashed: the changed region"
Segment = list[tuple[float, float]]
# White on black, so that it shows on every colour of a map.
_OUTLINE: dict[str, Any] = {"colors": "white", "lw": 1.2, "linestyles": "--", "zorder": 4}
_OUTLINE["path_effects"] = [withStroke(linewidth=2.6, foreground="black")]


class Marks(NamedTuple):
    """The times of the changes, and for each the boxes that have changed by then."""

    times: tuple[float, ...] = ()
    regions: tuple[np.ndarray, ...] = ()

    @property
    def has_outline(self) -> bool:
        return any(region.any() and not region.all() for region in self.regions)


def mark_times(axes: Axes, times: Iterable[float]) -> None:
    for number, t in enumerate(sorted(set(times))):
        axes.axvline(t, color=ink(), ls=":", lw=1, label=None if number else "time of a change")


def held_until(values: Labelled, times: Iterable[float], jumps: bool) -> Labelled:
    """Hold each earlier frame until a change, so that no curve seems to anticipate it.

    If the quantity never `jumps`, a frame at the very time of the change already does that.
    """
    saved = values.time.to_numpy()
    held = [t for t in times if saved[0] < t <= saved[-1] and (jumps or t not in saved)]
    return values.reindex(time=np.union1d(saved, np.nextafter(held, 0)), method="ffill")


def outline(axes: Axes, marks: Marks, lengths: list[float]) -> Callable[[float], None]:
    """Returns the function that outlines the changed region at a time, on a map or a ring."""
    if not marks.has_outline:
        return lambda _t: None
    lines = LineCollection([], clip_on=False, **_OUTLINE)
    if len(lengths) == 1:
        lines.set_transform(axes.get_xaxis_transform())
    axes.add_collection(lines, autolim=False)

    def show(t: float) -> None:
        reached = int(np.searchsorted(marks.times, t, "right"))
        lines.set_segments(_edges(marks.regions[reached - 1], lengths) if reached else [])

    return show


def mark_space_time(axes: Axes, marks: Marks, length: float, span: tuple[float, float]) -> None:
    """On a diagram with x across and time upwards."""
    segments = []
    for t, end, region in zip(marks.times, [*marks.times[1:], np.inf], marks.regions, strict=False):
        low, high = max(t, span[0]), min(end, span[1])
        if low <= high:
            segments += [[(x, low), (x, high)] for (x, _), _ in _edges(region, [length])]
        if span[0] < t <= span[1]:
            ends = np.flatnonzero(np.diff(np.pad(region, 1))).reshape(-1, 2) * length / region.size
            segments += [[(left, t), (right, t)] for left, right in ends]
    if segments:
        axes.add_collection(LineCollection(segments, **_OUTLINE), autolim=False)


def _edges(region: np.ndarray, lengths: list[float]) -> list[Segment]:
    """The edges between the region and the rest. On a ring they run from height 0 to 1."""
    boxes, size = region.reshape(len(region), -1), lengths[0] / len(region)
    sizes, segments = (size, size if region.ndim == 2 else 1.0), []
    for axis in range(region.ndim):
        by_line = np.diff(np.pad(np.moveaxis(boxes, axis, 0), ((1, 1), (0, 0)), "wrap"), axis=0)
        for line, is_edge in enumerate(by_line):
            for run in np.flatnonzero(np.diff(np.pad(is_edge, 1))).reshape(-1, 2):
                ends = [(line * sizes[axis], end * sizes[1 - axis]) for end in run]
                segments.append([(b, a) if axis else (a, b) for a, b in ends])
    return segments
