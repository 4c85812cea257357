"""Refusing a particle run that is too large, or that its method cannot make."""

import math

from economy import InputError, Scenario
from economy.limits import (
    MOST_CELLS,
    MOST_PARTICLES,
    MOST_REPLICAS,
    require_memory,
    require_room,
    require_within,
)
from economy.running.threads import available_threads
from particles.ranged.mesh import nodes_per_box


def check_size(
    scenario: Scenario, particles: int, threads: int | None = None, in_memory: bool = True
) -> float:
    """Raise `InputError` if the run is beyond a limit. Returns the bytes of its frames."""
    boxes, replicas = math.prod(scenario.space.boxes), scenario.particles.replicas
    # A run into a file keeps all replicas alive, and two checkpoints of each.
    alive = min(available_threads(threads), replicas) if in_memory else 2 * replicas
    each = 80 if scenario.particles.method == "exact" else 48
    working = alive * (each * particles + 150 * boxes + 5000) + 32 * particles + 2000 * replicas
    if width := scenario.economy.sensing_range:
        if scenario.particles.method == "exact":
            raise InputError(
                "The exact method is the paper's algorithm, in which agents sense boxes, so it "
                'cannot take economy.sensing_range. Set particles.method = "fast".'
            )
        nodes = boxes * nodes_per_box(scenario) ** len(scenario.space.boxes)
        working += alive * 48 * nodes
        what, remedy = f"A sensing range of {width:g}", "Raise economy.sensing_range."
        require_within(nodes, MOST_CELLS, "nodes of the sensing mesh", working, remedy)
        require_memory(alive * 48 * nodes, what, remedy)
    require_within(particles, MOST_PARTICLES, "particles", working, "Lower particles.scale.")
    require_within(boxes, MOST_CELLS, "boxes", working, "Lower space.boxes.")
    require_within(replicas, MOST_REPLICAS, "replicas", working, "Lower particles.replicas.")
    what, remedy = f"{particles:.3g} particles", "particles.scale or particles.replicas"
    sites = boxes + 3
    if kept := scenario.particles.positions_kept(particles):
        working, sites = working + alive * 80 * particles, sites + math.ceil(1.5 * kept)
        remedy = f"particles.positions, {remedy}"
    return require_room(scenario.run, what, working, replicas * sites, in_memory, remedy)
