"""How fast the particles approach the mean field as the scale grows."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import economy
import particles
from compare.intervals import Estimate, student
from compare.theory.finite_population import Population
from compare.verdict.deviations import Deviations
from compare.verdict.error_floors import Floor, grid_floor, step_floor, stepper_floor
from compare.verdict.pairing import matched_field
from compare.verdict.predicted_shift import theory_for
from economy import InputError, Scenario, start_counts
from economy.arrays import Floats
from economy.display import marked, percent
from economy.errors import quietly, warn
from economy.inputs.loading import ScenarioLike, as_scenario
from economy.model.sensing import sensing_of
from economy.model.stages import last_stage
from economy.notes import Note, Notes, note_data
from economy.running.progress import Progress, in_parts
from particles.selection import check_size, method_for
from particles.simulating import first_step

SCALES = (1, 4, 16, 64, 256, 1024, 4096)
EXPECTED_EXPONENT = -0.5
ABOVE_FLOORS = 3  # an error is fitted only if it is this many times the floors
_LEAST_REPLICAS = 8
_NEAR_HOMOGENEOUS = 0.2  # the relative distance of l within which the theory is applied
_HIDDEN_ERROR = 3  # an error in l or n alone gets a note at this many times the joint error
_PAST_LAST_CHANGE = 1.25
_BUDGET = 1e10  # particle steps: about a minute on two cores


@marked("convergence")
def convergence(
    scenario: ScenarioLike,
    scales: Sequence[int] = SCALES,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """Measure how fast the particles converge to the mean field as the scale M grows.

    At each scale, both solvers start from the same box counts, with at least 8 replicas. A power
    law is fitted to the error of a single replica, which is expected to follow::

        error ∝ M^(−1/2)

    Discretisation errors do not fall with M, and so set a floor. The fit uses only the scales whose
    error is above 3 times the combined floor.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.
    scales
        Three or more values of `particles.scale`, in increasing order.
    threads
        The number of threads, by default one per core. The result does not depend on it.
    progress
        A function that is called with the fraction done.

    Returns
    -------
    xarray.Dataset
        The dimension `estimate` holds a `value` and its 95% confidence interval, `low` and `high`.

        - `error` (scale, estimate): the relative L2 distance of one replica from the mean field, in
          l and n together, as a root mean square over replicas and saved times.
        - `error_l`, `error_n` (scale): the same for each density alone.
        - `bias` (scale, estimate): the distance of the ensemble mean, less its sampling error.
        - `exponent` (estimate): the fitted exponent, or NaN if fewer than three scales are fitted.
        - `fit`, `fitted` (scale): the fitted power law, and whether each scale entered the fit.
        - `floor` (source, estimate): the errors of the grid and of each solver's time step.
        - `predicted_error`, `predicted_bias` (scale): the long-time values from
          `refined_mean_field`. They are NaN unless the mean field ends near a stable homogeneous
          steady state.

    Raises
    ------
    InputError
        If the scenario or the scales are invalid, or the runs would not fit in memory. Point
        sensing, the reduced equations and the exact particle method are refused.
    NumericalError
        If a solver cannot continue.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("agreement", {"space.boxes": 10})
    >>> study = agglo.convergence(scenario, [1, 10, 100, 1000])
    >>> print(f"{study.exponent.sel(estimate='value'):.1f}")
    -0.5
    """
    scenario = as_scenario(scenario)
    cases = _cases(scenario, scales, threads)
    scales = [case.particles.scale for case in cases]
    *reports, last = in_parts(progress, [*scales, scales[-1] / 4])
    last(0.0)
    squares, biases, by_field = [], [], []
    for case, report in zip(cases, reports, strict=True):
        with quietly():  # the mean field begins from the same rounded counts
            field = matched_field(case)
            ensemble = particles.simulate(case, threads=threads, progress=report)
        deviations = Deviations.of("densities", ensemble, field)
        squares.append(deviations.single() ** 2)
        biases.append(deviations.overall().estimate())
        separately = (Deviations.of(name, ensemble, field).single() for name in "ln")
        by_field.append([math.sqrt((errors**2).mean()) for errors in separately])
    grid, stepper = _field_floors(field, scenario)
    floors = {
        "grid": grid,
        "particle step": step_floor(field, ensemble, "densities", threads, last),
        "mean-field step": stepper,
    }
    study = _result(
        cases[-1], np.array(scales), np.array(squares), np.array(by_field), biases, floors
    )
    theory = theory_for(field, _NEAR_HOMOGENEOUS)
    predicted = np.array([_predicted(theory, scale) for scale in scales])
    return study.assign(
        predicted_error=("scale", predicted[:, 0]), predicted_bias=("scale", predicted[:, 1])
    )


def affordable_time(scenario: Scenario, scales: Sequence[int] = SCALES) -> float:
    """The scenario's t_end, or a round time before it that keeps the study to about a minute.

    It is never so short that a change is left out.
    """
    cases = _cases(scenario, scales, None)
    sizes, method = [int(start_counts(case).sum()) for case in cases], method_for(scenario)
    moved = sum(size * method.relative_cost(size) for size in sizes) * cases[0].particles.replicas
    step = scenario.particles.dt
    reach = _BUDGET / moved * (first_step(cases[-1]) if step == "auto" else step)
    reach = max(float(f"{reach:.0e}"), _PAST_LAST_CHANGE * last_stage(scenario).start)
    if not 0 < reach < scenario.run.t_end:
        return scenario.run.t_end
    return reach


def convergence_summary(study: xr.Dataset) -> dict[str, Any]:
    """The result of `convergence`, as plain values for JSON."""

    def interval(values: xr.DataArray) -> dict[str, float]:
        return dict(zip(Estimate._fields, values.to_numpy().tolist(), strict=True))

    rows = (study.sel(scale=scale) for scale in study.scale)
    return {
        "exponent": interval(study.exponent),
        "expected_exponent": EXPECTED_EXPONENT,
        "scales": [
            {
                "scale": int(row.scale),
                "error": interval(row.error),
                **{name: float(row[name]) for name in ("error_l", "error_n") if name in row},
                "bias": interval(row.bias),
                "predicted_error": float(row.predicted_error),
                "predicted_bias": float(row.predicted_bias),
                "fitted": bool(row.fitted),
            }
            for row in rows
        ],
        "floors": {
            str(name): interval(study.floor.sel(source=name)) for name in study.source.values
        },
        "notes": economy.notes_of(study),
        "scenario": economy.scenario_of(study).model_dump(mode="json"),
    }


def fit_power(scales: Floats, errors: Floats, relative_errors: Floats) -> tuple[Estimate, float]:
    """Fit a power law's exponent and prefactor. `relative_errors` are standard errors."""
    if scales.size < 3:
        return Estimate(math.nan, math.nan, math.nan), math.nan
    x = np.log(scales) - np.log(scales).mean()
    slope, intercept = np.polyfit(np.log(scales), np.log(errors), 1)
    misfit = np.log(errors) - intercept - slope * np.log(scales)
    # Use the wider interval: that from the replicas' scatter, or that from the fit's residuals.
    by_replicas = (
        student(scales.size * (_LEAST_REPLICAS - 1))
        * math.sqrt(x**2 @ relative_errors**2)
        / (x @ x)
    )
    by_misfit = student(scales.size - 1) * math.sqrt(misfit @ misfit / (scales.size - 2) / (x @ x))
    margin = max(by_replicas, by_misfit)
    return Estimate(slope, slope - margin, slope + margin), math.exp(intercept)


