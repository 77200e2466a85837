"""npy: the intensities alone, with the axis and the coordinates in two files beside them."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...array_source import ArraySource
from ...block import Block
from ...errors import FormatError
from ...grid import cube_coordinates
from ...slide import Slide
from ...source import unwrap
from ..choice import Choice, fitting_axis
from ..foreign import read_foreign
from ..formats import NPY
from ..own_layout import read_own
from . import npz
from .mapped import NpyArray


def read(path: Path, choice: Choice) -> Slide:
    array, (mz_file, pixels_file, _) = NpyArray.of(path), NPY.outputs(path)
    if choice.mz is None and mz_file.is_file():
        choice = replace(choice, mz=mz_file)
    if choice.mz is not None and choice.mz_name and not Path(choice.mz).expanduser().is_file():
        raise FileNotFoundError(f"{choice.mz}, the axis of {path.name}, does not exist.")
    record, members = npz.contents(pixels_file) if pixels_file.is_file() else (None, {})
    if record is None or choice.mz_dim is not None:
        return read_foreign(path, {array.name: array}, choice)

    if choice.mz is None:
        raise FileNotFoundError(f"{mz_file} is missing. Put it beside {path.name}, or give --mz.")
    arrays: dict[str, Any] = {**members, "intensity": array}
    files: tuple[Path, ...] = (mz_file,)
    if "length" in members:
        if choice.mz is not mz_file:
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
        axis, files = choice.outside_axis() or (np.empty(0), ())
        arrays["mz"] = fitting_axis(axis, array.shape[-1], path.name, choice.mz_name or "given")
    slide = read_own(
        path, record, arrays, lambda name: arrays[name] if name == "mz" else arrays[name].whole()
    )
    slide._source.files, slide._source.selection = (path, pixels_file, *files), choice.selection()
    return slide


def _shape(slide: Slide) -> tuple[int, ...]:
    """A cube stays a cube, and one spectrum stays 1-D."""
    layout, origin = slide._source.layout, unwrap(slide._source)[0]
    if isinstance(origin, ArraySource) and np.array_equal(
        slide.coordinates, cube_coordinates(origin.grid)
    ):
        return (*origin.grid, layout.points)
    return npz.matrix_shape(layout)


def write(path: Path, slide: Slide, blocks: Iterable[Block]) -> None:
    mz_file, pixels_file, _ = NPY.outputs(path)
    with ExitStack() as stack:
        values, mz, pixels = (
            stack.enter_context(p.open("wb")) for p in (path, mz_file, pixels_file)
        )
        files = {"intensity": values} | ({"mz": mz} if slide.mz is None else {})
        small: dict[str, Any] = npz.stream_matrices(files, slide, blocks, _shape(slide))
        if slide.mz is not None:
            np.save(mz, small.pop("mz"), allow_pickle=False)
        np.savez(pixels, **small)
