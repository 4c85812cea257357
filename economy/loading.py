"""From a preset's name, a TOML file or a scenario, with overrides, to a valid scenario."""

import os
import tomllib
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from economy.errors import AggloWarning, InputError, suggest
from economy.files import read_text
from economy.scenario import PRESETS, Scenario, Start

_KINDS_THAT_USE = {
    "density": ("random", "uniform", "wave"),
    "employed_share": ("random", "uniform", "wave"),
    "amplitude": ("wave",),
    "mode": ("wave",),
    "file": ("file",),
}
_SYMBOLS = {"A": "productivity", "D": "diffusion", "M": "scale", "w*": "minimum_wage"}


def load(
    source: str | os.PathLike[str] | Scenario = "paper",
    overrides: Mapping[str, Any] | None = None,
) -> Scenario:
    """A scenario from a preset's name, a TOML file or another scenario.

    `overrides` maps dotted keys to values, as in ``{"economy.q": 0}``.
    Raises `InputError` with one line for each bad key.
    """
    origin = ""
    if isinstance(source, Scenario):
        given = source.model_dump()
    elif source in PRESETS:
        given = {"preset": source}
    else:
        given = _read_toml(Path(source))
        origin = "" if overrides else f"{source}: "
    overrides = overrides or {}
    for key, value in overrides.items():
        _override(given, key, value)
    _anchor_start_file(given, Path())
    try:
        scenario = Scenario.model_validate(given)
    except ValidationError as error:
        raise InputError(origin + _explain(error.errors())) from None

    if isinstance(source, Scenario):
        stated = [key.removeprefix("start.") for key in overrides]
    else:
        stated = list(given.get("start", {}))
    _warn_of_unused(scenario.start, stated)
    if "preset" in overrides:
        _warn_of_hidden_preset(scenario, overrides)
    return scenario


def require_scenario(given: object) -> None:
    if not isinstance(given, Scenario):
        raise InputError(f"Expected a Scenario, not {given!r}. economy.load(...) makes one.")


def _warn_of_hidden_preset(scenario: Scenario, overrides: Mapping[str, Any]) -> None:
    wanted, found = Scenario(preset=scenario.preset).model_dump(), scenario.model_dump()
    hidden = [
        f"{section}.{key}"
        for section, keys in Scenario.keys_by_section().items()
        for key in keys
        if wanted[section][key] != found[section][key] and f"{section}.{key}" not in overrides
    ]
    if hidden:
        message = (
            f"A preset fills in only what is left out, so it does not set {', '.join(hidden)}."
        )
        warnings.warn(message, AggloWarning, stacklevel=3)


def _read_toml(path: Path) -> dict[str, Any]:
    if not os.path.lexists(path):
        hint = "" if path.suffix else f" It is no preset either. {suggest(str(path), PRESETS)}"
        raise InputError(f"There is no scenario file {path}.{hint}")
    text = read_text(path)
    try:
        given = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    if not text.strip():
        raise InputError(f'{path} is empty. For the paper\'s run, write preset = "paper" in it.')
    _anchor_start_file(given, path.parent)
    return given


def _override(given: dict[str, Any], key: str, value: Any) -> None:
    section, dot, name = key.partition(".")
    if not dot:
        given[key] = dict(value) if isinstance(value, Mapping) else value
    elif section not in Scenario.keys_by_section():
        raise InputError(_unknown(key))
    elif isinstance(given.setdefault(section, {}), dict):
        given[section][name] = value


def _anchor_start_file(given: dict[str, Any], folder: Path) -> None:
    """Make the table's path absolute, so that the scenario means the same from any folder."""
    start = given.get("start")
    if isinstance(start, dict) and isinstance(file := start.get("file"), str | Path) and file:
        start["file"] = str((folder / file).absolute())


def _warn_of_unused(start: Start, stated: Sequence[str]) -> None:
    for key, kinds in _KINDS_THAT_USE.items():
        changed = getattr(start, key) != Start.model_fields[key].default
        if key in stated and changed and start.kind not in kinds:
            message = f'start.{key} has no effect, because start.kind is "{start.kind}".'
            warnings.warn(message, AggloWarning, stacklevel=3)


def _explain(errors: Sequence[ErrorDetails]) -> str:
    # A key that takes a number or a word fails once for each; the user needs one line.
    by_key: dict[str, list[ErrorDetails]] = {}
    for error in errors:
        by_key.setdefault(".".join(map(str, error["loc"][:2])), []).append(error)
    return "\n".join(_explain_key(key, faults) for key, faults in by_key.items())


def _explain_key(key: str, faults: Sequence[ErrorDetails]) -> str:
    first = faults[0]
    match first["type"]:
        case "extra_forbidden":
            return _unknown(key)
        case "value_error":
            return f"{first['ctx']['error']}."
        case "model_type":
            return f"{key} must be a table of keys, [{key}], not {first['input']!r}."
        case "too_short" | "too_long":
            return f"{key} takes one or two whole numbers, not {len(first['input'])}."
    # A list whose only entry is bad is also reported as too short.
    wanted = (fault["msg"] for fault in faults if fault["type"] != "too_short")
    demands = dict.fromkeys(demand.removeprefix("Input should be ") for demand in wanted)
    return f"{key} must be {' or '.join(demands)}, not {first['input']!r}."


def _unknown(key: str) -> str:
    sections = Scenario.keys_by_section()
    section, _, name = key.rpartition(".")
    known = {name: f"{section}.{name}" for section in sections for name in sections[section]}
    # A right name in the wrong section, or the paper's symbol for it, beats a near spelling.
    if key == "economy.production":
        hint = "A production function of your own is given in Python, through economy.law_of."
    elif meant := known.get(_SYMBOLS.get(name, name.lower())):
        hint = f"Did you mean {meant}?"
    elif section in sections:
        hint = suggest(name, sections[section]).replace("mean ", f"mean {section}.")
    elif section:
        hint = suggest(key, known.values())
    else:
        hint = suggest(key, Scenario.model_fields)
    return f"Unknown key {key}. {hint}"
