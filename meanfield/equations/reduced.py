"""The effective-diffusion reductions, as py-pde equations. See docs/methods/reductions.md."""

from dataclasses import replace
from typing import Any

import numpy as np
import pde

from economy import InputError, Law, NumericalError, Scenario
from economy.arrays import Floats
from economy.change import require_no_changes
from economy.errors import warn
from economy.model.balance import Balance
from economy.model.schweitzer import law_for
from economy.notes import Note
from economy.running.diagnosis import place
from meanfield.equations.base import GridEquation, discretised
from meanfield.equations.closures import Closure, ConstantRatio, LocalBalance
from meanfield.equations.overriding import changes_rate
from meanfield.fluxes.discretised import Discretised
from meanfield.fluxes.right_hand_side import fill_rates
from meanfield.steppers import legendre
from meanfield.steppers.advance import Advance, OneStepMethod

_AT_A_FOLD = 1e3  # a dl/dρ above this means that the branch of local balance ends
_STEADY = 1e-14  # relative round-off, below which a state counts as steady


class ReducedPDE(GridEquation):
    """An effective-diffusion reduction of the mean field, as a py-pde equation.

    For fast hiring and firing, one nonlinear diffusion equation replaces the paper's eqs. 7-8. The
    scenario's `meanfield.equation` chooses between the paper's eqs. 22-23 and the consistent
    limit::

        effective              ∂n/∂t = ∇·(D_eff ∇n),   D_eff = D − l w′
        effective-consistent   ∂ρ/∂t = ∇·(D_ρ ∇ρ),     ρ = l + n

    This is for uphill drift. With `reading.drift` = "as-printed", D_eff = D + l w′. With
    `economy.potential` = "μ * w", the term l w′ is multiplied by the mobility μ.

    The state is still a `pde.FieldCollection` of l and n. Pass an initial condition through
    `balanced` first. Both equations use point sensing and assume q = 0, and any other q is ignored
    with a warning. A subclass may override the right-hand side, as for `MigrationPDE`.

    Parameters
    ----------
    scenario
        The parameters of the model, and the choice of reduction.
    law
        A drift potential and rates to use in place of the scenario's.

    Raises
    ------
    InputError
        If `meanfield.equation` is "full", if there is a sensing range, or if "effective" is
        asked of a scenario that has its own rates, or a drift potential that is not a multiple
        of w.
    """

    def __init__(self, scenario: Scenario, law: Law | None = None) -> None:
        if scenario.meanfield.equation == "full":
            raise InputError(
                'ReducedPDE is for the reductions, but meanfield.equation is "full". '
                "Use MigrationPDE."
            )
        require_no_changes(scenario.change, "A reduced equation")
        if (
            law is None
            and not scenario.economy.has_d_eff
            and scenario.meanfield.equation == "effective"
        ):
            raise InputError(
                "The paper's reduction (eq. 22) needs the paper's rates, and a drift potential "
                "that is a multiple of w. This scenario has other formulas. Set "
                'meanfield.equation = "effective-consistent".'
            )
        law = law_for(scenario, law)
        if law.sensing_range:
            raise InputError(
                "The reductions are local equations, so they cannot describe nonlocal sensing. "
                'Set economy.sensing_range = 0, or set meanfield.equation = "full".'
            )
        self.note = None
        if law.quitting:
            self.note = Note(
                f"The reductions assume q = 0, so q = {law.quitting:g} is left out.",
                "model.without-quitting",
                q=law.quitting,
            )
            warn(self.note)
        super().__init__(scenario, replace(law, quitting=0.0))
        self.work_per_cell = 15  # its steps are counted in stages
        self._balance = Balance(self.law)
        # With no hiring or firing, the full equations' kernel gives the migrants' flux alone.
        self._kernel_law = replace(self.law, hiring=0, firing=0)

    def balanced(self, state: pde.FieldCollection) -> pde.FieldCollection:
        """Split each cell's total density into l and n as the reduction requires.

        Parameters
        ----------
        state
            The fields l and n.

        Returns
        -------
        pde.FieldCollection
            A new state with the same l + n in each cell.
        """
        density, settled = state.data.sum(axis=0), state.copy()
        l = self._closure(state.data).employed(density)
        settled.data = np.stack([l, density - l])
        return settled

    def evolution_rate(self, state: pde.FieldCollection, t: float = 0) -> pde.FieldCollection:  # type: ignore[override]
        """Evaluate the right-hand side in plain NumPy.

        Parameters
        ----------
        state
            The fields l and n, as `balanced` returns them.
        t
            The time. The equation does not depend on it.

        Returns
        -------
        pde.FieldCollection
            The time derivative of each field.
        """
        l, n = state.data
        employment_slope, gain = self._closure(state.data).slopes(self._balance.at(l))
        conditions = self.law.conditions(*self.sensed(state))
        change = gain * self.arrivals(state, n, conditions.potential, conditions.drift)
        rate = state.copy()
        rate.data = np.stack([employment_slope * change, (1 - employment_slope) * change])
        return rate

    def make_advance(self, state: pde.FieldCollection, tolerance: float) -> Advance:
        """Build the time stepper that `PositiveSolver` drives.

        Parameters
        ----------
        state
            The fields l and n, which give the grid.
        tolerance
            The relative error allowed in one step.

        Returns
        -------
        Advance
            A stepper for the second-order Runge-Kutta-Legendre method. For a subclass that changes
            the right-hand side, it takes explicit SSP Runge-Kutta steps instead.
        """
        if changes_rate(self, ReducedPDE):
            return self._numpy_stepper(state, tolerance)
        equation = discretised(self, state)
        closure = self._closure(state.data.reshape(equation.shape))
        return _ReducedSteps(equation, closure, self._balance, tolerance)

    def _closure(self, values: np.ndarray) -> Closure:
        is_papers = self.scenario.meanfield.equation == "effective"
        return (ConstantRatio if is_papers else LocalBalance)(self._balance, values)


