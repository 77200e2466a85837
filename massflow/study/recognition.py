"""Knowing a slide again by what it is, however its name is typed and wherever it now lies."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ..core.block import Array
from ..core.remote import Location, is_url
from ..core.source import Source
from ..errors import JobError
from ..jobs.identity import Identity
from .paths import portable_label, portable_path
from .record import Progress, Record
from .samples import GivenSlide, file_stem

_PIXELS = 6


def content_of(source: Source, coordinates: Array) -> str:
    """A digest of a slide's coordinates, the lengths of its spectra, and a few of the spectra."""
    block = source.take(source.sample_pixels(_PIXELS, 2**20))
    digest, lengths = hashlib.sha256(), source.layout.lengths
    for values in coordinates, () if lengths is None else lengths, block.axis, block.values:
        digest.update(np.asarray(values, float).tobytes())
    return digest.hexdigest()[:32]


def is_unchanged(progress: Progress, identity: Identity | None) -> bool:
    """Whether a slide's files are as they were.

    The version of massflow is not compared, so that a later release can resume a study.
    """
    before = progress.identity
    return bool(
        identity and before and all(before[k] == identity[k] for k in ("input", "parameters"))
    )


def _is_gone(path: str, folder: Location) -> bool:
    return isinstance(folder, Path) and not is_url(path) and not (folder / path).exists()


def known_as(
    record: Record,
    sample: GivenSlide,
    content: str,
    identity: Identity | None,
    given: Mapping[str, GivenSlide],
) -> str | None:
    """The name under which the record has this slide, or None if it is new.

    A different slide under a known name is refused.
    """
    key, path = file_stem(sample.name).casefold(), portable_path(sample.path, record.folder)
    name = next((name for name in record.slides if file_stem(name).casefold() == key), None)
    if name is None:
        same = (
            name
            for name, known in record.slides.items()
            if known.path
            and (known.content == content or known.path == path)
            and (known.path == path or _is_gone(known.path, record.folder))
        )
        if (name := next((name for name in same if name not in given), None)) is None:
            return None
    progress = record.slides[name]
    if progress.content == content or is_unchanged(progress, identity):
        return name
    if progress.content is None:  # release 0.2.0 kept only the name as typed
        if not progress.areas or progress.input == portable_label(sample.label):
            return name
    elif progress.path == path or not progress.areas:
        if name not in record.choices.found_in:
            return name
        raise JobError(
            f"{sample.label} has other spectra than when it gave the study its m/z scale and "
            "features. Start again with --overwrite, and without --resume."
        )
    where = progress.path or progress.input
    if progress.path and isinstance(record.folder, Path) and not is_url(where):
        where = str((record.folder / where).resolve())
    raise JobError(
        f"The study's sample {name} is {where}, and {sample.path or sample.label} is another "
        "slide. Rename that, or give it its own name in a sample sheet."
    )
