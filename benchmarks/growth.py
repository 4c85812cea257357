"""How time and memory grow with the work, for docs/methods/speed.md."""

import math
import tracemalloc
from collections.abc import Callable
from functools import partial
from operator import call
from typing import Any

import numba
import numpy as np
from speed import WAVE, simulate
from timing import Times, in_turns, timed

import economy
import meanfield
import particles
from meanfield.equations.base import discretised
from meanfield.steppers import explicit
from meanfield.steppers.implicit import ImplicitStepper
from particles.random_numbers import NORMALS, STRIDE, bits, exponential, four_picks


def peak_bytes(work: Callable[[], Any]) -> int:
    """All that is allocated at the peak, whether it is touched or not, with the result."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


@numba.njit
def draw(moves: int, events: int) -> float:
    """Only the random numbers of so many moves and events."""
    counter, total, mixed = np.uint64(1), 0.0, np.uint64(0)
    for _ in range(moves // 2):
        counter += STRIDE
        picks = four_picks(bits(counter))
        for quarter in range(4):
            total += NORMALS[np.uint16(picks >> np.uint64(16 * quarter))]
    for _ in range(events):
        counter += STRIDE + STRIDE
        mixed ^= bits(counter - STRIDE)
        total += exponential(bits(counter))
    return total + mixed


def particle_growth() -> None:
    """From 10⁴ to 10⁷ particles, a step cost 2, 3, 7 and 8 times its random numbers alone.

    Beyond the cache, a step reads and writes about 40 MB per million particles. Moving takes about
    half of a step, hiring and firing a third, and sensing the rest.
    """
    print(
        "| particles | ns per particle and step | times its random numbers | bytes per particle |"
    )
    print("|---|---|---|---|")
    for boxes, t_end in (((50, 40), 400), ((200, 100), 50), ((500, 400), 10), ((2000, 1000), 10)):
        keys = {"space.boxes": boxes, "run.t_end": t_end, "run.save_every": t_end}
        seconds, result = timed(partial(simulate, keys), 2)
        count, steps, end = (
            result.particles,
            t_end / result.mean_dt,
            result.isel(replica=0, time=-1),
        )
        l, n = end.l.to_numpy(), end.n.to_numpy()
        rates = economy.law_of(economy.scenario_of(result)).conditions(l)
        events = (rates.hiring * n + rates.firing * l).sum() * t_end
        bare = timed(partial(draw, int(n.sum() * steps), int(events)), 2)[0]
        memory = peak_bytes(partial(simulate, {**keys, "run.t_end": 3}))
        print(
            f"| 1e{math.log10(count):.0f} | {seconds / (count * steps) * 1e9:.1f} "
            f"| {seconds / bare:.0f} | {memory / count:.0f} |",
            flush=True,
        )


def field_growth() -> None:
    """Explicit steps alone would number over 11 000 on 1024² cells."""
    print("\n| sensing | cells | steps | seconds | µs per cell | bytes per cell |")
    print("|---|---|---|---|---|---|")
    for sensing in ("point", "box"):
        for side in (64, 128, 256, 512, 1024):
            keys = {
                "meanfield.sensing": sensing,
                "meanfield.cells_per_box": side // 8,
                "meanfield.tolerance": 1e-3,
            }
            solve = partial(
                meanfield.solve, economy.load("paper", WAVE | keys), threads=1, check_grid=False
            )
            seconds, result = timed(solve, 3 if side < 512 else 1)
            cells, memory = side**2, peak_bytes(solve)
            print(
                f"| {sensing} | {side}² | {result.steps} | {seconds:.3g} "
                f"| {seconds / cells * 1e6:.1f} | {memory / cells:.0f} |",
                flush=True,
            )


def range_cost() -> None:
    """Box sensing evaluates the law once per 64 cells, and nonlocal sensing once per cell.

    The four convolutions of an explicit step alone cost more than a whole step with boxes.
    """
    print(
        "\n| a step on 256² cells | box sensing | a range of 4 cells | of 16 |\n|---|---|---|---|"
    )
    keys = {"space.boxes": [32, 32], "start.kind": "wave", "start.employed_share": "stationary"}
    rows: dict[str, list[float]] = {"explicit": [], "implicit": []}
    for width in (0, 0.5, 2):
        scenario = economy.load("paper", keys | {"economy.sensing_range": width})
        state = meanfield.initial_state(scenario)
        system, u = meanfield.MigrationPDE(scenario).system(state), np.array(state.data, order="C")
        work = explicit.make_work(u, 0 * u, np.empty((3, *u.shape)), system)
        step = partial(explicit.advance, work, system, 0.0, 1.0, 1e-3, 1e-6, 5)
        rows["explicit"].append(timed(step, 10)[0] / 5)
        attempt = ImplicitStepper(
            discretised(meanfield.MigrationPDE(scenario), state), 1e-6
        ).attempt
        rows["implicit"].append(
            timed(lambda u=u, attempt=attempt: attempt(u, 0.5, 0 * u.ravel()), 10)[0]
        )
    for name, (box, *ranged) in rows.items():
        others = " | ".join(f"{1e3 * t:.3g} ms, {t / box:.1f} times" for t in ranged)
        print(f"| {name} | {1e3 * box:.3g} ms | {others} |")

    print("\n| particles with a range | ns per particle and step |\n|---|---|")
    for side in (14, 45, 141, 447):
        keys = {"space.boxes": [side, side], "economy.sensing_range": 1, "run.t_end": 4e5 / side**2}
        seconds, result = timed(partial(simulate, keys), 2)
        steps = keys["run.t_end"] / result.mean_dt
        print(f"| {result.particles:.0e} | {seconds / (result.particles * steps) * 1e9:.0f} |")


def range_step() -> None:
    """About 30,000 particles.

    With a range, a third of a step is interpolation. Where the mesh has more nodes than there are
    particles, half of it is the three convolutions.
    """
    print("\n| ns per particle and step | boxes | a range of 1 | ratio |\n|---|---|---|---|")
    for name, preset, keys in (
        ("`round-centres` at scale 8", "round-centres", {"particles.scale": 8}),
        ("`paper` at scale 60", "paper", {"particles.scale": 60}),
        ("`paper` on 77² boxes", "paper", {"space.boxes": [77, 77]}),
    ):
        own = keys | {"particles.replicas": 1, "run.t_end": 30, "run.save_every": 30}
        scenarios = (economy.load(preset, own | {"economy.sensing_range": s}) for s in (0, 1))
        jobs = [partial(particles.simulate, scenario, threads=1) for scenario in scenarios]
        updates = [run.particles * 30 / run.mean_dt for run in map(call, jobs)]
        box, ranged = (
            Times([1e9 * turn / count for turn in times.turns])
            for times, count in zip(in_turns(*jobs), updates, strict=True)
        )
        print(f"| {name} | {box.usual:.2g} | {ranged.usual:.2g} | {ranged.over(box)} |")


if __name__ == "__main__":
    particle_growth()
    field_growth()
    range_cost()
    range_step()
