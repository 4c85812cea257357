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


class Check(NamedTuple):
    """`run` draws a case and judges it. It returns None if the plain method cannot judge it."""

    run: Callable[[np.random.Generator], Finding | None]
    cases: int
    quick_cases: int
