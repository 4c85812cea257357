"""From eqs. 7-8 to Krugman's law, one assumption at a time. See docs/methods/krugman.md."""

from typing import Any, Literal, get_args

import numpy as np
import pde
from scipy.special import exprel

from economy import IncomeModel, InputError
from economy.arrays import Floats
from economy.errors import suggest

Rung = Literal["full", "i", "ii", "iii", "iv", "replicator"]
RUNGS: tuple[Rung, ...] = get_args(Rung)

_MOST_EXPONENT = 200.0  # only a step that is about to be rejected comes near it


class LadderPDE(pde.PDEBase):
    """One rung of the ladder, on a periodic grid whose cells are the regions.

    full        ∂l/∂t = k+ n − k− l,   ∂n/∂t = −∇·(f n) + D ∇²n − k+ n + k− l,   f = χ ∇ln(w l)
    i           n takes no notice of hiring and firing
    ii          n is at rest for the present l:  n ∝ (w l)^γ
    iii         γ = 1, as in eq. 14
    iv          k+ is whatever keeps employment constant
    replicator  dλ/dt = ρ λ (w − w̄)

    The state is a `FieldCollection` of l and n for the first two, and of l alone for the rest.
    """

    explicit_time_dependence = False

    def __init__(self, model: IncomeModel, rung: Rung = "full") -> None:
        if not isinstance(model, IncomeModel):
            raise InputError(f"Expected an economy.IncomeModel, not {model!r}.")
        if rung not in RUNGS:
            raise InputError(f"There is no rung {rung!r}. {suggest(str(rung), RUNGS)}")
        super().__init__()
        self.model, self.rung = model, rung
        self.follows_migrants = rung in ("full", "i")
        if self.follows_migrants and not model.shares.all():
            raise InputError(
                "The force χ ∇ln(w l) is infinite beside a region with no employment. "
                "Give every region a share above 0."
            )

    def initial_state(self) -> pde.FieldCollection:
        """The mean of l is 1."""
        shares = self.model.shares
        bounds = [(0, count * self.model.spacing) for count in shares.shape]
        grid = pde.CartesianGrid(bounds, list(shares.shape), periodic=True)
        fields = [pde.ScalarField(grid, shares * shares.size, label="l")]
        if self.follows_migrants:
            fields.append(pde.ScalarField(grid, self.model.abundance, label="n"))
        return pde.FieldCollection(fields)

    def evolution_rate(self, state: Any, t: float = 0) -> Any:
        rate = state.copy()
        with np.errstate(divide="ignore"):
            rate.data *= self.growth(np.log(state.data))
        return rate

    def growth(self, logs: Floats) -> Floats:
        """The rates of change of ln l and any ln n. In these, no share can fall below 0."""
        model, log_l = self.model, logs[0]
        shares = shares_of(log_l)
        wages = model.wages_at(shares)
        if self.rung == "replicator":
            mean_wage = (shares * wages).sum()
            return (model.rate or model.firing / mean_wage) * (wages - mean_wage)[None]

        log_n, hiring = self.log_unemployed(logs, wages), model.hiring
        if self.rung == "iv":
            hiring = model.firing * np.exp(_log_sum(log_l) - _log_sum(log_n))
        # A region with no employment keeps none.
        log_ratio = np.subtract(log_n, log_l, out=np.zeros_like(log_l), where=log_l > -np.inf)
        employed = hiring * _exp(log_ratio) - model.firing
        if not self.follows_migrants:
            return employed[None]
        unemployed = self._arrivals(log_n, self._attraction(log_l, wages))
        if self.rung == "full":
            unemployed += model.firing * _exp(-log_ratio) - hiring
        return np.stack([employed, unemployed])

    def log_unemployed(self, logs: Floats, wages: Floats) -> Floats:
        """ln n: a part of the state, or else the canonical distribution of eq. 12."""
        if self.follows_migrants:
            return logs[1]
        attraction = self._attraction(logs[0], wages)
        return np.log(self.model.abundance * wages.size) + attraction - _log_sum(attraction)

    def _attraction(self, log_l: Floats, wages: Floats) -> Floats:
        """The potential over D."""
        gamma = self.model.gamma if self.rung in ("full", "i", "ii") else 1.0
        return gamma * (np.log(wages) + log_l) if gamma else np.zeros_like(log_l)

    def _arrivals(self, log_n: Floats, attraction: Floats) -> Floats:
        """(−∇·(f n) + D ∇²n) / n by the flux of `face_speeds`, written not to overflow."""
        arrivals = np.zeros_like(log_n)
        for axis in range(log_n.ndim):
            for side in (1, -1):
                climb = np.roll(attraction, side, axis) - attraction
                inflow = _exp(np.roll(log_n, side, axis) - log_n - np.maximum(climb, 0))
                arrivals += (inflow - np.exp(np.minimum(climb, 0))) / exprel(-np.abs(climb))
        return self.model.diffusion / self.model.spacing**2 * arrivals


def shares_of(log_l: Floats) -> Floats:
    weights = np.exp(log_l - log_l.max())
    return weights / weights.sum()


def _log_sum(logs: Floats) -> float:
    largest = logs.max()
    return largest + np.log(np.exp(logs - largest).sum())


def _exp(exponent: Floats) -> Floats:
    return np.exp(np.minimum(exponent, _MOST_EXPONENT))
