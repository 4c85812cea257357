"""Following stationary states in one parameter, through folds, by pseudo-arclength continuation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from compare.stationary.linearised import Linearised
from compare.stationary.newton import (
    TOLERANCE,
    StationaryState,
    check_solvable,
    describe,
    discretise,
    is_at_rest,
    is_physical,
)
from compare.theory.flat_stability import fastest_growth, sensing_of
from compare.theory.uniform_states import balanced_states, vary
from economy import InputError, Scenario, load
from economy.arrays import Floats
from economy.running.progress import Progress
from meanfield.equations.jacobian import Discretised

# Arclength counts the relative change of the state, and the parameter's share of its range.
_LONGEST_STEP, _SHORTEST_STEP = 0.04, 1e-6
_CORRECTIONS = 8
_LEAST_COSINE = 0.95  # between successive tangents; a sharper turn may be a jump to another branch
_UNIFORM_SAMPLES = 121


def follow_branch(
    state: StationaryState,
    low: float,
    high: float,
    key: str = "start.density",
    most_points: int = 150,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The branch through `state`, both ways, while the scenario's `key` is between low and high.

    By `point` along the branch, it has the `parameter`, `highest_l` and `lowest_l` by box,
    `employed_share`, `growth_rate` with its `growth_error`, `stability`, `residual`, and `fold`
    where the parameter turns back. The attribute `ends` says why each end is where it is.
    `most_points` is for each way.
    """
    problem = _Problem(state, key, low, high)
    if progress:
        progress(0.0)
    begin = np.append(state.cells.ravel(), problem.first_value)
    ways, ends = [], []
    for direction in (-1, 1):
        points = []
        try:
            for point in problem.walk(begin, direction):
                points.append(point)
                if progress:
                    progress((direction + 1) / 4 + len(points) / (2 * most_points))
                if len(points) == most_points:
                    raise _End(f"the limit of {most_points} points")
        except _End as end:
            ends.append(str(end))
        ways.append(points)
    if progress:
        progress(1.0)
    points = [*ways[0][::-1], (problem.first_value, state), *ways[1]]
    parameter, states = np.array([value for value, _ in points]), [found for _, found in points]
    turns = np.diff(parameter)
    columns = {
        "parameter": parameter,
        "highest_l": [found.boxes[0].max() for found in states],
        "lowest_l": [found.boxes[0].min() for found in states],
        "employed_share": [found.cells[0].sum() / found.cells.sum() for found in states],
        "growth_rate": [found.growth_rate for found in states],
        "stability": [found.stability for found in states],
        "residual": [found.residual for found in states],
        "fold": np.isin(np.arange(len(points)), 1 + np.flatnonzero(turns[:-1] * turns[1:] < 0)),
        "growth_error": [found.growth_error for found in states],
    }
    notes = list(dict.fromkeys(note for found in states for note in found.notes))
    return xr.Dataset(
        {name: ("point", column) for name, column in columns.items()},
        attrs={"key": key, "ends": ends, "notes": notes},
    )


def branch_summary(branch: xr.Dataset) -> dict[str, Any]:
    ends = zip(branch.parameter.to_numpy()[[0, -1]].tolist(), branch.ends, strict=True)
    return {
        "key": branch.key,
        "points": branch.sizes["point"],
        "folds": branch.parameter[branch.fold].to_numpy().tolist(),
        "ends": [{"parameter": value, "reason": reason} for value, reason in ends],
    }


def uniform_branches(
    scenario: Scenario, low: float, high: float, key: str = "start.density"
) -> xr.Dataset:
    """The uniform states over the same range, by `point`, with their stability at its q."""
    rows = []
    for value in np.linspace(low, high, _UNIFORM_SAMPLES):
        varied = vary(scenario, {key: value})
        for state in balanced_states(varied):
            growth = fastest_growth(varied, state, sensing_of(varied))
            rows.append((value, float(state.l), growth.growth_rate, growth.stability))
    names = ("parameter", "l", "growth_rate", "stability")
    return xr.Dataset(
        {
            name: ("point", list(column))
            for name, column in zip(names, zip(*rows, strict=True), strict=True)
        }
    )


def check_range(scenario: Scenario, key: str, low: float, high: float) -> float:
    """The key's value in the scenario. Raises `InputError` unless the range can be followed."""
    for value in (low, high):
        check_solvable(vary(scenario, {key: value}))
    value = vary(scenario, {}).value(key)
    if not (low < high and low - 1e-9 * (high - low) <= value <= high + 1e-9 * (high - low)):
        raise InputError(f"The range {low:g} to {high:g} must rise, and hold {key} = {value:g}.")
    return min(max(value, low), high)


class _End(Exception):
    """A way along the branch is over, for the reason given."""


@dataclass(frozen=True)
class _Setting:
    scenario: Scenario
    equation: Discretised

    def equations(self, u: Floats) -> Floats:
        return np.append(self.equation.rate(u), 2 * u.mean() - self.scenario.start.density)


