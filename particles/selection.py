"""Which particle method a scenario gets, and whether its run fits the machine."""

import math

from economy import InputError, Scenario
from economy.limits import (
    MOST_CELLS,
    MOST_EVENTS,
    MOST_PARTICLES,
    MOST_REPLICAS,
    require_frames_fit,
    require_within,
)
from economy.model.sensing import particle_sensing
from economy.running.threads import available_threads
from particles.exact.stepping import ExactRun
from particles.fast.stepping import FastRun
from particles.method import Method
from particles.ranged.stepping import RangedRun

_BYTES_PER_EVENT, _LEAST_EVENTS = 64, 10  # a log has room for so many events of each particle


def method_for(scenario: Scenario, name: str | None = None) -> type[Method]:
    """The method of this `name`, by default `particles.method`, for the scenario's sensing."""
    is_exact = (name or scenario.particles.method) == "exact"
    if particle_sensing(scenario).has_boxes:
        return ExactRun if is_exact else FastRun
    if is_exact:
        raise InputError(
            "The exact method is the paper's algorithm, in which agents sense boxes, so it "
            'cannot be used with economy.sensing_range. Set particles.method = "fast".'
        )
    return RangedRun


def check_size(
    scenario: Scenario, particles: int, threads: int | None = None, in_memory: bool = True
) -> float:
    """Raise `InputError` if the run is beyond a limit. Returns the bytes of its frames."""
    boxes, replicas = math.prod(scenario.space.boxes), scenario.particles.replicas
    # A run into a file keeps all replicas alive, and two checkpoints of each.
    alive = min(available_threads(threads), replicas) if in_memory else 2 * replicas
    method = method_for(scenario)
    each = method.bytes_per_particle * particles + 150 * boxes + 5000
    working: float = alive * each + 32 * particles + 2000 * replicas
    working += method.extra_bytes(scenario, alive, working)
    require_within(particles, MOST_PARTICLES, "particles", working, "Lower particles.scale.")
    require_within(boxes, MOST_CELLS, "boxes", working, "Lower space.boxes.")
    require_within(replicas, MOST_REPLICAS, "replicas", working, "Lower particles.replicas.")
    what, remedy = f"{particles:.3g} particles", "particles.scale or particles.replicas"
    sites = boxes + 3
    if kept := scenario.particles.positions_kept(particles):
        working, sites = working + alive * 80 * particles, sites + math.ceil(1.5 * kept)
        remedy = f"particles.positions, {remedy}"
    if tracked := scenario.particles.number_tracked(particles):
        working += alive * 50 * particles + _BYTES_PER_EVENT * MOST_EVENTS
        most, what_is = MOST_EVENTS / _LEAST_EVENTS, "tracked particles, in all replicas,"
        require_within(tracked * replicas, most, what_is, working, "Lower particles.tracked.")
    return require_frames_fit(scenario.run, what, working, replicas * sites, in_memory, remedy)
