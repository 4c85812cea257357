"""The registry of studies: the figures, the JSON and the table of each kind of result."""

from collections.abc import Callable
from functools import cache, partial
from pkgutil import resolve_name
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import compare
import economy
from agglo import figures
from agglo.text.krugman import ladder_text, limit_text, survival_text
from agglo.text.studies import convergence_text, noise_text
from agglo.text.theory import theory_text
from economy import InputError, Scenario
from economy.display import Displayed, Result
from economy.model.sensing import sensing_of

_PREDICTION = {"xlabel": "wavenumber K", "ylabel": "S(K)", "yscale": "log"}


class View(NamedTuple):
    draw: Callable[..., Any]  # given `ax`, if it has one panel
    has_one_panel: bool = False


Views = dict[str, View]  # the first is the default


class Study(NamedTuple):
    """How a study is shown. A `Result` has its own JSON and table. Other types get them here."""

    views: Callable[[Any], Views]
    # The variables, dimensions, attributes or keys that its figures read. They also identify a
    # result without the attribute `study`, which an earlier release or arithmetic may leave out.
    needs: str = ""
    text: Callable[[dict[str, Any]], str] | None = None
    summary: str = ""  # the function that gives its JSON, which by default is all its arrays


def study_of(result: Any) -> str:
    """Its name in `STUDIES`, or "" if it has none."""
    if isinstance(result, list | tuple):
        names = {getattr(type(row), "study", "") for row in result}
        return names.pop() if names in ({"calibration"}, {"outcomes"}) else ""  # rows of one table
    if isinstance(result, xr.Dataset):
        parts = {*result.data_vars, *(f"{axis}:" for axis in result.dims)}
        parts |= {f"@{name}" for name in result.attrs}
    elif isinstance(result, xr.DataArray):
        parts = {f"[{axis}]" for axis in result.dims}
    elif isinstance(result, pd.DataFrame):
        parts = {f"|{column}|" for column in result}
    elif isinstance(result, dict):
        parts = {f"{{{key}}}" for key in result}
    else:
        return getattr(type(result), "study", "scenario" if isinstance(result, Scenario) else "")
    fitting = [name for name, one in STUDIES.items() if one.needs and {*one.needs.split()} <= parts]
    mark = str(getattr(result, "attrs", {}).get("study"))
    return mark if mark in fitting else next(iter(fitting), "")


def summary_of(result: Any) -> dict[str, Any]:
    """Any result's numbers, ready for JSON."""
    if isinstance(result, Result):
        return result.summary()
    if isinstance(result, dict):
        return result
    if isinstance(result, list):
        return {"rows": [row.summary() for row in result]}
    if function := STUDIES[study_of(result)].summary:
        return resolve_name(function)(result)
    result = result.to_dataset() if isinstance(result, xr.DataArray) else result
    attrs = {name: value for name, value in result.attrs.items() if name != "study"}
    return attrs | {name: result[name].to_numpy().tolist() for name in [*result.coords, *result]}


def text_of(result: Any, summary: dict[str, Any]) -> str:
    """Any result's table. `summary` is its own, with whatever a command has added."""
    words = STUDIES[name].text if (name := study_of(result)) in STUDIES else None
    return words(summary) if words else str(result)


def views_of(result: Any, beside: Any) -> Views:
    """The figures on offer, by name. `beside` is a second result for the same figure, or None."""
    name, kind = study_of(result), type(result).__name__
    if beside is not None:
        claims = [beside] if isinstance(beside, str) else beside
        if name == "diffusion" and isinstance(claims, list | tuple):
            claims = [getattr(claim, "claim", claim) for claim in claims]  # or findings on them
            if {type(claim) for claim in claims} == {str}:
                return _seeded_waves(result, claims)
        elif (name, study_of(beside)) == ("branch", "uniform_branches"):
            return _one_panel("branch", figures.theory.branch_figure, result, beside)
        elif (name, study_of(beside)) == ("mode_rates", "outcomes"):
            return _several_panels("ring", figures.krugman.ring_figure, result, beside)
        raise InputError(
            f"A {type(beside).__name__} cannot be drawn beside this {kind}. "
            "help(agglo.plot) lists the pairs that can be drawn together."
        )
    if name not in STUDIES:
        hint = " Print it to see its table." if isinstance(result, Displayed) else ""
        raise InputError(
            f"There is no figure for this {kind}. agglo.plot takes a scenario, "
            f"a result, a comparison, or a study as its function returned it.{hint}"
        )
    return STUDIES[name].views(result)


