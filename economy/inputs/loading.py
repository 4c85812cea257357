"""From a preset's name, a TOML file or a scenario, with overrides, to a valid scenario."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from economy.change import CHANGES, require_no_changes, split_key
from economy.errors import InputError, quietly, warn
from economy.formulas.spelling import plain_choice, plain_letters
from economy.inputs.formula_notes import formula_notes
from economy.inputs.key_errors import explain, unknown_key
from economy.inputs.toml_reader import ScenarioFile
from economy.inputs.unused_keys import unused_keys, warn_of_unused
from economy.paths import expanded
from economy.scenario import PARAMETERS, PRESETS, Scenario, preset_values
from economy.sections import Section, merged

ScenarioLike = Scenario | str | os.PathLike[str]


def load(source: ScenarioLike = "paper", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Load a scenario from a preset or a TOML file, or copy one, with some keys changed.

    Parameters
    ----------
    source
        The name of a preset, the path of a scenario file, or a `Scenario`. The presets are
        "paper", "paper-as-printed", "paper-second-stage", "paper-fitted", "centres",
        "round-centres", "agreement" and "minimum-wage". In "paper-fitted", two numbers are fitted
        to the paper.
    overrides
        New values by dotted key, as in `{"economy.q": 0}`. A nested dict, as in
        `{"economy": {"q": 0}}`, changes only the keys that it holds. An empty dict for
        "economy.parameters" removes all parameters, one for "change" all changes, and one for
        "change.NAME" that change.

    Returns
    -------
    Scenario
        The validated scenario. Print it to see its keys.

    Raises
    ------
    InputError
        If the file cannot be read, or a key is unknown or invalid. The message has one line for
        each such key.

    See Also
    --------
    to_toml : Write a scenario as the text of a file.

    Examples
    --------
    >>> import agglo
    >>> scenario = agglo.load("centres", {"economy.q": 0, "space.boxes": [20, 10]})
    >>> scenario.start.density, scenario.economy.q, scenario.space.boxes
    (18.0, 0.0, (20, 10))
    """
    # A copy is often an intermediate step of a study, so its formulas are checked when it is run.
    return assemble(source, overrides or {}, checks_range=not isinstance(source, Scenario))


def assemble(
    source: ScenarioLike,
    overrides: Mapping[str, Any],
    checks_range: bool = False,
    is_point: bool = False,
) -> Scenario:
    """Do the work of `load`.

    `checks_range` is whether to check the formulas over all l that the agents can reach.
    `is_point` marks one point of a sweep, where a key that it ignores may matter at another point.
    """
    file, overrides = None, dotted(overrides.items())
    if isinstance(source, Scenario):
        given = source.model_dump()
    elif _is_preset(source):
        given = {"preset": source}
    else:
        file = ScenarioFile(expanded(source))
        given = file.given
        _anchor_files(given, expanded(source).parent)
    given = _overridden(given, overrides)
    _anchor_files(given, Path())

    def located(key: str, fault: str) -> str:
        is_own = any(f"{other}.".startswith(f"{key}.") for other in overrides)
        return f"{file.place(key)}: {fault}" if file and not is_own else fault

    try:
        scenario = Scenario.model_validate(given)
    except ValidationError as error:
        faults = explain(error.errors()).items()
        raise InputError("\n".join(located(key, fault) for key, fault in faults)) from None

    if scenario.change:
        from economy.inputs.changes import completed  # here, since it loads NumPy

        try:
            scenario = completed(scenario, source if isinstance(source, Scenario) else None)
        except InputError as error:
            raise InputError(located(str(error).split()[0].rstrip(":"), str(error))) from None

    if isinstance(source, Scenario):
        stated = list(overrides)
    else:
        stated = [f"{name}.{key}" for name in ("economy", "start") for key in _keys(given, name)]
    _check_use(scenario, stated, overrides, is_point)
    for note in formula_notes(scenario):
        if not isinstance(source, Scenario) or note not in formula_notes(source):
            warn(note)
    if "preset" in overrides:
        _warn_of_hidden_preset(scenario, overrides)
    has_formulas = scenario.economy.production or scenario.economy.own_rules
    if checks_range and (has_formulas or scenario.reading.empty_below < 1):
        try:
            _check_range(scenario)
        except InputError as error:
            raise InputError(located(str(error).split()[0].rstrip(","), str(error))) from None
    return scenario


def _is_preset(source: object) -> bool:
    """Whether it names a preset. Any letter case does, unless a file has exactly that name."""
    if not isinstance(source, str):
        return False
    return source in PRESETS or (plain_choice(source) in PRESETS and not Path(source).is_file())


def as_scenario(given: ScenarioLike) -> Scenario:
    """The scenario itself, or the one that a preset's name or a file's path stands for."""
    if not isinstance(given, Scenario | str | os.PathLike):
        raise InputError(
            "Expected a Scenario, the name of a preset or the path of a scenario file, "
            f"but got an object of type {type(given).__name__}."
        )
    if isinstance(given, Scenario) and all(c.table or not c.file for c in given.change.values()):
        return given
    return load(given)


