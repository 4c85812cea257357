"""Reading the text that users save, and writing files without harming what is there."""

import codecs
import hashlib
import os
import re
import secrets
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from economy.errors import InputError

MAY_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, most_bytes: int) -> str:
    """The file's text with plain line ends, in whichever common encoding it was saved."""
    try:
        with path.open("rb") as file:
            raw = file.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > most_bytes:
        raise InputError(f"{path} is larger than the limit of {most_bytes / 1e6:g} MB.")
    # UTF-16 without a mark shows by the zero in every other byte.
    unmarked = {(False, True): "utf-16-le", (True, False): "utf-16-be"}.get(
        (raw[:1] == b"\0", raw[1:2] == b"\0"), "utf-8-sig"
    )
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        # Keys and numbers are ASCII, so the wrong code page can garble only comments and names.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path} is not a text file that can be read. Save it as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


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
    """Refuse a second process, where the disk has locks. A lock ends with its process."""
    lock = path.with_name(f".{path.name}.lock")
    with lock.open("a") as file:
        with suppress(ImportError, OSError):
            import fcntl

            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"Another agglo is writing {path}.") from None
        try:
            yield
        finally:
            with suppress(OSError):
                lock.unlink()


@contextmanager
def replacing_all(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Drafts for several files. None is replaced until all are written, so runs never mix."""
    with ExitStack() as stack:
        yield [stack.enter_context(replacing(path)) for path in paths]
