"""Noticing when a result depends on the grid and not on the equations."""

import sys
from typing import Any

import numpy as np

from economy import Law
from economy.errors import warn
from economy.model.balance import Balance
from economy.running.diagnosis import place
from economy.scenario import Meanfield

_FAULTS = {
    "full": "Point sensing is unstable",
    "effective": "D_eff is negative, so eq. 22 is ill-posed,",
    "effective-consistent": "D_ρ is negative, so the reduction is ill-posed,",
}


class GridWatch:
    """Warns once when an equation that senses at points reaches an l where short waves grow."""

    def __init__(self, law: Law, settings: Meanfield) -> None:
        self.note: str | None = None
        self._balance = Balance(law) if settings.senses_points else None
        self._equation = settings.equation

    @property
    def steps_between_looks(self) -> int:
        """Few while there is something to watch for, since a run may cross a band quickly."""
        return 4 if self._balance and not self.note else sys.maxsize

    def __call__(self, state: Any, t: float) -> None:
        if self.note or not self._balance:
            return
        local = self._balance.at(state.data[0])
        if self._equation == "full":
            # Without hiring, l takes no notice of n and nothing feeds back.
            unstable = (local.margin < 0) & (local.hiring > 0)
        else:
            unstable = (local.d_paper if self._equation == "effective" else local.d_consistent) < 0
        if unstable.any():
            site = np.unravel_index(np.argmax(unstable), unstable.shape)
            self.note = (
                f"{_FAULTS[self._equation]} by t = {t:.6g} at "
                f"{place(site, state.grid.discretization[0])}, where l = {local.l[site]:.4g}: "
                "the shortest waves grow fastest, so any pattern depends on the grid "
                "(meanfield.cells_per_box). "
                "The full equations with box sensing do not have this fault."
            )
            warn(self.note)
