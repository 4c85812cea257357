"""Local balance of hiring and firing, k+ n = k− l, which gives the homogeneous steady states."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

from economy.arrays import ROUND_OFF, Floats
from economy.formulas.bisection import switches
from economy.formulas.curves import NO_FIELDS, evaluate, l, logistic
from economy.model.law import Law, program_for

_SAMPLES_PER_DECADE = 4000
_LEAST_SAMPLE, _NEARLY_0 = 1e-3, 1e-12  # relative to the kink
_SPARSE_SAMPLES = np.geomspace(1e-6, 1, 1200, endpoint=False)  # below the least of `samples`
_NEAR_KINK = 1e-5  # relative; where the kink is a fold, a state is often no more accurate


@dataclass(frozen=True)
class Local:
    """The balance at each l. For the paper's rates, feedback = 2 l w' and pull = l w'."""

    l: Floats
    hiring: Floats
    firing: Floats
    odds: Floats  # k+ / k−, which is l / n
    feedback: Floats  # l (ln odds)'
    pull: Floats  # l potential'
    n: Floats
    density: Floats
    density_slope: Floats  # d(l + n) / dl
    margin: Floats  # where this is negative, point sensing is ill-posed
    d_paper: Floats  # D_eff, eq. 23
    d_consistent: Floats  # D_ρ


class Balance:
    """A law's local balance at zero drift, as a function of l. `kink` is `kink_of(law)`."""

    def __init__(self, law: Law) -> None:
        self.law, self.kink = law, kink_of(law)
        formulas = local_formulas(law.potential, law.hiring, law.firing)
        self._program = program_for(law, formulas)
        self._odds_program = program_for(law, formulas[2:4])
        # Where a rate vanishes with l, or has no slope there, the balance at 0 is a limit.
        at_0 = evaluate(self._program, 0.0)
        self._is_regular_at_0 = at_0[2] > 0 and np.isfinite(at_0[3:]).all()

    def at(self, l: ArrayLike, fields: Floats = NO_FIELDS) -> Local:
        """`fields` are the law's regional parameters, if any, at the places of l."""
        l, D = np.asarray(l, dtype=float), self.law.diffusion
        l = l if self._is_regular_at_0 else np.maximum(l, _NEARLY_0 * self.kink)
        hiring, firing, odds, feedback, pull = evaluate(self._program, l, fields)
        feedback = np.where(abs(feedback - 1) < 1e-15, 1, feedback)  # so that k+ ∝ l is neutral
        with np.errstate(all="ignore"):  # steep wages overflow, far from any state in use
            n, margin = l / odds, D * (1 - feedback) - pull
            return Local(
                l,
                hiring,
                firing,
                odds,
                feedback,
                pull,
                n,
                density=l + n,
                density_slope=1 + (1 - feedback) / odds,
                margin=margin,
                d_paper=D - pull,
                d_consistent=margin / (odds + 1 - feedback),
            )

    def density_and_slope(self, l: Floats) -> tuple[Floats, Floats]:
        """Only the `density` and `density_slope` of `at`, which is cheaper."""
        l = l if self._is_regular_at_0 else np.maximum(l, _NEARLY_0 * self.kink)
        odds, feedback = evaluate(self._odds_program, l)
        with np.errstate(all="ignore"):
            return l + l / odds, 1 + (1 - feedback) / odds

    def folds(self, highest: float) -> Floats:
        """The values of l up to `highest` at which l + n has a local maximum or minimum."""
        points = samples(highest, self.kink)
        # Where few agents are employed, a fold can lie far below the total density.
        points = np.insert(points, 1, points[1] * _SPARSE_SAMPLES)
        return switches(lambda l: self.at(l).density_slope < 0, points, self.kink)

    def employment(self, density: float) -> Floats:
        """The l of every homogeneous steady state with l + n = `density`, in increasing order."""
        # Between two folds there is at most one, so none is missed.
        edges, kink = np.array([0, *self.folds(density), density]), self.kink
        roots = switches(lambda l: self.at(l).density >= density, edges, kink)
        # Where the kink is a fold, round-off would find the state on it twice, or not at all.
        is_at_kink = kink in edges[1:-1] and abs(self.at(kink).density / density - 1) < ROUND_OFF
        return np.union1d(roots[np.abs(roots / kink - 1) > 1e-9], [kink]) if is_at_kink else roots


def kink_of(law: Law) -> float:
    """The l at which the law's wage has its kink, `reading.empty_below`. It is 1 without one."""
    return _kink_of((law.potential, law.hiring, law.firing))


@lru_cache(maxsize=64)
def _kink_of(formulas: tuple[sympy.Expr, ...]) -> float:
    conditions = set().union(*(formula.atoms(sympy.Lt) for formula in formulas))
    bounds = [one.rhs for one in conditions if one.lhs == l and one.rhs.is_Number and one.rhs > 0]
    return float(min(bounds, default=1))


def is_near_kink(l: Floats, kink: float = 1.0) -> NDArray[np.bool_]:
    """Whether small perturbations of l meet both slopes that the wage has at its `kink`."""
    return np.abs(l / kink - 1) < _NEAR_KINK


def samples(highest: float, kink: float = 1.0) -> Floats:
    """Values of l from 0 to `highest`, 0.06% apart, with the wage's `kink` among them."""
    top = np.log10(highest / kink) * _SAMPLES_PER_DECADE
    decades = np.arange(np.log10(_LEAST_SAMPLE) * _SAMPLES_PER_DECADE + min(np.floor(top), 0), top)
    return np.concatenate([[0], kink * 10 ** (decades / _SAMPLES_PER_DECADE), [highest]])


@lru_cache(maxsize=64)
def local_formulas(
    potential: sympy.Expr, hiring: sympy.Expr, firing: sympy.Expr
) -> list[sympy.Expr]:
    """k+, k−, and the odds, feedback and pull of `Local`."""
    # The rate constant cancels in the odds, so they are known for α = 0 too.
    odds = sympy.powsimp(hiring / firing) if firing != 0 else sympy.oo
    return [hiring, firing, odds, l * _log_slope(odds), l * sympy.diff(potential, l)]


def _log_slope(formula: sympy.Expr) -> sympy.Expr:
    """d ln(formula) / dl, taken factor by factor so that it survives overflow and underflow."""
    if not formula.has(l):
        return sympy.S.Zero
    if formula.func == sympy.exp:
        return sympy.diff(formula.exp, l)
    if formula.is_Mul:
        return sympy.Add(*map(_log_slope, formula.args))
    if formula.is_Pow and not formula.exp.has(l):
        return formula.exp * _log_slope(formula.base)
    if isinstance(formula, logistic):
        return logistic(-formula.args[0]) * sympy.diff(formula.args[0], l)
    return sympy.diff(formula, l) / formula
