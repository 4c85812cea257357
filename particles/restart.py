"""Resuming a saved run that has no checkpoint and cannot be repeated."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from economy import InputError
from economy.arrays import Floats
from economy.storage.positions import as_positions
from particles.ensemble import Ensemble, counted


class Restart(Ensemble):
    """Replays the saved frames unchanged. Each replica then continues from its last counts."""

    def follow(self, earlier: xr.Dataset) -> None:
        self._earlier, self._target_time = earlier, 0.0
        last = earlier.isel(time=-1)
        if self._kept != earlier.sizes.get("particle", 0):
            raise InputError("The result cannot be resumed: some of its positions are missing.")
        if self.scenario.particles.tracked:
            raise InputError(
                "The result cannot be resumed: it has no checkpoint, and its tracked particles "
                "cannot be found again by repeating the run."
            )
        self._replicas = []
        for number in self._numbers:
            counts = counted(self.scenario, np.stack([last.l[number], last.n[number]]))
            if counts.sum() != self._particles:
                raise InputError(
                    "The result cannot be resumed: its first and last frames hold different "
                    "numbers of particles."
                )
            replica = self._begin(counts, number)
            replica.t = float(last.time)
            replica.steps = round(replica.t / (earlier.attrs.get("mean_dt") or np.inf))
            self._replicas.append(replica)

    def advance(self, t_stop: float) -> Iterator[float]:
        self._target_time = t_stop
        yield from super().advance(t_stop)

    def frame(self) -> Floats:
        if self._target_time not in self._earlier.indexes["time"]:
            return super().frame()
        saved = self._earlier.sel(time=self._target_time)
        parts = [
            saved.l,
            saved.n,
            *([as_positions(saved, self.scenario.space)] if self._kept else []),
        ]
        return np.hstack([np.reshape(np.asarray(part), (len(self._numbers), -1)) for part in parts])
