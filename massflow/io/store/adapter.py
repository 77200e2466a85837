"""Lets the zarr library read a folder wherever it lies, with our retries and our errors."""

import asyncio
import os
from collections.abc import AsyncIterator, Iterable, Mapping
from typing import Any

from zarr.abc.store import Store

from ...errors import FormatError
from .zipped import Node


class FolderStore(Store):
    """``known`` files need no request. Where it is ``complete``, no chunk may be absent."""

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(
        self, folder: Node, known: Mapping[str, bytes] | None = None, complete: bool = False
    ) -> None:
        super().__init__(read_only=True)
        self.folder, self._known, self._complete = folder, known or {}, complete

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FolderStore) and self.folder == other.folder

    def __repr__(self) -> str:
        return str(self.folder)

    def _read(self, key: str, part: Any) -> bytes | None:
        if key in self._known:
            return self._known[key]
        try:
            if part is None:
                return (self.folder / key).read_bytes()
            with (self.folder / key).open("rb") as file:
                if hasattr(part, "suffix"):
                    file.seek(max(0, file.seek(0, os.SEEK_END) - part.suffix))
                    return file.read()
                file.seek(part.offset if hasattr(part, "offset") else part.start)
                return file.read(part.end - part.start if hasattr(part, "end") else -1)
        except FileNotFoundError:
            if self._complete:
                raise FormatError(
                    f"{self.folder} is missing a chunk. Copy the store again."
                ) from None
            return None

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        data = await asyncio.to_thread(self._read, key, byte_range)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> list[Any]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread((self.folder / key).is_file)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        names = await asyncio.to_thread(lambda: [p.name for p in (self.folder / prefix).iterdir()])
        for name in names:
            yield name

    def _unsupported(self, *_: Any) -> Any:
        raise NotImplementedError("This store is only read, and listed folder by folder.")

    set = delete = list = list_prefix = set_partial_values = _unsupported
