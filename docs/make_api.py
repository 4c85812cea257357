"""Writes api.md from the docstrings of the public names. `make api` runs it."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

PACKAGES = ("economy", "meanfield", "particles", "compare", "compare.krugman")
OPENING = """# API reference

Every public name, from its docstring. [Python](python.md) groups them by task, with examples.
Arguments after `*` are given by name. `make api` writes this page.
"""


def page() -> str:
    parts = [OPENING]
    for name in PACKAGES:
        package = import_module(name)
        parts.append(f"## {name}\n\n{_prose(package)}\n")
        for member in package.__all__:
            parts += _entry(f"{name}.{member}", getattr(package, member))
    return "\n".join(parts)


def _entry(name: str, found: Any) -> Iterator[str]:
    if inspect.ismodule(found):
        return
    yield f"### {name}\n"
    if not callable(found):
        yield f"`{found!r}`\n"
        return
    if hasattr(found, "model_fields"):
        yield f"Fields: {_listed(found.model_fields)}. See [Scenarios](scenarios.md).\n"
    elif name == "compare.Printed":  # its defaults are whole formulas
        yield f"Fields: {_listed(field.name for field in dataclasses.fields(found))}.\n"
    elif not (inspect.isclass(found) and issubclass(found, BaseException)):
        yield f"`{_call(found)}`\n"
    yield f"{_prose(found)}\n"
    members = vars(found).items() if inspect.isclass(found) else ()
    lines = [
        f"- `{_call(member) if inspect.isfunction(member) else key}` {_opening(member)}"
        for key, member in members
        if not key.startswith("_")
        and isinstance(member, FunctionType | property)
        and member.__doc__
    ]
    if lines:
        yield "\n".join(lines) + "\n"


def _call(function: Any) -> str:
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    return f"{function.__name__}{inspect.Signature(bare)}"


def _prose(found: Any) -> str:
    return re.sub("``", "`", inspect.cleandoc(found.__doc__ or ""))


def _opening(member: Any) -> str:
    return _prose(member).partition("\n\n")[0].replace("\n", " ")


def _listed(names: Any) -> str:
    return ", ".join(f"`{name}`" for name in names)


if __name__ == "__main__":
    Path(__file__).parent.joinpath("reference", "api.md").write_text(page(), "utf-8")
