"""A scenario written out as commented TOML."""

import tomli_w

from economy.scenario import Scenario


def to_toml(scenario: Scenario) -> str:
    """Every key with its value and meaning. Loading the text gives the same scenario."""
    lines = [
        "# An agglo scenario. Run it with: agglo compare THIS_FILE -o FOLDER",
        "# The preset fills in only keys that you delete. For others, see agglo init -h.",
        f"preset = {toml_value(scenario.preset)}",
    ]
    for name in Scenario.keys_by_section():
        section = getattr(scenario, name)
        lines += ["", f"# {section.__doc__}", f"[{name}]"]
        for key, field in type(section).model_fields.items():
            setting = f"{key} = {toml_value(getattr(section, key))}"
            lines.append(f"{setting:<26} # {field.description}")
    return "\n".join(lines) + "\n"


def toml_value(value: object) -> str:
    if isinstance(value, tuple):
        return str(list(value))
    if isinstance(value, dict):
        return f"{{ {', '.join(tomli_w.dumps(value).splitlines())} }}" if value else "{}"
    return tomli_w.dumps({"key": value}).removeprefix("key = ").strip()
