"""Checks that a mean field and a particle result have the same scenario, times and boxes."""

import math
from typing import Any

import numpy as np
import xarray as xr

from economy import InputError, Law, Scenario, scenario_of
from economy.arrays import centres
from economy.change import Change
from economy.inputs.starts import counted_start
from economy.model.law_record import laws_differ
from economy.running.progress import Progress
from economy.scenario import Space
from economy.storage.labels import as_run, finite
from meanfield.solving import solve_by_box


def matched_field(
    scenario: Scenario, progress: Progress | None = None, law: Law | None = None
) -> xr.Dataset:
    """Solve the mean field by box, from the initial box counts of the scenario's particles."""
    return solve_by_box(scenario, counted_start(scenario), progress, law)


def paired(
    field: xr.Dataset,
    agents: xr.Dataset,
    *,
    allow_other_scenario: bool = False,
    allow_other_times: bool = False,
    allow_other_grid: bool = False,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Both results' l, n and employed share, on the same boxes and times. Raises `InputError`."""
    solvers = tuple(getattr(result, "attrs", {}).get("solver") for result in (field, agents))
    if solvers != ("meanfield", "particles") or "replica" not in {*agents.dims, *agents.coords}:
        raise InputError(
            "Give a mean-field result, then a particle result that has its dimension `replica`."
        )
    field, agents = _checked(field), _checked(agents)
    if not allow_other_scenario and (differing := differences(field, agents)):
        raise InputError(
            f"The two results differ in {differing}. "
            "To compare them anyway, pass allow_other_scenario=True."
        )
    # xarray would quietly compare only the labels that the two have in common.
    return _on_same_boxes(*_at_same_times(field, agents, allow_other_times), allow_other_grid)


def _checked(result: xr.Dataset) -> xr.Dataset:
    try:
        run = as_run(result)
        kept = {name: finite(run, name) for name in ("l", "n", "employed_share")}
    except InputError as error:
        raise InputError(f"Cannot compare the {result.attrs['solver']} result. {error}") from None
    return _on_space(xr.Dataset(kept, attrs=run.attrs), scenario_of(run).space)


def _on_space(result: xr.Dataset, space: Space) -> xr.Dataset:
    """Label the boxes by their exact centres, since xarray aligns only bit-identical labels."""
    labels = dict(zip(space.axes, centres(space.boxes, space.box_size), strict=True))
    return result.assign_coords(labels)


def differences(field: xr.Dataset, agents: xr.Dataset) -> str:
    """A list of the keys in which the two models or initial conditions differ, or "" if none."""
    first, second = scenario_of(field), scenario_of(agents)
    values: dict[str, tuple[Any, Any]] = {
        f"{section}.{key}": (value, getattr(getattr(second, section), key))
        for section in ("economy", "reading", "start")
        for key, value in getattr(first, section)
    }
    if first.start.kind == "random":
        values["run.seed"] = (first.run.seed, second.run.seed)
    differing = [f"{key} ({a} and {b})" for key, (a, b) in values.items() if a != b]
    if [*map(_applied, first.change.values())] != [*map(_applied, second.change.values())]:
        differing.append("their changes")
    if laws_differ(field.attrs.get("law"), agents.attrs.get("law")):
        differing.append("their law")
    return ", ".join(differing)


def _applied(change: Change) -> dict[str, Any]:
    """What a change does, whichever file its table came from."""
    return change.model_dump(exclude={"file"})


def _at_same_times(
    field: xr.Dataset, agents: xr.Dataset, allowed: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    if np.array_equal(field.time, agents.time):
        return field, agents
    first, second = (
        f"{times.size} frames from {times[0]:g} to {times[-1]:g}"
        for times in (field.time.to_numpy(), agents.time.to_numpy())
    )
    difference = (
        f"The two results differ in time: the mean field has {first}, "
        f"and the particles have {second}."
    )
    common = np.intersect1d(field.time, agents.time)
    if not common.any():
        raise InputError(f"{difference} They share no time after t = 0.")
    if not allowed:
        raise InputError(f"{difference} To use the times they share, pass allow_other_times=True.")
    return field.sel(time=common), agents.sel(time=common)


def _on_same_boxes(
    field: xr.Dataset, agents: xr.Dataset, allowed: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    spaces = scenario_of(field).space, scenario_of(agents).space
    if spaces[0] == spaces[1]:
        return field, agents
    first, second = (
        f"{' x '.join(map(str, s.boxes))} boxes of size {s.box_size:g}" for s in spaces
    )
    difference = (
        f"The two results differ in grid: the mean field has {first}, "
        f"and the particles have {second}."
    )
    own, other = (space.lengths for space in spaces)
    if len(own) != len(other) or not np.allclose(own, other, rtol=1e-9, atol=0):
        raise InputError(f"{difference} They do not cover the same domain.")
    if not allowed:
        raise InputError(
            f"{difference} To average both over the blocks they share, pass allow_other_grid=True."
        )
    blocks = tuple(map(math.gcd, spaces[0].boxes, spaces[1].boxes))
    shared = Space(boxes=blocks, box_size=own[0] / blocks[0])
    return _coarsened(field, shared), _coarsened(agents, shared)


def _coarsened(result: xr.Dataset, space: Space) -> xr.Dataset:
    """Average the result over blocks, to give a result on this coarser `space`."""
    scenario = scenario_of(result).without_changes().model_copy(update={"space": space})
    blocks = result.coarsen(dict.fromkeys(space.axes, result.sizes["x"] // space.boxes[0])).mean()
    return _on_space(blocks, space).assign_attrs(result.attrs, scenario=scenario.model_dump_json())
