"""Whether a run has reached a steady state, judged by its last two quarters."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from compare.intervals import mean_interval
from economy import InputError, scenario_of
from economy.arrays import Floats
from economy.display import Block, Result
from economy.model.law import turnover
from economy.model.stages import stage_at
from economy.storage.labels import as_run, finite

FIELD_CHANGE = 1e-3  # in l and in n, each relative to its own L2 norm over cells
SHARE_CHANGE = 0.01
MINORITY_CHANGE = 0.05  # relative, in the employed or the unemployed, whichever are fewer
_EXTINCT = 1e-9  # the least norm of l or n that is divided by, relative to that of both
CONTRAST_CHANGE = 0.1  # relative, in the standard deviation of l between boxes
_LEAST_TURNOVERS = 10  # a quarter must span this many times 1 / (k+ + k−)
_BATCHES = 4  # per quarter, for the method of batch means
_ROUND_OFF = 1e-12


@dataclass(frozen=True)
class Settling(Result):
    """Whether a run has reached a steady state.

    Attributes
    ----------
    outcome
        "stationary", "still changing" or "cannot tell".
    reason
        The change that was measured, or why none could be.
    """

    outcome: str
    reason: str

    def _blocks(self) -> list[Block]:
        return [[["outcome", "reason"], [self.outcome, self.reason]]]


def settling(result: xr.Dataset) -> Settling:
    """Test whether a run has reached a steady state, from its last two quarters.

    A mean field is steady if l and n each stay within 0.1% of their final values over the last
    quarter, and the change is not growing. Particles are statistically steady if, with 95%
    confidence, their employed share changes by at most 0.01 between the two quarters, and the
    standard deviation of l between boxes by at most 10%. If the employed or the unemployed are
    under a fifth of all agents, 5% of that group replaces 0.01. A change that is slow compared
    with the run goes unnoticed.

    Parameters
    ----------
    result
        A result of either solver.

    Returns
    -------
    Settling
        The `outcome`, which is "stationary", "still changing" or "cannot tell", and the `reason`.

    Raises
    ------
    InputError
        If the result was cropped, or its times or replicas were averaged over.
    """
    result = as_run(result)
    if result.attrs.get("solver") == "particles" and "replica" not in result.dims:
        raise InputError(
            "The particles' replicas were dropped or averaged over. Keep the dimension `replica`."
        )
    t_end = float(result.time[-1])
    earlier, later = result.sel(time=slice(t_end / 2, 0.75 * t_end)), last_quarter(result)
    if min(earlier.sizes["time"], later.sizes["time"]) < 2:
        return Settling("cannot tell", "too few frames were saved")
    if result.time[0] - scenario_of(result).run.save_every > t_end / 2 * (1 - _ROUND_OFF):
        return Settling("cannot tell", "some frames of the run's second half were cut off")
    tested = (_test_particles if "replica" in result.dims else _test_field)(earlier, later)
    if tested.outcome == "stationary":
        if (stage := stage_at(scenario_of(result), t_end)).start > t_end / 2:
            return Settling("cannot tell", "the last change came in the run's second half")
        if "law" not in result.attrs:
            rate = turnover(stage.law, float(later.l.mean()))
        elif "turnover" in result.attrs:
            rate = result.attrs["turnover"]
        else:
            return Settling("cannot tell", "this older result does not record its law's rates")
        if 0 < rate * t_end / 4 < _LEAST_TURNOVERS:
            return Settling(
                "cannot tell", "the run is too short compared with the time between hirings"
            )
    return tested


def last_quarter(result: xr.Dataset) -> xr.Dataset:
    return result.sel(time=slice(0.75 * float(result.time[-1]), None))


def late_state(result: xr.Dataset) -> xr.Dataset:
    """Averages over the last quarter and any replicas.

    `l_by_rank` and `n_by_rank` sort the boxes by l in each frame first, so that patterns in
    different places do not average out.
    """
    late, axes = last_quarter(as_run(result)), scenario_of(result).space.axes
    boxes = int(np.prod([late.sizes[axis] for axis in axes]))
    l, n = (late[name].to_numpy().reshape(-1, boxes) for name in "ln")
    order = np.argsort(-l, axis=1, kind="stable")
    return xr.Dataset(
        {
            "employed_share": late.employed_share.mean(),
            "contrast": late.l.std(axes).mean(),
            "l_by_rank": ("rank", np.take_along_axis(l, order, 1).mean(axis=0)),
            "n_by_rank": ("rank", np.take_along_axis(n, order, 1).mean(axis=0)),
        },
        coords={"rank": np.arange(1, boxes + 1)},
    )


def _test_field(earlier: xr.Dataset, later: xr.Dataset) -> Settling:
    before, change = _largest_change(earlier), _largest_change(later)
    extent = f"changed by at most {100 * change:.2g}%" if change else "did not change"
    reason = f"over the last quarter of the run, l and n {extent}"
    if change > FIELD_CHANGE:
        return Settling("still changing", reason)
    # A small change that is growing is the onset of an instability. The time steps cause changes
    # of about their tolerance, so a change near that size must grow by more to count.
    is_near_tolerance = change < 100 * scenario_of(later).meanfield.tolerance
    if change > max((3 if is_near_tolerance else 1.2) * before, _ROUND_OFF):
        return Settling(
            "still changing", f"{reason}, up from {100 * before:.2g}% in the third quarter"
        )
    return Settling("stationary", reason)


def _largest_change(part: xr.Dataset) -> float:
    """The largest relative distance from the last frame. Cells are read a few frames at a time."""

    def cells(frames: slice) -> Floats:
        both = [finite(part.isel(time=frames), f"{name}_cell").to_numpy() for name in "ln"]
        return np.stack([values.reshape(len(values), -1) for values in both], axis=1)

    last = cells(slice(-1, None))
    step = max(1, 10**7 // last.size)
    parts = (cells(slice(first, first + step)) for first in range(0, part.sizes["time"], step))
    sizes = np.maximum(np.linalg.norm(last, axis=-1), _EXTINCT * np.linalg.norm(last))
    return max(float((np.linalg.norm(frames - last, axis=-1) / sizes).max()) for frames in parts)


def _test_particles(earlier: xr.Dataset, later: xr.Dataset) -> Settling:
    axes = scenario_of(later).space.axes
    if (
        later.sizes["replica"] < 3
        and min(earlier.sizes["time"], later.sizes["time"]) < 2 * _BATCHES
    ):
        return Settling(
            "cannot tell", "there are too few replicas and frames for a confidence interval"
        )
    before, after = (finite(part, "l").std(axes) for part in (earlier, later))
    contrast = float(after.mean()) or 1.0
    share = _change_in_mean(finite(earlier, "employed_share"), finite(later, "employed_share"))
    spread = _change_in_mean(before / contrast, after / contrast)
    reason = (
        "from the third quarter of the run to the last, the employed share changed by "
        f"{100 * share[0]:+.2g} ± {100 * share[1]:.2g} percentage points, and the standard "
        f"deviation of l between boxes changed by {spread[0]:+.1%} ± {spread[1]:.1%}"
    )
    employed = float(earlier.employed_share.mean() + later.employed_share.mean()) / 2
    allowed = min(SHARE_CHANGE, MINORITY_CHANGE * min(employed, 1 - employed))
    tests = ((*share, allowed), (*spread, CONTRAST_CHANGE))
    if all(abs(shift) + margin <= allowed for shift, margin, allowed in tests):
        return Settling("stationary", reason)
    if any(abs(shift) - margin > allowed for shift, margin, allowed in tests):
        return Settling("still changing", reason)
    return Settling("cannot tell", reason)


def _change_in_mean(earlier: xr.DataArray, later: xr.DataArray) -> tuple[float, float]:
    """The change in the mean, and the half-width of its 95% confidence interval."""
    # Replicas are independent. With fewer than three, batch means over time are used instead.
    batches = 1 if later.sizes["replica"] >= 3 else _BATCHES
    before, after = (
        np.concatenate(
            [batch.mean(axis=1) for batch in np.array_split(part.to_numpy(), batches, axis=1)]
        )
        for part in (earlier, later)
    )
    shift, _, high = mean_interval(after - before)
    return shift, high - shift
