"""Results as xarray datasets, and their NetCDF-4 files."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from economy.arrays import Floats, centres
from economy.errors import InputError, warn
from economy.limits import require_memory
from economy.model.law import Law, turnover
from economy.notes import Note, note_data, restored
from economy.paths import expanded
from economy.scenario import Scenario
from economy.storage.safe_writing import replacing

FORMAT_VERSION = 1
# A solver's revision rises whenever its results change, so that stored runs are not mixed in.
# For the particles that means their distribution: another sample of the same one does not count.
REVISION = 2  # of the particles
FIELD_REVISION = 6  # of the mean field
# The revisions assumed for stored runs that state none, since earlier methods were as accurate.
# The exception is the first exact method, which gets the note OLD_EXACT.
UNSTATED_REVISIONS = {"meanfield": 4, "particles": 2}
# Stored runs that may be reused, by (solver, stored revision, present revision), with their caveat.
_STILL_USABLE = {
    ("meanfield", 4, 6): "That revision could miss a very slow instability, and was less accurate "
    "where one of l and n is far smaller than the other.",
    ("meanfield", 5, 6): "That revision is as accurate, but took other time steps on fine grids.",
}
PACKED = {"zlib": True, "complevel": 1, "shuffle": True}
OLD_EXACT = Note(
    "This run was begun by an earlier exact method, which is biased where the hiring rate varies "
    "strongly between boxes. Repeat the run before you rely on it.",
    "accuracy.old-exact-method",
)
MEANINGS = {"l": "employed", "n": "unemployed"}
_version = cache(version)  # it is read from the disk


def make_result(
    scenario: Scenario,
    solver: str,
    l: Floats,
    n: Floats,
    law: Law | None = None,
    times: list[float] | None = None,
    more: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """The dataset for box averages by ([replica,] time, x[, y]).

    `law` is the caller's own, if it took the place of the scenario's. `more` are further variables.
    """
    space = scenario.space
    dims = ("replica", "time", *space.axes)[-l.ndim :]
    within = tuple(range(-len(space.axes), 0))
    employed, unemployed = l.sum(within), n.sum(within)
    with np.errstate(all="ignore"):
        share = employed / (employed + unemployed)
    result = xr.Dataset(
        {
            "l": (dims, l, density_attrs("l", scenario)),
            "n": (dims, n, density_attrs("n", scenario)),
            "employed_share": (dims[: share.ndim], share, {"long_name": "employed share"}),
            **(more or {}),
        },
        coords={
            "time": times or scenario.run.times,
            **dict(zip(space.axes, centres(space.boxes, space.box_size), strict=True)),
            **({"replica": np.arange(len(l))} if "replica" in dims else {}),
        },
        attrs={"solver": solver, **provenance(scenario)},
    )
    if law is not None:
        result.attrs["law"] = repr(law)
        # The record of a law cannot be evaluated, and the test for stationarity needs this rate.
        result.attrs["turnover"] = turnover(law, float(np.take(l, -1, dims.index("time")).mean()))
    return result


def provenance(scenario: Scenario) -> dict[str, str | int]:
    """The attributes that every saved dataset carries."""
    return {
        "scenario": scenario.model_dump_json(),
        "agglo_version": _version("agglo"),
        "format_version": FORMAT_VERSION,
    }


def density_attrs(name: str, scenario: Scenario) -> dict[str, str]:
    extent = "length" if len(scenario.space.boxes) == 1 else "area"
    return {"long_name": MEANINGS[name], "units": f"agents per unit {extent}"}


def scenario_of(result: xr.Dataset) -> Scenario:
    """Read the scenario that a result was computed from.

    Parameters
    ----------
    result
        A result of either solver, as it was returned or read from a file.

    Returns
    -------
    Scenario
        The scenario that is stored in the result's attributes.

    Raises
    ------
    InputError
        If the result has no scenario that this version of agglo can read.

    Examples
    --------
    >>> import agglo
    >>> result = agglo.simulate(agglo.load("paper", {"run.t_end": 10, "run.seed": 7}))
    >>> agglo.scenario_of(result).run.seed
    7
    """
    try:
        return Scenario.model_validate_json(result.attrs["scenario"])
    except (AttributeError, KeyError, ValueError):
        raise InputError("The result carries no scenario that this version can read.") from None


def with_notes(result: xr.Dataset, notes: Iterable[str | None]) -> xr.Dataset:
    given = list(filter(None, notes))
    attrs = {"notes": "\n".join(given), "note_data": note_data(given)}
    return result.assign_attrs(attrs) if given else result


def notes_of(result: xr.Dataset) -> list[Note]:
    """List the caveats that are attached to a result, with their codes and values.

    Parameters
    ----------
    result
        A Dataset as agglo returned it, or as it was read from a file of any release.

    Returns
    -------
    list of Note
        Each note is a string. It also has a `code`, which does not change between releases, a
        dict of `values`, and its warning `category`.

    Examples
    --------
    >>> import warnings
    >>> import agglo
    >>> scenario = agglo.load("paper", {"space.boxes": 3, "run.t_end": 20, "particles.dt": 10})
    >>> with warnings.catch_warnings(action="ignore"):  # the time step is far too long
    ...     result = agglo.simulate(scenario)
    >>> agglo.notes_of(result)[0].code
    'accuracy.long-first-step'
    """
    texts = result.attrs.get("notes", "")
    texts = texts.splitlines() if isinstance(texts, str) else texts
    notes = restored(texts, result.attrs.get("note_data"))
    lacks_note = is_of_old_exact(result) and all(note.code != OLD_EXACT.code for note in notes)
    return [*notes, OLD_EXACT] if lacks_note else notes


def revisions() -> dict[str, int]:
    return {"meanfield": FIELD_REVISION, "particles": REVISION}


def revision_difference(stored: Mapping[str, Any]) -> str:
    """In words, which of these solvers' revisions are not the present ones. Empty if all are."""
    names = {"meanfield": "the mean-field solver", "particles": "the particle solver"}
    return " and ".join(
        f"revision {stored[solver]} of {names[solver]}, which is now at revision {present}"
        for solver, present in revisions().items()
        if stored.get(solver, present) != present
    )


