"""The comparison as one HTML page that needs no other file and no network."""

import os
from collections.abc import Callable, Sequence
from functools import partial

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from agglo.figures.charts import (
    draw_counts,
    draw_distance,
    draw_ranks,
    draw_share,
    draw_spectra,
    draw_verdicts,
)
from agglo.figures.negative_diffusion import SYMBOLS, draw_maps, negative_frames
from agglo.figures.style import Figure, page_style
from agglo.pages import animations
from agglo.pages.templating import embedded, template
from agglo.plotting.entry import plot
from agglo.plotting.runs import band_of
from agglo.text.verdict import advice, employment, finding, main_cause, visible_difference
from compare import Comparison, employment_regions, structure_factor
from compare.observables.appearance import appearance
from compare.observables.negative_diffusion import CENTRE_FACTOR, negative_area
from compare.observables.settling import (
    CONTRAST_CHANGE,
    FIELD_CHANGE,
    SHARE_CHANGE,
    last_quarter,
    late_state,
)
from compare.observables.summaries import band
from compare.theory.negative_bands import definitions_for
from compare.verdict.deviations import MEAN_MEASURES, PATTERN_MEASURES
from compare.verdict.wording import EXPLANATIONS, MEASURE_LABELS
from economy import InputError, Scenario, scenario_of, to_toml
from economy.arrays import spread_evenly
from economy.change import split_key
from economy.display import percent, percent_range
from economy.inputs.toml_writer import toml_value
from economy.model.regional import describe_changes
from economy.model.sensing import sensing_of
from economy.paths import expanded
from economy.scenario import FIT_CAVEAT
from economy.storage.safe_writing import replacing

# Left, bottom, width and height of the axes. The page places its time cursor by the second.
_PLOT_AREA, _SHARE_AREA = (0.115, 0.14, 0.84, 0.72), (0.16, 0.13, 0.79, 0.73)

_READINGS = {
    "uphill": "The unemployed migrate towards higher wages, as the paper's text says.",
    "as-printed": "The unemployed migrate towards lower wages, as eq. 37 is printed.",
    "magnitude": "The employed quit more often where the wage gradient f is steep, in any "
    "direction. The firing rate has the factor exp(q |f|).",
    "signed": "How often the employed quit depends on the direction of the drift f. "
    "The firing rate has the factor exp(q (fx + fy)).",
    "zero": "Where l is below {empty_below:g}, the wage falls in a straight line to 0 at l = 0.",
    "plateau": "Where l is below {empty_below:g}, the wage keeps its value at l = {empty_below:g}.",
}
_MEASURE_MEANINGS = {
    "l": "the employed in each box",
    "n": "the unemployed in each box",
    "employed_share": "total employment",
    "l_distribution": "how unevenly the employed are spread",
    "structure_factor": "the strength of patterns of each size",
}
_CAUSE_OUTCOMES = {
    "a cause": "a cause",
    "not a cause": "not a cause",
    "cannot tell": "the test was inconclusive",
}


def report(
    comparison: Comparison,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    settings: Sequence[str] = (),
) -> None:
    """Write a comparison as one HTML page that works offline.

    The page opens with the verdict, its main cause and an animation of both solvers. The measures,
    the tests of each cause and further charts follow. It is the page that `agglo compare` writes.

    Parameters
    ----------
    comparison
        The result of `agglo.compare`.
    path
        The file to write, ending in .html. An existing file is replaced once the new one is whole.
    name
        The title of the page. By default it is the name of the scenario's preset.
    settings
        Changes to list under the title, as strings such as "economy.q=0". If neither these nor
        `name` are given, the scenario's differences from its preset are listed.

    Raises
    ------
    InputError
        If `comparison` is not a `Comparison`, or `path` does not end in .html.

    Examples
    --------
    >>> import agglo
    >>> comparison = agglo.compare(agglo.load("paper", {"run.t_end": 10}))
    >>> agglo.report(comparison, "report.html")
    >>> with open("report.html", encoding="utf-8") as page:
    ...     "Verdict: inconclusive." in page.read()  # one replica gives no verdict
    True
    """
    if not isinstance(comparison, Comparison):
        raise InputError(
            f"A report needs a Comparison, but got a {type(comparison).__name__}. "
            "Call agglo.compare first."
        )
    if expanded(path).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{path} must end in .html.")
    if name is None:
        name, settings = comparison.scenario.preset, settings or _changes(comparison.scenario)
    page = render_report(comparison, name, settings)
    with replacing(expanded(path)) as temporary:
        temporary.write_text(page, "utf-8", "replace")


def _changes(scenario: Scenario) -> list[str]:
    preset = Scenario(preset=scenario.preset)
    keys = [f"{name}.{key}" for name, keys in scenario.keys_by_section().items() for key in keys]
    changed = [key for key in keys if scenario.value(key) != preset.value(key)]
    values = {key: scenario.value(key) for key in changed}
    if scenario.change != preset.change:
        values |= {f"change.{name}": {} for name in preset.change if name not in scenario.change}
        kept = (key for key in preset.change_keys if split_key(key)[0] in scenario.change)
        values |= dict.fromkeys(kept, "") | scenario.change_keys
    return [f"{key}={toml_value(value)}" for key, value in values.items()]


