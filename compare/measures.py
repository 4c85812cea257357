"""Numbers drawn from results: distances between the solvers, and the spread of replicas."""

import numpy as np
import xarray as xr

from economy import InputError, Scenario, scenario_of


def distance(
    field: xr.Dataset, agents: xr.Dataset, *, allow_other_scenario: bool = False
) -> xr.Dataset:
    """How far the particles are from the mean field, by time.

    `l` and `n` are ‖mean of the replicas − mean field‖ / ‖mean field‖, in the L2 norm over boxes.
    `l_single` and `n_single` are the same for one replica, as a root mean square.
    `l_noise` and `n_noise` are what sampling alone would give: the norm of the standard error.
    They are NaN for one replica. `employed_share` is the particles' mean less the mean field's.

    Results of different economies, readings or starts are refused unless `allow_other_scenario`.
    """
    _check_comparable(field, agents)
    if not allow_other_scenario:
        _check_same_model(scenario_of(field), scenario_of(agents))
    axes, replicas = scenario_of(field).space.axes, agents.sizes["replica"]
    found = xr.Dataset()
    for name in ("l", "n"):
        mean = agents[name].mean("replica")
        scatter = ((agents[name] - mean) ** 2).sum(axes).mean("replica")
        bias = ((mean - field[name]) ** 2).sum(axes)
        norm = (field[name] ** 2).sum(axes)
        found[name] = _relative(bias, norm)
        found[f"{name}_single"] = _relative(bias + scatter, norm)
        found[f"{name}_noise"] = _relative(scatter / (replicas - 1 or np.nan), norm)
    found["employed_share"] = agents.employed_share.mean("replica") - field.employed_share
    return found.drop_attrs()


def band(values: xr.DataArray) -> xr.Dataset:
    """The `mean`, `low` and `high` over any replicas."""
    if "replica" not in values.dims:
        values = values.expand_dims("replica")
    return xr.Dataset(
        {
            "mean": values.mean("replica"),
            "low": values.min("replica"),
            "high": values.max("replica"),
        }
    )


def last_frame(result: xr.Dataset) -> dict[str, float]:
    """The employed share and the extremes of l at the end, each a mean over any replicas."""
    end, axes = result.isel(time=-1), scenario_of(result).space.axes
    return {
        "employed_share": float(end.employed_share.mean()),
        "lowest_l": float(end.l.min(axes).mean()),
        "highest_l": float(end.l.max(axes).mean()),
    }


def _relative(square: xr.DataArray, norm: xr.DataArray) -> xr.DataArray:
    """Where the mean field is 0 everywhere, this is 0 if the particles are too, or else NaN."""
    return ((square / norm.where(norm > 0)) ** 0.5).where(square != 0, 0.0)


def _check_comparable(field: xr.Dataset, agents: xr.Dataset) -> None:
    solvers = (field.attrs.get("solver"), agents.attrs.get("solver"))
    if solvers != ("meanfield", "particles") or "replica" not in agents.dims:
        raise InputError("Give a mean-field result, then a particle result with its replica axis.")
    # xarray would quietly compare only the labels that the two have in common.
    for name in ("time", "x", "y"):
        if not np.array_equal(field.coords.get(name, []), agents.coords.get(name, [])):
            raise InputError(f"The two results cannot be compared: they differ in {name}.")


def _check_same_model(first: Scenario, second: Scenario) -> None:
    differing = [
        f"{section}.{key}"
        for section in ("economy", "reading", "start")
        for key, value in getattr(first, section)
        if value != getattr(getattr(second, section), key)
    ]
    if first.start.kind == "random" and first.run.seed != second.run.seed:
        differing.append("run.seed")
    if differing:
        raise InputError(
            f"The two results differ in {', '.join(differing)}. "
            "To compare them all the same, pass allow_other_scenario=True."
        )
