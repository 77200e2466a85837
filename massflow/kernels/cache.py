"""The compiled kernels on disk."""

import contextlib
import hashlib
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache


def _digest_of_sources() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


_SOURCES = _digest_of_sources()


class _Labelled:
    """Numba's files, with code that says what it was compiled from.

    Numba writes its index first and reuses the names of old code, so after a failed write, or a
    race between two processes, the index points to the code of something else.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def save(self, key: Any, code: Any) -> None:
        self._files.save(key, ((_SOURCES, numba.__version__, key), code))

    def load(self, key: Any) -> Any:
        found = self._files.load(key)
        return found[1] if found and found[0] == (_SOURCES, numba.__version__, key) else None


class KernelCache(FunctionCache):
    """Numba's own goes by the time and size of one file, but kernels inline those of others."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        files: Any = vars(self)["_cache_file"]
        files._source_stamp, self._cache_file = _SOURCES, _Labelled(files)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a file that a crash left empty or cut fails in any of pickle's ways
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only a compilation next time
            super().save_overload(signature, data)
