"""Linear-noise theory about a stable uniform state at q = 0, and its test on the particles."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

import economy
import particles
from compare.intervals import Estimate, student
from compare.observables.structure_factor import by_shell, structure_factor, wavevectors
from compare.theory.flat_stability import fastest_growth
from compare.theory.uniform_states import balanced_states, vary
from compare.theory.wave_matrices import box_covariances
from economy import InputError, Scenario, start_counts
from economy.errors import quietly
from economy.inputs.loading import require_scenario
from economy.model.balance import Local
from economy.running.progress import Progress, in_parts
from particles.simulating import first_step
from particles.size_limits import check_size

SCALES = (1, 2, 3, 10, 30, 100)
RELAXATIONS = 25  # the length of a run, in the time that the slowest wave takes to decay
_SETTLING = 3  # the same times, left out at the start
_FRAMES = 1000
_LEAST_REPLICAS = 8
_MOST_BOXES = 10_000


def linear_noise(scenario: Scenario) -> xr.Dataset:
    """The stationary fluctuations that the linearised box-sensing equations predict, at q = 0.

    They are about the one stable uniform state of the start's mean density, at the scenario's
    scale, and by `field`, l or n. `mean_count` and `count_variance` are of the particles in a box.
    `structure_factor` is by shell, as from `compare.structure_factor`.
    """
    require_scenario(scenario)
    scenario = vary(scenario, {"economy.q": 0})
    space, scale = scenario.space, scenario.particles.scale
    if math.prod(space.boxes) > _MOST_BOXES:
        raise InputError(f"The noise is predicted for up to {_MOST_BOXES:,} boxes.")
    state, rate = _stable_state(scenario)
    # Waves that mirror each other have the same covariance.
    waves = np.sort(np.abs(wavevectors(space.boxes, space.lengths)), axis=1)
    distinct, which = np.unique(waves, axis=0, return_inverse=True)
    power = box_covariances(state, scenario.economy.diffusion, distinct, space.box_size)
    power = power[which.ravel()].T
    weight = scale * space.box_area
    return xr.Dataset(
        {
            "mean_count": ("field", weight * np.array([state.l, state.n])),
            "count_variance": ("field", weight * power.mean(axis=1)),
            "structure_factor": by_shell(power / scale, space.boxes, space.lengths, ("field",)),
        },
        coords={"field": ["l", "n"]},
        attrs={"relaxation_time": -1 / rate},
    )


def measured_noise(
    scenario: Scenario,
    scales: Sequence[int] = SCALES,
    relaxations: float = RELAXATIONS,
    *,
    threads: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    """The particles' `mean_count`, `count_variance` and `structure_factor`, over the prediction.

    They are by scale and `field`, with a `value` and its 95% limits along `estimate`. Runs are at
    q = 0, from the uniform state, with at least 8 replicas. They last `relaxations` times as long
    as the slowest wave, after three such times to settle. `predicted_...` are for scale 1.
    """
    require_scenario(scenario)
    if not 0 < relaxations < math.inf:
        raise InputError(f"The number of relaxation times must be above 0, not {relaxations}.")
    theory = linear_noise(economy.load(scenario, {"particles.scale": 1}))
    settled = _SETTLING * theory.relaxation_time
    t_end = settled + relaxations * theory.relaxation_time
    keys = {
        "start.employed_share": float(theory.mean_count[0] / theory.mean_count.sum()),
        "particles.replicas": max(scenario.particles.replicas, _LEAST_REPLICAS),
        "run.t_end": t_end,
        "run.save_every": t_end / _FRAMES,
    }
    uniform = vary(scenario, {"economy.q": 0})
    cases = [economy.load(uniform, {**keys, "particles.scale": scale}) for scale in scales]
    if not cases or len(set(scales)) < len(cases):
        raise InputError(f"Give one or more different scales, not {list(scales)}.")
    for case in cases:
        check_size(case, int(start_counts(case).sum()), threads)
        if t_end > first_step(case) * case.run.max_steps:
            raise InputError(
                f"The slowest wave takes {theory.relaxation_time:.3g} to decay, so the runs would "
                "need more than run.max_steps. Try a larger economy.diffusion, or fewer boxes."
            )
    ratios = []
    for case, report in zip(cases, in_parts(progress, scales), strict=True):
        with quietly():  # the start's rounding is forgotten as the run settles
            agents = particles.simulate(case, threads=threads, progress=report)
        ratios.append(_ratios(agents.sel(time=slice(settled, None)), theory))
    found = xr.concat(ratios, xr.DataArray(list(scales), dims="scale"))
    found = found.assign({f"predicted_{name}": values for name, values in theory.items()})
    return found.assign_attrs(theory.attrs, scenario=cases[0].model_dump_json())


def noise_summary(found: xr.Dataset) -> dict[str, Any]:
    """The same, ready for JSON."""
    names = ("mean_count", "count_variance", "structure_factor")

    def by_field(values: xr.DataArray) -> dict[str, Any]:
        parts = {name: values.sel(field=name) for name in "ln"}
        if "estimate" not in values.dims:
            return {name: part.to_numpy().tolist() for name, part in parts.items()}
        return {
            name: {key: part.sel(estimate=key).to_numpy().tolist() for key in Estimate._fields}
            for name, part in parts.items()
        }

    return {
        "relaxation_time": found.relaxation_time,
        "wavenumber": found.wavenumber.to_numpy().tolist(),
        "predicted": {name: by_field(found[f"predicted_{name}"]) for name in names},
        "ratios": [
            {"scale": int(scale)} | {name: by_field(found[name].sel(scale=scale)) for name in names}
            for scale in found.scale
        ],
        "scenario": economy.scenario_of(found).model_dump(mode="json"),
    }


def _stable_state(scenario: Scenario) -> tuple[Local, float]:
    """The state, and the rate of its slowest wave."""
    found = [(state, fastest_growth(scenario, state, "box")) for state in balanced_states(scenario)]
    stable = [(state, growth.rate) for state, growth in found if growth.stability == "stable"]
    if len(stable) != 1:
        states = "; ".join(f"l = {float(state.l):.4g} is {g.stability}" for state, g in found)
        raise InputError(
            "Linear-noise theory needs one stable uniform state. "
            f"At density {scenario.start.density:g}, {states}."
        )
    return stable[0]


def _ratios(agents: xr.Dataset, theory: xr.Dataset) -> xr.Dataset:
    scenario = economy.scenario_of(agents)
    scale, within = scenario.particles.scale, ["time", *scenario.space.axes]
    counts = agents[["l", "n"]].to_dataarray("field") * scale * scenario.space.box_area
    shells = xr.concat([structure_factor(agents, name) for name in "ln"], theory.field)
    by_replica = xr.Dataset(
        {
            "mean_count": counts.mean(within) / scale,
            "count_variance": ((counts - counts.mean([*within, "replica"])) ** 2).mean(within)
            / scale,
            "structure_factor": shells.mean("time") * scale,
        }
    )
    ratios, replicas = by_replica / theory, agents.sizes["replica"]
    sides = xr.DataArray([0, -1, 1], {"estimate": list(Estimate._fields)})
    error = (((ratios - ratios.mean("replica")) ** 2).mean("replica") / (replicas - 1)) ** 0.5
    return ratios.mean("replica") + student(replicas) * error * sides
