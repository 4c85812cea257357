"""Detecting results that depend on the grid: ill-posed equations, or an unresolved kernel."""

import math
import sys
from typing import Any

import numpy as np

from economy import Law, Scenario
from economy.errors import warn
from economy.model.balance import Balance, Local
from economy.model.law import fields_of
from economy.model.sensing import sensing_of
from economy.notes import Note
from economy.running.diagnosis import place

_OPENINGS = {
    "full": "Point sensing is unstable",
    "effective": "D_eff is negative, so eq. 22 is ill-posed,",
    "effective-consistent": "D_ρ is negative, so the reduction is ill-posed,",
}
_FEW_CELLS = 4000
_LEAST_CELLS = 2  # per sensing range; growing modes are then at least four cells long


class GridDependenceMonitor:
    """Warns once if the sensing range is unresolved, or a local equation becomes ill-posed."""

    def __init__(self, scenario: Scenario) -> None:
        self.note: Note | None = None
        self._is_local = sensing_of(scenario).is_local
        self._balance: Balance | None = None
        self._equation, self._scenario = scenario.meanfield.equation, scenario

    @property
    def steps_between_checks(self) -> int:
        """Few while a check is needed, since a run may cross an unstable band of l quickly."""
        return 4 if self._is_local and not self.note else sys.maxsize

    def __call__(self, law: Law, state: Any, t: float) -> None:
        if not self.note and (note := range_note(self._scenario, state.grid.discretization[0])):
            self.note = note
            warn(note)
        if self.note or not self._is_local:
            return
        if not (self._balance and self._balance.law is law):
            self._balance = Balance(law)
        l = state.data[0]
        fields = fields_of(law, l.shape)
        if l.size > _FEW_CELLS and not (len(fields) or self._may_be_unstable(l.min(), l.max())):
            return
        if (unstable := self._is_unstable(local := self._balance.at(l, fields))).any():
            site = np.unravel_index(np.argmax(unstable), unstable.shape)
            self.note = Note(
                f"{_OPENINGS[self._equation]} by t = {t:.6g} at "
                f"{place(site, state.grid.discretization[0])}, where l = {local.l[site]:.4g}: "
                "the shortest Fourier modes grow fastest, so any pattern depends on the grid "
                "(meanfield.cells_per_box). For a well-posed problem, solve the full equations "
                "with economy.sensing_range above 0, or with box sensing.",
                "accuracy.ill-posed",
                t=t,
                l=local.l[site],
            )
            warn(self.note)

    def _may_be_unstable(self, low: float, high: float) -> bool:
        """A quick test on values of l that are 0.06% apart, which are fewer than the cells."""
        assert self._balance
        count = math.log(high / low) / 6e-4 if 0 < low <= high < math.inf else math.inf
        if count > _FEW_CELLS:
            return True
        return bool(
            self._is_unstable(self._balance.at(np.geomspace(low, high, int(count) + 2))).any()
        )

    def _is_unstable(self, local: Local) -> Any:
        if self._equation == "full":
            # Without hiring, l does not depend on n, so there is no feedback.
            return (local.margin < 0) & (local.hiring > 0)
        return (local.d_paper if self._equation == "effective" else local.d_consistent) < 0


def range_note(scenario: Scenario, cell_width: float) -> Note | None:
    width = scenario.economy.sensing_range
    if not 0 < width < _LEAST_CELLS * cell_width * (1 - 1e-9):
        return None
    needed = math.ceil(min(_LEAST_CELLS * scenario.space.box_size / width, 1e18) - 1e-9)
    return Note(
        f"Cells of width {cell_width:.3g} are too coarse for economy.sensing_range = {width:g}, so "
        f"the result depends on the grid. Raise meanfield.cells_per_box to at least {needed}.",
        "accuracy.unresolved-range",
        cells=needed,
    )
