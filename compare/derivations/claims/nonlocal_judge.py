"""Holding a claim on the invariant against the right one, under a sensing range."""

from collections.abc import Iterator

import numpy as np

from compare.derivations.claims.judges import BESIDE, Probe, worst
from compare.derivations.claims.level_judge import LevelJudge, few
from compare.derivations.symbolic.model_formulas import SENSED
from compare.derivations.symbolic.sampling import RATIO, Point, Values, features, precise
from economy.arrays import Floats
from economy.formulas.parser import Term

_STEPS = 0.3 * 0.25 ** np.arange(12)  # in the logarithm of the sensed l


class NonlocalJudge(LevelJudge):
    """The invariant is ln l + g(sensed l), in which the two are independent.

    So for any change of the sensed l, one change of the local l keeps it the same. A claim must be
    the same at both places, and must go one way with the local l.
    """

    def probes(self, values: Values, places: Floats, axis: str = "l") -> Iterator[Probe]:
        return self._partnered(values, places, self._partners(values, places)[1])

    def suspects(self, term: Term, values: Values, l: Floats) -> Iterator[Probe]:
        l = np.union1d(l[:: max(1, l.size // 20_000)], features(self.model, term, values, l))
        sensed, (other, other_sensed) = l * values[RATIO], self._partners(values, l)
        here, there, beside = (
            self._curve(term, values | {SENSED: seen}, at)
            for at, seen in ((l, sensed), (other, other_sensed), (l * (1 + BESIDE), sensed))
        )
        with np.errstate(all="ignore"):
            gaps = np.nan_to_num(abs((there - here) / (beside - here)) * BESIDE, nan=np.inf)
        chosen = worst(np.arange(l.size), np.where(np.isnan(other), 0, gaps))
        yield from self._partnered(values, l[chosen], other_sensed[chosen])

        ways = np.sign(beside - here)
        usual = 1 if (ways > 0).sum() >= (ways < 0).sum() else -1
        plain, odd = (l[np.isfinite(other) & (ways == way)] for way in (usual, -usual))
        for place in few(odd).tolist() if plain.size else ():
            ends = float(plain[plain.size // 2]), place
            points = tuple(
                self._at(values | {SENSED: end * values[RATIO]}, end * by)
                for by in (1, 1 + BESIDE)
                for end in ends
            )
            if self.is_sound(*points):
                yield Probe(self._named(values, points), points, None, 1)

    def _partners(self, values: Values, l: Floats) -> tuple[Floats, Floats]:
        """Another local and sensed l for each, within a factor e, with the same invariant."""
        level, other = self._true_curve(values, l), np.full((2, l.size), np.nan)
        for step in _STEPS:
            left = np.flatnonzero(np.isnan(other[0]) & np.isfinite(level))
            sensed = l[left] * values[RATIO] * np.exp(step)
            rise = self._true_curve(values | {SENSED: sensed}, l[left]) - level[left]
            fits = abs(rise) < 1
            other[:, left[fits]] = l[left[fits]] * np.exp(-rise[fits]), sensed[fits]
        return other[0], other[1]

    def _partnered(self, values: Values, l: Floats, other_sensed: Floats) -> Iterator[Probe]:
        for place, seen in zip(l.tolist(), other_sensed.tolist(), strict=True):
            if np.isnan(seen):
                continue
            here, there = values | {SENSED: place * values[RATIO]}, values | {SENSED: seen}
            try:
                first = self._at(here, place)
                true = first.of(self.true)
                other = first["l"] * precise.exp(true - self._at(there, place).of(self.true))
            except OverflowError:
                continue
            beside = self._at(here, place * (1 + BESIDE)), self._at(there, other * (1 + BESIDE))
            points = first, self._at(there, other), *beside
            if precise.isfinite(other) and self.is_sound(*points[:2]):
                yield Probe(self._named(values, points), points, true, 1)

    def _named(self, values: Values, points: tuple[Point, ...]) -> Values:
        return values | {
            prefix + name: float(point[name])
            for prefix, point in zip(("", "other_"), points, strict=False)
            for name in ("l", SENSED)
        }
