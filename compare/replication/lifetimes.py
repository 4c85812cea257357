"""How long the paper's particles stay flat, and how long they keep separate centres."""

from dataclasses import replace
from functools import partial
from typing import Any

import economy
from compare.replication.observations import SAVE_EVERY, bottleneck_end
from compare.replication.separate_centres import PRESET
from compare.transitions.study import bound
from compare.transitions.waiting import transition
from economy.running.progress import Progress
from economy.running.threads import Team, available_threads

Point = tuple[float, int]  # a density and a scale

FLAT_UNTIL = "empty_boxes >= 12"  # about half of the late empty area


def lifetimes(
    flat: tuple[Point, ...],
    centres: tuple[int, ...],
    budget: float,
    seed: int,
    threads: int | None,
    progress: Progress | None,
) -> list[dict[str, Any]]:
    """A row for each point of the `flat` state, and for each scale of the `centres`."""
    uniform = {"start.kind": "uniform", "start.employed_share": "stationary"}
    dissolved = f"highest_l <= {bottleneck_end(economy.load('paper')):.2f}"
    cases = [
        ("flat", "paper", uniform | {"start.density": at}, scale, FLAT_UNTIL) for at, scale in flat
    ]
    cases += [("centres", PRESET, {}, scale, dissolved) for scale in centres]

    def row(
        state: str, preset: str, keys: dict[str, Any], scale: int, until: str, report: Progress
    ) -> dict[str, Any]:
        keys = keys | {"particles.scale": scale, "run.save_every": SAVE_EVERY, "run.seed": seed}
        scenario = economy.load(preset, keys)
        # Its stages have no common measure, but a report is what lets Ctrl-C stop it.
        found = transition(scenario, until, budget=budget, workers=1, progress=lambda *_: report(0))
        report(1)
        if found.is_shaky and found.method == "plain":  # the runs that are left may last far longer
            found = replace(found, mean_time=bound(found.mean_time.low), is_shaky=False)
        return {
            "state": state,
            "density": scenario.start.density,
            "scale": scale,
            "condition": until,
            "method": found.method,
            "mean_time": found.mean_time._asdict(),
            "is_shaky": found.is_shaky,
        }

    return Team(available_threads(threads)).run([partial(row, *case) for case in cases], progress)