def _measured_noise(result: xr.Dataset) -> Views:
    if "predicted_share" in result:
        return _several_panels("noise", _noise, result)
    title, label = "Variance of the number of particles in a box", "measured / predicted"
    ratios = _by_field(result.count_variance)
    return _curves("noise", title, ratios, xlabel="scale M", ylabel=label, xscale="log")


def _reduction_errors(result: xr.Dataset) -> Views:
    errors = {"the paper's eq. 22": result.paper, "the consistent limit": result.consistent}
    labels = {
        "xlabel": "α",
        "ylabel": "distance from the full mean field (eqs. 7-8)",
        "xscale": "log",
    }
    return _curves("errors", "Error of the two reduced equations", errors, yscale="log", **labels)


def _spectrum(result: xr.DataArray) -> Views:
    last = result.sel(time=result.time.max()) if "time" in result.dims else result
    label = f"t = {float(last.time):g}" if "time" in last.coords else "S(K)"
    # A linear scale, so that round-off in a homogeneous field does not look like a pattern.
    labels, top = _PREDICTION | {"yscale": "linear"}, 1.05 * max(float(last.max()), 1e-6)
    return _curves("spectrum", "Structure factor", {label: last}, ylim=(0, top), **labels)


def _tomahawk(result: xr.DataArray) -> Views:
    labels = {"xlabel": "share λ of one region", "ylabel": "transport cost T"}
    return _curves("costs", "Two regions", {"unstable steady states": result}, **labels)


def _agreement(result: Any) -> Views:
    if result.replicas == 1:
        raise InputError(f"There are no distances to draw. {result.reason}")
    return _several_panels("measures", figures.curves.agreement_figure, result)


def _transition(result: Any) -> Views:
    draw = figures.transitions
    views = (_several_panels if result.chances else _one_panel)(
        "survival", draw.survival_figure, result
    )
    return (
        views
        if result.escape is None
        else views | _several_panels("escape", draw.escape_figure, result)
    )


def _effect(result: Any) -> Views:
    from agglo.plotting.labelled import labelled_figure
    from agglo.plotting.runs import marks_of

    draw, times = figures.economic, marks_of(result.scenario).times
    views = _several_panels("effect", draw.effect_figure, result, times)
    runs = {"baseline": result.baseline, "policy": result.policy}
    end = [result.window[1]]
    views |= _several_panels(
        "maps", labelled_figure, runs, "unemployment_rate", None, end, None, False
    )
    for name in map(str, result.by_time):
        views |= _one_panel(name, draw.one_effect_figure, result, times, name)
    return views


def _observed(result: xr.Dataset) -> Views:
    views: Views = {}
    for name in ("mean_wage", "total_output"):
        label = result[name].attrs.get("long_name", name)
        views |= _by_time(name, "", label, result[name], label)
    return views


def _rank_size(table: pd.DataFrame) -> Views:
    """The last frame of the first replica."""
    if "replica" in table:
        table = table[table.replica == table.replica.min()]
    last = table[table.time == table.time.max()].sort_values("rank")
    label = f"t = {last.time.max():g}" if len(last) else "this result"
    label += f", replica {last.replica.min()}" if "replica" in last and len(last) else ""
    return _one_panel("rank_size", figures.economic.rank_size_figure, {label: last})


def _spells(table: pd.DataFrame) -> Views:
    from compare.observables.spells import survival

    return _one_panel("survival", figures.economic.survival_figure, *survival(table))


def _thresholds(result: Any) -> Views:
    costs = compare.krugman.tomahawk(result.sigma, result.mu)
    return _one_panel("tomahawk", figures.krugman.tomahawk_figure, result, costs)


def _replication(result: Any) -> Views:
    drawings = figures.replication.drawings(result)
    return {name: View(draw, name == "fig1") for name, draw in drawings.items()}


