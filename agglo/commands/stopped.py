"""Letting a command finish its own output, if it was stopped between its data and its pictures.

For that time a hidden file in the folder says which command wrote which files. The same command
may then replace them without --force, as long as nobody has changed them.
"""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import click

from economy.running.interrupts import is_interrupt
from economy.storage.safe_writing import fingerprint, replacing

_NAME = ".agglo-unfinished.json"
_ANY_CONTENT = ""
_NO_BEARING_ON_RESULTS = {"output", "force", "quiet", "as_json", "threads", "workers", "scheduler"}


def note_outputs(drafts: Mapping[Path, Path], pictures: Iterable[Path]) -> None:
    """Call it before the drafts, which are given by their future paths, are put in place."""
    files = {path.name: fingerprint(draft) for path, draft in drafts.items()}
    files |= dict.fromkeys((path.name for path in pictures), _ANY_CONTENT)
    with replacing(next(iter(drafts)).with_name(_NAME)) as draft:
        draft.write_text(json.dumps({_this_command(): files}), "utf-8")
    click.get_current_context().meta[_NAME] = "written"


def is_own_output(path: Path) -> bool:
    """Whether this very command wrote the file, and was then stopped."""
    noted = _noted_in(path.parent).get(path.name)
    return noted is not None and noted in (_ANY_CONTENT, fingerprint(path))


@contextmanager
def noting_a_stop(folder: Path) -> Iterator[None]:
    """A note outlasts the command that wrote it only if that is interrupted or killed."""
    is_stopped = False
    try:
        yield
    except BaseException as error:
        is_stopped = is_interrupt(error)
        if is_stopped and _noted_in(folder):
            error.add_note(f"The files in {folder} are not all made. The same command does that.")
        raise
    finally:
        if not is_stopped and _NAME in click.get_current_context().meta:
            (folder / _NAME).unlink(missing_ok=True)


def _noted_in(folder: Path) -> dict[str, str]:
    with suppress(OSError, ValueError, KeyError, TypeError):
        return dict(json.loads((folder / _NAME).read_bytes())[_this_command()])
    return {}


def _this_command() -> str:
    """A digest of its name, its arguments and the files that they name."""
    context = click.get_current_context()
    given = {k: v for k, v in sorted(context.params.items()) if k not in _NO_BEARING_ON_RESULTS}
    words = [word for v in given.values() for word in (v if isinstance(v, tuple) else [v])]
    # Unlike pathlib's, this test accepts any text, such as a long formula.
    files = [Path(word) for word in map(str, words) if os.path.isfile(word)]  # noqa: PTH113
    described = [context.command.name, given, [fingerprint(file) for file in files]]
    return hashlib.sha256(json.dumps(described, default=str).encode()).hexdigest()
