"""What a check is, and what it finds for one case."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Keys = dict[str, Any]


class Finding(NamedTuple):
    """`error` is in units of the stated error, so that a right answer has at most 1.

    `has_warned` is whether agglo said that this very quantity may be off, or refused the case.
    """

    keys: Keys
    error: float
    has_warned: bool
    detail: str = ""


Case = Callable[[np.random.Generator], Finding | None]


class Check(NamedTuple):
    """`run` draws a case and judges it. It returns None if the plain method cannot judge it."""

    run: Case
    cases: int
    quick_cases: int


def redrawn(run: Case, draws: int) -> Case:
    """`run`, on the first of so many draws that it can judge."""
    return lambda random: next(filter(None, (run(random) for _ in range(draws))), None)
