"""A start that is handed over, and not made from the scenario's keys."""

import math
from typing import NamedTuple

import numpy as np

from economy.arrays import Floats, average, spread
from economy.errors import InputError


class StartState(NamedTuple):
    """l and n, stacked: by box, and by cell if they are known so finely."""

    boxes: Floats
    cells: Floats | None = None

    def on_grid(self, cells_per_box: int) -> Floats:
        """By cell. Those of another grid are averaged over the blocks that the two share."""
        axes = self.boxes.ndim - 1
        own = 1 if self.cells is None else self.cells.shape[1] // self.boxes.shape[1]
        shared = math.gcd(own, cells_per_box)
        if self.cells is None or shared == 1:
            return spread(self.boxes, cells_per_box, axes)
        return spread(average(self.cells, own // shared, axes), cells_per_box // shared, axes)

    def checked(self) -> "StartState":
        values = self.boxes if self.cells is None else self.cells
        if not (np.isfinite(values).all() and values.min() >= 0):
            raise InputError("The start's densities must be finite and at least 0.")
        if not values.any():
            raise InputError("Every density of the start is 0, so there are no agents.")
        return self
