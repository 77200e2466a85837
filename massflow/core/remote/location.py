"""A local path or a URL: telling them apart, and what is done alike for both."""

import atexit
import io
import os
import re
import shutil
import tempfile
import uuid
import zlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any
from urllib.parse import unquote

from .url import Url, Version

Location = Path | Url
StorageOptions = Mapping[str, Any] | None
_CACHED_FILES = 8
_recent = deque[Path]()  # large files that may still be on their way to the disk


def is_url(name: object) -> bool:
    return isinstance(name, str) and bool(re.match("[A-Za-z][A-Za-z0-9+]+://", name))


class UrlName(str):
    """The text of a URL without its password or token, which only ``locate`` finds in it."""

    whole: str

    @classmethod
    def of(cls, text: str) -> "UrlName":
        name = cls(str(Url.of(text, {})).removesuffix("/"))
        name.whole = text
        return name

    def __str__(self) -> str:
        return self


def name_of(place: Location) -> str:
    """A name that is safe to show, and that ``locate`` turns back into the place."""
    return UrlName.of(place.with_secrets) if isinstance(place, Url) else str(place)


def locate(name: str | os.PathLike[str] | Url, storage_options: StorageOptions = None) -> Location:
    """The absolute path or the URL of a name. Nothing is asked of a server yet."""
    if isinstance(name, Url):
        return name
    if isinstance(name, str) and is_url(name):
        if not name.lower().startswith("file://"):
            return Url.of(getattr(name, "whole", name), storage_options or {})
        name = _local_path(name)
    return Path(name).expanduser().absolute()


def _local_path(url: str) -> str:
    """The path of a file:// URL. Escapes are decoded, unless the path exists as it was typed."""
    from fsspec.core import strip_protocol

    typed = str(strip_protocol(re.sub(r"(?i)^file://(localhost(?=/))?", "file://", url)))
    decoded = unquote(typed, errors="surrogateescape")

    def found(path: str) -> int:
        return sum(map(os.path.lexists, [Path(path), *Path(path).parents]))

    return typed if found(typed) > found(decoded) else decoded


def files_in(folder: Location) -> dict[str, Version]:
    """The files in a folder at any depth, by their paths from it."""
    if isinstance(folder, Url):
        return folder.objects()
    files = sorted(filter(Path.is_file, folder.rglob("*")))
    return {file.relative_to(folder).as_posix(): version_of(file) for file in files}


def version_of(file: Location) -> Version:
    if isinstance(file, Url):
        return file.version()
    stat = file.stat()
    return Version(stat.st_size, stat.st_mtime_ns)


@contextmanager
def whole_file(path: Location, cached: bool = False) -> Iterator[IO[bytes]]:
    """A file to write to, which appears whole or not at all, even if two workers write it.

    A ``cached`` file will be read soon, so the system is left to keep it in memory.
    """
    if isinstance(path, Url):
        yield (held := io.BytesIO())
        path.write_bytes(held.getvalue())
        return
    path.parent.mkdir(exist_ok=True)
    temporary = path.with_name(f"{uuid.uuid4().hex}.tmp")
    with temporary.open("wb", buffering=2**20) as file:
        yield file
        large = file.tell() >= 2**20
    os.replace(temporary, path)
    if large and not cached and hasattr(os, "posix_fadvise"):
        _write_behind(path)


def _write_behind(path: Path) -> None:
    """Has Linux write a new file to the disk now, and drop an older one from the page cache.

    A later sync then hardly waits. Without it, the output would fill the cache and evict the input,
    which can cost more time than the kernels.
    """
    _recent.append(path)
    with suppress(OSError, IndexError):
        for each in [path, _recent.popleft()] if len(_recent) > _CACHED_FILES else [path]:
            with each.open("rb", buffering=0) as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def downloaded(url: Url, beside: Iterable[Url] = ()) -> Path:
    """A temporary copy, with those files ``beside`` it that exist. It lasts until Python ends."""
    folder = Path(tempfile.mkdtemp(prefix="massflow-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for file in (url, *filter(Url.is_file, beside)):
        version = file.version()
        file.download(folder / file.name)
        if file.version() != version:
            raise OSError(f"{file} changed while it was downloaded. Open it again.")
        # The time is made from the version, so that --resume recognises another copy.
        seconds = zlib.crc32(str(version.mark).encode()) >> 2
        os.utime(folder / file.name, (seconds, seconds))
    return folder / url.name


def local_file(name: str | os.PathLike[str]) -> Path:
    """The local path of a small file that a user names, such as a recipe. A URL is downloaded."""
    if not is_url(name):
        return Path(name).expanduser()
    return downloaded(file) if isinstance(file := locate(name), Url) else file
