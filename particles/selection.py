"""Which particle method a scenario gets."""

from economy import InputError, Scenario
from particles.exact.stepping import ExactRun
from particles.fast.stepping import FastRun
from particles.method import Method
from particles.ranged.stepping import RangedRun


def method_for(scenario: Scenario, name: str | None = None) -> type[Method]:
    """The method of this `name`, by default `particles.method`, for the scenario's sensing."""
    is_exact = (name or scenario.particles.method) == "exact"
    if not scenario.economy.sensing_range:
        return ExactRun if is_exact else FastRun
    if is_exact:
        raise InputError(
            "The exact method is the paper's algorithm, in which agents sense boxes, so it "
            'cannot take economy.sensing_range. Set particles.method = "fast".'
        )
    return RangedRun
