"""The sentences that describe each possible cause of a difference. `causes.py` runs the tests.

A finding says what was run and what was measured. A remedy says what to do.
"""

from collections import Counter

import numpy as np

from compare.intervals import Estimate
from compare.observables.families import HOMOGENEOUS
from compare.verdict.deviations import NAMES
from compare.verdict.error_floors import Floor
from compare.verdict.instability import PERTURBATION, Amplification
from compare.verdict.wording import listed
from economy.display import share_text

NEEDS_HOMOGENEOUS_ECONOMY = (
    "This test was not made. It assumes an economy that is the same everywhere and at all times, "
    "and the scenario has changes."
)
STILL_COARSENING = (
    "The mean field's pattern is still changing. With nonlocal sensing, centres keep merging for "
    "far longer than this test could run, so the test was skipped."
)
USE_SAME_MODEL = (
    'Set meanfield.equation = "full" and meanfield.sensing = "box". '
    "Or set economy.sensing_range, which both solvers follow."
)
SHORTEN_OR_RAISE_SCALE = (
    "Compare over a shorter time (run.t_end), or with a much larger particles.scale."
)
LOWER_ACCURACY = "Lower meanfield.accuracy, the error that the mean field is allowed."
RAISE_CELLS = "Raise meanfield.cells_per_box."
LOWER_TOLERANCE = "Lower meanfield.tolerance."
THEORY_DOES_NOT_FIT = "The theory assumes a steady state, and does not describe this run."

_PATTERNS = {
    HOMOGENEOUS: "no spatial pattern",
    "empty area": "an empty area",
    "hollow": "an area of low employment",
}
_MOST_PATTERNS = 3  # that a finding names
_MINORITY = 0.2  # the employed or the unemployed are mentioned if they are at most this share


def failed(error: Exception) -> str:
    return f"The run that was to test this cause failed. {error}"


def different_models(equation: str) -> str:
    if equation == "full":
        return (
            "The two are different models: this mean field senses the wage at each point, "
            "while the particles sense it by box."
        )
    return (
        f'This mean field is a reduction of the model (meanfield.equation = "{equation}"), so the '
        "particles need not follow it. It also senses the wage at each point instead of by box."
    )


def restarts_abandoned(restarts: int, skipped: bool) -> str:
    rest = " The other replicas were not tried, and may be in another state." if skipped else ""
    return f"{_restarted(restarts)} No restart became steady within its work budget.{rest}"


def no_other_state(restarts: int, not_converged: int) -> str:
    return (
        f"{_restarted(restarts)} No restart settled into a different steady state."
        f"{_not_converged(not_converged)}"
    )


def other_states(
    restarts: int, not_converged: int, families: Counter[str], means: dict[str, float]
) -> str:
    """`families` counts the other states by kind, and `means` is `Restarts.summary`."""
    patterns = [_PATTERNS.get(name, name) for name, _ in families.most_common(_MOST_PATTERNS)]
    patterns += ["another pattern"] if len(families) > _MOST_PATTERNS else []
    empty = f"{means['empty_boxes']:.0f}"
    return (
        f"{_restarted(restarts)} In {families.total()} of the {restarts} restarts it settled into "
        f"a different steady state, with {listed(patterns, 'or')}.{_not_converged(not_converged)} "
        f"On average, the new states have {share_text(means['employed_share'])} employed and "
        f"{empty} empty {'box' if empty == '1' else 'boxes'}. Over the last quarter of the run, "
        f"these replicas have {share_text(means['particle_share'])} employed, and the original "
        f"mean field has {share_text(means['own_share'])}."
    )


def distance_from_restarts(measure: str, before: Estimate, after: Estimate) -> str:
    return (
        f"As a fraction of the mean field's value, the gap in {NAMES[measure]} is "
        f"{_percent(before.value)} before the restarts, and {_with_interval(after)} after them."
    )


def list_states(empty_box: str | None) -> str:
    """`empty_box` is that reading, if the states have empty boxes and so depend on it."""
    remedy = 'To search for the stable states, run "agglo states" on this scenario.'
    if empty_box is None:
        return remedy
    return (
        f"{remedy} States with empty boxes depend on the wage that is assumed there "
        f'(reading.empty_box = "{empty_box}").'
    )


