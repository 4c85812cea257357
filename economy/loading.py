"""From a preset's name, a TOML file or a scenario, with overrides, to a valid scenario."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from economy.errors import InputError, suggest, warn
from economy.formula import parse
from economy.scenario import PAPER_NAMES, PARAMETERS, PRESETS, Economy, Scenario, Start
from economy.scenario_file import ScenarioFile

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
    # A scenario made from another is often a step of a study, so its range waits for its run.
    return assemble(source, overrides or {}, checks_range=not isinstance(source, Scenario))


def assemble(
    source: str | os.PathLike[str] | Scenario,
    overrides: Mapping[str, Any],
    checks_range: bool = False,
    is_point: bool = False,
) -> Scenario:
    """As `load`. `checks_range` is whether a formula must be finite for this scenario's agents.

    `is_point` is for one point of a sweep, where another point may use what this one does not.
    """
    file = None
    if isinstance(source, Scenario):
        given = source.model_dump()
    elif source in PRESETS:
        given = {"preset": source}
    else:
        file = ScenarioFile(Path(source))
        given = file.given
        _anchor_start_file(given, Path(source).parent)
    for key, value in overrides.items():
        _override(given, key, value)
    _anchor_start_file(given, Path())

    def located(key: str, fault: str) -> str:
        is_own = any(f"{other}.".startswith(f"{key}.") for other in overrides)
        return f"{file.place(key)}: {fault}" if file and not is_own else fault

    try:
        scenario = Scenario.model_validate(given)
    except ValidationError as error:
        faults = _explain(error.errors()).items()
        raise InputError("\n".join(located(key, fault) for key, fault in faults)) from None

    if isinstance(source, Scenario):
        stated = list(overrides)
    else:
        stated = [f"{name}.{key}" for name in ("economy", "start") for key in _keys(given, name)]
    _warn_of_unused(scenario.start, stated)
    if not is_point:
        _check_use(scenario.economy, stated, overrides)
    if "preset" in overrides:
        _warn_of_hidden_preset(scenario, overrides)
    if scenario.economy.production and checks_range:
        try:
            _check_range(scenario)
        except InputError as error:
            raise InputError(located("economy.production", str(error))) from None
    return scenario


def require_scenario(given: object) -> None:
    if not isinstance(given, Scenario):
        raise InputError(f"Expected a Scenario, not {given!r}. economy.load(...) makes one.")


def _warn_of_hidden_preset(scenario: Scenario, overrides: Mapping[str, Any]) -> None:
    preset = Scenario(preset=scenario.preset)
    keys = [f"{name}.{key}" for name, keys in Scenario.keys_by_section().items() for key in keys]
    hidden = [
        key for key in keys if preset.value(key) != scenario.value(key) and key not in overrides
    ]
    if hidden:
        message = (
            f"A preset fills in only what is left out, so it does not set {', '.join(hidden)}."
        )
        warn(message)


def _override(given: dict[str, Any], key: str, value: Any) -> None:
    section, dot, name = key.partition(".")
    if not dot:
        given[key] = dict(value) if isinstance(value, Mapping) else value
    elif section not in Scenario.keys_by_section():
        raise InputError(_unknown(key))
    elif isinstance(given.setdefault(section, {}), dict):
        if not key.startswith(PARAMETERS):
            given[section][name] = value
        elif isinstance(others := given[section].get("parameters", {}), Mapping):
            given[section]["parameters"] = {**others, key.removeprefix(PARAMETERS): value}


def _keys(given: dict[str, Any], section: str) -> list[str]:
    return list(dict(given.get(section, {})))


def _anchor_start_file(given: dict[str, Any], folder: Path) -> None:
    """Make the table's path absolute, so that the scenario means the same from any folder."""
    start = given.get("start")
    if isinstance(start, dict) and isinstance(file := start.get("file"), str | Path) and file:
        start["file"] = str((folder / file).absolute())


def _warn_of_unused(start: Start, stated: Sequence[str]) -> None:
    for key in unused_start_keys(start):
        name = key.removeprefix("start.")
        if key in stated and getattr(start, name) != Start.model_fields[name].default:
            warn(f'{key} has no effect, because start.kind is "{start.kind}".')


def unused_start_keys(start: Start) -> list[str]:
    return [f"start.{key}" for key, kinds in _KINDS_THAT_USE.items() if start.kind not in kinds]


def unused_keys(economy: Economy) -> list[str]:
    """The keys for a production function that this one does not use."""
    names = parse(economy.production).names if economy.production else None
    idle = [PARAMETERS + name for name in economy.parameters if name not in (names or ())]
    if names is not None:
        from_keys = names - set(economy.parameters)
        idle += [f"economy.{key}" for name, key in PAPER_NAMES.items() if name not in from_keys]
    return idle


def no_effect(key: str, economy: Economy) -> str:
    if not economy.production:
        return f"{key} has no effect, because economy.production is not set."
    for name, own in PAPER_NAMES.items():
        if key == f"economy.{own}" and name in economy.parameters:
            return f"{key} has no effect, because {PARAMETERS}{name} takes its place."
    meant = key.replace(PARAMETERS, "economy.")
    is_misplaced = meant != key and meant.removeprefix("economy.") in Economy.model_fields
    hint = f" Did you mean {meant}?" if is_misplaced else ""
    return f"{key} has no effect, because economy.production does not use it.{hint}"


def _check_use(economy: Economy, stated: Sequence[str], overrides: Mapping[str, Any]) -> None:
    for key in unused_keys(economy):
        if key.startswith(PARAMETERS):
            if key in overrides:  # most likely mistyped
                raise InputError(no_effect(key, economy))
            is_noteworthy = "economy.parameters" in stated
        else:
            is_changed = getattr(economy, name := key.split(".")[1]) != getattr(Economy(), name)
            is_noteworthy = key in stated and is_changed
        if is_noteworthy:
            warn(no_effect(key, economy))


def _check_range(scenario: Scenario) -> None:
    from economy.own_production import check_production  # here, since it loads NumPy

    # A table's agents are counted when it is read.
    in_one_box = scenario.start.density * math.prod(scenario.space.boxes)
    check_production(scenario.economy, 1 if scenario.start.kind == "file" else in_one_box)


def _explain(errors: Sequence[ErrorDetails]) -> dict[str, str]:
    # A key that takes a number or a word fails once for each; the user needs one line.
    by_key: dict[str, list[ErrorDetails]] = {}
    for error in errors:
        parts = 3 if error["loc"][1:2] == ("parameters",) else 2
        key = ".".join(map(str, error["loc"][:parts]))
        if error["type"] == "value_error":  # our own checks begin with the key at fault
            key = str(error["ctx"]["error"]).split()[0]
        by_key.setdefault(key, []).append(error)
    return {key: _explain_key(key, faults) for key, faults in by_key.items()}


def _explain_key(key: str, faults: Sequence[ErrorDetails]) -> str:
    first = faults[0]
    match first["type"]:
        case "extra_forbidden":
            return _unknown(key)
        case "value_error":
            return f"{first['ctx']['error']}."
        case "model_type" | "dict_type":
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
