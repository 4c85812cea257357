"""The log of one replica's tracked particles, across checkpoints and changes of the law."""

import numpy as np

from economy import Scenario
from economy.inputs.starts import tracking_stream
from economy.limits import MOST_EVENTS
from economy.storage.checkpoints import State, require, take
from economy.storage.events import EventLog
from particles.method import Method
from particles.tracking import CODE, TIME, UNTRACKED, Tracker, X

_KEPT = ("origins", "used", "complete_until", "counter")  # as they are, in a checkpoint


class History:
    """A random sample of the run's particles. The log opens with the state of each at t = 0."""

    def __init__(self, scenario: Scenario, run: Method, replica: int) -> None:
        random, positions = tracking_stream(scenario, replica), run.positions()
        count = scenario.particles.number_tracked(positions.shape[1])
        chosen = random.choice(positions.shape[1], count, replace=False)
        self._space, self._run, positions = scenario.space, run, positions[:, chosen]
        log = np.empty((MOST_EVENTS // scenario.particles.replicas, 4))
        log[:count, TIME], log[:count, CODE] = 0, 2 * np.arange(count) + positions[2]
        log[:count, X:] = positions[:2].T
        self._tracker = Tracker(
            np.empty(0, np.int32),
            np.ascontiguousarray(run.origins(positions[:2]).T),
            log,
            np.array([count]),
            np.array([np.inf]),
            random.integers(0, 2**64, 1, np.uint64),
        )
        self.attach(run, chosen)

    def attach(self, run: Method, ranks: np.ndarray) -> None:
        """Follow the particles that have these `ranks` among the `positions` of `run`."""
        size, places = run.storage()
        tags = np.full(size, UNTRACKED, np.int32)
        tags[places[ranks]] = np.arange(ranks.size)
        self._run, self._tracker = run, self._tracker._replace(tags=tags)
        run.track(self._tracker)

    def ranks(self) -> np.ndarray:
        tags = self._tracker.tags[self._run.storage()[1]]
        ranks = np.flatnonzero(tags != UNTRACKED)
        return ranks[np.argsort(tags[ranks])]

    @property
    def complete_until(self) -> float:
        """The time at which the log was full, or infinity."""
        return float(self._tracker.complete_until[0])

    def events(self, t: float) -> EventLog:
        """The log so far, when the run is at t."""
        until = self.complete_until
        rows = self._tracker.log[: self._tracker.used[0]]
        rows = rows[(rows[:, TIME] < until) | (rows[:, TIME] == 0)]
        particle, is_employed = np.divmod(rows[:, CODE].astype(np.int32), 2)
        places = rows[:, -len(self._space.boxes) :].T * self._space.box_size
        return EventLog(rows[:, TIME].clip(0, t), particle, is_employed, places, min(until, t))

    def state(self) -> State:
        tracker = self._tracker
        kept = {name: getattr(tracker, name) for name in _KEPT}
        kept |= {"ranks": self.ranks(), "log": tracker.log[: tracker.used[0]]}
        return {f"tracked.{name}": values for name, values in kept.items()}

    def restore(self, state: State) -> None:
        """Call this after the run's own `restore`. The saved log may be padded at its end."""
        tracker, particles = self._tracker, self._run.storage()[1].size
        for name in _KEPT:
            getattr(tracker, name)[:] = take(state, f"tracked.{name}", getattr(tracker, name))
        ranks = take(state, "tracked.ranks", np.empty(len(tracker.origins), int))
        require(ranks.min() >= 0 and ranks.max() < particles)
        require(np.unique(ranks).size == ranks.size)
        require(0 <= (used := tracker.used[0]) <= len(tracker.log))
        rows = {"log": np.atleast_1d(state.get("tracked.log", ()))[:used]}
        tracker.log[:used] = take(rows, "log", tracker.log[:used])
        self.attach(self._run, ranks)
