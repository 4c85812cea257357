"""agglo against plain baselines, for docs/methods/speed.md. Run it on an idle machine."""

import sys
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from operator import call
from typing import Any

import numpy as np
from field_baselines import with_fipy, with_py_pde
from particle_baselines import with_mesa, with_numba, with_numpy
from timing import Times, in_turns

import economy
import meanfield
import particles
from compare.intervals import mean_interval
from economy.arrays import Floats

BASELINE_DT, FIELD_ERROR = 0.05, 1e-3
MILLION = {"space.boxes": (500, 400), "run.t_end": 20, "run.save_every": 20}
WAVE = {
    "economy.q": 0,
    "meanfield.sensing": "point",
    "space.boxes": (8, 8),
    "space.box_size": 1.25,
    "meanfield.cells_per_box": 16,
    "start.kind": "wave",
    "start.amplitude": 0.3,
    "run.t_end": 50,
    "run.save_every": 50,
}
FINE = {"meanfield.cells_per_box": 64, "meanfield.tolerance": 1e-3}


def row(
    work: str, ours: Times, ours_note: str, baseline_name: str, other: Times, other_note: str
) -> None:
    cells = [f"{ours.usual:.3g} s{ours_note}", f"{baseline_name}: {other.usual:.3g} s{other_note}"]
    ratio = other.over(ours, 2 if other.usual < 10 * ours.usual else 0)
    print(f"| {work} | {' | '.join(cells)} | {ratio} |", flush=True)


def simulate(keys: dict[str, Any], threads: int | None = 1) -> Any:
    return particles.simulate(economy.load("paper", keys), threads=threads)


def paper_particles() -> None:
    """The error is in the employed share over t = 10 to 50, against the exact method.

    The numba loop is cheap enough to find its step of equal error: the longest at which its error
    is not significantly larger than agglo's.
    """
    counts, early = (
        economy.start_counts(economy.load("paper")),
        {"run.t_end": 50, "run.save_every": 2},
    )

    def shares(method: str, replicas: int) -> Floats:
        keys = {**early, "particles.method": method, "particles.replicas": replicas}
        return simulate(keys, None).employed_share.sel(time=slice(10, 50)).mean("time").to_numpy()

    exact = mean_interval(shares("exact", 2000))

    def error(samples: Iterable[float]) -> str:
        interval = mean_interval(list(samples))
        margin = np.hypot(interval.high - interval.value, exact.high - exact.value)
        return f", error {interval.value - exact.value:+.4f} ± {margin:.4f}"

    @cache  # the search for the numba loop's step has already run the one that it chose
    def early_shares(baseline: Callable[..., Floats], dt: float, runs: int) -> list[float]:
        every = round(2 / dt)  # the same times as agglo's frames
        by_step = (baseline(counts, 50, dt, seed) for seed in range(runs))
        return [steps[5 * every - 1 :: every].mean() for steps in by_step]

    own = mean_interval(own_shares := shares("fast", 4000))

    def is_as_accurate(dt: float) -> bool:
        other = mean_interval(early_shares(with_numba, dt, 2000))
        margin = np.hypot(other.high - other.value, own.high - own.value)
        return abs(other.value - exact.value) < abs(own.value - exact.value) + margin

    equal_dt = next(filter(is_as_accurate, (0.2, 0.1, 0.05, 0.04, 0.025, 0.02, 0.01)))
    own_error = error(own_shares)
    for name, baseline, dt, t_end, runs in (
        (f"numba, steps of {equal_dt}", with_numba, equal_dt, 5000, 2000),
        ("NumPy", with_numpy, BASELINE_DT, 5000, 100),
        ("Mesa", with_mesa, BASELINE_DT, 1000, 24),
    ):
        jobs = (
            partial(simulate, {"run.t_end": t_end}),
            partial(baseline, counts, t_end, dt, 0),
        )
        ours, other = in_turns(*jobs, rounds=3)
        their_error = error(early_shares(baseline, dt, runs))
        row(f"`paper` particles to t = {t_end}", ours, own_error, name, other, their_error)


def million_particles() -> None:
    """The error is in the employed share at the end, against a step of 0.01."""
    reference = float(simulate({**MILLION, "particles.dt": 0.01}, None).employed_share[0, -1])
    counts = economy.start_counts(economy.load("paper", MILLION))
    ends = {}
    ours, other = in_turns(
        lambda: ends.update(own=float(simulate(MILLION).employed_share[0, -1])),
        lambda: ends.update(theirs=with_numpy(counts, 20, BASELINE_DT, 0)[-1]),
        rounds=3,
    )
    own, theirs = (f", error {end - reference:+.4f}" for end in ends.values())
    row("10⁶ particles to t = 20", ours, own, "NumPy", other, theirs)


