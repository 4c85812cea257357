"""The log of hirings and firings in a result, by replica and event.

Each tracked particle's first entry is its state at t = 0. Shorter logs are padded at their ends,
with the particle −1. `tracked_until` is the time up to which a replica's log is complete.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from economy.arrays import Floats
from economy.scenario import Space

EVENT = "event"


class EventLog(NamedTuple):
    """One replica's events. Those of one particle are in order of time."""

    time: Floats
    particle: NDArray[np.int32]
    is_employed: NDArray[np.int32]  # afterwards
    places: Floats  # by axis and event, unwrapped
    until: float


def event_variables(logs: Sequence[EventLog], space: Space) -> dict[str, xr.Variable]:
    longest = max(log.time.size for log in logs)

    def padded(rows: list[np.ndarray], padding: float, dtype: type) -> xr.Variable:
        values: np.ndarray = np.full((len(rows), longest), padding, dtype)
        for place, row in enumerate(rows):
            values[place, : row.size] = row
        return xr.Variable(("replica", EVENT), values)

    return {
        "event_time": padded([log.time for log in logs], np.nan, float),
        "event_particle": padded([log.particle for log in logs], -1, np.int32),
        "event_employed": padded([log.is_employed for log in logs], 0, np.int8),
        **{
            f"event_{axis}": padded([log.places[number] for log in logs], np.nan, float)
            for number, axis in enumerate(space.axes)
        },
        "tracked_until": xr.Variable("replica", [float(log.until) for log in logs]),
    }


def empty_log(space: Space) -> EventLog:
    nothing = np.empty(0, np.int32)
    return EventLog(np.empty(0), nothing, nothing, np.empty((len(space.axes), 0)), 0.0)


def event_log(replica: xr.Dataset, space: Space) -> EventLog:
    """The inverse of `event_variables`, for a result with one replica selected."""
    events = replica.isel({EVENT: replica.event_particle.to_numpy() >= 0})
    return EventLog(
        events.event_time.to_numpy(),
        events.event_particle.to_numpy(),
        events.event_employed.to_numpy(),
        np.stack([events[f"event_{axis}"] for axis in space.axes]),
        float(replica.tracked_until),
    )
