"""Running both solvers from the same box counts."""

import math
import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import xarray as xr

import meanfield
import particles
from compare.late import late_state, settling
from compare.measures import distance, last_frame
from compare.negative import centre_seeding
from economy import AggloWarning, Scenario, start_counts
from economy.loading import require_scenario
from economy.results import notes_of
from economy.starts import particles_per_density
from meanfield.run import check_size as check_field_size
from particles.run import check_size as check_particle_size

_POINT_SENSING = (
    "The mean field senses wages at points and the particles by boxes, so the two are different "
    "models. The full equations with box sensing are the limit of the particles."
)


@dataclass(frozen=True)
class Comparison:
    """Both results for one scenario, their `distance`, and the warnings that they gave."""

    scenario: Scenario
    meanfield: xr.Dataset
    particles: xr.Dataset
    distance: xr.Dataset
    notes: tuple[str, ...]

    def summary(self) -> dict[str, Any]:
        """The headline numbers, ready for JSON. One that is not defined is None."""
        return {
            "agglo_version": self.meanfield.attrs["agglo_version"],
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
    threads: int | None = None,
    progress: Callable[[str, float], None] | None = None,
) -> Comparison:
    """Solve the mean field and simulate the particles, both from the particles' box counts.

    `progress` is told "meanfield" or "particles", and the fraction of that solver's work done.
    """
    require_scenario(scenario)
    check_field_size(scenario)
    counts = start_counts(scenario)
    check_particle_size(scenario, int(counts.sum()), threads)
    notes = []
    if scenario.meanfield.senses_points:
        notes.append(_POINT_SENSING)
        warnings.warn(_POINT_SENSING, AggloWarning, stacklevel=2)

    field = meanfield.solve(
        scenario,
        start=counts / particles_per_density(scenario),
        progress=partial(progress, "meanfield") if progress else None,
    )
    agents = particles.simulate(
        scenario, threads=threads, progress=partial(progress, "particles") if progress else None
    )
    notes += notes_of(field) + notes_of(agents)
    return Comparison(scenario, field, agents, distance(field, agents), tuple(notes))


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
