"""The runs that a sweep is made of."""

import hashlib
import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from compare.sweeps.own_observables import Observable
from economy import InputError, Scenario
from economy.change import CHANGES
from economy.errors import quietly, warn
from economy.inputs.changes import change_notes
from economy.inputs.labelled_start import StartState
from economy.inputs.loading import assemble
from economy.inputs.start_file import read_start_file
from economy.inputs.unused_keys import unused_keys, warn_of_unused
from economy.limits import MOST_RUNS, require_memory, require_within
from economy.notes import Note
from economy.scenario import PARAMETERS

SOLVERS = {
    "both": ("meanfield", "particles"),
    "meanfield": ("meanfield",),
    "particles": ("particles",),
}

_MOST_KEYS, _MOST_NOTES = 16, 3
_MOST_MAP_VALUES = 10**7


@dataclass(frozen=True, eq=False)
class Point:
    """One combination of values, complete enough for a worker that shares no disk with the user."""

    scenario: str  # as JSON
    start: StartState | None  # what start.file holds
    from_counts: bool  # whether the mean field begins from the particles' box counts
    keeps_maps: bool  # whether the last frame is stored
    max_steps: int
    version: str
    digest: str  # a hash of everything that the results depend on
    observables: Mapping[str, Observable]


@dataclass(frozen=True)
class Run:
    point: Point
    place: tuple[int, ...]  # the index along each varied key
    solver: str
    replica: int

    @property
    def key(self) -> str:
        """The same for any run that must give the same numbers, in this sweep or another."""
        start = "counts" if self.solver == "meanfield" and self.point.from_counts else ""
        return f"{self.point.digest}-{self.solver}{start}-{self.replica}"


class Plan:
    """The points and runs of a sweep. Raises `InputError` for an invalid key or value."""

    def __init__(
        self,
        scenario: Scenario,
        vary: Mapping[str, Iterable[Any]],
        solver: str,
        observables: Mapping[str, Observable] | None = None,
    ) -> None:
        self.observables = dict(observables or {})
        if solver not in SOLVERS:
            raise InputError(f"solver must be one of {', '.join(SOLVERS)}, not {solver!r}.")
        self.scenario, self.solvers = scenario, SOLVERS[solver]
        self.replicas = scenario.particles.replicas if "particles" in self.solvers else 1
        given = _checked(vary)
        self.shape = tuple(map(len, given.values()))
        points = math.prod(self.shape)
        runs = points * (self.replicas + (solver == "both"))
        remedy = "Vary fewer values, or lower particles.replicas."
        require_within(runs, MOST_RUNS, "runs", 3000 * runs, remedy)
        require_memory(3000 * runs, f"A sweep of {runs} runs", remedy)
        self.keeps_maps = (
            not any(key.startswith("space.") for key in given)
            and runs * math.prod(scenario.space.boxes) <= _MOST_MAP_VALUES
        )
        self.values: dict[str, list[Any]] = {key: list(along) for key, along in given.items()}
        self._points: dict[tuple[int, ...], Point] = {}
        self._version = version("agglo")  # once, since it is read from the disk
        self._starts: dict[tuple[Any, ...], StartState] = {}
        self._unused: dict[str, str] = {}  # the keys that no point uses
        notes: dict[Note, None] = {}
        for place in np.ndindex(self.shape):
            chosen = {key: given[key][index] for key, index in zip(given, place, strict=True)}
            with quietly():
                case = assemble(scenario, chosen, is_point=True)
            for key, index in zip(given, place, strict=True):
                self.values[key][index] = case.value(key)
            if self._unused or not self._points:
                unused = unused_keys(case)
                self._unused = {key: unused[key] for key in self._unused or unused if key in unused}
            self._points[place] = self._point(case)
            notes |= dict.fromkeys(change_notes(case) if case.change else ())
        for note in [note for note in notes if note not in change_notes(scenario)][:_MOST_NOTES]:
            warn(note)
        for key, along in self.values.items():
            if len(set(along)) < len(along):
                raise InputError(f"{key} is given the value {max(along, key=along.count)} twice.")
        warn_of_unused(self._unused, refused=given)
        for key in given:
            if key.split(".")[0] in {"meanfield", "particles"} - set(self.solvers):
                warn(
                    f"{key} has no effect, because that solver is not run.",
                    "input.no-effect",
                    key=key,
                )

    @cached_property
    def runs(self) -> list[Run]:
        """In order of replica, so that an unfinished sweep covers the points evenly."""
        order = itertools.product(range(self.replicas), self._points.items(), self.solvers)
        return [
            Run(point, place, solver, replica)
            for replica, (place, point), solver in order
            if solver == "particles" or replica == 0
        ]

    def _point(self, case: Scenario) -> Point:
        start = None
        left_out: Any = {"preset": True, "particles": {"replicas", "positions"}, "start": {"file"}}
        if "run.max_steps" not in self.values:  # it has no bearing on a run that succeeds
            left_out["run"] = {"max_steps"}
        digest = hashlib.sha256(f"{self._version}{case.model_dump_json(exclude=left_out)}".encode())
        if case.start.kind == "file":
            if (source := (case.start.file, case.space)) not in self._starts:
                self._starts[source] = read_start_file(case)
            start = self._starts[source]
            digest.update(start.boxes.tobytes())
            if start.cells is not None:
                digest.update(start.cells.tobytes())
        return Point(
            case.model_dump_json(),
            start,
            len(self.solvers) == 2,
            self.keeps_maps,
            case.run.max_steps,
            self._version,
            digest.hexdigest()[:24],
            self.observables,
        )

    def warn_of_unused(self, stated: Iterable[str]) -> None:
        """Warn of the economy's keys that were set, but that no point uses."""
        noted = [key for key in stated if key.startswith("economy.")]
        warn_of_unused(
            self._unused, noted + [key for key in self._unused if key.startswith(PARAMETERS)]
        )


def _checked(vary: Mapping[str, Iterable[Any]]) -> dict[str, Any]:
    if not (isinstance(vary, Mapping) and 0 < len(vary) <= _MOST_KEYS):
        raise InputError(f'Give 1 to {_MOST_KEYS} keys to vary, as in {{"economy.q": [0, 1]}}.')
    given = {}
    for key, along in vary.items():
        if key == "particles.replicas":
            raise InputError(
                "particles.replicas is an axis of every sweep: set it, do not vary it."
            )
        is_table = key.startswith(CHANGES) and (
            key.count(".") < 2 or key.endswith((".table", ".parameters"))
        )
        if is_table or key in (*Scenario.model_fields, "economy.parameters"):
            raise InputError(f"{key} cannot be varied as a whole. Vary a key such as economy.q.")
        if isinstance(along, str) or not isinstance(along, Iterable):
            raise InputError(f"{key} needs a list of values, not {along!r}.")
        given[key] = list(itertools.islice(along, int(MOST_RUNS) + 1))
        if not given[key]:
            raise InputError(f"{key} is given no values.")
    return given
