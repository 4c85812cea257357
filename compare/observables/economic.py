"""Wages, output, rates and flows of a result, as its agents sensed them."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from economy import InputError, Scenario, load, scenario_of
from economy.arrays import Floats, Integers, centres, spread
from economy.display import marked
from economy.errors import warn
from economy.formulas.curves import evaluate
from economy.model.law import fields_of, program_for
from economy.model.schweitzer import wage
from economy.model.stages import Stage, number_at, stages_of
from economy.notes import Note, Notes
from economy.storage.labels import as_run, finite
from economy.storage.positions import as_positions, has_positions
from economy.storage.results import provenance, with_notes

BY_BOX = {
    "wage": "wage w",
    "output": "output Y",
    "hiring_rate": "hiring rate k+",
    "firing_rate": "firing rate k−",
    "hires": "hires k+ n",
    "separations": "separations k− l",
    "unemployment_rate": "unemployment rate",
}
TOTALS = {"total_output": "total output", "mean_wage": "mean wage of the employed"}
APPROXIMATE = Note(
    "With a sensing range, wages and rates depend on where the particles are within their boxes, "
    "and this result does not hold all positions. The particles were taken as evenly spread in "
    "each box, which can put wages and rates off by 25%, or more for a short range. For exact "
    'values, run with particles.positions = "all".',
    "accuracy.even-within-boxes",
)
_SITES_PER_RANGE, _MOST_POSITIONS = 4, 20_000_000


class _Sites(NamedTuple):
    """The cells or particles of one frame, as flat arrays."""

    box: Integers
    l: Floats  # weights, as are `n` and `area`
    n: Floats
    area: Floats
    sensed: Floats
    hiring: Floats
    firing: Floats
    fields: Floats


_Sampler = Callable[[Stage, tuple[int, ...]], _Sites]  # from a frame's replica and time


@marked("observed")
def observe(result: xr.Dataset) -> xr.Dataset:
    """Compute the wages, output, rates and flows of a result.

    They are those that drove the run: l is sensed as the solver sensed it, and the parameters are
    those in force at each place and time. The flows therefore satisfy::

        dl/dt = hires − separations = k+ n − k− l

    Under point sensing or a sensing range, the values vary within a box. The wage and the firing
    rate of a box are then means over its employed, and its hiring rate is a mean over its
    unemployed. For particles with a sensing range, that needs `particles.positions = "all"`.
    Without it the values are approximate, and a warning says so.

    Parameters
    ----------
    result
        A result of either solver. Times and replicas may be selected, but not boxes.

    Returns
    -------
    xarray.Dataset
        With the dimensions of `result.l`: `wage`; `output`, which is Y at the sensed l;
        `hiring_rate` k+; `firing_rate` k−, which includes quitting; `hires` and `separations`; and
        `unemployment_rate`, which is NaN in a box without agents. Like l, output and the flows are
        per unit area. By time and any replica: `total_output`, and the `mean_wage` of the employed.

    Raises
    ------
    InputError
        If the result is only a part of its domain, was averaged over replicas, or was computed with
        a law given in Python.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("paper", {"start.kind": "uniform", "run.t_end": 50})
    >>> end = agglo.observe(agglo.solve(scenario)).isel(time=-1)
    >>> print(f"{end.mean_wage:.3f} {end.hires.mean():.3f} {end.separations.mean():.3f}")
    0.515 2.299 2.299
    """
    scenario, run = scenario_of(result), as_run(result)
    if "law" in run.attrs:
        raise InputError(
            "This result was computed with a law given in Python, which it stores only as text. "
            "For its rates, use that law's method conditions."
        )
    if run.attrs.get("solver") == "particles" and "replica" not in run.dims:
        raise InputError(
            "The particles' replicas were dropped or averaged over. Wages are not linear in l, so "
            "observe first, and take the mean afterwards."
        )
    l, n, axes = finite(run, "l"), finite(run, "n"), scenario.space.axes
    notes, stages, times = Notes(), stages_of(scenario), run.time.to_numpy()
    sites_of, values = _sampler(scenario, run, notes), np.empty((4, *l.shape))
    for frame in np.ndindex(l.shape[: -len(axes)]):
        stage = stages[number_at(stages, times[frame[-1]])]
        values[:, *frame] = _by_box(stage, sites_of(stage, frame))
    if not np.isfinite(values[1]).all():
        notes.add(
            "The production function is not finite at the lowest l of this result, so the output "
            "there is NaN, and so is the total.",
            "model.no-output",
        )
        values[1][~np.isfinite(values[1])] = np.nan
    w, output, hiring, firing = (xr.DataArray(part, l.coords, l.dims) for part in values)
    fields = [w, output, hiring, firing, (hiring * n).where(n > 0, 0), (firing * l).where(l > 0, 0)]
    fields.append(n / (l + n).where(l + n > 0))
    fields.append(output.sum(axes, skipna=False) * scenario.space.box_area)
    fields.append((w * l).sum(axes) / l.sum(axes).where(l.any(axes)))
    observed = xr.Dataset(attrs=provenance(scenario))
    for (name, meaning), field in zip((BY_BOX | TOTALS).items(), fields, strict=True):
        observed[name] = field
        observed[name].attrs = {"long_name": meaning}
    for note in notes:
        warn(note)
    selected = [dim for dim in ("replica", "time") if dim in run.dims and dim not in result.dims]
    return with_notes(observed.squeeze(selected), notes)


def observable(scenario: Scenario, particles: int) -> Scenario:
    """The scenario, keeping all positions if `observe` needs them and they fit in memory."""
    positions = particles * scenario.run.frames * scenario.particles.replicas
    if scenario.economy.sensing_range and positions <= _MOST_POSITIONS:
        return load(scenario, {"particles.positions": "all"})
    return scenario


def _sampler(scenario: Scenario, run: xr.Dataset, notes: Notes) -> _Sampler:
    is_field, width = run.attrs.get("solver") != "particles", scenario.economy.sensing_range
    if is_field and scenario.sensing != "box":
        l, n = (finite(run, name).to_numpy() for name in ("l_cell", "n_cell"))
        is_reduced = scenario.meanfield.equation != "full"
        if is_reduced:
            notes.add(
                "A reduced equation leaves out quitting, and does not follow hires and separations "
                "separately. Their difference here is not the rate of change of l.",
                "model.reduced-flows",
            )
        return lambda stage, frame: _on_lattice(stage, l[frame], n[frame], not width, is_reduced)
    per_box = math.ceil(_SITES_PER_RANGE * scenario.space.box_size / width) if width else 1
    if width and has_positions(run) and run.sizes["particle"] == run.attrs.get("particles"):
        positions = as_positions(run, scenario.space)
        return lambda stage, frame: _at_particles(stage, positions[frame], per_box)
    notes += [APPROXIMATE] if width else []
    l, n, axes = run.l.to_numpy(), run.n.to_numpy(), len(scenario.space.boxes)
    return lambda stage, frame: _on_lattice(
        stage, spread(l[frame], per_box, axes), spread(n[frame], per_box, axes)
    )


def _on_lattice(
    stage: Stage, l: Floats, n: Floats, senses_points: bool = False, is_reduced: bool = False
) -> _Sites:
    law, space = stage.law, stage.scenario.space
    per_box = len(l) // space.boxes[0]
    spacing, fields = space.box_size / per_box, fields_of(law, l.shape)
    if senses_points and not is_reduced:
        from meanfield.fluxes.upwind_quitting import conditions_at_points

        conditions = conditions_at_points(law, l, spacing)
    else:
        conditions = (replace(law, quitting=0.0) if is_reduced else law).conditions(l, spacing)
    parts = l, n, np.ones(l.shape), law.sensed(l, spacing), conditions.hiring, conditions.firing
    flat = [part.ravel() for part in parts] + [fields.reshape(len(fields), l.size)]
    return _Sites(_box_of_sites(space.boxes, per_box), *flat)


def _at_particles(stage: Stage, positions: Floats, per_box: int) -> _Sites:
    """The particles, followed by a lattice of points for the means over area."""
    from particles.ranged.probing import probe

    space = stage.scenario.space
    lattice = np.meshgrid(*centres(space.boxes, space.box_size, per_box), indexing="ij")
    points = np.hstack([positions[:-1], np.reshape(lattice, (len(lattice), -1))])
    is_area = np.arange(points.shape[1]) >= positions.shape[1]
    is_employed = np.pad(positions[-1] > 0, (0, lattice[0].size))
    box = np.ravel_multi_index(tuple((points / space.box_size).astype(int)), space.boxes, "clip")
    l, n, area = np.array([is_employed, ~is_employed & ~is_area, is_area], float)
    return _Sites(
        np.asarray(box), l, n, area, *probe(stage.scenario, stage.law, points, is_employed)
    )


def _box_of_sites(boxes: tuple[int, ...], per_box: int) -> Integers:
    numbers = np.arange(math.prod(boxes), dtype=np.int64).reshape(boxes)
    return np.kron(numbers, np.ones([per_box] * len(boxes), np.int64)).ravel()


def _by_box(stage: Stage, sites: _Sites) -> Floats:
    """The wage, the output and the two rates. Where a box has no weight, the mean is over area."""
    formulas = [wage(stage.scenario, stage.output).formula, stage.output.formula]
    w, output = evaluate(program_for(stage.law, formulas), sites.sensed, sites.fields)
    values, boxes = [w, output, sites.hiring, sites.firing], stage.scenario.space.boxes
    if w.size == math.prod(boxes):
        return np.reshape(values, (4, *boxes))
    means = []
    for part, given in zip(values, (sites.l, sites.area, sites.n, sites.l), strict=True):
        weights = np.where(np.bincount(sites.box, given)[sites.box] > 0, given, sites.area)
        sums = np.bincount(sites.box, np.where(weights > 0, part, 0) * weights)
        means.append(sums / np.bincount(sites.box, weights))
    return np.reshape(means, (4, *boxes))
