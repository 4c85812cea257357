"""All replicas in step, so that each frame can be written out as soon as it is reached."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait

import numpy as np
import xarray as xr

from economy import InputError, Scenario, law_of
from economy.arrays import Floats, Integers
from economy.checkpoints import State, require
from economy.starts import particles_per_density
from particles.replica import Replica, particle_result
from particles.resources import available_threads, check_size

# In seconds. They decide when the caller is heard and who works, and have no bearing on the bits.
_TURN, _WORTH_SHARING = 0.2, 2e-4


class Ensemble:
    """A `Recordable`."""

    def __init__(
        self, scenario: Scenario, counts: Integers, notes: Sequence[str], threads: int | None
    ) -> None:
        self.scenario, self._particles, self._notes = scenario, int(counts.sum()), notes
        law, replicas = law_of(scenario), scenario.particles.replicas
        self._replicas = [Replica(scenario, law, counts, number) for number in range(replicas)]
        self._threads = min(available_threads(threads), replicas)
        self._threads_each = max(1, available_threads(threads) // replicas)
        self._pool, self._turn_took = ThreadPoolExecutor(self._threads), 1.0

    @classmethod
    def from_frame(
        cls, scenario: Scenario, frame: Floats, notes: Sequence[str], threads: int | None
    ) -> "Ensemble":
        counts = np.rint(frame * particles_per_density(scenario))
        if not (np.isfinite(counts).all() and counts.min() >= 0 and counts.any()):
            raise InputError("The result's first frame is not a count of particles.")
        check_size(scenario, int(counts.sum()), threads, in_memory=False)
        return cls(scenario, counts.astype(np.int64), notes, threads)

    def advance(self, t_stop: float) -> Iterator[float]:
        def take_turn(waiting: Iterator[Replica], until: float) -> None:
            for replica in waiting:
                for _ in replica.advance_to(t_stop, self._threads_each):
                    if time.monotonic() > until:
                        return

        while behind := [replica for replica in self._replicas if replica.t < t_stop]:
            # The furthest behind first, so that all threads have work to the end.
            behind.sort(key=lambda replica: replica.t)
            waiting, began = iter(behind), time.monotonic()
            # Handing over costs more than it saves while frames follow each other closely.
            helpers = self._threads - 1 if self._turn_took > _WORTH_SHARING * len(behind) else 0
            others = [self._pool.submit(take_turn, waiting, began + _TURN) for _ in range(helpers)]
            try:
                take_turn(waiting, began + _TURN)
            finally:
                wait(others)
            for other in others:
                other.result()
            self._turn_took = time.monotonic() - began
            left = sum(t_stop - replica.t for replica in behind)
            yield t_stop - left / len(self._replicas)

    def frame(self) -> Floats:
        return np.stack([replica.densities() for replica in self._replicas], axis=1)

    def result(self, frames: Floats, times: list[float]) -> xr.Dataset:
        by_replica = np.ascontiguousarray(np.moveaxis(frames, 0, 2))
        reached = [replica.t for replica in self._replicas]
        # Not their sum, which for a finished run would differ from `simulate`'s in the last bit.
        lived = len(reached) * max(reached) - sum(max(reached) - t for t in reached)
        steps = sum(replica.steps for replica in self._replicas)
        mean_dt = lived / max(steps, 1)
        return particle_result(
            self.scenario, by_replica, self._particles, mean_dt, self._notes, times=times
        )

    def state(self) -> State:
        states = [replica.state() for replica in self._replicas]
        return {name: np.stack([state[name] for state in states]) for name in states[0]}

    def restore(self, state: State) -> None:
        stacked = {name: values for name, values in state.items() if values.ndim}
        require(all(len(values) == len(self._replicas) for values in stacked.values()))
        for number, replica in enumerate(self._replicas):
            replica.restore({name: values[number] for name, values in stacked.items()})
