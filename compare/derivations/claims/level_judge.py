"""Holding a claim on the invariant against the right one, up to a monotone function."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from compare.derivations.claims.judges import (
    BESIDE,
    Judge,
    Probe,
    has_negative_rate,
    worst,
)
from compare.derivations.symbolic.sampling import Point, Values, features, precise
from economy.arrays import Floats
from economy.formulas.parser import Term


class LevelJudge(Judge):
    """For the invariant, of which any monotone function will do.

    Two l can lie side by side in a zero-flux state if it is the same for both. So it must be the
    same for just those pairs.
    """

    def probes(self, values: Values, places: Floats, axis: str = "l") -> Iterator[Probe]:
        """Some pairs, from the span of the `places`."""
        first, second = self._pairs(values, np.geomspace(places.min(), places.max(), 1500))
        chosen = np.unique(np.linspace(0, first.size - 1, min(first.size, 3) + 2).astype(int)[1:-1])
        yield from self._paired(values, first[chosen], second[chosen])

    def _on(self, probe: Probe, points: tuple[Point, ...]) -> Probe:
        return probe._replace(points=points)

    def _gap(self, term: Term, probe: Probe) -> float:
        first, second, *beside = (point.of(term) for point in probe.points)
        if not all(map(precise.isfinite, (first, second, *beside))):
            return math.inf if probe.values["D"] > 0 else math.nan  # it need have no value there
        if probe.true is None:  # it must rise and fall with the true one, or against it, at both
            return 0.0 if (beside[0] - first) * (beside[1] - second) * probe.size > 0 else math.inf
        size = abs(beside[0] - first) + abs(beside[1] - second)
        return float(abs(first - second) / size * BESIDE) if size else math.inf

    def suspects(self, term: Term, values: Values, l: Floats) -> Iterator[Probe]:
        l = np.union1d(l[:: max(1, l.size // 20_000)], features(self.model, term, values, l))
        first, second = self._pairs(values, l)
        level = self._curve(self.true, values, first)
        for _ in range(2):  # Newton's method, so that what is left is the claim's
            here, there = (self._curve(self.true, values, second * by) for by in (1, 1 + 1e-6))
            with np.errstate(all="ignore"):
                second = second * (
                    1 + np.nan_to_num(1e-6 * (level - here) / (there - here)).clip(-1e-3, 1e-3)
                )
        claimed = [self._curve(term, values, at) for at in (first, second, first * (1 + BESIDE))]
        with np.errstate(all="ignore"):
            gaps = abs(claimed[0] - claimed[1]) / abs(claimed[2] - claimed[0]) * BESIDE
        chosen = worst(np.arange(first.size), np.nan_to_num(gaps, nan=np.inf, posinf=np.inf))
        yield from self._paired(values, first[chosen], second[chosen])
        yield from self._turns(term, values, l)

    def example(self, term: Term, probe: Probe) -> dict[str, Any]:
        points = self._sharpened(term, probe).points[:2]
        claimed, true = ([float(p.of(t)) for p in points] for t in (term, self.true))
        kind = "pair" if probe.true is not None else "turn"
        return {"at": probe.values, "claimed": claimed, "true": true, "kind": kind}

    def _curve(self, term: Term, values: dict[str, Any], l: Floats) -> Floats:
        return Point(self.model, values | {"l": l}, False).of(term)

    def _true_curve(self, values: Values, l: Floats) -> Floats:
        """NaN where a rate is negative."""
        point = Point(self.model, values | {"l": l}, False)
        return np.where(has_negative_rate(self.model, point), np.nan, point.of(self.true))

    def _pairs(self, values: Values, l: Floats) -> tuple[Floats, Floats]:
        """Those with one value of the true invariant, roughly."""
        true = self._true_curve(values, l)
        l, true = l[np.isfinite(true)], true[np.isfinite(true)]
        is_step = np.append(True, abs(np.diff(true)) > 1e-11 * abs(true[1:]))[: l.size]
        l, true = l[is_step], true[is_step]
        rising = np.diff(true) > 0
        ends = [0, *(np.flatnonzero(rising[1:] != rising[:-1]) + 1), l.size - 1][:8]
        first, second = [np.empty(0)], [np.empty(0)]
        runs = [slice(low, high + 1) for low, high in itertools.pairwise(ends) if high > low + 8]
        for one, other in itertools.permutations(runs, 2):
            order = np.argsort(true[other])[4:-4]  # near a turn, the partner is hard to find
            levels = true[other][order]
            shared = (levels[0] < true[one]) & (true[one] < levels[-1])
            first.append(l[one][shared])
            second.append(np.interp(true[one][shared], levels, l[other][order]))
        return np.concatenate(first), np.concatenate(second)

    def _paired(self, values: Values, first: Floats, second: Floats) -> Iterator[Probe]:
        for l, guess in zip(first.tolist(), second.tolist(), strict=True):
            try:
                true = self._at(values, l).of(self.true)
                other = precise.findroot(
                    lambda x, true=true: self._at(values, x).of(self.true) - true,
                    (guess, guess * (1 + 1e-7)),
                    tol=1e-110,
                )
            except (ValueError, ZeroDivisionError, OverflowError):
                continue
            if abs(other / guess - 1) < BESIDE:
                places = (l, other, l * (1 + BESIDE), other * (1 + BESIDE))
                points = tuple(self._at(values, place) for place in places)
                if self.is_sound(*points):
                    yield Probe(values | {"l": l, "other_l": float(other)}, points, true, 1)

    def _turns(self, term: Term, values: Values, l: Floats) -> Iterator[Probe]:
        """Two places, at one of which it goes with the true one, and at the other not."""
        steps = map(np.diff, (self._curve(term, values, l), self._true_curve(values, l)))
        with np.errstate(all="ignore"):
            ratios = np.sign(next(steps)) * np.sign(true := next(steps))
        is_known = np.isfinite(true) & (np.diff(l) > 1e-13 * l[1:])
        usual = 1 if (ratios > 0).sum() >= (ratios < 0).sum() else -1
        odd = np.flatnonzero(is_known & (ratios != usual))
        odd = np.concatenate([few(odd[ratios[odd] == -usual]), few(odd)])
        plain = np.flatnonzero(is_known & (ratios == usual))
        for place in odd.tolist():
            pair = (plain[plain.size // 2] if plain.size else place, place)
            # A tiny step, since the two may turn within a sample's.
            places = [(l[i] + l[i + 1]) / 2 for i in pair]
            after = [precise.mpf(repr(float(x))) * (1 + precise.mpf("1e-12")) for x in places]
            points = tuple(self._at(values, x) for x in (*places, *after))
            try:
                a, b, c, d = (point.of(self.true) for point in points)
            except OverflowError:
                continue
            if abs((c - a) * (d - b)) > 0 and self.is_sound(*points):
                at = {"l": float(places[0]), "other_l": float(places[1])}
                yield Probe(values | at, points, None, (c - a) * (d - b))

    def _at(self, values: Values, l: Any) -> Point:
        return Point(self.model, values | {"l": l}, True)


def few(indices: Any) -> Any:
    return indices[np.unique(np.linspace(0, indices.size - 1, min(indices.size, 7)).astype(int))]