@page_style()
def render_report(comparison: Comparison, name: str, settings: Sequence[str] = ()) -> str:
    """The page's HTML. `name` and `settings` come from the user, and are escaped."""
    scenario, field, agents = comparison.scenario, comparison.meanfield, comparison.particles
    replicas, definition = scenario.particles.replicas, definitions_for(scenario)[0]
    results = {"meanfield": field, "particles": agents}
    # A result holds only a description of a law given in Python, which does not give its D_eff.
    laws = {solver: run.attrs["law"] for solver, run in results.items() if "law" in run.attrs}
    shares = {name: band_of(run) for name, run in results.items()}

    def area(axes: Axes) -> None:
        areas = {solver: band(negative_area(run, definition)) for solver, run in results.items()}
        draw_share(axes, areas, replicas, f"share of domain with {SYMBOLS[definition]} < 0")

    def ranks(axes: Axes) -> None:
        draw_ranks(axes, {solver: late_state(_by_box(run)) for solver, run in results.items()})

    summary = comparison.summary()
    return template("report.html", percent=percent, percent_range=percent_range).render(
        name=name,
        settings=settings,
        scenario=scenario,
        toml=to_toml(scenario),
        readings=_readings(scenario),
        changes=describe_changes(scenario),
        laws=laws,
        fit_caveat=FIT_CAVEAT if scenario.is_fitted else "",
        finding=finding(summary),
        employment=employment(summary),
        visible=visible_difference(appearance(field, agents), replicas),
        main_cause=main_cause(summary),
        advice=advice(summary),
        explanations=EXPLANATIONS,
        cause_outcomes=_CAUSE_OUTCOMES,
        site_names=["boxes" if _is_by_box(field) else "cells", "boxes"],
        field=field.attrs,
        agents=agents.attrs,
        units=field.l.units,
        saved_frames=field.sizes["time"],
        limits={
            "field": FIELD_CHANGE,
            "share": SHARE_CHANGE,
            "contrast": CONTRAST_CHANGE,
            "centre": CENTRE_FACTOR,
        },
        share_area=_SHARE_AREA,
        measure_labels=MEASURE_LABELS,
        measure_meanings=_MEASURE_MEANINGS,
        summary=summary,
        show=animations.first_screen(comparison),
        maps=animations.maps(comparison),
        negative_maps="" if laws else _negative_maps(comparison),
        space_time=_space_time(comparison),
        area_chart="" if laws else _chart(area),
        share_chart=_share_chart(shares, replicas),
        rank_chart=_chart(ranks),
        distance_chart=_chart(lambda axes: draw_distance(axes, comparison.distance, replicas)),
        **_agreement_charts(comparison),
    )


def _readings(scenario: Scenario) -> list[tuple[str, str, str]]:
    values = dict(scenario.reading)
    choices = {key: value for key, value in values.items() if value in _READINGS}
    return [(key, value, _READINGS[value].format(**values)) for key, value in choices.items()]


def _is_by_box(field: xr.Dataset) -> bool:
    """Whether the effective diffusion of this mean field is computed by box, and not by cell."""
    return "l_cell" not in field or sensing_of(scenario_of(field)).has_boxes


def _by_box(result: xr.Dataset) -> xr.Dataset:
    return result[["l", "n", "employed_share"]]


def _agreement_charts(comparison: Comparison) -> dict[str, str]:
    agreement, scenario = comparison.agreement, comparison.scenario
    results = {"meanfield": _by_box(comparison.meanfield), "particles": comparison.particles}
    spectra, counts = {}, {}
    for solver, result in results.items():
        spectra[solver] = band(structure_factor(last_quarter(result)).mean("time"))
        counts[solver] = band(employment_regions(result, agreement.regions["threshold"])["count"])
    # A hundredth of what one agent per box, placed at random, would give.
    least = 0.01 / (scenario.particles.scale * scenario.space.box_area)
    charts = {
        "spectrum_chart": _chart(lambda axes: draw_spectra(axes, spectra, least)),
        "region_chart": _chart(lambda axes: draw_counts(axes, counts, agreement.replicas)),
    }
    groups = {"mean_chart": MEAN_MEASURES, "pattern_chart": PATTERN_MEASURES}
    for chart, names in groups.items() if agreement.replicas > 1 else ():
        labels = {name: MEASURE_LABELS[name] for name in names}
        tolerance = agreement.measures[names[0]].tolerance
        charts[chart] = _chart(
            partial(draw_verdicts, by_time=agreement.by_time, labels=labels, tolerance=tolerance)
        )
    return charts


def _negative_maps(comparison: Comparison) -> str:
    times = comparison.meanfield.time.to_numpy()
    frames = times[spread_evenly(times.size, 4)]
    definition = definitions_for(comparison.scenario)[0]
    rows = {
        "mean field": negative_frames(comparison.meanfield, frames, definition),
        "particles, replica 0": negative_frames(
            comparison.particles.isel(replica=0), frames, definition
        ),
    }
    # Fixed margins, since a layout engine would take as long as all the other charts together.
    figure = Figure(figsize=(11.5, 5.2))
    figure.subplots_adjust(left=0.07, right=0.96, bottom=0.1, top=0.94, wspace=0.1, hspace=0.18)
    draw_maps(figure, rows, comparison.scenario.space.lengths, definition)
    return embedded(figure)


def _space_time(comparison: Comparison) -> str:
    return embedded(plot(comparison)) if len(comparison.scenario.space.boxes) == 1 else ""


def _share_chart(bands: dict[str, xr.Dataset], replicas: int) -> str:
    figure = Figure(figsize=(5, 3.7))
    axes = figure.add_axes(_SHARE_AREA)
    draw_share(axes, bands, replicas)
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(-0.1, 1),
        ncols=2,
        frameon=False,
        fontsize=9,
    )
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return embedded(figure)


def _chart(draw: Callable[[Axes], None]) -> str:
    figure = Figure(figsize=(6.2, 3.5))
    draw(figure.add_axes(_PLOT_AREA))
    return embedded(figure)