def is_usable(stored: Mapping[str, Any]) -> bool:
    """Whether runs from these solver revisions may still be used, if need be with a warning."""
    return all(
        stored.get(solver, present) == present or (solver, stored[solver], present) in _STILL_USABLE
        for solver, present in revisions().items()
    )


def caveat_on_reuse(stored: Mapping[str, Any]) -> str:
    """In words, how runs from these solver revisions differ, given that they are usable."""
    pairs = ((solver, stored.get(solver), present) for solver, present in revisions().items())
    return " ".join(_STILL_USABLE[pair] for pair in pairs if pair in _STILL_USABLE)


def revision_of(result: xr.Dataset) -> dict[str, Any]:
    """A dict from the name of the result's solver to its revision."""
    solver = result.attrs["solver"]
    return {solver: result.attrs.get("revision", UNSTATED_REVISIONS.get(solver))}


def other_revision(result: xr.Dataset) -> str:
    """The `revision_difference` of a result."""
    return revision_difference(revision_of(result))


def is_of_old_exact(result: xr.Dataset) -> bool:
    is_old = result.attrs.get("solver") == "particles" and "revision" not in result.attrs
    return is_old and scenario_of(result).particles.method == "exact"


def save_result(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Save a result as a compressed NetCDF-4 file.

    An existing file is replaced only once the new one is complete, and keeps its permissions. The
    file has no checkpoint, so `resume` must repeat the run in order to extend it.

    Parameters
    ----------
    result
        A result of either solver.
    path
        The file to write. Missing folders are created.

    Raises
    ------
    OSError
        If the file cannot be written. An existing file is then left unchanged.

    See Also
    --------
    open_result : Read the file again.

    Examples
    --------
    >>> import agglo
    >>> result = agglo.simulate(agglo.load("paper", {"run.t_end": 10}))
    >>> agglo.save_result(result, "run.nc")
    >>> agglo.open_result("run.nc").equals(result)
    True
    """
    packed = {
        name: PACKED if values.ndim else {}  # HDF5 cannot compress a scalar
        for name, values in result.items()
        if values.dtype.kind in "fiu"
    }
    # Through memory, because HDF5 can crash the process when a disk fills up beneath it.
    content = result.to_netcdf(engine="h5netcdf", encoding=packed, unlimited_dims=[])
    with replacing(expanded(path)) as temporary:
        temporary.write_bytes(content)


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Read a result file into memory.

    If its run is unfinished, the result has the frames so far, and a warning is issued.

    Parameters
    ----------
    path
        A NetCDF-4 file from `save_result`, or a solver's result that a command wrote.

    Returns
    -------
    xarray.Dataset
        The result, with the variables that `solve` or `simulate` returns.

    Raises
    ------
    InputError
        If the file is missing, damaged, too large for memory, or not the result of one run. Open a
        large file or a sweep with `xarray.open_dataset`.

    Examples
    --------
    >>> import agglo
    >>> agglo.save_result(agglo.simulate(agglo.load("paper", {"run.t_end": 50})), "run.nc")
    >>> print(agglo.open_result("run.nc").time.values)
    [ 0. 25. 50.]
    """
    with reading(path) as result:
        remedy = "Use xarray.open_dataset to read it in parts."
        require_memory(result.nbytes, f"Reading {path}", remedy)
        warn_if_unfinished(result, path)
        with _naming_damage(path):
            return result.load()


def warn_if_unfinished(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    if result.attrs.get("unfinished"):
        warn(
            f"{path} is unfinished: it reaches t = {float(result.time.max()):g} of "
            f"{scenario_of(result).run.t_end:g}. To finish it, run: agglo resume {path}",
            "run.unfinished",
            t=float(result.time.max()),
        )


@contextmanager
def reading(path: str | os.PathLike[str]) -> Iterator[xr.Dataset]:
    """A saved result whose values are read as they are used."""
    if not expanded(path).is_file():
        raise InputError(f"There is no result file {path}.")
    # By its handle, so that a run which replaces the file meanwhile changes nothing here.
    with expanded(path).open("rb") as file:
        with _naming_damage(path):
            result = xr.open_dataset(file, engine="h5netcdf", phony_dims="sort", cache=False)
        with result:
            _check_format(result, path)
            try:
                yield result
            except OSError as error:
                if error.errno is not None:  # HDF5's own errors have no number
                    raise
                raise _damaged(path) from error


@contextmanager
def _naming_damage(path: str | os.PathLike[str]) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, KeyError, RuntimeError, OverflowError, AttributeError) as error:
        raise _damaged(path) from error


def _damaged(path: str | os.PathLike[str]) -> InputError:
    return InputError(
        f"{path} is not a whole NetCDF-4 file: it is cut short, damaged, or of another kind."
    )


def _check_format(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    stored = result.attrs.get("format_version")
    is_versioned = isinstance(stored, int | np.integer)
    if is_versioned and stored > FORMAT_VERSION:  # type: ignore[operator]
        raise InputError(
            f"{path} has format version {stored}, and this agglo reads up to {FORMAT_VERSION}. "
            "Upgrade agglo."
        )
    if is_versioned and "varied" in result.attrs:
        raise InputError(f"{path} holds a sweep, not one run. Open it with xarray.open_dataset.")
    complete = {"l", "n", "employed_share"} <= set(result) and {"scenario", "solver"} <= set(
        result.attrs
    )
    if not (is_versioned and complete):
        raise InputError(f"{path} is a NetCDF file, but not a result of agglo.")


def require_whole(result: xr.Dataset, path: str | os.PathLike[str]) -> None:
    """Refuse a result that was cut down or rearranged after its run."""
    scenario, solver = scenario_of(result), result.attrs["solver"]
    space = dict(zip(scenario.space.axes, scenario.space.boxes, strict=True))
    by_box = {"time": result.sizes.get("time") or 1, **space}
    if solver == "particles":
        by_box = {"replica": scenario.particles.replicas, **by_box}
    wanted = {"l": list(by_box), "n": list(by_box)}
    if solver != "particles":
        wanted |= {f"{name}_cell": ["time", *(f"{axis}_cell" for axis in space)] for name in "ln"}
    has_dims = all(name in result and list(result[name].dims) == wanted[name] for name in wanted)
    is_sorted = all(labels.is_monotonic_increasing for labels in result.indexes.values())
    if not (has_dims and is_sorted and dict(result.l.sizes) == by_box):
        raise InputError(f"{path} holds only a part of its run's result, or one that was changed.")
