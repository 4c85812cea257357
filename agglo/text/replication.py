"""The replication's findings and numbers, as text."""

import math
from typing import Any

import numpy as np

from agglo.text.formatting import percent, table, wrapped

OUTCOME_WORDS = {"reproduced": "yes", "not reproduced": "no", "unclear": "?"}


def plain_number(value: float) -> str:
    if math.isinf(value):
        return "never"
    if abs(value) >= 10_000:
        return f"{value:,.0f}".replace(",", " ")
    digits = 4 if abs(value) >= 1000 else 3
    return np.format_float_positional(round(value, 4) + 0.0, digits, fractional=False, trim="-")


def replication_text(summary: dict[str, Any]) -> str:
    claims = summary["claims"]
    rows = [
        [case, *(OUTCOME_WORDS[claim["cases"][case]["outcome"]] for claim in claims)]
        for case in claims[0]["cases"]
    ]
    numbers = [f"{number}" for number in range(1, len(claims) + 1)]
    return "\n".join(
        [
            "Is the claim reproduced?",
            *table([["drift, quitting, empty_box", *numbers], *rows]),
            *(
                f"{number}. {claim['statement']}"
                for number, claim in zip(numbers, claims, strict=True)
            ),
            *wrapped(scale_sentences(summary)),
        ]
    )


def scale_sentences(summary: dict[str, Any]) -> str:
    flat, near = summary["flat_from_scale"], summary["share_agrees_from_scale"]
    never = f"at no scale up to {summary['scales'][-1]['scale']}"
    return (
        f"Up to t = {summary['plan']['by_scale'][1]:g}, the default reading's late state gives way "
        f"to the flat mean field {f'from scale {flat}' if flat else never}. "
        f"Its employed share is shown to be within {percent(summary['share_tolerance'])} of the "
        f"mean field's {f'from scale {near}' if near else never}."
    )
