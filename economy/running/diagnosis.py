"""Putting a numerical failure into words: when, where and what to try."""

import numpy as np

from economy.arrays import Floats
from economy.errors import NumericalError
from economy.model.balance import kink_of
from economy.model.law import Law
from economy.model.regional import in_order_of_time
from economy.scenario import Scenario

STEEP = "Try a wage that is less steep (for the paper's Y, a smaller a1, a2, beta or productivity)"


def failure(
    solver: str, t: float, reason: str, law: Law, l: Floats, spacing: float, remedy: str
) -> NumericalError:
    """The error for a solver that stopped with employment `l` on sites `spacing` apart.

    `remedy` is the solver's own advice.
    """
    cause = fastest_process(law, l, spacing)
    return NumericalError(f"{solver} stopped at t = {t:.6g}: {reason}. {cause} {remedy}".rstrip())


def advice_on_changes(scenario: Scenario, t: float) -> str:
    """A sentence that points to the latest change by t, with a space before it, or ""."""
    names = [name for name in in_order_of_time(scenario) if scenario.change[name].at <= t]
    return f" Check the values in change.{names[-1]} too, which is in force." if names else ""


def fastest_process(law: Law, l: Floats, spacing: float) -> str:
    """Sentences that name the fastest process, its position, and how to slow it."""
    conditions = law.conditions(l, spacing)
    drift = np.abs(conditions.drift).max(axis=0)
    diffusion = np.full(l.shape, law.diffusion)
    processes = [
        ("the hiring rate", conditions.hiring, 1.0, f"{STEEP}, or a smaller economy.alpha"),
        ("the firing rate", conditions.firing, 1.0, f"{STEEP}, or a smaller economy.alpha or q"),
        ("the drift", drift, spacing, STEEP),
        ("diffusion", diffusion, spacing**2, "Try a smaller economy.diffusion or larger boxes"),
    ]
    name, values, _, advice = max(
        processes, key=lambda p: float(_invalid_as_infinite(p[1]).max()) / p[2]
    )
    site = np.unravel_index(np.argmax(_invalid_as_infinite(values)), l.shape)
    sensed = law.sensed(l, spacing)[site]
    if (kink := kink_of(law)) < 1 and sensed < 10 * kink and name != "diffusion":
        advice = f"Try a reading.empty_below above {kink:g}, since the wage is very high there"
    return (
        f"The fastest process is {name}, {values[site]:.3g} at {place(site, spacing)}, "
        f"where l = {sensed:.6g}. {advice}."
    )


def place(site: tuple[int | np.integer, ...], spacing: float) -> str:
    """The position of a site's centre."""
    return ", ".join(
        f"{axis} = {(i + 0.5) * spacing:g}" for axis, i in zip("xy", site, strict=False)
    )


def _invalid_as_infinite(values: Floats) -> Floats:
    """Replace negative values and NaN by infinity, so that they rank above all valid rates."""
    return np.where(values >= 0, values, np.inf)