def _theory(scenario: Scenario) -> Views:
    from compare.theory.negative_bands import definitions_for
    from compare.theory.summary import economy_curves, phase_values
    from compare.theory.uniform_states import homogeneous_states

    draw, definitions = figures.theory, definitions_for(scenario)

    @cache
    def curves() -> xr.Dataset:
        highest = 1.25 * float(homogeneous_states(scenario)[-1].l)
        return economy_curves(scenario, max(20 * scenario.reading.empty_below, highest))

    def diffusion(ax: Any = None) -> Any:
        bands = {n: [band.l for band in compare.negative_bands(scenario, n)] for n in definitions}
        return draw.diffusion_figure(curves(), bands, ax)

    def phases(ax: Any) -> Any:
        return draw.phase_figure(compare.phase_diagram(scenario, phase_values(scenario)), ax)

    return {
        "effective_diffusion": View(diffusion, len(definitions) == 1),
        "production": View(lambda ax: draw.production_figure(curves(), ax), True),
        "wage": View(lambda: draw.wage_figure(curves())),
        "dispersion": View(
            lambda: draw.dispersion_figure(compare.theory_summary(scenario)["dispersion"])
        ),
        "phase_diagram": View(phases, True),
    }


def _phases(result: xr.Dataset) -> Views:
    result = result.squeeze()
    keys = list(result.growth_rate.dims)
    if len(keys) not in (1, 2):
        raise InputError(f"A phase diagram can be drawn over one or two keys, not {len(keys)}.")
    result = result.sortby(keys)
    if len(keys) == 2:
        return _one_panel("phase_diagram", figures.theory.phase_figure, result)
    rates = {"most stable homogeneous steady state": result.growth_rate}
    return _curves("phase_diagram", "", rates, xlabel=keys[0], ylabel="largest growth rate")


def _sweep(result: xr.Dataset) -> Any:
    from compare.sweeps.boundary import stability_boundary

    keys = result.attrs["varied"].split()
    if len(keys) > 2 or not {*keys, "solver", "replica"} <= set(result.dims):
        raise InputError("To be drawn, a sweep must vary one or two keys and keep all its axes.")
    return figures.sweeps.sweep_figure(result, stability_boundary(result))


def _noise(result: xr.Dataset) -> Any:
    from compare.studies.linear_noise import noise_summary

    return figures.studies.noise_figure(noise_summary(economy.scenario_of(result), result))


def _seeded_waves(result: xr.Dataset, claims: list[str]) -> Views:
    from compare.derivations.claims.by_particles import judged_by_particles

    judged = judged_by_particles(result, claims)
    return _one_panel("diffusion", figures.seeded_waves.seeded_wave_figure, judged)


def _state(state: Any) -> Any:
    result, scenario = state.as_result(), state.scenario
    fields = [
        result[name + ("_cell" if not sensing_of(scenario).has_boxes else "")] for name in "ln"
    ]
    scene = figures.snapshots.Scene(
        f"Steady state ({state.stability})", scenario.space.lengths, fields
    )
    return figures.snapshots.frame_figure(scene, is_timed=False)


def _one_panel(name: str, draw: Callable[..., Any], *given: Any) -> Views:
    return {name: View(partial(draw, *given), True)}


def _several_panels(name: str, draw: Callable[..., Any], *given: Any) -> Views:
    return {name: View(partial(draw, *given))}


def _curves(name: str, title: str, curves: dict[str, Any], **settings: Any) -> Views:
    if any(len(set(curve.dims) - {"replica", "estimate"}) != 1 for curve in curves.values()):
        raise InputError("To be drawn as curves, this result must have exactly one dimension.")
    return _one_panel(name, partial(figures.curves.curves_figure, **settings), title, curves)


def _by_field(values: xr.DataArray) -> dict[str, xr.DataArray]:
    return {name: values.sel(field=name) for name in "ln"}


def _by_time(name: str, title: str, label: str, values: xr.DataArray, ylabel: str) -> Views:
    return _curves(name, title, {label: values}, xlabel="time t", ylabel=ylabel)


