"""Which figure belongs to which study. The first view of each is the usual one."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import xarray as xr

import compare
import economy
from agglo import figures
from economy import InputError, Scenario

_REPLICATION_VIEWS = (*(f"fig{number}" for number in range(1, 6)), "readings", "scale", "lifetimes")
_PREDICTION = {"xlabel": "wavenumber K", "ylabel": "S(K)", "yscale": "log"}


class View(NamedTuple):
    draw: Callable[..., Any]  # given `ax`, if it has one panel
    has_one_panel: bool = False


def views_of(found: Any, beside: Any) -> dict[str, View]:
    """`beside` is a second finding that the figure can hold, or None."""
    views = _of_pair(found, beside) if beside is not None else None
    if beside is not None and not views:
        raise InputError(
            f"A {type(beside).__name__} cannot be drawn beside this {type(found).__name__}."
        )
    for look in (_of_dataset, _of_array, _of_summary, _of_object):
        views = views or look(found)
    if not views:
        hint = " It has a table: print it." if hasattr(found, "_blocks") else ""
        raise InputError(
            f"There is no figure for this {type(found).__name__}. agglo.plot takes a scenario, "
            f"a result, a comparison, or a study as its function returned it.{hint}"
        )
    return views


def _of_pair(found: Any, beside: Any) -> dict[str, View] | None:
    if _has(found, "fold", "highest_l") and _has(beside, "parameter", "l"):
        return _one("branch", figures.theory.branch_figure, found, beside)
    if _is_array(found, "mode") and _holds(beside, "Outcome"):
        return _several("ring", figures.krugman.ring_figure, found, beside)
    if _has(found, "measured", "is_doubtful") and (
        isinstance(beside, str) or _holds(beside, "str")
    ):
        return _seeded_waves(found, [beside] if isinstance(beside, str) else beside)
    return None


def _of_dataset(found: Any) -> dict[str, View] | None:
    has = partial(_has, found)
    if has("status") and "varied" in found.attrs:
        return {"sweep": View(partial(_sweep, found))}
    if has("error", "floor"):
        return _one("convergence", figures.studies.convergence_figure, found)
    if has("measured", "is_doubtful"):
        return _seeded_waves(found, [])
    if has("l_single", "l_noise"):
        return _one("distance", figures.curves.distance_figure, found)
    if has("growth_rate", "stable_states"):
        return _phases(found)
    if has("fold", "highest_l"):
        return _one("branch", figures.theory.branch_figure, found, None)
    if has("parameter", "l", "stability"):
        return _one("branch", figures.theory.branch_figure, None, found)
    if has("predicted_share"):
        return {"noise": View(partial(_noise, found))}
    if has("predicted_count_variance"):
        title, label = "The variance of a box's count", "measured / predicted"
        ratios = _by_field(found.count_variance)
        return _curves("noise", title, ratios, xlabel="scale M", ylabel=label, xscale="log")
    if has("count_variance", "structure_factor"):
        spectra = _by_field(found.structure_factor)
        return _curves("noise", "Predicted fluctuations", spectra, **_PREDICTION)
    if has("paper", "consistent") and "alpha" in found.dims:
        errors = {"the paper's eq. 22": found.paper, "the consistent limit": found.consistent}
        labels = {"xlabel": "α", "ylabel": "distance from eqs. 7-8", "xscale": "log"}
        return _curves("errors", "The two reductions", errors, yscale="log", **labels)
    if has("negative_area"):
        area = {"negative area": found.negative_area}
        return _curves("area", "Where D_eff < 0", area, xlabel="time t", ylabel="share of space")
    if has("count") and "time" in found.dims:
        return _curves("count", "", {"regions": found["count"]}, xlabel="time t", ylabel="number")
    if has("share", "step"):
        return _several("ladder", figures.krugman.ladder_figure, found)
    if has("share") and "rung" in found.attrs:
        return _one("shares", figures.krugman.rung_figure, found)
    if has("from_replicator"):
        return _several("limit", figures.krugman.limit_figure, found)
    if has("log10_exact"):
        return _several("survival", figures.krugman.survival_figure, found)
    return None


def _of_array(found: Any) -> dict[str, View] | None:
    if _is_array(found, "mode"):
        return _one("rates", figures.krugman.modes_figure, found)
    if _is_array(found, "share"):
        labels = {"xlabel": "share λ of one region", "ylabel": "transport cost T"}
        return _curves("costs", "Two regions", {"at rest, though unstable": found}, **labels)
    if _is_array(found, "wavenumber"):
        last = found.sel(time=found.time.max()) if "time" in found.dims else found
        label = f"t = {float(last.time):g}" if "time" in last.coords else "S(K)"
        # On a straight scale, so that the round-off of a flat field is no pattern.
        labels = _PREDICTION | {"yscale": "linear"}
        top = 1.05 * max(float(last.max()), 1e-6)
        return _curves("spectrum", "Structure factor", {label: last}, ylim=(0, top), **labels)
    return None


def _of_summary(found: Any) -> dict[str, View] | None:
    keys = found.keys() if isinstance(found, dict) else ()
    if "dispersion" in keys:
        return _several("dispersion", figures.theory.dispersion_figure, found["dispersion"])
    if "ratios" in keys:
        return _several("noise", figures.studies.noise_figure, found)
    if "curve_densities" in keys:
        return _one("diffusion", figures.seeded_waves.seeded_wave_figure, found)
    return None


def _of_object(found: Any) -> dict[str, View] | None:
    if isinstance(found, Scenario):
        return _theory(found)
    if _holds(found, "Calibration"):
        return _one("coverage", figures.curves.calibration_figure, found)
    if _holds(found, "Outcome"):
        return _one("outcomes", figures.krugman.outcomes_figure, found)
    match type(found).__name__:  # by name, since each class would load its study
        case "Agreement" if found.replicas == 1:
            raise InputError(f"There are no distances to draw. {found.reason}")
        case "Agreement":
            return _several("measures", figures.curves.agreement_figure, found)
        case "StationaryState":
            return {"state": View(partial(_state, found))}
        case "Search":
            return _several("gallery", figures.states.gallery_figure, found)
        case "Diagram":
            return _several("diagram", figures.states.diagram_figure, found)
        case "Transition":
            draw = figures.transitions
            views = (_several if found.chances else _one)("survival", draw.survival_figure, found)
            is_seen = found.escape is not None
            return views | (_several("escape", draw.escape_figure, found) if is_seen else {})
        case "Thresholds":
            costs = compare.krugman.tomahawk(found.sigma, found.mu)
            return _one("tomahawk", figures.krugman.tomahawk_figure, found, costs)
        case "Replication":
            drawn = zip(_REPLICATION_VIEWS, figures.replication.drawings(found), strict=True)
            return {name: View(draw, name == "fig1") for name, draw in drawn}
    return None


def _theory(scenario: Scenario) -> dict[str, View]:
    from compare.theory.negative_bands import definitions_for
    from compare.theory.summary import economy_curves, phase_values
    from compare.theory.uniform_states import balanced_states

    draw, definitions = figures.theory, definitions_for(scenario)

    @cache
    def curves() -> xr.Dataset:
        highest = 1.25 * float(balanced_states(scenario)[-1].l)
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


def _phases(found: xr.Dataset) -> dict[str, View]:
    found = found.squeeze()
    keys = list(found.growth_rate.dims)
    if len(keys) not in (1, 2):
        raise InputError(f"A phase diagram is drawn over one or two keys, not {len(keys)}.")
    found = found.sortby(keys)
    if len(keys) == 2:
        return _one("phase_diagram", figures.theory.phase_figure, found)
    rates = {"of the most stable uniform state": found.growth_rate}
    return _curves("phase_diagram", "", rates, xlabel=keys[0], ylabel="fastest growth rate")


def _sweep(found: xr.Dataset) -> Any:
    from compare.sweeps.boundary import stability_boundary

    keys = found.attrs["varied"].split()
    if len(keys) > 2 or not {*keys, "solver", "replica"} <= set(found.dims):
        raise InputError("A sweep is drawn whole, with all its axes, and over one or two keys.")
    return figures.sweeps.sweep_figure(found, stability_boundary(found))


def _noise(found: xr.Dataset) -> Any:
    from compare.studies.linear_noise import noise_summary

    return figures.studies.noise_figure(noise_summary(economy.scenario_of(found), found))


def _seeded_waves(found: xr.Dataset, claims: list[str]) -> dict[str, View]:
    from compare.derivations.claims.by_particles import judged_by_particles

    judged = judged_by_particles(found, claims)
    return _one("diffusion", figures.seeded_waves.seeded_wave_figure, judged)


def _state(found: Any) -> Any:
    result, scenario = found.as_result(), found.scenario
    fields = [result[name + ("_cell" if scenario.sensing != "box" else "")] for name in "ln"]
    scene = figures.snapshots.Scene(
        f"Stationary state ({found.stability})", scenario.space.lengths, fields
    )
    return figures.snapshots.frame_figure(scene, is_timed=False)


def _one(name: str, draw: Callable[..., Any], *given: Any) -> dict[str, View]:
    return {name: View(partial(draw, *given), True)}


def _several(name: str, draw: Callable[..., Any], *given: Any) -> dict[str, View]:
    return {name: View(partial(draw, *given))}


def _curves(name: str, title: str, curves: dict[str, Any], **settings: Any) -> dict[str, View]:
    if any(len(set(curve.dims) - {"replica", "estimate"}) != 1 for curve in curves.values()):
        raise InputError("This is drawn as curves along one axis, and it has none or several.")
    return _one(name, partial(figures.curves.curves_figure, **settings), title, curves)


def _by_field(values: xr.DataArray) -> dict[str, xr.DataArray]:
    return {name: values.sel(field=name) for name in "ln"}


def _has(found: Any, *names: str) -> bool:
    return isinstance(found, xr.Dataset) and set(names) <= set(found.data_vars)


def _is_array(found: Any, axis: str) -> bool:
    return isinstance(found, xr.DataArray) and axis in found.dims


def _holds(found: Any, kind: str) -> bool:
    return isinstance(found, list | tuple) and {type(item).__name__ for item in found} == {kind}
