"""Turning pydantic's validation errors into one line for each key."""

from collections.abc import Sequence

from pydantic_core import ErrorDetails

from economy.change import CHANGES, NUMBERS, Change
from economy.errors import suggest
from economy.scenario import PARAMETERS, Economy, Scenario

_SYMBOLS = {"A": "productivity", "D": "diffusion", "M": "scale", "w*": "minimum_wage"}


def explain(errors: Sequence[ErrorDetails]) -> dict[str, str]:
    # A key that takes a number or a word fails once for each; the user needs one line.
    by_key: dict[str, list[ErrorDetails]] = {}
    for error in errors:
        parts = 3 if error["loc"][1:2] == ("parameters",) else 2
        if error["loc"][:1] == ("change",):
            parts = 4 if error["loc"][2:3] in (("parameters",), ("table",)) else 3
        key = ".".join(map(str, error["loc"][:parts]))
        if error["type"] == "value_error":  # our own checks begin with the key at fault
            key = str(error["ctx"]["error"]).split()[0]
        by_key.setdefault(key, []).append(error)
    return {key: _explain_key(key, faults) for key, faults in by_key.items()}


def _explain_key(key: str, faults: Sequence[ErrorDetails]) -> str:
    first = faults[0]
    match first["type"]:
        case "extra_forbidden":
            return unknown_key(key)
        case "value_error":
            return f"{str(first['ctx']['error']).removesuffix('.')}."
        case "model_type" if key.startswith(CHANGES):
            return f"{key} is not a change. Give each a name, as in [change.law] or change.law.at."
        case "model_type" | "dict_type":
            return f"{key} must be a table of keys, [{key}], not {first['input']!r}."
        case "too_short" | "too_long":
            return f"{key} takes one or two whole numbers, not {len(first['input'])}."
    if key.startswith(CHANGES) and ".table." in key:
        return f"{key} must be a list of finite numbers by x, or of such lists by x and then y."
    # A list whose only entry is bad is also reported as too short.
    wanted = (fault["msg"] for fault in faults if fault["type"] != "too_short")
    demands = dict.fromkeys(demand.removeprefix("Input should be ") for demand in wanted)
    return f"{key} must be {' or '.join(demands)}, not {first['input']!r}."


def unknown_key(key: str) -> str:
    sections = Scenario.keys_by_section()
    section, _, name = key.rpartition(".")
    if key.startswith(CHANGES):
        return _unknown_in_change(key, _SYMBOLS.get(name, name))
    known = {name: f"{section}.{name}" for section in sections for name in sections[section]}
    # A right name in the wrong section, or the paper's symbol for it, beats a near spelling.
    if meant := known.get(_SYMBOLS.get(name, name.lower())):
        hint = f"Did you mean {meant}?"
    elif section in sections:
        hint = suggest(name, sections[section]).replace("mean ", f"mean {section}.")
    elif section:
        hint = suggest(key, known.values())
    else:
        hint = suggest(key, Scenario.model_fields)
    if section in ("", "economy") and not hint.endswith("?"):
        hint += f" A parameter of your own formula is {PARAMETERS}{name}."
    return f"Unknown key {key}. {hint}"


def _unknown_in_change(key: str, name: str) -> str:
    if name == "economy":
        return f"Unknown key {key}. Write the numbers of [economy] directly in the change."
    if name in Economy.model_fields and name not in NUMBERS:
        known = ", ".join(NUMBERS)
        return f"{key} cannot change. A change can set {known} and parameters.NAME."
    return f"Unknown key {key}. {suggest(name, Change.model_fields)}"
