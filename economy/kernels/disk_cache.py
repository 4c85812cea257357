"""numba's cache, made so that a full disk or a damaged file costs only the time to compile."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


class DiskCache(FunctionCache):
    """Raises `RuntimeError` if there is no folder that it may write in."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    @property
    def has_entries(self) -> bool:
        return any(Path(self.cache_path).glob(f"{self._impl.filename_base}.*.nbc"))

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _CheckedFiles:
    """An entry carries a checksum, since damaged machine code may load and then do anything.

    It carries its key too. After a failed write, the index can point to another entry's file.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle may raise any
            checksum, content = self._files.load(key)
            if zlib.crc32(content) == checksum:
                stored_key, code = pickle.loads(content)
                return code if stored_key == key else None
        return None

    def save(self, key: Any, code: Any) -> None:
        content = dumps((key, code))
        entry = zlib.crc32(content), content
        try:
            self._files.save(key, entry)
        except OSError:
            raise
        except Exception:  # the index is damaged
            self.flush()
            self._files.save(key, entry)
