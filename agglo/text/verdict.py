"""The verdict and its calibration, as text."""

from typing import Any

from agglo.text.formatting import percent, percent_range, table, wrapped

MEASURE_LABELS = {
    "l": "l",
    "n": "n",
    "employed_share": "employed share",
    "l_distribution": "distribution of l",
    "structure_factor": "structure factor",
}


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


def calibration_text(found: dict[str, Any]) -> str:
    rows = found["rows"]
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
