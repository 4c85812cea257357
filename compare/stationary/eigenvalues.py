"""The rightmost eigenvalues of a Jacobian, for perturbations that conserve the agents."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from compare.theory.wave_matrices import Rates
from economy import NumericalError
from economy.arrays import Floats
from meanfield.jacobian.linearised import Linearised, Solve

_DENSE_BELOW = 500  # below this many unknowns, the dense matrix is used
_MOST_DENSE = 3000  # up to this many, it is the fallback if Arnoldi's method fails
_POLE_RATIO = 20
_MOST_ROUNDS, _MOST_RESTARTS = 12, 12
TOLERANCE = 1e-8
_NEAR_POLE = 1e-2  # the shift, relative to the other slow eigenvalues, if one is near 0
_ROUGH_TOLERANCE = 3e-3
_NEAREST = 2
_MISSED, _MOST_POWERS = 1e-6, 48  # power iteration: its chance of missing a mode, and its steps
_SLACK = 100  # it gives up if its latest rate of decay would miss the target by this factor


class Spectrum(NamedTuple):
    rates: Rates  # rightmost first, and repeated ones as often as they occur
    is_sure: bool  # whether no other eigenvalue lies further right

    @property
    def error(self) -> float:
        """The error of the first eigenvalue that is due to Arnoldi's method."""
        return TOLERANCE * float(abs(self.rates[0]) + _NEAR_POLE * abs(self.rates).max())


def leading_eigenvalues(linear: Linearised, count: int) -> Spectrum:
    """By Arnoldi's method, or from the dense matrix if it is small or that method fails."""
    if linear.size >= max(_DENSE_BELOW, 4 * count):
        search = _RightmostSearch(linear, count)
        with suppress(RuntimeError):  # a singular factor, or a breakdown of Arnoldi's method
            if search.run():
                return Spectrum(rightmost(search.rates, count), True)
        if linear.size > _MOST_DENSE:
            if not search.rates.size:
                raise NumericalError(
                    "The leading eigenvalues did not converge. Try fewer meanfield.cells_per_box."
                )
            return Spectrum(rightmost(search.rates, count), False)
    matrix = linear.dense()
    # In the basis e_i − e_last of vectors that sum to 0.
    rates = np.linalg.eigvals(matrix[:-1, :-1] - matrix[:-1, -1:]).astype(complex)
    return Spectrum(rightmost(rates, count), True)


def eigenvalues_near(linear: Linearised, rate: complex) -> Rates:
    """The few eigenvalues nearest to a good guess, by a quick shift-invert iteration."""
    if linear.size < _DENSE_BELOW:
        rates = leading_eigenvalues(linear, linear.size).rates
        return rates[np.argsort(abs(rates - rate))[:_NEAREST]]
    pole = rate + 0.03 * abs(rate) + 1e-13 * linear.distance()
    pole = pole if pole.imag else pole.real
    start = np.random.default_rng(0).standard_normal(linear.size)
    try:
        solve = linear.at_fixed_total(pole)
        inverse = LinearOperator((linear.size,) * 2, solve, dtype=np.result_type(pole))
        values = eigs(inverse, _NEAREST, v0=solve(start), tol=TOLERANCE, maxiter=3)[0]
    except ArpackNoConvergence as partly:
        values = partly.eigenvalues
    except RuntimeError:  # singular
        return np.empty(0, complex)
    return pole + 1 / values


def rightmost(rates: Rates, count: int) -> Rates:
    return np.sort_complex(rates)[::-1][:count]


