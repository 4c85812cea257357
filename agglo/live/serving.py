"""What the served page shows. marimo runs it in this process, with a lab for each open tab."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from agglo.live.widget import Lab
from compare.live import LiveRun
from economy import InputError, NumericalError, Scenario, load

NOTEBOOK = Path(__file__).with_name("notebook.py")
new_lab: Any = None


def prepare(scenario: Scenario, folder: Path) -> None:
    """Compile the solvers now, so that moving a slider seldom has to wait for it."""
    global new_lab
    LiveRun(scenario)  # refuses a scenario that cannot run live
    small = load("paper", {"space.boxes": [4, 4], "particles.method": scenario.particles.method})
    for width, is_confined in ((0, False), (0, True), (1, False)):
        with suppress(InputError):  # the exact method has no sensing range
            run = LiveRun(load(small, {"economy.sensing_range": width}))
            run.change("economy.minimum_wage", 0.2)
            run.confine_minimum_wage(is_confined)
            run.advance(1)
    with suppress(InputError, NumericalError):  # the page reports these if they recur
        run = LiveRun(scenario)
        for _ in range(4):
            run.advance(scenario.run.save_every, 0.5)
    new_lab = partial(Lab, scenario, folder, owns_page=True)
