"""The early and late stages of a particle run, in the terms that the paper describes them in."""

import xarray as xr

from compare.observables.regions import employment_regions
from economy import scenario_of

EARLY, LATE = slice(10, 50), slice(1000, 1500)


def stage_statistics(agents: xr.Dataset) -> xr.Dataset:
    """Time averages by replica, for a run that reaches t = 1500."""
    axes = scenario_of(agents).space.axes
    late = agents.sel(time=LATE)
    return xr.Dataset(
        {
            "early share": agents.employed_share.sel(time=EARLY).mean("time"),
            "late share": late.employed_share.mean("time"),
            "late peak l": late.l.max(axes).mean("time"),
            "late occupied boxes": (late.l > 0).sum(axes).mean("time"),
            "late regions": employment_regions(late)["count"].mean("time"),
        }
    )
