"""Numbers, tables and JSON, in the forms that all commands share."""

import json
import textwrap
from collections.abc import Sequence
from typing import Any


def json_text(value: Any) -> str:
    """Strict JSON, in which a number that is not finite becomes null."""
    plain = json.loads(json.dumps(value), parse_constant=lambda _: None)
    return json.dumps(plain, indent=2) + "\n"


def percent(part: float | None) -> str:
    return "undefined" if part is None else f"{100 * part:.3g}%" if part < 9.995 else f"{part:.0%}"


def percent_range(low: float | None, high: float | None) -> str:
    return "unbounded" if high is None else f"{percent(low)} to {percent(high)}"


def end_text(end: dict[str, float]) -> str:
    return (
        f"{end['employed_share']:.1%} employed, "
        f"l from {end['lowest_l']:.3g} to {end['highest_l']:.3g}"
    )


def table(rows: Sequence[Sequence[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def wrapped(words: str) -> list[str]:
    return textwrap.wrap(words, 100, subsequent_indent="  ")


def with_limits(estimate: Sequence[float], style: str) -> str:
    value, low, high = (f"{number:{style}}" if number else "0" for number in estimate)
    return value if low == high else f"{value} ({low} to {high})"
