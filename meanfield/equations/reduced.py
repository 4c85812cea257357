"""The effective-diffusion reductions, as py-pde equations. See docs/methods/reductions.md."""

from dataclasses import replace
from typing import Any

import numpy as np

from economy import InputError, Law, NumericalError, Scenario
from economy.arrays import Floats, plane
from economy.errors import warn
from economy.model.balance import Balance
from economy.model.schweitzer import law_for
from economy.running.diagnosis import place
from meanfield.equations.base import GridEquation
from meanfield.equations.closures import Closure, FixedOdds, LocalOdds
from meanfield.equations.overriding import changes_rate
from meanfield.fluxes.right_hand_side import fill_rates
from meanfield.steppers.legendre import longest_step, try_step
from meanfield.steppers.positive_solver import Advance

_AT_A_FOLD = 1e3  # dl/dρ
_AT_REST = 1e-14


class ReducedPDE(GridEquation):
    """One diffusion equation in the place of eqs. 7-8, chosen by `meanfield.equation`.

        effective              ∂n/∂t = ∇·(D_eff ∇n),   D_eff = D − l w'        (22, 23)
        effective-consistent   ∂ρ/∂t = ∇·(D_ρ ∇ρ),     ρ = l + n

    The state is still l and n; pass a start through `balanced` first. Both equations are local,
    so they sense at points, and both assume q = 0.
    """

    def __init__(self, scenario: Scenario, law: Law | None = None) -> None:
        if scenario.meanfield.equation == "full":
            raise InputError('meanfield.equation is "full": use MigrationPDE for that.')
        if (
            law is None
            and scenario.economy.own_rules
            and scenario.meanfield.equation == "effective"
        ):
            raise InputError(
                "Eq. 22 is for the paper's own force and rates. For this scenario's, set "
                'meanfield.equation = "effective-consistent".'
            )
        law = law_for(scenario, law)
        if law.sensing_range:
            raise InputError(
                "The reductions are local equations, for waves far longer than any range, so they "
                'cannot take economy.sensing_range. Set it to 0, or meanfield.equation to "full".'
            )
        self.note = None
        if law.quitting:
            self.note = f"The reductions assume q = 0, so q = {law.quitting:g} is left out."
            warn(self.note)
        super().__init__(scenario, replace(law, quitting=0.0))
        self.work_per_cell = 15  # its steps are counted in stages
        self._balance = Balance(self.law)
        # With no hiring or firing, the full equations' kernel gives the migrants' flux alone.
        self._kernel_law = replace(self.law, hiring=0, firing=0)

    def balanced(self, state: Any) -> Any:
        """The state with the same l + n in each cell, split as this reduction has it."""
        density, settled = state.data.sum(axis=0), state.copy()
        l = self._closure(state.data).employed(density)
        settled.data = np.stack([l, density - l])
        return settled

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        """The right-hand side in plain NumPy, for a balanced state."""
        l, n = state.data
        employment_slope, gain = self._closure(state.data).slopes(self._balance.at(l))
        conditions = self.law.conditions(*self.sensed(state))
        change = gain * self.arrivals(state, n, conditions.potential, conditions.drift)
        rate = state.copy()
        rate.data = np.stack([employment_slope * change, (1 - employment_slope) * change])
        return rate

    def make_advance(self, state: Any, tolerance: float) -> Advance:
        if changes_rate(self, ReducedPDE):
            return self._as_written(state, tolerance)
        system, shape = self.system(state), (2, *plane(state.grid.shape))
        closure = self._closure(state.data.reshape(shape))
        gain = closure.slopes(self._balance.at(1.0))[1]
        h, change = system.cell_width, np.empty(shape)

        fields, leaving = np.empty(shape), 0.0  # as the last call of `rate` found them

        def rate(density: Floats) -> Floats:
            nonlocal leaving
            fields[0] = closure.employed(density)
            fields[1] = density - fields[0]
            leaving = fill_rates(fields, fields[0], system, change)
            return gain * change[1]

        def radius(density: Floats, t: float) -> float:
            """A bound on the fastest decay: by motion at a fixed wage, and through the wage."""
            l = fields[0]
            local = self._balance.at(l)
            slope = closure.slopes(local)[0]
            if slope.max() > _AT_A_FOLD:
                raise _fold_reached(t, l.reshape(state.grid.shape), slope, h)
            with np.errstate(all="ignore"):
                attraction = np.where(l > 0, np.abs(local.pull) * (density - l) / l, 0) * slope
            by_wage = 4 * state.grid.dim * attraction.max() / h**2
            return float(1.1 * gain * (2 * leaving * np.abs(1 - slope).max() + by_wage))

        def advance(
            values: Floats, t: float, t_stop: float, dt: float, most_steps: int
        ) -> tuple[float, float, int, bool]:
            density = values.sum(axis=0)
            slope, steps, fastest = rate(density), 0, 0.0
            while t < t_stop and steps < most_steps:
                if not np.isfinite(fastest := fastest or radius(density, t)):
                    return t, dt, steps, False
                # At rest, as far as round-off lets the rates say.
                mean, spread = density.mean(), np.ptp(density)
                noise = _AT_REST * fastest * max(spread, mean / 10)  # a pattern has more of it
                idle = min(noise, mean * tolerance / 10 / (t_stop - t))
                if abs(slope).max() <= idle or spread <= _AT_REST * mean:
                    return t_stop, dt, steps + 1, True
                dt = min(dt, longest_step(fastest))
                step = min(dt, t_stop - t)
                new, new_slope, excess, stages = try_step(
                    density, slope, rate, step, fastest, tolerance
                )
                steps += stages
                if excess <= 1:
                    density, slope, fastest = new, new_slope, 0.0
                    t = t_stop if step == t_stop - t else t + step
                    values[...] = fields
                if excess > 1 or step == dt:
                    dt = step * min(4, max(0.1, 0.8 * (excess + 1e-300) ** (-1 / 3)))
            return t, dt, steps, True

        return advance

    def _closure(self, values: Floats) -> Closure:
        is_papers = self.scenario.meanfield.equation == "effective"
        return (FixedOdds if is_papers else LocalOdds)(self._balance, values)


def _fold_reached(t: float, l: Floats, slope: Floats, h: float) -> NumericalError:
    site = np.unravel_index(np.argmax(slope), l.shape)
    return NumericalError(
        f"The mean field stopped at t = {t:.6g}: at {place(site, h)}, where l = {l[site]:.6g}, "
        "employment is about to jump to another state of balance. D_ρ is infinite there, and the "
        'reduction ends. Try meanfield.equation = "full" with a large economy.alpha.'
    )
