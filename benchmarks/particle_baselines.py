"""The paper's particles as a competent user would write them, without agglo's solvers.

All take fixed steps: every migrant moves, and then each agent changes state with the probability
that a two-state process has under its box's rates. Each returns the employed share by step.
"""

import math

import mesa
import numba
import numpy as np

from economy.arrays import Floats, Integers

D, MINIMUM_WAGE = 0.01, 0.1


def wage(l: Floats) -> Floats:
    """Eq. 31 with the paper's parameters, and w = l w(1) below l = 1."""
    at = np.maximum(l, 1)
    boost = np.exp(0.06 * at - 0.035 * at**2)
    return ((1 + boost) * 0.7 + boost * (0.06 - 0.07 * at) * at) * at**-0.3 * np.minimum(l, 1)


def conditions(employed: Integers, dt: float) -> tuple[Floats, Floats, Floats, Floats]:
    """The drift along x and y, and the probabilities of being hired and fired in a step, by box."""
    w = wage(employed)
    f_x, f_y = ((np.roll(w, -1, axis) - np.roll(w, 1, axis)) / 2 for axis in (0, 1))
    hiring = np.exp(w - MINIMUM_WAGE)
    firing = np.exp(MINIMUM_WAGE - w + np.sqrt(f_x**2 + f_y**2))
    change = -np.expm1(-(hiring + firing) * dt) / (hiring + firing)
    return f_x.ravel(), f_y.ravel(), (hiring * change).ravel(), (firing * change).ravel()


def scatter(counts: Integers, random: np.random.Generator) -> tuple[Floats, Floats, np.ndarray]:
    state, row, column = (
        np.repeat(index.ravel(), counts.ravel()) for index in np.indices(counts.shape)
    )
    return row + random.random(row.size), column + random.random(row.size), state == 0


def with_numpy(counts: Integers, t_end: float, dt: float, seed: int) -> Floats:
    random, (rows, columns) = np.random.default_rng(seed), counts.shape[1:]
    x, y, employed = scatter(counts, random)
    box, shares = x.astype(int) * columns + y.astype(int), []
    for _ in range(round(t_end / dt)):
        by_box = np.bincount(box[employed], minlength=rows * columns).reshape(rows, columns)
        f_x, f_y, hired, fired = conditions(by_box, dt)
        moving = np.flatnonzero(~employed)
        here, noise = box[moving], math.sqrt(2 * D * dt) * random.standard_normal((2, moving.size))
        x[moving] = new_x = (x[moving] + f_x[here] * dt + noise[0]) % rows
        y[moving] = new_y = (y[moving] + f_y[here] * dt + noise[1]) % columns
        box[moving] = new_x.astype(int) % rows * columns + new_y.astype(int) % columns
        employed ^= random.random(x.size) < np.where(employed, fired[box], hired[box])
        shares.append(np.count_nonzero(employed) / x.size)
    return np.array(shares)


_compiled_wage = numba.njit(wage)


def with_numba(counts: Integers, t_end: float, dt: float, seed: int) -> Floats:
    random = np.random.default_rng(seed)
    return _plain_loop(*scatter(counts, random), *counts.shape[1:], round(t_end / dt), dt, random)


@numba.njit
def _plain_loop(
    x: Floats,
    y: Floats,
    employed: np.ndarray,
    rows: int,
    columns: int,
    steps: int,
    dt: float,
    random: np.random.Generator,
) -> Floats:
    shares, noise = np.empty(steps), math.sqrt(2 * D * dt)
    l = np.zeros((rows, columns))
    f_x, f_y, hired, fired = np.empty((4, rows, columns))
    for k in range(x.size):
        l[int(x[k]), int(y[k])] += employed[k]
    for step in range(steps):
        w = _compiled_wage(l)
        for i in range(rows):
            for j in range(columns):
                f_x[i, j] = (w[(i + 1) % rows, j] - w[i - 1, j]) / 2
                f_y[i, j] = (w[i, (j + 1) % columns] - w[i, j - 1]) / 2
                hiring = math.exp(w[i, j] - MINIMUM_WAGE)
                firing = math.exp(math.sqrt(f_x[i, j] ** 2 + f_y[i, j] ** 2)) / hiring
                change = -math.expm1(-(hiring + firing) * dt) / (hiring + firing)
                hired[i, j], fired[i, j] = hiring * change, firing * change
        for k in range(x.size):
            i, j = int(x[k]) % rows, int(y[k]) % columns
            if not employed[k]:
                x[k] = (x[k] + f_x[i, j] * dt + noise * random.standard_normal()) % rows
                y[k] = (y[k] + f_y[i, j] * dt + noise * random.standard_normal()) % columns
                i, j = int(x[k]) % rows, int(y[k]) % columns
            if random.random() < (fired[i, j] if employed[k] else hired[i, j]):
                employed[k] = not employed[k]
                l[i, j] += 1 if employed[k] else -1
        shares[step] = l.sum() / x.size
    return shares


class Worker(mesa.Agent):
    def __init__(self, model: "Economy", x: float, y: float, employed: bool) -> None:
        super().__init__(model)
        self.x, self.y, self.employed = x, y, employed
        self.box = int(x) * model.columns + int(y)

    def step(self) -> None:
        model, random = self.model, self.random
        if self.employed:
            self.employed = random.random() >= model.fired[self.box]
            return
        self.x = (
            self.x + model.f_x[self.box] * model.dt + random.gauss(0, model.noise)
        ) % model.rows
        self.y = (
            self.y + model.f_y[self.box] * model.dt + random.gauss(0, model.noise)
        ) % model.columns
        self.box = int(self.x) % model.rows * model.columns + int(self.y) % model.columns
        self.employed = random.random() < model.hired[self.box]


class Economy(mesa.Model):
    def __init__(self, counts: Integers, dt: float, seed: int) -> None:
        super().__init__(rng=seed)
        self.dt, self.noise, (self.rows, self.columns) = dt, math.sqrt(2 * D * dt), counts.shape[1:]
        for x, y, employed in zip(
            *(part.tolist() for part in scatter(counts, self.rng)), strict=True
        ):
            Worker(self, x, y, employed)
        self.shares: list[float] = []

    def step(self) -> None:
        boxes = [agent.box for agent in self.agents if agent.employed]
        by_box = np.bincount(boxes, minlength=self.rows * self.columns)
        by_kind = conditions(by_box.reshape(self.rows, self.columns), self.dt)
        self.f_x, self.f_y, self.hired, self.fired = (values.tolist() for values in by_kind)
        self.agents.do("step")
        self.shares.append(len(boxes) / len(self.agents))


def with_mesa(counts: Integers, t_end: float, dt: float, seed: int) -> Floats:
    model = Economy(counts, dt, seed)
    for _ in range(round(t_end / dt)):
        model.step()
    return np.array(model.shares)
