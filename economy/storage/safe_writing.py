"""Writing files without harming what is there."""

import hashlib
import os
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from economy.errors import InputError, warn


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which takes the place of `path` only once it is whole."""
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".agglo-{secrets.token_hex(6)}{path.suffix}")
    try:
        yield draft
        put_in_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def put_in_place(draft: Path, path: Path) -> None:
    """Rename, once the content is on the disk. Some disks say only then that they are full."""
    with draft.open("rb+") as file:
        os.fsync(file.fileno())
    draft.replace(path)


def understudy(path: Path) -> Path:
    """Where an unfinished run waits, while the result that it is to replace stays at `path`."""
    return path.with_name(f"{path.stem}.unfinished{path.suffix}")


def fingerprint(path: Path) -> str:
    """Enough to tell whether a result is still the same file, without reading all of it."""
    with path.open("rb") as file:
        return f"{path.stat().st_size}-{hashlib.sha256(file.read(2**20)).hexdigest()[:16]}"


@contextmanager
def only_writer(path: Path) -> Iterator[None]:
    """Refuse a second writer. A lock ends with its process."""
    from filelock import FileLock, Timeout  # here, so that --help does not wait for it

    lock = FileLock(path.with_name(f".{path.name}.lock"))
    try:
        lock.acquire(timeout=0.2)  # time to clear the mark that a killed writer may have left
    except Timeout:
        raise InputError(f"Another agglo is writing {path}.") from None
    except (OSError, NotImplementedError) as error:
        if not Path(lock.lock_file).exists():  # nothing can be written there
            raise
        warn(f"{path} cannot be locked, so let no other agglo write it meanwhile: {error}")
    try:
        yield
    finally:
        with suppress(OSError):  # while it is held, so that it is never the next writer's
            Path(lock.lock_file).unlink()
        lock.release()


@contextmanager
def replacing_all(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Drafts for several files. None is replaced until all are written, so runs never mix."""
    with ExitStack() as stack:
        yield [stack.enter_context(replacing(path)) for path in paths]
