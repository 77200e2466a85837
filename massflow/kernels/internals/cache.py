"""The compiled kernels on disk."""

import contextlib
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from .. import ahead


class _Labelled:
    """Numba's files, with code that says what it was compiled from.

    Numba writes its index first and reuses the names of old code, so after a failed write, or a
    race between two processes, the index points to the code of something else.
    """

    def __init__(self, files: Any, digest: str) -> None:
        self._files, self.flush, self._label = files, files.flush, (digest, numba.__version__)

    def save(self, key: Any, code: Any) -> None:
        self._files.save(key, ((*self._label, key), code))

    def load(self, key: Any) -> Any:
        found = self._files.load(key)
        return found[1] if found and found[0] == (*self._label, key) else None


class KernelCache(FunctionCache):
    """Numba's own goes by the time and size of one file, but kernels inline those of others."""

    def __init__(self, function: Any, digest: str) -> None:
        super().__init__(function)
        self._kernel = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        files: Any = vars(self)["_cache_file"]
        files._source_stamp, self._cache_file = digest, _Labelled(files, digest)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Compiled code needs only the runtime. Numba would first load all of its compiler, and
        # with it SciPy's linear algebra, which takes longer than a small job.
        rtsys.initialize(context)
        found = self._loaded(signature, context)
        if found is None and ahead.awaited(self._kernel):
            found = self._loaded(signature, context)
        return found

    def _loaded(self, signature: Any, context: Any) -> Any:
        try:
            return self._load_overload(signature, context)
        except Exception:  # a file that a crash left empty or cut fails in any of pickle's ways
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only a compilation next time
            super().save_overload(signature, data)
