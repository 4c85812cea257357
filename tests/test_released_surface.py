"""What was released keeps working: public names, commands and scenario keys may only grow.

data/released-surface.json is `surface()` of the release. Later code never writes it again.
"""

import inspect
import json
import typing
from importlib import import_module
from pathlib import Path

import click
import pytest

import economy
from agglo.cli import main

RELEASED = Path(__file__).parent / "data" / "released-surface.json"
PACKAGES = ["economy", "meanfield", "particles", "compare"]
PACKAGES += ["compare.krugman", "compare.replication", "compare.sweeps"]
# Public functions take these as arguments, and they have no shorter names.
ARGUMENTS = ["compare.calibration.Trial", "compare.replication.study.Plan"]
ARGUMENTS += [f"economy.scenario.{name.title()}" for name in economy.Scenario.keys_by_section()]


def arguments(function):
    found = {}
    for place, given in enumerate(inspect.signature(function).parameters.values()):
        is_plain = isinstance(given.default, int | float | str | None)
        found[given.name] = {
            "place": given.kind.name if given.kind > given.POSITIONAL_OR_KEYWORD else place,
            "required": given.default is given.empty and "VAR" not in given.kind.name,
            "default": given.default if is_plain else None,
        }
    return found


def describe(thing):
    if inspect.isfunction(thing):
        return {"arguments": arguments(thing)}
    if not inspect.isclass(thing):
        return {}
    if issubclass(thing, BaseException):
        return {"is a": [base.__name__ for base in thing.__mro__[1:]]}
    own = [base for base in thing.__mro__ if base.__module__.split(".")[0] in PACKAGES]
    members = [name for base in own for name in vars(base) if not name.startswith(("_", "model_"))]
    return {
        "arguments": arguments(thing),
        "members": {name: describe(getattr(thing, name)) for name in members},
    }


def flags(command):
    found = {}
    for place, given in enumerate(command.params):
        info = given.to_info_dict()
        for name in given.opts if isinstance(given, click.Option) else [f"argument {place}"]:
            found[name] = {key: info.get(key) for key in ("required", "multiple", "is_flag")}
            found[name]["choices"] = list(info["type"].get("choices", ()))
            if isinstance(info["default"], int | float | str):
                found[name]["default"] = info["default"]
    return found | {name: flags(part) for name, part in getattr(command, "commands", {}).items()}


def words(annotation):
    parts = typing.get_args(annotation)
    return [word for part in parts for word in ([part] if isinstance(part, str) else words(part))]


def surface():
    names = [f"{package}.{name}" for package in PACKAGES for name in import_module(package).__all__]
    places = [name.rsplit(".", 1) for name in names + ARGUMENTS]
    keys = {
        f"{section}.{key}": words(field.annotation)
        for section in economy.Scenario.keys_by_section()
        for key, field in type(getattr(economy.Scenario(), section)).model_fields.items()
    }
    presets = {
        preset: {key: json.dumps(economy.load(preset).value(key)) for key in keys}
        for preset in economy.PRESETS
    }
    return {
        "names": {f"{m}.{name}": describe(getattr(import_module(m), name)) for m, name in places},
        "commands": flags(main),
        "keys": keys,
        "presets": presets,
    }


def breaks(old, new, path=""):
    if isinstance(old, dict):
        for name in old:
            where = f"{path} {name}".strip()
            yield from breaks(old[name], new[name], where) if name in new else [f"{where} is gone"]
        for name in new.keys() - old.keys():
            if isinstance(new[name], dict) and new[name].get("required") is True:
                yield f"{path} now requires {name}"
    elif not (set(old) <= set(new) if isinstance(old, list) else old == new):
        yield f"{path} was {old}, and is {new}"


@pytest.fixture
def released():
    return json.loads(RELEASED.read_text())


def test_nothing_that_was_released_has_changed(released):
    assert list(breaks(released, surface())) == []


def test_each_kind_of_break_is_seen(released):
    now = surface()
    solve = now["names"]["meanfield.solve"]["arguments"]
    solve["extra"] = solve["scenario"] | {"place": 1}
    now["names"]["economy.load"]["arguments"]["source"]["place"] = 1
    now["keys"]["reading.drift"].remove("uphill")
    del now["commands"]["krugman"]["ring"]["--tau"], now["names"]["compare.run"]
    assert len(list(breaks(released, now))) == 5
