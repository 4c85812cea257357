"""A scenario written out as commented TOML."""

import tomli_w

from economy.inputs.loading import ScenarioLike, as_scenario
from economy.scenario import Scenario


def to_toml(scenario: ScenarioLike) -> str:
    """Write a scenario as TOML text, with a comment on every key.

    `agglo init` writes the same text. Loading it gives an equal scenario.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a preset, or the path of a scenario file.

    Returns
    -------
    str
        The text of a scenario file. Save it as UTF-8.

    Examples
    --------
    >>> import agglo
    >>> text = agglo.to_toml("centres")
    >>> print(*(line for line in text.splitlines() if line.startswith("density")))
    density = 18.0             # the mean of l + n, in agents per unit area or length
    """
    scenario = as_scenario(scenario)
    lines = [
        "# An agglo scenario. Run it with: agglo compare THIS_FILE -o FOLDER",
        "# l and n are the densities of employed and of unemployed agents.",
        "# A key that you delete takes the preset's value. agglo init -h lists the presets.",
        f"preset = {toml_value(scenario.preset)}",
    ]
    for name in Scenario.keys_by_section():
        section = getattr(scenario, name)
        lines += ["", f"# {section.__doc__}", f"[{name}]"]
        for key, field in type(section).model_fields.items():
            setting = f"{key} = {toml_value(getattr(section, key))}"
            first, *rest = str(field.description).splitlines()
            lines += [f"{setting:<26} # {first}", *(f"{'':<26} # {line}" for line in rest)]
    return "\n".join([*lines, "", *_change_lines(scenario)]) + "\n"


def _change_lines(scenario: Scenario) -> list[str]:
    lines = [
        "# A change sets numbers of [economy] from the time at, in the boxes that meet where.",
        '# A value may be a formula in x and y, or come from a table: file = "regions.csv".',
    ]
    if not (changes := scenario.model_dump().get("change")):
        return [*lines, "# [change.law]", "# at = 200", '# where = "x < 4"', "# minimum_wage = 0.4"]
    for name, change in changes.items():
        if change.get("file") and change.get("table"):
            from economy.inputs.changes import is_as_in_file  # here, since it loads NumPy

            # If the file has changed or gone, only the numbers themselves give the same run.
            del change["table" if is_as_in_file(scenario, name) else "file"]
        lines.append(tomli_w.dumps({"change": {name: change}}).rstrip())
    return lines


def toml_value(value: object) -> str:
    if isinstance(value, tuple):
        return str(list(value))
    if isinstance(value, dict):
        return f"{{ {', '.join(tomli_w.dumps(value).splitlines())} }}" if value else "{}"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip()
