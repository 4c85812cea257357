"""Confidence intervals from independent replicas. See docs/methods/agreement.md."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from economy.arrays import Floats

CONFIDENCE = 0.95
RISK = 1 - CONFIDENCE
# The rule of three: R equal counts still allow a mean 3 / R away, so with Student's t near 2
# the standard error is at least 1.5 / R particles.
UNSEEN_PARTICLES = 1.5
_MOST_INFLATION = 3  # the cap on the inflated variance, in variances along a mean of pure noise


class Estimate(NamedTuple):
    """An estimate with its 95% confidence interval.

    Attributes
    ----------
    value
        The estimate.
    low, high
        The ends of the interval.
    """

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class MeanNorm:
    """The norm of the mean of a random vector, estimated from one vector per replica."""

    observed: Floats  # the norm of the sample mean
    noise: Floats  # the mean amount that sampling error adds to its square
    error: Floats  # the standard error of `observed`
    replicas: int

    @classmethod
    def of(cls, vectors: Floats, particle: ArrayLike = 0.0) -> "MeanNorm":
        """Estimate from an array with dimensions (replica, ..., component).

        `particle` is the change in the norm that one particle makes.
        """
        replicas, mean = len(vectors), vectors.mean(axis=0)
        observed = np.linalg.norm(mean, axis=-1)
        if replicas == 1:
            return cls(observed, observed * np.nan, observed * np.nan, 1)
        scatter, pairs = vectors - mean, replicas * (replicas - 1)
        noise = (scatter**2).sum(axis=(0, -1)) / pairs
        along_mean = ((scatter * mean).sum(axis=-1) ** 2).sum(axis=0) / pairs
        variance = np.divide(along_mean, observed**2, out=np.array(noise), where=observed**2 > 0)
        if replicas > 2:
            # Noise that cancels the true mean also turns the sample mean towards directions of low
            # variance. So the variance along a short sample mean is inflated.
            squares = np.maximum(_trace_of_square(scatter), 0) / replicas**2
            scale = np.maximum(np.maximum(observed**2, noise), 1e-300)
            inflated = np.minimum(np.sqrt(squares), _MOST_INFLATION * squares / scale)
            variance = np.maximum(variance, inflated)
        count_error = UNSEEN_PARTICLES * np.asarray(particle) / replicas
        return cls(observed, noise, np.sqrt(variance + count_error**2), replicas)

    @property
    def distance(self) -> Floats:
        """The norm, corrected for sampling error. It is NaN for one replica."""
        return self._without_noise(self.observed)

    def limits(self, risk: float = RISK) -> tuple[Floats, Floats]:
        if self.replicas == 1:
            return np.zeros_like(self.observed), np.full_like(self.observed, np.inf)
        margin = student(self.replicas, risk) * self.error
        # A sample mean that happens to be below its own noise must not shrink the interval.
        high = np.maximum(self.observed, np.sqrt(self.noise)) + margin
        return self._without_noise(np.maximum(self.observed - margin, 0)), self._without_noise(high)

    def estimate(self, factor: float = 1.0) -> Estimate:
        """The distance and its confidence interval, for an array (replica, component)."""
        return Estimate(*(factor * float(value) for value in (self.distance, *self.limits())))

    def _without_noise(self, length: Floats) -> Floats:
        return np.sqrt(np.maximum(length**2 - self.noise, 0))


def _trace_of_square(scatter: Floats) -> Floats:
    """An estimate of tr Σ² that is unbiased for normal vectors, from three or more of them."""
    rows, degrees = np.moveaxis(scatter, 0, -2), len(scatter) - 1
    if rows.shape[-2] > rows.shape[-1]:  # both products have the same traces, and one is smaller
        rows = rows.swapaxes(-1, -2)
    products = rows @ rows.swapaxes(-1, -2)
    squares, trace = (products**2).sum(axis=(-1, -2)), np.trace(products, axis1=-1, axis2=-2)
    return (squares - trace**2 / degrees) / ((degrees - 1) * (degrees + 2))


@lru_cache(maxsize=1024)
def student(runs: int, risk: float = RISK) -> float:
    """Student's t: the half-width of the interval for a mean of `runs`, in standard errors."""
    return float(-special.stdtrit(runs - 1, risk / 2))


def mean_interval(values: ArrayLike) -> Estimate:
    """The mean with Student's t interval, which is infinite for fewer than two values."""
    values = np.asarray(values, dtype=float)
    if values.size < 2:
        return Estimate(float(values.sum()) if values.size else math.nan, -math.inf, math.inf)
    mean = float(values.mean())
    margin = student(values.size) * float(values.std(ddof=1)) / math.sqrt(values.size)
    return Estimate(mean, mean - margin, mean + margin)


def log_jackknife(of_means: Callable[..., Any], *columns: Floats) -> Estimate:
    """A positive function of the columns' means, with a jackknife interval for its logarithm."""
    rows = len(columns[0])
    value = float(of_means(*(column.mean() for column in columns)))
    logs = np.log(of_means(*((column.sum() - column) / (rows - 1) for column in columns)))
    factor = math.exp(student(rows) * math.sqrt((rows - 1) * logs.var()))
    return Estimate(value, value / factor, value * factor)


def effective_number(weights: ArrayLike) -> float:
    """Kish's effective sample size (Σ w)² / Σ w² of these weights."""
    values = np.asarray(weights, dtype=float)
    if not values.any():
        return 0.0
    relative = values / values.max()  # the squares of small probabilities would underflow
    return float(relative.sum() ** 2 / (relative**2).sum())


def median_interval(values: ArrayLike) -> Estimate:
    """The median with an order-statistic interval. It needs six values, which may be infinite."""
    ordered = np.sort(np.asarray(values, dtype=float))
    outside = int((special.bdtr(np.arange(ordered.size), ordered.size, 0.5) < RISK / 2).sum())
    low, high = (ordered[outside - 1], ordered[-outside]) if outside else (-math.inf, math.inf)
    return Estimate(float(np.median(ordered)), float(low), float(high))