def on_two_cores(work: str, solve: Callable[..., Any]) -> None:
    alone, shared = partial(solve, threads=1), partial(solve, threads=2)
    bits = ", bit-identical" if alone().identical(shared()) else ", NOT BIT-IDENTICAL"
    # The most that this machine gives: two runs that share nothing and never wait.
    with ThreadPoolExecutor(2) as pool:
        one, two, both = in_turns(alone, shared, lambda: list(pool.map(call, [alone] * 2)))
    row(f"{work}, two cores", two, bits, "one core", one, "")
    row("two such runs at once", both, "", "in turn", Times([2 * t for t in one.turns]), "")


def two_cores() -> None:
    on_two_cores("16 replicas of `paper`", partial(simulate, {"particles.replicas": 16}))
    on_two_cores("10⁶ particles", partial(simulate, MILLION))


def field_on_two_cores() -> None:
    for work, scenario in (
        ("`centres` on 512² cells", ("centres", {"space.boxes": (64, 64), "run.t_end": 5})),
        ("the wave on 512² cells", ("paper", WAVE | FINE)),
    ):
        on_two_cores(work, partial(meanfield.solve, economy.load(*scenario), check_grid=False))


def wave_field() -> None:
    """The error is relative, in L2, at the end. Each solver takes its loosest setting within it.

    For agglo that was a tolerance of 0.01. The rates then took 40% of its time, the preconditioner
    25%, and sums over the state 15%.
    """

    def solve(tolerance: float) -> Floats:
        end = meanfield.solve(
            economy.load("paper", {**WAVE, "meanfield.tolerance": tolerance}), check_grid=False
        )
        return np.stack([end.l_cell[-1], end.n_cell[-1]])

    reference, start = solve(1e-8), meanfield.initial_state(economy.load("paper", WAVE)).data

    def loosest(
        run: Callable[[float], Floats], settings: list[float]
    ) -> tuple[Callable[[], Floats], str]:
        for setting in settings:
            error = np.linalg.norm(run(setting) - reference) / np.linalg.norm(reference)
            if error <= FIELD_ERROR:
                return partial(run, setting), f", error {error:.1e}"
        raise RuntimeError(f"No setting is within {FIELD_ERROR} of agglo's answer.")

    job, own = loosest(solve, [1e-2, 3e-3, 1e-3])
    baselines = {
        "py-pde": loosest(with_py_pde(start, 50.0), [1e-2, 3e-3, 1e-3]),
        "FiPy": loosest(lambda step: with_fipy(start, 50.0, step), [0.1, 0.07, 0.05, 0.03]),
    }
    for name, (baseline, theirs) in baselines.items():
        ours, other = in_turns(job, baseline)
        row("wave on 128² cells", ours, own, name, other, theirs)


def fine_grids() -> None:
    """On two cores. With ordinary explicit steps alone, the work grows over tenfold."""
    scenarios = (
        economy.load("paper", {"run.t_end": 25, "meanfield.cells_per_box": cells})
        for cells in (32, 64)
    )
    jobs = [partial(meanfield.solve, scenario, check_grid=False) for scenario in scenarios]
    jobs[0]()
    coarse, fine = in_turns(*jobs, rounds=3)
    row("`paper` to t = 25, 32 cells per box", coarse, "", "64 cells", fine, "")


def long_fields() -> None:
    """Each saves 40 frames. The error is the largest at the end, against a tolerance of 1e-9.

    At t = 1000 and 100 000 it was 5e-13 and 1e-13 for `paper`, and 1e-10 and 1e-14 for `centres`.
    """
    for preset in ("paper", "centres"):

        def solve(t_end: float, tolerance: float = 1e-6) -> Floats:
            keys = {
                "run.t_end": t_end,
                "run.save_every": t_end / 40,
                "meanfield.tolerance": tolerance,
            }
            return (
                meanfield.solve(economy.load(preset, keys), check_grid=False).l_cell[-1].to_numpy()
            )

        late, early = (
            f", error {np.abs(solve(t) / solve(t, 1e-9) - 1).max():.0e}" for t in (1e5, 1e3)
        )
        short, long = in_turns(partial(solve, 1e3), partial(solve, 1e5), rounds=3)
        row(f"`{preset}` mean field to t = 1000", short, early, "to t = 100 000", long, late)


if __name__ == "__main__":
    print("| work | agglo | baseline | ratio |\n|---|---|---|---|")
    for part in (
        paper_particles,
        million_particles,
        two_cores,
        field_on_two_cores,
        wave_field,
        fine_grids,
        long_fields,
    ):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
