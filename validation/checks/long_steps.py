"""The mean field's implicit and stabilised steps, against ordinary ones at a tighter tolerance.

The stated error is a fraction of the highest l, and of the highest n, in any cell and frame, at the
default tolerance.
"""

from collections.abc import Callable
from functools import partial
from unittest.mock import patch

import numpy as np

import economy
import meanfield
from meanfield.steppers import switching
from validation.cases import Check, Finding, Keys, redrawn
from validation.checks.grid import DRAWS
from validation.scenarios import decades, draw, one_of

_NO_IMPLICIT_STEPS = {"_USUAL_ITERATIONS": 10**12}
_STABILISED_ON_ANY_GRID = _NO_IMPLICIT_STEPS | {"_WORTH_STABILISING": 1}


def draw_long_run(random: np.random.Generator) -> Keys:
    keys = draw(random)
    boxes = one_of(random, [int(random.integers(6, 16))], random.integers(3, 5, 2).tolist())
    t_end = decades(random, 300, 3000)
    keys |= {"space.boxes": boxes, "run.t_end": t_end, "run.save_every": t_end / 4}
    return keys | {"meanfield.cells_per_box": one_of(random, 4, 6, 8)}


def draw_fine_grid(random: np.random.Generator) -> Keys:
    keys, t_end = draw(random), decades(random, 3, 100)
    keys |= {"run.t_end": t_end, "run.save_every": t_end / 4}
    keys["meanfield.cells_per_box"] = one_of(random, 16, 32, 48) // len(keys["space.boxes"])
    if random.random() < 0.3:
        keys["economy.sensing_range"] = decades(random, 0.4, 2)
    return keys


def long_steps(
    draw_run: Callable[[np.random.Generator], Keys],
    settings: dict[str, int],
    stated: float,
    random: np.random.Generator,
) -> Finding | None:
    """None for a draw that takes no long steps, or that magnifies every error.

    `settings` are the constants of `switching` under which the long steps are taken.
    """
    keys = draw_run(random)
    boxes = keys["space.boxes"]
    start = keys["start.density"] * random.uniform(0.3, 0.7, (2, *boxes))
    start[:, : int(random.integers(0, boxes[0] // 2 + 1))] *= one_of(random, 0, 1e-9, 1e-3)

    def cells(
        tolerance: float, most_steps: int, constants: dict[str, int]
    ) -> tuple[np.ndarray, int]:
        limits = {"meanfield.tolerance": tolerance, "run.max_steps": most_steps}
        scenario = economy.load("paper", keys | limits)
        with patch.dict(vars(switching), constants):
            found = meanfield.solve(scenario, start=start, check_grid=False)
        return np.stack([found.l_cell, found.n_cell]).reshape(2, -1), found.steps

    def explicitly(tolerance: float) -> tuple[np.ndarray, int]:
        return cells(tolerance, 150_000, _NO_IMPLICIT_STEPS)

    def error_of(run: np.ndarray) -> float:
        return float((abs(run - tight).max(axis=1) / tight.max(axis=1)).max())

    try:
        plain, steps = explicitly(1e-6)
        found, taken = cells(1e-6, 10**6, settings)
        if taken > 0.9 * steps:  # it kept to ordinary steps
            return None
        tight = explicitly(1e-8)[0]
    except (economy.InputError, economy.NumericalError):
        return None
    if error_of(plain) > stated / 10:
        return None
    detail = f"{taken} steps in place of {steps}."
    return Finding(keys, error_of(found) / stated if found.min() >= 0 else np.inf, False, detail)


_implicit = partial(long_steps, draw_long_run, {}, 1e-3)
_stabilised = partial(long_steps, draw_fine_grid, _STABILISED_ON_ANY_GRID, 1e-5)
CHECKS = {
    "long-steps": Check(redrawn(_implicit, DRAWS), 24, 1),
    "stabilised-steps": Check(redrawn(_stabilised, DRAWS), 40, 2),
}
