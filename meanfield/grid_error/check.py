"""The default check of the discretisation error, which warns if a frame is over about 1% off.

1. A reference run on a coarser grid accompanies the run. It has a quarter to a half of the cells
   per box, and a loose tolerance.
2. The gap between the two, scaled to one halving of the cells, gives an empirical bound on the
   error. A frame is in doubt if that bound is above `_LIMIT`. That takes a gap of about 0.6%, or
   0.08% under strong drift, whose boundary layers both grids miss. A frame that is rough from box
   to box is always in doubt if f h / D is above 1, or if the initial condition was rough too.
3. A frame in doubt is compared with runs on 2, 4 and 8 times the cells, until it is cleared, its
   error is known, or the budget is spent. In the last case the note says that it is unconfirmed.
4. A rough initial condition may reach another steady state on a finer grid, with no sign of that
   on coarser ones. It is therefore always run on finer grids, within `SMALL_WORK`.

Once an error is found, or the gap is decisive, only `SMALL_WORK` is spent on finding its size, and
the note may say that other frames could be worse. An initial condition that is given by cell counts
as constant within each cell. Checkpoints hold the reference runs, so a resumed run has the same
notes as an uninterrupted one.
"""

import math
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from economy import InputError, NumericalError, Scenario
from economy.arrays import Floats, average
from economy.limits import BYTES_PER_CELL, require_memory
from economy.model.sensing import sensing_of
from economy.notes import Note
from economy.storage.checkpoints import State, attributes, restore_attributes
from meanfield.equations.base import GridEquation
from meanfield.grid_error.reference_runs import ReferenceRun, distance
from meanfield.steppers.grid_dependence import range_note

# The patterns of these presets grow from an instability, and meeting 1% in every frame would cost
# 20 times as much or more. They get `sensitivity_note` in place of the warning.
_SENSITIVE_PRESETS = ("centres", "paper-as-printed", "paper-fitted")
_MODEL_SECTIONS = ("economy", "reading", "space", "start", "meanfield", "change")
_PROMISED = 0.01  # the relative error above which a run must warn
_LIMIT = 0.9 * _PROMISED  # with a margin, since errors are only estimated
_DECISIVE_GAP = 0.04  # a gap to the coarser grid that is reported without a finer run
# After about ten seconds of work a finer run would take minutes, so a smaller gap is reported: one
# that means 1% at second order. The error can fall faster, so that warning is sometimes needless.
_DECISIVE_GAP_IF_LARGE, _LARGE_WORK = 0.03, 10**10
_ROUGH = 0.5  # a state is rough if second differences between boxes exceed this part of its values
_HIGH_PECLET = 8  # the f h / D above which the drift counts as strong
# The largest observed ratio of the error to the gap, under weak and under strong drift.
_SMOOTH_RATIO, _STEEP_RATIO = 1.4, 12
# Under nonlocal sensing that the coarser grid resolves, with f h / D below `_LOW_PECLET` and from
# t = h² / D on, the bound is this multiple of the second-order estimate.
_SECOND_ORDER_RATIO, _LOW_PECLET = 2, 2
# After a frame is cleared at t, frames up to `_SOON` · t are skipped if they have changed little.
_SOON, _ERROR_PER_CHANGE = 1.25, 0.1
_DOUBLINGS, _MOST_CELLS = 3, 2**22
_COARSER_TOLERANCE, _FINER_TOLERANCE = 1e-3, 1e-5
# The budget is `SMALL_WORK` plus ten times the run's own work. Work is counted and never timed, so
# that the notes are the same on every machine.
SMALL_WORK = 200_000_000  # a few tenths of a second
_TIMES_THE_RUN = 10
_WORK_PER_PAUSE = 100_000_000
# These names are keys of checkpoints, and must not change.
_FINDINGS = ("unchecked_until", "_worst", "_is_partial", "_is_over")
_STATE = (*_FINDINGS, "run_work", "_failed", "_cleared", "_clear_until", "_leeway")


class Estimate(NamedTuple):
    """The error of one frame, as estimated from a run with `cells` per box."""

    error: float
    t: float
    cells: float


