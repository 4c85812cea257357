"""Closed forms, for wages that do not depend on the shares."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import logsumexp, softmax

from economy import IncomeModel, InputError
from economy.arrays import Floats


def replicator_shares(model: IncomeModel, times: ArrayLike) -> Floats:
    """λ ∝ λ(0) exp(w τ), by time.

    For a constant ρ, τ = ρ t. For ρ = k− / w̄, τ solves Σ λ(0) exp(w τ) = exp(k− t).
    """
    wages, start = _given(model)

    def clock(t: float) -> float:
        if model.rate or not t:
            return (model.rate or 0) * t
        latest = 2 * model.firing * t / wages.min()
        return brentq(
            lambda tau: logsumexp(start + wages * tau) - model.firing * t, 0, latest, xtol=1e-15
        )

    return np.array([softmax(start + wages * clock(t)) for t in np.ravel(times)])


def lasting_shares(model: IncomeModel) -> Floats:
    """Where dλ/dt = k− ((w λ)^γ / Σ (w λ)^γ − λ) ends.

    For γ < 1 regions coexist, with λ ∝ w^(γ / (1 − γ)). For γ = 1 the highest wage takes all. For
    γ > 1 the highest w^γ λ(0)^(γ − 1) does, so that a head start can beat a better wage.
    """
    wages, start = _given(model)
    gamma, occupied = model.gamma, model.shares > 0
    if gamma < 1:
        return softmax(np.where(occupied, gamma / (1 - gamma) * np.log(wages), -np.inf))
    head_start = (gamma - 1) * np.where(occupied, start, 0)
    lead = np.where(occupied, gamma * np.log(wages) + head_start, -np.inf)
    winners = np.where(lead == lead.max(), model.shares, 0)
    return winners / winners.sum()


def _given(model: IncomeModel) -> tuple[Floats, Floats]:
    if callable(model.wages):
        raise InputError("The closed forms need wages that are given, and not a function.")
    with np.errstate(divide="ignore"):
        return model.wages_at(model.shares), np.log(model.shares)
