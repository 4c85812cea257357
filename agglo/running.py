"""The solvers and the comparison, with a progress bar that suits where they run."""

import os
from collections.abc import Callable
from typing import Any

import xarray as xr

import compare as studies
import meanfield
import particles
from agglo.text.progress import ProgressBars
from economy import InputError, Scenario, load, open_result, save_result, scenario_of
from economy.errors import warn
from economy.model.replaced_wage import notes_on_run

__all__ = ["compare", "load", "open_result", "progress", "save_result", "simulate", "solve"]

Source = Scenario | str | os.PathLike[str]


def solve(scenario: Source, **options: Any) -> xr.Dataset:
    """`meanfield.solve`, for a scenario, a preset or a file. `progress=None` hides the bar."""
    return _noted(_with_bar(meanfield.solve, "meanfield", _loaded(scenario), **options))


def simulate(scenario: Source, **options: Any) -> xr.Dataset:
    """`particles.simulate`, for a scenario, a preset or a file. `progress=None` hides the bar."""
    return _noted(_with_bar(particles.simulate, "particles", _loaded(scenario), **options))


def compare(
    source: Source | xr.Dataset, other: xr.Dataset | None = None, **options: Any
) -> "studies.Comparison":
    """What `agglo compare` finds, with the options of `compare.run`.

    For a scenario, a preset or a file, it runs both solvers, and unless `explain` is False looks
    for the cause of a difference. Given a result of each solver it runs nothing, and given one it
    runs the other. `progress=None` hides the bar.
    """
    if other is None and not isinstance(source, xr.Dataset):
        return _with_bar(studies.run, "", _loaded(source), **{"explain": True} | options)
    from compare.verdict.saved_results import of_results

    results = [source] if other is None else [source, other]
    solvers = [getattr(result, "attrs", {}).get("solver") for result in results]
    if len({*solvers} & {"meanfield", "particles"}) < len(results):
        raise InputError("Give a scenario, or a result of one solver, or a result of each.")
    return _with_bar(of_results, "", *results, **options)


def progress() -> ProgressBars:
    """A bar for any study's `progress`, as in:

    with agglo.progress() as bar:   compare.convergence(scenario, progress=bar)
    """
    return ProgressBars()


def _loaded(source: Source) -> Scenario:
    if not isinstance(source, Scenario | str | os.PathLike):
        raise InputError(f"Expected a scenario, a preset or a file, not a {type(source).__name__}.")
    return source if isinstance(source, Scenario) else load(source)


def _noted(result: xr.Dataset) -> xr.Dataset:
    if "law" not in result.attrs:
        for note in notes_on_run(scenario_of(result), result.l.isel(time=-1)):
            warn(note)
    return result


def _with_bar(work: Callable[..., Any], stage: str, *given: Any, **options: Any) -> Any:
    with ProgressBars() as bars:
        return work(*given, **{"progress": bars.of(stage) if stage else bars.show} | options)
