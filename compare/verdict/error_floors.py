"""Numerical errors that more particles would not remove, each estimated from a second run."""

from dataclasses import dataclass

import xarray as xr

import economy
import particles
from compare.intervals import Estimate
from compare.verdict.deviations import Deviations
from compare.verdict.pairing import matched_field
from economy import scenario_of
from economy.errors import quietly
from economy.model.sensing import particle_sensing
from economy.running.progress import Progress

_COARSER_STEP = 4  # times the run's step, so that the difference stands out from the noise


@dataclass(frozen=True)
class Floor:
    """A run's estimated `error`, from a second run with the setting `other` in place of `own`."""

    error: Estimate
    own: float
    other: float


def grid_floor(
    field: xr.Dataset, measure: str, cells: int, progress: Progress | None = None
) -> Floor:
    """The grid's error, by Richardson extrapolation of second order from a run with `cells`."""
    scenario = scenario_of(field)
    own = scenario.meanfield.cells_per_box
    change = _change(field, measure, {"meanfield.cells_per_box": cells}, progress)
    error = change / abs(1 - (own / cells) ** 2)
    return Floor(Estimate(error, error, error), own, cells)


def stepper_floor(field: xr.Dataset, measure: str, progress: Progress | None = None) -> Floor:
    """The error of the mean field's time steps, from a run with a hundredth of the tolerance."""
    own = scenario_of(field).meanfield.tolerance
    other = max(own / 100, 1e-13)
    error = _change(field, measure, {"meanfield.tolerance": other}, progress)
    return Floor(Estimate(error, error, error), own, other)


def step_floor(
    field: xr.Dataset,
    agents: xr.Dataset,
    measure: str,
    threads: int | None = None,
    progress: Progress | None = None,
) -> Floor:
    """The particles' time-step error. Its order is 1, or 2 with nonlocal sensing."""
    scenario, own = scenario_of(agents), agents.attrs["mean_dt"]
    coarser = min(_COARSER_STEP * own, scenario.run.save_every, scenario.run.t_end)
    # A step that the user chose may already be too long for the order to hold, so it is halved.
    dt = coarser if scenario.particles.dt == "auto" and coarser >= 1.9 * own else own / 2
    with quietly():
        others = particles.simulate(
            economy.load(
                scenario, {"particles.dt": dt, "particles.positions": 0, "particles.tracked": 0}
            ),
            threads=threads,
            progress=progress,
        )
    other = others.attrs["mean_dt"]
    change = Deviations.of(measure, others, field).less(Deviations.of(measure, agents, field))
    order = 1 if particle_sensing(scenario).has_boxes else 2
    part = own**order / abs(other**order - own**order)
    return Floor(change.overall().estimate(part), own, other)


def _change(
    field: xr.Dataset, measure: str, keys: dict[str, float], progress: Progress | None
) -> float:
    with quietly():
        other = matched_field(economy.load(scenario_of(field), keys), progress)
    return float(Deviations.of(measure, other, field).single()[0])
