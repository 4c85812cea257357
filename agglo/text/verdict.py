"""A comparison in a few plain sentences: the report's headline, and what the command prints.

Each function reads `Comparison.summary`.
"""

from collections.abc import Iterable
from typing import Any

from compare.observables.appearance import Appearance
from compare.verdict.wording import EXPLANATIONS, NO_CAUSE_FOUND, listed
from economy import Scenario
from economy.display import note_lines, percent, share_text, wrapped
from economy.scenario import FIT_CAVEAT

_DIFFERENCES = {
    "employed_share": "how many agents are employed",
    "l_distribution": "how unevenly the employed are spread",
    "structure_factor": "the strength of their spatial patterns",
    "l": "where the employed are",
    "n": "where the unemployed are",
}
_ALIKE, _RELATED = 0.7, 0.35  # correlations between two maps
_MOST_LISTED = 3  # more differences than this are only counted


def verdict_text(summary: dict[str, Any], caveats: Iterable[str] = ()) -> str:
    """What `agglo compare` prints first. `caveats` are notes to add to those of the verdict."""
    paragraphs = [f"Verdict: {summary['verdict']}. {finding(summary)}", employment(summary)]
    if summary["verdict"] == "inconclusive":
        paragraphs.append(f"What to do: {advice(summary)}")
    if Scenario.model_validate(summary["scenario"]).is_fitted:
        paragraphs.append(FIT_CAVEAT)
    lines = [line for paragraph in paragraphs for line in wrapped(paragraph)]
    return "\n".join(lines + note_lines([*summary["agreement"]["notes"], *caveats]))


def cause_text(summary: dict[str, Any]) -> str:
    """What `agglo compare` prints after the verdict "differ"."""
    return "\n".join(
        line for paragraph in _cause_paragraphs(summary) for line in wrapped(paragraph)
    )


def finding(summary: dict[str, Any]) -> str:
    """What the verdict means, in one sentence."""
    measures, replicas = summary["agreement"]["measures"], summary["agreement"]["replicas"]
    if summary["verdict"] == "agree":
        return (
            "The particles match the mean field at every saved time. With 95% confidence, their "
            f"expected densities are within {percent(measures['l']['tolerance'])} of the mean "
            "field's, measured over the whole domain."
        )
    if summary["verdict"] == "inconclusive":
        subject = "One replica is" if replicas == 1 else f"{replicas} replicas are"
        return f"{subject} too few to tell a real difference from noise."
    differing = [
        text for name, text in _DIFFERENCES.items() if measures[name]["verdict"] == "differ"
    ]
    if len(differing) > _MOST_LISTED:
        count = "all" if len(differing) == len(measures) else f"{len(differing)} of the"
        differing = [f"{count} {len(measures)} measures that were compared"]
    return f"The particles and the mean field differ in {listed(differing)}."


def employment(summary: dict[str, Any]) -> str:
    """The employed share of both solvers."""
    field, particles = (
        share_text(summary[solver]["late"]["employed_share"])
        for solver in ("meanfield", "particles")
    )
    return (
        f"Over the last quarter of the run, the mean field has {field} employed "
        f"and the particles {particles}."
    )


def visible_difference(looks: Appearance, replicas: int) -> str:
    """What stands out in the last frames, whatever the verdict on the whole run is."""
    (own, other), (is_patterned, is_clustered) = looks.empty_areas, looks.has_patterns
    opening = "In the last frame" + (" of replica 0" if replicas > 1 else "")
    if max(own, other) > 2 * min(own, other):
        names = "the particles have", "the mean field has"
        more, less = names if other > own else names[::-1]
        rest = f"only {min(own, other):.0%}" if min(own, other) else "none"
        area = f"an empty area, {max(own, other):.0%} of the domain"
        return f"{opening}, {more} {area}, and {less} {rest}."
    if not is_patterned:
        particles = (
            "have gathered in clusters" if is_clustered else "vary little more than by chance"
        )
        return f"{opening}, the mean field is even, and the particles {particles}."
    if looks.correlation > _ALIKE:
        return f"{opening}, both solvers have their jobs in about the same places."
    if is_clustered or looks.correlation > _RELATED:
        places = "partly in the same" if looks.correlation > _RELATED else "mostly in different"
        return f"{opening}, both solvers have a pattern, {places} places."
    return f"{opening}, the mean field has a pattern, but the particles show little beyond noise."


def main_cause(summary: dict[str, Any]) -> str:
    """For the verdict "differ": the first cause that was confirmed, or why there is none."""
    if not summary["causes"]:
        return "The possible causes were not tested."
    first = summary["causes"][0]
    if first["outcome"] != "a cause":
        return NO_CAUSE_FOUND
    explanation = EXPLANATIONS.get(first["name"], first["finding"])
    empty = Scenario.model_validate(summary["scenario"]).reading.empty_below
    lowest = [summary[solver]["lowest_l"] for solver in ("particles", "meanfield")]
    if first["name"] == "another stable state" and lowest[0] < empty <= lowest[1]:
        return f"{explanation} Only the particles end with boxes that have lost their jobs."
    return explanation


def advice(summary: dict[str, Any]) -> str:
    """For the verdict "inconclusive": how to reach a verdict."""
    if needed := summary["agreement"]["replicas_needed"]:
        return f"Compare again with particles.replicas = {needed}."
    return "Change the tolerance, because even far more replicas might not give a verdict."


def _cause_paragraphs(summary: dict[str, Any]) -> list[str]:
    confirmed = [cause for cause in summary["causes"] if cause["outcome"] == "a cause"]
    if not summary["causes"]:
        return [f"{main_cause(summary)} To test them, compare a scenario without --no-explain."]
    if not confirmed:
        return [f"{main_cause(summary)} The report has each test."]
    paragraphs = [f"Main cause: {main_cause(summary)}", f"What to do: {confirmed[0]['remedy']}"]
    if further := len(confirmed) - 1:
        paragraphs.append(f"The report describes {further} more cause{'s' * (further > 1)}.")
    return paragraphs