class _Problem:
    """The stationary equations in x = (u, parameter)."""

    def __init__(self, state: StationaryState, key: str, low: float, high: float) -> None:
        density = float(2 * state.cells.mean())
        self._scenario = load(state.scenario, {"start.kind": "uniform", "start.density": density})
        self._key, self._low, self._high = key, low, high
        self.first_value = check_range(self._scenario, key, low, high)
        self._equation = discretise(self._scenario)
        size = state.cells.size
        self._metric = np.append(np.full(size, 1 / (state.cells**2).sum()), (high - low) ** -2)

    def walk(self, x: Floats, direction: int) -> Iterator[tuple[float, StationaryState]]:
        begin, along_parameter = x, np.append(np.zeros(x.size - 1), 1.0)
        if x[-1] == (self._high if direction > 0 else self._low):
            raise _End("the edge of the range")
        tangent, step = self._tangent(x, direction * along_parameter), _LONGEST_STEP / 4
        while step > _SHORTEST_STEP and tangent is not None:
            guess, across = x + step * tangent, tangent
            edge = min(max(guess[-1], self._low), self._high)
            if at_edge := edge != guess[-1]:
                guess, across = x + (edge - x[-1]) / tangent[-1] * tangent, along_parameter
                guess[-1] = edge
            new = self._correct(guess, across)
            turned = None if new is None else self._tangent(new, tangent)
            if new is None or turned is None or self._length(new - guess) > step:
                step /= 2
                continue
            is_sharp = self._metric @ (tangent * turned) < _LEAST_COSINE
            # Short steps place a fold well. A corner from q |f| stays sharp however short they are.
            if (is_sharp or tangent[-1] * turned[-1] < 0) and step > _LONGEST_STEP / 64:
                step /= 2
                continue
            if _pattern(x) @ _pattern(new) < 0:
                if step > _LONGEST_STEP / 64:
                    step /= 2
                    continue
                raise _End("the uniform state")
            setting = self._setting(new[-1])
            yield float(new[-1]), describe(setting.scenario, setting.equation, new[:-1], x[:-1], 2)
            if at_edge:
                raise _End("the edge of the range")
            if (
                self._metric @ ((x - begin) * (new - begin)) < 0
                and self._length(new - begin) < step
            ):
                raise _End("its own beginning: the branch is a closed loop")
            x, tangent, step = new, turned, min(1.5 * step, _LONGEST_STEP)
        raise _End("a point past which Newton's method does not converge")

    def _correct(self, guess: Floats, across: Floats) -> Floats | None:
        """The point of the branch in the plane through `guess` that is normal to `across`."""
        x = guess
        for _ in range(_CORRECTIONS):
            if not (self._low <= x[-1] <= self._high and np.isfinite(x).all()):
                return None
            setting = self._setting(x[-1])
            left = setting.equations(x[:-1])
            has_density = abs(left[-1]) < TOLERANCE * setting.scenario.start.density
            if has_density and is_at_rest(setting.scenario, left[:-1], x[:-1]):
                return x if is_physical(x[:-1]) else None
            step = self._solve(x, across, np.append(-left, 0))
            if step is None:
                return None
            x = x + step
            if not across[:-1].any():
                x[-1] = guess[-1]  # round-off must not carry it off the edge of the range
        return None

    def _tangent(self, x: Floats, previous: Floats) -> Floats | None:
        tangent = self._solve(x, previous, np.append(np.zeros(x.size), 1.0))
        return None if tangent is None else tangent / self._length(tangent)

    def _solve(self, x: Floats, across: Floats, right: Floats) -> Floats | None:
        u, value, size = x[:-1], x[-1], x.size - 1
        setting = self._setting(value)
        nudge = 1e-7 * (self._high - self._low) * (1 if 2 * value < self._low + self._high else -1)
        slope = (self._setting(value + nudge).equations(u) - setting.equations(u)) / nudge
        # The unknowns are u, a multiplier for the spare equation, and the parameter.
        columns = np.stack([np.ones(size), slope[:-1]])
        total = np.append(np.full(size, 2 / size), [0, slope[-1]])
        rows = np.stack([total, np.insert(self._metric * across, size, 0)])
        try:
            return np.delete(Linearised(setting.equation, u).factor(0, columns, rows)(right), size)
        except RuntimeError:  # singular
            return None

    def _setting(self, value: float) -> _Setting:
        scenario = vary(self._scenario, {self._key: value})
        is_same_law = self._key == "start.density"
        return _Setting(scenario, self._equation if is_same_law else discretise(scenario))

    def _length(self, change: Floats) -> float:
        return float(np.sqrt(self._metric @ change**2))


def _pattern(x: Floats) -> Floats:
    """l less its mean, with round-off taken as no pattern."""
    l = x[: (x.size - 1) // 2]
    return l - l.mean() if np.ptp(l) > 1e-7 * l.mean() else np.zeros_like(l)
