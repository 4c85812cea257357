"""The command `agglo compare`, for a scenario or for saved results."""

import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import click

import agglo
import economy
from agglo.commands import options
from agglo.commands.outputs import paths_in, write_pictures, writing_data
from agglo.commands.terminal import CHECK_FAILED
from agglo.text.formatting import json_text
from agglo.text.progress import ProgressBars
from economy import InputError, NumericalError
from economy.running.interrupts import is_interrupt
from economy.storage.safe_writing import UNFINISHED

_FILES = ("report.html", "summary.json", "meanfield.nc", "particles.nc")
# The codes of the notes that a comparison does not issue as warnings.
_NOT_WARNINGS = ("accuracy.sensitive-pattern", "input.other-scenarios", "model.replaced-wage")


@click.command(epilog=options.SCENARIO_HELP)
@click.argument("source", metavar="SCENARIO|RUN.nc", type=options.preset_or_path)
@click.argument("other", metavar="[RUN.nc]", type=options.preset_or_path, required=False)
@options.settings
@options.output("DIR", f"Write {', '.join(_FILES[:-1])} and {_FILES[-1]} to this folder.")
@options.positive(
    "--tolerance",
    "X",
    "Accept relative distances up to X in l, n and the employed share as agreement. "
    "Write X as 0.02 or 2%, which is the default.",
)
@options.positive(
    "--pattern-tolerance",
    "X",
    "Accept relative distances up to X in the distribution and the structure factor of l as "
    "agreement. The default is 5 times --tolerance.",
)
@options.positive(
    "--threshold",
    "L",
    "Count boxes with l of at least L as regions of employment in the report. The default is 0.6 "
    "times the mean density of agents, or lower if no box reaches that.",
)
@click.option("--strict", is_flag=True, help="Exit with status 1 unless the verdict is agree.")
@click.option(
    "--no-explain",
    is_flag=True,
    help="Skip the further runs that look for the cause of a difference.",
)
@click.option(
    "--allow-other-scenario",
    is_flag=True,
    help="Compare two saved results although their parameters or initial conditions differ.",
)
@options.threads
@options.quiet
def compare(
    source: str,
    other: str | None,
    settings: list[str],
    output: Path,
    force: bool,
    strict: bool,
    no_explain: bool,
    allow_other_scenario: bool,
    threads: int | None,
    quiet: bool,
    **limits: Any,
) -> None:
    """Run both solvers, test whether they agree, and write an HTML report.

    It prints the verdict (agree, differ or inconclusive), and then looks for the cause of a
    difference. A verdict needs several replicas: if the scenario has only one, add
    --set particles.replicas=8.

    You can give saved results in place of a scenario. With a result of each solver, nothing is
    run. With one result, the other solver is run. If the comparison of a scenario is interrupted,
    the same command resumes it.

    \b
    Examples: agglo compare agreement -o out
              agglo compare meanfield.nc particles.nc -o out
    """
    paths = paths_in(output, _FILES)
    given = {name: value for name, value in limits.items() if value is not None}
    saved: dict[str, Path] = {}
    stored_notes: list[str] = []
    work, recorded = output / UNFINISHED, {}
    with ProgressBars(quiet) as progress:
        given |= {"threads": threads, "progress": progress.show}
        if other or options.is_result(source):
            files = [Path(name) for name in (source, other) if name]
            results, saved = _open_saved(files, settings, paths, force)
            stored_notes = [note for result in results for note in economy.notes_of(result)]
            from compare.verdict.saved_results import of_results

            comparison = of_results(*results, allow_other_scenario=allow_other_scenario, **given)
        else:
            scenario = options.prepare_run(source, settings, paths, force)
            comparison = _record(scenario, work, force, **given)
            recorded = {name: work / f"{name}.nc" for name in ("meanfield", "particles")}
    from agglo.text.verdict import cause_text, verdict_text

    summary, title = comparison.summary(), " and ".join(Path(n).name for n in (source, other) if n)
    # The other notes have been shown as warnings during this command.
    caveats = [n for n in comparison.notes if n.code in _NOT_WARNINGS or n in stored_notes]
    texts = [verdict_text(summary, caveats)]
    if summary["verdict"] == "differ":
        if recorded and not no_explain:
            with _resumable(work):
                click.echo(texts.pop())
                comparison = _with_causes(comparison, threads, quiet)
            summary["causes"] = [asdict(cause) for cause in comparison.causes]
        texts.append(cause_text(summary))
    page, *data = _to_write(paths, saved)
    with writing_data(data, [page]) as (numbers, *temporaries):
        for path, temporary in zip(data[1:], temporaries, strict=True):
            if path.stem in recorded:
                _link_or_copy(recorded[path.stem], temporary)
            elif path.stem in saved:
                shutil.copyfile(saved[path.stem], temporary)
            else:
                economy.save_result(getattr(comparison, path.stem), temporary)
        numbers.write_text(json_text(summary), "utf-8")

    click.echo("\n".join(texts))
    try:
        write_pictures(
            {page: lambda: agglo.report(comparison, page, name=title, settings=settings)}
        )
    finally:
        # If the drawing was interrupted, the same command needs the runs to make the report.
        if recorded and not is_interrupt(sys.exception()):
            comparison.meanfield.close()
            _clear(work)
    click.echo(f"Wrote {click.format_filename(page)}")
    if strict and summary["verdict"] != "agree":
        sys.exit(CHECK_FAILED)


