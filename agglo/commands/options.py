"""The options that commands share, and the checks that come before any work."""

import math
import os
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any

import click

import economy
from agglo.commands.stopped import is_own_output, marking_interruption
from economy import InputError, Scenario
from economy.formulas.spelling import plain_numbers
from economy.inputs.loading import dotted
from economy.inputs.toml_reader import plain_toml
from economy.paths import expanded, is_result_file

Command = Callable[..., Any]


class _UserPath(click.Path):
    """A shell leaves ~ alone in quotes and in --output=~/out, and on Windows everywhere."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        return super().convert(expanded(value), param, ctx)


PATH = _UserPath(path_type=Path)

SCENARIO_HELP = (
    f"SCENARIO is a TOML file or a preset: {', '.join(economy.PRESETS)}. "
    "To see every key, run: agglo init FILE"
)

settings = click.option(
    "--set",
    "settings",
    metavar="KEY=VALUE",
    multiple=True,
    help="Change a key of the scenario, as in economy.q=0. May be given more than once.",
)
force = click.option("--force", is_flag=True, help="Replace output that already exists.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of text.")
quiet = click.option("-q", "--quiet", is_flag=True, help="Hide the progress bar.")
threads = click.option(
    "--threads",
    type=click.IntRange(min=1),
    metavar="N",
    help="The number of threads, by default one per core. Results do not depend on it.",
)
seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**62),
    default=0,
    show_default=True,
    metavar="N",
    help="The seed of the random numbers.",
)


def preset_or_path(source: str) -> str:
    """Expand ~ but return a string, since a Path would turn the file ./paper into a preset."""
    return str(expanded(source)) if source.startswith(("~", "./~")) else source


def scenario(command: Command) -> Command:
    return click.argument("source", metavar="SCENARIO", type=preset_or_path)(settings(command))


def scenario_or_paper(command: Command) -> Command:
    source = click.argument("source", metavar="[SCENARIO]", type=preset_or_path, default="paper")
    return source(settings(command))


def cluster(command: Command) -> Command:
    workers = click.option(
        "--workers",
        type=click.IntRange(min=1, max=1024),
        metavar="N",
        help="The number of processes, by default one per core. Results do not depend on it.",
    )
    text = "Run on the Dask cluster at this address, as in tcp://HOST:8786."
    return workers(click.option("--scheduler", metavar="ADDRESS", help=text)(command))


def output(metavar: str, text: str, required: bool = True) -> Callable[[Command], Command]:
    """The options -o and --force. The file, or a folder "DIR", is locked while the command runs."""
    option = click.option(
        "-o",
        "--output",
        metavar=metavar,
        type=PATH,
        required=required,
        help=text,
    )
    reserved = _reserved_folder if metavar == "DIR" else reserved_file

    def decorate(command: Command) -> Command:
        @wraps(command)
        def locking(**given: Any) -> Any:
            if given["output"] is None:
                return command(**given)
            with reserved(given["output"]):
                return command(**given)

        return option(force(locking))

    return decorate


@contextmanager
def reserved_file(path: Path) -> Iterator[None]:
    """Lock an output file. Do this first, or another writer could invalidate the other checks."""
    from economy.storage.locks import only_writer  # here, so that --help does not wait for it

    check_outputs([path], force=True)
    with only_writer(path, is_shared=True):
        yield


@contextmanager
def _reserved_folder(folder: Path) -> Iterator[None]:
    from economy.storage.locks import only_writer_in

    _check_writable(Path(os.path.realpath(folder)), folder)
    with only_writer_in(folder, is_shared=True), marking_interruption(folder):
        yield


def choice(*words: str) -> click.ParamType:
    return click.Choice(words, case_sensitive=False)


def count(name: str, least: int, default: int, text: str) -> Callable[[Command], Command]:
    kind = click.IntRange(min=least)
    return click.option(name, type=kind, default=default, show_default=True, metavar="N", help=text)


def positive(name: str, metavar: str, text: str) -> Callable[[Command], Command]:
    return click.option(name, metavar=metavar, callback=_parse_positive, help=text)


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    overrides = []
    for setting in settings:
        key, equals, text = (part.strip() for part in setting.partition("="))
        if not (key and equals):
            raise InputError(f"--set takes KEY=VALUE, as in economy.q=0, not {setting!r}.")
        overrides.append((key, parse_value(text)))
    return dotted(overrides)


def parse_range(text: str, key: str = "") -> tuple[str, tuple[float, float]]:
    """KEY=LOW,HIGH. The key may be left out if there is a default for it."""
    named, _, limits = text.rpartition("=")
    key = named.strip() or key
    with suppress(ValueError):
        low, high = map(float, plain_numbers(limits).split(","))
        if key and -math.inf < low < high < math.inf:
            return key, (low, high)
    raise InputError(
        f"Expected KEY=LOW,HIGH with LOW < HIGH, as in start.density=10,30, not {text!r}."
    )


def parse_counts(option: str, text: str | None) -> list[int]:
    if text is None:
        return []
    with suppress(ValueError):
        counts = sorted({float(part) for part in plain_numbers(text).split(",")})
        if all(count >= 1 and count.is_integer() for count in counts):
            return [int(count) for count in counts]
    raise InputError(f"{option} takes positive integers, as in 10,100,1000, not {text!r}.")


def _parse_positive(_context: click.Context, option: click.Parameter, text: str | None) -> Any:
    """An option's number. A tolerance may be given as a percentage."""
    if text is None:
        return None
    with suppress(ValueError):
        is_percent = text.endswith("%") and "tolerance" in option.opts[0]
        value = float(text[:-1]) / 100 if is_percent else float(plain_numbers(text))
        if 0 < value < math.inf:
            return value
    raise InputError(f"{option.opts[0]} takes a number above 0, not {text!r}.")


