"""The unemployment spells of tracked particles."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from economy import InputError, scenario_of
from economy.errors import warn
from economy.storage.events import EventLog, event_log
from economy.storage.labels import in_order


def spells(result: xr.Dataset) -> pd.DataFrame:
    """List the unemployment spells of the tracked particles, with their durations and distances.

    A spell lasts from a firing to the next hiring. A particle that begins unemployed has a first
    spell with `start` 0. A spell that is still open at the end is right-censored. Long spells are
    the most likely to be open, so the mean of the completed ones is too short. Take the spells that
    start well before the end, or divide the sum of all durations by the number completed.

    Parameters
    ----------
    result
        A particle result with `particles.tracked` above 0. Replicas may be selected. If its times
        are cut, the spells are those that start within them, censored at the last.

    Returns
    -------
    pandas.DataFrame
        A row for each spell: `replica`; `particle`, its number within the replica; `start`;
        `duration`; `distance`, the straight line from firing to hiring, not wrapped at the periodic
        boundaries; `completed`; and `x` and any `y`, where it began. The distance of an open spell
        is NaN.

    Raises
    ------
    InputError
        If the result has no log of hirings and firings.

    Examples
    --------
    With a constant hiring rate of 2, the mean duration is 1/2.

    >>> import agglo
    >>> keys = {"economy.hiring": 2, "particles.tracked": "all", "run.t_end": 200}
    >>> table = agglo.spells(agglo.simulate(agglo.load("paper", keys)))
    >>> print(f"{table.duration.sum() / table.completed.sum():.1f}")
    0.5
    """
    scenario = scenario_of(result)
    if "event_particle" not in result or "time" not in result.coords:
        raise InputError(
            "The result has no log of hirings and firings. Simulate the particles with "
            'particles.tracked set to a number, or to "all".'
        )
    if "replica" not in result.coords:
        raise InputError("The replicas were dropped or averaged over, so the log cannot be read.")
    space, window = scenario.space, (float(result.time.min()), float(result.time.max()))
    names = [name for name in result if str(name).startswith(("event_", "tracked_"))]
    logs = result[names] if "replica" in result.dims else result[names].expand_dims("replica")
    logs, tables = in_order(logs), []
    for place, replica in enumerate(logs.replica.to_numpy()):
        columns, origins = _spells_in(event_log(logs.isel(replica=place), space), *window)
        places = dict(zip(space.axes, origins % np.array(space.lengths)[:, None], strict=True))
        tables.append(pd.DataFrame({"replica": replica, **columns, **places}))
    table = pd.concat(tables, ignore_index=True)
    if 1 in space.boxes and not scenario.economy.sensing_range:
        table["distance"] = np.nan
        warn(
            "The distances are NaN, because particles are not moved along an axis that has only "
            "one box. Use two or more boxes along each axis.",
            "model.no-distance",
        )
    if (until := float(logs.tracked_until.min())) < window[1]:
        warn(
            f"The log was full at t = {until:.6g}, so later spells are missing.",
            "run.log-full",
            t=until,
        )
    table.attrs["study"] = "spells"
    return table


def survival(table: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The Kaplan-Meier estimate of the share of spells that outlast each of up to 500 durations."""
    ordered = table.sort_values(["duration", "completed"], ascending=[True, False])
    shares = np.cumprod(1 - ordered.completed.to_numpy() / np.arange(len(table), 0, -1))
    durations, shares = np.append(0, ordered.duration), np.append(1, shares)
    shown = np.linspace(0, durations[-1], 500)
    return shown, shares[np.searchsorted(durations, shown, "right") - 1]


def _spells_in(log: EventLog, first: float, last: float) -> tuple[dict[str, Any], np.ndarray]:
    """The columns for one replica, and the positions at which its spells begin."""
    end = min(last, log.until)
    order = np.argsort(log.particle, kind="stable")
    order = order[log.time[order] <= end]
    particle, time, places = log.particle[order], log.time[order], log.places[:, order]
    opens = np.flatnonzero((log.is_employed[order] == 0) & (time >= first))
    closes = np.minimum(opens + 1, order.size - 1)
    completed = (closes > opens) & (particle[closes] == particle[opens])
    distance = np.linalg.norm(places[:, closes] - places[:, opens], axis=0)
    columns = {
        "particle": particle[opens],
        "start": time[opens],
        "duration": np.maximum(np.where(completed, time[closes], end) - time[opens], 0),
        "distance": np.where(completed, distance, np.nan),
        "completed": completed,
    }
    return columns, places[:, opens]
