"""From runs with and without changes to effects, their intervals, and verdicts on them.

docs/methods/policy.md has the method, and the measured coverage.
"""

import numpy as np
import xarray as xr
from scipy.special import stdtrit

from compare.intervals import RISK, UNSEEN_PARTICLES, Estimate
from economy import scenario_of

QUANTITIES = {
    "employed_share": "employed share",
    "employed": "employed agents",
    "agents": "all agents",
    "mean_wage": "mean wage",
    "output": "output",
}
# The solvers agree on an effect if they are within this part of it, or of the baseline's value.
OF_EFFECT, OF_BASELINE = 0.1, 0.005


def by_area(result: xr.Dataset, observed: xr.Dataset, areas: xr.DataArray) -> xr.Dataset:
    """The `QUANTITIES` within each of the `areas`, which are masks by area and box."""
    space = scenario_of(result).space

    def total(density: xr.DataArray) -> xr.DataArray:
        parts = [density.where(mask, 0).sum(space.axes, skipna=False) for mask in areas]
        return xr.concat(parts, "area").drop_attrs() * space.box_area

    employed, agents = total(result.l), total(result.l + result.n)
    return xr.Dataset(
        {
            "employed_share": employed / agents.where(agents > 0),
            "employed": employed,
            "agents": agents,
            "mean_wage": total(observed.wage * result.l) / employed.where(employed > 0),
            "output": total(observed.output),
        }
    )


def one_particle(levels: xr.Dataset, scale: int) -> xr.Dataset:
    """About how much one particle changes each quantity, given its values by replica."""
    mean = levels.mean("replica")
    wage, one = abs(mean.mean_wage).fillna(0), xr.ones_like(mean.agents) / scale
    return xr.Dataset(
        {
            "employed_share": one / np.maximum(mean.agents, one),
            "employed": one,
            "agents": one.where(mean.area != "total", 0),  # the total is conserved
            "mean_wage": one * wage / np.maximum(mean.employed, one),
            "output": one * wage,
        }
    )


def paired_interval(
    differences: xr.Dataset, particle: xr.Dataset, risk: float = RISK
) -> xr.Dataset:
    """The mean over replicas with Student's interval, along a new dimension `estimate`.

    Paired runs may stay identical for a while, so the error is at least what one `particle`
    implies. A replica in which a quantity is undefined is left out.
    """
    count, mean = differences.count("replica"), differences.mean("replica")
    several = count.where(count > 1)
    variance = ((differences - mean) ** 2).sum("replica") / (several - 1) / several
    error = (variance + (UNSEEN_PARTICLES * particle / several) ** 2) ** 0.5
    margin = -xr.apply_ufunc(stdtrit, several - 1, risk / 2) * error
    return along_estimate(mean, mean - margin, mean + margin)


def along_estimate(*parts: xr.Dataset) -> xr.Dataset:
    labels = xr.DataArray(list(Estimate._fields), dims="estimate")
    return xr.concat(parts, labels).transpose(..., "estimate")


def verdicts(
    field: xr.Dataset, differences: xr.Dataset, particle: xr.Dataset, baseline: xr.Dataset
) -> xr.Dataset:
    """Test each effect of the mean `field` against the particles' `differences`, by replica.

    "differ" uses half of the risk, shared among all the tests here (Bonferroni's correction).
    """
    tests = sum(values.size for values in field.values())
    gap = paired_interval(differences, particle) - field
    wide = paired_interval(differences, particle, RISK / 2 / tests) - field
    size = np.maximum(abs(field), abs(differences.mean("replica")))
    tolerance = np.maximum(OF_EFFECT * size, OF_BASELINE * abs(baseline))
    low, high = (wide.sel(estimate=end, drop=True) for end in ("low", "high"))
    is_within = abs(gap).max("estimate", skipna=False) <= tolerance
    undecided = xr.where(is_within, "agree", "inconclusive")
    return xr.where((low > tolerance) | (high < -tolerance), "differ", undecided)
