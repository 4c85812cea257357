"""Numbers and JSON, in the forms that all commands share."""

import json
from collections.abc import Sequence
from typing import Any

from economy.display import share_text


def json_text(value: Any) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""
    plain = json.loads(json.dumps(value), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2) + "\n"


def end_text(end: dict[str, float]) -> str:
    return (
        f"{share_text(end['employed_share'])} employed, "
        f"l from {end['lowest_l']:.3g} to {end['highest_l']:.3g}"
    )


def with_limits(estimate: Sequence[float], style: str) -> str:
    value, low, high = (f"{number:{style}}" if number else "0" for number in estimate)
    return value if low == high else f"{value} ({low} to {high})"


def dots_caption(dots: Any) -> str:
    shown = dots.frames[0].shape[1]
    words = f"{shown:,} of {dots.particles:,}" if shown < dots.particles else f"all {shown:,}"
    return words + (", placed at random in their boxes" if dots.is_placed else "")
