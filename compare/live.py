"""Both solvers advanced together in small steps, with parameters that can change. For the lab."""

import math
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from copy import deepcopy
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import economy
from compare.verdict.side_by_side import notes_on_model
from economy import InputError, Scenario
from economy.arrays import Floats
from economy.change import require_no_changes
from economy.errors import quietly
from economy.inputs.starts import (
    check_formula_range,
    mean_density,
    particles_per_density,
    rounded,
)
from economy.notes import Note
from economy.paths import expanded
from economy.scenario import Start
from economy.storage.positions import as_variables
from economy.storage.results import REVISION, make_result, with_notes
from economy.storage.safe_writing import replacing_all
from meanfield.field_run import FieldRun, field_result
from particles.replica import Replica
from particles.selection import check_size
from particles.step_warnings import note_on_run

MOST_PARTICLES, MOST_CELLS = 1_000_000, 512**2
_WAGE = "economy.minimum_wage"
RUNNING_KEYS = ("economy.diffusion", "economy.q", _WAGE)  # any other key restarts the run
KEYS = ("start.density", *RUNNING_KEYS, "particles.scale", "economy.sensing_range")
_DENSITY = KEYS[0]
_SAVED_REPLICAS = 8  # at the least, since one replica gives no verdict
_ONE_FRAME = {"t_end": 1, "save_every": 1}  # for the check of memory: no frames are kept


