"""A verdict's summary as paragraphs and tables, for the terminal and the notebook alike."""

from typing import Any

from economy.display import Block, percent, percent_range

MEASURE_LABELS = {
    "l": "l",
    "n": "n",
    "employed_share": "employed share",
    "l_distribution": "distribution of l",
    "structure_factor": "structure factor",
}


def measure_blocks(found: dict[str, Any]) -> list[Block]:
    """From `Agreement.summary`. One replica gives no intervals, and so no table."""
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
    return [[header, *rows]] if found["replicas"] > 1 else []


def verdict_blocks(found: dict[str, Any], causes: list[dict[str, str]]) -> list[Block]:
    blocks = [f"Verdict: {found['verdict']}. {found['reason']}", *measure_blocks(found)]
    blocks += [
        f"Why: {cause['name']}. {cause['finding']} {cause['remedy']}"
        for cause in causes
        if cause["outcome"] == "a cause"
    ]
    if causes and causes[0]["outcome"] != "a cause":
        blocks.append("No cause stood out. The report lists those that were tried.")
    return blocks + [f"Note: {note}" for note in found["notes"]]