class GridCheck:
    """Checks the frames of one run. Level 0 is the coarser grid, and the others are finer.

    `start_on` returns the initial condition for a number of cells per box. The caller must keep
    `run_work` up to date.
    """

    def __init__(self, equation: GridEquation, start: Any, start_on: Callable[[int], Any]) -> None:
        self._equation, self._start_on = equation, start_on
        self._own_cells = own = equation.scenario.meanfield.cells_per_box
        self._axes, self._boxes = start.grid.dim, math.prod(equation.scenario.space.boxes)
        self._cells = [max(own // 4, min(own // 2, 4))]
        self._cells += [own * 2**level for level in range(1, _DOUBLINGS + 1)]
        self._references: dict[int, ReferenceRun] = {}
        self._failed = np.array([cells == 0 for cells in self._cells])
        self._cleared = average(start.data, own, self._axes)
        self._began_rough = has_rough_boxes(self._cleared)
        self._clear_until = self._leeway = 0.0
        self.run_work = self.unchecked_until = self._since_pause = 0.0
        self._worst = np.zeros(3)  # an `Estimate`; 0 cells means that its size is unknown
        self._is_partial = self._is_over = False  # a frame stayed in doubt; checking has ended

    @property
    def note(self) -> Note | None:
        error, t, cells = self._worst
        if cells:
            size, other = f"{float(f'{100 * error:.2g}'):g}%", f"a run with {cells:g} cells per box"
            finding = f"at t = {t:.6g} the box averages " + (
                f"have an estimated error of {size}, judging by {other}"
                if cells > self._own_cells
                else f"differ by {size} from {other}"
            )
            finding += ". Other frames may be worse" if self._is_partial else ""
        elif error:
            finding = (
                f"the error at t = {t:.6g} could not be confirmed to be below 1%, "
                "because the run on a finer grid failed or was too costly"
            )
        else:
            finding = ""
        if self.unchecked_until and self._began_rough:
            finding += (
                f"{'. The' if finding else 'the'} frames up to t = {self.unchecked_until:.6g} "
                "follow a rough initial condition, and were computed by an earlier version of "
                "agglo that did not check its grid"
            )
        if not finding:
            return None
        remedy = f"Raise meanfield.cells_per_box above {self._own_cells}"
        if self._equation.scenario.meanfield.tolerance > 10 * _FINER_TOLERANCE:
            remedy += ", and lower meanfield.tolerance, since the time steps add to the error"
        other = "Alternatively, set meanfield.accuracy, and the solver will choose the grid"
        return Note(
            f"The grid may be too coarse: {finding}. {remedy}. {other}.",
            "accuracy.coarse-grid",
            error=error,
            t=t,
            cells=cells,
        )

    @property
    def sensitivity_note(self) -> Note | None:
        """The note that replaces `note` for a preset whose pattern is known to be sensitive."""
        scenario = self._equation.scenario
        if not (self._worst[0] and scenario.preset in _SENSITIVE_PRESETS):
            return None
        preset = Scenario(preset=scenario.preset)
        if any(getattr(scenario, name) != getattr(preset, name) for name in _MODEL_SECTIONS):
            return None
        return Note(
            "The pattern of this preset is sensitive to the grid and to any other small change, "
            "so rely on its statistics rather than on single boxes.",
            "accuracy.sensitive-pattern",
        )

    def check_frame(self, fields: Any, t: float) -> Iterator[None]:
        """Check a frame. It yields every fraction of a second, and can restart at any yield."""
        if self._is_over:
            return
        boxes, gap = average(fields.data, self._own_cells, self._axes), math.inf
        if t <= self._clear_until and distance(boxes, self._cleared) < self._leeway:
            return
        full_budget = SMALL_WORK + _TIMES_THE_RUN * self.run_work
        if coarser := (yield from self._reference_at(0, t, boxes, full_budget)):
            gap = distance(coarser.boxes, boxes) / (self._own_cells / self._cells[0] - 1)
        is_second_order, estimate = self._is_second_order(fields, t), None
        bound = self._error_bound(fields, t, boxes, gap)
        if is_second_order:
            bound = _SECOND_ORDER_RATIO * gap / (self._own_cells / self._cells[0] + 1)
        decisive = _DECISIVE_GAP if self.run_work < _LARGE_WORK else _DECISIVE_GAP_IF_LARGE
        is_decisive, is_known = decisive < gap < math.inf, bool(self._worst[2])
        # A rough initial condition may reach another state on a finer grid, with no sign here.
        if bound > _LIMIT or (self._began_rough and not is_second_order):
            is_undecided = bound > _LIMIT and not (is_decisive or is_known)
            estimate = yield from self._refine(
                t, boxes, gap, full_budget if is_undecided else SMALL_WORK
            )

        if estimate:
            if estimate.error > max(_LIMIT, self._worst[0]):
                self._worst = np.array(estimate)
        elif bound <= _LIMIT:
            self._cleared, self._clear_until = boxes, _SOON * t
            self._leeway = (_LIMIT - bound) / _ERROR_PER_CHANGE
        else:
            self._is_partial, self._is_over = True, is_decisive
            if coarser and is_decisive:
                self._references.clear()
                if gap > self._worst[0]:
                    self._worst = np.array([distance(coarser.boxes, boxes), t, self._cells[0]])
            elif not self._worst[0]:
                self._worst = np.array([_LIMIT, t, 0])

    def state(self) -> State:
        state = attributes(self, _STATE)
        for level, reference in self._references.items():
            state |= {f"{level}.{name}": value for name, value in reference.state().items()}
        return state

    def restore(self, state: State) -> None:
        restore_attributes(self, _STATE, state)
        for level in range(len(self._cells)):
            if own := part_of(state, f"{level}."):
                self._new_reference(level).restore(own)

    def _error_bound(self, fields: Any, t: float, boxes: Floats, gap: float) -> float:
        """An empirical bound on the error, from the gap to the coarser grid."""
        is_rough = has_rough_boxes(boxes)
        if not is_rough and gap * _STEEP_RATIO < _LIMIT / 2:
            return gap * _STEEP_RATIO
        law, h = self._equation._at(t).law, fields.grid.discretization[0]
        drift = np.abs(law.conditions(*self._equation.sensed(fields)).drift).max()
        # A rough initial condition can lead to several patterns, and the grid may decide which.
        if is_rough and (self._began_rough or drift * h > law.diffusion):
            return math.inf
        return gap * (_STEEP_RATIO if drift * h > _HIGH_PECLET * law.diffusion else _SMOOTH_RATIO)

    def _is_second_order(self, fields: Any, t: float) -> bool:
        """Whether even the coarser grid resolves the sensing range and all boundary layers."""
        law, scenario = self._equation._at(t).law, self._equation.scenario
        if not (sensing_of(scenario).is_smooth and self._cells[0]):
            return False
        h = scenario.space.box_size / self._cells[0]
        drift = np.abs(law.conditions(*self._equation.sensed(fields)).drift).max()
        return (
            not range_note(scenario, h)
            and max(drift * h / _LOW_PECLET, h * h / (t or 1e-300)) < law.diffusion
        )

    def _refine(
        self, t: float, boxes: Floats, gap: float, budget: float
    ) -> Generator[None, None, Estimate | None]:
        """Double the cells until the frame is cleared, its error is known, or the budget ends."""
        estimate, below = None, boxes
        for level in range(1, len(self._cells)):
            if not (finer := (yield from self._reference_at(level, t, boxes, budget))):
                break
            apart, step = distance(boxes, finer.boxes), distance(below, finer.boxes)
            # What further doublings would add, in units of `step`, if the gaps keep shrinking.
            rest = step / (gap - step) if step < gap < math.inf else math.inf
            likely, cautious, at_most = apart + step * np.clip(rest, [1 / 3, 0, 3], [1, 3, 8])
            likely = min(likely, apart + _DECISIVE_GAP)  # a jump to another state is a one-off
            estimate = Estimate(max(likely, min(cautious, _PROMISED)), t, self._cells[level])
            if at_most < _LIMIT:
                if level > 1 or not self._began_rough:
                    break
                budget = SMALL_WORK  # two grids may both reach the wrong state
            elif apart > _LIMIT:
                if step < 0.3 * apart:
                    break
                budget = SMALL_WORK  # the error is certain, and only its size is unknown
            below, gap = finer.boxes, step
        return estimate

    def _reference_at(
        self, level: int, t: float, boxes: Floats, budget: float
    ) -> Generator[None, None, ReferenceRun | None]:
        """Advance a reference run to `t`. Returns None if it fails or exceeds the budget."""
        if self._failed[level]:
            return None
        try:
            while True:
                reference = self._references.get(level)
                if reference and reference.t >= t:
                    reference.beside = boxes
                    return reference
                if reference and level == 0 and reference.is_steady_at(boxes):
                    return reference
                if not self._can_afford(level, budget):
                    return None
                if not reference:
                    cells = self._boxes * self._cells[level] ** self._axes
                    require_memory(BYTES_PER_CELL * cells, "The check of the grid", "")
                    self._new_reference(level)
                elif self._since_pause > _WORK_PER_PAUSE:
                    self._since_pause = 0.0
                    yield
                else:
                    self._since_pause += reference.step_towards(t)
        except (InputError, NumericalError):
            self._failed[level] = True
            return None

    def _can_afford(self, level: int, budget: float) -> bool:
        """Whether the budget allows this level. A run that could not finish is not begun."""
        work = {level: reference.work for level, reference in self._references.items()}
        if level:
            if self._boxes * self._cells[level] ** self._axes > _MOST_CELLS:
                return False
            below = work[level - 1] if level > 1 else self.run_work
            work[level] = max(work.get(level, 0.0), 3 * self._axes * below)
        return math.fsum(work.values()) <= budget

    def _new_reference(self, level: int) -> ReferenceRun:
        cells, tolerance = self._cells[level], _FINER_TOLERANCE
        if level == 0:
            tolerance = max(self._equation.scenario.meanfield.tolerance * 10, _COARSER_TOLERANCE)
            tolerance = min(tolerance, 10 * _COARSER_TOLERANCE)
        self._references[level] = ReferenceRun(
            self._equation, self._start_on(cells), cells, tolerance
        )
        return self._references[level]


def part_of(state: State, prefix: str) -> State:
    return {name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)}


def has_rough_boxes(boxes: Floats) -> bool:
    for axis in range(1, boxes.ndim):
        sites = np.arange(boxes.shape[axis])
        beside = boxes.take(sites - 1, axis) + boxes.take(sites + 1, axis, mode="wrap")
        if distance(beside - boxes, boxes) > _ROUGH:
            return True
    return False
