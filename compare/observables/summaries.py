"""A result in a few numbers: the spread of its replicas, and its end."""

import xarray as xr

from economy import scenario_of
from economy.storage.labels import as_run


def band(values: xr.DataArray) -> xr.Dataset:
    """The `mean`, `low` and `high` over any replicas."""
    if "replica" not in values.dims:
        values = values.expand_dims("replica")
    return xr.Dataset(
        {
            "mean": values.mean("replica"),
            "low": values.min("replica"),
            "high": values.max("replica"),
        }
    )


def last_frame(result: xr.Dataset) -> dict[str, float]:
    """The employed share and the extremes of l at the end, each a mean over any replicas."""
    end, axes = as_run(result).isel(time=-1), scenario_of(result).space.axes
    return {
        "employed_share": float(end.employed_share.mean()),
        "lowest_l": float(end.l.min(axes).mean()),
        "highest_l": float(end.l.max(axes).mean()),
    }
