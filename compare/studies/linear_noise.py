"""Fluctuations and finite-size corrections about a homogeneous steady state, and their test."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import xarray as xr

import economy
import particles
from compare.intervals import Estimate, mean_interval, student
from compare.observables.structure_factor import by_shell, structure_factor
from compare.theory.finite_population import Population, finite_population
from compare.theory.uniform_states import vary
from economy import InputError, Scenario, start_counts
from economy.display import marked
from economy.errors import quietly, warn
from economy.inputs.loading import ScenarioLike, as_homogeneous
from economy.model.replaced_wage import replaced_wage_notes
from economy.notes import Note
from economy.running.progress import Progress, in_parts
from economy.storage.results import with_notes
from particles.selection import check_size
from particles.simulating import first_step

SCALES = (1, 2, 3, 10, 30, 100)
RELAXATIONS = 25  # the length of a measurement, in relaxation times of the slowest mode
_EQUILIBRATION = 3  # relaxation times that are discarded first
_FRAMES = 1000
_NOTICEABLE = 0.1  # rounding gets a note if it moves the share by this part of the correction
_LEAST_REPLICAS = 8


@marked("predicted_noise")
def linear_noise(scenario: ScenarioLike) -> xr.Dataset:
    """Predict the stationary fluctuations of the particles by the linear noise approximation.

    The model is linearised about its stable homogeneous steady state, at q = 0 and at the
    scenario's mean density and scale. For each Fourier mode, the covariance C solves the Lyapunov
    equation::

        A C + C Aᵀ + Q = 0

    where A is the Jacobian, and Q is the covariance of the noise from hiring, firing and diffusion.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.

    Returns
    -------
    xarray.Dataset
        `mean_count` and `count_variance` (field) of the number of particles in a box, where `field`
        is "l" or "n"; and `structure_factor` (field, wavenumber), averaged over shells of the
        wavenumber. The attribute `relaxation_time` is the decay time of the slowest mode.

    Raises
    ------
    InputError
        If the scenario is invalid, or does not have exactly one stable homogeneous steady state
        with l > 0.

    See Also
    --------
    refined_mean_field : The same at the scenario's own q, with the finite-size correction.
    """
    scenario = as_homogeneous(scenario, "The linear noise approximation")
    theory = _theory(scenario, is_refined=False)
    notes = replaced_wage_notes(scenario, theory.state.l)
    return _with_warnings(_prediction(theory, scenario.particles.scale), notes)


@marked("predicted_noise")
def refined_mean_field(scenario: ScenarioLike) -> xr.Dataset:
    """Predict the finite-size correction to the mean field, and the fluctuations about it.

    This is a system-size expansion about the stable homogeneous steady state, at the scenario's q,
    mean density and scale M. No particles are simulated. The mean employed share is::

        employed_share = meanfield_share + root_term / √M + inverse_term / M

    At q = 0 the root term vanishes, and this is the refined mean field approximation. The
    fluctuations come from the linear noise approximation. A warning is issued where the noise is
    too large for the expansion, as it is for the paper's economy at M = 1.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.

    Returns
    -------
    xarray.Dataset
        The attribute `relaxation_time` is the decay time of the slowest Fourier mode. The dimension
        `field` is "l" or "n".

        - `employed_share`, `meanfield_share`, `root_term`, `inverse_term`: as in the formula.
        - `remainder`: an estimate of what the omitted terms would add to the share.
        - `mean_count`, `count_variance` (field): the mean and variance of the particles in a box.
        - `structure_factor` (field, wavenumber): S(K), averaged over shells of the wavenumber.

    Raises
    ------
    InputError
        If the scenario is invalid, or does not have exactly one stable homogeneous steady state
        with l > 0.

    See Also
    --------
    measured_noise : Test the prediction on the particles.

    Examples
    --------
    >>> import agglo
    >>> theory = agglo.refined_mean_field(agglo.load("paper", {"particles.scale": 10}))
    >>> print(f"{theory.meanfield_share:.4f} {theory.employed_share:.4f}")
    0.6963 0.6875
    """
    scenario = as_homogeneous(scenario, "The linear noise approximation")
    theory, scale = _theory(scenario, is_refined=True), scenario.particles.scale
    prediction = _prediction(theory, scale).assign(_shares(theory, scale))
    return _with_warnings(prediction, _notes(theory, scale))


@marked("measured_noise")
def measured_noise(
    scenario: ScenarioLike,
    scales: Sequence[int] = SCALES,
    relaxations: float = RELAXATIONS,
    *,
    refined: bool = False,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Measure the stationary fluctuations of the particles, as ratios to their prediction.

    At each scale, at least 8 replicas start from the stable homogeneous steady state. They
    equilibrate for 3 relaxation times of the slowest Fourier mode before they are measured.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    scales
        The values of `particles.scale` to simulate.
    relaxations
        The length of the measurement, in relaxation times.
    refined
        If False, the runs have q = 0, and the prediction is the linear noise approximation. If
        True, they have the scenario's q, and the prediction is `refined_mean_field`.
    threads
        The number of threads, by default one per core. The result does not depend on it.
    progress
        A function that is called with the fraction done.

    Returns
    -------
    xarray.Dataset
        The dimension `estimate` holds a `value` and its 95% confidence interval, `low` and `high`.
        The dimension `field` is "l" or "n".

        - `mean_count`, `count_variance` (scale, field, estimate): the mean and variance of the
          particles in a box, divided by the prediction.
        - `structure_factor` (scale, field, wavenumber, estimate): S(K), divided by the prediction.
        - `predicted_mean_count`, `predicted_count_variance`, `predicted_structure_factor`: the
          leading-order prediction, evaluated at scale 1.
        - With `refined`: the measured `employed_share` (scale, estimate); `meanfield_share` and
          `predicted_share` (scale); and `doubt` (scale), a sentence on why the prediction may fail
          there, or an empty string.

    Raises
    ------
    InputError
        If the scenario or an argument is invalid, if there is not exactly one stable homogeneous
        steady state with l > 0, or if the runs would exceed the memory or `run.max_steps`.
    NumericalError
        If the simulation cannot continue.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("paper", {"space.boxes": 6, "economy.diffusion": 0.3})
    >>> ratios = agglo.measured_noise(scenario, [30])
    >>> variance = ratios.count_variance.sel(scale=30, field="l", estimate="value")
    >>> print(f"{variance:.1f}")  # measured / predicted
    1.0
    """
    scenario = as_homogeneous(scenario, "The linear noise approximation")
    if not 0 < relaxations < math.inf:
        raise InputError(f"The number of relaxation times must be above 0, not {relaxations}.")
    theory = _theory(scenario, refined)
    equilibrated = _EQUILIBRATION * theory.relaxation_time
    t_end = equilibrated + relaxations * theory.relaxation_time
    keys = {
        "start.employed_share": float(theory.state.l / theory.state.density),
        "particles.replicas": max(scenario.particles.replicas, _LEAST_REPLICAS),
        "particles.positions": 0,
        "particles.tracked": 0,
        "run.t_end": t_end,
        "run.save_every": t_end / _FRAMES,
    }
    uniform = vary(scenario, {} if refined else {"economy.q": 0})
    cases = [economy.load(uniform, {**keys, "particles.scale": scale}) for scale in scales]
    if not cases or len(set(scales)) < len(cases):
        raise InputError(f"Give one or more different scales, not {list(scales)}.")
    for case in cases:
        check_size(case, int(start_counts(case).sum()), threads)
        if t_end > first_step(case) * case.run.max_steps:
            raise InputError(
                f"The slowest Fourier mode has a relaxation time of {theory.relaxation_time:.3g}, "
                "so the runs would need more than run.max_steps. Try a larger economy.diffusion, "
                "or fewer boxes."
            )
    ratios = []
    for case, report in zip(cases, in_parts(progress, scales), strict=True):
        with quietly():  # the rounding of the initial condition decays during equilibration
            ensemble = particles.simulate(case, threads=threads, progress=report)
        late, scale = ensemble.sel(time=slice(equilibrated, None)), case.particles.scale
        ratios.append(_ratios(late, _prediction(theory, scale)))
        if refined:
            # Rounding to whole particles changes the density, so predict for the rounded one.
            own = economy.load(
                case, {"start.density": ensemble.particles / (scale * case.space.area)}
            )
            whole = theory if own.start.density == case.start.density else _theory_near(own, theory)
            ratios[-1] = ratios[-1].assign(
                employed_share=("estimate", list(mean_interval(late.employed_share.mean("time")))),
                meanfield_share=float(whole.state.l / whole.state.density),
                predicted_share=_shares(whole, scale)["employed_share"],
                doubt=theory.doubt(scale),
            )
    measured = xr.concat(ratios, xr.DataArray(list(scales), dims="scale"))
    limit = _prediction(_without_correction(theory), 1)
    measured = measured.assign({f"predicted_{name}": values for name, values in limit.items()})
    return measured.assign_attrs(limit.attrs, scenario=cases[0].model_dump_json())