def _record(scenario: economy.Scenario, work: Path, force: bool, **given: Any) -> Any:
    from compare.recording import OtherComparison, record

    def run() -> Any:
        # Runs that will replace files stay private until they get those files' permissions.
        is_replacing = any(path.exists() for path in paths_in(work.parent, _FILES))
        work.mkdir(0o700 if is_replacing else 0o777, exist_ok=True)
        return record(scenario, work, **given)

    with _resumable(work):
        try:
            return run()
        except OtherComparison as error:
            if not force:
                raise InputError(
                    f"{error} To resume that comparison, repeat its command. "
                    "To discard it, add --force."
                ) from None
            _clear(work)
            return run()


def _with_causes(comparison: Any, threads: int | None, quiet: bool) -> Any:
    from compare.verdict.causes import find_causes

    runs = comparison.meanfield, comparison.particles
    with ProgressBars(quiet) as progress:
        causes = find_causes(*runs, comparison.agreement, threads, progress.of("causes"))
    return replace(comparison, causes=causes)


@contextmanager
def _resumable(work: Path) -> Iterator[None]:
    """Tell a user whose comparison is stopped how to resume it."""
    try:
        yield
    except BaseException as error:
        # Drop the solver's advice on resuming, which does not apply to a comparison.
        error.__notes__ = []
        if any(work.glob("*.nc")) and not isinstance(error, InputError | NumericalError):
            error.add_note(f"The work so far is saved in {work}. The same command resumes it.")
        with suppress(OSError):
            work.rmdir()
        raise


def _clear(work: Path) -> None:
    """Delete the files of an unfinished comparison, and their folder if it is then empty."""
    from compare.recording import FILES

    for name in FILES:
        (work / name).unlink(missing_ok=True)
    with suppress(OSError):
        work.rmdir()


def _link_or_copy(source: Path, target: Path) -> None:
    target.unlink()
    try:
        target.hardlink_to(source)
    except OSError:
        shutil.copyfile(source, target)


def _open_saved(
    files: list[Path], settings: list[str], outputs: list[Path], force: bool
) -> tuple[list[Any], dict[str, Path]]:
    """The results, and their files by solver."""
    if settings:
        raise InputError("--set changes a scenario, and cannot change a saved result.")
    results = [economy.open_result(file) for file in files]
    saved = {result.attrs["solver"]: file for result, file in zip(results, files, strict=True)}
    if len(saved) < len(files):
        raise InputError(
            f"{files[0]} and {files[1]} are of the same solver. Give a result of each."
        )
    options.check_outputs(_to_write(outputs, saved), force, inputs=files)
    return results, saved


def _to_write(outputs: list[Path], saved: dict[str, Path]) -> list[Path]:
    """The outputs, except any saved result that is already at its output path."""
    return [
        path
        for path in outputs
        if not (path.stem in saved and path.exists() and path.samefile(saved[path.stem]))
    ]
