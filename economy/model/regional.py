"""The values that a scenario's changes give its parameters, by box or by grid cell."""

import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from economy.arrays import Floats, centres, spread
from economy.change import CHANGES, unmet_demand, value_in
from economy.errors import InputError
from economy.formulas.evaluation import value_of
from economy.formulas.places import holds, parse_place
from economy.limits import require_memory
from economy.scenario import Scenario, Space

Values = Mapping[str, Floats]  # by the key within [economy], and then by site


def in_order_of_time(scenario: Scenario) -> list[str]:
    """The names of the changes, in the order in which they apply."""
    return sorted(scenario.change, key=lambda name: scenario.change[name].at)


def region_of(scenario: Scenario, name: str) -> NDArray[np.bool_]:
    """The boxes whose centres meet a change's `where`. Raises `InputError` if there is none."""
    space, where = scenario.space, scenario.change[name].where
    if not where:
        return np.ones(space.boxes, bool)
    try:
        inside = np.broadcast_to(holds(parse_place(where, True), _places(space, 1)), space.boxes)
    except InputError as error:
        raise InputError(f"{CHANGES}{name}.where {error}.") from None
    if not inside.any():
        spans = " and ".join(
            f"{axis} = {along[0]:g} to {along[-1]:g}"
            for axis, along in zip(space.axes, centres(space.boxes, space.box_size), strict=True)
        )
        raise InputError(
            f'{CHANGES}{name}.where = "{where}" holds in no box. It is tested at the centres of '
            f"the boxes, which run from {spans}."
        )
    return inside


def changed(
    scenario: Scenario, names: Iterable[str], cells_per_box: int = 1, before: Values | None = None
) -> dict[str, Floats]:
    """The values after these changes, of each key that they set or that is in `before`.

    Formulas are taken at the centres of the cells. Raises `InputError` for an invalid value.
    """
    space, values = scenario.space, dict(before or {})
    cells = math.prod(space.boxes) * cells_per_box ** len(space.boxes)
    require_memory(100 * cells, "Applying the changes", "Lower space.boxes.")
    for name in names:
        change = scenario.change[name]
        if change.file and not change.table:
            raise InputError(f"{CHANGES}{name}.file was not read. Pass the scenario to agglo.load.")
        inside = spread(region_of(scenario, name), cells_per_box, len(space.boxes))  # type: ignore[arg-type]
        for key, given in {**change.values, **change.table}.items():
            new = np.broadcast_to(_by_cell(given, space, cells_per_box), inside.shape)
            _check(scenario, name, key, np.ma.masked_array(new, inside == 0), cells_per_box)
            values[key] = np.where(inside, new, values.get(key, value_in(scenario.economy, key)))
    return values


def changed_boxes(
    scenario: Scenario, until: float, names: Collection[str] | None = None
) -> NDArray[np.bool_]:
    """The region of the changes up to this time, or of those among them that are in `names`.

    A change's region is its `where`, or else the boxes in which its table alters a value. A change
    that acts everywhere counts only if all do.
    """
    values, regions = dict[str, Floats](), []
    for name in in_order_of_time(scenario):
        if (change := scenario.change[name]).at > until:
            break
        before, values = values, changed(scenario, [name], before=values)
        if names is None or name in names:
            altered = [
                values[k] != before.get(k, value_in(scenario.economy, k)) for k in change.table
            ]
            is_by_table = change.table and not change.where
            regions.append(np.any(altered, axis=0) if is_by_table else region_of(scenario, name))
    partial = [region for region in regions if region.any() and not region.all()]
    return np.any([np.zeros(scenario.space.boxes, bool), *(partial or regions)], axis=0)


def describe_changes(scenario: Scenario, names: Collection[str] | None = None) -> list[str]:
    """A sentence for each change that the run reaches, or for those in `names`."""
    sentences = []
    for name in in_order_of_time(scenario):
        change = scenario.change[name]
        values = [
            f"{key} = {v if isinstance(v, str) else f'{v:g}'}" for key, v in change.values.items()
        ]
        values += [f"{key} from a table" for key in change.table]
        place = f"where {change.where}" if change.where else "in all boxes"
        if change.at <= scenario.run.t_end and (names is None or name in names):
            sentences.append(f"From t = {change.at:g}, {place}: {', '.join(values)}.")
    return sentences


def _places(space: Space, cells_per_box: int) -> dict[str, Any]:
    along = np.meshgrid(*centres(space.boxes, space.box_size, cells_per_box), indexing="ij")
    return {"pi": math.pi, **dict(zip(space.axes, along, strict=True))}


def _by_cell(given: Any, space: Space, cells_per_box: int) -> Floats:
    if isinstance(given, tuple):
        return spread(np.array(given, float), cells_per_box, len(space.boxes))
    if not isinstance(given, str):
        return np.array(given, float)
    with np.errstate(all="ignore"):
        return value_of(parse_place(given, False), _places(space, cells_per_box))


def _check(scenario: Scenario, name: str, key: str, new: Any, cells_per_box: int) -> None:
    """Check the extremes of `new`, which is masked outside the change's region."""
    invalid = np.flatnonzero(~np.isfinite(new.filled(0)))
    for site in invalid[:1].tolist() or [new.argmin(), new.argmax()]:
        if demand := unmet_demand(scenario.economy, key, value := float(new.data.flat[site])):
            places = _places(scenario.space, cells_per_box)
            where = ", ".join(f"{a} = {places[a].flat[site]:g}" for a in scenario.space.axes)
            change = scenario.change[name]
            source = f" In {change.file}," if change.file and key in change.table else ""
            raise InputError(
                f"{CHANGES}{name}.{key} must be {demand}.{source} {'it' if source else 'It'} is "
                f"{value:g} at {where}."
            )
