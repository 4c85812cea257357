"""A waiting time, as text."""

import math
from collections.abc import Mapping
from typing import Any

from economy.display import wrapped


def transition_text(found: dict[str, Any]) -> str:
    runs = f"{found['runs']} plain runs"
    if found["method"] == "splitting":
        runs = f"{found['runs']} repeats of splitting, in {len(found['chances'])} stages"
    return "\n".join(
        [
            f"Mean time until {found['condition'].strip()}: {waiting_words(found['mean_time'])}",
            f"  with 95% confidence, from {runs}",
            f"  tested every {found['scenario']['run']['save_every']:g}; work {found['work']:.3g}",
            *(line for note in found["notes"] for line in wrapped(f"Note: {note}")),
        ]
    )


def waiting_words(time: Mapping[str, float]) -> str:
    if math.isnan(time["value"]):
        return f"more than {time['low']:.3g}" if time["low"] else "unknown"
    value, low, high = (
        f"{time[key]:.{4 if time['value'] < 1e4 else 3}g}" for key in ("value", "low", "high")
    )
    return f"{value} ({low} to {high})"
