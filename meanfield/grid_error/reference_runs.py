"""Reference runs: the same scenario on another grid, for comparing box averages."""

import math
from typing import Any

import numpy as np

from economy import NumericalError
from economy.arrays import Floats, average, plane
from economy.storage.checkpoints import State, attributes, restore_attributes, take
from meanfield.equations.base import GridEquation

_MOST_STEPS, _MOST_WORK = 64, 100_000_000  # in one call
_NEGLIGIBLE_CHANGE = 5e-4  # relative, in the box averages
_STATE = ("t", "work", "_values", "_dt", "_speed")  # keys of checkpoints, as is "beside"


class ReferenceRun:
    """A run on another grid. It steps only on request, so it may lag far behind the main run."""

    def __init__(self, equation: GridEquation, start: Any, cells: int, tolerance: float) -> None:
        self.t = self.work = 0.0
        self._cells, self._shape = cells, start.data.shape
        self._values = np.array(start.data).reshape(2, *plane(start.grid.shape))
        self._advance = equation.make_advance(start, tolerance)
        self._dt = self._speed = math.inf
        self.boxes = self._averages()
        self.beside = self.boxes  # the main run's box averages at the last comparison

    def is_steady_at(self, boxes: Floats) -> bool:
        """Whether this run is steady, and the main run either matches it or is steady too."""
        moved = min(distance(self.boxes, boxes), distance(self.beside, boxes))
        return self._speed * self.t < _NEGLIGIBLE_CHANGE and moved < _NEGLIGIBLE_CHANGE

    def step_towards(self, t_stop: float) -> float:
        """Take a few steps, and return their work. Raises `NumericalError` if it cannot."""
        t, boxes, cells = self.t, self.boxes, self._values[0].size
        most_steps = min(_MOST_STEPS, 1 + _MOST_WORK // (50 * cells))
        self.t, self._dt, _, finite = self._advance(self._values, t, t_stop, self._dt, most_steps)
        if not finite:
            raise NumericalError("A rate is not finite.")
        work, self.boxes = self._advance.work, self._averages()
        self.work += work
        self._speed = distance(boxes, self.boxes) / (self.t - t) if self.t > t else math.inf
        return work

    def state(self) -> State:
        return attributes(self, (*_STATE, "beside")) | self._advance.state()

    def restore(self, state: State) -> None:
        restore_attributes(self, _STATE, state)
        self._advance.restore(state)
        self.boxes = self._averages()
        self.beside = take(state, "beside", self.boxes) if "beside" in state else self.boxes

    def _averages(self) -> Floats:
        return average(self._values.reshape(self._shape), self._cells, len(self._shape) - 1)


def distance(boxes: Floats, reference: Floats) -> float:
    """The relative L2 distance in l or in n, whichever is larger."""
    squares = ((boxes - reference) ** 2).reshape(2, -1).sum(axis=1)
    sizes = (reference**2).reshape(2, -1).sum(axis=1)
    # A field below a millionth of the other is measured against that millionth, since the stepper
    # does not control it any better.
    return math.sqrt((squares / (sizes + 1e-12 * sizes.sum() + 1e-300)).max())


def regridded(values: Floats, own: int, cells: int) -> Floats:
    """Remap l and n conservatively from `own` cells per box to `cells` per box."""
    for axis in range(1, values.ndim):
        by_box = np.moveaxis(values, axis, -1)
        by_box = by_box.reshape(*by_box.shape[:-1], -1, own)
        # Pieces that lie in one cell of either grid, in units of a box / (own · cells).
        edges = np.union1d(np.arange(own + 1) * cells, np.arange(cells + 1) * own)
        pieces = by_box[..., edges[:-1] // cells] * (np.diff(edges) / own)
        by_box = np.add.reduceat(pieces, np.flatnonzero(edges[:-1] % own == 0), axis=-1)
        values = np.moveaxis(by_box.reshape(*by_box.shape[:-2], -1), -1, axis)
    return values