class _RightmostSearch:
    """Finds eigenvalues until none is left to the right of the last one wanted.

    Shift-invert Arnoldi iteration first finds those nearest 0. Let c be the real part of the last
    one wanted. The product of Cayley transforms Π (J − c + s) / (J − c − s), over some s > 0, maps
    exactly the eigenvalues with Re λ > c outside the unit circle. Arnoldi's method looks for any
    there, with the known ones deflated, unless power iteration rules them out. The s span all the
    rates of J, so that no time scale is missed.
    """

    def __init__(self, linear: Linearised, count: int) -> None:
        self._linear, self._count = linear, count
        self._random = np.random.default_rng(0)
        self.rates: Rates = np.empty(0, complex)
        # Orthonormal rows: the total, and then the space of the eigenvalues that are known.
        self._known = np.full((1, linear.size), linear.size**-0.5)

    def run(self) -> bool:
        """Search, and return whether the search finished."""
        self._add_slowest()
        line, solves = math.inf, {}
        for _ in range(_MOST_ROUNDS if self.rates.size else 0):
            leading = rightmost(self.rates, self._count)
            # The least s is on the scale of the leading rates, and keeps every pole off 0.
            least = 0.7 * abs(rightmost(self.rates, self._count + 4).real).max()
            if abs(leading[-1].real - line) > 1e-7 * least:
                line, highest = leading[-1].real, max(self._linear.distance() / 4, least)
                poles = 1 + math.ceil(math.log(highest / least, _POLE_RATIO))
                solves = {
                    s: self._linear.factor(line + s) for s in np.geomspace(least, highest, poles)
                }
            known = self.rates.size
            is_complete = self._search_right_of(line, solves)
            new = self.rates[known:]
            if is_complete and known >= self._count and (new.real < line + 1e-6 * least).all():
                return True
            if not new.size:
                return False
        return False

    def _add_slowest(self) -> None:
        count, shift = self._count + 10, 0.0
        values, vectors, _ = self._largest(self._linear.inverse, count, TOLERANCE)
        if values.size and abs(values).max() > 1e6 * abs(values).min():
            shift = _NEAR_POLE / abs(values).min()  # the slowest has cost the others their digits
            values, vectors, _ = self._largest(self._linear.factor(shift), count, TOLERANCE)
        for value, vector in zip(values, vectors, strict=True):
            self._add(shift + 1 / value, vector)

    def _search_right_of(self, line: float, solves: dict[float, Solve]) -> bool:
        def transform(v: Floats) -> Floats:
            for s, solve in solves.items():
                v = v + 2 * s * solve(v)
            return v

        if self.rates.size >= self._count and self._dies_out(transform):
            return True
        # A rough pass is quick even among clusters, and mostly shows that nothing is left.
        values, _, is_complete = self._largest(transform, self._count + 2, _ROUGH_TOLERANCE)
        outside = (
            int((abs(values) > 1 - 2 * _ROUGH_TOLERANCE).sum()) if is_complete else self._count
        )
        if not outside and self.rates.size >= self._count:
            return True
        _, vectors, is_complete = self._largest(transform, outside or self._count, TOLERANCE)
        for v in vectors:
            # The product does not determine λ. Each factor does, and the one nearest in scale best.
            rates = {
                s: line + s + np.vdot(v, v) / np.vdot(v, solve(v.real) + 1j * solve(v.imag))
                for s, solve in solves.items()
            }
            self._add(rates[min(rates, key=lambda s: abs(rates[s] - line - s) ** 2 / s)], v)
        return is_complete

    def _dies_out(self, operator: Solve) -> bool:
        """Whether power iteration shows, in few steps, that no new eigenvalue has a modulus ≥ 1.

        The component of the random start along such a mode is a standard normal number, and never
        shrinks. So the chance that the whole vector shrinks below ε despite that mode is under ε.
        """
        v, size = self._deflated(self._random.standard_normal(self._linear.size)), math.inf
        for left in reversed(range(_MOST_POWERS)):
            v = self._deflated(operator(v))
            size, before = float(np.linalg.norm(v)), size
            if size < _MISSED:
                return True
            is_settled = left < _MOST_POWERS * 3 // 4
            if is_settled and not size * min(size / before, 1) ** left < _SLACK * _MISSED:
                break
        return False

    def _largest(self, operator: Solve, count: int, tolerance: float) -> tuple[Rates, Rates, bool]:
        """The largest new eigenvalues, their vectors by row, and whether all converged."""
        size = self._linear.size
        projected = LinearOperator(
            (size, size), lambda v: self._deflated(operator(self._deflated(v))), dtype=float
        )
        start = self._deflated(self._random.standard_normal(size))
        try:
            values, vectors = eigs(
                projected, count, v0=start, ncv=count + 50, tol=tolerance, maxiter=_MOST_RESTARTS
            )
        except ArpackNoConvergence as partly:
            return partly.eigenvalues, partly.eigenvectors.T, False
        return values, vectors.T, True

    def _deflated(self, v: Floats) -> Floats:
        return v - (self._known @ v) @ self._known

    def _add(self, rate: complex, vector: Rates) -> None:
        """Record an eigenvalue and any conjugate, unless its vector is already known."""
        is_pair, before = vector.imag.any(), self._known
        for part in (vector.real, vector.imag) if is_pair else (vector.real,):
            new = self._deflated(self._deflated(part))
            if np.linalg.norm(new) < 1e-3 * np.linalg.norm(part):
                self._known = before
                return
            self._known = np.vstack([self._known, new / np.linalg.norm(new)])
        self.rates = np.append(self.rates, [rate, np.conj(rate)] if is_pair else rate.real)
