"""Running a solver into a result file, with checkpoints. See docs/reference/long-runs.md.

Frames go into a hidden temporary file beside the result. At a checkpoint, which may fall between
frames, that file is renamed over the result, and a new one begins as a copy. A temporary file that
SIGKILL leaves behind is removed by the next run. A run that stops before its first step leaves
no file.
"""

import math
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Protocol

import numpy as np
import xarray as xr

from economy.arrays import Floats
from economy.errors import InputError, NumericalError
from economy.paths import expanded
from economy.running.interrupts import Interrupts
from economy.running.progress import Progress
from economy.scenario import Scenario
from economy.storage.checkpoints import State, UnusableState, pack, require, take, unpack
from economy.storage.growing_file import TemporaryFile, replaced_by
from economy.storage.locks import only_writer
from economy.storage.permissions import permissions_of
from economy.storage.results import reading
from economy.storage.safe_writing import fingerprint, pending_path, put_in_place

_LAYOUT = 1  # of a checkpoint. Released ones must stay usable, so new entries are optional
_BATCH_BYTES, _BATCH_FRAMES = 2**22, 2000
_LEAST_WAIT, _MOST_WAIT = 1.0, 300.0  # seconds between checkpoints
_WAIT_PER_SAVING = 10  # so that saving takes at most a tenth of the time


class FramesDiffer(InputError):
    """A run that was repeated from its start did not give the frames of its file."""


class Recordable(Protocol):
    """A solver's run. Stopping and restoring it must leave the result bit-identical."""

    scenario: Scenario

    def advance(self, t_stop: float) -> Iterator[float]:
        """Advance to `t_stop`. Yield the time several times a second, when `state` is valid."""

    def frame(self) -> Floats:
        """Everything that is saved for the current time, in one array."""

    def result(self, frames: Floats, times: list[float]) -> xr.Dataset:
        """The dataset for frames that are stacked along a first axis."""

    def timeless(self) -> dict[str, xr.Variable]:
        """The present values of the variables without a time axis. `result` leaves them empty."""

    def state(self) -> State: ...

    def restore(self, state: State) -> None: ...


