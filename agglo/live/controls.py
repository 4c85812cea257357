"""The lab's controls: their labels, their names in the page's address, and their values."""

import math
from typing import NamedTuple

import numpy as np

from compare.live import KEYS, LiveRun


class Control(NamedTuple):
    label: str
    name: str  # in the address


CONTROLS = dict(
    zip(
        KEYS,
        (
            Control("density", "density"),
            Control("D", "D"),
            Control("q", "q"),
            Control("minimum wage", "minimum_wage"),
            Control("scale", "scale"),
            Control("sensing range", "range"),
        ),
        strict=True,
    )
)
# The presets that can run live, with what each shows.
PRESETS = {
    "paper": "an empty area forms",
    "paper-fitted": "two stages (a fit)",
    "paper-second-stage": "3 centres",
    "paper-as-printed": "reversed drift",
    "centres": "density 18",
    "round-centres": "sensing range",
    "agreement": "many particles",
}
_DECADE = (1, 1.5, 2, 3, 5, 7)
_RANGES = (0, 0.25, 0.3, 0.4, 0.5, 0.75, 1, 1.25, 1.5, 2, 3)  # in boxes


def choices_for(run: LiveRun) -> dict[str, set[float]]:
    """The values that each slider offers, including the scenario's own."""

    def decades(low: int, high: int) -> list[float]:
        return [part * 10.0**power for power in range(low, high) for part in _DECADE]

    offers = (
        np.arange(0.5, 40.1, 0.5) * math.ceil(run.density / 30),
        [0, *decades(-3, 0), 1, 1.5, 2, 3],
        np.arange(0, 8.1, 0.25),
        np.arange(21) / 20,
        [value for value in [*decades(0, 4), 10_000] if value != 1.5],
        np.multiply(_RANGES, run.scenario.space.box_size),
    )
    return {
        key: {run.value(key), *(float(f"{value:.6g}") for value in values)}
        for key, values in zip(KEYS, offers, strict=True)
    }
