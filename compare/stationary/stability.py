"""The stability of a steady state: from its eigenvalues, or at a kink by perturbing it."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compare.stationary.eigenvalues import (
    Spectrum,
    eigenvalues_near,
    leading_eigenvalues,
    rightmost,
)
from compare.stationary.perturbed_runs import perturbed_rate
from compare.stationary.scales import field_sizes, scales_of
from compare.stationary.translation_modes import translation_modes, without_translations
from compare.stationary.weak_kink import is_weak
from compare.theory.growth_fit import Rate, Stability
from compare.theory.homogeneous_stability import (
    NOT_PROVED,
    fastest_growth,
    grid_spectrum,
    growing_shape,
    has_kink,
    kink_notes,
    rate_at_kink,
)
from compare.theory.kink import evolved_shapes
from compare.theory.wave_matrices import ROUND_OFF, Rates
from economy import Scenario
from economy.arrays import Floats
from economy.model.balance import Balance, Local, is_near_kink
from economy.model.law import Conditions
from economy.model.no_employment import uniform_state_at
from economy.model.sensing import sensing_of
from economy.model.stages import last_stage
from economy.notes import Note, Notes
from meanfield.fluxes.discretised import NUDGE, Discretised
from meanfield.jacobian.linearised import Linearised

_HOMOGENEOUS = 1e-8  # the range of l, relative to its mean
_MOST_ALIASES = 256  # cells per box, up to which a homogeneous state is analysed mode by mode
_NO_DRIFT = 1e-4  # relative to the largest drift, or to the mobility over the sensing length
# A kink on less than this fraction of the domain, such as a line where f changes sign, is ignored.
_WIDE = 0.05
_NEUTRAL = Note(
    "The leading eigenvalue's real part is 0 within its error, so the state is listed as neutral.",
    "accuracy.neutral",
)
_UNFINISHED = Note(
    "The search for eigenvalues did not finish, so a growing mode may have been missed. "
    "Try fewer meanfield.cells_per_box.",
    "accuracy.eigenvalues-missed",
)


class StabilityAnalysis(NamedTuple):
    eigenvalues: Rates
    growth: Rate
    stability: Stability
    notes: list[Note]


def analyse_stability(
    scenario: Scenario,
    equation: Discretised,
    u: Floats,
    conditions: Conditions,
    count: int,
    is_brief: bool = False,
) -> StabilityAnalysis:
    """`count` is the number of eigenvalues wanted, and `is_brief` is as for `describe`."""
    sensing, l = equation.sensing, u[: u.size // 2]
    sites, notes = sensing.sites, Notes()
    stage = last_stage(scenario)
    by_modes = _is_homogeneous(scenario, l)
    if not by_modes and len(modes := translation_modes(equation, u)):
        return _analyse_with_translations(scenario, equation, u, modes, conditions, count)
    if by_modes:
        homogeneous = _homogeneous_state(scenario, u)
        rates, errors = grid_spectrum(scenario, homogeneous)
        spectrum, best = Spectrum(rightmost(rates, count), True), rates.real.argmax()
        growth = Rate(float(rates[best].real), float(errors[best]))
    else:
        spectrum, growth, u = _by_jacobian(equation, u, count)
    stability = growth.stability("neutral")
    if not spectrum.is_sure:
        stability = "unstable" if stability == "unstable" else "unsure"
        notes.append(_UNFINISHED)

    # Point sensing takes the steeper of two slopes, so it also has kinks where the drift is not 0.
    is_driftless, kink = _is_driftless(scenario, u, conditions), scenario.reading.empty_below
    at_quitting_kink = has_kink(stage.scenario, sensing) and (
        is_driftless.any() or sensing.is_local
    )
    at_quitting_kink &= bool(l.any())  # with nobody employed, nobody quits
    at_wage_kink = is_near_kink(equation.averaging @ u, kink) & scenario.economy.uses_wage
    # Centres that hardly exchange agents have rates that no run could resolve.
    slow = _slow_rate(scenario, u)
    if (
        at_quitting_kink
        and (is_brief or abs(growth.value) < 1e-2 * slow)
        and sensing.has_boxes
        and not (by_modes or at_wage_kink.any() or stage.regional)
        and is_weak(scenario, equation, u, conditions.firing, is_driftless, spectrum.rates)
    ):
        at_quitting_kink = False
        notes.add(
            "The quitting term q |f| has a kink at this state, but it is too weak to change the "
            "stability. The growth rate was computed without that term.",
            "model.weak-corner",
        )
    if at_quitting_kink or at_wage_kink.any():
        is_plain, linear = by_modes and sensing.has_boxes and not at_wage_kink.any(), growth.value
        if sensing.is_smooth and not (at_wage_kink.any() or stage.regional):
            homogeneous = _homogeneous_state(scenario, u)
            growth = rate_at_kink(scenario, homogeneous, sensing, linear)
            notes += kink_notes(scenario, sensing)
        elif is_plain and evolved_shapes(sites) == [sites]:
            growth = rate_at_kink(scenario, homogeneous, sensing, linear, on_grid=True)
        elif is_plain and (shape := growing_shape(scenario, homogeneous, linear, on_grid=True)):
            growth = max(shape, growth)
        else:
            sensed = Balance(stage.law).at(equation.averaging @ u)
            is_kink = at_wage_kink | (at_quitting_kink & is_driftless.ravel())
            strength = is_kink * sensed.firing * abs(sensed.pull)
            kinks = np.argsort(-strength)[: min(2, is_kink.sum())]
            fastest = Linearised(equation, u).distance()
            growth = perturbed_rate(equation, u, kinks, fastest, linear)
        is_neutral = stability != "unstable" and abs(spectrum.rates[0].real) < growth.error < slow
        stability = growth.stability("neutral" if is_neutral else "unsure")
        cause = f"The wage, at l = {kink:g}," if at_wage_kink.any() else "The quitting term q |f|"
        notes.add(
            f"{cause} has a kink at this state, which the eigenvalues leave out. The stability "
            "and the growth rate come from evolving small perturbations with the kink included.",
            "model.corner",
        )
        if stability == "stable":
            notes.append(NOT_PROVED)
        elif stability != "unstable":
            notes.add(
                "The growth rate of the sample perturbations could not be distinguished from 0 "
                "within the steps allowed.",
                "accuracy.undecided",
            )
    elif stability == "neutral":
        notes.append(_NEUTRAL)
    elif abs(growth.value) < 1e-3 * slow:
        notes.add(
            "The leading eigenvalue is far slower than diffusion, so a run would hardly show it. "
            "This happens near a bifurcation, and where centres hardly exchange agents.",
            "model.slow-rate",
        )
    return StabilityAnalysis(spectrum.rates, growth, stability, notes)


def _analyse_with_translations(
    scenario: Scenario,
    equation: Discretised,
    u: Floats,
    modes: Floats,
    conditions: Conditions,
    count: int,
) -> StabilityAnalysis:
    """For a pattern under nonlocal sensing, which has translation modes.

    Its kinks are ignored where they are only points and lines, and checked where they fill a
    plateau.
    """
    linear = Linearised(equation, u)
    spectrum = leading_eigenvalues(linear, count + len(modes))
    rates, pinning = without_translations(linear, modes, spectrum.rates)
    # The grid also pins centres relative to each other, so any rate below the pinning is uncertain.
    error = pinning + _error_of(Linearised(equation, u, 3 * NUDGE), linear, spectrum, rates[0])
    growth = Rate(float(rates[0].real), error)
    stability = growth.stability("neutral" if error < 1e-3 * _slow_rate(scenario, u) else "unsure")
    notes = Notes(
        [
            Note(
                "The pattern can be translated in "
                f"{('one direction', 'two directions')[len(modes) - 1]}. Translation modes are "
                "neutral, so the eigenvalues and the stability leave them out. The grid pins the "
                f"pattern at a rate of up to {pinning:.1g}, which is included in the error.",
                "model.sliding",
                directions=len(modes),
                pinning=pinning,
            )
        ]
    )
    if stability == "unsure":
        notes.add(
            "The growth rate is smaller than its error, so the stability is undecided. Try more "
            "meanfield.cells_per_box.",
            "accuracy.undecided",
        )
    elif stability == "neutral":
        notes.append(_NEUTRAL)
    caveats = Notes([] if spectrum.is_sure else [_UNFINISHED])
    sensed = equation.sensed(u).ravel()
    is_driftless = _is_driftless(scenario, u, conditions).ravel()
    kink = scenario.reading.empty_below
    if scenario.economy.uses_wage and is_near_kink(sensed, kink).mean() > _WIDE:
        caveats.add(
            f"Part of the pattern lies on the wage's kink at l = {kink:g}, where no linear theory "
            "holds.",
            "model.on-kink",
            l=kink,
        )
    is_plateau = (
        is_driftless & (u[: sensed.size] > sensed / 2) & (sensed > _NO_DRIFT * sensed.mean())
    )
    stage = last_stage(scenario)
    if has_kink(stage.scenario) and is_plateau.mean() > _WIDE and stability != "unstable":
        levels = np.quantile(sensed[is_plateau], [0.1, 0.9], method="nearest")
        plateaus = (Balance(stage.law).at(l) for l in levels)
        growths = (fastest_growth(scenario, homogeneous) for homogeneous in plateaus)
        if stage.regional:
            caveats.add(
                "The quitting term q |f| has a kink on the pattern's plateaus, which cannot be "
                "tested in a regional economy. The stability is therefore undecided.",
                "accuracy.undecided",
            )
        elif any(
            homogeneous.stability == "unstable" and homogeneous.rate <= 0 for homogeneous in growths
        ):
            caveats.add(
                "The quitting term q |f| has a kink on the pattern's plateaus, and it makes a "
                "homogeneous state with their l unstable. The stability of the pattern is "
                "therefore undecided.",
                "accuracy.undecided",
            )
        else:
            notes.add(
                "The quitting term q |f| has a kink on the pattern's plateaus, which the "
                "eigenvalues leave out. The kink does not destabilise a homogeneous state with "
                "their l.",
                "model.weak-corner",
            )
    stability = "unsure" if caveats and stability != "unstable" else stability
    return StabilityAnalysis(rates[:count], growth, stability, notes + caveats)


def _is_driftless(scenario: Scenario, u: Floats, conditions: Conditions) -> NDArray[np.bool_]:
    speeds = np.linalg.norm(conditions.drift, axis=0)
    return speeds < _NO_DRIFT * max(
        speeds.max(), scales_of(scenario, u).mobility / sensing_of(scenario).length
    )


def _slow_rate(scenario: Scenario, u: Floats) -> float:
    """Well below the rates of firing and of diffusion, in which only the unemployed take part."""
    scales = scales_of(scenario, u)
    D = last_stage(scenario).law.diffusion
    diffusion = 2 * scales.unemployed_share * D / sensing_of(scenario).length ** 2
    return 0.1 * min(scales.firing, diffusion)


def spectrum_of(scenario: Scenario, equation: Discretised, u: Floats, count: int) -> Spectrum:
    """The leading eigenvalues alone."""
    if not _is_homogeneous(scenario, u[: u.size // 2]):
        return leading_eigenvalues(Linearised(equation, u), count)
    rates = grid_spectrum(scenario, _homogeneous_state(scenario, u))[0]
    return Spectrum(rightmost(rates, count), True)


def _homogeneous_state(scenario: Scenario, u: Floats) -> Local:
    l, n = u.reshape(2, -1).mean(axis=1)
    return uniform_state_at(last_stage(scenario).law, l, l + n)


def _is_homogeneous(scenario: Scenario, l: Floats) -> bool:
    """Whether the state is homogeneous, and can be analysed one Fourier mode at a time."""
    sites, law = np.prod(sensing_of(scenario).sites), last_stage(scenario).law
    if last_stage(scenario).regional:
        return False
    if not (l.any() or law.curve(law.firing)(0)):  # the modes' equations are in units of k−
        return False
    return bool(np.ptp(l) <= _HOMOGENEOUS * l.mean() and l.size <= _MOST_ALIASES * sites)


def _by_jacobian(equation: Discretised, u: Floats, count: int) -> tuple[Spectrum, Rate, Floats]:
    """The spectrum, the growth rate with its error, and the state after one more Newton step.

    The error comes from a second Jacobian, at that state and with another finite-difference step.
    """
    linear, rate = Linearised(equation, u), equation.rate(u)
    with suppress(RuntimeError):  # singular
        step = linear.inverse(-rate)
        if (abs(step) < 1e-4 * field_sizes(u)).all():
            u = np.maximum(u + step, 0)
    spectrum = leading_eigenvalues(linear, count)
    error = _error_of(Linearised(equation, u, 3 * NUDGE), linear, spectrum, spectrum.rates[0])
    return spectrum, Rate(float(spectrum.rates[0].real), error), u


def _error_of(second: Linearised, linear: Linearised, spectrum: Spectrum, rate: complex) -> float:
    error = 10 * linear.distance(second)
    if error > 1e-3 * abs(rate.real):  # this bound is too coarse to be useful
        others = eigenvalues_near(second, rate)
        others = others if others.size else leading_eigenvalues(second, spectrum.rates.size).rates
        error = 10 * abs(others[abs(others - rate).argmin()].real - rate.real)
    return float(error + (ROUND_OFF / 10 * linear.distance() + spectrum.error))