def _field_floors(field: xr.Dataset, scenario: Scenario) -> tuple[Floor, Floor]:
    """The errors of the grid and the time steps. A refined run has one estimate for both."""
    cells, tolerance = scenario.meanfield.cells_per_box, scenario.meanfield.tolerance
    if not scenario.meanfield.accuracy:
        return grid_floor(field, "densities", 2 * cells), stepper_floor(field, "densities")
    error = float(np.sqrt((field.grid_error[1:] ** 2).mean()))
    return (
        Floor(Estimate(error, error, error), cells, cells),
        Floor(Estimate(0.0, 0.0, 0.0), tolerance, tolerance),
    )


def _predicted(theory: Population | None, scale: int) -> tuple[float, float]:
    if theory is None:
        return math.nan, math.nan
    size = math.hypot(theory.state.l, theory.state.n)
    bias = math.sqrt(2) * abs(float(theory.means(scale)[0] - theory.state.l))
    return math.sqrt(bias**2 + theory.variances(scale).sum()) / size, bias / size


def _cases(scenario: Scenario, scales: Sequence[int], threads: int | None) -> list[Scenario]:
    if sensing_of(scenario).is_local:
        raise InputError(
            "The particles converge to the full mean field, with box sensing or a sensing range. "
            'Set meanfield.equation = "full" and meanfield.sensing = "box".'
        )
    if scenario.particles.method == "exact":
        raise InputError(
            "The cost of the exact method grows with the square of the scale. "
            'Set particles.method = "fast".'
        )
    keys = {"particles.replicas": max(scenario.particles.replicas, _LEAST_REPLICAS)}
    keys["particles.positions"] = keys["particles.tracked"] = 0
    cases = [economy.load(scenario, {**keys, "particles.scale": scale}) for scale in scales]
    if len(cases) < 3 or any(a >= b for a, b in itertools.pairwise(scales)):
        raise InputError(f"Give three or more scales in increasing order, not {list(scales)}.")
    check_size(cases[-1], int(start_counts(cases[-1]).sum()), threads)
    return cases


