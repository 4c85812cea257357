"""The particles' diffusion coefficient, measured from a long wave. See docs/reference/claims.md."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

import economy
import meanfield
import particles
from compare.intervals import Estimate, mean_interval
from compare.studies.wave_plans import Plan, plan_for
from compare.theory.dispersion import dispersion
from compare.theory.negative_bands import negative_bands
from compare.theory.uniform_states import homogeneous_states
from economy import InputError, NumericalError, Scenario
from economy.arrays import Floats
from economy.display import marked
from economy.errors import quietly, require_between, warn
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.inputs.starts import mean_density
from economy.model.sensing import particle_sensing
from economy.notes import Note, Notes
from economy.running.progress import Progress, in_parts
from economy.storage.results import with_notes

WORK = 5e8  # particle steps for each homogeneous steady state
_LEAST_EMPLOYED = 30  # particles per box, for the mean field to apply
_STEP_BIAS = 0.01  # the relative error that is allowed for the time step
_MOST_PECLET = 10
_BESIDE_EDGE = 0.03  # the relative distance of the default densities from a band's edge
_MOST_ROUGHNESS = 0.2  # the standard deviation of l about the wave, over the mean of l


@marked("diffusion")
def measured_diffusion(
    scenario: ScenarioLike,
    densities: Sequence[float] | None = None,
    *,
    work: float = WORK,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Measure the particles' effective diffusion coefficient from the decay of a long wave.

    A homogeneous steady state on a ring, at q = 0, is perturbed by one Fourier mode of small
    wavenumber K. The growth rate of that mode in l + n gives::

        coefficient = −rate / K²

    Theory chooses the wavelength, amplitude, duration and scale of each run. No formula for the
    coefficient enters the measured value or its interval.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    densities
        The total densities at which to measure. By default they include the scenario's own, span
        the bands of negative diffusion, and lie on both sides of each band's edges.
    work
        The number of particle steps to spend on each state, above 1e5. More work reduces the noise.
    threads
        The number of threads, by default one per core. The result does not depend on it.
    progress
        A function that is called with the fraction done.

    Returns
    -------
    xarray.Dataset
        The dimension `state` has each homogeneous steady state at each density, except those that
        are unstable to homogeneous perturbations. A density whose run fails is left out, with a
        warning.

        - `density`, `l` (state): the steady state.
        - `measured` (state, estimate): the `value`, and an interval from `low` to `high`. That is
          a 95% confidence interval, widened by the errors of a finite wavelength, amplitude,
          duration and time step.
        - `consistent`, `paper` (state): the formulas D_ρ and D_eff. `paper` is absent if the
          scenario has its own rates, or a drift potential that is not a multiple of w.
        - `dispersion` (state): −rate / K² from the full dispersion relation.
        - `wavenumber`, `scale`, `t_end` (state): the settings of the run.
        - `is_doubtful` (state): whether the measurement is unreliable. A warning says why.

    Raises
    ------
    InputError
        If the scenario or an argument is invalid, or no density could be measured.

    Examples
    --------
    The particles follow D_ρ, and not the paper's D_eff.

    >>> import agglo
    >>> state = agglo.measured_diffusion("paper", [5], work=1e8).isel(state=0)
    >>> print(f"{state.measured[0]:.1f} {state.consistent:.1f} {state.paper:.1f}")
    0.2 0.2 1.0
    """
    scenario = as_homogeneous(scenario, "The measurement of diffusion")
    require_between("The work", work, 1e5)
    keys = {"economy.q": 0, "start.kind": "uniform", "start.density": mean_density(scenario)}
    keys["particles.positions"] = keys["particles.tracked"] = 0
    base = economy.load(scenario, keys | {"meanfield": economy.Scenario().meanfield})
    wanted = _default_densities(base) if densities is None else sorted(set(densities))
    rows, notes = [], Notes()
    for density, report in zip(wanted, in_parts(progress, [1] * len(wanted)), strict=True):
        try:
            with quietly():
                states = [
                    state for state in homogeneous_states(base, density) if state.density_slope > 0
                ]
                measurements = [
                    _measure(plan_for(base, state, work), threads, report) for state in states
                ]
        except (InputError, NumericalError) as error:
            measurements = []
            notes.add(f"Density {density:g} is left out. {error}", "run.failed", density=density)
        rows += [row for row, _ in measurements]
        notes += [
            Note(
                f"The measurement at density {density:g} is unreliable: {doubt}.",
                "accuracy.doubtful-wave",
                density=density,
            )
            for _, doubt in measurements
            if doubt
        ]
        report(1.0)
    if not rows:
        raise InputError(" ".join(notes) or "Give one density or more.")
    for note in notes:
        warn(note)
    table = xr.concat(rows, "state").assign_attrs(scenario=base.model_dump_json())
    return with_notes(table.drop_vars([] if scenario.economy.has_d_eff else ["paper"]), notes)


