"""A comparison in two plain sentences, for a reader who knows only the paper."""

from typing import Any

from economy.display import percent, share_text

HEADINGS = {"agree": "They agree.", "differ": "They differ.", "inconclusive": "Inconclusive."}
_CAUSES = {
    "another stable state": "The equations have more than one stable state, and chance has carried "
    "the agents into one that the equations do not reach from this start.",
    "few agents per box": "A box holds so few agents that chance matters, and the equations know "
    "no chance.",
    "an unstable state": "The equations magnify small accidents here, so each run of the "
    "agents forms a pattern of its own.",
    "a coarse grid": "The equations were solved on too coarse a grid, so a part of the difference "
    "is numerical error.",
    "a coarse particle step": "The agents were moved in too long steps, so a part of the "
    "difference is numerical error.",
    "a coarse mean-field step": "The equations were solved in too long steps, so a part of the "
    "difference is numerical error.",
    "different models": "These equations sense the wage at a point and the agents over a box, so "
    "they are two different models.",
}
_REDUCED = (
    "These are not the model's full equations but a reduction of them, which the agents need not "
    "follow."
)
_DIFFERENCES = {
    "employed_share": "how many are employed",
    "l_distribution": "how unevenly the employed are spread",
    "structure_factor": "the strength of their patterns",
    "l": "where the employed are",
    "n": "where the unemployed are",
}


def plain_finding(summary: dict[str, Any]) -> str:
    found = summary["agreement"]
    shares = [
        share_text(summary[run]["late"]["employed_share"]) for run in ("meanfield", "particles")
    ]
    late = "Late in the run, employment is {} in the equations and {} among the agents."
    if summary["verdict"] != "differ":
        return late.format(*shares)
    differing = [words for name, words in _DIFFERENCES.items() if _differs(found, name)]
    most = f"{len(differing)} of the {len(_DIFFERENCES)} ways in which they were compared"
    listed = " and ".join(filter(None, [", ".join(differing[:-1]), differing[-1]]))
    listed = listed if len(differing) <= 3 else most
    return f"The difference shows in {listed}. {late.format(*shares)}"


def plain_reason(summary: dict[str, Any]) -> str:
    found, causes = summary["agreement"], summary["causes"]
    if summary["verdict"] == "agree":
        return (
            "Over the whole space, and with chance taken out, the agents' densities are within "
            f"{percent(found['measures']['l']['tolerance'])} of the equations' at every saved time."
        )
    if summary["verdict"] == "inconclusive":
        runs = "One run" if found["replicas"] == 1 else f"These {found['replicas']} runs"
        advice = "more runs may not help"
        if needed := found["replicas_needed"]:
            advice = f"ask for more, with particles.replicas = {needed}"
        return f"{runs} of the agents cannot tell a real difference from chance: {advice}."
    if not causes:
        return "No cause was looked for."
    if causes[0]["outcome"] != "a cause":
        return "None of the causes that were tried stood out."
    is_reduced = summary["scenario"]["meanfield"]["equation"] != "full"
    return _REDUCED if is_reduced else _CAUSES[causes[0]["name"]]


def _differs(found: dict[str, Any], measure: str) -> bool:
    return bool(found["measures"][measure]["verdict"] == "differ")
