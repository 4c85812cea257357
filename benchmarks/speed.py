"""agglo beside plain baselines, for docs/methods/speed.md. Run it on an idle machine."""

import sys
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from operator import call
from typing import Any

import numpy as np
from field_baselines import with_fipy, with_py_pde
from particle_baselines import with_mesa, with_numpy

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


def timed(work: Callable[[], Any], repeats: int = 3) -> tuple[float, Any]:
    """The shortest time, which leaves out any compilation, and the result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def row(
    work: str, ours: float, ours_note: str, beside: str, other: float, other_note: str, ratio: str
) -> None:
    cells = [work, f"{ours:.3g} s{ours_note}", f"{beside}: {other:.3g} s{other_note}", ratio]
    print(f"| {' | '.join(cells)} |", flush=True)


def simulate(keys: dict[str, Any], threads: int | None = 1) -> Any:
    return particles.simulate(economy.load("paper", keys), threads=threads)


def paper_particles() -> None:
    """The error is in the employed share over t = 10 to 50, against the exact method."""
    counts, early = (
        economy.start_counts(economy.load("paper")),
        {"run.t_end": 50, "run.save_every": 2},
    )

    def shares(method: str, replicas: int) -> Floats:
        keys = {**early, "particles.method": method, "particles.replicas": replicas}
        return simulate(keys, None).employed_share.sel(time=slice(10, 50)).mean("time").to_numpy()

    exact = mean_interval(shares("exact", 300))

    def error(samples: Iterable[float]) -> str:
        found = mean_interval(list(samples))
        margin = np.hypot(found.high - found.value, exact.high - exact.value)
        return f", error {found.value - exact.value:+.4f} ± {margin:.4f}"

    own_error = error(shares("fast", 1000))
    for name, baseline, t_end, runs in (
        ("NumPy", with_numpy, 5000, 100),
        ("Mesa", with_mesa, 1000, 24),
    ):
        ours = timed(lambda: simulate({"run.t_end": t_end}))[0]
        other = timed(lambda: baseline(counts, t_end, BASELINE_DT, 0), 1)[0]
        their_error = error(
            baseline(counts, 50, BASELINE_DT, seed)[200:].mean() for seed in range(runs)
        )
        row(
            f"`paper` particles to t = {t_end}",
            ours,
            own_error,
            name,
            other,
            their_error,
            f"{other / ours:.0f}x",
        )


def million_particles() -> None:
    """The error is in the employed share at the end, against a step of 0.01."""
    reference = float(simulate({**MILLION, "particles.dt": 0.01}, None).employed_share[0, -1])
    counts = economy.start_counts(economy.load("paper", MILLION))
    ours, result = timed(lambda: simulate(MILLION))
    other, shares = timed(lambda: with_numpy(counts, 20, BASELINE_DT, 0), 1)
    own, theirs = (
        f", error {float(end) - reference:+.4f}"
        for end in (result.employed_share[0, -1], shares[-1])
    )
    row("10⁶ particles to t = 20", ours, own, "NumPy", other, theirs, f"{other / ours:.1f}x")


def two_cores() -> None:
    for work, keys in (
        ("16 replicas of `paper`", {"particles.replicas": 16}),
        ("10⁶ particles", MILLION),
    ):
        (one, alone), (two, shared) = (timed(lambda: simulate(keys, threads)) for threads in (1, 2))
        bits = ", the same bits" if alone.identical(shared) else ", OTHER BITS"
        row(f"{work}, two cores", two, bits, "one core", one, "", f"{one / two:.2f}x")


def field_on_two_cores() -> None:
    for work, scenario in (
        ("`centres` on 512² cells", ("centres", {"space.boxes": (64, 64), "run.t_end": 5})),
        ("the wave on 512² cells", ("paper", WAVE | FINE)),
    ):
        solve = partial(meanfield.solve, economy.load(*scenario), check_grid=False)
        (one, alone), (two, shared) = (timed(partial(solve, threads=n)) for n in (1, 2))
        bits = ", the same bits" if alone.identical(shared) else ", OTHER BITS"
        row(f"{work}, two cores", two, bits, "one core", one, "", f"{one / two:.2f}x")
        # The most that this machine gives: two runs that share nothing and never wait.
        with ThreadPoolExecutor(2) as pool:
            jobs = [partial(solve, threads=1)] * 2
            both = timed(lambda jobs=jobs: list(pool.map(call, jobs)))[0]
        row("two such runs at once", both, "", "in turn", 2 * one, "", f"{2 * one / both:.2f}x")


def wave_field() -> None:
    """The error is relative, in L2, at the end. Each takes its loosest setting that meets it."""

    def solve(tolerance: float) -> Floats:
        end = meanfield.solve(
            economy.load("paper", {**WAVE, "meanfield.tolerance": tolerance}), check_grid=False
        )
        return np.stack([end.l_cell[-1], end.n_cell[-1]])

    reference, start = solve(1e-8), meanfield.initial_state(economy.load("paper", WAVE)).data

    def quickest(
        run: Callable[[float], Floats], settings: list[float], repeats: int
    ) -> tuple[float, str]:
        for setting in settings:
            seconds, end = timed(lambda: run(setting), repeats)
            if (
                error := np.linalg.norm(end - reference) / np.linalg.norm(reference)
            ) <= FIELD_ERROR:
                return seconds, f", error {error:.1e}"
        raise RuntimeError(f"No setting is within {FIELD_ERROR} of agglo's answer.")

    ours, own = quickest(solve, [1e-2, 3e-3, 1e-3], 5)
    baselines = {
        "py-pde": quickest(with_py_pde(start, 50.0), [1e-2, 3e-3, 1e-3], 3),
        "FiPy": quickest(lambda step: with_fipy(start, 50.0, step), [0.1, 0.07, 0.05, 0.03], 1),
    }
    for name, (other, theirs) in baselines.items():
        row("wave on 128² cells", ours, own, name, other, theirs, f"{other / ours:.0f}x")


def long_fields() -> None:
    """Each saves 40 frames. The error is the largest at the end, against a tolerance of 1e-9."""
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

        (short, early), (long, late) = (timed(lambda: solve(t_end)) for t_end in (1e3, 1e5))
        errors = [
            f", error {np.abs(end / solve(t, 1e-9) - 1).max():.0e}"
            for end, t in ((late, 1e5), (early, 1e3))
        ]
        row(
            f"`{preset}` mean field to t = 100 000",
            long,
            errors[0],
            "to t = 1000",
            short,
            errors[1],
            f"{long / short:.1f} times as long",
        )


if __name__ == "__main__":
    print("| work | agglo | beside | ratio |\n|---|---|---|---|")
    for part in (
        paper_particles,
        million_particles,
        two_cores,
        field_on_two_cores,
        wave_field,
        long_fields,
    ):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
