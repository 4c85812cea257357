"""Why particles differ from their mean field. Each likely cause is tried by a further run."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import xarray as xr

import economy
import particles
from compare.intervals import Estimate, mean_interval
from compare.observables.settling import last_quarter, settling
from compare.verdict.agreement import Agreement
from compare.verdict.deviations import NAMES, Deviations
from compare.verdict.error_floors import Floor, grid_floor, step_floor, stepper_floor
from compare.verdict.pairing import matched_field
from compare.verdict.predicted_shift import theory_for
from economy import InputError, NumericalError, scenario_of, start_counts
from economy.arrays import Floats
from economy.errors import quietly
from economy.inputs.starts import counted_start
from economy.model.schweitzer import rate_constant
from economy.running.progress import Progress, in_parts
from meanfield.solving import solve_by_box

Outcome = Literal["a cause", "not a cause", "cannot tell"]

SIZEABLE = 0.25  # a cause accounts for at least this part of the distance
UNSTABLE_GROWTH = 10.0
_MORE_PARTICLES = 4
_FLAT = 0.02  # a mean field this near the flat state has that state's noise
_NUDGE = 1e-3
_LOOSE_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Cause:
    """`finding` says what was measured. `remedy` is empty unless this is a cause."""

    name: str
    outcome: Outcome
    finding: str
    remedy: str = ""


@dataclass(frozen=True)
class _Case:
    field: xr.Dataset
    agents: xr.Dataset
    measure: str  # of those that differ, the one whose distance is known best
    distance: float
    threads: int | None
    differing: dict[str, float]  # the distance of each measure that differs
    tolerances: tuple[float, float]  # for the means, and for the patterns


def find_causes(
    field: xr.Dataset,
    agents: xr.Dataset,
    verdict: Agreement,
    threads: int | None = None,
    progress: Progress | None = None,
) -> tuple[Cause, ...]:
    """The causes first, then the rest that were tried. Both results must be of one comparison."""
    if verdict.verdict != "differ":
        return ()
    scenario = scenario_of(field)
    if scenario.sensing == "point":
        finding = "The particles sense the wage by boxes, and this mean field at points."
        if (equation := scenario.meanfield.equation) != "full":
            finding = (
                f'The mean field is the reduction "{equation}", and no limit of these particles. '
                "It senses the wage at points too, and they by boxes."
            )
        remedy = 'Use meanfield.equation = "full" with meanfield.sensing = "box".'
        remedy += " Or give both an economy.sensing_range."
        return (Cause("different models", "a cause", finding, remedy),)

    differing = {name: m for name, m in verdict.measures.items() if m.verdict == "differ"}
    measure = max(differing, key=lambda name: differing[name].low / differing[name].high)
    case = _Case(
        field,
        agents,
        measure,
        differing[measure].distance,
        threads,
        {name: m.distance for name, m in differing.items()},
        (verdict.measures["l"].tolerance, verdict.measures["l_distribution"].tolerance),
    )
    trials = {"few agents per box": _few_agents, "an unstable state": _unstable}
    if rate_constant(scenario) and scenario.economy.diffusion:  # or no state stands apart
        trials = {"another stable state": _other_state} | trials
    trials["a coarse grid"] = _coarse_grid
    if scenario.particles.method == "fast":
        trials["a coarse particle step"] = _coarse_step
    if scenario.meanfield.tolerance > _LOOSE_TOLERANCE:
        trials["a coarse mean-field step"] = _loose_stepper

    causes, reports = [], in_parts(progress, [1] * len(trials))
    for (name, trial), report in zip(trials.items(), reports, strict=True):
        try:
            with quietly():
                outcome, finding, remedy = trial(case, report)
        except (InputError, NumericalError) as error:  # the comparison itself must not be lost
            outcome, finding, remedy = "cannot tell", f"The run to test it failed. {error}", ""
        report(1.0)
        causes.append(Cause(name, outcome, finding, remedy if outcome == "a cause" else ""))
    return tuple(sorted(causes, key=lambda cause: cause.outcome))


def _other_state(case: _Case, progress: Progress) -> tuple[Outcome, str, str]:
    if scenario_of(case.field).sensing == "range" and _is_coarsening(case.field):
        return (
            "cannot tell",
            "The mean field has a pattern that is still changing. With a sensing range, centres "
            "merge for far longer than restarts could wait, so none was tried.",
            "",
        )
    from compare.verdict.other_states import restart  # with Newton's method, slow to load

    found = restart(case.field, case.agents, case.threads, progress)
    tried, others = len(found.states), len(found.others)
    words = f"Restarted from late frames of {tried} replicas, the mean field comes to rest "
    unsettled = f" From {found.restless} it found no rest." if found.restless else ""
    if not others:
        outcome: Outcome = "cannot tell" if found.restless else "not a cause"
        return outcome, f"{words}in no other state than its own run leads to.{unsettled}", ""
    # Patterns wander, so only a measure that is free of their place can tell.
    measure = "employed_share" if "employed_share" in case.differing else "l_distribution"
    before, after, fall = found.distances(measure)
    late = replace(case, distance=max(before.value, case.differing.get(measure, 0.0)))
    state = found.summary()
    families = ", ".join(name for name, _ in found.families.most_common(3))
    reading = (
        f' Such states rest on reading.empty_box = "{scenario_of(case.field).reading.empty_box}".'
    )
    return (
        _outcome(fall, late),
        f"{words}in another state from {others} ({families}), with on average "
        f"{state['employed_share']:.1%} employed and {state['empty_boxes']:.0f} boxes below l = 1."
        f"{unsettled} Its own run has {state['own_share']:.1%} late on, and the particles "
        f"{state['particle_share']:.1%}. Their late distance in {NAMES[measure]} is "
        f"{_percent(before.value)} from that run, and {_with_limits(after)} "
        "from where the restarts lead.",
        "The mean field has several stable states, and noise chooses between them. "
        "agglo states lists them."
        + reading
        * bool(state["empty_boxes"] and scenario_of(case.field).economy.uses_wage),
    )


def _is_coarsening(field: xr.Dataset) -> bool:
    end = field.l.isel(time=-1)
    return bool(end.std() > _FLAT * end.mean()) and settling(field).outcome != "stationary"


def _few_agents(case: _Case, progress: Progress) -> tuple[Outcome, str, str]:
    scenario = scenario_of(case.agents)
    keys = {
        "particles.scale": _MORE_PARTICLES * scenario.particles.scale,
        "particles.replicas": max(4, scenario.particles.replicas // _MORE_PARTICLES),
        "particles.positions": 0,
        "particles.method": "fast",  # the exact one would take 16 times as long
    }
    denser = economy.load(scenario, keys)
    same_start = np.array_equal(start_counts(denser), _MORE_PARTICLES * start_counts(scenario))
    field = case.field if same_start else matched_field(denser)
    agents = particles.simulate(denser, threads=case.threads, progress=progress)
    after = Deviations.of(case.measure, agents, field).overall().estimate()
    fall = Estimate(*(case.distance - value for value in (after.value, after.high, after.low)))
    per_box = case.agents.attrs["particles"] / math.prod(scenario.space.boxes)
    predicted, needed = _by_theory(case)
    return (
        _outcome(fall, case),
        f"A box holds {_rounded(per_box, 3)} particles on average. "
        f"With {_MORE_PARTICLES} times as many, the distance in {NAMES[case.measure]} "
        f"goes from {_percent(case.distance)} to {_with_limits(after)}.{predicted}",
        "The mean field has none of the noise of small counts. "
        f"Raise particles.scale to approach it.{needed}",
    )


def _by_theory(case: _Case) -> tuple[str, str]:
    """The predicted shift beside the measured one, and the scale that the tolerances need."""
    if (theory := theory_for(case.field, _FLAT)) is None:
        return "", ""
    scale = scenario_of(case.agents).particles.scale
    field, agents = (
        last_quarter(run).employed_share.mean("time") for run in (case.field, case.agents)
    )
    shift, _, high = mean_interval(agents - field)
    doubt = f" {theory.doubt(scale)}".rstrip()
    return (
        f" About the flat state, theory predicts a shift of {theory.share_shift(scale):+.2g} "
        f"in the employed share. Late in the run it is {shift:+.2g} ± {high - shift:.1g}.{doubt}",
        f" In theory, the tolerances need a scale above {theory.scale_needed(*case.tolerances)}.",
    )


def _unstable(case: _Case, progress: Progress) -> tuple[Outcome, str, str]:
    # The stepper's own error must stay well below the nudge.
    own = scenario_of(case.field)
    tolerance = min(own.meanfield.tolerance, _LOOSE_TOLERANCE)
    scenario, axes = economy.load(own, {"meanfield.tolerance": tolerance}), own.space.axes
    start = counted_start(scenario)
    # A rough start is far from the uniform state already, and may hide that this is unstable.
    flat = np.broadcast_to(start.mean(axis=tuple(range(1, start.ndim)), keepdims=True), start.shape)
    nudge = _NUDGE * np.random.default_rng(own.run.seed).uniform(-1, 1, start.shape)
    first, second = in_parts(progress, [1, 1])

    def growth(change: xr.Dataset, size: Floats) -> Floats:
        return np.sqrt((change.l**2 + change.n**2).sum(axes).to_numpy()[1:] / (size**2).sum())

    field = case.field if scenario == own else matched_field(scenario)
    nudged = solve_by_box(scenario, start * (1 + nudge), first)
    rippled = solve_by_box(scenario, flat * (1 + nudge), second)[["l", "n"]]
    # A stable state can amplify a change for a while, but not to the end.
    along = growth(nudged - field[["l", "n"]], start * nudge).max()
    on_flat = growth(rippled - rippled.mean(axes), flat * nudge)[-1]
    fates = [
        f"grows {_rounded(g, 2)}-fold" if g >= 2 else "does not even double"
        for g in (along, on_flat)
    ]
    return (
        "a cause" if along >= UNSTABLE_GROWTH or on_flat >= 2 else "not a cause",
        f"In the mean field, a random change of up to {_NUDGE:.1%} in the start {fates[0]}. "
        f"On a uniform state of the same density it {fates[1]}.",
        "Patterns grow from small differences, so noise sends each run down a path of its own. "
        "Compare over a shorter time, or at a much larger scale.",
    )


def _coarse_grid(case: _Case, progress: Progress) -> tuple[Outcome, str, str]:
    scenario = scenario_of(case.field)
    own = scenario.meanfield.cells_per_box
    cells = own // 2 if own >= 8 else 4 * own
    if scenario.sensing == "range":  # its fields are smooth, and half the cells may not resolve it
        cells = math.ceil(4 * own / 3)
    floor = grid_floor(case.field, case.measure, cells, progress)
    runs = f"{floor.other:g} cells a box side in place of {floor.own:g}"
    return *_floor_finding(floor, case, runs), "Raise meanfield.cells_per_box."


def _coarse_step(case: _Case, progress: Progress) -> tuple[Outcome, str, str]:
    floor = step_floor(case.field, case.agents, case.measure, case.threads, progress)
    runs = f"a step of {floor.other:.2g} in place of {floor.own:.2g}"
    return *_floor_finding(floor, case, runs), f"Set particles.dt well below {floor.own:.2g}."


def _loose_stepper(case: _Case, progress: Progress) -> tuple[Outcome, str, str]:
    floor = stepper_floor(case.field, case.measure, progress)
    runs = f"a tolerance of {floor.other:g} in place of {floor.own:g}"
    return *_floor_finding(floor, case, runs), "Lower meanfield.tolerance."


def _floor_finding(floor: Floor, case: _Case, runs: str) -> tuple[Outcome, str]:
    return _outcome(floor.error, case), (
        f"A run with {runs} suggests an error in {NAMES[case.measure]} of "
        f"{_with_limits(floor.error)}, against a distance of {_percent(case.distance)}."
    )


def _outcome(part: Estimate, case: _Case) -> Outcome:
    if part.low > 0 and part.value >= SIZEABLE * case.distance:
        return "a cause"
    return "not a cause" if part.high < SIZEABLE * case.distance else "cannot tell"


def _with_limits(found: Estimate) -> str:
    if found.high < 1e-6:
        return "next to nothing"
    if found.low == found.high:
        return f"about {_percent(found.value)}"
    return f"{_percent(found.value)} ({_percent(found.low)} to {_percent(found.high)})"


def _percent(part: float) -> str:
    return f"{_rounded(100 * part, 2)}%"


def _rounded(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")
