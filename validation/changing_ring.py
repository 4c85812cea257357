"""A ring whose parameters change, solved a second time: central differences and SciPy's BDF."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import ndtr

from validation.cases import Keys
from validation.scenarios import decades, draw, one_of, rates, wage

_RANGES = {"productivity": (0.8, 1.25), "alpha": (0.3, 3), "q": (0, 2), "beta": (0.9, 1.05)}


def draw_changes(random: np.random.Generator, sensing: str) -> Keys:
    """A mild economy on a ring, with changes by a region, a table and a number."""
    boxes, size = int(random.integers(4, 7)), one_of(random, 1, 0.6, 1.5)
    keys = draw(random) | {"space.boxes": [boxes], "space.box_size": size, "start.kind": "uniform"}
    keys |= {"economy.productivity": decades(random, 0.5, 2), "start.density": random.uniform(5, 8)}
    keys |= {"economy.diffusion": decades(random, 0.15, 1), "economy.q": random.uniform(0, 1)}
    keys |= {
        "economy.alpha": decades(random, 0.3, 3),
        "economy.minimum_wage": random.uniform(0, 0.5),
    }
    keys |= {"run.t_end": 4, "run.save_every": 1}
    keys |= {"economy.sensing_range": size * random.uniform(0.4, 1)} if sensing == "range" else {}
    key = one_of(random, *(key for key in _RANGES if f"economy.{key}" in keys))
    by_box = keys[f"economy.{key}"] * random.uniform(*_RANGES[key], boxes)
    first, second, third = (round(t, 2) for t in sorted(random.uniform(0, 3, 3)))
    where = f"x < {size * random.integers(1, boxes)}"
    return keys | {
        "change.table": {"at": first, "table": {key: by_box.tolist()}},
        "change.law": {"at": second, "where": where, "minimum_wage": random.uniform(-0.3, 1)},
        "change.roads": {"at": third, "diffusion": decades(random, 0.15, 1)},
    }


class Ring:
    def __init__(self, keys: Keys, cells: int, mobility: float = 1) -> None:
        self.mobility = mobility * (1 if keys["reading.drift"] == "uphill" else -1)
        self.keys, self.cells, self.boxes = keys, cells, keys["space.boxes"][0]
        self.size, self.width = keys["space.box_size"], keys.get("economy.sensing_range", 0)
        self.h = self.size / cells

    def smoothing(self, count: int) -> np.ndarray:
        """The matrix from `count` equal intervals to the cells: the Gaussian's mass in each."""
        length, x = self.boxes * self.size, (np.arange(self.boxes * self.cells) + 0.5) * self.h
        edges = np.linspace(0, length, count + 1) + length * np.arange(-3, 4)[:, None, None]
        return np.diff(ndtr((edges - x[:, None]) / self.width).sum(axis=0), axis=1)

    def parameters(self, t: float) -> Keys:
        values = dict(self.keys)
        centres = (np.arange(self.boxes) + 0.5) * self.size
        for change in (self.keys[key] for key in self.keys if key.startswith("change.")):
            inside = centres < float(change.get("where", "x < inf")[4:])
            given = {**change, **change.get("table", {})} if change["at"] <= t else {}
            for key in given.keys() - {"at", "where", "table"}:
                by_box = np.where(inside, given[key], values[f"economy.{key}"])
                values[f"economy.{key}"] = by_box[0] if key == "diffusion" else by_box
        for key, value in values.items():
            if self.width and isinstance(value, np.ndarray):
                values[key] = self.smoothing(self.boxes) @ value
        return values

    def by_box(self, cells: np.ndarray) -> np.ndarray:
        return cells.reshape(*cells.shape[:-1], self.boxes, -1).mean(axis=-1)

    def equations(self, t: float) -> Any:
        """The function from u to its rate of change, and to the wage and the hires by cell."""
        keys = self.parameters(t)
        blur = self.smoothing(self.boxes * self.cells) if self.width else None
        spacing, repeats = (self.h, 1) if self.width else (self.size, self.cells)

        def evaluate(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            l, n = u.reshape(2, -1)
            sensed = self.by_box(l) if blur is None else blur @ l
            w, (hiring, firing) = wage(keys, sensed), rates(keys, sensed)
            f = self.mobility * (np.roll(w, -1) - np.roll(w, 1)) / (2 * spacing)
            is_signed = keys["reading.quitting"] == "signed"
            firing = firing * np.exp(keys["economy.q"] * (f if is_signed else abs(f)))
            w, f, hiring, firing = (np.repeat(part, repeats) for part in (w, f, hiring, firing))
            flux = (f * n + np.roll(f * n, -1)) / 2
            flux -= keys["economy.diffusion"] * (np.roll(n, -1) - n) / self.h
            hired = hiring * n - firing * l
            return np.append(hired, (np.roll(flux, 1) - flux) / self.h - hired), w, hiring * n

        return evaluate

    def solve(self) -> np.ndarray:
        """l and n by cell at the end."""
        u = np.full(2 * self.boxes * self.cells, self.keys["start.density"] / 2)
        changes = [self.keys[key]["at"] for key in self.keys if key.startswith("change.")]
        times = sorted({0, *changes, self.keys["run.t_end"]})
        for begin, end in pairwise(times):
            evaluate = self.equations(begin)
            run = solve_ivp(lambda _, u, f=evaluate: f(u)[0], (begin, end), u, "BDF", rtol=1e-6)
            u = run.y[:, -1]
        return u.reshape(2, -1)
