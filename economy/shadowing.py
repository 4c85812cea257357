"""Finding a user's file that has the name of one of agglo's packages, before it is imported.

Each package runs this file as it is loaded, with its own name as PACKAGE. It does so by the file's
path, since `economy` may itself be the name that is taken. So nothing here comes from agglo.
"""

import warnings
from importlib.util import find_spec
from pathlib import Path

_BELOW = {
    "agglo": ("compare", "meanfield", "particles", "economy"),
    "compare": ("meanfield", "particles", "economy"),
    "meanfield": ("economy",),
    "particles": ("economy",),
    "economy": (),
}


def check_names(package: str) -> None:
    """Raise `ImportError` if a package that this one needs is hidden by another module."""
    if faults := [fault for name in _BELOW[package] if (fault := _shadowed(name))]:
        raise ImportError("\n".join(faults), name=package)
    # Every package loads this one. A program may do without those above it, so that only warns.
    for name in _BELOW["agglo"] if package == "economy" else ():
        if fault := _shadowed(name):
            warnings.warn(fault, stacklevel=2)


def _shadowed(name: str) -> str | None:
    own = Path(__file__).parents[1] / name / "__init__.py"
    try:
        spec = find_spec(name)  # which runs nothing
    except ValueError:  # a module that was made in memory, on purpose
        return None
    if not (spec and spec.origin and spec.has_location):
        return None
    if (found := Path(spec.origin)).resolve() == own.resolve():
        return None
    place, new = found, f"my_{found.name}"
    if spec.submodule_search_locations is not None:
        place, new = found.parent, f"my_{name}"
    return (
        f'{place} hides the package "{name}" of agglo, because Python finds it first. '
        f"Rename it, for example to {new}."
    )


if "PACKAGE" in globals():
    check_names(globals()["PACKAGE"])
