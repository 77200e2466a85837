"""A place on a server, with those methods of a ``Path`` that make sense there."""

import posixpath
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple, Self, TypeVar, cast

from .faults import NoBucketError, with_retries
from .ranges import RangeFile, Span
from .service import OBJECT_STORES, S3, WEB, Service

T = TypeVar("T")
# For how many seconds a failed request is retried: once the server has answered, and before that.
TIMEOUT, FIRST_TIMEOUT = 60.0, 10.0
_AT_ONCE = 8  # requests
_MARKS = ("ETag", "etag", "Last-Modified", "LastModified", "updated", "mtime", "created")
_ZARR_ROOTS = ("zarr.json", ".zgroup", ".zarray")
_ZARR_METADATA = (*_ZARR_ROOTS, ".zattrs", ".zmetadata")
_LARGEST_UNRANGED = 2**26


class Version(NamedTuple):
    size: int
    mark: int | str  # changes when the file is replaced: its time, and any ETag


def _version(info: Mapping[str, Any]) -> Version:
    """The size and every sign of change, since a rewritten file can keep its ETag."""
    marks = [str(info[key]).strip('"') for key in _MARKS if info.get(key)]
    return Version(info.get("size") or 0, " ".join(marks))


def _sends_ranges(files: Any, at: str) -> bool:
    headers = {**files.kwargs.get("headers", {}), "Range": "bytes=0-0"}
    with files.open(at, block_size=0, size=1, headers=headers) as stream:
        return len(stream.read(2)) == 1


def several(request: Callable[[Any], T], items: Iterable[Any]) -> list[T]:
    """Calls ``request`` on each item, in a few threads, since a request mostly waits."""
    if len(items := list(items)) < 2:
        return list(map(request, items))
    with ThreadPoolExecutor(_AT_ONCE, "massflow-request") as pool:
        return list(pool.map(request, items))


