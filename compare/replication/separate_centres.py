"""The paper's second stage, taken apart: does it exist, does it last, and is it ever reached?"""

from typing import Any

import numpy as np

import economy
from compare.intervals import median_interval
from compare.observables.families import empty_boxes, family_of
from compare.stationary.newton import describe, discretise, sensed_part
from compare.stationary.relaxing import relax
from economy import Scenario

PRESET = "paper-second-stage"
READINGS = ("uphill, magnitude, zero", "uphill, magnitude, plateau")


def in_mean_field(scenario: Scenario) -> dict[str, Any]:
    """Where the mean field comes to rest from the scenario's start."""
    fate = relax(scenario, economy.start_densities(scenario, scenario.meanfield.cells_per_box))
    l, n = sensed_part(scenario, fate.cells)
    found = {
        "motion": fate.motion,
        "family": family_of(l),
        "employed_share": float(l.sum() / (l + n).sum()),
        "highest_l": float(l.max()),
        "empty_boxes": empty_boxes(l, scenario.reading.empty_below),
        "growth_rate": np.nan,
    }
    if fate.motion == "at rest":
        state = describe(scenario, discretise(scenario), fate.cells, fate.cells, 2, is_brief=True)
        found["growth_rate"] = state.growth_rate
    return found


def in_particles(begun: list[dict[str, float]], random: list[dict[str, float]]) -> dict[str, Any]:
    """From what was observed in long runs, `begun` in centres or from `random` starts."""
    return {
        "lifetime": median_interval([run["centres_until"] for run in begun])._asdict(),
        "runs": len(begun),
        "kept_to_the_end": sum(np.isinf(run["centres_until"]).item() for run in begun),
        "random_runs": len(random),
        "reached": sum(run["time_in_centres"] > 0 for run in random),
    }