class LiveRun:
    """One replica beside its mean field. A change that is refused leaves the run as it was.

    The time steps depend on how it is advanced, so it is not bit-identical to a batch run.
    """

    scenario: Scenario
    density: float
    _agents: Replica
    _cells: Floats
    _work: Iterator[float] | None  # the unfinished computation of the next frame

    def __init__(self, scenario: Scenario) -> None:
        require_no_changes(scenario.change, "The lab")
        keys = {"particles.replicas": 1, "particles.positions": 0, "particles.tracked": 0}
        self._replicas = max(scenario.particles.replicas, _SAVED_REPLICAS)
        self._own_wage = scenario.economy.minimum_wage
        self._begin(economy.load(scenario, keys), None)

    @property
    def is_confined(self) -> bool:
        """Whether the minimum wage holds in the left half only. The right keeps the scenario's."""
        return bool(self.scenario.change)

    def value(self, key: str) -> float:
        return self.density if key == _DENSITY else self.scenario.value(self._in_scenario(key))

    def change(self, key: str, value: float) -> None:
        if key not in KEYS:
            raise InputError(f"{key} cannot be changed in a live run.")
        # An initial condition from a file would warn that start.density is unused. Here it is used.
        with quietly():
            scenario = economy.load(self.scenario, {self._in_scenario(key): value})
        if key not in RUNNING_KEYS:
            self._begin(scenario, value if key == _DENSITY else self.density)
        else:
            self._continue_with(scenario)

    def confine_minimum_wage(self, is_confined: bool) -> None:
        space, wage = self.scenario.space, self.value(_WAGE)
        keys: dict[str, Any] = {_WAGE: wage}
        if is_confined and space.boxes[0] < 2:
            raise InputError("The domain is only one box wide, so it has no left half.")
        if is_confined:
            where = f"x < {space.boxes[0] // 2 * space.box_size:.12g}"
            half = {"where": where, "minimum_wage": wage}
            keys = {_WAGE: self._own_wage, "change.half": half}
        with quietly():
            self._continue_with(economy.load(self.scenario.without_changes(), keys))

    def _in_scenario(self, key: str) -> str:
        return "change.half.minimum_wage" if key == _WAGE and self.is_confined else key

    def _continue_with(self, scenario: Scenario) -> None:
        self._discard_partial_frame()
        counts = np.rint(np.stack(self._agents.densities()) * particles_per_density(scenario))
        agents = Replica(scenario, None, 1.0, counts.astype(np.int64), 0)
        agents.restore(self._agents.state())
        agents.forget_effort()
        self._field = _field_run(scenario, self._cells, self.t)
        self.scenario, self._agents = scenario, agents
        self._changed_at = self.t
        self._take_frame(self.t)

    def reset(self) -> None:
        self._begin(self.scenario, self.density)

    def restart_field(self) -> None:
        """Restart the mean field from the particles' present box counts."""
        self._discard_partial_frame()
        self._field = _field_run(self.scenario, self._boxes, self.t)
        self._take_frame(self.t)

    def advance(self, stride: float, seconds: float = math.inf) -> bool:
        """Work for about `seconds` towards a frame `stride` later. Return whether it was reached.

        Until then the last frame is shown, and further calls continue towards the same new frame.
        """
        until = time.monotonic() + seconds
        self._work = self._work or self._steps(self.t + stride)
        try:
            with quietly():
                for _ in self._work:
                    if time.monotonic() > until:
                        return False
        except BaseException:
            self._discard_partial_frame()
            raise
        self._work = None
        return True

    @property
    def cells(self) -> Floats:
        """The mean field's l and n, stacked."""
        return self._cells

    @property
    def shares(self) -> tuple[float, float]:
        """The employed share of the mean field, and of the particles."""
        field, agents = (float(both[0].sum() / both.sum()) for both in (self._cells, self._boxes))
        return field, agents

    @property
    def notes(self) -> list[Note]:
        elapsed, agents = max(self.t - self._changed_at, 1e-300), self._agents
        on_step = note_on_run([], elapsed / max(agents.steps, 1), agents.coarseness / elapsed)
        return [note for note in (*self._notes, *self._field.notes, on_step) if note]

    def dots(self, most: int) -> Floats:
        self._discard_partial_frame()
        return self._agents.dots(most)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write a scenario and both states into a new subfolder of `folder`, and return its path.

        Each state is a result with one frame, at t = 0. The scenario starts from the particles,
        and has enough replicas for a comparison.
        """
        self._discard_partial_frame()
        expanded(folder).mkdir(parents=True, exist_ok=True)
        for number in count(1):
            place = expanded(folder) / f"save-{number:02}"
            with suppress(FileExistsError):  # an earlier save, or another lab's
                place.mkdir()
                break
        paths = [place / name for name in ("scenario.toml", "meanfield.nc", "particles.nc")]
        density, share = float(self._boxes.sum(axis=0).mean()), self.shares[1]
        start = Start(kind="file", file=paths[2].name, density=density, employed_share=share)
        scenario = self.scenario.model_copy(update={"start": start})
        try:
            with replacing_all(paths) as (text, *temporaries):
                replicated = scenario.model_copy(update={"particles": {"replicas": self._replicas}})
                text.write_text(economy.to_toml(replicated), "utf-8")
                for result, temporary in zip(self._results(scenario), temporaries, strict=True):
                    economy.save_result(result.assign_attrs(saved_at=self.t), temporary)
        except BaseException:
            with suppress(OSError):
                place.rmdir()
            raise
        return place

    def _results(self, scenario: Scenario) -> tuple[xr.Dataset, xr.Dataset]:
        field = field_result(scenario, self._cells[:, None], [0.0]).assign_attrs(start="given")
        seen = scenario.model_copy(update={"particles": {"positions": "all"}})
        l, n = self._boxes[:, None, None]
        agents = make_result(seen, "particles", l, n, None, [0.0])
        agents.update(as_variables(self._agents.dots(self.particles)[None, None], scenario.space))
        agents.attrs.update(particles=self.particles, revision=REVISION)
        return with_notes(field, self._field.notes), agents

    def _begin(self, scenario: Scenario, density: float | None) -> None:
        own = mean_density(scenario)
        density = density or own
        _check_size(scenario, density)
        wanted = economy.start_densities(scenario) * (density / own)
        check_formula_range(scenario, wanted)
        counts = rounded(scenario, wanted)
        check_size(scenario.model_copy(update={"run": _ONE_FRAME}), int(counts.sum()), 1)
        agents = Replica(scenario, None, 1.0, counts, 0)
        field = _field_run(scenario, counts / particles_per_density(scenario), 0.0)
        with quietly():
            self._notes = notes_on_model(scenario)
        self.scenario, self.density, self.particles = scenario, density, int(counts.sum())
        self._agents, self._field = agents, field
        self._changed_at = 0.0
        self._work = None
        self._take_frame(0.0)

    def _steps(self, t_stop: float) -> Iterator[float]:
        yield from self._field.advance(t_stop)
        yield from self._agents.advance_to(t_stop, 1)
        self._take_frame(t_stop)

    def _take_frame(self, t: float) -> None:
        self.t, self._cells, self._state = t, self._field.frame(), deepcopy(self._agents.state())
        self._boxes = np.stack(self._agents.densities())

    def _discard_partial_frame(self) -> None:
        """Discard a frame that is partly computed, and go back to the last one."""
        if self._work:
            self._work = None
            self._agents.restore(self._state)
            self._field = _field_run(self.scenario, self._cells, self.t)


def _field_run(scenario: Scenario, start: Floats, t: float) -> FieldRun:
    with quietly():
        return FieldRun(scenario, start, check_grid=False, t=t)


def _check_size(scenario: Scenario, density: float) -> None:
    particles = density * scenario.space.area * scenario.particles.scale
    advice = "For a larger run, use agglo compare."
    if particles > MOST_PARTICLES:
        raise InputError(
            f"{particles:,.0f} particles are too many to run live, where the limit is "
            f"{MOST_PARTICLES:,}. Lower the scale or the density. {advice}"
        )
    if (cells := math.prod(scenario.cell_shape)) > MOST_CELLS:
        raise InputError(
            f"{cells:,} cells are too many to run live, where the limit is {MOST_CELLS:,}. "
            f"Lower meanfield.cells_per_box or space.boxes. {advice}"
        )
