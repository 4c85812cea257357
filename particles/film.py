"""A bounded sample of one replica's positions, for pictures. It is no part of the result."""

import numpy as np
import xarray as xr

from economy import Scenario
from economy.arrays import spread_evenly
from economy.storage.positions import as_variables
from particles.replica import Replica

MOST_DOTS, MOST_FRAMES = 5000, 101


class Film:
    def __init__(self, scenario: Scenario) -> None:
        self._space, run = scenario.space, scenario.run
        self._wanted = {run.time_of(frame) for frame in spread_evenly(run.frames, MOST_FRAMES)}
        self._taken: dict[float, np.ndarray] = {}

    def look_at(self, replica: Replica, t: float) -> None:
        if t in self._wanted:
            self._taken[t] = replica.dots(MOST_DOTS)

    def dataset(self) -> xr.Dataset:
        dots = np.stack(list(self._taken.values()))
        return xr.Dataset(as_variables(dots, self._space), {"time": list(self._taken)})
