"""The studies of convergence, of noise and of a run's numerical error, as text."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from agglo.text.formatting import percent, table, with_limits, wrapped

_SETTLED = 1e-4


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


def refinement_text(found: dict[str, Any]) -> str:
    if "error" in found:
        fine, finest = found["cells_per_box"]
        words = (
            f"Check: the error is {percent(found['error'])} in the box averages, at t = "
            f"{found['t']:g}, against {finest} cells a box. {fine} cells differ from that by "
            f"{percent(found['unsettled'])}."
        )
        if found["unsettled"] > max(found["error"] / 2, _SETTLED):
            words += " So the finer grids have not converged either, and the error may be larger."
        return "\n".join(wrapped(words))
    rows = [
        ["employed share", _limits(found["employed_share"], "+.4f")],
        ["variance of l", _limits(found["variance"], "+.1%")],
    ]
    opening = (
        f"Check: the error against steps {found['fineness']} times shorter, over the second half "
        f"of the run, from {found['replicas']} replicas of each, with 95% intervals:"
    )
    ending = "More particles.replicas narrow the intervals."
    return "\n".join([*wrapped(opening), *table(rows), ending])


def _limits(found: Mapping[str, float], style: str) -> str:
    return with_limits(list(found.values()), style)


def _margin(found: Mapping[str, float]) -> str:
    return f"{found['value']:.3f} ± {found['high'] - found['value']:.3f}"


def _span(values: Sequence[float]) -> str:
    return f"{min(values):.2f} to {max(values):.2f}" if values else "no waves"
