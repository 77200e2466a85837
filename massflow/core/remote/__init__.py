"""Files and folders behind URLs, through fsspec."""

from .location import (
    Location,
    StorageOptions,
    UrlName,
    downloaded,
    files_in,
    is_url,
    local_file,
    locate,
    name_of,
    version_of,
    whole_file,
)
from .ranges import RangeFile, expect
from .url import FIRST_TIMEOUT, Url, Version, several

__all__ = [
    "FIRST_TIMEOUT", "Location", "RangeFile", "StorageOptions", "Url", "UrlName", "Version",
    "downloaded", "expect", "files_in", "is_url", "local_file", "locate", "name_of", "several",
    "version_of", "whole_file",
]  # fmt: skip
