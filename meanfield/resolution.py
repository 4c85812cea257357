"""Noticing when a result depends on the grid and not on the equations."""

import warnings
from typing import Any

import numpy as np
import sympy

from economy import AggloWarning, Law
from economy.curves import l
from economy.diagnosis import place


class GridWatch:
    """Warns once when point sensing reaches an l at which the shortest waves grow.

    They do where D (1 − l (ln k+/k−)') < l φ', with φ the potential. For the default reading
    this is D < (1 + 2D) l w'.
    """

    def __init__(self, law: Law) -> None:
        self.note: str | None = None
        feedback = sympy.diff(law.hiring, l) / law.hiring - sympy.diff(law.firing, l) / law.firing
        self._margin = law.curve(
            law.diffusion * (1 - l * feedback) - l * sympy.diff(law.potential, l)
        )
        self._hiring = law.curve(law.hiring)

    def __call__(self, state: Any, t: float) -> None:
        if self.note:
            return
        employed = state.data[0]
        # Without hiring, l takes no notice of n and nothing feeds back.
        unstable = (self._margin(employed) < 0) & (self._hiring(employed) > 0)
        if unstable.any():
            site = np.unravel_index(np.argmax(unstable), unstable.shape)
            self.note = (
                f"Point sensing is unstable by t = {t:.6g} at "
                f"{place(site, state.grid.discretization[0])}, where l = {employed[site]:.4g}: "
                "the shortest waves grow fastest, so any pattern depends on the grid. "
                'meanfield.sensing = "box" does not have this fault.'
            )
            warnings.warn(self.note, AggloWarning, stacklevel=2)
