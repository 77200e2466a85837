"""Temporary copies of remote files, for readers that need a local one."""

import atexit
import os
import shutil
import tempfile
import zlib
from collections.abc import Iterable
from pathlib import Path

from .location import is_url, locate
from .url import Url


def downloaded(url: Url, beside: Iterable[Url] = ()) -> Path:
    """With those of the other files that exist. The copies last as long as the process."""
    folder = Path(tempfile.mkdtemp(prefix="massflow-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for file in (url, *filter(Url.is_file, beside)):
        version = file.version()
        file.download(folder / file.name)
        if file.version() != version:
            raise OSError(f"{file} changed while it was downloaded. Open it again.")
        # By its time, a job knows a later copy of the same file for the same input.
        seconds = zlib.crc32(str(version.mark).encode()) >> 2
        os.utime(folder / file.name, (seconds, seconds))
    return folder / url.name


def local_file(name: str | os.PathLike[str]) -> Path:
    """A small file that a user names, such as a recipe or a list."""
    if not is_url(name):
        return Path(name).expanduser()
    return downloaded(file) if isinstance(file := locate(name), Url) else file