def noise_summary(scenario: Scenario, measured: xr.Dataset | None) -> dict[str, Any]:
    """The refined prediction, and any result of `measured_noise`, as plain values for JSON."""
    theory, scale = _theory(scenario, is_refined=True), scenario.particles.scale
    limit, shares = _prediction(_without_correction(theory), 1), _shares(theory, scale)
    names = ("mean_count", "count_variance", "structure_factor")

    def by_field(values: xr.DataArray) -> dict[str, Any]:
        parts = {name: values.sel(field=name) for name in "ln"}
        if "estimate" not in values.dims:
            return {name: part.to_numpy().tolist() for name, part in parts.items()}
        return {
            name: {key: part.sel(estimate=key).to_numpy().tolist() for key in Estimate._fields}
            for name, part in parts.items()
        }

    def row(part: xr.Dataset) -> dict[str, Any]:
        estimate = Estimate(*part.employed_share.to_numpy().tolist())._asdict()
        share = {"meanfield": float(part.meanfield_share), "predicted": float(part.predicted_share)}
        return {
            "scale": int(part.scale),
            **{name: by_field(part[name]) for name in names},
            "employed_share": share | {"measured": estimate},
            "predicted_structure_factor": by_field(
                _prediction(theory, int(part.scale)).structure_factor
            ),
            "doubt": part.doubt.item(),
        }

    return {
        "employed_share": {
            "scale": scale,
            "meanfield": shares["meanfield_share"],
            "predicted": shares["employed_share"],
            "root_term": shares["root_term"],
            "inverse_term": shares["inverse_term"],
            "remainder": shares["remainder"],
        },
        "count_variance": by_field(_prediction(theory, scale).count_variance),
        "relaxation_time": theory.relaxation_time,
        "wavenumber": limit.wavenumber.to_numpy().tolist(),
        "predicted": {name: by_field(limit[name]) for name in names},
        "ratios": []
        if measured is None
        else [row(measured.sel(scale=each)) for each in measured.scale],
        "notes": _notes(theory, scale),
        "scenario": (
            theory.scenario if measured is None else economy.scenario_of(measured)
        ).model_dump(mode="json"),
    }


