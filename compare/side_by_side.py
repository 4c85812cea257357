"""Running both solvers from the same box counts."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

import economy
import meanfield
import particles
from compare.causes import Cause, find_causes
from compare.late import late_state, settling
from compare.measures import distance, last_frame
from compare.negative import centre_seeding
from compare.pairing import differences, matched_field, paired
from compare.regions import check_threshold
from compare.verdict import TOLERANCE, Agreement, agreement, tolerances
from economy import InputError, Scenario, scenario_of, start_counts
from economy.arrays import Floats
from economy.errors import warn
from economy.loading import require_scenario
from economy.results import notes_of
from economy.starts import counted_start, particles_per_density
from meanfield.field_run import check_size as check_field_size
from particles.resources import check_size as check_particle_size

_POINT_SENSING = (
    "The mean field senses wages at points and the particles by boxes, so the two are different "
    "models. The full equations with box sensing are the limit of the particles."
)
_ALL_THE_SAME = "To compare them all the same, add --allow-other-scenario."


@dataclass(frozen=True)
class Comparison:
    """Both results for one scenario, their `distance` and `agreement`, and the warnings given.

    `causes` are the possible causes of a difference that were tried, if that was asked for.
    """

    scenario: Scenario
    meanfield: xr.Dataset
    particles: xr.Dataset
    distance: xr.Dataset
    notes: tuple[str, ...]
    agreement: Agreement
    causes: tuple[Cause, ...] = ()

    def summary(self) -> dict[str, Any]:
        """The headline numbers, ready for JSON. One that is not defined is None."""
        return {
            "agglo_version": self.meanfield.attrs["agglo_version"],
            "verdict": self.agreement.verdict,
            "agreement": self.agreement.summary(),
            "causes": [asdict(cause) for cause in self.causes],
            "t_end": self.scenario.run.t_end,
            "meanfield": _describe(self.meanfield),
            "particles": _describe(self.particles),
            "distance": {
                str(name): {"final": _defined(by_time[-1]), "largest": _defined(abs(by_time).max())}
                for name, by_time in self.distance.items()
            },
            "notes": list(self.notes),
            "scenario": self.scenario.model_dump(mode="json"),
        }


def run(
    scenario: Scenario,
    *,
    tolerance: float = TOLERANCE,
    pattern_tolerance: float | None = None,
    threshold: float | None = None,
    explain: bool = False,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Comparison:
    """Solve the mean field and simulate the particles, both from the particles' box counts.

    The tolerances and `threshold` are as for `agreement`. If the two differ, `explain` looks for
    the cause by further runs, which take up to a few times as long as the comparison itself.
    `progress` is told "meanfield", "particles" or "causes", and the fraction of that work done.
    """
    require_scenario(scenario)
    tolerances(tolerance, pattern_tolerance)
    check_threshold(threshold)
    check_field_size(scenario)
    check_particle_size(scenario, int(start_counts(scenario).sum()), threads)
    notes = _notes_on_model(scenario)
    field = matched_field(scenario, _stage(progress, "meanfield"))
    agents = particles.simulate(scenario, threads=threads, progress=_stage(progress, "particles"))
    notes += notes_of(field) + notes_of(agents)
    verdict = agreement(
        field, agents, tolerance=tolerance, pattern_tolerance=pattern_tolerance, threshold=threshold
    )
    causes: tuple[Cause, ...] = ()
    if explain:
        causes = find_causes(field, agents, verdict, threads, _stage(progress, "causes"))
    return Comparison(
        scenario, field, agents, distance(field, agents), tuple(notes), verdict, causes
    )


def of_results(
    *results: xr.Dataset,
    allow_other_scenario: bool = False,
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
    **limits: Any,
) -> Comparison:
    """From a result of each solver, at the times that both have. Given one, it runs the other."""
    by_solver = {result.attrs["solver"]: result for result in results}
    field, agents = by_solver.get("meanfield"), by_solver.get("particles")
    if len(results) == 1 and "law" in results[0].attrs:
        raise InputError("The result was made with a law given in Python. Give the other one too.")
    if any(result.time[0] != 0 or result.time.size < 2 for result in results):
        raise InputError(
            "A saved result needs its frame at t = 0, and a later one, to be compared."
        )
    scenario = _ending_with(scenario_of(results[0]), results[0])
    if agents is None:
        _check_starts(results[0], counted_start(scenario), scenario, allow_other_scenario)
        agents = particles.simulate(
            scenario, threads=threads, progress=_stage(progress, "particles")
        )
    if field is None:
        start = _start_of(agents)
        field = meanfield.solve(scenario, start=start, progress=_stage(progress, "meanfield"))
    if scenario_of(field).space != scenario_of(agents).space:
        raise InputError("The two results differ in space.boxes or space.box_size.")
    if (differing := differences(field, agents)) and not allow_other_scenario:
        raise InputError(f"The two results differ in {differing}. {_ALL_THE_SAME}")
    gap = _check_starts(field, _start_of(agents), scenario_of(agents), allow_other_scenario)

    times = paired(field, agents, allow_other_scenario=True, allow_other_times=True)[0].time
    own = scenario_of(agents).model_copy(update={"meanfield": scenario_of(field).meanfield})
    notes = _notes_on_model(own) + notes_of(field) + notes_of(agents)
    if times.size < max(field.sizes["time"], agents.sizes["time"]):
        notes.append(
            f"Only the {times.size} times that both results have are compared, "
            f"up to t = {float(times[-1]):g}."
        )
        warn(notes[-1])
    if differing:
        notes.append(f"The mean field and the particles differ in {differing}.")
    if gap > 1e-9:
        notes.append(
            f"The two starts differ by up to {gap:.2g} in a box, which an instability can magnify. "
            "agglo meanfield --from-counts begins as the particles do."
        )
        warn(notes[-1])
    field, agents = (r if r.time.size == times.size else r.sel(time=times) for r in (field, agents))
    verdict = agreement(field, agents, allow_other_scenario=True, **limits)
    apart = distance(field, agents, allow_other_scenario=True)
    return Comparison(_ending_with(own, agents), field, agents, apart, tuple(notes), verdict)


def _start_of(result: xr.Dataset) -> Floats:
    first = result.isel(time=0, replica=0, missing_dims="ignore")
    return np.stack([first.l, first.n])


def _check_starts(field: xr.Dataset, counted: Floats, own: Scenario, is_allowed: bool) -> float:
    """The largest gap to the particles' start, which is refused if it is more than rounding."""
    gap = float(np.abs(_start_of(field) - counted).max())
    if scenario_of(field).meanfield.senses_points:  # it takes a start in its own way
        return 0.0
    if gap > 1.001 / particles_per_density(own) and not is_allowed:
        raise InputError(
            f"The two starts differ by up to {gap:.2g} in a box. Was the start table changed? "
            f"{_ALL_THE_SAME}"
        )
    return gap


def _ending_with(scenario: Scenario, result: xr.Dataset) -> Scenario:
    return economy.load(scenario, {"run.t_end": float(result.time[-1])})


def _notes_on_model(scenario: Scenario) -> list[str]:
    if not scenario.meanfield.senses_points:
        return []
    warn(_POINT_SENSING)
    return [_POINT_SENSING]


def _stage(
    progress: Callable[[str, float], None] | None, name: str
) -> Callable[[float], None] | None:
    return partial(progress, name) if progress else None


def _describe(result: xr.Dataset) -> dict[str, Any]:
    late = late_state(result)
    return {
        **last_frame(result),
        "stationary": asdict(settling(result)),
        "late": {name: float(late[name]) for name in ("employed_share", "contrast")},
        "centres": asdict(centre_seeding(result)),
    }


def _defined(value: xr.DataArray) -> float | None:
    return float(value) if math.isfinite(value) else None
