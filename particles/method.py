"""What every particle method provides: its dynamics, its checkpoints, and its cost."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from economy import Law, Scenario
from economy.arrays import Floats, Integers
from economy.storage.checkpoints import State
from particles.stopping import Sampled, SamplingPlan
from particles.tracking import Tracker


class Method(ABC):
    """The particles of one replica, and the rule that advances them.

    Costs are estimates that are counted and never timed, so that results repeat on any machine.

    `counts` holds the employed and the unemployed particles by box, stacked. Each step is divided
    by `fineness`, to measure its error. The attributes `employed` and `mobile` are the present
    numbers of employed and unemployed particles, by flattened box. `work_per_particle` is the cost
    of one particle's step, relative to updating one cell of the mean field.
    """

    employed: NDArray[Any]
    mobile: NDArray[Any]
    work_per_particle: float
    _arrays: Any  # a named tuple, which the kernels take. Its last field is the tracker
    bytes_per_particle: ClassVar[int] = 48
    is_event_driven: ClassVar[bool] = False  # each step holds at most one hiring or firing

    @abstractmethod
    def __init__(
        self, scenario: Scenario, law: Law, counts: Integers, fineness: float = 1.0
    ) -> None: ...

    @abstractmethod
    def place(self, random: np.random.Generator) -> None:
        """Put the particles at random within their boxes, and keep the generator for the run."""

    @abstractmethod
    def advance(
        self, t: float, t_stop: float, fixed_dt: float, most_steps: int, threads: int
    ) -> tuple[float, int, bool, float]:
        """Run towards `t_stop`, with automatic steps if `fixed_dt` is 0.

        Returns the time reached, the number of steps, whether all is finite, and the coarseness:
        the time integral of the ratio of the step to the one that is needed.
        """

    @abstractmethod
    def run_sampled(self, plan: SamplingPlan, fixed_dt: float, most_steps: int) -> Sampled:
        """Run while sampling a stopping condition, as the `plan` says.

        Returns the numbers of samples and of steps, whether every interval between samples was
        completed, and the coarseness.
        """

    @abstractmethod
    def suitable_step(self) -> float:
        """The automatic step in the present state."""

    def turnover(self) -> float:
        """Hirings and firings per particle and unit time. Event-driven methods need not say."""
        raise NotImplementedError

    @abstractmethod
    def configuration(self) -> list[Any]:
        """The arrays that say where the particles are, without the random generator's state."""

    @abstractmethod
    def positions(self) -> Floats:
        """A column per particle: its two coordinates in box lengths, and 1 if it is employed."""

    def storage(self) -> tuple[int, Integers]:
        """The number of places that can hold a particle, and the place of each of `positions`."""
        particles = int(self.employed.sum() + self.mobile.sum())
        return particles, np.arange(particles)

    def origins(self, positions: Floats) -> Floats:
        """For a `Tracker`: the points from which the method measures these particles' offsets."""
        return np.floor(positions)

    def track(self, tracker: Tracker) -> None:
        """Log events from now on. Call it again after `restore`."""
        self._arrays = self._arrays._replace(tracker=tracker)

    @abstractmethod
    def state(self) -> State:
        """Everything that a checkpoint must hold for a bit-identical resumed run."""

    @abstractmethod
    def restore(self, state: State) -> None:
        """Resume from a `state`. A checkpoint is untrusted input, so it must be validated."""

    @staticmethod
    @abstractmethod
    def is_compiled() -> bool:
        """Whether the method's kernels need no compiling."""

    @staticmethod
    def relative_cost(particles: int) -> float:
        """The cost per particle, for this number of particles, relative to the fast method's."""
        return 1

    @abstractmethod
    def seconds_per_step(self, particles: int, boxes: int) -> float:
        """About how long one step takes on one core."""

    @staticmethod
    def extra_bytes(scenario: Scenario, copies: int, working: float) -> float:
        """The memory that `copies` replicas need beyond their particles and boxes.

        Raises `InputError` if that is beyond a limit. `working` is the memory needed otherwise.
        """
        return 0
