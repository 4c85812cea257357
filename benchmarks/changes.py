"""What a regional economy and tracking cost, how mobility depends on q, and coverage."""

import sys
import tracemalloc
from collections.abc import Callable
from functools import partial
from timeit import timeit
from typing import Any

import numpy as np

import agglo
from compare.effects.estimates import QUANTITIES, by_area, one_particle, paired_interval
from compare.effects.study import areas_of
from compare.intervals import mean_interval
from economy.display import table
from economy.errors import quietly

_FIELD: dict[str, Any] = {"meanfield.cells_per_box": 4, "run.t_end": 1, "start.kind": "wave"}
RUNS: dict[str, dict[str, Any]] = {
    "mean field, box sensing": _FIELD,
    "mean field, point sensing": _FIELD | {"meanfield.sensing": "point", "economy.q": 0},
    "mean field, sensing range 1": _FIELD | {"economy.sensing_range": 1},
    "fast method": {"run.t_end": 100},
    "fast method, scale 20": {"particles.scale": 20, "run.t_end": 20},
    "exact method": {"particles.method": "exact", "run.t_end": 0.05},
    "particles, sensing range 1": {"economy.sensing_range": 1, "run.t_end": 10},
}


def _cost(runs: list[Callable[[], Any]]) -> list[tuple[float, float]]:
    """For each run, its least time in six turns, and the peak of the memory that it allocates."""
    seconds = np.array([[timeit(run, number=1) for run in runs] for _ in range(6)])
    peaks = []
    for run in runs:
        tracemalloc.start()
        run()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    return list(zip(seconds.min(axis=0), peaks, strict=True))


def costs() -> list[list[str]]:
    """On 100 x 100 boxes. All differ, but so little that the runs take about the same steps."""
    noise = np.random.default_rng(0).uniform(-1e-6, 1e-6, (2, 100, 100))
    regional = {"change.a.table": {"productivity": 2 + noise[0], "minimum_wage": 0.1 + noise[1]}}
    rows = [["run", "seconds, uniform", "time ratio", "memory ratio", "time ratio, 1000 tracked"]]
    for name, keys in RUNS.items():
        scenario = agglo.load("paper", {"space.boxes": [100, 100], **keys})
        is_field = name.startswith("mean field")
        solver: Any = partial(agglo.solve, check_grid=False) if is_field else agglo.simulate
        variants = [{}, regional, *([] if is_field else [{"particles.tracked": 1000}])]
        (seconds, memory), *others = _cost(
            [partial(solver, agglo.load(scenario, v), threads=1, progress=False) for v in variants]
        )
        ratios = [others[0][0] / seconds, others[0][1] / memory]
        tracked = "" if is_field else f"{others[1][0] / seconds:.2f}"
        rows.append([name, f"{seconds:.2f}", *(f"{ratio:.2f}" for ratio in ratios), tracked])
    return rows


def mobility() -> list[list[str]]:
    """The spells that begin between t = 500 and 900 in 16 replicas, each followed to t = 1000."""
    rows = [["preset", "A", "q", "employed", "spells", "duration", "distance", "distance per time"]]
    for preset, A in (("paper", 2), ("paper", 20), ("paper-fitted", 20)):
        for q in (0, 1, 2):
            keys = {"economy.q": q, "run.t_end": 1000, "particles.replicas": 16}
            keys["economy.productivity"] = A
            result = agglo.simulate(agglo.load(preset, keys | {"particles.tracked": 200}))
            spells = agglo.spells(result).query("500 < start < 900").groupby("replica")
            columns = [
                result.employed_share.sel(time=slice(500, 900)).mean("time"),
                spells.size() / 200 / 400,
                spells.duration.mean(),
                spells.distance.mean(),
                spells.distance.sum() / 200 / 400,
            ]
            estimates = map(mean_interval, columns)
            rows.append(
                [preset, str(A), str(q), *(f"{v:.3f} ± {hi - v:.3f}" for v, _, hi in estimates)]
            )
    return rows


def coverage() -> list[list[str]]:
    """How often an interval holds the effect, as estimated from all 2400 pairs of replicas."""
    rows = [["scenario", "replicas", *QUANTITIES.values(), "each time"]]
    strip = {"at": 100, "where": "x < 4", "minimum_wage": 0.4}
    cases = {
        "minimum-wage, scale 10": {"start.kind": "uniform", "particles.scale": 10},
        "paper, with that change": {},
        "paper, a change of 1e-4": {"change.law.minimum_wage": 0.1001},
    }
    for name, keys in cases.items():
        common = {"run.t_end": 300, "run.save_every": 10, "particles.replicas": 2400}
        scenario = agglo.load("paper", {"change.law": strip, **common, **keys})
        runs = map(agglo.simulate, (scenario.without_changes(), scenario))
        before, after = (by_area(run, agglo.observe(run), areas_of(scenario)) for run in runs)
        particle = one_particle(before, scenario.particles.scale).sel(time=slice(101, None))
        course = (after - before).sel(time=particle.time)
        late = [part.sel(time=slice(225, None)).mean("time") for part in (course, particle)]
        for replicas in (4, 8, 32):
            each_time = _covered(course, particle, replicas).to_dataarray().mean()
            shares = [*_covered(late[0], late[1], replicas).values(), each_time]
            rows.append([name, str(replicas), *(f"{float(share):.1%}" for share in shares)])
    return rows


def _covered(differences: Any, particle: Any, replicas: int) -> Any:
    """The share of intervals that hold the mean of all replicas, inside and outside the region."""
    groups = differences.coarsen(replica=replicas).construct(replica=("group", "member"))
    intervals = paired_interval(groups.drop_vars("replica").rename(member="replica"), particle)
    gaps = (intervals - differences.mean("replica")).sel(area=["inside", "outside"])
    return ((gaps.sel(estimate="low") <= 0) & (gaps.sel(estimate="high") >= 0)).mean()


if __name__ == "__main__":
    with quietly():
        for measure in (costs, mobility, coverage):
            if sys.argv[1:] in ([], [measure.__name__]):
                print("\n".join(table(measure())))
