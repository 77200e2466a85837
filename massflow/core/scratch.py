"""Room on disk for decoded values that do not fit in memory."""

import tempfile
import threading
import weakref

from ..errors import JobError
from .block import Array


class Scratch:
    """A temporary file of equal slots. It has no name, so even a killed process leaves nothing."""

    def __init__(self, slot_bytes: int) -> None:
        self._file = tempfile.TemporaryFile(prefix="massflow-", buffering=0)  # noqa: SIM115
        self._slot_bytes, self._end, self._free = slot_bytes, 0, list[int]()
        self._lock = threading.Lock()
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
        rest = values.data.cast("B")
        try:
            with self._lock:
                self._file.seek(position)
                while rest:
                    rest = rest[self._file.write(rest) :]
        except OSError as error:
            raise JobError(
                f"The chunks of this array go through a scratch file in {tempfile.gettempdir()}, "
                f"which cannot be written: {error.strerror}. It may need as much room as the "
                "uncompressed array. Make room, or set TMPDIR to a folder on another disk."
            ) from None

    def read(self, position: int, out: Array) -> Array:
        rest = out.data.cast("B")
        with self._lock:
            self._file.seek(position)
            while rest and (count := self._file.readinto(rest)):
                rest = rest[count:]
        return out