def _default_densities(scenario: Scenario) -> list[float]:
    own = scenario.start.density
    # Below reading.empty_below a band comes from the replaced wage.
    bands = [
        b
        for b in negative_bands(scenario, "consistent")
        if b.l[1] > scenario.reading.empty_below or not scenario.economy.uses_wage
    ]
    edges = [edge for band in bands[:2] for edge in band.density if own / 100 < edge < 100 * own]
    flanks = [edge * (1 + side * _BESIDE_EDGE) for edge in edges for side in (-1, 1)]
    evenly = np.linspace(0, 1.25 * max([1.6 * own, *edges]), 9)[1:]
    clear = [d for d in evenly if all(abs(d / other - 1) > 0.05 for other in (own, *flanks))]
    return sorted({own, *(float(f"{density:.3g}") for density in (*flanks, *clear))})


def _measure(plan: Plan, threads: int | None, progress: Progress) -> tuple[xr.Dataset, str]:
    ring, state = plan.ring, plan.state
    ensemble = particles.simulate(ring, start=_start(plan), threads=threads, progress=progress)
    value, low, high = mean_interval(_coefficient(ensemble, plan.measure_from))
    # Estimate the bias in the mean field: the same run against a longer, smaller and later wave.
    first = ensemble.isel(replica=0, time=0)
    ideal = plan._replace(
        ring=economy.load(
            ring, {"space.boxes": 3 * ring.space.boxes[0], "run.t_end": 4 * ring.run.t_end}
        ),
        amplitude=1e-4,
        measure_from=3 * ring.run.t_end,
    )
    same, best = _in_mean_field(plan, first), _in_mean_field(ideal, _start(ideal))
    margin = abs(same - best) + _STEP_BIAS * abs(value)

    last, doubt = ensemble.l.isel(time=-1), ""
    if float(last.diff("x", 2).std()) / math.sqrt(6) > _MOST_ROUGHNESS * float(state.l):
        doubt = "noise or short waves have grown too large for a long wave to be measured"
    elif float(state.l) * ring.particles.scale * ring.space.box_size < _LEAST_EMPLOYED:
        doubt = "a box holds too few particles to approximate the mean field"
    elif particle_sensing(ring).has_boxes and _peclet_number(ring, last[0]) > _MOST_PECLET:
        doubt = "D is too small, so drift caused by noise piles the unemployed up at box edges"
    elif not math.isfinite(value + margin):
        doubt = "the wave was lost in the noise"
    K = 2 * math.pi / ring.space.lengths[0]
    row = {
        "density": float(f"{ring.start.density:.12g}"),
        "l": float(state.l),
        "measured": ("estimate", [value, low - margin, high + margin]),
        "consistent": float(state.d_consistent),
        "paper": float(state.d_paper),
        "dispersion": -float(dispersion(ring, float(state.l), K)[0].real) / K**2,
        "wavenumber": K,
        "scale": ring.particles.scale,
        "t_end": ring.run.t_end,
        "is_doubtful": bool(doubt),
    }
    return xr.Dataset(row, {"estimate": list(Estimate._fields)}), doubt


def _peclet_number(ring: Scenario, l: xr.DataArray) -> float:
    """The Péclet number of a box, for the drift that changes from one to the next."""
    drift = economy.law_of(ring).conditions(l, ring.space.box_size).drift[0]
    return float(np.diff(drift).std() * ring.space.box_size / (ring.economy.diffusion + 1e-300))


def _start(plan: Plan) -> Floats:
    """The initial wave, with hiring and firing in balance in each box."""
    boxes = plan.ring.space.boxes[0]
    wave = plan.amplitude * np.cos(2 * np.pi * (np.arange(boxes) + 0.5) / boxes)
    law, l = economy.law_of(plan.ring), plan.state.l * (1 + wave)
    local = law.conditions(l, plan.ring.space.box_size)
    return np.stack([l, l * local.firing / local.hiring])


def _in_mean_field(plan: Plan, start: xr.Dataset | Floats) -> float:
    ring = economy.load(
        plan.ring, {"meanfield.tolerance": 1e-7 if plan.amplitude > 1e-3 else 1e-10}
    )
    return float(
        _coefficient(meanfield.solve(ring, start=start, check_grid=False), plan.measure_from)
    )


def _coefficient(result: xr.Dataset, measure_from: float) -> Floats:
    """−rate / K² from two frames. The noise accumulates, so those between would add little."""
    K = 2 * math.pi / economy.scenario_of(result).space.lengths[0]
    ends = result.sel(time=slice(measure_from * (1 - 1e-9), None)).isel(time=[0, -1])
    wave = ((ends.l + ends.n) * np.cos(K * ends.x)).sum("x").to_numpy()
    with np.errstate(all="ignore"):
        return np.log(wave[..., 0] / wave[..., 1]) / float(ends.time[1] - ends.time[0]) / K**2
