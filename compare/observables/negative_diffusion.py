"""Where D_eff is negative in a result, and whether centres start there."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from compare.observables.regions import label_regions
from compare.theory.negative_bands import (
    Definition,
    check_definition,
    coefficient,
    definitions_for,
    is_negative,
)
from economy import InputError, Scenario, law_of, scenario_of
from economy.arrays import Floats
from economy.display import Block, Result, marked, percent
from economy.model.balance import Balance, Local
from economy.model.law import fields_of
from economy.model.sensing import sensing_of
from economy.model.stages import number_at, stages_of
from economy.storage.labels import as_run, finite, in_order, space_dims, whole_domain

_AT_ONCE = 10**6  # the number of values that are processed at a time
CENTRE_FACTOR = 2.0  # a centre's l is at least this many times the mean
_LASTING = 4  # and it must be so on average over this many frames


@dataclass(frozen=True)
class Seeding(Result):
    """Whether the first centres formed where the effective diffusion was negative at t = 0.

    A site is a box, or a cell for a mean field without box sensing. For the particles, the
    numbers come from mean counts over the replicas that formed centres.

    Attributes
    ----------
    outcome
        "borne out", "no better than chance", "not borne out" or "no centres formed".
    centres
        The number of sites that are new centres when that number first reaches half of its peak.
    from_negative
        The fraction of those sites at which the coefficient was negative at t = 0.
    negative_at_start
        The same fraction among all sites that were not centres at t = 0.
    p_value
        The probability that a random choice of sites would hit at least as many negative ones.
    """

    outcome: str
    centres: float = 0.0  # sites that are centres once half of the most that form are there
    from_negative: float | None = None  # the share of them that had D_eff < 0
    negative_at_start: float | None = None  # the same share among all sites that were no centres
    p_value: float | None = None  # of so many by chance, in one run

    def _blocks(self) -> list[Block]:
        rows = [["do centres start where diffusion is negative?", self.outcome]]
        if self.p_value is not None:
            rows += [
                ["number of sites that became centres first", f"{self.centres:.3g}"],
                ["share of these that were negative at t = 0", percent(self.from_negative)],
                [
                    "that share among all sites that were not centres",
                    percent(self.negative_at_start),
                ],
                ["p-value", f"{self.p_value:.2g}"],
            ]
        return [rows]


@marked("effective_diffusion")
def effective_diffusion(result: xr.Dataset, definition: Definition = "paper") -> xr.Dataset:
    """Compute the effective diffusion coefficient at each place and time of a result.

    The paper predicts that agents gather where its coefficient is negative. That holds for the
    consistent coefficient D_ρ, but not always for the paper's. The paper's (its eq. 23) is
    derived for q = 0, from the diffusion D and the wage w::

        D_eff = D − l w′(l)

    This is for uphill drift. With `reading.drift` = "as-printed", the minus becomes a plus.
    With `economy.potential` = "μ * w", the term l w′ is multiplied by the mobility μ.
    With nonlocal sensing it is evaluated at the sensed l, which needs the whole domain.

    Parameters
    ----------
    result
        A result of either solver.
    definition
        "paper" for the paper's D_eff, or "consistent" for D_ρ, the coefficient for the total
        density in the limit of fast hiring and firing.

    Returns
    -------
    xarray.Dataset
        The coefficient `d_eff` and the mask `negative`, with the dimensions of `l`, or of `l_cell`
        for a mean field with point or nonlocal sensing. `negative_area` has no dimension in space:
        it is the fraction of the domain that is negative, or of what a cropped result holds.

    Raises
    ------
    InputError
        If the result was computed with a law given in Python, or if "paper" is asked of a scenario
        with its own rates, or with a drift potential that is not a multiple of w.

    Examples
    --------
    >>> import agglo
    >>> keys = {"start.kind": "uniform", "start.employed_share": 0.5, "run.t_end": 1}
    >>> for density in (5, 18):
    ...     field = agglo.solve(agglo.load("paper", keys | {"start.density": density}))
    ...     print(density, float(agglo.effective_diffusion(field).negative_area[0]))
    5 0.0
    18 1.0
    """
    l, local = _sensed(in_order(result))
    check_definition(scenario_of(result), definition)
    negative = xr.DataArray(is_negative(local, definition), l.coords)
    return xr.Dataset(
        {
            "d_eff": (l.dims, coefficient(local, definition), {"long_name": definition}),
            "negative": negative,
            "negative_area": negative.mean(space_dims(l)),
        }
    )


def negative_area(result: xr.Dataset, definition: Definition) -> xr.DataArray:
    """The `negative_area` of `effective_diffusion`, a few frames at a time to save memory."""
    is_by_cell = "l_cell" in result and not sensing_of(scenario_of(result)).has_boxes
    frames = result.sizes["time"]
    step = max(1, _AT_ONCE * frames // result["l_cell" if is_by_cell else "l"].size)
    parts = (result.isel(time=slice(first, first + step)) for first in range(0, frames, step))
    return xr.concat(
        [effective_diffusion(part, definition).negative_area for part in parts], "time"
    )


@marked("regions")
def negative_regions(result: xr.Dataset, definition: Definition = "paper") -> xr.Dataset:
    """Label the connected regions in which the effective diffusion coefficient is negative.

    Sites are connected if they share an edge, also across the periodic boundaries.

    Parameters
    ----------
    result
        A result of either solver. It must cover the whole domain.
    definition
        "paper" for the paper's D_eff, or "consistent" for D_ρ, the coefficient for the total
        density in the limit of fast hiring and firing.

    Returns
    -------
    xarray.Dataset
        `region` numbers the regions of each frame from 1, and is 0 elsewhere. It has the dimensions
        of `d_eff` in `effective_diffusion`. `count` is the number of regions, by time and replica.

    Raises
    ------
    InputError
        If the result was cropped, or if `effective_diffusion` refuses it.
    """
    negative = effective_diffusion(whole_domain(result), definition).negative
    dims = space_dims(negative)
    region = negative.copy(data=label_regions(negative.to_numpy(), len(dims)))
    return xr.Dataset({"region": region, "count": region.max(dims)})


def centre_seeding(result: xr.Dataset) -> Seeding:
    """Test the paper's prediction that centres start where D_eff < 0.

    A centre is a site whose l stays above twice the mean. Every growing centre passes through the
    range of l in which D_eff is negative, so finding it there proves nothing. This is a
    hypergeometric test of whether the sign at t = 0 predicts where the first centres form.
    D_ρ replaces D_eff for a scenario with its own rates, or with a drift potential that is not a
    multiple of w.

    Parameters
    ----------
    result
        A result of either solver. It must have its frame at t = 0.

    Returns
    -------
    Seeding
        The `outcome`, the number of first `centres`, the fraction of them that were negative at
        t = 0 (`from_negative`), that fraction among all sites that were not centres then
        (`negative_at_start`), and the `p_value`.
        The outcome is "not borne out" if `from_negative` is below a half. Otherwise it
        is "borne out" if p < 0.05, or else "no better than chance". It may be "no centres formed".

    Raises
    ------
    InputError
        If the result was cropped, lacks t = 0, or was computed with a law given in Python.
    """
    l, local = _sensed(as_run(result), slice(1))
    if l.time[0] != 0:
        raise InputError(
            f"The result begins at t = {float(l.time[0]):g}, but the test needs its frame at t = 0."
        )
    by_site = (-1, l.sizes["time"], int(np.prod([l.sizes[dim] for dim in space_dims(l)])))
    negative = is_negative(local, definitions_for(scenario_of(result))[0]).reshape(by_site[::2])
    counts = [
        (centres.sum(), (centres & was_negative).sum(), others.sum(), (others & was_negative).sum())
        for (centres, others), was_negative in zip(
            map(_first_centres, l.to_numpy().reshape(by_site)), negative, strict=True
        )
        if centres.any()
    ]
    if not counts:
        return Seeding("no centres formed")
    from scipy.stats import hypergeom  # slow to load, and many runs do not get this far

    centres, hits, sites, marked = np.mean(counts, axis=0)
    # Replicas share their initial condition, so together they count as one run.
    patch = _sites_per_draw(scenario_of(result), by_site[-1])
    drawn = [round(count / patch) for count in (hits, sites, marked, centres)]
    p_value = float(hypergeom.sf(drawn[0] - 1, *drawn[1:])) if drawn[0] else 1.0
    if hits < centres / 2:
        outcome = "not borne out"
    else:
        outcome = "borne out" if p_value < 0.05 else "no better than chance"
    return Seeding(outcome, float(centres), float(hits / centres), float(marked / sites), p_value)


def _sites_per_draw(scenario: Scenario, sites: int) -> float:
    """The sites that count as one draw. With nonlocal sensing, neighbours sense the same l."""
    side, lengths = 2 * math.sqrt(math.pi) * scenario.economy.sensing_range, scenario.space.lengths
    return max(1.0, sites * math.prod(min(side / length, 1) for length in lengths))


def _first_centres(l: Floats) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """From l by time and site: the first new centres, and the sites that began as no centre."""
    excess = l - CENTRE_FACTOR * l.mean(axis=1, keepdims=True)
    others = excess[0] <= 0
    if len(l) < _LASTING + 1:
        formed = (excess > 0) & others
    else:
        ahead = np.lib.stride_tricks.sliding_window_view(excess, _LASTING, axis=0).mean(axis=-1)
        formed = (excess[: len(ahead)] > 0) & (ahead > 0) & others
    number = formed.sum(axis=1)
    # Centres that do not last to the end were only fluctuations.
    lasting = (excess[-max(1, len(l) // 4) :].mean(axis=0) > 0).any()
    return formed[np.argmax(number >= number.max() / 2)] & lasting, others


def _sensed(result: xr.Dataset, frames: slice = slice(None)) -> tuple[xr.DataArray, Local]:
    """l at all times, and the balance of hiring and firing at the l sensed in `frames`."""
    if "law" in result.attrs:
        raise InputError(
            "D_eff cannot be computed, because this result has a law of its own, given in Python, "
            "which it stores only as text."
        )
    scenario = scenario_of(result)
    by_cell = "l_cell" in result and not sensing_of(scenario).has_boxes
    if (sensing := sensing_of(scenario)).is_smooth:
        l = finite(whole_domain(result), "l_cell" if by_cell else "l")
        sensing = sensing if by_cell else replace(sensing, cell_width=sensing.box_size)
        sensed = sensing(l.isel(time=frames, missing_dims="ignore").to_numpy())
        return l, _balance(scenario, l.isel(time=frames, missing_dims="ignore").copy(data=sensed))
    l = finite(result, "l_cell" if by_cell else "l")
    for axis in scenario.space.axes if by_cell else ():
        if axis in result.coords and f"{axis}_cell" in l.dims:  # a crop of boxes leaves all cells
            size = scenario.space.box_size
            l = l.isel({f"{axis}_cell": np.isin(l[f"{axis}_cell"] // size, result[axis] // size)})
    return l, _balance(scenario, l.isel(time=frames, missing_dims="ignore"))


def _balance(scenario: Scenario, sensed: xr.DataArray) -> Local:
    """The balance with the parameters that are in force at each place and time."""
    if not scenario.change:
        return Balance(law_of(scenario)).at(sensed.to_numpy())
    dims = space_dims(sensed)
    if "time" not in sensed.coords or len(dims) < len(scenario.space.boxes):
        raise InputError("The scenario has changes, so the result must keep its times and axes.")
    per_box = scenario.meanfield.cells_per_box if dims[0].endswith("_cell") else 1
    sites = [(sensed[dim].to_numpy() * per_box / scenario.space.box_size) // 1 for dim in dims]
    stages, values = stages_of(scenario), dict[str, Floats]()
    numbers = sensed.time.copy(data=np.vectorize(partial(number_at, stages))(sensed.time))
    numbers, l = numbers.broadcast_like(sensed).transpose(*sensed.dims).values, sensed.values
    for number in np.unique(numbers):
        law = stages[number].law
        fields = fields_of(law, tuple(per_box * boxes for boxes in scenario.space.boxes))
        for axis, along in enumerate(sites, start=1):
            fields = fields.take(along.astype(int), axis)
        for name, part in vars(Balance(law).at(l, fields)).items():
            values[name] = np.where(numbers == number, part, values.get(name, np.nan))
    return Local(**values)