# In `needs`, x is a variable of a Dataset, x: its axis and @x its attribute. [x] is the axis of a
# single array, {x} the key of a dict, and |x| the column of a table.
STUDIES: dict[str, Study] = {
    "scenario": Study(_theory),
    "agreement": Study(_agreement),
    "stationary": Study(lambda result: _several_panels("state", _state, result)),
    "states": Study(
        lambda result: _several_panels("gallery", figures.states.gallery_figure, result)
    ),
    "diagram": Study(
        lambda result: _several_panels("diagram", figures.states.diagram_figure, result)
    ),
    "transition": Study(_transition),
    "thresholds": Study(_thresholds),
    "effect": Study(_effect),
    "observed": Study(_observed, "mean_wage total_output wage"),
    "rank_size": Study(_rank_size, "|time| |rank| |employed|"),
    "spells": Study(_spells, "|duration| |completed|"),
    "replication": Study(_replication),
    "calibration": Study(
        lambda result: _one_panel("coverage", figures.curves.calibration_figure, result)
    ),
    "outcomes": Study(
        lambda result: _one_panel("outcomes", figures.krugman.outcomes_figure, result)
    ),
    "sweep": Study(lambda result: _several_panels("sweep", _sweep, result), "status @varied"),
    "convergence": Study(
        lambda result: _one_panel("convergence", figures.studies.convergence_figure, result),
        "error floor bias fit fitted exponent predicted_error predicted_bias scale:",
        convergence_text,
        "compare.studies.convergence:convergence_summary",
    ),
    "diffusion": Study(lambda result: _seeded_waves(result, []), "measured is_doubtful"),
    "distance": Study(
        lambda result: _one_panel("distance", figures.curves.distance_figure, result),
        "l_single l_noise",
    ),
    "phase_diagram": Study(_phases, "growth_rate stable_states"),
    "branch": Study(
        lambda result: _one_panel("branch", figures.theory.branch_figure, result, None),
        "parameter highest_l stability fold corner branch_point oscillation",
    ),
    "uniform_branches": Study(
        lambda result: _one_panel("branch", figures.theory.branch_figure, None, result),
        "parameter l stability",
    ),
    "measured_noise": Study(_measured_noise, "predicted_count_variance count_variance field:"),
    "predicted_noise": Study(
        lambda result: _curves(
            "noise", "Predicted fluctuations", _by_field(result.structure_factor), **_PREDICTION
        ),
        "count_variance structure_factor field:",
    ),
    "reduction_errors": Study(_reduction_errors, "paper consistent alpha:"),
    "effective_diffusion": Study(
        lambda result: _by_time(
            "area", "Where D_eff < 0", "negative area", result.negative_area, "share of domain"
        ),
        "negative_area",
    ),
    "regions": Study(
        lambda result: _by_time("count", "", "regions", result["count"], "number of regions"),
        "count time:",
    ),
    "ladder": Study(
        lambda result: _several_panels("ladder", figures.krugman.ladder_figure, result),
        "share step",
        ladder_text,
    ),
    "rung": Study(
        lambda result: _one_panel("shares", figures.krugman.rung_figure, result), "share @rung"
    ),
    "limit": Study(
        lambda result: _several_panels("limit", figures.krugman.limit_figure, result),
        "from_replicator",
        limit_text,
    ),
    "survival": Study(
        lambda result: _several_panels("survival", figures.krugman.survival_figure, result),
        "log10_exact",
        survival_text,
    ),
    "mode_rates": Study(
        lambda result: _one_panel("rates", figures.krugman.modes_figure, result), "[mode]"
    ),
    "tomahawk": Study(_tomahawk, "[share]"),
    "structure_factor": Study(_spectrum, "[wavenumber]"),
    "theory": Study(
        lambda result: _several_panels(
            "dispersion", figures.theory.dispersion_figure, result["dispersion"]
        ),
        "{dispersion}",
        theory_text,
    ),
    "noise": Study(
        lambda result: _several_panels("noise", figures.studies.noise_figure, result),
        "{ratios}",
        noise_text,
    ),
    "judged_diffusion": Study(
        lambda result: _one_panel("diffusion", figures.seeded_waves.seeded_wave_figure, result),
        "{curve_densities}",
    ),
}