class Recording:
    """Runs a solver into a file.

    `every` is the seconds between checkpoints, by default a tenth of the time elapsed.
    """

    def __init__(
        self,
        run: Recordable,
        path: str | os.PathLike[str],
        every: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        if every is not None and not every >= 0:
            raise InputError(f"The time between checkpoints must be at least 0, not {every}.")
        self._run, self._schedule, self._every, self._progress = (
            run,
            run.scenario.run,
            every,
            progress,
        )
        self._name, self._path = os.fspath(path), expanded(path).resolve()
        # An earlier result is kept until this one is complete.
        self._replaces = fingerprint(self._path) if self._path.exists() else ""
        self._target = pending_path(self._path) if self._replaces else self._path
        self._temporary = TemporaryFile(self._path.with_name(f".{self._path.name}.draft"))
        self._base: Path | None = None  # the file that has the frames written so far
        self._earlier_times: Floats = np.empty(0)  # of the frames of a run that is resumed
        self._written, self._batch = 0, list[Floats]()
        self._latest = self._last_on_grid = b""
        self._saved_time, self._save_seconds = -math.inf, 0.0
        self._interrupts = Interrupts()

    def resume_from(self, source: Path, old_times: Floats, checkpoints: list[bytes]) -> bool:
        """Resume the run in `source`. Returns False if it must be repeated from t = 0.

        The file must be closed before `finish`, since Windows does not replace an open file.
        """
        self._target, self._earlier_times = source, old_times
        self._saved_time = float(old_times[-1])
        for content in checkpoints:
            with suppress(UnusableState):
                state = unpack(content)
                frames, next_time = take(state, "frames", 0), take(state, "heading", 0.0)
                require(take(state, "layout", 0) == _LAYOUT)
                require(0 < frames <= min(old_times.size, self._schedule.frames))
                # Steps are fitted to the time of the next frame, which a new end may change.
                require(old_times[frames - 1] == self._schedule.time_of(frames - 1))
                require(math.isnan(next_time) or next_time == self._schedule.time_of(frames))
                break
        else:
            return False
        try:
            self._run.restore(state)
        except UnusableState:
            raise InputError(f"The checkpoint in {source} does not fit its scenario.") from None
        self._base, self._written, self._latest = source, frames, content
        if not math.isnan(next_time) and len(checkpoints) > 1:
            self._last_on_grid = checkpoints[-1]
        return True

    def finish(self) -> None:
        if self._target != self._path and self._target.exists() and not replaced_by(self._target):
            raise InputError(
                f"{self._target} already exists, and this run needs that name while unfinished. "
                "Move it away first."
            )
        self._began = self._saved_at = time.monotonic()
        with only_writer(self._path), self._interrupts:
            try:
                self._run_to_end()
            except BaseException as error:
                if isinstance(error, NumericalError):
                    self._keep_frames()
                if self._saved_time >= 0:
                    error.add_note(self._resume_advice(error))
                raise
            finally:
                with self._interrupts.held():
                    self._temporary.discard()

    def _run_to_end(self) -> None:
        schedule, next_time = self._schedule, math.nan
        if self._progress:
            self._progress(0.0)
        if not self._written:
            self._add_frame()
        while self._frames < schedule.frames:
            next_time = schedule.time_of(self._frames)
            if self._frames == schedule.frames - 1 and not schedule.ends_on_grid:
                # A longer run has no frame at t_end, so an extension must resume from here.
                self._last_on_grid = self._last_on_grid or self._checkpoint(math.nan)
            for t in self._run.advance(next_time):
                self._interrupts.defers_first_signal = True
                if self._progress:
                    self._progress(min(t / schedule.t_end, 1.0))
                if t < next_time:
                    self._checkpoint_if_due(next_time)
            self._add_frame()
            if self._frames < schedule.frames:
                self._checkpoint_if_due(math.nan)
        self._latest = b"" if self._last_on_grid else self._checkpoint(math.nan)
        self._save()

    @property
    def _frames(self) -> int:
        return self._written + len(self._batch)

    def _add_frame(self) -> None:
        frame = self._run.frame()
        if len(self._batch) >= min(_BATCH_FRAMES, max(1, _BATCH_BYTES // frame.nbytes)):
            with self._writing():
                self._write_batch()
        self._batch.append(frame)

    def _checkpoint_if_due(self, next_time: float) -> None:
        now = time.monotonic()
        usual = min(max((now - self._began) / 10, _LEAST_WAIT), _MOST_WAIT)
        wait = max(usual, _WAIT_PER_SAVING * self._save_seconds)
        is_due = now - self._saved_at >= (wait if self._every is None else self._every)
        if (is_due or self._interrupts.pending) and self._is_ahead:
            self._latest = self._checkpoint(next_time)
            self._save()
        self._interrupts.deliver()

    @property
    def _is_ahead(self) -> bool:
        """Whether saving would lose nothing that the file has."""
        return self._schedule.time_of(self._frames - 1) >= self._saved_time

    def _checkpoint(self, next_time: float) -> bytes:
        place = {"layout": _LAYOUT, "frames": self._frames, "heading": next_time}
        return pack(self._run.state() | place)

    def _keep_frames(self) -> None:
        """After a numerical failure, save the frames so far without a new checkpoint."""
        if self._frames > 1 and self._is_ahead:
            with suppress(OSError):
                self._save()
        elif self._base and not self._earlier_times.size:
            self._base.unlink()
            self._saved_time = -math.inf

    def _save(self) -> None:
        began, is_finished = time.monotonic(), self._frames == self._schedule.frames
        with self._writing():
            self._write_batch()
            self._temporary.rewrite(self._run.timeless())
            attrs = self._run.result(self._run.frame()[None], [0.0]).attrs
            if not is_finished:
                attrs["unfinished"] = 1
                if self._target != self._path:
                    attrs["replaces"] = self._replaces or "nothing"
            self._temporary.close(
                attrs, [part for part in (self._latest, self._last_on_grid) if part]
            )
            place = self._path if is_finished else self._target
            put_in_place(
                self._temporary.path, place, permissions_of(place, self._path, self._target)
            )
            if is_finished and self._target != self._path:
                self._target.unlink(missing_ok=True)
            self._base, self._saved_time = self._target, self._schedule.time_of(self._frames - 1)
        self._saved_at = time.monotonic()
        # The next temporary file begins with a copy, which takes about as long again.
        self._save_seconds = max(self._saved_at - began, self._path_size() / 5e8)

    def _path_size(self) -> int:
        return self._target.stat().st_size if self._target.exists() else 0

    def _write_batch(self) -> None:
        if self._base and not self._temporary.is_open:
            self._temporary.copy(self._base)
        if not self._batch:
            return
        times = [self._schedule.time_of(frame) for frame in range(self._written, self._frames)]
        frames = self._run.result(np.stack(self._batch), times)
        self._check_repeats(frames)
        if self._temporary.is_open:
            self._temporary.write(frames, self._written)
        else:
            is_replacing = self._path.exists() or self._target.exists()
            self._temporary.create(frames, self._schedule.frames, is_replacing)
            if self._earlier_times.size:
                self._temporary.keep_attributes(self._target)
        self._written, self._batch = self._frames, []

    def _check_repeats(self, frames: xr.Dataset) -> None:
        """Raise `FramesDiffer` unless repeated frames equal those that the file already has."""
        times = np.intersect1d(frames.time, self._earlier_times)
        if not times.size:
            return
        with reading(self._target) as earlier:
            if not all(
                np.array_equal(frames[name].sel(time=times), earlier[name].sel(time=times))
                for name in ("l", "n")
            ):
                raise FramesDiffer(
                    f"{self._name} cannot be resumed, because its frames come out differently when "
                    "the run is repeated. The file was changed, or made by another version or "
                    "machine."
                )

    @contextmanager
    def _writing(self) -> Iterator[None]:
        with self._interrupts.held():
            try:
                yield
            except OSError as error:
                if error.errno is None and self._earlier_times.size:  # HDF5's own have no number
                    raise InputError(f"{self._name} is damaged: {error}") from None
                raise OSError(error.errno, error.strerror or str(error), self._name) from None

    def _resume_advice(self, error: BaseException) -> str:
        where = self._name if self._target == self._path else pending_path(Path(self._name))
        saved = f"{where} has the frames up to t = {self._saved_time:g}."
        if isinstance(error, NumericalError | InputError):
            return saved
        return f"{saved} To continue, run: agglo resume {self._name}"