def parse_value(text: str) -> Any:
    """A TOML value. The shell strips quotes and balks at brackets, so both may be left out."""
    plain = text if text.isascii() else plain_toml(text)
    for spelling in (plain, f"[{plain}]" if "," in plain else plain):
        with suppress(ValueError, RecursionError):
            parsed = tomllib.loads(f"value = {spelling}")
            if len(parsed) == 1 and "#" not in text:
                return parsed["value"]
    for number in (int, float):  # TOML has no 007, .5 or 5.
        with suppress(ValueError):
            return number(plain)
    return text


def is_result(source: str) -> bool:
    return source not in economy.PRESETS and is_result_file(source)


def prepare_run(
    source: str, settings: Sequence[str], outputs: Sequence[Path], force: bool
) -> Scenario:
    """Load the scenario, and check it and the output paths before any work is done."""
    scenario = economy.load(source, parse_settings(settings))
    inputs = [Path(source), *(Path(c.file) for c in scenario.change.values() if c.file)]
    if scenario.start.kind == "file":
        economy.start_densities(scenario)
        inputs.append(Path(scenario.start.file))
    check_outputs(outputs, force, inputs)
    return scenario


def check_outputs(paths: Sequence[Path], force: bool, inputs: Sequence[Path] = ()) -> None:
    """Raise `InputError` if a path is not writable, or would be overwritten without --force."""
    for path in paths:
        if path.is_symlink() and not path.exists():
            raise InputError(
                f"{path} is a broken symbolic link. Remove it, or choose another output."
            )
        if path.is_dir():
            raise InputError(f"{path} is a folder, so a file cannot be written there.")
        if path.exists():
            if not path.is_file():
                raise InputError(f"{path} is not an ordinary file, so it cannot be replaced.")
            if any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"{path} is an input of this command. Choose another output.")
            if not (force or is_own_output(path)):
                hint = " If it is an interrupted run, agglo resume continues it."
                raise InputError(
                    f"{path} already exists. Add --force to replace it."
                    + (hint if len(paths) == 1 and path.suffix == ".nc" else "")
                )
        _check_writable(Path(os.path.realpath(path)).parent, path)


def _check_writable(folder: Path, output: Path) -> None:
    nearest = next(place for place in (folder, *folder.parents) if place.exists())
    if not nearest.is_dir():
        raise InputError(f"Cannot write {output}: {nearest} is a file, not a folder.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {output}: there is no permission to write in {nearest}.")