def _result(
    scenario: Scenario,
    scales: np.ndarray,
    squares: Floats,
    by_field: Floats,
    biases: list[Estimate],
    floors: dict[str, Floor],
) -> xr.Dataset:
    replicas, errors = squares.shape[1], np.sqrt(squares.mean(axis=1))
    # The standard error of ln(error): half the relative one of the mean square.
    relative_errors = (
        squares.std(axis=1, ddof=1) / math.sqrt(replicas) / (2 * np.maximum(errors**2, 1e-300))
    )
    floor = math.hypot(1e-12, *(each.error.value for each in floors.values()))
    fitted = errors > ABOVE_FLOORS * floor
    exponent, factor = fit_power(scales[fitted], errors[fitted], relative_errors[fitted])
    notes = [*_hidden_error_notes(scales, errors, by_field), *_notes(scales[fitted], exponent)]
    for note in notes:
        warn(note)
    reach = np.exp(np.outer(student(replicas) * relative_errors, [0, -1, 1]))
    return xr.Dataset(
        {
            "error": (("scale", "estimate"), errors[:, None] * reach),
            "error_l": ("scale", by_field[:, 0]),
            "error_n": ("scale", by_field[:, 1]),
            "bias": (("scale", "estimate"), np.array(biases)),
            "fitted": ("scale", fitted),
            "fit": ("scale", factor * scales**exponent.value),
            "exponent": ("estimate", list(exponent)),
            "floor": (("source", "estimate"), [list(each.error) for each in floors.values()]),
        },
        coords={"scale": scales, "estimate": list(Estimate._fields), "source": list(floors)},
        attrs={
            "scenario": scenario.model_dump_json(),
            "notes": "\n".join(notes),
            "note_data": note_data(notes),
        },
    )


def _hidden_error_notes(scales: np.ndarray, errors: Floats, by_field: Floats) -> list[Note]:
    return [
        Note(
            f"The error shown is relative to l and n together, which hides the error in {name}, "
            f"the much smaller density. Relative to {name} alone, one replica is off by "
            f"{percent(own[0])} at scale {scales[0]}, and by {percent(own[-1])} at scale "
            f"{scales[-1]}.",
            "accuracy.hidden-error",
            field=name,
            errors=own,
        )
        for name, own in zip("ln", by_field.T, strict=True)
        if (own > _HIDDEN_ERROR * errors).any()
    ]


def _notes(fitted: np.ndarray, exponent: Estimate) -> list[Note]:
    if fitted.size < 3:
        return [
            Note(
                f"No exponent was fitted: fewer than three scales have an error above "
                f"{ABOVE_FLOORS} times the discretisation error. Refine the grid or the time step, "
                "or use smaller scales.",
                "accuracy.no-fit",
            )
        ]
    notes = Notes()
    if fitted[-1] < 1000 * fitted[0]:
        notes.add(
            f"The fit spans less than three decades: scales {fitted[0]} to {fitted[-1]}.",
            "accuracy.short-fit",
        )
    if exponent.high < 1.1 * EXPECTED_EXPONENT or exponent.low > 0.9 * EXPECTED_EXPONENT:
        notes.add(
            "The fitted exponent is not near −1/2, which is expected only while the noise stays "
            "small. An unstable state amplifies the noise, and with few agents per box the "
            "particles can settle into a different state from the mean field.",
            "model.other-exponent",
        )
    return notes
