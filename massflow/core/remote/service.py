"""The fsspec file system behind a URL. Each process makes its own, once."""

import hashlib
import os
import threading
from collections.abc import Mapping
from typing import Any

from ...errors import needs_extra

WEB = ("http", "https")
S3 = ("s3", "s3a")
OBJECT_STORES = (*S3, "gs", "gcs", "memory")  # in whose URLs a question mark is part of the name
_SETTINGS = ("AWS_", "AZURE_", "FSSPEC_", "GOOGLE_")
# With botocore's four, a wrong endpoint would take half a minute to show. We retry ourselves.
_FEW_RETRIES = {"retries": {"max_attempts": 1}}
_made: dict[tuple[int, str], Any] = {}
_answering: set[str] = set()
_making = threading.Lock()


class Service:
    """The connection to one server. ``root`` is a URL up to its path, and may hold a password."""

    def __init__(self, root: str, options: Mapping[str, Any]) -> None:
        self.root, self.options, self.scheme = root, dict(options), root.partition(":")[0]
        self.sends_ranges = None if self.scheme in WEB else True  # None until it was tried
        self.named = "/"  # the path that the user gave
        self.typed_folder = ""  # that path up to its last double slash, if it has one
        self.has_typed_folder: bool | None = None  # None until it was tried
        self._answered = False  # unlike _answering, this is pickled for a cluster's workers
        # A session keeps the credentials that it found, so changed variables need a new one.
        settings = sorted(item for item in os.environ.items() if item[0].startswith(_SETTINGS))
        self._key = hashlib.sha256(repr((root, self.options, settings)).encode()).hexdigest()

    def has_answered(self) -> bool:
        return self._answered or self._key in _answering

    def note_answer(self) -> None:
        self._answered = True
        _answering.add(self._key)

    @property
    def files(self) -> Any:
        with _making:
            if (key := (os.getpid(), self._key)) not in _made:
                _made[key] = self._make()
            return _made[key]

    def _make(self) -> Any:
        from fsspec.config import conf
        from fsspec.core import url_to_fs

        # Other processes write too, so no listing is remembered.
        fresh: dict[str, Any] = {"use_listings_cache": False, "skip_instance_cache": True}
        options = fresh | self.options
        if self.scheme in S3 and "AWS_MAX_ATTEMPTS" not in os.environ:
            given = (conf.get("s3", {}) | options).get("config_kwargs") or {}
            options["config_kwargs"] = _FEW_RETRIES | given
        return url_to_fs(self.root, **options)[0]

    def require_library(self) -> None:
        import fsspec

        if self.scheme in (*S3, *WEB):
            with needs_extra("s3"):
                __import__("s3fs" if self.scheme in S3 else "aiohttp")
        try:
            fsspec.get_filesystem_class(self.scheme)
        except ImportError as error:
            raise ModuleNotFoundError(f"{self.scheme}:// needs another package: {error}") from None
        except ValueError:
            raise ValueError(
                f"{self.scheme}:// is no kind of URL that fsspec knows. Check its spelling."
            ) from None
