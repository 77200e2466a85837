"""Room on disk for decoded values that do not fit in memory."""

import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress

from ..errors import JobError
from .block import Array


class Scratch:
    """A temporary file of equal slots. It has no name, so even a killed process leaves nothing."""

    def __init__(self, slot_bytes: int) -> None:
        self._file = tempfile.TemporaryFile(prefix="massflow-")  # noqa: SIM115
        self._slot_bytes, self._end, self._free = slot_bytes, 0, list[int]()
        self._lock, self.failure = threading.Lock(), ""
        weakref.finalize(self, self._file.close)

    def slot_for(self, owner: object) -> int:
        """The position of a slot, which is free again once its owner is gone."""
        with self._lock:
            if not self._free:
                self._free.append(self._end)
                self._end += self._slot_bytes
            position = self._free.pop()
        weakref.finalize(owner, self._free.append, position)
        return position

    def write(self, position: int, values: Array) -> None:
        self._move(self._file.write, position, values)

    def read(self, position: int, out: Array) -> None:
        self._move(self._file.readinto, position, out)

    def _move(self, call: Callable[[memoryview], int], position: int, values: Array) -> None:
        """A failure closes the file, since a traceback could keep it on a full disk for long."""
        with self._lock:
            if not self.failure:
                try:
                    self._file.seek(position)
                    call(values.data.cast("B"))
                    return self._file.flush()
                except OSError as error:
                    self.failure = error.strerror or str(error)
                    with suppress(OSError):
                        self._file.close()
        raise JobError(
            f"The chunks of this array go through a scratch file in {tempfile.gettempdir()}, "
            f"which failed: {self.failure}. It may need as much room as the uncompressed array. "
            "Make room, or set TMPDIR to a folder on another disk."
        )
