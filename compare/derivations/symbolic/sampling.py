"""A model's formulas as numbers: quickly over many l, or at one point to many digits."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import mpmath
import numpy as np

from compare.derivations.symbolic.model_formulas import SENSED, Model
from economy.arrays import Floats
from economy.formulas.evaluation import apply
from economy.formulas.parser import Term

Values = dict[str, float]

precise = mpmath.mp.clone()  # so that no other user of mpmath is affected
precise.prec = _BITS = 270  # 80 digits
_MOST_EXTENT = 5000
CANCELLED = 1e-20  # a difference, beside its terms
_LARGEST_ARGUMENT = 1e7  # beyond it, exp and powers would take long to give nothing of use
_ZOOMS = 6
OFFSETS = np.outer([1, -1], [0, *10.0 ** np.arange(-12, -2, 0.5)]).ravel()  # about a feature
_POSITIVE = ("D", "alpha", "A", "beta", "q", "sensing_range")
RATIO = (
    "sensed / local"  # among the values, the sensed l over the local one; no formula can name it
)
_RETREATS = 40  # of a parameter towards its own value, each halving the way


class Point(dict[str, Any]):
    """Values by name. Those that the model defines are worked out when first asked for.

    `extent` is the most bits that a part of any formula here has had before or after the point.
    If it `has_cancelled`, so many may be lost.
    """

    def __init__(
        self, model: Model, values: Mapping[str, Any], is_precise: bool, bits: int = _BITS
    ) -> None:
        self._model, self._given, self._is_precise, self._bits = model, values, is_precise, bits
        self.extent, self.has_cancelled = 0.0, False
        super().__init__({name: self._number(value) for name, value in values.items()})
        self.setdefault("pi", precise.pi if is_precise else np.pi)

    def sharpened(self, extent: float) -> "Point":
        """With bits to spare, and a hair aside, in case a formula is 0 / 0 just here."""
        if extent > _MOST_EXTENT:
            raise OverflowError
        hair = precise.mpf("1e-40")
        values = {name: self[name] or hair for name in self._given} | {"l": self["l"] + hair}
        return Point(self._model, values, True, 2 * _BITS + 3 * int(extent))

    def __missing__(self, name: str) -> Any:
        value = self._value(self._model.definitions[name])
        self[name] = value * self.get(RATIO, 1) if name == SENSED else value
        return self[name]

    def of(self, term: Term, may_be_complex: bool = False) -> Any:
        """NaN where it is not defined or not real. With `may_be_complex`, its real part."""
        if not self._is_precise:
            with np.errstate(all="ignore"):
                found = self._value(term, may_be_complex).real + 0 * self["l"]
            return np.where(np.isfinite(found), found, np.nan)
        try:
            with precise.workprec(self._bits):
                found = self._value(term)
        except ZeroDivisionError:
            return precise.nan
        is_real = may_be_complex or abs(found.imag) <= 1e-60 * abs(found)
        return found.real if is_real and precise.isfinite(found) else precise.nan

    def _number(self, value: Any) -> Any:
        if not self._is_precise:
            return np.asarray(value, dtype=float)
        return precise.mpf(repr(float(value)) if isinstance(value, float) else value)

    def _value(self, term: Term, may_be_complex: bool = False) -> Any:
        if not term.operands:
            return self[term.name] if term.name else self._number(term.number)
        operands = [self._value(operand, may_be_complex) for operand in term.operands]
        if self._is_precise and term.kind in ("^", "exp", "sin", "cos"):
            size = abs(operands[-1])
            if term.kind == "^" and operands[0]:
                size *= abs(precise.log(operands[0]))
            if size > _LARGEST_ARGUMENT:
                self.extent = math.inf
                if term.kind == "exp" and operands[0].real < 0:
                    return precise.zero
                raise OverflowError
        if may_be_complex and term.kind in ("sqrt", "^") and "K" in term.operands[0].names:
            operands[0] = operands[0] + 0j
        found = apply(term, precise if self._is_precise else np, *operands)
        if self._is_precise and term.kind in ("+", "-", "log"):
            self.has_cancelled |= abs(found) < CANCELLED * abs(operands[0])
        if self._is_precise and found and precise.isfinite(found):
            saturation = 3 * float(abs(operands[0])) if term.kind == "tanh" else 0
            self.extent = max(self.extent, abs(precise.mag(found)), saturation)
        return found


def variations(
    model: Model, values: Values, names: list[str], l: Floats, random: np.random.Generator
) -> Iterator[Values]:
    """Without end: the `names` within a factor of 3 of their values, and D over many decades.

    A value that would take the model out of the user's regime is moved back towards their own.
    """
    is_valid = _regime(model, values, l)
    D = values["D"] or 0.1
    while True:
        wanted = {}
        for name in names:
            sign = 1 if name in _POSITIVE else random.choice([-1, 1])
            wanted[name] = (values[name] or 0.3 * sign) * 3 ** random.uniform(-1, 1)
        wanted["D"] = 10 ** random.uniform(*np.log10([min(1e-3, D / 10), max(10, 10 * D)]))
        varied = values | {"D": D}
        for name in random.permutation(list(wanted)).tolist():
            for retreat in range(_RETREATS):
                value = varied[name] + (wanted[name] - varied[name]) / 2**retreat
                # Short, so that a counter-example can be typed in.
                if is_valid(trial := varied | {name: float(f"{value:.{3 + retreat // 3}g}")}):
                    varied = trial
                    break
        yield varied


def _regime(model: Model, own: Values, l: Floats) -> Callable[[Values], bool]:
    """A test that the rates are positive for some l, and that constants keep their signs.

    Those are the sums and logarithms of parameters alone in the model, such as 1 − tax.
    """
    constants = {
        part
        for name in ("phi", "k_plus", "k_minus", *["Y"] * model.uses_wage)
        for part in model.definitions[name].parts()
        if part.kind in ("+", "-", "log") and part.names <= {*model.values, "pi"}
    }

    def signs(values: Values) -> Floats:
        point = Point(model, {**values, "l": l}, False)
        hiring, firing = (point.of(model.definitions[name]) for name in ("k_plus", "k_minus"))
        is_sound = ((hiring > 0) & (firing > 0)).any()
        return np.sign([float(is_sound), *(point.of(part)[0] for part in constants)])

    usual = signs(own)
    return lambda values: bool((signs(values) == usual)[abs(usual) == 1].all())


def features(model: Model, term: Term, values: Values, along: Floats, axis: str = "l") -> Floats:
    """Where on an axis a part of the term is 0, and beside that. A narrow fault hides there."""
    found = [np.empty(0)]
    for part in dict.fromkeys(part for part in term.parts() if part.kind in ("+", "-", "log")):
        if axis not in model.names_in(part):
            continue

        def signs_at(places: Floats, part: Term = part) -> Floats:
            return np.sign(Point(model, {**values, axis: places}, False).of(part))

        signs = signs_at(along)
        crossings = np.flatnonzero(signs[:-1] * signs[1:] <= 0)[:20]
        low, high, rows = along[crossings], along[crossings + 1], np.arange(crossings.size)
        for _ in range(_ZOOMS if crossings.size else 0):
            zoomed = np.linspace(low, high, 200, axis=1)
            after = np.maximum((signs_at(zoomed) != signs[crossings, None]).argmax(axis=1), 1)
            low, high = zoomed[rows, after - 1], zoomed[rows, after]
        found.append(low)
    near = np.outer(np.concatenate(found), 1 + OFFSETS).ravel()
    return near[(along[0] <= near) & (near <= along[-1])]
