"""Refusing a production function that is not finite. This much needs neither sympy nor numba."""

from collections.abc import Callable, Mapping
from functools import lru_cache

import numpy as np

from economy.arrays import Floats
from economy.errors import InputError
from economy.formulas.bisection import switches
from economy.formulas.evaluation import is_tame, value_of
from economy.formulas.parser import LARGEST_EXPONENT, Term, parse

_SAMPLES_PER_DECADE = 4000
_ZOOMS, _ZOOM_SAMPLES = 18, 11  # each narrows a bracket fivefold
_TOUCHING = 1e-6  # a dip to this part of its neighbours is a zero


def range_in_use(highest: float) -> Floats:
    return np.geomspace(1, highest, 2 + int(_SAMPLES_PER_DECADE * min(np.log10(highest), 20)))


def not_finite(l: float, highest: float) -> str:
    needed = f"from l = 1 to {highest:.6g}, which is all agents in one place"
    return (
        f"economy.production, or its slope, is not finite at l = {l:.6g}. "
        f"It must be finite and smooth {needed if highest > 1 else 'at l = 1'}."
    )


@lru_cache(maxsize=256)
def check_text(text: str, values: Mapping[str, float], highest: float) -> None:
    """The formula as it is written, before sympy can cancel a pole or is given a huge number."""
    formula = parse(text)

    def at(term: Term, l: Floats) -> Floats:
        return np.broadcast_to(value_of(term, {**values, "l": l}), l.shape)

    with np.errstate(all="ignore"):
        for power in (part for part in formula.parts() if part.kind == "^"):
            exponent = _fixed_exponent(power, values)
            if abs(exponent) > LARGEST_EXPONENT:
                raise InputError(
                    f"economy.production has the exponent {exponent:g}, "
                    f"and the limit is {LARGEST_EXPONENT}."
                )
        l = range_in_use(highest)
        # Nothing may overflow at l = 1, where sympy works the formula out.
        faults = [] if is_tame(formula, values, l[:1]) else [1.0]
        faults += switches(lambda l: np.isfinite(at(formula, l)), l)[:1].tolist()
        for part in formula.parts():
            if (critical := _must_not_vanish(part, values)) is not None:
                faults += _zeros(critical, at, l)
    if faults:
        raise InputError(not_finite(min(faults), highest))


def _fixed_exponent(power: Term, values: Mapping[str, float]) -> float:
    """NaN if it depends on l."""
    exponent = power.operands[1]
    return np.nan if "l" in exponent.names else float(value_of(exponent, values))


def _must_not_vanish(term: Term, values: Mapping[str, float]) -> Term | None:
    """The operand at whose zero the term has a pole or a kink."""
    if "l" not in term.names:
        return None
    if term.kind == "^":
        exponent = _fixed_exponent(term, values)
        return None if exponent >= 0 and exponent.is_integer() else term.operands[0]
    return term.operands[-1] if term.kind in ("/", "log", "sqrt") else None


def _zeros(term: Term, at: Callable[[Term, Floats], Floats], l: Floats) -> list[float]:
    """A pole falls between samples, so each dip of the term's size is followed to its bottom."""
    size = np.abs(at(term, l))
    zeros = [1.0] if size[0] == 0 else []
    # Mirrored, so that a dip in the first or last interval is seen too.
    around, places = np.pad(size, 1, "reflect"), np.pad(l, 1, "edge")
    dips = np.flatnonzero((size <= around[:-2]) & (size < around[2:]))
    low, high, rows = places[dips], places[dips + 2], np.arange(dips.size)
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, _ZOOM_SAMPLES, axis=1)
        best = np.abs(at(term, points)).argmin(axis=1)
        low, high = (points[rows, np.clip(best + way, 0, _ZOOM_SAMPLES - 1)] for way in (-1, 1))
    beside = np.maximum(around[dips], around[dips + 2])
    is_zero = (np.abs(at(term, low)) < _TOUCHING * beside) & np.isfinite(beside)
    return zeros + low[is_zero].tolist()
