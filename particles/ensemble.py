"""The replicas of one scenario, run either one after another or frame by frame."""

import time
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from economy import InputError, Law, Scenario
from economy.arrays import Floats, Integers
from economy.errors import warn
from economy.inputs.starts import particles_per_density
from economy.limits import MOST_EVENTS
from economy.model.schweitzer import law_for
from economy.notes import Note
from economy.running.progress import Progress
from economy.running.threads import ThreadPool, available_threads
from economy.storage.checkpoints import State, require
from economy.storage.events import EventLog, empty_log, event_variables
from economy.storage.positions import as_variables
from economy.storage.results import REVISION, make_result, with_notes
from particles.position_recorder import PositionRecorder
from particles.replica import Replica
from particles.selection import check_size
from particles.step_warnings import note_on_run

# In seconds: how often `advance` yields, and the least work per replica that threads should share.
# Neither affects the results.
_TIME_SLICE, _WORTH_SHARING = 0.2, 2e-4


class Ensemble:
    """A set of replicas. It implements `Recordable`.

    `in_memory` runs each replica to its end, and so holds only one per thread. `advance` keeps all
    replicas at the same time, so that each frame can be written as soon as it is reached.
    """

    def __init__(
        self,
        scenario: Scenario,
        counts: Integers,
        notes: list[Note],
        threads: int | None,
        law: Law | None = None,
        first: int = 0,
        fineness: float = 1.0,
        recorder: PositionRecorder | None = None,
    ) -> None:
        self.scenario, self._particles, self._notes = scenario, int(counts.sum()), notes
        self._numbers = range(first, first + scenario.particles.replicas)
        self._law, self._counts, self._recorder = law and law_for(scenario, law), counts, recorder
        self._kept = scenario.particles.positions_kept(self._particles)
        self._positions_shape = len(scenario.space.boxes) + 1, self._kept
        self._begin = partial(Replica, scenario, law, fineness)
        self._threads = min(available_threads(threads), len(self._numbers))
        self._threads_each = max(1, available_threads(threads) // len(self._numbers))
        self._pool, self._slice_took = ThreadPool(self._threads), 1.0

    @classmethod
    def from_frame(
        cls,
        scenario: Scenario,
        frame: Floats,
        notes: list[Note],
        threads: int | None,
        recorder: PositionRecorder | None = None,
    ) -> Self:
        counts = counted(scenario, frame)
        check_size(scenario, int(counts.sum()), threads, in_memory=False)
        # The steps and the log of a resumed run are assessed again at its end.
        notes = [note for note in notes if note.code not in ("accuracy.long-steps", "run.log-full")]
        return cls(scenario, counts, notes, threads, recorder=recorder)

    def in_memory(self, progress: Progress | None = None) -> xr.Dataset:
        times = self.scenario.run.times
        frames = np.empty((2, len(self._numbers), len(times), *self.scenario.space.boxes))
        positions = np.empty((len(self._numbers), len(times), *self._positions_shape))

        logs = [empty_log(self.scenario.space)] * len(self._numbers)

        def run(place: int, report: Progress) -> tuple[int, float]:
            replica = self._begin(self._counts, self._numbers[place])
            for frame, t_stop in enumerate(times):
                for t in replica.advance_to(t_stop, self._threads_each):
                    report(t / times[-1])
                frames[:, place, frame] = replica.densities()
                if self._kept:
                    positions[place, frame] = replica.dots(self._kept)
                if self._recorder and not place:
                    self._recorder.record(replica)
            if replica.history:
                logs[place] = replica.history.events(replica.t)
            return replica.steps, replica.coarseness

        if progress:
            progress(0.0)
        efforts = self._pool.run(
            [partial(run, place) for place in range(frames.shape[1])], progress
        )
        mean_dt, note = self._step_summary(len(efforts) * times[-1], efforts)
        notes = [note, _full_log_note(min(log.until for log in logs), times[-1], self.scenario)]
        for given in filter(None, notes):
            warn(given)
        return self._dataset(frames, positions, times, logs, mean_dt, notes)

    def advance(self, t_stop: float) -> Iterator[float]:
        def run_slice(waiting: Iterator[Replica], until: float, _report: object = None) -> None:
            for replica in waiting:
                for _ in replica.advance_to(t_stop, self._threads_each):
                    if time.monotonic() > until:
                        return

        while behind := [replica for replica in self._replicas if replica.t < t_stop]:
            # The furthest behind first, so that all threads have work to the end.
            behind.sort(key=lambda replica: replica.t)
            began = time.monotonic()
            task = partial(run_slice, iter(behind), began + _TIME_SLICE)
            # Handing over costs more than it saves while frames follow each other closely.
            if self._threads > 1 and self._slice_took > _WORTH_SHARING * len(behind):
                self._pool.run([task] * self._threads)
            else:
                task()
            self._slice_took = time.monotonic() - began
            yield t_stop - sum(t_stop - replica.t for replica in behind) / len(self._replicas)
        if t_stop == self.scenario.run.t_end:
            for note in filter(None, self._steps_so_far()[1]):
                warn(note)

    def frame(self) -> Floats:
        """For each replica a row: l and n, and then any positions."""
        if self._recorder:
            self._recorder.record(self._replicas[0])
        rows = [
            [replica.densities(), replica.dots(self._kept) if self._kept else ()]
            for replica in self._replicas
        ]
        return np.stack([np.concatenate(row, axis=None) for row in rows])

    def result(self, frames: Floats, times: list[float]) -> xr.Dataset:
        by_replica = np.swapaxes(frames, 0, 1)
        leading, size = by_replica.shape[:2], self._counts.size
        densities = by_replica[..., :size].reshape(*leading, *self._counts.shape)
        positions = by_replica[..., size:].reshape(*leading, *self._positions_shape)
        stacked = np.ascontiguousarray(np.moveaxis(densities, 2, 0))
        logs = [empty_log(self.scenario.space)] * len(self._numbers)  # `timeless` has the events
        return self._dataset(stacked, positions, times, logs, *self._steps_so_far())

    def timeless(self) -> dict[str, xr.Variable]:
        logs = [replica.history.events(replica.t) for replica in self._replicas if replica.history]
        return event_variables(logs, self.scenario.space) if logs else {}

    def state(self) -> State:
        if self._recorder:  # so that the saved positions are never behind a checkpoint
            self._recorder.keep()
        states = [replica.state() for replica in self._replicas]
        return {name: _stacked([state[name] for state in states]) for name in states[0]}

    def restore(self, state: State) -> None:
        stacked = {name: values for name, values in state.items() if values.ndim}
        require(all(len(values) == len(self._replicas) for values in stacked.values()))
        for number, replica in enumerate(self._replicas):
            replica.restore({name: values[number] for name, values in stacked.items()})

    @cached_property
    def _replicas(self) -> list[Replica]:
        return [self._begin(self._counts, number) for number in self._numbers]

    def _steps_so_far(self) -> tuple[float, list[Note | None]]:
        reached = [replica.t for replica in self._replicas]
        # Not their sum, which for a finished run would differ from `in_memory`'s in the last bit.
        total_time = len(reached) * max(reached) - sum(max(reached) - t for t in reached)
        efforts = [(one.steps, one.coarseness) for one in self._replicas]
        mean_dt, note = self._step_summary(total_time, efforts)
        until = min(one.history.complete_until if one.history else 0 for one in self._replicas)
        return mean_dt, [note, _full_log_note(until, max(reached), self.scenario)]

    def _step_summary(
        self, total_time: float, efforts: list[tuple[int, float]]
    ) -> tuple[float, Note | None]:
        """The mean step, and any note on it, from each replica's steps and coarseness."""
        steps, coarseness = map(sum, zip(*efforts, strict=True))
        mean_dt = total_time / max(steps, 1)
        return mean_dt, note_on_run(self._notes, mean_dt, coarseness / (total_time or 1))

    def _dataset(
        self,
        frames: Floats,
        positions: Floats,
        times: list[float],
        logs: list[EventLog],
        mean_dt: float,
        notes: list[Note | None],
    ) -> xr.Dataset:
        """Build the result. The axes of `frames` are the field, replica, time and the boxes."""
        result = make_result(self.scenario, "particles", frames[0], frames[1], self._law, times)
        if self._kept:
            result.update(as_variables(positions, self.scenario.space))
        if self.scenario.particles.tracked:
            result.update(event_variables(logs, self.scenario.space))
        result.attrs.update(particles=self._particles, mean_dt=mean_dt, revision=REVISION)
        return with_notes(result, [*self._notes, *notes])


def _full_log_note(until: float, t: float, scenario: Scenario) -> Note | None:
    if not (scenario.particles.tracked and until < t):
        return None
    return Note(
        f"The log of hirings and firings is complete only up to t = {until:.6g}, when a replica "
        f"had used its share of the limit of {MOST_EVENTS:,} events. Spells that were open then "
        "count as not completed. For a longer log, lower particles.tracked.",
        "run.log-full",
        t=until,
    )


def _stacked(parts: list[Any]) -> np.ndarray:
    """The replicas' arrays, of which only the logs differ in length. Those are padded with 0."""
    if np.ndim(parts[0]) != 2 or len(lengths := set(map(len, parts))) == 1:
        return np.stack(parts)
    return np.stack([np.pad(part, ((0, max(lengths) - len(part)), (0, 0))) for part in parts])


def counted(scenario: Scenario, frame: Floats) -> Integers:
    counts = np.rint(frame * particles_per_density(scenario))
    if not (np.isfinite(counts).all() and counts.min() >= 0 and counts.any()):
        raise InputError(
            "The result cannot be resumed: its densities are negative, not finite or all 0."
        )
    return counts.astype(np.int64)
