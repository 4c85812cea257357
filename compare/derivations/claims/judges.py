"""Holding a formula against the right one, in numbers.

Floating point finds where the two are furthest apart, and 80 digits or more decide there.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from compare.derivations.symbolic.model_formulas import Model
from compare.derivations.symbolic.sampling import (
    CANCELLED,
    OFFSETS,
    Point,
    Values,
    features,
    precise,
)
from economy.arrays import Floats
from economy.formulas.parser import Term

PRECISION = 1e-9
_STRETCHES, _LEAST_STRETCH = 24, 500  # of l, each of which sends its worst point
_THOROUGH = 10_000  # values of l, from which on K is also searched at the claim's own l
BESIDE = 0.01  # a value is measured against those so near, since it may be passing through 0


class Probe(NamedTuple):
    """One place to try a formula at."""

    values: Values  # with l and any K
    points: tuple[Point, ...]
    true: Any
    size: Any


class Judge:
    """For a quantity that has a value. `unit` is a usual size of l, `waves` the range of K."""

    def __init__(self, model: Model, name: str, unit: float, waves: tuple[float, float]) -> None:
        self.unit, self.waves = unit, waves
        self.model, self.name, self.true = model, name, model.results[name]
        self._is_wave = name == "growth_rate"

    def probes(self, values: Values, places: Floats, axis: str = "l") -> Iterator[Probe]:
        """At each of the `places` where the model is sound."""
        for place in places.tolist():
            at = values | {axis: place}
            points = [Point(self.model, at | {"l": at["l"] * by}, True) for by in (1, 1 + BESIDE)]
            try:
                true, beside = (self.value(self.true, point) for point in points)
            except OverflowError:
                continue
            if precise.isfinite(true) and self.is_sound(points[0]):
                size = max(abs(true), min(abs(beside), 1e4 * abs(true)) if true else abs(beside))
                yield Probe(at, (points[0],), true, size)

    def is_sound(self, *points: Point) -> bool:
        """Whether the model is valid there: both rates are above 0, and the potential is real."""
        terms = [self.model.definitions[name] for name in ("k_plus", "k_minus", "phi")]
        try:
            found = [[point.of(term) for term in terms] for point in points]
        except OverflowError:
            return False
        return all(hiring > 0 and firing > 0 and phi == phi for hiring, firing, phi in found)

    def value(self, term: Term, point: Point) -> Any:
        return point.of(term, self._is_wave)

    def mismatch(self, term: Term, probe: Probe) -> float:
        """Relative. It is infinite where the term has no value, and NaN if that is out of reach."""
        try:
            gap = self._gap(term, probe)
            return self._gap(term, self._sharpened(term, probe)) if gap > PRECISION else gap
        except OverflowError:
            return math.nan

    def suspects(self, term: Term, values: Values, l: Floats) -> Iterator[Probe]:
        near = features(self.model, term, values, l)
        for places in (l, near):
            yield from self._worst_along(term, values, places, "l")
        if self._is_wave:
            K = np.geomspace(*self.waves, l.size // 10)
            roots = np.unique(near[:: OFFSETS.size])[: 4 * (l.size > _THOROUGH)]
            for place in (5.0 * self.unit, *roots):
                at = values | {"l": float(place)}
                for places in (K, features(self.model, term, at, K, "K")):
                    yield from self._worst_along(term, at, places, "K")

    def example(self, term: Term, probe: Probe) -> dict[str, Any]:
        sharp = self._sharpened(term, probe)
        claimed = self.value(term, sharp.points[0])
        return {"at": probe.values, "claimed": float(claimed), "true": float(sharp.true)}

    def _gap(self, term: Term, probe: Probe) -> float:
        apart = abs(self.value(term, probe.points[0]) - probe.true)
        return float(apart / (probe.size or 1)) if precise.isfinite(apart) else math.inf

    def _sharpened(self, term: Term, probe: Probe) -> Probe:
        """Before a formula is blamed, any digits that either has lost are made up for."""
        values = [self.value(term, point) for point in probe.points]
        has_cancelled = any(point.has_cancelled for point in probe.points) or any(
            abs(first - second) <= CANCELLED * abs(first)
            for first, second in zip(values[:2], values[2:], strict=False)
        )
        if all(map(precise.isfinite, values)) and not has_cancelled:
            return probe
        extent = max(point.extent for point in probe.points) if has_cancelled else 0
        return self._on(probe, tuple(point.sharpened(extent) for point in probe.points))

    def _on(self, probe: Probe, points: tuple[Point, ...]) -> Probe:
        true = self.value(self.true, points[0])
        is_same = abs(true - probe.true) <= PRECISION * probe.size
        return Probe(probe.values, points, true, probe.size if is_same else abs(true))

    def _worst_along(
        self, term: Term, values: Values, places: Floats, axis: str
    ) -> Iterator[Probe]:
        point = Point(self.model, {**values, axis: places}, False)
        true, claimed = np.broadcast_arrays(self.value(self.true, point), self.value(term, point))
        with np.errstate(all="ignore"):
            gaps = np.nan_to_num(abs(claimed - true) / abs(true), nan=np.inf, posinf=np.inf)
        gaps[np.isnan(true) | (claimed == true) | has_negative_rate(self.model, point)] = 0
        yield from self.probes(values, worst(places, gaps), axis)


def has_negative_rate(model: Model, point: Point) -> NDArray[np.bool_]:
    hiring, firing = (point.of(model.definitions[name]) for name in ("k_plus", "k_minus"))
    return np.asarray((hiring < 0) | (firing < 0))


def worst(places: Any, gaps: Floats) -> Any:
    """In each stretch, and apart from those that floating point cannot tell."""
    chosen = set()
    stretches = min(_STRETCHES, 3 + gaps.size // _LEAST_STRETCH)
    for stretch in np.array_split(np.arange(gaps.size), stretches):
        if stretch.size:
            own = gaps[stretch]
            chosen |= {stretch[own.argmax()], stretch[np.where(own < np.inf, own, 0).argmax()]}
    return places[sorted(place for place in chosen if gaps[place] > PRECISION / 100)]
