"""The regions of employment in each frame, as a table for rank-size plots."""

import numpy as np
import pandas as pd
import xarray as xr

from compare.observables.regions import above, label_regions, region_threshold
from economy import scenario_of
from economy.arrays import Floats, Integers
from economy.storage.labels import as_run, finite

_NO_DIRECTION = 1e-9  # a mean of unit vectors that is shorter than this points nowhere


def regions(result: xr.Dataset, threshold: float | None = None) -> pd.DataFrame:
    """List the regions of employment in each frame, with their sizes, ranks and centres.

    A region is a set of boxes with l at or above the threshold, joined along their edges and across
    the periodic boundaries.

    Parameters
    ----------
    result
        A result of either solver. Times and replicas may be selected, but not boxes.
    threshold
        The least l in a region. By default it is 0.6 times the mean of l + n, or lower if no box
        reaches that. The table's `attrs["threshold"]` has the value used.

    Returns
    -------
    pandas.DataFrame
        A row for each region in each frame: for particles `replica`; `time`; `rank`, from 1 for the
        most employed; the numbers of `employed` and `unemployed` agents; `area`; and the centre of
        its employment, `x` and any `y`. Along an axis that the region spans, the centre is the
        circular mean, or NaN if l is even along it.

    Raises
    ------
    InputError
        If the result is only a part of its domain, or the threshold is not above 0.

    Examples
    --------
    >>> import agglo
    >>> keys = {"start.kind": "blocks", "start.blocks": 2, "start.density": 4, "run.t_end": 1}
    >>> table = agglo.regions(agglo.simulate(agglo.load("paper", keys)).isel(time=0))
    >>> print(table[["rank", "area"]].to_string(index=False))
     rank  area
        1   4.0
        2   4.0
    """
    space, run = scenario_of(result).space, as_run(result)
    l, n, threshold = finite(run, "l"), finite(run, "n"), region_threshold(run, threshold)
    labels = {dim: run[dim].to_numpy() for dim in ("replica", "time") if dim in l.dims}
    parts = []
    for frame in np.ndindex(l.shape[: len(labels)]):
        employed, unemployed = l.to_numpy()[frame], n.to_numpy()[frame]
        region = label_regions(above(employed, threshold))
        sums = [np.bincount(region.ravel(), np.ravel(w))[1:] for w in (employed, unemployed)]
        sizes = np.array([*sums, np.bincount(region.ravel())[1:]]) * space.box_area
        middles = [_centres(region, employed, axis) * space.box_size for axis in range(region.ndim)]
        order = np.argsort(-sizes[0], kind="stable")
        which = [
            np.full(order.size, along[i]) for along, i in zip(labels.values(), frame, strict=True)
        ]
        parts.append([*which, np.arange(1, order.size + 1), *np.vstack([sizes, middles])[:, order]])
    names = [*labels, "rank", "employed", "unemployed", "area", *space.axes]
    table = pd.DataFrame(
        dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    )
    table.attrs = {"study": "rank_size", "threshold": threshold}
    return table


def _centres(region: Integers, l: Floats, axis: int) -> Floats:
    """Each region's mean position along an axis, in box lengths and weighted by l."""
    boxes, count = region.shape[axis], region.max() + 1
    slices = (region * boxes + np.indices(region.shape)[axis]).ravel()
    profiles = np.bincount(slices, l.ravel(), count * boxes).reshape(count, boxes)[1:]
    weights, places = profiles / profiles.sum(axis=1, keepdims=True), np.arange(boxes) + 0.5
    # Cut the ring at a slice that the region does not reach, and it is in one piece.
    gap = weights.argmin(axis=1)[:, None]
    linear = (weights * (gap + (places - gap) % boxes)).sum(axis=1)
    pointer = weights @ np.exp(2j * np.pi * places / boxes)
    circular = np.where(abs(pointer) > _NO_DIRECTION, np.angle(pointer) * boxes / 2 / np.pi, np.nan)
    return np.where(weights.all(axis=1), circular, linear) % boxes