@dataclass(frozen=True, repr=False)
class Url:
    """A file or folder on a server. It prints without credentials, but pickles with them."""

    host: str  # with the scheme; for an object store, the bucket
    path: PurePosixPath
    service: Service = field(compare=False)
    query: str = field(default="", compare=False)  # is also sent for files beside it
    timeout: float = field(default=TIMEOUT, compare=False)

    @classmethod
    def of(cls, text: str, options: Mapping[str, Any]) -> Self:
        scheme, _, rest = text.partition("://")
        is_key = scheme.lower() in OBJECT_STORES
        rest, mark, query = (rest, "", "") if is_key else rest.partition("?")
        authority, _, path = rest.partition("/")
        if ":" in authority and "@" in path and not authority.rpartition(":")[2].isdigit():
            secret, _, rest = rest.rpartition("@")  # which holds a slash
            host, _, path = rest.partition("/")
            authority = f"{secret}@{host}"
        service = Service(f"{scheme.lower()}://{authority}", options)
        host = f"{scheme.lower()}://{authority.rpartition('@')[2]}"
        folder, doubled, _ = f"/{path}".rstrip("/").rpartition("//")
        service.typed_folder, service.named = folder + doubled, "/" + path.lstrip("/")
        return cls(host, PurePosixPath("/", path.lstrip("/")), service, mark + query)

    def __repr__(self) -> str:
        return f"{self.host}{self.path}"

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=PurePosixPath(posixpath.normpath(self.path / name)))

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def stem(self) -> str:
        return self.path.stem

    @property
    def suffix(self) -> str:
        return self.path.suffix

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.parent)

    def with_name(self, name: str) -> Self:
        return self.parent / name

    def with_suffix(self, suffix: str) -> Self:
        return self.with_name(self.stem + suffix)

    def is_relative_to(self, other: object) -> bool:
        same_host = isinstance(other, Url) and self.host == other.host
        return same_host and self.path.is_relative_to(cast(Url, other).path)

    @property
    def is_web(self) -> bool:
        """A plain web server can be neither written to nor listed."""
        return self.service.scheme in WEB

    def with_timeout(self, seconds: float) -> Self:
        """The same place, where a failed request is retried for only this long."""
        return replace(self, timeout=seconds)

    @property
    def with_secrets(self) -> str:
        return self._address(self.service.has_typed_folder is not False)

    def _address(self, as_typed: bool) -> str:
        path, typed = str(self.path), self.service.typed_folder
        if as_typed and typed:
            plain = str(PurePosixPath("/", typed.lstrip("/"))).rstrip("/") + "/"
            path = typed + path.removeprefix(plain) if path.startswith(plain) else path
        return f"{self.service.root}{path}{self.query}"

    def _ask(self, verb: str, request: Callable[[Any, str], T]) -> T:
        """Makes a request. A typed double slash is kept only if an object with that key exists."""
        service = self.service
        if service.typed_folder and service.has_typed_folder is None:
            named = replace(self, path=PurePosixPath(service.named))
            service.has_typed_folder = named._answers(True) or named._is_zarr(True)
        return self._request(verb, request, bool(service.has_typed_folder))

    def _request(self, verb: str, request: Callable[[Any, str], T], as_typed: bool) -> T:
        service, at = self.service, self._address(as_typed)
        service.require_library()
        timeout = self.timeout if service.has_answered() else min(self.timeout, FIRST_TIMEOUT)
        answer = with_retries(lambda: request(service.files, at), str(self), verb, timeout)
        service.note_answer()
        return answer

    def _answers(self, as_typed: bool) -> bool:
        try:
            self._request("read", lambda files, at: files.info(at), as_typed)
        except (ConnectionError, NoBucketError):
            raise
        except OSError:
            return False
        return True

    def _is_zarr(self, as_typed: bool) -> bool:
        return any((self / name)._answers(as_typed) for name in _ZARR_ROOTS)

    def _read(self, request: Callable[[Any, str], T]) -> T:
        """Makes a request to read. For Zarr metadata, a denial can mean that the file is absent.

        S3 answers so to a user who may not list. A denied chunk is always an error.
        """
        try:
            return self._ask("read", request)
        except PermissionError:
            as_typed = bool(self.service.has_typed_folder)
            if self.name not in _ZARR_METADATA or not self.parent._is_zarr(as_typed):
                raise
        raise FileNotFoundError(f"{self} does not exist.")

    def _info(self) -> dict[str, Any]:
        """The type and size. A store whose files can be read is a folder, even if unlisted."""
        try:
            return dict(self._read(lambda files, at: files.info(at)))
        except PermissionError:
            if not self._is_zarr(bool(self.service.has_typed_folder)):
                raise
        return {"type": "directory", "size": 0}

    def _type(self) -> str | None:
        try:
            return str(self._info()["type"])
        except FileNotFoundError:
            return None

    def is_file(self) -> bool:
        return self._type() == "file"

    def is_dir(self) -> bool:
        return self._type() == "directory"

    def exists(self) -> bool:
        return self._type() is not None

    def version(self) -> Version:
        if (info := self._info())["type"] != "file":
            raise FileNotFoundError(f"{self} does not exist.")
        return _version(info)

    def iterdir(self) -> Iterator[Self]:
        with suppress(FileNotFoundError):
            names = [] if self.is_web else self._ask("list", lambda f, at: f.ls(at, detail=False))
            yield from (self / PurePosixPath(name).name for name in names)

    def objects(self) -> dict[str, Version]:
        """The files below, at any depth, by their paths from here."""

        def find(files: Any, at: str) -> dict[str, Version]:
            inside = f"{files._strip_protocol(at)}/"
            return {
                name.removeprefix(inside): _version(info)
                for name, info in sorted(files.find(at, detail=True).items())
                if name.startswith(inside) and not name.endswith("/") and info["type"] == "file"
            }

        return {} if self.is_web else self._ask("list", find)

    def read_bytes(self) -> bytes:
        start = 0 if self.service.scheme in S3 else None  # spares s3fs asking for the size

        def read(files: Any, at: str) -> bytes:
            try:
                return bytes(files.cat_file(at, start=start))
            except OSError as error:
                if "InvalidRange" in str(error.__cause__):  # it is empty
                    return b""
                raise

        return self._read(read)

    def _range(self, span: Span) -> bytes:
        start, stop = span
        data: bytes = self._ask("read", lambda files, at: files.cat_file(at, start=start, end=stop))
        return data if len(data) <= stop - start else data[start:stop]

    def _ranges(self, spans: Sequence[Span]) -> list[bytes]:
        """The bytes of each span. A server that ignores ranges is accepted only for small files."""
        if self.service.sends_ranges is None:
            self.service.sends_ranges = self._ask("read", _sends_ranges)
        if not self.service.sends_ranges and self._size() > _LARGEST_UNRANGED:
            raise OSError(f"The server of {self} does not send byte ranges. Download the slide.")
        return several(self._range, spans)

    def _size(self) -> int:
        if (size := self._info()["size"]) is None:
            raise OSError(f"The server of {self} does not give its size. Download the slide.")
        return int(size)

    def open(self, mode: str = "rb") -> IO[bytes]:
        assert mode == "rb"
        return cast(IO[bytes], RangeFile(self._ranges, self._size))

    def download(self, path: Path) -> None:
        self._ask("read", lambda files, at: files.get_file(at, str(path)))

    def write_bytes(self, data: bytes) -> None:
        """An object appears whole or not at all. The same goes for ``upload`` and ``copy_to``."""
        self._ask("write", lambda files, at: files.pipe_file(at, data))

    def upload(self, path: Path) -> None:
        few = {"max_concurrency": 2} if self.service.scheme in S3 else {}  # each part holds 50 MB
        self._ask("write", lambda files, at: files.put_file(str(path), at, **few))

    def copy_to(self, other: "Url") -> None:
        """Copies on the server, without a download."""
        other._ask("write", lambda files, at: files.cp_file(self.with_secrets, at))

    def unlink(self, missing_ok: bool = True) -> None:
        """Deletes the file. A missing one is never an error, since servers do not report it."""
        assert missing_ok
        with suppress(FileNotFoundError):
            self._ask("delete", lambda files, at: files.rm_file(at))