class _ReducedSteps(OneStepMethod):
    """Runge-Kutta-Legendre steps of the total density."""

    control = legendre.CONTROL

    def __init__(
        self, equation: Discretised, closure: Closure, balance: Balance, tolerance: float
    ) -> None:
        self._equation, self._closure, self._balance = equation, closure, balance
        self._tolerance, self._gain = tolerance, closure.slopes(balance.at(1.0))[1]
        # `_rate` leaves l and n here, and the fastest rate at which agents leave a cell.
        (self._fields, self._change), self._leaving = np.empty((2, *equation.shape)), 0.0

    def __call__(self, values: Floats, *given: Any, **named: Any) -> tuple[float, float, int, bool]:
        self._density = values.sum(axis=0)
        self._slope, self._fastest = self._rate(self._density), 0.0
        return super().__call__(values, *given, **named)

    def longest_step(self, values: Floats, t: float, span: float) -> float | None:
        if not np.isfinite(fastest := self._fastest or self._spectral_radius(t)):
            return np.nan
        # The state is steady if its rates are within round-off.
        self._fastest, mean, spread = fastest, self._density.mean(), np.ptp(self._density)
        noise = _STEADY * fastest * max(spread, mean / 10)  # a pattern has more of it
        negligible_rate = min(noise, mean * self._tolerance / 10 / span)
        is_steady = abs(self._slope).max() <= negligible_rate or spread <= _STEADY * mean
        return None if is_steady else legendre.longest_step(fastest)

    def attempt(self, values: Floats, t: float, h: float) -> tuple[float, int]:
        new, slope, error, stages = legendre.try_step(
            self._density, self._slope, self._rate, h, self._fastest, self._tolerance
        )
        if error <= 1:
            self._density, self._slope, self._fastest, values[...] = new, slope, 0.0, self._fields
        return error, stages

    def _rate(self, density: Floats) -> Floats:
        fields = self._fields
        fields[0] = self._closure.employed(density)
        fields[1] = density - fields[0]
        self._leaving = fill_rates(fields, fields[0], self._equation.system, self._change)
        return self._gain * self._change[1]

    def _spectral_radius(self, t: float) -> float:
        """An upper bound, from transport at a fixed wage and from the response of the wage."""
        l, shape, h = self._fields[0], self._equation.sensing.shape, self._equation.sensing.spacing
        slope = self._closure.slopes(local := self._balance.at(l))[0]
        if slope.max() > _AT_A_FOLD:
            raise _fold_error(t, l.reshape(shape), slope, h)
        with np.errstate(all="ignore"):
            attraction = np.where(l > 0, np.abs(local.pull) * (self._density - l) / l, 0) * slope
        by_wage = 4 * len(shape) * attraction.max() / h**2
        return float(1.1 * self._gain * (2 * self._leaving * np.abs(1 - slope).max() + by_wage))


def _fold_error(t: float, l: Floats, slope: Floats, h: float) -> NumericalError:
    site = np.unravel_index(np.argmax(slope), l.shape)
    return NumericalError(
        f"The mean field stopped at t = {t:.6g}: at {place(site, h)}, where l = {l[site]:.6g}, "
        "the balance of hiring and firing reaches a fold, and employment is about to jump. "
        "D_ρ is infinite there, so the reduction no longer holds. "
        'Try meanfield.equation = "full" with a large economy.alpha.'
    )