def _theory(scenario: Scenario, is_refined: bool) -> Population:
    if is_refined:
        return finite_population(vary(scenario, {}))
    return _without_correction(finite_population(vary(scenario, {"economy.q": 0})))


def _notes(theory: Population, scale: int) -> list[Note]:
    doubt = Note(theory.doubt(scale), "accuracy.expansion", scale=scale)
    notes = [doubt, *replaced_wage_notes(theory.scenario, theory.state.l)]
    return list(filter(None, [*notes, _rounding_note(theory, scale)]))


def _rounding_note(theory: Population, scale: int) -> Note | None:
    """A note, if rounding to whole particles changes the employed share noticeably."""
    state, density = theory.state, float(theory.state.density)
    wanted = density * scale * theory.scenario.space.area
    whole = math.floor(wanted + 0.5)
    change = float(1 / state.density_slope - state.l / density) * (whole / wanted - 1)
    if abs(change) <= max(_NOTICEABLE * abs(theory.share_shift(scale)), 1e-12):
        return None
    return Note(
        f"At scale {scale:g} the prediction is for {wanted:.8g} particles, but a run has {whole}. "
        f"This rounding changes the employed share by a further {change:+.2g}.",
        "accuracy.rounded-start",
        wanted=wanted,
        whole=whole,
        share_change=change,
    )


def _with_warnings(prediction: xr.Dataset, notes: list[Note]) -> xr.Dataset:
    for note in notes:
        warn(note)
    return with_notes(prediction, notes)


def _theory_near(scenario: Scenario, theory: Population) -> Population:
    return finite_population(scenario, float(theory.state.l))


def _without_correction(theory: Population) -> Population:
    """The leading order alone, in which counts and variances are proportional to the scale."""
    return replace(theory, terms=(0.0, 0.0))


def _shares(theory: Population, scale: int) -> dict[str, float]:
    density = float(theory.state.density)
    return {
        "employed_share": float(theory.means(scale)[0]) / density,
        "meanfield_share": float(theory.state.l) / density,
        "root_term": theory.terms[0] / density + 0.0,
        "inverse_term": theory.terms[1] / density + 0.0,
        "remainder": theory.remainder(scale).mean / density,
    }


def _prediction(theory: Population, scale: int) -> xr.Dataset:
    space = theory.scenario.space
    weight, power = scale * space.box_area, theory.structure_factors(scale)
    return xr.Dataset(
        {
            "mean_count": ("field", weight * theory.means(scale)),
            "count_variance": ("field", weight**2 * theory.variances(scale)),
            "structure_factor": by_shell(power, space.boxes, space.lengths, ("field",)),
        },
        coords={"field": ["l", "n"]},
        attrs={"relaxation_time": theory.relaxation_time},
    )


def _ratios(ensemble: xr.Dataset, theory: xr.Dataset) -> xr.Dataset:
    scenario = economy.scenario_of(ensemble)
    scale, within = scenario.particles.scale, ["time", *scenario.space.axes]
    counts = ensemble[["l", "n"]].to_dataarray("field") * scale * scenario.space.box_area
    shells = xr.concat([structure_factor(ensemble, name) for name in "ln"], theory.field)
    by_replica = xr.Dataset(
        {
            "mean_count": counts.mean(within),
            "count_variance": ((counts - counts.mean([*within, "replica"])) ** 2).mean(within),
            "structure_factor": shells.mean("time"),
        }
    )
    ratios, replicas = by_replica / theory, ensemble.sizes["replica"]
    sides = xr.DataArray([0, -1, 1], {"estimate": list(Estimate._fields)})
    error = (((ratios - ratios.mean("replica")) ** 2).mean("replica") / (replicas - 1)) ** 0.5
    return ratios.mean("replica") + student(replicas) * error * sides