def occupancy(employed: float, unemployed: float) -> str:
    """From the mean numbers of particles per box. The smaller group sets the noise."""
    total = employed + unemployed
    sentence = f"A box holds {_rounded(total, 3)} particles on average"
    count, group = min((employed, "employed"), (unemployed, "unemployed"))
    if count > _MINORITY * total:
        return f"{sentence}."
    few = f"only {_rounded(count, 2)}" if count else "none"
    return f"{sentence}, but over the last quarter of the run {few} of them are {group}."


def with_more_particles(factor: int, measure: str, before: float, after: Estimate) -> str:
    return (
        f"The simulation was repeated with {factor} times as many particles. The distance in "
        f"{NAMES[measure]} went from {_percent(before)} to {_with_interval(after)}."
    )


def finite_size_correction(predicted: float, measured: float, margin: float) -> str:
    """Each is in the employed share, as a fraction of all agents."""
    return (
        "Near the homogeneous steady state, theory predicts a finite-size correction of "
        f"{100 * predicted:+.2g} percentage points: that is how far noise should move the "
        "particles' employed share from the mean field's. Over the last quarter of the run, the "
        f"measured difference is {100 * measured:+.2g} ± {_rounded(100 * margin, 1)} points, "
        "which includes the effect of any other cause."
    )


def raise_scale(needed: int | None) -> str:
    remedy = "Raise particles.scale, the number of particles per agent."
    if needed is None:
        return remedy
    return f"{remedy} Above {needed}, theory predicts that the solvers agree in the long run."


def perturbation_growth(own: Amplification, homogeneous: Amplification) -> str:
    return (
        f"The mean field's initial condition was perturbed at random by up to {PERTURBATION:.1%}. "
        f"{_growth(own)} A homogeneous initial condition with the same number of agents was "
        f"perturbed in the same way. {_growth(homogeneous)}"
    )


def estimated_error(error: float, distance: float) -> str:
    return (
        f"The mean field estimates its own numerical error as {_percent(error)}. "
        f"The distance to be explained is {_percent(distance)}."
    )


def other_grid(floor: Floor) -> str:
    return (
        f"The mean field was solved again with {floor.other:g} cells along each side of a box "
        f"instead of {floor.own:g}."
    )


def other_particle_step(floor: Floor) -> str:
    return (
        f"The particles were simulated again with a time step of {floor.other:.2g} "
        f"instead of {floor.own:.2g}."
    )


def other_tolerance(floor: Floor) -> str:
    return (
        f"The mean field was solved again with meanfield.tolerance = {floor.other:g} "
        f"instead of {floor.own:g}."
    )


def numerical_error(floor: Floor, measure: str, distance: float) -> str:
    return (
        f"The change suggests that the original run's numerical error in {NAMES[measure]} is "
        f"{_with_interval(floor.error)}. The distance to be explained is {_percent(distance)}."
    )


def shorten_particle_step(floor: Floor) -> str:
    return f"Set particles.dt well below {floor.own:.2g}."


def _restarted(restarts: int) -> str:
    return f"The mean field was restarted from the late state of each of {restarts} replicas."


def _not_converged(count: int) -> str:
    return f" In {count} of the restarts it did not converge." if count else ""


def _growth(amplification: Amplification) -> str:
    if amplification.gain < 2:
        return "The perturbation did not even double in l."
    sentence = f"The effect on l was {_rounded(amplification.gain, 2)} times that perturbation."
    if amplification.growth is None:
        return sentence
    rate = f"a leading growth rate of {amplification.growth.growth_rate:+.2g}"
    if amplification.kind == "transient":
        return (
            f"{sentence} This growth is only transient: the homogeneous steady state is stable, "
            f"with {rate}."
        )
    return f"{sentence} The homogeneous steady state has {rate}."


def _with_interval(estimate: Estimate) -> str:
    if estimate.high < 1e-6:
        return "less than 0.0001%"
    value, low, high = map(_percent, estimate)
    if estimate.low == estimate.high:
        return f"about {value}"
    return f"{value} (95% confidence interval {low} to {high})"


def _percent(fraction: float) -> str:
    return f"{_rounded(100 * fraction, 2)}%"


def _rounded(value: float, digits: int) -> str:
    return np.format_float_positional(value, digits, fractional=False, trim="-")
