"""The verdict and the studies, as text for the terminal."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from agglo.text import percent, percent_range, table, with_limits, wrapped

MEASURE_LABELS = {
    "l": "l",
    "n": "n",
    "employed_share": "employed share",
    "l_distribution": "distribution of l",
    "structure_factor": "structure factor",
}
OUTCOME_WORDS = {"reproduced": "yes", "not reproduced": "no", "unclear": "?"}


def verdict_text(summary: dict[str, Any]) -> str:
    found = summary["agreement"]
    lines = [f"Verdict: {found['verdict']}. {found['reason']}"]
    if found["replicas"] > 1:
        header = ["", "distance", "95% interval", "at the worst time", "tolerance", ""]
        rows = [
            [
                MEASURE_LABELS[name],
                percent(measure["distance"]),
                percent_range(measure["low"], measure["high"]),
                percent_range(measure["worst_low"], measure["worst_high"]),
                percent(measure["tolerance"]),
                measure["verdict"],
            ]
            for name, measure in found["measures"].items()
        ]
        lines += table([header, *rows])
    for cause in (cause for cause in summary["causes"] if cause["outcome"] == "a cause"):
        lines += wrapped(f"Why: {cause['name']}. {cause['finding']} {cause['remedy']}")
    if summary["causes"] and summary["causes"][0]["outcome"] != "a cause":
        lines += ["No cause stood out. The report lists those that were tried."]
    return "\n".join(lines + [line for note in found["notes"] for line in wrapped(f"Note: {note}")])


def convergence_text(summary: dict[str, Any]) -> str:
    scenario, exponent = summary["scenario"], summary["exponent"]
    rows = [
        [
            f"{row['scale']}",
            _limits(row["error"], ".2e"),
            _limits(row["bias"], ".1e"),
            "" if row["fitted"] else "not fitted",
        ]
        for row in summary["scales"]
    ]
    floors = [[name, _limits(floor, ".1e")] for name, floor in summary["floors"].items()]
    fit = "none" if math.isnan(exponent["value"]) else _limits(exponent, ".3f")
    return "\n".join(
        [
            f"Relative L2 error in l and n up to t = {scenario['run']['t_end']:g}, from "
            f"{scenario['particles']['replicas']} replicas, with 95% intervals",
            *table([["scale", "error of one run", "bias of the mean", ""], *rows]),
            f"Fitted exponent: {fit}; expected {summary['expected_exponent']:g}",
            "Floors",
            *table(floors),
        ]
    )


def noise_text(summary: dict[str, Any]) -> str:
    predicted, scenario = summary["predicted"], summary["scenario"]
    header = ["scale", "mean of l", "variance of l", "variance of n", "S(K) of l", "S(K) of n"]
    rows = [
        [
            f"{row['scale']}",
            _margin(row["mean_count"]["l"]),
            *(_margin(row["count_variance"][name]) for name in "ln"),
            *(_span(row["structure_factor"][name]["value"]) for name in "ln"),
        ]
        for row in summary["ratios"]
    ]
    return "\n".join(
        [
            f"Linear noise at density {scenario['start']['density']:g} and q = 0. "
            "The counts in a box, at scale M:",
            *(
                f"  {name}: mean {predicted['mean_count'][name]:.5g} M, "
                f"variance {predicted['count_variance'][name]:.5g} M"
                for name in "ln"
            ),
            f"Particles over the prediction, from {scenario['particles']['replicas']} replicas to "
            f"t = {scenario['run']['t_end']:.4g}, with 95% intervals. "
            "S(K) is the range over shells.",
            *table([header, *rows]),
        ]
    )


def calibration_text(rows: Sequence[dict[str, Any]]) -> str:
    header = [
        "trial",
        "replicas",
        "agree",
        "differ",
        "inconclusive",
        "coverage",
        "wrong at the edge",
        "advice settles",
    ]
    trials = [
        [
            row["name"],
            f"{row['replicas']}",
            *map(percent, row["verdicts"].values()),
            percent_range(min(row["coverage"].values()), max(row["coverage"].values())),
            f"up to {percent(max(row['wrong_at_edge'].values()))}",
            "" if row["settled"] is None else f"{row['settled']:.0%}",
        ]
        for row in rows
    ]
    failures = [
        f"FAILED: {row['name']}, {row['replicas']} replicas: {failure}"
        for row in rows
        for failure in row["failures"]
    ]
    return "\n".join(
        [
            f"{rows[0]['ensembles']} ensembles a trial. Ranges are over the five measures.",
            *table([header, *trials]),
            *(
                failures
                or ["Every interval covers as it claims, and every planted fault was found."]
            ),
        ]
    )


def replication_text(summary: dict[str, Any]) -> str:
    claims = summary["claims"]
    rows = [
        [case, *(OUTCOME_WORDS[claim["cases"][case]["outcome"]] for claim in claims)]
        for case in claims[0]["cases"]
    ]
    numbers = [f"{number}" for number in range(1, len(claims) + 1)]
    return "\n".join(
        [
            "Is the claim reproduced?",
            *table([["drift, quitting, empty_box", *numbers], *rows]),
            *(
                f"{number}. {claim['statement']}"
                for number, claim in zip(numbers, claims, strict=True)
            ),
            *wrapped(scale_sentences(summary)),
        ]
    )


def scale_sentences(summary: dict[str, Any]) -> str:
    flat, near = summary["flat_from_scale"], summary["share_agrees_from_scale"]
    never = f"at no scale up to {summary['scales'][-1]['scale']}"
    return (
        f"Up to t = {summary['plan']['by_scale'][1]:g}, the default reading's late state gives way "
        f"to the flat mean field {f'from scale {flat}' if flat else never}. "
        f"Its employed share is shown to be within {percent(summary['share_tolerance'])} of the "
        f"mean field's {f'from scale {near}' if near else never}."
    )


def _limits(found: Mapping[str, float], style: str) -> str:
    return with_limits(list(found.values()), style)


def _margin(found: Mapping[str, float]) -> str:
    return f"{found['value']:.3f} ± {found['high'] - found['value']:.3f}"


def _span(values: Sequence[float]) -> str:
    return f"{min(values):.2f} to {max(values):.2f}" if values else "no waves"