def as_homogeneous(given: ScenarioLike, subject: str) -> Scenario:
    """As `as_scenario`, for a `subject` that cannot take changes."""
    require_no_changes((scenario := as_scenario(given)).change, subject)
    return scenario


def _warn_of_hidden_preset(scenario: Scenario, overrides: Mapping[str, Any]) -> None:
    preset = Scenario(preset=scenario.preset)
    keys = [f"{name}.{key}" for name, keys in Scenario.keys_by_section().items() for key in keys]
    hidden = [
        key for key in keys if preset.value(key) != scenario.value(key) and key not in overrides
    ]
    if hidden:
        unset = ", ".join(hidden)
        text = (
            f"The new preset fills in only keys that have no value yet, so it does not set {unset}."
        )
        warn(text, "input.preset-hidden", keys=hidden)


def dotted(overrides: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Flatten the tables of sections into dotted keys. The later of two values for a key wins."""
    flat: dict[str, Any] = {}
    for key, value in overrides:
        if key in Scenario.keys_by_section() and isinstance(value, Mapping):
            parts = [(f"{key}.{name}", part) for name, part in value.items()]
            flat = dotted([*flat.items(), *parts])
        elif f"{key}." == PARAMETERS and isinstance(value, Mapping) and value:
            earlier = flat.get(key)
            flat[key] = {**earlier, **value} if isinstance(earlier, Mapping) else value
            for name in value:
                flat.pop(plain_letters(f"{key}.{name}"), None)
        else:
            flat[plain_letters(key)] = value
    return flat


def _overridden(given: dict[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Apply overrides whose keys are already `dotted`."""
    # start.kind comes last, since setting start.file would otherwise overwrite it.
    for key in sorted(overrides, key=lambda key: key == "start.kind"):
        section, dot, name = key.partition(".")
        value = overrides[key]
        if key == "change" and isinstance(value, Mapping):
            # Each by name, so that a change which is added next does not bring the preset's back.
            preset = plain_choice(str(overrides.get("preset", given.get("preset", "paper"))))
            names = [*preset_values(preset).get(key, ())] if preset in PRESETS else []
            given = merged(given, {key: value}) if value else given | {key: {n: {} for n in names}}
        elif not dot:
            given = given | {key: dict(value) if isinstance(value, Section) else value}
        elif key.startswith(CHANGES):
            for part in reversed(split_key(key)):
                value = {part: value}
            if isinstance(given.get(section, {}), dict):
                given = merged(given, {section: value})
        elif section not in Scenario.keys_by_section():
            raise InputError(unknown_key(key))
        elif isinstance(given.get(section, {}), dict):  # if not, that is the error to report
            if key.startswith(PARAMETERS):
                name, value = "parameters", {key.removeprefix(PARAMETERS): value}
            given = merged(given, {section: {name: value}})
    return given


def _keys(given: dict[str, Any], section: str) -> list[str]:
    return list(dict(given.get(section, {})))


def _anchor_files(given: dict[str, Any], folder: Path) -> None:
    """Make the files' paths absolute, so that the scenario means the same from any folder."""
    changes = given["change"].values() if isinstance(given.get("change"), dict) else ()
    for table in (given.get("start"), *changes):
        if isinstance(table, dict) and isinstance(file := table.get("file"), str | Path) and file:
            table["file"] = str((folder / expanded(file)).absolute())


def _check_use(
    scenario: Scenario, stated: Sequence[str], overrides: Mapping[str, Any], is_point: bool
) -> None:
    unused = unused_keys(scenario)
    if is_point:  # the sweep itself warns of the economy's keys, once it knows all its points
        unused = {key: reason for key, reason in unused.items() if key.startswith("start.")}
    own = [key for key in unused if key.startswith(PARAMETERS)]
    noted = [
        key
        for key in unused.keys() & set(stated) - set(own)
        if scenario.value(key) != Scenario().value(key) and not _describes_file(scenario, key)
    ]
    # An unused parameter in the overrides is probably mistyped, so it is an error.
    warn_of_unused(unused, noted + own * ("economy.parameters" in stated), overrides.keys() & own)


def _describes_file(scenario: Scenario, key: str) -> bool:
    """Whether the key only repeats the mean density or the employed share of `start.file`."""
    if scenario.start.kind != "file" or key not in ("start.density", "start.employed_share"):
        return False
    from economy.inputs.start_file import read_start_file  # here, since it loads NumPy

    try:
        with quietly():
            l, n = read_start_file(scenario).boxes.reshape(2, -1).mean(axis=1)
    except InputError:
        return False
    value, actual = scenario.value(key), l + n if key == "start.density" else l / (l + n)
    return isinstance(value, float) and math.isclose(value, actual)


def _check_range(scenario: Scenario) -> None:
    from economy.inputs.formula_range import check_formulas  # here, since it loads NumPy

    # A file's agents are counted when it is read.
    in_one_box = scenario.start.density * math.prod(scenario.space.boxes)
    check_formulas(scenario, 0 if scenario.start.kind == "file" else in_one_box)
