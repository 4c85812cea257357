"""The mean field's implicit steps, against explicit ones at a far tighter tolerance.

The stated error is 1e-3 of the highest density, in any cell and frame, at the default tolerance.
"""

from unittest.mock import patch

import numpy as np

import economy
import meanfield
from meanfield.steppers import switching
from validation.cases import Check, Finding
from validation.scenarios import decades, draw, one_of

STATED = 1e-3


def long_steps(random: np.random.Generator) -> Finding | None:
    keys = draw(random)
    boxes = one_of(random, [int(random.integers(6, 16))], random.integers(3, 7, 2).tolist())
    t_end = decades(random, 300, 3000)
    keys |= {"space.boxes": boxes, "run.t_end": t_end, "run.save_every": t_end / 4}
    keys |= {"run.max_steps": 150_000, "meanfield.cells_per_box": one_of(random, 4, 6, 8)}
    start = keys["start.density"] * random.uniform(0.3, 0.7, (2, *boxes))
    start[:, : int(random.integers(0, boxes[0] // 2 + 1))] *= one_of(random, 0, 1e-9, 1e-3)

    def cells(tolerance: float) -> tuple[np.ndarray, int]:
        scenario = economy.load("paper", keys | {"meanfield.tolerance": tolerance})
        found = meanfield.solve(scenario, start=start, check_grid=False)
        return np.stack([found.l_cell, found.n_cell]), found.steps

    try:
        with patch.object(switching, "_USUAL_ITERATIONS", 10**12):
            (plain, steps), (tight, _) = cells(1e-6), cells(1e-8)
        found, taken = cells(1e-6)
    except (economy.InputError, economy.NumericalError):
        return None
    own, others = (float(abs(run - tight).max() / tight.max()) for run in (found, plain))
    # A run that magnifies any error judges no stepper, nor does one that stayed explicit.
    if others > STATED / 10 or taken > 0.9 * steps:
        return None
    detail = (
        f"{taken} steps in place of {steps}, and the lowest density is {found[:, -1].min():.0e}"
    )
    return Finding(keys, own / STATED if found.min() >= 0 else np.inf, False, detail)


CHECKS = {"long-steps": Check(long_steps, 60, 5)}
