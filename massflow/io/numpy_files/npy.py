"""npy: the intensities alone, with the axis and the coordinates in two files beside them."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...core.array_source import ArraySource
from ...core.dataset import Dataset
from ...core.grid import cube_coordinates
from ...core.per_pixel import BlockStream
from ...core.remote import local_file
from ...core.source import unwrap
from ...errors import FormatError
from ..foreign import read_foreign
from ..formats import NPY
from ..hints import Hints, fitting_axis
from ..own_layout import read_own
from . import npz
from .mapped import NpyArray


def read(path: Path, hints: Hints) -> Dataset:
    array, (mz_file, pixels_file, _) = NpyArray.of(path), NPY.outputs(path)
    if hints.mz is None and mz_file.is_file():
        hints = replace(hints, mz=mz_file)
    if hints.mz is not None and hints.mz_name and not local_file(hints.mz).is_file():
        raise FileNotFoundError(f"{hints.mz}, the axis of {path.name}, does not exist.")
    record, members = npz.contents(pixels_file) if pixels_file.is_file() else (None, {})
    if record is None or hints.mz_dim is not None:
        return read_foreign(path, {array.name: array}, hints)

    if hints.mz is None:
        raise FileNotFoundError(f"{mz_file} is missing. Put it beside {path.name}, or give --mz.")
    arrays: dict[str, Any] = {**members, "intensity": array}
    files: tuple[Path, ...] = (mz_file,)
    if "length" in members:
        if hints.mz is not mz_file:
            raise FormatError(f"{path.name} has an axis for each pixel. Leave out --mz.")
        arrays["mz"] = NpyArray.of(mz_file)
    else:
        pixels = math.prod(array.shape[:-1])
        reordered = array.fortran and len(array.shape) > 2
        if not array.shape or reordered or ("x" in members and members["x"].size != pixels):
            raise FormatError(
                f"{pixels_file.name} describes other pixels than {path.name}, of shape "
                f"{array.shape}, holds. Delete it if {path.name} was replaced."
            )
        arrays["intensity"] = replace(array, shape=(pixels, array.shape[-1]))
        axis, files = hints.outside_axis() or (np.empty(0), ())
        arrays["mz"] = fitting_axis(axis, array.shape[-1], path.name, hints.mz_name or "given")
    slide = read_own(path, record, arrays)
    slide.source.files, slide.source.selection = (path, pixels_file, *files), hints.selection()
    return slide


def _shape(slide: Dataset) -> tuple[int, ...]:
    """The stored shape: that of the input array if all its pixels are still there."""
    layout, origin = slide.layout, unwrap(slide.source)[0]
    if isinstance(origin, ArraySource) and np.array_equal(
        slide.coordinates, cube_coordinates(origin.grid)
    ):
        return (*origin.grid, layout.points)
    return npz.matrix_shape(layout)


def write(path: Path, slide: Dataset, blocks: BlockStream) -> None:
    mz_file, pixels_file, _ = NPY.outputs(path)
    with path.open("wb") as values, mz_file.open("wb") as mz, pixels_file.open("wb") as pixels:
        files = {"intensity": values} | ({"mz": mz} if slide.layout.mz is None else {})
        small: dict[str, Any] = npz.stream_matrices(files, slide, blocks, _shape(slide))
        if slide.layout.mz is not None:
            np.save(mz, small.pop("mz"), allow_pickle=False)
        np.savez(pixels, **small)
