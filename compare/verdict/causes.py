"""The search for the causes of a difference. Each possible cause is tested by further runs."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr
from numpy.linalg import LinAlgError

import economy
import particles
from compare.intervals import Estimate, mean_interval
from compare.observables.settling import last_quarter, settling
from compare.verdict import cause_wording as wording
from compare.verdict.agreement import Agreement
from compare.verdict.deviations import PATTERN_MEASURES, Deviations
from compare.verdict.error_floors import Floor, grid_floor, step_floor, stepper_floor
from compare.verdict.instability import LOOSE_TOLERANCE, amplifications
from compare.verdict.pairing import matched_field
from compare.verdict.predicted_shift import theory_for
from economy import InputError, NumericalError, scenario_of, start_counts
from economy.errors import quietly
from economy.model.schweitzer import rate_constant
from economy.model.sensing import sensing_of
from economy.model.stages import last_stage
from economy.running.progress import Progress
from economy.running.threads import ThreadPool, available_threads

Outcome = Literal["a cause", "not a cause", "cannot tell"]

SIZEABLE = 0.25  # a cause must account for at least this fraction of the distance
_FEW_AGENTS = "few agents per box"
_MORE_PARTICLES, _FAR_MORE_PARTICLES = 4, (16, 64)  # the factors by which the scale is raised
# A run at a raised scale has at least 4 replicas. One with far more particles may take 16 times
# the work of the comparison, so the factor 16 needs 4 replicas in it, and the factor 64 needs 16.
_LEAST_REPLICAS, _MOST_WORK = 4, 16
_FEW = 5  # with more employed and unemployed particles per box, the scale is raised no further
# The mean field is restarted from up to 8 replicas. If that cannot tell, and the grid has at most
# 1000 cells, it is restarted from up to 64.
_RESTARTS, _MORE_RESTARTS, _FEW_CELLS = 8, 64, 1000
_NEARLY_HOMOGENEOUS = 0.02  # the largest standard deviation of l, relative to its mean


@dataclass(frozen=True)
class Cause:
    """One possible cause of a difference, and the result of testing it.

    Attributes
    ----------
    name
        "another stable state", "few agents per box", "an unstable state", "a coarse grid",
        "a coarse particle step", "a coarse mean-field step" or "different models".
    outcome
        "a cause", "not a cause" or "cannot tell".
    finding
        What was run and what was measured, in a few sentences.
    remedy
        What to do. It is empty unless the outcome is "a cause".
    """

    name: str
    outcome: Outcome
    finding: str
    remedy: str = ""


@dataclass(frozen=True)
class _Difference:
    """The difference that is to be explained."""

    field: xr.Dataset
    agents: xr.Dataset
    measure: str  # of the measures that differ, the one with the relatively narrowest interval
    distance: float  # in that measure
    threads: int | None
    differing: dict[str, float]  # the distance of each measure that differs
    tolerances: tuple[float, float]  # for the means, and for the patterns


_Test = Callable[[_Difference, Progress], tuple[Outcome, str, str]]  # outcome, finding, remedy


def find_causes(
    field: xr.Dataset,
    agents: xr.Dataset,
    verdict: Agreement,
    threads: int | None = None,
    progress: Progress | None = None,
) -> tuple[Cause, ...]:
    """Test each possible cause. Those that are confirmed come first, in the order of testing."""
    if verdict.verdict != "differ":
        return ()
    scenario = scenario_of(field)
    if sensing_of(scenario).is_local:
        finding = wording.different_models(scenario.meanfield.equation)
        return (Cause("different models", "a cause", finding, wording.USE_SAME_MODEL),)

    differing = {name: m for name, m in verdict.measures.items() if m.verdict == "differ"}
    measure = max(differing, key=lambda name: differing[name].low / differing[name].high)
    difference = _Difference(
        field,
        agents,
        measure,
        differing[measure].distance,
        threads,
        {name: m.distance for name, m in differing.items()},
        (verdict.measures["l"].tolerance, verdict.measures["l_distribution"].tolerance),
    )
    few_agents = partial(_test_few_agents, factor=_MORE_PARTICLES)
    tests: dict[str, _Test] = {_FEW_AGENTS: few_agents, "an unstable state": _test_instability}
    # Without hiring or without diffusion, steady states are not isolated.
    if rate_constant(last := last_stage(scenario).scenario) and last.economy.diffusion:
        tests = {"another stable state": _test_other_state} | tests
    tests["a coarse grid"] = _test_grid
    if scenario.particles.method == "fast":
        tests["a coarse particle step"] = _test_particle_step
    if scenario.meanfield.tolerance > LOOSE_TOLERANCE and not scenario.meanfield.accuracy:
        tests["a coarse mean-field step"] = _test_field_step

    # Each test uses up to `threads` cores, but not all the time. So the tests run at once, unless
    # the user has asked for fewer threads than there are cores.
    at_once = len(tests) if available_threads(threads) >= available_threads(None) > 1 else 1
    jobs = [partial(_run_test, name, test, difference) for name, test in tests.items()]
    causes = {cause.name: cause for cause in ThreadPool(at_once).run(jobs, progress)}
    # Where hardly anybody is employed, four times as many are still too few to make a difference.
    for before, factor in itertools.pairwise((_MORE_PARTICLES, *_FAR_MORE_PARTICLES)):
        is_explained = any(cause.outcome == "a cause" for cause in causes.values())
        replicas = _MOST_WORK * scenario.particles.replicas // factor
        if (
            is_explained
            or replicas < _LEAST_REPLICAS
            or before * min(_particles_per_box(agents)) > _FEW
        ):
            break
        test = partial(_test_few_agents, factor=factor, replicas=replicas)
        causes[_FEW_AGENTS] = _run_test(_FEW_AGENTS, test, difference, lambda _: None)
    return tuple(sorted(causes.values(), key=lambda cause: cause.outcome))


def _run_test(name: str, test: _Test, difference: _Difference, progress: Progress) -> Cause:
    try:
        with quietly():
            outcome, finding, remedy = test(difference, progress)
    except (InputError, NumericalError, LinAlgError) as error:  # the verdict still stands
        outcome, finding, remedy = "cannot tell", wording.failed(error), ""
    progress(1.0)
    return Cause(name, outcome, finding, remedy if outcome == "a cause" else "")


def _test_other_state(
    difference: _Difference, progress: Progress, most: int = _RESTARTS
) -> tuple[Outcome, str, str]:
    if sensing_of(scenario_of(difference.field)).is_smooth and _is_coarsening(difference.field):
        return "cannot tell", wording.STILL_COARSENING, ""
    from compare.verdict.other_states import restart  # imported here, since it is slow to load

    restarts = restart(difference.field, difference.agents, difference.threads, progress, most)
    count = len(restarts.states)
    if restarts.not_converged == count:
        skipped = difference.agents.sizes["replica"] > count
        return "cannot tell", wording.restarts_abandoned(count, skipped), ""
    if not restarts.others:
        outcome: Outcome = "cannot tell" if restarts.not_converged else "not a cause"
        return outcome, wording.no_other_state(count, restarts.not_converged), ""
    # Patterns move about, so the measure must not depend on their position.
    measure = "employed_share" if "employed_share" in difference.differing else "l_distribution"
    before, after, reduction = restarts.distances(measure)
    late = replace(difference, distance=max(before.value, difference.differing.get(measure, 0.0)))
    outcome = _outcome(reduction, late)
    # If only some replicas reach another state, a few restarts cannot tell how much that explains.
    can_try_more = count < min(difference.agents.sizes["replica"], _MORE_RESTARTS)
    if outcome == "cannot tell" and can_try_more and difference.field.l_cell[0].size <= _FEW_CELLS:
        return _test_other_state(difference, lambda _: None, _MORE_RESTARTS)
    if outcome == "not a cause" and restarts.not_converged:  # those may end in another state
        outcome = "cannot tell"
    scenario, means = scenario_of(difference.field), restarts.summary()
    states = wording.other_states(count, restarts.not_converged, restarts.families, means)
    depends_on_reading = means["empty_boxes"] and scenario.economy.uses_wage
    return (
        outcome,
        f"{states} {wording.distance_from_restarts(measure, before, after)}",
        wording.list_states(scenario.reading.empty_box if depends_on_reading else None),
    )


def _is_coarsening(field: xr.Dataset) -> bool:
    end = field.l.isel(time=-1)
    return (
        bool(end.std() > _NEARLY_HOMOGENEOUS * end.mean())
        and settling(field).outcome != "stationary"
    )


def _test_few_agents(
    difference: _Difference, progress: Progress, factor: int, replicas: int = 0
) -> tuple[Outcome, str, str]:
    scenario = scenario_of(difference.agents)
    replicas = replicas or max(_LEAST_REPLICAS, scenario.particles.replicas // factor)
    keys = {
        "particles.scale": factor * scenario.particles.scale,
        "particles.replicas": replicas,
        "particles.positions": 0,
        "particles.tracked": 0,
        "particles.method": "fast",  # the exact method would take far longer
    }
    denser = economy.load(scenario, keys)
    same_start = np.array_equal(start_counts(denser), factor * start_counts(scenario))
    field = difference.field if same_start else matched_field(denser)
    agents = particles.simulate(denser, threads=difference.threads, progress=progress)
    after = Deviations.of(difference.measure, agents, field).overall().estimate()
    reduction = Estimate(
        *(difference.distance - value for value in (after.value, after.high, after.low))
    )
    prediction, needed = _predict_correction(difference, after, factor)
    sentences = [
        wording.occupancy(*_particles_per_box(difference.agents)),
        wording.with_more_particles(factor, difference.measure, difference.distance, after),
        *prediction,
    ]
    return _outcome(reduction, difference), " ".join(sentences), wording.raise_scale(needed)


def _particles_per_box(agents: xr.Dataset) -> tuple[float, float]:
    """The mean numbers of employed and of unemployed particles in a box, late in the run."""
    per_box = agents.attrs["particles"] / math.prod(scenario_of(agents).space.boxes)
    share = float(last_quarter(agents).employed_share.mean())
    return share * per_box, (1 - share) * per_box


def _predict_correction(
    difference: _Difference, denser: Estimate, factor: int
) -> tuple[list[str], int | None]:
    """Sentences on the predicted finite-size correction, and the scale that the tolerances need.

    That scale is None if the comparison contradicts the theory, or if `denser` does: the distance
    of the run with `factor` times the particles.
    """
    if (theory := theory_for(difference.field, _NEARLY_HOMOGENEOUS)) is None:
        return [], None
    scale = scenario_of(difference.agents).particles.scale
    field, agents = (
        last_quarter(run).employed_share.mean("time")
        for run in (difference.field, difference.agents)
    )
    shift, _, high = mean_interval(agents - field)
    predicted, doubt = theory.share_shift(scale), theory.doubt(scale)
    is_off = not doubt and abs(shift - predicted) > 2 * (high - shift) + abs(predicted) / 2
    if is_off:
        doubt = wording.THEORY_DOES_NOT_FIT
    needed = theory.scale_needed(*difference.tolerances)
    tolerance = difference.tolerances[difference.measure in PATTERN_MEASURES]
    is_off |= needed <= scale or (needed <= factor * scale and denser.low > tolerance)
    correction = wording.finite_size_correction(predicted, shift, high - shift)
    return [correction, doubt] if doubt else [correction], None if is_off else needed


def _test_instability(difference: _Difference, progress: Progress) -> tuple[Outcome, str, str]:
    if scenario_of(difference.field).change:
        return "cannot tell", wording.NEEDS_HOMOGENEOUS_ECONOMY, ""
    own, homogeneous = amplifications(difference.field, progress)
    outcomes: dict[str, Outcome] = {"unstable": "a cause", "unsure": "cannot tell"}
    # In alphabetical order, "a cause" comes before "cannot tell", and that before "not a cause".
    outcome = min(outcomes.get(run.kind, "not a cause") for run in (own, homogeneous))
    return outcome, wording.perturbation_growth(own, homogeneous), wording.SHORTEN_OR_RAISE_SCALE


def _test_grid(difference: _Difference, progress: Progress) -> tuple[Outcome, str, str]:
    scenario = scenario_of(difference.field)
    if scenario.meanfield.accuracy:  # the solver's own estimate covers the grid and the time steps
        error = float(np.sqrt((difference.field.grid_error[1:] ** 2).mean()))
        outcome = _outcome(Estimate(error, error, error), difference)
        return outcome, wording.estimated_error(error, difference.distance), wording.LOWER_ACCURACY
    own = scenario.meanfield.cells_per_box
    cells = own // 2 if own >= 8 else 4 * own
    # With nonlocal sensing, half as many cells might not resolve the sensing range.
    if sensing_of(scenario).is_smooth:
        cells = math.ceil(4 * own / 3)
    floor = grid_floor(difference.field, difference.measure, cells, progress)
    return _numerical_error(floor, difference, wording.other_grid(floor), wording.RAISE_CELLS)


def _test_particle_step(difference: _Difference, progress: Progress) -> tuple[Outcome, str, str]:
    floor = step_floor(
        difference.field, difference.agents, difference.measure, difference.threads, progress
    )
    remedy = wording.shorten_particle_step(floor)
    return _numerical_error(floor, difference, wording.other_particle_step(floor), remedy)


def _test_field_step(difference: _Difference, progress: Progress) -> tuple[Outcome, str, str]:
    floor = stepper_floor(difference.field, difference.measure, progress)
    return _numerical_error(
        floor, difference, wording.other_tolerance(floor), wording.LOWER_TOLERANCE
    )


def _numerical_error(
    floor: Floor, difference: _Difference, rerun: str, remedy: str
) -> tuple[Outcome, str, str]:
    """`rerun` is the sentence that says how the second run differed."""
    finding = f"{rerun} {wording.numerical_error(floor, difference.measure, difference.distance)}"
    return _outcome(floor.error, difference), finding, remedy


def _outcome(explained: Estimate, difference: _Difference) -> Outcome:
    """`explained` is the part of the distance that the cause accounts for."""
    if explained.low > 0 and explained.value >= SIZEABLE * difference.distance:
        return "a cause"
    return "not a cause" if explained.high < SIZEABLE * difference.distance else "cannot tell"
